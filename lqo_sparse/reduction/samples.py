"""The surrogate at the nodes of a quadrature rule: what a model on a band is fitted to.

Its states there are the rows of the Gramian's factor L. They are orthonormalised, and directions
that the outputs hardly see are dropped, as in balanced truncation.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..dense.balancing import svd
from ..dense.quadrature import FAIR, Nodes, gauss, panels_for
from ..dense.schur import compressed
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import EPS, Array

# Directions are dropped as long as together they carry less than this fraction of the surrogate's
# error. Keeping them would only slow every step.
_DROPPED = 0.01


class Samples(NamedTuple):
    """The sampled states as orthonormal rows Y, with C and M for them divided by the `norm`."""

    surrogate: KrylovSurrogate
    panels: Array
    nodes: Nodes
    Y: Array
    C: Array
    M: Array
    norm: float

    @classmethod
    def of(cls, surrogate: KrylovSurrogate, poles: Array) -> "Samples":
        """Sample the surrogate at nodes that resolve both its own poles and these."""
        band, response = surrogate.norm.band, surrogate.gramian.model.response
        assert band is not None
        panels = panels_for(band, np.append(response.poles, poles))
        nodes = gauss(band, panels, FAIR, surrogate.problem.system.m)
        Q, R = la.qr(response.factor(nodes).T, mode="economic", check_finite=False)
        C, M = response.outputs(R.T)
        directions, sizes, _ = svd(compressed(np.hstack([C.T, side_by_side(M)])))
        left = np.sqrt(np.cumsum(sizes[::-1] ** 2))[::-1]
        kept = np.count_nonzero(left > max(_DROPPED * surrogate.error_estimate, EPS) * left[0])
        U, size = directions[:, : max(kept, 1)], float(left[0]) or 1.0
        return cls(surrogate, panels, nodes, U.T @ Q.T, C @ U / size, U.T @ M @ U / size, size)


def side_by_side(stack: Array) -> Array:
    """The matrices of a stack, as one wide matrix."""
    return stack.swapaxes(0, 1).reshape(stack.shape[1], -1 if stack.size else 0)
