"""The contract of a back end: `Solver.analyze`, `Analysis.factor` and `Factor.solve`.

A back end only factors and solves. The pool above it checks residuals, refines, runs threads and
keeps to the memory budget.

To add a built-in back end, write a module in `backends/` and list its class in `registry.py`.
`backends/dense.py` is a short model. Import the library inside the methods. "auto" considers the
back end once it overrides `Solver._estimate_time`. The other private methods here that have a
default may be overridden to predict its memory. They are not promised to plug-ins.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import ClassVar

import numpy as np

from ..errors import InputError, SingularShiftError, SolverError
from ..model.arrays import Array
from .cost import Cost, PencilSummary, Workload
from .pencil import Pencil


class Factor(ABC):
    """A factorisation of A + σE at one shift, which is the third stage of a back end.

    Parameters
    ----------
    n : int
        The order of the matrix, `pencil.n`.
    shift : float or complex
        The shift σ.

    Attributes
    ----------
    n : int
        The order of the matrix.
    shift : float or complex
        The shift σ.
    dtype : numpy.dtype
        float64 for a real shift, and complex128 otherwise.
    nbytes : int
        The memory that the factor holds, which counts against the budget. A subclass sets it.
    iterations : int
        The iterations so far. An iterative back end adds to it in each solve.
    definite : bool
        Whether the pivots have shown the matrix to be negative definite. Setting it is optional,
        and spares a search for unstable poles.
    positives : int or None
        The number of positive eigenvalues of a real symmetric matrix, if the pivots tell it.
    by_companion : bool
        Whether the back end passed this shift on to another back end.

    Notes
    -----
    A subclass calls ``super().__init__(n, shift)``, sets `nbytes`, and implements two methods:

    * ``_solve(rhs, transpose, tolerance)`` gets a column-major array of shape (n, k) and of this
      factor's `dtype`, which it must not change. It returns the solution in the same shape and
      type. `transpose` means the plain transpose, not the conjugate one. A direct method ignores
      `tolerance`.
    * ``_release()`` drops whatever holds memory. It is called at most once.

    A factor may be used on another thread than the one that made it. The calls of this package
    close it on the thread that made it. `Solver` has a whole example.
    """

    nbytes: int = 0
    iterations: int = 0
    definite: bool = False
    positives: int | None = None
    by_companion: bool = False

    def __init__(self, n: int, shift: complex) -> None:
        self.n, self.shift = n, shift
        self.dtype = np.dtype(complex if shift.imag else float)
        self._closed = False

    def solve(self, rhs: Array, transpose: bool = False, *, tolerance: float = 0.0) -> Array:
        """Solve (A + σE) x = rhs.

        Parameters
        ----------
        rhs : array_like, shape (n,) or (n, k)
            The right-hand sides, real or complex. They are not changed.
        transpose : bool, default False
            Whether to solve with the plain (not conjugate) transpose instead.
        tolerance : float, default 0
            An iterative back end may stop at this relative residual.

        Returns
        -------
        ndarray
            The solution, in the shape of `rhs`. It is complex if the shift or `rhs` is.

        Raises
        ------
        InputError
            If `rhs` has the wrong shape.
        SolverError
            If the factor has been closed, or the back end fails.

        Notes
        -----
        This method does not check the residual, and near a pole the solution can be all rounding
        error. The calls of this package do check it.
        """
        if self._closed:
            raise SolverError("This factor has been closed.")
        rhs = np.asarray(rhs)
        if rhs.ndim not in (1, 2) or len(rhs) != self.n:
            raise InputError(f"The right-hand side has shape {rhs.shape} but needs {self.n} rows.")
        if np.iscomplexobj(rhs) and self.dtype == float:
            real, imag = (
                self.solve(b, transpose, tolerance=tolerance) for b in (rhs.real, rhs.imag)
            )
            return real + 1j * imag
        if not rhs.size:
            return np.zeros(rhs.shape, self.dtype)
        columns = np.asfortranarray(rhs.reshape(self.n, -1), dtype=self.dtype)
        return self._solve(columns, transpose, tolerance).reshape(rhs.shape)

    def close(self) -> None:
        """Free the factor's memory. Closing twice does no harm."""
        if not self._closed:
            self._closed = True
            self._release()

    @abstractmethod
    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        """Solve for a column-major n×k array of this factor's dtype, leaving it unchanged."""

    @abstractmethod
    def _release(self) -> None:
        """Drop whatever holds memory."""


