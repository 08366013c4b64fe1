"""Figures for the command line."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from .. import plot
from ..errors import FileError, InputError
from ..io.writing import replacing, require_writable
from ..model.arrays import Array
from ..model.band import Band, intervals, radians
from ..model.system import LQOSystem
from ..reduction.result import Reduction
from ..reduction.surrogate import surrogate
from ..response.curves import Curve
from ..response.frequency import answers
from ..response.simulation import simulate
from ..response.sweep import Question
from ..study.results import Study
from ..text import printable
from .summary import Model

_DRAWN = 10  # curves in a panel: there are no more colours
_PANELS = 8  # outputs on a page: more would be too small to read


def require_figure_path(path: str) -> Path:
    if find_spec("matplotlib") is None:
        raise InputError(plot.INSTALL)
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise FileError(f"Cannot write {path}: a plot's suffix must be .png, .pdf or .svg.")
    return require_writable(path)


def reduction_page(path: str, name: str, model: Model, result: Reduction, **options: Any) -> None:
    """One page. A surrogate 100 times closer than the result stands in for the full model."""
    if result.band or model.outputs:
        return _curves_page(path, name, model, result, options)
    system, rom, figure = model.system, result.rom, _figure(13, 8)
    tol = float(np.clip((result.error or 1e-4) / 100, 1e-12, 1e-4))
    full = surrogate(system, tol=tol, **options).system
    panels = iter(figure.subplots(2, 3).flat)
    error = "" if result.error is None else f", relative H2 error {result.error:.3g}"
    figure.suptitle(f"{printable(name)}: {system.n:,} states to {rom.n}{error}", parse_math=False)
    figure.supxlabel(
        f"The full model's curves come from its surrogate, accurate to {tol:.0e}.", fontsize="small"
    )

    poles = np.linalg.eigvals(rom.A)
    if (poles.real < 0).all():
        t = np.linspace(0, 4 / abs(poles.real).min(), 401)
        scale = options["input_scale"] if options["input_scale"] is not None else 1
        u = np.ones((len(t), rom.m)) * scale
        plot.outputs(t, simulate(full, t, u), simulate(rom, t, u), ax=next(panels)).set_title(
            "Response to a step in every input"
        )
    if system.C.any():
        plot.frequency_response(full, rom, ax=next(panels))
    if any(M is not None for M in system.M):
        plot.frequency_response(full, rom, quadratic=True, ax=next(panels))
    plot.poles(rom, ax=next(panels))
    if result.errors_by_order:
        plot.error_by_order(result, ax=next(panels))
    elif result.singular_values is not None:
        ax, values = next(panels), result.singular_values[: 2 * rom.n]
        ax.semilogy(np.arange(1, len(values) + 1), values, ".")
        ax.axvline(rom.n + 0.5, color="k", linestyle=":")
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.set(title="Hankel singular values", xlabel="state")
        ax.grid(alpha=0.3)
    if result.history:
        plot.convergence(result, ax=next(panels))
    for unused in panels:
        unused.remove()
    _save(figure, path)


def _curves_page(
    path: str, name: str, model: Model, result: Reduction, options: dict[str, Any]
) -> None:
    """For a band or an export. A step would excite what lies outside a band, so it is left out."""
    system, rom, band = model.system, result.rom, result.band
    means = {k: options[k] for k in ("solver", "workers", "memory", "progress")}
    means["tol"] = float(np.clip((result.error or 1e-4) / 100, 1e-8, 1e-4))
    kinds = [False] * bool(system.C.any()) + [True] * any(M is not None for M in system.M)
    panels = min(len(model.outputs), _PANELS) or len(kinds)
    across = 1 + (panels > _PANELS / 2)
    rows = -(-panels // across)
    figure = _figure(12, min(3.5 * (rows + 1), 14))
    grid = figure.add_gridspec(rows + 1, 2)
    axes = [figure.add_subplot(grid[k] if across > 1 else grid[k, :]) for k in range(panels)]
    error = "" if result.error is None else f", relative error {result.error:.3g}"
    title = f"{printable(name)}: {system.n:,} states to {rom.n}{error}" + f" on {band}" * bool(band)
    figure.suptitle(title, parse_math=False)
    notes = []
    if model.outputs:
        several = "each input, joined as a root sum of squares"
        source = several if system.m > 1 else f"the {model.inputs[0]}"
        notes += [f"Under a sine of amplitude 1 in {source}."]
        notes += [f"The first {panels} of {system.p} outputs are drawn."] * (system.p > panels)
    notes += ["The reduced model promises nothing outside the band."] * bool(band)
    figure.supxlabel(" ".join(notes), fontsize="small")
    if model.outputs:
        _output_panels(axes, model, result, means)
    else:
        for ax, quadratic in zip(axes, kinds, strict=True):
            plot.frequency_response(system, rom, quadratic=quadratic, band=band, ax=ax, **means)
    plot.poles(rom, ax=figure.add_subplot(grid[-1, 0]))
    if band or result.errors_by_order or result.history:  # balanced truncation has neither
        last = plot.error_by_order if result.errors_by_order else plot.convergence
        last(result, ax=figure.add_subplot(grid[-1, 1]))
    _save(figure, path)


def _output_panels(axes: list[Any], model: Model, result: Reduction, means: dict[str, Any]) -> None:
    """One for each output of an export, which is either linear or quadratic."""
    system, rom, band = model.system, result.rom, result.band
    poles = np.linalg.eigvals(rom.A)  # those that do not vibrate may lie decades higher
    shown = band or Band(0, max(poles.imag.max(), abs(poles).min()) / radians("Hz"), unit="Hz")
    omega = plot._frequencies(rom, shown)
    x = omega / (unit := radians(shown.unit))
    full = _by_output(system, omega, **means)
    reduced = _by_output(rom, omega, means["tol"], workers=1)  # threads would cost more than it
    shaded = intervals(band).clip(omega[0], omega[-1]) / unit if band else ()
    styles: dict[str, dict[str, Any]] = {
        "full": {"linewidth": 3, "alpha": 0.5},
        "reduced": {"color": "k", "linestyle": "--", "linewidth": 1},
        "error": {"color": "C3"},
    }
    for k, ax in enumerate(axes):
        for label, values in zip(styles, (full[k], reduced[k], full[k] - reduced[k]), strict=True):
            if values.any():
                ax.semilogy(x, np.linalg.norm(values, axis=0), label=label, **styles[label])
        for low, high in shaded:
            ax.axvspan(low, high, color="C2", alpha=0.1, label=None if ax.patches else "band")
        name = printable(model.outputs[k])
        ax.set_title(name[0].upper() + name[1:], parse_math=False)
        kind = "amplitude" if system.M[k] is None else "mean over time"
        ax.set(xlabel=f"frequency ({shown.unit})", ylabel=kind)
        ax.set_xscale("linear" if np.allclose(np.diff(x), x[1] - x[0], atol=0) else "log")
        ax.set_xlim(x[0], x[-1])
        ax.grid(alpha=0.3)
        if ax.lines:
            ax.legend(fontsize="small")


def _by_output(system: LQOSystem, omega: Array, tol: float, **means: Any) -> Array:
    """Outputs × inputs × frequencies. Each output has one part, so the two can be added."""
    questions = [Question(omega), Question(omega, -omega)]
    linear, quadratic = answers(system, questions, tol, **means)
    return np.moveaxis(linear + np.diagonal(quadratic, axis1=2, axis2=3).real / 2, 0, -1)


def sweep_page(
    path: str, name: str, frequencies: Array, unit: str, found: list[Curve], log: bool
) -> None:
    """A panel for the amplitudes, and one for the means."""
    groups = {
        "Amplitude under a sine of amplitude 1": [c for c in found if not c.quadratic],
        "Mean of the quadratic part under a sine of amplitude 1": [c for c in found if c.quadratic],
    }
    groups = {title: group for title, group in groups.items() if group}
    figure = _figure(11, 1 + 3.5 * len(groups))
    figure.suptitle(printable(name), parse_math=False)
    panels = figure.subplots(len(groups), squeeze=False).flat
    for ax, (title, group) in zip(panels, groups.items(), strict=True):
        values = [c.values if c.quadratic else abs(c.values) for c in group[:_DRAWN]]
        for curve, y in zip(group, values, strict=False):
            ax.plot(frequencies, y, linewidth=1, label=plot._text(curve.place))
        title += f": the first {_DRAWN} of {len(group):,}" * (len(group) > _DRAWN)
        positive = np.min(values) >= 0 < np.max(values)
        ax.set(title=title, xlabel=f"frequency ({unit})", xscale="log" if log else "linear")
        ax.set_yscale("log", nonpositive="mask") if positive else ax.set_yscale("linear")
        ax.set_xlim(frequencies[0], frequencies[-1])
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    _save(figure, path)


def study_page(path: str, study: Study) -> None:
    figure = _figure(7, 1.5 + 0.45 * len(study.rows))
    plot.study(study, ax=figure.subplots())
    _save(figure, path)


def _figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def _save(figure: Any, path: str) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=110)
