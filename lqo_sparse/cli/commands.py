"""Each command returns its status, its JSON object and its text."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any, TypeAlias

from .. import balanced_truncation, compare_solvers, h2_error, h2_gradient, reduce, tsia
from ..errors import InputError, warn
from ..io import save
from ..io.reading import Reading
from ..io.terminal import table
from ..model.problem import Problem
from ..model.system import describe
from ..reduction.result import Interrupted, Reduction
from ..solvers import Dense
from ..solvers.auto import Choice, Workload, choose
from ..solvers.call import SMALL, pencil_of
from ..solvers.registry import BUILT_IN, plugin_names
from ..solvers.resources import memory_budget, worker_count
from ..surrogate.whole import SMALL_REASON
from ..text import count, format_bytes
from . import report, setup

Output: TypeAlias = tuple[int, dict[str, Any], str]

INTERRUPTED = 130
_ITERATION = ("tol", "max_iter", "checkpoint")
_METHODS: dict[str, tuple[Callable[..., Reduction], tuple[str, ...]]] = {
    "reduce": (reduce, (*_ITERATION, "max_error", "effort")),
    "tsia": (tsia, _ITERATION),
    "plain-tsia": (partial(tsia, safeguard=False), _ITERATION),
    "balanced-truncation": (balanced_truncation, ()),
}


def reduce_command(options: Namespace) -> Output:
    method, accepted = _METHODS[options.method]
    given = {k: v for k in _METHODS["reduce"][1] if (v := getattr(options, k)) is not None}
    if extra := [flag.replace("_", "-") for flag in given if flag not in accepted]:
        raise InputError(f"--{extra[0]} does not go with --method {options.method}.")
    if options.order is None and options.max_error is None:
        raise InputError("Give --order, or --max-error for the smallest order that meets it.")
    reading = setup.model(options)
    with setup.keywords(options) as common:
        try:
            result = method(reading.system, options.order, **given, **common)
            status = 0 if result.converged else 1
        except Interrupted as interrupt:
            if interrupt.result is None:
                raise
            result, status = interrupt.result, INTERRUPTED
        if options.output:
            save(options.output, result.rom)
        if plotted := options.plot if status != INTERRUPTED else None:
            report.reduction_page(plotted, options.model, reading.system, result, **common)

    stats, data = result.stats, _model_data(options, reading)
    errors = [] if result.output_errors is None else result.output_errors.tolist()
    data |= {"method": options.method, "order": result.rom.n, "output_errors": errors or None}
    for key in "error", "optimality", "converged", "message", "iterations", "errors_by_order":
        data[key] = getattr(result, key)
    data |= {"seconds": stats.seconds["total"], "solver": stats.solver, "stats": asdict(stats)}
    data |= {"output": options.output, "plot": plotted}
    by_output = "  ".join(f"{error:.2g}" for error in errors[:12]) + " …" * (len(errors) > 12)
    cost = f"{count(stats.factorizations, 'factorisation')} and {count(stats.solves, 'solve')}"
    unknown = "not computed; 'lqo-sparse error' gives it"
    rows = [
        *_model_rows(options, reading),
        ("Reduced", f"{count(result.rom.n, 'state')}, by {options.method}"),
        ("H2 error", unknown if result.error is None else f"{result.error:.4g} (relative)"),
        *[("By output", by_output)] * (len(errors) > 1),
        ("Result", result.message),
        ("Time", f"{stats.seconds['total']:.2f} s, with {cost} by {stats.solver}"),
        ("Saved", options.output or "nothing; add -o rom.mat to keep the reduced model"),
        *[("Plot", options.plot)] * bool(plotted),
    ]
    return status, data, table(rows)


def error_command(options: Namespace) -> Output:
    reading, rom = setup.model(options), setup.reduced(options.rom)
    if rom.n > reading.system.n:
        warn("The reduced model is the larger one. The full model comes first.", UserWarning)
    with setup.keywords(options) as common:
        error = h2_error(reading.system, rom, **common)
        gradient = h2_gradient(reading.system, rom, **common)
    optimality = gradient.optimality
    data = _model_data(options, reading) | {"order": rom.n, "error": error}
    data |= {"optimality": optimality, "residuals": gradient.residuals}
    verdict = "undefined, as the reduced model is not minimal"
    if optimality is not None:
        optimal = optimality <= max(1e-2 * error, 1e-8)
        verdict = f"{optimality:.1e} ({'' if optimal else 'not '}at a stationary point)"
    rows = [
        *_model_rows(options, reading),
        ("Reduced", f"{options.rom}: {describe(rom)}"),
        ("H2 error", f"{error:.6g} (relative)"),
        ("Optimality", verdict),
        ("Residuals", "  ".join(f"{k} {v:.1e}" for k, v in gradient.residuals.items())),
    ]
    return 0, data, table(rows)


def info_command(options: Namespace) -> Output:
    reading = setup.model(options)
    system, budget = reading.system, memory_budget(options.memory)
    pencil = pencil_of(problem := Problem(system))
    fixed = (system.n - problem.n) // (2 if problem.structure else 1)
    sparsity, choice = pencil.factored.sparsity, Choice([Dense()], SMALL_REASON)
    if problem.n > SMALL:
        choice = choose(pencil, budget, Workload.of_surrogate(system.m))
    facts = {
        "entries": pencil.nnz,
        "symmetric": pencil.factored.symmetric,
        "mass_matrix": system.E is not None,
        "second_order": pencil.half_size is not None,
        "bandwidth": sparsity.lower + sparsity.upper + 1,
        "fixed_unknowns": fixed,
    }
    words = [
        "symmetric" if facts["symmetric"] else "not symmetric",
        "second order" if facts["second_order"] else "with E" if facts["mass_matrix"] else "E = I",
        f"{pencil.nnz / problem.n:.1f} entries per row",
        f"bandwidth {facts['bandwidth']:,} after reordering",
    ]
    name = choice.solvers[0].name
    data = _model_data(options, reading) | facts
    data |= {"solver": name, "reason": choice.reason, "advice": choice.advice or None}
    rows = [
        *_model_rows(options, reading),
        ("Structure", ", ".join(words)),
        *[("Fixed", f"{count(fixed, 'unknown')}, left out of the work")] * bool(fixed),
        ("Solver", f"{name}. {choice.reason}"),
        *[("Faster", choice.advice)] * bool(choice.advice),
        ("Resources", f"{count(worker_count(options.workers), 'thread')}, {format_bytes(budget)}"),
    ]
    return 0, data, table(rows)


def solvers_command(options: Namespace) -> Output:
    found: list[dict[str, Any]] = [
        {"name": name, "installed": s.installed(), "summary": s.summary, "install": s.install}
        for name, s in BUILT_IN.items()
    ]
    plugin = {"installed": True, "summary": "a plug-in from another package", "install": ""}
    found += [{"name": name, **plugin} for name in plugin_names()]
    rows = [
        (s["name"], "yes", s["summary"])
        if s["installed"]
        else (s["name"], "no", f"{s['summary']}. To get it: {s['install']}")
        for s in found
    ]
    return 0, {"solvers": found}, table(rows, ("solver", "installed", "what it is for"))


def compare_command(options: Namespace) -> Output:
    reading = setup.model(options)
    flags = "work", "steps", "repeats", "time_limit", "memory_limit", "workers", "memory"
    settings = {flag: getattr(options, flag) for flag in flags}
    with setup.cluster(options) as client:
        study = compare_solvers(
            reading.system, options.order, options.solvers, client=client, progress=True, **settings
        )
    if options.csv:
        study.to_csv(options.csv)
    if options.plot:
        report.study_page(options.plot, study)
    status = 0 if any(row.status == "ok" for row in study.rows) else 1
    text = f"{table(_model_rows(options, reading))}\n\n{study!r}"
    return status, _model_data(options, reading) | study.as_dict(), text


def _model_data(options: Namespace, reading: Reading) -> dict[str, Any]:
    system = reading.system
    sizes = {"model": options.model, "n": system.n, "m": system.m, "p": system.p}
    return sizes | {"variables": reading.roles, "left_out": reading.left_out}


def _model_rows(options: Namespace, reading: Reading) -> list[tuple[str, str]]:
    def some(items: list[str], separator: str) -> str:
        return separator.join(items[:12] + [f"and {len(items) - 12} more"] * (len(items) > 12))

    roles = [f"{name} = {role}" for name, role in reading.roles.items()]
    rows = [
        ("Model", f"{options.model}: {describe(reading.system)}"),
        ("Read as", some(roles, "; ")),
        ("Left out", some(reading.left_out, ", ")),
    ]
    return [row for row in rows if row[1]]


COMMANDS: dict[str, Callable[[Namespace], Output]] = {
    "demo": reduce_command,
    "reduce": reduce_command,
    "error": error_command,
    "info": info_command,
    "solvers": solvers_command,
    "compare": compare_command,
}
