"""The threads that the BLAS libraries may start while a call of this package runs."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from .limits import loaded_code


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


class _Libraries(NamedTuple):
    shared: list[Any]  #: with one limit for the process
    own: list[Any]  #: with one for each thread
    mkl: list[Any]


def _blas_libraries() -> _Libraries:
    """Those that are loaded."""
    from threadpoolctl import ThreadpoolController, __version__

    loaded = ThreadpoolController()
    found = loaded.select(internal_api=["openblas", "blis", "flexiblas"])
    own = found.select(internal_api="openblas").select(threading_layer="openmp").lib_controllers
    if __version__.startswith(("3.5.", "3.6.")):  # which set even those for the process
        own = []
    shared = [library for library in found.lib_controllers if library not in own]
    return _Libraries(shared, own, loaded.select(internal_api="mkl").lib_controllers)


class _SerialBlas:
    """Holds OpenBLAS to one thread while any call of this package runs.

    Its threads would fight ours for the cores, and slow the many small products down. Its limit
    is one for the whole process, unless it is built on OpenMP, where each thread has its own.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._shared, self._own = _Limits(), _ThreadLimits()
        self.found = _Libraries([], [], [])
        self._found_at: str | None = None

    def __enter__(self) -> None:
        with self._lock:
            # A back end may have brought a BLAS of its own. To look costs more than a small call.
            if (now := loaded_code()) is None or now != self._found_at:
                self.found, self._found_at = _blas_libraries(), now
            self._own.take(self.found.own)
            self._shared.take(self.found.shared)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._shared.give_back()
            self._own.give_back()


serial_blas = _SerialBlas()


@contextmanager
def mkl_threads(threads: int) -> Iterator[None]:
    """Hold MKL to at most so many threads, in this thread alone, since it has a limit for each.

    NumPy may be linked to it. It is not held to one, as a user's own solver may depend on it.
    """
    with ExitStack() as restore:
        for library in serial_blas.found.mkl:
            limit = library.dynlib.MKL_Set_Num_Threads_Local  # which returns the former one
            restore.callback(limit, limit(min(threads, library.num_threads)))
        yield
