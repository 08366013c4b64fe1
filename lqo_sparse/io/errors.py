"""TODO."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import LQOError


class Unreadable(Exception):
    """What is wrong with a file. `load` adds the file's name."""


class NeedsConversion(Unreadable):
    """The file is in a known format, but another program must first read or write it."""


@contextmanager
def unreadable(prefix: str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every type. They all mean the same here."""
    try:
        yield
    except (LQOError, UserWarning):  # the user may have made warnings errors
        raise
    except Unreadable as error:
        raise type(error)(f"{prefix}{error}") from error.__cause__
    except PermissionError as error:
        raise Unreadable(f"{prefix}permission is denied.") from error
    except Exception as error:
        detail = f"{type(error).__name__}: {error}"[:200]
        raise Unreadable(f"{prefix}it is damaged or truncated ({detail}).") from error
