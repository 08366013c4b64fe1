"""Reading a power spectral density from a CSV file, as spreadsheets save it.

`csv.reader` splits the lines. `numpy.loadtxt` does not serve, because it cannot find the table
among titles and totals, and refuses decimal commas and thousands separators.
"""

import os
import re
import unicodedata
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...errors import FileError, InputError
from ...model.arrays import Array, file_path
from ...model.band import Band
from ..errors import Unreadable, unreadable
from ..text.dialect import (
    SPREADSHEET_NUMBER,
    cell_value,
    sniff_decimal_mark,
    sniff_separator,
    split_lines,
)
from ..text.encoding import opened, plain
from .headings import (
    frequency_column,
    frequency_unit,
    has_another_convention,
    in_words,
    motion_in,
    names_a_frequency,
    require_densities,
    require_independent,
)

#: far more than any spectrum has. The file is held whole, as Python strings.
MAX_CHARACTERS = 2**24
_SUM = re.compile(r"^\W*(grand |sub)?(total|sum|overall|g? ?rms|mean|average)", re.I)
# The blank after the # tells a comment from a spreadsheet's #REF! or ####.
_COMMENT_AFTER_NUMBERS = re.compile(r"""^([-+.,;|'"\de \t]*[\d"])[ \t]+# .*""", re.I | re.M)
# A number, even if another separator or a comment follows it in its cell, as in "0.5;".
_MEANT_AS_NUMBER = re.compile(
    rf"({SPREADSHEET_NUMBER.pattern})(?<! )\s*([;|][\s;|]*)?(#.*)?", re.I | re.A
)
_WITH_DECIMAL_COMMA = r"[+-]?(0|[1-9]\d*)(,\d+)?(e[+-]?\d+)?"
_DECIMAL_COMMAS_BETWEEN_BLANKS = re.compile(
    rf"{_WITH_DECIMAL_COMMA}( +{_WITH_DECIMAL_COMMA})+", re.I
)
_BEGINS_WITH_TWO_NUMBERS = re.compile(r"""[\s"]*[-+.\d][-+.\de]*[\s,;|"]+[-+.]?\d""", re.I)
# Only a group of thousands has three digits of which the first is a zero.
_BLANK_BEFORE_THOUSANDS = re.compile(r"(?<!\S)[1-9]\d{0,2} 0\d\d(?!\d)")
# Headings that hold blanks may be split at a separator, after a unit's bracket, or at a blank
# before a word.
_BREAKS = r"[\t;,|]", r"(?<=[)\]]) +(?![/^(\[])", r"(?<![ /])(?<! in) +(?![ /(\[]|in )"


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def numeric(self) -> list[int]:
        """The indices of the cells that are numbers."""
        return [i for i, cell in enumerate(self.cells) if SPREADSHEET_NUMBER.fullmatch(cell)]

    @property
    def meant_as_numbers(self) -> list[int]:
        """The indices of the numbers, and of the faulty ones that must not pass for remarks."""
        return [i for i, cell in enumerate(self.cells) if _MEANT_AS_NUMBER.fullmatch(cell)]

    @property
    def is_data(self) -> bool:
        return len(self.numeric) > 1

    @property
    def is_heading(self) -> bool:
        words = [cell for cell in self.cells if cell]
        return len(words) > 1 and not self.numeric and not re.match(r"[-+.]?\d|#|n/?a", words[0])

    @property
    def is_sum(self) -> bool:
        return bool(_SUM.search(next(cell for cell in self.cells if cell)))


class _Spectrum(NamedTuple):
    frequencies: Array
    unit: str
    values: Array
    headings: list[str]  #: of the values
    title: str


def read_spectrum(path: str | os.PathLike[str]) -> Band:
    """Read a column of frequencies, in Hz unless its heading says otherwise, and the densities."""
    spectrum = _read(path)
    try:
        return Band.psd(spectrum.frequencies, spectrum.values, unit=spectrum.unit)
    except InputError as error:
        raise FileError(f"Cannot use {path}: {error}") from None


