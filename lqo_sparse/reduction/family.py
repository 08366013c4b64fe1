"""A family of reduced models: what the driver and the search need of one.

A family gives its models coordinates, a first start, a descent, and ways to add and remove poles.
It also says how accurate a surrogate must be for its results to hold. The families are in
`families/`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ..dense.state_space import StateSpace
from ..krylov.greedy import RationalKrylov
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import Array
from ..progress import Reporter
from .candidate import EXACT, Candidate, Iterate
from .goal import Goal
from .stopping import Stagnation

PointType = TypeVar("PointType", bound=Candidate)

# The rate of convergence is measured over this many of the latest steps. More give a steadier rate,
# but a hopeless descent is abandoned later.
_RECENT = 3


class Depth(NamedTuple):
    """How far a descent goes during the search. It ends as soon as any of these limits is met."""

    steps: int
    #: It has converged once its optimality is at most this fraction of its error.
    optimality: float = 0.0
    gain: float = 0.0  #: It ends once two steps lower the squared error by less than this fraction.
    #: It is abandoned unless it would overtake the best model so far if its recent rate of
    #: convergence lasted for `horizon` times `_RECENT` more steps.
    horizon: float = np.inf

    def is_reached(self, point: Candidate, values: list[float], to_beat: float) -> bool:
        """Whether to stop. `values` holds the objective at the start and after each step so far."""
        error = point.error or 0.0
        if self.optimality and point.optimality <= max(self.optimality * error, EXACT):
            return True
        if self.gain and len(values) > 2 and values[-1] > (1 - self.gain) * values[-3]:
            return True
        before = values[-1 - _RECENT] if len(values) > _RECENT + 1 else 0.0
        lost = before and point.value * min(point.value / before, 1) ** self.horizon > to_beat
        return bool(lost) or error <= EXACT


class Effort(NamedTuple):
    """The work that a search does at effort 1. Each family sets it, as their steps differ in cost.

    Raising a figure finds the best minimum more often, and takes longer. A rival is a further start
    that competes with the best model so far.
    """

    full: Depth  #: The depth of the descent from a main start, and from a rival that has won.
    rival: Depth  #: The depth of the descent that shows whether a rival wins.
    between_moves: Depth  #: The depth of the descent before a pole is added or removed.
    #: The depth of an extra descent between removing a pole and adding another. It lets the
    #: remaining poles make up for the one that was removed.
    after_removal: Depth
    steps: int  #: The total number of steps for all the rivals at one order.
    #: For (a, least, most), the search ends once a / order rivals in a row have failed, with that
    #: number clipped to the range from least to most. Low orders have more minima, and cheaper
    #: descents.
    failures: tuple[int, int, int]
    #: The number of failures allowed rises to this once a rival has ended at a different minimum.
    rugged_failures: int
    gain: float  #: A rival wins only if it lowers the squared error by this fraction.
    #: The fraction of `max_error` that is held in reserve, since the error may rise when the
    #: surrogate grows later.
    spare: float


class Realisation(NamedTuple):
    """A reduced model with its bases, in the states of the prepared problem."""

    model: StateSpace
    V: Array | None
    W: Array | None  #: Any basis of the left space. None means the span of V.
    is_galerkin: bool = False  #: Whether its coordinates show a structure, and so must be kept.
    #: A Galerkin model's test vectors for the equations that hold the forces.
    tested: Array | None = None


class Family(ABC, Generic[PointType]):
    """A family of reduced models for one search. It keeps the best model found of each order."""

    effort: Effort
    #: When the final descent has stagnated. It is empty if a minimum is always within reach.
    stagnation: ClassVar[Stagnation] = ()
    #: `start` gives orders that are multiples of this. Any other order starts from the best model
    #: of the order below.
    stride: ClassVar[int] = 1
    start_in_words: ClassVar[str] = ""  #: A sentence for the summary on how the start is made.
    margin = 0.0  #: How much the errors in the search may understate those on the whole surrogate.

    def __init__(
        self,
        surrogate: KrylovSurrogate,
        goal: Goal,
        greedy: RationalKrylov | None = None,
    ) -> None:
        """Without `greedy`, the surrogate stays as it is and no progress is reported."""
        self.surrogate, self.goal, self.greedy = surrogate, goal, greedy
        self.report: Reporter = greedy.call.report if greedy else lambda phase, done: None
        self.steps = 0  #: The number of descent steps that have been taken so far.
        self.minima: dict[int, PointType] = {}
        #: The best model so far, which is returned if the user interrupts.
        self.leader: PointType | None = None

    # What the driver needs.

    @staticmethod
    @abstractmethod
    def tolerance_to_search(goal: Goal, surrogate: KrylovSurrogate) -> float:
        """Return the error estimate at which a surrogate ranks models well enough to search on."""

    @abstractmethod
    def tolerance_to_finish(
        self, surrogate: KrylovSurrogate, point: PointType, slack: float = 1.0
    ) -> float:
        """Return the error estimate at which the point's error can be taken as its true error.

        `slack` multiplies the amount by which better surrogates may still change that error.
        """

    @abstractmethod
    def point_of(self, model: StateSpace, basis: Array | None) -> PointType:
        """Return the point for a checkpoint's model, and for its `saved_basis`."""

    def saved_basis(self, point: PointType) -> Array | None:
        """Return the basis that a checkpoint must keep, if the model alone is not the point."""
        return None

    @abstractmethod
    def moved_to(self, surrogate: KrylovSurrogate, point: PointType) -> PointType:
        """Return the point on another surrogate, with the same A and B and refitted outputs."""

    @abstractmethod
    def descent(self, point: PointType) -> Iterator[Iterate[PointType]]:
        """Yield the model after each step. It ends only if no step lowers the error."""

    @abstractmethod
    def realisation(self, surrogate: KrylovSurrogate, point: PointType) -> Realisation:
        """Return the model and its bases, for a point on that surrogate."""

    def without_bases(self, point: PointType) -> Realisation:
        """Return the model alone, which takes no work on the large model."""
        return Realisation(point.model, None, None)

    def singular_values(self, order: int) -> Array | None:
        """The Hankel singular values to report with a model of that order, if there are any."""
        return None

    # What the search needs. A point that it gets may have a lower order than it asked for.

    @abstractmethod
    def order_for(self, error: float) -> int:
        """Estimate the lowest order, up to the goal's, whose start reaches that error."""

    @property
    def highest_order(self) -> int:
        """The highest order that is worth trying."""
        return self.goal.order

    @abstractmethod
    def start(self, order: int) -> PointType: ...

    def second_start(self, first: PointType) -> PointType | None:
        """Return another start that deserves a full descent, given the minimum from the first."""
        return None

    def further_starts(self, order: int) -> Iterator[PointType]:
        """Yield rivals that do not depend on the best model so far."""
        return iter(())

    def random_start(self, order: int) -> PointType | None:
        return None

    @abstractmethod
    def additions(self, point: PointType, room: int) -> Iterator[PointType]:
        """Yield the model with a real pole or a complex pair added, the most promising first.

        Each adds at most `room` states.
        """

    @abstractmethod
    def removals(self, point: PointType, excess: int) -> Iterator[PointType]:
        """Yield the model with a real pole or a complex pair removed, the least harmful first.

        `excess` is the number of states that the model has too many.
        """

    def widened(self, point: PointType, room: int) -> PointType | None:
        """Return the model with the best addition, or None if there is none."""
        return next(self.additions(point, room), None)

    def certified(self, point: PointType) -> PointType:
        """Return the point on a surrogate fine enough to compare it with models of other orders."""
        return point

    # What a plot of the error against the order needs.

    @abstractmethod
    def other_orders(self, order: int, known: Mapping[int, PointType]) -> Iterable[PointType]:
        """Return cheaply found models of orders near the result's, other than those `known`."""

    def truncations(self, order: int) -> Iterable[StateSpace]:
        """Return balanced truncations of orders near the result's, if the norm has them."""
        return ()

    # Operations that are built on the methods above.

    def descended(self, point: PointType, depth: Depth, to_beat: float = np.inf) -> PointType:
        """The point after a descent of that depth."""
        values = [point.value]
        for iterate in islice(self.descent(point), depth.steps):
            point, self.steps = iterate.point or point, self.steps + 1
            values.append(point.value)
            if depth.is_reached(point, values, to_beat):
                break
        return point

    def resized(self, point: PointType | None, order: int) -> PointType | None:
        """Reach the order by removing the least useful poles or adding the best, one at a time."""
        while point is not None and (excess := point.order - order):
            point = self.descended(point, self.effort.between_moves)
            if excess < 0:
                point = self.widened(point, -excess)
            else:
                point = next(self.removals(point, excess), None) or self.random_start(order)
        return point
