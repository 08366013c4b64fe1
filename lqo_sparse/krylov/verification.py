"""A last check of a surrogate against the large model, which does not trust the basis.

The greedy loop measures residuals in the basis's own norm, so it can overlook the same states as
the basis. Here the residual Z of the samples is formed at full length, and a factor that already
exists turns it into a correction of the state:

    δ = P(σ)⁻¹ Z.

C δ is then the difference between the large model's outputs and the surrogate's, exactly so at σ
and roughly near it. It depends on no norm of the states and on no units. This is the dual-weighted
residual (Becker and Rannacher, Acta Numerica 10, 2001), with the solve on the primal side so that
it serves all outputs. Random combinations of the samples give its norm (Hutchinson, Comm. Statist.
Simulation Comput. 18, 1989).
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from ..accuracy.small_outputs import output_floors
from ..model.arrays import Array, dense, norm, times
from ..model.precision import CERTIFIED
from ..prepare.call import Call
from ..prepare.problem import Problem
from ..projection.operator import Operator
from ..solvers.pencil import evaluate
from .surrogate import KrylovSurrogate

Solve: TypeAlias = Callable[[Array], Array]

_PROBES = 2  # The random combinations of the samples. Each costs a solve at each shift.
_POINTS = 3  # The most shifts at which the check is made. More reach more of the frequencies.
_ROUGH = 1e-3  # The relative residual for iterative solves. The check needs only the size of δ.
# A factor is not used if it magnifies a mode by more than this. A higher value risks false alarms.
_RESONANCE = 1e3
_INVERSE_STEPS = 3  # They show that magnification. With fewer, unlike units could pass for it.


def claimed_error(surrogate: KrylovSurrogate) -> float:
    """Return the error estimate of the samples that the check looks at."""
    if not surrogate.norm.counts_each_sample:
        return surrogate.error_estimate
    return float(surrogate.errors[_converged(surrogate)].max(initial=0))


def _converged(surrogate: KrylovSurrogate) -> Array:
    """Mark the samples of a sweep that claim to be accurate, though the others may not be yet."""
    return surrogate.errors <= max(CERTIFIED, surrogate.errors.min())


def discrepancy(call: Call, surrogate: KrylovSurrogate, observed: Problem, allowed: float) -> float:
    """Return the relative difference between the large model's outputs and the surrogate's.

    The outputs are those of `observed`. The result tends to be below the true error. It is zero if
    it is within what is `allowed`, or if no factor is at hand.
    """
    solves = _solves(call, surrogate) if surrogate.gramian.is_galerkin else {}
    if (found := _estimated(call, surrogate, observed, solves)) <= allowed:
        return 0.0
    sound = {
        shift: f for shift, f in solves.items() if not _resonates(surrogate.operator, shift, f)
    }
    if len(sound) < len(solves):
        found = _estimated(call, surrogate, observed, sound)
    return 0.0 if found <= allowed else float(np.nan_to_num(found, nan=1.0))


def _estimated(
    call: Call, surrogate: KrylovSurrogate, observed: Problem, solves: dict[complex, Solve]
) -> float:
    """Correct each sample by the solve at the nearest shift, and measure that in the outputs."""
    gramian, operator, residual = surrogate.gramian, surrogate.operator, surrogate.residual
    if not solves:
        return 0.0
    degree, rng = operator.degree, np.random.default_rng(0)
    rates = np.maximum(abs(gramian.sample_points), surrogate.rate)
    weights = np.ones(len(rates))
    if surrogate.norm.counts_each_sample:
        lengths = gramian.lengths(residual.coefficients[0])
        weights = _converged(surrogate) / np.where(lengths, lengths, np.inf)
    rates, weights = (np.repeat(x, gramian.columns_per_sample) for x in (rates, weights))
    mixtures = weights[:, None] * rng.standard_normal((2, len(rates), _PROBES))

    shifts = np.maximum(np.abs(list(solves)), surrogate.rate)
    nearest = abs(np.log(rates[:, None] / shifts)).argmin(axis=1)
    # A sample above its shift would be corrected by too much, as inertia is left out.
    damped = mixtures[0] * np.minimum(shifts[nearest] / rates, 1)[:, None] ** degree
    by_part = np.hstack([damped * rates[:, None] ** a for a in range(degree)])
    used = np.unique(nearest)
    by_shift = np.hstack([by_part * (nearest == i)[:, None] for i in used])
    forces = residual.at_full_length(surrogate.projection, by_shift, operator.square[0].multiply)
    solvers = list(solves.values())
    found = np.sum(
        [solvers[i](Z) for i, Z in zip(used, np.hsplit(forces, len(used)), strict=True)], 0
    )
    parts = np.hsplit(call.projector.purified(found.real + found.imag), degree)
    errors = np.zeros((observed.n, _PROBES))
    for place, part in zip(operator.places.states, parts, strict=True):
        errors[place] = part
    states = surrogate.projection.lift([c @ mixtures[1] for c in residual.coefficients[:degree]])
    return _relative_change(surrogate, observed, states, errors)


def _solves(call: Call, surrogate: KrylovSurrogate) -> dict[complex, Solve]:
    """Return the map Z → P(σ)⁻¹ Z for a few σ, spread over those that cost no sparse factor."""
    operator = surrogate.operator
    if not (shifts := sorted((-shift for shift in call.pool.factored_shifts), key=abs)):
        if not (call.is_dense and surrogate.projection.is_complete):
            return {}
        P = np.array([dense(X) for X in operator.P])
        highest = max(abs(surrogate.gramian.sample_points).max(), surrogate.rate)
        return {
            shift: partial(_dense_solve, evaluate(P, shift))
            for shift in np.unique(np.geomspace(surrogate.rate, highest, 2 * _POINTS)[::2])
        }
    spread = np.unique(np.linspace(0, len(shifts) - 1, _POINTS).round().astype(int))
    return {
        shifts[i]: partial(operator.solve, call.pool, shifts[i], tolerance=_ROUGH) for i in spread
    }


def _resonates(operator: Operator, shift: complex, solve: Solve) -> bool:
    """Whether the shift is so near a mode that its factor would magnify any residual.

    Only the last step of inverse iteration is measured, as the first depends on the units.
    """
    weights = operator.weights[:, None]
    x = np.random.default_rng(0).standard_normal(weights.shape) / weights
    for _ in range(_INVERSE_STEPS):
        x = solve(shift**operator.degree * times(operator.P[-1], x / (norm(weights * x) or 1)))
    return norm(weights * x) > _RESONANCE


def _dense_solve(P: Array, Z: Array) -> Array:
    try:
        return np.linalg.solve(P, Z)
    except np.linalg.LinAlgError:  # A model on a band may have an unstable pole at this shift.
        return 0 * Z


def _relative_change(
    surrogate: KrylovSurrogate, observed: Problem, states: Array, errors: Array
) -> float:
    """Return by how much these errors change the outputs, on average over the probes."""
    linear, quadratic = observed.observe(np.hstack([errors, states]))
    of_errors, of_states = slice(_PROBES), slice(_PROBES, None)

    def sizes(own: slice) -> Array:
        products = quadratic[:, of_states, own] ** 2
        return np.sqrt(np.append((linear[:, own] ** 2).mean(axis=1), products.mean(axis=(1, 2))))

    changes = sizes(of_errors)
    changes[len(linear) :] *= 2
    if not surrogate.norm.counts_each_output:
        return norm(changes) / max(surrogate.gramian.size, norm(changes), np.finfo(float).tiny)
    scales = np.maximum(sizes(of_states), output_floors(observed, surrogate.operator, states))
    return float((changes / np.where(scales, scales, np.inf)).max(initial=0))
