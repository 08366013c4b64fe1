"""The input u(t) as a piecewise polynomial, for which both integrators are exact."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder

from ...errors import InputError
from ...model.arrays import EPS, Array, checked, dense
from ...text import size

_DEGREE = 4  # A higher degree needs fewer pieces, and adds more states to each step.
# A function is interpolated at the Chebyshev nodes, and the result is checked at other points.
# Those lie inside the piece, so that a jump at one of the user's times needs no bisection.
_NODES = (1 - np.cos(np.pi * np.arange(1, 2 * _DEGREE + 2, 2) / (2 * _DEGREE + 2))) / 2
_CHECKS = np.array([1e-9, 0.38, 0.66, 1 - 1e-9])
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))
_PREDICT = np.vander(_CHECKS, _DEGREE + 1, increasing=True) @ _FIT
_ACCURACY = 1e-9  # of a piece's integral, relative to its step's. Less takes more pieces.
_MAX_PIECES_PER_STEP = 20_000  # A function that needs more is refused, as noise would be.
_LENGTH_DIGITS = 12  # Lengths that agree to so many digits are equal, as on an even grid.


class Piece(NamedTuple):
    """The polynomial u = Σ coefficients[j] τʲ, where τ runs from 0 to 1 in the time `length`."""

    length: float
    coefficients: Array

    def halves(self) -> tuple["Piece", "Piece"]:
        powers = np.arange(len(self.coefficients))
        first = self.coefficients / 2.0 ** powers[:, None]
        shift = np.array([[comb(j, i) for j in powers] for i in powers])
        return Piece(self.length / 2, first), Piece(self.length / 2, shift @ first)

    @property
    def energy(self) -> float:
        """The integral ∫‖u‖² dt."""
        powers = np.arange(len(self.coefficients))
        moments = 1 / (1 + powers[:, None] + powers)
        return self.length * float(np.vdot(self.coefficients, moments @ self.coefficients))


@dataclass(frozen=True, eq=False)
class Steps:
    """The input over consecutive time steps, each of which has one or more pieces."""

    unit: float  #: the median length of a piece
    lengths: Array  #: of the pieces, in that unit
    coefficients: Array  #: pieces × powers of τ × inputs
    ends: Array  #: the number of pieces up to the end of each step

    @classmethod
    def of(cls, steps: Sequence[Sequence[Piece]]) -> "Steps":
        pieces = [piece for step in steps for piece in step]
        lengths = np.array([piece.length for piece in pieces])
        unit = float(np.sort(lengths)[len(lengths) // 2])
        fractions, exponents = np.frexp(lengths / unit)
        return cls(
            unit,
            np.ldexp(fractions.round(_LENGTH_DIGITS), exponents),
            np.array([piece.coefficients for piece in pieces]),
            np.cumsum([len(step) for step in steps]),
        )

    def __len__(self) -> int:
        return len(self.ends)

    @cached_property
    def times(self) -> Array:
        """The time at the end of each step, from the start of the first."""
        return self.unit * np.cumsum(self.lengths)[self.ends - 1]

    @cached_property
    def durations(self) -> Array:
        # Differences of `times` would lose a very short step after a long one.
        return self.unit * np.add.reduceat(self.lengths, self._starts)

    def first(self, count: int) -> "Steps":
        pieces = slice(self.ends[count - 1])
        return Steps(self.unit, self.lengths[pieces], self.coefficients[pieces], self.ends[:count])

    def compressed(self, tol: float) -> tuple[Array, "Steps"]:
        """Return T and the signals v with u = T v to `tol`, as few as the SVD of u allows.

        Inputs that are proportional to each other then cost no more than one. Each input and each
        piece is scaled to unit size first, so that a small one keeps its digits.
        """
        amplitudes = abs(self._values).max(axis=(0, 1))
        scale = np.divide(1, amplitudes, out=0 * amplitudes, where=amplitudes > 1e-300)
        values = self._values * scale
        values /= abs(values).max(axis=(1, 2), keepdims=True) + 1e-300
        values = values.reshape(-1, len(scale))
        directions = np.linalg.svd(values, full_matrices=False)[2]
        directions = directions[abs(values @ directions.T).max(axis=0) > max(tol, 10 * EPS)]
        signals = replace(self, coefficients=self.coefficients * scale @ directions.T)
        return (directions * amplitudes).T, signals

    def largest_loads(self, B: Array) -> Array:
        """Return the largest ‖B u‖ in each step."""
        loads = np.linalg.norm(self._values @ B.T, axis=2).max(axis=1)
        return np.maximum.reduceat(loads, self._starts)

    @property
    def _starts(self) -> Array:
        """The index of each step's first piece."""
        return np.append(0, self.ends[:-1])

    @cached_property
    def _values(self) -> Array:
        """The input at evenly spaced points of each piece, as many as determine it."""
        points = np.linspace(0, 1, self.coefficients.shape[1])
        return np.vander(points, increasing=True) @ self.coefficients


