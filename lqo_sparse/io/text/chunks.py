"""Reading text in chunks of whole lines, and noticing a file that ends inside a number."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

from ..errors import Unreadable
from ..limits import require_room
from .encoding import plain

CHUNK = 2**20  #: characters. More would overflow the cache, and fewer would cost more calls.
_MAX_LINE = 2**26  # characters, which is enough for a dense row of two million numbers
_CHECKED = 2**24  # characters between checks of the free memory, each of which takes a millisecond
# The numbers in this many last characters show the form that the last one should have.
_ENDING = 1000
# After this many numbers with an exponent, one without counts as truncated. Fewer would refuse
# whole files that mix both forms.
_NEIGHBOURS = 8
# Numbers with more digits than this were printed by a program, and so have equal lengths.
_PRINTED = 6


def chunks(text: IO[str], most: float = np.inf) -> Iterator[str]:
    """Yield whole lines, and raise after `most` characters.

    Only the last chunk may lack a line break. A short remainder is joined to the chunk before it.
    """
    # Freeing this large block raises glibc's mmap threshold, so that each chunk reuses the memory
    # of the one before. Mapping it anew would take a third of the time.
    np.empty(30 * CHUNK, np.uint8)
    length, held = 0, ""
    while part := text.read(CHUNK):
        part += (rest := text.readline(_MAX_LINE))
        length += len(part)
        if length > most:
            raise Unreadable("it unpacks to far more text than its header announces.")
        if len(rest) == _MAX_LINE:
            raise Unreadable(f"it has a line of over {_MAX_LINE:,} characters, which is the limit.")
        if length % _CHECKED < len(part):
            require_room((length // 16,))
        part = plain(part)
        if held and len(part) > _ENDING:
            yield held
            held = ""
        held += part
    if held:
        yield held


def untruncated(parts: Iterable[str], is_cut: Callable[[str], bool] | None = None) -> Iterator[str]:
    """Yield the same chunks, but raise if the file ends in the middle of a number."""
    for part in parts:
        if part and not part[-1].isspace() and (is_cut or _ends_short)(part[-_ENDING:]):
            raise Unreadable(
                "it is truncated: its last number is shorter than the others. If it is whole, end "
                "it with a line break."
            )
        yield part


def _ends_short(ending: str) -> bool:
    """Return whether the last number is shorter than those before it, which a program printed."""
    last = re.search(r"(\d+\.?\d*|\.\d*|[+-])([ed][+-]?\d*)?\Z", ending, re.I)
    others = re.findall(r"(\d*\.\d+)([ed][+-]?\d+)?", ending[: last.start() if last else 0], re.I)
    others = others[len(ending) == _ENDING :]  # The first may have lost its beginning.
    if not last or not others:
        return False
    exponents = [len(exponent) for _, exponent in others if exponent]
    if exponents and (last[2] or all(exponent for _, exponent in others[-_NEIGHBOURS:])):
        return len(last[2] or "") < min(exponents)
    shortest = min(len(digits) for digits, _ in others)
    return not last[2] and len(last[0]) + 2 < shortest > _PRINTED
