"""Parsing numbers from text, a chunk at a time, so that the text is never held whole.

Regular lines go straight to `decimals`. Any others are tidied, and given to `numpy.loadtxt`.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...model.arrays import Array
from ..errors import Unreadable
from ..limits import require_room
from . import decimals
from .dialect import NUMBER, Dialect, cleaned

_EXPONENTS = str.maketrans("dDqQ", "eeee")
_SWAPPED = str.maketrans(",.", ".,")
_MAX_FIELD = 240  # characters, so that a field's length fits in a byte
_BLANK = ord(" ")


class Table(NamedTuple):
    """Rows of numbers. The leading columns are integers if written as such, which saves memory."""

    indices: Array
    values: Array


def parse_table(parts: Iterable[str], width: int, indices: int, dialect: Dialect) -> Table:
    """Parse lines of `width` numbers, of which the first `indices` are likely to be integers."""
    pieces = list(parse_tables(parts, width, indices, dialect))
    pieces = pieces or [Table(np.zeros((0, indices), "i4"), np.zeros((0, width - indices)))]
    require_room((sum(len(piece.values) for piece in pieces), width))
    return Table(*(np.concatenate(columns) for columns in zip(*pieces, strict=True)))


def parse_tables(
    parts: Iterable[str], width: int, indices: int, dialect: Dialect
) -> Iterator[Table]:
    """Yield what `parse_table` returns, for one chunk after another."""
    done = 0
    for part in parts:
        piece = _plain_rows(part, width, indices, dialect)
        attempts = (
            _rows(text, width, indices, dialect.separator) for text in _tidied(part, dialect)
        )
        if not (piece := piece or next(filter(None, attempts), None)):
            raise Unreadable(_first_bad_line(part, width, dialect, done))
        done += len(piece.values)
        yield piece


def parse_numbers(data: Array, count: int, whole: bool = False) -> Array | None:
    """Return `count` numbers between blanks, or None if the characters hold anything else."""
    starts, ends = _spans(_nonblank(data := _padded(data)))
    return _converted(data, starts, ends, whole, False) if len(starts) == count else None


class Fields:
    """Characters whose numbers are known by their positions, and so may run together."""

    def __init__(self, data: Array) -> None:
        self._data = _padded(data)
        self._nonblank = np.packbits(self._data != _BLANK, bitorder="little")

    def numbers(
        self, starts: Array, ends: Array, whole: bool = False, short: bool = False
    ) -> Array:
        """Return the number in each field, or NaN for a blank. With `short`, 1.5-2 is 1.5e-2."""
        found, used = np.full(len(starts), np.nan), np.flatnonzero(starts < ends)
        if (widest := (ends - starts).max(initial=0)) > decimals.WIDEST:
            raise Unreadable(f"it has a field of {widest:,} characters, which is no number.")
        if not len(used):
            return found
        if len(used) < len(starts):
            starts, ends = starts[used], ends[used]
        spans = np.array(
            decimals.trimmed(self._nonblank, starts + decimals.MARGIN, ends + decimals.MARGIN)
        )
        if not (given := spans[0] < spans[1]).all():
            used, spans = used[given], spans[:, given]

        def converted(some: Array) -> Array | None:
            values = _converted(self._data, some[0], some[1], whole, short)
            return None if values is None or np.isnan(values).any() else values

        if len(used) and (values := converted(spans)) is None:
            while spans.shape[1] > 1:
                first, second = np.array_split(spans, 2, axis=1)
                spans = first if converted(first) is None else second
            text = self._data[slice(*spans[:, 0])][:60].tobytes().decode().strip()
            raise Unreadable(f"it has {text!r} where a {'whole ' * whole}number must be.")
        found[used] = values if len(used) else 0
        return found


def encoded(text: str) -> Array:
    """Return the text as an array with one byte for each character."""
    return np.frombuffer(text.encode("ascii", "replace"), np.uint8)


def line_spans(data: Array) -> tuple[Array, Array]:
    """Return where each line begins and ends."""
    ends = np.flatnonzero(data == ord("\n"))
    ends = ends if data[-1] == ord("\n") else np.append(ends, len(data))
    return np.append(0, ends[:-1] + 1), ends


def characters(data: Array, starts: Array, ends: Array, spare: int = 0) -> Array:
    """Return the characters of each field as a row, padded with blanks to a multiple of eight."""
    lengths = np.maximum(ends - starts, 0)
    width = max(-(-int(lengths.max(initial=0) + spare) // 8) * 8, 8)
    if width > _MAX_FIELD:
        raise Unreadable(f"it has a field of {lengths.max():,} characters, which is no number.")
    padded = np.append(data, np.full(width, _BLANK, np.uint8))
    rows = np.lib.stride_tricks.sliding_window_view(padded, width)[np.minimum(starts, len(data))]
    if (lengths < width).any():
        beyond = np.arange(width, dtype=np.uint8) >= lengths.astype(np.uint8)[:, None]
        np.putmask(rows, beyond, _BLANK)
    return rows


def _padded(data: Array) -> Array:
    margin = np.full(decimals.MARGIN, _BLANK, np.uint8)
    return np.concatenate([margin, data, margin])


def _nonblank(data: Array) -> Array:
    return (data != _BLANK) & (data - np.uint8(ord("\t")) > 4)  # Codes 9 to 13 are blanks too.


def _spans(nonblank: Array) -> tuple[Array, Array]:
    """Return where each word begins and ends."""
    edges = np.flatnonzero(nonblank[1:] != nonblank[:-1])
    return edges[::2] + 1, edges[1::2] + 1


def _converted(data: Array, starts: Array, ends: Array, whole: bool, short: bool) -> Array | None:
    """Return the numbers in these spans, or None if one of them is no number."""
    if whole:
        values, valid = decimals.integers(data, starts, ends)
        return values if valid.all() else None
    values, valid = decimals.reals(data, starts, ends, short)
    if len(unconverted := np.flatnonzero(~valid)):
        if (ends - starts)[unconverted].max() >= _MAX_FIELD:
            return None
        text = characters(data, starts[unconverted], ends[unconverted], spare=1).tobytes().decode()
        rest = _loaded([_with_exponent_letters(text.translate(_EXPONENTS), short)], None, 1)
        if rest is None or len(rest) != len(unconverted):
            return None
        values[unconverted] = rest
    return values


def _plain_rows(text: str, width: int, indices: int, dialect: Dialect) -> Table | None:
    """Parse lines that have only numbers and single separators, or return None for other text."""
    text = text if dialect.decimal == "." else text.translate(_SWAPPED)
    data = _padded(encoded(text if text.endswith("\n") else text + "\n"))
    between = data == ord(dialect.separator or "\n")
    starts, ends = _spans(_nonblank(data) & ~between)
    breaks = np.flatnonzero(data == ord("\n"))
    gaps, step = (
        (np.flatnonzero(between | (data == ord("\n"))), 1) if dialect.separator else (breaks, width)
    )
    if len(starts) != width * len(breaks) or not np.array_equal(
        gaps[width // step - 1 :: width // step], breaks
    ):
        return None
    if (
        len(gaps) * step != len(starts)
        or (ends[step - 1 :: step] > gaps).any()
        or (starts[step::step] < gaps[:-1]).any()
    ):
        return None

    def columns(chosen: slice, whole: bool) -> Array | None:
        spans = (places.reshape(-1, width)[:, chosen].ravel() for places in (starts, ends))
        found = _converted(data, next(spans), next(spans), whole, False)
        return None if found is None else found.reshape(len(breaks), -1)

    leading = columns(slice(indices), True)
    if leading is not None and abs(leading).max(initial=0) < 2**31:
        values = columns(slice(indices, None), False)
        return None if values is None else Table(leading.astype("i4"), values)
    rows = columns(slice(None), False)
    return None if rows is None else Table(rows[:, :indices], rows[:, indices:])


def _tidied(text: str, dialect: Dialect) -> Iterator[str]:
    """Yield the text with more and more repairs, since most files need few."""
    text = text if dialect.decimal == "." else text.translate(_SWAPPED)
    yield (text := cleaned(text.translate(_EXPONENTS), dialect))
    yield _with_exponent_letters(text, False)


def _with_exponent_letters(text: str, short: bool) -> str:
    """Insert the letter that Fortran drops from a long exponent, as in 1.5-102."""
    data = encoded(text + " " * 4)

    def digit(places: Array) -> Array:
        return data[places] - np.uint8(ord("0")) < 10

    signs = np.flatnonzero((data == ord("+")) | (data == ord("-")))
    signs = signs[digit(signs - 1) | (data[signs - 1] == ord("."))]
    if not short:
        signs = signs[digit(signs + 1) & digit(signs + 2) & digit(signs + 3) & ~digit(signs + 4)]
    return np.insert(data[:-4], signs, ord("e")).tobytes().decode()


def _rows(text: str, width: int, indices: int, separator: str | None) -> Table | None:
    """Parse the lines with NumPy, or return None if that fails."""
    if not text or text.isspace():
        return Table(np.zeros((0, indices), "i4"), np.zeros((0, width - indices)))
    lines = text.split() if width == 1 and not separator else text.split("\n")
    rows = _loaded(lines, separator, 2)
    if rows is None or rows.shape[1] != width:
        return None
    return Table(rows[:, :indices], rows[:, indices:])


def _loaded(lines: list[str], separator: str | None, axes: Any) -> Array | None:
    with suppress(ValueError):
        return np.loadtxt(lines, comments=None, delimiter=separator, ndmin=axes)
    return None


def _first_bad_line(text: str, width: int, dialect: Dialect, done: int) -> str:
    """Return the message for the first faulty line. `done` lines came before this text."""
    swapped = {} if dialect.decimal == "." else _SWAPPED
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
