"""The two-sided iteration on the model as it is given."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from ..equations.rigid import diagnosing
from ..equations.stability import is_dissipative, look_near_shifts, probe_stability
from ..errors import ConvergenceError, SolverError
from ..h2.measures import caveat_on_error, tail_to_certify
from ..h2.targets import LargeTarget, errors_against
from ..model.arrays import Array
from ..model.problem import Problem, SmallModel
from ..model.system import LQOSystem
from ..progress import Progress
from ..solvers import Solver
from ..solvers.call import open_call
from ..solvers.refinement import may_be_spoilt
from ..surrogate.growth import Growth
from .iteration import Iterate, algorithm_1, safeguarded
from .result import Interrupted, Reduction
from .run import Callback, Run, warned
from .starts import (
    automatic_start,
    checked_order,
    checked_start,
    published_start,
    refuse_band,
    tail_to_start,
)
from .stopping import Stopping

_LONG_RUN = 40  # steps, beside which a surrogate that may explain their failure costs little
_EARLY_LOOK = 6  # the step by which the poles have found the time scale, and so an instability


def tsia(
    system: LQOSystem,
    order: int,
    *,
    start: Literal["auto", "diag", "trunc", "eigs"] | LQOSystem | None = "auto",
    stop: Literal["gradient", "tail", "error"] = "gradient",
    tol: float | None = None,
    max_iter: int = 500,
    safeguard: bool = True,
    accelerate: bool = True,
    band: None = None,
    input_scale: Any = None,
    output_weights: Any = None,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Reduction:
    """Find a local minimum of the H2 error by the two-sided iteration. Each step solves

        A X + E X Arᵀ + B Brᵀ = 0,      Aᵀ Z + Eᵀ Z Ar − Cᵀ Cr − 2 Σ M X Mr = 0

    and projects the system on the spans of X and Z. `reduce` is far faster on a large model.

    Parameters
    ----------
    start : str or LQOSystem
        "diag", "trunc" and "eigs" are the paper's. "auto" is the balanced truncation, and above
        400 states the minimum that a surrogate's descent reaches from there.
    stop, tol
        "gradient": `optimality` is within tol (1e-8). "tail": the tail changes by less than tol
        (1e-14) of itself. "error": the squared error changes by less than tol (1e-6) of itself.
    safeguard : bool
        Shorten a step until the model is stable and the error falls. False is the paper's
        Algorithm 1.
    accelerate : bool
        Under the safeguard, refit C and M and correct each step by L-BFGS.

    The other keywords are those of `reduce`, but it takes no band.

    Examples
    --------
    >>> from lqo_sparse import gallery
    >>> result = tsia(gallery.advection_diffusion(300), 4, stop="error")
    >>> result.converged, result.rom.n
    (True, 4)
    """
    refuse_band("tsia", band)
    problem, stopping = Problem(system, input_scale, output_weights), Stopping.of(stop, tol)
    order = checked_order(problem, order)
    first = checked_start(problem, start, order)
    with open_call(problem, solver, workers, memory, progress, many_shifts=True) as call:
        run = Run(call, stopping, max_iter, callback)
        saved = run.resume(checkpoint, "tsia", order, first, bool(safeguard))
        method = partial(safeguarded, accelerate=accelerate) if safeguard else algorithm_1
        try:
            with diagnosing(call):
                result = _iterated(run, method, saved or first, order)
        except KeyboardInterrupt:
            raise Interrupted(run.best and run.large_result()) from None
    return warned(result)


def _iterated(
    run: Run, method: Callable[..., Iterator[Iterate]], start: str | SmallModel, order: int
) -> Reduction:
    """Sylvester equations have solutions for a model with no H2 norm too, so this looks for one.

    A surrogate, if one is built for the start or for the error, has done that already.
    """
    call, growth, target = run.call, Growth(run.call), LargeTarget(run.call)
    by_error, whole = run.stopping.rule == "error", call.is_small and not call.problem.algebraic
    if start == "auto":
        start = automatic_start(growth, order)
        run.notes += ["It started where a descent on a surrogate had ended."] * (not call.is_small)
    elif isinstance(start, str):
        start = published_start(start, order, call.problem, call.pool)

    def errors(model: SmallModel) -> tuple[float, Array]:
        return errors_against(growth.until(partial(tail_to_certify, model)), model)

    def look() -> None:
        if whole:  # then the first surrogate has all the poles
            growth.until(lambda _: 1.0)
        else:
            look_near_shifts(call)

    def watch(iterate: Iterate) -> Iterate:
        if target.responds is False:  # the norm may be zero, for which this raises
            growth.until(partial(tail_to_start, order))
        if by_error and iterate.point:
            return iterate._replace(point=replace(iterate.point, error=errors(iterate.model)[0]))
        if growth.current is None and len(run.history) + 1 == _EARLY_LOOK:
            look()
        return iterate

    run.follow(method(target, start), watch)
    assert run.best is not None
    puzzling = not run.converged and (target.responds is False or len(run.history) > _LONG_RUN)
    spoilt = run.best.point and may_be_spoilt(call.pool, run.best.point.poles)
    if puzzling or spoilt:
        try:
            growth.until(partial(tail_to_start, order))
        except (ConvergenceError, SolverError) as failure:  # the run's own model is still returned
            if spoilt:
                run.doubt(
                    "Rounding may have changed the result, which could not be checked because "
                    f"the surrogate for that failed: {failure}"
                )
    if growth.current is None:
        look()
        if not (whole or is_dissipative(call)):
            probe_stability(call)
    run.note_order(run.best.model.order, order)
    error, output_errors = errors(run.best.model) if by_error and run.best.point else (None, None)
    if growth.current and run.best.point:
        run.rests_on(growth.current, {})
        run.doubt(caveat_on_error(growth.current, run.best.model))
    return run.large_result(error=error, output_errors=output_errors)
