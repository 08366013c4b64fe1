"""What the last digits of a model's entries can do to a result.

It is found by trial: the entries are nudged by about their rounding, and the result is taken
again. Equal numbers were rounded alike, so they are nudged alike. That matters on an even mesh,
where the errors of all the elements add up, or all cancel.
"""

from collections.abc import Callable
from itertools import count

import numpy as np
import scipy.sparse as sp

from .arrays import EPS, Matrix
from .digits import Digits

# What may move a result before it gets a warning. Less would warn of ordinary fine meshes.
VOUCHED = 1e-5  #: the arithmetic
LAST_DIGITS = 1e-4  #: the entries' last digits, though the result is right for them as they are
SHORT_DIGITS = 1e-2  #: the few digits that they were saved with
CAUSES = "Look for very small elements, very stiff springs, or almost no damping."
HEADROOM = 10.0  #: of a bound from ε and a condition number, over what a nudge can do
_NUDGE = EPS  # as much as eight roundings leave. More would warn of sound results.
_BATCH = 2**14  # entries that are hashed at once, within the cache
_TRIALS, _CLEAR = 3, 30.0  # one nudge may do little by chance, but seldom this much too little


def nudge(matrix: Matrix, trial: int, digits: Digits | None = None) -> Matrix:
    """A change in the last digits of each entry, which depends on its value and the trial alone."""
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
    change *= (digits.unit if digits else _NUDGE) / 2**63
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
