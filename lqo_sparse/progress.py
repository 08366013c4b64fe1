"""Progress reports from long calls."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from .errors import InputError
from .text import printable

#: A function that takes the name of a phase, and the fraction of it that is done.
Reporter: TypeAlias = Callable[[str, float], None]
#: The type of `progress=`. True draws a bar on standard error, in a terminal or a notebook.
Progress: TypeAlias = Reporter | bool | None


@contextmanager
def reporting(progress: Progress) -> Iterator[Reporter]:
    """Yield the function that reports progress in the way that `progress=` asks for."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be True, False or a function, not {progress!r}.")
    if progress is not True or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield progress if callable(progress) else lambda phase, fraction: None
        return
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.SpinnerColumn(),
        rich.TextColumn("{task.description:<24}", markup=False),
        rich.BarColumn(),
        rich.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with rich.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda phase, done: bar.update(
            task, description=printable(phase), completed=min(done, 0.999)
        )
