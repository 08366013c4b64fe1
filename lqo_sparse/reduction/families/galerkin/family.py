"""The Galerkin projections of an order, in either norm.

The descent is L-BFGS on the basis. It starts from the best of the dominant modes, the lowest modes,
two kinds of POD and, in the H2 norm, the right basis of a free optimum. It therefore ends below any
of those. The error has long, flat valleys, so a descent ends where it stagnates.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import chain

import numpy as np
import scipy.linalg as la

from ....dense.state_space import StateSpace
from ....errors import ConvergenceError
from ....h2.cross_gramian import DenseReference
from ....krylov.greedy import RationalKrylov
from ....krylov.surrogate import LEAST_TOLERANCE, KrylovSurrogate, require_response
from ....model.arrays import Array
from ...candidate import Iterate
from ...family import Depth, Effort, Family, Realisation
from ...goal import Goal
from ...hankel import Hankel
from ...iteration import descent
from ...samples import Samples
from ...tolerances import FIRST_ON_A_BAND, h2_tolerance_to_report, h2_tolerance_to_search
from ..state_space.family import StateSpaceFamily
from .objective import BandObjective, H2Objective, Objective
from .point import GalerkinPoint
from .space import Space
from .starts import Columns

# The depths of the descent that compares the starts, and of the one between two moves.
_PILOT, _BRIEF = Depth(25, gain=1e-3, horizon=40), Depth(4)
_PILOTS = 2  # That descent is made from this many of the simple starts. Each costs as many steps.
# A descent is taken to divide the error of the POD by this. A higher value grows the surrogate
# further before the search, and a lower one repeats more searches.
_OPTIMISED = 3.0
_FREE = Depth(10)  # The depth of the descent without structure, whose basis is a start.
# On a band there is no such start, so the main descent may be longer than `effort` says.
_ON_A_BAND = Depth(200, gain=1e-4)
# This many modes, and as many POD vectors, are tried as an addition, and twice as many modes for
# removal. Each costs an evaluation.
_TRIED = 2
# The plot of the error against the order has these fractions of the result's order. Each costs a
# short descent.
_PLOTTED = 0.25, 0.5, 0.75, 1.25, 1.5


class GalerkinFamily(Family[GalerkinPoint]):
    effort = Effort(
        full=Depth(80, gain=1e-4),
        rival=Depth(40, gain=1e-3, horizon=30),
        between_moves=_BRIEF,
        after_removal=Depth(0),
        steps=50,
        failures=(40, 2, 3),
        rugged_failures=0,
        gain=1e-2,
        spare=5e-3,
    )
    stagnation = (1e-4, 5), (3e-3, 20), (0.3, 60)

    def __init__(
        self, surrogate: KrylovSurrogate, goal: Goal, greedy: RationalKrylov | None = None
    ) -> None:
        super().__init__(surrogate, goal, greedy)
        require_response(surrogate)
        self.space = Space.of(surrogate, goal.at_rest and goal.at_rest.shapes)
        self.columns, self._latest = Columns(self.space), self.space
        self._starts: dict[int, list[GalerkinPoint]] = {}
        if not surrogate.norm.is_h2:
            self.effort = self.effort._replace(full=_ON_A_BAND)

    @staticmethod
    def tolerance_to_search(goal: Goal, surrogate: KrylovSurrogate) -> float:
        if surrogate.norm.is_h2:
            return h2_tolerance_to_search(goal, surrogate)
        if not surrogate.meets(FIRST_ON_A_BAND) or surrogate.is_final:
            return FIRST_ON_A_BAND
        # A reduced model's error is unknown yet, and that of the POD stands in for it.
        error = goal.max_error or 0
        if not error:
            family = GalerkinFamily(surrogate, goal)
            pilot = family._on(family.columns.pod(for_outputs=True), goal.order)
            error = min(pilot.error, 1) / _OPTIMISED if pilot else 0
        return max(surrogate.norm.certification.share * error, LEAST_TOLERANCE)

    def tolerance_to_finish(
        self, surrogate: KrylovSurrogate, point: GalerkinPoint, slack: float = 1.0
    ) -> float:
        if not surrogate.norm.is_h2:
            return surrogate.tolerance_for_error(point.measurable, slack, point.error)
        return h2_tolerance_to_report(self.goal, surrogate, point, slack, stationary=False)

    def saved_basis(self, point: GalerkinPoint) -> Array:
        prepared, places = self.surrogate.problem.prepared, self.surrogate.operator.places
        return prepared.to_save(point.space.lift(point.V), places.states[0])

    def point_of(self, model: StateSpace, basis: Array | None) -> GalerkinPoint:
        assert basis is not None
        prepared, places = self.surrogate.problem.prepared, self.surrogate.operator.places
        return self._spanning(self.space, prepared.from_saved(basis, places.states[0]), model)

    def moved_to(self, surrogate: KrylovSurrogate, point: GalerkinPoint) -> GalerkinPoint:
        if surrogate is not self._latest.surrogate:
            self._latest = Space.of(surrogate, self.goal.at_rest and self.goal.at_rest.shapes)
        return self._spanning(self._latest, point.space.lift(point.V), point.model)

    def descent(self, point: GalerkinPoint) -> Iterator[Iterate[GalerkinPoint]]:
        return descent(point, accelerate=True)

    def realisation(self, surrogate: KrylovSurrogate, point: GalerkinPoint) -> Realisation:
        space, operator = point.space, point.space.projection.operator
        V, r = space.lift(point.V), point.V.shape[1]
        right = np.zeros((surrogate.problem.n, point.order), order="F")
        for a, place in enumerate(operator.places.states):
            right[place, a * r : (a + 1) * r] = V
        return self.without_bases(point)._replace(V=right, tested=operator.test.T @ V)

    def without_bases(self, point: GalerkinPoint) -> Realisation:
        return Realisation(point.unscaled, None, None, is_galerkin=True)

    def singular_values(self, order: int) -> Array | None:
        return Hankel(self.surrogate).converged_values(order) if self.surrogate.norm.is_h2 else None

    def order_for(self, error: float) -> int:
        """Bisect on the errors of the starts, among the orders up to twice one that will do."""
        orders, allowed = self.orders, (1 - self.effort.spare) * error
        count = 1
        while count < len(orders) and self.start(orders[count - 1]).error > allowed:
            count *= 2
        first = bisect_left(
            orders,
            True,
            count // 2,
            min(count, len(orders)) - 1,
            key=lambda k: self.start(k).error <= allowed,
        )
        return orders[min(first, len(orders) - 1)]

    @property
    def highest_order(self) -> int:
        return min(self.goal.orders[-1], self.space.degree * self.space.size)

    @property
    def orders(self) -> range:
        orders = self.goal.orders
        return range(min(orders.start, self.highest_order), self.highest_order + 1, orders.step)

    def start(self, order: int) -> GalerkinPoint:
        """Return the start whose error is lowest after a few steps."""
        if order not in self._starts:
            columns = self.columns
            bases = [columns.dominant_modes(), columns.lowest_modes()]
            bases += [columns.pod(for_outputs=True), columns.pod(for_outputs=False)]
            points = sorted(filter(None, (self._on(V, order) for V in bases)), key=_value)[:_PILOTS]
            if (free := self._free_basis(order)) is not None:
                points += filter(None, [self._on(np.hstack([free, bases[0]]), order)])
            if not points:
                raise ConvergenceError(
                    f"No Galerkin model of order {order} that was tried has all its poles damped. "
                    "Try another order, or leave out preserve_structure."
                )
            pilots: list[GalerkinPoint] = []
            for point in sorted(points, key=_value):
                pilots.append(
                    self.descended(point, _PILOT, min(map(_value, pilots), default=np.inf))
                )
            self._starts[order] = sorted(pilots, key=_value)
        return self._starts[order][0]

    def further_starts(self, order: int) -> Iterator[GalerkinPoint]:
        return iter(self._starts.get(order, [])[1:2])

    def additions(self, point: GalerkinPoint, room: int) -> Iterator[GalerkinPoint]:
        if point.space is not self.space or room < self.space.degree:
            return iter(())
        modes, pod = self.columns.dominant_modes(point.V), self.columns.pod(True, point.V)
        new = chain(modes.T[:_TRIED], pod.T[:_TRIED])
        order = point.order + self.space.degree
        larger = (self._on(np.column_stack([point.V, v]), order, point.objective) for v in new)
        return iter(sorted((x for x in larger if x and x.order == order), key=_value))

    def removals(self, point: GalerkinPoint, excess: int) -> Iterator[GalerkinPoint]:
        """Drop one of the weakest modes that the basis has beside the states at rest."""
        space, order = point.space, point.order - point.space.degree
        if space is not self.space or not order:
            return iter(())
        modes = np.eye(point.V.shape[1])
        if space.at_rest.size:
            modes = la.null_space(space.at_rest.T @ point.images[space.degree])
            if modes.size:
                K = modes.T @ point.reduced[0] @ modes
                modes = modes @ np.linalg.eigh(K + K.T)[1]
        weakest = np.argsort(point.shares @ modes**2, kind="stable")[: 2 * _TRIED]
        smaller = (
            self._on(point.V @ np.delete(modes, j, axis=1), order, point.objective) for j in weakest
        )
        return iter(sorted(filter(None, smaller), key=_value))

    def other_orders(
        self, order: int, known: Mapping[int, GalerkinPoint]
    ) -> Iterator[GalerkinPoint]:
        lowest, step = self.goal.orders.start, self.space.degree
        others = {step * round(share * order / step) for share in _PLOTTED} - {order, *known}
        for other in sorted(k for k in others if lowest <= k <= step * self.space.size):
            with suppress(ConvergenceError):
                yield self.descended(self.start(other), self.effort.rival)

    def _free_basis(self, order: int) -> Array | None:
        """Return the right basis of a model that is nearly optimal without any structure."""
        if not self.surrogate.norm.is_h2:
            return None
        free = StateSpaceFamily(self.surrogate, Goal(order))
        with suppress(ConvergenceError):
            point = free.moved_to(
                self.surrogate, free.descended(free.start(free.highest_order), _FREE)
            )
            return self.columns.spanning(point.V * point.sigma)
        return None

    def _on(
        self, columns: Array, order: int, objective: Objective | None = None
    ) -> GalerkinPoint | None:
        """Project on the states at rest and on as many of these columns as the order allows."""
        V = self.space.basis(columns, order // self.space.degree)
        return GalerkinPoint.of(self.space, objective or self._objective, V) if V.size else None

    @cached_property
    def _objective(self) -> Objective:
        """The search's objective. In the H2 norm it is that of a truncation of the surrogate."""
        if not self.surrogate.norm.is_h2:
            return BandObjective(Samples.of(self.surrogate, np.zeros(0)))
        hankel = Hankel(self.surrogate)
        order = min(self.goal.order, hankel.order_for(self.goal.max_error or 0))
        reference = hankel.reference_for(order)
        self.margin = hankel.error(reference.model.order)
        return H2Objective(reference)

    def _spanning(self, space: Space, X: Array, model: StateSpace) -> GalerkinPoint:
        """Return the point of a basis of large vectors, measured on all of a space's surrogate."""
        surrogate = space.surrogate
        objective: Objective
        if surrogate.norm.is_h2:
            objective = H2Objective(DenseReference(surrogate.gramian.model))
        else:
            objective = BandObjective(Samples.of(surrogate, np.linalg.eigvals(model.A)))
        V = space.coordinates(X)
        if space.at_rest.size:  # What is left beside the states at rest spans the rest of V.
            Q = np.linalg.qr(space.at_rest)[0]
            V = np.linalg.qr(V)[0]
            V = np.linalg.svd(V - Q @ (Q.T @ V), full_matrices=False)[0]
        if point := GalerkinPoint.of(space, objective, space.basis(V, X.shape[1])):
            return point
        raise ConvergenceError("The reduced model lost a state. Try a lower order.")


def _value(point: GalerkinPoint) -> float:
    return point.value
