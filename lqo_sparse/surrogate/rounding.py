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
    """The same for a reduced model's relative error against a surrogate.

    A tiny error is that against the entries as they are, so only the arithmetic can spoil it.
    """
    found = error(current.model)

    def on(least: float, entries: bool) -> str | None:
        scale = max(found, least / _SHARE_OF_ERROR)

        def change(model: SmallModel) -> float:
            return abs(error(model) - found) / scale

        return _caveat(current, "the error", change, _SHARE_OF_ERROR, scale, entries)

    tiny = found * _SHARE_OF_ERROR < VOUCHED
    return on(VOUCHED, True) or (on(_LEAST_ERROR, False) if tiny else None)


def _norm_change(current: Approximation) -> Callable[[SmallModel], float]:
    return lambda model: abs(model.output_norm / current.norm - 1)


def _caveat(
    current: Approximation,
    what: str,
    change: Callable[[SmallModel], float],
    allowed: float,
    scale: float = 1.0,
    entries: bool = True,
) -> str | None:
    """`change` is at most the relative distance from the surrogate, over `scale`."""
    if not current.norm or current.leftover is not None:  # ADI's solves are refined instead
        return None
    form, poles = current.basis.form, current.small.ritz_values
    gains = form.scales.fastest / (abs(poles) ** (form.parts - 1) * abs(poles.real) + 1e-300)
    bound = HEADROOM * norm(shares_of(current.small) * np.minimum(gains, 1 / EPS))
    if entries and (digits := Digits.of(form.P[0])) and digits.unit * bound > SHORT_DIGITS:
        in_norm = _norm_change(current)
        found = largest_change(lambda i: in_norm(_nudged(current, i, True, digits)), SHORT_DIGITS)
        if found > SHORT_DIGITS:
            return caveat("the model's response", found, digits)
    if EPS * bound <= allowed * scale:
        return None
    found = largest_change(lambda trial: change(_nudged(current, trial, entries)), allowed)
    return caveat(what, found) if found > allowed else None


def _nudged(
    current: Approximation, trial: int, entries: bool, digits: Digits | None = None
) -> SmallModel:
    """Nudging the small matrices brings out the rounding of the dense work."""
    basis, form, rng = current.basis, current.basis.form, np.random.default_rng(trial)
    square = dict(basis.square)
    for i in range(len(form.P)):
        noise = rng.uniform(-EPS, EPS, square[i].shape) / 2
        square[i] = square[i] * (1 + noise + noise.T)
    if entries:
        shapes, structure = _main_shapes(current), form.problem.structure
        lifted = basis.span.lift(shapes)
        # A mass is well conditioned, and Rayleigh damping was never rounded.
        for i in range(1 if structure and structure.rayleigh else form.parts):
            forces = form.test @ (nudge(form.P[i], trial, digits) @ lifted)
            change = basis.span.against(forces) @ shapes.T
            square[i] += change
            if i not in form.skew:
                square[i] += change.T - shapes @ (shapes.T @ change)
    return Realisation.of(replace(basis, square=square), current.slowest).model


def _main_shapes(current: Approximation) -> Array:
    """Orthonormal coordinates in V of where the state is largest, and rounding does most."""
    columns, most = current.basis.columns, max(_FEWEST_SHAPES, _CHEAP // current.basis.form.size)
    if columns <= most:
        return np.eye(columns)
    return np.linalg.svd(current.small.parts[0], full_matrices=False)[0][:, :most]
