"""Quadratic output terms xᵀ M x, as users give them and as the numerical code applies them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..text import size
from .arrays import Array, Matrix, checked, combine, frozen, square, times, vector

#: A product of a matrix and an array: `times`, or an extra-precise one for sums that cancel.
Multiply: TypeAlias = Callable[[Matrix, Array], Array]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Factored:
    """A quadratic output in the factored form Lᵀ diag(weights) L.

    The product is never formed, so use this wherever M would be dense. The output is::

        xᵀ M x = Σ weights_i (L x)_i²

    Parameters
    ----------
    L : array_like or sparse matrix, shape (rows, n)
        One row for each quantity that is squared.
    weights : float or array_like, shape (rows,), optional
        They may have either sign. The default is 1.

    Examples
    --------
    The mean square of the first two of three states:

    >>> Factored([[1, 0, 0], [0, 1, 0]], weights=0.5)
    Factored(2×3)
    """

    L: Matrix
    weights: Array

    def __init__(self, L: Any, weights: Any = None) -> None:
        L = checked("L of Factored", L)
        L = L.reshape(1, -1) if L.ndim < 2 else L
        if L.ndim != 2:
            raise InputError(f"L of Factored must be a matrix but is {size(L.shape)}.")
        weights = vector("weights", 1 if weights is None else weights, L.shape[0], "row of L")
        self.__dict__.update(L=frozen(L), weights=frozen(weights))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (n, n) of the product."""
        return self.L.shape[1], self.L.shape[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return Factored, (self.L, self.weights)

    def __repr__(self) -> str:
        return f"Factored({size(self.L.shape)})"


def quadratic_entries(name: str, M: Any, n: int, like: str = "A") -> tuple[Any, ...]:
    """Return one checked, symmetric entry for each output, from a sequence or a bare matrix."""
    if isinstance(M, np.ndarray) and (M.ndim == 3 or M.dtype == object):
        M = list(M.ravel() if M.dtype == object else M)
    if not isinstance(M, list | tuple) or (M and all(map(_is_row, M))):
        return (_entry(name, M, n, like),)
    return tuple(_entry(f"{name}[{k}]", entry, n, like) for k, entry in enumerate(M))


def _is_row(entry: Any) -> bool:
    if isinstance(entry, np.ndarray):
        return entry.ndim == 1
    return isinstance(entry, list | tuple) and all(map(np.isscalar, entry))


def _entry(name: str, M: Any, n: int, like: str) -> Any:
    if M is None:
        return None
    if isinstance(M, Factored):
        if M.shape != (n, n):
            advice = ": did you mean its transpose?" if M.L.shape[0] == n else "."
            raise InputError(f"{name} has L of {size(M.L.shape)} but L needs {n} columns{advice}")
        return M
    M = square(name, M, n, like)
    return frozen((M + M.T) / 2)


@dataclass(frozen=True)
class Term:
    """A quadratic term M = Sᵀ W S, where S selects what the output depends on.

    S is None if that is every state.
    """

    S: Matrix | None
    W: Matrix  #: A vector stands for a diagonal matrix.

    @classmethod
    def of(cls, M: Any, scale: float = 1.0) -> "Term":
        """Return the term for `scale` times an entry of `LQOSystem.M`."""
        if isinstance(M, Factored):
            return cls(M.L, scale * M.weights)
        S = None
        if sp.issparse(M):
            support = np.flatnonzero(np.diff(M.indptr))
            if len(support) < M.shape[0]:
                shape = (len(support), M.shape[0])
                S = sp.csr_array((np.ones(shape[0]), support, np.arange(shape[0] + 1)), shape=shape)
                M = M[support][:, support]
            if np.array_equal(M.indices, np.arange(M.shape[0])) and M.diagonal().all():
                M = M.diagonal()
        return cls(S, M if scale == 1 else scale * M)

    @property
    def absolute(self) -> "Term":
        """The term with the absolute values of the entries of S and W."""
        return Term(None if self.S is None else abs(self.S), abs(self.W))

    def restrict(self, X: Array) -> Array:
        """Return S X."""
        return X if self.S is None else times(self.S, X)

    def weigh(self, image: Array, multiply: Multiply = times) -> Array:
        """Return W times a result of `restrict`."""
        return (self.W * image.T).T if self.W.ndim == 1 else multiply(self.W, image)

    def apply(self, X: Array, right: Array | None = None, multiply: Multiply = times) -> Array:
        """Return M X, or M X times `right`."""
        image = self.weigh(self.restrict(X), multiply)
        image = image if right is None else combine(image, right)
        return image if self.S is None else times(self.S.T, image)

    def project(self, X: Array, multiply: Multiply = times) -> Array:
        """Return Xᵀ M X."""
        image = self.restrict(X)
        product = image.T @ self.weigh(image, multiply)
        return (product + product.T) / 2
