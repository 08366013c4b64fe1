"""Tables for a terminal, drawn by Rich. Users' text is shown as it is, and never as markup."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from ..text import printable


def table(
    rows: Iterable[Sequence[str]], header: Sequence[str] = (), right: Sequence[int] = ()
) -> str:
    """Return aligned columns as plain text. The last one wraps at the terminal's width."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    style: dict[str, Any] = (
        {"box": box.SIMPLE_HEAD, "show_edge": False} if header else {"box": None}
    )
    grid = Table(show_header=bool(header), pad_edge=False, collapse_padding=bool(header), **style)
    rows = list(rows)
    for i in range(width := len(header or rows[0])):
        fixed = i in right or i < width - 1
        title = Text(header[i] if header else "")
        grid.add_column(
            title, justify="right" if i in right else "left", no_wrap=fixed, overflow="fold"
        )
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(
        color_system=None, force_jupyter=False, width=None if sys.stdout.isatty() else 100
    )
    if all(column.no_wrap for column in grid.columns):
        console.width = 1000  # A truncated number is worse than a long line.
    with console.capture() as captured:
        console.print(grid)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())
