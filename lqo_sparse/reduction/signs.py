"""The rule that fixes the sign of each reduced state, so that it is the same in similar models.

A state starts to move in the positive direction under a step in all the inputs at once, in which
input j has the height 1 / (j + √2). Equal heights would cancel in the modes of a symmetric part.
"""

import numpy as np

from ..dense.state_space import StateSpace
from ..model.arrays import Array

# A state that the inputs do not drive, as they do not drive a displacement, takes its sign from its
# second derivative. That counts with this weight, which must be above the rounding error of B.
_INDIRECT = 1e-6


def signs(model: StateSpace) -> Array:
    """Return the factor ±1 for each state."""
    A, b = model.A.real, model.B @ (1 / (np.arange(1, model.B.shape[1] + 1) + np.sqrt(2)))
    rates = np.linalg.norm(A, axis=1)
    return np.where(b + _INDIRECT * A @ b / np.where(rates, rates, 1) < 0, -1.0, 1.0)
