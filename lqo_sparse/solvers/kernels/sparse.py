"""Residuals and triangular solves with CSC matrices.

Index arrays are unsigned, which spares Numba's test for negative indices. The loops take four
columns at a time in scalars, so that a matrix is read once for all four.
"""

import numpy as np

from ...model.arrays import Array, Matrix
from . import compiled


def unsigned(matrix: Matrix) -> tuple[Array, Array]:
    """The pointers and indices, as the kernels take them."""
    starts, indices = matrix.indptr, matrix.indices
    return starts.view(f"u{starts.itemsize}"), indices.view(f"u{indices.itemsize}")


@compiled
def residual_sizes(
    pencil: tuple[Array, Array, Array],
    shift: complex,
    scales: tuple[Array, Array],
    x: Array,
    b: Array,
    low: int,
    high: int,
) -> Array:
    """The largest entries of (b − K x) / rows, b / rows and x · columns, for a pencil K by rows.

    It looks from row `low` to `high`. x and b hold one vector in each row. NaN counts as infinity.
    """
    (starts, indices, values), (rows, columns), width = pencil, scales, len(x)
    out, degree = np.zeros((3, width)), (len(values) - 1) * (shift != 0)
    for first in range(0, width, 4):
        c0, c1, c2, c3 = np.minimum(np.arange(first, first + 4), width - 1)
        x0, x1, x2, x3, wide = x[c0], x[c1], x[c2], x[c3], c1 > c0
        for i in range(np.uint64(low), np.uint64(high)):
            r0, r1, r2, r3, weight = b[c0, i], b[c1, i], b[c2, i], b[c3, i], 1 / rows[i]
            for k in range(starts[i], starts[i + 1]):
                j, value = indices[k], values[0, k] + 0 * shift
                if degree > 0:
                    value += shift * values[1, k]
                if degree > 1:
                    value += shift * shift * values[2, k]
                r0 -= value * x0[j]
                if wide:
                    r1, r2, r3 = r1 - value * x1[j], r2 - value * x2[j], r3 - value * x3[j]
            for c, r in enumerate((r0, r1, r2, r3), first):
                if c < width:
                    size, bi, xi = (abs(r.real) + abs(r.imag)) * weight, b[c, i], x[c, i]
                    out[0, c] = max(out[0, c], size if size == size else np.inf)
                    out[1, c] = max(out[1, c], (abs(bi.real) + abs(bi.imag)) * weight)
                    out[2, c] = max(out[2, c], (abs(xi.real) + abs(xi.imag)) * columns[i])
    return out


@compiled
def take_diagonal(starts: Array, indices: Array, values: Array, reciprocals: Array) -> None:
    """Move a triangular matrix's diagonal out, as reciprocals, and leave zeros."""
    for j in range(len(reciprocals)):
        for k in range(starts[j], starts[j + 1]):
            if indices[k] == j:
                reciprocals[j], values[k] = 1 / values[k], 0


@compiled
def eliminate(
    starts: Array, indices: Array, values: Array, reciprocals: Array, x: Array, upward: bool
) -> None:
    """Solve in place with a triangular matrix, column by column. x has 1, 2 or 4 columns."""
    n, width = x.shape
    for step in range(n):
        j = n - 1 - step if upward else step
        a = b = c = d = x[j, 0] * reciprocals[j]
        if width == 1:
            for k in range(starts[j], starts[j + 1]):
                x[indices[k], 0] -= values[k] * a
        elif width == 2:
            b = x[j, 1] = x[j, 1] * reciprocals[j]
            for k in range(starts[j], starts[j + 1]):
                i, value = indices[k], values[k]
                x[i, 0] -= value * a
                x[i, 1] -= value * b
        else:
            b = x[j, 1] = x[j, 1] * reciprocals[j]
            c = x[j, 2] = x[j, 2] * reciprocals[j]
            d = x[j, 3] = x[j, 3] * reciprocals[j]
            for k in range(starts[j], starts[j + 1]):
                i, value = indices[k], values[k]
                x[i, 0] -= value * a
                x[i, 1] -= value * b
                x[i, 2] -= value * c
                x[i, 3] -= value * d
        x[j, 0] = a


@compiled
def substitute(
    starts: Array, indices: Array, values: Array, reciprocals: Array, x: Array, upward: bool
) -> None:
    """Solve in place with the transpose of a triangular matrix."""
    n, width = x.shape
    for step in range(n):
        j = n - 1 - step if upward else step
        for c in range(width):
            total = x[j, c]
            for k in range(starts[j], starts[j + 1]):
                total -= values[k] * x[indices[k], c]
            x[j, c] = total * reciprocals[j]
