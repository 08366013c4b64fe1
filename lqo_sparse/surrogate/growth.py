"""The sequence of ever better surrogates. When to stop is the caller's business."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..arrays import Array, times
from ..equations import spectrum
from ..errors import SingularShiftError
from ..problem import Problem
from ..progress import Reporter
from ..solvers.pool import FactorPool
from . import limits, stability
from .approximation import Approximation
from .basis import Basis, orthonormalised
from .form import Form
from .shifts import next_batches
from .whole import is_small, whole

_FIRST_STEPS = 3  # with the inputs as they are, before there is a residual to steer by
_COARSE = 300  # states, after which a surrogate that is only a start grows no further
_LEAST_COLUMNS, _GROWTH = 6, 0.2  # of a round: larger ones overshoot, and smaller ones cost more


class Journal(Protocol):
    """Where finished panels are kept, so that a later run need not solve for them."""

    def save_panel(self, panel: Array) -> None: ...
    def saved_panels(self) -> Iterable[Array]: ...


def growth(
    start: Problem | Approximation, pool: FactorPool, journal: Journal | None = None
) -> Iterator[Approximation]:
    """Yield surrogates on ever larger bases, from nothing or from one that is at hand.

    It ends when the basis can gain no more, which is when it is exact but for rounding.
    """
    saved = iter(journal.saved_panels() if journal else ())
    if isinstance(start, Problem) and is_small(start, pool):
        start = whole(start, pool)
    current = start if isinstance(start, Approximation) else _first(start, pool)
    cleared: list[complex] = []
    yield current
    while current.remaining:
        basis, before = current.basis, current
        if (known := next(saved, None)) is not None:
            panel = orthonormalised(known[: basis.form.size], basis.panels, basis.form.weights)
        else:
            panel = _next_panel(current, pool)
            if not panel.size:
                stability.require_resolved(current, pool)
                yield replace(current, remaining=0.0)
                return
            if journal:
                journal.save_panel(panel)
        if panel.size:
            current = _judged(basis, panel, pool, current.slowest, before)
            cleared += stability.follow_up(current, before, pool, cleared)
            yield current


def refined(
    start: Problem | Approximation,
    pool: FactorPool,
    needed: Callable[[Approximation], float],
    report: Reporter,
) -> Approximation:
    """The first surrogate that has the tail that is `needed` of it."""
    for current in growth(start, pool):
        if current.meets(tail := needed(current)):
            break
        limits.go_on(current, tail, pool, report)
    return current


def coarse(current: Approximation, tail: float, columns: int = 0) -> float:
    """`needed` for a surrogate that is only to show the time scale, or an instability."""
    return tail if current.model.order < _COARSE + columns else 1.0


def _first(problem: Problem, pool: FactorPool) -> Approximation:
    """On the response to slow inputs, and on that to an impulse, which needs no solve."""
    form = Form.of(problem)
    limits.reserve(pool, form, 0, form.B.shape[1] * (_FIRST_STEPS + 1))
    slowest = stability.slowest_rate(form, pool)
    panels: list[Array] = []
    _add_krylov(panels, form, pool, 0.0, form.B, np.full(form.B.shape[1], _FIRST_STEPS))
    impulse = np.hstack([*np.vsplit(problem.B, form.parts)[:-1], form.B / form.mass[:, None]])
    panels.append(orthonormalised(impulse, panels, form.weights))
    panel = _joined(panels, form.size)
    if not panel.size:  # no input acts, and any state will do
        panel = orthonormalised(np.eye(form.size, 1), [], form.weights)
    return _judged(Basis.empty(form), panel, pool, slowest, None)


def _next_panel(current: Approximation, pool: FactorPool) -> Array:
    basis, form = current.basis, current.basis.form
    columns = max(_LEAST_COLUMNS, round(_GROWTH * basis.columns))
    columns = min(columns, limits.room(pool, form) - basis.columns, form.size - basis.columns)
    with pool.stats.timing("shifts"):
        batches = next_batches(current, [-shift.real for shift in pool.held], max(columns, 1))
    limits.reserve(pool, form, basis.columns, sum(batch.depths.sum() for batch in batches))
    pool.announce([-batch.shift for batch in batches], keep_others=True)
    panels = list(basis.panels)
    for shift, directions, depths in batches:
        _add_krylov(panels, form, pool, shift, current.residual.times(basis, directions), depths)
    return _joined(panels[len(basis.panels) :], form.size)


def _add_krylov(
    panels: list[Array], form: Form, pool: FactorPool, shift: float, rhs: Array, depths: Array
) -> None:
    """Add P(shift)⁻¹ rhs to the panels, then P(shift)⁻¹ E times that, and so on."""
    rhs = orthonormalised(rhs, [], form.weights / form.mass)
    for step in range(1, depths.max() + 1):
        if not rhs.size:
            break
        try:
            solution = form.solve(pool, shift, rhs)
        except SingularShiftError:
            raise spectrum.unstable(shift) from None
        with pool.stats.timing("basis"):
            new = orthonormalised(solution, panels, form.weights)
            panels += [new] * bool(new.size)
            rhs = times(form.P[-1], new[:, : np.count_nonzero(depths > step)])


def _joined(panels: list[Array], rows: int) -> Array:
    return np.vstack([np.zeros((0, rows)), *(panel.T for panel in panels)]).T


def _judged(
    basis: Basis, panel: Array, pool: FactorPool, slowest: float, before: Approximation | None
) -> Approximation:
    with pool.stats.timing("outputs"):
        basis = basis.extended(panel, pool.workers)
    with pool.stats.timing("realisation"):
        return Approximation.of(basis, slowest, before)
