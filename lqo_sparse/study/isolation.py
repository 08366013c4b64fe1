"""Running a function in a process of its own, under limits of time and memory."""

import os
import pickle
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from ..resources.processes import own_environment, python_command
from ..text import format_bytes

_BOOT = f"from {__name__} import serve; serve(sys.argv[1])"
_START_UP = 120.0  # seconds for imports and compilation, on top of the limit
_abandoned: set[str] = set()


class Outcome(NamedTuple):
    status: str  #: "ok", "failed", "crashed", "time limit" or "memory limit"
    reason: str
    results: list[Any]  #: what the function yielded
    peak_bytes: int


def packed(function: Callable[[], Iterator[Any]]) -> bytes:
    """The function for `isolated`, lambdas and closures included."""
    import cloudpickle

    return cloudpickle.dumps(function)


def abandon(study: str) -> None:
    """End the runs of that study which other threads of this process are watching."""
    _abandoned.add(study)


def isolated(job: bytes, time_limit: float, memory_limit: int, study: str = "") -> Outcome:
    """Run a packed generator function. It has `time_limit` from each result to the next."""
    with tempfile.TemporaryDirectory(prefix="lqo-sparse-") as name:
        folder = Path(name)
        (folder / "job").write_bytes(job)
        with open(folder / "log", "wb") as log:
            command = python_command(_BOOT, name)
            process = subprocess.Popen(
                command, env=own_environment(), stdin=subprocess.PIPE, stdout=log, stderr=log
            )
        with process:
            status, reason, peak = _watch(process, folder, time_limit, memory_limit, study)
        results = [pickle.loads(file.read_bytes()) for file in sorted(folder.glob("*.result"))]
        if status == "ok" and (folder / "failure").exists():
            status, reason = "failed", (folder / "failure").read_text("utf-8")
        elif status == "ok" and not (folder / "peak").exists():
            last = (folder / "log").read_text("utf-8", "replace").strip().splitlines()[-1:]
            status, reason = "crashed", " ".join([_ending(process.returncode), *last])
        elif status == "ok":
            peak = max(peak, int((folder / "peak").read_text()))
    return Outcome(status, reason, results, peak)


def serve(name: str) -> None:
    """The other side of `isolated`."""
    folder, lifeline = Path(name), os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with_the_watcher, args=(lifeline, folder), daemon=True).start()
    try:
        for i, result in enumerate(pickle.loads((folder / "job").read_bytes())()):
            (folder / "partial").write_bytes(pickle.dumps(result))
            os.replace(folder / "partial", folder / f"{i:06}.result")
        (folder / "peak").write_text(str(own_peak()))
    except Exception as error:
        (folder / "failure").write_text(str(error) or type(error).__name__, "utf-8")


def _end_with_the_watcher(lifeline: int, folder: Path) -> None:
    """If it is killed, its end of the pipe closes, and nobody is left to apply the limits."""
    os.read(lifeline, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _watch(
    process: subprocess.Popen[bytes], folder: Path, time_limit: float, memory_limit: int, study: str
) -> tuple[str, str, int]:
    import psutil

    watched, peak, seen, polls = psutil.Process(process.pid), 0, 0, count()
    deadline = time.monotonic() + time_limit + _START_UP
    try:
        while process.poll() is None and study not in _abandoned:
            with suppress(psutil.Error):
                # Finding the children is slow enough to disturb a timing, so it is done seldom.
                family = [watched, *(() if next(polls) % 25 else watched.children(recursive=True))]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            if (folder / f"{seen:06}.result").exists():
                seen, deadline = seen + 1, time.monotonic() + time_limit
            if peak > memory_limit:
                return "memory limit", f"It took more than {format_bytes(memory_limit)}.", peak
            if time.monotonic() > deadline:
                return "time limit", f"It took more than {time_limit:g} s.", peak
            time.sleep(0.02)
        return "ok", "", peak
    finally:
        with suppress(psutil.Error):
            for child in watched.children(recursive=True):
                child.kill()
        process.kill()
        process.wait()


def own_peak() -> int:
    """The high-water mark, which sampling can miss. Linux keeps it."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return 0


def _ending(code: int) -> str:
    with suppress(ValueError):
        return f"The process was killed by {signal.Signals(-code).name}."
    return f"The process ended with status {code}."
