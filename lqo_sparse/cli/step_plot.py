"""The panels of a report that show the step responses, on a logarithmic time axis."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from .. import plot
from ..model.arrays import Array
from ..text import printable
from .step_response import DRAWN, StepResponses
from .summary import Model

_APART = 4  # Up to this many outputs get a panel each.
_NAMED = 6  # The most outputs that a legend names.
# If outputs in one panel differ in size by more than this factor, each is divided by its size.
_UNLIKE = 20.0
_WINDOWS = 70  # A period is too short to draw if this many fit across the axis.
_VISIBLE = 0.02  # An oscillation of a smaller fraction of its output's size does not show.
_DEPTH = 1e-4  # An error panel reaches down to this fraction of its largest error, or of 1.
_NAME = 26  # The most characters of an output's name.
_REDUCED: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 0.9}


class _Group(NamedTuple):
    """The outputs that share a panel."""

    title: str
    names: list[str]
    responses: StepResponses


def step_panels(
    figure: Any, place: Any, model: Model, found: StepResponses, times: tuple[float, float] | None
) -> list[str]:
    """Draw the outputs side by side, above their errors, and return the footnotes."""
    groups, notes = _groups(model, found), []
    grid = place.subgridspec(2, len(groups), height_ratios=[1.7, 1], hspace=0)
    for k, group in enumerate(groups):
        top = figure.add_subplot(grid[0, k])
        bottom = figure.add_subplot(grid[1, k], sharex=top)
        notes += _outputs_panel(top, group)
        _errors_panel(bottom, group)
        if times:
            top.axvspan(*times, color="C2", alpha=0.1, label="step times")
            bottom.axvspan(*times, color="C2", alpha=0.1)
        top.set(xscale="log", xlim=found.t[[0, -1]], title=f"Step: {group.title}")
        top.tick_params(labelbottom=False)
        bottom.set_xlabel("time (s)" if times else "time")
        has_legend = len(group.names) > 1 or k == len(groups) - 1
        for ax in top, bottom:
            ax.grid(alpha=0.3)
            if has_legend and ax.get_legend_handles_labels()[0]:
                ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    p = model.system.p
    notes += ["All inputs step at once, and an error is relative to its output's largest value."]
    notes += [found.caution] * bool(found.caution)
    notes += [f"The steps of the first {DRAWN} of {p:,} outputs are drawn."] * (p > DRAWN)
    return list(dict.fromkeys(notes))


def _groups(model: Model, found: StepResponses) -> list[_Group]:
    """Separate a few outputs, or else the linear ones from the others, which have other units."""
    terms, groups = model.system.M[:DRAWN], []
    kinds = ["linear" if M is None else "quadratic" for M in terms]
    panels = [[k for k, own in enumerate(kinds) if own == kind] for kind in sorted(set(kinds))]
    for outputs in panels if len(terms) > _APART else [[k] for k in range(len(terms))]:
        names = [_short(model.outputs[k] if model.outputs else f"output {k + 1}") for k in outputs]
        title = f"{len(outputs)} {kinds[outputs[0]]} outputs" if len(outputs) > 1 else names[0]
        own = found._replace(full=found.full[:, outputs], reduced=found.reduced[:, outputs])
        groups.append(_Group(title, names, own))
    return groups


def _outputs_panel(ax: Any, group: _Group) -> list[str]:
    """Draw both models. From where the oscillations are too dense to see, draw their envelope."""
    t, full, reduced = group.responses[:3]
    sizes = _sizes(group.responses)
    firsts = [_first_unresolved(y / sizes) for y in (full, reduced)]
    # Two models that oscillate change to their envelopes at the same time.
    fast, fast_reduced = (min(firsts) if first < len(t) else first for first in firsts)
    if are_unlike := sizes.max() > _UNLIKE * sizes.min():
        full, reduced = full / sizes, reduced / sizes
    ax.set_ylabel("output / its largest value" if are_unlike else "output")
    are_named = len(sizes) <= _NAMED
    for k, name in enumerate(group.names):
        label = name if are_named and len(sizes) > 1 else "full" * (k == 0)
        style = {"color": _colour(k, are_named), "linewidth": 3 if are_named else 2, "alpha": 0.5}
        ax.plot(t[:fast], full[:fast, k], label=label, **style)
        if fast < len(t):
            low, high = (y[fast:] for y in _envelope(full[:, k]))
            ax.fill_between(t[fast:], low, high, color=style["color"], alpha=0.15, linewidth=0)
            ax.plot(t[fast:], low, t[fast:], high, **style)
    ax.plot(t[:fast_reduced], reduced[:fast_reduced], **_REDUCED)[0].set_label("reduced")
    if fast_reduced < len(t):
        ax.plot(t[fast_reduced:], np.hstack(_envelope(reduced))[fast_reduced:], **_REDUCED)
    if span := np.ptp(full):  # A reduced model that is far off must not flatten the full one.
        drawn = np.clip([full, reduced], full.min() - span, full.max() + span)
        ax.set_ylim(drawn.min() - span / 20, drawn.max() + span / 20)
    return ["Oscillations that are too dense are drawn as an envelope."] * (min(firsts) < len(t))


def _errors_panel(ax: Any, group: _Group) -> None:
    t, full, reduced = group.responses[:3]
    errors = (full - reduced) / _sizes(group.responses)
    # An error can oscillate where the outputs do not show it.
    fast = _first_unresolved(errors / (abs(errors).max() or 1))
    errors = np.vstack([abs(errors[:fast]), _envelope(abs(errors))[1][fast:]])
    are_named, worst = len(group.names) <= _NAMED, errors.max(axis=0).argmax()
    for k, error in enumerate(errors.T):
        style: dict[str, Any] = {"color": _colour(k, are_named), "linewidth": 1.2}
        if not are_named:
            marked = {"color": "C3", "zorder": 3, "label": f"worst:\n{group.names[k]}"}
            style |= marked if k == worst else {"linewidth": 0.6, "alpha": 0.5}
        ax.plot(t, error, **style)
    if largest := errors.max():
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(_DEPTH * min(largest, 1), 3 * largest)
    ax.set_ylabel("relative error")


def _sizes(responses: StepResponses) -> Array:
    """Return the largest value of each output, or that of the others if it is always zero."""
    sizes = abs(responses.full).max(axis=0)
    return np.where(sizes, sizes, sizes.max() or 1)


def _first_unresolved(y: Array) -> int:
    """Return the first row at which a curve of size 1 goes up and down again within a window."""
    window, (low, high) = len(y) // _WINDOWS, _extremes(y)
    path = window * uniform_filter1d(abs(np.diff(y, axis=0, prepend=y[:1])), window, axis=0)
    # In one period, a curve covers its range twice.
    unresolved = (path > 2 * (high - low) + _VISIBLE).any(axis=1)
    return int(unresolved.argmax()) if unresolved.any() else len(y)


def _envelope(y: Array) -> tuple[Array, Array]:
    """Return smooth curves below and above y."""
    low, high = (uniform_filter1d(edge, len(y) // _WINDOWS, axis=0) for edge in _extremes(y))
    return low, high


def _extremes(y: Array) -> tuple[Array, Array]:
    """Return the least and the greatest value within a window around each time."""
    window = len(y) // _WINDOWS
    return minimum_filter1d(y, window, axis=0), maximum_filter1d(y, window, axis=0)


def _colour(k: int, is_named: bool) -> str:
    return f"C{k}" if is_named else "C0"


def _short(name: str) -> str:
    name = printable(name)
    return plot._text(name if len(name) <= _NAME else f"{name[: _NAME - 1]}…")
