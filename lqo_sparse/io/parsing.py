"""Numbers from text, a chunk at a time, so that the text is never held whole.

Plain lines go straight to `decimals`. Any others are tidied, and given to NumPy's strict parser.
SciPy's readers are not used, as they take the Fortran number 1.5D+02 for 1.5.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np

from ..model.arrays import Array
from . import decimals
from .encoding import TYPED
from .variables import Unreadable, require_room

CHUNK = 2**20  #: characters. More would leave the cache, and fewer cost more calls.
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([edq][+-]?\d+|[+-]\d{3})?|[+-]?(inf|nan)", re.I | re.A)
FAULTY_CELL = r"#(?:N/A|[A-Z/0]+[!?])"  #: such as a spreadsheet's #REF!, which is no comment
_QUOTED_COMMA = re.compile(r'"[+-]?\d+(,\d+([eE][+-]?\d+)?|(,\d{3})+(\.\d*)?)"')
_MAX_LINE = 2**26  # characters, enough for a dense row of two million numbers
_CHECKED = 2**24  # characters between looks at the free memory, which take a millisecond
_ENDING = 1000  # characters whose numbers show the form that the last one should have
_NEIGHBOURS = 8  # numbers with an exponent, after which one without is cut and no chance
_PRINTED = 6  # digits, from which on a number was written by a program and not typed
_EXPONENTS = str.maketrans("dDqQ", "eeee")
_SWAPPED = str.maketrans(",.", ".,")
_MAX_FIELD = 240  # characters, so that a length fits in a byte
_BLANK = ord(" ")


class Dialect(NamedTuple):
    separator: str | None = None  #: or any blanks
    mark: str = "."  #: the decimal one
    comments: str = "%"  #: the characters that begin one


class Table(NamedTuple):
    """Its leading columns are integers where they were written as such, which saves memory."""

    indices: Array
    values: Array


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
        part = part if part.isascii() and "\x1a" not in part else part.translate(TYPED)
        if held and len(part) > _ENDING:
            yield held
            held = ""
        held += part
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
    exponents = [len(exponent) for _, exponent in others if exponent]
    if exponents and (last[2] or all(exponent for _, exponent in others[-_NEIGHBOURS:])):
        return len(last[2] or "") < min(exponents)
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
        piece = _plain_rows(part, width, indices, dialect)
        attempts = (
            _rows(text, width, indices, dialect.separator) for text in _tidied(part, dialect)
        )
        if not (piece := piece or next(filter(None, attempts), None)):
            raise Unreadable(_first_bad_line(part, width, dialect, done))
        done += len(piece.values)
        yield piece


def numbers(data: Array, count: int, whole: bool = False) -> Array | None:
    """Those that blanks separate, if there are so many and nothing else."""
    starts, ends = _spans(_inked(data := _padded(data)))
    return _converted(data, starts, ends, whole, False) if len(starts) == count else None


class Fields:
    """A text whose numbers are known by their places, and may run together."""

    def __init__(self, data: Array) -> None:
        self._data = _padded(data)
        self._ink = np.packbits(self._data != _BLANK, bitorder="little")

    def numbers(
        self, starts: Array, ends: Array, whole: bool = False, short: bool = False
    ) -> Array:
        """The one in each field, or NaN. Nastran's reals are `short`, as 1.5-2 is."""
        found, used = np.full(len(starts), np.nan), np.flatnonzero(starts < ends)
        if (widest := (ends - starts).max(initial=0)) > decimals.WIDEST:
            raise Unreadable(f"it has a field of {widest:,} characters, which is no number.")
        if not len(used):
            return found
        if len(used) < len(starts):
            starts, ends = starts[used], ends[used]
        spans = np.array(
            decimals.trimmed(self._ink, starts + decimals.MARGIN, ends + decimals.MARGIN)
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
    """One byte for each character."""
    return np.frombuffer(text.encode("ascii", "replace"), np.uint8)


def line_spans(data: Array) -> tuple[Array, Array]:
    """Where each line begins and ends."""
    ends = np.flatnonzero(data == ord("\n"))
    ends = ends if data[-1] == ord("\n") else np.append(ends, len(data))
    return np.append(0, ends[:-1] + 1), ends


def characters(data: Array, starts: Array, ends: Array, spare: int = 0) -> Array:
    """The characters of each field as a row, filled with blanks to a multiple of eight."""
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


def cleaned(text: str, dialect: Dialect) -> str:
    """Without comments, and without the quotes and empty cells that a spreadsheet adds."""
    if any(mark in text for mark in dialect.comments):
        text = re.sub(f"(?!{FAULTY_CELL})[{re.escape(dialect.comments)}].*", "", text)
    if dialect.separator == "," and '"' in text and (cell := _QUOTED_COMMA.search(text)):
        raise Unreadable(
            f"it has the cell {cell[0]}, whose comma may be a decimal one or separate thousands. "
            "Save it with decimal points and no thousands separators, or with semicolons."
        )
    if dialect.separator:
        lines = text.replace('"', "").split("\n")
        text = "\n".join([line.rstrip(f" \t{dialect.separator}") for line in lines])
    return text


def _padded(data: Array) -> Array:
    margin = np.full(decimals.MARGIN, _BLANK, np.uint8)
    return np.concatenate([margin, data, margin])


def _inked(data: Array) -> Array:
    return (data != _BLANK) & (data - np.uint8(ord("\t")) > 4)  # the other five blanks are in a row


def _spans(inked: Array) -> tuple[Array, Array]:
    """Where each word begins and ends."""
    edges = np.flatnonzero(inked[1:] != inked[:-1])
    return edges[::2] + 1, edges[1::2] + 1


def _converted(data: Array, starts: Array, ends: Array, whole: bool, short: bool) -> Array | None:
    if whole:
        values, sure = decimals.integers(data, starts, ends)
        return values if sure.all() else None
    values, sure = decimals.reals(data, starts, ends, short)
    if len(unsure := np.flatnonzero(~sure)):
        if (ends - starts)[unsure].max() >= _MAX_FIELD:
            return None
        text = characters(data, starts[unsure], ends[unsure], spare=1).tobytes().decode()
        rest = _loaded([_lettered(text.translate(_EXPONENTS), short)], None, 1)
        if rest is None or len(rest) != len(unsure):
            return None
        values[unsure] = rest
    return values


def _plain_rows(text: str, width: int, indices: int, dialect: Dialect) -> Table | None:
    """If every line has just its numbers, and one separator between each two."""
    text = text if dialect.mark == "." else text.translate(_SWAPPED)
    data = _padded(encoded(text if text.endswith("\n") else text + "\n"))
    between = data == ord(dialect.separator or "\n")
    starts, ends = _spans(_inked(data) & ~between)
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
    """The text with more and more mended, as most files need little."""
    text = text if dialect.mark == "." else text.translate(_SWAPPED)
    yield (text := cleaned(text.translate(_EXPONENTS), dialect))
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
    rows = _loaded(lines, separator, 2)
    if rows is None or rows.shape[1] != width:
        return None
    return Table(rows[:, :indices], rows[:, indices:])


def _loaded(lines: list[str], separator: str | None, axes: Any) -> Array | None:
    with suppress(ValueError):
        return np.loadtxt(lines, comments=None, delimiter=separator, ndmin=axes)
    return None


def _first_bad_line(text: str, width: int, dialect: Dialect, done: int) -> str:
    swapped = {} if dialect.mark == "." else _SWAPPED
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
