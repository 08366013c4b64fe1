"""Which factors are made ahead, on which threads, and which must go."""

from collections.abc import Callable, Collection, Iterable
from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack
from typing import Any

from ...resources.threads import ThreadBound, allowing_threads, executor
from ..base import Factor
from .budget import Budget

_DOUBT = 2  # times its guessed size, that a factor may take besides


class Schedule:
    """Given the `upcoming` shifts, it factors in parallel as far ahead as the budget allows.

    When a factor must go, it is the one whose next use is furthest off.
    """

    def __init__(self, budget: Budget, workers: int, make: Callable[[complex], Factor]) -> None:
        self.budget, self._workers, self._make = budget, workers, make
        self.jobs: dict[complex, Future[ThreadBound]] = {}
        self.used: set[complex] = set()  #: the jobs whose factors have been handed out
        self._making: set[complex] = set()  # not awaited yet: asking if one is done would be a race
        self._lanes = workers
        self._executors: dict[int, Executor] = {}  # by size, which a cluster may change
        self._freeing: list[Future[None]] = []

    def look_ahead(self, upcoming: list[complex]) -> None:
        """Start the factorisations that are needed next, as far as they fit."""
        budget, queue = self.budget, list(dict.fromkeys(upcoming))
        remote = budget.analysis.remote()
        self._lanes = lanes = remote[0] if remote else self._workers
        missing = [shift for shift in queue if shift not in self.jobs]
        for shift in missing if lanes > 1 else set(missing) & set(queue[:1]):
            position, size = queue.index(shift), budget.size(shift)
            if position == 0 and budget.admits(shift):
                self.make_room(queue, shift)
            elif position == 0 or not self._make_room_ahead(queue, shift):
                return
            at_once = min(len(missing), max(1, budget.capacity // (size + budget.workspace(shift))))
            self._start(shift, lanes if lanes > 1 or remote else 0, self._workers // at_once or 1)

    def factor(self, shift: complex) -> Factor:
        """Wait for one that has been started."""
        self._await([shift])
        factor = self.jobs[shift].result().value
        self.used.add(shift)
        return factor

    def load(self) -> int:
        """The most that the factors take, with the work space of those that are being made."""
        return self.budget.load(self.jobs, self._making, self._lanes)

    def make_room(self, upcoming: list[complex], new: complex | None = None) -> None:
        """Free factors, but for the next one, until the rest fit beside a `new` one."""
        if self._excess(self.jobs, new, 0) > 0:
            self._await(self._making - set(upcoming[:1]))  # their work space may be enough
            self.release(self._surplus(upcoming, new, after=0))
            _wait(self._freeing)

    def _make_room_ahead(self, queue: list[complex], new: complex) -> bool:
        """Free factors that come later than a new one, if that makes it fit."""
        surplus = self._surplus(queue, new, position := queue.index(new))
        if fits := self._excess(self.jobs.keys() - surplus, new, position) <= 0:
            self.release(surplus)
        return fits

    def _surplus(self, upcoming: list[complex], new: complex | None, after: int) -> list[complex]:
        """The factors to go, among those that come later than position `after` in the queue."""
        queue = {shift: i for i, shift in enumerate(dict.fromkeys(upcoming))}
        later = [shift for shift in self.jobs if queue.get(shift, after + 1) > after]
        later.sort(key=lambda shift: (-queue.get(shift, len(queue)), shift in self.used))
        surplus: list[complex] = []
        while later and self._excess(self.jobs.keys() - surplus, new, after) > 0:
            surplus.append(later.pop(0))
        return surplus

    def _excess(self, kept: Iterable[complex], new: complex | None, position: int) -> int:
        """By how much they would not fit. One that is made ahead leaves room for a wrong guess."""
        budget, added = self.budget, set() if new is None else {new}
        shifts = {*kept, *added}
        load = budget.load(shifts, self._making & shifts | added, self._lanes)
        doubt = 0 if new is None or not position or budget.is_sure(new) else _DOUBT * load
        return load + doubt - budget.capacity

    def _await(self, shifts: Collection[complex]) -> None:
        _wait([self.jobs[shift] for shift in shifts])
        self._making -= set(shifts)

    def release(self, shifts: Iterable[complex]) -> None:
        jobs = [self.jobs.pop(shift) for shift in list(shifts) if shift in self.jobs]
        self.used &= self.jobs.keys()
        self._making &= self.jobs.keys()
        for job in [job for job in jobs if not job.cancel()]:
            if job.done():
                _free(job)
            else:  # it is being made, and later factorisations wait until it has gone
                self._freeing.append(next(iter(self._executors.values())).submit(_free, job))

    def close(self) -> None:
        """Free the factors, then the threads, then the analysis."""
        with ExitStack() as cleanup:
            cleanup.callback(self.budget.analysis.close)
            for threads in self._executors.values():
                cleanup.callback(threads.shutdown)
            self.release(self.jobs)

    def _start(self, shift: complex, lanes: int, threads: int) -> None:
        self._freeing = [job for job in self._freeing if not job.done()]
        freeing = list(self._freeing)

        def make() -> Factor:
            wait(freeing)
            with allowing_threads(threads):
                return self._make(shift)

        if lanes not in self._executors:
            self._executors[lanes] = executor(lanes)
        self.jobs[shift] = self._executors[lanes].submit(ThreadBound, make, lanes > 0)
        self._making |= {shift} if lanes else set()


def _wait(jobs: list[Future[Any]]) -> None:
    while wait(jobs, timeout=0.25).not_done:
        pass  # on Windows only a timed wait lets Ctrl-C through


def _free(job: Future[ThreadBound]) -> None:
    if job.exception() is None:
        job.result().close()
