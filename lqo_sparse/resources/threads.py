"""A thread pool, the number of threads that a call may use, and a parallel map within it."""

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
# A block has at least this many rows, and there are at most this many blocks. Smaller blocks
# balance the load better, and cost more calls.
_BLOCK_ROWS, _MAX_BLOCKS = 26_000, 16


def executor(threads: int) -> Executor:
    """Return a pool of this many threads. With none, jobs run in the calling thread."""
    return _ThreadPool(threads)


class _ThreadPool(Executor):
    """A pool whose jobs inherit the `allowed_threads` of the thread that submits them.

    `ThreadPoolExecutor` refuses jobs once the main thread has ended, although a user's other
    threads may still be in a call. This pool does not, and if no thread can be started, it runs the
    job in the calling one.
    """

    def __init__(self, max_threads: int) -> None:
        self._max_threads, self._threads = max_threads, list[threading.Thread]()
        self._jobs = SimpleQueue[_Job | None]()

    def submit(self, function: Callable[..., Any], /, *args: Any, **options: Any) -> Future[Any]:
        future, bound = Future[Any](), partial(function, *args, **options)
        if len(self._threads) < self._max_threads:
            self._start_one()
        if self._threads:
            allowed = getattr(_local, "threads", None)
            self._jobs.put((future, partial(_with_threads, allowed, bound)))
        else:
            _run(future, bound, Exception)  # A Ctrl-C goes straight to the caller.
        return future

    def __del__(self) -> None:
        self._jobs.put(None)

    def _start_one(self) -> None:
        # A daemon does not keep Python from ending. Its owner waits for it in `shutdown`.
        thread = threading.Thread(None, _serve, "lqo-sparse", (self._jobs,), daemon=True)
        try:
            thread.start()
        except RuntimeError:
            # The system is at its limit, or this is Python 3.12.0 to 3.12.2, which starts no
            # thread once the main one has ended.
            self._max_threads = len(self._threads)
        else:
            self._threads.append(thread)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._jobs.put(None)
        threads, self._threads, self._max_threads = self._threads, [], 0
        for thread in threads:
            thread.join()


def _serve(jobs: SimpleQueue[_Job | None]) -> None:
    while job := jobs.get():
        _run(*job, BaseException)
        del job  # This drops its result, which may be a factor.
    jobs.put(None)  # Pass the signal to stop on to the next thread.


def _run(future: Future[Any], function: Callable[[], Any], caught: type[BaseException]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except caught as error:
            future.set_exception(error)
            del future, function  # The error's traceback holds this frame.


def _with_threads(threads: int | None, function: Callable[[], Any]) -> Any:
    if threads is None:
        return function()
    with allowing_threads(threads):
        return function()


class ThreadBound:
    """An object, `value`, that is made and closed on the same thread.

    A factor from SciPy's `splu` leaks its memory if another thread frees it.
    """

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
    """Return the number of threads that the call in this thread may use."""
    return getattr(_local, "threads", None) or worker_count(None)


@contextmanager
def allowing_threads(threads: int) -> Iterator[None]:
    """Set `allowed_threads` for this thread, and keep `parallel_map`'s threads until the end."""
    previous = getattr(_local, "threads", None), getattr(_local, "helpers", None)
    try:
        with executor(threads - 1) as helpers, mkl_threads(threads):
            _local.threads, _local.helpers = threads, helpers
            yield
    finally:
        _local.threads, _local.helpers = previous


def parallel_map(
    function: Callable[[Task], Result], tasks: Sequence[Task], at_most: int | None = None
) -> list[Result]:
    """Map the function over the tasks on the allowed threads, of which this is one.

    This is faster only if the function releases the GIL. Each task is allowed one thread.
    """
    threads = min(allowed_threads(), len(tasks), at_most or len(tasks))
    if threads < 2:
        return [function(task) for task in tasks]
    if getattr(_local, "helpers", None) is None:
        with allowing_threads(threads):
            return parallel_map(function, tasks)
    results: list[Any] = [None] * len(tasks)
    waiting = deque(enumerate(tasks))

    def run_waiting() -> None:
        try:
            with allowing_threads(1):
                while item := _pop(waiting):
                    results[item[0]] = function(item[1])
        finally:
            waiting.clear()  # After an error or Ctrl-C, no other task is begun.

    jobs = [_local.helpers.submit(run_waiting) for _ in range(threads - 1)]
    try:
        run_waiting()
    finally:
        for job in jobs:
            if not job.cancel():
                job.result()
    return results


def _pop(waiting: deque[Task]) -> Task | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def row_blocks(n: int) -> list[tuple[int, int]]:
    """Split n rows into ranges for `parallel_map`.

    The ranges depend on n alone, so that any number of threads give the same digits.
    """
    size = max(_BLOCK_ROWS, -(-n // _MAX_BLOCKS))
    return [(start, min(start + size, n)) for start in range(0, n, size)]
