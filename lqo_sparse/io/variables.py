"""What every format gives: named variables that are read only when asked for, within limits."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import scipy.sparse as sp

from ..errors import LQOError
from ..model.arrays import Array, Matrix
from ..resources.limits import free_memory
from ..text import format_bytes, size

MAX_ENTRIES = 2**32
MAX_DEPTH = 8
MAX_VARIABLES = 100_000
MAX_EMPTY_ROWS = 10**6


class Unreadable(Exception):
    """What is wrong with a file. `load` adds the file's name."""


class Foreign(Unreadable):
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


class Outline(NamedTuple):
    """What a header tells, before any data is read."""

    shape: tuple[int, ...] | None = None  #: if it is one matrix
    entries: int = 0  #: about how many numbers are stored


@dataclass(frozen=True)
class Variable:
    """`read` gives an array, a sparse matrix or, for a cell array, a list of them."""

    read: Callable[[], Any]
    peek: Callable[[], Outline] = Outline
    fields: Callable[[], "Variables"] | None = None  #: if it is a struct
    numeric: bool = True  #: not text, a struct or an object
    sealed: str = ""  #: if it may hold a model out of reach: why, and the cure, about {name}

    @cached_property
    def outline(self) -> Outline:
        try:
            return self.peek()
        except Exception:  # `read` names the fault, if the variable is ever needed
            return Outline()

    @property
    def is_single(self) -> bool:
        """Whether it is one number."""
        return self.outline.shape is not None and math.prod(self.outline.shape) == 1


Variables: TypeAlias = dict[str, Variable]


def refusing(reason: str, **facts: Any) -> Variable:
    """A variable that is an error to use, and harmless otherwise."""

    def read() -> Any:
        raise Unreadable(reason)

    return Variable(read, **facts)


def spelled(variables: Variables, name: str) -> list[str]:
    """The variables of that name, in either case."""
    return [other for other in variables if other.lower() == name.lower()]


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


def compressed(kind: str, data: Array, indices: Array, starts: Array, shape: Any) -> Matrix:
    """A CSR or CSC matrix, after the checks that SciPy's compiled code relies on."""
    rows, columns = map(int, shape)
    lines, length = (rows, columns) if kind == "csr" else (columns, rows)
    if any(part.ndim != 1 or part.dtype.kind not in "iu" for part in (indices, starts)):
        raise Unreadable("its sparse indices are not lists of whole numbers.")
    starts = starts.astype("i8")
    if len(starts) != lines + 1 or starts[0] or (starts[1:] < starts[:-1]).any():
        raise Unreadable("it is damaged: its sparse index pointers are out of order.")
    stored = int(starts[-1])
    indices = indices[:stored].astype("i8")
    if data.ndim != 1 or stored > min(len(indices), len(data)):
        raise Unreadable("it is damaged: it has fewer sparse entries than it claims.")
    if stored and (indices.min() < 0 or indices.max() >= length):
        raise Unreadable("it is damaged: a sparse index is out of range.")
    build = sp.csr_array if kind == "csr" else sp.csc_array
    return build((_widened(data[:stored]), indices, starts), shape=(rows, columns))


def triplets(data: Array, rows: Array, columns: Array, shape: Any, base: int = 0) -> Matrix:
    """A COO matrix from indices that count from `base`."""
    shape = tuple(map(int, shape))
    for index, length, line in zip((rows, columns), shape, ("row", "column"), strict=True):
        wrong = ~((index >= base) & (index < length + base) & (index == index.round()))
        if wrong.any():
            raise Unreadable(
                f"entry {wrong.argmax() + 1} has the {line} index {index[wrong.argmax()]:g}, but "
                f"these run from {base} to {length + base - 1}."
            )
    kind = "i4" if max(shape) < 2**31 - base else "i8"
    places = rows.astype(kind) - base, columns.astype(kind) - base
    return sp.coo_array((_widened(data), places), shape=shape)


def _widened(data: Array) -> Array:
    if data.dtype.kind not in "biufc":
        raise Unreadable("its entries are not numbers.")
    return data.astype(complex if data.dtype.kind == "c" else float)
