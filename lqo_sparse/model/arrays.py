"""Checks that turn the user's arguments into finite, real, read-only float64 data.

The module also has a few array helpers that every layer uses.
"""

import math
import numbers
import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..errors import InputError
from ..text import size

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a SciPy sparse array; SciPy ships no types

EPS = float(np.finfo(float).eps)
MAX_DENSE_ENTRIES = 2**31  #: A dense B or C of this size takes 16 GiB.
MAX_SIDE = 10**9  #: A larger dimension is refused before any memory is spent on it.


def checked(name: str, value: object) -> Matrix:
    """Return a private float64 copy of `value`, in CSR format if it is sparse."""
    source: Any = value
    if sp.issparse(source):
        check_indices(name, source)
        if source.ndim > 2:
            raise InputError(f"{name} is sparse and {size(source.shape)}, but must be a matrix.")
    else:
        if np.ma.is_masked(source):
            raise InputError(f"{name} has masked entries. Fill them in first.")
        try:
            source = np.asarray(source)
        except (ValueError, TypeError) as error:
            raise InputError(f"{name} is not a rectangular array of numbers.") from error
    if (source := real_if_exact(source)).dtype.kind == "c":
        raise InputError(
            f"{name} is complex, and only real models are supported. If its imaginary part is "
            "rounding, pass the real part. If it is a structure's hysteretic damping, give that "
            "to second_order as a complex stiffness or a loss factor. Otherwise write real and "
            "imaginary parts as two states."
        )
    if source.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, but is {type(value).__name__} data.")
    if sp.issparse(source) and source.ndim == 2:
        # Convert first: summing duplicates would overflow a small integer type.
        if source.format == "coo":
            source = sp.coo_array((source.data.astype(float), source.coords), shape=source.shape)
        result = sp.csr_array(source, dtype=float, copy=True)
        result.sum_duplicates()
        # With 32-bit indices there is a quarter less to store, and to read in each product.
        if max(result.nnz, *result.shape) < 2**31:
            result.indices = result.indices.astype(np.int32, copy=False)
            result.indptr = result.indptr.astype(np.int32, copy=False)
        entries = result.data
    else:
        result = entries = np.array(dense(source), dtype=float, order="C")
    if not np.isfinite(entries).all():
        raise InputError(
            f"{name} contains NaN or infinity ({np.sum(~np.isfinite(entries))} of its entries). "
            "Check the step that assembled it."
        )
    return result


def real_if_exact(matrix: Matrix) -> Matrix:
    """Drop an imaginary part that is exactly zero. Some codes save every matrix as complex."""
    if matrix.dtype.kind != "c":
        return matrix
    matrix = matrix.tocoo() if sp.issparse(matrix) and matrix.format in ("dok", "lil") else matrix
    return matrix if (matrix.data if sp.issparse(matrix) else matrix).imag.any() else matrix.real


def check_indices(name: str, matrix: Matrix) -> None:
    """Refuse a sparse matrix whose indices would send compiled code out of bounds."""
    if max(matrix.shape) > MAX_SIDE:
        raise InputError(f"{name} is {size(matrix.shape)}; the limit is {MAX_SIDE:,} a side.")
    if matrix.format == "coo":
        ranges, intact = list(zip(matrix.coords, matrix.shape, strict=True)), True
    elif matrix.format in ("csr", "csc", "bsr") and matrix.ndim == 2:
        lines, length = matrix.shape[::-1] if matrix.format == "csc" else matrix.shape
        if matrix.format == "bsr":
            lines, length = lines // matrix.blocksize[0], length // matrix.blocksize[1]
        starts = matrix.indptr
        intact = (
            len(starts) == lines + 1
            and starts[0] == 0
            and bool((starts[1:] >= starts[:-1]).all())
            and starts[-1] <= min(len(matrix.indices), len(matrix.data))
        )
        ranges = [(matrix.indices[: starts[-1]], length)] if intact else []
    else:
        return
    if not intact or any(i.size and (i.min() < 0 or i.max() >= end) for i, end in ranges):
        raise InputError(f"{name} is a damaged sparse matrix: its indices are out of range.")


