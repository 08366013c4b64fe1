"""The `lqo-sparse` command."""

import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import ConvergenceWarning, InputError, LQOError
from ..resources.interrupts import safe_interrupts
from ..text import printable
from . import setup
from .arguments import parsed
from .commands import COMMANDS, INTERRUPTED


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 if done, 1 if not converged or failed, and 2 for bad input."""
    for stream in sys.stdout, sys.stderr:
        with suppress(AttributeError):  # an old code page should cost a symbol, not the result
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    arguments = sys.argv[1:] if arguments is None else arguments
    as_json = "--json" in arguments
    try:
        options = parsed(arguments)
        if "solver" in options:
            options.solver = setup.solver(options)
        with _second_interrupt_exits(), safe_interrupts(), _noting() as caveats:
            status, data, text = COMMANDS[options.command](options)
        for caveat in caveats:
            if caveat != data.get("message"):  # which the summary says
                _complain(f"note: {caveat}")
    except (LQOError, MemoryError, KeyboardInterrupt) as error:
        status = 2 if isinstance(error, InputError) else 1
        message = str(error) if isinstance(error, LQOError) else "Out of memory. Lower --memory."
        if isinstance(error, KeyboardInterrupt):
            status, message = INTERRUPTED, "Interrupted before there was a result."
        _complain(f"error: {message}")
        data, text = {"failure": type(error).__name__, "message": message}, ""
    with suppress(BrokenPipeError):
        if as_json or text:
            print(json.dumps(_finite(data), indent=2) if as_json else text, flush=True)
    return status


@contextmanager
def _noting() -> Iterator[list[str]]:
    """Print each warning as a note, but collect those that are about the result."""
    caveats: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if not issubclass(category, ConvergenceWarning):
            _complain(f"note: {message}")
        elif str(message) not in caveats:
            caveats.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = show
        yield caveats


def _complain(message: str) -> None:
    print(f"lqo-sparse: {printable(message)}", file=sys.stderr)


def _finite(data: Any) -> Any:
    """JSON has no infinity."""
    return json.loads(json.dumps(data), parse_constant=lambda _: None)


@contextmanager
def _second_interrupt_exits() -> Iterator[None]:
    def first(*_: object) -> None:
        # The system's own action needs no Python code to run, so it works inside a library call.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.write(2, b"\nStopping. Press Ctrl-C again to exit at once.\n")
        raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, first)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
