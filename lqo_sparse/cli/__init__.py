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
    """Run a command, and return the exit status that `lqo-sparse --help` explains."""
    for stream in sys.stdout, sys.stderr:
        with suppress(AttributeError):  # On an old code page, lose a symbol and not the result.
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    arguments = sys.argv[1:] if arguments is None else arguments
    as_json = "--json" in arguments
    try:
        options = parsed(arguments)
        if "solver" in options:
            options.solver = setup.solver(options)
        with (
            _second_interrupt_exits(),
            safe_interrupts(),
            _collecting_warnings() as convergence_warnings,
        ):
            status, data, text = COMMANDS[options.command](options)
        for warning in convergence_warnings:
            if warning != data.get("message"):  # The summary has printed that one.
                _print_to_stderr(f"note: {warning}")
    except (LQOError, MemoryError, KeyboardInterrupt) as error:
        status = 2 if isinstance(error, InputError) else 1
        message = str(error) if isinstance(error, LQOError) else "Out of memory. Lower --memory."
        if isinstance(error, KeyboardInterrupt):
            status, message = INTERRUPTED, "Interrupted before there was a result."
        _print_to_stderr(f"error: {message}")
        data, text = {"failure": type(error).__name__, "message": message}, ""
    with suppress(BrokenPipeError):
        if as_json or text:
            print(json.dumps(_finite(data), indent=2) if as_json else text, flush=True)
    return status


@contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    """Print each warning as a note, but collect the `ConvergenceWarning`s for the end."""
    convergence_warnings: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if not issubclass(category, ConvergenceWarning):
            _print_to_stderr(f"note: {message}")
        elif str(message) not in convergence_warnings:
            convergence_warnings.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = show
        yield convergence_warnings


def _print_to_stderr(message: str) -> None:
    print(f"lqo-sparse: {printable(message)}", file=sys.stderr)


def _finite(data: Any) -> Any:
    """Return the data with None for infinity and NaN, which JSON does not have."""
    return json.loads(json.dumps(data), parse_constant=lambda _: None)


@contextmanager
def _second_interrupt_exits() -> Iterator[None]:
    """Let a first Ctrl-C raise `KeyboardInterrupt`, and a second end the process at once."""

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
