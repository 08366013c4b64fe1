"""Finding where the numbers of a matrix with no header begin, and how they are written."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from statistics import mode
from typing import NamedTuple

from ..errors import Unreadable
from .chunks import chunks, untruncated
from .dialect import (
    FAULTY_CELL,
    NUMBER,
    SEPARATORS,
    Dialect,
    cleaned,
    sniff_decimal_mark,
    sniff_separator,
)
from .encoding import opened

_COMMENTS = "%#"
_TITLES = 10  # lines that may stand above the numbers. With more, prose would pass for a table.
_SAMPLE = 200  # lines that the sniffer sees. More would slow the detection of every table.
_SAMPLE_WIDTH = 200  # characters of each. More would slow the detection of a dense matrix.
_CELL = re.compile(r"[^\s,;|\"]+")


class Layout(NamedTuple):
    """What the first lines of a table show."""

    start: int  #: the characters before the first number
    rows: list[list[str]]  #: the cells of the first lines
    dialect: Dialect

    @property
    def width(self) -> int:
        """The most common number of cells in a line."""
        return mode(map(len, self.rows))


def start_of_numbers(text: str) -> int | None:
    """Return where the numbers begin after any comments and titles, or None if this is no table."""
    titles = 0
    for found in re.finditer(r".+", text):
        line = found[0].strip()
        if re.search(r"[\0-\x08]|matrixmarket", line, re.I):
            return None
        comment = line.startswith((*_COMMENTS, "**")) and not re.match(FAULTY_CELL, line)
        if comment or not (cells := _CELL.findall(line)):
            continue
        numeric = [bool(NUMBER.fullmatch(cell)) for cell in cells]
        # A line that is nearly all numbers is a damaged one, and must not be skipped as a title.
        if 3 * sum(numeric) >= 2 * len(cells):
            return found.start()
        if (titles := titles + 1) > _TITLES:
            return None
    return None


def layout_of(text: str, decimal: str = "") -> Layout:
    """Return the layout of a table.

    `decimal` is the decimal mark of the model's other files. It settles whether 1,5 is one column
    or two.
    """
    if (start := start_of_numbers(text)) is None:
        raise Unreadable("it holds no numbers.")
    lines = text[start:].split("\n", _SAMPLE)[:_SAMPLE]
    sample = cleaned("\n".join(lines), Dialect(comments=_COMMENTS))
    separator = _separator(sample, decimal)
    dialect = Dialect(separator, ".", _COMMENTS)
    lines = cleaned(sample, dialect).split("\n")
    rows = [[cell.strip() for cell in line.split(separator)] for line in lines if line.strip()]
    if separator == ";" or (separator != "," and "," in sample):
        cells = [(line, cell) for line, row in enumerate(rows, 1) for cell in row]
        dialect = dialect._replace(decimal=sniff_decimal_mark(cells))
    if _counts_columns(rows):
        raise Unreadable(
            "its first line counts the columns, as pandas does. Write it with header=False and "
            "index=False, or if that line is data, write its first number as 0.0."
        )
    return Layout(start, rows, dialect)


def _separator(sample: str, decimal: str) -> str | None:
    """Return the separator of a matrix, or None for any run of tabs and spaces."""
    candidates = SEPARATORS
    if decimal == "," and not re.search(r"\.|,.*,", sample):  # one column with decimal commas
        candidates = candidates.replace(",", "")
    if '"' in sample:  # Quotes are read only in a file that has a separator.
        candidates = candidates.replace(" ", "")
    starts = [line[:_SAMPLE_WIDTH].replace("\t", " ") for line in sample.split("\n")]
    return sniff_separator(starts, candidates).strip() or None


def _counts_columns(rows: list[list[str]]) -> bool:
    """Return whether the first row is 0, 1, 2, …, above an index column or above real numbers."""
    first, has_index = rows[0], not rows[0][0]
    counts = [cell for cell in first if cell] == [str(k) for k in range(len(first) - has_index)]
    return counts and len(rows) > 1 and (has_index or (len(first) > 1 and "." in "".join(rows[1])))


@contextmanager
def open_table(path: Path, decimal: str = "") -> Iterator[tuple[Layout, Iterator[str]]]:
    """Open a table, and yield its layout and its chunks from the first number on."""
    with opened(path) as text:
        parts = untruncated(chunks(text))
        layout = layout_of(first := next(parts, ""), decimal)
        yield layout, chain([first[layout.start :]], parts)
