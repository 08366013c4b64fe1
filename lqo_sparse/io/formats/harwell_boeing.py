"""Harwell-Boeing text, as the collection, SciPy and Ansys's HBMAT write it.

`scipy.io.hb_read` is not used. It reads only real, nonsymmetric matrices with no right-hand side,
and so refuses Ansys's files.
"""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.arrays import Array
from ...text import size
from ..errors import Unreadable
from ..limits import require_filled, require_room
from ..sparse import completed, compressed
from ..text.chunks import chunks, untruncated
from ..text.encoding import opened
from ..text.parsing import Fields, encoded, line_spans, parse_numbers
from ..variables import Dimensions, Variable
from .ansys import is_from_ansys
from .base import Contents, FileMatrix, Head, Request

# Its four lines hold the title, the line counts, the type and sizes, and the Fortran formats.
_HEADER = re.compile(
    r"(?:[ \t]*\n)*?(.*)\n\s*((?:\d+[ \t]+){3,4}\d+)\s*\n\s*([rcpi][suhzr][ae])((?:[ \t]+\d+){3,4})"
    r"\s*\n\s*(\(.*\))[ \t]*\n",
    re.I,
)
_FORMAT = re.compile(
    r"\((?:[+-]?\d+p,?)?(\d*)\(?(?:[+-]?\d+p,?)?(?:i|e[sn]?|d|f|g)([1-9]\d*)", re.I
)
_LOADS = re.compile(r"\s*([fm])([ gxn]{0,2})\s*(\d+).*\n", re.I)


class _Header(NamedTuple):
    title: str
    kind: str
    shape: tuple[int, int]
    entries: int
    formats: list[tuple[int, int]]  #: fields on a line, and their width
    has_loads: bool
    length: int  #: in characters


def matches(head: Head) -> bool:
    return bool(_HEADER.match(head.text))


def contents(head: Head) -> Contents:
    path = head.path
    matrix = Variable(lambda: read_matrix(Request(path)).matrix, partial(_dimensions, path))
    return Contents({"": matrix})


def _dimensions(path: Path) -> Dimensions:
    with opened(path) as text:
        header = _header(next(chunks(text)))
    return Dimensions(header.shape, header.entries)


def read_matrix(request: Request) -> FileMatrix:
    with opened(request.path) as text:
        parts = untruncated(chunks(text))
        title, kind, shape, entries, formats, has_loads, length = _header(first := next(parts))
        require_room((entries,), itemsize=24)
        require_filled((max(shape), min(shape)), entries)
        line = _LOADS.match(first, length) if has_loads else None
        if has_loads and not line:
            raise Unreadable("its header announces right-hand sides, but not their type.")
        lines, reals = _Lines(first[line.end() if line else length :], parts), 1 + (kind[0] == "C")

        def values(what: str, count: int, form: tuple[int, int]) -> Array:
            return lines.numbers(what, reals * count, form).view(complex if reals > 1 else float)

        starts = lines.numbers("column pointers", shape[1] + 1, formats[0], whole=True) - 1
        rows = lines.numbers("row indices", entries, formats[1], whole=True) - 1
        if starts[-1] != entries:
            raise Unreadable("it is damaged: its column pointers do not add up to its entries.")
        X = compressed("csc", values("values", entries, formats[2]), rows, starts, shape)
        del rows
        loads = None
        if line and line[1] in "fF" and (columns := int(line[3])):
            require_room((shape[0], columns))
            loads = values("loads", shape[0] * columns, formats[-1]).reshape(columns, -1).T
        if not (line and (line[1] in "mM" or line[2].strip(" nN"))) and not lines.at_end():
            raise Unreadable("it has more lines than its header announces.")
    ansys = is_from_ansys(title)
    # Ansys holds its matrices by rows, and writes each row as a column.
    X = sp.csr_array(X.T if ansys and kind[1] == "U" else X)
    X.sum_duplicates()
    if X.nnz < entries:
        raise Unreadable("it is damaged: a column has the same row index twice.")
    X.indices, X.indptr = (
        part.astype("i4") if entries < 2**30 else part for part in (X.indices, X.indptr)
    )
    X = completed(X, -1 if kind[1] == "Z" else 1) if kind[1] in "SHZ" else X
    role = title.split()[0].lower() if ansys else ""
    role = role if role in ("stiffness", "mass", "damping") else ""
    return FileMatrix(X, "Ansys " * ansys + "Harwell-Boeing", loads=loads, role=role)


