"""The cache of factors, which prefetches in threads and evicts by Belady's rule."""

from collections.abc import Callable, Collection, Iterable
from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack
from typing import Any

from ...resources.threads import ThreadBound, allowing_threads, executor
from ..base import Factor
from .budget import Budget

# While sizes are only estimated, a factor is made ahead only if this many times the load is free
# besides. Less starts more in parallel, and risks the budget.
_PREDICTION_RESERVE = 2


class Schedule:
    """The factors of one analysis, made in parallel as far ahead as the budget allows.

    When a factor must be evicted, it is the one whose next use among the `upcoming` shifts is
    furthest off.
    """

    def __init__(self, budget: Budget, workers: int, make: Callable[[complex], Factor]) -> None:
        self.budget, self._workers, self._make = budget, workers, make
        self.jobs: dict[complex, Future[ThreadBound]] = {}
        self.used: set[complex] = set()  #: The shifts whose factors have been handed out.
        # A job counts as in progress until it is awaited. Asking if it is done would be a race.
        self._in_progress: set[complex] = set()
        self._concurrency = workers
        self._executors: dict[int, Executor] = {}  # A cluster may change the size that is needed.
        self._freeing: list[Future[None]] = []

    def look_ahead(self, upcoming: list[complex]) -> None:
        """Start the factorisations that are needed next, as far as they fit."""
        budget, queue = self.budget, list(dict.fromkeys(upcoming))
        remote = budget.analysis.remote()
        self._concurrency = concurrency = remote[0] if remote else self._workers
        missing = [shift for shift in queue if shift not in self.jobs]
        for shift in missing if concurrency > 1 else set(missing) & set(queue[:1]):
            position, size = queue.index(shift), budget.size(shift)
            if position == 0 and budget.admits(shift):
                self.make_room(queue, shift)
            elif position == 0 or not self._make_room_ahead(queue, shift):
                return
            at_once = min(len(missing), max(1, budget.capacity // (size + budget.workspace(shift))))
            self._start(
                shift,
                concurrency if concurrency > 1 or remote else 0,
                self._workers // at_once or 1,
            )

    def factor(self, shift: complex) -> Factor:
        """Wait for a factorisation that has been started, and return its factor."""
        self._await([shift])
        factor = self.jobs[shift].result().value
        self.used.add(shift)
        return factor

    def load(self) -> int:
        """Return the peak memory of the factors, with the work space of those in progress."""
        return self.budget.load(self.jobs, self._in_progress, self._concurrency)

    def make_room(self, upcoming: list[complex], new: complex | None = None) -> None:
        """Evict factors other than the next one, until the rest fit beside a `new` one."""
        if self._excess(self.jobs, new, 0) > 0:
            # Finished factorisations free their work space, which may be enough.
            self._await(self._in_progress - set(upcoming[:1]))
            self.release(self._surplus(upcoming, new, after=0))
            _wait(self._freeing)

    def _make_room_ahead(self, queue: list[complex], new: complex) -> bool:
        """Evict factors that come after a new one if that makes it fit, and say if it does."""
        surplus = self._surplus(queue, new, position := queue.index(new))
        if fits := self._excess(self.jobs.keys() - surplus, new, position) <= 0:
            self.release(surplus)
        return fits

    def _surplus(self, upcoming: list[complex], new: complex | None, after: int) -> list[complex]:
        """Choose the factors to evict, among those later than position `after` in the queue."""
        queue = {shift: i for i, shift in enumerate(dict.fromkeys(upcoming))}
        later = [shift for shift in self.jobs if queue.get(shift, after + 1) > after]
        later.sort(key=lambda shift: (-queue.get(shift, len(queue)), shift in self.used))
        surplus: list[complex] = []
        while later and self._excess(self.jobs.keys() - surplus, new, after) > 0:
            surplus.append(later.pop(0))
        return surplus

    def _excess(self, kept: Iterable[complex], new: complex | None, position: int) -> int:
        """Return the bytes by which these factors and a new one would exceed the capacity."""
        budget, added = self.budget, set() if new is None else {new}
        shifts = {*kept, *added}
        load = budget.load(shifts, self._in_progress & shifts | added, self._concurrency)
        reserve = (
            0 if new is None or not position or budget.is_known(new) else _PREDICTION_RESERVE * load
        )
        return load + reserve - budget.capacity

    def _await(self, shifts: Collection[complex]) -> None:
        _wait([self.jobs[shift] for shift in shifts])
        self._in_progress -= set(shifts)

    def release(self, shifts: Iterable[complex]) -> None:
        """Free these factors, and cancel those that have not been begun."""
        jobs = [self.jobs.pop(shift) for shift in list(shifts) if shift in self.jobs]
        self.used &= self.jobs.keys()
        self._in_progress &= self.jobs.keys()
        for job in [job for job in jobs if not job.cancel()]:
            if job.done():
                _free(job)
            else:  # It is being made. Later factorisations wait until it has been freed.
                self._freeing.append(next(iter(self._executors.values())).submit(_free, job))

    def close(self) -> None:
        """Free the factors, then the threads, then the analysis."""
        with ExitStack() as cleanup:
            cleanup.callback(self.budget.analysis.close)
            for threads in self._executors.values():
                cleanup.callback(threads.shutdown)
            self.release(self.jobs)

    def _start(self, shift: complex, concurrency: int, threads: int) -> None:
        self._freeing = [job for job in self._freeing if not job.done()]
        freeing = list(self._freeing)

        def make() -> Factor:
            wait(freeing)
            with allowing_threads(threads):
                return self._make(shift)

        if concurrency not in self._executors:
            self._executors[concurrency] = executor(concurrency)
        self.jobs[shift] = self._executors[concurrency].submit(ThreadBound, make, concurrency > 0)
        self._in_progress |= {shift} if concurrency else set()


def _wait(jobs: list[Future[Any]]) -> None:
    while wait(jobs, timeout=0.25).not_done:
        pass  # On Windows, only a timed wait lets Ctrl-C through.


def _free(job: Future[ThreadBound]) -> None:
    if job.exception() is None:
        job.result().close()
