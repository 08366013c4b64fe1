"""The random choices that all kinds share: sizes, inputs, outputs and damping."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .model import Model, Traits

KEYWORD_DAMPINGS = "rayleigh", "damping ratio", "loss factor"
#: The most states if the reference needs a nonsymmetric eigensolver, or if all modes count.
COSTLY_STATES = 600
#: The most states of the other models, apart from a few large plates, frames and heat models.
USUAL_STATES = 900
_COUNTS = {"inputs": (1, 1, 1, 1, 2, 2, 3), "outputs": (1, 1, 2, 3)}  # An input costs more.


def pick(rng: np.random.Generator, options: Sequence) -> Any:
    return options[rng.integers(len(options))]


def log_uniform(rng: np.random.Generator, low: float, high: float, size=None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def capped(states: int, most: int, rng: np.random.Generator) -> int:
    return states if states <= most else int(rng.uniform(0.8, 1) * most)


def ports(loads: dict, outputs: dict, traits: Traits, rng: np.random.Generator) -> dict[str, Any]:
    """Choose B, C and Q from the named loads and outputs. A matrix is a quadratic output."""
    for trait, offered in ("inputs", loads), ("outputs", outputs):
        traits[trait] = rng.permutation(list(offered))[: pick(rng, _COUNTS[trait])].tolist()
    B = np.column_stack([loads[name] for name in traits["inputs"]])
    chosen = [outputs[name] for name in traits["outputs"]]
    C = np.array([np.zeros(len(B)) if sp.issparse(each) else each for each in chosen])
    return {"B": B, "C": C, "Q": [each.tocsr() if sp.issparse(each) else None for each in chosen]}


def choose_damping(
    options: Sequence[str], states: int, traits: Traits, rng: np.random.Generator
) -> int:
    """Set the trait, and return the number of states that is affordable with it."""
    has_band = traits["band"] != "none"
    traits["damping"] = pick(rng, [each for each in options if has_band or each != "loss factor"])
    is_cheap = has_band and traits["damping"] in KEYWORD_DAMPINGS
    return states if is_cheap else capped(states, COSTLY_STATES, rng)


def damping_ratio(traits: Traits, rng: np.random.Generator) -> float:
    """With no band all modes count, and light damping makes both the package and us slow."""
    return log_uniform(rng, 5e-3 if traits["band"] == "none" else 1e-3, 0.1)


def rayleigh(ratio: float, lowest: float) -> tuple[float, float]:
    """The factors of M and K that give this ratio at `lowest` and at 20 times that."""
    return 2 * ratio * lowest * 20 / 21, 2 * ratio / lowest / 21


def damped(model: Model, traits: Traits, rng: np.random.Generator) -> Model:
    """Add the damping that the trait names. Any but a keyword's is Rayleigh's, as a matrix."""
    traits["ratio"] = ratio = damping_ratio(traits, rng)
    a, b = rayleigh(ratio, model.lowest)
    keywords = {
        "rayleigh": {"rayleigh": (a, b)},
        "damping ratio": {"damping_ratio": ratio},
        "loss factor": {"loss_factor": 2 * ratio},
    }
    if traits["damping"] in keywords:
        return replace(model, damping=keywords[traits["damping"]])
    return replace(model, D=a * model.M + b * model.K)
