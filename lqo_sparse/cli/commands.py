"""Each command returns its status, its JSON object and its text."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from .. import balanced_truncation, compare_solvers, h2_error, h2_gradient, reduce, tsia
from ..errors import InputError, warn
from ..io import save
from ..io.terminal import table
from ..model.band import Band
from ..model.problem import Problem
from ..model.system import describe, is_viscous
from ..reduction.result import Interrupted, Reduction, promise
from ..solvers import Dense
from ..solvers.auto import Choice, Workload, choose
from ..solvers.call import SMALL
from ..solvers.pencil import StructurePencil, pencil_of
from ..solvers.registry import BUILT_IN, plugin_names
from ..solvers.resources import memory_budget, worker_count
from ..surrogate.whole import SMALL_REASON
from ..text import count, format_bytes
from . import report, setup
from .summary import Output, model_data, model_rows
from .vibration import random_command, sweep_command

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
    if (band := setup.band(options)) and options.method != "reduce":
        raise InputError(f"--method {options.method} takes no band. Leave --method out.")
    reading = setup.model(options)
    with setup.keywords(options) as common:
        try:
            result = method(reading.system, options.order, band=band, **given, **common)
            status = 0 if result.converged else 1
        except Interrupted as interrupt:
            if interrupt.result is None:
                raise
            result, status = interrupt.result, INTERRUPTED
        if options.output:
            save(options.output, result.rom)
        if plotted := options.plot if status != INTERRUPTED else None:
            report.reduction_page(plotted, options.model, reading.system, result, **common)

    stats, data = result.stats, model_data(options, reading)
    errors = [] if result.output_errors is None else result.output_errors.tolist()
    data |= {"method": options.method, "order": result.rom.n, "output_errors": errors or None}
    for key in "error", "optimality", "converged", "message", "iterations", "errors_by_order":
        data[key] = getattr(result, key)
    data |= {"seconds": stats.seconds["total"], "solver": stats.solver, "stats": asdict(stats)}
    data |= {"output": options.output, "plot": plotted, "band": setup.band_data(band)}
    by_output = "  ".join(f"{error:.2g}" for error in errors[:12]) + " …" * (len(errors) > 12)
    cost = f"{count(stats.factorizations, 'factorisation')} and {count(stats.solves, 'solve')}"
    unknown = "not computed; 'lqo-sparse error' gives it"
    rows = [
        *model_rows(options, reading),
        ("Reduced", f"{count(result.rom.n, 'state')}, by {options.method}"),
        *([("Band", f"{band}. {promise(band)}")] if band else []),
        ("H2 error", unknown if result.error is None else f"{result.error:.4g} ({_kind(band)})"),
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
    band = setup.band(options)
    with setup.keywords(options) as common:
        error = h2_error(reading.system, rom, band=band, **common)
        # The gradient is that of the H2 error, by Sylvester equations with A.
        known = not band and is_viscous(reading.system) and is_viscous(rom)
        gradient = h2_gradient(reading.system, rom, **common) if known else None
    optimality, residuals = (gradient.optimality, gradient.residuals) if gradient else (None, None)
    data = model_data(options, reading) | {"order": rom.n, "error": error}
    data |= {"optimality": optimality, "residuals": residuals, "band": setup.band_data(band)}
    verdict = "undefined, as the reduced model is not minimal"
    if optimality is not None:
        optimal = optimality <= max(1e-2 * error, 1e-8)
        verdict = f"{optimality:.1e} ({'' if optimal else 'not '}at a stationary point)"
    rows = [
        *model_rows(options, reading),
        ("Reduced", f"{options.rom}: {describe(rom)}"),
        *[("Band", str(band))] * bool(band),
        ("H2 error", f"{error:.6g} ({_kind(band)})"),
    ]
    if residuals:
        rows += [("Optimality", verdict)]
        rows += [("Residuals", "  ".join(f"{k} {v:.1e}" for k, v in residuals.items()))]
    return 0, data, table(rows)


def _kind(band: Band | None) -> str:
    return "relative, on the band" if band else "relative"


def info_command(options: Namespace) -> Output:
    reading = setup.model(options)
    system, budget = reading.system, memory_budget(options.memory)
    problem = Problem(system)
    viscous = None if is_viscous(system) else problem.structure
    pencil = StructurePencil(viscous.viscous) if viscous else pencil_of(problem)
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
    data = model_data(options, reading) | facts
    data |= {"solver": name, "reason": choice.reason, "advice": choice.advice or None}
    rows = [
        *model_rows(options, reading),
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
    text = f"{table(model_rows(options, reading))}\n\n{study!r}"
    return status, model_data(options, reading) | study.as_dict(), text


COMMANDS: dict[str, Callable[[Namespace], Output]] = {
    "demo": reduce_command,
    "reduce": reduce_command,
    "error": error_command,
    "sweep": sweep_command,
    "random": random_command,
    "info": info_command,
    "solvers": solvers_command,
    "compare": compare_command,
}
