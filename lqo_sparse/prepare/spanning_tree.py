"""Integrating differences along a maximum spanning forest of a graph.

If each edge (i, j) asks for u_j − u_i = step, a spanning forest gives the u that meets the demands
of its own edges. It meets all the others too exactly when the steps sum to zero around every cycle.
For the steps log |a_ij / a_ji| that is the test of whether a diagonal scaling makes a matrix
symmetric (Parter and Youngs, J. Math. Anal. Appl. 4, 1962).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix


class Edges(NamedTuple):
    starts: Array
    ends: Array
    steps: Array
    strengths: Array  #: The forest takes the strongest edges.

    def only(self, which: Array) -> "Edges":
        return Edges(*(x[which] for x in self))

    def between(self, labels: Array) -> "Edges":
        """Return the edges whose ends have different labels, with the labels as their ends."""
        edges = self._replace(starts=labels[self.starts], ends=labels[self.ends])
        return edges.only(edges.starts != edges.ends)

    def left_by(self, u: Array) -> "Edges":
        """Return the edges with the part of each step that u does not take."""
        return self._replace(steps=self.steps - (u[self.ends] - u[self.starts]))


def components(edges: Edges, n: int) -> Array:
    """Label each of n nodes with the number of its connected component."""
    from scipy.sparse.csgraph import connected_components

    graph = _graph(edges.starts, edges.ends, np.ones(len(edges.starts), bool), n)
    return connected_components(graph, directed=False)[1]


def potential(edges: Edges, n: int) -> Array:
    """Return the u on n nodes that takes the steps of a maximum spanning forest.

    Edges with no step come first. They are usually most of the graph, and need no sorting.
    """
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    labels = components(edges.only(edges.steps == 0), n)
    edges, root = edges.between(labels), labels.max() + 1
    edges = edges.only(np.argsort(-edges.strengths, kind="stable"))
    low, high = np.sort([edges.starts, edges.ends], axis=0)
    edges = edges.only(np.sort(np.unique(low.astype(np.int64) * root + high, return_index=True)[1]))
    # Each edge is weighted by its rank. One more node, the root, leads to every component.
    firsts = np.unique(components(edges, root), return_index=True)[1]
    starts, ends = np.append(edges.starts, root + 0 * firsts), np.append(edges.ends, firsts)
    ranks = _graph(starts, ends, 1.0 + np.arange(len(starts)), root + 1)
    tree = minimum_spanning_tree(ranks)
    parents = breadth_first_order(tree, root, directed=False)[1]
    taken = tree.data.astype(int) - 1
    steps, forward = np.pad(edges.steps, (0, len(firsts)))[taken], parents[ends] == starts
    u, parents[root] = np.zeros(root + 1), root
    u[np.where(forward, ends, starts)[taken]] = np.where(forward[taken], steps, -steps)
    while (parents != root).any():  # Pointer jumping sums the steps up to the root.
        u, parents = u + u[parents], parents[parents]
    return u[labels]


def _graph(starts: Array, ends: Array, values: Array, n: int) -> Matrix:
    return sp.csr_array((values, (starts.astype("i4"), ends.astype("i4"))), (n, n))
