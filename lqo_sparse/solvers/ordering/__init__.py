"""Orders of elimination that keep a factor sparse, and the factor that each gives."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.arrays import Array, Matrix, inverse
from ..sparsity import hubs

_WORTH_ANOTHER = 8000  # operations for each entry, beside which a second ordering costs little
_SUPERLU_ENTRIES = 5e7  # above which SciPy's SuperLU runs out of its 32-bit work space


class Elimination(NamedTuple):
    """With pivots on the diagonal. The columns come in a postorder of their tree."""

    order: Array
    parent: Array  #: n for a root
    counts: Array  #: the entries below the diagonal in each column of L

    @classmethod
    def of(cls, graph: Matrix, order: Array) -> "Elimination":
        from ...resources.jit import unsigned
        from .tree_kernels import column_counts, elimination_tree

        parent = elimination_tree(*unsigned(graph), order, inverse(order))
        positions = postordered(parent)[1]
        old = inverse(positions[:-1])
        order, parent = order[old], positions[parent[old]]
        return cls(order, parent, column_counts(*unsigned(graph), order, inverse(order), parent))

    @classmethod
    def best(cls, graph: Matrix) -> "Elimination":
        """Nested dissection suits meshes, and minimum degree networks with no small cuts."""
        from ...resources.jit import unsigned
        from .dissection_kernels import dissect

        hub = hubs(graph)
        dissect(*unsigned(graph), mesh := np.flatnonzero(~hub).astype(np.uint32))
        found = cls.of(graph, np.append(mesh, np.flatnonzero(hub)))
        if found.flops < _WORTH_ANOTHER * graph.nnz or graph.nnz > _SUPERLU_ENTRIES:
            return found
        other = cls.of(graph, superlu_order(graph, "MMD_AT_PLUS_A", on_diagonal=True))
        return other if other.flops < found.flops else found

    @property
    def flops(self) -> float:
        """Those of a Cholesky factorisation."""
        return float(np.square(self.counts, dtype=float).sum())


def superlu_order(pattern: Matrix, name: str, on_diagonal: bool) -> Array:
    """SciPy gives orderings only with a factorisation. One that drops everything is cheap."""
    from scipy.sparse.linalg import spilu

    stand_in = sp.csc_matrix(pattern.astype(bool) * 1e-9 + sp.eye_array(pattern.shape[0]))
    options = pivoting(on_diagonal)
    return inverse(spilu(stand_in, drop_tol=1, fill_factor=1, permc_spec=name, **options).perm_c)


def pivoting(on_diagonal: bool, threshold: float | None = None) -> dict[str, Any]:
    """The options of `splu` for pivots that stay on the diagonal if they can, or for any."""
    return {
        "diag_pivot_thresh": (0.01 if on_diagonal else 1.0) if threshold is None else threshold,
        "options": {"SymmetricMode": on_diagonal},
        # Relaxed supernodes follow the column elimination tree, which a symmetric ordering
        # is not a postorder of: on a finite-element mesh they made the fill 8 times larger.
        "relax": 1,
        "panel_size": 6,
    }


def postordered(parent: Array) -> tuple[Array, Array]:
    """The size of each subtree, and each node's place in a postorder. The last is the root's."""
    from .tree_kernels import postorder

    sizes, positions = np.empty((2, len(parent) + 1), np.int64)
    postorder(parent, sizes, positions)
    return sizes, positions
