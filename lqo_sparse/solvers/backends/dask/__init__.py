"""Factors that are made and kept on the workers of a Dask cluster."""

import threading
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

from ....errors import InputError, MemoryBudgetError, SolverError
from ....model.arrays import Array
from ....text import format_bytes
from ...base import Analysis, Factor, Solver
from ...pencil import Pencil
from . import worker as dask_worker
from .cluster import TIMEOUT, Cluster, WorkerLost

_ATTEMPTS = 4
_INLINE_BYTES = 2**22  # larger arrays are sent apart from their task
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Dask(Solver):
    """Any local back end, run on a cluster. Only right-hand sides and solutions travel.

    Parameters
    ----------
    client : distributed.Client
    solver : str or Solver
        The back end on the workers. With "auto", each takes its first choice.
    timeout : float
        Seconds to wait for a worker when there is none.
    """

    client: Any
    solver: str | Solver = "auto"
    _: KW_ONLY
    timeout: float = TIMEOUT

    name = "dask"
    requires = "distributed"
    install = "pip install distributed"

    def __post_init__(self) -> None:
        Cluster(self.client)

    def analyze(self, pencil: Pencil) -> Analysis:
        return _Analysis(pencil, self)


@dataclass
class _Worker:
    address: str
    lock: threading.Lock = field(default_factory=threading.Lock)
    ticket: Any = None
    facts: dask_worker.Facts | None = None
    used: int = 0  # bytes of our factors
    busy: int = 0  # factorisations under way


class _Analysis(Analysis):
    def __init__(self, pencil: Pencil, solver: Dask) -> None:
        super().__init__(pencil)
        self.cluster, self.solver = Cluster(solver.client, solver.timeout), solver.solver
        self.key = f"lqo-sparse-{uuid.uuid4().hex}"
        self.workers: dict[str, _Worker] = {}
        self.factors: set[_Factor] = set()
        self.lock = threading.Lock()
        try:
            self.facts = self.surviving(lambda: self._prepared()[0][1])
        except BaseException:
            self.close()
            raise
        self.iterative = self.facts.iterative

    def factor_bytes(self, shift: complex) -> int:
        return self.facts.complex_bytes if shift.imag else self.facts.real_bytes

    def remote(self) -> tuple[int, int]:
        threads, size = self.cluster.require_workers(), max(self.facts.complex_bytes, 1)
        known = [worker.facts if (worker := self.workers.get(a)) else None for a in threads]
        rooms = [max((facts or self.facts).room, 0) for facts in known]
        # A factor cannot straddle two workers.
        return sum(threads.values()), max(*rooms, sum(room // size * size for room in rooms))

    def _factor(self, shift: complex) -> Factor:
        factor = _Factor(self, shift)
        self.surviving(factor.make)
        return factor

    def place(self, size: int) -> _Worker:
        """Book a factor on a worker: one with room, then an idle one, then the emptiest."""
        prepared, threads = self._prepared(), self.cluster.threads()
        if size > 1.5 * (most := max(facts.room for _, facts in prepared)):
            raise MemoryBudgetError(
                f"One factor needs about {format_bytes(size)} and must fit on one worker, but "
                f"the largest has room for {format_bytes(max(most, 0))}."
            )

        def rank(entry: tuple[_Worker, dask_worker.Facts]) -> tuple[bool, float, int]:
            worker, free = entry[0], entry[1].room - entry[0].used
            return free < size, worker.busy / threads.get(worker.address, 1e-9), -free

        with self.lock:
            worker = min(prepared, key=rank)[0]
            worker.used, worker.busy = worker.used + size, worker.busy + 1
        return worker

    def surviving(self, action: Callable[[], _Result]) -> _Result:
        """Do it, and do it again if a worker is lost on the way."""
        for _ in range(_ATTEMPTS):
            with suppress(WorkerLost):
                return action()
            self.cluster.threads(fresh=True)
        raise SolverError(
            f"A worker was lost {_ATTEMPTS} times over the same task. One factor may be too "
            "large for it: give the workers more memory."
        )

    def _prepared(self) -> list[tuple[_Worker, dask_worker.Facts]]:
        """The present workers, each with A and E and their analysis."""
        addresses = self.cluster.require_workers()
        with self.lock:
            workers = [self.workers.setdefault(address, _Worker(address)) for address in addresses]
        if new := [worker for worker in workers if worker.facts is None]:
            with ThreadPoolExecutor(len(new)) as threads:
                list(threads.map(self._prepare, new))
        if not (ready := [(worker, facts) for worker in workers if (facts := worker.facts)]):
            raise WorkerLost
        return ready

    def _prepare(self, worker: _Worker) -> None:
        cluster, address = self.cluster, worker.address
        with worker.lock, suppress(WorkerLost):
            if worker.facts is not None:
                return
            cluster.require_package(address)
            matrices = cluster.sent(address, self.pencil.coefficients)
            try:
                job = dask_worker.analyze, self.key + address, matrices, self.solver
                worker.ticket = cluster.call(address, *job)
            except InputError as error:
                raise InputError(f"On the worker {address}: {error}") from None
            finally:
                matrices.release()
            worker.facts = cluster.value(address, dask_worker.facts, worker.ticket)

    def free(self, worker: _Worker, key: str, ticket: Any) -> None:
        if ticket is None:  # nothing was made, and the worker may even lack this package
            return
        with suppress(WorkerLost, SolverError):
            if worker.address in self.cluster.threads():
                self.cluster.value(worker.address, dask_worker.free, key)
        ticket.release()

    def close(self) -> None:
        for factor in list(self.factors):
            factor.close()
        while self.workers:
            worker = self.workers.popitem()[1]
            self.free(worker, self.key + worker.address, worker.ticket)


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.analysis, self.cluster = analysis, analysis.cluster
        self.worker: _Worker | None = None
        self.key, self.ticket, self.booked = "", None, analysis.factor_bytes(shift)
        self.lock = threading.Lock()

    def make(self) -> _Worker:
        """Factor on some worker, unless that is done."""
        with self.lock:
            if self.worker is not None:
                return self.worker
            self.worker = worker = self.analysis.place(self.booked)
            self.analysis.factors.add(self)
            self.key = f"lqo-sparse-{uuid.uuid4().hex}"
            try:
                job = dask_worker.factor, self.key, worker.ticket, self.shift
                self.ticket = self.cluster.call(worker.address, *job)
                facts = self.cluster.value(worker.address, dask_worker.facts, self.ticket)
            except BaseException as error:
                if isinstance(error, WorkerLost):
                    worker.facts = None  # if it is still there, it has dropped the analysis
                self._release()
                raise
            finally:
                with self.analysis.lock:
                    worker.busy -= 1
            self.nbytes, self.by_companion = facts
            return worker

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        def attempt() -> Array:
            address = self.make().address
            try:
                data = rhs if rhs.nbytes < _INLINE_BYTES else self.cluster.sent(address, rhs)
                job = dask_worker.solve, self.key, data, transpose, tolerance
                x, iterations = self.cluster.value(address, *job)
            except WorkerLost:
                self._release()
                raise
            self.iterations += iterations
            return x.copy(order="F")

        return self.analysis.surviving(attempt)

    def _release(self) -> None:
        worker, ticket, self.worker, self.ticket = self.worker, self.ticket, None, None
        self.analysis.factors.discard(self)
        if worker is not None:
            self.analysis.free(worker, self.key, ticket)
            with self.analysis.lock:
                worker.used -= self.booked
