"""The search over starts and orders, for any family of reduced models.

The H2 error has many local minima, so this is an iterated local search (Lourenço, Martin and
Stützle, Handbook of Metaheuristics, 2003). It descends from a start, perturbs the best model so far
by exchanging one pole for another, and descends again. With `max_error` it goes down order by
order.

Its choices depend on counts alone, so it repeats exactly.
"""

import itertools
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Generic, NamedTuple

import numpy as np

from ..text import count
from .candidate import EXACT
from .family import Depth, Family, PointType

# A random start is tried once in this many turns. It seldom wins, but unlike an exchange it does
# not depend on the best model so far.
_RANDOM_EVERY = 3
# Two descents have found different minima if their squared errors differ by more than this
# fraction. A smaller gap may mean one minimum that was not quite reached.
_OTHER_MINIMUM = 0.03


class Winner(NamedTuple, Generic[PointType]):
    """What a search found."""

    point: PointType
    errors_by_order: dict[int, float]  #: The error of each order that was tried for `max_error`.
    account: str  #: A description of what the search did, for the summary.
    error: float = np.inf  #: The point's error on the surrogate that was searched.


class Search(Generic[PointType]):
    def __init__(self, family: Family[PointType]) -> None:
        self.family, self.effort, self.goal = family, family.effort, family.goal
        self.starts = Counter[int]()  #: The number of starts that were tried at each order.
        self._searched: dict[int, PointType] = {}

    def winner(self) -> Winner[PointType]:
        """The best model of the goal's order, or the smallest that meets its error."""
        family, errors = self.family, {}
        if self.goal.max_error is None:
            point = self.best(family.highest_order)
        else:
            point = self.smallest(self.goal.max_error)
            tried = sorted({*family.minima} & {*self.goal.orders, point.order})
            errors = {order: self._error(family.minima[order]) for order in tried}
        words = account(point.order, self.starts, errors)
        if self.goal.max_error is None and point.order > family.stride:
            words = f"{family.start_in_words} {words}".strip()
        family.leader = point
        return Winner(point, errors, words, point.error or 0)

    def best(self, order: int, known: PointType | None = None) -> PointType:
        """The best model found of that order, or of the highest order that gains anything."""
        if order in self._searched:
            return _better(self._searched[order], known)
        family = self.family
        best = family.leader = _better(self.minimum(self._start(order), self.effort.full), known)
        if self.goal.effort and (second := family.second_start(best)):
            best = family.leader = _better(best, self.minimum(second, self.effort.full))
        best = family.leader = family.certified(self._improved(best))
        self._searched[order] = family.minima[best.order] = best
        return best

    def smallest(self, max_error: float) -> PointType:
        """Return the smallest model found to meet the error, or else one of the highest order."""
        family, allowed = self.family, max_error * (1 - self.effort.spare)
        orders = self.goal.orders

        def meets(point: PointType | None) -> bool:
            return point is not None and self._error(point) <= allowed

        def minimum(start: PointType) -> PointType:
            return family.certified(self.minimum(start, self.effort.full))

        best = minimum(self._start(order := family.order_for(max_error)))
        while not meets(best):
            if order == family.highest_order or best.order < order:
                if not meets(best := self.best(order, best)):
                    return best
            else:
                best = minimum(self._start(order := order + orders.step))
        while (order := best.order - orders.step) >= orders.start:
            family.leader = best
            family.report(f"Trying order {order}", min(1.0, self._error(best) / max_error))
            lower = (start := family.resized(best, order)) and minimum(start)
            if lower is None or not meets(lower):
                lower = self.best(order, lower)
            if not meets(lower):
                break
            best = lower
        return best

    def minimum(self, start: PointType, depth: Depth, to_beat: float = np.inf) -> PointType:
        """Descend from a start, and note where it ends."""
        point, minima = self.family.descended(start, depth, to_beat), self.family.minima
        self.starts[point.order] += 1
        minima[point.order] = _better(minima.get(point.order, point), point)
        return point

    def _start(self, order: int) -> PointType:
        if order == 1 or not order % self.family.stride:
            return self.family.start(order)
        lower = self.best(order - 1)
        gains = lower.order == order - 1 and (lower.error or 0) > EXACT
        return (self.family.widened(lower, 1) if gains else None) or lower

    def _improved(self, best: PointType) -> PointType:
        """Try rivals until the steps are spent, or too many have failed in a row."""
        family, effort, scale = self.family, self.effort, self.goal.effort
        end, further = family.steps + effort.steps * scale, family.further_starts(best.order)
        failures, patience = 0, np.clip(effort.failures[0] // best.order, *effort.failures[1:])
        rivals = self._rivals(best, further)
        while family.steps < end and failures < patience * scale and (best.error or 0) > EXACT:
            family.report("Searching", 1 - (end - family.steps) / (effort.steps * scale))
            if (rival := next(rivals, None)) is None:
                break
            failures, family.steps = failures + 1, family.steps + 1
            rival = self.minimum(rival, effort.rival, to_beat=best.value)
            if abs(rival.value - best.value) > _OTHER_MINIMUM * best.value:
                patience = max(patience, effort.rugged_failures)
            if rival.value < (1 - effort.gain) * best.value:
                unfinished = effort.rival != effort.full
                best = family.leader = family.descended(rival, effort.full) if unfinished else rival
                failures, rivals = 0, self._rivals(best, further)
        return best

    def _rivals(self, best: PointType, further: Iterator[PointType]) -> Iterator[PointType]:
        """Yield rivals, taking each kind in turn, and within a kind the most promising first."""
        family, order = self.family, best.order
        smaller = (family.descended(x, self.effort.after_removal) for x in family.removals(best, 2))
        exchanges = [
            filter(None, (family.resized(point, order) for point in moved))
            for moved in (family.additions(best, 2), smaller)
        ]
        idle = 0
        for turn in itertools.count(1):
            idle += 1
            for rival in chain(*(islice(kind, 1) for kind in (further, *exchanges))):
                idle = 0
                yield rival
            if turn % _RANDOM_EVERY == 0 and (random := family.random_start(order)):
                idle = 0
                yield random
            if idle > _RANDOM_EVERY:
                return

    def _error(self, point: PointType) -> float:
        return float(np.hypot(point.error or 0, self.family.margin))


def account(order: int, starts: Counter[int], errors: dict[int, float]) -> str:
    """Describe in words what a search did to find a model of that order."""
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
        words += f" At order {lower}, the lowest error was {errors[lower]:.3g}."
    return words


def _better(first: PointType, second: PointType | None) -> PointType:
    return second if second is not None and second.value < first.value else first
