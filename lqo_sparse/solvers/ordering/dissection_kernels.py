"""Nested dissection by level sets (George and Liu, SIAM J. Numer. Anal. 15, 1978).

SciPy has no nested dissection. Its best ordering, SuperLU's minimum degree, leaves several times as
many operations on a 3-D mesh, and METIS would be another compiled dependency.
"""

import numpy as np

from ...model.arrays import Array
from ...resources.jit import compiled

# A part with this many unknowns is not cut further. More orders faster, and fills in more.
_LEAF = 6
# Each side of a cut has at least this share of the nodes. Less allows smaller separators, and a
# deeper recursion.
_BALANCE = 0.05


@compiled
def _search(
    starts: Array, indices: Array, levels: Array, queue: Array, first: int, end: int, base: int
) -> int:
    """Search breadth first from queue[first:end], and return the new end of the queue.

    The nodes whose level is below `base` count as unvisited.
    """
    for q in range(first, end):
        levels[queue[q]] = base
    while first < end:
        node = queue[first]
        level = levels[node] + 1
        first += 1
        for k in range(starts[node], starts[node + 1]):
            other = indices[k]
            if levels[other] < base:
                levels[other], queue[end] = level, other
                end += 1
    return end


@compiled
def dissect(starts: Array, indices: Array, order: Array) -> None:
    """Reorder these nodes of a symmetric graph so that each separator follows its two parts.

    Any other nodes count as removed already.
    """
    removed = np.iinfo(np.int64).max
    levels, queue, base = np.full(len(starts) - 1, removed), np.empty_like(order), 1
    for node in order:
        levels[node] = 0
    pending = [(0, len(order))]
    while pending:
        low, high = pending.pop()
        # Find the connected components. The last node that each search reaches is nearly
        # peripheral, and so starts the search whose levels are the candidate separators.
        bounds = [low]
        for q in range(low, high):
            if levels[order[q]] < base:
                queue[bounds[-1]] = order[q]
                bounds.append(
                    _search(starts, indices, levels, queue, bounds[-1], bounds[-1] + 1, base)
                )
        base += high - low
        for q in range(low, high):
            order[q] = queue[q]
        for part in range(len(bounds) - 1):
            low, high = bounds[part], bounds[part + 1]
            if high - low <= _LEAF:
                continue
            queue[low] = order[high - 1]
            _search(starts, indices, levels, queue, low, low + 1, base)
            base += high - low
            best, first, last, start = np.inf, low, low, low + 1
            for q in range(low + 2, high):
                if levels[queue[q]] > levels[queue[q - 1]]:
                    cost = (q - start) / ((start - low) * (high - q))
                    if cost < best and min(start - low, high - q) > _BALANCE * (high - low):
                        best, first, last = cost, start, q
                    start = q
            if first == last:  # No level gives a balanced cut.
                continue
            kept, cut = low, high
            for q in range(low, high):
                node, separates = queue[q], False
                if first <= q < last:
                    for k in range(starts[node], starts[node + 1]):
                        separates |= levels[indices[k]] == levels[node] + 1
                if separates:
                    cut -= 1
                    order[cut], levels[node] = node, removed
                else:
                    order[kept] = node
                    kept += 1
            pending.append((low, kept))
