"""The norm in which a simulation's error is measured, which follows what the outputs see."""

from contextlib import suppress

import numpy as np

from ..equations.emphasis import emphasis, output_gradient
from ..errors import SolverError
from ..model.arrays import Array, norm, times
from ..solvers.call import Call

_ROUGH = 1e-3  # the residual at which an iterative solve gives the sizes of the states
_SURPRISE = 30.0  # a state this much larger than expected has made the norm blind to the rest


class Weights:
    """The states' sizes are foreseen by solves at the shift 1 / duration, and then as they come."""

    def __init__(self, call: Call, x0: Array, amplitudes: Array, duration: float) -> None:
        problem, pool, sigma = call.problem, call.pool, 1 / duration
        self._plain = problem.scales.weights
        self._sizes, self._adjoint = abs(x0) * self._plain, np.zeros(problem.n)

        def moments(source: Array, transpose: bool) -> tuple[Array, Array]:
            first = pool.solve(-sigma, source[:, None], transpose, _ROUGH)
            E = problem.E.T if transpose and problem.E is not None else problem.E
            load = first if E is None else times(E, first)
            second = sigma * pool.solve(-sigma, load, transpose, _ROUGH)
            return first[:, 0], np.maximum(abs(first), abs(second))[:, 0]

        mixture = np.random.default_rng(0).uniform(0.5, 1, len(amplitudes))
        with suppress(SolverError):  # an unstable model may have a pole just there
            x, sizes = moments(sigma * problem.mass(x0) + problem.B @ (amplitudes * mixture), False)
            self._sizes = np.maximum(self._sizes, sizes * self._plain)
            sizes = moments(output_gradient(problem, x, each=True), True)[1]
            self._adjoint = sizes * problem.scales.mass / self._plain
        pool.release([-sigma])
        self._weigh()

    def held_for(self, x: Array) -> bool:
        """Whether they were fit for a step that led to this state. If not, they change."""
        expected = norm(self._sizes / self._plain * self.values)
        if not self._emphatic or norm(x * self.values) <= _SURPRISE * expected:
            return True
        self._sizes = np.maximum(self._sizes, abs(x) * self._plain)
        self._weigh()
        return False

    def _weigh(self) -> None:
        factors = emphasis(self._sizes, self._adjoint)
        self._emphatic = factors is not None
        self.values: Array = self._plain if factors is None else self._plain * factors
