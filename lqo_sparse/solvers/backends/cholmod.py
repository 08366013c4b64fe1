"""Sparse Cholesky by CHOLMOD, through scikit-sparse 0.4 or 0.5."""

import ctypes
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...model.arrays import Array, Matrix
from ..base import Analysis, Factor, Solver
from ..cost import Cost, PencilSummary, Workload
from ..memory import matrix_bytes
from ..pencil import Pencil
from .companion import WithCompanions
from .superlu import SuperLU

# The supernodal method is used from this size of separator. It factors faster and solves slower.
_SUPERNODAL_SEPARATOR = 500
# Above this predicted fill, indices have 64 bits. More saves memory, and risks an overflow.
_MAX_32_BIT_FILL = 2**29
# Version 0.4 shares a work space between factors, and 0.5 shares a print function.
_library_lock = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Cholmod(Solver):
    """CHOLMOD's sparse Cholesky factorisation of −(A + σE), under the name "cholmod".

    It suits symmetric A and E in 2-D. A pencil that is not symmetric is refused with `InputError`.

    Parameters
    ----------
    mode : {"auto", "simplicial", "supernodal"}, default "auto"
        Simplicial factors solve faster, and supernodal ones are made faster where there is much
        fill. "auto" decides by the predicted size of the separators.
    companion : Solver, default SuperLU()
        The back end for the shifts at which the matrix is complex or not negative definite.
        `Stats.companion_factorizations` counts them.

    Notes
    -----
    It needs scikit-sparse 0.4 or 0.5, on Linux or macOS, or on Windows through conda. scikit-sparse
    has the BSD licence. CHOLMOD has the LGPL, and its supernodal part the GPL. To install it:

    * On Debian 12, run ``apt-get install libsuitesparse-dev libopenblas0-pthread`` and ``pip
      install "scikit-sparse>=0.4.16,<0.5"``.
    * With conda, run ``conda install -c conda-forge scikit-sparse``.
    * With Homebrew, which has not been tried, run ``brew install suite-sparse`` and
      ``pip install scikit-sparse``.
    """

    mode: Literal["auto", "simplicial", "supernodal"] = "auto"
    companion: Solver = field(default_factory=SuperLU)

    name = "cholmod"
    summary = "sparse Cholesky for symmetric A and E"
    requires = "sksparse"
    install = (
        "apt-get install libsuitesparse-dev libopenblas0-pthread && pip install "
        "'scikit-sparse<0.5' (Debian), or conda install -c conda-forge scikit-sparse"
    )

    def analyze(self, pencil: Pencil) -> Analysis:
        if not pencil.symmetric:
            raise InputError(
                "cholmod needs symmetric A and E, and this pencil is not symmetric: it would read "
                "one triangle and ignore the other. Use solver='superlu' or 'pardiso'."
            )
        return _Analysis(pencil, self)

    @classmethod
    def _estimate_time(cls, summary: PencilSummary, work: Workload) -> Cost | None:
        if not (summary.symmetric and summary.strong_diagonal and summary.terms == 2):
            return None
        n, sparsity = summary.n, summary.sparsity
        simplicial, supernodal = 200 * n + 0.5 * sparsity.flops, 2500 * n + 0.06 * sparsity.flops
        return Cost(
            analysis=150 * summary.nnz,
            factor=2 * min(simplicial, supernodal),  # It holds the GIL, so factors take turns.
            column=3.5 * sparsity.fill + 10 * n,
            reason=f"A and E are symmetric, and {summary.fit_clause}",
        )

    @classmethod
    def _estimate_bytes(cls, summary: PencilSummary, itemsize: int) -> int:
        if itemsize != 8:  # Complex shifts go to the companion.
            return super()._estimate_bytes(summary, itemsize)
        return int(12 * summary.sparsity.fill + 60 * summary.n + 25 * summary.nnz)


