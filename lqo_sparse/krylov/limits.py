"""The memory that a surrogate takes, and the forecast of whether it can reach a tolerance.

The forecast extrapolates the error estimates so far. On a band, they hardly fall until all its
modes are in the basis, so there the modes are also counted, by Sylvester's law of inertia.
"""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..equations.inertia import modes_below
from ..errors import ConvergenceError, MemoryBudgetError
from ..model.arrays import EPS
from ..norms.base import Norm
from ..prepare.call import Call
from ..prepare.problem import Problem
from ..projection.basis import SKETCH_ROWS
from ..projection.galerkin import CHUNK
from ..projection.operator import Operator
from ..solvers.memory import matrix_bytes
from ..solvers.pool import FactorPool
from ..solvers.pool.refusal import COLUMN_MARGIN
from ..text import count, format_bytes
from .surrogate import History, KrylovSurrogate

#: The most states that a surrogate may have. The dense work grows with their cube, and takes
#: minutes at this size.
MAX_STATES = 4000
# The number of work arrays, each CHUNK columns wide, that an iteration needs beside the basis.
_WORK = 3
#: The memory that is reserved for a Gramian's factor, in copies of it: first the copies that are
#: kept, then the temporary ones.
SAMPLE_COPIES = 2, 10
_PER_UNKNOWN = 100  # The bytes per unknown that the scales, the weights and the two sketches take.
# The safety factor on the size that a refusal advises. With less, a call that follows the advice
# might be refused again.
_MARGIN = 1.25
# Once the basis has reached the first fraction of its limit, a forecast may refuse the call. From
# the second fraction on, a count of the modes may. Earlier forecasts are unreliable, and an earlier
# count would often be a needless factorisation.
_FORECAST_FROM, _COUNT_FROM = 0.5, 0.125
# The range of the number of columns that each mode on a band needs. The first shows that a band
# cannot fit, and the second that it should.
_FEWEST_PER_MODE, _MOST_PER_MODE = 1.5, 3


class TooManyStates(ConvergenceError):
    """The surrogate would pass `MAX_STATES`."""


def dense_bytes(problem: Problem, states: int) -> int:
    """Return the bytes of the square arrays: a few per quadratic term, and the Schur form's."""
    return 8 * states**2 * (6 * len(problem.terms) + 16)


def reserve_basis(pool: FactorPool, operator: Operator, columns: int, new: int) -> None:
    """Count the basis, with its new columns, against the budget."""
    work = _work_bytes(operator, columns + new)
    pool.reserve("surrogate", _basis_bytes(operator, columns + new) - work, work)


def columns_that_fit(pool: FactorPool, operator: Operator) -> int:
    """Return the most basis columns that fit in the memory budget beside one factor."""
    spare = pool.memory - pool.least_bytes(without="surrogate")
    return bisect_right(range(1, MAX_STATES + 2), spare, key=partial(_basis_bytes, operator))


