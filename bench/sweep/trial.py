"""One model of the sweep: each call on it, against the dense solution."""

import re
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import lqo_sparse as lqo

from . import dense, models

CALLS = "reduce", "tsia", "h2_norm", "h2_error", "frequency_response", "simulate"
VERDICTS = "right", "warned", "refused", "silently wrong"
ERROR_SHARE, DIGITS = 0.02, 1e-5  #: by which `error`, and a norm or a response, may be off
_SIMULATED = 400  # states of a structure, above which a simulation can take a minute


class Outcome(NamedTuple):
    verdict: str
    off: float  #: over what is allowed
    seconds: float
    said: str


def trial(seed: int, largest: int) -> tuple[dict[str, Any], dict[str, Outcome]]:
    """The traits of one model, and how each call fared on it."""
    model = models.draw(seed, largest)
    system, order = model.system, model.traits["order"]
    reduce, tsia, h2_norm, h2_error, frequency_response, simulate = (
        partial(getattr(lqo, name), system, workers=1) for name in CALLS
    )
    if model.rigid:
        refused = {"reduce": partial(reduce, order), "tsia": partial(tsia, order)}
        refused["h2_norm"] = h2_norm
        return model.traits, {name: _refusal(call, model.rigid) for name, call in refused.items()}
    right, roms = dense.solution(model), {}
    slowest, norm = abs(right.poles).min(), right.inner(right) ** 0.5
    omega, t = slowest * np.array([0.1, 1, 7]), np.linspace(0, 10 / slowest, 11)

    def error(result: lqo.Reduction) -> float:
        roms[result.rom] = true = right.error(result.rom)
        return error_gap(result.error, true)

    def error_gap(ours: float, true: float) -> float:
        return abs(ours - true) / max(ERROR_SHARE * true, dense.LEAST_ERROR)

    def gap(ours: Any, theirs: Any) -> float:
        return np.max(abs(ours - theirs)) / np.max(abs(theirs)) / DIGITS

    outcomes = {
        "reduce": _outcome(partial(reduce, order), error),
        "tsia": _outcome(partial(tsia, order, stop="error"), error),
        "h2_norm": _outcome(h2_norm, lambda ours: gap(ours, norm)),
        "frequency_response": _outcome(  # the linear output, or else the mean of the quadratic one
            partial(frequency_response, omega, None if model.C.any() else -omega),
            lambda ours: gap(ours.ravel(), right.at(omega)),
        ),
    }
    for rom, true in list(roms.items())[:1]:
        outcomes["h2_error"] = _outcome(partial(h2_error, rom), partial(error_gap, true=true))
    if model.rayleigh is None or system.n <= _SIMULATED:
        step = partial(simulate, t, np.ones(len(t)))
        outcomes["simulate"] = _outcome(step, lambda y: gap(y[:, 0], right.step_response(t)))
    return model.traits, outcomes


def _outcome(call: Callable[[], Any], off: Callable[[Any], float]) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        try:
            value = call()
        except lqo.LQOError as error:
            return Outcome("refused", np.nan, time.perf_counter() - start, str(error))
        seconds = time.perf_counter() - start
    said, miss = " ".join(str(warning.message) for warning in caught), float(off(value))
    verdict = "warned" if said else "right" if miss <= 1 else "silently wrong"
    return Outcome(verdict, miss, seconds, said)


def _refusal(call: Callable[[], Any], rigid: int) -> Outcome:
    """A free model is right if it is refused, with the number of its rigid-body modes."""
    outcome = _outcome(call, lambda value: np.inf)
    counted = outcome.verdict == "refused" and re.search(rf"\b{rigid} rigid-body", outcome.said)
    return outcome._replace(verdict="right", off=0.0) if counted else outcome
