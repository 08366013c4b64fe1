"""The figures that --plot draws."""

import textwrap
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import plot
from ..errors import FileError, InputError, LQOError
from ..io.writing import replacing, require_writable
from ..model.arrays import Array
from ..model.band import Band, intervals, radians, step_times
from ..model.system import LQOSystem, linear_outputs
from ..reduction.result import Reduction, bound_in_words, further_errors
from ..reduction.surrogate import surrogate
from ..reduction.survey import Curves, Survey
from ..response.frequency.curves import Curve
from ..response.frequency.sweep import FrequencyGrid
from ..response.frequency.transfer_function import transfer_functions
from ..study.results import Study
from ..text import count, printable
from .step_plot import step_panels
from .step_response import StepResponses, around_step_times, until_settled
from .summary import Model

_NORMS = "A frequency response is drawn as its norm over all inputs and outputs."
_DRAWN = 10  # curves in a panel, which is as many as there are colours
_PANELS = 8  # outputs on a page. More would be too small to read.
# The full model's curves are this many times more accurate than the result, and at least this
# accurate. Finer ones would take longer, and look the same.
_FINER, _COARSEST = 100, 1e-4
_FEWEST_STEPS = 4  # A shorter convergence history is not worth a panel.
_WIDER = 1.6  # the width of the error against the order, over that of the panels beside it
_STEP_HEIGHT = 4.2  # inches for the step responses and their errors
_LINE, _SMALL_LINE = 130, 180  # characters that fit across a report: in its title, and at its foot


def require_figure_path(path: str) -> Path:
    if find_spec("matplotlib") is None:
        raise InputError(plot.INSTALL)
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise FileError(f"Cannot write {path}: a plot's suffix must be .png, .pdf or .svg.")
    return require_writable(path)


class Page(NamedTuple):
    """What the report of a reduction is about."""

    name: str
    model: Model
    result: Reduction
    survey: Survey
    max_error: float | None


def reduction_page(path: str, page: Page, **options: Any) -> float | None:
    """Draw the responses above the error against the order, and return the result's error."""
    result = page.result
    responses = _curves_page if result.band or page.model.outputs else _plain_page
    figure, place, notes = responses(page, options)
    curves = page.survey.curves(result)
    panels: list[Callable[..., Any]] = [partial(plot.poles, result.rom)]
    if result.iterations >= _FEWEST_STEPS and not result._search:  # A search's steps say little.
        panels += [partial(plot.convergence, result)]
    elif result.singular_values is not None:
        panels += [partial(_hankel_panel, result)]
    widths = [1.0] * len(panels)
    if curves.error or curves.searched or curves.truncated:
        panels, widths = [partial(_orders_panel, page, curves), *panels], [_WIDER, *widths]
        if curves.optimised:
            notes += ["Reducing to another order may give a lower error than its marker."]
    for panel, cell in zip(
        panels, place.subgridspec(1, len(panels), width_ratios=widths), strict=True
    ):
        panel(ax=figure.add_subplot(cell))
    figure.suptitle(_heading(page, curves.error), parse_math=False)
    figure.supxlabel(
        textwrap.fill(" ".join(notes), _SMALL_LINE), fontsize="small", parse_math=False
    )
    _save(figure, path)
    return curves.error


def _heading(page: Page, error: float | None) -> str:
    """Return the sizes and the H2 error, the errors at rest and at the peak, and any warning."""
    result = page.result
    title = f"{printable(page.name)}: {count(page.model.system.n, 'state')} to {result.rom.n}"
    title += "" if error is None else f", relative H2 error {error:.3g}"
    title += f" on {result.band}" * bool(result.band)
    bound = bound_in_words(result)
    title += bound if len(title + bound) <= _LINE else bound.replace("; ", ";\n")
    further = further_errors(result, "--steady-state")
    lines = [
        *title.splitlines(),
        *(f"{name.capitalize()}: {text}" for name, text in further.items()),
    ]
    lines += ["The error at rest and the peak error were not measured."] * (not further)
    lines += [result.message] * (not result.converged)
    return "\n".join(textwrap.fill(line, _LINE) for line in lines)


