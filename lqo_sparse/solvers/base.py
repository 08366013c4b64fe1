"""The three stages that every back end has: analyze → factor → solve."""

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
    """A + σE, ready to solve with. A back end implements `_solve` and sets `nbytes`."""

    nbytes: int = 0
    iterations: int = 0  #: inner iterations so far, for an iterative back end
    definite: bool = False  #: the pivots have shown A + σE to be negative definite
    positives: int | None = None  #: eigenvalues of a real symmetric A + σE, if the pivots tell
    by_companion: bool = False  #: made by another back end than the one that was asked

    def __init__(self, n: int, shift: complex) -> None:
        self.n, self.shift = n, shift
        self.dtype = np.dtype(complex if shift.imag else float)
        self._closed = False

    def solve(self, rhs: Array, transpose: bool = False, *, tolerance: float = 0.0) -> Array:
        """x with (A + σE) x = rhs, or with the plain (not conjugate) transpose.

        An iterative back end may stop at the relative residual `tolerance`. The residual is
        checked by the calls of this package, not here: near a pole, x can be all rounding.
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
        """Give the memory back. Closing twice does no harm."""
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
    """What a back end learns once about a pencil. Several threads may factor at a time."""

    iterative: bool = False  #: solves cost more than set-up, and less at a loose tolerance
    nbytes: int = 0  #: memory that the analysis itself holds
    workspace: float = 0.0  #: what a factor takes besides while it is made, as a share of its size
    _one_at_a_time = False  # a factor takes all the cores, and keeps solves waiting

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil

    def factor(self, shift: complex) -> Factor:
        """Factor A + shift·E. A library's error that says "singular" is a sign of a pole."""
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
        """The size that the factor is expected to have."""
        return int(2 * self.pencil.sparsity.fill * (itemsize(shift) + 4))

    def _is_counted(self, shift: complex) -> bool:
        """Whether `factor_bytes` is a count, and so can be trusted before a factor is made."""
        return False

    def _work_bytes(self, shift: complex, size: int) -> int:
        """What a factor of that size takes besides while it is made."""
        return int(self.workspace * size)

    def remote(self) -> tuple[int, int] | None:
        """If factors are held elsewhere: how many can be made at once, and the bytes for them."""
        return None

    def close(self) -> None:  # noqa: B027
        """Give back what garbage collection would not."""


class Solver(ABC):
    """A back end and its options. It holds no state, so one object serves many pencils."""

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    requires: ClassVar[str | None] = None
    install: ClassVar[str] = ""
    # The name of a back end that a study warms up instead of this one, if any.
    _warm_up_with: ClassVar[str | None] = None

    @classmethod
    def installed(cls) -> bool:
        """Whether the library is here. It is not imported."""
        try:
            return cls.requires is None or find_spec(cls.requires) is not None
        except (ImportError, ValueError):
            return False

    @abstractmethod
    def analyze(self, pencil: Pencil) -> Analysis:
        """Do the work that all shifts share."""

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
    """A float if the shift is real, a Python complex otherwise."""
    return complex(shift) if shift.imag else float(shift.real) + 0.0  # never -0


def itemsize(shift: complex) -> int:
    """Bytes per entry of A + shift·E."""
    return 16 if shift.imag else 8


def singular(shift: complex) -> SingularShiftError:
    """The error for a shift that hits a pole."""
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
