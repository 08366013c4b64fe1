"""The search on a band: the order rises a pair at a time, and the surrogate grows as it must."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from ...errors import LQOError
from ...progress import Reporter
from ...surrogate.approximation import Approximation
from ...surrogate.band.growth import BandGrowth
from ...surrogate.band.stage import Stage
from ..hankel import Hankel
from ..search import Search
from ..stopping import EXACT
from .descent import descent
from .fit import Fit, Samples
from .moves import additions, removals
from .sections import Sections

_FIRST_TAIL, _TAIL_OVER_ERROR = 1e-2, 0.1  # of the surrogate, at the start and at each order
# Each of these, if raised, finds a lower minimum more often and takes longer.
_STEPS, _SETTLING = 12, 60  # of a descent: on the way to an order, and at it
_SLOW, _SETTLED = 1e-2, 1e-3  # the gain in squared error at which each ends, over two steps
_FAILURES, _FEWEST, _MOST = 60, 2, 8  # exchanges in a row, times the order, and the bounds on that
_HOPE = 3.0  # times the error, within which a start is worth a search of its own
_TRIES = 3  # additions that may gain nothing, before rounding is taken to be the limit


class BandSearch:
    """Its choices depend on counts alone, and those up to an order not on how far it will go."""

    def __init__(self, growth: BandGrowth, effort: float, report: Reporter) -> None:
        self.growth, self.effort, self.report = growth, effort, report
        self.leader: Fit | None = None  #: the latest, should the user interrupt
        self._chain: list[Fit] = []  # of the orders 0, 2, 4, …
        self._best: dict[int, Fit] = {}
        self.starts = Counter[int]()  #: at each order that was searched in full

    @property
    def fits(self) -> dict[int, Fit]:
        """The best of each order so far."""
        return {fit.order: fit for fit in (*self._chain, *self._best.values()) if fit.order}

    def rough(self, order: int, goal: int) -> Fit:
        """That of the chain, for an even order, or the last if no more can be gained."""
        if not self._chain:
            self._chain.append(empty(self.growth.until(lambda _: _FIRST_TAIL)))
        while (last := self._chain[-1]).order < order and last.error > EXACT:
            self.report("Searching", last.order / goal)
            fit = self.trusted(widened(last))
            if fit.order < last.order + 2:
                break
            self._chain.append(fit)
            self.leader = fit
        return self._chain[min(order // 2, len(self._chain) - 1)]

    def best(self, order: int) -> Fit:
        """The best found of that order, or of the highest that gains anything."""
        if order not in self._best:
            if order % 2:
                lower = self.best(order - 1)
                fit = (
                    _added(lower, 1) if lower.order == order - 1 and lower.error > EXACT else lower
                )
            else:
                fit = self.rough(order, order)
            if fit.order:
                fit = self.trusted(self._improved(fit))
                self.leader = fit
            self._best[order] = fit
        return self._best[order]

    def trusted(self, fit: Fit) -> Fit:
        """On a surrogate that is well within its error."""
        while True:
            tail = max(_TAIL_OVER_ERROR * fit.error, EXACT / 10)
            stage = self.growth.until(lambda _: tail)  # noqa: B023
            if stage is fit.samples.stage:
                return fit
            fit = relaxed(fit.on(stage), _STEPS, _SLOW)

    def _improved(self, fit: Fit) -> Fit:
        fit = relaxed(fit, _SETTLING, _SETTLED)
        self.starts[fit.order] += 1
        if self.effort and (plain := self._without_band(fit)):
            self.starts[fit.order] += 1
            fit = min(fit, relaxed(plain, _SETTLING, _SETTLED), key=lambda fit: fit.value)
        patience = int(np.ceil(self.effort * np.clip(_FAILURES // fit.order, _FEWEST, _MOST)))
        for _ in range(patience + int(self.effort * fit.order / 4)):
            rivals = islice(self._exchanges(fit), patience * (fit.error > EXACT))
            better = next(
                (rival for rival in rivals if rival.value < (1 - _SLOW) * fit.value), None
            )
            if better is None:
                break
            fit = self.leader = relaxed(better, _SETTLING, _SETTLED)
        return fit

    def _exchanges(self, fit: Fit) -> Iterator[Fit]:
        """With a pair more and then one less, or the other way round, in turns."""
        fewer = removals(fit)
        for more in additions(fit, 2):
            wider = relaxed(fit.with_sections(more), _STEPS // 2, _SLOW)
            self.starts[fit.order] += 1
            yield relaxed(wider.with_sections(next(removals(wider))), _STEPS, _SLOW)
            if (less := next(fewer, None)) is not None and less.order:
                other = _added(relaxed(fit.with_sections(less), _STEPS // 2, _SLOW), 2)
                if other.order == fit.order:
                    self.starts[fit.order] += 1
                    yield relaxed(other, _STEPS, _SLOW)

    def _without_band(self, fit: Fit) -> Fit | None:
        """From the surrogate's H2 optimum, if it has one that is of any use on the band."""
        stage = fit.samples.stage
        structure, poles = stage.problem.structure, stage.small.poles
        if (structure and structure.is_hysteretic) or (poles.real >= 0).any():
            return None
        if stage.problem.algebraic and stage.problem.algebraic.obstacle:
            return None
        with suppress(LQOError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            hankel = Hankel(Approximation.of(stage.basis, float(abs(poles).min()), None))
            if hankel.rank >= fit.order:
                truncated = fit.with_sections(
                    Sections.of_matrices(*hankel.balancing.truncated(fit.order)[:2])
                )
                if (
                    truncated.error < _HOPE * fit.error
                    or stage.basis.columns == stage.basis.form.size
                ):
                    model = (
                        Search(hankel, fit.order, self.effort, self.report).best(fit.order).model
                    )
                    optimum = fit.with_sections(Sections.of_matrices(model.A, model.B))
                    return optimum if optimum.order == fit.order and optimum.error < 1 else None
        return None


def empty(stage: Stage) -> Fit:
    """That of order 0."""
    return Fit.of(Samples.of(stage, np.zeros(0)), Sections.none(stage.problem.system.m))


def widened(fit: Fit) -> Fit:
    """With two states more if they gain, after a short descent on the same surrogate."""
    starts = [_added(fit, 2), _added(_added(fit, 1), 1)]
    return relaxed(min(starts, key=lambda fit: (-fit.order, fit.value)), _STEPS, _SLOW)


def _added(fit: Fit, states: int) -> Fit:
    """Or the same, if no addition gains."""
    larger = map(fit.with_sections, islice(additions(fit, states), _TRIES))
    return next((x for x in larger if x.value < fit.value or x.slack > fit.slack), fit)


def relaxed(fit: Fit, steps: int, slow: float) -> Fit:
    """After that many steps, or fewer if the last two have gained less than that share."""
    values = [np.inf, np.inf]
    for slope in islice(descent(fit), steps + 1) if fit.order else ():
        values.append((fit := slope.fit).value)
        if values[-1] > (1 - slow) * values[-3] or fit.error <= EXACT:
            break
    return fit
