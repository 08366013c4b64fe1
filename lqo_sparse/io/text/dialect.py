"""The sniffer for delimited text: which separator and which decimal mark a table has.

Matrices and spectra both use it. `csv.reader` splits the lines, but `csv.Sniffer` does not choose
the separator, because it takes the comma in "1,5;2,5" for one, and gives up on a table with a
title or with a single column.
"""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import Unreadable

#: A number as Fortran writes it too: 1.5D+02, or 1.5-102 with no letter before a long exponent.
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([edq][+-]?\d+|[+-]\d{3})?|[+-]?(inf|nan)", re.I | re.A)
#: A spreadsheet's error such as #REF!, which must not pass for a comment.
FAULTY_CELL = r"#(?:N/A|[A-Z/0]+[!?])"
_QUOTED_COMMA = re.compile(r'"[+-]?\d+(,\d+([eE][+-]?\d+)?|(,\d{3})+(\.\d*)?)"')
#: A cell that is meant as a number, with any thousands separators and either decimal mark.
SPREADSHEET_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?", re.I | re.A)
SEPARATORS = "\t;|, "  #: in order of preference, where two fit equally well
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")
_WITH_THOUSANDS = re.compile(rf"{_THOUSANDS.pattern}([.,]\d*)?(e[+-]?\d+)?", re.I)
#: A cell of numbers that another separator would have split, such as "5;2" or "5 2".
_UNSPLIT = re.compile(r"(?=.*[\s;|])[-+.\d\s,;|edq'\"]*", re.I)
_BLANKS_BEFORE_A_QUOTE = re.compile(r'(?<=[,;|])[ \t]+(?=")')


class Dialect(NamedTuple):
    """How the numbers of a table are written."""

    separator: str | None = None  #: None stands for any run of blanks.
    decimal: str = "."
    comments: str = "%"  #: the characters that begin a comment


def sniff_separator(lines: list[str], candidates: str = SEPARATORS, thousands: bool = False) -> str:
    """Return the separator that gives most lines with at least two numbers.

    A tie goes to the one that leaves fewest numbers joined by another separator, and then to the
    first candidate. With `thousands`, a number may have thousands separators.
    """
    present = [sign for sign in candidates if any(sign in line for line in lines)]
    has_commas_in_numbers = any(re.search(r",\d", line) for line in lines)

    def is_number(cell: str) -> bool:
        if "," in cell and not has_commas_in_numbers:  # as in "20," before a tab
            return False
        if thousands:
            return bool(SPREADSHEET_NUMBER.fullmatch(cell))
        return bool(NUMBER.fullmatch(cell.replace(",", ".")))

    def is_unsplit(cell: str) -> bool:
        return bool(_UNSPLIT.fullmatch(cell)) and not (
            thousands and _WITH_THOUSANDS.fullmatch(cell)
        )

    def score(separator: str) -> tuple[int, int]:
        rows = [cells for _, cells in split_lines(lines, separator)]
        with_two_numbers = sum(sum(map(is_number, cells)) > 1 for cells in rows)
        return with_two_numbers, -sum(is_unsplit(cell) for cells in rows for cell in cells)

    return max(present, key=score) if len(present) > 1 else "".join(present) or " "


def split_lines(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and its cells, without blanks and quotes around them."""
    if separator == " ":
        lines = [line.strip() for line in lines]
    else:  # `csv.reader` skips spaces before an opening quote, but not tabs.
        lines = [_BLANKS_BEFORE_A_QUOTE.sub(" ", line) if '"' in line else line for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, [cell.strip(" \t='\"") for cell in row]


def sniff_decimal_mark(cells: list[tuple[int, str]]) -> str:
    """Return the decimal mark, from the first number in which it cannot separate thousands.

    Each cell comes with its line number. If every mark could be either, as in 1,000, this raises.
    """
    marked = [(line, cell) for line, cell in cells if re.search("[.,]", cell)]
    for _, cell in marked:
        if not _THOUSANDS.fullmatch(cell):
            return re.findall("[.,]", cell)[-1]
    if marked:
        line, cell = marked[0]
        raise Unreadable(
            f"line {line} has {cell!r}, whose mark may be a decimal one or separate thousands. "
            "Write it without a thousands separator, or with one more digit."
        )
    return "."


def cell_value(cell: str, decimal: str) -> float:
    """Return the number in a cell that may have thousands separators, or raise ValueError."""
    whole, mark, rest = cell.partition(decimal)
    if _THOUSANDS.fullmatch(whole):
        whole = re.sub(r"[.,' ]", "", whole)
    return float(whole + "." * bool(mark) + rest)


def cleaned(text: str, dialect: Dialect) -> str:
    """Return the text without comments, and the quotes and empty cells that a spreadsheet adds."""
    if any(sign in text for sign in dialect.comments):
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
