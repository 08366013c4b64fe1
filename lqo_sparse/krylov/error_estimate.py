"""The a posteriori estimate of a surrogate's relative error, in any norm.

It is a hierarchical estimate (Hain, Ohlberger, Radic and Urban, Adv. Comput. Math. 45, 2019). The
change ‖S_k − S_(k−1)‖ is about the error that S_(k−1) had. At each sample j, the error has since
contracted about as the residual r_j has:

    error_j = max( change_j · contraction_j,   share_j · r_j² ).

The second term covers a part of the model that the basis has barely begun to capture. Such a part
need not show in the change, so a sample that is far from solving its equation counts with its whole
share of the norm.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.arrays import EPS, Array
from ..norms.base import Equation, Gramian
from .residual import Residual
from .surrogate import KrylovSurrogate, has_stagnated

# An error estimate that stagnates below ε times the model's sensitivity is taken for rounding
# error, and the basis stops growing. That level is kept within these bounds. Higher ones could stop
# a basis that would still improve.
_NOISE = 1e-9, 1e-6
# Safety factors on the residual's contraction, since the error may contract less than the residual.
# The first applies if each residual is compared with the previous surrogate's at the nearest of
# that surrogate's own samples. The second applies if both residuals are evaluated at the same
# samples. Larger factors cost columns.
CAUTION, _CAUTION_AT_SAME_SAMPLES = 2.0, 3.0


def with_error_estimate(
    gramian: Gramian[Any], rate: float, previous: KrylovSurrogate | None
) -> KrylovSurrogate:
    """Return the surrogate for this projected model. With no `previous` one, its estimate is 1."""
    residual, total = Residual.of(gramian, gramian.equation), gramian.norm.total
    unsolved = np.where(gramian.unbounded, 1, np.minimum(residual.relative, 1))
    new = KrylovSurrogate(gramian, rate, residual, unsolved, gramian.shares * unsolved)
    if gramian.projection.is_complete:
        return as_final(new)

    if previous and gramian.size:
        changes, earlier_equation = gramian.compare(previous.gramian)
        extrapolated = changes * _contraction(new, previous, earlier_equation)
        errors = np.maximum(extrapolated, gramian.shares * unsolved**2)
        new = replace(
            new,
            errors=errors,
            extrapolated=extrapolated,
            error_estimate=min(total(errors), 1.0),
            remaining=max(total(extrapolated) / (total(changes) or 1), EPS),
            previous=previous.gramian.model,
        )
    elif previous:  # The outputs were zero on two successive bases.
        new = replace(new, error_estimate=0.0)
    if not new.errors.any():
        return as_final(new)

    progress = new.error_estimate or residual.relative.max()
    history = (*(previous.history if previous else ()), (gramian.projection.columns, progress))
    # The best estimate so far still holds, since the later columns have done no harm.
    if has_stagnated(history) and progress < np.clip(EPS * gramian.sensitivity, *_NOISE):
        best = min(new.error_estimate, *(error for _, error in history))
        new = replace(new, error_estimate=best, remaining=0.0)
    elif has_stagnated(history) and not unsolved.any():
        new = replace(new, remaining=0.0)
    return replace(new, history=history)


def as_final(surrogate: KrylovSurrogate) -> KrylovSurrogate:
    """Mark a surrogate as final, and revise its estimate, once its basis can grow no further."""
    errors = surrogate.gramian.final_errors(surrogate.errors, surrogate.residual.relative)
    estimate = min(surrogate.norm.total(errors), 1.0)
    return replace(surrogate, errors=errors, error_estimate=estimate, remaining=0.0)


def _contraction(
    new: KrylovSurrogate, previous: KrylovSurrogate, earlier_equation: Equation | None
) -> Array:
    """Estimate for each sample the ratio of the new error to the previous one, capped at 1."""
    if earlier_equation:
        fall = new.residual.raw / (Residual.of(new.gramian, earlier_equation).raw + 1e-300)
        return np.minimum(np.maximum(_CAUTION_AT_SAME_SAMPLES * fall, np.sqrt(fall)), 1)
    points, earlier = new.gramian.sample_points[:, None], previous.gramian.sample_points
    nearest = (abs(points - earlier) / (abs(points) + abs(earlier))).argmin(axis=1)
    now, then = np.minimum([new.residual.relative, previous.residual.relative[nearest]], 1)
    return np.minimum(CAUTION * now / (then + np.finfo(float).tiny), 1)
