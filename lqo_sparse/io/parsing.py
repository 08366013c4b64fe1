"""Numbers from text, a chunk at a time, so that the text is never held whole.

SciPy's readers take the Fortran number 1.5D+02 for 1.5. So every text format is tidied here, and
then given to NumPy's strict parser.
"""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np

from ..model.arrays import Array
from .encoding import TYPED
from .variables import Unreadable, require_room

CHUNK = 2**20  #: characters. More would leave the cache, and fewer cost more calls.
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([edq][+-]?\d+|[+-]\d{3})?|[+-]?(inf|nan)", re.I | re.A)
_MAX_LINE = 2**26  # characters, enough for a dense row of two million numbers
_ENDING = 1000  # characters whose numbers show the form that the last one should have
_PRINTED = 6  # digits, from which on a number was written by a program and not typed
_EXPONENTS = str.maketrans("dDqQ", "eeee")
_BLANK = ord(" ")


class Dialect(NamedTuple):
    separator: str | None = None  #: or any blanks
    mark: str = "."  #: the decimal one
    comments: str = "%"  #: the characters that begin one


class Table(NamedTuple):
    """Its leading columns are integers where they were written as such, which is twice as fast."""

    indices: Array
    values: Array


def chunks(text: IO[str], most: float = np.inf) -> Iterator[str]:
    """Whole lines. Only the last chunk may lack a line break, and it is not a short one."""
    length, held = 0, ""
    while part := text.read(CHUNK):
        part += (rest := text.readline(_MAX_LINE))
        length += len(part)
        if length > most:
            raise Unreadable("it unpacks to far more text than its header announces.")
        if len(rest) == _MAX_LINE:
            raise Unreadable(f"it has a line of over {_MAX_LINE:,} characters, which is the limit.")
        require_room((length // 16,))
        part = part if part.isascii() else part.translate(TYPED)
        if held and len(part) > _ENDING:
            yield held
            held = ""
        held += part.rstrip("\x1a")
    if held:
        yield held


def uncut(parts: Iterable[str], is_cut: Callable[[str], bool] | None = None) -> Iterator[str]:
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
    if all(exponent for _, exponent in others):
        return len(last[2] or "") < min(len(exponent) for _, exponent in others)
    shortest = min(len(digits) for digits, _ in others)
    return not last[2] and len(last[0]) + 2 < shortest > _PRINTED


def table(parts: Iterable[str], width: int, indices: int, dialect: Dialect) -> Table:
    """Lines of `width` numbers, of which the first are likely to be `indices`."""
    pieces = list(tables(parts, width, indices, dialect))
    pieces = pieces or [Table(np.zeros((0, indices), "i4"), np.zeros((0, width - indices)))]
    require_room((sum(len(piece.values) for piece in pieces), width))
    return Table(*(np.concatenate(columns) for columns in zip(*pieces, strict=True)))


def tables(parts: Iterable[str], width: int, indices: int, dialect: Dialect) -> Iterator[Table]:
    """`table`, for each chunk."""
    done = 0
    for part in parts:
        for tidy in _tidied(part, dialect):
            if (piece := _rows(tidy, width, indices, dialect.separator)) is not None:
                break
        else:
            raise Unreadable(_first_bad_line(part, width, dialect, done))
        done += len(piece.values)
        yield piece


def numbers(text: str, whole: bool = False, short: bool = False) -> Array | None:
    """All that blanks separate, or None if one is no number. Nastran's are `short`, as 1.5-2."""
    text = text.replace("\n", " ")
    if not text or text.isspace():
        return np.zeros(0, "i8" if whole else float)
    if whole:
        return _loaded([text], "i8", None, 1)
    text = text.translate(_EXPONENTS)
    found = _loaded([text], float, None, 1)
    return _loaded([_lettered(text, short)], float, None, 1) if found is None else found


def encoded(text: str) -> Array:
    """One byte for each character."""
    return np.frombuffer(text.encode("ascii", "replace"), np.uint8)


def line_spans(data: Array) -> tuple[Array, Array]:
    """Where each line begins and ends."""
    ends = np.flatnonzero(data == ord("\n"))
    ends = ends if data[-1] == ord("\n") else np.append(ends, len(data))
    return np.append(0, ends[:-1] + 1), ends


def fields(data: Array, starts: Array, ends: Array) -> Array:
    """The characters of each field as a row, filled with blanks to a multiple of eight."""
    lengths = np.maximum(ends - starts, 0)
    width = max(-(-int(lengths.max(initial=0)) // 8) * 8, 8)
    if width > 255:
        raise Unreadable(f"it has a field of {lengths.max():,} characters, which is no number.")
    padded = np.append(data, np.full(width, _BLANK, np.uint8))
    rows = np.lib.stride_tricks.sliding_window_view(padded, width)[np.minimum(starts, len(data))]
    if (lengths < width).any():
        beyond = np.arange(width, dtype=np.uint8) >= lengths.astype(np.uint8)[:, None]
        np.putmask(rows, beyond, _BLANK)
    return rows


def filled(rows: Array) -> Array:
    """Which of the `fields` are not blank."""
    words = int.from_bytes(b" " * 8) != rows.view("u8").T
    return np.logical_or.reduce(np.ascontiguousarray(words))


def field_numbers(rows: Array, whole: bool = False, short: bool = False) -> Array:
    """One number from each of the `fields`, though they may run together in the file."""

    def parsed(some: Array) -> Array | None:
        spaced = np.full((len(some), some.shape[1] + 1), _BLANK, np.uint8)
        spaced[:, :-1] = some
        found = numbers(spaced.tobytes().decode(), whole, short)
        return found if found is not None and len(found) == len(some) else None

    if (found := parsed(rows)) is not None:
        return found
    while len(rows) > 1:
        first, second = np.array_split(rows, 2)
        rows = first if parsed(first) is None else second
    text = rows.tobytes().decode().strip()
    raise Unreadable(f"it has {text!r} where a {'whole ' * whole}number must be.")


def cleaned(text: str, dialect: Dialect) -> str:
    """Without comments, and without the quotes and empty cells that a spreadsheet adds."""
    if any(mark in text for mark in dialect.comments):
        text = re.sub(f"[{re.escape(dialect.comments)}].*", "", text)
    if dialect.separator:
        lines = text.replace('"', "").split("\n")
        text = "\n".join([line.rstrip(f" \t{dialect.separator}") for line in lines])
    return text


def _tidied(text: str, dialect: Dialect) -> Iterator[str]:
    """The text with more and more mended, as most files need little."""
    if dialect.mark != ".":
        text = text.translate(str.maketrans(",.", ".,"))
    yield (text := text.translate(_EXPONENTS))
    yield (text := cleaned(text, dialect))
    yield _lettered(text, False)


def _lettered(text: str, short: bool) -> str:
    """Fortran drops the letter from a long exponent, as in 1.5-102."""
    data = encoded(text + " " * 4)

    def digit(places: Array) -> Array:
        return data[places] - np.uint8(ord("0")) < 10

    signs = np.flatnonzero((data == ord("+")) | (data == ord("-")))
    signs = signs[digit(signs - 1) | (data[signs - 1] == ord("."))]
    if not short:
        signs = signs[digit(signs + 1) & digit(signs + 2) & digit(signs + 3) & ~digit(signs + 4)]
    return np.insert(data[:-4], signs, ord("e")).tobytes().decode()


def _rows(text: str, width: int, indices: int, separator: str | None) -> Table | None:
    if not text or text.isspace():
        return Table(np.zeros((0, indices), "i4"), np.zeros((0, width - indices)))
    lines = text.split() if width == 1 and not separator else text.split("\n")
    form = [("indices", "i4", (indices,)), ("values", float, (width - indices,))]
    if indices and (rows := _loaded(lines, form, separator, 1)) is not None:
        return Table(rows["indices"], rows["values"])
    rows = _loaded(lines, float, separator, 2)
    if rows is None or rows.shape[1] != width:
        return None
    return Table(rows[:, :indices], rows[:, indices:])


def _loaded(lines: list[str], dtype: Any, separator: str | None, axes: Any) -> Array | None:
    with suppress(ValueError, DeprecationWarning), warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)  # an old NumPy rounds 1.5 to an integer
        return np.loadtxt(lines, dtype, comments=None, delimiter=separator, ndmin=axes)
    return None


def _first_bad_line(text: str, width: int, dialect: Dialect, done: int) -> str:
    swapped = str.maketrans(",.", ".," if dialect.mark != "." else ",.")
    for entry, line in enumerate(filter(str.strip, cleaned(text, dialect).split("\n")), done + 1):
        words = [word.strip() for word in line.translate(swapped).split(dialect.separator)]
        if (width > 1 and len(words) != width) or not all(map(NUMBER.fullmatch, words)):
            marks = not dialect.separator and ("," in line or ";" in line)
            advice = " Use a decimal point, and spaces between numbers." * marks
            if line.strip() and not text.endswith("\n") and text.rstrip().endswith(line.strip()):
                advice = " It is the last, so the file may be truncated."
            found = line.strip()[:60]
            return f"data line {entry} is {found!r}, but must hold {width} number(s).{advice}"
    return "its entries are not numbers."
