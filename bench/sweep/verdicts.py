"""Making one call of the package, and judging its result and its warnings."""

import _thread
import re
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import lqo_sparse as lqo

SLOW, INTERRUPTED = 30.0, 40.0  #: the seconds after which a call fails, and is stopped
OVER_TIME = f"over {SLOW:g} s"
FAILURES = "warning too low", "crashed", "silently wrong", OVER_TIME
VERDICTS = "right", "warned", "refused", *FAILURES
_OUT_OF_REACH = re.compile(r"max_error=\S+ was not met: .*?reached \S+\.( [^.]*\.)?")
_FIGURE = re.compile(r"(the error )?by (\de[-+]\d+) of itself")


class Miss(NamedTuple):
    """How far a result is from the right one. All figures are relative to the response."""

    error: float
    allowed: float
    h2_error: float = 1.0  #: the result if it is one, as a warning may give a share of that


class Outcome(NamedTuple):
    verdict: str
    miss: Miss | None  #: None if there is no result
    seconds: float
    said: str


def outcome(call: Callable[[], Any], compare: Callable[[Any], Miss]) -> Outcome:
    """Judge a call. `compare` measures its result against the right one."""
    start, verdict = time.perf_counter(), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with _interrupted_after(INTERRUPTED):
                result = call()
            said = " ".join(str(warning.message) for warning in caught)
        except KeyboardInterrupt:
            if time.perf_counter() - start < INTERRUPTED:
                raise
            verdict, said = OVER_TIME, "It was interrupted."
        except lqo.LQOError as error:
            verdict, said = "refused", str(error)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            verdict, said = "crashed", f"{error!r} at {Path(place.filename).name}:{place.lineno}"
    seconds = time.perf_counter() - start
    miss = None if verdict else compare(result)
    verdict = verdict or verdict_on(miss, said)
    if seconds > SLOW and verdict not in FAILURES:
        verdict = OVER_TIME
    return Outcome(verdict, miss, seconds, said)


def verdict_on(miss: Miss, said: str) -> str:
    """A note that `max_error` was out of reach says nothing about accuracy, and so is ignored."""
    said = _OUT_OF_REACH.sub("", said).strip()
    if miss.error <= miss.allowed:
        return "warned" if said else "right"
    if not said:
        return "silently wrong"
    figures = _FIGURE.findall(said)
    stated = max((float(x) * (miss.h2_error if share else 1) for share, x in figures), default=0)
    return "warned" if "all its size" in said or stated >= miss.error else "warning too low"


def refusal(call: Callable[[], Any], rigid: int) -> Outcome:
    """With no band, a free model is right if it is refused with its number of rigid-body modes."""
    found = outcome(call, lambda result: Miss(np.inf, 0))
    counted = found.verdict == "refused" and re.search(rf"\b{rigid} rigid-body", found.said)
    return found._replace(verdict="right") if counted else found


@contextmanager
def _interrupted_after(seconds: float) -> Iterator[None]:
    """Press Ctrl-C after that time, as the package then leaves no lock held."""
    # A background job inherits a handler that ignores it.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(seconds, _thread.interrupt_main)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
