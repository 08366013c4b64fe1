"""The timed runs of one back end, in a process of its own."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..dense.schur import Schur
from ..h2.cross_gramian import SparseReference
from ..model.system import LQOSystem
from ..prepare.call import open_call
from ..prepare.problem import Problem
from ..reduction.iteration import project
from ..reduction.reduce import reduce
from ..reduction.tsia import tsia
from ..resources.isolation import Outcome, isolated, packed
from ..solvers import Solver
from ..solvers.registry import BUILT_IN
from ..solvers.stats import Stats
from .sweep import timed_sweep
from .task import Task
from .warmup import warm_up


@dataclass(frozen=True)
class Benchmark:
    """A task on a model, with everything else that all the back ends of a study share."""

    system: LQOSystem
    task: Task
    start: LQOSystem | None
    repeats: int
    options: dict[str, Any]

    def timings(self, solver: str | Solver) -> Iterator[tuple[float, Stats, Any] | None]:
        """Warm the back end up, and then yield the time, the counters and the answer of each run.

        Each yield restarts the clock of the time limit. Those of the warm-up are None.
        """
        warnings.simplefilter("ignore")
        built_in = solver in ("auto", *BUILT_IN)
        warm_up("superlu")  # It counts a structure's modes for a back end that cannot.
        if built_in and solver != "superlu":
            warm_up(solver)
        _ = self.system._structure  # It is detected once, outside the timing.
        yield None
        if not built_in:
            warm_up(solver)  # The user's own code may hang, so it runs under the time limit.
        yield None
        for _ in range(self.repeats):
            began = time.perf_counter()
            stats, answer = self._run_once(solver)
            yield time.perf_counter() - began, stats, answer

    def _run_once(self, solver: str | Solver) -> tuple[Stats, Any]:
        system, task, options = self.system, self.task, {"solver": solver, **self.options}
        if task.omega is not None:
            return timed_sweep(system, task.omega, **options)
        if task.kind == "reduce":
            result = reduce(system, task.order, band=task.band, **options)
            return result.stats, result.rom
        assert self.start is not None
        if task.kind == "tsia":
            fixed: dict[str, Any] = {"safeguard": False, "tol": 0, "max_iter": task.steps}
            result = tsia(system, self.start.n, start=self.start, **fixed, **options)
            return result.stats, result.rom
        with open_call(Problem(system), **options, many_shifts=True) as call:
            start = call.problem.small(self.start)
            cross = SparseReference(call).cross(Schur.of(start.A), start.B)
            model = project(call.problem, cross.X, cross.adjoint(start))
        return call.pool.stats, model and call.problem.restored(model)


def run_isolated(
    benchmark: Benchmark,
    solver: str | Solver,
    time_limit: float,
    memory_limit: int,
    study: str = "",
) -> Outcome:
    """Run the benchmark on one back end, in a new process and under the limits."""
    try:
        job = packed(partial(benchmark.timings, solver))
    except Exception as error:
        return Outcome("failed", f"It cannot be sent to another process: {error}", [], 0)
    return isolated(job, time_limit, memory_limit, study)
