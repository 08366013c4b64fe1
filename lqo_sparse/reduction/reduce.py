"""The main job: touch the large model once, then search and iterate on its surrogate."""

import os
from itertools import chain
from typing import Any

import numpy as np

from ..arrays import real_number
from ..equations.expansion import Expansion
from ..equations.opening import open_pool
from ..equations.triangular import Schur
from ..errors import ConvergenceError, InputError
from ..h2.distance import uncaptured_share
from ..h2.point import Point
from ..h2.targets import LargeTarget, SmallTarget, errors_against
from ..problem import SmallModel
from ..progress import Progress, reporter
from ..solvers import Solver
from ..solvers.pool import FactorPool
from ..solvers.resources import serial_blas
from ..system import LQOSystem
from .checkpoint import Checkpoint
from .hankel import Hankel
from .iteration import Iterate, descent, measure, safeguarded
from .result import Interrupted, Reduction
from .run import Callback, Run, warned
from .search import Search, smallest
from .starts import checked_order, padded
from .stopping import EXACT, SHARE_OF_ERROR, Stopping
from .surrogate import Surrogate, expansion_of
from .tsia import large_result, minimal_order_note

_FIRST_TAIL = 1e-3
_TAIL_OVER_ERROR = 0.01  # then the error against the surrogate is the true one to 1e-4
_SURPRISE = 1.1  # an error that grows so with the surrogate shows a part that the search never saw
_GRADIENT_GAP = 1e-6  # how far optimality on the full model may be from that on the surrogate
_DEFAULT_LIMIT = 200  # of the order, with `max_error` alone


