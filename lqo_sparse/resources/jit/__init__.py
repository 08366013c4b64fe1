"""Just-in-time compilation of kernels, by Numba.

A kernel is a loop that no library call does as well. It lives beside its user, in a file whose name
ends in `kernels.py`. Importing such a file loads Numba, so it is imported at first use. It may take
functions and constants only from other such files and from this folder, because those are the files
whose changes the cache notices.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...model.arrays import Array, Matrix
from ..interrupts import uninterruptible


@uninterruptible
def compiled(function: Callable[..., Any], reassociate: bool = False) -> Any:
    """Compile a function with `numba.njit`, so that it releases the GIL and is cached if possible.

    A Ctrl-C takes effect once the compilation has ended.
    """
    try:
        import numba
    except ImportError:  # NumPy may be too new for Numba. Plain Python is slow, but right.
        return function
    fastmath = {"contract", "reassoc"} if reassociate else {"contract"}
    kernel = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    if kernel is not function:  # They are the same under NUMBA_DISABLE_JIT.
        kernel.compile = uninterruptible(kernel.compile)
        with suppress(Exception):  # No folder is writable, or this Numba caches in another way.
            from .cache import Cache

            kernel._cache = Cache(function)
    return kernel


def compiled_with_reassociation(function: Callable[..., Any]) -> Any:
    """Compile a function whose sums may be reordered, which allows vector instructions."""
    return compiled(function, True)


def unsigned(matrix: Matrix) -> tuple[Array, Array]:
    """Return the pointers and indices of a CSR or CSC matrix, viewed as unsigned integers.

    That saves Numba's test for a negative index at each access.
    """
    starts, indices = matrix.indptr, matrix.indices
    return starts.view(f"u{starts.itemsize}"), indices.view(f"u{indices.itemsize}")
