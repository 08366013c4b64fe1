"""The fronts of an elimination tree."""

import numpy as np

from ....model.arrays import Array
from ....resources.jit import compiled

_FREE_ZEROS, _ZEROS = 64, 0.04  # that joining two fronts may store: so many, and of the child's


@compiled
def last_of_front(parent: Array, counts: Array) -> Array:
    """For each column, the last of those that are eliminated with it in one dense matrix."""
    n = len(parent)
    pivots, last = np.empty(n, np.int64), np.empty(n, np.int64)
    for j in range(n):
        pivots[j], last[j] = 1, j
    for j in range(n):
        if parent[j] < n:
            zeros = pivots[j] * (pivots[parent[j]] + counts[parent[j]] - counts[j])
            if zeros <= _FREE_ZEROS + _ZEROS * pivots[j] * counts[j]:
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
    ends: Array,
    rows: Array,
) -> None:
    """List each front's rows, in rising order. `ends` says where they begin, and is moved on."""
    for i in range(len(order)):
        own = front_of[order[i]]
        rows[ends[own]] = i
        ends[own] += 1
        for k in range(starts[order[i]], starts[order[i] + 1]):
            front = front_of[indices[k]]
            while front < own and rows[ends[front] - 1] != i:
                rows[ends[front]] = i
                ends[front] += 1
                front = parent[front]


@compiled
def stack_places(parent: Array, lane: Array, sizes: Array, places: Array, peaks: Array) -> None:
    """Where on its lane's stack each update waits for its parent, and how high that gets."""
    top, freed = 0, sizes * 0
    for front in range(len(parent)):
        if front and lane[front] != lane[front - 1]:
            top = 0
        places[front] = top - freed[front]
        top = places[front] + sizes[front]
        peaks[lane[front]] = max(peaks[lane[front]], top)
        if parent[front] < len(parent) and lane[parent[front]] == lane[front]:
            freed[parent[front]] += sizes[front]
