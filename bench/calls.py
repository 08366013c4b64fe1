"""The calls of this package that are timed."""

import time
from collections.abc import Callable
from statistics import median
from typing import Any

import psutil
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.resources.limits import peak_memory

from .timing import Timed


def reduction(
    system: lqo.LQOSystem, order: int, method: Callable[..., Any] = lqo.reduce, **options: Any
) -> Timed:
    began = time.perf_counter()
    result = method(system, order, **options)
    return Timed(time.perf_counter() - began, result.rom, _facts(result))


def norm(system: lqo.LQOSystem, order: int) -> Timed:
    began = time.perf_counter()
    value = lqo.h2_norm(system)
    return Timed(time.perf_counter() - began, facts={"norm": value})


def reduction_with_estimate(system: lqo.LQOSystem, order: int, **options: Any) -> Timed:
    """Time `reduce` and keep its error estimate, where a separate check would not fit in memory."""
    began = time.perf_counter()
    result = lqo.reduce(system, order, **options)
    return Timed(time.perf_counter() - began, facts=_facts(result) | {"own_error": result.error})


def tsia_step(system: lqo.LQOSystem, order: int, **options: Any) -> Timed:
    """Time the median of three steps of Algorithm 1 from balanced truncation."""
    start = lqo.balanced_truncation(system, order).rom
    result = lqo.tsia(system, order, start=start, safeguard=False, tol=0, max_iter=3, **options)
    return Timed(median(step.seconds for step in result.history), result.rom, _facts(result))


def tsia_on_surrogate(system: lqo.LQOSystem, order: int, **options: Any) -> Timed:
    """Count the steps on an accurate surrogate, which takes as many as the model."""
    small = lqo.surrogate(system, tol=1e-5)
    start = lqo.balanced_truncation(small, order).rom
    return reduction(small.system, order, lqo.tsia, start=start, **options)


def as_first_order(system: lqo.LQOSystem, order: int) -> Timed:
    """Time `reduce` with the equations scaled by 2, which hides a structure from the solvers."""
    two = sp.eye_array(system.n) * 2
    hidden = lqo.LQOSystem(two @ system.A, 2 * system.B, system.C, system.M, E=two @ system.E)
    return reduction(hidden, order)


def cluster_step(system: lqo.LQOSystem, order: int, workers: int, solver: str) -> Timed:
    """Time three steps of Algorithm 1 on one-thread workers, and count the bytes moved."""
    from distributed import Client, LocalCluster

    start = lqo.balanced_truncation(system, order, solver="amg").rom
    marks, held, resident = [], [], [psutil.Process().memory_info().rss]

    def mark(step: object) -> None:
        loopback = psutil.net_io_counters(pernic=True).get("lo")
        marks.append(loopback.bytes_sent if loopback else 0)
        resident.append(psutil.Process().memory_info().rss)  # while the step's factors are held
        held.append(sum(client.run(_held_bytes).values()))

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **local) as cluster, Client(cluster) as client:
        options = {"safeguard": False, "tol": 0, "max_iter": 3, "callback": mark}
        dask = lqo.solvers.Dask(client, solver)
        result = lqo.tsia(system, order, start=start, solver=dask, **options)
    shifts = int((result.history[-1].poles.imag >= 0).sum())
    facts = {"moved_bytes": marks[1] - marks[0], "shifts": shifts}
    facts["driver_peak_bytes"] = peak_memory() or max(resident)
    facts["held_bytes"] = max(held)
    facts["driver_bytes"] = max(resident) - resident[0]
    seconds = median(step.seconds for step in result.history)
    return Timed(seconds, result.rom, _facts(result) | facts)


def _held_bytes() -> int:
    from lqo_sparse.solvers.backends.dask.worker import held

    return sum(entry.value.nbytes for entry in held.values())


def _facts(result: lqo.Reduction) -> dict[str, Any]:
    stats = result.stats
    return {
        "solver": stats.solver,
        "factorizations": stats.factorizations,
        "solves": stats.solves,
        "factor_bytes": stats.factor_bytes,
        "budgeted_bytes": stats.peak_bytes,
        "phases": stats.seconds,
        "steps": result.iterations,
        "converged": result.converged,
    }
