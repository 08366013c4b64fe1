"""Balanced truncation of a large model, through its surrogate."""

from typing import Any

from ..equations.opening import open_pool
from ..equations.triangular import Schur
from ..errors import UnstableError
from ..h2.targets import SmallTarget, errors_against
from ..progress import Progress, reporter
from ..solvers import Solver
from ..system import LQOSystem
from .hankel import Hankel
from .iteration import measure
from .result import Interrupted, Reduction
from .run import Callback, Run
from .starts import checked_order
from .stopping import EXACT, Stopping
from .surrogate import Surrogate, expansion_of
from .tsia import minimal_order_note

_TAIL = 3e-5


def balanced_truncation(
    system: LQOSystem | Surrogate,
    order: int,
    *,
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

    Both are taken on the span of P's low-rank factor. The keywords are those of `reduce`; there
    are no steps for `callback` to see.

    Examples
    --------
    >>> from lqo_sparse import gallery
    >>> result = balanced_truncation(gallery.advection_diffusion(300), 6)
    >>> result.rom.n, bool(result.singular_values[6] < result.singular_values[5])
    (6, True)
    """
    expansion, report = expansion_of(system, input_scale, output_weights), reporter(progress)
    problem, reused = expansion.problem, isinstance(system, Surrogate)
    order = checked_order(problem, order)
    run = Run(problem, Stopping.of("gradient", None), 1, report, callback)
    try:
        with open_pool(problem, solver, workers, memory) as pool:
            if not reused:
                expansion.require(pool, _TAIL, report)
            while True:
                hankel = Hankel(expansion)
                kept = min(order, hankel.rank)
                model = hankel.balancing.truncated(kept)
                if not Schur.of(model.A).stable:
                    raise UnstableError(
                        f"The truncation to order {order} is not stable, because it cuts between "
                        "equal singular values. Take an order one higher or lower."
                    )
                error, output_errors = errors_against(expansion, model)
                if expansion.tail <= max(error * (0.1 if reused else 3e-3), EXACT / 10):
                    break
                expansion.require(pool, max(1e-3 * error, EXACT / 20), report)
            V = expansion.basis.lift(pool, hankel.balancing.V[:, :kept])
            point = measure(SmallTarget(expansion.model), model)
            run.converged, run.message = True, "Truncated in balanced coordinates."
            run.notes += [minimal_order_note(kept, order)] * (kept < order)
            known = {"error": error, "output_errors": output_errors}
            return run.result(
                model, V, None, pool.stats, **known,
                optimality=point and point.optimality, singular_values=hankel.trusted_values(kept),
            )  # fmt: skip
    except KeyboardInterrupt:
        raise Interrupted from None
