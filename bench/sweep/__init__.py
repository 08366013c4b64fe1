"""The sweep for silent errors: many finite-element models, each against a dense solution."""

import re
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import lqo_sparse as lqo

from . import dense, models

ERROR_SHARE, DIGITS = 0.02, 1e-5  #: by which `error`, and a norm or a response, may be off
_SIMULATED = 400  # states of a structure, above which a simulation can take a minute


class Outcome(NamedTuple):
    verdict: str  #: "right", "warned", "refused" or "silently wrong"
    off: float  #: over what is allowed
    seconds: float
    said: str


def trial(seed: int, largest: int = 2000) -> tuple[dict[str, Any], dict[str, Outcome]]:
    """The traits of one model, and how each call fared on it."""
    model = models.draw(seed, largest)
    system, order = model.system, model.traits["order"]
    if model.rigid:
        calls = {
            "reduce": lambda: lqo.reduce(system, order),
            "h2_norm": lambda: lqo.h2_norm(system),
        }
        return model.traits, {name: _refusal(call, model.rigid) for name, call in calls.items()}
    right = dense.solution(model)
    t = np.linspace(0, 10 / abs(right.poles).min(), 11)

    def error(result: lqo.Reduction) -> float:
        return abs(result.error / right.error(result.rom) - 1) / ERROR_SHARE

    def gap(ours: Any, theirs: Any) -> float:
        return np.max(abs(ours - theirs)) / np.max(abs(theirs)) / DIGITS

    def response(omega: np.ndarray) -> np.ndarray:
        """The linear output, or else the mean of the quadratic one."""
        return lqo.frequency_response(system, omega, None if model.C.any() else -omega).ravel()

    omega, norm = abs(right.poles).min() * np.array([0.1, 1, 7]), right.inner(right) ** 0.5
    calls = {
        "reduce": (lambda: lqo.reduce(system, order), error),
        "h2_norm": (lambda: lqo.h2_norm(system), lambda ours: gap(ours, norm)),
        "frequency_response": (lambda: response(omega), lambda ours: gap(ours, right.at(omega))),
    }
    if model.rayleigh is None or system.n <= _SIMULATED:
        step = partial(lqo.simulate, system, t, np.ones(len(t)))
        calls["simulate"] = step, lambda y: gap(y[:, 0], right.step_response(t))
    return model.traits, {name: _outcome(*pair) for name, pair in calls.items()}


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
