"""Supernodal factorisation by Intel MKL's PARDISO, from the library that pypardiso locates.

It is called through ctypes, because pypardiso's own wrapper is real only and shares one handle.
Here each factor has its own. The numbers in `iparm[i]` count from 0, and Intel's Fortran manual
calls the same entry iparm(i + 1).
"""

import ctypes
import threading
import weakref
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ...errors import InputError, SolverError
from ...model.arrays import Array, Matrix
from ...resources.limits import worker_count
from ...resources.threads import allowed_threads
from ..base import Analysis, Factor, Solver, itemsize, singular
from ..cost import Cost, PencilSummary, Workload
from ..memory import matrix_bytes
from ..pencil import Pencil
from ..residual import ACCEPTED, trial_error

_ORDERINGS = {"minimum_degree": 0, "metis": 2}
_DEFINITE, _INDEFINITE, _COMPLEX_SYMMETRIC, _REAL, _COMPLEX = 2, -2, 6, 11, 13
_ANALYZE, _FACTOR, _SOLVE, _FREE = 11, 22, 33, -1
_ZERO_PIVOT = -4
# Solving columns together has a fixed cost, which few columns repay only in a real symmetric
# factor whose rows are full (in bytes), as for plates and solids.
_FEW_COLUMNS, _MANY_COLUMNS, _FULL_ROWS = 2, 32, 1500
# A factor takes this many times the memory of its entries.
_PADDING = 1.1
# A factor is accepted up to this backward error. Less tries the slower settings more often, and
# more leaves more to refinement.
_MAX_TRIAL_ERROR = 100 * ACCEPTED
_ERRORS = {
    -1: "inconsistent input",
    -2: "not enough memory",
    -3: "the reordering failed",
    -8: "32-bit integer overflow",
    -9: "not enough memory",
}


@dataclass(frozen=True, kw_only=True)
class Pardiso(Solver):
    """Intel MKL's PARDISO, under the name "pardiso".

    It makes a supernodal Cholesky, LDLᵀ or LU factorisation, whichever the matrix allows. It suits
    large models that need pivoting, such as constrained ones, and solids on many cores.

    Parameters
    ----------
    ordering : {"metis", "minimum_degree"}, default "metis"
        The fill-reducing ordering, which is found once for all shifts.
    use_symmetry : bool, default True
        Whether a symmetric pencil gets the symmetric factorisations, at about half the work and
        memory.

    Notes
    -----
    It runs on x86-64 Linux and Windows only. Install it with the extra "pardiso", or by ``pip
    install pypardiso``. pypardiso has the BSD licence, and MKL has Intel's own, which is free of
    charge.
    """

    ordering: Literal["metis", "minimum_degree"] = "metis"
    use_symmetry: bool = True

    name = "pardiso"
    summary = "fast sparse LU and Cholesky (Intel MKL)"
    requires = "pypardiso"
    install = "pip install pypardiso (x86-64 Linux and Windows only)"

    def __post_init__(self) -> None:
        if self.ordering not in _ORDERINGS:
            raise InputError(f"ordering must be one of {tuple(_ORDERINGS)}, not {self.ordering!r}.")

    def analyze(self, pencil: Pencil) -> Analysis:
        return _Analysis(pencil, self)

    @classmethod
    def _estimate_time(cls, summary: PencilSummary, work: Workload) -> Cost | None:
        n, sparsity = summary.n, summary.sparsity
        analysis, column = 2e7 + 400 * summary.nnz, sparsity.fill + 60 * n + 5e4
        factor = summary.triangles / 2 * (2500 * n + 0.11 * sparsity.flops / worker_count(None))
        if not summary.strong_diagonal:  # Three settings are tried, and every solve is refined.
            factor, column = factor + 3 * analysis, 3 * column
        return Cost(analysis, factor, column, f"{summary.kind_clause}, and {summary.fit_clause}")

    @classmethod
    def _estimate_bytes(cls, summary: PencilSummary, itemsize: int) -> int:
        factor = summary.triangles * itemsize * summary.sparsity.fill
        return int(factor + 400 * summary.n + 3 * itemsize * summary.nnz)

    @classmethod
    def _estimate_analysis_bytes(cls, pencil: Pencil) -> int:
        return 25 * pencil.nnz + 250 * pencil.n


@cache
def _mkl() -> Any:
    import pypardiso

    # This is a second Python handle, since pypardiso fixes argument types on its own.
    library = ctypes.CDLL(pypardiso.ps.libmkl._name)
    library.pardiso.restype = None
    return library


