"""Making glibc's `malloc` return freed memory to the system while a budget is tight.

By default it keeps up to 64 MB for each thread, and every hole between blocks of up to 32 MB. That
saves page faults, but can triple what the process holds. Python has no interface to `mallopt` and
`malloc_trim`, so they are called through ctypes. With another C library, nothing happens.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# glibc moves its own mmap threshold within this range.
_SMALLEST, _LARGEST = 2**17, 2**25
# The largest freed block that is kept, as a share of the budget. Less costs page faults.
_KEPT_SHARE = 1 / 256
# If the user has set one of these, the thresholds are left alone.
_SETTINGS = (
    "MALLOC_MMAP_THRESHOLD_",
    "MALLOC_TRIM_THRESHOLD_",
    "MALLOC_TOP_PAD_",
    "MALLOC_MMAP_MAX_",
)

_lock = threading.Lock()
# These are the budgets of all running calls, since the thresholds hold for the whole process.
_budgets: list[int] = []


@contextmanager
def eager_release(memory: int) -> Iterator[None]:
    """Within this block, return large freed blocks to the system at once.

    What counts as large depends on the budget `memory`. glibc cannot be told to adapt its threshold
    again, so afterwards it is left at the top of its range.
    """
    try:
        with _lock:
            _budgets.append(memory)
            _set_thresholds()
        yield
    finally:
        with _lock:
            _budgets.remove(memory)
            _set_thresholds()


def trim() -> None:
    """Return the holes between allocated blocks to the system."""
    if glibc := _glibc():
        glibc.malloc_trim(ctypes.c_size_t(0))


def _set_thresholds() -> None:
    set_by_user = "glibc.malloc" in os.getenv("GLIBC_TUNABLES", "") or any(
        map(os.getenv, _SETTINGS)
    )
    if (glibc := _glibc()) and not set_by_user:
        block = min([_LARGEST, *(max(int(_KEPT_SHARE * memory), _SMALLEST) for memory in _budgets)])
        glibc.mallopt(_M_MMAP_THRESHOLD, block)
        glibc.mallopt(_M_TRIM_THRESHOLD, 2 * block)


@cache
def _glibc() -> Any:
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "gnu_get_libc_version") else None
