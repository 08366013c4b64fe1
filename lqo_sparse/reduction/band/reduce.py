"""`reduce` on a band: search, descend, and measure on a surrogate that is fine enough."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...h2.band import caveat_on_error, errors_against, tail_to_certify
from ...model.arrays import Array
from ...surrogate.band.growth import BandGrowth
from ...surrogate.band.stage import Stage
from ..goal import Found, Goal
from ..result import Interrupted, Reduction
from ..run import Run
from ..stopping import EXACT, SHARE_OF_ERROR
from .descent import descent
from .fit import Fit, Samples
from .search import BandSearch
from .sections import Sections

_SPARE = 5e-3  # of `max_error`, for the surrogate's later growth. More could cost an order.
_HOPE = 2.0  # times `max_error`, within which an order is searched in full
#: A descent ends once its squared error has fallen by less than such a share in so many steps, at
#: the default `tol`. The later ones are for poles that drift off to stand for a constant.
_FLAT, _TOL = ((1e-5, 5), (4e-3, 30), (5e-2, 100)), 1e-8
_DRIFTING = 30  # steps, after which an error within `tol` ends a descent
_SHIFTED = 1e-3  # of the error: a surrogate that moves it more gets another descent


class _Measures(NamedTuple):
    tail: float
    error: float
    optimality: float
    poles: Array


def reduced_on_band(goal: Goal, run: Run, given: Stage | None, saved: Found | None) -> Reduction:
    """`saved` is what a checkpoint holds of an earlier search."""
    growth = BandGrowth(run.call, given, run.checkpoint)
    search, fit = BandSearch(growth, goal.effort, run.call.report), None
    try:
        if not growth.until(lambda _: 0.5).norm:
            raise InputError(
                "The model's norm on the band is zero: no input reaches any output, so there is "
                "nothing to reduce. Check B, C and M."
            )
        with run.call.pool.stats.timing("search"):
            if saved is None:
                fit, errors = _found(goal, search)
            else:
                sections = Sections.of_matrices(saved.model.A, saved.model.B)
                errors = saved.errors_by_order
                fit = search.trusted(
                    Fit.of(Samples.of(growth.until(lambda _: 1), sections.poles), sections)
                )
        run.search = goal.account(fit.order, search.starts, errors)
        if saved is None and goal.max_error is None and fit.order > 2:
            run.search = f"Raised the order two states at a time. {run.search}"
        if run.checkpoint and saved is None:
            run.checkpoint.save_start(fit.model, errors)
        while True:
            with run.call.pool.stats.timing("iteration"):
                fit, optimality = _descended(run, search, fit)
            stage = growth.until(partial(tail_to_certify, fit.response))
            before, fit = fit, fit.on(stage)
            if abs(fit.error - before.error) <= _SHIFTED * fit.error + EXACT:
                break
    except KeyboardInterrupt:
        raise Interrupted(_best_so_far(run, search.leader)) from None
    error, output_errors = errors_against(stage.small, fit.response)
    known: dict[str, Any] = {
        "error": error,
        "output_errors": output_errors,
        "optimality": optimality,
    }
    if goal.max_error is not None:
        known["errors_by_order"] = dict(sorted((errors | {fit.order: error}).items()))
    elif fit.order < goal.order:
        run.notes.append(
            f"More states gain nothing on the band, to working precision, so order {fit.order} is "
            f"returned and not {goal.order}."
        )
    if shortfall := goal.shortfall(fit.order, error, run.call.problem.n):
        run.converged, run.message = False, shortfall
    run.rests_on(stage, search.fits | {fit.order: fit})
    run.doubt(growth.shortfall or caveat_on_error(stage, fit.response))
    return run.result(fit.model, fit.V, None, **known)


def _found(goal: Goal, search: BandSearch) -> tuple[Fit, dict[int, float]]:
    """The fit of the goal's order, or the smallest within its error, and the errors on the way."""
    if goal.max_error is None:
        return search.best(goal.order), {}
    allowed, errors = (1 - _SPARE) * goal.max_error, {}
    for order in range(2, goal.order + 2, 2):
        fit = search.rough(
            order, order + 2 * np.log(search.leader.error / allowed) if search.leader else 9
        )
        errors[fit.order] = fit.error
        if fit.error <= allowed or fit.order < order:
            break
    best = search.best(min(max(fit.order, 1), goal.order))
    while best.error <= allowed and best.order > 1:
        order = best.order - 1
        if order % 2 == 0 and search.rough(order, order).error > _HOPE**2 * allowed:
            break
        errors[order] = (lower := search.best(order)).error
        if lower.error > allowed:
            break
        best = lower
    return best, {order: error for order, error in errors.items() if 0 < order <= goal.order}


def _descended(run: Run, search: BandSearch, fit: Fit) -> tuple[Fit, float]:
    """To the tolerance, or until the error no longer changes, and its optimality there."""
    values, reason, strictness = [], None, min(run.stopping.tol / _TOL, 1)
    for step, slope in enumerate(descent(fit.with_sections(fit.sections))):
        search.leader = fit = slope.fit
        optimality = min(slope.optimality, fit.error)
        if step or not run.history:
            tail = (fit.value - 1) * fit.samples.norm**2
            run.record(fit.model, _Measures(tail, fit.error, optimality, fit.sections.poles))
        values.append(fit.value)
        # A pole that stands for a constant gains for as long as it drifts.
        exact = fit.error <= max(run.stopping.tol * (step >= _DRIFTING), EXACT)
        if optimality <= min(run.stopping.tol, SHARE_OF_ERROR * fit.error) or exact:
            reason = f"optimality is {optimality:.1e}"
        elif any(
            step >= k and fit.value > (1 - strictness * share) * values[-1 - k]
            for share, k in _FLAT
        ):
            reason = f"the error has stopped falling, at optimality {optimality:.1e}"
        if reason or len(run.history) >= run.max_iter:
            break
    else:
        reason = f"optimality is {optimality:.1e}, the limit of rounding"
    run.end(reason)
    return fit, optimality


def _best_so_far(run: Run, fit: Fit | None) -> Reduction | None:
    """After Ctrl-C: the latest model, with no further solve."""
    if fit is None:
        return None
    run.converged, run.message = False, "Interrupted: this is the best model so far."
    trusted = fit.samples.stage.tail <= 0.1 * fit.error
    return run.result(fit.model, None, None, error=fit.error if trusted else None)
