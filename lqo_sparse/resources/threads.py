"""Threads: those that make and free factors, and those that share one piece of work."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from .blas import mkl_threads
from .limits import worker_count

Task = TypeVar("Task")
Result = TypeVar("Result")
_Job = tuple[Future[Any], Callable[[], Any]]
_SHARE, _MOST_SHARES = 26_000, 16  # rows for a thread: fewer even the work out, and cost more calls


def executor(threads: int) -> Executor:
    """That many threads, or with 0 the calling one."""
    return _Threads(threads)


class _Threads(Executor):
    """A pool whose jobs have the `allowed_threads` of the thread that submits them.

    Python's own pool refuses work once the main thread has ended, although the program goes on
    until its other threads have. If no thread can be started, the calling one does the work.
    """

    def __init__(self, most: int) -> None:
        self._most, self._threads = most, list[threading.Thread]()
        self._jobs = SimpleQueue[_Job | None]()

    def submit(self, work: Callable[..., Any], /, *args: Any, **options: Any) -> Future[Any]:
        future, bound = Future[Any](), partial(work, *args, **options)
        if len(self._threads) < self._most:
            self._start_one()
        if self._threads:
            allowed = getattr(_local, "threads", None)
            self._jobs.put((future, partial(_with_threads, allowed, bound)))
        else:
            _run(future, bound, Exception)  # so that a Ctrl-C goes straight to the caller
        return future

    def __del__(self) -> None:
        self._jobs.put(None)

    def _start_one(self) -> None:
        # A daemon does not keep Python from ending. Its owner waits for it in `shutdown`.
        thread = threading.Thread(None, _serve, "lqo-sparse", (self._jobs,), daemon=True)
        try:
            thread.start()
        except RuntimeError:  # at the system's limit, or in Python 3.12.0 to 3.12.2 after the main
            self._most = len(self._threads)
        else:
            self._threads.append(thread)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._jobs.put(None)
        threads, self._threads, self._most = self._threads, [], 0
        for thread in threads:
            thread.join()


def _serve(jobs: SimpleQueue[_Job | None]) -> None:
    while job := jobs.get():
        _run(*job, BaseException)
        del job  # and its result, which may be a factor
    jobs.put(None)  # for the next thread


def _run(future: Future[Any], work: Callable[[], Any], caught: type[BaseException]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except caught as error:
            future.set_exception(error)
            del future, work  # as the error's traceback holds this frame


def _with_threads(threads: int | None, work: Callable[[], Any]) -> Any:
    if threads is None:
        return work()
    with allowing_threads(threads):
        return work()


class Held:
    """Something that one thread both makes and closes, or else SciPy's `splu` would leak."""

    def __init__(self, make: Callable[[], Any], own_thread: bool = True) -> None:
        self._thread = executor(int(own_thread))
        try:
            self.value = self._thread.submit(make).result()
        except BaseException:
            self._thread.shutdown()
            raise

    def close(self) -> None:
        with self._thread:
            self._thread.submit(self.value.close).result()


_local = threading.local()


def allowed_threads() -> int:
    """How many threads a back end may start for the call that this thread is in."""
    return getattr(_local, "threads", None) or worker_count(None)


@contextmanager
def allowing_threads(threads: int) -> Iterator[None]:
    """Set `allowed_threads` for this thread, and keep those that `spread` starts until the end."""
    previous = getattr(_local, "threads", None), getattr(_local, "helpers", None)
    try:
        with executor(threads - 1) as helpers, mkl_threads(threads):
            _local.threads, _local.helpers = threads, helpers
            yield
    finally:
        _local.threads, _local.helpers = previous


def spread(
    work: Callable[[Task], Result], tasks: Sequence[Task], at_most: int | None = None
) -> list[Result]:
    """`map` on the allowed threads, this one among them, for work that releases the GIL."""
    threads = min(allowed_threads(), len(tasks), at_most or len(tasks))
    if threads < 2:
        return [work(task) for task in tasks]
    if getattr(_local, "helpers", None) is None:
        with allowing_threads(threads):
            return spread(work, tasks)
    results: list[Any] = [None] * len(tasks)
    waiting = deque(enumerate(tasks))

    def take_turns() -> None:
        try:
            with allowing_threads(1):
                while turn := _next_of(waiting):
                    results[turn[0]] = work(turn[1])
        finally:
            waiting.clear()  # after an error or Ctrl-C, no other task is begun

    jobs = [_local.helpers.submit(take_turns) for _ in range(threads - 1)]
    try:
        take_turns()
    finally:
        for job in jobs:
            job.cancel() or job.result()
    return results


def _next_of(waiting: deque[Task]) -> Task | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def shares(n: int) -> list[tuple[int, int]]:
    """So many rows, in runs for the threads to take."""
    size = max(_SHARE, -(-n // _MOST_SHARES))
    return [(start, min(start + size, n)) for start in range(0, n, size)]
