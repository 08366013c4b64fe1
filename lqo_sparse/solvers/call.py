"""Where a public call meets the solver layer."""

from ..model.problem import Problem
from . import Solver
from .auto import Workload
from .mass import require_nonsingular
from .pencil import Pencil
from .pool import FactorPool
from .threads import executor, serial_blas

_WORTH_A_THREAD = 20_000  # states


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
    with serial_blas, executor(int(pool.workers > 1 and problem.n > _WORTH_A_THREAD)) as beside:
        check = beside.submit(require_nonsingular, problem.E)
        if problem.layout.standard:
            pool.pencil.half_size = Pencil.of_structure(*problem.layout.coefficients)
        if not check.done():
            _ = pool.pencil.factored.sparsity, pool.pencil.factored.symmetric  # needed next
        check.result()
    return pool
