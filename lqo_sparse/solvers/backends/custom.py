"""A back end that is made from one function of the user's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import InputError, SolverError
from ...model.arrays import Array
from ..base import Analysis, Factor, Solver, failures_of
from ..pencil import Pencil


@dataclass(frozen=True)
class Custom(Solver):
    """A back end from a function that behaves like SciPy's `splu`.

    For one that can be chosen by name, or that shares work between shifts, subclass `Solver`.

    Parameters
    ----------
    factorize : callable
        It gets A + σE as a real or complex CSC matrix of its own, and returns an object with a
        method ``solve(rhs, trans)``, where `trans` is "N" or "T". Unless `workers=1`, several
        threads call it at once. If the object has `nbytes` or `nnz`, that counts against the memory
        budget. If it has `close`, that is called when the factor is freed.
    name : str, default "custom"
        The name in statistics and studies.

    Examples
    --------
    >>> from scipy.sparse.linalg import splu
    >>> from lqo_sparse.solvers import Custom, Pencil
    >>> Custom(splu).analyze(Pencil([[-2.0]])).factor(-2).solve([8.0])
    array([-2.])
    """

    factorize: Callable[[Any], Any]
    name: str = "custom"  # type: ignore[misc]

    def __post_init__(self) -> None:
        if not callable(self.factorize):
            raise InputError(f"Custom needs a function of one matrix, not {self.factorize!r}.")

    def analyze(self, pencil: Pencil) -> Analysis:
        return _Analysis(pencil, self.factorize)


class _Analysis(Analysis):
    workspace = 0.3  # SciPy's `splu` takes about this much.

    def __init__(self, pencil: Pencil, factorize: Callable[[Any], Any]) -> None:
        super().__init__(pencil)
        self.factorize = factorize

    def _factor(self, shift: complex) -> Factor:
        return _Factor(self, shift, self.factorize(sp.csc_matrix(self.pencil.at(shift), copy=True)))


class _Factor(Factor):
    def __init__(self, analysis: _Analysis, shift: complex, inner: Any) -> None:
        super().__init__(analysis.pencil.n, shift)
        self.inner = inner
        stored = getattr(inner, "nnz", 0) * (self.dtype.itemsize + 3)
        self.nbytes = int(getattr(inner, "nbytes", stored)) or analysis.factor_bytes(shift)

    def _solve(self, rhs: Array, transpose: bool, tolerance: float) -> Array:
        x = np.asarray(self.inner.solve(rhs.copy(order="F"), "T" if transpose else "N"))
        if x.shape != rhs.shape and not (x.shape == (self.n,) and rhs.shape[1] == 1):
            raise SolverError(f"The custom solver returned shape {x.shape} for {rhs.shape}.")
        return np.array(x if self.dtype == complex else x.real, self.dtype, order="F")

    def _release(self) -> None:
        inner, self.inner = self.inner, None
        if hasattr(inner, "close"):
            with failures_of("custom"):
                inner.close()
