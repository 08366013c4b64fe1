"""The two-sided iteration on the model as it is given."""

import os
from dataclasses import replace
from typing import Any, Literal

from ..equations.spectrum import explain
from ..errors import SingularShiftError
from ..h2.measures import certifying
from ..h2.targets import LargeTarget, errors_against
from ..model.arrays import Array
from ..model.problem import Problem, SmallModel
from ..model.system import LQOSystem
from ..progress import Progress, reporter
from ..solvers import Solver
from ..solvers.call import open_pool
from ..solvers.pool import FactorPool
from .checkpoint import Checkpoint
from .iteration import Iterate, algorithm_1, safeguarded
from .result import Interrupted, Reduction
from .run import Callback, Run, warned
from .starts import checked_order, checked_start, for_a_start, published_start, truncated_start
from .stopping import Stopping

_CHECK_STABILITY_AT = (6, 40)  # steps by which the poles should have found the time scale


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
        "diag", "trunc" and "eigs" are the paper's. "auto" is the balanced truncation of a coarse
        surrogate.
    stop, tol
        "gradient": `optimality` is within tol (1e-8). "tail": the tail changes by less than tol
        (1e-14) of itself. "error": the squared error changes by less than tol (1e-6) of itself.
    safeguard : bool
        Shorten a step until the model is stable and the error falls. False is the paper's
        Algorithm 1.
    accelerate : bool
        Under the safeguard, refit C and M and correct each step by L-BFGS.

    The other keywords are those of `reduce`.

    Examples
    --------
    >>> from lqo_sparse import gallery
    >>> result = tsia(gallery.advection_diffusion(300), 4, stop="error")
    >>> result.converged, result.rom.n
    (True, 4)
    """
    problem, report = Problem(system, input_scale, output_weights), reporter(progress)
    order = checked_order(problem, order)
    first = checked_start(problem, start, order)
    run = Run(problem, Stopping.of(stop, tol), max_iter, report, callback)
    job = ("tsia", order, first, bool(safeguard))
    saved = run.resume(None if checkpoint is None else Checkpoint(checkpoint, problem, *job))
    pool = open_pool(problem, solver, workers, memory, many_shifts=True)
    surrogate = None
    try:
        with pool:
            model = saved or first
            if isinstance(model, str) and model == "auto":
                surrogate = for_a_start(problem, order, pool, report)
                model = truncated_start(surrogate, order)
            elif isinstance(model, str):
                model = published_start(model, order, problem, pool)
            target, known = LargeTarget(problem, pool), {}
            # The surrogate has already shown the model to be stable, if it was built.
            unchecked = surrogate is None and stop != "error"

            def errors(model: SmallModel) -> tuple[float, Array]:
                nonlocal surrogate
                surrogate = certifying(surrogate or problem, pool, model, report)
                return errors_against(surrogate, model)

            def watch(iterate: Iterate) -> Iterate:
                if unchecked and len(run.history) + 1 in _CHECK_STABILITY_AT:
                    target.check_stability()
                if stop != "error" or iterate.point is None:
                    return iterate
                error = errors(iterate.model)[0]
                return iterate._replace(point=replace(iterate.point, error=error))

            steps = (
                safeguarded(target, model, accelerate) if safeguard else algorithm_1(target, model)
            )
            run.follow(steps, watch)
            if unchecked:
                target.check_stability()
            assert run.best is not None
            if unchecked and not run.best.point and len(run.history) > _CHECK_STABILITY_AT[-1]:
                for_a_start(problem, order, pool, report)  # names a fault of the model
            if stop == "error" and run.best.point:
                known = dict(zip(("error", "output_errors"), errors(run.best.model), strict=True))
            if run.best.model.order < order:
                run.notes.append(minimal_order_note(run.best.model.order, order))
    except SingularShiftError as error:
        raise explain(problem, error) from None
    except KeyboardInterrupt:
        raise Interrupted(run.best and large_result(run, pool)) from None
    return warned(large_result(run, pool, **known))


def large_result(run: Run, pool: FactorPool, **known: Any) -> Reduction:
    """The result of a run on the large model."""
    assert run.best is not None
    point = run.best.point
    V, W = (point.V, point.W) if point else run.best.bases or (None, None)
    return run.result(run.best.model, V, W, pool.stats, **known)


def minimal_order_note(found: int, asked: int) -> str:
    return (
        f"The model is minimal at order {found}, to working precision, so that order is "
        f"returned and not {asked}."
    )
