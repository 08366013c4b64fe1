"""Plots of results. They need Matplotlib, which the `plot` extra installs.

Each function returns its axes, so `ax.figure.savefig("name.png")` saves the picture.
"""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.linalg as la

from .errors import InputError
from .model.arrays import Array, checked, dense
from .model.band import Band, as_band, ends, intervals, radians
from .model.system import LQOSystem, is_viscous
from .prepare.problem import MAX_SMALL_ORDER, Problem
from .reduction.result import Reduction
from .response import frequency
from .study.results import Study
from .text import size

__all__ = ["convergence", "error_by_order", "frequency_response", "outputs", "poles", "study"]

_TITLE = 60  # The number of characters that fit on one line of a title.
INSTALL = "Plots need Matplotlib. To get it: pip install matplotlib"
# A curve on a band has this many points, and goes past each end by this fraction of its width.
_POINTS, _MARGIN = 600, 0.2
_DECADES = 100.0  # From this ratio of the highest to the lowest frequency, the axis is logarithmic.
# A resonance with a lower damping ratio is not drawn at its top, which would dwarf all the others.
_UNDAMPED = 1e-6
# The axis follows a lower bound down to this fraction of the lowest error. Going further would
# squash the errors.
_LOWEST_BOUND = 1 / 30


def convergence(result: Reduction, *, ax: Any = None, label: str | None = None) -> Any:
    """Plot the optimality and, where it is known, the error at each step.

    Parameters
    ----------
    result : Reduction
        A result of `tsia` or `reduce`. Unstable iterates leave gaps in the curves.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
    label : str, optional
        A name for the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lqo_sparse as lqo
    >>> ax = lqo.plot.convergence(lqo.tsia(lqo.gallery.heat(100), 4, stop="error"))
    """
    ax, steps = _axes(ax), [step.iteration for step in result.history]
    for measure, name in ("error", "relative H2 error"), ("optimality", "optimality"):
        values = np.array([getattr(step, measure) for step in result.history], float)
        if (values > 0).any():
            ax.semilogy(steps, values, ".-", label=_text(f"{label}: {name}" if label else name))
    ax.xaxis.get_major_locator().set_params(integer=True)
    return _finish(ax, "Convergence", "step", "")


def outputs(t: Any, y: Any, y_reduced: Any, *, ax: Any = None, names: Any = None) -> Any:
    """Plot the outputs of a full and a reduced model, with their difference below.

    Parameters
    ----------
    t : array_like, shape (k,)
        The times.
    y, y_reduced : array_like, shape (k, p) or (k,)
        The outputs, as `simulate` returns them.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
    names : sequence of str, optional
        The name of each output, for the legend.

    Returns
    -------
    matplotlib.axes.Axes
        The upper of the two panels.

    Examples
    --------
    >>> import lqo_sparse as lqo
    >>> ax = lqo.plot.outputs([0, 1, 2], [0, 1.0, 1.5], [0, 1.1, 1.4], names=["sensor"])
    """
    t, y, y_reduced = checked("t", t), checked("y", y), checked("y_reduced", y_reduced)
    if y.shape != y_reduced.shape or y.shape[:1] != t.shape:
        shapes = ", ".join(size(x.shape) for x in (t, y, y_reduced))
        raise InputError(
            f"t, y and y_reduced are {shapes}, but need one row per time and one shape."
        )
    ax = _axes(ax)
    y, y_reduced = y.reshape(len(t), -1), y_reduced.reshape(len(t), -1)
    # Split the caller's axes into two panels, with the error in the lower one.
    ax.set_axis_off()
    top = ax.inset_axes([0, 0.4, 1, 0.6])
    bottom = ax.inset_axes([0, 0, 1, 0.34], sharex=top)
    for k, (full, reduced) in enumerate(zip(y.T, y_reduced.T, strict=True)):
        name = _text(names[k] if names is not None else f"output {k + 1}")
        (line,) = top.plot(t, full, linewidth=3, alpha=0.5, label=name if k < 8 else None)
        top.plot(t, reduced, "k--", linewidth=1, label="reduced" if k == y.shape[1] - 1 else None)
        if (error := abs(full - reduced)).any():
            bottom.semilogy(t, np.where(error, error, np.nan), color=line.get_color())
    top.tick_params(labelbottom=False)
    bottom.locator_params(axis="x", nbins=5)
    _finish(bottom, "", "time", "|error|")
    _finish(top, "Outputs", "", "y")
    rows, (low, high) = 1 + min(y.shape[1], 8) // 3, top.get_ylim()
    top.set_ylim(low, high + 0.18 * rows * (high - low))  # This leaves room for the legend.
    top.legend(fontsize="small", ncols=3, loc="upper center", columnspacing=1)
    return top


