"""Limits on what a file may claim to hold, which are checked before anything is allocated.

They are far above any real model, and keep a damaged header from exhausting the memory.
"""

import math

from ..resources.limits import free_memory
from ..text import format_bytes, size
from .errors import Unreadable

MAX_ENTRIES = 2**32  #: the most entries in one variable
MAX_DEPTH = 8  #: the deepest nesting of structs
MAX_VARIABLES = 100_000  #: the most variables, files, cells or outputs
MAX_EMPTY_ROWS = 10**6  #: An empty row of a sparse matrix takes memory, but no room in a file.
_COPIES = 3  # of an array that may exist at once while it is read and converted
_UNCHECKED_BYTES = 2**24  # Smaller arrays skip the check of the free memory, which is slow.


def require_room(shape: tuple[int, ...], itemsize: int = 8) -> None:
    """Raise if an array of this shape is over the limit, or would not fit in the free memory."""
    entries = math.prod(shape)
    if min(shape, default=0) < 0:
        raise Unreadable(f"it is damaged: a header gives the size {size(shape)}.")
    if entries > MAX_ENTRIES:
        raise Unreadable(f"it claims {entries:,} entries, and the limit is {MAX_ENTRIES:,}.")
    if (
        needed := _COPIES * entries * max(itemsize, 8)
    ) > _UNCHECKED_BYTES and needed > free_memory():
        raise Unreadable(
            f"its {entries:,} entries would take {format_bytes(needed)} to load, and only "
            f"{format_bytes(free_memory())} of memory is free."
        )


def require_count(count: int, what: str) -> None:
    """Raise if there are too many variables, files or other things."""
    if count > MAX_VARIABLES:
        raise Unreadable(f"it has more than {MAX_VARIABLES:,} {what}, which is the limit.")


def require_filled(shape: tuple[int, ...], entries: int, rows: int = 0) -> None:
    """Raise if a matrix has too many empty rows, beyond `rows` that the model is known to have."""
    if shape[0] > max(rows, entries) + MAX_EMPTY_ROWS:
        raise Unreadable(
            f"it claims to be {size(shape)} with {entries:,} entries. The limit is "
            f"{MAX_EMPTY_ROWS:,} empty rows."
        )
