"""The poles at which the residual of a Krylov space is tested.

Shift and invert maps every fast pole next to zero, whether it decays or oscillates. A Krylov space
can therefore take a fast, lightly damped oscillation for a decay, and lose it. The test poles lie
on a contour around the part of the plane where such a pole may be. Where that test is too
pessimistic, the lightly damped poles are found by Arnoldi at shifts of their own time scale.
"""

import numpy as np
import scipy.sparse as sp

from ...equations.arnoldi import nearest_poles
from ...model.arrays import Array
from ...prepare.call import Call
from ...prepare.problem import Problem
from .inputs import Steps

# Up to this many radians in a step, the Krylov space resolves an oscillation itself. A lower value
# searches for poles more often.
_RESOLVED = 30.0
# A search finds the oscillations within this factor of its shift, in so many Arnoldi steps. A lower
# factor takes more factorisations.
_REACH, _ARNOLDI_STEPS = 8.0, 30
_SPACING = 2.0  # the ratio of neighbouring test poles. Less sees narrower peaks, for more work.
# A mode with a larger |λ| h follows its load quasi-statically, so no faster decay is tested.
_QUASI_STATIC = 1e3
_LEAST_ANGLE = 0.1  # from the real axis, as the test would cancel at a real Ritz value


class Oscillations:
    """What is known of the model's lightly damped poles, from the fastest one downwards."""

    def __init__(self, call: Call) -> None:
        self._call, problem = call, call.problem
        has_real_poles = call.definite_mass and call.pool.pencil.symmetric
        self._highest = 0.0 if has_real_poles else min(problem.scales.fastest, _bendixson(problem))
        self._unexplored = self._highest  # Poles above this frequency have been searched for.
        self._found = np.zeros(0, complex)

    def test_poles(self, steps: Steps) -> tuple[Array, Array]:
        """Return the poles to test these steps at, and those that `find_fast_poles` replaces.

        None lies at zero, where a polynomial input has its poles and the test would be singular.
        """
        slowest, resolved = 1 / steps.times[-1], _RESOLVED / steps.durations.max()
        decays = _geometric(_QUASI_STATIC / steps.durations.min(), slowest / _SPACING)
        damped = -decays + 1j * np.clip(self._highest, _LEAST_ANGLE * decays, decays)
        undamped = 1j * _geometric(min(self._highest, resolved), slowest)
        known = np.concatenate([damped, undamped, self._found[self._found.imag > slowest]])
        return known, 1j * _geometric(self._unexplored, resolved)

    def find_fast_poles(self, length: float) -> None:
        """Find the oscillations that are too fast for a step of this length to resolve."""
        while self._unexplored > _RESOLVED / length:
            sigma = self._unexplored / _REACH
            poles, errors, *_ = nearest_poles(self._call, -sigma, steps=_ARNOLDI_STEPS)
            self._call.pool.release([-sigma])
            is_light = (poles.imag > -poles.real) & (abs(poles) < 2 * _REACH * sigma)
            least_damped = np.minimum(poles.real + errors, 0) + 1j * poles.imag
            self._found = np.append(self._found, least_damped[is_light])
            self._unexplored = sigma / _REACH


def _geometric(highest: float, lowest: float) -> Array:
    """Return a geometric sequence that falls from `highest`, and stays above `lowest`."""
    count = np.log(highest / lowest) / np.log(_SPACING) if highest > lowest else 0
    return highest / _SPACING ** np.arange(count)


def _bendixson(problem: Problem) -> float:
    """Bound the imaginary parts of the poles by the skew part of A, if E is positive diagonal.

    For a flow, that bound is far below the fastest pole.
    """
    if problem.structure:
        return np.inf
    A, E = sp.csr_array(problem.A), sp.csr_array(problem.first_order[1])
    if not ((mass := E.diagonal()) > 0).all() or E.count_nonzero() > problem.n:
        return np.inf
    return float((abs(A - A.T) @ mass**-0.5 * mass**-0.5).max()) / 2
