"""Lightly damped poles that are too fast for a long step to notice."""

import numpy as np

from ..equations.spectrum import nearest_poles
from ..model.arrays import Array
from ..solvers.call import Call

_NOTICED = 30.0  # radians per step, up to which a step's own Krylov space finds an oscillation
_REACH = 8.0  # a shift shows the oscillations within this factor of it
_STEPS = 30


class Oscillations:
    """Shift and invert maps all fast poles next to zero, whether they decay or oscillate.

    So they are looked for at their own time scale: from the fastest down, as far as is needed.
    """

    def __init__(self, call: Call) -> None:
        self.problem, self.pool = call.problem, call.pool
        real_poles = call.definite_mass and call.pool.pencil.symmetric
        self.highest = 0.0 if real_poles else self.problem.scales.fastest
        self._unexplored, self._found = self.highest, np.zeros(0, complex)

    def poles(self, length: float) -> Array:
        """Where poles may lie that outlast a step of this length."""
        while self._unexplored * length > _NOTICED:
            self._explore(self._unexplored / _REACH)
            self._unexplored /= _REACH**2
        slow = np.array([-0.1, 0.3j, 1j]) * _NOTICED / length
        fast = self._found[self._found.imag * length > _NOTICED]
        return np.append(slow[slow.imag <= self.highest], fast[fast.real * length > -_NOTICED])

    def _explore(self, sigma: float) -> None:
        poles, doubts, *_ = nearest_poles(self.problem, self.pool, -sigma, steps=_STEPS)
        self.pool.release([-sigma])
        light = (poles.imag > -poles.real) & (abs(poles) < 2 * _REACH * sigma)
        least_damped = np.minimum(poles.real + doubts, 0) + 1j * poles.imag
        self._found = np.append(self._found, least_damped[light])
