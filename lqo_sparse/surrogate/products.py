"""Matrices that are known by their products, and those of them that are sums of others."""

from collections.abc import Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ..model.arrays import EPS, Array, Matrix
from ..solvers.residual import exact_times
from ..solvers.tall import threaded_times

_SAME = 20 * EPS  # two sums that differ by this share of their terms differ by rounding
_FEW_UNKNOWNS = 10_000  # with so few, the work that a sum saves is not worth its rounding
_ODD_ROWS = 1 / 64  # the share of the rows in which a sum may fail and still save work

Name = TypeVar("Name", bound=Hashable)


class Chain(NamedTuple):
    """A product of matrices that is never formed. A vector stands for a diagonal."""

    factors: tuple[Matrix, ...]
    exact: bool = False  #: whether sums that cancel must keep their digits

    def __matmul__(self, X: Array) -> Array:
        multiply = exact_times if self.exact else threaded_times
        for factor in reversed(self.factors):
            X = X * factor[:, None] if factor.ndim == 1 else multiply(factor, X)
        return X

    @property
    def T(self) -> "Chain":
        return Chain(tuple(factor.T for factor in reversed(self.factors)), self.exact)

    def after(self, rows: Matrix) -> Matrix:
        """rows @ this, formed."""
        for factor in self.factors:
            rows = rows @ (sp.diags_array(factor) if factor.ndim == 1 else factor)
        return sp.csr_array(rows)


class Sum(NamedTuple, Generic[Name]):
    """Σ shares[name] · X_name + rowsᵀ rest."""

    shares: dict[Name, float]
    rows: Matrix  #: a few rows of I
    rest: Matrix


def sums_among(matrices: Mapping[Name, Chain], weights: Array) -> dict[Name, Sum[Name]]:
    """The matrices after the second that are sums of earlier ones, in all but a few rows.

    So are Rayleigh damping beside discrete dampers, and energies. They cost nothing to project.
    """
    n = len(weights)
    x = (np.random.default_rng(0).uniform(-1, 1, n) / weights)[:, None]
    images: dict[Name, Array] = {}
    sums = {}
    for name, X in matrices.items() if n > _FEW_UNKNOWNS and len(matrices) > 2 else ():
        image = (X @ x)[:, 0]
        if len(images) >= 2:
            terms = (Chain(tuple(map(abs, X.factors))) @ abs(x))[:, 0]
            fitted, odd = _fit(np.column_stack(list(images.values())), image, terms)
            if len(odd) <= _ODD_ROWS * n:
                rows = sp.eye_array(n, format="csr")[odd]
                shares = dict(zip(images, fitted, strict=True))
                rest = X.after(rows) - sum(c * matrices[Y].after(rows) for Y, c in shares.items())
                sums[name] = Sum(shares, rows, rest)
                continue
        images[name] = image
    return sums


def _fit(known: Array, image: Array, terms: Array) -> tuple[Array, Array]:
    """c with known c = image in most rows, and the other rows."""
    units = terms + np.where(terms, 0, np.inf)
    scaled, kept = known / units[:, None], np.ones(len(image), bool)
    for _ in range(3):  # each fit leaves out the rows that the last one missed most
        sizes = abs(scaled[kept]).max(axis=0) + np.finfo(float).tiny
        c = np.linalg.lstsq(scaled[kept] / sizes, (image / units)[kept], rcond=None)[0] / sizes
        missed = abs(image - known @ c)
        kept = missed / units <= np.quantile(missed / units, 1 - 2 * _ODD_ROWS)
    # A share that only fits the rounding would be large beside what is left of a sum that cancels.
    c[abs(c * scaled[kept]).max(axis=0) <= _SAME] = 0
    return c, np.flatnonzero(~(abs(image - known @ c) <= _SAME * terms))
