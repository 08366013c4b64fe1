"""Delimited text with no header: a dense matrix, or triplets of row, column and value.

Triplets do not say how large the matrix is, which triangles they hold, or where their indices
begin. So a table is read for a role, and the model's stiffness or state matrix is the reference
that settles these. CalculiX's matrices and Abaqus's FORMAT=COORDINATE are triplets too.

`numpy.loadtxt` alone does not serve, because it must be told the separator and the number of title
lines, and refuses decimal commas and Fortran's exponents.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...errors import warn
from ...model.arrays import MAX_SIDE, Array, Matrix
from ...text import count, size
from ..errors import Unreadable
from ..limits import require_filled
from ..sparse import count_mirrored_entries, is_symmetric, mirrored, summed_csr, triplets
from ..text.layout import open_table, start_of_numbers
from ..text.parsing import Table, parse_table
from ..variables import Variable
from .abaqus.deck import abaqus_deck, has_abaqus_name
from .base import Contents, FileMatrix, Head, Request
from .calculix.deck import calculix_deck
from .calculix.matrices import (
    CALCULIX,
    has_calculix_suffix,
    is_calculix,
    require_whole_calculix_matrix,
)

_DENSE = "dense table"
_STRUCTURAL = ("stiffness", "mass", "damping")
_SQUARE = (*_STRUCTURAL, "A", "E", "M")
_STATES = {"B": 0, "C": 1}  # For B and C, the axis that runs over the unknowns.
# An entry below this share of the diagonal needs no mirror image, since a writer may drop rounding
# errors from one triangle only. A larger value would hide lost lines.
_NOISE = 1e-10


def matches(head: Head) -> bool:
    return start_of_numbers(head.text) is not None


def contents(head: Head) -> Contents:
    request = Request(head.path)
    return Contents({"": Variable(lambda: read_table(request).matrix)})


def read_table(request: Request) -> FileMatrix:
    """Read a table. The role is B, C, one of `_SQUARE`, or "" if it is not known."""
    path, role, reference, _ = request
    with open_table(path, reference.decimal if reference else "") as (layout, parts):
        table = parse_table(parts, layout.width, 2 * (layout.width in (3, 4)), layout.dialect)
    decimal = layout.dialect.decimal
    named = has_calculix_suffix(path)
    if not ((named and layout.width == 3) or _is_triplets(table, role, reference)):
        matrix = np.hstack(table) if table.indices.size else table.values
        return FileMatrix(matrix, _DENSE, decimal=decimal)
    _refuse_a_size_line(table)
    from_abaqus = has_abaqus_name(path)
    if from_abaqus and layout.width == 4 and not (table.values[:, 0] % 1).any():
        raise Unreadable(
            "it holds element matrices, from ELEMENT BY ELEMENT, in a format that names no nodes. "
            "Export it again with FORMAT=MATRIX INPUT."
        )
    base = _base(table.indices, role, reference)
    extent = tuple(int(index.max()) + 1 - base for index in table.indices.T)
    sized = _ends_with_size(table) and extent[0] == extent[1]
    shape = _shape(extent, role, reference, len(table.values), base)
    values = table.values[:, 0] if layout.width == 3 else table.values @ [1, 1j]
    entries = triplets(values, table.indices[:, 0], table.indices[:, 1], shape, base)
    del table, values
    calculix = role in _STRUCTURAL and is_calculix(named, layout, entries)
    if role in _SQUARE and not sized:
        _require_last_diagonal_entry(entries, max(extent), base, reference is None)
    X = _summed(entries, path if role else None)
    if calculix:
        require_whole_calculix_matrix(X, entries, extent)
        del entries
        return FileMatrix(
            mirrored(X),
            CALCULIX,
            may_be_truncated=reference is None,
            base=base,
            decimal=decimal,
            read_deck=calculix_deck,
        )
    if role in _SQUARE:
        _check_triangles(X, entries, path, role, base)
    found = FileMatrix(X, "triplets", may_be_truncated=not sized, base=base, decimal=decimal)
    if from_abaqus:
        return replace(found, format="Abaqus COORDINATE", read_deck=abaqus_deck)
    return found


def _is_triplets(table: Table, role: str, reference: FileMatrix | None) -> bool:
    """Return whether three or four columns are real or complex triplets, or a dense matrix."""
    indices, (lines, width) = table.indices, (len(table.values), 2 + table.values.shape[1])
    if not indices.size:
        return False
    n = reference.matrix.shape[0] if reference else width
    if role in _SQUARE and not lines == width == n:
        return True
    if not ((indices >= 0) & (indices == indices.round())).all():
        return False
    if role in _STATES and n not in (lines, width):
        return True
    base = 1 if reference is None or reference.base is None else reference.base
    if indices.min() < base or (role and indices.max() >= n + base):
        return False
    dense = reference is not None and reference.format == _DENSE
    if lines != n and not dense and _ends_with_size(table):
        return True
    if len(np.unique(indices, axis=0)) < lines:
        return False
    if not role and (reference is None or reference.base is None):
        return lines > width or (not dense and bool((indices[:, 0] == indices[:, 1]).all()))
    if role in _SQUARE:
        diagonal = indices[indices[:, 0] == indices[:, 1], 0]
        if len(diagonal) == lines or indices.max() not in diagonal:
            return len(diagonal) == lines  # as a dense matrix it would have two equal columns
    if reference and (reference.base is not None or dense):
        return reference.base is not None
    rows, columns = indices.max(axis=0).astype(int)
    shape = (n if role == "B" else rows, n if role == "C" else columns)
    raise Unreadable(
        f"it could be a dense {lines}×{width} matrix or {lines} triplets. If it is triplets, end "
        f"it with the line '{shape[0]} {shape[1]}{' 0' * (width - 2)}', in its own separators. If "
        "it is dense, save it as Matrix Market, as scipy.io.mmwrite does."
    )


def _ends_with_size(table: Table) -> bool:
    """Return whether the last line is a zero in the last row and column, as for spconvert."""
    return not table.values[-1].any() and bool((table.indices <= table.indices[-1]).all())


def _refuse_a_size_line(table: Table) -> None:
    """Raise if the first line is Matrix Market's line of sizes, which would pass for an entry."""
    indices, values = table
    if 1 < values[0, 0] == len(values) - 1 and (indices[0] >= indices.max(axis=0)).all():
        raise Unreadable(
            "its first line gives its size and its number of entries. Put the line "
            "'%%MatrixMarket matrix coordinate real general' above it, with 'symmetric' in place "
            "of 'general' if it holds one triangle."
        )


