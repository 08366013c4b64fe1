"""The sequence of ever better surrogates, and the one loop that stops it."""

from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any, Generic, TypeVar

from ..equations.rigid import diagnosing
from ..solvers.call import Call
from ..solvers.refinement import is_delicate
from . import limits, stability
from .adi import adi_growth
from .approximation import Approximation
from .basis import Basis
from .failure import has_failed, is_drowned
from .faint import is_swamped, with_emphasis
from .judged import Judged
from .rounds import Journal, first_basis, grown, opened_form
from .shifts import factor_ahead, next_batches, tolerance
from .whole import is_own_surrogate, whole

_COARSE = 300  # states, after which a surrogate that is only a start grows no further

Current = TypeVar("Current", bound=Judged[Any])


class Growing(Generic[Current]):
    """A call's surrogate, which grows when more is asked of it."""

    def __init__(self, call: Call, start: Current | None, better: Iterator[Current]) -> None:
        self.call, self.current, self._better = call, start, better

    def until(self, needed: Callable[[Current], float]) -> Current:
        """The first from the present one on whose tail is as small as is `needed` of it.

        One that can gain no more will do too. It raises if that tail is forecast not to fit.
        """
        self.current = self.current or next(self._better)
        while not self.current.meets(tail := needed(self.current)):
            self.require_reachable(self.current, tail)
            self.current = next(self._better)
        return self.current

    def require_reachable(self, current: Current, tail: float) -> None:
        limits.require_reachable(current, tail, self.call)


class Growth(Growing[Approximation]):
    """For the H2 norm."""

    def __init__(
        self, call: Call, start: Approximation | None = None, journal: Journal | None = None
    ) -> None:
        super().__init__(call, start, surrogates(call, start, journal))


def surrogates(
    call: Call, start: Approximation | None = None, journal: Journal | None = None
) -> Iterator[Approximation]:
    """Yield ever better ones after `start`: by projection, and if that fails by ADI.

    The caller stops, at the latest when one has nothing `remaining`.
    """
    call.problem.require_proper()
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
        plan = partial(next_batches, earlier, call.pool)
        basis = grown(earlier.basis, call.pool, plan, saved, journal)
        new = _judged(call, basis, earlier.slowest, earlier) if basis else earlier.as_last()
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
    pool, form = call.pool, opened_form(call)
    slowest = stability.slowest_rate(form, call)
    factor_ahead(form, pool, slowest)
    form = with_emphasis(form, pool, slowest)
    form = form.with_exact_products() if is_delicate(pool, slowest) else form
    basis = first_basis(form, pool, 0.0, tolerance(form, slowest, 0.0, 1.0), form.impulse())
    return _judged(call, basis, slowest, None)


def _judged(
    call: Call, basis: Basis, slowest: float, before: Approximation | None
) -> Approximation:
    with call.pool.stats.timing("realisation"):
        return Approximation.of(basis, slowest, before)
