"""The record of one reduction: its steps, its checkpoint, Ctrl-C, and the result.

`reduce`, `tsia` and `balanced_truncation` all report through one `Run`.
"""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from ..accuracy.rounding import error_warning
from ..dense.schur import Schur
from ..dense.state_space import StateSpace
from ..errors import ConvergenceWarning, InputError, warn
from ..h2.point import is_on_full_model
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import Array, whole_number
from ..prepare.call import Call
from ..response.static import Rest, state_at_rest
from ..text import count
from .assessment import assessed, lower_bounds
from .candidate import EXACT, Candidate, Iterate
from .checkpoint import Checkpoint
from .delivery import delivered
from .family import Family, PointType, Realisation
from .hankel import Hankel
from .result import Interrupted, Reduction, Step
from .search import Search, Winner, account
from .stopping import SLOW, Stopping
from .survey import Survey

Callback: TypeAlias = Callable[[Step], object]

# After this many steps without any gain, rounding is taken to be the limit. Fewer might end a
# descent that would still recover.
_PATIENCE = 25
AT_REST = 1e-8  #: With `steady_state`, a larger relative error at rest gets a warning.
_INTERRUPTED = "Interrupted: this is the best model so far."


class Run:
    def __init__(
        self, call: Call, stopping: Stopping, max_iter: int, callback: Callback | None
    ) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of one step, not {callback!r}.")
        self.call, self.stopping, self.callback = call, stopping, callback
        self.max_iter = whole_number("max_iter", max_iter)
        self.checkpoint: Checkpoint | None = None
        self.history: list[Step] = []
        self.family: Family[Any] | None = None  #: The family of the latest search.
        self.winner: Winner[Any] | None = None  #: The winner of that search.
        self.best: Iterate[Any] | None = None  #: The best iterate of the latest descent.
        self.converged, self.message, self.notes = False, _INTERRUPTED, list[str]()
        #: The model from a checkpoint. It is cleared once it has replaced a search.
        self.saved_model: StateSpace | None = None
        self._saved_errors: dict[int, float] = {}
        self._saved_basis: Array | None = None
        #: The large model's state at rest, once it is known. That is None if it has none.
        self.rest: Rest | None = None
        self._measures: dict[str, Any] = {}
        # The error estimate of the surrogate on which the result is measured.
        self._surrogate_error: float | None = None
        self._clock = call.started

    def resume(self, path: str | os.PathLike[str] | None, *job: Any) -> StateSpace | None:
        """Take up the work in this job's checkpoint, and return the model of its latest step."""
        if path is None:
            return None
        self.checkpoint = Checkpoint(path, self.call.problem, *job)
        self.history, latest = self.checkpoint.saved_steps()
        if start := self.checkpoint.saved_start():
            self.saved_model, self._saved_errors, self._saved_basis = start
            if self._saved_basis is None:
                self.saved_model = latest or self.saved_model
            else:  # The steps have no basis, so the descent starts again from the search's model.
                self.history = []
        return latest

    def search(self, family: Family[PointType]) -> Winner[PointType]:
        """Search this family, and return the winner.

        If a checkpoint holds a winner, that replaces the first search.
        """
        self.family, self.winner = family, None
        if self.saved_model:
            family.leader = point = family.point_of(self.saved_model, self._saved_basis)
            self.saved_model, errors = None, self._saved_errors
            self.winner = Winner(point, errors, account(point.order, Counter(), errors))
            return self.winner
        with self.call.pool.stats.timing("search"):
            self.winner = Search(family).winner()
        if self.checkpoint:
            point, errors, *_ = self.winner
            self.checkpoint.save_start(point.model, errors, family.saved_basis(point))
        return self.winner

    def descend(self, family: Family[PointType], start: PointType) -> PointType:
        """Descend from the start in this family, and return the best point."""
        with self.call.pool.stats.timing("iteration"):
            best = self.follow(chain([Iterate(start.model, start)], family.descent(start)))
        return best.point or start

    def follow(self, iterates: Iterator[Iterate[PointType]]) -> Iterate[PointType]:
        """Take steps until the stopping rule holds, and return the best iterate.

        The first of the `iterates` is the start.
        """
        self.converged, self.message = False, _INTERRUPTED
        self.best = best = start = next(iterates)
        previous, idle, self._clock = start.point, 0, time.perf_counter()
        values = [previous.value] if previous else []
        reached = self.stopping.reached(None, previous) if previous and self.history else None
        stalled = False
        while not reached and len(self.history) < self.max_iter:
            if (iterate := next(iterates, None)) is None or idle >= _PATIENCE:
                stalled = True
                break
            point = iterate.point
            if point is None:
                best = best if best.point else iterate
            elif (
                best is start
                or not best.point
                or iterate.remeasured
                or self.stopping.prefers(point, best.point)
            ):
                best, idle = iterate, 0
            elif iterate.below_rounding or point.predicted_decrease < point.noise:
                idle += 1
            self.best = best
            self._record(iterate)
            if point:
                values.append(point.value)
                reached = self.stopping.reached(previous, point)
                if reached := reached or self.stopping.stagnated(values, point):
                    self.best = best = iterate
            previous = point
        if best.point and not self.history:  # No step was needed, or none could be taken.
            self._record(best._replace(step_length=0.0))
        self._conclude(best.point, reached, stalled)
        return best

    def _conclude(self, point: Candidate | None, reached: str | None, stalled: bool) -> None:
        steps = count(len(self.history), "step")
        if stalled and point and self.stopping.accepts_stall(point):
            reached = f"optimality is {point.optimality:.1e}, the limit of rounding"
        self.converged, short = reached is not None, "Stopped short of the tolerance"
        if reached:  # After a search, the number of final steps says nothing about the work done.
            how = "to a local minimum" if self.winner else f"after {steps}"
            ending = "Stopped near a minimum" if reached.startswith(SLOW) else f"Converged {how}"
            self.message = f"{ending}: {reached}."
        elif not stalled:
            self.message = f"{short} after {steps}. Raise max_iter."
        elif point is None:
            self.message = f"{short} because WᵀEV became singular. Try another start."
        else:
            self.message = (
                f"{short} at optimality {point.optimality:.1e}, where no step gains any more: "
                "rounding is the limit, or a state is about to vanish. Raise tol, or try another "
                "order."
            )
        if point is None:
            self.notes.append("No step gave a stable, minimal model: try safeguard=True or reduce.")

    def _record(self, iterate: Iterate[Any]) -> None:
        """Note a step in the history and the checkpoint, and tell the user of it."""
        model, point = iterate.model, iterate.point
        poles = np.sort_complex(point.poles if point else np.linalg.eigvals(model.A))
        tail, error, opt = (point.tail, point.error, point.optimality) if point else [None] * 3
        number, seconds = len(self.history) + 1, time.perf_counter() - self._clock
        self.history.append(
            step := Step(number, tail, error, opt, iterate.step_length, poles, seconds)
        )
        if self.checkpoint:
            self.checkpoint.save_step(step, model)
        goal = np.log(np.clip(self.stopping.tol, 1e-12, 1e-3))
        done = np.log(point.optimality + 1e-300) / goal if point else 0.0
        self.call.report(f"Step {number}", float(np.clip(done, 0, 1)))
        if self.callback:
            self.callback(step)
        self._clock = time.perf_counter()

    def error_fields(
        self, family: Family[Any], order: int, errors: tuple[float, Array] | None
    ) -> dict[str, Any]:
        """Return the result's fields about its errors. If they miss the goal, set the message."""
        goal, (error, output_errors) = family.goal, errors or (None, None)
        known: dict[str, Any] = {"error": error, "output_errors": output_errors}
        if goal.max_error is None:
            self.note_order(order, goal.orders[-1])
            if order == goal.order - 1 == goal.orders[-1]:
                self.notes.append(
                    f"A structure has two states to an unknown, so the order is {order}."
                )
        else:
            tried = self.winner.errors_by_order if self.winner else {}
            tried = tried | ({} if error is None else {order: error})
            known["errors_by_order"] = dict(sorted(tried.items()))
        if shortfall := goal.shortfall(order, error, self.call.problem.n):
            self.converged, self.message = False, shortfall
        return known | {"singular_values": family.singular_values(order)}

    def measured_on(
        self, surrogate: KrylovSurrogate, rom: Any, points: Mapping[int, Candidate] | None = None
    ) -> None:
        """Record the surrogate on which a model's error is measured, and check it for rounding.

        If the callback is a `Survey`, it receives the surrogate and `points`, the search's best
        model of each order.
        """
        self._surrogate_error = surrogate.error_estimate
        if isinstance(self.callback, Survey):
            self.callback.surrogate, self.callback.points = surrogate, points or {}
            self.callback.goal = self.family.goal if self.family else None
        if rom is not None:
            self.warn(error_warning(surrogate.gramian, rom))

    def assess(self, surrogate: KrylovSurrogate, rom: Any, order: int, error: float) -> None:
        """Find the errors at rest and at the peak, and the lower bound, for the result.

        A model that should have been exact at rest, and is not, gets a warning.
        """
        call = self.call
        self.rest = self.rest or state_at_rest(call, surrogate)
        with call.pool.stats.timing("assessment"):
            found = assessed(call.problem, surrogate, rom, error, self.rest)
        self._measures = found._asdict() | {
            "_is_assessed": True,
            "_rest_failure": self.rest.failure,
        }
        if self._surrogate_error is not None:
            with call.pool.stats.timing("lower bound"):
                bounds = lower_bounds(surrogate, order, error)
            bound = float(bounds[order]) if order < len(bounds) else 0.0
            self._measures |= {"lower_bound": bound or None, "_lower_bounds": bounds}
        missed = found.steady_state_error or 0
        if self.family and self.family.goal.at_rest and missed > AT_REST:
            self.warn(f"The steady state is matched only to {missed:.1e}. Try a higher order.")

    def warn(self, message: str | None) -> None:
        """Record a warning, if there is one. The result then does not count as converged."""
        if message:
            self.message = message if self.converged else f"{self.message} {message}"
            self.converged, self._surrogate_error = False, None

    def note_order(self, found: int, asked: int) -> None:
        """Add a note that explains why, if the order found is lower than the one asked for."""
        if found < asked:
            where = " on the band" * self.call.problem.is_on_band
            self.notes.append(
                f"More states gain nothing{where}: the model is minimal at order {found}, to "
                f"working precision, so that order is returned and not {asked}."
            )

    def result(self, found: Realisation, **known: Any) -> Reduction:
        """The result for a model and its bases."""
        problem, stats = self.call.problem, self.call.pool.stats
        at_rest = self.family.goal.at_rest if self.family else None
        rom, V, W, rank = delivered(problem, found, at_rest)
        if rank < rom.n:
            self.notes.append(
                f"V has only rank {rank}, since some states are redundant, so WᵀEV is a projector "
                "and not I. A lower order avoids that."
            )
        point = self.best and self.best.point
        stats.seconds["total"] = time.perf_counter() - self.call.started
        known = {"optimality": point and point.optimality, "history": tuple(self.history)} | known
        known["_search"] = self.winner.account if self.winner else ""
        if self._surrogate_error is not None and known.get("error") is not None:
            known["_tail"] = self._surrogate_error if self._surrogate_error > EXACT else 0.0
        message = " ".join([self.message, *self.notes, *stats.fallbacks])
        known |= self._measures
        return Reduction(rom, V, W, self.converged, message, stats, band=problem.band, **known)

    def result_on_full_model(self, **known: Any) -> Reduction:
        """The result for the best iterate of a descent on the large model."""
        assert self.best is not None
        point = self.best.point
        V, W = (point.V, point.W) if point else self.best.bases or (None, None)
        return self.result(Realisation(self.best.model, V, W), **known)

    def best_so_far(self, surrogate: KrylovSurrogate | None, order: int) -> Reduction | None:
        """Return the best result that is available after Ctrl-C, without any further solve.

        Before the search has a model, that is the balanced truncation of this `order`, unless the
        order is 0.
        """
        self.converged, self.message = False, _INTERRUPTED
        point = self.best.point if self.best else self.family and self.family.leader
        if self.best and (point is None or is_on_full_model(point)):
            return self.result_on_full_model()
        if surrogate is None or not surrogate.gramian.size:
            return None
        if point and self.family:
            found, rom = self.family.without_bases(point), point.measurable
        elif order and surrogate.norm.is_h2:
            hankel = Hankel(surrogate)
            found = Realisation(
                rom := hankel.balancing.truncated(min(order, hankel.rank)), None, None
            )
            if not Schur.of(rom.A).stable:
                return None
        else:
            return None
        error = surrogate.errors_of(rom)[0]
        return self.result(found, error=error if surrogate.certifies(error) else None)


@contextmanager
def interruptible(best_so_far: Callable[[], Reduction | None]) -> Iterator[None]:
    """Turn Ctrl-C into `Interrupted`, which holds the best model so far."""
    try:
        yield
    except KeyboardInterrupt:
        raise Interrupted(best_so_far()) from None


def warned(result: Reduction) -> Reduction:
    """The result, after a warning if it has not converged."""
    if not result.converged:
        warn(result.message, ConvergenceWarning)
    return result
