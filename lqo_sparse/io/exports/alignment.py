"""Checking that matrices belong together, and putting them in the row order of the stiffness."""

import numpy as np
import scipy.sparse as sp

from ...errors import warn
from ...model.arrays import Array, Matrix
from ...text import count, size
from ..errors import Unreadable
from ..formats.abaqus.matrix_input import MATRIX_INPUT, zero_entry
from ..formats.base import FileMatrix
from ..labels import label

_CODES = ("Ansys", "Abaqus", "CalculiX", "Nastran")
# A damping on up to this many unknowns is a few dampers, and may end early. A larger value would
# miss truncated files.
_FEW_DAMPERS = 6


def aligned(
    name: str, part: FileMatrix, stiffness: FileMatrix, other: str, square: bool = True
) -> Matrix:
    """Return the matrix or loads of the file `name` on the unknowns of the stiffness in `other`."""
    X, n = sp.csr_array(part.matrix), stiffness.matrix.shape[0]
    mismatch = f"{name} and {other} do not belong together"
    codes = {code for code in _CODES for one in (part, stiffness) if one.format.startswith(code)}
    if len(codes) > 1:
        raise Unreadable(
            f"{mismatch}: they are from {' and '.join(sorted(codes))}. Export both from one."
        )
    if part.keys is None or stiffness.keys is None:
        if part.keys is not None or (stiffness.has_own_labels and X.shape[1]):
            raise Unreadable(
                f"{mismatch}: only one of them names its rows by node and direction. Export both "
                "in the same format."
            )
        if X.shape != (n, n if square else X.shape[1]):
            cut = stiffness.may_be_truncated and X.shape[0] > n
            raise Unreadable(
                f"{mismatch}: they are {size(X.shape)} and {n}×{n}. Export both from one analysis."
                + f" {other} may be truncated. If its last rows are empty, end it with the line "
                f"'{(last := X.shape[0] - 1 + (stiffness.base or 0))} {last} 0'." * cut
            )
        return X
    if np.array_equal(part.keys, stiffness.keys):
        return X
    order = np.argsort(stiffness.keys, kind="stable")
    rows = order[np.searchsorted(stiffness.keys, part.keys, sorter=order) % n]
    if len(missing := part.keys[stiffness.keys[rows] != part.keys]):
        line = zero_entry(stiffness, missing[0])
        raise Unreadable(
            f"{mismatch}: {other} lacks {count(len(missing), 'unknown')} of {name}, such as "
            f"{label(missing[0])}. It may be truncated. Export both from one analysis."
            + f" For an unknown that has no stiffness, add a line such as '{line}'."
            * stiffness.format.startswith(MATRIX_INPUT)
        )
    return placed(X, rows, n, square)


def placed(X: Matrix, rows: Array, n: int, square: bool = True) -> Matrix:
    """Return the matrix with its rows, and its columns if it is square, at these indices of n."""
    X, rows = X.tocoo(), rows.astype("i4")
    places = rows[X.row], rows[X.col] if square else X.col
    return sp.csr_array((X.data, places), shape=(n, n if square else X.shape[1]))


def warn_if_truncated(name: str, part: FileMatrix, stiffness: FileMatrix, is_mass: bool) -> None:
    """Warn if the last unknowns have no entries, as happens when a file loses its last lines.

    Massless rotations leave gaps all through a mass, so only a longer gap at its end counts.
    Lagrange multipliers, which have no stiffness of their own, do not count.
    """
    if not part.may_be_truncated:
        return
    own = stiffness.matrix.diagonal() != 0
    if part.has_own_labels and stiffness.keys is not None:
        given = np.isin(stiffness.keys, np.asarray(part.keys))
        abaqus = part.format.startswith("Abaqus")
        line = zero_entry(part, stiffness.keys[-1]) if abaqus else "ENDDATA"
    else:
        given, last = np.diff(part.matrix.indptr) > 0, len(own) - 1 + (part.base or 0)
        line = f"{last} {last} 0"
    rows = np.flatnonzero(given[own])
    gaps = np.diff(rows, prepend=-1, append=own.sum()) - 1
    if gaps[-1] > gaps[:-1].max(initial=0) and (is_mass or len(rows) > _FEW_DAMPERS):
        warn(
            f"{name} has no entry for the last {count(int(gaps[-1]), 'unknown')}, so the "
            f"{'mass' if is_mass else 'damping'} is zero there. If it is truncated or from another "
            f"model, export it again. If it is whole, end it with the line '{line}'.",
            UserWarning,
        )
