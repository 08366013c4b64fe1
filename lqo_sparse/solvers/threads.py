"""The threads that make factors and later free them."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any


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
