"""The public call `compare_solvers`, which times the same task on each back end."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from statistics import median
from typing import Any, Literal

from ..errors import InputError, LQOError
from ..model.arrays import real_number, whole_number
from ..model.system import LQOSystem, describe
from ..prepare.problem import Problem
from ..progress import Progress, reporting
from ..resources.isolation import Outcome
from ..resources.limits import free_memory, memory_budget, worker_count
from ..solvers import Solver, available
from ..solvers.registry import plugin_names, resolve
from ..text import count
from .cluster import runs_on_cluster
from .h2_reference import H2Reference
from .results import Row, Study
from .sweep import SweepReference
from .task import Task
from .timing import Benchmark, run_isolated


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
    """Time each back end on your model.

    Every back end does the same work from the same start, in a process of its own. So one that
    fails, hangs or crashes costs only its row.

    Parameters
    ----------
    system : LQOSystem
        The model. Structures and a singular E go with every kind of work.
    order : int, optional
        The order of the reduced model. Every kind of work but a sweep needs it.
    solvers : sequence or mapping, optional
        Names or `Solver` objects, or a mapping from labels to them. A single one may stand alone.
        The default is all that are installed.
    work : {"reduce", "sweep", "tsia", "sylvester"}, default "reduce"
        What to time:

        * "reduce" is a whole `reduce`, on the `band` if there is one.
        * "sweep" is a `frequency_response`: the linear part, and the quadratic part at (ω, −ω). It
          needs `band` or `omega`.
        * "tsia" is `steps` steps of the two-sided iteration, the paper's Algorithm 1.
        * "sylvester" is one pair of its Sylvester equations.

        The last two refuse a band, a damping ratio and a loss factor.
    band : Band or (float, float), optional
        The frequency band of "reduce" or "sweep". A pair is in rad/s. A model with a loss factor
        needs `band` or `omega`, and for a free structure they must lie above zero.
    omega : array_like, optional
        The frequencies of a sweep in rad/s, in place of `band` and `points`.
    points : int, optional
        The number of frequencies of a sweep, spaced evenly over the band. The default is 500.
    steps : int, default 3
        The number of steps of "tsia".
    repeats : int, default 3
        The number of timed runs of each back end.
    time_limit : float, default 600
        The seconds that each run may take.
    memory_limit : float or str, optional
        The most memory that a back end's process and its children may take, in bytes or as text
        such as "4GB". The default is the memory that is free.
    workers, memory : optional
        These are passed on to each run. See `reduce`.
    client : distributed.Client, optional
        A Dask client, over whose workers the back ends are distributed. The workers should be alike
        and on separate cores.
    progress : bool or callable, default False
        See `reduce`.

    Returns
    -------
    Study
        One `Row` for each back end, with the settings, versions and hardware. A back end that does
        not suit the model gets a row with the reason.

    Raises
    ------
    InputError
        If the work does not apply to the model, or if a solver is unknown or not installed. Any
        other fault of the model also raises before the timing begins.

    Notes
    -----
    The times leave out loading libraries, compiling kernels and measuring errors.

    For "reduce" and "tsia", a row's `error` is the relative H2 error of the reduced model, on the
    band if there is one. For "sylvester" it is that of the model which the solutions give.

    For a sweep it is the largest relative error at six of the frequencies. The reference is a
    direct solve, refined with extra-precise residuals. A damping ratio has no direct solve, so its
    reference is a surrogate for those six frequencies at a hundredth of the tolerance. The error of
    each part is relative to its largest entry at that frequency, or to 10⁻³ of its peak if that is
    more.

    Examples
    --------
    >>> import lqo_sparse as lqo
    >>> system = lqo.gallery.flow(400)
    >>> study = lqo.compare_solvers(system, 4, ["superlu"], work="tsia", repeats=1)
    >>> [(row.solver, row.status) for row in study.rows]
    [('superlu', 'ok')]
    """
    problem, labelled_solvers = Problem(system, band=band), _labelled(solvers)
    task = Task.of(problem, work, order, steps, omega, points)
    repeats, time_limit = whole_number("repeats", repeats), real_number("time_limit", time_limit)
    limit = free_memory() if memory_limit is None else memory_budget(memory_limit)

    options, outcomes = {"workers": workers, "memory": memory}, {}
    with reporting(progress) as report:
        report("Finding the start" if task.omega is None else "Solving for the reference", 0.0)
        start, error_of = _start_and_reference(problem, task, workers, memory)
        benchmark = Benchmark(_without_first_order_form(system), task, start, repeats, options)
        runs: Mapping[str, Callable[[], Outcome]] = {
            k: partial(run_isolated, benchmark, solver, time_limit, limit)
            for k, solver in labelled_solvers.items()
        }
        with ExitStack() as cleanup:
            if client is not None:
                runs = cleanup.enter_context(
                    runs_on_cluster(client, benchmark, labelled_solvers, time_limit, limit)
                )
            for i, (label, run) in enumerate(runs.items()):
                report(f"Timing {label}", i / len(runs))
                outcomes[label] = run()
        rows = tuple(_row(label, outcome, error_of) for label, outcome in outcomes.items())
    settings = {"model": describe(system), **task.settings}
    settings |= {"repeats": repeats, "workers": worker_count(workers)}
    settings |= {"time_limit": time_limit, "memory_limit": limit}
    return Study(f"{task}, {count(system.n, 'state')}", rows, settings)


def _start_and_reference(
    problem: Problem, task: Task, workers: int | None, memory: float | str | None
) -> tuple[LQOSystem | None, Callable[[Any], float | None]]:
    """Return the common start, and the function that measures the error of an answer.

    A fault of the model raises here, and not in each row.
    """
    if task.omega is not None:
        return None, SweepReference(problem, task.omega, workers, memory).error
    assert task.order is not None
    reference = H2Reference(problem.system, workers, memory, task.band)
    return reference.start(task.order), reference.error


def _without_first_order_form(system: LQOSystem) -> LQOSystem:
    """Return a structure as its three matrices, so that no run holds A and E or examines them."""
    if (structure := system._structure) is None or structure.nonstandard:
        return system
    return LQOSystem(structure, system.B, system._C, system.M, D=system.D, offset=system.offset)


def _labelled(solvers: Any) -> dict[str, str | Solver]:
    """Check the solvers, and return them under distinct labels."""
    solvers = available() if solvers is None else solvers
    solvers = [solvers] if isinstance(solvers, str | Solver) else solvers
    if not len(solvers):
        raise InputError("solvers is empty: name at least one.")
    labelled: dict[str, str | Solver] = {}
    plugins = plugin_names()
    for key in solvers:
        solver = solvers[key] if isinstance(solvers, Mapping) else key
        if solver not in plugins:  # A plug-in that fails to load costs only its row.
            resolve(solver)
        label = key.name if isinstance(key, Solver) else str(key)
        labelled[f"{label} ({len(labelled) + 1})" if label in labelled else label] = solver
    return labelled


def _row(label: str, outcome: Outcome, error_of: Callable[[Any], float | None]) -> Row:
    """Summarise the runs of one back end."""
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
    except LQOError as failure:  # The timings are still worth reporting.
        notes.append(f"Its error could not be measured. {failure}")
    return Row(
        label, "ok", " ".join(notes), median(times), max(times) - min(times), **phases,
        factorizations=last.factorizations, factor_bytes=last.factor_bytes,
        peak_bytes=outcome.peak_bytes, inner_iterations=last.inner_iterations,
        worst_residual=max(s.worst_residual for s in stats), times=times, error=error,
    )  # fmt: skip
