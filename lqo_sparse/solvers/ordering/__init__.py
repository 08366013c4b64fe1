"""Fill-reducing orderings, with the elimination tree and the column counts that each gives."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.arrays import Array, Matrix, inverse
from ..sparsity import dense_rows

# Minimum degree is tried as well above this many operations for each entry of the matrix. Less
# finds more of the better orderings, and more often costs more than it saves.
_WORTH_ANOTHER = 8000
# Above this many entries, SciPy's SuperLU risks running out of its 32-bit work space.
_SUPERLU_ENTRIES = 5e7
# A diagonal pivot is kept if it is this share of its column's largest. More is stabler, and fills
# in more.
_DIAGONAL_THRESHOLD = 0.01


class Elimination(NamedTuple):
    """A symbolic factorisation with diagonal pivots, in a postorder of its elimination tree."""

    order: Array  #: The unknowns, in the order in which they are eliminated.
    parent: Array  #: The parent of each column in the elimination tree, or n for a root.
    counts: Array  #: The entries below the diagonal in each column of L.

    @classmethod
    def of(cls, graph: Matrix, order: Array) -> "Elimination":
        """Postorder an ordering of a symmetric graph, and count its fill."""
        from ...resources.jit import unsigned
        from .tree_kernels import column_counts, elimination_tree

        parent = elimination_tree(*unsigned(graph), order, inverse(order))
        positions = postordered(parent)[1]
        old = inverse(positions[:-1])
        order, parent = order[old], positions[parent[old]]
        return cls(order, parent, column_counts(*unsigned(graph), order, inverse(order), parent))

    @classmethod
    def best(cls, graph: Matrix) -> "Elimination":
        """Order by nested dissection, or by minimum degree if that is worth trying and better.

        Nested dissection suits meshes, and minimum degree suits networks with no small separators.
        """
        from ...resources.jit import unsigned
        from .dissection_kernels import dissect

        is_dense = dense_rows(graph)
        dissect(*unsigned(graph), mesh := np.flatnonzero(~is_dense).astype(np.uint32))
        found = cls.of(graph, np.append(mesh, np.flatnonzero(is_dense)))
        if found.flops < _WORTH_ANOTHER * graph.nnz or graph.nnz > _SUPERLU_ENTRIES:
            return found
        other = cls.of(graph, superlu_order(graph, "MMD_AT_PLUS_A", on_diagonal=True))
        return other if other.flops < found.flops else found

    @property
    def flops(self) -> float:
        """The operations in a Cholesky factorisation."""
        return float(np.square(self.counts, dtype=float).sum())


def superlu_order(pattern: Matrix, name: str, on_diagonal: bool) -> Array:
    """Return SuperLU's ordering of that name.

    SciPy gives an ordering only with a factorisation. An incomplete one that drops everything is
    cheap.
    """
    from scipy.sparse.linalg import spilu

    stand_in = sp.csc_matrix(pattern.astype(bool) * 1e-9 + sp.eye_array(pattern.shape[0]))
    options = pivoting(on_diagonal)
    return inverse(spilu(stand_in, drop_tol=1, fill_factor=1, permc_spec=name, **options).perm_c)


def pivoting(on_diagonal: bool, threshold: float | None = None) -> dict[str, Any]:
    """Return the options of `splu` for pivots that prefer the diagonal, or for partial pivoting."""
    default = _DIAGONAL_THRESHOLD if on_diagonal else 1.0
    return {
        "diag_pivot_thresh": default if threshold is None else threshold,
        "options": {"SymmetricMode": on_diagonal},
        # Relaxed supernodes follow the column elimination tree, which a symmetric ordering
        # is not a postorder of: on a finite-element mesh they made the fill 8 times larger.
        "relax": 1,
        "panel_size": 6,
    }


def postordered(parent: Array) -> tuple[Array, Array]:
    """Return each subtree's size and each node's position in a postorder, with the root last."""
    from .tree_kernels import postorder

    sizes, positions = np.empty((2, len(parent) + 1), np.int64)
    postorder(parent, sizes, positions)
    return sizes, positions
