"""Ctrl-C, which Python raises in the main thread wherever that is, even where it cannot get out."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from .threads import executor

_RESEND_AFTER = 0.05  # seconds: time to leave the finaliser, and too short to notice


def sheltered(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, run off the main thread, which waits for it and raises any Ctrl-C afterwards.

    It is for code that an interrupt would leave broken, or that would make another error of it.
    """

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with executor(int(_on_main_thread())) as aside:
            return aside.submit(function, *arguments).result()

    return run


@contextmanager
def resending_interrupts() -> Iterator[None]:
    """Raise a Ctrl-C again that fell in a finaliser or a callback from C, where Python drops it."""
    if not _on_main_thread():
        yield
        return
    previous, timers = sys.unraisablehook, list[threading.Timer]()
    # Not by a second signal, which a handler may take for a second Ctrl-C.
    interrupt = ctypes.c_ulong(threading.get_ident()), ctypes.py_object(KeyboardInterrupt)

    def dropped(report: Any) -> None:
        if report.exc_type is not KeyboardInterrupt:
            return previous(report)
        timer = threading.Timer(
            _RESEND_AFTER, ctypes.pythonapi.PyThreadState_SetAsyncExc, interrupt
        )
        timer.start()
        timers.append(timer)

    try:
        sys.unraisablehook = dropped
        yield
    finally:
        sys.unraisablehook = previous
        for timer in timers:
            timer.join()  # so that it is raised here at the latest


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
