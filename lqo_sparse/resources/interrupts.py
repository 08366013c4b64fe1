"""Safe handling of Ctrl-C.

Python raises `KeyboardInterrupt` at whatever line the main thread has reached. Inside a lock, an
import or a finaliser, that can deadlock the program, become another error or be lost. The standard
library has no way to defer it, so the signal is sent again a moment later.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from types import FrameType
from typing import Any

from .threads import executor

# The seconds until a deferred signal is sent again. Less responds sooner, and more often finds the
# thread still at an unsafe line.
_RESEND_DELAY = 0.02
# An exception at the wrong line of these leaves a lock or a file held, or becomes another error.
_UNSAFE_MODULES = {"threading", "concurrent", "queue", "importlib", "zipfile"}
_PACKAGE = __name__.partition(".")[0]


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """Within this block, a Ctrl-C is not lost, becomes no other error, and leaves no lock held."""
    handler = signal.getsignal(signal.SIGINT)
    if not _on_main_thread() or not callable(handler) or isinstance(handler, _DeferringHandler):
        yield
        return
    deferring = _DeferringHandler(handler, sys.unraisablehook)
    try:
        signal.signal(signal.SIGINT, deferring)
        sys.unraisablehook = deferring.unraisable_hook
        yield
    finally:
        try:
            while deferring.pending:  # A deferred interrupt is raised here at the latest.
                time.sleep(_RESEND_DELAY)
        finally:
            sys.unraisablehook = deferring.hook
            if signal.getsignal(signal.SIGINT) is deferring:
                signal.signal(signal.SIGINT, handler)


def uninterruptible(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function so that a Ctrl-C is raised only after it has returned.

    The function runs on another thread while the main thread waits. This is for long work that an
    interrupt at any point would leave broken.
    """

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with safe_interrupts(), executor(int(_on_main_thread())) as thread:
            return thread.submit(function, *arguments).result()

    return run


class _DeferringHandler:
    """A handler of SIGINT that defers the signal at an unsafe line, and otherwise passes it on."""

    def __init__(self, handler: Callable[..., Any], hook: Callable[[Any], Any]) -> None:
        self.handler, self.hook = handler, hook
        self.pending: list[None] = []  # It has an entry for each signal yet to be sent.
        self._position: object = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        previous, self._position = self._position, (frame, frame and frame.f_lasti)
        # A thread that has not moved since the last time is in a wait, which is safe to leave.
        if _is_unsafe(frame) and self._position != previous:
            return self._send_again()
        self._position = None
        self.handler(number, frame)

    def unraisable_hook(self, report: Any) -> None:
        """Send an interrupt again if Python dropped it in a finaliser or a callback from C."""
        if report.exc_type is not KeyboardInterrupt or not _on_main_thread():
            return self.hook(report)
        signal.signal(signal.SIGINT, self)  # The handler may have replaced this one.
        self._send_again()

    def _send_again(self) -> None:
        def send(thread: int) -> None:
            time.sleep(_RESEND_DELAY)
            if sys.platform == "win32":
                signal.raise_signal(signal.SIGINT)
            else:
                signal.pthread_kill(thread, signal.SIGINT)
            self.pending.pop()

        self.pending.append(None)
        # This avoids `threading`, whose locks this thread may hold.
        _thread.start_new_thread(send, (threading.get_ident(),))


def _is_unsafe(frame: FrameType | None) -> bool:
    """Whether an unsafe module is on the stack, above the innermost frame of this package."""
    while frame and (package := frame.f_globals.get("__name__", "").partition(".")[0]) != _PACKAGE:
        if package in _UNSAFE_MODULES:
            return True
        frame = frame.f_back
    return False


def _on_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident
