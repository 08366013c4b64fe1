"""The sequence of ever better surrogates on the axis, and its limits."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ...equations.inertia import modes_below
from ...equations.rigid import diagnosing
from ...errors import MemoryBudgetError
from ...model.problem import Problem
from ...model.rounding import CAUSES, VOUCHED
from ...solvers.call import Call
from ...solvers.refinement import is_delicate
from ...text import count
from .. import limits
from ..basis import Basis
from ..faint import with_emphasis
from ..growth import Growing
from ..rounds import Journal, first_basis, grown, opened_form
from ..shifts import tolerance
from ..stability import rate_at_rest
from ..whole import is_own_surrogate, whole_basis
from .aims import Aim, Norm
from .shifts import Shifts, first_shift
from .small import Small
from .stage import Stage

_WIDE = 1e3  # high over the slowest rate, above which the response to an impulse is worth a column
_EARLY = 0.125  # the share of the limit from which a band's modes may be counted, for a factor
_FEWEST_PER_MODE, _MOST_PER_MODE = 1.5, 3  # columns that each mode on a band takes
_COPIES = 10  # of the states at the nodes, that judging them takes


class BandGrowth(Growing[Stage]):
    """For an aim, which by default is the norm on the problem's band."""

    def __init__(
        self,
        call: Call,
        start: Stage | None = None,
        journal: Journal | None = None,
        aim: Aim | None = None,
    ) -> None:
        if aim is None:
            assert call.problem.band is not None
            aim = Norm(call.problem.band)
        super().__init__(call, start, stages(call, aim, start, journal))
        self.aim = aim
        self.shortfall: str | None = None  #: in words, if rounding has kept it from what is needed

    def until(self, needed: Callable[[Stage], float]) -> Stage:
        try:
            found = super().until(needed)
        except MemoryBudgetError as error:
            if self.current is None:
                raise
            raise MemoryBudgetError(f"{self._holds()}. {error} Or narrow the band.") from None
        except limits.TooManyStates:
            raise limits.TooManyStates(
                f"{self._holds()}, too many for the limit of {limits.MAX_STATES:,} states: a mode "
                "takes about four of them, and more with many inputs. Narrow the band, or treat "
                "its parts one by one."
            ) from None
        if not found.remaining and found.tail > max(needed(found), VOUCHED):
            self.shortfall = (
                f"Rounding stopped the surrogate at a relative error of {found.tail:.0e}. The "
                f"outputs may see next to nothing at these frequencies. If not: {CAUSES.lower()}"
            )
        return found

    def require_reachable(self, current: Stage, tail: float) -> None:
        """The tail stays put until the modes are in, so their number decides before it does."""
        form, columns = current.basis.form, current.basis.columns
        limit = min(limits.room(self.call.pool, form), limits.MAX_STATES // form.parts)
        try:
            limits.require_reachable(current, tail, self.call, _EARLY if form.parts > 1 else 0.5)
        except (limits.TooManyStates, MemoryBudgetError):
            modes = self._modes
            hopeless = modes is not None and _FEWEST_PER_MODE * modes > limit
            hopeful = modes is not None and _MOST_PER_MODE * modes <= limit
            if columns >= (0 if hopeless else limit if hopeful else limit / 2):
                raise

    def _holds(self) -> str:
        assert self.current is not None
        for purpose in "nodes", "surrogate":  # the count needs a factor, and they grow no more
            self.call.pool.reserve(purpose, 0)
        if self._modes is not None:
            return f"The band holds {count(self._modes, 'mode')}"
        (low, high), rates = self.aim.ends, self.current.small.poles.imag
        found = int(((rates >= low) & (rates <= high) & (rates > 0)).sum())
        return f"The band holds at least {count(found, 'mode')}"

    @cached_property
    def _modes(self) -> int | None:
        low, high = (modes_below(self.call, omega) if omega else 0 for omega in self.aim.ends)
        return None if low is None or high is None else high - low


def _takes_all(problem: Problem, aim: Aim) -> bool:
    """Whether the surrogate holds what follows an input at once, which a norm leaves to D."""
    if aim.band and aim.ends[1] == np.inf:
        problem.require_proper()
        return False
    return not aim.leaves_d or bool(problem.algebraic and problem.algebraic.obstacle)


def stages(call: Call, aim: Aim, start: Stage | None, journal: Journal | None) -> Iterator[Stage]:
    """Yield ever better ones after `start`, until the caller stops or nothing is `remaining`."""
    pool, (low, high) = call.pool, aim.ends
    saved = iter(journal.saved_panels() if journal else ())

    def judged(basis: Basis, rate: float, before: Stage | None) -> Stage:
        centre = min(np.sqrt(rate * high), _WIDE * rate) or rate
        with pool.stats.timing("realisation"):
            stage = Stage.of(Small.of(basis, centre), aim, before)
        pool.reserve("nodes", 2 * stage.z.nbytes, _COPIES * stage.z.nbytes)
        return stage

    with diagnosing(call):
        if start is None and is_own_surrogate(call):
            basis, slowest = whole_basis(call.problem, pool, low)
            yield judged(basis, min(slowest, high or np.inf), None)
            return
        form = start.basis.form if start else opened_form(call, _takes_all(call.problem, aim))
        shift = first_shift(form, pool, low, high)
        rate = low or min(rate_at_rest(form, pool), high or np.inf)
        shifts = Shifts(pool, rate, [shift])
        if (current := start) is None:
            form = with_emphasis(form, pool, shift or rate, shift)
            form = form.with_exact_products() if is_delicate(pool, rate) else form
            given = (
                form.impulse() if high > _WIDE * rate else np.hstack([form.B[:, :0], *form.drifts])
            )
            basis = first_basis(form, pool, shift, tolerance(form, rate, shift, 1.0), given)
            yield (current := judged(basis, rate, None))
        while True:
            larger = grown(current.basis, pool, partial(shifts.batches, current), saved, journal)
            yield (current := judged(larger, rate, current) if larger else current.as_last())