def _lower(matrix: Matrix) -> Matrix:
    """Return the lower triangle of a CSC matrix with a full diagonal.

    `scipy.sparse.tril` takes more than twice the time and the memory.
    """
    columns = np.arange(matrix.shape[1], dtype=matrix.indices.dtype)
    kept = matrix.indices >= np.repeat(columns, np.diff(matrix.indptr))
    counts = np.add.reduceat(kept, matrix.indptr[:-1], dtype=columns.dtype)
    starts = np.pad(counts, (1, 0)).cumsum(dtype=columns.dtype)
    return sp.csc_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


class _Handle:
    """One PARDISO instance and the matrix that it was given."""

    def __init__(self, matrix: Matrix, kind: int, settings: dict[int, int], order: Array) -> None:
        # A symmetric kind comes as its lower triangle by columns, which is the upper one by rows.
        self.matrix = matrix.tocsr() if kind in (_REAL, _COMPLEX) else matrix
        self.kind, self.order = kind, order
        # The analysis lays the work out for its threads, so every later phase must have as many.
        # With fewer, a symmetric factorisation crashes or is wrong.
        self.threads = allowed_threads()
        self.memory = np.zeros(64, np.intp)
        self.iparm = np.zeros(64, np.int32)
        # Use no defaults, perturb pivots below 1e-13, count the fill, and index from 0.
        for index, value in {0: 1, 9: 13, 17: -1, 34: 1, **settings}.items():
            self.iparm[index] = value
        if kind in (_INDEFINITE, _COMPLEX_SYMMETRIC):
            self.iparm[20] = 1  # Use Bunch-Kaufman pivoting.

    def run(self, phase: int, b: Array | None = None, x: Array | None = None) -> int:
        """Run a phase and return `_ZERO_PIVOT` or 0. Any other error raises."""

        def number(value: int) -> Any:
            return ctypes.byref(ctypes.c_int32(value))

        def address(array: Array | None) -> ctypes.c_void_p:
            return ctypes.c_void_p(self.order.ctypes.data if array is None else array.ctypes.data)

        matrix, error, mkl = self.matrix, ctypes.c_int32(), _mkl()
        previous = mkl.MKL_Set_Num_Threads_Local(self.threads)
        mkl.pardiso(
            address(self.memory), number(1), number(1), number(self.kind), number(phase),
            number(matrix.shape[0]), address(matrix.data), address(matrix.indptr),
            address(matrix.indices), address(self.order), number(1 if b is None else b.shape[1]),
            address(self.iparm), number(0), address(b), address(x), ctypes.byref(error),
        )  # fmt: skip
        mkl.MKL_Set_Num_Threads_Local(previous)
        if error.value not in (0, _ZERO_PIVOT):
            reason = _ERRORS.get(error.value, "an internal error")
            raise SolverError(f"PARDISO failed with code {error.value}: {reason}.")
        return error.value

    def free(self) -> None:
        self.run(_FREE)
        _mkl().MKL_Thread_Free_Buffers()


def _free_all(handles: list[_Handle]) -> None:
    while handles:
        handles.pop().free()


class _Analysis(Analysis):
    def __init__(self, pencil: Pencil, solver: Pardiso) -> None:
        super().__init__(pencil)
        if pencil.nnz >= 2**31 - 1:
            raise SolverError("The pencil has too many entries for PARDISO's 32-bit indices.")
        self.symmetric = solver.use_symmetry and pencil.symmetric
        self.ordering = _ORDERINGS[solver.ordering]
        self.order = np.zeros(pencil.n, np.int32)
        pattern = pencil.with_values(np.ones(pencil.nnz))
        pattern, kind = (_lower(pattern), _DEFINITE) if self.symmetric else (pattern, _REAL)
        handle = _Handle(
            pattern, kind, {1: self.ordering, 4: 2}, self.order
        )  # This fills in the order.
        # The first Cholesky factor with as many threads takes this handle over, and so needs no
        # analysis of its own.
        self.unused, self.lock = [handle], threading.Lock()
        weakref.finalize(self, _free_all, self.unused)
        handle.run(_ANALYZE)
        self.symbolic_bytes, real_bytes = (1024 * int(kb) for kb in handle.iparm[15:17])
        # Its own forecast holds buffers that are hardly touched, but its count can overflow.
        counted = int(_PADDING * 8 * int(handle.iparm[17]))
        self.real_bytes = counted if counted > 0 and real_bytes < 8 * 2**31 else real_bytes
        self.matrix_entries = pattern.nnz
        if not self.symmetric:
            self.close()

    def close(self) -> None:
        with self.lock:
            _free_all(self.unused)

    def handle(self, matrix: Matrix, kind: int, settings: dict[int, int]) -> tuple[_Handle, bool]:
        """Return a handle for the matrix, and whether its analysis is already done."""
        with self.lock:
            if self.unused and self.unused[0].threads != allowed_threads():
                _free_all(self.unused)
            handle = self.unused.pop() if self.unused and kind == _DEFINITE else None
        if handle is None:
            return _Handle(matrix, kind, settings, self.order.copy()), False
        handle.matrix = matrix
        return handle, True

    def factor_bytes(self, shift: complex) -> int:
        item = itemsize(shift)
        return self.symbolic_bytes + self.real_bytes * item // 8 + self.matrix_entries * (item + 4)

    def _is_counted(self, shift: complex) -> bool:
        return True

    def _work_bytes(self, shift: complex, size: int) -> int:
        # This is the matrix, and the vectors of a trial solve.
        return itemsize(shift) * (self.pencil.nnz + 8 * self.pencil.n)

    def _factor(self, shift: complex) -> Factor:
        if shift.imag:  # It cannot use the analysed handle, which takes half a factor's memory.
            self.close()
        # The negative is positive definite for a stable symmetric model and σ ≤ 0.
        matrix = self.pencil.at(shift)
        matrix.data *= -1
        general = _COMPLEX if shift.imag else _REAL
        kept_order = {4: 1}
        # Weighted matching can ruin a matrix that needs none, so it comes last.
        attempts = [(general, kept_order), (general, {1: self.ordering, 10: 1, 12: 1})]
        if self.symmetric:
            kinds = [_COMPLEX_SYMMETRIC] if shift.imag else [_DEFINITE, _INDEFINITE]
            attempts[:0] = [(kind, kept_order) for kind in kinds]
        for attempt in attempts:
            factor = _Factor(self, matrix, shift, *attempt)
            if factor.succeeded and factor.is_accurate(
                self.pencil, last_resort=attempt is attempts[-1]
            ):
                return factor
            factor.close()
        raise singular(shift)


