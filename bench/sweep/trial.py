"""One model of the sweep: each call on it, against the reference."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import lqo_sparse as lqo

from .cases import LARGEST, Case, draw
from .model import Traits
from .reference import direct
from .reference.norms import Norms
from .verdicts import OVER_TIME, Miss, Outcome, outcome, refusal

ERROR_SHARE, LEAST_ERROR = 0.02, 1e-7  #: `error` may be off by this share of itself, or this much
DIGITS = 1e-5  #: the relative error that a norm or a response may have
_CANCELLED = 1e-6  # of the geometric mean of the inputs' own entries, as docs/accuracy.md says
_TSIA_ORDER = 8  # the most, as each pole costs a factorisation in each step


class Trial(NamedTuple):
    traits: Traits
    outcomes: dict[str, Outcome]  #: by call


def trial(seed: int, largest: int = LARGEST) -> Trial:
    """Make the calls on one model. The first that is over time ends the trial."""
    case, outcomes = draw(seed, largest), {}
    has_no_norm = case.plain.rigid and not case.spectrum.band
    for name, found in _refusals(case) if has_no_norm else _calls(case):
        outcomes[name] = found
        if found.verdict == OVER_TIME:
            break
    return Trial(case.traits, outcomes)


def _call(name: str, case: Case, *arguments: Any, **options: Any) -> partial:
    return partial(getattr(lqo, name), case.system, *arguments, workers=1, **options)


def _refusals(case: Case) -> Iterator[tuple[str, Outcome]]:
    yield "reduce", refusal(_call("reduce", case, **case.goal), case.plain.rigid)
    yield "h2_norm", refusal(_call("h2_norm", case), case.plain.rigid)
    if "tsia" in case.optional_calls:
        yield "tsia", refusal(_call("tsia", case, case.goal["order"]), case.plain.rigid)


def _calls(case: Case) -> Iterator[tuple[str, Outcome]]:
    norms, band = Norms(case.solution, case.spectrum), case.spectrum.band
    yield "h2_norm", outcome(_call("h2_norm", case, band=band), partial(_each_entry, norms.norm))
    yield from _reductions(case, norms)
    yield from _frequency_responses(case)
    if "random_response" in case.optional_calls:
        noise = _call("random_response", case, band or lqo.Band(0, np.inf))
        yield "random_response", outcome(noise, partial(_statistics, norms))
    if "simulate" in case.optional_calls:
        times = np.linspace(0, 10 / case.solution.frequencies[0], 11)
        right = case.solution.step_response(times)
        step = _call("simulate", case, times, np.ones((len(times), case.system.m)))
        yield "simulate", outcome(step, lambda y: _miss(y - right, abs(right).max(axis=0)))


def _reductions(case: Case, norms: Norms) -> Iterator[tuple[str, Outcome]]:
    band, true_errors = case.spectrum.band, {}

    def reported_error(result: lqo.Reduction, max_error: float = np.inf) -> Miss:
        """An unstable model is wrong, and so is a shortfall that the result does not admit."""
        falls_short = result.error is None or result.error > max_error
        if np.linalg.eigvals(result.rom.A).real.max() >= 0 or (falls_short and result.converged):
            return Miss(np.inf, 0)
        true_errors[result.rom] = true = norms.error(result.rom)
        return _error_miss(true, true if result.error is None else result.error)

    reduce, max_error = _call("reduce", case, **case.goal, band=band), case.goal.get("max_error")
    yield "reduce", outcome(reduce, partial(reported_error, max_error=max_error or np.inf))
    if true_errors and "h2_error" in case.optional_calls:
        rom, true = true_errors.popitem()
        h2_error = _call("h2_error", case, rom, band=band)
        yield "h2_error", outcome(h2_error, partial(_error_miss, true))
    if "tsia" in case.optional_calls:
        tsia = _call("tsia", case, min(case.goal["order"], _TSIA_ORDER), stop="error")
        yield "tsia", outcome(tsia, reported_error)


def _frequency_responses(case: Case) -> Iterator[tuple[str, Outcome]]:
    """The linear outputs, and the means of the quadratic ones."""
    plain, solution, omega = case.plain, case.solution, case.omega
    if "damping_ratio" in plain.damping:
        states = solution.states(omega).swapaxes(0, 1)
        linear, quadratic = direct.transfer_functions(solution.C, solution.Q, states)
    else:
        linear, quadratic = direct.transfer_functions(plain.C, plain.Q, direct.states(plain, omega))
    if linear.any():
        call = _call("frequency_response", case, omega)
        yield "frequency_response", outcome(call, partial(_each_entry, linear))
    if quadratic.any():
        call = _call("frequency_response", case, omega, -omega)
        yield "frequency_response, quadratic", outcome(call, partial(_each_product, quadratic))


def _error_miss(true: float, ours: float) -> Miss:
    return Miss(abs(ours - true), max(ERROR_SHARE * true, LEAST_ERROR), max(ours, true))


def _statistics(norms: Norms, ours: Any) -> Miss:
    return _each_entry([norms.mean, norms.variance], [ours.mean, ours.variance])


def _each_entry(right: Any, ours: Any) -> Miss:
    """Measure each entry against its own size, and a zero against the largest."""
    return _miss(ours - np.asarray(right), np.where(right, np.abs(right), np.abs(right).max()))


def _each_product(right: np.ndarray, ours: np.ndarray) -> Miss:
    """As `_each_entry`, but with a floor for the product of two inputs' responses that cancels."""
    roots = np.sqrt(abs(np.diagonal(right, axis1=-2, axis2=-1)))
    sizes = np.maximum(abs(right), _CANCELLED * roots[..., None] * roots[..., None, :])
    return _miss(ours - right, np.where(right, sizes, abs(right).max()))


def _miss(differences: np.ndarray, sizes: np.ndarray) -> Miss:
    return Miss(float(np.max(abs(differences) / sizes)), DIGITS)
