"""Factors that are made and kept on the workers of a Dask cluster.

This module runs in the caller's process. `cluster` submits the tasks, and `worker` runs them.
"""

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

# A task is tried this often. More survives more lost workers, and lets one oversized factor kill
# more of them.
_ATTEMPTS = 4
# A larger array is sent apart from its task. That costs a round trip, and spares the scheduler.
_INLINE_BYTES = 2**22
# A factor is still tried if it is predicted to take this many times a worker's memory. More refuses
# fewer that would fit, and risks killing the worker.
_PREDICTION_SLACK = 1.5
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Dask(Solver):
    """Any local back end, run on the workers of a Dask cluster.

    Each factor is made and kept on one worker. A and E go to each worker once, and after that only
    right-hand sides and solutions travel. It suits calls with many factors that each fit on a
    worker, such as `tsia` or a direct sweep on a 3-D model.

    Parameters
    ----------
    client : distributed.Client
        The client of the cluster. This package must be installed on every worker.
    solver : str or Solver, default "auto"
        The back end on the workers. With "auto", each worker takes its first choice, and has no
        fallback.
    timeout : float, default 30
        The seconds to wait when there is no worker, or when all are paused, before `SolverError` is
        raised.

    Notes
    -----
    It needs the extra "dask". A Dask cluster runs code for anyone who can reach it, so keep it on a
    private network or use Dask's TLS.

    Each factorisation uses one thread, and the solves run one after another. A shift goes to an
    idle worker with free memory. A worker is filled to 85 % of the level at which Dask would spill
    or pause it, or to Dask's target if that is lower. `memory` then covers only the calling
    process.

    If a worker dies, or stays paused for two seconds, its factors are made again elsewhere. Four
    such losses over one task raise `SolverError`.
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
    """The caller's record of one worker."""

    address: str
    lock: threading.Lock = field(default_factory=threading.Lock)
    handle: Any = None
    info: dask_worker.AnalysisInfo | None = None
    capacity: int = 0  # The bytes available for our factors.
    used: int = 0  # The bytes that our factors take.
    busy: int = 0  # The factorisations in progress.


