"""The step responses that a report draws, at times that are evenly spaced in log t.

A small model is stepped in its eigenvectors, where the cost does not grow with the number of
periods. With A V = V Λ and a constant input u,

    x(t) = V Λ⁻¹ (exp(Λ t) − I) V⁻¹ B u.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..dense.state_space import without_mass
from ..errors import InputError
from ..model.arrays import EPS, Array, norm
from ..model.band import Band
from ..model.system import LQOSystem
from ..reduction.surrogate import surrogate
from ..response.time.simulation import simulate

DRAWN = 20  #: The most outputs in a step plot. More would hide each other.
_MARGIN = 3.0  # A plot goes past the step times by this factor.
# The full model's projection is accurate past the plotted times by this factor. A larger one takes
# in more of a structure's modes, and takes longer.
_WIDER = 10.0
_SETTLED = 10.0  # A plot ends after this many of the slowest time constant.
_BEGUN = 0.01  # It starts before any output has moved by this fraction of its range.
_UNDAMPED = 1e-6  # A mode with a lower damping ratio is not waited for.
_ACCURACY = 1e-6  # Rounding may cost a curve this much, and so may an integrator's step.
# The number of times. Oscillations need the second, so that their envelope is found.
_FEW, _MANY = 400, 6000


class StepResponses(NamedTuple):
    """The first outputs of both models, with a row for each time."""

    t: Array
    full: Array
    reduced: Array
    poles: Array  #: Those of both models.
    caution: str = ""  #: Why the full model's curves may be off, if they may.


class _Step(NamedTuple):
    poles: Array
    outputs: Callable[[Array], Array]  #: It takes the times.


def until_settled(full: LQOSystem, rom: LQOSystem, u: Array) -> StepResponses:
    """Step two small stable models, from when their outputs start to move until both settle."""
    steps = _step(full, u), _step(rom, u)
    poles = np.concatenate([step.poles for step in steps])
    end = _SETTLED / abs(poles.real).min()
    t = np.geomspace(_BEGUN / abs(poles).max(), end, _FEW)
    at_first = (rom.D @ u + rom.offset)[:DRAWN]
    moved = abs(np.hstack([step.outputs(t) - at_first for step in steps]))
    begun = (moved > _BEGUN * moved.max(axis=0)).any(axis=1).argmax()
    return _sampled(steps, t[max(begun - 1, 0)], end)


def around_step_times(
    system: LQOSystem,
    rom: LQOSystem,
    u: Array,
    times: tuple[float, float],
    settles: bool,
    tol: float,
    options: dict[str, Any],
) -> StepResponses:
    """Step a large model and a reduced one over these times, and on to rest if it `settles`.

    The surrogate of the reduction is accurate only between the times, so a wider one is built.
    """
    start, end = times[0] / _MARGIN, times[1] * _MARGIN
    projection = _projection(system, start, end, settles, tol, options)
    full, reduced = _step(projection, u), _step(rom, u)
    if settles:
        poles = np.append(full.poles, reduced.poles)
        rates = -poles.real[-poles.real > _UNDAMPED * abs(poles)]
        end = max(end, _SETTLED / rates.min(initial=np.inf))
    if full.poles.real.max() * end > 1:  # A projection on a band need not be stable.
        keywords = {k: options[k] for k in ("solver", "workers", "memory", "progress")}
        full = _Step(np.zeros(0), lambda t: _simulated(system, t, u, **keywords))
    caution = _ringing(full.poles, start) if projection.n < system.n else ""
    return _sampled((full, reduced), start, end)._replace(caution=caution)


def _ringing(poles: Array, start: float) -> str:
    """Return a caution if modes above the projection's band still ring in the plot.

    A band that held them all could need thousands of states.
    """
    top = _WIDER / start
    if not ((poles.imag > top) & (-poles.real * start < _SETTLED)).any():
        return ""
    return f"Modes above {top:.3g} rad/s still ring, and the full model's step approximates them."


def _projection(
    system: LQOSystem, start: float, end: float, settles: bool, tol: float, options: dict[str, Any]
) -> LQOSystem:
    """Return a surrogate for steps between two times, and at rest too if the model `settles`."""
    omega = np.array([1 / (_WIDER * end), _WIDER / start])
    band = Band.psd(omega, 1 / omega, unit="rad/s")
    if settles:
        band = Band.psd([0, *omega], 1 / omega[[0, 0, 1]], unit="rad/s")
    found = surrogate(system, tol=tol, band=band, **options)
    if not found._problem.is_proper:
        raise InputError("The full model differentiates its input, so a step gives an impulse.")
    return found.system


def _sampled(steps: tuple[_Step, _Step], start: float, end: float) -> StepResponses:
    full, reduced = steps
    poles = np.append(full.poles, reduced.poles)
    t = np.geomspace(start, end, _MANY if (poles.imag > abs(poles.real)).any() else _FEW)
    return StepResponses(t, full.outputs(t), reduced.outputs(t), poles)


def _step(model: LQOSystem, u: Array) -> _Step:
    """Diagonalise a small model. If its eigenvectors are too close to dependent, simulate it."""
    A, B = without_mass(model.A, model.E, model.B)
    poles, V = np.linalg.eig(A)

    def in_eigenvectors(t: Array) -> Array:
        rates = np.where(poles, poles, -EPS / t[-1])[:, None]
        X = (V @ (np.expm1(rates * t) / rates * loads[:, None])).real
        y = model.C[:DRAWN] @ X + (model.D @ u + model.offset)[:DRAWN, None]
        for k, M in enumerate(model.M[:DRAWN]):
            y[k] += 0 if M is None else (X * (M @ X)).sum(axis=0)
        return y.T

    with suppress(np.linalg.LinAlgError):
        loads = np.linalg.solve(V, B @ u)
        if EPS * norm(loads) <= _ACCURACY * norm(B @ u):
            return _Step(poles, lambda t: np.vstack([*map(in_eigenvectors, _batches(t))]))
    return _Step(poles, lambda t: _simulated(model, t, u))


def _batches(t: Array) -> list[Array]:
    return np.array_split(t, -(-len(t) // _FEW))


def _simulated(system: LQOSystem, t: Array, u: Array, **keywords: Any) -> Array:
    inputs = np.tile(u, (len(t) + 1, 1))
    return simulate(system, np.append(0, t), inputs, tol=_ACCURACY, **keywords)[1:, :DRAWN]
