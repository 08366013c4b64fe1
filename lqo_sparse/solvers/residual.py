"""How well a solution satisfies (A + σE) x = b."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix
from ..resources.threads import parallel_map, row_blocks
from .base import Factor
from .pencil import Pencil, evaluate

ACCEPTED = 1e-12  #: a backward error that stays above this is a failure


class Measured(NamedTuple):
    backward: Array  #: per column, ‖r‖ / (‖A‖ ‖x‖ + ‖b‖)
    relative: Array  #: per column, ‖r‖ / ‖b‖


def measure(pencil: Pencil, shift: complex, x: Array, b: Array, transpose: bool) -> Measured:
    """The residual in the maximum norm, after scaling the rows and columns to size 1."""
    from ..resources.jit import unsigned
    from .residual_kernels import residual_sizes

    rows, columns = pencil.line_sizes
    scales = evaluate(rows, abs(shift)), columns
    by_rows = pencil if transpose or pencil.symmetric else pencil.transposed
    x, b = (np.ascontiguousarray(part.T, x.dtype) for part in (x, b))
    parts = *unsigned(by_rows), by_rows.values
    given = parts, shift, scales[:: 1 - 2 * transpose], x, b
    found = parallel_map(lambda rows: residual_sizes(*given, *rows), row_blocks(pencil.n))
    error, source, solution = np.max(found, axis=0)
    with np.errstate(all="ignore"):
        source += np.finfo(float).tiny
        ratios = error / (source + solution), error / source
    return Measured(*(np.where(np.isfinite(ratio), ratio, np.inf) for ratio in ratios))


def trial_error(pencil: Pencil, factor: Factor) -> float:
    """The backward error of one solve, for a factor whose pivots may have failed without a word."""
    sizes = evaluate(pencil.line_sizes[0], abs(factor.shift))
    b = (np.random.default_rng(0).standard_normal(pencil.n) * sizes)[:, None]
    with np.errstate(all="ignore"):
        return float(measure(pencil, factor.shift, factor.solve(b), b, False).backward[0])


def exact_residual(pencil: Pencil, shift: complex, x: Array, b: Array, transpose: bool) -> Array:
    """b − (A + σE) x, from A and E themselves, as their sum has lost the last digits of both."""
    by_rows = pencil if transpose or pencil.symmetric else pencil.transposed
    parts, shift = by_rows.coefficients, shift if shift.imag else shift.real
    return b - sum(shift**i * exact_times(part.T, x) for i, part in enumerate(parts))


def relative_change(step: Array, x: Array) -> float:
    """The largest over the columns."""
    return float((abs(step).max(axis=0) / (abs(x).max(axis=0) + 1e-300)).max())


def exact_times(matrix: Matrix, X: Array) -> Array:
    """matrix @ X for a real matrix, with no loss where its sums cancel."""
    from ..resources.jit import unsigned
    from .residual_kernels import compensated_product

    matrix, columns = sp.csr_array(matrix), np.ascontiguousarray(X.reshape(len(X), -1))
    product = np.zeros((matrix.shape[0], columns.view(float).shape[1]))
    given = *unsigned(matrix), matrix.data, columns.view(float), product
    parallel_map(lambda rows: compensated_product(*given, *rows), row_blocks(len(product)))
    return product.view(X.dtype).reshape(-1, *X.shape[1:])
