"""Kernels for triangular solves with CSC matrices.

They are somewhat faster than SuperLU's own solve, whose factor must also be freed by the thread
that made it. SciPy's `spsolve_triangular` is many times slower. `eliminate` takes up to four
columns at a time, so that the matrix is read once for all.
"""

from ....model.arrays import Array
from ....resources.jit import compiled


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