class Signal:
    """A function of time, or samples joined by straight lines, on a grid of times."""

    def __init__(self, t: Any, u: Any, m: int) -> None:
        self.t, self.m = dense(checked("t", t)), m
        if self.t.ndim != 1 or not len(self.t):
            raise InputError(f"t must be a list of times, but is {size(self.t.shape)}.")
        if len(back := np.flatnonzero(np.diff(self.t) <= 0)):
            i = back[0]
            raise InputError(
                f"The times must increase, but t[{i + 1}] = {self.t[i + 1]:g} follows "
                f"t[{i}] = {self.t[i]:g}. Sort them; for a jump, give u as a function."
            )
        self.function: Callable[[float], Any] | None = u if callable(u) else None
        self.samples = self._at(self.t) if self.function else dense(checked("u", u))
        if self.samples.ndim == 1 and m == 1:
            self.samples = self.samples[:, None]
        if self.samples.shape != (len(self.t), m):
            raise InputError(
                f"u is {size(self.samples.shape)} but must be {len(self.t)}×{m}: one row per "
                "time and one column per input."
            )
        self.amplitudes = abs(self.samples).max(axis=0)  #: the largest size of each input so far

    @cached_property
    def duration(self) -> float:
        """The time from the first sample to the last, or 1 if there is only one."""
        return float(self.t[-1] - self.t[0]) or 1.0

    @cached_property
    def typical_step(self) -> float:
        return float(np.median(np.diff(self.t))) if len(self.t) > 1 else 1.0

    def pieces(self, i: int) -> Iterator[Piece]:
        """Yield the pieces from t[i] to t[i + 1].

        A function is bisected until they fit it, and its values update `amplitudes`.
        """
        whole = float(self.t[i + 1] - self.t[i])
        if self.function is None:
            yield Piece(whole, np.array([self.samples[i], self.samples[i + 1] - self.samples[i]]))
            return
        pending = [(float(self.t[i]), whole)]
        for _ in range(_MAX_PIECES_PER_STEP):
            if not pending:
                return
            start, length = pending.pop()
            values, checks = (self._at(start + length * points) for points in (_NODES, _CHECKS))
            self.amplitudes = np.maximum(
                self.amplitudes, abs(np.vstack([values, checks])).max(axis=0)
            )
            if (
                abs(_PREDICT @ values - checks) * length <= _ACCURACY * self.amplitudes * whole
            ).all():
                yield Piece(length, _FIT @ values)
            else:
                pending += [(start + length / 2, length / 2), (start, length / 2)]
        raise InputError(
            f"u is too rough to follow between t = {self.t[i]:g} and {self.t[i + 1]:g}. "
            "Use more times, or pass noise as samples."
        )

    @cached_property
    def steps(self) -> Steps:
        """All the steps at once. There must be at least two times."""
        return Steps.of([list(self.pieces(i)) for i in range(len(self.t) - 1)])

    def derivatives(self, count: int) -> Array:
        """Return the first `count` of u, u', … in one row for each time, taken from the left."""
        found = np.zeros((len(self.t), count, self.m))
        found[:, :1] = self.samples[:, None]
        for i in range(len(self.t)) if count > 1 and len(self.t) > 1 else ():
            length, coefficients = list(self.pieces(max(i - 1, 0)))[-1 if i else 0]
            for order in range(1, count):
                coefficients = polyder(coefficients, scl=1 / length)
                found[i, order] = coefficients.sum(axis=0) if i else coefficients[0]
        return found.reshape(len(self.t), -1)

    def _at(self, times: Array) -> Array:
        assert self.function is not None
        rows = [np.ravel(self.function(float(time))) for time in times]
        for row, time in zip(rows, times, strict=True):
            if len(row) != self.m:
                raise InputError(
                    f"u({time:g}) has {len(row)} entries, but must have one per input: {self.m}."
                )
        return checked("u(t)", rows)
