"""Whether a result from a surrogate stands if the large model's entries are nudged."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..dense.distance import distance
from ..model.arrays import EPS, Array, norm
from ..model.digits import Digits
from ..model.problem import SmallModel
from ..model.rounding import (
    HEADROOM,
    LAST_DIGITS,
    SHORT_DIGITS,
    VOUCHED,
    caveat,
    is_clear,
    largest_change,
    nudge,
)
from .approximation import Approximation, shares_of
from .realisation import Realisation

_FEWEST_SHAPES, _CHEAP = 12, 2_000_000  # that are nudged: more while V has so few entries
_AT_ONCE = 12  # of those shapes, which then fit in the work space of a round
_SHARE_OF_ERROR, _LEAST_ERROR = 0.02, 1e-8  # by which an error may be off, whichever is more
_IN_H2 = 10 * LAST_DIGITS  # the same for a whole response, as sharp peaks magnify a small shift


def norm_caveat(current: Approximation, tol: float) -> str | None:
    """In words, why the norm cannot be vouched for, if it cannot."""
    return _caveat(current, "the norm", _norm_change(current), max(tol, VOUCHED), LAST_DIGITS)


def model_caveat(current: Approximation, tol: float = 0.0) -> str | None:
    """The same for the surrogate as a whole, in the H2 norm."""

    def change(model: SmallModel) -> float:
        return norm(distance(current.model, model)) / current.norm

    return _caveat(current, "the model's response", change, max(tol, VOUCHED), _IN_H2)


def error_caveat(current: Approximation, error: Callable[[SmallModel], float]) -> str | None:
    """The same for a reduced model's relative error against a surrogate."""
    found = error(current.model)
    allowed, lenient = max(_SHARE_OF_ERROR * found, _LEAST_ERROR), np.hypot(found, _IN_H2) - found
    return _caveat(current, "the error", lambda S: abs(error(S) - found), allowed, lenient, found)


def _norm_change(current: Approximation) -> Callable[[SmallModel], float]:
    return lambda model: abs(model.output_norm / current.norm - 1)


def _caveat(
    current: Approximation,
    what: str,
    change: Callable[[SmallModel], float],
    allowed: float,
    lenient: float,
    size: float = 1.0,
) -> str | None:
    """`change` is that of a result of this size, and at most the relative distance of the models.

    The arithmetic is `allowed` so much. The entries' last digits are too, or else `lenient`.
    """
    if not current.norm or current.leftover is not None:  # ADI's solves are refined instead
        return None
    form, poles = current.basis.form, current.small.ritz_values
    gains = form.scales.fastest / (abs(poles) ** (form.parts - 1) * abs(poles.real) + 1e-300)
    bound = HEADROOM * norm(shares_of(current.small) * np.minimum(gains, 1 / EPS))
    # A mass is well conditioned, and Rayleigh damping was never rounded.
    structure = form.problem.structure
    rounded = list(range(1 if structure and structure.rayleigh else form.parts))
    if (digits := Digits.of(form.P[0])) and digits.unit * bound > SHORT_DIGITS:
        moved = _norm_change(current)
        found = largest_change(lambda i: moved(_nudged(current, i, rounded, digits)), SHORT_DIGITS)
        if found > SHORT_DIGITS:
            return caveat("the model's response", found, digits)
    # A damping that is taken for a sum of the others has lost its last digits to the arithmetic.
    for matrices, most in (rounded, lenient), ([i for i in rounded if i in form.sums], 0.0):
        if EPS * bound <= (most := max(most, allowed)):
            continue
        found = largest_change(lambda i: change(_nudged(current, i, matrices)), most)  # noqa: B023
        if found > most:
            return caveat(what, found / max(size, EPS))
        if is_clear(found, allowed):
            break
    return None


def _nudged(
    current: Approximation, trial: int, matrices: list[int], digits: Digits | None = None
) -> SmallModel:
    """With those P_i nudged, and the small matrices too, for the rounding of the dense work."""
    basis, form, rng = current.basis, current.basis.form, np.random.default_rng(trial)
    square = dict(basis.square)
    for i in range(len(form.P)):
        noise = rng.uniform(-EPS, EPS, square[i].shape) / 2
        square[i] = square[i] * (1 + noise + noise.T)
    if matrices:
        shapes = _main_shapes(current)
        chunks = np.array_split(shapes, -(-shapes.shape[1] // _AT_ONCE), axis=1)
        for i in matrices:
            moved = nudge(form.P[i], trial, digits)
            parts = [basis.span.against(form.test @ (moved @ basis.span.lift(X))) for X in chunks]
            change = np.hstack(parts) @ shapes.T
            del moved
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
