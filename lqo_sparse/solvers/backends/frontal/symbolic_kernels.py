"""Kernels that build the fronts from an elimination tree. SciPy has no symbolic factorisation."""

import numpy as np

from ....model.arrays import Array
from ....resources.jit import compiled

# A child is merged into its parent if that stores at most this many zeros, plus this share of the
# child's entries. More gives larger and faster fronts, and a larger factor.
_FREE_ZEROS, _ZERO_SHARE = 64, 0.04


@compiled
def last_of_front(parent: Array, counts: Array) -> Array:
    """Amalgamate columns into fronts, and return for each column the last one in its front."""
    n = len(parent)
    pivots, last = np.empty(n, np.int64), np.empty(n, np.int64)
    for j in range(n):
        pivots[j], last[j] = 1, j
    for j in range(n):
        if parent[j] < n:
            zeros = pivots[j] * (pivots[parent[j]] + counts[parent[j]] - counts[j])
            if zeros <= _FREE_ZEROS + _ZERO_SHARE * pivots[j] * counts[j]:
                pivots[parent[j]] += pivots[j]
                last[j] = parent[j]
    for j in range(n - 1, -1, -1):
        last[j] = last[last[j]]
    return last


@compiled
def front_rows(
    starts: Array,
    indices: Array,
    order: Array,
    front_of: Array,
    parent: Array,
    cursors: Array,
    rows: Array,
) -> None:
    """List each front's rows in rising order, from its entry in `cursors`, which is advanced."""
    for i in range(len(order)):
        own = front_of[order[i]]
        rows[cursors[own]] = i
        cursors[own] += 1
        for k in range(starts[order[i]], starts[order[i] + 1]):
            front = front_of[indices[k]]
            while front < own and rows[cursors[front] - 1] != i:
                rows[cursors[front]] = i
                cursors[front] += 1
                front = parent[front]


@compiled
def stack_places(parent: Array, group: Array, sizes: Array, places: Array, peaks: Array) -> None:
    """Find the offset of each update matrix on its group's stack, and each stack's peak."""
    top, freed = 0, sizes * 0
    for front in range(len(parent)):
        if front and group[front] != group[front - 1]:
            top = 0
        places[front] = top - freed[front]
        top = places[front] + sizes[front]
        peaks[group[front]] = max(peaks[group[front]], top)
        if parent[front] < len(parent) and group[parent[front]] == group[front]:
            freed[parent[front]] += sizes[front]
