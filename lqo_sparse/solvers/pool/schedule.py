"""Which factors are made ahead, on which threads, and which must go."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack

from ..base import Factor
from ..threads import Held, allowing_threads, executor
from .budget import Budget


class Schedule:
    """Given the `upcoming` shifts, it factors in parallel as far ahead as the budget allows.

    When a factor must go, it is the one whose next use is furthest off.
    """

    def __init__(self, budget: Budget, workers: int, make: Callable[[complex], Factor]) -> None:
        self.budget, self._workers, self._make = budget, workers, make
        self.jobs: dict[complex, Future[Held]] = {}
        self.used: set[complex] = set()  #: the jobs whose factors have been handed out
        self._executors: dict[int, Executor] = {}  # by size, which a cluster may change
        self._freeing: list[Future[None]] = []

    def look_ahead(self, upcoming: list[complex]) -> None:
        """Start the factorisations that are needed next, as far as they fit."""
        budget, queue = self.budget, list(dict.fromkeys(upcoming))
        remote = budget.analysis.remote()
        lanes = remote[0] if remote else self._workers
        missing = [shift for shift in queue if shift not in self.jobs]
        for shift in missing if lanes > 1 else set(missing) & set(queue[:1]):
            position, size = queue.index(shift), budget.size(shift)
            # Until one factor has been measured, leave room for the prediction to be wrong.
            doubt = 0 if budget.measured else size * (len(self.jobs) + 1)
            making = min(lanes, 1 + sum(not job.done() for job in self.jobs.values()))
            needed = size + int(budget.analysis.workspace * size * making)
            if position == 0 and budget.admits(shift):
                self.make_room(needed, queue, after=0)
            elif position == 0 or not self.make_room(needed + doubt, queue, after=position):
                return
            at_once = min(len(missing), max(1, budget.capacity // size))
            self._start(shift, lanes if lanes > 1 or remote else 0, self._workers // at_once or 1)

    def factor(self, shift: complex) -> Factor:
        """Wait for one that has been started."""
        while not wait([self.jobs[shift]], timeout=0.25).done:
            pass  # on Windows only a timed wait lets Ctrl-C through
        factor = self.jobs[shift].result().value
        self.used.add(shift)
        return factor

    def make_room(self, nbytes: int, upcoming: list[complex], after: int = -1) -> bool:
        """Free factors that come later than position `after` in the queue, until nbytes fit."""
        queue, size = {s: i for i, s in enumerate(dict.fromkeys(upcoming))}, self.budget.size
        later = [shift for shift in self.jobs if queue.get(shift, len(queue)) > after]
        later.sort(key=lambda shift: -queue.get(shift, len(queue)))
        excess = sum(map(size, self.jobs)) + nbytes - self.budget.capacity
        fits = excess <= sum(map(size, later))
        for shift in later if fits or after <= 0 else []:
            if excess > 0:
                excess -= size(shift)
                self.release([shift])
        return fits

    def release(self, shifts: Iterable[complex]) -> None:
        jobs = [self.jobs.pop(shift) for shift in list(shifts) if shift in self.jobs]
        self.used &= self.jobs.keys()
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
        self.jobs[shift] = self._executors[lanes].submit(Held, make, lanes > 0)


def _free(job: Future[Held]) -> None:
    if job.exception() is None:
        job.result().close()