class _Analysis(Analysis):
    def __init__(self, pencil: Pencil, solver: Dask) -> None:
        super().__init__(pencil)
        self.cluster, self.solver = Cluster(solver.client, solver.timeout), solver.solver
        self.workers: dict[str, _Worker] = {}
        self.factors: set[_Factor] = set()
        self.measured: dict[int, int] = {}  # The largest factor so far, for each item size.
        self.lock = threading.Lock()
        try:
            self.first, self.info = self.retrying(lambda: self._prepared()[0])
        except BaseException:
            self.close()
            raise
        self.iterative, self.workspace = self.info.iterative, self.info.workspace

    def factor_bytes(self, shift: complex) -> int:
        return self.info.complex_bytes if shift.imag else self.info.real_bytes

    def size(self, shift: complex) -> int:
        """Return the bytes of a factor, as measured, or as predicted and scaled by measurements."""
        other = 0.0 if shift.imag else 1j
        predicted = max(self.factor_bytes(other), 1)
        ratio = self.measured.get(itemsize(other), predicted) / predicted
        return self.measured.get(itemsize(shift)) or math.ceil(ratio * self.factor_bytes(shift)) + 1

    def remote(self) -> tuple[int, int]:
        threads, size = self.cluster.require_workers(), self.size(1j)
        known = [w if (w := self.workers.get(a)) and w.info else self.first for a in threads]
        capacities = [max(worker.capacity, 0) for worker in known]
        alone = min(size, max((worker.info or self.info).largest for worker in known))
        # A factor cannot straddle two workers.
        whole_factors = sum(capacity // size * size for capacity in capacities)
        return sum(threads.values()), max(alone, *capacities, whole_factors)

    def _factor(self, shift: complex) -> Factor:
        factor = _Factor(self, shift)
        self.retrying(factor.make)
        return factor

    def place(self, size: int) -> _Worker:
        """Reserve a worker for a factor: one with room, then an idle one, then the emptiest."""
        prepared, threads = self._prepared(), self.cluster.threads()
        if size > _PREDICTION_SLACK * (most := max(info.largest for _, info in prepared)):
            raise MemoryBudgetError(
                f"One factor needs about {format_bytes(size)} and must fit on one worker, but "
                f"the largest has room for {format_bytes(max(most, 0))}."
            )

        def rank(worker: _Worker) -> tuple[bool, float, int]:
            free = worker.capacity - worker.used
            return free < size, worker.busy / threads.get(worker.address, 1e-9), -free

        with self.lock:
            worker = min((worker for worker, _ in prepared), key=rank)
            worker.used, worker.busy = worker.used + size, worker.busy + 1
        return worker

    def make_room(self, worker: _Worker) -> None:
        """Free idle factors on a worker that is over capacity. Each is made again if needed."""
        for factor in list(self.factors):
            if worker.used > worker.capacity and factor.lock.acquire(blocking=False):
                try:
                    if factor.worker is worker and factor.handle is not None:
                        factor._release()
                finally:
                    factor.lock.release()

    def retrying(self, action: Callable[[], _Result]) -> _Result:
        """Run the action, and run it again if a worker is lost or pauses meanwhile."""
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

    def _prepared(self) -> list[tuple[_Worker, dask_worker.AnalysisInfo]]:
        """Return the running workers, after giving any new ones A and E to analyse."""
        addresses = self.cluster.require_workers()
        with self.lock:
            workers = [self.workers.setdefault(address, _Worker(address)) for address in addresses]
        losses = []
        if new := [worker for worker in workers if worker.info is None]:
            with executor(len(new)) as threads:
                losses = list(filter(None, threads.map(self._prepare, new)))
        if not (ready := [(worker, info) for worker in workers if (info := worker.info)]):
            raise losses[0] if losses else WorkerLost
        return ready

    def _prepare(self, worker: _Worker) -> WorkerLost | None:
        cluster, address = self.cluster, worker.address
        with worker.lock, ExitStack() as cleanup:
            if worker.info is not None:
                return None
            try:
                cluster.require_package(address)
                matrices = cluster.sent(address, self.pencil.coefficients)
                cleanup.callback(matrices.release)
                worker.handle, made = cluster.call(
                    address, dask_worker.analyze, matrices, self.solver
                )
            except InputError as error:
                raise InputError(f"On the worker {address}: {error}") from None
            except WorkerLost as loss:
                return loss
            worker.capacity, worker.info = made.capacity, made.info
            return None

    def free(self, worker: _Worker, handle: Any) -> None:
        """Free an object on a worker, and wait. A paused worker frees it a moment later."""
        if handle is None:  # Nothing was made, and the worker may even lack this package.
            return
        with suppress(WorkerLost, SolverError):
            if worker.address in self.cluster.threads():
                self.cluster.value(worker.address, dask_worker.free, handle)
        handle.release()

    def close(self) -> None:
        for factor in list(self.factors):
            factor.close()
        while self.workers:
            worker = self.workers.popitem()[1]
            self.free(worker, worker.handle)


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.analysis, self.cluster = analysis, analysis.cluster
        self.worker: _Worker | None = None
        self.handle, self.reserved = None, 0
        self.lock = threading.RLock()

    def make(self) -> _Worker:
        """Factor on some worker unless that is done, and return the worker."""
        analysis = self.analysis
        with self.lock:
            if self.worker is not None:
                return self.worker
            self.reserved = analysis.size(self.shift)
            self.worker = worker = analysis.place(self.reserved)
            analysis.factors.add(self)
            try:
                if self.nbytes:  # It is made again, which the pool has not budgeted for.
                    analysis.make_room(worker)
                job = dask_worker.factor, worker.handle, self.shift
                self.handle, made = self.cluster.call(worker.address, *job)
            except BaseException as error:
                if type(error) is WorkerLost:
                    worker.info = None  # If it is still there, it has dropped the analysis.
                self._release()
                raise
            finally:
                with analysis.lock:
                    worker.busy -= 1
            self.nbytes, self.definite, self.by_companion = made.info
            with analysis.lock:
                worker.capacity = made.capacity
                worker.used += self.nbytes - self.reserved
                self.reserved, kind = self.nbytes, itemsize(self.shift)
                analysis.measured[kind] = max(analysis.measured.get(kind, 1), self.nbytes)
            return worker

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        def attempt() -> Array:
            address = self.make().address
            try:
                data = rhs if rhs.nbytes < _INLINE_BYTES else self.cluster.sent(address, rhs)
                job = dask_worker.solve, self.handle, data, transpose, tolerance
                x, iterations = self.cluster.value(address, *job)
            except WorkerLost:
                self._release()
                raise
            self.iterations += iterations
            return x.copy(order="F")

        with self.lock:
            return self.analysis.retrying(attempt)

    def _release(self) -> None:
        with self.lock:
            worker, handle, self.worker, self.handle = self.worker, self.handle, None, None
            self.analysis.factors.discard(self)
            if worker is not None:
                self.analysis.free(worker, handle)
                with self.analysis.lock:
                    worker.used -= self.reserved
