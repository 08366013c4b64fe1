"""Kernels for the steps of a multigrid cycle, and of the Krylov methods around it.

A matrix comes by rows, as unsigned pointers, unsigned indices and values. The smoother splits it as
K = D + G + L + U, with D and G diagonal and L and U strictly triangular. It inverts the diagonal
incomplete factorisation M = (D + L) D⁻¹ (D + U). Vectors may be complex where the matrix is real.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ....model.arrays import Array
from ....resources.jit import compiled

Rows = tuple[Array, Array, Array]

# A pivot is kept between these multiples of its diagonal entry. Below 2/3 the smoother may diverge
# on a definite matrix, and a large pivot costs digits in G.
_MIN_PIVOT, _MAX_PIVOT = 0.7, 2.0


def _times(entry: Any, x: Any) -> Any:
    return entry * x


def _subtract_row(total: Any, matrix: Rows, i: int, x: Array) -> Any:
    """Return total − (matrix x)ᵢ. A `for` loop would be unrolled, which slows short rows down."""
    starts, indices, values = matrix
    k, end = np.uint64(starts[i]), np.uint64(starts[i + 1])
    while k != end:
        total -= _times(values[k], x[indices[k]])
        k += np.uint64(1)
    return total


with suppress(ImportError):
    from numba import types
    from numba.extending import overload, register_jitable

    _INLINED = {"fastmath": {"contract"}, "forceinline": True}
    register_jitable(**_INLINED)(_subtract_row)

    @overload(_times, jit_options=_INLINED)
    def _compiled_times(entry: Any, x: Any) -> Any:
        """Numba would make a real entry complex, which doubles the multiplications."""

        def by_parts(entry: Any, x: Any) -> Any:
            return complex(entry * x.real, entry * x.imag)

        return by_parts if (entry, x) == (types.float64, types.complex128) else _times


@compiled
def pivots(K: Rows, inverses: Array, G: Array) -> int:
    """Fill in D⁻¹ and G so that M has the diagonal of K, and return the number of entries in L.

    Each row must be sorted, and hold its diagonal.
    """
    starts, indices, values = K
    # For each earlier row, `transposed` points to the next entry that may lie in this column.
    below, transposed = 0, starts.copy()
    for i in range(len(G)):
        fill = diagonal = 0 * values[0]
        size = 0.0
        for k in range(starts[i], starts[i + 1]):
            j, value = indices[k], values[k]
            size += abs(value.real) + abs(value.imag)
            if j == i:
                diagonal, transposed[i] = value, k
            elif j < i:
                below += 1
                while indices[transposed[j]] < i and transposed[j] + 1 < starts[j + 1]:
                    transposed[j] += 1
                if indices[transposed[j]] == i:
                    fill += value * (values[transposed[j]] * inverses[j])
        pivot = diagonal - fill
        if diagonal == 0:
            pivot = size if size else 1.0
        elif not abs(pivot) < _MAX_PIVOT * abs(diagonal):
            pivot = diagonal
        elif (pivot / diagonal).real < _MIN_PIVOT:
            pivot = _MIN_PIVOT * diagonal
        inverses[i], G[i] = 1 / pivot, diagonal - pivot
    return below


@compiled
def split(K: Rows, L: Rows, U: Rows) -> None:
    """Fill in L and U. The entry beside the diagonal comes last, as a sweep must wait for it."""
    (starts, indices, values), (lp, li, lv), (up, ui, uv) = K, L, U
    low = high = lp[0] = up[0] = 0
    for i in range(len(starts) - 1):
        k = starts[i] + 0
        while indices[k] < i:
            li[low], lv[low] = indices[k], values[k]
            low, k = low + 1, k + 1
        k = starts[i + 1] - 1
        while indices[k] > i:
            ui[high], uv[high] = indices[k], values[k]
            high, k = high + 1, k - 1
        lp[i + 1], up[i + 1] = low, high


@compiled
def presmooth(L: Rows, U: Rows, inverses: Array, G: Array, b: Array, x: Array, r: Array) -> None:
    """Set x = M⁻¹ b and r = b − K x."""
    n = len(b)
    for i in range(n):
        r[i] = total = _subtract_row(b[i], L, i, x)
        x[i] = _times(inverses[i], total)
    for i in range(n - 1, -1, -1):
        x[i] = _times(inverses[i], _subtract_row(r[i], U, i, x))
    for i in range(n):
        r[i] = _subtract_row(b[i] - r[i] - _times(G[i], x[i]), L, i, x)


@compiled
def postsmooth(L: Rows, U: Rows, inverses: Array, G: Array, b: Array, x: Array, v: Array) -> None:
    """Add M⁻¹ (b − K x) to x, and set v = (D + U) x, which is half of the product K x."""
    n, zero = len(b), 0 * b[0]
    for i in range(n):
        upper = _subtract_row(zero, U, i, x)
        total = _subtract_row(b[i] - _times(G[i], x[i]) + upper, L, i, x)
        x[i], v[i] = _times(inverses[i], total), total - upper
    for i in range(n - 1, -1, -1):
        x[i] = _times(inverses[i], _subtract_row(v[i], U, i, x))


@compiled
def begin_product(U: Rows, inverses: Array, x: Array, v: Array) -> None:
    """Set v = (D + U) x."""
    for i in range(len(v)):
        pivot = 1 / inverses[i] if inverses[i] != 0 else np.inf  # Numba raises on complex 1 / 0.
        v[i] = -_subtract_row(_times(-pivot, x[i]), U, i, x)


@compiled
def end_product(L: Rows, G: Array, x: Array, v: Array, w: Array) -> tuple[Any, float]:
    """Add (G + L) x to v, and return wᴴv and ‖v‖²."""
    inner, square = 0 * x[0], 0.0
    for i in range(len(v)):
        v[i] = total = -_subtract_row(-v[i] - _times(G[i], x[i]), L, i, x)
        inner += w[i].conjugate() * total
        square += (total.conjugate() * total).real
    return inner, square


@compiled
def restrict(R: Rows, x: Array, out: Array) -> None:
    """Set out = R x."""
    zero = 0 * x[0]
    for i in range(len(out)):
        out[i] = -_subtract_row(zero, R, i, x)


@compiled
def add_transposed(R: Rows, x: Array, out: Array) -> None:
    """Add Rᵀ x to out."""
    starts, indices, values = R
    for i in range(len(x)):
        value = x[i]
        for k in range(starts[i], starts[i + 1]):
            out[indices[k]] += _times(values[k], value)


@compiled
def update_solution(
    step: Any, z: Array, v: Array, x: Array, r: Array, w: Array
) -> tuple[Any, float]:
    """Add step·z to x, subtract step·v from r, and return wᴴr and ‖r‖²."""
    inner, square = 0 * step, 0.0
    for i in range(len(x)):
        x[i] += step * z[i]
        r[i] = left = r[i] - step * v[i]
        inner += w[i].conjugate() * left
        square += (left.conjugate() * left).real
    return inner, square


@compiled
def bicgstab_direction(p: Array, r: Array, beta: Any, omega: Any, v: Array) -> None:
    """Set p = r + β (p − ω v)."""
    for i in range(len(p)):
        p[i] = r[i] + beta * (p[i] - omega * v[i])


@compiled
def cg_direction(
    beta: float, z: Array, v: Array, p: Array, q: Array, r: Array
) -> tuple[float, float]:
    """Set p = z − β p and q = v − β q, and return pᵀr and pᵀq."""
    slope = curvature = 0.0
    for i in range(len(p)):
        p[i] = direction = z[i] - beta * p[i]
        q[i] = image = v[i] - beta * q[i]
        slope += direction * r[i]
        curvature += direction * image
    return slope, curvature
