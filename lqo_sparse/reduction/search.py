"""The search for the best of the local minima, on a small stand-in for the surrogate."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import count, islice

import numpy as np
import scipy.linalg as la

from ..dense.triangular import Schur, section
from ..errors import ConvergenceError
from ..h2.point import Point, Trial
from ..model.arrays import Array
from ..model.problem import SmallModel
from ..progress import Reporter
from .hankel import Hankel
from .iteration import descent, measure
from .moves import Poles, candidate_poles
from .stopping import EXACT

# Each of these, if raised, finds the best minimum more often and takes longer.
_BUDGET = 450  # steps at effort 1, beyond those of the first start
_PATIENCE = 120  # failed rivals in a row, times the order: low ones have more and cheaper minima
_FEWEST_FAILURES, _MOST_FAILURES = 3, 7  # the bounds on that, while all end at one minimum
_RUGGED_FAILURES = 14  # in its place, once a rival has ended at another
_HIGHER = (2, 6)  # states that a start may have too many, to be dropped one by one
_RELAXING, _MAX_STEPS = 3, 80  # steps between two moves of a pole, and in a whole descent
_RECENT, _HOPE = 3, 4  # steps that give a descent's pace, and such spans that it has to catch up

_RANDOM_EVERY = 3  # turns. A random start seldom wins, but does not depend on the leader.
_SPREAD, _PAIRS, _ANGLES = 0.5, 0.7, (0.5, 1.5)  # of its log rates; its complex poles, and where
_SETTLED = 2e-3  # optimality over error at which minima are compared: less takes more steps
_SAME = 1e-3  # a smaller gain in squared error is not worth starting the exchanges afresh
_OTHER = 0.03  # a smaller gap in squared error may be one minimum that is not quite reached
_START_COST = 2  # the steps that measuring a start counts for in the budget
_SPARE = 1e-4  # of `max_error`, for the surrogate's later growth. More could cost an order.


class Search:
    """Descents from many starts. Its choices depend on counts alone, so it repeats exactly."""

    def __init__(self, hankel: Hankel, order: int, effort: float, report: Reporter) -> None:
        self.hankel, self.effort, self.report = hankel, effort, report
        self.target = hankel.shrunk(order)
        self.steps = 0
        self.leader: Point | None = None  #: the best so far, should the user interrupt
        self.starts = Counter[int]()  #: at each order
        self.minima: dict[int, Point] = {}  #: the best of each order

    def best(self, order: int, known: Point | None = None) -> Point:
        """The best model found of that order, or of the highest order that can be had."""
        first = self.from_truncation(order)
        best = self.leader = min(self.settled(first), known or first, key=lambda p: p.value)
        end = self.steps + _BUDGET * self.effort
        failures, patience = 0, np.clip(_PATIENCE // order, _FEWEST_FAILURES, _MOST_FAILURES)
        higher = self._from_higher_orders(best.model.order)
        rivals = self._rivals(best, higher)
        while self.steps < end and failures < patience * self.effort and (best.error or 0) > EXACT:
            self.report("Searching", 1 - (end - self.steps) / (_BUDGET * self.effort))
            rival, self.steps = next(rivals), self.steps + 1
            failures += 1
            if rival is None or rival.model.order != best.model.order:
                continue
            rival = self.settled(rival, to_beat=best.value)
            if abs(rival.value - best.value) > _OTHER * best.value:
                patience = _RUGGED_FAILURES
            if rival.value < (1 - _SAME) * best.value:
                best = self.leader = rival
                failures, rivals = 0, self._rivals(best, higher)
        return best

    def from_truncation(self, order: int) -> Point:
        """The balanced truncation. If that cuts between equal singular values, it may fail."""
        if point := self._measured(self.hankel.balancing.truncated(order)):
            return point
        lower = self.from_truncation(order - 1) if order > 1 else self._random(1)
        if lower is None:
            raise ConvergenceError("No stable model of order 1 was found. Try a higher order.")
        return self.resized(lower, order) or lower

    def settled(self, point: Point, to_beat: float = np.inf) -> Point:
        """Descend from a start to near a minimum, and note it."""
        point = self.relaxed(point, _MAX_STEPS, to_beat)
        self.starts[order := point.model.order] += 1
        self.minima[order] = min(self.minima.get(order, point), point, key=lambda p: p.value)
        return point

    def relaxed(self, point: Point, steps: int = _RELAXING, to_beat: float = np.inf) -> Point:
        """Take so many steps at most, giving up early on a minimum that cannot beat the rival."""
        values = [point.value]
        for iterate in descent(self.target, point, accelerate=True):
            point = iterate.point or point
            self.steps += 1
            values.append(point.value)
            near = point.optimality <= max(_SETTLED * (point.error or 0), EXACT)
            before = values[-1 - _RECENT] if len(values) > _RECENT + 1 else 0.0
            lost = before and point.value * min(point.value / before, 1) ** _HOPE > to_beat
            if near or lost or len(values) > steps:
                break
        return point

    def resized(self, point: Point | None, order: int) -> Point | None:
        """Reach the order by dropping the cheapest poles or adding the best, one at a time."""
        while point is not None and (excess := point.model.order - order):
            poles = Poles(self.target, self.relaxed(point))
            if excess < 0:
                fitting = self._candidates[(self._candidates.imag == 0) | (excess < -1)]
                model = poles.including(poles.additions(fitting)[0])
            elif (move := poles.removals(excess)[0]).states < point.model.order:
                model = poles.without(move)
            else:
                return self._random(order)
            point = self._measured(model)
        return point

    def _from_higher_orders(self, order: int) -> Iterator[Point | None]:
        top = min(self.hankel.rank, self.target.model.order)
        for higher in dict.fromkeys(min(order + extra, top) for extra in _HIGHER):
            if higher > order:
                point = self._measured(self.hankel.balancing.truncated(higher))
                yield point and self.resized(self.relaxed(point), order)

    def _rivals(self, point: Point, higher: Iterator[Point | None]) -> Iterator[Point | None]:
        """Each kind of start in turn, and within a kind the most promising first."""
        order, poles = point.model.order, Poles(self.target, point)
        adding, dropping = self._adding_first(poles), self._dropping_first(poles)
        for turn in count(1):
            for kind in higher, adding, dropping:
                yield from islice(kind, 1)
            if turn % _RANDOM_EVERY == 0:
                yield self._random(order)

    def _adding_first(self, poles: Poles) -> Iterator[Point | None]:
        """Exchanges that bring a new pole in, and then drop another."""
        for move in poles.additions(self._candidates):
            yield self.resized(self._measured(poles.including(move)), poles.model.order)

    def _dropping_first(self, poles: Poles) -> Iterator[Point | None]:
        """Exchanges that drop a pole, let the others close the gap, and then add one."""
        for move in poles.removals():
            if move.states < poles.model.order:
                shrunk = self._measured(poles.without(move))
                shrunk = shrunk and self.relaxed(shrunk)
                yield self.resized(shrunk, poles.model.order)

    def _random(self, order: int) -> Point | None:
        """Random poles, on the time scales of the balanced truncation of twice the order."""
        rates = abs(Schur.of(self.hankel.balancing.truncated(2 * order + 2).A).poles)
        rng, parts = np.random.default_rng(self.steps), list[tuple[Array, Array]]()
        while left := order - sum(len(a) for a, _ in parts):
            rate = rng.choice(rates) * np.exp(rng.normal(0, _SPREAD))
            pair = left > 1 and rng.random() < _PAIRS
            parts.append(section(rate * np.exp(1j * rng.uniform(*_ANGLES)) if pair else rate))
        directions = rng.standard_normal((len(parts), self.target.B.shape[1]))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        B = np.vstack([np.outer(b, g) for (_, b), g in zip(parts, directions, strict=True)])
        own = la.block_diag(*(a for a, _ in parts))
        A = own - np.tril(B @ B.T, -1) * (own == 0)
        cross = self.target.cross(Schur.of(A), B)
        return self._measured(SmallModel(A, B, cross.CX, cross.XMX))

    def _measured(self, model: SmallModel) -> Point | None:
        self.steps += _START_COST
        if not self.target.precise:  # then coordinates that are nearly balanced will do
            trial = Trial.of(self.target, model, refit=True)
            if point := trial and Point.of(self.target, trial):
                return point
        return measure(self.target, model, refit=True)

    @cached_property
    def _candidates(self) -> Array:
        return candidate_poles(self.target)


def smallest(search: Search, max_error: float, limit: int) -> tuple[Point, dict[int, float]]:
    """The lowest order found to meet the error, or else the limit, and the error of each tried."""
    errors: dict[int, float] = {}
    # What the stand-in leaves out of the surrogate may add this much to an error.
    margin = search.hankel.error(search.target.model.order)

    def meets(point: Point) -> bool:
        error = float(np.hypot(point.error or 0, margin))
        errors[point.model.order] = min(error, errors.get(point.model.order, 1.0))
        return error <= max_error * (1 - _SPARE)

    order = min(search.hankel.order_for(max_error), limit)
    best = search.settled(search.from_truncation(order))
    while not meets(best):
        if order == limit:
            best = search.best(order, best)
            if not meets(best):
                return best, errors
            break
        best = search.settled(search.from_truncation(order := order + 1))
    while order := best.model.order - 1:
        search.leader = best
        search.report(f"Trying order {order}", min(1.0, errors[order + 1] / max_error))
        lower = search.resized(best, order)
        lower = lower and search.settled(lower)
        if lower is None or not meets(lower):
            lower = search.best(order, lower)
        if not meets(lower):
            break
        best = lower
    return best, dict(sorted(errors.items()))
