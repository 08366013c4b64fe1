"""Tasks on the workers of a Dask cluster, which may join, leave and pause at any time.

Dask itself waits without limit for a task that is tied to a lost or paused worker.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from ....errors import InputError, LQOError, SolverError

#: The default seconds to wait for a worker. More rides out a slow start, and reports a dead cluster
#: later.
TIMEOUT = 30.0
# The seconds between questions to the scheduler. Less notices a loss sooner, and loads it more.
_POLL = 0.5
# A paused worker gets this many seconds to resume. Less remakes more factors needlessly.
_PAUSE_TIMEOUT = 2.0
_PAUSE = "Dask pauses a worker that is near its memory limit: give the workers more memory."


class WorkerLost(Exception):
    """The worker has gone, and with it what it held."""


class WorkerPaused(WorkerLost):
    """The worker starts no task, but keeps what it holds."""


def connect(address: str) -> Any:
    """Return a client of the scheduler at this address."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A cluster needs Dask. To get it: pip install distributed") from error
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError("The scheduler needs an address, such as tcp://host:8786.")
    try:
        return Client(address, timeout=TIMEOUT / 3, set_as_default=False)
    except OSError as error:
        raise SolverError(f"No Dask scheduler answers at {address}.") from error
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is not a scheduler's address: {error}") from error


class Cluster:
    """A Dask client whose waits end with an error when there is no worker left to wait for."""

    def __init__(self, client: Any, timeout: float = TIMEOUT) -> None:
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise InputError(f"client must be a distributed.Client, not {type(client).__name__}.")
        self.client, self.timeout = client, timeout
        self._pause_timeout = min(_PAUSE_TIMEOUT, timeout / 2)
        self._lock = threading.Lock()
        self._threads: dict[str, int] = {}
        self._paused: dict[str, float] = {}  # The time since which each has been idle and paused.
        self._none_since: float | None = None
        self._asked = -math.inf

    def threads(self, fresh: bool = False) -> dict[str, int]:
        """Return the threads of each running worker, by address. The answer is briefly cached."""
        with self._lock:
            if fresh or time.monotonic() > self._asked + _POLL:
                present, self._threads = self._ask("ncores"), self._ask("ncores_running")
                now = self._asked = time.monotonic()
                paused = present.keys() - self._threads.keys()
                self._paused = {address: self._paused.get(address, now) for address in paused}
                self._none_since = None if self._threads else self._none_since or now
            return self._threads

    def require_workers(self) -> dict[str, int]:
        """Return `threads`, after waiting up to the timeout for a worker."""
        while not (threads := self.threads()):
            self._check_time()
            time.sleep(_POLL / 5)
        return threads

    def require_package(self, address: str) -> None:
        """Raise unless this package is installed on the worker."""

        def has_package() -> bool:  # Nested functions are sent by value.
            from importlib.util import find_spec

            return find_spec("lqo_sparse") is not None

        if not self._guarded(lambda: self.client.run(has_package, workers=[address])[address]):
            raise SolverError(
                f"lqo-sparse is not installed on the worker {address}. Install it on every worker."
            )

    def call(self, address: str, function: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
        """Run a function on a worker. Return its future, which keeps it there, and its result."""
        options = {"workers": [address], "pure": False}
        future = self._guarded(lambda: self.client.submit(function, *args, **options))
        try:
            return future, self.result(future, address)
        except BaseException:
            future.release()
            raise

    def value(self, address: str, function: Callable[..., Any], *args: Any) -> Any:
        """Run a function on a worker, and return its result."""
        future, result = self.call(address, function, *args)
        future.release()
        return result

    def result(self, future: Any, address: str | None = None) -> Any:
        """Wait for a future and return its result, or raise if its worker is lost."""
        self._wait(future, address)
        # If the worker goes just now, Dask would wait for it to come back.
        while True:
            try:
                return self._guarded(lambda: future.result(timeout=self.timeout))
            except TimeoutError:
                self._wait(future, address)

    def sent(self, address: str, data: Any) -> Any:
        """Send data to a worker, and return its future."""
        options = {"workers": [address], "hash": False, "timeout": self._pause_timeout}
        try:
            return self._guarded(lambda: self.client.scatter([data], **options)[0])
        except TimeoutError:
            self.threads(fresh=True)
            raise self._loss(address) from None

    def _wait(self, future: Any, address: str | None) -> None:
        """Wait for a task on this worker, or with None on any."""
        while True:
            with suppress(TimeoutError):
                self._guarded(lambda: future.exception(timeout=_POLL))
                return
            running, where = self.threads(), address or self._given_to(future)
            if where is None:
                self._check_time()
            elif where not in running and not self._may_finish(future, where) and not future.done():
                raise self._loss(where)

    def _given_to(self, future: Any) -> str | None:
        return next((a for a, keys in self._ask("processing").items() if future.key in keys), None)

    def _may_finish(self, future: Any, address: str) -> bool:
        """Whether a paused worker may still finish the task, as it does one that it has begun."""

        def has_begun(key: str, dask_worker: Any) -> bool:  # Nested functions are sent by value.
            return key in dask_worker.active_keys

        if address not in self._paused:
            return False
        options = {"workers": [address], "callback_timeout": self.timeout}
        try:
            busy = self._guarded(lambda: self.client.run(has_begun, future.key, **options)[address])
        except TimeoutError:  # It is in a library that holds the GIL, or is about to be dropped.
            busy = True
        with self._lock:
            if busy:
                self._paused[address], self._none_since = time.monotonic(), None
            return time.monotonic() < self._paused.get(address, math.inf) + self._pause_timeout

    def _loss(self, address: str) -> WorkerLost:
        if address in self._paused:
            return WorkerPaused(f"The worker {address} is paused. {_PAUSE}")
        return WorkerLost(f"The worker {address} has gone.")

    def _check_time(self) -> None:
        if (since := self._none_since) is None or time.monotonic() < since + self.timeout:
            return
        resume = "With a checkpoint, the next run resumes where this one stopped."
        if self._paused:
            raise SolverError(
                f"Every Dask worker has been paused for {self.timeout:g} s. {_PAUSE} {resume}"
            )
        raise SolverError(
            f"The Dask cluster has had no worker for {self.timeout:g} s. Start some. {resume}"
        )

    def _ask(self, question: str) -> Any:
        try:
            ask = getattr(self.client.scheduler, question)
            return self.client.sync(ask, callback_timeout=self.timeout)
        except Exception as error:
            raise SolverError(f"The Dask scheduler does not answer ({error!r}).") from error

    def _guarded(self, action: Callable[[], Any]) -> Any:
        """Run a call of the client, and turn Dask's many errors for a lost worker into one."""
        from distributed import KilledWorker

        try:
            return action()
        except (LQOError, TimeoutError):
            raise
        except (KilledWorker, CancelledError, OSError, KeyError) as error:
            raise WorkerLost from error
