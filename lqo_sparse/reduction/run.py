"""Following an iteration to its end: history, callback, checkpoint and the best model so far."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..dense.balancing import Balancing
from ..dense.triangular import Schur
from ..errors import ConvergenceWarning, InputError, warn
from ..model.arrays import Array, combine, whole_number
from ..model.problem import SmallModel
from ..solvers.call import Call
from ..surrogate.approximation import Approximation
from ..surrogate.band.stage import Stage
from ..text import count
from .checkpoint import Checkpoint
from .iteration import Iterate
from .result import Reduction, Step
from .stopping import EXACT, Stopping
from .survey import Survey

Callback: TypeAlias = Callable[[Step], object]

_PATIENCE = 25  # steps without any gain, after which rounding has the last word


class Measured(Protocol):
    """What a step records of a model."""

    @property
    def tail(self) -> float: ...
    @property
    def error(self) -> float | None: ...
    @property
    def optimality(self) -> float: ...
    @property
    def poles(self) -> Array: ...


class Run:
    """The record of one reduction."""

    def __init__(
        self, call: Call, stopping: Stopping, max_iter: int, callback: Callback | None
    ) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of one step, not {callback!r}.")
        self.call, self.stopping, self.callback = call, stopping, callback
        self.max_iter = whole_number("max_iter", max_iter)
        self.checkpoint: Checkpoint | None = None
        self.history: list[Step] = []
        self.best: Iterate | None = None
        self.converged, self.message, self.notes = False, "Interrupted.", list[str]()
        self.search = ""  #: in words, what any search did before the steps
        self._tail: float | None = None  # of the surrogate that stands behind the error
        self._clock = call.started

    def resume(self, path: str | os.PathLike[str] | None, *job: Any) -> SmallModel | None:
        """Take up the history in this job's checkpoint, and return its latest model."""
        if path is None:
            return None
        self.checkpoint = Checkpoint(path, self.call.problem, *job)
        self.history, model = self.checkpoint.saved_steps()
        return model

    def follow(
        self, iterates: Iterator[Iterate], watch: Callable[[Iterate], Iterate] = lambda same: same
    ) -> None:
        """Take steps until the rule says stop. The first iterate is the start."""
        self.converged, self.message = False, "Interrupted."
        self.best = start = watch(next(iterates))
        previous, idle, self._clock = start.point, 0, time.perf_counter()
        reached = self.stopping.reached(None, previous) if previous and self.history else None
        why = ""
        while not reached and len(self.history) < self.max_iter:
            iterate = next(iterates, None)
            if iterate is None or idle >= _PATIENCE:
                reached, why = self._stalled()
                break
            point = (iterate := watch(iterate)).point
            # The start stands only until a step is as valid, and then the lowest value does.
            best = None if self.best is start and not point else self.best.point
            if self.best is start or best is None or (point and self.stopping.prefers(point, best)):
                self.best, idle = (iterate if point or not start.point else start), 0
            elif point and (iterate.blind or -point.slope < point.noise):
                idle += 1
            self.record(iterate.model, point, iterate.step_length)
            if point and (reached := self.stopping.reached(previous, point)):
                self.best = iterate
            previous = point
        self.end(reached, why)
        if self.best.point is None:
            self.notes.append("No step gave a stable, minimal model: try safeguard=True or reduce.")

    def end(self, reached: str | None, why: str = "") -> None:
        """With the criterion that holds, or else why none does: by default, `max_iter`."""
        self.converged, steps = reached is not None, count(len(self.history), "step")
        if self.converged:  # after a search, the last few steps say nothing of the work
            how = "to a local minimum" if self.search else f"after {steps}"
            self.message = f"Converged {how}: {reached}."
        else:
            why = why or f"after {steps}. Raise max_iter."
            self.message = f"Stopped short of the tolerance {why}"

    def _stalled(self) -> tuple[str | None, str]:
        point = self.best and self.best.point
        if not point:
            return None, "because WᵀEV became singular. Try another start."
        if self.stopping.accepts_stall(point):
            return f"optimality is {point.optimality:.1e}, the limit of rounding", ""
        return None, (
            f"at optimality {point.optimality:.1e}, where no step gains any more: rounding is the "
            "limit, or a state is about to vanish. Raise tol, or try another order."
        )

    def record(self, model: SmallModel, point: Measured | None, step_length: float = 1.0) -> None:
        """Note a step in the history and the checkpoint, and tell the user of it."""
        poles = np.sort_complex(point.poles if point else np.linalg.eigvals(model.A))
        tail, error, opt = (point.tail, point.error, point.optimality) if point else [None] * 3
        number, seconds = len(self.history) + 1, time.perf_counter() - self._clock
        step = Step(number, tail, error, opt, step_length, poles, seconds)
        self.history.append(step)
        if self.checkpoint:
            self.checkpoint.save_step(step, model)
        goal = np.log(np.clip(self.stopping.tol, 1e-12, 1e-3))
        done = np.log(point.optimality + 1e-300) / goal if point else 0.0
        self.call.report(f"Step {step.iteration}", float(np.clip(done, 0, 1)))
        if self.callback:
            self.callback(step)
        self._clock = time.perf_counter()

    def result(
        self, model: SmallModel, V: Array | None, W: Array | None, **known: Any
    ) -> Reduction:
        """The result for a model and its bases, balanced if it can be."""
        problem = self.call.problem
        stable = not problem.is_on_band and Schur.of(model.A).stable  # off a band is no guide
        if stable and (balancing := Balancing.of(model)).rank == model.order:
            model = balancing.truncated()
            V = None if V is None else combine(V, balancing.V)
            W = None if W is None else combine(W, balancing.W)
        point, stats = self.best and self.best.point, self.call.pool.stats
        stats.seconds["total"] = time.perf_counter() - self.call.started
        known = {"optimality": point and point.optimality, "history": tuple(self.history)} | known
        known["_search"] = self.search
        if self._tail is not None and known.get("error") is not None:
            known["_tail"] = self._tail if self._tail > EXACT else 0.0
        message = " ".join([self.message, *self.notes, *stats.fallbacks])
        rom = problem.restored(model)
        V = None if V is None else problem.renumbered(V)
        W = None if W is None else problem.renumbered(W, equations=True)
        return Reduction(rom, V, W, self.converged, message, stats, band=problem.band, **known)

    def large_result(self, **known: Any) -> Reduction:
        """The result for the best iterate of a run on the large model."""
        assert self.best is not None
        point = self.best.point
        V, W = (point.V, point.W) if point else self.best.bases or (None, None)
        return self.result(self.best.model, V, W, **known)

    def rests_on(self, surrogate: Approximation | Stage, models: Mapping[int, Any]) -> None:
        """Note the last surrogate. A `Survey` gets it, with the search's model of each order."""
        self._tail = surrogate.tail
        if isinstance(self.callback, Survey):
            self.callback.surrogate, self.callback.models = surrogate, models

    def doubt(self, caveat: str | None) -> None:
        """A result that cannot be vouched for does not count as converged."""
        if caveat:
            self.message = caveat if self.converged else f"{self.message} {caveat}"
            self.converged, self._tail = False, None

    def note_order(self, found: int, asked: int) -> None:
        """Say why, if the order that was found is lower than that asked for."""
        if found < asked:
            self.notes.append(
                f"The model is minimal at order {found}, to working precision, so that order is "
                f"returned and not {asked}."
            )


def warned(result: Reduction) -> Reduction:
    """The result, after a warning if it has not converged."""
    if not result.converged:
        warn(result.message, ConvergenceWarning)
    return result
