"""The cores and the memory that this process may use.

Linux control groups, which set the limits of a container or a batch job, are read here from their
files. psutil and `os.cpu_count` report the whole machine.
"""

import math
import numbers
import os
import re
from pathlib import Path

from ..errors import InputError
from ..model.arrays import whole_number

# The default budget is this share of the free memory. More leaves less for other programs, and for
# errors in the predictions.
_DEFAULT_SHARE = 0.7
_CGROUP, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_STATUS = Path("/proc/self/status")
# Above memory.high a process is not killed, but slowed until it hardly moves.
_MEMORY_LIMITS = "memory.max", "memory.high", "memory.limit_in_bytes"


def worker_count(workers: int | None) -> int:
    """Return `workers` if it is given, and otherwise the cores that this process may use."""
    if workers is not None:
        return whole_number("workers", workers)
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for group in _control_groups("") + _control_groups("cpu"):
        files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        quota = [number for name in files for number in _numbers(group / name)]
        if len(quota) == 2:  # A group without a quota has "max" or -1 in its place.
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def memory_budget(memory: float | str | None) -> int:
    """Convert `memory` to bytes. The default is a fixed share of the free memory."""
    if memory is None:
        return int(_DEFAULT_SHARE * free_memory())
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
    """Return the bytes that this process can still take, within its own and its group's limits."""
    import psutil

    free = psutil.virtual_memory().available
    for group in _control_groups("") + _control_groups("memory"):
        if limits := [limit for name in _MEMORY_LIMITS for limit in _numbers(group / name)]:
            # The file cache gives way, so only anonymous memory counts as used.
            used = re.search(r"^(?:anon|total_rss) (\d+)", _text(group / "memory.stat"), re.M)
            free = min(free, min(limits) - (int(used[1]) if used else 0))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            free = min(free, cap - process.memory_info().vms)
    return max(int(free), 1)


def peak_memory() -> int:
    """Return the peak resident memory of this process, or zero on systems other than Linux.

    `resource.getrusage` is not used, because a child process inherits its parent's figure.
    """
    peak = re.search(r"^VmHWM:\s*(\d+)", _text(_STATUS), re.M)
    return 1024 * int(peak[1]) if peak else 0


def loaded_code() -> str | None:
    """Return a value that changes whenever a library is loaded, or None if the system has none."""
    size = re.search(r"^VmLib:\s*([1-9]\d*)", _text(_STATUS), re.M)
    return size[1] if size else None


def _control_groups(controller: str) -> list[Path]:
    """Return the folders of this process's control group and of the groups above it.

    For version 2 of control groups, the controller is "". In version 1, controllers that are
    mounted together have a folder under their joint name, in either order, and usually a link to it
    under each one's own name.
    """
    names, path = [controller], Path()
    for joint, own in re.findall(r"^\d+:([^:\n]*):/(.*)$", _text(_MEMBERSHIP), re.M):
        if controller in (parts := joint.split(",")):
            names, path = [controller, joint, ",".join(parts[::-1])], Path(own)
    return [_CGROUP / name / part for name in set(names) for part in (path, *path.parents)]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in _text(path).split() if word.isdigit()]
