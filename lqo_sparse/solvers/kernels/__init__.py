"""Loops that no library call does well, compiled by Numba and free of the GIL.

Importing this loads Numba, so it is imported at first use.
"""

from collections.abc import Callable
from typing import Any


def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit`, cached wherever a folder is writable."""
    try:
        import numba
    except ImportError:  # as with a NumPy that is newer than Numba allows: slow, but right
        return function
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