def _base(indices: Array, role: str, reference: FileMatrix | None) -> int:
    """Return the first index, which is 1 unless the reference has both a row and a column 0."""
    if not (inside := (indices >= 0) & (indices <= MAX_SIDE)).all():
        entry = int(inside.all(axis=1).argmin())
        raise Unreadable(
            f"entry {entry + 1} has the index {indices[~inside][0]:g}, and the limit is "
            f"{MAX_SIDE:,} rows or columns, with none below 0."
        )
    zero = bool(indices.min() == 0)
    if reference is None or reference.base is None:
        if zero and role in _SQUARE and not (indices == 0).any(axis=0).all():
            raise Unreadable(
                f"its index base is in doubt: entry {indices.min(axis=1).argmin() + 1} has the "
                "index 0, but only as a row or only as a column. Correct that entry, or if the "
                "indices count from 0, begin the file with the line '0 0 0'."
            )
        return 1 - zero
    # A mass or a damping need not have an entry for the first unknown.
    beyond = not zero and indices.max() >= reference.matrix.shape[0]
    if role and (zero if reference.base else beyond):
        raise Unreadable(
            f"its index base is in doubt: it has the index {0 if zero else indices.max():g}, and "
            f"the stiffness or state matrix counts from {reference.base}. Count alike in both."
        )
    return reference.base


