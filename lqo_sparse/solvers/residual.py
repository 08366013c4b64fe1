"""Residuals and backward errors of solutions of (A + σE) x = b."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix
from ..resources.threads import parallel_map, row_blocks
from .base import Factor
from .pencil import Pencil, evaluate

#: A solve fails if its backward error stays above this. Less rejects more usable back ends.
ACCEPTED = 1e-12


class ResidualNorms(NamedTuple):
    """Two measures of the residual r of a solve."""

    backward: Array  #: ‖r‖ / (‖A‖ ‖x‖ + ‖b‖) for each column.
    relative: Array  #: ‖r‖ / ‖b‖ for each column.


def measure(pencil: Pencil, shift: complex, x: Array, b: Array, transpose: bool) -> ResidualNorms:
    """Measure the residual in the maximum norm, after scaling the rows and columns to norm 1."""
    from ..resources.jit import unsigned
    from .residual_kernels import residual_sizes

    rows, columns = pencil.line_sizes
    scales = evaluate(rows, abs(shift)), columns
    by_rows = pencil if transpose or pencil.symmetric else pencil.transposed
    x, b = (np.ascontiguousarray(part.T, x.dtype) for part in (x, b))
    parts = *unsigned(by_rows), by_rows.values
    arguments = parts, shift, scales[::-1] if transpose else scales, x, b
    found = parallel_map(lambda rows: residual_sizes(*arguments, *rows), row_blocks(pencil.n))
    error, source, solution = np.max(found, axis=0)
    with np.errstate(all="ignore"):
        source += np.finfo(float).tiny
        ratios = error / (source + solution), error / source
    return ResidualNorms(*(np.where(np.isfinite(ratio), ratio, np.inf) for ratio in ratios))


def trial_error(pencil: Pencil, factor: Factor) -> float:
    """Return the backward error of a solve with a random vector, which shows failed pivots."""
    sizes = evaluate(pencil.line_sizes[0], abs(factor.shift))
    b = (np.random.default_rng(0).standard_normal(pencil.n) * sizes)[:, None]
    with np.errstate(all="ignore"):
        return float(measure(pencil, factor.shift, factor.solve(b), b, False).backward[0])


def exact_residual(pencil: Pencil, shift: complex, x: Array, b: Array, transpose: bool) -> Array:
    """Return b − (A + σE) x in extra precision.

    A and E are applied separately, because forming their sum rounds both.
    """
    by_rows = pencil if transpose or pencil.symmetric else pencil.transposed
    parts, shift = by_rows.coefficients, shift if shift.imag else shift.real
    return b - sum(shift**i * exact_times(part.T, x) for i, part in enumerate(parts))


def relative_change(step: Array, x: Array) -> float:
    """Return the largest ‖step‖ / ‖x‖ over the columns, in the maximum norm."""
    return float((abs(step).max(axis=0) / (abs(x).max(axis=0) + 1e-300)).max())


def exact_times(matrix: Matrix, X: Array) -> Array:
    """Return matrix @ X for a real matrix, in extra precision, so that its sums may cancel."""
    from ..resources.jit import unsigned
    from .residual_kernels import compensated_product

    matrix, columns = sp.csr_array(matrix), np.ascontiguousarray(X.reshape(len(X), -1))
    product = np.zeros((matrix.shape[0], columns.view(float).shape[1]))
    arguments = *unsigned(matrix), matrix.data, columns.view(float), product
    parallel_map(lambda rows: compensated_product(*arguments, *rows), row_blocks(len(product)))
    return product.view(X.dtype).reshape(-1, *X.shape[1:])
