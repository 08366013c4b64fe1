"""What `reduce` was asked for, and how good a surrogate that takes."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..dense.balancing import Balancing
from ..errors import ConvergenceError
from ..h2.point import Point
from ..h2.targets import SmallTarget
from ..model.problem import SmallModel
from ..progress import Reporter
from ..surrogate.approximation import Approximation
from ..surrogate.judged import Judged
from ..text import count
from .hankel import Hankel
from .iteration import measure
from .search import Search, smallest
from .stopping import EXACT, SHARE_OF_ERROR

_TAIL_OVER_ERROR = 0.2  # at which an error may be reported, if it has stopped drifting
_CERTAIN = 0.05  # the same, at which it may be reported in any case
_NEXT = 0.01  # the tail to aim for, over the present one, while nothing better is known
_PILOT = 10.0  # slack for balanced truncation, which is further from the model than an optimum
SLACK_AFTER_DESCENT = 3.0  # lest the descent be repeated for a trifle
# How far the reported error may be from the true one, relative to itself: while the surrogate
# is cheap to grow, and once the model or the surrogate is too large for that.
_FINE_DRIFT, _ERROR_DRIFT = 5e-4, 1e-2
_CHEAP_UNKNOWNS, _CHEAP_STATES = 20_000, 300
_GRADIENT_GAP = 1e-5  # how far optimality on the full model may be from that on the surrogate
_SURPRISE = 1.1  # an error that grows so with the surrogate shows a part that the search never saw


class Found(NamedTuple):
    """What a search found."""

    model: SmallModel
    errors_by_order: dict[int, float]
    error: float = np.inf  #: on the surrogate that was searched

    def point(self, surrogate: Approximation) -> Point:
        """The model, with the outputs that suit this surrogate best."""
        target = SmallTarget(surrogate.model)
        if point := measure(target, self.model, refit=True):
            return point
        balancing = Balancing.of(self.model)  # a state at the limit of rounding may have vanished
        for order in range(min(balancing.rank, self.model.order - 1), 0, -1):
            if point := measure(target, balancing.truncated(order), refit=True):
                return point
        raise ConvergenceError("The reduced model lost a state. Try a lower order.")

    def is_belied_by(self, point: Point) -> bool:
        return (point.error or 0) > _SURPRISE * self.error + EXACT


class Goal(NamedTuple):
    order: int  #: with `max_error`, the highest to consider
    max_error: float | None
    effort: float
    given: Approximation | None  #: the user's own surrogate, which is grown only if it must be

    def likely_order(self, hankel: Hankel) -> int:
        return min(self.order, hankel.order_for(self.max_error or 0))

    def tail_to_search(self, surrogate: Approximation) -> float:
        """The tail at which the search may begin. A later search costs no more, and sees more."""
        order = self.likely_order(hankel := Hankel(surrogate))
        tail = max(_TAIL_OVER_ERROR * max(hankel.error(order), self.max_error or 0), EXACT / 10)
        if order >= hankel.rank:  # too few states to tell yet, and forecasts need a fair guess
            tail = max(tail, _NEXT * surrogate.tail)
        if surrogate.meets(tail) and surrogate.remaining and surrogate is not self.given:
            pilot = measure(SmallTarget(surrogate.model), hankel.balancing.truncated(order))
            return min(tail, self.tail_to_finish(surrogate, pilot, _PILOT)) if pilot else tail
        return tail

    def search(self, hankel: Hankel, report: Reporter) -> Search:
        return Search(hankel, self.likely_order(hankel), self.effort, report)

    def winner(self, search: Search) -> Found:
        errors: dict[int, float] = {}
        if self.max_error is None:
            point = search.best(self.likely_order(search.hankel))
        else:
            point, errors = smallest(search, self.max_error, min(self.order, search.hankel.rank))
        return Found(point.model, errors, point.error or 0)

    def tail_to_finish(self, surrogate: Approximation, point: Point, slack: float = 1) -> float:
        """The tail at which the point's error and gradient are those on the large model.

        It is a share of the error, a smaller one while growth is cheap, and small enough that the
        drift still to come is within `slack` times what is allowed.
        """
        error = point.error or 0.0
        tail = _TAIL_OVER_ERROR * error
        if surrogate is self.given or not error:
            return max(slack * tail, EXACT / 10)
        unknowns, states = surrogate.basis.form.size, surrogate.model.order
        cheap = unknowns < _CHEAP_UNKNOWNS and states < _CHEAP_STATES
        allowed = _FINE_DRIFT if cheap else _ERROR_DRIFT

        def drift(earlier: SmallModel) -> float:
            now, then = (measure(SmallTarget(S), point.model) for S in (surrogate.model, earlier))
            if now is None or then is None:
                return np.inf
            gap = now.gap_to(then) / min(_GRADIENT_GAP, SHARE_OF_ERROR * error)
            return max(gap, abs(1 - (then.error or 0) / error) / allowed)

        if cheap:  # a missing part that is orthogonal to the error adds half its share squared
            tail = min(tail, np.sqrt(2 * allowed) * error)
        return max(min(tail, surrogate.tail_for(slack, drift)), EXACT / 10)

    def account(self, order: int, starts: Counter[int], errors: dict[int, float]) -> str:
        """In words, what a search did to find a model of that order."""
        tried = sorted({*starts, *errors, order})
        if not starts:
            words = "Took the search's best model from the checkpoint."
        elif len(tried) == 1:
            words = f"Tried {count(starts.total(), 'start')} at order {order}"
            words += ", and kept the best." if starts.total() > 1 else "."
        else:
            words = f"Tried orders {tried[0]} and {tried[-1]}"
            if len(tried) > 2:
                words = f"Tried {len(tried)} orders from {tried[0]} to {tried[-1]}"
            words += f", with {count((Counter(tried) | starts).total(), 'start')} in all."
        if lower := max((k for k in errors if k < order), default=0):
            words += f" Order {lower} reached only {errors[lower]:.3g}."
        return words

    def shortfall(self, order: int, error: float | None, states: int) -> str | None:
        """In words, how a model of that order, for so many states, misses `max_error`."""
        if self.max_error is None or (error is not None and error <= self.max_error):
            return None
        cure = "Raise order." if order == self.order < states else "Rounding is the limit."
        reached = error and f"the best model, of order {order}, reached {error:.3g}. {cure}"
        return f"max_error={self.max_error:g} was not met: {reached or 'the error is unknown.'}"


def vouched(surrogate: Judged[Any], error: float) -> bool:
    """Whether an error against an unfinished surrogate may stand for the true one."""
    return surrogate.tail <= _CERTAIN * error
