"""The search for the best of the local minima, on a small stand-in for the surrogate."""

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
from .moves import Move, Poles, candidate_poles, distance
from .stopping import EXACT

_BUDGET = 450  # steps at effort 1, beyond those of the first start
_SETTLED = 2e-3  # optimality over error at which minima can be compared
_SAME = 1e-3  # relative difference of squared errors below which two minima count as one


class Search:
    """Descents from many starts. Its choices depend on counts alone, so it repeats exactly."""

    def __init__(self, hankel: Hankel, order: int, effort: float, report: Reporter) -> None:
        self.hankel, self.effort, self.report = hankel, effort, report
        self.target = hankel.shrunk(order)
        self.steps = 0
        self.leader: Point | None = None  #: the best so far, should the user interrupt

    def best(self, order: int, known: Point | None = None) -> Point:
        """The best model found of that order, or of the highest order that can be had."""
        first = self.from_truncation(order)
        best = self.leader = min(self.settled(first), known or first, key=lambda p: p.value)
        end = self.steps + _BUDGET * self.effort
        # Where every start ends at one minimum, few failures show that there is no other.
        # Low orders have more minima, and their steps cost less.
        failures, patience = 0, min(max(3, 120 // order), 7) * self.effort
        higher = self._from_higher_orders(best.model.order)
        rivals = self._rivals(best, higher)
        while self.steps < end and failures < patience and (best.error or 0) > EXACT:
            self.report("Searching", 1 - (end - self.steps) / (_BUDGET * self.effort))
            rival, self.steps = next(rivals), self.steps + 1
            failures += 1
            if rival is None or rival.model.order != best.model.order:
                continue
            rival = self.settled(rival, to_beat=best.value)
            if abs(rival.value - best.value) > 30 * _SAME * best.value:
                patience = 14 * self.effort
            if rival.value < (1 - _SAME) * best.value:
                best = self.leader = rival
                failures, rivals = 0, self._rivals(best, higher)
        return best

    def from_truncation(self, order: int) -> Point:
        """The balanced truncation, which can fail only where singular values tie."""
        for tried in range(order, min(order + 3, self.hankel.rank) + 1):
            point = self._measured(self.hankel.balancing.truncated(tried))
            if point and (point := self.resized(point, order)):
                return point
        if order == 1:
            raise ConvergenceError("No stable model of order 1 was found. Try a higher order.")
        return self.from_truncation(order - 1)

    def settled(self, point: Point, to_beat: float = np.inf, steps: int = 80) -> Point:
        """Descend to near a minimum, giving up early on one that cannot beat the rival."""
        values = [point.value]
        for iterate in descent(self.target, point, accelerate=True):
            point = iterate.point or point
            self.steps += 1
            values.append(point.value)
            near = point.optimality <= max(_SETTLED * (point.error or 0), EXACT)
            rate = point.value / values[-4] if len(values) > 4 and values[-4] else 0.0
            lost = point.value * min(rate, 1) ** 4 > to_beat
            if near or lost or len(values) > steps:
                break
        return point

    def resized(
        self, point: Point | None, order: int, spare: complex | None = None
    ) -> Point | None:
        """Drop the cheapest poles, or add the best, with a few steps between, to reach the order.

        The pole nearest to `spare` is kept if another can go.
        """
        while point is not None and (excess := point.model.order - order):
            poles = Poles(self.target, self.settled(point, steps=3))
            if excess < 0:
                pool = (
                    self._candidates[self._candidates.imag == 0]
                    if excess == -1
                    else self._candidates
                )
                point = self._measured(poles.including(poles.additions(pool)[0]))
                continue
            moves = poles.removals()
            if spare is not None and len(moves) > 1:
                nearest = min(range(len(moves)), key=lambda i: distance(moves[i].pole, spare))
                del moves[nearest]
            move = min(moves, key=lambda move: move.worth / min(move.states, excess))
            if move.states >= point.model.order:
                return self._random(order, np.random.default_rng(self.steps))
            point = self._measured(poles.without(move))
        return point

    def _from_higher_orders(self, order: int) -> Iterator[Point | None]:
        top = min(self.hankel.rank, self.target.model.order)
        for higher in dict.fromkeys(min(order + extra, top) for extra in (2, 6, min(order, 20))):
            if higher > order:
                point = self._measured(self.hankel.balancing.truncated(higher))
                yield point and self.resized(self.settled(point, steps=4), order)

    def _rivals(self, point: Point, higher: Iterator[Point | None]) -> Iterator[Point | None]:
        """Each kind of start in turn, and within a kind the most promising first."""
        order, poles = point.model.order, Poles(self.target, point)
        rng = np.random.default_rng(self.steps)
        adding, dropping = self._adding_first(poles), self._dropping_first(poles)
        for turn in count(1):
            for kind in higher, adding, dropping:
                yield from islice(kind, 1)
            if order <= 8 or turn % 3 == 0:
                yield self._random(order, rng)

    def _adding_first(self, poles: Poles) -> Iterator[Point | None]:
        """Exchanges that bring a new pole in, and then drop another."""
        tried: list[Move] = []
        for move in poles.additions(self._candidates):
            if all(distance(move.pole, other.pole) > 0.6 for other in tried):
                tried.append(move)
                grown = self._measured(poles.including(move))
                yield self.resized(grown, poles.model.order, spare=move.pole)

    def _dropping_first(self, poles: Poles) -> Iterator[Point | None]:
        """Exchanges that drop a pole, let the others close the gap, and then add one."""
        for move in poles.removals():
            if move.states < poles.model.order:
                shrunk = self._measured(poles.without(move))
                yield shrunk and self.resized(self.settled(shrunk, steps=4), poles.model.order)

    def _random(self, order: int, rng: np.random.Generator) -> Point | None:
        """Random poles, on the time scales of the balanced truncation of twice the order."""
        rates = abs(Schur.of(self.hankel.balancing.truncated(2 * order + 2).A).poles)
        parts: list[tuple[Array, Array]] = []
        while left := order - sum(len(a) for a, _ in parts):
            rate = rng.choice(rates) * np.exp(rng.normal(0, 0.5))
            pair = left > 1 and rng.random() < 0.7
            parts.append(section(rate * np.exp(1j * rng.uniform(0.5, 1.5)) if pair else rate))
        directions = rng.standard_normal((len(parts), self.target.B.shape[1]))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        B = np.vstack([np.outer(b, g) for (_, b), g in zip(parts, directions, strict=True)])
        own = la.block_diag(*(a for a, _ in parts))
        A = own - np.tril(B @ B.T, -1) * (own == 0)
        cross = self.target.cross(Schur.of(A), B)
        return self._measured(SmallModel(A, B, cross.CX, cross.XMX))

    def _measured(self, model: SmallModel) -> Point | None:
        self.steps += 2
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
        return error <= max_error * (1 - 1e-4)

    order = min(search.hankel.order_for(max_error), limit)
    best = search.settled(search.from_truncation(order))
    while not meets(best):
        if order == limit:
            best = search.best(order, best)
            if not meets(best):
                return best, errors
            break
        order = min(order + max(1, order // 10), limit)
        best = search.settled(search.from_truncation(order))
    while order := best.model.order - 1:
        search.leader = best
        search.report(f"Trying order {order}", min(1.0, errors[order + 1] / max_error))
        lower = search.resized(best, order)
        lower = lower and search.settled(lower, steps=12)
        if lower is None or not meets(lower):
            lower = search.best(order, lower)
        if not meets(lower):
            break
        best = lower
    return best, dict(sorted(errors.items()))
