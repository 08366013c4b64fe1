"""The same work, from the same start, on each back end."""

import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any, Literal

from ..dense.schur import Schur
from ..errors import InputError, LQOError
from ..h2.cross_gramian import SparseReference
from ..model.arrays import real_number, whole_number
from ..model.system import LQOSystem, describe
from ..prepare.call import open_call
from ..prepare.problem import Problem
from ..progress import Progress, reporting
from ..reduction.iteration import project
from ..reduction.reduce import reduce
from ..reduction.tsia import tsia
from ..resources.limits import free_memory, memory_budget, worker_count
from ..solvers import Solver, available
from ..solvers.registry import BUILT_IN, plugin_names, resolve
from ..solvers.stats import Stats
from ..text import count
from .isolation import Outcome, abandon, isolated, packed
from .judge import Judge
from .results import Row, Study
from .sweep import Reference, timed_sweep
from .warming import warm_up
from .work import Work


def compare_solvers(
    system: LQOSystem,
    order: int | None = None,
    solvers: Sequence[str | Solver] | Mapping[str, str | Solver] | None = None,
    *,
    work: Literal["sylvester", "tsia", "reduce", "sweep"] = "reduce",
    band: Any = None,
    omega: Any = None,
    points: int | None = None,
    steps: int = 3,
    repeats: int = 3,
    time_limit: float = 600.0,
    memory_limit: float | str | None = None,
    workers: int | None = None,
    memory: float | str | None = None,
    client: Any = None,
    progress: Progress = False,
) -> Study:
    """Time each back end on your model. One that fails, hangs or crashes costs only its row.

    Parameters
    ----------
    order : int, optional
        That of the reduced model. A sweep needs none.
    solvers : sequence or mapping, optional
        Names or solver objects, or a mapping from labels to them. By default, all installed.
    work : str
        One pair of Sylvester equations, `steps` steps of Algorithm 1, a whole `reduce`, or a
        `frequency_response`.
    band : Band or (low, high), optional
        For "reduce", whose errors are then those on it, or for "sweep". A pair is in rad/s.
    omega, points : optional
        A sweep's frequencies in rad/s, or how many are spread evenly over the band (500).
    repeats : int
        Timed runs, after a warm-up on a tiny model.
    time_limit, memory_limit
        Seconds for each run, and the size of its process. By default, the memory that is free.
    workers, memory
        Passed on to each run.
    client : distributed.Client, optional
        Spreads the back ends over its workers, which should be alike and on separate cores.
    """
    problem, contenders = Problem(system, band=band), _contenders(solvers)
    asked = Work.of(problem, work, order, steps, omega, points)
    repeats, time_limit = whole_number("repeats", repeats), real_number("time_limit", time_limit)
    limit = free_memory() if memory_limit is None else memory_budget(memory_limit)

    options, outcomes = {"workers": workers, "memory": memory}, {}
    with reporting(progress) as report:
        report("Finding the start" if asked.omega is None else "Solving for the reference", 0.0)
        start, error_of = _prepared(problem, asked, workers, memory)
        task = _Task(_lean(system), asked, start, repeats, options)
        runs = {
            k: partial(_run, task, solver, time_limit, limit) for k, solver in contenders.items()
        }
        with ExitStack() as cleanup:
            if client is not None:
                runs = cleanup.enter_context(_spread(client, task, contenders, time_limit, limit))
            for i, (label, run) in enumerate(runs.items()):
                report(f"Timing {label}", i / len(runs))
                outcomes[label] = run()
        rows = tuple(_row(label, outcome, error_of) for label, outcome in outcomes.items())
    settings = {"model": describe(system), **asked.settings}
    settings |= {"repeats": repeats, "workers": worker_count(workers)}
    settings |= {"time_limit": time_limit, "memory_limit": limit}
    return Study(f"{asked}, {count(system.n, 'state')}", rows, settings)


def _prepared(
    problem: Problem, work: Work, workers: int | None, memory: float | str | None
) -> tuple[LQOSystem | None, Callable[[Any], float | None]]:
    """The start, and what measures an answer. A fault of the model raises here, not in each row."""
    if work.omega is not None:
        return None, Reference(problem, work.omega, workers, memory).error
    assert work.order is not None
    judge = Judge(problem.system, workers, memory, work.band)
    return judge.start(work.order), judge.error


def _lean(system: LQOSystem) -> LQOSystem:
    """A structure as its three matrices, so that no run holds A and E or searches them again."""
    if (structure := system._structure) is None or structure.nonstandard:
        return system
    return LQOSystem(structure, system.B, system.C, system.M, D=system.D, offset=system.offset)


