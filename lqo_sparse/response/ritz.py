"""Simulation with a damping ratio, which only a structure's modes know: those of a projection."""

from contextlib import suppress
from functools import cache

import numpy as np

from ..errors import ConvergenceError, warn_if
from ..model.arrays import Array
from ..model.band import Band
from ..model.problem import Problem, without_mass
from ..model.rounding import LAST_DIGITS, VOUCHED
from ..model.system import Derived
from ..solvers.call import Call
from ..surrogate.band.aims import Norm
from ..surrogate.band.growth import BandGrowth
from ..surrogate.band.small import Small
from ..surrogate.band.stage import Stage
from ..surrogate.limits import TooManyStates
from ..surrogate.passive import Passive
from ..surrogate.projection import Projection
from ..surrogate.realisation import outputs
from ..surrogate.rounding import caveat_on
from .inputs import Signal
from .rounding import output_sizes
from .steppers import stepped_exactly

_BEYOND = 1e3  # times the sampling rate, up to which modes are asked for: a jump excites them all
_FIRST_TAIL = 1e-2  # above which a projection is not worth simulating
_CAUTION = 3.0  # times the last round's change, that may still be to come
_USELESS = 0.5  # an error for which a warning is not enough
_CHEAP, _ENOUGH = 200, 1e-6  # past so many columns, outputs that are this accurate will do


def driven(problem: Problem, signal: Signal, x: Array) -> Problem:
    """With x as the response to one more input, and the spectra of jumps and of an impulse."""
    free, t, structure = problem.free, signal.t, problem.structure
    assert structure is not None
    q, v = np.split(x, 2)
    B = np.column_stack([free.B, np.append(q, structure.mass @ v)])
    steps = np.diff(t) if len(t) > 1 else np.ones(1)
    omega = np.array([1 / steps.sum(), _BEYOND * np.pi / np.median(steps)])
    sizes = np.where(signal.amplitudes, signal.amplitudes, signal.amplitudes.max() or 1)
    levels = np.column_stack([(sizes / omega[:, None]) ** 2, np.ones(2)])
    band = Band.psd(omega, levels, unit="rad/s")
    return Problem(Derived(structure, B, free.C, free.M), x0=x, fixed=False, band=band)


def in_ritz_modes(call: Call, signal: Signal, tol: float) -> Array:
    """The outputs of a `driven` problem. The basis grows until they no longer change."""
    assert call.problem.band is not None
    call.problem.require_split()
    growth = BandGrowth(call, aim=Norm(call.problem.band, leaves_d=False))

    @cache
    def simulated(small: Small) -> Array:
        form, projection, count = small.basis.form, small.projection, 0
        if form.passive:
            count = len(form.passive.instant.fractions[1])
            passive = Passive.in_time(form.passive.instant, count)
            projection = Projection.of(small.basis, small.centre).with_passive(
                passive, form.weights
            )
        A, E, B, parts, *_ = projection
        A, B = without_mass(A, E, B)
        states = stepped_exactly(A, B[:, :-1], B[:, -1], signal)
        given = signal.derivatives(count).reshape(len(states), count, signal.m)
        inputs = np.pad(given, ((0, 0), (0, 0), (0, 1))).reshape(len(states), -1)  # x0 has none
        X, (C, M) = np.hstack([states, inputs]).T, outputs(small.basis, parts)
        return call.problem.per_output(C @ X, (X * (M @ X)).sum(axis=1)).T

    def change(stage: Stage, other: Small) -> float:
        y = simulated(stage.small)
        return float((abs(simulated(other) - y) / (output_sizes(y) + 1e-300)).max())

    def left(stage: Stage) -> float:
        if not stage.remaining:
            return stage.tail
        return _CAUTION * change(stage, stage.previous) if stage.previous else 1.0

    def needed(stage: Stage) -> float:
        if stage.tail > _FIRST_TAIL:
            return _FIRST_TAIL
        wanted = tol if stage.basis.columns < _CHEAP else max(tol, _ENOUGH)
        return stage.tail * wanted / max(left(stage), wanted)

    with suppress(TooManyStates):
        growth.until(needed)
    stage, allowed = growth.current, max(tol, VOUCHED)
    assert stage is not None
    if (error := left(stage)) > _USELESS:
        raise ConvergenceError(
            "The input excites more modes than the simulation of a damping ratio can hold. Use "
            "rayleigh=(a, b), or a smoother input."
        )
    if error > allowed:
        warn_if(
            f"The simulation may be off by {error:.0e} of its outputs: with a damping ratio it "
            f"holds {stage.basis.columns} modes, and more are excited. A smoother input needs "
            "fewer, and rayleigh=(a, b) none."
        )
    warn_if(caveat_on(stage, "the response", lambda S: change(stage, S), allowed, LAST_DIGITS))
    return simulated(stage.small)