def reduce(
    system: LQOSystem | Surrogate,
    order: int | None = None,
    *,
    max_error: float | None = None,
    effort: float = 1.0,
    tol: float = 1e-8,
    max_iter: int = 500,
    input_scale: Any = None,
    output_weights: Any = None,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Reduction:
    """The best model of an order, or the smallest whose relative H2 error is within `max_error`.

    The result is stable, and no worse than the balanced truncation of the same order.

    Parameters
    ----------
    system : LQOSystem or Surrogate
    order : int, optional
        With `max_error`, the highest order to consider (by default 200).
    max_error : float, optional
    effort : float
        The depth of the search over starts. 0 is one descent from balanced truncation.
    tol, max_iter
        For the final descent, as in `tsia`.
    input_scale : array, shape (m,), optional
        Each input's typical amplitude.
    output_weights : array, shape (p,), optional
        What each output is multiplied by before errors are taken.
    solver : str or Solver
    workers : int, optional
        Threads. By default, the cores that this process may use.
    memory : int or str, optional
        The budget for factors and bases, in bytes or as text such as "4GB". By default, 70 % of
        what is free.
    progress : bool or callable
        True draws a bar on a terminal. A function gets the phase and the fraction done.
    callback : callable, optional
        Gets the record of each step of the final descent.
    checkpoint : path, optional
        A file that keeps finished work. The same call resumes from it.

    Examples
    --------
    >>> from lqo_sparse import gallery
    >>> result = reduce(gallery.advection_diffusion(), 6)
    >>> result.rom.n, round(result.error, 4)
    (6, 0.0138)
    """
    expansion = expansion_of(system, input_scale, output_weights)
    problem = expansion.problem
    if order is None and max_error is None:
        raise InputError("Give an order, or max_error for the smallest order that meets it.")
    order = min(_DEFAULT_LIMIT, problem.n) if order is None else checked_order(problem, order)
    max_error = None if max_error is None else real_number("max_error", max_error, below=1)
    effort = real_number("effort", effort, zero=True)
    run = Run(problem, Stopping.of("gradient", tol), max_iter, reporter(progress), callback)
    pool = open_pool(problem, solver, workers, memory)
    job = _Job(expansion, pool, run, order, max_error, effort)
    if checkpoint is not None:
        job.resume(Checkpoint(checkpoint, problem, "reduce", order, max_error, effort))
    try:
        with pool:
            result = job.solve()
    except KeyboardInterrupt:
        with serial_blas:
            raise Interrupted(job.best_so_far()) from None
    return warned(result)


class _Job:
    def __init__(
        self,
        expansion: Expansion,
        pool: FactorPool,
        run: Run,
        order: int,
        max_error: float | None,
        effort: float,
    ) -> None:
        self.expansion, self.pool, self.run = expansion, pool, run
        self.order, self.max_error, self.effort = order, max_error, effort
        self.reused = bool(expansion.basis.columns)  # the user's surrogate, to be left as it is
        self.model: SmallModel | None = None
        self.search: Search | None = None
        self.known: dict[str, Any] = {}
        self.promised = np.inf  # the model's error, on the surrogate on which it was found

    def resume(self, checkpoint: Checkpoint) -> None:
        latest = self.run.resume(checkpoint)
        if saved := checkpoint.saved_start():
            self.model, self.known["errors_by_order"] = latest or saved[0], saved[1] or None

    def solve(self) -> Reduction:
        room = self._search()
        while room:
            assert self.model is not None
            target = SmallTarget(self.expansion.model)
            point = measure(target, self.model, refit=True)
            if point is None:
                raise ConvergenceError("The reduced model lost a state. Try a lower order.")
            if (point.error or 0) > _SURPRISE * self.promised + EXACT:
                self.model, self.run.notes = None, []
                room = self._search()
                continue
            if tail := self._tail_needed(target, point, slack=1):
                room = self._refine(tail)
                continue
            with self.pool.stats.timing("iteration"):
                self.run.follow(chain([Iterate(point.model, point)], descent(target, point, True)))
            assert self.run.best is not None and self.run.best.point is not None
            point = self.run.best.point
            self.model = point.model
            if not self._tail_needed(target, point, slack=3):
                self._judge(*errors_against(self.expansion, point.model))
                V = self.expansion.basis.lift(self.pool, point.V)
                return self.run.result(point.model, V, None, self.pool.stats, **self.known)
        return self._on_the_full_model()

    def _search(self) -> bool:
        """Grow the surrogate until it can rank models, and find the best. False without room."""
        room = self.reused or self._refine(
            min(_FIRST_TAIL, _TAIL_OVER_ERROR * (self.max_error or 1))
        )
        while True:
            with self.pool.stats.timing("balancing"):
                hankel = Hankel(self.expansion)
            limit = min(self.order, hankel.rank)
            order = min(limit, hankel.order_for(self.max_error or 0))
            error = max(hankel.error(order), self.max_error or 0)
            if not room or self.expansion.tail <= max(
                error * (0.1 if self.reused else 0.02), EXACT / 10
            ):
                break
            # A coarse surrogate has too few states to tell how small the error will be.
            room = self._refine(_TAIL_OVER_ERROR / 2 * max(error, 1e-2 * self.expansion.tail))
        self.known["singular_values"] = hankel.trusted_values(order)
        if self.model is None and not room and hankel.rank < self.order and not self.max_error:
            self.model = padded(hankel.balancing, self.order)
        if self.model is None:
            self.search = Search(hankel, order, self.effort, self.run.report)
            errors: dict[int, float] = {}
            with self.pool.stats.timing("search"):
                if self.max_error is None:
                    self.model = self.search.best(order).model
                else:
                    point, errors = smallest(self.search, self.max_error, limit)
                    self.model, self.known["errors_by_order"] = point.model, errors
            self.promised = errors_against(self.expansion, self.model)[0]
            if self.run.checkpoint:
                self.run.checkpoint.save_start(self.model, errors)
        if self.model.order < self.order and self.max_error is None:
            self.run.notes.append(minimal_order_note(self.model.order, self.order))
        return room

    def _refine(self, tail: float) -> bool:
        tail = max(tail, EXACT / 20)
        return self.expansion.refine(self.pool, tail, self.run.report, self.run.checkpoint)

    def _tail_needed(self, target: SmallTarget, point: Point, slack: float) -> float | None:
        """The tail at which the point holds for the full model too, if that is not yet so.

        The gradients on the two differ by the overlap of the surrogate's tail with the part of the
        tangent space that its sections have not captured. Both fall as the surrogate grows.
        """
        tail, error = self.expansion.tail, point.error or 0.0
        if tail <= EXACT / 10 or (self.reused and tail <= 0.1 * slack * error):
            return None
        gap = tail * min(1, uncaptured_share(target.model, point.model))
        allowed = min(_GRADIENT_GAP, SHARE_OF_ERROR * error)
        needed = min(_TAIL_OVER_ERROR * error, tail * np.sqrt(allowed / (gap or allowed)))
        return None if tail <= slack * needed else 0.7 * needed

    def _judge(self, error: float | None, output_errors: Any) -> None:
        """Record the errors, and say so if they miss `max_error`."""
        assert self.model is not None
        self.known.update(error=error, output_errors=output_errors)
        if self.max_error is None:
            return
        if error is not None:
            self.known["errors_by_order"][self.model.order] = error
        if error is None or error > self.max_error:
            cure = "Raise order." if self.model.order == self.order else "Rounding is the limit."
            reached = (
                f"the best model, of order {self.model.order}, reached {error:.3g}. {cure}"
                if error
                else ""
            )
            self.run.converged = False
            self.run.message = (
                f"max_error={self.max_error:g} was not met: {reached or 'the error is unknown.'}"
            )

    def _on_the_full_model(self) -> Reduction:
        assert self.model is not None
        expansion, run = self.expansion, self.run
        run.notes.append(
            f"The surrogate did not fit, at {expansion.basis.columns} columns, so the iteration "
            "went on with the full model."
        )
        expansion.drop_basis(self.pool)
        run.follow(safeguarded(LargeTarget(expansion.problem, self.pool), self.model, True))
        assert run.best is not None
        self.model, point, errors = run.best.model, run.best.point, (None, None)
        if point is not None:
            # ‖S‖² − ‖S_k‖² is only estimated, so it must be a small part of the squared error.
            error = np.sqrt(max(0, 1 + point.tail * (1 - expansion.tail**2) / expansion.norm**2))
            if expansion.tail <= 0.25 * error and error > 1e-5:
                errors = float(error), errors_against(expansion, point.model)[1]  # type: ignore[assignment]
        if errors[0] is None:
            run.notes.append("Its error cannot be certified: raise memory= to have it.")
        self._judge(*errors)
        return large_result(run, self.pool, **self.known)

    def best_so_far(self) -> Reduction | None:
        """After Ctrl-C: a model from what is at hand, with no further solve."""
        model = self.run.best.model if self.run.best else self.model
        if model is None and self.search and self.search.leader:
            model = self.search.leader.model
        if model is None and self.expansion.norm:
            hankel = Hankel(self.expansion)
            model = hankel.balancing.truncated(
                min(self.order, hankel.order_for(self.max_error or 0))
            )
        if model is None or not Schur.of(model.A).stable:
            return None
        error = errors_against(self.expansion, model)[0]
        self.run.converged, self.run.message = False, "Interrupted: this is the best model so far."
        trusted = error if self.expansion.tail <= 0.1 * error else None
        return self.run.result(model, None, None, self.pool.stats, error=trusted)
