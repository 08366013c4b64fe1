"""All stable models of an order, in the H2 norm over all frequencies.

The descent is the safeguarded two-sided iteration of `iteration.py`, and the first start is the
balanced truncation (Moore, IEEE Trans. Automat. Control 26, 1981). The search runs on a truncation
of the surrogate, which ranks models as the whole one would and is far smaller.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ....dense.balancing import Balancing
from ....dense.schur import Schur, all_pass_section
from ....dense.state_space import StateSpace
from ....dense.steady_state import SteadyState
from ....errors import ConvergenceError
from ....h2.cross_gramian import DenseReference
from ....h2.point import Point, TrialPoint
from ....krylov.greedy import RationalKrylov
from ....krylov.surrogate import KrylovSurrogate
from ....model.arrays import Array
from ....norms.h2 import in_h2
from ...candidate import Iterate
from ...family import Depth, Effort, Family, Realisation
from ...goal import Goal
from ...hankel import Hankel
from ...iteration import descent, measure
from ...left_basis import adjoint_basis
from ...search import Search
from ...tolerances import h2_tolerance_to_report, h2_tolerance_to_search
from .moves import PoleMoves, candidate_poles

_FULL, _BRIEF = Depth(80, optimality=2e-3, horizon=4), Depth(3, optimality=2e-3)
# Further starts are truncations with this many extra states, which are then removed pole by pole.
_HIGHER = 2, 6
_START_COST = 2  # Evaluating a start counts as this many steps in the search's budget.
# A random start has this standard deviation in the logarithms of its rates, this probability of a
# complex pair, and this range for a pair's angle from the real axis, in radians.
_SPREAD, _PAIRS, _ANGLES = 0.5, 0.7, (0.5, 1.5)

# The next four values are for the plot of the error against the order. Raising any of them gives a
# fuller curve, and takes longer.
# The most orders at which a truncation is plotted, and at which a brief descent from one is.
_TRUNCATED, _OPTIMISED = 12, 6
# The plot goes past the result's order by this fraction of it, and by at least this many states.
_BEYOND, _FEWEST_BEYOND = 0.5, 4


class StateSpaceFamily(Family[Point]):
    effort = Effort(
        full=_FULL,
        rival=_FULL,
        between_moves=_BRIEF,
        after_removal=_BRIEF,
        steps=450,
        failures=(120, 3, 7),
        rugged_failures=14,
        gain=1e-3,
        spare=1e-4,
    )

    def __init__(
        self, surrogate: KrylovSurrogate, goal: Goal, greedy: RationalKrylov | None = None
    ) -> None:
        super().__init__(surrogate, goal, greedy)
        self.hankel = Hankel(surrogate)
        order = self.order_for(goal.max_error or 0)
        self.reference = self.hankel.reference_for(order, goal.steady_state)
        self.margin = self.hankel.error(self.reference.model.order)

    tolerance_to_search = staticmethod(h2_tolerance_to_search)

    def tolerance_to_finish(
        self, surrogate: KrylovSurrogate, point: Point, slack: float = 1.0
    ) -> float:
        return h2_tolerance_to_report(self.goal, surrogate, point, slack)

    def point_of(self, model: StateSpace, basis: Array | None) -> Point:
        return _refitted(self.surrogate, model, self.goal.steady_state)

    def moved_to(self, surrogate: KrylovSurrogate, point: Point) -> Point:
        return _refitted(surrogate, point.model, self.goal.steady_state)

    def descent(self, point: Point) -> Iterator[Iterate[Point]]:
        return descent(point, accelerate=True)

    def realisation(self, surrogate: KrylovSurrogate, point: Point) -> Realisation:
        assert self.greedy is not None
        V = in_h2(surrogate.gramian).lift(point.V)
        return Realisation(point.model, V, adjoint_basis(self.greedy.call, surrogate, point.model))

    def singular_values(self, order: int) -> Array:
        return self.hankel.converged_values(order)

    def order_for(self, error: float) -> int:
        return min(self.highest_order, max(self.hankel.order_for(error), self.goal.orders.start))

    @property
    def highest_order(self) -> int:
        return min(self.goal.order, self.hankel.rank)

    def start(self, order: int) -> Point:
        """Return the balanced truncation, or a model that is built up from a lower order.

        The truncation may be unstable or not minimal if it cuts between equal singular values.
        """
        if point := self._measured(self.hankel.balancing.truncated(order)):
            return point
        lower = self.start(order - 1) if order > 1 else self.random_start(1)
        if lower is None:
            raise ConvergenceError("No stable model of order 1 was found. Try a higher order.")
        return self.resized(lower, order) or lower

    def second_start(self, first: Point) -> Point | None:
        """Under the steady-state constraint, return the optimum without it."""
        if not self.goal.steady_state:
            return None
        free = StateSpaceFamily(self.surrogate, Goal(first.order, effort=self.goal.effort))
        return self._measured(Search(free).best(first.order).model)

    def further_starts(self, order: int) -> Iterator[Point]:
        """Yield truncations of higher orders, from which the least useful poles are removed."""
        top = min(self.hankel.rank, self.reference.model.order)
        for higher in dict.fromkeys(min(order + extra, top) for extra in _HIGHER):
            point = (
                self._measured(self.hankel.balancing.truncated(higher)) if higher > order else None
            )
            if point and (point := self.resized(self.descended(point, _BRIEF), order)):
                yield point

    def random_start(self, order: int) -> Point | None:
        """Draw random poles on the time scales of a balanced truncation of order 2·order + 2."""
        rates = abs(Schur.of(self.hankel.balancing.truncated(2 * order + 2).A).poles)
        rng, parts = np.random.default_rng(self.steps), list[tuple[Array, Array]]()
        while left := order - sum(len(a) for a, _ in parts):
            rate = rng.choice(rates) * np.exp(rng.normal(0, _SPREAD))
            pair = left > 1 and rng.random() < _PAIRS
            parts.append(
                all_pass_section(rate * np.exp(1j * rng.uniform(*_ANGLES)) if pair else rate)
            )
        directions = rng.standard_normal((len(parts), self.reference.B.shape[1]))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        B = np.vstack([np.outer(b, g) for (_, b), g in zip(parts, directions, strict=True)])
        own = la.block_diag(*(a for a, _ in parts))
        A = own - np.tril(B @ B.T, -1) * (own == 0)
        cross = self.reference.cross(Schur.of(A), B)
        return self._measured(StateSpace(A, B, cross.CX, cross.XMX))

    def additions(self, point: Point, room: int) -> Iterator[Point]:
        poles = PoleMoves(self.reference, point)
        for move in poles.additions(self._candidates[(self._candidates.imag == 0) | (room > 1)]):
            if larger := self._measured(poles.including(move)):
                yield larger

    def removals(self, point: Point, excess: int) -> Iterator[Point]:
        poles = PoleMoves(self.reference, point)
        for move in poles.removals(excess):
            if move.states < point.order and (smaller := self._measured(poles.without(move))):
                yield smaller

    def other_orders(self, order: int, known: Mapping[int, Point]) -> Iterator[Point]:
        others = {k for k in self._orders_round(order) if k >= self.goal.orders.start}
        for other in _spaced(others - {order, *known}, order, _OPTIMISED):
            family = StateSpaceFamily(self.surrogate, self.goal._replace(order=other))
            with suppress(ConvergenceError):
                yield family.descended(family.start(other), _BRIEF)

    def truncations(self, order: int) -> Iterable[StateSpace]:
        return map(self.hankel.balancing.truncated, self._orders_round(order))

    def _orders_round(self, order: int) -> list[int]:
        top = min(order + max(int(_BEYOND * order), _FEWEST_BEYOND), self.hankel.rank)
        return _spaced(range(1, top + 1), order, _TRUNCATED)

    def _measured(self, model: StateSpace) -> Point | None:
        self.steps += _START_COST
        if not self.reference.precise:  # At this accuracy, nearly balanced coordinates will do.
            trial = TrialPoint.of(self.reference, model, refit=True)
            if point := trial and Point.of(self.reference, trial):
                return point
        return measure(self.reference, model, refit=True)

    @cached_property
    def _candidates(self) -> Array:
        return candidate_poles(self.reference)


def _refitted(
    surrogate: KrylovSurrogate, model: StateSpace, steady_state: SteadyState | None
) -> Point:
    """Return the model's point on this surrogate, with the optimal C and M."""
    reference = DenseReference(surrogate.gramian.model, steady_state=steady_state)
    if point := measure(reference, model, refit=True):
        return point
    balancing = Balancing.of(model)  # A state at the level of rounding error may have vanished.
    for order in range(min(balancing.rank, model.order - 1), 0, -1):
        if point := measure(reference, balancing.truncated(order), refit=True):
            return point
    raise ConvergenceError("The reduced model lost a state. Try a lower order.")


def _spaced(orders: Iterable[int], centre: int, most: int) -> list[int]:
    """Pick at most `most` evenly spaced orders, aligned with `centre`.

    Odd orders are dropped first, as they split the complex pairs of a structure.
    """
    if len(known := sorted(orders)) > most:
        known = [k for k in known if k % 2 == 0 or k == centre] or known
    step = -(-len(known) // most) or 1
    return known[int(np.searchsorted(known, centre)) % step :: step]
