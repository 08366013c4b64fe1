"""The exceptions that readers raise. The public functions turn them into a `FileError`."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import LQOError


class Unreadable(Exception):
    """A file cannot be read. The message goes after "Cannot read PATH: "."""


class NeedsConversion(Unreadable):
    """A file is in a known format, but another program must first read or write it."""


@contextmanager
def unreadable(prefix: str) -> Iterator[None]:
    """Turn any error into an `Unreadable` whose message begins with `prefix`.

    Libraries raise errors of every type for a damaged file.
    """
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
