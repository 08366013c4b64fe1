"""MUMPS over MPI (Amestoy, Duff, L'Excellent and Koster, SIAM J. Matrix Anal. Appl. 23, 2001).

Each stage is one of the `jobs`, which all ranks run together. `ranks` coordinates them. They come
from a launcher, which `mpiexec` detects, or else `spawned` starts them.
"""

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
from .mpiexec import launched_ranks
from .ranks import INSTALL, launcher_ranks
from .spawned import Spawned

#: The memory of one rank's interpreter and libraries.
RANK_BYTES = 100_000_000
# More ranks than this on one machine are taken for a mistake.
_MAX_PROCESSES = 1024
# The first and the largest extra work space for delayed pivots, in per cent (ICNTL(14)). More at
# first takes more memory, and repeats fewer factorisations.
_RELAXATION, _MAX_RELAXATION = 20, 10**6
# The first tolerance of low-rank blocks. More saves more, and has to be tightened more often.
_TOLERANCE = 1e-8
# The tolerance is tightened by this factor, down to this limit, after which nothing is compressed.
_TIGHTENING, _MIN_TOLERANCE = 1e-2, 1e-15
# A step of refinement may leave this share of the error. More allows more compression, and takes
# more steps in every solve.
_MAX_CONTRACTION = 1e-2
# MUMPS's own ordering is tried as well above this many operations for each entry of the matrix.
# Below it, the ordering would take longer than the factorisation.
_WORTH_REORDERING = 20_000
_SINGULAR = -6, -10
_NO_MEMORY = -5, -7, -13
_NO_WORK_SPACE = -8, -9, -11, -14, -17, -20
_keys = count()


