"""What a surrogate takes, and whether it can reach a tolerance within the limits."""

from typing import Any

import numpy as np

from ..errors import ConvergenceError, MemoryBudgetError
from ..model.arrays import EPS
from ..model.problem import Problem
from ..solvers.call import Call
from ..solvers.footprint import matrix_bytes
from ..solvers.pool import FactorPool
from ..solvers.pool.advice import SPARE_COLUMNS
from ..text import format_bytes
from .basis import CHUNK
from .form import Form
from .judged import Judged, Trail
from .span import SKETCH_ROWS

MAX_STATES = 4000  #: dense work grows with the cube of the states, and takes minutes here
_WORK = 3  # arrays as wide as a chunk that a round needs beside the basis
_PER_UNKNOWN = 100  # bytes of the scales, the weights and the two sketches
_MARGIN = 1.25  # on the size that a refusal advises, so that following it works


class TooManyStates(ConvergenceError):
    """The surrogate would pass `MAX_STATES`."""


def dense_bytes(problem: Problem, states: int) -> int:
    """The square arrays: a few for each quadratic term, and those of the Schur form."""
    return 8 * states**2 * (6 * len(problem.terms) + 14)


def basis_bytes(form: Form, columns: int) -> int:
    """All that a surrogate with that many columns holds, and needs for its last round."""
    negated = matrix_bytes(form.P[0]) if form.parts == 1 else 0
    column = 8 * (form.size + min(form.size, SKETCH_ROWS))
    return negated + _PER_UNKNOWN * form.size + column * columns + _work_bytes(form, columns)


def _work_bytes(form: Form, columns: int) -> int:
    work = _WORK * min(columns // 5 + 1, CHUNK) + columns // 5
    return 8 * form.size * work + dense_bytes(form.problem, form.parts * columns)


def reserve(pool: FactorPool, form: Form, columns: int, new: int) -> None:
    """Count the basis, with its new columns, against the budget."""
    work = _work_bytes(form, columns + new)
    pool.reserve("surrogate", basis_bytes(form, columns + new) - work, work)


def room(pool: FactorPool, form: Form) -> int:
    """The most columns that fit beside one factor."""
    spare, low, high = pool.memory - pool.least_bytes(without="surrogate"), 0, MAX_STATES + 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if basis_bytes(form, middle) <= spare else (low, middle)
    return low


def require_reachable(current: Judged[Any], needed: float, call: Call, early: float = 0.5) -> None:
    """Report how far the tail is from `needed`. Raise if it will not get there within the limits.

    The forecast that refuses is the hopeful one, and the size that is advised the cautious one.
    Before the `early` share of the limit, none is made.
    """
    form, (columns, tail), pool = current.basis.form, current.trail[-1], call.pool
    needed, report = max(needed, EPS), call.report
    report("Building the surrogate", float(np.clip(np.log(tail + needed) / np.log(needed), 0, 1)))
    fitting, allowed = room(pool, form), MAX_STATES // form.parts
    limit = min(fitting, allowed)
    hopeful, cautious = _forecast(current.trail, needed)
    if (
        (limit >= form.size and current.leftover is None)  # the whole model fits
        or columns < early * limit
        or (columns < limit and hopeful <= limit)
    ):
        return
    left = (
        f"after {columns} columns about {tail:.0e} of the model is left, and {needed:.0e} is needed"
    )
    if fitting < allowed:
        wanted = int(min(_MARGIN * max(cautious, limit + 1), allowed))
        usual = SPARE_COLUMNS * pool.back_ends.work.columns
        size, less = (
            format_bytes(pool.enough_for("surrogate", basis_bytes(form, count)))
            for count in (wanted, usual)
        )
        doubt = f" So early a forecast is cautious: {less} may do." * (
            2 * columns < usual < wanted / 2
        )
        raise MemoryBudgetError(
            f"The surrogate needs about {size}, for up to {wanted:,} columns, but the memory "
            f"budget is {format_bytes(pool.memory)}: {left}. "
            f"Raise memory=, or ask for less accuracy.{doubt}"
        )
    raise TooManyStates(
        f"The Gramian decays too slowly for the limit of {MAX_STATES:,} states: {left}. That comes "
        "from many inputs or almost no damping. Ask for less accuracy, use fewer inputs, or give "
        "the frequencies that matter as band= (--band). A model that was reduced on a band must be "
        "measured on that band."
    )


def _forecast(trail: Trail, needed: float) -> tuple[float, float]:
    """The columns for that tail, if it falls twice as fast as of late, and if as a power law."""
    columns, tail = trail[-1][0], min(tail for _, tail in trail)
    then, earlier = next((entry for entry in trail[::-1] if entry[0] <= columns / 2), (1, 1.0))
    gained, missing = np.log(max(earlier / tail, 1.1)), np.log(max(tail / needed, 1))
    rounds = missing / gained
    return columns + rounds * (columns - then) / 2, columns * (columns / then) ** min(rounds, 10)