def square(
    name: str, value: object, n: int | None = None, like: str = "A", diagonal: bool = False
) -> Matrix:
    """Check a square matrix as `checked` does.

    It must be n×n if n is given. With `diagonal`, a vector stands for a diagonal matrix.
    """
    matrix = checked(name, value)
    if matrix.ndim < 2 and matrix.size == 1:
        matrix = matrix.reshape(1, 1)
    if diagonal and matrix.shape == (n,):
        matrix = checked(name, sp.diags_array(matrix))
    if n is not None and matrix.shape != (n, n):
        hint = f" If it is the diagonal, pass scipy.sparse.diags({name})." * (matrix.shape == (n,))
        raise InputError(f"{name} is {size(matrix.shape)} but must be {n}×{n}, like {like}.{hint}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"{name} must be a square matrix, not empty, but is {size(matrix.shape)}.")
    return matrix


def thin(name: str, value: object, n: int, axis: int, like: str = "A") -> Array:
    """Check a matrix or a vector with n entries along `axis`, and return it as a dense matrix."""
    return held_dense(name, rectangular(name, value, n, axis, like))


def rectangular(name: str, value: object, n: int, axis: int, like: str = "A") -> Matrix:
    """Check a matrix or a vector as `thin` does, but leave a sparse matrix sparse."""
    matrix = checked(name, value)
    if matrix.ndim < 2:
        matrix = matrix.reshape((-1, 1) if axis == 0 else (1, -1))
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix but is {size(matrix.shape)}.")
    if matrix.shape[axis] != n:
        advice = ": did you mean its transpose?" if matrix.shape[1 - axis] == n else "."
        raise InputError(
            f"{name} has {matrix.shape[axis]} {('rows', 'columns')[axis]} but {like} is {n}×{n}. "
            f"{name} is {size(matrix.shape)}{advice}"
        )
    return matrix


def held_dense(name: str, matrix: Matrix) -> Array:
    """Return the matrix as a NumPy array, unless that would be too large."""
    if math.prod(matrix.shape) > MAX_DENSE_ENTRIES:
        raise InputError(
            f"{name} is {size(matrix.shape)} and is held dense, where the limit is "
            f"{MAX_DENSE_ENTRIES:,} entries. Use fewer inputs and outputs."
        )
    return dense(matrix)


def vector(name: str, value: object, length: int, per: str) -> Array:
    """Check a vector with one number for each `per`. A single number is used for all of them."""
    entries: Any = value if sp.issparse(value) else checked(name, value)
    # The size is checked first, since a sparse matrix may be too large to make dense.
    count = math.prod(entries.shape)
    if count != 1 and (count != length or length not in entries.shape):
        raise InputError(
            f"{name} is {size(entries.shape)} but needs one number per {per}: {length} in all."
        )
    entries = dense(checked(name, entries)) if sp.issparse(entries) else entries
    return np.full(length, entries.item()) if count == 1 else entries.ravel()


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Check that the value is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def real_number(name: str, value: object, below: float = np.inf, *, zero: bool = False) -> float:
    """Check that the value is positive and less than `below`. With `zero`, it may also be 0."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < below or (zero and number == 0):
            return number
    bounds = ("at least 0" if zero else "above 0") + (f" and below {below:g}" * (below < np.inf))
    raise InputError(f"{name} must be a finite number {bounds}, not {value!r}.")


def file_path(name: str, value: object) -> Path:
    """Check that the value is a path, and expand any ~ in it."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be text or a path, not {type(value).__name__}.")
    return Path(value).expanduser()


def dense(matrix: Matrix) -> Array:
    """Return the matrix as a NumPy array."""
    return matrix.toarray() if sp.issparse(matrix) else matrix


def frozen(matrix: Matrix) -> Matrix:
    """Make the matrix read-only in place, and return it."""
    for part in (matrix.data, matrix.indices, matrix.indptr) if sp.issparse(matrix) else (matrix,):
        part.flags.writeable = False
    return matrix


def times(matrix: Matrix, X: Array) -> Array:
    """Return matrix @ X, keeping the long columns of a column-major X contiguous."""
    if not sp.issparse(matrix) or X.ndim == 1 or not X.flags.f_contiguous or len(X) < 2000:
        return matrix @ X
    # With many columns and many entries, reading the matrix only once is worth a copy of X.
    if X.shape[1] > 3 and matrix.nnz > 4 * len(X):
        return matrix @ X
    product = np.empty((matrix.shape[0], X.shape[1]), np.result_type(matrix.dtype, X), order="F")
    for j in range(X.shape[1]):
        product[:, j] = matrix @ X[:, j]
    return product


def combine(X: Array, coefficients: Array) -> Array:
    """Return X @ coefficients for a tall X, in column-major order."""
    return (coefficients.T @ X.T).T


def inverse(order: Array) -> Array:
    """Return the inverse permutation, which gives the position of each index in `order`."""
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    return place


def norm(X: Array) -> float:
    """Return the Frobenius norm of an array of any shape."""
    return float(np.linalg.norm(X.ravel(order="K")))
