"""SuperLU, through SciPy."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Matrix
from ..errors import InputError, SolverError
from .base import Analysis, Factor, Solver, singular
from .pencil import Pencil, equilibrate

_ORDERINGS = ("auto", "MMD_AT_PLUS_A", "MMD_ATA", "COLAMD", "NATURAL")


@dataclass(frozen=True, kw_only=True)
class SuperLU(Solver):
    """Sparse LU for any pencil, with one ordering kept across all shifts.

    Parameters
    ----------
    ordering : str
        A `permc_spec` of `scipy.sparse.linalg.splu`. "auto" takes minimum degree on A + Aᵀ where
        the diagonal is strong enough to pivot on, and COLAMD, which allows for any row
        exchanges, elsewhere.
    pivot_threshold : float, optional
        A diagonal entry is the pivot if it is this fraction of the largest in its column.
        The default is 0.01 with "MMD_AT_PLUS_A" and 1 otherwise.
    """

    ordering: Literal["auto", "MMD_AT_PLUS_A", "MMD_ATA", "COLAMD", "NATURAL"] = "auto"
    pivot_threshold: float | None = None

    name = "superlu"
    summary = "sparse LU for any model"

    def __post_init__(self) -> None:
        if self.ordering not in _ORDERINGS:
            raise InputError(f"ordering must be one of {_ORDERINGS}, not {self.ordering!r}.")

    def analyze(self, pencil: Pencil) -> Analysis:
        return _Analysis(pencil, self)


class _Analysis(Analysis):
    def __init__(self, pencil: Pencil, solver: SuperLU) -> None:
        from scipy.sparse.linalg import spilu

        super().__init__(pencil)
        ordering: str = solver.ordering
        if ordering == "auto":
            ordering = "MMD_AT_PLUS_A" if pencil.diagonal_weight > 0.05 else "COLAMD"
        on_diagonal = ordering == "MMD_AT_PLUS_A"
        default = 0.01 if on_diagonal else 1.0
        self.options: dict[str, Any] = {
            "diag_pivot_thresh": default
            if solver.pivot_threshold is None
            else solver.pivot_threshold,
            "options": {"SymmetricMode": on_diagonal},
            # Relaxed supernodes follow the column elimination tree, which a symmetric ordering
            # is not a postorder of: on a finite-element mesh they made the fill 8 times larger.
            "relax": 1,
            "panel_size": 6,
        }
        # SciPy gives orderings only with a factorisation. One that drops everything is cheap.
        stand_in = pencil.with_values(np.full(pencil.nnz, 1e-9)) + sp.eye_array(pencil.n)
        incomplete = spilu(
            sp.csc_matrix(stand_in), drop_tol=1, fill_factor=1, permc_spec=ordering, **self.options
        )
        self.order = np.argsort(incomplete.perm_c)
        self.permuted = pencil.permuted(self.order)
        self.nbytes = self.permuted.values.nbytes + self.permuted.indices.nbytes

    def factor_bytes(self, shift: complex) -> int:
        # Minimum degree falls behind nested dissection as the separators grow.
        excess = 1 + 4 * self.pencil.structure.separator**2 / self.pencil.n / 100
        return int(min(excess, 2.5) * super().factor_bytes(shift))

    def _factor(self, shift: complex) -> Factor:
        return _Factor(self, shift)


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.order = analysis.order
        matrix = analysis.permuted.at(shift)
        self.row_scale = equilibrate(matrix)
        self.lu = splu(matrix, shift, permc_spec="NATURAL", **analysis.options)
        self.nbytes = self.lu.nnz * (self.dtype.itemsize + 3)

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        b = rhs.T.take(self.order, axis=1)
        if transpose:
            y = self.lu.solve(b.T, "T").T * self.row_scale
        else:
            y = self.lu.solve((b * self.row_scale).T).T
        b[:, self.order] = y
        return b.T

    def _release(self) -> None:
        self.lu = None


def splu(matrix: Matrix, shift: complex, **options: Any) -> Any:
    """SciPy's `splu`, with its failures named."""
    import scipy.sparse.linalg

    try:
        return scipy.sparse.linalg.splu(sp.csc_matrix(matrix), **options)
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise singular(shift) from None
        raise SolverError(
            f"SuperLU ran out of memory or of its 32-bit indices ({error}). "
            "Try solver='pardiso' or solver='amg'."
        ) from error