def motions(path: str | os.PathLike[str]) -> list[str | None]:
    """Return for each column of densities the motion that the file says it is of, or None."""
    spectrum = _read(path)
    return [motion_in(heading, spectrum.title) for heading in spectrum.headings]


def _read(path: str | os.PathLike[str]) -> _Spectrum:
    try:
        if not (file := file_path("path", path)).is_file():
            raise Unreadable("there is no such file.")
        with unreadable(""), opened(file) as text:
            rows = _rows(text.read(MAX_CHARACTERS + 1))
        headings, columns, data = _table(rows)
        numbers = _numbers(data, columns)
        if not any(headings) and data[0].cells == [*map(str, range(len(data[0].cells)))]:
            raise Unreadable(
                f"line {data[0].line} may be the columns' numbers, as pandas writes them. Put "
                "headings in its place, or above it if it is data."
            )
        first = frequency_column(headings)
        factor, unit = frequency_unit(headings.pop(first))
        require_densities(headings)
    except Unreadable as error:
        raise FileError(f"Cannot read {path}: {error}") from error.__cause__
    above = [" ".join(row.cells) for row in rows if row.line < data[0].line and not row.is_heading]
    values = np.delete(numbers, first, axis=1)
    return _Spectrum(factor * numbers[:, first], unit, values, headings, " ".join(above))


def _rows(text: str) -> list[_Row]:
    """Split the text into rows of cells, and leave out the empty rows."""
    if len(text) > MAX_CHARACTERS:
        raise Unreadable(f"it is longer than the limit of {MAX_CHARACTERS:,} characters.")
    if text.startswith("PK") or "\0" in text.rstrip("\0"):
        raise Unreadable("it is not text. If it is a workbook, save its sheet as CSV.")
    text = unicodedata.normalize("NFKC", plain(text.rstrip("\0")))
    # A comment may be the headings, or a row that is not to count.
    text = re.sub(r"(?m)^#[ \t]*([-+.\d].*)?", "", text)
    lines = _COMMENT_AFTER_NUMBERS.sub(r"\1", text).split("\n")

    separator = sniff_separator(lines, thousands=True)
    rows = [_Row(line, cells) for line, cells in split_lines(lines, separator)]
    _refuse_unclosed_quotes(rows, lines)
    rows = [row for row in rows if any(row.cells)]
    data = [(row.line, lines[row.line - 1]) for row in rows if row.is_data]
    if separator == ",":
        _refuse_ambiguous_commas(data)
    elif separator == " ":
        _refuse_blanks_in_numbers(data)
    first = next((i for i, row in enumerate(rows) if row.is_data), 0)
    for i in range(max(first - 2, 0), first):
        split_too_often = separator == " " and len(rows[i].cells) != len(rows[first].cells)
        not_split = i == first - 1 and not any(rows[i].cells[1:])
        if split_too_often or not_split:
            rows[i] = _split_headings(rows[i], len(rows[first].cells), i == first - 1)
    return rows


def _refuse_unclosed_quotes(rows: list[_Row], lines: list[str]) -> None:
    """Raise if a quoted cell runs on over lines of numbers. A heading may have several lines."""
    for before, last in pairwise([0, *(row.line for row in rows)]):
        if any(_BEGINS_WITH_TWO_NUMBERS.match(line) for line in lines[before + 1 : last]):
            raise Unreadable(f"line {before + 1} opens a quote that it does not close.")


def _refuse_blanks_in_numbers(data: list[tuple[int, str]]) -> None:
    """Raise if blanks separate both the columns and the thousands, as in "1 000 0.5"."""
    for line, text in data:
        if '"' not in text and (found := _BLANK_BEFORE_THOUSANDS.search(text)):
            raise Unreadable(
                f"line {line} has {found[0]!r}, which may be one number or two. Write numbers "
                "without blanks, or separate the columns with semicolons or tabs."
            )


