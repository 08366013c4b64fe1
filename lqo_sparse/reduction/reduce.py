"""The main job: touch the large model once, then search and iterate on its surrogate."""

import os
from collections import Counter
from itertools import chain
from typing import Any

import numpy as np

from ..dense.triangular import Schur
from ..errors import InputError
from ..h2.measures import caveat_on_error
from ..h2.point import Point
from ..h2.targets import LargeTarget, SmallTarget, errors_against
from ..model.arrays import Array, real_number
from ..model.problem import SmallModel
from ..model.system import LQOSystem, is_viscous
from ..progress import Progress
from ..solvers import Solver
from ..solvers.call import open_call
from ..surrogate.approximation import Approximation
from ..surrogate.band.stage import Stage
from ..surrogate.growth import Growth
from ..surrogate.limits import TooManyStates
from .band.reduce import reduced_on_band
from .goal import SLACK_AFTER_DESCENT, Found, Goal, vouched
from .hankel import Hankel
from .iteration import Iterate, descent, safeguarded
from .result import Interrupted, Reduction
from .run import Callback, Run, warned
from .search import Search
from .starts import checked_order, padded
from .stopping import Stopping
from .surrogate import Surrogate, unwrapped

_DEFAULT_LIMIT = 200  # of the order, with `max_error` alone


