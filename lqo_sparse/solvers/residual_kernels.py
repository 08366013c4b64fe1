"""Kernels for the norm of a residual, and for a sparse product in extra precision."""

import numpy as np

from ..model.arrays import Array
from ..resources.jit import compiled

# This mask keeps 26 bits of a mantissa, so that the product of two such numbers is exact.
_LEADING = np.uint64(2**64 - 2**27)


@compiled
def compensated_product(
    starts: Array, indices: Array, values: Array, X: Array, product: Array, first: int, last: int
) -> None:
    """Add the rows `first` to `last` of a CSR matrix times X to the zeros in `product`.

    X is row-major. The rounding error of each sum is carried along (Knuth's two-sum), so the result
    is as accurate as one that is computed to 24 digits and then rounded. SciPy's product in
    `longdouble` is slower, and has no extra digits on Windows.
    """
    width, bits, value_bits = X.shape[1], X.view(np.uint64), values.view(np.uint64)
    low = np.empty(width)
    for i in range(first, last):
        high, low[:] = product[i], 0
        for k in range(starts[i], starts[i + 1]):
            a = np.uint64(value_bits[k] & _LEADING).view(np.float64)
            rest, j = values[k] - a, indices[k]
            for c in range(width):
                head = np.uint64(bits[j, c] & _LEADING).view(np.float64)
                term = a * head
                total = high[c] + term
                taken = total - high[c]
                lost = (high[c] - (total - taken)) + (term - taken)
                low[c] += lost + a * (X[j, c] - head) + rest * X[j, c]
                high[c] = total
        high += low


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
    """Return the maximum norms of (b − K x) / rows, b / rows and x · columns.

    K is the pencil at the shift, given by rows, of which those from `low` to `high` are read. x and
    b hold one vector in each row. NaN counts as infinity. Every solve is checked with this. It
    never forms K or the residual, and so is several times faster than SciPy's products.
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
