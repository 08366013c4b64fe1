"""Loops that no library call does well, compiled by Numba and free of the GIL.

Importing this loads Numba, so it is imported at first use.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...model.arrays import Array, Matrix
from ..interrupts import sheltered


@sheltered
def compiled(function: Callable[..., Any], in_any_order: bool = False) -> Any:
    """`numba.njit`, cached wherever that works. Ctrl-C takes effect once it has compiled."""
    try:
        import numba
    except ImportError:  # as with a NumPy that is newer than Numba allows: slow, but right
        return function
    liberties = {"contract", "reassoc"} if in_any_order else {"contract"}
    kernel = numba.njit(nogil=True, error_model="numpy", fastmath=liberties)(function)
    if kernel is not function:  # which it is under NUMBA_DISABLE_JIT
        kernel.compile = sheltered(kernel.compile)
        with suppress(Exception):  # no folder is writable, or this Numba caches in another way
            from .cache import Cache

            kernel._cache = Cache(function)
    return kernel


def compiled_in_any_order(function: Callable[..., Any]) -> Any:
    """The same for one whose sums may be taken in any order, and so by vector instructions."""
    return compiled(function, True)


def unsigned(matrix: Matrix) -> tuple[Array, Array]:
    """The pointers and indices, as the kernels take them."""
    starts, indices = matrix.indptr, matrix.indices
    return starts.view(f"u{starts.itemsize}"), indices.view(f"u{indices.itemsize}")
