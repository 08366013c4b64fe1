"""The package's exceptions and warnings."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb

#: The packages through which an error may pass without being the user's.
_NUMERICAL = {__package__, "numpy", "scipy", "numba", "concurrent", "contextlib", "functools"}


class LQOError(Exception):
    """The base class of every error that the package raises on purpose."""


class InputError(LQOError, ValueError):
    """An argument cannot be used. This is also a `ValueError`."""


class FileError(InputError):
    """A file cannot be read or written. This is an `InputError`."""


class UnstableError(InputError):
    """A model is not asymptotically stable, or has an undamped pole on the band.

    This is an `InputError`.

    Attributes
    ----------
    pole : complex or None
        An estimate of the offending pole, if one is known.
    """

    def __init__(self, message: str, pole: complex | None = None) -> None:
        super().__init__(message)
        self.pole = pole


class SolverError(LQOError):
    """A linear solver failed, or the residual of its solution was too large."""


class SingularShiftError(SolverError):
    """The matrix A + σE is singular to working precision. `shift` holds σ."""

    def __init__(self, message: str, shift: complex = 0.0) -> None:
        super().__init__(message)
        self.shift = shift


class MemoryBudgetError(SolverError):
    """A factor or a surrogate does not fit in `memory=`.

    This is a `SolverError`. The message gives the memory that is needed, and other remedies.
    """


class ConvergenceError(LQOError):
    """A norm, a response or a surrogate did not converge, so there is no result."""


class ConvergenceWarning(UserWarning):
    """An iteration stopped short of its tolerance, or rounding may have spoilt a result.

    The result is still returned. A `Reduction` then has `converged` false.
    """


class SolverWarning(UserWarning):
    """The automatic choice of solver needs attention.

    Either `solver="auto"` fell back to another back end, or one that is not installed would be
    much faster.
    """


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_if(*messages: str | None) -> None:
    """Issue one `ConvergenceWarning` with these messages, unless there is none."""
    if any(messages):
        warn(" ".join(filter(None, messages)), ConvergenceWarning)


@contextmanager
def only_own_errors() -> Iterator[None]:
    """Turn a numerical failure in this package into an `LQOError`, with that failure as its cause.

    An error that has passed through the user's code, such as a callback, is left as it is.
    """
    try:
        yield
    except (ArithmeticError, ValueError, MemoryError) as error:
        modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__)]
        if isinstance(error, LQOError) or any(
            m.partition(".")[0] not in _NUMERICAL for m in modules
        ):
            raise
        if isinstance(error, MemoryError):
            raise MemoryBudgetError(
                f"The machine ran out of memory. Lower memory=. {error}"
            ) from error
        raise ConvergenceError(
            f"The computation broke down, with {type(error).__name__}: {error}. The cause is not "
            "known. Another order or band may avoid it."
        ) from error
