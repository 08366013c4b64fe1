"""Factors that are made and kept on the workers of a Dask cluster."""

import math
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

from ....errors import InputError, MemoryBudgetError, SolverError
from ....model.arrays import Array
from ....resources.threads import executor
from ....text import format_bytes
from ...base import Analysis, Factor, Solver, itemsize
from ...pencil import Pencil
from . import worker as dask_worker
from .cluster import TIMEOUT, Cluster, WorkerLost, WorkerPaused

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
        Seconds to wait for a worker when there is none, or when all are paused.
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
    room: int = 0  # bytes for our factors
    used: int = 0  # bytes of our factors
    busy: int = 0  # factorisations under way


class _Analysis(Analysis):
    def __init__(self, pencil: Pencil, solver: Dask) -> None:
        super().__init__(pencil)
        self.cluster, self.solver = Cluster(solver.client, solver.timeout), solver.solver
        self.workers: dict[str, _Worker] = {}
        self.factors: set[_Factor] = set()
        self.measured: dict[int, int] = {}  # the largest factor, by item size
        self.lock = threading.Lock()
        try:
            self.first, self.facts = self.surviving(lambda: self._prepared()[0])
        except BaseException:
            self.close()
            raise
        self.iterative, self.workspace = self.facts.iterative, self.facts.workspace

    def factor_bytes(self, shift: complex) -> int:
        return self.facts.complex_bytes if shift.imag else self.facts.real_bytes

    def size(self, shift: complex) -> int:
        """The bytes of a factor: as measured, or as predicted and corrected by the other kind."""
        other = 0.0 if shift.imag else 1j
        predicted = max(self.factor_bytes(other), 1)
        ratio = self.measured.get(itemsize(other), predicted) / predicted
        return self.measured.get(itemsize(shift)) or math.ceil(ratio * self.factor_bytes(shift)) + 1

    def remote(self) -> tuple[int, int]:
        threads, size = self.cluster.require_workers(), self.size(1j)
        known = [w if (w := self.workers.get(a)) and w.facts else self.first for a in threads]
        rooms = [max(worker.room, 0) for worker in known]
        alone = min(size, max((worker.facts or self.facts).largest for worker in known))
        # A factor cannot straddle two workers.
        return sum(threads.values()), max(alone, *rooms, sum(room // size * size for room in rooms))

    def _factor(self, shift: complex) -> Factor:
        factor = _Factor(self, shift)
        self.surviving(factor.make)
        return factor

    def place(self, size: int) -> _Worker:
        """Book a factor on a worker: one with room, then an idle one, then the emptiest."""
        prepared, threads = self._prepared(), self.cluster.threads()
        if size > 1.5 * (most := max(facts.largest for _, facts in prepared)):
            raise MemoryBudgetError(
                f"One factor needs about {format_bytes(size)} and must fit on one worker, but "
                f"the largest has room for {format_bytes(max(most, 0))}."
            )

        def rank(worker: _Worker) -> tuple[bool, float, int]:
            free = worker.room - worker.used
            return free < size, worker.busy / threads.get(worker.address, 1e-9), -free

        with self.lock:
            worker = min((worker for worker, _ in prepared), key=rank)
            worker.used, worker.busy = worker.used + size, worker.busy + 1
        return worker

    def make_room(self, worker: _Worker) -> None:
        """Free idle factors on a worker that is overbooked. Each is made again if it is needed."""
        for factor in list(self.factors):
            if worker.used > worker.room and factor.lock.acquire(blocking=False):
                try:
                    if factor.worker is worker and factor.ticket is not None:
                        factor._release()
                finally:
                    factor.lock.release()

    def surviving(self, action: Callable[[], _Result]) -> _Result:
        """Do it, and do it again if a worker is lost or pauses on the way."""
        for _ in range(_ATTEMPTS):
            try:
                return action()
            except WorkerLost as loss:
                fate = "paused" if isinstance(loss, WorkerPaused) else "lost"
            self.cluster.threads(fresh=True)
        raise SolverError(
            f"A worker was {fate} {_ATTEMPTS} times over the same task. One factor may be too "
            "large for it: give the workers more memory."
        )

    def _prepared(self) -> list[tuple[_Worker, dask_worker.Facts]]:
        """The running workers, each with A and E and their analysis."""
        addresses = self.cluster.require_workers()
        with self.lock:
            workers = [self.workers.setdefault(address, _Worker(address)) for address in addresses]
        losses = []
        if new := [worker for worker in workers if worker.facts is None]:
            with executor(len(new)) as threads:
                losses = list(filter(None, threads.map(self._prepare, new)))
        if not (ready := [(worker, facts) for worker in workers if (facts := worker.facts)]):
            raise losses[0] if losses else WorkerLost
        return ready

    def _prepare(self, worker: _Worker) -> WorkerLost | None:
        cluster, address = self.cluster, worker.address
        with worker.lock, ExitStack() as cleanup:
            if worker.facts is not None:
                return None
            try:
                cluster.require_package(address)
                matrices = cluster.sent(address, self.pencil.coefficients)
                cleanup.callback(matrices.release)
                worker.ticket, made = cluster.call(
                    address, dask_worker.analyze, matrices, self.solver
                )
            except InputError as error:
                raise InputError(f"On the worker {address}: {error}") from None
            except WorkerLost as loss:
                return loss
            worker.room, worker.facts = made.room, made.facts
            return None

    def free(self, worker: _Worker, ticket: Any) -> None:
        """Wait until it has gone. A paused worker frees it a moment later, with the ticket."""
        if ticket is None:  # nothing was made, and the worker may even lack this package
            return
        with suppress(WorkerLost, SolverError):
            if worker.address in self.cluster.threads():
                self.cluster.value(worker.address, dask_worker.free, ticket)
        ticket.release()

    def close(self) -> None:
        for factor in list(self.factors):
            factor.close()
        while self.workers:
            worker = self.workers.popitem()[1]
            self.free(worker, worker.ticket)


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.analysis, self.cluster = analysis, analysis.cluster
        self.worker: _Worker | None = None
        self.ticket, self.booked = None, 0
        self.lock = threading.RLock()

    def make(self) -> _Worker:
        """Factor on some worker, unless that is done."""
        analysis = self.analysis
        with self.lock:
            if self.worker is not None:
                return self.worker
            self.booked = analysis.size(self.shift)
            self.worker = worker = analysis.place(self.booked)
            analysis.factors.add(self)
            try:
                if self.nbytes:  # it is made again, which the pool has not budgeted for
                    analysis.make_room(worker)
                job = dask_worker.factor, worker.ticket, self.shift
                self.ticket, made = self.cluster.call(worker.address, *job)
            except BaseException as error:
                if type(error) is WorkerLost:
                    worker.facts = None  # if it is still there, it has dropped the analysis
                self._release()
                raise
            finally:
                with analysis.lock:
                    worker.busy -= 1
            self.nbytes, self.definite, self.by_companion = made.facts
            with analysis.lock:
                worker.room, worker.used = made.room, worker.used + self.nbytes - self.booked
                self.booked, kind = self.nbytes, itemsize(self.shift)
                analysis.measured[kind] = max(analysis.measured.get(kind, 1), self.nbytes)
            return worker

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        def attempt() -> Array:
            address = self.make().address
            try:
                data = rhs if rhs.nbytes < _INLINE_BYTES else self.cluster.sent(address, rhs)
                job = dask_worker.solve, self.ticket, data, transpose, tolerance
                x, iterations = self.cluster.value(address, *job)
            except WorkerLost:
                self._release()
                raise
            self.iterations += iterations
            return x.copy(order="F")

        with self.lock:
            return self.analysis.surviving(attempt)

    def _release(self) -> None:
        with self.lock:
            worker, ticket, self.worker, self.ticket = self.worker, self.ticket, None, None
            self.analysis.factors.discard(self)
            if worker is not None:
                self.analysis.free(worker, ticket)
                with self.analysis.lock:
                    worker.used -= self.booked
