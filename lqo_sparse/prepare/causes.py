"""Looking for what makes a model ill-conditioned, so that a message names only what was found."""

import numpy as np

from ..model.arrays import EPS, Array
from ..model.precision import CERTIFIED
from .problem import Problem

# A feature is named if it amplifies rounding errors to this size. A lower value would name features
# that cannot explain a warning.
_SUSPECT = CERTIFIED / 1000
# An unknown stands out if its stiffness over its mass is this many times the median. With a lower
# value, an ordinary graded mesh would be said to have a very small element.
_OUTLIER = 1e4
_LIGHT = 1e-4  # A lower damping ratio is named. Real structures seldom have one.


def causes(problem: Problem, spread: float = 0.0, poles: Array | None = None) -> str:
    """Describe each cause of rounding error that the model has, or say that none was found.

    `spread` is the ratio of the largest stiffness to that of the motions that matter, and `poles`
    are those of the motions.
    """
    damping = "" if poles is None else _light_damping(poles[poles != 0])
    found = [
        problem.prepared.describe_tie(_SUSPECT / max(spread, 1)) or _stiff_unknown(problem, spread),
        damping,
    ]
    return " ".join(filter(None, found)) or "No cause was found in the model."


def _stiff_unknown(problem: Problem, spread: float) -> str:
    stiffnesses, masses = (abs(problem.coefficients[i].diagonal()) for i in (0, -1))
    if EPS * spread < _SUSPECT or not masses.any():
        return ""
    rates = stiffnesses / np.where(masses, masses, np.inf)
    if rates.max() < _OUTLIER * np.median(rates[masses > 0]):
        return (
            f"The slowest motion is {np.log10(spread):.0f} decades softer than the single "
            "unknowns, as in a very fine mesh or a very slender body."
        )
    return (
        f"Unknown {problem.prepared.users_number(int(rates.argmax()))} is far stiffer for its mass "
        "than most. Look there for very small elements or very stiff springs."
    )


def _light_damping(poles: Array) -> str:
    ratios = abs(poles.real) / abs(poles)
    if ratios.min(initial=1) > _LIGHT:
        return ""
    return f"A mode at {abs(poles[ratios.argmin()]):.4g} rad/s has almost no damping."
