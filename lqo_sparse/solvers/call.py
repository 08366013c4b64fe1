"""The set-up that every public call shares."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from ..model.problem import Problem
from ..progress import Progress, Reporter, reporting
from .algebraic import require_regular, separated
from .auto import Workload
from .base import Solver
from .footprint import problem_bytes
from .mass import examine_mass
from .pencil import Pencil, StructurePencil, pencil_of
from .pool import FactorPool
from .threads import executor

SMALL = 400  #: up to this many states, "auto" works on the dense matrices
_WORTH_A_THREAD = 20_000  # states, above which E is checked while the pencil is surveyed


class Call(NamedTuple):
    """A problem and the means to solve with it, for the length of one public call."""

    problem: Problem
    pool: FactorPool
    report: Reporter
    definite_mass: bool  #: whether E is symmetric and positive definite, but for zero rows
    started: float  #: by `time.perf_counter`

    @property
    def is_small(self) -> bool:
        """Whether to work on the dense matrices, and leave the pool unused."""
        return self.pool.back_ends.requested is None and self.problem.n <= SMALL


@contextmanager
def open_call(
    problem: Problem,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
    *,
    many_shifts: bool = False,
    on_axis: bool = False,
    split: bool = True,
) -> Iterator[Call]:
    """Check these keywords and E. The keywords that change the answer belong to the `Problem`.

    For a surrogate `on_axis`, as on a band, a structure's factors are those of K − σ²·mass.
    With `split`, the call's problem is that of the finite modes, if E is singular.
    """
    started, structure = time.perf_counter(), problem.structure
    if structure and (on_axis or problem.is_on_band):
        pencil: Pencil = StructurePencil(structure, undamped=True)
    else:
        if structure and (many_shifts or structure.is_hysteretic):
            structure.require_viscous()
        pencil = pencil_of(problem)
    mass = problem.structure.mass if problem.structure and pencil.half_size else problem.E
    work = Workload() if many_shifts else Workload.of_surrogate(problem.system.m)
    with reporting(progress) as report, ExitStack() as stack:
        pool = stack.enter_context(FactorPool(pencil, solver, workers, memory, work))
        pool.reserve("problem", problem_bytes(problem))
        pool.admit_pencil()
        with executor(int(pool.workers > 1 and problem.n > _WORTH_A_THREAD)) as beside:
            examined = beside.submit(examine_mass, mass)
            if not examined.done():
                _ = pencil.factored.sparsity, pencil.factored.symmetric  # needed next
        singular, definite = examined.result()
        if singular and not split:
            require_regular(problem, pool)
        elif singular:
            problem = stack.enter_context(separated(problem, pool))
            if structure and not problem.structure:  # whose shifts are then no frequencies
                pool.pencil = pool.back_ends.pencil = pencil_of(problem)
        yield Call(problem, pool, report, definite, started)
