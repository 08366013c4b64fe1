"""The input over a run of steps, and the exact response of small models to it."""

from collections.abc import Sequence
from functools import reduce
from math import factorial, frexp
from operator import or_
from typing import NamedTuple

import numpy as np

from ..model.arrays import EPS, Array
from .inputs import Piece

_TERMS = 9  # of Taylor's series, beyond the degree of the input: enough for a norm of `_SHORT`
_SHORT = 0.1
_GAUSS = np.polynomial.legendre.leggauss(12)  # exact to rounding for exponents up to `_SLOW`
_SLOW = 2.0  # the exponent below which a recurrence for the moments of e^(λt) would cancel
_CHUNK = 32  # pieces whose moments are formed at once: more take fewer calls, and more memory


class Modes(NamedTuple):
    """Solutions of ψ' = pole · ψ + v, by pole and step."""

    poles: Array
    free: Array  #: from 1, with no input
    forced: Array  #: from rest, for each signal


class Course:
    """The pieces of some steps, with u = `mixtures` · v and as few signals v as give it to `tol`.

    Inputs that move together then cost no more than one.
    """

    def __init__(self, steps: Sequence[Sequence[Piece]], tol: float) -> None:
        pieces = [piece for step in steps for piece in step]
        self.ends = np.cumsum([len(step) for step in steps])  #: in pieces
        lengths = np.array([piece.length for piece in pieces])
        self.unit = float(np.sort(lengths)[len(lengths) // 2])
        # The steps of an even grid differ by rounding, and should be one power of two.
        fractions, exponents = np.frexp(lengths / self.unit)
        self.lengths = np.ldexp(fractions.round(12), exponents)  #: in units
        self.times = self.unit * np.cumsum(self.lengths)[self.ends - 1]
        u = np.array([piece.coefficients for piece in pieces])
        values = np.vander(np.linspace(0, 1, u.shape[1]), increasing=True) @ u
        amplitudes = abs(values).max(axis=(0, 1))
        scale = np.divide(1, amplitudes, out=0 * amplitudes, where=amplitudes > 1e-300)
        shares = values * scale / (abs(values * scale).max(axis=(1, 2), keepdims=True) + 1e-300)
        shares = shares.reshape(-1, len(scale))
        directions = np.linalg.svd(shares, full_matrices=False)[2]
        directions = directions[abs(shares @ directions.T).max(axis=0) > max(tol, 10 * EPS)]
        self.mixtures = (directions * amplitudes).T
        self.coefficients, self._values = (X * scale @ directions.T for X in (u, values))

    def sizes(self, B: Array) -> Array:
        """The largest ‖B v‖ in each step."""
        sizes = np.linalg.norm(self._values @ np.linalg.qr(B)[1].T, axis=2).max(axis=1)
        return np.maximum.reduceat(sizes, np.append(0, self.ends[:-1]))

    def states(self, A: Array, B: Array, z: Array, steps: int) -> Array:
        """Of z' = A z + B v after each of the first steps, as rows.

        Each length is a sum of powers of two, so an uneven grid needs no more exponentials.
        """
        (k, m), count = B.shape, self.ends[steps - 1]
        lengths, orders = self.lengths[:count], np.arange(self.coefficients.shape[1])
        factors = np.array([factorial(j) for j in orders]) / lengths[:, None] ** orders
        derivatives = (self.coefficients[:count] * factors[..., None]).reshape(count, -1)
        X = np.eye(k + len(orders) * m, k=m)
        X[:k] = 0
        X[:k, :k], X[:k, k : k + m] = self.unit * A, self.unit * B
        shortest = 2.0 ** -frexp(max(abs(X[:k, :k]).sum(axis=0).max(), 1) / _SHORT)[1]

        def change(length: float, start: Array) -> Array:
            """(exp(length · X) − I) start, as the I would round the slow motions away."""
            total = start
            for j in range(_TERMS + len(orders), 1, -1):
                total = start + X @ total * (length / j)
            return length * (X @ total)

        multiples = [int(length / shortest) for length in lengths]
        needed, powers = reduce(or_, multiples), {}
        F = change(shortest, np.eye(len(X)))
        for bit in range(needed.bit_length()):
            F = 2 * F + F @ F if bit else F
            if needed >> bit & 1:
                powers[1 << bit] = F
        states, step = np.empty((steps, k)), 0
        for i, multiple in enumerate(multiples):
            w = np.concatenate([z, derivatives[i]])
            if rest := lengths[i] - multiple * shortest:
                w += change(rest, w)
            while multiple:
                w += powers[lowest := multiple & -multiple] @ w
                multiple -= lowest
            states[step] = z = w[:k]
            step += i + 1 == self.ends[step]
        return states

    def modes(self, poles: Array) -> Modes:
        shape = len(poles), self.mixtures.shape[1]
        forced, state = np.empty((len(self.ends), *shape), complex), np.zeros(shape)
        step = 0
        for start in range(0, len(self.lengths), _CHUNK):
            lengths = self.unit * self.lengths[start : start + _CHUNK, None]
            loads = lengths[..., None] * self.coefficients[start : start + _CHUNK]
            gains = _moments(lengths * poles, loads.shape[1]) @ loads
            for i, decays in enumerate(np.exp(lengths * poles)):
                forced[step] = state = decays[:, None] * state + gains[i]
                step += start + i + 1 == self.ends[step]
        return Modes(poles, np.exp(np.outer(poles, self.times)), forced.swapaxes(0, 1))


def _moments(x: Array, count: int) -> Array:
    """∫ exp(x (1 − τ)) τʲ dτ from 0 to 1, with j along a last axis."""
    slow, nodes, moments = abs(x) < _SLOW, (_GAUSS[0] + 1) / 2, [np.exp(x)]
    kernel = np.exp(x[slow][:, None] * (1 - nodes)) * _GAUSS[1] / 2
    for j in range(count):
        moments.append((max(j, 1) * moments[-1] - 1) / np.where(slow, 1, x))
        moments[-1][slow] = kernel @ nodes**j
    return np.stack(moments[1:], axis=-1)
