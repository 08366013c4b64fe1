"""Checked solves with A + σE, within a budget of threads and memory."""

from collections.abc import Iterable
from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import scipy.sparse as sp

from ...errors import MemoryBudgetError, SingularShiftError, SolverError, SolverWarning, warn
from ...model.arrays import Array, Matrix
from ...text import format_bytes
from ..auto import Workload, choose
from ..base import Analysis, Factor, Solver, failures_of, itemsize, plain
from ..pencil import Pencil
from ..registry import resolve
from ..resources import memory_budget, worker_count
from ..stats import Stats
from ..threads import Held, allowing_threads, executor, serial_blas
from . import half_size as second_order
from .accuracy import checked_solve

_PREDICTION_SLACK = 1.5  # a factor predicted to be this far over the budget is still tried


@dataclass
class _Entry:
    job: Future[Held]
    counted: bool = False


class FactorPool:
    """The factors of one pencil for the length of one call. Use it in a `with` block.

    The caller announces the shifts that it will solve with, in order. They are factored in
    parallel as far ahead as the memory allows, and when a factor must go, it is the one whose
    next use is furthest off. One thread uses a pool.
    """

    def __init__(
        self,
        A: Matrix,
        E: Matrix | None,
        solver: str | Solver = "auto",
        workers: int | None = None,
        memory: float | str | None = None,
        work: Workload | None = None,
    ) -> None:
        self._matrices, self._work = (A, E), work or Workload()
        self.requested = resolve(solver)  # None for "auto"
        self.workers, self.memory = worker_count(workers), memory_budget(memory)
        self.stats = Stats()
        self.definite = False  # whether a factor has shown A, or a stiffness, to be definite
        self._candidates: list[Solver] = []
        self._analysis: Analysis | None = None
        self._entries: dict[complex, _Entry] = {}
        self._upcoming: list[complex] = []
        self._executors: dict[int, Executor] = {}  # by size, which a cluster may change
        self._freeing: list[Future[None]] = []
        self._measured: dict[int, int] = {}  # the largest factor so far, by item size
        self._reserved: dict[str, int] = {}
        self._exit = ExitStack()

    def __enter__(self) -> Self:
        self._exit.enter_context(serial_blas)
        self._exit.enter_context(allowing_threads(self.workers))
        self._exit.callback(self._close_backend)
        return self

    def __exit__(self, *exception: object) -> None:
        self._exit.close()

    @cached_property
    def pencil(self) -> Pencil:
        A, E = self._matrices
        return Pencil.polynomial([A, sp.eye_array(A.shape[0]) if E is None else E])

    @property
    def analysis(self) -> Analysis:
        """The back end's analysis, made at first use."""
        while self._analysis is None:
            try:
                self._open_backend()
            except SolverError as error:
                self._fall_back(error)
        return self._analysis

    @property
    def held(self) -> list[complex]:
        """The shifts that are factored, or being factored."""
        return list(self._entries)

    @property
    def used(self) -> list[complex]:
        """Those of them that have been solved with."""
        return [shift for shift, entry in self._entries.items() if entry.counted]

    def reserve(self, purpose: str, nbytes: int) -> None:
        """Count arrays of the caller against the budget, in place of the last ones so named."""
        self._reserved[purpose] = int(nbytes)
        if self._analysis is not None and not self._analysis.remote():
            self._make_room(0, after=-1)
        self._note_peak()

    def least_bytes(self) -> int:
        """What the solves need here at the least: the analysis, and one real factor."""
        return self.analysis.nbytes + (0 if self.analysis.remote() else self._size(0.0))

    def announce(self, shifts: Iterable[complex], *, keep_others: bool = False) -> None:
        """Say which shifts the next solves have, in order and with repeats."""
        self._upcoming = [plain(shift) for shift in shifts]
        if not keep_others:
            self.release(set(self._entries) - set(self._upcoming))
        self._look_ahead()

    def release(self, shifts: Iterable[complex]) -> None:
        """Free these factors."""
        entries = [self._entries.pop(shift) for shift in list(shifts) if shift in self._entries]
        for entry in [entry for entry in entries if not entry.job.cancel()]:
            self.stats.factorizations += not entry.counted  # made ahead, and not needed after all
            if entry.job.done():
                _free(entry.job)
            else:  # it is being made, and later factorisations wait until it has gone
                self._freeing.append(next(iter(self._executors.values())).submit(_free, entry.job))

    def solve(
        self,
        shift: complex,
        rhs: Array,
        transpose: bool = False,
        tolerance: float = 0.0,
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
                    return self._solve(shift, rhs, transpose, tolerance)
                except SingularShiftError:
                    self.release([shift])
                    raise
                except SolverError as error:
                    self._fall_back(error)
        finally:
            del self._upcoming[0]

    def _solve(self, shift: complex, rhs: Array, transpose: bool, tolerance: float) -> Array:
        self._look_ahead()
        if shift not in self._entries:
            raise self._over_budget(self._size(shift))
        entry = self._entries[shift]
        while not wait([entry.job], timeout=0.25).done:
            pass  # on Windows only a timed wait lets Ctrl-C through
        factor = entry.job.result().value
        if not entry.counted:
            self._count(entry)
            if self._size(shift) > self._capacity():
                raise self._over_budget(self._size(shift))
        pencil = self.pencil
        if len(rhs) < pencil.n:
            factor, pencil = second_order.inner_factor(factor), pencil.factored
        stats, iterations = self.stats, factor.iterations
        tolerance = tolerance if self.analysis.iterative else 0.0
        with stats.timing("solve"), failures_of(stats.solver):
            x, backward = checked_solve(factor, pencil, rhs, transpose, tolerance, stats.solver)
        stats.solves += 1
        stats.columns += rhs.shape[1]
        stats.inner_iterations += factor.iterations - iterations
        stats.worst_residual = max(stats.worst_residual, backward)
        return x

    def _count(self, entry: _Entry) -> None:
        factor, entry.counted = entry.job.result().value, True
        self.definite |= factor.definite and not factor.shift
        self.stats.factorizations += 1
        self.stats.companion_factorizations += factor.by_companion
        self.stats.factor_bytes = max(self.stats.factor_bytes, int(factor.nbytes))
        kind = itemsize(factor.shift)
        self._measured[kind] = max(self._measured.get(kind, 0), factor.nbytes)
        self._note_peak()

    # Scheduling

    def _look_ahead(self) -> None:
        """Start the factorisations that are needed next, as far as they fit."""
        analysis, queue = self.analysis, list(dict.fromkeys(self._upcoming))
        lanes = (analysis.remote() or [self.workers])[0]
        missing = [shift for shift in queue if shift not in self._entries]
        for shift in missing if lanes > 1 else set(missing) & set(queue[:1]):
            position, size = queue.index(shift), self._size(shift)
            # Until one factor has been measured, leave room for the prediction to be wrong.
            doubt = 0 if self._measured else size * (len(self._entries) + 1)
            making = min(lanes, 1 + sum(not entry.job.done() for entry in self._entries.values()))
            needed = size + int(analysis.workspace * size * making)
            if position == 0:
                if size > self._capacity() * (1 if self._measured else _PREDICTION_SLACK):
                    return
                self._make_room(needed, after=0)
            elif not self._make_room(needed + doubt, after=position):
                return
            at_once = min(len(missing), max(1, self._capacity() // size))
            parallel = lanes if lanes > 1 or analysis.remote() else 0
            self._start(shift, parallel, threads=max(1, self.workers // at_once))

    def _start(self, shift: complex, lanes: int, threads: int) -> None:
        analysis, stats, name = self.analysis, self.stats, self.stats.solver
        freeing = self._freeing = [job for job in self._freeing if not job.done()]
        freeing = list(freeing)

        def make() -> Factor:
            wait(freeing)
            with stats.timing("factor"), allowing_threads(threads), failures_of(name):
                return analysis.factor(shift)

        if lanes not in self._executors:
            self._executors[lanes] = executor(lanes)
        self._entries[shift] = _Entry(self._executors[lanes].submit(Held, make, lanes > 0))

    def _make_room(self, nbytes: int, after: int) -> bool:
        """Free factors that come later than position `after` in the queue, until nbytes fit."""
        queue = {shift: i for i, shift in enumerate(dict.fromkeys(self._upcoming))}
        later = [shift for shift in self._entries if queue.get(shift, len(queue)) > after]
        later.sort(key=lambda shift: -queue.get(shift, len(queue)))
        excess = sum(map(self._size, self._entries)) + nbytes - self._capacity()
        fits = excess <= sum(map(self._size, later))
        for shift in later if fits or after <= 0 else []:
            if excess > 0:
                excess -= self._size(shift)
                self.release([shift])
        return fits

    # The memory budget

    def _size(self, shift: complex) -> int:
        """The bytes of a factor: as measured on others, or else as predicted."""
        analysis, kind = self.analysis, itemsize(shift)
        size = self._measured.get(kind, 0) or analysis.factor_bytes(shift)
        if kind not in self._measured and self._measured:
            other = 0.0 if shift.imag else 1j
            size = size * self._measured[itemsize(other)] // max(analysis.factor_bytes(other), 1)
        return max(1, size)

    def _capacity(self) -> int:
        remote = self.analysis.remote()
        local = self.memory - sum(self._reserved.values()) - self.analysis.nbytes
        return remote[1] if remote else local

    def _note_peak(self) -> None:
        used = sum(self._reserved.values())
        if self._analysis is not None and not self._analysis.remote():
            used += self._analysis.nbytes + sum(map(self._size, self._entries))
        self.stats.peak_bytes = max(self.stats.peak_bytes, int(used))

    def _over_budget(self, size: int) -> MemoryBudgetError:
        factor = f"One {self.stats.solver} factor needs about {format_bytes(size)}"
        if self.analysis.remote():
            free = format_bytes(self._capacity())
            return MemoryBudgetError(f"{factor}, but the cluster has room for {free}.")
        needed = format_bytes(size + self.memory - self._capacity())
        return MemoryBudgetError(
            f"{factor}, and the whole work at least {needed}, but the memory budget is "
            f"{format_bytes(self.memory)}. Raise memory=, or use a cluster."
        )

    # The back end

    def _open_backend(self) -> None:
        with self.stats.timing("analysis"):
            if not self._candidates:
                room = self.memory - sum(self._reserved.values())
                choice = choose(self.pencil, room, self._work, self.requested)
                self._candidates, self.stats.reason = list(choice.solvers), choice.reason
                if choice.advice:
                    warn(choice.advice, SolverWarning)
            self.stats.solver = self._candidates[0].name
            with failures_of(self.stats.solver):
                self._analysis = second_order.analyze(self._candidates[0], self.pencil)
        self._exit.enter_context(serial_blas)

    def _fall_back(self, error: SolverError) -> None:
        if len(self._candidates) < 2:
            raise error
        self._close_backend()
        failed, following = self._candidates.pop(0).name, self._candidates[0].name
        self.stats.reason = f"{failed}, the first choice, failed."
        self.stats.fallbacks.append(f"Fell back from {failed} to {following}: {error}")
        warn(self.stats.fallbacks[-1], SolverWarning)

    def _close_backend(self) -> None:
        with ExitStack() as cleanup:
            if self._analysis is not None:
                cleanup.callback(self._analysis.close)
            for threads in self._executors.values():
                cleanup.callback(threads.shutdown)
            self.release(self._entries)
            self._analysis, self._executors, self._measured = None, {}, {}


def _free(job: Future[Held]) -> None:
    if job.exception() is None:
        job.result().close()