def reduce(
    system: LQOSystem | Surrogate,
    order: int | None = None,
    *,
    max_error: float | None = None,
    band: Any = None,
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

    The result is stable, and no worse than the balanced truncation of the same order. With
    a band it is stable, and a local minimum of the error there. It promises nothing elsewhere.

    Parameters
    ----------
    system : LQOSystem or Surrogate
    order : int, optional
        With `max_error`, the highest order to consider (by default 200).
    max_error : float, optional
    band : Band or (low, high), optional
        The frequencies that matter. A pair is in rad/s.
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
        The most that the call may add to the process, in bytes or as text such as "4GB". By
        default, 70 % of what is free.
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
    problem, given = unwrapped(system, input_scale, output_weights, band)
    if order is None and max_error is None:
        raise InputError("Give an order, or max_error for the smallest order that meets it.")
    order = min(_DEFAULT_LIMIT, problem.n) if order is None else checked_order(problem, order)
    max_error = None if max_error is None else real_number("max_error", max_error, below=1)
    plain, on_band = (None, given) if isinstance(given, Stage) else (given, None)
    goal = Goal(order, max_error, real_number("effort", effort, zero=True), plain)
    stopping = Stopping.of("gradient", tol)
    with open_call(problem, solver, workers, memory, progress) as call:
        run = Run(call, stopping, max_iter, callback)
        latest = run.resume(checkpoint, "reduce", *goal[:3])
        saved = run.checkpoint.saved_start() if run.checkpoint else None
        found = saved and Found(latest or saved[0], saved[1])
        if problem.is_on_band:
            result = reduced_on_band(goal, run, on_band, found)
        else:
            result = _reduced(goal, run, found)
    return warned(result)


def _reduced(goal: Goal, run: Run, found: Found | None) -> Reduction:
    """Grow until the surrogate can rank models, search, grow until the result holds, descend."""
    growth, timing = Growth(run.call, goal.given, run.checkpoint), run.call.pool.stats.timing
    searched = search = None  # the surrogate that is fit for a search, and the search on it

    def tail_to_search(surrogate: Approximation) -> float:
        with timing("balancing"):
            return goal.tail_to_search(surrogate)

    def winner_on(surrogate: Approximation) -> Point | None:
        """None if its error there shows a part of the model that the search never saw."""
        assert found is not None
        point = found.point(surrogate)
        return point if surrogate is searched or not found.is_belied_by(point) else None

    def tail_to_finish(surrogate: Approximation) -> float:
        point = winner_on(surrogate)  # without one, stop growing and search again
        return goal.tail_to_finish(surrogate, point) if point else np.inf

    try:
        while True:
            searched = searched or growth.until(tail_to_search)
            hankel = Hankel(searched)
            if found is None:
                with timing("search"):
                    found = goal.winner(search := goal.search(hankel, run.call.report))
                if run.checkpoint:
                    run.checkpoint.save_start(found.model, found.errors_by_order)
            run.search = _account(goal, found, search)
            surrogate = growth.until(tail_to_finish)
            if (point := winner_on(surrogate)) is None:
                found = searched = None
                continue
            with timing("iteration"):
                point = _descended(run, surrogate, point)
            found = found._replace(model=point.model)
            if surrogate.meets(goal.tail_to_finish(surrogate, point, SLACK_AFTER_DESCENT)):
                known = _verdict(goal, run, found, hankel, errors_against(surrogate, point.model))
                minima = search.minima if search else {}
                run.rests_on(surrogate, {order: best.model for order, best in minima.items()})
                run.doubt(caveat_on_error(surrogate, point.model))
                return run.result(point.model, surrogate.lift(point.V), None, **known)
    except TooManyStates:
        if not is_viscous(run.call.problem.system):
            raise
        assert growth.current is not None
        return _on_the_full_model(growth.current, goal, run, found)
    except KeyboardInterrupt:
        leader = found or (search.leader if search else None)
        best = _best_so_far(growth.current, goal, run, leader.model if leader else None)
        raise Interrupted(best) from None


def _account(goal: Goal, found: Found, search: Search | None) -> str:
    starts = search.starts if search else Counter[int]()
    return goal.account(found.model.order, starts, found.errors_by_order)


def _descended(run: Run, surrogate: Approximation, point: Point) -> Point:
    steps = descent(SmallTarget(surrogate.model), point, accelerate=True)
    run.follow(chain([Iterate(point.model, point)], steps))
    return (run.best and run.best.point) or point


def _verdict(
    goal: Goal, run: Run, found: Found, hankel: Hankel, errors: tuple[float, Array] | None
) -> dict[str, Any]:
    """What the result says of its errors. The run's message says so if they miss the goal."""
    order, (error, output_errors) = found.model.order, errors or (None, None)
    known: dict[str, Any] = {"error": error, "output_errors": output_errors}
    if goal.max_error is not None:
        known["errors_by_order"] = found.errors_by_order | ({} if error is None else {order: error})
    else:
        run.note_order(order, goal.order)
    if shortfall := goal.shortfall(order, error, run.call.problem.n):
        run.converged, run.message = False, shortfall
    return known | {"singular_values": hankel.trusted_values(order)}


def _on_the_full_model(
    surrogate: Approximation, goal: Goal, run: Run, found: Found | None
) -> Reduction:
    """Descend by Sylvester equations, from the best that an unfinished surrogate offers."""
    run.notes.append(
        f"The surrogate did not fit, at {surrogate.basis.columns} columns, so the iteration went "
        "on with the full model."
    )
    hankel = Hankel(surrogate)
    if found is None and hankel.rank < goal.order and goal.max_error is None:
        found = Found(padded(hankel.balancing, goal.order), {})
    if found is None:
        found = goal.winner(search := goal.search(hankel, run.call.report))
        run.search = _account(goal, found, search)
    try:
        run.follow(safeguarded(LargeTarget(run.call), found.model, True))
    except KeyboardInterrupt:
        raise Interrupted(run.best and run.large_result()) from None
    assert run.best is not None
    found = found._replace(model=run.best.model)
    errors = errors_against(surrogate, found.model) if run.best.point else None
    if errors is None or not vouched(surrogate, errors[0]):
        run.notes.append("Its error cannot be certified.")
        errors = None
    known = _verdict(goal, run, found, hankel, errors)
    run.rests_on(surrogate, {})
    run.doubt(caveat_on_error(surrogate, found.model) if run.best.point else None)
    return run.large_result(**known)


def _best_so_far(
    surrogate: Approximation | None, goal: Goal, run: Run, model: SmallModel | None
) -> Reduction | None:
    """After Ctrl-C: a model from what is at hand, with no further solve."""
    if surrogate is None:
        return None
    model = run.best.model if run.best else model
    if model is None and surrogate.norm:
        hankel = Hankel(surrogate)
        model = hankel.balancing.truncated(goal.likely_order(hankel))
    if model is None or not Schur.of(model.A).stable:
        return None
    error = errors_against(surrogate, model)[0]
    run.converged, run.message = False, "Interrupted: this is the best model so far."
    trusted = error if vouched(surrogate, error) else None
    return run.result(model, None, None, error=trusted)
