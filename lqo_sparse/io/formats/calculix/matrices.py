"""Recognising and checking CalculiX's job.sti and job.mas, which `delimited` reads as triplets."""

import re
from pathlib import Path

import numpy as np

from ....model.arrays import Matrix
from ...errors import Unreadable
from ...text.layout import Layout

CALCULIX = "CalculiX"
_CALCULIX_VALUE = re.compile(r"-?\d\.\d{13}e[+-]\d\d")
_EQUAL = 1e-9  # Entries that are printed with 14 digits count as equal within this.
CYCLIC = (
    "it is the export of one sector of a model with cyclic symmetry: complex Hermitian matrices "
    "for one nodal diameter, written as real ones of twice the size. A force at one place excites "
    "every diameter, so export the whole ring, without *CYCLIC SYMMETRY MODEL."
)


def has_calculix_suffix(path: Path) -> bool:
    return bool({".sti", ".mas"} & {suffix.lower() for suffix in path.suffixes[-2:]})


def is_calculix(named: bool, layout: Layout, entries: Matrix) -> bool:
    """Return whether the triplets are an upper triangle that CalculiX wrote.

    Either the file is `named` as CalculiX names it, or its entries come column by column with 14
    digits.
    """
    if (entries.row > entries.col).any():
        return False
    if named:
        return True
    printed = all(_CALCULIX_VALUE.fullmatch(row[-1]) for row in layout.rows)
    return printed and bool((np.diff(entries.col) >= 0).all() and (entries.row < entries.col).any())


def require_whole_calculix_matrix(X: Matrix, entries: Matrix, extent: tuple[int, ...]) -> None:
    """Raise if an entry is repeated, or the last unknowns are missing."""
    if X.nnz < entries.nnz:
        raise Unreadable("it has an entry twice, which CalculiX never writes. Export it again.")
    if max(extent) < X.shape[0]:
        raise Unreadable(
            f"it has {max(extent):,} of the stiffness's {X.shape[0]:,} unknowns, and CalculiX "
            "writes all. It is truncated, or belongs to another job. Export both again."
        )


def is_cyclic(stiffness: Matrix, unknowns: int) -> bool:
    """Return whether the matrix is [[R, −I], [I, R]], of which job.dof labels the first half."""
    first, second = np.split(stiffness.diagonal(), [unknowns])
    return len(first) == len(second) and np.allclose(first, second, rtol=_EQUAL, atol=0)
