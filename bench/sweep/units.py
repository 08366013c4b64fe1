"""Mixed units: a factor for each unknown and each equation, which changes no output."""

import numpy as np
import scipy.sparse as sp

from .choices import log_uniform
from .model import Model, Pair, Traits
from .reference import direct

UNITS = "as given", "as given", "per field", "per unknown"
_FACTORS = 1e-9, 1e9
_HARMLESS = 1e-9  # a change in the response that is a hundredth of the tightest tolerance


def in_mixed_units(pair: Pair, traits: Traits, rng: np.random.Generator) -> Model:
    """Scale the given model. Where rounding its entries would change it, scale by powers of two."""
    model = pair.given
    if traits["units"] == "as given":
        return model
    groups = model.fields if traits["units"] == "per field" else np.arange(len(model.fields))
    factors = log_uniform(rng, *_FACTORS, (2, groups.max() + 1))[:, groups]
    amplification = 1 / traits.get("ratio", 1)  # at a resonance
    is_sensitive = amplification * _change_by_rounding(pair.plain) > _HARMLESS
    if is_sensitive or traits.get("tie") == "penalty":
        traits["factors"], factors = "powers of two", 2.0 ** np.round(np.log2(factors))
    traits["congruence"] = bool("damping_ratio" in model.damping or rng.random() < 0.3)
    right, left = (sp.diags_array(each, format="csr") for each in factors)
    return model.transformed(right if traits["congruence"] else left, right)


def _change_by_rounding(model: Model) -> float:
    """Estimate by how much errors in the last digit of K change the lowest eigenvalue."""
    shifted = model.K + model.lowest**model.degree * model.M
    solve = direct.solver(shifted)
    x = solve(model.M @ solve(model.B[:, :1]))[:, 0]
    terms = (sp.diags_array(x) @ shifted @ sp.diags_array(x)).data
    return np.finfo(float).eps * np.linalg.norm(terms) / abs(terms.sum())
