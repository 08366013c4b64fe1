"""The side of the Dask back end that runs on a worker.

Factors cannot be pickled, so they stay in this module, and Dask holds a small handle for each,
which it may spill. When Dask forgets a handle, as it does when the caller is killed, the factor is
freed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ....model.arrays import Array
from ....resources.blas import serial_blas
from ....resources.limits import free_memory
from ....resources.threads import ThreadBound, allowing_threads, executor
from ...auto import Workload, choose
from ...base import Analysis, Factor, Solver, failures_of
from ...pencil import Pencil
from ...registry import resolve
from .cluster import WorkerLost

# Factors may fill this share of the level at which Dask spills or pauses. More leaves less for
# solves and for errors in the predictions.
_FILL_SHARE = 0.85
# This share of the memory stands for that level if Dask has none.
_DEFAULT_LEVEL = 0.8


class _Entry(ThreadBound):
    analysis_key = ""  #: It is set only for a factor.


held: dict[str, _Entry] = {}


class AnalysisInfo(NamedTuple):
    """What the caller needs to know about a worker's analysis."""

    solver: str
    iterative: bool
    workspace: float
    real_bytes: int
    complex_bytes: int
    largest: int  #: The bytes available to a factor that has the worker to itself.


@dataclass
class Handle:
    """A reference to an analysis or a factor on a worker."""

    key: str  #: The key of the task that made it.
    info: Any
    capacity: int  #: The bytes available for all of the analysis's factors, when it was made.


def analyze(coefficients: list[Any], solver: str | Solver) -> Handle:
    """Choose a back end and analyse the pencil."""
    pencil = Pencil.polynomial(coefficients)
    chosen = choose(pencil, _free_bytes()[0], Workload(), requested=resolve(solver)).solvers[0]
    key, analysis = _hold(chosen.name, lambda: chosen.analyze(pencil))
    sizes = analysis.factor_bytes(-1.0), analysis.factor_bytes(1j)
    capacity, largest = _free_bytes()
    info = AnalysisInfo(chosen.name, analysis.iterative, analysis.workspace, *sizes, largest)
    return Handle(key, info, capacity)


def factor(analysis: Handle, shift: complex) -> Handle:
    """Factor at a shift."""
    inner: Analysis = _get(analysis)
    key, made = _hold(analysis.info.solver, lambda: inner.factor(shift), analysis.key)
    ours = sum(
        entry.value.nbytes for entry in list(held.values()) if entry.analysis_key == analysis.key
    )
    # The first factors load libraries and compile, which leaves less than the analysis found.
    capacity = min(analysis.capacity, _free_bytes()[0] + ours)
    return Handle(key, (made.nbytes, made.definite, made.by_companion), capacity)


def solve(handle: Handle, rhs: Array, transpose: bool, tolerance: float) -> tuple[Array, int]:
    """Solve, and return the solution with the iterations that it took."""
    made: Factor = _get(handle)
    before = made.iterations
    with serial_blas, allowing_threads(1), failures_of("on the worker"):
        return made.solve(rhs, transpose, tolerance=tolerance), made.iterations - before


def free(handle: Handle) -> None:
    """Free an analysis or a factor."""
    if entry := held.pop(handle.key, None):
        entry.close()


def _hold(name: str, make: Callable[[], Any], analysis_key: str = "") -> tuple[str, Any]:
    """Make an object, and keep it for as long as the worker remembers the present task."""
    from distributed import get_worker

    def work() -> Any:
        with serial_blas, allowing_threads(1), failures_of(name):
            return make()

    worker = get_worker()
    if __name__ not in worker.plugins:
        worker.loop.add_callback(_watch, worker)
    key, entry = worker.get_current_task(), _Entry(work)
    entry.analysis_key, held[key] = analysis_key, entry
    return key, entry.value


async def _watch(worker: Any) -> None:
    """Install the plug-in that frees an object when the worker forgets its task."""
    from distributed import WorkerPlugin

    class Freeing(WorkerPlugin):
        closing = executor(1)  # Closing may block, which the event loop must not do.

        def transition(self, key: str, start: str, finish: str, **_: object) -> None:
            if finish == "forgotten" and (entry := held.pop(key, None)):
                self.closing.submit(entry.close)

        def teardown(self, worker: Any) -> None:
            for key in reversed(worker.state.tasks):
                self.transition(key, "memory", "forgotten")
            self.closing.shutdown(wait=False)

    if __name__ not in worker.plugins:
        await worker.plugin_add(Freeing(), __name__)


def _get(handle: Handle) -> Any:
    if (entry := held.get(handle.key)) is None:
        raise WorkerLost
    return entry.value


def _free_bytes() -> tuple[int, int]:
    """Return the bytes left below the level that we fill to, and below that at which Dask acts."""
    import dask
    import psutil
    from distributed import get_worker

    manager = get_worker().memory_manager
    limit, used = manager.memory_limit, psutil.Process().memory_info().rss
    if not limit:
        free = _DEFAULT_LEVEL * free_memory()
        return int(_FILL_SHARE * free), int(free)
    terminate = dask.config.get("distributed.worker.memory.terminate")
    levels = manager.memory_spill_fraction, manager.memory_pause_fraction, terminate
    level = min(filter(None, levels), default=_DEFAULT_LEVEL)
    filled = min(_FILL_SHARE * level, manager.memory_target_fraction or 1)
    return int(filled * limit - used), int(level * limit - used)
