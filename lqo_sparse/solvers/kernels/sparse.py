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
def line_sizes(starts: Array, indices: Array, values: Array, rows: Array, columns: Array) -> None:
    """Add up the size of each row of a CSC matrix, and of each column once the rows have size 1."""
    for k in range(len(values)):
        rows[indices[k]] += abs(values[k].real) + abs(values[k].imag)
    for j in range(len(columns)):
        for k in range(starts[j], starts[j + 1]):
            columns[j] += (abs(values[k].real) + abs(values[k].imag)) / rows[indices[k]]


@compiled
def residual_sizes(
    matrix: tuple[Array, Array, Array], rows: Array, columns: Array, x: Array, b: Array
) -> Array:
    """The largest entries of (b − A x) / rows, b / rows and x · columns, with A by rows.

    x and b hold one vector in each row. NaN counts as infinity.
    """
    (starts, indices, values), (width, n) = matrix, x.shape
    out = np.zeros((3, width))
    for c in range(width):
        error = source = solution = 0.0
        xc, bc = x[c], b[c]
        for i in range(n):
            r, weight = bc[i], 1 / rows[i]
            for k in range(starts[i], starts[i + 1]):
                r -= values[k] * xc[indices[k]]
            size = (abs(r.real) + abs(r.imag)) * weight
            error = max(error, size if size == size else np.inf)
            source = max(source, (abs(bc[i].real) + abs(bc[i].imag)) * weight)
            solution = max(solution, (abs(xc[i].real) + abs(xc[i].imag)) * columns[i])
        out[0, c], out[1, c], out[2, c] = error, source, solution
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