def _plain_page(page: Page, options: dict[str, Any]) -> tuple[Any, Any, list[str]]:
    """Draw the responses, and return the figure, the space below them, and the footnotes.

    A surrogate that is far more accurate than the result stands in for the full model.
    """
    system, rom = page.model.system, page.result.rom
    tol = _tolerance(page.result, finest=1e-12)
    page.survey.surrogate = None  # the finer one takes its memory, and certifies higher orders
    finer = surrogate(system, tol=tol, **options)
    full, page.survey.surrogate = finer.system, finer._krylov
    steps, omega = None, plot._frequencies(rom, None)[0]
    if (plot._poles(rom).real < 0).all():
        steps = until_settled(full, rom, _step_sizes(rom, options))
        # The full model may be slower than the reduced one, and the error at rest should show.
        if (lowest := abs(steps.poles).min() / 10) < omega[0] / 2:
            omega = np.union1d(np.geomspace(lowest, omega[0], 30), omega)
    figure, above, below, notes = _layout(page, steps, 3.2, 3.4)
    kinds = _kinds(system)
    for quadratic, cell in zip(kinds, above.subgridspec(1, len(kinds)), strict=True):
        plot.frequency_response(full, rom, omega, quadratic=quadratic, ax=figure.add_subplot(cell))
    notes += [f"The full model's curves come from a projection with an error below {tol:.0e}."]
    return figure, below, [*notes, _NORMS]


def _layout(
    page: Page, steps: StepResponses | None, *heights: float
) -> tuple[Any, Any, Any, list[str]]:
    """Draw any steps at the top. Return the figure, two spaces of these heights, and footnotes."""
    heights = (_STEP_HEIGHT, *heights) if steps else heights
    figure, band = _figure(13, sum(heights) + 1), page.result.band
    *top, above, below = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    times = step_times(band) if band else None
    notes = step_panels(figure, top[0], page.model, steps, times) if steps else []
    return figure, above, below, notes


def _step_sizes(system: LQOSystem, options: dict[str, Any]) -> Array:
    return np.ones(system.m) * (1 if options["input_scale"] is None else options["input_scale"])


def _steps_on_band(
    page: Page, tol: float, options: dict[str, Any]
) -> tuple[StepResponses | None, list[str]]:
    """Return the step responses if the band is one for steps, or a footnote on why they fail."""
    system, result = page.model.system, page.result
    if not (times := result.band and step_times(result.band)):
        return None, []
    if (structure := system._structure) and structure.is_hysteretic:
        return None, ["No step is drawn, as a loss factor has no response in time."]
    u, settles = _step_sizes(system, options), result.steady_state_error is not None
    try:
        return around_step_times(system, result.rom, u, times, settles, tol, options), []
    except LQOError as error:  # The steps need more of the model than the reduction did.
        return None, [f"No step is drawn, as it needs frequencies beyond the band. {error}"]


