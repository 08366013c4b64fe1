"""The elimination tree and the column counts of a factor with diagonal pivots.

SciPy has neither, and gives the exact fill only by factoring the matrix.

A graph is given by the pointers and indices of a symmetric pattern. `order` lists its nodes as they
are eliminated, and `place` is the inverse permutation. A tree is given by each node's parent, which
comes after the node.
"""

import numpy as np

from ...model.arrays import Array
from ...resources.jit import compiled


@compiled
def postorder(parent: Array, sizes: Array, positions: Array) -> None:
    """Fill in each subtree's size and each node's position in a postorder. Node n is the root."""
    n = len(parent)
    for j in range(n + 1):
        sizes[j] = 1
    for j in range(n):
        sizes[parent[j]] += sizes[j]
    positions[n], free = n, sizes - 1
    for j in range(n - 1, -1, -1):
        positions[j] = positions[parent[j]] - sizes[parent[j]] + free[parent[j]]
        free[parent[j]] -= sizes[j]


@compiled
def elimination_tree(starts: Array, indices: Array, order: Array, place: Array) -> Array:
    """Return each column's parent: the first row below its diagonal in L, or else n."""
    n = len(order)
    parent, ancestor = np.empty(n, np.int64), np.empty(n, np.int64)
    for i in range(n):
        parent[i] = ancestor[i] = n
        for k in range(starts[order[i]], starts[order[i] + 1]):
            j = place[indices[k]]
            while j < i:
                above, ancestor[j] = ancestor[j], i
                if above == n:
                    parent[j] = i
                j = above
    return parent


@compiled
def column_counts(
    starts: Array, indices: Array, order: Array, place: Array, parent: Array
) -> Array:
    """Count the entries below the diagonal in each column of L, for a tree in postorder.

    Row i of L is the union of the paths to i from the entries in row i of the matrix. Each path
    adds one where it starts, and subtracts one where it meets the previous path (Gilbert, Ng and
    Peyton, SIAM J. Matrix Anal. Appl. 15, 1994).
    """
    n = len(order)
    counts, latest, joined = np.empty(n + 1, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    for j in range(n):
        counts[j], latest[j], joined[j] = 0, -1, j
    for j in range(n):
        for k in range(starts[order[j]], starts[order[j] + 1]):
            i = place[indices[k]]
            if i > j:
                meeting, latest[i] = i if latest[i] < 0 else latest[i], j
                while joined[meeting] != meeting:
                    joined[meeting] = joined[joined[meeting]]
                    meeting = joined[meeting]
                counts[j] += 1
                counts[meeting] -= 1
        counts[parent[j]] += counts[j]
        joined[j] = min(parent[j], n - 1)
    return counts[:n]
