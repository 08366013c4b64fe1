"""Balanced truncation of a large model with quadratic outputs, through its surrogate.

See Benner, Goyal and Pontes Duff, IEEE Trans. Automat. Control 67, 2022.
"""

from typing import Any

from ..dense.schur import Schur
from ..errors import UnstableError
from ..h2.cross_gramian import DenseReference
from ..krylov.greedy import RationalKrylov
from ..krylov.surrogate import LEAST_TOLERANCE, KrylovSurrogate
from ..model.system import LQOSystem
from ..norms.h2 import H2Norm, in_h2
from ..prepare.call import open_call
from ..progress import Progress
from ..solvers import Solver
from .family import Realisation
from .hankel import Hankel
from .iteration import measure
from .left_basis import balancing_basis
from .result import Reduction
from .run import Callback, Run, interruptible, warned
from .starts import checked_order, refuse_band
from .stopping import Stopping
from .surrogate import Surrogate, rest_of, unwrapped

# The surrogate's error must be at most this fraction of the truncation's error: in general, for a
# small model, and for a surrogate that the user gave. Unlike an optimum, a truncation's error
# changes in proportion to the surrogate's. Smaller fractions cost columns.
_CLOSE, _CLOSE_IF_SMALL, _CLOSE_IF_GIVEN = 3e-3, 1e-4, 0.1
# A model with fewer states than this counts as small, and more columns cost it next to nothing.
_SMALL = 2000


def balanced_truncation(
    system: LQOSystem | Surrogate,
    order: int,
    *,
    band: None = None,
    input_scale: Any = None,
    output_weights: Any = None,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
    callback: Callback | None = None,
) -> Reduction:
    """Reduce a model by balanced truncation for quadratic outputs.

    It balances the reachability Gramian P and the observability Gramian Q::

        A P Eᵀ + E P Aᵀ + B Bᵀ = 0
        Aᵀ Q E + Eᵀ Q A + Cᵀ C + Σ M_k P M_k = 0

    and keeps the states with the largest Hankel singular values. Both Lyapunov equations are
    solved on a surrogate (see `surrogate`).

    Parameters
    ----------
    system : LQOSystem or Surrogate
        The full model, or the result of `surrogate` for it.
    order : int
        The number of states of the reduced model, at most 1,000.
    band : None
        A band is refused. Use `reduce` for one.
    input_scale, output_weights, solver, workers, memory, progress
        See `reduce`.
    callback : callable, optional
        It is never called, since a truncation has no steps.

    Returns
    -------
    Reduction
        The truncated model, with its error and the Hankel singular values.

    Raises
    ------
    UnstableError
        If the full model is unstable, or if the truncation is because it cuts between two equal
        singular values.

    References
    ----------
    P. Benner, P. Goyal and I. Pontes Duff, "Gramians, energy functionals, and balanced truncation
    for linear dynamical systems with quadratic outputs", IEEE Trans. Automat. Control 67(2), 2022.

    Examples
    --------
    >>> from lqo_sparse import gallery
    >>> result = balanced_truncation(gallery.advection_diffusion(300), 6)
    >>> result.rom.n, bool(result.singular_values[6] < result.singular_values[5])
    (6, True)
    """
    problem, given = unwrapped(system, input_scale, output_weights)
    refuse_band("balanced_truncation", problem.band if problem.is_on_band else band)
    order, close = checked_order(problem, order), _CLOSE_IF_SMALL if problem.n < _SMALL else _CLOSE

    def tolerance(surrogate: KrylovSurrogate) -> float:
        hankel = Hankel(surrogate)
        model = hankel.balancing.truncated(kept := min(order, hankel.rank))
        error = surrogate.errors_of(model)[0] if Schur.of(model.A).stable else hankel.error(kept)
        share = _CLOSE_IF_GIVEN if surrogate is given else close
        return max(share * min(error, 1), LEAST_TOLERANCE)

    with interruptible(lambda: None), open_call(problem, solver, workers, memory, progress) as call:
        run = Run(call, Stopping.of("gradient", None), 1, callback)
        run.rest = rest_of(system)
        surrogate = (greedy := RationalKrylov(call, H2Norm(), given)).until(tolerance)
        result = _truncated(run, surrogate, order, greedy.warning)
    return warned(result)


def _truncated(run: Run, surrogate: KrylovSurrogate, order: int, warning: str | None) -> Reduction:
    hankel, gramian = Hankel(surrogate), in_h2(surrogate.gramian)
    model = hankel.balancing.truncated(kept := min(order, hankel.rank))
    if not Schur.of(model.A).stable:
        raise UnstableError(
            f"The truncation to order {order} is not stable, because it cuts between "
            "equal singular values. Take an order one higher or lower."
        )
    run.converged, run.message = True, "Truncated in balanced coordinates."
    run.note_order(kept, order)
    run.measured_on(surrogate, model)
    run.warn(warning)
    error, output_errors = surrogate.errors_of(model)
    point = measure(DenseReference(gramian.model), model)
    run.assess(surrogate, model, kept, error)
    V, W = gramian.lift(hankel.balancing.V[:, :kept]), balancing_basis(run.call, surrogate, kept)
    return run.result(
        Realisation(model, V, W),
        error=error,
        output_errors=output_errors,
        optimality=point and point.optimality,
        singular_values=hankel.converged_values(kept),
    )
