"""Predictions of the memory that a pencil takes, made before it is allocated.

The bytes per entry and per unknown are fitted to resident memory on the gallery's models. Each back
end predicts its own memory: see `Solver` and `Analysis`.
"""

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Matrix
from .pencil import Pencil


def estimated_nnz(pencil: Pencil) -> int:
    """Estimate the entries in the pencil's pattern, without forming the pattern."""
    return max(pencil.n, *map(count_entries, pencil._parts))


def layout_bytes(pencil: Pencil) -> int:
    """Return the size of the coefficients on their common pattern."""
    return (8 * len(pencil._parts) + 4) * estimated_nnz(pencil) + 4 * pencil.n


def pencil_bytes(pencil: Pencil) -> int:
    """Return the size of the layout, together with the norms and the ordering of the rows."""
    return layout_bytes(pencil) + 8 * (len(pencil._parts) + 2) * pencil.n


def examination_bytes(pencil: Pencil) -> int:
    """Return the temporary memory that it takes to lay the pencil out or to examine it."""
    return 50 * estimated_nnz(pencil)


def scaling_bytes(pencil: Pencil) -> int:
    """Return the memory in which a call scales the model, while the back end analyses it."""
    return 120 * pencil.n + 12 * estimated_nnz(pencil)


def full_size_bytes(half: Pencil) -> tuple[int, int]:
    """Return the persistent and the temporary memory of a structure's first-order form.

    That form consists of A and E, their pencil and its transpose.
    """
    nnz = 2 * (estimated_nnz(half) + half.n)
    return 58 * nnz + 80 * half.n, 20 * nnz


def matrix_bytes(X: Matrix) -> int:
    """Return the size of an array, or of a sparse matrix with 32-bit indices."""
    return int(X.nnz * (X.dtype.itemsize + 4) if sp.issparse(X) else X.nbytes)


def count_entries(X: Matrix) -> int:
    """Count the stored entries of a sparse matrix, or the nonzeros of an array."""
    return int(X.nnz if sp.issparse(X) else np.count_nonzero(X))