def _shape(
    extent: tuple[int, ...], role: str, reference: FileMatrix | None, entries: int, base: int
) -> tuple[int, ...]:
    """Return the matrix's shape, which exceeds the indices' `extent` if its last rows are empty."""
    n = reference.matrix.shape[0] if reference else max(extent)
    require_filled((max(extent),) * 2, entries, n if reference else 0)
    if role in _SQUARE:
        return (max(n, *extent),) * 2
    if role not in _STATES or not reference:
        return extent
    states, ports = extent[_STATES[role]], extent[1 - _STATES[role]]
    if states < ports < n:
        last = (n - 1 + base, ports - 1 + base)[:: 1 - 2 * _STATES[role]]
        raise Unreadable(
            f"its triplets reach to {size(extent)}, so it may be transposed. End it with a line "
            f"that gives its size, which is '{last[0]} {last[1]} 0' if it is not."
        )
    return extent if states < ports else (max(n, states), ports)[:: 1 - 2 * _STATES[role]]


def _require_last_diagonal_entry(entries: Matrix, n: int, base: int, is_reference: bool) -> None:
    """Raise if the file lacks the entry that writers end with, and so has lost its last lines."""
    diagonal = entries.row[entries.row == entries.col]
    if n - 1 not in diagonal and (is_reference or len(diagonal)):
        last = entries.shape[0] - 1 + base
        raise Unreadable(
            f"it seems truncated: its indices reach {n - 1 + base:,}, but that row has no diagonal "
            f"entry. Copy or export it again. If it is whole, end it with a line that gives its "
            f"size, such as '{last} {last} 0'."
        )


def _summed(entries: Matrix, path: Path | None) -> Matrix:
    """Return a CSR matrix, and warn of repeated entries if there is a path to name."""
    X = summed_csr(entries)
    if path and X.nnz < entries.nnz:
        given = entries.data != 0  # a line that only gives the size repeats nothing
        places = entries.row[given], entries.col[given]
        if (
            repeats := int(given.sum())
            - summed_csr(sp.coo_array((given[given], places), X.shape)).nnz
        ):
            warn(
                f"{path.name} has {count(repeats, 'line')} for a place that an earlier line has. "
                "Their values are added up, as spconvert does. If the lines were copied by "
                "mistake, remove them.",
                UserWarning,
            )
    return X


def _check_triangles(X: Matrix, entries: Matrix, path: Path, role: str, base: int) -> None:
    """Raise if the file holds only one triangle, and warn if a few mirror images are missing."""
    above, below = (entries.row < entries.col).any(), (entries.row > entries.col).any()
    if not (above or below):
        return
    pairs, couplings = count_mirrored_entries(X) if role in _STRUCTURAL else (1, 1)
    if (above != below or pairs < couplings / 2) and (
        X - sp.diags_array(X.diagonal())
    ).count_nonzero():
        held = f"only the {'upper' if above else 'lower'} one" if above != below else "few pairs"
        field, n = "complex" if X.dtype.kind == "c" else "real", X.shape[0]
        raise Unreadable(
            f"its triangle is in doubt: it holds {held}, and triplets do not say whether the other "
            f"is the mirror image. If it is, {'add 1 to the indices, and ' * (not base)}begin the "
            f"file with the two lines '%%MatrixMarket matrix coordinate {field} symmetric' and "
            f"'{n} {n} {entries.nnz}', with blanks as separators. If the matrix is as written, put "
            "'general' in place of 'symmetric'."
        )
    if pairs < couplings and not is_symmetric(X):
        both = X.multiply(X.T != 0)
        unpaired = abs(X - both).max(axis=1).toarray().ravel() > _NOISE * abs(X.diagonal())
        if unpaired.any() and is_symmetric(sp.csr_array(both)):
            warn(
                f"{path.name} is symmetric but for entries that have no mirror image, as in row "
                f"{unpaired.argmax() + base:,}. They are taken as given. If lines were lost, "
                "export it again.",
                UserWarning,
            )
