"""Building sparse matrices from a file's arrays, and completing those stored as one triangle."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix
from .errors import Unreadable

# The relative difference that a symmetric pair may have, since files print few digits.
_ROUNDING = 1e-6


def compressed(kind: str, data: Array, indices: Array, starts: Array, shape: Any) -> Matrix:
    """Return a CSR or CSC matrix, after the checks that SciPy's compiled code relies on.

    SciPy's `check_format` is not enough. It accepts fractional indices, and index pointers that are
    out of order if the last is zero.
    """
    rows, columns = map(int, shape)
    lines, length = (rows, columns) if kind == "csr" else (columns, rows)
    if any(part.ndim != 1 or part.dtype.kind not in "iu" for part in (indices, starts)):
        raise Unreadable("its sparse indices are not lists of whole numbers.")
    starts = starts.astype("i8")
    if len(starts) != lines + 1 or starts[0] or (starts[1:] < starts[:-1]).any():
        raise Unreadable("it is damaged: its sparse index pointers are out of order.")
    stored = int(starts[-1])
    indices = indices[:stored].astype("i8")
    if data.ndim != 1 or stored > min(len(indices), len(data)):
        raise Unreadable("it is damaged: it has fewer sparse entries than it claims.")
    if stored and (indices.min() < 0 or indices.max() >= length):
        raise Unreadable("it is damaged: a sparse index is out of range.")
    build = sp.csr_array if kind == "csr" else sp.csc_array
    return build((_widened(data[:stored]), indices, starts), shape=(rows, columns))


def triplets(data: Array, rows: Array, columns: Array, shape: Any, base: int = 0) -> Matrix:
    """Return a COO matrix from indices that count from `base`, or name the entry that is wrong."""
    shape = tuple(map(int, shape))
    for index, length, line in zip((rows, columns), shape, ("row", "column"), strict=True):
        wrong = ~((index >= base) & (index < length + base) & (index == index.round()))
        if wrong.any():
            raise Unreadable(
                f"entry {wrong.argmax() + 1} has the {line} index {index[wrong.argmax()]:g}, but "
                f"these run from {base} to {length + base - 1}."
            )
    kind = "i4" if max(shape) < 2**31 - base else "i8"
    places = rows.astype(kind) - base, columns.astype(kind) - base
    return sp.coo_array((_widened(data), places), shape=shape)


def _widened(data: Array) -> Array:
    """Return the numbers in double precision."""
    if data.dtype.kind not in "biufc":
        raise Unreadable("its entries are not numbers.")
    return data.astype(complex if data.dtype.kind == "c" else float)


def count_mirrored_entries(X: Matrix) -> tuple[int, int]:
    """Return how many entries off the diagonal have a mirror image, and how many there are."""
    pattern = sp.csr_array((np.ones(X.nnz, bool), X.indices, X.indptr), shape=X.shape)
    diagonal = int(pattern.diagonal().sum())
    return pattern.multiply(pattern.T).nnz - diagonal, X.nnz - diagonal


def is_symmetric(X: Matrix) -> bool:
    """Return whether the matrix is symmetric to the digits that a text file prints."""
    return not ((abs(X - X.T) - _ROUNDING * abs(X)).data > 0).any()


def lacks_last_diagonal_entry(X: Matrix) -> bool:
    """Return whether the entry that writers end with is missing. A skew matrix needs none."""
    return X.shape[0] - 1 not in X.indices[X.indptr[-2] :] and bool(X.diagonal().any())


def mirrored(X: Matrix, sign: int = 1) -> Matrix:
    """Return the whole matrix from a CSR matrix that holds one of each pair of entries."""
    image = sp.csr_array(X.T)
    rows = np.repeat(np.arange(X.shape[0], dtype="i4"), np.diff(image.indptr))
    image.data[image.indices == rows] = 0
    image.data *= sign
    return X + image


def completed(X: Matrix, sign: int = 1) -> Matrix:
    """Return the whole of a matrix that is marked symmetric, whether or not it is stored whole."""
    if not count_mirrored_entries(X)[0]:
        return mirrored(X, sign)
    if sign > 0 and is_symmetric(X):
        return X
    raise Unreadable(
        "it is marked symmetric, but has entries in both triangles that do not match. Export it "
        "again, as unsymmetric if it is."
    )


def summed_csr(entries: Matrix) -> Matrix:
    """Return a CSR matrix with duplicates summed, which SciPy 1.13.0 does not do by itself."""
    X = sp.csr_array(entries)
    X.has_canonical_format = False
    X.sum_duplicates()
    return X


def assembled(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Matrix:
    """Return a CSR matrix, for a format that allows no entry twice."""
    X = summed_csr(sp.coo_array((values, (rows, columns)), shape=shape))
    if X.nnz < len(values):
        raise Unreadable(
            f"{len(values) - X.nnz:,} of its entries repeat the place of another, which its format "
            "does not allow. If two exports went to one file, delete it and export it again."
        )
    return X
