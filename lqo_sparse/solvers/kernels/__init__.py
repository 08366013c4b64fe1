"""Loops that no library call does well, compiled by Numba and free of the GIL.

Importing this loads Numba, so it is imported at first use.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..interrupts import sheltered


@sheltered
def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit`, cached wherever that works. Ctrl-C takes effect once it has compiled."""
    try:
        import numba
    except ImportError:  # as with a NumPy that is newer than Numba allows: slow, but right
        return function
    kernel = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})(function)
    if kernel is not function:  # which it is under NUMBA_DISABLE_JIT
        kernel.compile = sheltered(kernel.compile)
        with suppress(Exception):  # no folder is writable, or this Numba caches in another way
            from .cache import Cache

            kernel._cache = Cache(function)
    return kernel
