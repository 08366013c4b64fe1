"""The sequence of ever better surrogates. When to stop is the caller's business."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np

from ..equations import spectrum
from ..errors import SingularShiftError
from ..model.arrays import Array, times
from ..model.problem import Problem
from ..progress import Reporter
from ..solvers.pool import FactorPool
from ..solvers.threads import executor
from . import limits, stability
from .adi import adi_growth
from .approximation import Approximation
from .basis import Basis
from .failure import has_failed
from .form import Form
from .shifts import Batch, factor_ahead, next_batches, tolerance
from .span import Panel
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
    if isinstance(start, Problem) and is_small(start, pool):
        yield whole(start, pool)
        return
    current = start if isinstance(start, Approximation) else _first(start, pool)
    saved, cleared = iter(journal.saved_panels() if journal else ()), list[complex]()
    while current is start or not has_failed(current):
        yield current
        if not current.remaining:
            return
        if current.leftover is not None:
            break
        earlier, current = current.small.ritz_values, _grown(current, pool, saved, journal)
        values = current.small.ritz_values
        earlier = earlier if current.remaining else values  # the last ones move no more
        cleared += stability.follow_up(current.problem, pool, values, earlier, cleared)
    yield from adi_growth(current, pool)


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
    with executor(int(pool.workers > 1)) as beside:
        making = beside.submit(Form.of, problem, problem.layout)
        _ = pool.analysis
        form = making.result()
    inputs = form.B.shape[1]
    limits.reserve(pool, form, 0, width := inputs * (_FIRST_STEPS + form.parts))
    slowest, basis = stability.slowest_rate(form, pool), Basis.empty(form)
    panel = Panel(basis.span, width)
    factor_ahead(form, pool, slowest)
    steps = np.full(inputs, _FIRST_STEPS)
    _add_krylov(panel, form, pool, Batch(0.0, form.B, steps, tolerance(form, slowest, 0.0, 1.0)))
    panel.add(form.impulse())
    if not panel.columns.size:  # no input acts, and any state will do
        panel.add(np.eye(form.size, 1))
    return _judged(basis, panel, pool, slowest, None)


def _grown(
    current: Approximation, pool: FactorPool, saved: Iterator[Array], journal: Journal | None
) -> Approximation:
    """By the next saved panel that adds anything, or else by a new one."""
    basis = current.basis
    for known in saved:
        own = known if len(known) == basis.form.size else known[basis.form.layout.states[0]]
        panel = Panel(basis.span, own.shape[1])
        if panel.add(np.array(own, order="F")).size:
            return _judged(basis, panel, pool, current.slowest, current)
    panel = _next_panel(current, pool)
    if not panel.columns.size:
        return current.as_last()
    if journal:
        journal.save_panel(panel.columns)
    return _judged(basis, panel, pool, current.slowest, current)


def _next_panel(current: Approximation, pool: FactorPool) -> Panel:
    basis, form = current.basis, current.basis.form
    columns = max(_LEAST_COLUMNS * form.parts, round(_GROWTH * basis.columns))
    columns = min(columns, limits.room(pool, form) - basis.columns, form.size - basis.columns)
    with pool.stats.timing("shifts"):
        batches = next_batches(current, pool, max(columns, 1))
    limits.reserve(pool, form, basis.columns, width := sum(b.depths.sum() for b in batches))
    pool.announce([-batch.shift for batch in batches], keep_others=True)
    panel = Panel(basis.span, width)
    for batch in batches:
        _add_krylov(panel, form, pool, batch)
    return panel


def _add_krylov(panel: Panel, form: Form, pool: FactorPool, batch: Batch) -> None:
    """Add P(shift)⁻¹ rhs to the panel, then P(shift)⁻¹ E times that, and so on."""
    shift, rhs, depths, residual = batch
    for step in range(1, depths.max() + 1):
        if not rhs.size:
            break
        try:
            solution = form.solve(pool, shift, rhs, residual)
        except SingularShiftError:
            raise spectrum.unstable(shift) from None
        with pool.stats.timing("basis"):
            new = panel.add(solution)
            rhs = times(form.P[-1], new[:, : np.count_nonzero(depths > step)])


def _judged(
    basis: Basis, panel: Panel, pool: FactorPool, slowest: float, before: Approximation | None
) -> Approximation:
    with pool.stats.timing("outputs"):
        basis = basis.extended(panel.span)
    with pool.stats.timing("realisation"):
        return Approximation.of(basis, slowest, before)
