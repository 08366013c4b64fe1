"""What is drawn on a terminal. Users' text is shown as it is, never as markup."""

import functools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from ..progress import Reporter, silent
from ..text import printable

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


@contextmanager
def progress_bar() -> Iterator[Reporter]:
    """A bar on standard error, if that is a terminal or a notebook."""
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield silent
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description:<24}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda phase, done: bar.update(
            task, description=printable(phase), completed=min(done, 0.999)
        )


def with_progress_bar(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """The public form of a long call, where `progress=True` draws a bar."""

    @functools.wraps(function)
    def public(*args: _Parameters.args, **options: _Parameters.kwargs) -> _Result:
        if options.get("progress") is not True:
            return function(*args, **options)
        with progress_bar() as options["progress"]:
            return function(*args, **options)

    public.__module__ = __package__  # so that it pickles by its public name
    return public


def table(
    rows: Iterable[Sequence[str]], header: Sequence[str] = (), right: Sequence[int] = ()
) -> str:
    """Aligned columns as plain text. The last one wraps at the terminal's width."""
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
        console.width = 1000  # a cut number is worse than a long line
    with console.capture() as captured:
        console.print(grid)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())
