"""What a refusal says: the memory that the work takes at least, and a budget that should do."""

from ...errors import MemoryBudgetError
from ...text import format_bytes
from ..auto import Workload, ranked
from ..backends.mumps import beyond_memory
from ..base import Solver
from ..footprint import Outline, full_size_bytes
from ..pencil import Pencil

_GUESSED = 2  # the margin on a back end whose size is only guessed
_MARGIN = 1.1  # on the rest: more wastes memory, and less risks a second refusal
SPARE_COLUMNS = 3  #: times a typical call's columns, which few models need more than


def refusal(
    what: str, least: int, memory: int, enough: int, solver: Solver | None
) -> MemoryBudgetError:
    return MemoryBudgetError(
        f"{what}, and the whole work at least {format_bytes(least)}, but the memory budget is "
        f"{format_bytes(memory)}. Raise it to memory='{format_bytes(enough)}'. "
        + beyond_memory(solver)
    )


def still_to_come(pencil: Pencil, work: Workload) -> int:
    """A generous figure for the bases of a call that has not got far, and a structure's A and E."""
    full_size = full_size_bytes(pencil.half_size)[0] if pencil.half_size else 0
    return SPARE_COLUMNS * 8 * pencil.factored.n * work.columns + full_size


def enough(
    outline: Outline, work: Workload, solver: Solver | None, arrays: int, found: int, sure: bool
) -> int:
    """A budget for those arrays and a back end, which is `found` to take that much so far.

    With more memory "auto" may turn to a faster and larger back end, which must fit too.
    """

    def guess(name: str) -> int:
        return _GUESSED * outline.solver_bytes(name, work.itemsize)

    needed = found if sure or not solver else max(_GUESSED * found, guess(solver.name))
    while not solver:
        chosen = guess(ranked(outline, _MARGIN * (arrays + needed), work)[0])
        if chosen <= needed:
            break
        needed = chosen
    return int(_MARGIN * (arrays + needed))