@dataclass(frozen=True)
class _Task:
    system: LQOSystem
    work: Work
    start: LQOSystem | None
    repeats: int
    options: dict[str, Any]

    def timings(self, solver: str | Solver) -> Iterator[tuple[float, Stats, Any] | None]:
        """Runs in the back end's own process. The first result says that the clock may start."""
        warnings.simplefilter("ignore")
        built_in = solver in ("auto", *BUILT_IN)
        warm_up("superlu")  # which counts a structure's modes for a back end that cannot
        if built_in and solver != "superlu":
            warm_up(solver)
        _ = self.system._structure  # which is looked for only once
        yield None
        if not built_in:
            warm_up(solver)  # the user's own code, which may hang, and so under the time limit
        yield None
        for _ in range(self.repeats):
            began = time.perf_counter()
            stats, answer = self._once(solver)
            yield time.perf_counter() - began, stats, answer

    def _once(self, solver: str | Solver) -> tuple[Stats, Any]:
        system, work, options = self.system, self.work, {"solver": solver, **self.options}
        if work.omega is not None:
            return timed_sweep(system, work.omega, **options)
        if work.kind == "reduce":
            result = reduce(system, work.order, band=work.band, **options)
            return result.stats, result.rom
        assert self.start is not None
        if work.kind == "tsia":
            fixed: dict[str, Any] = {"safeguard": False, "tol": 0, "max_iter": work.steps}
            result = tsia(system, self.start.n, start=self.start, **fixed, **options)
            return result.stats, result.rom
        with open_call(Problem(system), **options, many_shifts=True) as call:
            start = call.problem.small(self.start)
            cross = SparseReference(call).cross(Schur.of(start.A), start.B)
            model = project(call.problem, cross.X, cross.adjoint(start))
        return call.pool.stats, model and call.problem.restored(model)


def _run(
    task: _Task, solver: str | Solver, time_limit: float, memory_limit: int, study: str = ""
) -> Outcome:
    try:
        job = packed(partial(task.timings, solver))
    except Exception as error:
        return Outcome("failed", f"It cannot be sent to another process: {error}", [], 0)
    return isolated(job, time_limit, memory_limit, study)


@contextmanager
def _spread(
    client: Any, task: _Task, contenders: dict[str, str | Solver], time_limit: float, limit: int
) -> Iterator[dict[str, Any]]:
    from ..solvers.backends.dask.cluster import Cluster

    cluster = Cluster(client)
    cluster.require_workers()
    shared, study = client.scatter([task], hash=False)[0], uuid.uuid4().hex
    futures = {
        label: client.submit(_run, shared, solver, time_limit, limit, study, pure=False)
        for label, solver in contenders.items()
    }

    def outcome(future: Any) -> Outcome:
        try:
            return cluster.result(future)
        except Exception as error:
            return Outcome("failed", f"The cluster could not run it: {error}", [], 0)

    try:
        yield {label: partial(outcome, future) for label, future in futures.items()}
    finally:
        unfinished = not all(future.done() for future in futures.values())
        for future in *futures.values(), shared:
            future.release()
        if unfinished:  # Dask cannot stop a task that has begun
            with suppress(Exception):
                client.run(abandon, study)


def _contenders(solvers: Any) -> dict[str, str | Solver]:
    solvers = available() if solvers is None else solvers
    solvers = [solvers] if isinstance(solvers, str | Solver) else solvers
    if not len(solvers):
        raise InputError("solvers is empty: name at least one.")
    labelled: dict[str, str | Solver] = {}
    plugins = plugin_names()
    for key in solvers:
        solver = solvers[key] if isinstance(solvers, Mapping) else key
        if solver not in plugins:  # one that fails to load costs only its row
            resolve(solver)
        label = key.name if isinstance(key, Solver) else str(key)
        labelled[f"{label} ({len(labelled) + 1})" if label in labelled else label] = solver
    return labelled


def _row(label: str, outcome: Outcome, error_of: Callable[[Any], float | None]) -> Row:
    if outcome.status != "ok":
        return Row(label, outcome.status, outcome.reason, peak_bytes=outcome.peak_bytes or None)
    times, stats, answers = zip(*filter(None, outcome.results), strict=True)
    phases = {
        f"{phase}_seconds": median(s.seconds.get(phase, 0.0) for s in stats)
        for phase in ("analysis", "factor", "solve")
    }
    last = stats[-1]
    error, notes = None, list(dict.fromkeys(last.fallbacks))
    if passed := last.companion_factorizations:
        notes.append(f"It passed {passed} of {count(last.factorizations, 'factor')} on to an LU.")
    try:
        error = error_of(answers[-1])
    except LQOError as failure:  # which should not cost the timings
        notes.append(f"Its error could not be measured. {failure}")
    return Row(
        label, "ok", " ".join(notes), median(times), max(times) - min(times), **phases,
        factorizations=last.factorizations, factor_bytes=last.factor_bytes,
        peak_bytes=outcome.peak_bytes, inner_iterations=last.inner_iterations,
        worst_residual=max(s.worst_residual for s in stats), times=times, error=error,
    )  # fmt: skip