def _header(text: str) -> _Header:
    if not (found := _HEADER.match(text)):
        raise Unreadable("its Harwell-Boeing header is incomplete.")
    kind, (rows, columns, entries, *_) = found[3].upper(), map(int, found[4].split())
    if kind[0] == "P" or kind[2] == "E" or kind[:2] == "CH":
        what = (
            "no values" if kind[0] == "P" else "elements" if kind[2] == "E" else "a Hermitian one"
        )
        raise Unreadable(
            f"it has the Harwell-Boeing type {kind}, which holds {what}. Export the assembled "
            "matrix, as RSA or RUA."
        )
    if kind[1] in "SHZ" and rows != columns:
        raise Unreadable(f"it is marked symmetric but is {size((rows, columns))}.")
    formats = [(int(k or 1) or 1, int(w)) for k, w in _FORMAT.findall(found[5].replace(" ", ""))]
    if len(formats) < 3:
        raise Unreadable(f"its header has the unknown Fortran formats {found[5][:72]!r}.")
    has_loads = any(map(int, found[2].split()[4:]))
    return _Header(found[1], kind, (rows, columns), entries, formats, has_loads, found.end())


class _Lines:
    """The lines after the header. Each section of numbers begins on a new line."""

    def __init__(self, first: str, parts: Iterator[str]) -> None:
        self._held, self._parts = first, parts

    def numbers(self, what: str, count: int, form: tuple[int, int], whole: bool = False) -> Array:
        """Read the next section. `form` is the number of fields on a line, and their width."""
        found, done = np.empty(count, "i8" if whole else float), 0
        while done < count:
            block, lines = self._take(-(-(count - done) // form[0]))
            if not lines:
                raise Unreadable(
                    f"it is truncated: it ends after {done:,} of its {count:,} {what}. Copy or "
                    "export it again."
                )
            wanted = min(lines * form[0], count - done)
            some = parse_numbers(block, wanted, whole)
            some = _packed(block, wanted, *form, whole) if some is None else some
            if len(some) != wanted:
                raise Unreadable(f"it is truncated or damaged: a line lacks some of its {what}.")
            found[done : done + wanted], done = some, done + wanted
        return found

    def at_end(self) -> bool:
        return not self._held.strip() and not any(map(str.strip, self._parts))

    def _take(self, most: int) -> tuple[Array, int]:
        """Return the characters of up to `most` further lines, and how many lines that is."""
        while not self._held or self._held.isspace():
            if not (part := next(self._parts, "")):
                return encoded(""), 0
            self._held = part
        block, self._held = self._held + "\n" * (self._held[-1] != "\n"), ""
        starts, ends = line_spans(data := encoded(block))
        if (starts == ends).any():
            block = re.sub(r"(?m)^\n", "", block)
            ends = line_spans(data := encoded(block))[1]
        if len(ends) > most:
            data, self._held = data[: ends[most - 1] + 1], block[ends[most - 1] + 1 :]
        return data, min(most, len(ends))


def _packed(data: Array, count: int, per_line: int, width: int, whole: bool) -> Array:
    """Parse fields that run together. Old files have a blank for an exponent's plus sign."""
    if (blank := ((data[:-1] | 0x21) == ord("e")) & (data[1:] == ord(" "))).any():
        data = np.where(np.append(False, blank), np.uint8(ord("+")), data)
    starts, ends = line_spans(data)
    per_line = min(per_line, count)
    width -= ends[0] == per_line * (width - 1)  # SciPy writes narrower reals than it declares.
    if per_line * width > 2 * (ends[0] + width):
        return np.zeros(0)
    firsts = (starts[:, None] + width * np.arange(per_line)).ravel()[:count]
    lasts = np.minimum(firsts + width, ends.repeat(per_line)[:count])
    found = Fields(data).numbers(firsts, lasts, whole)
    return found[~np.isnan(found)]
