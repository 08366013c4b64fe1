"""Products with tall, column-major matrices, on all the allowed threads.

The work is cut by the shapes alone, so that any number of threads give the same digits.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..model import arrays
from ..model.arrays import Array, Matrix
from ..resources.threads import shares, spread

TALL = 4096  #: rows, below which plain products are as fast, and need no compiled kernel


def threaded_times(matrix: Matrix, X: Array) -> Array:
    """matrix @ X, by `arrays.times` unless the matrix is sparse and X is tall."""
    usual = sp.issparse(matrix) and matrix.format in ("csr", "csc") and matrix.dtype == float
    if not (usual and _is_tall(X) and X.shape[1] > 1 and matrix.nnz >= len(X)):
        return arrays.times(matrix, X)
    from ..resources.jit import unsigned
    from .tall_kernels import sparse_product

    parts = *map(_frozen, (*unsigned(matrix), matrix.data)), matrix.format == "csr"
    X, Y = _vectors(X), np.empty((X.shape[1], matrix.shape[0]))
    spread(lambda j: sparse_product(*parts, X[j : j + 4], Y[j : j + 4]), range(0, len(X), 4))
    return Y.T


def combined(panels: Sequence[Array], weights: Array, onto: Array | None = None) -> Array:
    """V @ weights, for the panels of V side by side. It is added in place `onto` an array."""
    total = np.zeros((len(panels[0]), weights.shape[1]), order="F") if onto is None else onto
    pieces = np.split(weights, np.cumsum([panel.shape[1] for panel in panels]))
    if not (_is_tall(total) and total.flags.f_contiguous and weights.dtype == float):
        for panel, piece in zip(panels, pieces, strict=False):
            total += arrays.combine(panel, piece)
        return total
    from .tall_kernels import add_combinations

    padded = [np.ascontiguousarray(np.vstack([p, np.zeros((3, p.shape[1]))])) for p in pieces]
    pairs = list(zip(map(_vectors, panels), padded, strict=False))
    spread(lambda rows: [add_combinations(*p, total.T, *rows) for p in pairs], shares(len(total)))
    return total


def against(panels: Sequence[Array], X: Array) -> Array:
    """Vᵀ X, for the panels of V side by side."""
    nothing = np.zeros((0, X.shape[1]))
    if not _is_tall(X):  # for a small result, `dot` lets other threads run and `@` does not
        return np.vstack([nothing, *(np.dot(panel.T, X) for panel in panels)])
    from .tall_kernels import inner_products

    V, Y = list(map(_vectors, panels)), _vectors(X)

    def share(rows: tuple[int, int]) -> Array:
        return np.vstack([nothing, *(inner_products(panel, Y, *rows) for panel in V)])

    return np.sum(spread(share, shares(len(X))), axis=0)


def _is_tall(X: Array) -> bool:
    return X.ndim == 2 and len(X) >= TALL and X.dtype == float


def _vectors(X: Array) -> Array:
    return _frozen(np.ascontiguousarray(X.T))


def _frozen(X: Array) -> Array:
    """A read-only view, so that one compiled kernel serves any array."""
    return arrays.frozen(X.view())
