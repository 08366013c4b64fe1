"""The error for a call that does not fit its memory budget, and the budget that it recommends."""

from ...errors import MemoryBudgetError
from ...text import format_bytes
from ..auto import ranked
from ..base import Solver, out_of_memory_hint
from ..cost import PencilSummary, Workload
from ..memory import full_size_bytes
from ..pencil import Pencil

# A recommended budget has these margins. Larger ones waste memory, and smaller ones risk a second
# refusal.
_PREDICTION_MARGIN = 2  # This is for a back end whose size is only predicted.
_MARGIN = 1.1  # This is for the total.
COLUMN_MARGIN = 3  #: This is for the columns of a typical call. Few models need more.


def budget_error(
    what: str, least: int, memory: int, recommended: int, solver: Solver | None
) -> MemoryBudgetError:
    """Return the error that says what does not fit, and which budget to give."""
    return MemoryBudgetError(
        f"{what}, and the whole work at least {format_bytes(least)}, but the memory budget is "
        f"{format_bytes(memory)}. Raise it to memory='{format_bytes(recommended)}'. "
        + out_of_memory_hint(solver)
    )


def future_bytes(pencil: Pencil, work: Workload) -> int:
    """Return a generous allowance for what a call has yet to allocate: its bases, and A and E."""
    full_size = full_size_bytes(pencil.half_size)[0] if pencil.half_size else 0
    return COLUMN_MARGIN * 8 * pencil.factored.n * work.columns + full_size


def recommended_budget(
    summary: PencilSummary,
    work: Workload,
    solver: Solver | None,
    array_bytes: int,
    solver_bytes: int,
    is_known: bool,
) -> int:
    """Return a budget that holds the caller's arrays and a back end.

    `solver_bytes` is what the back end is thought to take so far, and `is_known` says that this is
    more than a prediction. With more memory, "auto" may turn to a faster and larger back end, which
    must fit too.
    """

    def predicted(backend: Solver | type[Solver]) -> int:
        return _PREDICTION_MARGIN * backend._estimate_bytes(summary, work.itemsize)

    needed = solver_bytes
    if solver and not is_known:
        needed = max(_PREDICTION_MARGIN * solver_bytes, predicted(solver))
    while not solver:
        chosen = predicted(ranked(summary, _MARGIN * (array_bytes + needed), work)[0])
        if chosen <= needed:
            break
        needed = chosen
    return int(_MARGIN * (array_bytes + needed))
