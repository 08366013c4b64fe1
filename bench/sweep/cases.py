"""One case of the sweep: a seeded model, its dense solution, and what is asked of the package."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

import lqo_sparse as lqo

from .choices import USUAL_STATES, log_uniform, pick
from .kinds import KINDS
from .model import Model, Traits
from .reference.solution import NearlyDefective, Solution, solve
from .spectra import BANDS, Spectrum, draw_spectrum
from .units import UNITS, in_mixed_units

LARGEST = 3000  #: states, beyond which the dense solution takes most of the time
_DENSE_STATES = 400  # up to which the package needs no projection
_SMALL, _LARGE = 0.2, 0.03  # the shares of models below that size, and above the usual one
_BY_ERROR, _LONG_SWEEP = 0.2, 0.3  # the shares with `max_error`, and with over 16 frequencies
# The shares of the models that get each of the optional calls, among those to which it applies.
_SHARES = {"h2_error": 0.5, "random_response": 0.6, "tsia": 0.25, "simulate": 0.4}


class Case(NamedTuple):
    traits: Traits
    system: lqo.LQOSystem  #: what the package is given
    given: Model  #: its matrices
    plain: Model  #: the same model, as the reference reads it
    solution: Solution
    spectrum: Spectrum  #: whose `band` is the argument of the calls
    goal: dict[str, Any]  #: the order, and perhaps `max_error`, for `reduce`
    omega: np.ndarray  #: the frequencies for `frequency_response`
    optional_calls: set[str]  #: those besides `h2_norm`, `reduce` and `frequency_response`


def kind_of(seed: int) -> str:
    return list(KINDS)[seed % len(KINDS)]


def draw(seed: int, largest: int = LARGEST) -> Case:
    """The case of this seed, with up to about that many states."""
    rng = np.random.default_rng(seed)
    while True:
        with suppress(NearlyDefective):  # This is rare, and a fault of the reference.
            return _drawn(seed, largest, rng)


def _drawn(seed: int, largest: int, rng: np.random.Generator) -> Case:
    traits = {"kind": kind_of(seed), "band": pick(rng, BANDS), "units": pick(rng, UNITS)}
    pair = KINDS[traits["kind"]](min(_states(rng), largest), traits, rng)
    given, plain = in_mixed_units(pair, traits, rng), pair.plain
    system, solution = given.system(), solve(plain)
    spectrum = draw_spectrum(traits["band"], plain, solution.frequencies, rng)

    oscillates = plain.degree == 2 or traits.get("parts") == "RLC"
    goal = _goal(min(12 if oscillates else 6, len(solution.frequencies) // 2), rng)
    omega = _frequencies(spectrum, solution.frequencies[0], rng)
    calls = {name for name, share in _SHARES.items() if rng.random() < share}
    if spectrum.band or plain.damping.keys() - {"rayleigh"}:
        calls.discard("tsia")
    # An oscillating model that needs a projection can take a minute to simulate.
    if plain.rigid or "loss_factor" in plain.damping or (oscillates and system.n > _DENSE_STATES):
        calls.discard("simulate")
    traits |= {"states": system.n, **goal, "frequencies": len(omega)}
    return Case(traits, system, given, plain, solution, spectrum, goal, omega, calls)


def _goal(most: int, rng: np.random.Generator) -> dict[str, Any]:
    if rng.random() < _BY_ERROR:
        return {"order": 2 * most, "max_error": float(f"{log_uniform(rng, 1e-3, 0.1):.1g}")}
    return {"order": int(rng.integers(2, most + 1))}


def _frequencies(spectrum: Spectrum, slowest: float, rng: np.random.Generator) -> np.ndarray:
    low, high = spectrum.corners[[0, -1]] if spectrum.band else (0, 30 * slowest)
    count = rng.integers(17, 25) if rng.random() < _LONG_SWEEP else 3
    return np.sort(log_uniform(rng, low or slowest / 10, high, count))


def _states(rng: np.random.Generator) -> int:
    """The kinds lower this where their reference is expensive."""
    sizes = [(60, _DENSE_STATES), (1.1 * _DENSE_STATES, USUAL_STATES), (USUAL_STATES, LARGEST)]
    return round(log_uniform(rng, *rng.choice(sizes, p=[_SMALL, 1 - _SMALL - _LARGE, _LARGE])))
