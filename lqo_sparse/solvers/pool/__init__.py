"""The pool of factors: checked solves with A + σE, within a budget of threads and memory.

`FactorPool` joins the parts that every back end needs:

* `schedule` factors the announced shifts ahead in threads, and evicts factors.
* `budget` counts the memory, and `refusal` words the error if it is too little.
* `accuracy` checks each residual, and refines.
* `fallback` turns to the next back end if one fails.
* `half_size` solves for a structure's whole state with its half-size factor.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Self, TypeVar

from ...errors import MemoryBudgetError, SingularShiftError, SolverError
from ...model.arrays import Array
from ...resources import allocator
from ...resources.blas import serial_blas
from ...resources.limits import memory_budget, worker_count
from ...resources.threads import allowing_threads
from ...text import format_bytes
from ..base import Analysis, Factor, Solver, failures_of, itemsize, plain
from ..cost import PencilSummary, Workload
from ..memory import examination_bytes, full_size_bytes, layout_bytes, pencil_bytes, scaling_bytes
from ..pencil import Pencil
from ..registry import resolve
from ..stats import Stats, count_solve, counted_factor
from .accuracy import checked_solve
from .budget import Budget, Reservations
from .fallback import Fallback
from .half_size import FullSizeFactor
from .refusal import budget_error, future_bytes, recommended_budget
from .schedule import Schedule

Result = TypeVar("Result")

# Above this share of the budget, the allocator is made to return freed memory at once. Less keeps
# to the budget more surely, and slows more calls with page faults.
_TIGHT = 0.2
# A set-up of up to this many bytes is never refused, because a refusal after it can recommend a
# budget more exactly. More lets a call overrun a small budget further.
_NEVER_REFUSED = 16e6
# A checked solve takes this many arrays of the size of its solution.
_SOLVE_ARRAYS = 4


class FactorPool:
    """The factors of one pencil, for the length of one call.

    One thread uses it, in a `with` block. The caller announces the shifts that it will solve with,
    so that they can be factored in the background.
    """

    def __init__(
        self,
        pencil: Pencil,
        solver: str | Solver = "auto",
        workers: int | None = None,
        memory: float | str | None = None,
        work: Workload | None = None,
    ) -> None:
        self.pencil, self.stats = pencil, Stats()
        self.back_ends = Fallback(pencil, resolve(solver), work or Workload(), self.stats)
        self.workers, self.memory = worker_count(workers), memory_budget(memory)
        self._upcoming: list[complex] = []
        self._reservations, self._tight = Reservations(self.memory), False
        self._schedule: Schedule | None = None
        self._exit = ExitStack()

    def __enter__(self) -> Self:
        self._exit.enter_context(serial_blas)
        self._exit.enter_context(allowing_threads(self.workers))
        self._exit.callback(self._close)
        return self

    def __exit__(self, *exception: object) -> None:
        self._exit.close()

    @property
    def schedule(self) -> Schedule:
        """The schedule of the back end in use. The first access analyses the pencil."""
        if self._schedule is None:
            self.admit_pencil()
            factored = self.pencil.factored
            self.reserve("pencil", pencil_bytes(factored))
            self.reserve("transposed", 0 if factored.symmetric else layout_bytes(factored))
            if self.pencil.half_size and not self.back_ends.work.builds_basis:
                self.reserve("full size", *full_size_bytes(factored))
            free_bytes = self.memory - self._reservations.total()
            analysis = self.back_ends.analyze(free_bytes, self._admit_analysis)
            make = partial(self._make, analysis)
            concurrency = 1 if analysis._one_at_a_time else self.workers
            self._schedule = Schedule(Budget(analysis, self._reservations), concurrency, make)
            self._exit.enter_context(serial_blas)  # The back end may have loaded its own BLAS.
        return self._schedule

    @property
    def analysis(self) -> Analysis:
        """The analysis of the back end in use."""
        return self.schedule.budget.analysis

    def admit_pencil(self) -> None:
        """Raise unless there is room to lay the pencil out and examine it."""
        if "pencil" not in self._reservations.persistent:
            factored = self.pencil.factored
            self._reservations.persistent["pencil"] = pencil_bytes(factored)
            self._admit(
                "Examining the matrices", examination_bytes(factored), PencilSummary.without_layout
            )

    @property
    def free_bytes(self) -> int:
        """The part of the budget that is not reserved. Factors are not counted."""
        return max(self.memory - self._reservations.total(), 1)

    @property
    def factor_workspace(self) -> int:
        """The extra memory that it takes to make a real factor."""
        return self.schedule.budget.workspace(0.0)

    def least_bytes(self, without: str = "") -> int:
        """Return the call's memory with one real factor, leaving out the named reservation."""
        solves, persistent = self.schedule.budget.local_bytes([0.0]), self._reservations.persistent
        return solves + sum(persistent.values()) - persistent.get(without, 0)

    def enough_for(self, purpose: str, nbytes: int) -> int:
        """Return a budget that has `nbytes` for this purpose, and room to make a factor."""
        arrays = self._reservations.total() - self._reservations.persistent.get(purpose, 0) + nbytes
        return self._recommended_budget(arrays, PencilSummary.of)

    def reserve(self, purpose: str, nbytes: int, temporary: int = 0) -> None:
        """Count arrays of the caller against the budget, replacing any of the same purpose.

        `temporary` is for work arrays, which must be gone whenever the caller waits for a factor.
        """
        self._reservations.persistent[purpose] = int(nbytes)
        self._reservations.temporary[purpose] = int(temporary)
        if self._schedule and not self.analysis.remote():
            self._schedule.make_room(self._upcoming)
        self._record_peak()

    def announce(self, shifts: Iterable[complex], *, keep_others: bool = False) -> None:
        """Say which shifts the next solves have, in order and with repeats."""
        self._upcoming = [plain(shift) for shift in shifts]
        if not keep_others:
            self.schedule.release(self.schedule.jobs.keys() - self._upcoming)
        self.schedule.look_ahead(self._upcoming)
        self._record_peak()

    @property
    def factored_shifts(self) -> list[complex]:
        """The shifts that have been solved with, and whose factors are still held."""
        schedule = self._schedule
        return [shift for shift in schedule.jobs if shift in schedule.used] if schedule else []

    def release(self, shifts: Iterable[complex]) -> None:
        """Free these factors. Unlike `schedule`, this opens no back end."""
        if self._schedule:
            self._schedule.release(shifts)

    def solve(
        self, shift: complex, rhs: Array, transpose: bool = False, tolerance: float = 0.0
    ) -> Array:
        """Solve (A + shift·E) x = rhs for an n×k array, and check the residual.

        For a structure, a right-hand side of half that length is solved with `Pencil.half_size`. An
        iterative back end may stop at the relative residual `tolerance`.
        """
        shift = plain(shift)

        def solve() -> Array:
            self._reserve_for_solve(shift, rhs)
            return self._checked(self._factor(shift), rhs, transpose, tolerance)

        return self._with_fallback(shift, solve)

    def positive_pivots(self, shift: float) -> int | None:
        """Count the positive eigenvalues of a symmetric A + shift·E, if its factor tells them."""
        shift = plain(shift).real
        factor = self._with_fallback(shift, partial(self._factor, shift))
        return 0 if factor.definite else factor.positives

    @contextmanager
    def beside(
        self, pencil: Pencil, solver: Solver | None = None, alone: bool = False
    ) -> Iterator["FactorPool"]:
        """Open a pool for one factor of another pencil, in the memory that this one leaves.

        With `alone`, the caller promises that this pool holds no factor meanwhile.
        """
        free_bytes = self.memory - self.least_bytes() + alone * self.schedule.budget.size(0.0)
        chosen = solver or self.back_ends.requested or "auto"
        with FactorPool(pencil, chosen, self.workers, max(free_bytes, 1), Workload(1, 1, 2)) as own:
            try:
                yield own
            finally:
                self.stats.factorizations += own.stats.factorizations

    def _with_fallback(self, shift: complex, work: Callable[[], Result]) -> Result:
        """Do work that needs the factor at this shift, and repeat it if the back end fails."""
        if self._upcoming[:1] != [shift]:
            self._upcoming.insert(0, shift)
        try:
            while True:
                try:
                    return work()
                except SingularShiftError:
                    self.release([shift])
                    raise
                except SolverError as error:
                    self.back_ends.give_up(error)
                    self._close()
        finally:
            del self._upcoming[0]

    def _reserve_for_solve(self, shift: complex, rhs: Array) -> None:
        """Count the work arrays of this solve against the budget."""
        reservations, budget, half = self._reservations, self.schedule.budget, self.pencil.half_size
        work = _SOLVE_ARRAYS * rhs.size * max(rhs.itemsize, itemsize(shift))
        if half and len(rhs) > half.n and "full size" not in reservations.persistent:
            self.reserve("full size", *full_size_bytes(half))
        elif work <= reservations.temporary.get("solve", 0):
            return
        self.reserve("solve", 0, max(work, reservations.temporary.get("solve", 0)))
        if shift in self.schedule.jobs and not budget.admits(shift, made=True):
            raise self._refusal(shift)

    def _factor(self, shift: complex) -> Factor:
        """Return the factor at this shift, or raise if it does not fit."""
        schedule, budget = self.schedule, self.schedule.budget
        schedule.look_ahead(self._upcoming)
        if shift in schedule.used:
            return schedule.factor(shift)
        if shift in schedule.jobs:
            self._record_peak()
            was_known = budget.is_known(shift)
            budget.measure(factor := schedule.factor(shift))
            self._record_peak()
            if budget.admits(shift, made=was_known):
                return factor
        raise self._refusal(shift)

    def _make(self, analysis: Analysis, shift: complex) -> Factor:
        """Make a factor. This may run on any thread."""
        if self._tight:
            allocator.trim()
        return counted_factor(self.stats, analysis, shift)

    def _checked(self, factor: Factor, rhs: Array, transpose: bool, tolerance: float) -> Array:
        pencil, name, before = self.pencil.factored, self.stats.solver, factor.iterations
        whole = len(rhs) > pencil.n
        system = (FullSizeFactor(pencil, factor), self.pencil) if whole else (factor, pencil)
        tolerance = tolerance if self.analysis.iterative else 0.0
        with self.stats.timing("solve"), failures_of(name):
            x, backward = checked_solve(*system, rhs, transpose, tolerance, name)
        count_solve(self.stats, rhs.shape[1], factor.iterations - before, backward)
        return x

    def _admit_analysis(self, solver: Solver) -> None:
        nbytes = solver._estimate_analysis_bytes(self.pencil.factored)
        self._admit(f"The {solver.name} analysis", nbytes)

    def _admit(
        self,
        what: str,
        nbytes: int,
        summarise: Callable[[Pencil], PencilSummary] = PencilSummary.of,
    ) -> None:
        """Raise unless this step of the set-up fits. Other reserved arrays are made later."""
        beside = scaling_bytes(self.pencil.factored) * self.back_ends.work.builds_basis
        least = (
            sum(self._reservations.persistent.get(made, 0) for made in ("problem", "pencil"))
            + nbytes
            + beside
        )
        if least > _NEVER_REFUSED and not self._reservations.allows(least):
            arrays = max(least, self._reservations.total()) + future_bytes(
                self.pencil, self.back_ends.work
            )
            what = f"{what} needs about {format_bytes(nbytes)}"
            recommended = self._recommended_budget(arrays, summarise)
            raise budget_error(what, least, self.memory, recommended, self.back_ends.requested)
        self._tighten_allocator(least)

    def _refusal(self, shift: complex) -> MemoryBudgetError:
        """Return the error for a factor that does not fit."""
        budget = self.schedule.budget
        what = f"One {self.stats.solver} factor needs about {format_bytes(budget.size(shift))}"
        if self.analysis.remote():
            free = format_bytes(budget.capacity)
            return MemoryBudgetError(f"{what}, but the cluster has room for {free}.")
        arrays = self._reservations.total() + future_bytes(self.pencil, self.back_ends.work)
        recommended = self._recommended_budget(arrays, PencilSummary.of, shift)
        return budget_error(
            what, budget.least(shift), self.memory, recommended, self.back_ends.requested
        )

    def _recommended_budget(
        self, arrays: int, summarise: Callable[[Pencil], PencilSummary], shift: complex = 0
    ) -> int:
        solver_bytes, is_known, back_ends = 0, False, self.back_ends
        if self._schedule:
            budget, shift = self._schedule.budget, shift if back_ends.work.builds_basis else 1j
            solver_bytes = budget.local_bytes([shift]) + budget.workspace(shift)
            is_known = budget.is_known(shift)
        summary = summarise(self.pencil.factored)
        return recommended_budget(
            summary, back_ends.work, back_ends.requested, arrays, solver_bytes, is_known
        )

    def _record_peak(self) -> None:
        counted, schedule = self._reservations.total(), self._schedule
        if schedule and not schedule.budget.analysis.remote():
            factors = schedule.budget.local_bytes(schedule.jobs)
            workspace = schedule.load() + schedule.budget.analysis.nbytes - factors
            counted = self._reservations.total(workspace) + factors
        self.stats.peak_bytes = max(self.stats.peak_bytes, int(counted))
        self._tighten_allocator(counted)

    def _tighten_allocator(self, nbytes: int) -> None:
        """Once the call takes much of its budget, stop the allocator from adding to that."""
        if not self._tight and nbytes > _TIGHT * self.memory:
            self._exit.enter_context(allocator.eager_release(self.memory))
            self._tight = True
        if self._tight:
            allocator.trim()

    def _close(self) -> None:
        schedule, self._schedule = self._schedule, None
        if schedule:
            schedule.close()