class Analysis(ABC):
    """The work that all shifts of a pencil share, which is the second stage of a back end.

    It typically holds a fill-reducing ordering or a multigrid hierarchy.

    Parameters
    ----------
    pencil : Pencil
        The matrices A and E.

    Attributes
    ----------
    pencil : Pencil
        The matrices A and E.
    iterative : bool
        Whether the back end is iterative, so that solves cost more than the set-up, and less at a
        loose tolerance. Only then is a solve given a tolerance. The default is False.
    nbytes : int
        The memory that the analysis itself holds. The default is 0.
    workspace : float
        The extra memory that a factorisation takes while it runs, as a share of the factor's size.
        The default is 0.

    Notes
    -----
    A subclass implements ``_factor(shift)``, which returns a `Factor`. The shift is a float, or a
    complex with a nonzero imaginary part. Several threads may call it at once.

    Get the matrix from ``pencil.at(shift)`` and not from A and E, because the half-size pencil of a
    structure has a term in σ². A `RuntimeError` or `LinAlgError` whose message says "singular" is
    taken to mean a pole at that shift.

    A subclass may also override `factor_bytes`, `remote` and `close`. `Solver` has a whole example.
    """

    iterative: bool = False
    nbytes: int = 0
    workspace: float = 0.0
    # Whether one factorisation takes all the cores, so that none is made ahead.
    _one_at_a_time = False

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil

    def factor(self, shift: complex) -> Factor:
        """Factor A + shift·E.

        Parameters
        ----------
        shift : float or complex
            The shift σ. If its imaginary part is zero, the factor is real.

        Returns
        -------
        Factor
            The factor, which the caller closes.

        Raises
        ------
        SolverError
            If the back end finds the matrix singular, which means a pole of the model at −σ.
        """
        try:
            return self._factor(plain(shift))
        except (RuntimeError, np.linalg.LinAlgError) as error:
            if "singular" in str(error).lower():
                raise singular(plain(shift)) from error
            raise

    @abstractmethod
    def _factor(self, shift: complex) -> Factor:
        """Factor for a shift that is a float, or a complex with an imaginary part."""

    def factor_bytes(self, shift: complex) -> int:
        """Predict the memory of the factor at a shift, before it is made.

        The default suits a sparse LU with a good ordering. Once a factor has been made, the budget
        goes by its `nbytes`.

        Parameters
        ----------
        shift : float or complex
            The shift σ.

        Returns
        -------
        int
            The size in bytes.
        """
        return int(2 * self.pencil.sparsity.fill * (itemsize(shift) + 4))

    def _is_counted(self, shift: complex) -> bool:
        """Whether `factor_bytes` is a count and not an estimate, so that it can be trusted."""
        return False

    def _work_bytes(self, shift: complex, size: int) -> int:
        """Return the extra memory that it takes to make a factor of this size."""
        return int(self.workspace * size)

    def remote(self) -> tuple[int, int] | None:
        """Describe the capacity of a back end that keeps its factors outside this process.

        Returns
        -------
        tuple of (int, int), or None
            The number of factors that can be made at once, and the bytes available for all factors.
            The default, None, means that they count against this process's budget.
        """
        return None

    def close(self) -> None:  # noqa: B027
        """Free whatever garbage collection would not. The default does nothing."""


