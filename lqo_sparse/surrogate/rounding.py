"""Whether a result from a surrogate stands if the large model's entries are nudged."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..dense.distance import distance
from ..model.arrays import EPS, Array, norm
from ..model.problem import SmallModel
from ..model.rounding import HEADROOM, SHORT_DIGITS, VOUCHED, Digits, caveat, largest_change, nudge
from .approximation import Approximation, shares_of
from .realisation import Realisation

_FEWEST_SHAPES, _CHEAP = 12, 2_000_000  # that are nudged: more while V has so few entries
_SHARE_OF_ERROR, _LEAST_ERROR = 0.02, 1e-9  # by which an error may be off, whichever is more


def norm_caveat(current: Approximation, tol: float) -> str | None:
    """In words, why the norm cannot be vouched for, if it cannot."""
    return _caveat(current, "the norm", _norm_change(current), max(tol, VOUCHED))


def model_caveat(current: Approximation, tol: float = 0.0) -> str | None:
    """The same for the surrogate as a whole, in the H2 norm."""

    def change(model: SmallModel) -> float:
        return norm(distance(current.model, model)) / current.norm

    return _caveat(current, "the model's response", change, max(tol, VOUCHED))


def error_caveat(current: Approximation, error: Callable[[SmallModel], float]) -> str | None:
    """The same for a reduced model's relative error against a surrogate."""
    found = error(current.model)
    scale = max(found, _LEAST_ERROR / _SHARE_OF_ERROR)
    return _caveat(
        current,
        "the error",
        lambda model: abs(error(model) - found) / scale,
        _SHARE_OF_ERROR,
        scale,
    )


def _norm_change(current: Approximation) -> Callable[[SmallModel], float]:
    return lambda model: abs(model.output_norm / current.norm - 1)


def _caveat(
    current: Approximation,
    what: str,
    change: Callable[[SmallModel], float],
    allowed: float,
    scale: float = 1.0,
) -> str | None:
    """`change` is at most the relative distance from the surrogate, over `scale`."""
    if not current.norm or current.leftover is not None:  # ADI's solves are refined instead
        return None
    form, poles = current.basis.form, current.small.ritz_values
    gains = form.scales.fastest / (abs(poles) ** (form.parts - 1) * abs(poles.real) + 1e-300)
    bound = HEADROOM * norm(shares_of(current.small) * np.minimum(gains, 1 / EPS))
    if (digits := Digits.of(form.P[0])) and digits.unit * bound > SHORT_DIGITS:
        in_norm = _norm_change(current)
        found = largest_change(lambda i: in_norm(_nudged(current, i, digits)), SHORT_DIGITS)
        if found > SHORT_DIGITS:
            return caveat("the model's response", found, digits)
    if EPS * bound <= allowed * scale:
        return None
    found = largest_change(lambda trial: change(_nudged(current, trial)), allowed)
    return caveat(what, found) if found > allowed else None


def _nudged(current: Approximation, trial: int, digits: Digits | None = None) -> SmallModel:
    """The small matrices are nudged too, which brings out the rounding of the dense work."""
    basis, form, rng = current.basis, current.basis.form, np.random.default_rng(trial)
    shapes, square = _main_shapes(current), dict(basis.square)
    lifted, structure = basis.span.lift(shapes), form.problem.structure
    for i, P in enumerate(form.P[:-1]):  # a mass is well conditioned
        noise = rng.uniform(-EPS, EPS, square[i].shape) / 2
        square[i] = square[i] * (1 + noise + noise.T)
        if not (i and structure and structure.rayleigh):
            change = basis.span.against(form.test @ (nudge(P, trial, digits) @ lifted)) @ shapes.T
            square[i] += (
                change if i in form.skew else change + change.T - shapes @ (shapes.T @ change)
            )
    return Realisation.of(replace(basis, square=square), current.slowest).model


def _main_shapes(current: Approximation) -> Array:
    """Orthonormal coordinates in V of where the state is largest, and rounding does most."""
    columns, most = current.basis.columns, max(_FEWEST_SHAPES, _CHEAP // current.basis.form.size)
    if columns <= most:
        return np.eye(columns)
    return np.linalg.svd(current.small.parts[0], full_matrices=False)[0][:, :most]
