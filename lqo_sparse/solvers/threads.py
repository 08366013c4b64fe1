"""Threads: those that make and free factors, and how many the libraries may start."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from .resources import worker_count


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
    """Set `allowed_threads` for this thread."""
    previous, _local.threads = getattr(_local, "threads", None), threads
    try:
        yield
    finally:
        _local.threads = previous


class _SerialBlas:
    """Holds OpenBLAS to one thread while any call of this package runs.

    Its threads would fight ours for the cores, and slow the many small products down. Its limit
    is one for the whole process, so calls in different threads share a count.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits: list[Any] = []

    def __enter__(self) -> None:
        from threadpoolctl import ThreadpoolController

        with self._lock:
            # Every entry looks again, as a back end may have brought a BLAS of its own.
            kinds = ["openblas", "blis", "flexiblas"]
            self._limits.append(ThreadpoolController().select(internal_api=kinds).limit(limits=1))
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            while not self._users and self._limits:
                self._limits.pop().restore_original_limits()


serial_blas = _SerialBlas()