class Solver(ABC):
    """A back end with its options, which is the first stage of solving (A + σE) x = b.

    It holds no state, so one object serves many pencils. Any call accepts one as `solver=`.

    Attributes
    ----------
    name : str
        The name in statistics, studies and messages. A subclass must set it.
    summary : str
        A short description. `lqo-sparse solvers` prints those of the built-in back ends.
    requires : str or None
        The module that must be importable for the back end to work, if any.
    install : str
        How to get that module. It is quoted in the error if the module is missing.

    Notes
    -----
    To write a back end, subclass `Solver`, `Analysis` and `Factor`, as in the example. For one that
    is just a function like SciPy's `splu`, `Custom` is shorter.

    A back end need not check its answers. The calls of this package measure the backward error of
    every solve, and refine it if that is above 1e-14. If it stays above 1e-12, they raise
    `SolverError`, or with "auto" they warn and turn to the next back end. An iterative back end
    also passes if it meets the tolerance that it was given. Any exception from a back end becomes a
    `SolverError` that names it.

    A package makes its back end available by name with an entry point in its pyproject.toml. "auto"
    chooses only among the built-in back ends. ::

        [project.entry-points."lqo_sparse.solvers"]
        colamd = "lqo_colamd:Colamd"

    Examples
    --------
    >>> from scipy.sparse.linalg import splu
    >>> from lqo_sparse.solvers import Analysis, Factor, Pencil, Solver
    >>> class ColamdFactor(Factor):
    ...     def __init__(self, pencil, shift):
    ...         super().__init__(pencil.n, shift)
    ...         self.lu = splu(pencil.at(shift), permc_spec="COLAMD")
    ...         self.nbytes = self.lu.nnz * (self.dtype.itemsize + 4)
    ...
    ...     def _solve(self, rhs, transpose, tolerance):
    ...         return self.lu.solve(rhs, "T" if transpose else "N")
    ...
    ...     def _release(self):
    ...         self.lu = None
    >>> class ColamdAnalysis(Analysis):
    ...     def _factor(self, shift):
    ...         return ColamdFactor(self.pencil, shift)
    >>> class Colamd(Solver):
    ...     name = "colamd"
    ...
    ...     def analyze(self, pencil):
    ...         return ColamdAnalysis(pencil)
    >>> Colamd().analyze(Pencil([[-2.0]])).factor(-2).solve([8.0])
    array([-2.])
    """

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    requires: ClassVar[str | None] = None
    install: ClassVar[str] = ""
    # The name of a back end that a study warms up instead of this one, if any.
    _warm_up_with: ClassVar[str | None] = None

    @classmethod
    def installed(cls) -> bool:
        """Tell whether the back end's library is installed, without importing it.

        Returns
        -------
        bool
            True if `requires` is None or can be found.
        """
        try:
            return cls.requires is None or find_spec(cls.requires) is not None
        except (ImportError, ValueError):
            return False

    @abstractmethod
    def analyze(self, pencil: Pencil) -> Analysis:
        """Do the work that all shifts of a pencil share.

        Parameters
        ----------
        pencil : Pencil
            The matrices A and E.

        Returns
        -------
        Analysis
            The object that factors the pencil at any shift. The caller closes it.

        Raises
        ------
        InputError
            If the back end does not apply to this pencil.
        """

    @classmethod
    def _estimate_time(cls, summary: PencilSummary, work: Workload) -> Cost | None:
        """Predict the time of each stage, or return None if "auto" must not pick this back end.

        Only built-in back ends are asked. Their coefficients are fitted to the solver benchmark.
        """
        return None

    @classmethod
    def _estimate_bytes(cls, summary: PencilSummary, itemsize: int) -> int:
        """Predict the memory of an analysis and one factor at its peak, before either exists.

        The entries of the factor have `itemsize` bytes. The default is fitted to SuperLU.
        """
        factor = 4 * (itemsize + 4) * summary.sparsity.fill
        return int(factor + 200 * summary.n + (8 * summary.terms + 8 + itemsize) * summary.nnz)

    @classmethod
    def _estimate_analysis_bytes(cls, pencil: Pencil) -> int:
        """Predict the peak memory of `analyze`, so that a call can be refused before it.

        The default, zero, means that it is unknown.
        """
        return 0

    @property
    def _is_out_of_core(self) -> bool:
        """Whether the factors are kept on disk, so that no message advises doing so."""
        return False


def plain(shift: complex) -> complex:
    """Return the shift as a float if it is real, and as a Python complex otherwise."""
    return complex(shift) if shift.imag else float(shift.real) + 0.0  # The sum turns -0 into 0.


def itemsize(shift: complex) -> int:
    """Return the bytes in one entry of A + shift·E."""
    return 16 if shift.imag else 8


def singular(shift: complex) -> SingularShiftError:
    """Return the error for a shift at which A + σE is singular."""
    return SingularShiftError(
        f"A + σE is singular at σ = {shift:.6g}: the model has a pole at {0 - shift:.6g}.", shift
    )


def out_of_memory_hint(solver: Solver | None) -> str:
    """Return the sentence that says what else to try if a factor of this solver does not fit."""
    cluster = "spread over a cluster: see docs/cluster.md."
    if solver is not None and solver._is_out_of_core:
        return f"A factor can also be {cluster}"
    return (
        "A factor of several hundred MB or more can also be kept on disk by "
        "solver=lqo.solvers.Mumps(out_of_core=True) (--out-of-core), compressed by low_rank=True "
        f"(--low-rank), or {cluster}"
    )


@contextmanager
def failures_of(name: str) -> Iterator[None]:
    """Turn whatever a library raises into a `SolverError` that names the back end."""
    try:
        yield
    except (SolverError, InputError):
        raise
    except Exception as error:
        raise SolverError(
            f"The solver {name} failed ({type(error).__name__}: {error}). Try another solver."
        ) from error
