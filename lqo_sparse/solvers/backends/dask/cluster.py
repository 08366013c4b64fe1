"""Calls on the workers of a Dask cluster, which may come and go."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from ....errors import InputError, LQOError, SolverError

TIMEOUT = 30.0
_POLL = 0.5


class WorkerLost(Exception):
    """The worker has gone, and with it what it held."""


def connect(address: str) -> Any:
    """A client of the scheduler at that address."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A cluster needs Dask. To get it: pip install distributed") from error
    if not address.strip():  # for which Dask would start a cluster of its own
        raise InputError("The scheduler needs an address, such as tcp://host:8786.")
    try:
        return Client(address, timeout=TIMEOUT / 3, set_as_default=False)
    except OSError as error:
        raise SolverError(f"No Dask scheduler answers at {address}.") from error
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is not a scheduler's address: {error}") from error


class Cluster:
    """A client, with waits that end when there is nothing left to wait for."""

    def __init__(self, client: Any, timeout: float = TIMEOUT) -> None:
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise InputError(f"client must be a distributed.Client, not {type(client).__name__}.")
        self.client, self.timeout = client, timeout
        self._lock = threading.Lock()
        self._threads: dict[str, int] = {}
        self._asked = self._last_seen = -float("inf")

    def threads(self, fresh: bool = False) -> dict[str, int]:
        """The threads of each worker, by address, as of a moment ago."""
        with self._lock:
            if fresh or time.monotonic() > self._asked + _POLL:
                try:
                    ask = self.client.scheduler.ncores
                    self._threads = self.client.sync(ask, callback_timeout=self.timeout)
                except Exception as error:
                    raise SolverError(f"The Dask scheduler does not answer ({error!r}).") from error
                self._asked = time.monotonic()
                if self._threads or self._last_seen < 0:
                    self._last_seen = self._asked
            return self._threads

    def require_workers(self) -> dict[str, int]:
        """`threads`, after waiting up to the time limit for there to be any."""
        while not (threads := self.threads()):
            if time.monotonic() > self._last_seen + self.timeout:
                raise SolverError(
                    f"The Dask cluster has had no worker for {self.timeout:g} s. Start some and "
                    "run again; with a checkpoint, the run resumes where it stopped."
                )
            time.sleep(_POLL / 5)
        return threads

    def require_package(self, address: str) -> None:
        def has_package() -> bool:  # nested, so that it travels by value
            from importlib.util import find_spec

            return find_spec("lqo_sparse") is not None

        if not self._guarded(lambda: self.client.run(has_package, workers=[address])[address]):
            raise SolverError(
                f"lqo-sparse is not installed on the worker {address}. Install it on every worker."
            )

    def call(self, address: str, function: Callable[..., Any], *args: Any) -> Any:
        """A finished future of the function on that worker. Its result stays there."""
        future = self.client.submit(function, *args, workers=[address], pure=False)
        try:
            self._wait(future, address)
            if future.status == "error":
                self._guarded(future.result)
        except BaseException:
            future.release()
            raise
        return future

    def value(self, address: str, function: Callable[..., Any], *args: Any) -> Any:
        """The result of the function on that worker."""
        future = self.client.submit(function, *args, workers=[address], pure=False)
        try:
            return self.result(future, address)
        finally:
            future.release()

    def result(self, future: Any, address: str | None = None) -> Any:
        self._wait(future, address)
        # If the worker goes just now, Dask would wait for it to come back.
        while True:
            try:
                return self._guarded(lambda: future.result(timeout=self.timeout))
            except TimeoutError:
                self._wait(future, address)

    def sent(self, address: str, data: Any) -> Any:
        """A future of the data on that worker."""
        return self._guarded(
            lambda: self.client.scatter([data], workers=[address], hash=False, timeout=2)[0], True
        )

    def _wait(self, future: Any, address: str | None) -> None:
        while True:
            try:
                self._guarded(lambda: future.exception(timeout=_POLL))
                return
            except TimeoutError:
                if address is None:
                    self.require_workers()
                elif address not in self.threads():
                    raise WorkerLost(address) from None

    def _guarded(self, action: Callable[[], Any], timeout_is_loss: bool = False) -> Any:
        from distributed import KilledWorker

        try:
            return action()
        except LQOError:
            raise
        except TimeoutError:
            if not timeout_is_loss:
                raise
            raise WorkerLost from None
        except (KilledWorker, CancelledError, OSError, KeyError) as error:
            raise WorkerLost from error