def _refuse_ambiguous_commas(data: list[tuple[int, str]]) -> None:
    """Raise if every line could also be read with decimal commas, as "20 100,5" can."""
    if data and all(_DECIMAL_COMMAS_BETWEEN_BLANKS.fullmatch(text.strip()) for _, text in data):
        line, text = data[0]
        raise Unreadable(
            f"line {line} has {text.strip()[:40]!r}, whose columns may be separated by its blanks "
            "or by its commas. Separate them with semicolons or tabs."
        )


def _split_headings(row: _Row, width: int, last: bool) -> _Row:
    """Split headings that have another separator than the numbers into one for each column."""
    text = " ".join(row.cells).strip()
    if 0 in row.numeric or not names_a_frequency(words := in_words(text)):
        return row
    for pattern in _BREAKS:
        if len(cells := re.split(pattern, text)) == width:
            return _Row(row.line, [cell.strip() for cell in cells])
    if last and has_another_convention(words):
        raise Unreadable(
            f"line {row.line} has {text[:80]!r}, which cannot be matched to the columns. Give each "
            "column one heading, with its unit in brackets."
        )
    return row


def _table(rows: list[_Row]) -> tuple[list[str], list[int], list[_Row]]:
    """Return the headings and the indices of the columns of numbers, and the rows of data."""
    full = [i for i, row in enumerate(rows) if row.is_data]
    if not full:
        raise Unreadable("it has no row with a frequency and a value, both as plain numbers.")
    columns = sorted({i for at in full for i in rows[at].meant_as_numbers})
    heads = [i for i, row in enumerate(rows[: full[0]]) if row.is_heading]
    above = [rows[i].cells for i in heads if i >= heads[-1] - 1]
    # Below the headings, a row with any number is one of the table's, though it may have a fault.
    own = [i for i, row in enumerate(rows) if set(row.numeric) & set(columns) and not row.is_sum]
    # But a title such as "Test 4 of the bracket" splits into more cells than the table has.
    widest = max(len(rows[i].cells) for i in full)
    own = [i for i in own if i >= full[0] or len(rows[i].cells) <= widest or rows[i].numeric == [0]]
    start = heads[-1] + 1 if heads else min(own + full)
    data = [row for row in rows[start : max(own, default=0) + 1] if row.cells not in above]
    every = [
        in_words(" ".join(cells[i] for cells in above if i < len(cells)).strip())
        for i in range(max([columns[-1] + 1, *map(len, above)]))
    ]
    require_independent(every)  # a column of complex numbers would pass for text
    headings = [every[i] for i in columns]
    counted = [row.cells[columns[0]] if columns[0] < len(row.cells) else "" for row in data]
    numbering = any(counted == [str(k + first) for k in range(len(data))] for first in (0, 1))
    unnamed = any(headings[1:]) and not names_a_frequency(headings[0])
    if numbering and len(columns) > 2 and unnamed:
        del columns[0], headings[0]
    return headings, columns, data


def _numbers(data: list[_Row], columns: list[int]) -> Array:
    """Return the numbers in these columns, or name the first cell that is not one."""
    cells = [(row.line, (row.cells + [""] * columns[-1])[i]) for row in data for i in columns]
    for line, cell in cells:
        if not SPREADSHEET_NUMBER.fullmatch(cell):
            found = repr(cell[:40]) if cell else "an empty cell"
            raise Unreadable(f"line {line} has {found} where a number must be.")
    mark = sniff_decimal_mark(cells)

    def number(line: int, cell: str) -> float:
        try:
            return cell_value(cell, mark)
        except ValueError:
            raise Unreadable(
                f"line {line} has {cell[:40]!r}, but the decimal mark elsewhere is {mark!r}."
            ) from None

    return np.reshape([number(*cell) for cell in cells], (len(data), len(columns)))
