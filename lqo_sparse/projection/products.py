"""Products of matrices that are never formed, and matrices that are linear combinations of others.

Projecting a matrix reads the whole basis. One that is a combination Σ c_j X_j, as Rayleigh damping
and energies are, follows from the projections of the X_j at no cost.
"""

from collections.abc import Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ..model.arrays import EPS, Array, Matrix
from ..model.quadratic import Multiply
from ..solvers.residual import exact_times
from .tall import threaded_times

# Two sums count as equal if they differ by at most this fraction of the sum of their absolute
# terms. A larger value would take true differences for rounding error.
_SAME = 20 * EPS
# Combinations are sought only above this many unknowns. In a smaller model, the work that they save
# is not worth the rounding error that they add.
_FEW_UNKNOWNS = 10_000
# A combination may fail in at most this fraction of the rows. Those rows are projected separately,
# so with more of them it would save no work.
_ODD_ROWS = 1 / 64

Name = TypeVar("Name", bound=Hashable)


class Product(NamedTuple):
    """A product of matrices that is never formed. A vector stands for a diagonal."""

    factors: tuple[Matrix, ...]
    exact: bool = False  #: Whether to use extra precision, so that sums that cancel stay accurate.

    @property
    def multiply(self) -> Multiply:
        return exact_times if self.exact else threaded_times

    def __matmul__(self, X: Array) -> Array:
        for factor in reversed(self.factors):
            X = X * factor[:, None] if factor.ndim == 1 else self.multiply(factor, X)
        return X

    @property
    def T(self) -> "Product":
        return Product(tuple(factor.T for factor in reversed(self.factors)), self.exact)

    def after(self, rows: Matrix) -> Matrix:
        """Return rows @ self as an explicit sparse matrix."""
        for factor in self.factors:
            rows = rows @ (sp.diags_array(factor) if factor.ndim == 1 else factor)
        return sp.csr_array(rows)


class Combination(NamedTuple, Generic[Name]):
    """Σ coefficients[name] · X_name + rowsᵀ rest."""

    coefficients: dict[Name, float]
    rows: Matrix  #: The few rows of I that select where the plain sum does not hold.
    rest: Matrix


def combinations_among(
    matrices: Mapping[Name, Product], weights: Array
) -> dict[Name, Combination[Name]]:
    """Find the matrices that are linear combinations of earlier ones, in all but a few rows.

    The first two matrices are never tested. The exceptional rows are those of discrete dampers, for
    example. The products with one random vector reveal both the coefficients and those rows.
    """
    n = len(weights)
    x = (np.random.default_rng(0).uniform(-1, 1, n) / weights)[:, None]
    images: dict[Name, Array] = {}
    found = {}
    for name, X in matrices.items() if n > _FEW_UNKNOWNS and len(matrices) > 2 else ():
        image = (X @ x)[:, 0]
        if len(images) >= 2:
            terms = (Product(tuple(map(abs, X.factors))) @ abs(x))[:, 0]
            fitted, odd = _fit(np.column_stack(list(images.values())), image, terms)
            if len(odd) <= _ODD_ROWS * n:
                rows = sp.eye_array(n, format="csr")[odd]
                coefficients = dict(zip(images, fitted, strict=True))
                rest = X.after(rows) - sum(
                    c * matrices[Y].after(rows) for Y, c in coefficients.items()
                )
                found[name] = Combination(coefficients, rows, rest)
                continue
        images[name] = image
    return found


def _fit(known: Array, image: Array, terms: Array) -> tuple[Array, Array]:
    """Return c such that known @ c = image in most rows, and the rows in which that fails."""
    units = terms + np.where(terms, 0, np.inf)
    scaled, kept = known / units[:, None], np.ones(len(image), bool)
    for _ in range(3):  # Each fit leaves out the rows in which the last one was worst.
        sizes = abs(scaled[kept]).max(axis=0) + np.finfo(float).tiny
        c = np.linalg.lstsq(scaled[kept] / sizes, (image / units)[kept], rcond=None)[0] / sizes
        missed = abs(image - known @ c)
        kept = missed / units <= np.quantile(missed / units, 1 - 2 * _ODD_ROWS)
    # Drop any coefficient that only fits rounding error. Its term could still be large compared
    # with the result of a sum that cancels.
    c[abs(c * scaled[kept]).max(axis=0) <= _SAME] = 0
    return c, np.flatnonzero(~(abs(image - known @ c) <= _SAME * terms))
