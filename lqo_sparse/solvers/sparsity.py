"""What the sparsity pattern predicts about a factorisation, from one cheap reordering."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array, Matrix


@dataclass(frozen=True)
class Sparsity:
    """The pattern after reverse Cuthill-McKee.

    The wide part of that band is about the size of a separator of the graph, whatever the
    dimension of the mesh, and separators decide the fill of a good ordering.
    """

    order: Array  #: the numbering with the narrower band: the user's own, or the new one
    lower: int  #: bandwidth below the diagonal, in that numbering
    upper: int
    separator: float
    fill: float  #: entries expected in one triangle of a sparse factor

    @classmethod
    def of(cls, pattern: Matrix) -> "Sparsity":
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        n = pattern.shape[0]
        graph = (pattern + pattern.T).tocsr()
        entries = pattern.tocoo()
        # A few dense rows, which every ordering puts last, would hide the mesh from this one.
        degree = np.diff(graph.indptr)
        hub = degree > max(10 * np.sqrt(n), 10 * np.median(degree))
        mesh = np.flatnonzero(~hub)
        graph = graph[mesh][:, mesh] if hub.any() else graph
        mesh_order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        first = np.minimum.reduceat(np.argsort(mesh_order)[graph.indices], graph.indptr[:-1])
        reach = np.argsort(mesh_order) - first
        separator = float(np.quantile(reach, 0.75))
        # Fitted to minimum-degree and nested-dissection factors of 2-D and 3-D meshes.
        dissection = 13 * separator**2 + 0.9 * (pattern.nnz * n) ** 0.5 * np.log2(2 + separator)
        fill = min(dissection, float(reach.sum()) + n) + n * int(hub.sum())

        def band(order: Array) -> tuple[int, int]:
            position = np.argsort(order)
            offsets = position[entries.row] - position[entries.col]
            return int(offsets.max()), int(-offsets.min())

        orders = np.arange(n), np.concatenate([mesh[mesh_order], np.flatnonzero(hub)])
        order, (lower, upper) = min(((o, band(o)) for o in orders), key=lambda pair: sum(pair[1]))
        return cls(order, lower, upper, separator, fill)

    @property
    def flops(self) -> float:
        """Operations expected in one real sparse LU."""
        return 1.2 * self.fill * (1 + self.separator)

    @property
    def band_width(self) -> int:
        """Entries per row of a band LU with pivoting."""
        return 2 * self.lower + self.upper + 1
