"""How accurate a surrogate must be before a search, and before a model's error is reported."""

import numpy as np

from ..dense.state_space import StateSpace
from ..h2.cross_gramian import DenseReference
from ..krylov.surrogate import LEAST_TOLERANCE, KrylovSurrogate
from .candidate import Candidate
from .goal import Goal
from .hankel import Hankel
from .iteration import measure
from .stopping import OPTIMALITY_OVER_ERROR

#: On a band, the tolerance of the surrogate on which the first models are tried. It can be loose,
#: since the surrogate grows as the error falls.
FIRST_ON_A_BAND = 1e-2

# The other values are for the H2 norm.
# A reduced model's error may be reported once the surrogate's error estimate is at most this
# fraction of it. A smaller value costs columns.
_SHARE_OF_ERROR = 0.2
# Before the search, a balanced truncation stands in for the optimum. It is further from the large
# model, so its error and gradient may drift this many times as much.
_PILOT_SLACK = 10.0
# How far the reported error may be from the true one, relative to itself. The first value holds
# while the surrogate is cheap to grow, and the second otherwise. Smaller values cost columns.
_FINE_DRIFT, _DRIFT = 5e-4, 1e-2
# A surrogate is cheap to grow while the model has fewer unknowns than the first value, and the
# surrogate fewer states than the second.
_CHEAP_UNKNOWNS, _CHEAP_STATES = 20_000, 300
# How far optimality on the large model may be from that on the surrogate. A smaller value costs
# columns.
_GRADIENT_DRIFT = 1e-5


def h2_tolerance_to_search(goal: Goal, surrogate: KrylovSurrogate) -> float:
    """Return the error estimate at which the search may begin.

    A later search costs no more and sees more of the model. So it also waits until the error of a
    balanced truncation is reliable.
    """
    hankel, max_error = Hankel(surrogate), goal.max_error or 0
    order = min(goal.order, hankel.order_for(max_error))
    tolerance = max(_SHARE_OF_ERROR * max(hankel.error(order), max_error), LEAST_TOLERANCE)
    if surrogate.meets(tolerance) and not surrogate.is_final and surrogate is not goal.given:
        reference = DenseReference(surrogate.gramian.model)
        if pilot := measure(reference, hankel.balancing.truncated(order)):
            return min(tolerance, h2_tolerance_to_report(goal, surrogate, pilot, _PILOT_SLACK))
    return tolerance


def h2_tolerance_to_report(
    goal: Goal, surrogate: KrylovSurrogate, point: Candidate, slack: float, stationary: bool = True
) -> float:
    """Return the error estimate at which the point's error holds on the large model.

    It is a fraction of the point's error, and a smaller fraction while the surrogate is cheap to
    grow. It is also small enough that better surrogates should change the error by at most `slack`
    times what is allowed, and likewise the gradient if the point is to be `stationary`.
    """
    if not (error := point.error):
        return LEAST_TOLERANCE
    model, tolerance = surrogate.gramian.model, _SHARE_OF_ERROR * error
    if surrogate is goal.given:
        return max(slack * tolerance, LEAST_TOLERANCE)
    cheap = surrogate.operator.size < _CHEAP_UNKNOWNS and model.order < _CHEAP_STATES
    allowed = _FINE_DRIFT if cheap else _DRIFT

    def drift(earlier: StateSpace) -> float:
        if not stationary:
            return abs(1 - surrogate.norm.relative_error(earlier, point.model) / error) / allowed
        now, then = (measure(DenseReference(S), point.model) for S in (model, earlier))
        if now is None or then is None:
            return np.inf
        gap = now.gap_to(then) / min(_GRADIENT_DRIFT, OPTIMALITY_OVER_ERROR * error)
        return max(gap, abs(1 - (then.error or 0) / error) / allowed)

    # A missing part of relative size δ that is orthogonal to the error changes the error by δ² / 2
    # of itself.
    if cheap:
        tolerance = min(tolerance, np.sqrt(2 * allowed) * error)
    return max(min(tolerance, surrogate.tolerance_for(slack, drift)), LEAST_TOLERANCE)
