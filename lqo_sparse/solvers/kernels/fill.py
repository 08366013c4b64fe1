"""The exact fill of a factor whose pivots stay on the diagonal."""

import numpy as np

from ...model.arrays import Array
from . import compiled


@compiled
def below_diagonal(starts: Array, indices: Array) -> int:
    """The entries of L for a symmetric pattern.

    Row i of L holds the paths up the elimination tree from the entries in row i of the matrix.
    """
    n, total = len(starts) - 1, 0
    parent, last_row = np.full(n, n), np.full(n, -1)
    for i in range(n):
        for k in range(starts[i], starts[i + 1]):
            j = np.int64(indices[k])
            while j < i and last_row[j] != i:
                last_row[j], parent[j] = i, min(parent[j], i)
                j, total = parent[j], total + 1
    return total
