"""Kernels for products with a few long vectors. Each vector is a row of its array.

They are faster than the library calls for such thin products. BLAS first copies the vectors into
its own layout, and SciPy's sparse product needs them copied to row-major order and back.
"""

import numpy as np

from ..model.arrays import Array
from ..resources.jit import compiled, compiled_with_reassociation
from ..resources.jit.simd import put, row

# So many entries of each vector are taken at a time. More would not stay in the cache.
_STRIP = 2048

at = np.uint64


@compiled
def add_combinations(V: Array, weights: Array, Y: Array, first: int, last: int) -> None:
    """Add weightsᵀ V to Y, from entry `first` to `last`.

    `weights` must be padded with zero rows to a multiple of four.
    """
    top = len(V) - 1
    for low in range(first, last, _STRIP):
        high = min(low + _STRIP, last)
        for j in range(0, len(V), 4):
            j1, j2, j3 = min(j + 1, top), min(j + 2, top), min(j + 3, top)
            for c in range(0, len(Y), 2):
                a0, a1, a2, a3 = (
                    weights[j, c],
                    weights[j + 1, c],
                    weights[j + 2, c],
                    weights[j + 3, c],
                )
                if c + 1 == len(Y):
                    for i in range(at(low), at(high)):
                        Y[c, i] = (
                            Y[c, i] + a0 * V[j, i] + a1 * V[j1, i] + a2 * V[j2, i] + a3 * V[j3, i]
                        )
                    continue
                d = c + 1
                b0, b1, b2, b3 = (
                    weights[j, d],
                    weights[j + 1, d],
                    weights[j + 2, d],
                    weights[j + 3, d],
                )
                for i in range(at(low), at(high)):
                    v0, v1, v2, v3 = V[j, i], V[j1, i], V[j2, i], V[j3, i]
                    Y[c, i] = Y[c, i] + a0 * v0 + a1 * v1 + a2 * v2 + a3 * v3
                    Y[d, i] = Y[d, i] + b0 * v0 + b1 * v1 + b2 * v2 + b3 * v3


@compiled_with_reassociation
def inner_products(V: Array, Y: Array, first: int, last: int) -> Array:
    """Return V Yᵀ, summed over the entries from `first` to `last`."""
    total = np.zeros((len(V) + 2, len(Y) + 2))
    for low in range(first, last, _STRIP):
        high = min(low + _STRIP, last)
        for j in range(0, len(V), 3):
            j1, j2 = min(j + 1, len(V) - 1), min(j + 2, len(V) - 1)
            for c in range(0, len(Y), 3):
                c1, c2 = min(c + 1, len(Y) - 1), min(c + 2, len(Y) - 1)
                a0 = a1 = a2 = b0 = b1 = b2 = d0 = d1 = d2 = 0.0
                for i in range(at(low), at(high)):
                    y0, y1, y2 = Y[c, i], Y[c1, i], Y[c2, i]
                    a0, a1, a2 = a0 + V[j, i] * y0, a1 + V[j, i] * y1, a2 + V[j, i] * y2
                    b0, b1, b2 = b0 + V[j1, i] * y0, b1 + V[j1, i] * y1, b2 + V[j1, i] * y2
                    d0, d1, d2 = d0 + V[j2, i] * y0, d1 + V[j2, i] * y1, d2 + V[j2, i] * y2
                for k, value in enumerate((a0, a1, a2, b0, b1, b2, d0, d1, d2)):
                    total[j + k // 3, c + k % 3] += value
    return total[: len(V), : len(Y)]


@compiled
def sparse_product(
    starts: Array, indices: Array, values: Array, by_rows: bool, X: Array, Y: Array
) -> None:
    """Set Y to a sparse matrix times up to four vectors X, reading the matrix once for all."""
    x, y = np.empty((X.shape[1], 4)), np.zeros((1 if by_rows else Y.shape[1], 4))
    for i in range(len(x)):
        for c in range(4):
            x[i, c] = X[min(c, len(X) - 1), i]
    zero = row(np.zeros((1, 4)), 0)
    for i in range(len(starts) - 1):
        if by_rows:
            total = zero
            for k in range(starts[i], starts[i + 1]):
                total = total + values[k] * row(x, indices[k])
            put(y, 0, total)
            for c in range(len(Y)):
                Y[c, i] = y[0, c]
        else:
            for k in range(starts[i], starts[i + 1]):
                put(y, indices[k], row(y, indices[k]) + values[k] * row(x, i))
    for i in range(0 if by_rows else len(y)):
        for c in range(len(Y)):
            Y[c, i] = y[i, c]
