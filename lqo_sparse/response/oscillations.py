"""Lightly damped poles that are too fast for a long step to notice."""

import numpy as np
import scipy.sparse as sp

from ..equations.spectrum import nearest_poles
from ..model.arrays import Array
from ..model.problem import Problem
from ..solvers.call import Call

_NOTICED = 30.0  # radians per step, up to which a step's own Krylov space finds an oscillation
_REACH = 8.0  # a shift shows the oscillations within this factor of it
_STEPS = 30
_SPACING = 2.0  # the ratio of neighbours on an outline: less sees narrower peaks, for more work
_INSTANT = 1e3  # decays per step, beyond which all modes follow their load alike
_ASIDE = 0.1  # the angle that keeps an outline off real Ritz values, where its test would cancel


class Oscillations:
    """Shift and invert maps all fast poles next to zero, whether they decay or oscillate.

    So they are looked for at their own time scale: from the fastest down, as far as is needed.
    """

    def __init__(self, call: Call) -> None:
        self.problem, self.pool = call.problem, call.pool
        real_poles = call.definite_mass and call.pool.pencil.symmetric
        self.highest = 0.0 if real_poles else self.problem.scales.fastest
        self._bound = self.highest and min(self.highest, _frequency_bound(self.problem))
        self._unexplored, self._found = self._bound, np.zeros(0, complex)

    def poles(self, length: float) -> Array:
        """Where poles may lie that outlast a step of this length."""
        self._explore_for(length)
        slow = np.array([-0.1, 0.3j, 1j]) * _NOTICED / length
        fast = self._found[self._found.imag * length > _NOTICED]
        return np.append(slow[slow.imag <= self.highest], fast[fast.real * length > -_NOTICED])

    def outline(self, shortest: float, longest: float, duration: float) -> Array:
        """Points round all the poles, for a run of steps whose lengths lie between these."""
        self._explore_for(longest)

        def rates(highest: float) -> Array:
            count = np.log(max(highest * duration, 1)) / np.log(_SPACING)
            return highest / _SPACING ** np.arange(count + 1)

        decays = rates(_INSTANT / shortest)
        damped = -decays + 1j * np.clip(self._bound, _ASIDE * decays, decays)
        undamped = 1j * rates(min(self._unexplored, _NOTICED / longest))
        return np.concatenate([damped, undamped, self._found])

    def _explore_for(self, length: float) -> None:
        while self._unexplored * length > _NOTICED:
            self._explore(self._unexplored / _REACH)
            self._unexplored /= _REACH**2

    def _explore(self, sigma: float) -> None:
        poles, doubts, *_ = nearest_poles(self.problem, self.pool, -sigma, steps=_STEPS)
        self.pool.release([-sigma])
        light = (poles.imag > -poles.real) & (abs(poles) < 2 * _REACH * sigma)
        least_damped = np.minimum(poles.real + doubts, 0) + 1j * poles.imag
        self._found = np.append(self._found, least_damped[light])


def _frequency_bound(problem: Problem) -> float:
    """Bendixson's: with a positive diagonal E, no pole is further from the real axis than the norm
    of the skew part of A. For a flow that is far below the fastest pole."""
    if problem.structure:
        return np.inf
    A, E = sp.csr_array(problem.A), sp.csr_array(problem.first_order[1])
    if not ((mass := E.diagonal()) > 0).all() or E.count_nonzero() > problem.n:
        return np.inf
    return float((abs(A - A.T) @ mass**-0.5 * mass**-0.5).max()) / 2
