"""What the last digits of a model's entries can do to a result.

It is found by trial: the entries are nudged by about their rounding, and the result is taken
again. Equal numbers were rounded alike, so they are nudged alike. That matters on an even mesh,
where the errors of all the elements add up, or all cancel.
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .arrays import EPS, Matrix

# What may move a result before it gets a warning. Less would warn of ordinary fine meshes.
VOUCHED = 1e-5  #: the arithmetic
LAST_DIGITS = 1e-4  #: the entries' last digits, though the result is right for them as they are
SHORT_DIGITS = 1e-2  #: the few digits that they were saved with
CAUSES = "Look for very small elements, very stiff springs, or almost no damping."
HEADROOM = 10.0  #: of a bound from ε and a condition number, over what a nudge can do
_NUDGE = EPS  # as much as eight roundings leave. More would warn of sound results.
_TRIALS, _CLEAR = 3, 30.0  # one nudge may do little by chance, but seldom this much too little
_SAMPLE, _FEWEST_VALUES = 2000, 4  # entries that are read for their digits, and that can show them
_SHORTER = 0.4  # the share of rounded numbers that may be much shorter by chance
_INNER_ROWS = 0.6  # of a stencil. Half of a beam's rows may sum to zero by chance.
_PRINTED = range(6, 15)  # digits: fewer are those of exact numbers, and more as good as all


class Digits(NamedTuple):
    """Those to which a matrix was rounded when it was saved."""

    decimals: int
    binary: bool = False  #: in single precision

    @classmethod
    def of(cls, matrix: Matrix) -> "Digits | None":
        """None if it has all its digits, or holds short numbers that seem to be exact."""
        entries = matrix.data if sp.issparse(matrix) else matrix.ravel()
        values = np.unique(abs(entries[:: len(entries) // _SAMPLE + 1]))
        values = values[(values > 1e-30) & (values < 1e30)]
        if len(values) < _FEWEST_VALUES:
            return None
        mantissas = values / 10 ** np.floor(np.log10(values))
        scaled = mantissas * 10.0 ** np.arange(_PRINTED.stop - 1)[:, None]
        fitting = (abs(scaled - np.round(scaled)) <= 4 * EPS * scaled).mean(axis=1)
        found = [cls(k) for k in _PRINTED if fitting[k - 1] == 1 and fitting[k - 3] < _SHORTER]
        short = np.frexp(values)[0] * 2**19 % 1 == 0
        if (values.astype("f4") == values).all() and short.mean() < _SHORTER:
            found.append(cls(7, binary=True))
        return found[0] if found and not _is_stencil(matrix) else None

    @property
    def unit(self) -> float:
        """The largest relative error of an entry."""
        return 2.0**-24 if self.binary else 5 * 10.0**-self.decimals


def _is_stencil(matrix: Matrix) -> bool:
    """Whether most rows sum to zero, which rounding would have spoilt."""
    sums, sizes = matrix.sum(axis=1), abs(matrix).sum(axis=1)
    return bool((abs(sums) <= 10 * EPS * sizes).mean() > _INNER_ROWS)


def nudge(matrix: Matrix, trial: int, digits: Digits | None = None) -> Matrix:
    """A change in the last digits of each entry, which depends on its value and the trial alone."""
    matrix = sp.csr_array(matrix)
    # Doubling a number doubles its rounding error in binary, and not in decimal.
    bits = matrix.data.view(np.uint64) << np.uint64(1 if digits and not digits.binary else 12)
    for constant in 0x9E3779B97F4A7C15 + 2 * trial, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:
        bits ^= bits >> np.uint64(29)
        bits += np.uint64(constant)
        bits *= np.uint64(constant)
    change = bits.view(np.int64) * ((digits.unit if digits else _NUDGE) / 2**63)
    change *= matrix.data
    return sp.csr_array((change, matrix.indices, matrix.indptr), matrix.shape)


def largest_change(change: Callable[[int], float], allowed: float) -> float:
    """Over a few trials, or over one if that leaves no doubt that it is `allowed`."""
    largest = 0.0
    for trial in count():
        largest = max(largest, float(np.nan_to_num(change(trial), nan=np.inf)))
        if is_clear(largest, allowed) or largest > allowed or trial + 1 == _TRIALS:
            break
    return largest


def is_clear(change: float, allowed: float) -> bool:
    """Whether one trial's change is so small that no other would pass what is allowed."""
    return change * _CLEAR < allowed


def caveat(what: str, change: float, digits: Digits | None = None) -> str:
    """For a result that the entries' last digits may move by that share of itself."""
    amount = f"{change:.0e} of itself" if change < 0.5 else "all its size"
    if digits:
        return (
            f"Rounding may have changed {what} by {amount}: the matrices seem to have been saved "
            f"with {digits.decimals} digits, too few for a model this ill-conditioned. Export them "
            "with 17."
        )
    return (
        f"Rounding may have changed {what} by {amount}: the model is so ill-conditioned that the "
        f"last digits of its entries matter. {CAUSES}"
    )
