"""MUMPS (Amestoy, Duff, L'Excellent and Koster, SIAM J. Matrix Anal. Appl. 23, 2001) over MPI."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import KW_ONLY, dataclass
from importlib.machinery import PathFinder
from importlib.util import find_spec
from itertools import count
from typing import Any

import numpy as np
import scipy.sparse as sp

from ....errors import InputError, MemoryBudgetError, SolverError
from ....model.arrays import Array, file_path, inverse, real_number, whole_number
from ....resources.limits import worker_count
from ....resources.threads import allowed_threads
from ...base import Analysis, Factor, Solver, itemsize, out_of_memory_hint, singular
from ...cost import Cost, PencilSummary, Workload
from ...ordering import Elimination
from ...pencil import Pencil, evaluate
from . import jobs
from .launch import launched_ranks
from .ranks import INSTALL, given_ranks
from .spawned import Spawned

#: The memory of one rank's interpreter and libraries.
RANK_BYTES = 100_000_000
_MOST_PROCESSES = 1024  # on one machine
_SPARE, _MOST_SPARE = 20, 10**6  # per cent of work space, for pivots that are put off
_TOLERANCE = 1e-8  # of low-rank blocks at first: a larger one saves more, and is redone more often
_FINER, _FINEST = 1e-2, 1e-15
_LEFT = 1e-2  # of the error, that a step of refinement may leave: more takes more steps
_WORTH_REORDERING = 20_000  # operations for each entry, which take as long as a second ordering
_SINGULAR = -6, -10
_NO_MEMORY = -5, -7, -13
_NO_WORK_SPACE = -8, -9, -11, -14, -17, -20
_keys = count()


@dataclass(frozen=True)
class Mumps(Solver):
    """A multifrontal LDLᵀ or LU with pivoting, of which each MPI rank holds a part.

    Under `mpiexec` or `srun` it takes the ranks that were started. Only the first returns from
    `Mumps(…)` and runs the rest of the script. The others serve it, and exit when it does.

    Parameters
    ----------
    processes : int, optional
        How many ranks to start on this machine for each call. The default is one.
    out_of_core : bool or path
        Keep the factors on disk: in this folder, or with True in the temporary one.
    low_rank : bool or float
        Compress the factors' blocks, to this tolerance or with True to 1e-8. It is tightened
        until refinement surely restores the solves.
    """

    processes: int | None = None
    _: KW_ONLY
    out_of_core: bool | str | os.PathLike[str] = False
    low_rank: bool | float = False

    name = "mumps"
    summary = "one factor on many processes, or on disk"
    requires = "mpi4py"
    install = INSTALL
    # The ranks start anew for each call, and the ordering runs on the kernels of `frontal`.
    _warm_up_with = "frontal"

    def __post_init__(self) -> None:
        if self.processes is not None:
            whole_number("processes", self.processes)
            if self.processes > _MOST_PROCESSES:
                raise InputError(
                    f"processes is {self.processes:,}, and the limit is {_MOST_PROCESSES:,}. "
                    "For more than one machine, run under mpiexec or srun."
                )
        self._folder(), self._tolerance()
        if self.installed():
            given_ranks()

    @classmethod
    def installed(cls) -> bool:
        """python-mumps, which has no MPI, is also imported as `mumps`."""
        with suppress(ImportError, ValueError):
            folders = getattr(find_spec("mumps"), "submodule_search_locations", None)
            return super().installed() and bool(PathFinder.find_spec("_dmumps", folders or []))
        return False

    def analyze(self, pencil: Pencil) -> Analysis:
        return _Analysis(pencil, self)

    @classmethod
    def _estimate_time(cls, summary: PencilSummary, work: Workload) -> Cost | None:
        if launched_ranks() > 1:  # A launcher's other ranks may have work of their own.
            return None
        n, sparsity = summary.n, summary.sparsity
        arithmetic = 0.025 * sparsity.flops * (0.5 + 1 / worker_count(None))
        pivoting = 1 if summary.strong_diagonal else 2
        return Cost(
            analysis=1e9 + 100 * summary.nnz,
            factor=summary.triangles / 2 * (4000 * n + arithmetic) * pivoting,
            column=sparsity.fill + 900 * n,
            reason=f"{summary.kind_clause}, its fronts are large, and {summary.fit_clause}",
        )

    @classmethod
    def _estimate_bytes(cls, summary: PencilSummary, itemsize: int) -> int:
        factor = summary.triangles * 1.8 * itemsize * summary.sparsity.fill
        return int(factor + 3 * itemsize * summary.nnz + RANK_BYTES)

    @classmethod
    def _estimate_analysis_bytes(cls, pencil: Pencil) -> int:
        return 30 * pencil.nnz + 130 * pencil.n

    @property
    def _is_out_of_core(self) -> bool:
        return bool(self.out_of_core)

    def _folder(self) -> str | None:
        if isinstance(self.out_of_core, bool):
            return tempfile.gettempdir() if self.out_of_core else None
        folder = file_path("out_of_core", self.out_of_core).absolute()
        if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
            raise InputError(
                f"out_of_core needs a folder that can be written, and {folder} is none."
            )
        return str(folder)

    def _tolerance(self) -> float:
        if isinstance(self.low_rank, bool):
            return _TOLERANCE * self.low_rank
        return real_number("low_rank", self.low_rank, below=1)


class _Analysis(Analysis):
    """One order for all shifts. Memory is counted on the machine whose ranks take the most."""

    _one_at_a_time = True

    def __init__(self, pencil: Pencil, solver: Mumps) -> None:
        super().__init__(pencil)
        if pencil.nnz >= 2**31 - 1:
            raise SolverError("The pencil has too many entries for PyMUMPS's 32-bit counts.")
        self.solver, self.spare, self.tolerance = solver, _SPARE, solver._tolerance()
        self.kept, pattern = _pattern(pencil)
        self.folder, self.keys = solver._folder(), list[int]()
        self.fault = ""  #: after which no job is run
        self.ranks: Any = given_ranks()
        if self.ranks is None:
            self.ranks = Spawned(solver.processes or 1, allowed_threads(), self.folder)
        folder = getattr(self.ranks, "folder", self.folder)
        self.kind = jobs.Kind(pencil.symmetric, False, bool(self.tolerance), folder)
        with ExitStack() as unless_done:
            unless_done.callback(self.close)
            self.keys.append(next(_keys))
            self.run(jobs.keep, self.keys[0], data=pattern)
            key, self.forecast = self._instance(0.0)
            if self.forecast.flops > _WORTH_REORDERING * pencil.nnz:
                key = self._better_of(key)
            self.unused = [key]  # the first real factor takes it over
            unless_done.pop_all()
        self.nbytes = self.forecast.crowd * RANK_BYTES + 8 * len(pattern.rows) + self.kept.nbytes

    def factor_bytes(self, shift: complex) -> int:
        return self.forecast.fullest * itemsize(shift) // 8

    def _is_counted(self, shift: complex) -> bool:
        return not self.kind.low_rank

    def _work_bytes(self, shift: complex, size: int) -> int:
        return 2 * itemsize(shift) * self.pencil.nnz  # the matrix, here and on the first rank

    def _factor(self, shift: complex) -> Factor:
        try:
            key = self._instance(shift)[0] if shift.imag else self.unused.pop()
        except IndexError:
            key = self._instance(shift)[0]
        factor = _Factor(self, shift, key)
        with ExitStack() as unless_done:
            unless_done.callback(factor.close)
            factor.make()
            while factor.tolerance and not factor.refinement_leaves() < _LEFT:
                factor.tolerance *= _FINER if factor.tolerance * _FINER > _FINEST else 0
                factor.make()
            self.tolerance = factor.tolerance or self.tolerance
            unless_done.pop_all()
        return factor

    def _instance(self, shift: complex) -> tuple[int, jobs.Report]:
        self.keys.append(key := next(_keys))
        kind = self.kind._replace(complex=bool(shift.imag))
        report = self.run(jobs.analyze, key, self.keys[0], kind)
        self.check(report.code, shift)
        return key, report

    def _better_of(self, key: int) -> int:
        """This instance, or one in MUMPS's own order, which is smaller on many bulky meshes."""
        self.keys.append(other := next(_keys))
        report = self.run(jobs.analyze, other, self.keys[0], self.kind._replace(reorder=True))
        if report.code >= 0 and sum(report.entries) < sum(self.forecast.entries):
            self.run(jobs.adopt_order, other, self.keys[0])
            key, other, self.forecast = other, key, report
        self.free(other)
        return key

    def run(self, job: Callable[..., Any], *arguments: Any, data: Any = None) -> Any:
        """A dead rank or a full disk is raised again, as a caller may do without one factor."""
        if self.fault:
            raise SolverError(self.fault)
        try:
            return self.ranks.run(job, *arguments, data=data)
        except SolverError as error:
            self.fault = str(error)
            raise

    def cures(self, code: int) -> bool:
        """Whether more work space may cure that error. Later factors get it from the start."""
        if curable := code in _NO_WORK_SPACE and self.spare < _MOST_SPARE:
            self.spare = 2 * (100 + self.spare) - 100
        return curable

    def check(self, code: int, shift: complex) -> None:
        if code in _SINGULAR:
            raise singular(shift)
        if code in _NO_MEMORY:
            hint = out_of_memory_hint(self.solver)
            raise MemoryBudgetError(f"A rank of MUMPS has run out of memory. {hint}")
        if code == jobs.NO_FOLDER:
            self.fault = (
                f"MUMPS cannot keep its factor in {self.folder}. Give out_of_core a folder with "
                "a short path that has room, on every machine."
            )
            raise SolverError(self.fault)
        if code < 0:
            raise SolverError(f"MUMPS failed with INFOG(1) = {code}. Try another solver.")

    def free(self, key: int) -> None:
        if key in self.keys and self.ranks.in_step:
            self.keys.remove(key)
            with suppress(SolverError):  # ranks that have died hold nothing
                self.ranks.run(jobs.free, key)

    def close(self) -> None:
        for key in self.keys[::-1]:
            self.free(key)
        self.ranks.release()


