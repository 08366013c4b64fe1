"""The exact response of a small model z' = A z + B u to a piecewise polynomial input.

A polynomial solves a linear system of its own, w' = N w with w = (u, u', u″, …). So one piece of
the length h is a matrix exponential (Van Loan, IEEE Trans. Automat. Control 23, 1978):

    (z, w) ← exp(h X) (z, w),      X = [[A, B], [0, N]].

It is formed by scaling and squaring. `scipy.linalg.expm` is not used, for two reasons. It squares
exp(h X), in which the identity rounds away the slow modes of a stiff model, while exp(h X) − I
keeps them. And it discards the intermediate squares, from which every other length follows by
matrix-vector products, so that an uneven grid needs no more exponentials than an even one.
"""

from collections import Counter
from collections.abc import Iterator
from functools import reduce
from math import factorial, frexp
from operator import or_
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgebal

from ...model.arrays import Array
from .inputs import Signal, Steps

# Taylor's series is summed where ‖h A‖ is at most this, to so many terms beyond the input's degree.
# A smaller norm needs fewer terms, and more squarings.
_TAYLOR_NORM, _TAYLOR_TERMS = 0.1, 9
# A length gets a matrix of its own if it occurs this often for each row, as a product of matrices
# costs about as much as that many products with a vector.
_WORTH_FORMING = 0.2
# Below this |λ h| the recurrence for the integrals of e^(λt) τʲ cancels, and the Gauss rule is
# exact to rounding. A higher value needs more nodes.
_RECURRENCE_FROM, _GAUSS = 2.0, np.polynomial.legendre.leggauss(12)
_CHUNK = 32  # So many pieces are integrated at once. More take fewer calls, and more memory.


def exact_response(A: Array, B: Array, z: Array, signal: Signal) -> Iterator[Array]:
    """Yield the state at each of the signal's times, starting with z."""
    yield z
    if len(signal.t) > 1:
        yield from exact_steps(A, B, z, signal.steps)


def exact_steps(A: Array, B: Array, z: Array, steps: Steps) -> Iterator[Array]:
    """Yield the state after each step, from the state z."""
    (n, m), orders = B.shape, np.arange(steps.coefficients.shape[1])
    X = np.eye(n + len(orders) * m, k=m)
    X[:n] = 0
    X[:n, :n], X[:n, n : n + m] = steps.unit * A, steps.unit * B
    factors = np.array([factorial(j) for j in orders]) / steps.lengths[:, None] ** orders
    derivatives = (steps.coefficients * factors[..., None]).reshape(len(factors), -1)

    lengths, ends = steps.lengths.tolist(), set(steps.ends.tolist())
    exponential = _Exponential(X, _balanced_norm(X[:n, :n]), _TAYLOR_TERMS + len(orders), lengths)
    formed = {
        length: exponential.increment(length, np.eye(len(X)))[:n]
        for length, count in Counter(lengths).items()
        if count > max(_WORTH_FORMING * len(X), 1)
    }
    for i, length in enumerate(lengths):
        w = np.concatenate([z, derivatives[i]])
        z = z + (formed[length] @ w if length in formed else exponential.increment(length, w)[:n])
        if i + 1 in ends:
            yield z


class _Exponential:
    """Applies exp(h X) − I for each of the given lengths h.

    Each is a whole multiple of one short length, for whose powers of two the matrices are formed by
    squaring, and a remainder for Taylor's series.
    """

    def __init__(self, X: Array, norm: float, terms: int, lengths: list[float]) -> None:
        self._X, self._terms = X, terms
        self._short = 2.0 ** -frexp(max(norm, 1) / _TAYLOR_NORM)[1]
        needed = reduce(or_, (int(length / self._short) for length in set(lengths)))
        self._by_multiple: dict[int, Array] = {}
        F = self._taylor(self._short, np.eye(len(X)))
        for bit in range(needed.bit_length()):
            F = 2 * F + F @ F if bit else F
            if needed >> bit & 1:
                self._by_multiple[1 << bit] = F

    def increment(self, length: float, W: Array) -> Array:
        """Return (exp(length · X) − I) W."""
        multiple = int(length / self._short)
        remainder = length - multiple * self._short
        total = self._taylor(remainder, W) if remainder else np.zeros_like(W)
        while multiple:
            lowest_bit = multiple & -multiple
            total += self._by_multiple[lowest_bit] @ (W + total)
            multiple -= lowest_bit
        return total

    def _taylor(self, length: float, W: Array) -> Array:
        total = W
        for j in range(self._terms, 1, -1):
            total = W + self._X @ total * (length / j)
        return length * (self._X @ total)


def _balanced_norm(A: Array) -> float:
    """Return ‖A‖₁ in the best units of the states. For a structure it is about ω, and not ω²."""
    if not A.size or not np.isfinite(A).all():
        return 0.0
    return float(abs(dgebal(A, scale=1)[0]).sum(axis=0).max())


class ModalResponse(NamedTuple):
    """The solutions of the scalar equations ψ' = λ ψ + u at the end of each step."""

    poles: Array  #: the λ
    free: Array  #: poles × steps: from ψ = 1, with no input
    forced: Array  #: poles × steps × inputs: from ψ = 0, for each input alone


def modal_response(poles: Array, steps: Steps) -> ModalResponse:
    """Step a diagonal model exactly. Its exponential needs no matrix."""
    shape = len(poles), steps.coefficients.shape[2]
    forced, state = np.zeros((len(steps), *shape), complex), np.zeros(shape)
    step = 0
    for start in range(0, len(steps.lengths), _CHUNK) if state.size else ():
        lengths = steps.unit * steps.lengths[start : start + _CHUNK, None]
        loads = lengths[..., None] * steps.coefficients[start : start + _CHUNK]
        gains = _convolved_powers(lengths * poles, loads.shape[1]) @ loads
        for i, decays in enumerate(np.exp(lengths * poles)):
            forced[step] = state = decays[:, None] * state + gains[i]
            step += start + i + 1 == steps.ends[step]
    return ModalResponse(poles, np.exp(np.outer(poles, steps.times)), forced.swapaxes(0, 1))


def _convolved_powers(x: Array, count: int) -> Array:
    """Return j! φ_(j+1)(x) = ∫ exp(x (1 − τ)) τʲ dτ from 0 to 1, for j < count in a last axis."""
    small, nodes, integrals = abs(x) < _RECURRENCE_FROM, (_GAUSS[0] + 1) / 2, [np.exp(x)]
    kernel = np.exp(x[small][:, None] * (1 - nodes)) * _GAUSS[1] / 2
    for j in range(count):
        integrals.append((max(j, 1) * integrals[-1] - 1) / np.where(small, 1, x))
        integrals[-1][small] = kernel @ nodes**j
    return np.stack(integrals[1:], axis=-1)
