"""Limits on the threads of the BLAS libraries while a call of this package runs.

threadpoolctl finds the libraries and sets their limits. Its own context manager is not used,
because it restores the limit that it found on entry. That is wrong for calls that overlap in
several threads and end in any order.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from .limits import loaded_code


class _Limits:
    """A limit of one thread on some libraries, which holds until its last user releases it."""

    def __init__(self) -> None:
        self.users = 0
        self.former: dict[str, tuple[Any, int]] = {}  # The keys are the libraries' files.

    def acquire(self, libraries: list[Any]) -> None:
        self.users += 1
        for library in libraries:
            self.former.setdefault(library.filepath, (library, library.num_threads))
            _set_threads(library, 1)

    def release(self) -> None:
        self.users -= 1
        while not self.users and self.former:
            _set_threads(*self.former.popitem()[1])


class _ThreadLimits(_Limits, threading.local):
    """The same, with separate state for each thread."""


def _set_threads(library: Any, threads: int) -> None:
    # threadpoolctl 3.8 ignores all threads but the first to set OpenBLAS, and ours may end last.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(threads)


class BlasThreads:
    """A reusable block in which the BLAS libraries that are loaded now use at most `threads`."""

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


class _Libraries(NamedTuple):
    shared: list[Any]  #: These have one limit for the whole process.
    per_thread: list[Any]  #: These have a limit for each thread.
    mkl: list[Any]


def _blas_libraries() -> _Libraries:
    """Find the BLAS libraries that are loaded."""
    from threadpoolctl import ThreadpoolController, __version__

    loaded = ThreadpoolController()
    found = loaded.select(internal_api=["openblas", "blis", "flexiblas"])
    per_thread = (
        found.select(internal_api="openblas").select(threading_layer="openmp").lib_controllers
    )
    if __version__.startswith(("3.5.", "3.6.")):  # These set every limit for the process.
        per_thread = []
    shared = [library for library in found.lib_controllers if library not in per_thread]
    return _Libraries(shared, per_thread, loaded.select(internal_api="mkl").lib_controllers)


class _SerialBlas:
    """A block that holds OpenBLAS to one thread while any call of this package runs.

    Its threads would compete with ours for the cores, and slow the many small products down. Its
    limit holds for the whole process, unless it is built on OpenMP, where each thread has its own.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._shared, self._per_thread = _Limits(), _ThreadLimits()
        self.found = _Libraries([], [], [])
        self._found_at: str | None = None

    def __enter__(self) -> None:
        with self._lock:
            # A back end may have brought a BLAS of its own. A search costs more than a small call.
            if (now := loaded_code()) is None or now != self._found_at:
                self.found, self._found_at = _blas_libraries(), now
            self._per_thread.acquire(self.found.per_thread)
            self._shared.acquire(self.found.shared)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._shared.release()
            self._per_thread.release()


serial_blas = _SerialBlas()


@contextmanager
def mkl_threads(threads: int) -> Iterator[None]:
    """Hold MKL to at most this many threads, in the calling thread alone.

    NumPy may be linked to MKL. It is not held to one thread, as a user's own solver may depend on
    it.
    """
    with ExitStack() as restore:
        for library in serial_blas.found.mkl:
            limit = library.dynlib.MKL_Set_Num_Threads_Local  # It returns the former limit.
            restore.callback(limit, limit(min(threads, library.num_threads)))
        yield
