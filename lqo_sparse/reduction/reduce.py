"""`reduce`: project the large model once, and optimise the reduced model on that surrogate.

    minimise ‖S − Sr‖ over the stable Sr of an order.

The norm is a `Norm`, the models to choose from are a `Family`, and `RationalKrylov` grows a
surrogate S_k until the error against it is the true one. Optimising on a surrogate is the model
function framework of Castagnotto and Lohmann, Math. Comput. Model. Dyn. Syst. 24, 2018.
"""

import os
from functools import lru_cache
from typing import Any

import numpy as np

from ..krylov.greedy import RationalKrylov
from ..krylov.limits import TooManyStates
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import flag
from ..model.system import LQOSystem
from ..norms import norm_of
from ..prepare.call import open_call
from ..progress import Progress
from ..response.static import MATCHED, Rest
from ..solvers import Solver
from .candidate import EXACT
from .families import family_for
from .family import Family, PointType
from .full_model import can_descend_on_full_model, descended_on_full_model
from .goal import Goal
from .result import Reduction
from .run import Callback, Run, interruptible, warned
from .steady_state import Equilibrium
from .stopping import DRIFT, Stopping
from .surrogate import Surrogate, rest_of, unwrapped

# The search is repeated if the winner's error grows by more than this factor on a finer surrogate,
# since the search then missed a part of the model. A lower value repeats more searches.
_SURPRISE = 1.1
# After the final descent, the error may still change with the surrogate by this many times what is
# normally allowed. A lower value repeats descents for little gain.
_SLACK_AFTER_DESCENT = 3.0


