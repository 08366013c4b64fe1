"""How long calls say where they are."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from .errors import InputError
from .text import printable

#: Gets the phase in words, and how much of it is done, from 0 to 1.
Reporter: TypeAlias = Callable[[str, float], None]
#: What `progress=` takes. True is a bar on standard error, if that is a terminal or a notebook.
Progress: TypeAlias = Reporter | bool | None


@contextmanager
def reporting(progress: Progress) -> Iterator[Reporter]:
    """The function to call for a value of `progress=`."""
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