def error_by_order(
    errors: Reduction | Mapping[int, float], *, ax: Any = None, label: str | None = None
) -> Any:
    """Plot the relative H2 error against the order.

    Parameters
    ----------
    errors : Reduction or mapping
        A result of `reduce` with `max_error`, or a mapping from orders to errors. A result's lower
        bound is drawn too, as far as it is near the errors.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
    label : str, optional
        A name for the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lqo_sparse as lqo
    >>> ax = lqo.plot.error_by_order({2: 0.1, 4: 0.02, 6: 0.003})
    """
    found = errors.errors_by_order if isinstance(errors, Reduction) else errors
    if not found:
        raise InputError(
            "This result tried one order only. Use max_error=, or pass {order: error}."
        )
    ax = _axes(ax)
    orders, values = zip(*sorted(found.items()), strict=True)
    (line,) = ax.semilogy(orders, values, "o-", label=label and _text(label))
    if isinstance(errors, Reduction):
        _lower_bound(ax, errors, orders, line.get_color(), label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return _finish(ax, "Error against order", "order", "relative H2 error")


def _lower_bound(
    ax: Any, result: Reduction, orders: Iterable[int], color: Any, label: str | None = None
) -> None:
    """Draw the lower bound under the errors on these axes. It may leave them at the bottom."""
    from matplotlib.lines import Line2D

    if (bounds := result._lower_bounds) is None:
        return
    x = [k for k in orders if k < len(bounds) and bounds[k] > 0]
    near = [(k, bounds[k]) for k in x if bounds[k] >= _LOWEST_BOUND * ax.dataLim.minposy]
    if not near:
        return
    name = _text(f"{label}: " * bool(label) + "no model can be below")
    marker = "_" if len(x) == 1 else ""
    # Unlike `plot`, this leaves the limits alone, and they still follow any curve drawn later.
    ax.add_artist(Line2D(x, bounds[x], color=color, linestyle="-.", marker=marker, label=name))
    ax.update_datalim(near)
    ax.autoscale_view()


def frequency_response(
    system: LQOSystem,
    rom: LQOSystem,
    omega: Any = None,
    *,
    quadratic: bool = False,
    band: Any = None,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Plot the frequency responses of a full and a reduced model, and their difference.

    Each curve is the Frobenius norm over all inputs and outputs.

    Parameters
    ----------
    system, rom : LQOSystem
        The full and the reduced model.
    omega : array_like, optional
        The frequencies in rad/s. By default they span the reduced poles, or go a little past the
        ends of the band, and they include the reduced model's resonances.
    quadratic : bool, default False
        Plot the quadratic response at (ω, −ω) in place of the linear one. It is twice the mean of
        a quadratic output under the input sin(ωt).
    band : Band or (low, high), optional
        The band is shaded, and the frequency axis takes its unit.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
    **options
        They are passed to `lqo_sparse.frequency_response` for the full model.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lqo_sparse as lqo
    >>> system = lqo.gallery.heat(100)
    >>> ax = lqo.plot.frequency_response(system, lqo.reduce(system, 4).rom)
    """
    band = as_band(band, Problem(system).require_match("rom", rom).m)
    if omega is None:
        omega, is_linear = _frequencies(rom, band)
    else:
        omega = checked("omega", omega).ravel()
        is_linear = np.allclose(np.diff(omega), np.diff(omega[:2]), atol=0)
    ax, unit = _axes(ax), radians(band.unit) if band else 1
    pair = (omega, -omega) if quadratic else (omega,)
    full = frequency.frequency_response(system, *pair, **options)
    reduced = frequency.frequency_response(rom, *pair)
    curves: list[tuple[Array, str, dict[str, Any]]] = [
        (full, "full", {"linewidth": 3, "alpha": 0.5}),
        (reduced, "reduced", {"color": "k", "linestyle": "--", "linewidth": 1}),
        (full - reduced, "error", {"color": "C3"}),
    ]
    for response, name, style in curves:
        if response.any():
            sizes = np.linalg.norm(response.reshape(len(omega), -1), axis=1)
            ax.loglog(omega / unit, sizes, label=name, **style)
    title = "Quadratic response at (ω, −ω)" if quadratic else "Linear frequency response"
    if band is None:
        return _finish(ax, title, "ω (radians per unit time)", "magnitude")
    if is_linear:
        ax.set_xscale("linear")
    ax.set_xlim(omega.min() / unit, omega.max() / unit)
    for low, high in intervals(band).clip(omega.min(), omega.max()) / unit:
        ax.axvspan(low, high, color="C2", alpha=0.1, label=None if ax.patches else "band")
    return _finish(ax, title, f"frequency ({band.unit})", "magnitude")


def _frequencies(rom: LQOSystem, band: Band | None) -> tuple[Array, bool]:
    """Choose the frequencies of a plot, and whether their axis is linear.

    They include the reduced model's resonances, since a grid alone misses the tops of sharp peaks.
    """
    poles = _poles(rom)
    grid, is_linear = _grid(abs(poles), band)
    peaks = poles.imag[(_UNDAMPED * poles.imag < -poles.real) & (-poles.real < poles.imag)]
    return np.union1d(grid, peaks[(grid[0] < peaks) & (peaks < grid[-1])]), is_linear


def _grid(rates: Array, band: Band | None) -> tuple[Array, bool]:
    """Return frequencies for poles of these magnitudes, and whether they are evenly spaced.

    They are evenly spaced on a band, unless the reduced poles span several decades of it.
    Otherwise they are spaced logarithmically.
    """
    slowest, fastest = rates[rates > 0].min(), rates.max()
    if band is None:
        return np.geomspace(slowest / 10, fastest * 10, 150), False
    low, high = ends(band)
    high = high if high < np.inf else 10 * max(fastest, low)
    if high < _DECADES * max(low, np.median(rates) / 10):
        margin = _MARGIN * (high - low)
        return np.linspace(max(low - margin, low / 2, high / _POINTS), high + margin, _POINTS), True
    return np.geomspace(low / 2 or min(slowest, high) / 10, 2 * high, _POINTS), False


def poles(rom: LQOSystem, *, ax: Any = None, label: str | None = None) -> Any:
    """Plot the poles of a small model in the complex plane.

    The real axis is logarithmic if all the poles are stable and their decay rates differ widely.

    Parameters
    ----------
    rom : LQOSystem
        A model of up to 5,000 states. For a structure with a loss factor, the poles are those of
        its complex stiffness at positive frequencies, and their conjugates.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.
    label : str, optional
        A name for the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lqo_sparse as lqo
    >>> ax = lqo.plot.poles(lqo.gallery.flow(25))
    """
    ax, values = _axes(ax), _poles(rom)
    ax.plot(values.real, values.imag, "x", label=label and _text(label))
    if (values.real < 0).all() and values.real.min() < 30 * values.real.max():
        nearest = -values.real.max()
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(nearest / 2)))
        ax.set_xlim(2 * values.real.min(), -nearest / 2)
    return _finish(ax, "Poles", "real part", "imaginary part (radians per unit time)")


def study(result: Study, *, ax: Any = None) -> Any:
    """Plot the median time of each back end in a solver study, with its range.

    A back end that has no time is shown with its status.

    Parameters
    ----------
    result : Study
        The result of `compare_solvers`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = _axes(ax)
    for i, row in enumerate(result.rows):
        if row.seconds is None:
            ax.annotate(f" {row.status}", (0, i), va="center", color="C3")
            continue
        ends = [[row.seconds - min(row.times)], [max(row.times) - row.seconds]]
        ax.barh(i, row.seconds, xerr=ends, color="C0", capsize=3)
        ax.annotate(f"  {row.seconds:.3g} s", (max(row.times), i), va="center")
    ax.set_yticks(range(len(result.rows)), [_text(row.solver) for row in result.rows])
    ax.set_ylim(len(result.rows) - 0.5, -0.5)
    ax.set_xlim(0, 1.15 * ax.get_xlim()[1])
    ax.set(title=textwrap.fill(result.title, _TITLE), xlabel="seconds (median and range)")
    return ax


def _poles(rom: LQOSystem) -> Array:
    problem = Problem(rom)
    if rom.n > MAX_SMALL_ORDER:
        raise InputError(f"Poles are computed for up to {MAX_SMALL_ORDER:,} states, not {rom.n:,}.")
    if is_viscous(rom) or not (structure := rom._structure) or structure.damping_ratio:
        return np.linalg.eigvals(problem.small(rom).A)
    # The complex stiffness holds for ω > 0, so only the upper half of its eigenvalues are poles.
    A, h = dense(structure.viscous.A).astype(complex), rom.n // 2
    A[h:, :h] = -dense(structure.complex_stiffness)
    A, (scales, _) = la.matrix_balance(A, permute=False, separate=True)
    values = la.eigvals(A, dense(structure.E) * scales / scales[:, None])
    values = values[np.isfinite(values)]
    upper = values[np.argsort(values.imag, kind="stable")[len(values) // 2 :]]
    return np.append(upper, upper.conj())


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise InputError(INSTALL) from error
    return pyplot.subplots(layout="constrained")[1]


def _finish(ax: Any, title: str, x: str, y: str) -> Any:
    ax.set(title=title, xlabel=x, ylabel=y)
    ax.grid(alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def _text(name: object) -> str:
    """Escape a name, so that Matplotlib neither reads it as TeX nor hides it from the legend."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
