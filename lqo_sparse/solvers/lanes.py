"""Threads that make factors and later free them."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class Lane:
    """One thread with a queue. SciPy's `splu`, as in `Custom`, leaks if another thread frees it."""

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1, thread_name_prefix="lqo-sparse")
        self._jobs: list[tuple[Future[Any], float]] = []

    @property
    def load(self) -> float:
        """The cost of the jobs that are not done."""
        self._jobs = [(job, cost) for job, cost in self._jobs if not job.done()]
        return sum(cost for _, cost in self._jobs)

    def submit(self, work: Callable[[], Any], cost: float = 0.0) -> Future[Any]:
        job = self._executor.submit(work)
        if cost:
            self._jobs.append((job, cost))
        return job

    def close(self) -> None:
        self._executor.shutdown()


class CallingLane(Lane):
    """The calling thread itself, for `workers=1`."""

    def submit(self, work: Callable[[], Any], cost: float = 0.0) -> Future[Any]:
        job: Future[Any] = Future()
        try:
            job.set_result(work())
        except Exception as error:
            job.set_exception(error)
        return job