@dataclass(frozen=True)
class Mumps(Solver):
    """MUMPS's multifrontal LDLᵀ or LU with pivoting, over MPI, under the name "mumps".

    Each rank holds a part of the factor. It suits a factor that needs a disk or several machines,
    and large models that need pivoting. Its solves are slower than those of the other back ends, so
    "auto" takes it, on one rank, only where its factorisation makes up for that.

    Parameters
    ----------
    processes : int, optional
        The number of ranks that each call starts on this machine, from 1 (the default) to 1,024. It
        is ignored if `mpiexec` or `srun` has started several.
    out_of_core : bool or path-like, default False
        Keep the factors in files: in this folder, or with True in the temporary folder. Use a fast
        local disk, since each solve reads the whole factor.
    low_rank : bool or float, default False
        Compress the factor's large blocks to this tolerance, or with True to 1e-8. Every solve is
        then refined to the usual residual. If a step of refinement would leave more than 1 % of the
        error, the factor is made again with a hundredth of the tolerance. Together with
        `out_of_core` it saves only time.

    Notes
    -----
    In a plain script or a notebook, each call starts its ranks and ends them, and your own process
    never starts MPI.

    Under `mpiexec` or `srun`, it takes the ranks that were started. Only the first returns from
    ``Mumps(...)`` and runs the rest of the script. The others serve it, and exit when it does. So
    make the solver before you load the model, and make no collective MPI call of your own
    afterwards. "auto" never takes a launcher's ranks.

    `memory` is the budget of one machine. It covers the call and the ranks of the machine that
    holds the most, with 100 MB for each rank. The matrix must have fewer than 2³¹ − 1 entries. With
    several ranks, the last digits can differ from run to run.

    It needs MUMPS (CeCILL-C licence), and PyMUMPS and mpi4py (BSD licence), and has been tried only
    on Linux. On Debian 12, run ``apt-get install libmumps-dev libopenmpi-dev openmpi-bin
    libopenblas0-pthread``, and install the extra "mumps".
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
            if self.processes > _MAX_PROCESSES:
                raise InputError(
                    f"processes is {self.processes:,}, and the limit is {_MAX_PROCESSES:,}. "
                    "For more than one machine, run under mpiexec or srun."
                )
        self._folder(), self._tolerance()
        if self.installed():
            launcher_ranks()

    @classmethod
    def installed(cls) -> bool:
        """Tell whether mpi4py and PyMUMPS are installed, without importing them.

        Returns
        -------
        bool
            False also for python-mumps, which has no MPI but is imported under the same name.
        """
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
    """One ordering for all shifts. Memory is counted on the machine whose ranks take the most."""

    _one_at_a_time = True

    def __init__(self, pencil: Pencil, solver: Mumps) -> None:
        super().__init__(pencil)
        if pencil.nnz >= 2**31 - 1:
            raise SolverError("The pencil has too many entries for PyMUMPS's 32-bit counts.")
        self.solver, self.relaxation, self.tolerance = solver, _RELAXATION, solver._tolerance()
        self.kept, pattern = _pattern(pencil)
        self.folder, self.keys = solver._folder(), list[int]()
        self.fault = ""  #: The message of a failure after which no job can run.
        self.ranks: Any = launcher_ranks()
        if self.ranks is None:
            self.ranks = Spawned(solver.processes or 1, allowed_threads(), self.folder)
        folder = getattr(self.ranks, "folder", self.folder)
        self.settings = jobs.Settings(pencil.symmetric, False, bool(self.tolerance), folder)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self.keys.append(next(_keys))
            self.run(jobs.keep, self.keys[0], data=pattern)
            key, self.forecast = self._instance(0.0)
            if self.forecast.flops > _WORTH_REORDERING * pencil.nnz:
                key = self._better_of(key)
            self.unused = [key]  # The first real factor takes this instance over.
            on_failure.pop_all()
        self.nbytes = (
            self.forecast.machine_ranks * RANK_BYTES + 8 * len(pattern.rows) + self.kept.nbytes
        )

    def factor_bytes(self, shift: complex) -> int:
        return self.forecast.machine_bytes * itemsize(shift) // 8

    def _is_counted(self, shift: complex) -> bool:
        return not self.settings.low_rank

    def _work_bytes(self, shift: complex, size: int) -> int:
        return 2 * itemsize(shift) * self.pencil.nnz  # The matrix is here and on the first rank.

    def _factor(self, shift: complex) -> Factor:
        try:
            key = self._instance(shift)[0] if shift.imag else self.unused.pop()
        except IndexError:
            key = self._instance(shift)[0]
        factor = _Factor(self, shift, key)
        with ExitStack() as on_failure:
            on_failure.callback(factor.close)
            factor.make()
            while factor.tolerance and not factor.contraction() < _MAX_CONTRACTION:
                tighter = factor.tolerance * _TIGHTENING
                factor.tolerance = tighter if tighter > _MIN_TOLERANCE else 0.0
                factor.make()
            self.tolerance = factor.tolerance or self.tolerance
            on_failure.pop_all()
        return factor

    def _instance(self, shift: complex) -> tuple[int, jobs.Report]:
        """Make and analyse a MUMPS instance for this shift, and return its key and its report."""
        self.keys.append(key := next(_keys))
        settings = self.settings._replace(complex=bool(shift.imag))
        report = self.run(jobs.analyze, key, self.keys[0], settings)
        self.check(report.code, shift)
        return key, report

    def _better_of(self, key: int) -> int:
        """Analyse in MUMPS's own ordering too, and return the instance with the smaller factor."""
        self.keys.append(other := next(_keys))
        report = self.run(jobs.analyze, other, self.keys[0], self.settings._replace(reorder=True))
        if report.code >= 0 and sum(report.entries) < sum(self.forecast.entries):
            self.run(jobs.adopt_order, other, self.keys[0])
            key, other, self.forecast = other, key, report
        self.free(other)
        return key

    def run(self, job: Callable[..., Any], *arguments: Any, data: Any = None) -> Any:
        """Run a job on all ranks.

        After a dead rank or a full disk, every later job raises the same error, since the caller
        may have ignored the first.
        """
        if self.fault:
            raise SolverError(self.fault)
        try:
            return self.ranks.run(job, *arguments, data=data)
        except SolverError as error:
            self.fault = str(error)
            raise

    def relax_after(self, code: int) -> bool:
        """Double the work space if that may cure this error, and return whether it did."""
        if curable := code in _NO_WORK_SPACE and self.relaxation < _MAX_RELAXATION:
            self.relaxation = 2 * (100 + self.relaxation) - 100
        return curable

    def check(self, code: int, shift: complex) -> None:
        """Raise the error that a code of MUMPS stands for, if any."""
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
        if key in self.keys and self.ranks.is_usable:
            self.keys.remove(key)
            with suppress(SolverError):  # Ranks that have died hold nothing.
                self.ranks.run(jobs.free, key)

    def close(self) -> None:
        for key in self.keys[::-1]:
            self.free(key)
        self.ranks.release()


def _pattern(pencil: Pencil) -> tuple[Array, jobs.Pattern]:
    """Return a mask of the pencil's entries that MUMPS gets, and their pattern."""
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
        """Factor the matrix, again with more work space if MUMPS runs out of it."""
        analysis, run = self.analysis, self.analysis.run
        values = evaluate(analysis.pencil.values, self.shift)[analysis.kept]
        while True:
            report = run(jobs.factor, self.key, analysis.relaxation, self.tolerance, data=values)
            if not analysis.relax_after(report.code):
                break
        analysis.check(report.code, self.shift)
        self.report, self.nbytes = report, max(report.machine_bytes, 10**6)  # It counts whole MB.
        if analysis.settings.symmetric and not self.shift.imag:
            self.positives = self.n - report.negatives
        self.definite = self.positives == 0

    def contraction(self) -> float:
        """Estimate the spectral radius of I − F⁻¹(A + σE) for this factor F, by the power method.

        If it is below 1, refinement converges, and the pivots have the true signs.
        """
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
            if not analysis.relax_after(code):
                break
            self.make()
        analysis.check(code, self.shift)
        return x

    def _release(self) -> None:
        self.analysis.free(self.key)
