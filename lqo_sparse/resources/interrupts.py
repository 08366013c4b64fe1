"""Ctrl-C, which Python raises in the main thread wherever that is, even where it does harm."""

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

_AGAIN = 0.02  # seconds until an interrupt is sent again: time to move on, too short to notice
# An exception at the wrong line of these leaves a lock or a file held, or becomes another error.
_FRAGILE = {"threading", "concurrent", "queue", "importlib", "zipfile"}
_PACKAGE = __name__.partition(".")[0]


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """Within this, a Ctrl-C is not lost, does not become another error, and leaves no lock held."""
    handler = signal.getsignal(signal.SIGINT)
    if not _on_main_thread() or not callable(handler) or isinstance(handler, _Guard):
        yield
        return
    guard = _Guard(handler, sys.unraisablehook)
    try:
        signal.signal(signal.SIGINT, guard)
        sys.unraisablehook = guard.dropped
        yield
    finally:
        try:
            while guard.under_way:  # so that it is raised here at the latest
                time.sleep(_AGAIN)
        finally:
            sys.unraisablehook = guard.hook
            if signal.getsignal(signal.SIGINT) is guard:
                signal.signal(signal.SIGINT, handler)


def sheltered(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, run off the main thread, which waits for it and raises any Ctrl-C afterwards.

    It is for long work that an interrupt at any point would leave broken.
    """

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with safe_interrupts(), executor(int(_on_main_thread())) as aside:
            return aside.submit(function, *arguments).result()

    return run


class _Guard:
    """Stands before the handler of SIGINT, and sends the signal again if it came at a bad time."""

    def __init__(self, handler: Callable[..., Any], hook: Callable[[Any], Any]) -> None:
        self.handler, self.hook = handler, hook
        self.under_way: list[None] = []  # an entry for each signal that is yet to be sent
        self._place: object = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        previous, self._place = self._place, (frame, frame and frame.f_lasti)
        # A thread that has not moved since the last time is in a wait, which is safe to leave.
        if _is_fragile(frame) and self._place != previous:
            return self._send_again()
        self._place = None
        self.handler(number, frame)

    def dropped(self, report: Any) -> None:
        """Python drops what is raised in a finaliser, or in a callback from C."""
        if report.exc_type is not KeyboardInterrupt or not _on_main_thread():
            return self.hook(report)
        signal.signal(signal.SIGINT, self)  # the handler may have made way for a second Ctrl-C
        self._send_again()

    def _send_again(self) -> None:
        def send(thread: int) -> None:
            time.sleep(_AGAIN)
            if sys.platform == "win32":
                signal.raise_signal(signal.SIGINT)
            else:
                signal.pthread_kill(thread, signal.SIGINT)
            self.under_way.pop()

        self.under_way.append(None)
        # Not by `threading`, whose locks this thread may hold.
        _thread.start_new_thread(send, (threading.get_ident(),))


def _is_fragile(frame: FrameType | None) -> bool:
    """Whether it is in such a module, or in code that one has called on behalf of this package."""
    while frame and (package := frame.f_globals.get("__name__", "").partition(".")[0]) != _PACKAGE:
        if package in _FRAGILE:
            return True
        frame = frame.f_back
    return False


def _on_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident
