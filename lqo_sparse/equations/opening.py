"""Where a public call meets the solver layer."""

from ..problem import Problem
from ..solvers import Solver
from ..solvers.auto import Workload
from ..solvers.mass import require_nonsingular
from ..solvers.pool import FactorPool


def open_pool(
    problem: Problem,
    solver: str | Solver,
    workers: int | None,
    memory: float | str | None,
    *,
    many_shifts: bool = False,
) -> FactorPool:
    """The pool for a problem's pencil, once its E is known to be nonsingular."""
    work = Workload() if many_shifts else Workload.of_surrogate(problem.system.m)
    pool = FactorPool(problem.A, problem.E, solver, workers, memory, work)
    require_nonsingular(problem.E)
    return pool
