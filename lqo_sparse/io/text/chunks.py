"""TODO."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

from ..errors import Unreadable
from ..limits import require_room
from .encoding import plain

CHUNK = 2**20  #: characters. More would leave the cache, and fewer cost more calls.
_MAX_LINE = 2**26  # characters, enough for a dense row of two million numbers
_CHECKED = 2**24  # characters between looks at the free memory, which take a millisecond
_ENDING = 1000  # characters whose numbers show the form that the last one should have
_NEIGHBOURS = 8  # numbers with an exponent, after which one without is cut and no chance
_PRINTED = 6  # digits, from which on a number was written by a program and not typed


def chunks(text: IO[str], most: float = np.inf) -> Iterator[str]:
    """Whole lines. Only the last chunk may lack a line break, and it is not a short one."""
    # Once it has freed so large a block, glibc keeps each chunk's arrays for the next. Mapping
    # them anew would take a third of the time.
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
    """The same chunks, unless the file ends in the middle of a number."""
    for part in parts:
        if part and not part[-1].isspace() and (is_cut or _ends_short)(part[-_ENDING:]):
            raise Unreadable(
                "it is truncated: its last number is shorter than the others. If it is whole, end "
                "it with a line break."
            )
        yield part


def _ends_short(ending: str) -> bool:
    """A program writes long numbers, so a last one that is shorter than the rest stands out."""
    last = re.search(r"(\d+\.?\d*|\.\d*|[+-])([ed][+-]?\d*)?\Z", ending, re.I)
    others = re.findall(r"(\d*\.\d+)([ed][+-]?\d+)?", ending[: last.start() if last else 0], re.I)
    others = others[len(ending) == _ENDING :]  # the first may be half in sight
    if not last or not others:
        return False
    exponents = [len(exponent) for _, exponent in others if exponent]
    if exponents and (last[2] or all(exponent for _, exponent in others[-_NEIGHBOURS:])):
        return len(last[2] or "") < min(exponents)
    shortest = min(len(digits) for digits, _ in others)
    return not last[2] and len(last[0]) + 2 < shortest > _PRINTED
