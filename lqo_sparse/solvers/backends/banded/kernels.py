"""Kernels for band LU with scaled partial pivoting.

SciPy's wrapper of LAPACK's `gbtrf` holds the GIL, so it cannot factor several shifts at once. On a
tridiagonal matrix, LAPACK's solves are also several times slower than these.

Row i of the band array holds the columns i − lower to i + lower + upper, since pivoting widens U by
`lower`. After factoring, the diagonal holds reciprocals. Right-hand sides are the rows of `xs`.
"""

from ....model.arrays import Array
from ....resources.jit import compiled

# Rows are exchanged only for a pivot that is this many times larger. Less limits growth, but
# exchanges spoil the accuracy of small entries of the solution.
_DIAGONAL_PREFERENCE = 4


@compiled
def factor(band: Array, lower: int, pivots: Array, scale: Array) -> bool:
    """Factor in place, with pivots chosen relative to their rows. Return False if one is zero."""
    n, width = band.shape
    for i in range(n):
        largest = 0.0
        for d in range(width):
            largest = max(largest, abs(band[i, d].real) + abs(band[i, d].imag))
        if largest == 0:
            return False
        scale[i] = 1 / largest
    for k in range(n):
        below = min(lower, n - 1 - k)
        best, largest = 0, 0.0
        for i in range(below + 1):
            entry = band[k + i, lower - i]
            preference = _DIAGONAL_PREFERENCE if i == 0 else 1
            size = (abs(entry.real) + abs(entry.imag)) * scale[k + i] * preference
            if size > largest:
                best, largest = i, size
        if largest == 0:
            return False
        pivots[k] = best
        if best:
            scale[k + best] = scale[k]
            for d in range(lower, width):
                band[k, d], band[k + best, d - best] = band[k + best, d - best], band[k, d]
        reciprocal = band[k, lower] = 1 / band[k, lower]
        for i in range(1, below + 1):
            multiplier = band[k + i, lower - i] = band[k + i, lower - i] * reciprocal
            if multiplier != 0:
                for d in range(lower + 1, width):
                    band[k + i, d - i] -= multiplier * band[k, d]
    return True


@compiled
def solve(band: Array, lower: int, pivots: Array, xs: Array, transpose: bool) -> None:
    """Solve in place."""
    n, width = band.shape
    upper = width - lower - 1
    for x in xs:
        if transpose:
            for k in range(n):
                value = x[k] = x[k] * band[k, lower]
                for d in range(1, min(upper, n - 1 - k) + 1):
                    x[k + d] -= band[k, lower + d] * value
            for k in range(n - 1, -1, -1):
                value = x[k]
                for i in range(1, min(lower, n - 1 - k) + 1):
                    value -= band[k + i, lower - i] * x[k + i]
                x[k] = x[k + pivots[k]]
                x[k + pivots[k]] = value
        else:
            for k in range(n):
                value = x[k + pivots[k]]
                x[k + pivots[k]] = x[k]
                x[k] = value
                for i in range(1, min(lower, n - 1 - k) + 1):
                    x[k + i] -= band[k + i, lower - i] * value
            for k in range(n - 1, -1, -1):
                value = x[k]
                for d in range(1, min(upper, n - 1 - k) + 1):
                    value -= band[k, lower + d] * x[k + d]
                x[k] = value * band[k, lower]


@compiled
def solve_tridiagonal(band: Array, xs: Array, transpose: bool) -> None:
    """Solve in place with a tridiagonal factor that needed no row exchanges.

    This is faster than `solve`, because the previous entry stays in a register.
    """
    n = len(band)
    for x in xs:
        value = x[0] * band[0, 1] if transpose else x[0]
        x[0] = value
        if transpose:
            for k in range(1, n):
                value = x[k] = x[k] * band[k, 1] - (band[k - 1, 2] * band[k, 1]) * value
            for k in range(n - 2, -1, -1):
                value = x[k] = x[k] - band[k + 1, 0] * value
        else:
            for k in range(1, n):
                value = x[k] = x[k] - band[k, 0] * value
            value = x[n - 1] = value * band[n - 1, 1]
            for k in range(n - 2, -1, -1):
                value = x[k] = x[k] * band[k, 1] - (band[k, 2] * band[k, 1]) * value
