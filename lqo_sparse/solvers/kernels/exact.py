"""A sparse product whose sums may cancel, as those of a stiffness do on a smooth shape."""

import numpy as np

from ...model.arrays import Array
from . import compiled

_LEADING = np.uint64(2**64 - 2**27)  # 26 bits of a mantissa, so that two multiply exactly


@compiled
def compensated_product(starts: Array, indices: Array, values: Array, X: Array) -> Array:
    """A CSR matrix times a row-major X, with the error of each sum carried along (Knuth's two-sum).

    The result is as good as one in 24 digits that is rounded at the end.
    """
    width = X.shape[1]
    product, low = np.zeros((len(starts) - 1, width)), np.empty(width)
    heads, value_bits = (X.view(np.uint64) & _LEADING).view(np.float64), values.view(np.uint64)
    for i in range(len(product)):
        high, low[:] = product[i], 0
        for k in range(starts[i], starts[i + 1]):
            a = np.uint64(value_bits[k] & _LEADING).view(np.float64)
            rest, x, head = values[k] - a, X[indices[k]], heads[indices[k]]
            for c in range(width):
                term = a * head[c]
                total = high[c] + term
                taken = total - high[c]
                lost = (high[c] - (total - taken)) + (term - taken)
                low[c] += lost + a * (x[c] - head[c]) + rest * x[c]
                high[c] = total
        high += low
    return product