def _pattern(pencil: Pencil) -> tuple[Array, jobs.Pattern]:
    """Which of the pencil's entries MUMPS gets, and their pattern."""
    ones = pencil.with_values(np.ones(pencil.nnz, np.int8))
    order = Elimination.best(sp.csr_array(ones + ones.T)).order
    columns = np.repeat(np.arange(pencil.n, dtype=np.int32), np.diff(pencil.indptr))
    kept = (pencil.indices >= columns) | (not pencil.symmetric)
    parts = pencil.indices[kept], columns[kept], inverse(order)
    return kept, jobs.Pattern(*(part.astype(np.int32) + 1 for part in parts))


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex, key: int) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.analysis, self.key, self.tolerance = analysis, key, analysis.tolerance

    def make(self) -> None:
        analysis, run = self.analysis, self.analysis.run
        values = evaluate(analysis.pencil.values, self.shift)[analysis.kept]
        while True:
            report = run(jobs.factor, self.key, analysis.spare, self.tolerance, data=values)
            if not analysis.cures(report.code):
                break
        analysis.check(report.code, self.shift)
        self.report, self.nbytes = report, max(report.fullest, 10**6)  # it counts megabytes
        if analysis.kind.symmetric and not self.shift.imag:
            self.positives = self.n - report.negatives
        self.definite = self.positives == 0

    def refinement_leaves(self) -> float:
        """The spectral radius of I − F⁻¹(A + σE). Below 1, the pivots have the true signs too."""
        matrix = self.analysis.pencil.at(self.shift)
        error = np.random.default_rng(0).standard_normal(self.n)
        with np.errstate(all="ignore"):
            for _ in range(3):
                error = error / (np.linalg.norm(error) or 1)
                error = error - self.solve(matrix @ error)
            return float(np.linalg.norm(error))

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        analysis = self.analysis
        while True:
            code, x = analysis.run(jobs.solve, self.key, transpose, data=rhs.copy("F"))
            if not analysis.cures(code):
                break
            self.make()
        analysis.check(code, self.shift)
        return x

    def _release(self) -> None:
        self.analysis.free(self.key)
