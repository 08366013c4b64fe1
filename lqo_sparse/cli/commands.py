"""The table of commands, and the commands reduce, error, solvers and compare.

Each command returns its exit status, its JSON object and its text.
"""

import itertools
import os
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import asdict
from functools import partial
from typing import Any

from .. import balanced_truncation, compare_solvers, h2_error, h2_gradient, h2_norm, reduce, tsia
from ..errors import InputError, LQOError, warn
from ..io import save
from ..io.terminal import table
from ..model.arrays import file_path
from ..model.band import Band, band_data
from ..model.system import LQOSystem, describe, is_viscous
from ..reduction.result import (
    Interrupted,
    Reduction,
    band_caution,
    bound_in_words,
    error_in_words,
    findings,
    further_errors,
    stability,
)
from ..reduction.survey import Survey
from ..solvers.registry import BUILT_IN, plugin_names
from ..text import count
from . import report, setup
from .info import info_command
from .summary import LISTED, Model, Output, model_data, model_rows
from .vibration import naming_a_pole_at_zero, random_command, sweep_command

INTERRUPTED = 130
# An output with this many times the whole error gets advice on weights. With less, the advice would
# come too often.
_NEGLECTED = 10.0
_EXACT = 1e-7  # Below this error, that ratio is only rounding.
# A model counts as stationary if its optimality is below this share of its error, or below the
# default tolerance of `reduce`. A smaller share would reject models that are as good as optimal.
_STATIONARY, _STATIONARY_FLOOR = 1e-2, 1e-8
_ITERATION = ("tol", "max_iter", "checkpoint")
_METHODS: dict[str, tuple[Callable[..., Reduction], tuple[str, ...]]] = {
    "reduce": (reduce, (*_ITERATION, "max_error", "effort", "steady_state", "preserve_structure")),
    "tsia": (tsia, _ITERATION),
    "plain-tsia": (partial(tsia, safeguard=False), _ITERATION),
    "balanced-truncation": (balanced_truncation, ()),
}
_HOW = {
    "reduce": "optimised for the H2 error",
    "tsia": "by the two-sided iteration on the full model",
    "plain-tsia": "by the two-sided iteration on the full model, with no safeguard",
    "balanced-truncation": "by balanced truncation, which does not minimise the H2 error",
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
    model, survey = setup.model(options), Survey()
    given["callback"] = survey if options.plot else None
    with setup.keywords(options) as common:
        try:
            result = method(model.system, options.order, band=band, **given, **common)
            status = 0 if result.converged else 1
        except Interrupted as interrupt:
            if interrupt.result is None:
                raise
            result, status = interrupt.result, INTERRUPTED
        if output := options.output:
            output = _unused_path(output) if status == INTERRUPTED else output
            save(output, result.rom)
        error = result.error
        if plotted := options.plot if status != INTERRUPTED else None:
            page = report.Page(options.model, model, result, survey, options.max_error)
            error = report.reduction_page(plotted, page, **common)

    stats, data = result.stats, model_data(options, model)
    errors = [] if result.output_errors is None else result.output_errors.tolist()
    data |= {"method": options.method, "order": result.rom.n, "output_errors": errors or None}
    for key in "error", "optimality", "converged", "message", "iterations", "errors_by_order":
        data[key] = getattr(result, key)
    for key in "steady_state_error", "peak_error", "lower_bound":
        data[key] = getattr(result, key)
    data |= {"seconds": stats.seconds["total"], "solver": stats.solver, "stats": asdict(stats)}
    data |= {"output": output, "plot": plotted, "band": band_data(band)}
    cost = f"{count(stats.factorizations, 'factorisation')} and {count(stats.solves, 'solve')}"
    size = "not computed; 'lqo-sparse error' gives it"
    if error is not None:
        size = f"{error_in_words(error, band)}, relative to the full model's norm"
        size += bound_in_words(result)
    described = further_errors(result, "--steady-state") | findings(result)
    rows = [
        *model_rows(options, model),
        ("Reduced", _reduced(options, model, result)),
        *([("Band", f"{band}. {band_caution(band)}")] if band else []),
        ("H2 error", size),
        *(_by_output(options, model, result, errors) if len(errors) > 1 else ()),
        *((name.capitalize(), text) for name, text in described.items()),
        ("Time", f"{stats.seconds['total']:.2f} s, with {cost} by {stats.solver}"),
        ("Saved", output or "nothing; add -o rom.mat to keep the reduced model"),
        *[("Plot", options.plot)] * bool(plotted),
    ]
    return status, data, table(rows)


def _unused_path(output: str) -> str:
    """Return where an unfinished model goes. An existing file may be a finished one, and stays."""
    path = file_path("--output", output)
    if not path.exists():
        return output
    endings = itertools.chain([""], (f"-{k}" for k in itertools.count(2)))
    others = (path.with_stem(f"{path.stem}-interrupted{ending}") for ending in endings)
    unused = next(other for other in others if not os.path.lexists(other))
    warn(f"{output} is left as it was, and the unfinished model goes to {unused}.", UserWarning)
    return str(unused)


def _reduced(options: Namespace, model: Model, result: Reduction) -> str:
    how = _HOW[options.method]
    if options.max_error and result.error is not None and result.error <= options.max_error:
        how = f"the lowest order found with an error within {options.max_error:g}"
    how += ", with its structure kept" * bool(options.preserve_structure)
    how += ", exact at rest" * bool(options.steady_state and result.converged)
    return f"{count(model.system.n, 'state')} to {result.rom.n}, {stability(result)}, {how}"


def _by_output(
    options: Namespace, model: Model, result: Reduction, errors: list[float]
) -> list[tuple[str, str]]:
    """Return the rows with each output's error, and advice if one is neglected.

    The outputs of an export differ in their units, so one may count for almost nothing.
    """
    shown, more = [f"{error:.2g}" for error in errors[:LISTED]], ["…"] * (len(errors) > LISTED)
    if not model.outputs:
        return [("By output", "  ".join(shown + more))]
    lines = [f"{error:<8} {name}" for error, name in zip(shown, model.outputs, strict=False)]
    rows, rom = [("By output", "\n".join(lines + more))], result.rom
    if not more and max(errors) > _NEGLECTED * max(result.error or 0, _EXACT):
        with suppress(LQOError, ZeroDivisionError):
            A = rom.A if is_viscous(rom) else rom._structure
            alone = (LQOSystem(A, rom.B, c, [M]) for c, M in zip(rom.C, rom.M, strict=True))
            sizes = [h2_norm(y, band=result.band, input_scale=options.input_scale) for y in alone]
            weights = ",".join(f"{max(sizes) / size:.2g}".replace("e+0", "e") for size in sizes)
            name = model.outputs[errors.index(max(errors))]
            advice = f"The {name} is small beside the other outputs, and so counts for little."
            rows += [("Weights", f"{advice} For all to count alike: --output-weights {weights}")]
    return rows


def error_command(options: Namespace) -> Output:
    model, rom = setup.model(options), setup.reduced(options.rom)
    if rom.n > model.system.n:
        warn("The reduced model is the larger one. The full model comes first.", UserWarning)
    band = setup.band(options)
    with setup.keywords(options) as common:
        error = h2_error(model.system, rom, band=band, **common)
        # The gradient is that of the H2 error, by Sylvester equations with A.
        known = not band and is_viscous(model.system) and is_viscous(rom)
        gradient = h2_gradient(model.system, rom, **common) if known else None
    optimality, residuals = (gradient.optimality, gradient.residuals) if gradient else (None, None)
    data = model_data(options, model) | {"order": rom.n, "error": error}
    data |= {"optimality": optimality, "residuals": residuals, "band": band_data(band)}
    verdict = "undefined, as the reduced model is not minimal"
    if optimality is not None:
        optimal = optimality <= max(_STATIONARY * error, _STATIONARY_FLOOR)
        verdict = f"{optimality:.1e} ({'' if optimal else 'not '}at a stationary point)"
    rows = [
        *model_rows(options, model),
        ("Reduced", f"{options.rom}: {describe(rom)}"),
        *[("Band", str(band))] * bool(band),
        ("H2 error", f"{error:.6g} ({_kind(band)})"),
    ]
    if residuals:
        sizes = ", ".join(f"{name} {size:.1e}" for name, size in residuals.items())
        rows += [("Optimality", verdict)]
        rows += [("Residuals", f"{sizes}, in the optimality condition for each matrix")]
    return 0, data, table(rows)


def _kind(band: Band | None) -> str:
    return "relative, on the band" if band else "relative"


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
    band, model = setup.band(options), setup.model(options)
    flags = "work", "steps", "points", "repeats", "time_limit", "memory_limit", "workers", "memory"
    settings: dict[str, Any] = {flag: getattr(options, flag) for flag in flags} | {"band": band}
    naming = naming_a_pole_at_zero() if options.work == "sweep" else nullcontext()
    with setup.cluster(options) as client, naming:
        study = compare_solvers(
            model.system, options.order, options.solvers, client=client, progress=True, **settings
        )
    if options.csv:
        study.to_csv(options.csv)
    if options.plot:
        report.study_page(options.plot, study)
    status = 0 if any(row.status == "ok" for row in study.rows) else 1
    text = f"{table(model_rows(options, model))}\n\n{study!r}"
    return status, model_data(options, model) | {"band": band_data(band)} | study.as_dict(), text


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
