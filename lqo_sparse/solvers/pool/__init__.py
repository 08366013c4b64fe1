"""Checked solves with A + σE, within a budget of threads and memory."""

from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from typing import Self

from ...errors import SingularShiftError, SolverError
from ...model.arrays import Array
from ..auto import Workload
from ..base import Analysis, Factor, Solver, failures_of, plain
from ..pencil import Pencil
from ..registry import resolve
from ..resources import memory_budget, worker_count
from ..stats import Stats, count_solve, counted_factor
from ..threads import allowing_threads, serial_blas
from .accuracy import checked_solve
from .budget import Budget
from .fallback import Fallback
from .half_size import FullSize
from .schedule import Schedule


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
        self.definite = False  #: whether a factor has shown −A, or a stiffness, to be definite
        self._upcoming: list[complex] = []
        self._reserved: dict[str, int] = {}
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
            analysis = self.back_ends.analyze(self.memory - sum(self._reserved.values()))
            budget = Budget(analysis, self.memory, self._reserved)
            make = partial(counted_factor, self.stats, analysis)
            self._schedule = Schedule(budget, self.workers, make)
            self._exit.enter_context(serial_blas)  # the back end may have brought its own
        return self._schedule

    @property
    def analysis(self) -> Analysis:
        return self.schedule.budget.analysis

    def least_bytes(self) -> int:
        """What the solves need here at the least: the analysis, and one real factor."""
        return self.schedule.budget.local_bytes([0.0])

    def reserve(self, purpose: str, nbytes: int) -> None:
        """Count arrays of the caller against the budget, in place of the last ones so named."""
        self._reserved[purpose] = int(nbytes)
        if self._schedule and not self.analysis.remote():
            self._schedule.make_room(0, self._upcoming)
        self._note_peak()

    def announce(self, shifts: Iterable[complex], *, keep_others: bool = False) -> None:
        """Say which shifts the next solves have, in order and with repeats."""
        self._upcoming = [plain(shift) for shift in shifts]
        if not keep_others:
            self.schedule.release(self.schedule.jobs.keys() - self._upcoming)
        self.schedule.look_ahead(self._upcoming)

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
        if self._upcoming[:1] != [shift]:
            self._upcoming.insert(0, shift)
        try:
            while True:
                try:
                    return self._checked(self._factor(shift), rhs, transpose, tolerance)
                except SingularShiftError:
                    self.release([shift])
                    raise
                except SolverError as error:
                    self.back_ends.give_up(error)
                    self._close()
        finally:
            del self._upcoming[0]

    def _factor(self, shift: complex) -> Factor:
        schedule, budget = self.schedule, self.schedule.budget
        schedule.look_ahead(self._upcoming)
        if shift in schedule.used:
            return schedule.factor(shift)
        if shift in schedule.jobs:
            budget.measure(factor := schedule.factor(shift))
            self.definite |= factor.definite and not shift
            self._note_peak()
            if budget.admits(shift):
                return factor
        raise budget.refusal(shift, self.stats.solver)

    def _checked(self, factor: Factor, rhs: Array, transpose: bool, tolerance: float) -> Array:
        pencil, name, before = self.pencil.factored, self.stats.solver, factor.iterations
        whole = len(rhs) > pencil.n
        system = (FullSize(pencil, factor), self.pencil) if whole else (factor, pencil)
        tolerance = tolerance if self.analysis.iterative else 0.0
        with self.stats.timing("solve"), failures_of(name):
            x, backward = checked_solve(*system, rhs, transpose, tolerance, name)
        count_solve(self.stats, rhs.shape[1], factor.iterations - before, backward)
        return x

    def _note_peak(self) -> None:
        held = self._schedule.budget.local_bytes(self._schedule.jobs) if self._schedule else 0
        self.stats.peak_bytes = max(self.stats.peak_bytes, int(held) + sum(self._reserved.values()))

    def _close(self) -> None:
        schedule, self._schedule = self._schedule, None
        if schedule:
            schedule.close()
