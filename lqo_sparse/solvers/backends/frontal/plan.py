"""The fronts of a pattern, and the lanes in which threads can work on them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....model.arrays import Array, Matrix, inverse
from ....resources.jit import unsigned
from ...ordering import Elimination, postordered
from . import plan_kernels
from .kernels import Tree

_LANES = 8  # more can keep more threads busy, and leave more to the last lane, which has one
_WORTH_LANES = 400_000  # entries of L


class Lane(NamedTuple):
    """A run of fronts."""

    first: int
    last: int
    rows: int  #: of the largest


class Plan(NamedTuple):
    """The lanes but the last hold whole subtrees, and so need nothing from each other."""

    tree: Tree
    lanes: list[Lane]
    stack: int  #: the entries of all the updates that wait at a time

    @classmethod
    def of(cls, graph: Matrix) -> "Plan":
        """It depends on the pattern alone, so that any number of threads give the same digits."""
        order, parent, counts = Elimination.best(graph)
        last = plan_kernels.last_of_front(parent, counts)
        is_last = last == np.arange(len(last))
        front_of = np.append(np.cumsum(is_last)[last] - 1, is_last.sum())
        parent, below = front_of[parent[is_last]], counts[is_last]
        widths = np.bincount(front_of[:-1])
        entries = widths * below + widths * (widths + 1) // 2

        lane = _lanes(parent, entries)
        old = np.argsort(lane, kind="stable")
        new = np.append(inverse(old), len(old))
        parent, front_of = new[parent[old]], new[front_of[:-1]]
        lane, widths, below, entries = lane[old], widths[old], below[old], entries[old]
        front_of_unknown = np.empty_like(front_of)
        front_of_unknown[order] = front_of
        order = order[np.argsort(front_of, kind="stable")]

        row_starts = _starts(heights := widths + below)
        rows, ends = np.empty(row_starts[-1], np.uint32), row_starts.copy()
        plan_kernels.front_rows(*unsigned(graph), order, front_of_unknown, parent, ends, rows)
        places, peaks = np.empty_like(below), np.zeros(_LANES + 1, np.int64)
        plan_kernels.stack_places(parent, lane, below * (below + 1) // 2, places, peaks)
        tree = Tree(
            order.astype(np.uint32), _starts(widths), row_starts, rows, _starts(entries),
            _starts(np.bincount(parent)), np.argsort(parent, kind="stable"),
            places + _starts(peaks)[lane],
        )  # fmt: skip
        cuts = np.searchsorted(lane, np.arange(_LANES + 2))
        runs = [(a, b) for a, b in pairwise(cuts) if a < b or a == cuts[-2]]
        lanes = [Lane(int(a), int(b), int(heights[a:b].max(initial=0))) for a, b in runs]
        return cls(tree, lanes, int(peaks.sum()))

    @property
    def entries(self) -> int:
        """Those that one side of a factor stores."""
        return int(self.tree.value_starts[-1])

    def diagonal(self) -> Array:
        """Where each pivot is among those entries."""
        widths, pivots = np.diff(self.tree.pivots), self.tree.pivots
        lengths = np.repeat(np.diff(self.tree.row_starts) + pivots[:-1], widths)
        return _starts(lengths - np.arange(pivots[-1]))[:-1]


def lower_triangle(graph: Matrix, order: Array) -> Matrix:
    """The entries of a CSR matrix that lie on or above the diagonal in that order, by rows."""
    place = inverse(order).astype(graph.indices.dtype)
    graph = graph[order]
    columns = place[graph.indices]
    kept = columns >= np.repeat(np.arange(len(order), dtype=columns.dtype), np.diff(graph.indptr))
    counts = np.add.reduceat(kept, graph.indptr[:-1], dtype=graph.indptr.dtype)
    starts = np.pad(counts, (1, 0)).cumsum(dtype=counts.dtype)
    return sp.csr_array((graph.data[kept], columns[kept], starts), graph.shape)


def _lanes(parent: Array, entries: Array) -> Array:
    """Each front's lane. Small subtrees share them evenly, and the fronts above have the last."""
    sizes, total, fronts = postordered(parent)[0][:-1], _starts(entries), np.arange(len(parent))
    if total[-1] < _WORTH_LANES:
        return np.full(len(parent), _LANES)
    above = total[fronts + 1] - total[fronts + 1 - sizes] > total[-1] / _LANES
    roots = np.flatnonzero(~above & np.append(above, True)[parent])
    total = _starts(entries * ~above)
    middles = (total[roots + 1] + total[roots + 1 - sizes[roots]]) / 2
    lane = np.full(len(parent), _LANES)
    lane[~above] = np.repeat((_LANES * middles / max(total[-1], 1)).astype(int), sizes[roots])
    return lane


def _starts(sizes: Array) -> Array:
    return np.append(0, np.cumsum(sizes))
