"""The weighted norm in which the Krylov integrator measures the error of the state.

An output may depend on states that are tiny in the model's units. Adjoint weights
(`accuracy/adjoint_weights.py`) make such states count. They need the sizes of the states, which are
first predicted by two moments at σ = 1 / duration, and then corrected as the simulation shows them.
"""

from contextlib import suppress

import numpy as np

from ...accuracy.adjoint_weights import ROUGH_SOLVE, adjoint_weights, output_gradient
from ...errors import SolverError
from ...model.arrays import Array, norm, times
from ...prepare.call import Call

# Adjoint weights are used if the plain norm understates the outputs' errors by more than this
# factor. A lower value would cost more models further columns.
_UNDERSTATED = 1e3
# The weights are renewed if a state is this many times as large as predicted, since it would hide
# the errors of the others. A lower value repeats more windows.
_UNEXPECTED = 30.0


class ErrorNorm:
    """The norm ‖weights · x‖, for a simulation from x0 with inputs of these amplitudes."""

    def __init__(self, call: Call, x0: Array, amplitudes: Array, sigma: float) -> None:
        problem, pool = call.problem, call.pool
        self._plain, self._parts = problem.scales.weights, 2 if problem.structure else 1
        self._sizes, self._adjoint = abs(x0) * self._plain, np.zeros(problem.n)
        self.rate = sigma  #: the rate at which the conditioning of the slow modes is measured
        self.revision = 0  #: It counts the changes of the weights.

        def moments(source: Array, transpose: bool) -> Array:
            first = pool.solve(-sigma, source[:, None], transpose, ROUGH_SOLVE)
            E = problem.E.T if transpose and problem.E is not None else problem.E
            load = first if E is None else times(E, first)
            second = sigma * pool.solve(-sigma, load, transpose, ROUGH_SOLVE)
            return np.hstack([first, second])

        mixture = np.random.default_rng(0).uniform(0.5, 1, len(amplitudes))
        with suppress(SolverError):  # An unstable model may have a pole at σ.
            X = moments(sigma * problem.mass(x0) + problem.B @ (amplitudes * mixture), False)
            Z = moments(output_gradient(problem, X[:, 0], each=True), True)
            sizes = abs(X) * self._plain[:, None]
            self._sizes = np.maximum(self._sizes, sizes.max(axis=1))
            self._adjoint = abs(Z).max(axis=1) * problem.scales.mass / self._plain
            # The second moment is smaller by σ / λ, or for a structure by (σ / ω)². So the rate is
            # the slowest decay λ, or for a structure the geometric mean of σ and the lowest ω.
            moment_ratio = sizes[:, 0].max() / (sizes[:, 1].max() or np.inf)
            self.rate = sigma * max(moment_ratio, 1) ** (1 / self._parts**2)
        pool.release([-sigma])
        self._set_weights()

    def adapt_to(self, x: Array) -> bool:
        """Renew the weights if this state is far larger than predicted, and tell whether it is."""
        expected = norm(self._sizes / self._plain * self.weights)
        if not self._has_adjoint_weights or norm(x * self.weights) <= _UNEXPECTED * expected:
            return False
        self._sizes = np.maximum(self._sizes, abs(x) * self._plain)
        self._set_weights()
        self.revision += 1
        return True

    def _set_weights(self) -> None:
        # A displacement and its velocity share a factor, or fast modes would slow every step.
        x, z = (part.reshape(self._parts, -1).max(axis=0) for part in (self._sizes, self._adjoint))
        factors = adjoint_weights(x, z, _UNDERSTATED)
        self._has_adjoint_weights = factors is not None
        self.weights: Array = self._plain * (
            1 if factors is None else np.tile(factors, self._parts)
        )
