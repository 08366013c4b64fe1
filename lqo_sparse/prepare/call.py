"""The set-up that every public call shares."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property

from ..errors import only_own_errors
from ..progress import Progress, Reporter, reporting
from ..resources.threads import executor
from ..solvers import Solver
from ..solvers.auto import Workload
from ..solvers.pencil import Pencil, StructurePencil
from ..solvers.pool import FactorPool
from .definiteness import examine_mass, is_dissipative
from .descriptor import require_regular, split_descriptor
from .problem import Problem
from .spectral_projector import Projector

SMALL = 400  #: Up to this many states, "auto" works on dense matrices, whose cost grows as n³.
# Above this many states, a second thread checks E while the first analyses the pencil. For fewer,
# the thread would cost more than it saves.
_WORTH_A_THREAD = 20_000


@dataclass(frozen=True, eq=False)
class Call:
    """What one public call works with: the problem, its solver, and the facts that take solves."""

    problem: Problem
    pool: FactorPool
    projector: Projector  #: The spectral projector on the finite modes.
    report: Reporter
    definite_mass: bool  #: Whether E is symmetric and positive definite, apart from zero rows.
    started: float  #: The time at which the call began, by `time.perf_counter`.

    @property
    def is_small(self) -> bool:
        """Whether the model is small enough for dense algebra, and no solver was asked for."""
        return self.pool.back_ends.requested is None and self.problem.n <= SMALL

    @property
    def is_dense(self) -> bool:
        """Whether to work on the dense matrices as they are, and leave the pool unused."""
        return self.is_small and not self.problem.descriptor.singular

    @cached_property
    def is_dissipative(self) -> bool:
        """Whether the model can only lose energy, which spares a search for unstable poles."""
        return is_dissipative(self.problem, self.pool, self.definite_mass)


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
    """Check the solver's keywords and E, and open the pool of factors.

    The keywords that change the answer belong to the `Problem`. With `on_axis`, which every norm
    but H2 needs, a structure's factors are those of K − σ²·mass. With `split` and a singular E, the
    call's problem is restricted to the finite modes.
    """
    started, structure = time.perf_counter(), problem.structure
    if undamped := bool(structure and on_axis):
        assert structure is not None
        pencil: Pencil = StructurePencil(structure, undamped=True)
    else:
        if structure and (many_shifts or structure.is_hysteretic):
            structure.require_viscous()
        pencil = problem.pencil()
    # The pencil of a structure in a nonstandard form holds A and E, not stiffness and mass.
    factored = problem.as_first_order() if structure and not pencil.half_size else problem
    mass = factored.structure.mass if factored.structure else problem.E
    work = Workload() if many_shifts else Workload.of_surrogate(problem.system.m)
    with only_own_errors(), reporting(progress) as report, ExitStack() as stack:
        pool = stack.enter_context(FactorPool(pencil, solver, workers, memory, work))
        pool.reserve("problem", problem.nbytes)
        pool.admit_pencil()
        with executor(int(pool.workers > 1 and problem.n > _WORTH_A_THREAD)) as background:
            known = factored.is_symmetric(-1), problem.prepared.mass_digits
            examined = background.submit(examine_mass, mass, *known)
            if factored.structure or not pencil.half_size:
                used = (0, -1) if undamped else (0, 1, -1)
                pencil.factored.symmetric = all(map(factored.is_symmetric, used))
            if not examined.done():
                _ = pencil.factored.sparsity  # This is needed next, so compute it while waiting.
        singular, definite = examined.result()
        projector = Projector()
        if singular and not split:
            require_regular(problem, pool)
        elif singular:
            problem, projector = stack.enter_context(split_descriptor(problem, pool))
            # If the structure has become a first-order model, its shifts are not frequencies.
            if structure and not problem.structure:
                pool.pencil = pool.back_ends.pencil = problem.pencil()
        yield Call(problem, pool, projector, report, definite, started)
