"""Predictions of bandwidth and fill from the sparsity pattern, by reverse Cuthill-McKee."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix, inverse

# A row is dense if it has this many times more entries than √n and than the median row. Less sets
# more rows aside, each of which fills in completely.
_DENSE_ROW = 10
# This quantile of the row widths stands for a separator. More lets a few wide rows decide.
_SEPARATOR_QUANTILE = 0.75


@dataclass(frozen=True)
class Sparsity:
    """The band of a pattern after reverse Cuthill-McKee, and the fill that it predicts.

    The wide part of the band is about the size of a separator of the graph, whatever the dimension
    of the mesh. Separators decide the fill of a good ordering.
    """

    order: Array  #: The user's numbering or the new one, whichever has the narrower band.
    lower: int  #: The bandwidth below the diagonal, in that numbering.
    upper: int  #: The bandwidth above it.
    separator: float  #: The estimated number of nodes in a separator of the graph.
    fill: float  #: The entries expected in one triangle of a sparse factor.

    @classmethod
    def of(cls, pattern: Matrix) -> "Sparsity":
        """Examine a pattern, which must hold the diagonal."""
        n = pattern.shape[0]
        graph = (pattern + pattern.T).tocsr()
        entries = pattern.tocoo()
        is_dense = dense_rows(graph)
        mesh = np.flatnonzero(~is_dense)
        graph = graph[mesh][:, mesh] if is_dense.any() else graph
        mesh_order, row_widths = _reordered(graph)
        separator, fill = _fill(row_widths, n, pattern.nnz)
        fill += n * int(is_dense.sum())

        def band(order: Array) -> tuple[int, int]:
            position = inverse(order)
            offsets = position[entries.row] - position[entries.col]
            return int(offsets.max()), int(-offsets.min())

        orders = np.arange(n), np.concatenate([mesh[mesh_order], np.flatnonzero(is_dense)])
        order, (lower, upper) = min(((o, band(o)) for o in orders), key=lambda pair: sum(pair[1]))
        return cls(order, lower, upper, separator, fill)

    @classmethod
    def _rough(cls, matrix: Matrix) -> "Sparsity":
        """Estimate the same from a CSR matrix without symmetrising it, in much less memory."""
        order, row_widths = _reordered(matrix)
        width = int(abs(row_widths).max())
        return cls(order, width, width, *_fill(row_widths.clip(0), len(order), matrix.nnz))

    @property
    def flops(self) -> float:
        """The operations expected in one real sparse LU."""
        return 1.2 * self.fill * (1 + self.separator)

    @property
    def band_width(self) -> int:
        """The entries in each row of a band LU with partial pivoting."""
        return 2 * self.lower + self.upper + 1


def dense_rows(graph: Matrix) -> Array:
    """Return a mask of the dense rows. Orderings put them last, as they would hide the mesh."""
    degree = np.diff(graph.indptr)
    return degree > _DENSE_ROW * max(np.sqrt(len(degree)), np.median(degree))


def with_transpose(A: Matrix) -> Matrix:
    """Return A + i Aᵀ in CSR form, which pairs each entry with its transposed one."""
    return sp.csr_array(A) + 1j * A.T


def _reordered(graph: Matrix) -> tuple[Array, Array]:
    """Return the reverse Cuthill-McKee order, and each row's width left of the diagonal."""
    order = _reverse_cuthill_mckee(graph)
    position, filled = inverse(order).astype(order.dtype), np.diff(graph.indptr) > 0
    first = position.copy()
    first[filled] = np.minimum.reduceat(position[graph.indices], graph.indptr[:-1][filled])
    return order, position.astype(np.int64) - first


def _reverse_cuthill_mckee(graph: Matrix) -> Array:
    """Call SciPy's ordering so that each component starts at its first node of least degree.

    SciPy picks among such nodes by an unstable sort, and so differently on each processor. To fix
    its choice, each component gets an extra node with one edge, to our start. The components may
    come in any order, which changes no width.
    """
    from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

    n, index = graph.shape[0], graph.indices.dtype
    parts, part = connected_components(graph, connection="strong")
    by_degree = np.lexsort((np.diff(graph.indptr), part))
    starts = by_degree[np.searchsorted(part[by_degree], np.arange(parts))].astype(index)
    indices = np.append(graph.indices, starts)
    indptr = np.append(graph.indptr, graph.nnz + np.arange(1, parts + 1, dtype=index))
    extended = sp.csr_array((np.ones(len(indices), bool), indices, indptr), (n + parts, n + parts))
    order = reverse_cuthill_mckee(extended, symmetric_mode=True)
    return order[order < n]


def _fill(row_widths: Array, n: int, nnz: int) -> tuple[float, float]:
    """Estimate the size of a separator, and the entries in one triangle of a factor."""
    separator = float(np.quantile(row_widths, _SEPARATOR_QUANTILE))
    # This is fitted to minimum-degree and nested-dissection factors of 2-D and 3-D meshes.
    dissection = 13 * separator**2 + 0.9 * (nnz * n) ** 0.5 * np.log2(2 + separator)
    return separator, min(dissection, float(row_widths.sum()) + n)
