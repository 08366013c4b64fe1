"""Thin factors of the Gramians of a large model."""

from typing import Any, Literal

import numpy as np

from ..errors import InputError, warn_if
from ..model.arrays import Array, Matrix, combine, norm, real_number
from ..model.problem import Problem, SmallModel
from ..model.system import Derived, LQOSystem
from ..progress import Progress
from ..solvers import Solver
from ..solvers.call import open_call
from ..solvers.mass import require_nonsingular
from .approximation import Approximation
from .growth import Growth
from .rounding import norm_caveat
from .span import sparse_sketch


def gramian_factor(
    system: LQOSystem,
    kind: Literal["reachability", "observability"] = "reachability",
    *,
    tol: float = 1e-11,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> Array:
    """A thin L whose L Lᵀ is, to about `tol` of its norm, the Gramian P or Q:

        A P Eᵀ + E P Aᵀ + B Bᵀ = 0                          ("reachability")
        Aᵀ Q E + Eᵀ Q A + Cᵀ C + Σ M_k P M_k = 0            ("observability")

    Examples
    --------
    >>> L = gramian_factor(LQOSystem([[-2]], [2], [1]), "reachability")
    >>> (L @ L.T).round(12)
    array([[1.]])
    """
    if kind not in ("reachability", "observability"):
        raise InputError(f"kind must be 'reachability' or 'observability', not {kind!r}.")
    problem, accuracy = Problem(system), np.sqrt(real_number("tol", tol, below=1))
    A, E, B, terms = problem.A, problem.E, problem.B, problem.terms
    require_nonsingular(E, "Gramian factors are given for a model with no algebraic states.")
    means, sources = (solver, workers, memory, progress), problem.free.C.T
    if kind == "reachability":
        return problem.renumbered(_factor(A, E, B, accuracy, *means))
    L = _factor(A, E, B, accuracy / 10, *means) if terms else np.zeros(0)
    for term in terms:
        sources = _thin(np.hstack([sources, term.apply(L)]), accuracy / 100)
    L = _factor(A.T, None if E is None else E.T, sources, accuracy, *means)
    return problem.renumbered(L, equations=True)


def _factor(A: Matrix, E: Matrix | None, B: Array, accuracy: float, *means: Any) -> Array:
    # With a sketch of the state as the output, the surrogate's tail is that of L itself.
    observed = Derived(A, B, sparse_sketch(16, len(B)), E=E)

    def needed(current: Approximation) -> float:
        gramian = current.model.C @ current.model.C.T

        def drift(earlier: SmallModel) -> float:
            return norm(earlier.C @ earlier.C.T - gramian)

        return min(accuracy, current.tail_for(accuracy**2 * norm(gramian), drift))

    with open_call(Problem(observed, fixed=False), *means) as call:
        found = Growth(call).until(needed)
        warn_if(norm_caveat(found, accuracy**2))
        return _thin(found.lift(np.eye(found.model.order)), accuracy / 100)


def _thin(L: Array, accuracy: float) -> Array:
    """L without the directions that are below `accuracy` of its largest."""
    squares, directions = np.linalg.eigh(L.T @ L)
    needed = squares >= accuracy**2 * squares[-1]
    return combine(L, directions[:, needed][:, ::-1])
