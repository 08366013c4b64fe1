"""`tsia`: the two-sided iteration on the full matrices, with no surrogate in its steps.

See Reiter, Pontes Duff, Gosea and Gugercin, arXiv:2405.05951. The steps are in `iteration.py`.
"""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from ..accuracy.messages import rounding_unchecked
from ..accuracy.rounding import rounding_may_matter
from ..dense.state_space import StateSpace
from ..equations.instability import singular_shifts_as_poles
from ..equations.stability import probe_stability, require_stable_near_shifts
from ..errors import ConvergenceError, SolverError
from ..h2.cross_gramian import SparseReference
from ..h2.point import Point
from ..krylov.greedy import RationalKrylov
from ..model.arrays import Array
from ..model.system import LQOSystem
from ..norms.h2 import H2Norm
from ..prepare.call import open_call
from ..prepare.problem import Problem
from ..progress import Progress
from ..solvers import Solver
from ..solvers.base import plain
from .candidate import Iterate
from .iteration import algorithm_1, safeguarded
from .result import Reduction
from .run import Callback, Run, interruptible, warned
from .starts import (
    automatic_start,
    checked_order,
    checked_start,
    published_start,
    refuse_band,
    tolerance_to_start,
)
from .stopping import Stopping

# The large model is searched for unstable poles at this step. By then the reduced poles have found
# the model's time scale, so shifts near them reveal an instability.
_EARLY_LOOK = 6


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
    """Find a local minimum of the H2 error by the two-sided iteration (TSIA).

    Each step solves two Sylvester equations with the full matrices::

        A X + E X Arᵀ + B Brᵀ = 0
        Aᵀ Z + Eᵀ Z Ar − Cᵀ Cr − 2 Σ M_k X Mr_k = 0

    and projects the model on the spans of X and Z. A step costs one sparse factorisation for each
    real pole and each complex pair of the reduced model, so `reduce` is faster on a large model.

    Parameters
    ----------
    system : LQOSystem
        The full model. It must have a sparse A, so no damping ratio and no loss factor.
    order : int
        The number of states of the reduced model, at most 1,000.
    start : {"auto", "diag", "trunc", "eigs"} or LQOSystem, default "auto"
        The first iterate. The paper's three starts are a diagonal model with poles from −1 to −10⁴
        ("diag"), the first states of the model ("trunc"), and the projection on the eigenvectors
        of the poles nearest zero ("eigs"). "auto" is the balanced truncation. Above 400 states, or
        if a solver is named, "auto" is first optimised on a surrogate, and one step then often
        confirms the minimum. To watch the whole iteration, pass
        `balanced_truncation(system, order).rom`.
    stop : {"gradient", "tail", "error"}, default "gradient"
        The stopping rule. "gradient" stops once `optimality` is within `tol`. "tail" and "error"
        are the paper's rules. They stop once the tail ‖Sr‖² − 2⟨S, Sr⟩, or the squared error,
        changes in one step by less than `tol` times itself.
    tol : float, optional
        The default is 1e-8 for "gradient", 1e-14 for "tail" and 1e-6 for "error".
    max_iter : int, default 500
        The most steps.
    safeguard : bool, default True
        Shorten each step until the model is stable and the error falls. False gives the paper's
        Algorithm 1, which can end on an unstable model.
    accelerate : bool, default True
        With the safeguard, correct each step by L-BFGS, and then refit Cr and Mr exactly.
    band : None
        A band is refused. Use `reduce` for one.
    input_scale, output_weights, solver, workers, memory, progress
        See `reduce`.
    callback, checkpoint
        See `reduce`.

    Returns
    -------
    Reduction
        It has both bases, `V` and `W`. Its `error` is None unless `stop` is "error".

    Raises
    ------
    InputError, UnstableError, MemoryBudgetError, Interrupted
        See `reduce`.

    References
    ----------
    S. Reiter, I. Pontes Duff, I. V. Gosea and S. Gugercin, "H2 optimal model reduction of linear
    systems with multiple quadratic outputs", arXiv:2405.05951.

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
        with interruptible(lambda: run.best_so_far(None, order)), singular_shifts_as_poles(call):
            result = _iterated(run, method, saved or first, order)
    return warned(result)


def _iterated(
    run: Run, method: Callable[..., Iterator[Iterate[Point]]], start: str | StateSpace, order: int
) -> Reduction:
    """Run the iteration, and check along the way that the large model is stable.

    The Sylvester equations have solutions even if the model has no H2 norm, so they would not show
    it. If a surrogate is built for the start or for the error, it makes that check instead.
    """
    call, by_error = run.call, run.stopping.rule == "error"
    greedy, reference = RationalKrylov(call, H2Norm()), SparseReference(call)
    if start == "auto":
        start = automatic_start(greedy, order)
        run.notes += ["It started where a descent on a surrogate had ended."] * (not call.is_small)
    elif isinstance(start, str):
        start = published_start(start, order, call)

    def errors(model: StateSpace) -> tuple[float, Array]:
        return greedy.until(lambda surrogate: surrogate.tolerance_for_error(model)).errors_of(model)

    def look_for_unstable_poles() -> None:
        if call.is_dense:  # The first surrogate of a small model has all its poles.
            greedy.until(lambda _: 1.0)
        # The factors for these shifts are already available.
        elif shifts := sorted(reference.shifts, key=abs):
            few = shifts[0], shifts[(len(shifts) - 1) // 2], shifts[-1]
            require_stable_near_shifts(call, dict.fromkeys(map(plain, few)))

    def watched(iterate: Iterate[Point]) -> Iterate[Point]:
        if reference.responds is False:  # The norm may be zero, and then this raises.
            greedy.until(partial(tolerance_to_start, order))
        if by_error and iterate.point:
            return iterate._replace(point=replace(iterate.point, error=errors(iterate.model)[0]))
        if greedy.current is None and len(run.history) + 1 == _EARLY_LOOK:
            look_for_unstable_poles()
        return iterate

    model, point, *_ = run.follow(map(watched, method(reference, start)))
    may_be_zero = not run.converged and reference.responds is False
    sensitive = point and rounding_may_matter(call, point.poles)
    if may_be_zero or sensitive:
        try:
            greedy.until(partial(tolerance_to_start, order))
        except (ConvergenceError, SolverError) as failure:  # The run's own model is still returned.
            run.warn(rounding_unchecked(failure) if sensitive else None)
    if greedy.current is None:
        look_for_unstable_poles()
        if not (call.is_dense or call.is_dissipative):
            probe_stability(call, [-s.real for s in reference.shifts if s.real < 0 and not s.imag])
    run.note_order(model.order, order)
    error, output_errors = errors(model) if by_error and point else (None, None)
    if greedy.current and point:
        run.measured_on(greedy.current, model)
        run.warn(greedy.warning if by_error else None)
        if greedy.current.certifies(estimate := error or greedy.current.errors_of(model)[0]):
            run.assess(greedy.current, model, model.order, estimate)
    return run.result_on_full_model(error=error, output_errors=output_errors)
