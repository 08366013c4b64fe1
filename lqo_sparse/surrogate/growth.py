"""The sequence of ever better surrogates, and the one loop that stops it."""

from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Protocol

import numpy as np

from ..equations.rigid import diagnosing
from ..model.arrays import Array, times
from ..solvers.call import Call
from ..solvers.pool import FactorPool
from ..solvers.refinement import is_delicate
from ..solvers.threads import executor
from . import limits, stability
from .adi import adi_growth
from .approximation import Approximation
from .basis import Basis
from .failure import has_failed, is_drowned
from .faint import is_swamped, with_emphasis
from .form import Form
from .shifts import Batch, factor_ahead, next_batches, tolerance
from .span import Panel
from .whole import is_own_surrogate, whole

_FIRST_STEPS = 3  # with the inputs as they are, before there is a residual to steer by
_COARSE = 300  # states, after which a surrogate that is only a start grows no further
_LEAST_COLUMNS, _GROWTH = 6, 0.2  # of a round: larger ones overshoot, and smaller ones cost more


class Journal(Protocol):
    """Where finished panels are kept, so that a later run need not solve for them."""

    def save_panel(self, panel: Array) -> None: ...
    def saved_panels(self) -> Iterable[Array]: ...


class Growth:
    """A call's surrogate, which grows when more is asked of it."""

    def __init__(
        self, call: Call, start: Approximation | None = None, journal: Journal | None = None
    ) -> None:
        self.call, self.current, self._better = call, start, surrogates(call, start, journal)

    def until(self, needed: Callable[[Approximation], float]) -> Approximation:
        """The first from the present one on whose tail is as small as is `needed` of it.

        One that can gain no more will do too. It raises if that tail is forecast not to fit.
        """
        self.current = self.current or next(self._better)
        while not self.current.meets(tail := needed(self.current)):
            limits.require_reachable(self.current, tail, self.call)
            self.current = next(self._better)
        return self.current


def surrogates(
    call: Call, start: Approximation | None = None, journal: Journal | None = None
) -> Iterator[Approximation]:
    """Yield ever better ones after `start`: by projection, and if that fails by ADI.

    The caller stops, at the latest when one has nothing `remaining`.
    """
    with diagnosing(call):
        own = start is None and is_own_surrogate(call) and whole(call.problem, call.pool)
        if own and not (is_drowned(own) or is_swamped(own.basis.form, own.slowest)):
            yield own
        elif start is not None and start.leftover is not None:
            yield from adi_growth(start, call.pool)
        else:
            failed = yield from _projections(call, start, journal)
            yield from adi_growth(failed, call.pool)


def _projections(
    call: Call, start: Approximation | None, journal: Journal | None
) -> Generator[Approximation, None, Approximation]:
    """Yield them on ever larger bases, and return the first that has failed."""
    saved, cleared = iter(journal.saved_panels() if journal else ()), list[complex]()

    def after(earlier: Approximation) -> Approximation:
        new = _grown(earlier, call.pool, saved, journal)
        before = earlier if new.remaining else new  # the last one's poles move no more
        poles = new.small.ritz_values, before.small.ritz_values
        cleared.extend(stability.follow_up(call.problem, call.pool, *poles, cleared))
        return new

    current = after(start) if start else _first(call)
    while not has_failed(current):
        yield current
        current = after(current)
    return current


def coarse(current: Approximation, tail: float, columns: int = 0) -> float:
    """`needed` for a surrogate that is only to show the time scale, or an instability."""
    return tail if current.model.order < _COARSE + columns else 1.0


def _first(call: Call) -> Approximation:
    """On the response to slow inputs, and on that to an impulse, which needs no solve."""
    pool = call.pool
    with executor(int(pool.workers > 1)) as beside:
        making = beside.submit(Form.of, call.problem, call.problem.structure)
        _ = pool.analysis
        form = making.result()
    inputs = form.B.shape[1]
    limits.reserve(pool, form, 0, width := inputs * (_FIRST_STEPS + form.parts))
    slowest = stability.slowest_rate(form, call)
    factor_ahead(form, pool, slowest)
    form = with_emphasis(form, pool, slowest)
    basis = Basis.empty(form.with_exact_products() if is_delicate(pool, slowest) else form)
    panel = Panel(basis.span, width)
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
        whole = len(known) == basis.form.problem.system.n  # states, as version 0.1.0 wrote them
        own = known[basis.form.problem.kept][basis.form.places.states[0]] if whole else known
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
        solution = form.solve(pool, shift, rhs, residual)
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
