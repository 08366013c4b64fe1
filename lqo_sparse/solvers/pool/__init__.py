"""Checked solves with A + σE, within a budget of threads and memory."""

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
from .budget import Budget, Ledger
from .fallback import Fallback
from .half_size import FullSize
from .refusal import budget_error, future_bytes, recommended_budget
from .schedule import Schedule

Result = TypeVar("Result")

_TIGHT = 0.2  # the share of the budget above which what the allocator keeps could break it
_SLIGHT = 16e6  # bytes of set-up that are never refused, as the refusal after them knows more
_SOLVE_ARRAYS = 4  # as large as its solution, that a checked solve takes


class FactorPool:
    """The factors of one pencil for the length of one call. One thread uses it, in a `with` block.

    The caller announces the shifts that it will solve with, so that they are factored meanwhile.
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
        self._ledger, self._tight = Ledger(self.memory), False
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
        """That of the back end in use, which analyses the pencil at first use."""
        if self._schedule is None:
            self.admit_pencil()
            factored = self.pencil.factored
            self.reserve("pencil", pencil_bytes(factored))
            self.reserve("transposed", 0 if factored.symmetric else layout_bytes(factored))
            if self.pencil.half_size and not self.back_ends.work.builds_basis:
                self.reserve("full size", *full_size_bytes(factored))
            spare = self.memory - self._ledger.total()
            analysis = self.back_ends.analyze(spare, self._admit_analysis)
            make = partial(self._make, analysis)
            lanes = 1 if analysis._one_at_a_time else self.workers
            self._schedule = Schedule(Budget(analysis, self._ledger), lanes, make)
            self._exit.enter_context(serial_blas)  # the back end may have brought its own
        return self._schedule

    @property
    def analysis(self) -> Analysis:
        return self.schedule.budget.analysis

    def admit_pencil(self) -> None:
        """Raise unless there is room to lay the pencil out and examine it."""
        if "pencil" not in self._ledger.held:
            factored = self.pencil.factored
            self._ledger.held["pencil"] = pencil_bytes(factored)
            self._admit(
                "Examining the matrices", examination_bytes(factored), PencilSummary.without_layout
            )

    @property
    def spare(self) -> int:
        """What is left of the budget, before any factor."""
        return max(self.memory - self._ledger.total(), 1)

    @property
    def factor_workspace(self) -> int:
        """What a real factor takes besides itself while it is made."""
        return self.schedule.budget.workspace(0.0)

    def least_bytes(self, without: str = "") -> int:
        """What the call holds with one real factor, but for what is reserved under that name."""
        solves, held = self.schedule.budget.local_bytes([0.0]), self._ledger.held
        return solves + sum(held.values()) - held.get(without, 0)

    def enough_for(self, purpose: str, nbytes: int) -> int:
        """A budget that leaves that much for this purpose, and lets a factor be made beside it."""
        arrays = self._ledger.total() - self._ledger.held.get(purpose, 0) + nbytes
        return self._enough(arrays, PencilSummary.of)

    def reserve(self, purpose: str, nbytes: int, passing: int = 0) -> None:
        """Count arrays of the caller against the budget, in place of the last ones so named.

        `passing` is for work arrays besides, which are gone whenever the caller waits for a factor.
        """
        self._ledger.held[purpose], self._ledger.passing[purpose] = int(nbytes), int(passing)
        if self._schedule and not self.analysis.remote():
            self._schedule.make_room(self._upcoming)
        self._note_peak()

    def announce(self, shifts: Iterable[complex], *, keep_others: bool = False) -> None:
        """Say which shifts the next solves have, in order and with repeats."""
        self._upcoming = [plain(shift) for shift in shifts]
        if not keep_others:
            self.schedule.release(self.schedule.jobs.keys() - self._upcoming)
        self.schedule.look_ahead(self._upcoming)
        self._note_peak()

    def release(self, shifts: Iterable[complex]) -> None:
        """Free these factors. Unlike `schedule`, this opens no back end."""
        if self._schedule:
            self._schedule.release(shifts)

    def solve(
        self, shift: complex, rhs: Array, transpose: bool = False, tolerance: float = 0.0
    ) -> Array:
        """x with (A + shift·E) x = rhs, for an n×k rhs.

        For a structure, an rhs of half that length is solved with `Pencil.half_size`.
        An iterative back end may stop at the relative residual `tolerance`.
        """
        shift = plain(shift)

        def solve() -> Array:
            self._make_way(shift, rhs)
            return self._checked(self._factor(shift), rhs, transpose, tolerance)

        return self._at(shift, solve)

    def positive_pivots(self, shift: float) -> int | None:
        """The positive eigenvalues of a symmetric A + shift·E, if its factor tells them."""
        shift = plain(shift).real
        factor = self._at(shift, partial(self._factor, shift))
        return 0 if factor.definite else factor.positives

    @contextmanager
    def beside(
        self, pencil: Pencil, solver: Solver | None = None, alone: bool = False
    ) -> Iterator["FactorPool"]:
        """A pool for one factor of another matrix, in the memory that this one can spare.

        With `alone`, this one holds no factor meanwhile.
        """
        spare = self.memory - self.least_bytes() + alone * self.schedule.budget.size(0.0)
        chosen = solver or self.back_ends.requested or "auto"
        with FactorPool(pencil, chosen, self.workers, max(spare, 1), Workload(1, 1, 2)) as own:
            try:
                yield own
            finally:
                self.stats.factorizations += own.stats.factorizations

    def _at(self, shift: complex, work: Callable[[], Result]) -> Result:
        """Do work that needs the factor at this shift, by the next back end if one fails."""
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

    def _make_way(self, shift: complex, rhs: Array) -> None:
        """Count what solving for this takes."""
        ledger, budget, half = self._ledger, self.schedule.budget, self.pencil.half_size
        work = _SOLVE_ARRAYS * rhs.size * max(rhs.itemsize, itemsize(shift))
        if half and len(rhs) > half.n and "full size" not in ledger.held:
            self.reserve("full size", *full_size_bytes(half))
        elif work <= ledger.passing.get("solve", 0):
            return
        self.reserve("solve", 0, max(work, ledger.passing.get("solve", 0)))
        if shift in self.schedule.jobs and not budget.admits(shift, made=True):
            raise self._refusal(shift)

    def _factor(self, shift: complex) -> Factor:
        schedule, budget = self.schedule, self.schedule.budget
        schedule.look_ahead(self._upcoming)
        if shift in schedule.used:
            return schedule.factor(shift)
        if shift in schedule.jobs:
            self._note_peak()
            was_sure = budget.is_sure(shift)
            budget.measure(factor := schedule.factor(shift))
            self._note_peak()
            if budget.admits(shift, made=was_sure):
                return factor
        raise self._refusal(shift)

    def _make(self, analysis: Analysis, shift: complex) -> Factor:
        """On any thread."""
        if self._tight:
            allocator.trim()
        return counted_factor(self.stats, analysis, shift)

    def _checked(self, factor: Factor, rhs: Array, transpose: bool, tolerance: float) -> Array:
        pencil, name, before = self.pencil.factored, self.stats.solver, factor.iterations
        whole = len(rhs) > pencil.n
        system = (FullSize(pencil, factor), self.pencil) if whole else (factor, pencil)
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
        """Raise unless a step of the set-up fits. The other reserved arrays come after it."""
        beside = scaling_bytes(self.pencil.factored) * self.back_ends.work.builds_basis
        least = (
            sum(self._ledger.held.get(made, 0) for made in ("problem", "pencil")) + nbytes + beside
        )
        if least > _SLIGHT and not self._ledger.allows(least):
            arrays = max(least, self._ledger.total()) + future_bytes(
                self.pencil, self.back_ends.work
            )
            what = f"{what} needs about {format_bytes(nbytes)}"
            enough = self._enough(arrays, summarise)
            raise budget_error(what, least, self.memory, enough, self.back_ends.requested)
        self._expect(least)

    def _refusal(self, shift: complex) -> MemoryBudgetError:
        budget = self.schedule.budget
        what = f"One {self.stats.solver} factor needs about {format_bytes(budget.size(shift))}"
        if self.analysis.remote():
            free = format_bytes(budget.capacity)
            return MemoryBudgetError(f"{what}, but the cluster has room for {free}.")
        arrays = self._ledger.total() + future_bytes(self.pencil, self.back_ends.work)
        enough = self._enough(arrays, PencilSummary.of, shift)
        return budget_error(
            what, budget.least(shift), self.memory, enough, self.back_ends.requested
        )

    def _enough(
        self, arrays: int, summarise: Callable[[Pencil], PencilSummary], shift: complex = 0
    ) -> int:
        known, sure, back_ends = 0, False, self.back_ends
        if self._schedule:
            budget, shift = self._schedule.budget, shift if back_ends.work.builds_basis else 1j
            known = budget.local_bytes([shift]) + budget.workspace(shift)
            sure = budget.is_sure(shift)
        summary = summarise(self.pencil.factored)
        return recommended_budget(summary, back_ends.work, back_ends.requested, arrays, known, sure)

    def _note_peak(self) -> None:
        counted, schedule = self._ledger.total(), self._schedule
        if schedule and not schedule.budget.analysis.remote():
            factors = schedule.budget.local_bytes(schedule.jobs)
            workspace = schedule.load() + schedule.budget.analysis.nbytes - factors
            counted = self._ledger.total(workspace) + factors
        self.stats.peak_bytes = max(self.stats.peak_bytes, int(counted))
        self._expect(counted)

    def _expect(self, nbytes: int) -> None:
        """Once the call takes a fair share of its budget, keep the allocator from adding to it."""
        if not self._tight and nbytes > _TIGHT * self.memory:
            self._exit.enter_context(allocator.eager_release(self.memory))
            self._tight = True
        if self._tight:
            allocator.trim()

    def _close(self) -> None:
        schedule, self._schedule = self._schedule, None
        if schedule:
            schedule.close()
