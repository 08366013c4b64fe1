"""Threads: those that make and free factors, and how many the libraries may start."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from .resources import loaded_code, worker_count

Task = TypeVar("Task")
Result = TypeVar("Result")


def executor(threads: int) -> Executor:
    """That many threads, or with 0 the calling one."""
    return ThreadPoolExecutor(threads, "lqo-sparse") if threads else _CallingThread()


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


class _CallingThread(Executor):
    def submit(self, work: Callable[..., Any], /, *args: Any, **options: Any) -> Future[Any]:
        job: Future[Any] = Future()
        try:
            job.set_result(work(*args, **options))
        except Exception as error:
            job.set_exception(error)
        return job


_local = threading.local()


def allowed_threads() -> int:
    """How many threads a back end may start for the call that this thread is in."""
    return getattr(_local, "threads", None) or worker_count(None)


@contextmanager
def allowing_threads(threads: int) -> Iterator[None]:
    """Set `allowed_threads` for this thread, and keep those that `spread` starts until the end."""
    previous = getattr(_local, "threads", None), getattr(_local, "helpers", None)
    try:
        with executor(threads - 1) as helpers:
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


class _Limits:
    """The libraries that overlapping calls hold to one thread, until the last has ended."""

    def __init__(self) -> None:
        self.users = 0
        self.former: dict[str, tuple[Any, int]] = {}  # each library and its threads, by its file

    def take(self, libraries: list[Any]) -> None:
        self.users += 1
        for library in libraries:
            self.former.setdefault(library.filepath, (library, library.num_threads))
            _set_threads(library, 1)

    def give_back(self) -> None:
        self.users -= 1
        while not self.users and self.former:
            _set_threads(*self.former.popitem()[1])


class _ThreadLimits(_Limits, threading.local):
    """Those of one thread."""


def _set_threads(library: Any, threads: int) -> None:
    # threadpoolctl 3.8 ignores all threads but the first to set OpenBLAS, and ours may end last.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(threads)


class BlasThreads:
    """Gives the BLAS that are loaded now that many threads in a block, or fewer if they have so."""

    def __init__(self, threads: int) -> None:
        from threadpoolctl import ThreadpoolController

        found = ThreadpoolController().lib_controllers
        self._wanted = [(library, min(threads, library.num_threads)) for library in found]

    def __enter__(self) -> None:
        self._former = [(library, library.num_threads) for library, _ in self._wanted]
        for pair in self._wanted:
            _set_threads(*pair)

    def __exit__(self, *exception: object) -> None:
        for pair in self._former:
            _set_threads(*pair)


def _blas_libraries() -> tuple[list[Any], list[Any]]:
    """Those with one limit for the process, and those with one for each thread."""
    from threadpoolctl import ThreadpoolController, __version__

    found = ThreadpoolController().select(internal_api=["openblas", "blis", "flexiblas"])
    own = found.select(internal_api="openblas").select(threading_layer="openmp").lib_controllers
    if __version__.startswith(("3.5.", "3.6.")):  # which set even those for the process
        own = []
    return [library for library in found.lib_controllers if library not in own], own


class _SerialBlas:
    """Holds OpenBLAS to one thread while any call of this package runs.

    Its threads would fight ours for the cores, and slow the many small products down. Its limit
    is one for the whole process, unless it is built on OpenMP, where each thread has its own.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._shared, self._own = _Limits(), _ThreadLimits()
        self._found: tuple[list[Any], list[Any]] = [], []
        self._found_at: str | None = None

    def __enter__(self) -> None:
        with self._lock:
            # A back end may have brought a BLAS of its own. To look costs more than a small call.
            if (now := loaded_code()) is None or now != self._found_at:
                self._found, self._found_at = _blas_libraries(), now
            shared, own = self._found
            self._own.take(own)
            self._shared.take(shared)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._shared.give_back()
            self._own.give_back()


serial_blas = _SerialBlas()
