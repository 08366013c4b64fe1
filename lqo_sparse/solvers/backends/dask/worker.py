"""The side of the Dask back end that runs on a worker.

Factors cannot be pickled, so they stay in this module, and Dask holds a ticket for each. When
Dask drops a ticket, as it does when the driver is killed, what it stood for is freed.
"""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

from ....model.arrays import Array
from ...auto import Workload, choose
from ...base import Analysis, Factor, Solver, failures_of
from ...pencil import Pencil
from ...registry import resolve
from ...resources import free_memory
from ...threads import Held, allowing_threads, serial_blas
from .cluster import WorkerLost

_USABLE = 0.7  # of a worker's limit: Dask pauses it at 0.8
held: dict[str, Held] = {}


class Ticket:
    def __init__(self, key: str) -> None:
        self.key = key
        self.facts: Any = None


class Facts(NamedTuple):
    """What the driver needs to know of a worker's analysis."""

    solver: str
    iterative: bool
    real_bytes: int
    complex_bytes: int
    room: int


def analyze(key: str, coefficients: list[Any], solver: str | Solver) -> Ticket:
    pencil, room = Pencil.polynomial(coefficients), _room()
    chosen = choose(pencil, room, Workload(), requested=resolve(solver)).solvers[0]
    ticket = _hold(key, chosen.name, lambda: chosen.analyze(pencil))
    analysis: Analysis = held[key].value
    sizes = analysis.factor_bytes(-1.0), analysis.factor_bytes(1j)
    ticket.facts = Facts(chosen.name, analysis.iterative, *sizes, _room())
    return ticket


def facts(ticket: Ticket) -> Any:
    return ticket.facts


def factor(key: str, analysis: Ticket, shift: complex) -> Ticket:
    inner: Analysis = _get(analysis.key)
    ticket = _hold(key, analysis.facts.solver, lambda: inner.factor(shift))
    made: Factor = held[key].value
    ticket.facts = made.nbytes, made.by_companion
    return ticket


def solve(key: str, rhs: Array, transpose: bool, tolerance: float) -> tuple[Array, int]:
    made: Factor = _get(key)
    before = made.iterations
    with serial_blas, allowing_threads(1), failures_of("on the worker"):
        return made.solve(rhs, transpose, tolerance=tolerance), made.iterations - before


def free(key: str) -> None:
    if entry := held.pop(key, None):
        entry.close()


def _hold(key: str, name: str, make: Callable[[], Any]) -> Ticket:
    def work() -> Any:
        with serial_blas, allowing_threads(1), failures_of(name):
            return make()

    held[key] = Held(work)
    ticket = Ticket(key)
    weakref.finalize(ticket, free, key).atexit = False
    return ticket


def _get(key: str) -> Any:
    if key not in held:
        raise WorkerLost(key)
    return held[key].value


def _room() -> int:
    import psutil
    from distributed import get_worker

    limit = get_worker().memory_manager.memory_limit
    return int(
        _USABLE * limit - psutil.Process().memory_info().rss if limit else _USABLE * free_memory()
    )
