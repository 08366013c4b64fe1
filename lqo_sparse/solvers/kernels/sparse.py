"""Residuals and triangular solves with CSC matrices.

Index arrays are unsigned, which spares Numba's test for negative indices. The solves take four
columns at a time in scalars, so that a factor is read once for all four.
"""

import numpy as np

from ...arrays import Array, Matrix
from . import compiled


def unpacked(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The pointers, indices and values, as the kernels take them."""
    unsigned = f"u{matrix.indices.itemsize}"
    return matrix.indptr.view(unsigned), matrix.indices.view(unsigned), matrix.data


@compiled
def residual_sizes(
    starts: Array, indices: Array, values: Array, x: Array, b: Array, out: Array
) -> None:
    """The largest entries of b − A x, b and x for each row of x and b, with A by rows.

    The first two are taken with each row of A scaled to size 1. NaN counts as infinity.
    """
    width, n = x.shape
    for i in range(n):
        weight = 0.0
        for c in range(width):
            r, size = b[c, i], 0.0
            for k in range(starts[i], starts[i + 1]):
                r -= values[k] * x[c, indices[k]]
                if c == 0:
                    size += abs(values[k].real) + abs(values[k].imag)
            if c == 0:
                weight = 1 / size if size > 0 else 1.0
            error = (abs(r.real) + abs(r.imag)) * weight
            out[0, c] = max(out[0, c], error if error == error else np.inf)
            out[1, c] = max(out[1, c], (abs(b[c, i].real) + abs(b[c, i].imag)) * weight)
            out[2, c] = max(out[2, c], abs(x[c, i].real) + abs(x[c, i].imag))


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
