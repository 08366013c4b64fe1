"""Detecting from its entries that a matrix was saved with few digits, and simulating that rounding.

Short numbers alone do not prove it: catalogue sections on a mesh of round dimensions give short
numbers that are exact. Taking those for rounded would refuse a sound model, so each test asks for
more evidence.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .arrays import EPS, Array, Matrix

#: Rounding may change a result by this relative amount before it gets a warning. A lower value
#: would warn of ordinary fine meshes.
CERTIFIED = 1e-5
#: The safety factor on a bound of ε times a condition number. A lower one could miss the real
#: error.
BOUND_MARGIN = 10.0
_BATCH = 2**14  # The entries that are hashed at once. More would not fit in the cache.
_SAMPLE = 2000  # The entries that are examined. More give surer statistics, and take longer.
# The digit counts that suggest rounding. Fewer mean exact numbers, and more are as good as all.
_PRINTED = range(6, 15)
# Fewer distinct values than the first show nothing. From the second on, their lengths alone do.
_FEWEST, _MANY = 4, 24
# Values count as rounded if at least the first fraction has the full length, and at most the second
# is shorter by two digits or more. Rounding gives about 0.9 and 0.01.
_FULL, _FAR_SHORTER = 0.75, 0.1
# The entries of a uniform mesh stand in these ratios, which rounding makes inexact.
_RATIOS = 2, 3, 4
# A matrix is an exact stencil if more than this fraction of its rows sum to zero. It cannot be much
# lower, since most rows of a rounded chain sum to zero too.
_INNER_ROWS = 0.97


class Digits(NamedTuple):
    """The precision to which a matrix was rounded when it was saved."""

    decimals: int
    binary: bool = False  #: Whether it was saved in single precision.

    @classmethod
    def of(cls, matrix: Matrix) -> "Digits | None":
        """Return None if the matrix has all its digits, or short numbers that may be exact."""
        entries = matrix.data if sp.issparse(matrix) else matrix.ravel()
        sample = np.random.default_rng(0).integers(len(entries) or 1, size=_SAMPLE)
        values = np.unique(abs(entries[sample] if len(entries) > _SAMPLE else entries))
        values = values[(values > 1e-30) & (values < 1e30)]
        if len(values) < _FEWEST:
            return None
        found = _decimal_rounding(values) or _single_precision(values)
        return None if found is None or _is_stencil(matrix) else found

    @property
    def unit(self) -> float:
        """The unit roundoff, which is the largest relative error of an entry."""
        return 2.0**-24 if self.binary else 5 * 10.0**-self.decimals


def _decimal_rounding(values: Array) -> Digits | None:
    """Detect decimal rounding.

    Many values show it if nearly all have the same length. A few show it if their simple ratios are
    slightly off.
    """
    lengths = _significant_digits(values)
    if (longest := int(lengths.max())) not in _PRINTED:
        return None
    digits, missing = Digits(longest), longest - lengths
    if len(values) >= _MANY:
        rounded = (missing == 0).mean() >= _FULL and (missing >= 2).mean() <= _FAR_SHORTER
    else:
        gaps = abs(values[:, None, None] / np.outer(values, _RATIOS) - 1)
        rounded = ((gaps > 4 * EPS) & (gaps < 2 * digits.unit)).any()
    return digits if rounded else None


def _single_precision(values: Array) -> Digits | None:
    """Detect values that fill single precision and no more, and that are not short as decimals."""
    full = (np.frexp(values)[0] * 2**19 % 1 > 0) & (_significant_digits(values) > 8)
    return Digits(7, True) if (values.astype("f4") == values).all() and full.mean() > 0.5 else None


def _significant_digits(values: Array) -> Array:
    """Count the significant digits of each value, up to one more than the most in `_PRINTED`."""
    mantissas = values / 10 ** np.floor(np.log10(values))
    scaled = mantissas * 10.0 ** np.arange(_PRINTED[-1])[:, None]
    return 1 + (abs(scaled - np.round(scaled)) > 4 * EPS * scaled).sum(axis=0)


def _is_stencil(matrix: Matrix) -> bool:
    """Whether nearly all rows sum to zero, which they would not do after rounding."""
    sums, sizes = matrix.sum(axis=1), abs(matrix).sum(axis=1)
    return bool((abs(sums) <= 10 * EPS * sizes).mean() > _INNER_ROWS)


def perturbation(matrix: Matrix, trial: int, digits: Digits | None = None) -> Matrix:
    """Return a pseudorandom change in the last digits of each entry, from its value and `trial`.

    Equal numbers were rounded alike, so they are perturbed alike. That matters on a uniform mesh,
    where the errors of all the elements add up, or all cancel.
    """
    matrix = sp.csr_array(matrix)
    change = np.empty(matrix.nnz)
    # Doubling a number doubles its rounding error in binary, and not in decimal.
    ignored = np.uint64(1 if digits and not digits.binary else 12)
    for start in range(0, matrix.nnz, _BATCH):
        values = matrix.data[start : start + _BATCH]
        bits = values.view(np.uint64) << ignored
        for constant in 0x9E3779B97F4A7C15 + 2 * trial, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:
            bits = ((bits ^ bits >> np.uint64(29)) + np.uint64(constant)) * np.uint64(constant)
        change[start : start + _BATCH] = bits.view(np.int64) * values
    change *= (digits.unit if digits else EPS) / 2**63
    return sp.csr_array((change, matrix.indices, matrix.indptr), matrix.shape)
