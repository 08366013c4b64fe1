"""How long calls say where they are."""

from collections.abc import Callable
from typing import TypeAlias

from .errors import InputError

#: Gets the phase in words, and how much of it is done, from 0 to 1.
Reporter: TypeAlias = Callable[[str, float], None]
#: What `progress=` takes. The public functions turn True into a bar on the terminal.
Progress: TypeAlias = Reporter | bool | None


def silent(phase: str, fraction: float) -> None:
    """Report nothing."""


def reporter(progress: Progress) -> Reporter:
    """The function to call for a value of `progress=`."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be True, False or a function, not {progress!r}.")
    return progress if callable(progress) else silent
