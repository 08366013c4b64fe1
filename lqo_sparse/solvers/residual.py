"""How well a solution satisfies (A + σE) x = b."""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Array
from .pencil import Pencil, evaluate

ACCEPTED = 1e-12  #: a backward error that stays above this is a failure


class Measured(NamedTuple):
    backward: Array  #: per column, ‖r‖ / (‖A‖ ‖x‖ + ‖b‖)
    relative: Array  #: per column, ‖r‖ / ‖b‖


def measure(pencil: Pencil, shift: complex, x: Array, b: Array, transpose: bool) -> Measured:
    """The residual in the maximum norm, after scaling the rows and columns to size 1."""
    from .kernels.sparse import residual_sizes, unsigned

    rows, columns = pencil.line_sizes
    scales = evaluate(rows, abs(shift)), columns
    by_rows = pencil if transpose or pencil.symmetric else pencil.transposed
    x, b = (np.ascontiguousarray(part.T, x.dtype) for part in (x, b))
    parts = *unsigned(by_rows), by_rows.values
    error, source, solution = residual_sizes(parts, shift, scales[:: 1 - 2 * transpose], x, b)
    with np.errstate(all="ignore"):
        source += np.finfo(float).tiny
        ratios = error / (source + solution), error / source
    return Measured(*(np.where(np.isfinite(ratio), ratio, np.inf) for ratio in ratios))
