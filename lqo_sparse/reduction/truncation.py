"""Balanced truncation of a large model, through its surrogate."""

from typing import Any

from ..dense.triangular import Schur
from ..errors import UnstableError
from ..h2.measures import caveat_on_error
from ..h2.targets import SmallTarget, errors_against
from ..model.system import LQOSystem
from ..progress import Progress
from ..solvers import Solver
from ..solvers.call import open_call
from ..surrogate.approximation import Approximation
from ..surrogate.band.stage import Stage
from ..surrogate.growth import Growth
from .hankel import Hankel
from .iteration import measure
from .result import Interrupted, Reduction
from .run import Callback, Run, warned
from .starts import checked_order, refuse_band
from .stopping import EXACT, Stopping
from .surrogate import Surrogate, unwrapped

# The tail over the error: truncation, unlike an optimum, moves in step with the surrogate.
_CLOSE, _CLOSE_IF_SMALL, _CLOSE_IF_GIVEN = 3e-3, 1e-4, 0.1
_SMALL = 2000  # states, below which more columns cost next to nothing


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
    """Keep the states that are largest in both P and Q, where

        A P Eᵀ + E P Aᵀ + B Bᵀ = 0,      Aᵀ Q E + Eᵀ Q A + Cᵀ C + Σ M P M = 0.

    Both are taken on the surrogate. The keywords are those of `reduce`, but it takes no band, and
    there are no steps for `callback` to see.

    Examples
    --------
    >>> from lqo_sparse import gallery
    >>> result = balanced_truncation(gallery.advection_diffusion(300), 6)
    >>> result.rom.n, bool(result.singular_values[6] < result.singular_values[5])
    (6, True)
    """
    problem, given = unwrapped(system, input_scale, output_weights)
    refuse_band("balanced_truncation", problem.band if problem.is_on_band else band)
    assert not isinstance(given, Stage)
    order, close = checked_order(problem, order), _CLOSE_IF_SMALL if problem.n < _SMALL else _CLOSE

    def needed(current: Approximation) -> float:
        hankel = Hankel(current)
        model = hankel.balancing.truncated(kept := min(order, hankel.rank))
        stable = Schur.of(model.A).stable
        error = errors_against(current, model)[0] if stable else hankel.error(kept)
        return max((_CLOSE_IF_GIVEN if current is given else close) * min(error, 1), EXACT / 10)

    try:
        with open_call(problem, solver, workers, memory, progress) as call:
            run = Run(call, Stopping.of("gradient", None), 1, callback)
            return warned(_truncated(run, Growth(call, given).until(needed), order))
    except KeyboardInterrupt:
        raise Interrupted from None


def _truncated(run: Run, surrogate: Approximation, order: int) -> Reduction:
    hankel = Hankel(surrogate)
    model = hankel.balancing.truncated(kept := min(order, hankel.rank))
    if not Schur.of(model.A).stable:
        raise UnstableError(
            f"The truncation to order {order} is not stable, because it cuts between "
            "equal singular values. Take an order one higher or lower."
        )
    run.converged, run.message = True, "Truncated in balanced coordinates."
    run.note_order(kept, order)
    run.rests_on(surrogate, {})
    run.doubt(caveat_on_error(surrogate, model))
    error, output_errors = errors_against(surrogate, model)
    point = measure(SmallTarget(surrogate.model), model)
    return run.result(
        model, surrogate.lift(hankel.balancing.V[:, :kept]), None,
        error=error, output_errors=output_errors,
        optimality=point and point.optimality, singular_values=hankel.trusted_values(kept),
    )  # fmt: skip
