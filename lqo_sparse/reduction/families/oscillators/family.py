"""All stable models of an order, in the frequency-limited H2 norm.

No projection meets all the optimality conditions on a band (Zulfiqar and others, arXiv:2408.07939),
so the descent is on the error itself. The first start is greedy: it adds the pair of poles that
gains most, descends, and repeats up to the order. The surrogate grows along the way.

A fast pole can imitate a feedthrough term, and the error then keeps falling as it moves towards
infinity. So a minimum need not exist.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice

import numpy as np

from ....dense.state_space import StateSpace
from ....errors import LQOError
from ....krylov.error_estimate import with_error_estimate
from ....krylov.greedy import RationalKrylov
from ....krylov.surrogate import LEAST_TOLERANCE, KrylovSurrogate, require_response
from ....model.arrays import Array
from ....norms.h2 import H2Norm
from ...candidate import EXACT, Iterate
from ...family import Depth, Effort, Family, Realisation
from ...goal import Goal
from ...samples import Samples
from ...search import Search
from ...stopping import DRIFT
from ...tolerances import FIRST_ON_A_BAND
from ..galerkin.family import GalerkinFamily
from ..state_space.family import StateSpaceFamily
from .levenberg_marquardt import levenberg_marquardt
from .moves import with_one_less, with_one_more
from .parameters import Oscillators
from .variable_projection import Fit

# The depths of the descent after a pair is added, and of the one between two pole moves.
_ON_THE_WAY, _BRIEF = Depth(12, gain=1e-2), Depth(6, gain=1e-2)
# A search in the H2 norm is made for a second start only if the balanced truncation's error on the
# band is within this factor of the first minimum's. A larger value makes more such searches.
_PROMISING = 3.0
# If this many additions all gain nothing, rounding is taken to be the limit. Each costs a fit.
_TRIES = 3
# The plot of the error against the order goes this many pairs of poles past the result's order.
# Each costs a short descent.
_PAIRS_BEYOND = 3


class OscillatorFamily(Family[Fit]):
    effort = Effort(
        full=Depth(60, gain=1e-3),
        rival=_ON_THE_WAY,
        between_moves=_BRIEF,
        after_removal=Depth(0),
        steps=2500,
        failures=(60, 2, 8),
        rugged_failures=0,
        gain=1e-2,
        spare=5e-3,
    )
    stagnation, stride = DRIFT, 2
    start_in_words = "Raised the order two states at a time."

    def __init__(
        self, surrogate: KrylovSurrogate, goal: Goal, greedy: RationalKrylov | None = None
    ) -> None:
        super().__init__(surrogate, goal, greedy)
        require_response(surrogate)
        self._greedy_fits: list[Fit] = []  # The fits of the orders 0, 2, 4, …

    @staticmethod
    def tolerance_to_search(goal: Goal, surrogate: KrylovSurrogate) -> float:
        return FIRST_ON_A_BAND

    def tolerance_to_finish(
        self, surrogate: KrylovSurrogate, point: Fit, slack: float = 1.0
    ) -> float:
        return surrogate.tolerance_for_error(point.measurable, slack, point.error)

    def point_of(self, model: StateSpace, basis: Array | None) -> Fit:
        oscillators = Oscillators.of_matrices(model.A, model.B)
        samples = Samples.of(self.surrogate, oscillators.poles)
        return Fit.of(samples, oscillators, steady_state=self.goal.steady_state)

    def moved_to(self, surrogate: KrylovSurrogate, point: Fit) -> Fit:
        return point.on(surrogate).with_oscillators(point.oscillators)

    def descent(self, point: Fit) -> Iterator[Iterate[Fit]]:
        return levenberg_marquardt(point)

    def realisation(self, surrogate: KrylovSurrogate, point: Fit) -> Realisation:
        return Realisation(point.model, point.V, None)

    def order_for(self, error: float) -> int:
        allowed, fit = (1 - self.effort.spare) * error, self._greedy_fit(0)
        while fit.order < self.goal.order and fit.error > allowed:
            self.report("Searching", float(np.log(min(fit.error, 1)) / np.log(allowed)))
            if (wider := self._greedy_fit(fit.order + 2)) is fit:
                break
            fit = wider
        return min(max(fit.order, self.goal.lowest), self.goal.order)

    def start(self, order: int) -> Fit:
        for reached in range(0, order - 1, 2):
            self.report("Searching", reached / order)
            if self._greedy_fit(reached + 2).order < reached + 2:
                break
        fit = self._greedy_fit(order)
        return self._constrained(fit if fit.order else self.widened(fit, 1) or fit)

    def second_start(self, first: Fit) -> Fit | None:
        starts = filter(None, (self._from_h2_optimum(first), self._from_galerkin(first)))
        return min(starts, key=lambda x: x.value, default=None)

    def _from_galerkin(self, first: Fit) -> Fit | None:
        """Return the poles of an optimised Galerkin model, for a first-order model that has one.

        With many inputs and real poles, its basis is easier to optimise than the poles are.
        """
        surrogate = first.samples.surrogate
        if surrogate.operator.degree > 1 or first.order < self.goal.lowest:
            return None
        with suppress(LQOError, np.linalg.LinAlgError):
            family = GalerkinFamily(surrogate, self.goal._replace(order=first.order))
            model = family.descended(family.start(family.highest_order), family.effort.rival).model
            fit = first.with_oscillators(Oscillators.of_matrices(model.A, model.B))
            return (
                fit if fit.order == first.order and fit.error < _PROMISING * first.error else None
            )
        return None

    def _from_h2_optimum(self, first: Fit) -> Fit | None:
        """Return the surrogate's H2 optimum as a start, if it exists and is useful on the band."""
        surrogate, order = first.samples.surrogate, first.order
        structure, poles = surrogate.problem.structure, surrogate.gramian.poles
        if (structure and structure.is_hysteretic) or (poles.real >= 0).any():
            return None
        if not surrogate.problem.is_proper:
            return None

        def fitted(model: StateSpace) -> Fit:
            return first.with_oscillators(Oscillators.of_matrices(model.A, model.B))

        with suppress(LQOError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            rate = float(abs(poles).min())
            unlimited = with_error_estimate(
                H2Norm().gramian(surrogate.projection, rate), rate, None
            )
            family = StateSpaceFamily(unlimited, Goal(order, effort=self.goal.effort))
            if family.highest_order < order:
                return None
            truncation = fitted(family.hankel.balancing.truncated(order))
            if truncation.error < _PROMISING * first.error or surrogate.projection.is_complete:
                optimum = fitted(Search(family).best(order).model)
                return optimum if optimum.order == order and optimum.error < 1 else None
        return None

    def additions(self, point: Fit, room: int) -> Iterator[Fit]:
        return map(point.with_oscillators, with_one_more(point, min(room, 2)))

    def removals(self, point: Fit, excess: int) -> Iterator[Fit]:
        return map(point.with_oscillators, with_one_less(point)) if point.order > 2 else iter(())

    def widened(self, point: Fit, room: int) -> Fit | None:
        """Return the model with the first addition that lowers the error, or None.

        An addition that needs a larger penalty is accepted too, since the penalty may hide its
        gain.
        """
        larger = islice(self.additions(point, room), _TRIES)
        gaining = (x for x in larger if x.value < point.value or x.penalty > point.penalty)
        return next(gaining, None)

    def certified(self, point: Fit) -> Fit:
        share = self.surrogate.norm.certification.share
        while self.greedy:
            tolerance = max(share * point.error, LEAST_TOLERANCE)
            surrogate = self.greedy.until(lambda _: tolerance, checked=False)  # noqa: B023
            if surrogate is point.samples.surrogate:
                break
            point = self.descended(point.on(surrogate), _ON_THE_WAY)
        return point

    def other_orders(self, order: int, known: Mapping[int, Fit]) -> Iterator[Fit]:
        # A run that resumed from a checkpoint, or had a constraint, has none of the lower orders.
        if min(known) >= order:
            lower = (k for k in range(2, order, 2) if k >= self.goal.lowest)
            yield from (self._constrained(self._greedy_fit(k)) for k in lower)
        fit = known[order]
        for _ in range(_PAIRS_BEYOND):
            if (wider := self._with_a_pair_more(fit)) is None:
                return
            yield (fit := wider)

    def _constrained(self, fit: Fit) -> Fit:
        """Impose any steady state on a greedy fit, which has grown without it from no state."""
        return fit.matching(self.goal.steady_state) if self.goal.steady_state else fit

    def _greedy_fit(self, order: int) -> Fit:
        """Return the greedy fit of the highest even order, up to this one, that still gains."""
        fits, inputs = self._greedy_fits, self.surrogate.problem.system.m
        if not fits:
            fits.append(Fit.of(Samples.of(self.surrogate, np.zeros(0)), Oscillators.none(inputs)))
        while fits[-1].order + 2 <= order and (wider := self._with_a_pair_more(fits[-1])):
            fits.append(fit := self.certified(wider))
            if not self.goal.steady_state:
                self.leader = self.minima[fit.order] = fit
        return fits[min(order // 2, len(fits) - 1)]

    def _with_a_pair_more(self, fit: Fit) -> Fit | None:
        """Add a complex pair or two real poles, and descend briefly.

        Return None if neither addition lowers the error.
        """
        if fit.error <= EXACT:
            return None
        pair, real = self.widened(fit, 2), self.widened(fit, 1)
        starts = [start for start in (pair, real and self.widened(real, 1)) if start]
        return self.descended(min(starts, key=lambda x: x.value), _ON_THE_WAY) if starts else None
