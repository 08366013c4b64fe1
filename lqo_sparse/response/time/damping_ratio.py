"""Simulating a structure with a damping ratio, by superposition of Ritz modes.

The damping matrix that gives every mode the same ratio is dense, so the Krylov integrator has no
full matrices to solve with. Instead, the greedy rational Krylov loop projects the structure, the
ratio is given to the modes of that projection, and the small model is stepped exactly.
"""

from contextlib import suppress
from functools import cache, partial

import numpy as np

from ...accuracy.rounding import surrogate_warning
from ...accuracy.small_outputs import output_sizes
from ...dense.state_space import without_mass
from ...errors import ConvergenceError, warn_if
from ...krylov.greedy import RationalKrylov
from ...krylov.limits import TooManyStates
from ...krylov.surrogate import KrylovSurrogate
from ...model.arrays import Array
from ...model.band import Band
from ...model.precision import CERTIFIED
from ...model.system import Derived
from ...norms.frequency_limited import FrequencyLimitedNorm
from ...norms.frequency_model import FrequencyModel
from ...prepare.call import Call
from ...prepare.problem import Problem
from ...projection.linearisation import Linearisation
from ...projection.polynomial_states import PolynomialStates
from ...text import share_at_most
from .exact import exact_response
from .inputs import Signal

# The basis is built for frequencies up to this many times the sampling rate, since a jump excites
# all modes. A higher value takes more columns.
_BANDWIDTH = 1e3
_WORTH_SIMULATING = 1e-2  # A projection with a larger error is not simulated, which saves time.
_SAFETY = 3.0  # The error is taken as this many times the last change. More takes more columns.
_USELESS = 0.5  # A larger error raises an exception, and not a warning.
# From this many columns on, this accuracy is enough. Each further digit would need far more modes.
_MANY_COLUMNS, _ENOUGH = 200, 1e-6


def with_input_spectrum(problem: Problem, signal: Signal, x: Array) -> Problem:
    """Return the problem for which the basis is built.

    Its inputs have the spectrum of a step. One more input is an impulse that causes the state x.
    """
    free, structure = problem.free, problem.structure
    assert structure is not None
    q, v = np.split(x, 2)
    B = np.column_stack([free.B, np.append(q, structure.mass @ v)])
    omega = np.array([1 / signal.duration, _BANDWIDTH * np.pi / signal.typical_step])
    sizes = np.where(signal.amplitudes, signal.amplitudes, signal.amplitudes.max() or 1)
    levels = np.column_stack([(sizes / omega[:, None]) ** 2, np.ones(2)])
    band = Band.psd(omega, levels, unit="rad/s")
    return Problem(Derived(structure, B, free._C, free.M), x0=x, like=problem, band=band)


def simulate_in_ritz_modes(call: Call, signal: Signal, tol: float) -> Array:
    """Grow the basis for a problem `with_input_spectrum` until the outputs stop changing."""
    assert call.problem.band is not None
    call.problem.require_split()
    greedy = RationalKrylov(
        call, FrequencyLimitedNorm(call.problem.band, includes_feedthrough=True)
    )

    @cache
    def simulated(model: FrequencyModel) -> Array:
        operator, linearisation, count = model.projection.operator, model.linearisation, 0
        if operator.polynomial:
            count = len(operator.polynomial.part.fractions[1])
            in_time = PolynomialStates.in_time(operator.polynomial.part, count)
            linearisation = Linearisation.of(model.projection, model.centre)
            linearisation = linearisation.beside(in_time, operator.weights)
        A, E, B, parts, *_ = linearisation
        A, B = without_mass(A, E, B)
        states = np.array([*exact_response(A, B[:, :-1], B[:, -1], signal)])
        given = signal.derivatives(count).reshape(len(states), count, signal.m)
        # The impulse that stands for x0 has no derivatives.
        inputs = np.pad(given, ((0, 0), (0, 0), (0, 1))).reshape(len(states), -1)
        X, (C, M) = np.hstack([states, inputs]).T, model.projection.outputs(parts)
        return call.problem.per_output(C @ X, (X * (M @ X)).sum(axis=1)).T

    def change(surrogate: KrylovSurrogate, other: FrequencyModel) -> float:
        y = simulated(surrogate.gramian.model)
        return float((abs(simulated(other) - y) / (output_sizes(y) + 1e-300)).max())

    def output_error(surrogate: KrylovSurrogate) -> float:
        if surrogate.is_final:
            return surrogate.error_estimate
        return _SAFETY * change(surrogate, surrogate.previous) if surrogate.previous else 1.0

    def tolerance(surrogate: KrylovSurrogate) -> float:
        if surrogate.error_estimate > _WORTH_SIMULATING:
            return _WORTH_SIMULATING
        wanted = tol if surrogate.projection.columns < _MANY_COLUMNS else max(tol, _ENOUGH)
        return surrogate.error_estimate * wanted / max(output_error(surrogate), wanted)

    with suppress(TooManyStates):
        greedy.until(tolerance)
    surrogate, allowed = greedy.current, max(tol, CERTIFIED)
    assert surrogate is not None
    if (error := output_error(surrogate)) > _USELESS:
        raise ConvergenceError(
            "The input excites more modes than the simulation of a damping ratio can hold. Use "
            "rayleigh=(a, b), or a smoother input."
        )
    if error > allowed:
        warn_if(
            f"The simulation may be off by {share_at_most(error)}: with a damping ratio it "
            f"holds {surrogate.projection.columns} modes, and more are excited. A smoother input "
            "needs fewer, and rayleigh=(a, b) none."
        )
    warn_if(greedy.warning if greedy.failed_check else None)
    warn_if(surrogate_warning(surrogate.gramian, "the response", partial(change, surrogate), tol))
    return simulated(surrogate.gramian.model)