def _curves_page(page: Page, options: dict[str, Any]) -> tuple[Any, Any, list[str]]:
    """Do as `_plain_page` for a band or an export. Only a band for steps gets a step."""
    model, result = page.model, page.result
    system, rom, band = model.system, result.rom, result.band
    keywords = {k: options[k] for k in ("solver", "workers", "memory", "progress")}
    keywords["tol"] = _tolerance(result, finest=1e-8)
    kinds = _kinds(system)
    panels = min(len(model.outputs), _PANELS) or len(kinds)
    steps, failure = _steps_on_band(page, keywords["tol"], options)
    across = 1 + (panels > (1 if steps else _PANELS / 2))
    rows = -(-panels // across)
    height = min(3.5 * (rows + 1), 14) / (rows + 1.1)
    figure, above, below, notes = _layout(page, steps, rows * height, 1.1 * height)
    notes += failure
    grid = above.subgridspec(rows, across)
    cells = [*(grid[k] for k in range(panels - 1)), grid[panels - 1 :]]  # the last fills its row
    axes = [figure.add_subplot(cell) for cell in cells]
    if model.outputs:
        several = "each input, joined as a root sum of squares"
        source = several if system.m > 1 else f"the {model.inputs[0]}"
        notes += [f"Under a sine of amplitude 1 in {source}."]
        notes += [f"The first {panels} of {system.p} outputs are drawn."] * (system.p > panels)
        _output_panels(axes, model, result, keywords)
    else:
        full, own = system, page.survey.surrogate
        if steps and own:  # A new sweep over so many decades takes longer than the reduction.
            full, keywords = own.gramian.as_system()[0], {"workers": keywords["workers"]}
            notes += ["The full model's curves come from projections of it."]
        for ax, quadratic in zip(axes, kinds, strict=True):
            plot.frequency_response(full, rom, quadratic=quadratic, band=band, ax=ax, **keywords)
        notes += [_NORMS] * (system.m * system.p > 1)
    notes += ["The reduced model may be inaccurate outside the band."] * bool(band)
    return figure, below, notes


def _tolerance(result: Reduction, finest: float) -> float:
    """Return the accuracy to which the full model's curves are computed."""
    return float(np.clip((result.error or _COARSEST) / _FINER, finest, _COARSEST))


def _kinds(system: LQOSystem) -> list[bool]:
    """Return False if the system has linear outputs, and then True if it has quadratic ones."""
    return [False] * bool(linear_outputs(system).any()) + [True] * any(
        M is not None for M in system.M
    )


def _orders_panel(page: Page, curves: Curves, ax: Any) -> None:
    """Draw a marker for each model. A line joins the truncations, or on a band all the models."""
    order, band = page.result.rom.n, page.result.band
    searched, optimised, truncated = (
        {k: point.error for k, point in points.items()} for points in curves[1:]
    )
    own = {order: curves.error} if curves.error else {}
    star = {"marker": "*", "markersize": 15, "color": "C3"}
    series: list[tuple[dict[int, float], str | None, dict[str, Any]]] = [
        (truncated, "balanced truncation", {"marker": ".", "color": "0.6", "linestyle": "-"}),
        ({} if truncated else searched | optimised | own, None, {"color": "C0", "linestyle": "-"}),
        (optimised, "partly optimised", {"marker": "o", "color": "C0", "mfc": "w"}),
        (searched, "tried by the search", {"marker": "o", "color": "C0"}),
        (own, f"this model: order {order}, error {curves.error or 0:.3g}", star),
    ]
    for errors, label, style in series:
        if errors:
            x, y = zip(*sorted(errors.items()), strict=True)
            ax.semilogy(x, y, label=label, **{"linestyle": "none"} | style)
    # At an order with no marker, the bound could rise above a line that joins two markers.
    marked = sorted({order, *searched, *optimised, *truncated})
    plot._lower_bound(ax, page.result, [*range(1, marked[0]), *marked], "C2")
    ax.axvline(order, color="C3", linestyle=":", linewidth=1)
    if page.max_error:
        ax.axhline(page.max_error, color="k", linestyle="--", label=f"max error {page.max_error:g}")
    ax.set_xlim(left=0)
    ax.xaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])
    plot._finish(
        ax, "Error against order", "order", "relative H2 error" + " on the band" * bool(band)
    )
    ax.get_legend().get_frame().set_alpha(1)


def _hankel_panel(result: Reduction, ax: Any) -> None:
    assert result.singular_values is not None
    values = result.singular_values[: 2 * result.rom.n]
    ax.semilogy(np.arange(1, len(values) + 1), values, ".")
    ax.axvline(result.rom.n + 0.5, color="k", linestyle=":")
    ax.xaxis.get_major_locator().set_params(integer=True)
    plot._finish(ax, "Hankel singular values", "state", "")


def _output_panels(
    axes: list[Any], model: Model, result: Reduction, keywords: dict[str, Any]
) -> None:
    """Draw a panel for each output of an export, which is either linear or quadratic."""
    system, rom, band = model.system, result.rom, result.band
    poles = plot._poles(rom)  # those that do not vibrate may lie decades higher
    shown = band or Band(0, max(poles.imag.max(), abs(poles).min()) / radians("Hz"), unit="Hz")
    omega, is_linear = plot._frequencies(rom, shown)
    x = omega / (unit := radians(shown.unit))
    full = _by_output(system, omega, **keywords)
    reduced = _by_output(rom, omega, keywords["tol"], workers=1)  # It is too small for threads.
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
        ax.set_xscale("linear" if is_linear else "log")
        ax.set_xlim(x[0], x[-1])
        ax.grid(alpha=0.3)
        if ax.lines:
            ax.legend(fontsize="small")


def _by_output(system: LQOSystem, omega: Array, tol: float, **keywords: Any) -> Array:
    """Return the responses by output, input and frequency. Each is either linear or quadratic."""
    grids = [FrequencyGrid(omega), FrequencyGrid(omega, -omega)]
    linear, quadratic = transfer_functions(system, grids, tol, **keywords)
    return np.moveaxis(linear + np.diagonal(quadratic, axis1=2, axis2=3).real / 2, 0, -1)


def sweep_page(
    path: str, name: str, frequencies: Array, unit: str, found: list[Curve], log: bool
) -> None:
    """Draw a panel for the amplitudes, and one for the means."""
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
        ax.set_ylabel("mean over time" if group[0].quadratic else "amplitude")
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