class _Factor(Factor):
    def __init__(
        self,
        analysis: _Analysis,
        negative: Matrix,
        shift: complex,
        kind: int,
        settings: dict[int, int],
    ) -> None:
        super().__init__(negative.shape[0], shift)
        # Pivots are perturbed below a fraction of the largest entry, so rows need like sizes.
        sums = np.bincount(negative.indices, abs(negative.data), self.n)
        if not sums.all():
            raise singular(shift)
        self.general, self.definite = kind in (_REAL, _COMPLEX), kind == _DEFINITE
        self.matched = bool(settings.get(12))  # Weighted matching has chosen the pivots.
        scale = np.ldexp(1.0, -np.frexp(sums)[1] // (1 if self.general else 2))
        self.left, self.right = scale, (np.ones(self.n) if self.general else scale)
        scaled = negative.copy() if self.general else _lower(negative)
        scaled.data *= self.left[scaled.indices] * np.repeat(self.right, np.diff(scaled.indptr))
        handle, analysed = analysis.handle(scaled, kind, settings)
        self.handle: Any = handle
        self.lock = threading.Lock()
        self.free = weakref.finalize(self, self.handle.free)
        del scaled
        self.succeeded = (analysed or not handle.run(_ANALYZE)) and not handle.run(_FACTOR)
        self.positives = int(handle.iparm[22]) if kind == _INDEFINITE else None
        self.own_bytes = 1024 * (int(self.handle.iparm[15]) + int(self.handle.iparm[16]))
        self.nbytes = self.own_bytes + matrix_bytes(handle.matrix)

    def is_accurate(self, pencil: Pencil, last_resort: bool) -> bool:
        """Test any factor but a Cholesky one by a solve, as static pivoting can fail silently."""
        if self.definite:
            return True
        error = trial_error(pencil, self)
        if last_resort:  # Refinement may still repair any finite error.
            return bool(np.isfinite(error))
        return not self.handle.iparm[13] and error <= _MAX_TRIAL_ERROR

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        first, last = (self.right, self.left) if transpose else (self.left, self.right)
        b = np.asfortranarray(rhs * -first[:, None])
        x = self._solve_scaled(b, transpose)
        if self.matched:
            # Pivots that are fixed beforehand lose two or three digits in the constraints of a
            # saddle point, which a norm of the residual hides. One refinement gives them back.
            matrix = self.handle.matrix.T if transpose else self.handle.matrix
            x += self._solve_scaled(np.asfortranarray(b - matrix @ x), transpose)
        x *= last[:, None]
        return x

    def _solve_scaled(self, b: Array, transpose: bool) -> Array:
        full = not self.general and self.dtype == float and self.own_bytes > _FULL_ROWS * self.n
        together = _FEW_COLUMNS if full else _MANY_COLUMNS
        x, width = np.empty_like(b), 1 if b.shape[1] < together else b.shape[1]
        with self.lock:
            self.handle.iparm[11] = 2 if transpose and self.general else 0
            for j in range(0, b.shape[1], width):
                if self.handle.run(_SOLVE, b[:, j : j + width], x[:, j : j + width]):
                    raise singular(self.shift)
        return x

    def _release(self) -> None:
        with self.lock:
            self.free()
            self.handle = None
