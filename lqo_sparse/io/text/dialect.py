"""TODO."""

import re
from typing import NamedTuple

from ..errors import Unreadable

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([edq][+-]?\d+|[+-]\d{3})?|[+-]?(inf|nan)", re.I | re.A)
FAULTY_CELL = r"#(?:N/A|[A-Z/0]+[!?])"  #: such as a spreadsheet's #REF!, which is no comment
_QUOTED_COMMA = re.compile(r'"[+-]?\d+(,\d+([eE][+-]?\d+)?|(,\d{3})+(\.\d*)?)"')
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")


class Dialect(NamedTuple):
    separator: str | None = None  #: or any blanks
    decimal: str = "."  #: the decimal one
    comments: str = "%"  #: the characters that begin one


def decimal_mark(cells: list[tuple[int, str]]) -> str:
    """By a number in which it cannot separate thousands."""
    marked = [(line, cell) for line, cell in cells if re.search("[.,]", cell)]
    for _, cell in marked:
        if not GROUPED.fullmatch(cell):
            return re.findall("[.,]", cell)[-1]
    if marked:
        line, cell = marked[0]
        raise Unreadable(
            f"line {line} has {cell!r}, whose mark may be a decimal one or separate thousands. "
            "Write it without a thousands separator, or with one more digit."
        )
    return "."


def cleaned(text: str, dialect: Dialect) -> str:
    """Without comments, and without the quotes and empty cells that a spreadsheet adds."""
    if any(decimal in text for decimal in dialect.comments):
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
