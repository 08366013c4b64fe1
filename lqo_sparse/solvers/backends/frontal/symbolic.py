"""The symbolic factorisation: the assembly tree of a pattern, split into groups for threads."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....model.arrays import Array, Matrix, inverse
from ....resources.jit import unsigned
from ...ordering import Elimination, postordered
from . import symbolic_kernels
from .kernels import AssemblyTree

# The subtrees are split into this many groups. More can keep more threads busy, and leaves more to
# the top fronts, which have one thread.
_GROUPS = 8
# A factor with fewer entries in L has one group, as threads would cost more than they save.
_MIN_PARALLEL_ENTRIES = 400_000


class FrontGroup(NamedTuple):
    """The consecutive fronts from `first` up to `last`, which one thread works on."""

    first: int
    last: int
    rows: int  #: The order of the largest front.


class SymbolicFactor(NamedTuple):
    """The assembly tree and its groups of fronts.

    Every group but the last holds whole subtrees, so those groups are independent. The last holds
    the fronts above them.
    """

    tree: AssemblyTree
    groups: list[FrontGroup]
    stack: int  #: The most entries of update matrices that are stored at one time.

    @classmethod
    def of(cls, graph: Matrix) -> "SymbolicFactor":
        """Analyse a symmetric pattern. The result does not depend on the number of threads."""
        order, parent, counts = Elimination.best(graph)
        last = symbolic_kernels.last_of_front(parent, counts)
        is_last = last == np.arange(len(last))
        front_of = np.append(np.cumsum(is_last)[last] - 1, is_last.sum())
        parent, below = front_of[parent[is_last]], counts[is_last]
        widths = np.bincount(front_of[:-1])
        entries = widths * below + widths * (widths + 1) // 2

        group = _assign_groups(parent, entries)
        old = np.argsort(group, kind="stable")
        new = np.append(inverse(old), len(old))
        parent, front_of = new[parent[old]], new[front_of[:-1]]
        group, widths, below, entries = group[old], widths[old], below[old], entries[old]
        front_of_unknown = np.empty_like(front_of)
        front_of_unknown[order] = front_of
        order = order[np.argsort(front_of, kind="stable")]

        row_starts = _starts(heights := widths + below)
        rows, cursors = np.empty(row_starts[-1], np.uint32), row_starts.copy()
        symbolic_kernels.front_rows(
            *unsigned(graph), order, front_of_unknown, parent, cursors, rows
        )
        places, peaks = np.empty_like(below), np.zeros(_GROUPS + 1, np.int64)
        symbolic_kernels.stack_places(parent, group, below * (below + 1) // 2, places, peaks)
        tree = AssemblyTree(
            order.astype(np.uint32), _starts(widths), row_starts, rows, _starts(entries),
            _starts(np.bincount(parent)), np.argsort(parent, kind="stable"),
            places + _starts(peaks)[group],
        )  # fmt: skip
        cuts = np.searchsorted(group, np.arange(_GROUPS + 2))
        runs = [(a, b) for a, b in pairwise(cuts) if a < b or a == cuts[-2]]
        groups = [FrontGroup(int(a), int(b), int(heights[a:b].max(initial=0))) for a, b in runs]
        return cls(tree, groups, int(peaks.sum()))

    @property
    def entries(self) -> int:
        """The number of entries in one triangle of a factor."""
        return int(self.tree.value_starts[-1])

    def diagonal(self) -> Array:
        """Return the position of each pivot among those entries."""
        widths, pivots = np.diff(self.tree.pivots), self.tree.pivots
        lengths = np.repeat(np.diff(self.tree.row_starts) + pivots[:-1], widths)
        return _starts(lengths - np.arange(pivots[-1]))[:-1]


def lower_triangle(graph: Matrix, order: Array) -> Matrix:
    """Permute a CSR matrix symmetrically, and keep the entries on or above the diagonal.

    Read by columns, the result is a lower triangle. This is about twice as fast as SciPy's indexing
    followed by `triu`.
    """
    place = inverse(order).astype(graph.indices.dtype)
    graph = graph[order]
    columns = place[graph.indices]
    kept = columns >= np.repeat(np.arange(len(order), dtype=columns.dtype), np.diff(graph.indptr))
    counts = np.add.reduceat(kept, graph.indptr[:-1], dtype=graph.indptr.dtype)
    starts = np.pad(counts, (1, 0)).cumsum(dtype=counts.dtype)
    return sp.csr_array((graph.data[kept], columns[kept], starts), graph.shape)


def _assign_groups(parent: Array, entries: Array) -> Array:
    """Return each front's group. Small subtrees are shared evenly, and the rest go in the last."""
    sizes, total, fronts = postordered(parent)[0][:-1], _starts(entries), np.arange(len(parent))
    if total[-1] < _MIN_PARALLEL_ENTRIES:
        return np.full(len(parent), _GROUPS)
    above = total[fronts + 1] - total[fronts + 1 - sizes] > total[-1] / _GROUPS
    roots = np.flatnonzero(~above & np.append(above, True)[parent])
    total = _starts(entries * ~above)
    middles = (total[roots + 1] + total[roots + 1 - sizes[roots]]) / 2
    group = np.full(len(parent), _GROUPS)
    group[~above] = np.repeat((_GROUPS * middles / max(total[-1], 1)).astype(int), sizes[roots])
    return group


def _starts(sizes: Array) -> Array:
    """Return the offsets at which consecutive runs of these sizes start, and the total."""
    return np.append(0, np.cumsum(sizes))