def reduce(
    system: LQOSystem | Surrogate,
    order: int | None = None,
    *,
    max_error: float | None = None,
    band: Any = None,
    steady_state: bool = False,
    preserve_structure: bool = False,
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
    """Find an H2-optimal reduced model of a given order, or within a given error.

    With S the full model and Sr the reduced one, it solves::

        minimise ‖S − Sr‖ / ‖S‖  over the stable Sr of that order,

    where the norm is that of `h2_norm`. The result is the best local minimum that a deterministic
    search finds, which need not be the global minimum.

    Parameters
    ----------
    system : LQOSystem or Surrogate
        The full model, or the result of `surrogate` for it.
    order : int, optional
        The number of states of the reduced model, at most 1,000. If the model's minimal order is
        lower, the minimal model is returned and the result's `message` says so. With `max_error`,
        this is the highest order to consider, by default 200.
    max_error : float, optional
        Return the lowest order for which the search finds a relative H2 error within this value.
    band : Band or (low, high), optional
        The frequencies that matter, or the spectrum of the inputs. A pair is in rad/s. Norms and
        errors are then taken on the band, and the reduced model may be inaccurate outside it.
    steady_state : bool, default False
        Make every output exact at rest, the quadratic ones too, for any constant input. The error
        is minimised under that constraint. It needs more states than inputs, and a structure that
        is preserved needs two states for each input.
    preserve_structure : bool, default False
        Return a Galerkin projection, whose basis is optimised for the error. Symmetric and definite
        matrices stay so, collocated ports stay passive at all frequencies, and a structure gives a
        structure of `order // 2` unknowns. The model must be one that can only lose energy.
    effort : float, default 1
        Scales the work that the search spends on further starts. With 0, each order gets only its
        first start. With no band, that is the balanced truncation. On a band, it is built by adding
        two poles at a time, with a short descent after each pair, so even 0 takes many descents.
    tol : float, default 1e-8
        The final descent stops once the result's `optimality` is within `tol`, and within a
        thousandth of the error. On a band, and with `steady_state` or `preserve_structure`, it also
        stops once the error has stagnated.
    max_iter : int, default 500
        The most steps of the final descent.
    input_scale : array_like, shape (m,), optional
        The typical amplitude of each input. It sets the balance between the linear outputs, which
        grow with the input, and the quadratic ones, which grow with its square.
    output_weights : array_like, shape (p,), optional
        A positive factor for each output, applied before errors are taken. Like `input_scale`, it
        changes only the norm: the reduced model is returned in your own units.
    solver : str or Solver, default "auto"
        The back end for the sparse linear systems: a name from `solvers.available()`, or an object
        from `solvers`. "auto" chooses one, and the result's `stats.reason` says why.
    workers : int, optional
        The number of threads, including those of OpenBLAS or MKL. The default is the number of
        cores that the process may use, within any cgroup quota.
    memory : int or str, optional
        The most memory that the call may add to the process, in bytes or as text such as "4GB".
        It is kept to within about 20 %. The model, Python and the libraries are not counted. The
        default is 70 % of the free memory, within any cgroup's limit and its `memory.high`.
    progress : bool or callable, default False
        True draws a bar on a terminal or in a notebook. A function is called with the name of the
        phase and the fraction of it that is done.
    callback : callable, optional
        It is called with the `Step` record of each step of the final descent.
    checkpoint : path, optional
        A file in which finished work is kept. The same call resumes from it, and any other call
        refuses it. It takes 8 bytes for each unknown and each column of the surrogate's basis.

    Returns
    -------
    Reduction
        The reduced model as `rom`, with its error and a record of the run.

    Raises
    ------
    InputError
        If an argument cannot be used, or the model has no steady state or structure to keep.
    UnstableError
        If the model is unstable or, with a band, has an undamped pole on that band.
    MemoryBudgetError
        If a factor or the surrogate does not fit in `memory`. The message gives the size needed.
    ConvergenceError
        If the surrogate would need more than 4,000 states, and the call has a band or
        `preserve_structure`, or the model a damping ratio.
    Interrupted
        On Ctrl-C. The exception holds the best model so far.

    Warns
    -----
    ConvergenceWarning
        If the descent did not converge, `max_error` was not met, or rounding may have spoilt the
        result. The best model is still returned, with `converged` false.

    See Also
    --------
    tsia : The two-sided iteration on the full matrices.
    surrogate : Do the work on the full model once, for several orders.

    Notes
    -----
    The full model is projected on a rational Krylov basis, which gives a small dense model called
    the surrogate. The search runs on the surrogate, which grows until the error against it is a
    reliable estimate of the true error. With no band and no constraint, the search starts from the
    balanced truncation and only lowers its error.

    If the surrogate would need more than 4,000 states, and there is no band, damping ratio or
    `preserve_structure`, the iteration continues on the full matrices. That is far slower, the
    result may be worse than the balanced truncation, and its `error` may be None.

    While a call runs, OpenBLAS is limited to one thread in the whole process. With glibc, a call
    that fills a fifth of `memory` makes `malloc` return large blocks to the system at once, unless
    you have tuned `malloc` yourself.

    References
    ----------
    S. Reiter, I. Pontes Duff, I. V. Gosea and S. Gugercin, "H2 optimal model reduction of linear
    systems with multiple quadratic outputs", arXiv:2405.05951.

    Examples
    --------
    >>> from lqo_sparse import gallery
    >>> result = reduce(gallery.advection_diffusion(), 6)
    >>> result.rom.n, round(result.error, 4)
    (6, 0.0138)
    """
    problem, given = unwrapped(system, input_scale, output_weights, band)
    flags = {"steady_state": steady_state, "preserve_structure": preserve_structure}
    asked = [name for name, value in flags.items() if flag(name, value)]
    goal = Goal.of(problem, order, max_error, effort, given, steady_state, preserve_structure)
    norm = norm_of(problem)
    family = family_for(norm, goal)
    # The constraint can leave a long, flat valley, in which a descent ends where it stagnates.
    stagnation = family.stagnation or (DRIFT if steady_state else ())
    stopping = Stopping.of("gradient", tol, stagnation)
    with open_call(problem, solver, workers, memory, progress, on_axis=not norm.is_h2) as call:
        run = Run(call, stopping, max_iter, callback)
        run.resume(checkpoint, "reduce", goal.order, goal.max_error, goal.effort, *asked)
        run.rest = rest_of(system)
        greedy = RationalKrylov(call, norm, given, run.checkpoint)
        with interruptible(lambda: run.best_so_far(greedy.current, 0 if asked else goal.order)):
            if steady_state:
                at_rest = Equilibrium.of(call, greedy.until(lambda _: 1.0, checked=False))
                goal, run.rest = goal._replace(at_rest=at_rest), Rest(at_rest.x, MATCHED)
            try:
                result = _optimised(family, goal, greedy, run)
            except TooManyStates:
                if preserve_structure or not can_descend_on_full_model(problem, norm):
                    raise
                result = descended_on_full_model(goal, greedy, run)
    return warned(result)


def _optimised(kind: type[Family[Any]], goal: Goal, greedy: RationalKrylov, run: Run) -> Reduction:
    """Search on a surrogate, and refine the winner.

    The surrogate first grows until it can rank reduced models. After the search, it grows until the
    winner's error is reliable, and the winner then descends on it. These steps repeat as needed.
    """

    def tolerance_to_search(surrogate: KrylovSurrogate) -> float:
        with run.call.pool.stats.timing("balancing"):
            return kind.tolerance_to_search(goal, surrogate)

    while True:
        family = kind(greedy.until(tolerance_to_search, checked=False), goal, greedy)
        winner = run.search(family)
        searched, point = greedy.current, winner.point
        while moved := _on_finer_surrogate(family, greedy, point, searched, winner.error):
            surrogate, point = moved
            point = run.descend(family, point)
            if surrogate.meets(family.tolerance_to_finish(surrogate, point, _SLACK_AFTER_DESCENT)):
                return _result(family, surrogate, point, greedy.warning, run)


def _on_finer_surrogate(
    family: Family[PointType],
    greedy: RationalKrylov,
    point: PointType,
    searched: KrylovSurrogate | None,
    error: float,
) -> tuple[KrylovSurrogate, PointType] | None:
    """Grow the surrogate until the point's error is reliable. Return it, and the point on it.

    Return None if the point's error has risen so far above `error`, its value in the search, that
    the search must be repeated.
    """

    @lru_cache(maxsize=1)
    def moved_to(surrogate: KrylovSurrogate) -> PointType | None:
        moved = family.moved_to(surrogate, point)
        surprising = surrogate is not searched and (moved.error or 0) > _SURPRISE * error + EXACT
        return None if surprising else moved

    def tolerance(surrogate: KrylovSurrogate) -> float:
        moved = moved_to(surrogate)
        return family.tolerance_to_finish(surrogate, moved) if moved else np.inf

    moved = moved_to(surrogate := greedy.until(tolerance))
    return (surrogate, moved) if moved else None


def _result(
    family: Family[PointType],
    surrogate: KrylovSurrogate,
    point: PointType,
    warning: str | None,
    run: Run,
) -> Reduction:
    known = run.error_fields(family, point.order, surrogate.errors_of(point.measurable))
    run.measured_on(surrogate, point.measurable, family.minima | {point.order: point})
    run.warn(warning)
    run.assess(surrogate, point.measurable, point.order, known["error"])
    return run.result(family.realisation(surrogate, point), **known)
