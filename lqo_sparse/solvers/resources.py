"""Cores, threads and memory."""

import math
import numbers
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..arrays import whole_number
from ..errors import InputError

_SAFE_SHARE = 0.7
_CGROUP = Path("/sys/fs/cgroup")


def worker_count(workers: int | None) -> int:
    """`workers`, by default the cores that this process may use."""
    if workers is not None:
        return whole_number("workers", workers)
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for quota in (
        *(_numbers(group / "cpu.max") for group in _groups("")),
        _numbers(_CGROUP / "cpu/cpu.cfs_quota_us") + _numbers(_CGROUP / "cpu/cpu.cfs_period_us"),
    ):
        if len(quota) == 2:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def memory_budget(memory: float | str | None) -> int:
    """`memory` in bytes, by default a safe share of what is free."""
    if memory is None:
        return int(_SAFE_SHARE * free_memory())
    amount = 0.0
    if isinstance(memory, str):
        pattern = r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*"
        if match := re.fullmatch(pattern, memory.lower()):
            power = " kmgt".index(match[2] or " ")
            amount = float(match[1]) * (1024 if match[3] else 1000) ** power
    elif isinstance(memory, numbers.Real) and not isinstance(memory, bool):
        amount = float(memory)
    if not 1 <= amount < math.inf:
        raise InputError(f"memory must be a number of bytes or text such as '4GB', not {memory!r}.")
    return int(amount)


def free_memory() -> int:
    """Bytes that this process can still take, within its container's and its own limits."""
    import psutil

    free = psutil.virtual_memory().available
    for controller, limit_file in ("", "memory.max"), ("memory", "memory.limit_in_bytes"):
        for group in _groups(controller):
            if limit := _numbers(group / limit_file):
                # The file cache gives way, so only anonymous memory counts as used.
                used = re.search(r"^(?:anon|total_rss) (\d+)", _text(group / "memory.stat"), re.M)
                free = min(free, limit[0] - (int(used[1]) if used else 0))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            free = min(free, cap - process.memory_info().vms)
    return max(int(free), 1)


def format_bytes(nbytes: float) -> str:
    """A size as `memory=` accepts it."""
    for unit in "B", "kB", "MB", "GB":
        if nbytes < 999.5:
            return f"{nbytes:.3g} {unit}"
        nbytes /= 1000
    return f"{nbytes:.3g} TB"


def _groups(controller: str) -> list[Path]:
    """This process's control group and those above it."""
    own = re.search(rf"^\d+:{controller}:/(.*)$", _text(Path("/proc/self/cgroup")), re.M)
    path = Path(own[1] if own else "")
    return [_CGROUP / controller / part for part in (path, *path.parents)]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in _text(path).split() if word.isdigit()]


_local = threading.local()


def allowed_threads() -> int:
    """How many threads a back end may start for the call that this thread is in."""
    return getattr(_local, "threads", None) or worker_count(None)


@contextmanager
def allowing_threads(threads: int) -> Iterator[None]:
    """Set `allowed_threads` for this thread."""
    previous, _local.threads = getattr(_local, "threads", None), threads
    try:
        yield
    finally:
        _local.threads = previous


class _SerialBlas:
    """Holds OpenBLAS to one thread while any call of this package runs.

    Its threads would fight ours for the cores, and slow the many small products down. Its limit
    is one for the whole process, so calls in different threads share a count.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits: list[Any] = []

    def __enter__(self) -> None:
        from threadpoolctl import ThreadpoolController

        with self._lock:
            # Every entry looks again, as a back end may have brought a BLAS of its own.
            libraries = ThreadpoolController().select(
                internal_api=["openblas", "blis", "flexiblas"]
            )
            self._limits.append(libraries.limit(limits=1))
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            while not self._users and self._limits:
                self._limits.pop().restore_original_limits()


serial_blas = _SerialBlas()