class _Analysis(WithCompanions):
    def __init__(self, pencil: Pencil, solver: Cholmod) -> None:
        from sksparse import cholmod

        super().__init__(pencil, solver.companion)
        self.library = cholmod
        self.mode: str = solver.mode
        if self.mode == "auto":
            self.mode = (
                "simplicial" if pencil.sparsity.separator < _SUPERNODAL_SEPARATOR else "supernodal"
            )
        self.version_5 = hasattr(cholmod, "CholeskyFactor")
        pattern = self._for_library(pencil.with_values(np.ones(pencil.nnz)))
        with self.calling():
            if self.version_5:
                self.symbolic = cholmod.CholeskyFactor(pattern, supernodal_mode=self.mode)
            else:
                self.symbolic = cholmod.analyze(pattern, mode=self.mode)

    @contextmanager
    def calling(self) -> Iterator[None]:
        """Enclose a call of the library, so that it runs alone and neither prints nor warns."""
        with _library_lock, _silenced(self.library) if self.version_5 else nullcontext():
            yield

    def factor_bytes(self, shift: complex) -> int:
        return super().factor_bytes(shift) // (1 if shift.imag else 2)

    def _work_bytes(self, shift: complex, size: int) -> int:
        if shift.imag:  # The companion factors it, and analyses the pencil at its first factor.
            return self.companions[0]._work_bytes(shift, size) if self.companions else 2 * size
        return 2 * matrix_bytes(self.pencil.coefficients[0])

    def _factor(self, shift: complex) -> Factor:
        solve = None if shift.imag else self._cholesky(self._for_library(-self.pencil.at(shift)))
        return self.by_companion(shift) if solve is None else _Factor(self, shift, solve)

    def _cholesky(self, matrix: Matrix) -> Any:
        """Return a function that solves with the matrix, or None if it is not positive definite."""
        try:
            with self.calling():
                if self.version_5:
                    numeric = self.symbolic.copy()
                    numeric.factorize(matrix, ldl=False)
                    return numeric.solve
                numeric = self.symbolic.cholesky(matrix)
        except self.library.CholmodNotPositiveDefiniteError:
            return None
        # Simplicial mode is LDLᵀ without pivoting, and lets an indefinite matrix through.
        return numeric.solve_A if self.mode == "supernodal" or (numeric.D() > 0).all() else None

    def _for_library(self, matrix: Matrix) -> Matrix:
        matrix = sp.csc_array(matrix) if self.version_5 else sp.csc_matrix(matrix)
        if (
            self.pencil.sparsity.fill > _MAX_32_BIT_FILL
        ):  # The factor takes the matrix's index type.
            matrix.indices, matrix.indptr = matrix.indices.astype("i8"), matrix.indptr.astype("i8")
        return matrix


class _Factor(Factor):
    definite = True

    def __init__(self, analysis: _Analysis, shift: complex, solve: Any) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.solve_negative, self.calling = solve, analysis.calling
        self.nbytes = analysis.factor_bytes(shift)  # Asking for the size would copy the factor.

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        with self.calling():
            return self.solve_negative(-rhs)  # This is a copy, as 0.5 refuses a read-only array.

    def _release(self) -> None:
        self.solve_negative = None


@contextmanager
def _silenced(cholmod: Any) -> Iterator[None]:
    """Stop version 0.5 from reporting an indefinite matrix on C's standard output."""
    # It also warns of ill-conditioning when the rows merely differ in units. `catch_warnings` is
    # not thread-safe, so this filter is permanent, but applies only to calls from this module.
    warnings.filterwarnings("ignore", "Matrix is nearly singular", module=__name__)
    if (config := _configuration(cholmod.__file__)) is None:
        yield
        return
    printer = config.SuiteSparse_config_printf_func_get()
    try:
        config.SuiteSparse_config_printf_func_set(None)
        yield
    finally:
        config.SuiteSparse_config_printf_func_set(printer)


@cache
def _configuration(extension: str) -> ctypes.CDLL | None:
    """Find SuiteSparse's settings, through a library that links to them or on Windows by name."""
    for name in extension, "suitesparseconfig.dll":
        with suppress(OSError, AttributeError):
            config = ctypes.CDLL(name)
            config.SuiteSparse_config_printf_func_get.restype = ctypes.c_void_p
            config.SuiteSparse_config_printf_func_set.argtypes = [ctypes.c_void_p]
            return config
    return None
