"""Low-rank factors of a large model's Gramians, by Galerkin projection of Lyapunov equations.

See Simoncini, Computational methods for linear matrix equations, SIAM Review 58, 2016.
"""

from typing import Any, Literal

import numpy as np

from ..accuracy.rounding import norm_warning
from ..dense.state_space import StateSpace
from ..errors import InputError, warn_if
from ..krylov.greedy import RationalKrylov
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import Array, Matrix, combine, norm, real_number
from ..model.system import Derived, LQOSystem
from ..norms.h2 import H2Norm, in_h2
from ..prepare.call import open_call
from ..prepare.definiteness import require_nonsingular
from ..prepare.problem import Problem
from ..progress import Progress
from ..projection.basis import sparse_sketch
from ..solvers import Solver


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
    """Compute a low-rank factor of a Gramian.

    The Gramians P and Q solve the Lyapunov equations::

        A P Eᵀ + E P Aᵀ + B Bᵀ = 0                          ("reachability")
        Aᵀ Q E + Eᵀ Q A + Cᵀ C + Σ M_k P M_k = 0            ("observability")

    Parameters
    ----------
    system : LQOSystem
        A stable model with a nonsingular E, no damping ratio and no loss factor.
    kind : {"reachability", "observability"}, default "reachability"
        Which Gramian to factor.
    tol : float, default 1e-11
        The accuracy of L Lᵀ, relative to the norm of the Gramian.
    solver, workers, memory, progress
        See `reduce`.

    Returns
    -------
    ndarray, shape (n, k)
        A matrix L with few columns, such that L Lᵀ approximates the Gramian.

    Raises
    ------
    UnstableError
        If the model is unstable.
    ConvergenceError
        If the surrogate would need more than 4,000 states.

    References
    ----------
    P. Benner, P. Goyal and I. Pontes Duff, "Gramians, energy functionals, and balanced truncation
    for linear dynamical systems with quadratic outputs", IEEE Trans. Automat. Control 67(2), 2022.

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
    means, sources = (problem, solver, workers, memory, progress), problem.free.C.T
    if kind == "reachability":
        return problem.in_users_states(_factor(A, E, B, accuracy, *means))
    L = _factor(A, E, B, accuracy / 10, *means) if terms else np.zeros(0)
    for term in terms:
        sources = _thin(np.hstack([sources, term.apply(L)]), accuracy / 100)
    L = _factor(A.T, None if E is None else E.T, sources, accuracy, *means)
    return problem.in_users_states(L, equations=True)


def _factor(
    A: Matrix, E: Matrix | None, B: Array, accuracy: float, like: Problem, *means: Any
) -> Array:
    # With a sketch of the state as the output, the surrogate's error is that of L itself.
    observed = Derived(A, B, sparse_sketch(16, len(B)), E=E)

    def tolerance(surrogate: KrylovSurrogate) -> float:
        C = surrogate.gramian.model.C

        def change(earlier: StateSpace) -> float:
            return norm(earlier.C @ earlier.C.T - C @ C.T)

        return min(accuracy, surrogate.tolerance_for(accuracy**2 * norm(C @ C.T), change))

    with open_call(Problem(observed, like=like), *means) as call:
        gramian = in_h2((greedy := RationalKrylov(call, H2Norm())).until(tolerance).gramian)
        warn_if(greedy.warning, norm_warning(gramian, accuracy**2))
        return _thin(gramian.lift(np.eye(gramian.model.order)), accuracy / 100)


def _thin(L: Array, accuracy: float) -> Array:
    """Compress L, dropping the singular values below `accuracy` times the largest."""
    squares, directions = np.linalg.eigh(L.T @ L)
    needed = squares >= accuracy**2 * squares[-1]
    return combine(L, directions[:, needed][:, ::-1])
