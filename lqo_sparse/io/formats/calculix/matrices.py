"""TODO."""

import re
from pathlib import Path

import numpy as np

from ....model.arrays import Matrix
from ...errors import Unreadable
from ...text.layout import Layout

CALCULIX = "CalculiX"
_CALCULIX_VALUE = re.compile(r"-?\d\.\d{13}e[+-]\d\d")
CYCLIC = (
    "it is the export of one sector of a model with cyclic symmetry: complex Hermitian matrices "
    "for one nodal diameter, written as real ones of twice the size. A force at one place excites "
    "every diameter, so export the whole ring, without *CYCLIC SYMMETRY MODEL."
)


def has_calculix_suffix(path: Path) -> bool:
    return bool({".sti", ".mas"} & {suffix.lower() for suffix in path.suffixes[-2:]})


def is_calculix(named: bool, layout: Layout, entries: Matrix) -> bool:
    """It writes the upper triangle, column by column, with 14 digits, to files so `named`."""
    if (entries.row > entries.col).any():
        return False
    if named:
        return True
    printed = all(_CALCULIX_VALUE.fullmatch(row[-1]) for row in layout.rows)
    return printed and bool((np.diff(entries.col) >= 0).all() and (entries.row < entries.col).any())


def require_whole_calculix_matrix(X: Matrix, entries: Matrix, extent: tuple[int, ...]) -> None:
    if X.nnz < entries.nnz:
        raise Unreadable("it has an entry twice, which CalculiX never writes. Export it again.")
    if max(extent) < X.shape[0]:
        raise Unreadable(
            f"it has {max(extent):,} of the stiffness's {X.shape[0]:,} unknowns, and CalculiX "
            "writes all. It is truncated, or belongs to another job. Export both again."
        )


def is_cyclic(stiffness: Matrix, unknowns: int) -> bool:
    """Whether it is [[R, −I], [I, R]], of which job.dof names only the first half."""
    first, second = np.split(stiffness.diagonal(), [unknowns])
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-9, atol=0)
