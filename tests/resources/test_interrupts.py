"""Ctrl-C at the moments when Python alone would drop it, raise another error, or hang."""

import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from lqo_sparse.resources.interrupts import safe_interrupts

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(autouse=True)
def as_in_a_terminal():
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def test_one_that_falls_in_a_last_finaliser_is_raised_at_the_end():
    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt), safe_interrupts():
        Doomed()
    assert sys.unraisablehook is hook


def test_one_at_any_point_of_a_wait_is_raised_and_leaves_no_lock_held():
    def interrupt(frame, event, _):
        if event in ("call", "c_return") and frame.f_globals["__name__"] == "threading":
            points.append(frame.f_lineno)
            if len(points) == chosen:
                signal.raise_signal(signal.SIGINT)

    def wait():
        sys.setprofile(interrupt)
        try:
            with condition:
                condition.wait(0.001)
        finally:
            sys.setprofile(None)

    condition, points, chosen = threading.Condition(), [], 0
    wait()
    assert len(points) > 8
    with ThreadPoolExecutor(1) as other:
        for chosen in range(1, len(points) + 1):  # noqa: B007
            condition, points = threading.Condition(), []
            with pytest.raises(KeyboardInterrupt), safe_interrupts():
                wait()
            assert other.submit(condition.acquire, False).result()


def test_a_long_wait_is_still_cut_short():
    main, over = threading.get_ident(), []
    timer = threading.Timer(0.05, signal.pthread_kill, [main, signal.SIGINT])
    with pytest.raises(KeyboardInterrupt), safe_interrupts():
        timer.start()
        over.append(threading.Event().wait(30))
    assert not over


def test_an_import_does_not_make_another_error_of_it(tmp_path, monkeypatch):
    (tmp_path / "like_an_extension.py").write_text(
        "import signal\n"
        "try: signal.raise_signal(signal.SIGINT)\n"
        "except BaseException: raise ImportError('initialization failed')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyboardInterrupt), safe_interrupts():
        __import__("like_an_extension")


def test_the_user_s_own_handler_gets_it():
    seen = []
    signal.signal(signal.SIGINT, handler := lambda number, frame: seen.append(number))
    with safe_interrupts():
        signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, signal.default_int_handler) is handler
    assert seen == [signal.SIGINT]
