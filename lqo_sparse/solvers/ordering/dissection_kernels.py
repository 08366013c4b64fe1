"""Nested dissection by level sets (George and Liu, SIAM J. Numer. Anal. 15, 1978)."""

import numpy as np

from ...model.arrays import Array
from ...resources.jit import compiled

_LEAF = 6  # unknowns that are not cut further: more is ordered sooner, and fills in more
_BALANCE = 0.05  # the least share on each side of a cut, which bounds the depth


@compiled
def _search(
    starts: Array, indices: Array, levels: Array, queue: Array, first: int, end: int, base: int
) -> int:
    """Breadth first from queue[first:end] through the nodes below level `base`. Returns the end."""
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
    """Rearrange these nodes of a symmetric graph so that each cut follows the parts that it leaves.

    The other nodes count as cut out already.
    """
    out = np.iinfo(np.int64).max
    levels, queue, base = np.full(len(starts) - 1, out), np.empty_like(order), 1
    for node in order:
        levels[node] = 0
    pending = [(0, len(order))]
    while pending:
        low, high = pending.pop()
        # Each connected part, in the order of a search from a node that the last one left far out.
        ends = [low]
        for q in range(low, high):
            if levels[order[q]] < base:
                queue[ends[-1]] = order[q]
                ends.append(_search(starts, indices, levels, queue, ends[-1], ends[-1] + 1, base))
        base += high - low
        for q in range(low, high):
            order[q] = queue[q]
        for part in range(len(ends) - 1):
            low, high = ends[part], ends[part + 1]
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
            if first == last:  # no level will do
                continue
            kept, cut = low, high
            for q in range(low, high):
                node, separates = queue[q], False
                if first <= q < last:
                    for k in range(starts[node], starts[node + 1]):
                        separates |= levels[indices[k]] == levels[node] + 1
                if separates:
                    cut -= 1
                    order[cut], levels[node] = node, out
                else:
                    order[kept] = node
                    kept += 1
            pending.append((low, kept))
