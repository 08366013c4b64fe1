"""Products with tall, column-major matrices, on all the allowed threads.

The work is split by the shapes alone, so that any number of threads give the same digits.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..model import arrays
from ..model.arrays import Array, Matrix
from ..resources.threads import parallel_map, row_blocks

#: With fewer rows than this, plain products are as fast and need no compiled kernel.
TALL = 4096


def threaded_times(matrix: Matrix, X: Array) -> Array:
    """Return matrix @ X. It takes a kernel if the matrix is sparse and X is tall."""
    usual = sp.issparse(matrix) and matrix.format in ("csr", "csc") and matrix.dtype == float
    if not (usual and _is_tall(X) and X.shape[1] > 1 and matrix.nnz >= len(X)):
        return arrays.times(matrix, X)
    from ..resources.jit import unsigned
    from .tall_kernels import sparse_product

    parts = *map(_frozen, (*unsigned(matrix), matrix.data)), matrix.format == "csr"
    X, Y = _vectors(X), np.empty((X.shape[1], matrix.shape[0]))
    parallel_map(lambda j: sparse_product(*parts, X[j : j + 4], Y[j : j + 4]), range(0, len(X), 4))
    return Y.T


def combined(blocks: Sequence[Array], weights: Array, onto: Array | None = None) -> Array:
    """Return V @ weights for the blocks of V side by side, or add it in place `onto` an array."""
    total = np.zeros((len(blocks[0]), weights.shape[1]), order="F") if onto is None else onto
    pieces = np.split(weights, np.cumsum([block.shape[1] for block in blocks]))
    if not (_is_tall(total) and total.flags.f_contiguous and weights.dtype == float):
        for block, piece in zip(blocks, pieces, strict=False):
            total += arrays.combine(block, piece)
        return total
    from .tall_kernels import add_combinations

    padded = [np.ascontiguousarray(np.vstack([p, np.zeros((3, p.shape[1]))])) for p in pieces]
    pairs = list(zip(map(_vectors, blocks), padded, strict=False))
    parallel_map(
        lambda rows: [add_combinations(*p, total.T, *rows) for p in pairs], row_blocks(len(total))
    )
    return total


def against(blocks: Sequence[Array], X: Array) -> Array:
    """Return Vᵀ X, where V is the blocks side by side."""
    nothing = np.zeros((0, X.shape[1]))
    if not _is_tall(X):  # For a small result, `dot` releases the GIL and `@` does not.
        return np.vstack([nothing, *(np.dot(block.T, X) for block in blocks)])
    from .tall_kernels import inner_products

    V, Y = list(map(_vectors, blocks)), _vectors(X)

    def partial_sum(rows: tuple[int, int]) -> Array:
        return np.vstack([nothing, *(inner_products(block, Y, *rows) for block in V)])

    return np.sum(parallel_map(partial_sum, row_blocks(len(X))), axis=0)


def _is_tall(X: Array) -> bool:
    return X.ndim == 2 and len(X) >= TALL and X.dtype == float


def _vectors(X: Array) -> Array:
    """Return the columns of X as the rows of a read-only array, as the kernels take them."""
    return _frozen(np.ascontiguousarray(X.T))


def _frozen(X: Array) -> Array:
    """Return a read-only view, so that one compiled kernel serves any array."""
    return arrays.frozen(X.view())
