"""Where a public call meets the solver layer."""

from ..problem import Problem
from ..solvers import Solver
from ..solvers.mass import require_nonsingular
from ..solvers.pool import FactorPool


def open_pool(
    problem: Problem, solver: str | Solver, workers: int | None, memory: float | str | None
) -> FactorPool:
    """The pool for a problem's pencil, once its E is known to be nonsingular."""
    pool = FactorPool(problem.A, problem.E, solver, workers, memory, inputs=problem.system.m)
    require_nonsingular(problem.E)
    return pool
