"""TODO."""

import math

from ..resources.limits import free_memory
from ..text import format_bytes, size
from .errors import Unreadable

MAX_ENTRIES = 2**32
MAX_DEPTH = 8
MAX_VARIABLES = 100_000
MAX_EMPTY_ROWS = 10**6


def require_room(shape: tuple[int, ...], itemsize: int = 8) -> None:
    """Refuse an array that a header announces, before it is allocated."""
    entries = math.prod(shape)
    if min(shape, default=0) < 0:
        raise Unreadable(f"it is damaged: a header gives the size {size(shape)}.")
    if entries > MAX_ENTRIES:
        raise Unreadable(f"it claims {entries:,} entries, and the limit is {MAX_ENTRIES:,}.")
    if (needed := 3 * entries * max(itemsize, 8)) > 2**24 and needed > free_memory():
        raise Unreadable(
            f"its {entries:,} entries would take {format_bytes(needed)} to load, and only "
            f"{format_bytes(free_memory())} of memory is free."
        )


def require_count(count: int, what: str) -> None:
    if count > MAX_VARIABLES:
        raise Unreadable(f"it has more than {MAX_VARIABLES:,} {what}, which is the limit.")


def require_filled(shape: tuple[int, ...], entries: int, rows: int = 0) -> None:
    """Refuse a matrix whose rows alone would take the memory, beyond `rows` known ones."""
    if shape[0] > max(rows, entries) + MAX_EMPTY_ROWS:
        raise Unreadable(
            f"it claims to be {size(shape)} with {entries:,} entries. The limit is "
            f"{MAX_EMPTY_ROWS:,} empty rows."
        )
