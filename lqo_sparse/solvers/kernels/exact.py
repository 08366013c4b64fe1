"""A sparse product whose sums may cancel, as those of a stiffness do on a smooth shape."""

import numpy as np

from ...model.arrays import Array
from . import compiled

_LEADING = np.uint64(2**64 - 2**27)  # 26 bits of a mantissa, so that two multiply exactly


@compiled
def compensated_product(
    starts: Array, indices: Array, values: Array, X: Array, product: Array, first: int, last: int
) -> None:
    """Add those rows of a CSR matrix times a row-major X to the zeros in `product`.

    The error of each sum is carried along (Knuth's two-sum), so the result is as good as one in
    24 digits that is rounded at the end.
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
