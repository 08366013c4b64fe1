"""The side of the Dask back end that runs on a worker.

Factors cannot be pickled, so they stay in this module, and Dask holds a ticket for each, which it
may spill. When it forgets a ticket, as it does when the driver is killed, the factor is freed.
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

_FILLED = 0.85  # of the memory at which Dask steps in. The rest is for solves and predictions.
_UNWATCHED = 0.8  # of the memory, which stands for that level where Dask has none


class _Entry(ThreadBound):
    of = ""  #: for a factor, the key of its analysis


held: dict[str, _Entry] = {}


class Facts(NamedTuple):
    """What the driver needs to know of a worker's analysis."""

    solver: str
    iterative: bool
    workspace: float
    real_bytes: int
    complex_bytes: int
    largest: int  #: the bytes for a factor that has the worker to itself


@dataclass
class Ticket:
    key: str  #: of the task that made it
    facts: Any
    room: int  #: the bytes for all of the analysis's factors, as of then


def analyze(coefficients: list[Any], solver: str | Solver) -> Ticket:
    pencil = Pencil.polynomial(coefficients)
    chosen = choose(pencil, _spare()[0], Workload(), requested=resolve(solver)).solvers[0]
    key, analysis = _hold(chosen.name, lambda: chosen.analyze(pencil))
    sizes = analysis.factor_bytes(-1.0), analysis.factor_bytes(1j)
    room, largest = _spare()
    facts = Facts(chosen.name, analysis.iterative, analysis.workspace, *sizes, largest)
    return Ticket(key, facts, room)


def factor(analysis: Ticket, shift: complex) -> Ticket:
    inner: Analysis = _get(analysis)
    key, made = _hold(analysis.facts.solver, lambda: inner.factor(shift), analysis.key)
    ours = sum(entry.value.nbytes for entry in list(held.values()) if entry.of == analysis.key)
    # The first factors load libraries and compile, which leaves less than the analysis found.
    room = min(analysis.room, _spare()[0] + ours)
    return Ticket(key, (made.nbytes, made.definite, made.by_companion), room)


def solve(ticket: Ticket, rhs: Array, transpose: bool, tolerance: float) -> tuple[Array, int]:
    made: Factor = _get(ticket)
    before = made.iterations
    with serial_blas, allowing_threads(1), failures_of("on the worker"):
        return made.solve(rhs, transpose, tolerance=tolerance), made.iterations - before


def free(ticket: Ticket) -> None:
    if entry := held.pop(ticket.key, None):
        entry.close()


def _hold(name: str, make: Callable[[], Any], of: str = "") -> tuple[str, Any]:
    """Keep what is made for as long as the worker knows the present task."""
    from distributed import get_worker

    def work() -> Any:
        with serial_blas, allowing_threads(1), failures_of(name):
            return make()

    worker = get_worker()
    if __name__ not in worker.plugins:
        worker.loop.add_callback(_watch, worker)
    key, entry = worker.get_current_task(), _Entry(work)
    entry.of, held[key] = of, entry
    return key, entry.value


async def _watch(worker: Any) -> None:
    from distributed import WorkerPlugin

    class Freeing(WorkerPlugin):
        closing = executor(1)  # a library may keep it waiting, which the event loop must not do

        def transition(self, key: str, start: str, finish: str, **_: object) -> None:
            if finish == "forgotten" and (entry := held.pop(key, None)):
                self.closing.submit(entry.close)

        def teardown(self, worker: Any) -> None:
            for key in reversed(worker.state.tasks):
                self.transition(key, "memory", "forgotten")
            self.closing.shutdown(wait=False)

    if __name__ not in worker.plugins:
        await worker.plugin_add(Freeing(), __name__)


def _get(ticket: Ticket) -> Any:
    if (entry := held.get(ticket.key)) is None:
        raise WorkerLost
    return entry.value


def _spare() -> tuple[int, int]:
    """The bytes left below the level that we fill to, and below that at which Dask steps in."""
    import dask
    import psutil
    from distributed import get_worker

    manager = get_worker().memory_manager
    limit, used = manager.memory_limit, psutil.Process().memory_info().rss
    if not limit:
        free = _UNWATCHED * free_memory()
        return int(_FILLED * free), int(free)
    terminate = dask.config.get("distributed.worker.memory.terminate")
    levels = manager.memory_spill_fraction, manager.memory_pause_fraction, terminate
    level = min(filter(None, levels), default=_UNWATCHED)
    filled = min(_FILLED * level, manager.memory_target_fraction or 1)
    return int(filled * limit - used), int(level * limit - used)
