"""Making glibc give back what is freed, while a budget is tight.

It keeps up to 64 MB for each thread, and every hole between blocks of up to 32 MB. That saves
page faults, but can triple what the process holds.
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
_SMALLEST, _LARGEST = 2**17, 2**25  # the ends of the range in which glibc moves its own threshold
_KEPT = 1 / 256  # the largest block that is kept, as a share of the budget: less costs page faults
_SETTINGS = (
    "MALLOC_MMAP_THRESHOLD_",
    "MALLOC_TRIM_THRESHOLD_",
    "MALLOC_TOP_PAD_",
    "MALLOC_MMAP_MAX_",
)

_lock = threading.Lock()
_budgets: list[int] = []  # of the calls under way, since the thresholds are the whole process's


@contextmanager
def thrifty(memory: int) -> Iterator[None]:
    """Blocks that matter beside this budget go back to the system as soon as they are freed.

    glibc cannot be told to adapt again, so it is left where its own adapting ends.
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
    """Give back the holes between blocks."""
    if glibc := _glibc():
        glibc.malloc_trim(ctypes.c_size_t(0))


def _set_thresholds() -> None:
    tuned = "glibc.malloc" in os.getenv("GLIBC_TUNABLES", "") or any(map(os.getenv, _SETTINGS))
    if (glibc := _glibc()) and not tuned:
        block = min([_LARGEST, *(max(int(_KEPT * memory), _SMALLEST) for memory in _budgets)])
        glibc.mallopt(_M_MMAP_THRESHOLD, block)
        glibc.mallopt(_M_TRIM_THRESHOLD, 2 * block)


@cache
def _glibc() -> Any:
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "gnu_get_libc_version") else None