class Limits:
    """The limits on the memory and on the number of states, for one call."""

    def __init__(self, call: Call, norm: Norm[Any]) -> None:
        self.call, self.norm = call, norm

    def require_reachable(self, surrogate: KrylovSurrogate, tolerance: float) -> None:
        """Report the progress towards a tolerance. Raise if it cannot be met within the limits."""
        operator, (columns, error) = surrogate.operator, surrogate.history[-1]
        tolerance = max(tolerance, EPS)
        done = np.log(error + tolerance) / np.log(tolerance)
        self.call.report("Building the surrogate", float(np.clip(done, 0, 1)))

        fitting, allowed = columns_that_fit(self.call.pool, operator), MAX_STATES // operator.degree
        limit = min(fitting, allowed)
        hopeful, _ = _forecast(surrogate.history, tolerance)
        whole_model_fits = limit >= operator.size and surrogate.gramian.is_galerkin
        if whole_model_fits or (columns < limit and hopeful <= limit):
            return
        if columns < _COUNT_FROM * limit or columns < self._share_to_try(limit) * limit:
            return
        if fitting < allowed:
            raise self._too_little_memory(surrogate, tolerance)
        raise self._too_many_states(surrogate, tolerance)

    @contextmanager
    def growing(self, surrogate: KrylovSurrogate, tolerance: float) -> Iterator[None]:
        """Check the limits for one iteration of the greedy loop.

        If the iteration runs out of memory because the surrogate has left no room for a factor, the
        error names the surrogate as the cause.
        """
        self.require_reachable(surrogate, tolerance)
        try:
            yield
        except MemoryBudgetError as refusal:
            if sum(SAMPLE_COPIES) * surrogate.gramian.nbytes < self.call.pool.memory / 2:
                raise
            raise self._too_little_memory(surrogate, max(tolerance, EPS)) from refusal

    def _share_to_try(self, limit: int) -> float:
        """Return the fraction of the limit to fill before a forecast of failure is believed."""
        if self._modes is None:
            return _FORECAST_FROM
        if _FEWEST_PER_MODE * self._modes > limit:
            return 0.0
        return 1.0 if _MOST_PER_MODE * self._modes <= limit else _FORECAST_FROM

    @cached_property
    def _modes(self) -> int | None:
        """The number of a structure's modes on the band, or None if they cannot be counted."""
        if self.norm.is_h2:
            return None
        low, high = (modes_below(self.call, omega) if omega else 0 for omega in self.norm.interval)
        return None if low is None or high is None else high - low

    def _band_holds(self, surrogate: KrylovSurrogate) -> str:
        # The surrogate will grow no more, and counting modes needs room for a factor.
        for purpose in "samples", "surrogate":
            self.call.pool.reserve(purpose, 0)
        if self._modes is not None:
            return f"The band holds {count(self._modes, 'mode')}"
        (low, high), omega = self.norm.interval, surrogate.gramian.poles.imag
        found = int(((omega >= low) & (omega <= high) & (omega > 0)).sum())
        return f"The band holds at least {count(found, 'mode')}"

    def _too_little_memory(self, surrogate: KrylovSurrogate, tolerance: float) -> MemoryBudgetError:
        pool, operator = self.call.pool, surrogate.operator
        _, cautious = _forecast(surrogate.history, tolerance)
        least = columns_that_fit(pool, operator) + 1
        wanted = int(min(_MARGIN * max(cautious, least), MAX_STATES // operator.degree))
        usual = COLUMN_MARGIN * pool.back_ends.work.columns
        size, less = (
            format_bytes(pool.enough_for("surrogate", _basis_bytes(operator, columns)))
            for columns in (wanted, usual)
        )
        sentences = [
            f"The surrogate needs about {size}, for up to {wanted:,} columns, but the memory "
            f"budget is {format_bytes(pool.memory)}: {_progress(surrogate, tolerance)}.",
            "Raise memory=, or ask for less accuracy.",
        ]
        if 2 * surrogate.projection.columns < usual < wanted / 2:
            sentences.append(f"So early a forecast is cautious: {less} may do.")
        if not self.norm.is_h2:
            sentences = [f"{self._band_holds(surrogate)}.", *sentences, "Or narrow the band."]
        return MemoryBudgetError(" ".join(sentences))

    def _too_many_states(self, surrogate: KrylovSurrogate, tolerance: float) -> TooManyStates:
        if self.norm.is_h2:
            return TooManyStates(
                f"The Gramian decays too slowly for the limit of {MAX_STATES:,} states: "
                f"{_progress(surrogate, tolerance)}. That comes from many inputs or almost no "
                "damping. Ask for less accuracy, use fewer inputs, or give the frequencies that "
                "matter as band= (--band). A model that was reduced on a band must be measured on "
                "that band."
            )
        return TooManyStates(
            f"{self._band_holds(surrogate)}, too many for the limit of {MAX_STATES:,} states: a "
            "mode takes about four of them, and more with many inputs. Narrow the band, or treat "
            "its parts one by one."
        )


def _progress(surrogate: KrylovSurrogate, tolerance: float) -> str:
    columns, error = surrogate.history[-1]
    left = f"about {error:.0e} of the model is left"
    return f"after {columns} columns {left}, and {tolerance:.0e} is needed"


def _basis_bytes(operator: Operator, columns: int) -> int:
    """Return the bytes of a surrogate with that many columns, including its work space."""
    size, negated = operator.size, matrix_bytes(operator.P[0]) if operator.degree == 1 else 0
    column = 8 * (size + min(size, SKETCH_ROWS))
    return negated + _PER_UNKNOWN * size + column * columns + _work_bytes(operator, columns)


def _work_bytes(operator: Operator, columns: int) -> int:
    work = _WORK * min(columns // 5 + 1, CHUNK) + columns // 5
    return 8 * operator.size * work + dense_bytes(operator.problem, operator.degree * columns)


def _forecast(history: History, tolerance: float) -> tuple[float, float]:
    """Return an optimistic and a cautious forecast of the columns that the tolerance needs.

    The first assumes that the error falls exponentially, at twice its recent rate. The second
    assumes that it falls as a power of the number of columns.
    """
    columns, error = history[-1][0], min(error for _, error in history)
    then, earlier = next((entry for entry in history[::-1] if entry[0] <= columns / 2), (1, 1.0))
    doublings = np.log(max(error / tolerance, 1)) / np.log(max(earlier / error, 1.1))
    hopeful = columns + doublings * (columns - then) / 2
    return hopeful, columns * (columns / then) ** min(doublings, 10)
