"""Running a function in a process of its own, under limits of time and memory.

The two processes exchange pickles through a temporary folder. `concurrent.futures` has no limit on
memory, and cannot stop a task that has begun.
"""

import os
import pickle
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from ..text import format_bytes
from .limits import peak_memory
from .processes import ProcessTree, exit_with_parent, launch, python_command

_BOOT = f"from {__name__} import serve; serve(sys.argv[1])"
# The extra seconds before the first result, for imports and compilation. More detects a hang later.
_START_UP = 120.0
# The seconds between checks of the limits. Less catches shorter peaks, and disturbs a timing more.
_POLL = 0.02
# Descendants are counted once in this many checks, as finding them would disturb a timing.
_POLLS_PER_SCAN = 25
_abandoned: set[str] = set()


class Outcome(NamedTuple):
    """How an isolated run ended, and what it produced until then."""

    status: str  #: One of "ok", "failed", "crashed", "time limit" or "memory limit".
    reason: str
    results: list[Any]  #: The values that the function yielded.
    peak_bytes: int


def packed(function: Callable[[], Iterator[Any]]) -> bytes:
    """Serialise a generator function for `isolated`. It may be a lambda or a closure."""
    import cloudpickle

    return cloudpickle.dumps(function)


def abandon(group: str) -> None:
    """End the runs of this group, which other threads of this process are watching."""
    _abandoned.add(group)


def isolated(job: bytes, time_limit: float, memory_limit: int, group: str = "") -> Outcome:
    """Run a packed generator function in a new process, and collect what it yields.

    The function has `time_limit` seconds from each result to the next. `memory_limit` covers the
    process and its descendants. A run with a `group` can be ended by `abandon`.
    """
    with tempfile.TemporaryDirectory(prefix="lqo-sparse-") as name:
        folder = Path(name)
        (folder / "job").write_bytes(job)
        with launch(python_command(_BOOT, name), folder / "log") as process:
            status, reason, peak = _watch(process, folder, time_limit, memory_limit, group)
        results = [pickle.loads(file.read_bytes()) for file in sorted(folder.glob("*.result"))]
        if status == "ok" and (folder / "failure").exists():
            status, reason = "failed", (folder / "failure").read_text("utf-8")
        elif status == "ok" and not (folder / "peak").exists():
            last = (folder / "log").read_text("utf-8", "replace").strip().splitlines()[-1:]
            status, reason = "crashed", " ".join([_describe_exit(process.returncode), *last])
        elif status == "ok":
            peak = max(peak, int((folder / "peak").read_text()))
    return Outcome(status, reason, results, peak)


def serve(name: str) -> None:
    """Run the job in the named folder. This is the child's side of `isolated`."""
    folder = Path(name)
    # Without the parent, nobody would apply the limits or remove the folder.
    exit_with_parent(lambda: shutil.rmtree(folder, ignore_errors=True))
    try:
        for i, result in enumerate(pickle.loads((folder / "job").read_bytes())()):
            (folder / "partial").write_bytes(pickle.dumps(result))
            os.replace(folder / "partial", folder / f"{i:06}.result")
        (folder / "peak").write_text(str(peak_memory()))
    except Exception as error:
        (folder / "failure").write_text(str(error) or type(error).__name__, "utf-8")


def _watch(
    process: subprocess.Popen[bytes], folder: Path, time_limit: float, memory_limit: int, group: str
) -> tuple[str, str, int]:
    """Apply the limits until the process ends. Return the status, its reason and the peak."""
    tree, peak, seen, polls = ProcessTree(process.pid), 0, 0, count()
    deadline = time.monotonic() + time_limit + _START_UP
    try:
        while process.poll() is None and group not in _abandoned:
            with_descendants = next(polls) % _POLLS_PER_SCAN == 0
            peak = max(peak, tree.resident_bytes(with_descendants))
            if (folder / f"{seen:06}.result").exists():
                seen, deadline = seen + 1, time.monotonic() + time_limit
            if peak > memory_limit:
                return "memory limit", f"It took more than {format_bytes(memory_limit)}.", peak
            if time.monotonic() > deadline:
                return "time limit", f"It took more than {time_limit:g} s.", peak
            time.sleep(_POLL)
        return "ok", "", peak
    finally:
        tree.kill()
        process.wait()


def _describe_exit(code: int) -> str:
    with suppress(ValueError):
        return f"The process was killed by {signal.Signals(-code).name}."
    return f"The process ended with status {code}."
