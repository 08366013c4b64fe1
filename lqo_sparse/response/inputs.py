"""An input signal as polynomial pieces."""

from collections.abc import Callable, Iterator
from math import comb
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder

from ..errors import InputError
from ..model.arrays import Array, checked, dense
from ..text import size

_DEGREE = 4
_NODES = (1 - np.cos(np.pi * np.arange(1, 2 * _DEGREE + 2, 2) / (2 * _DEGREE + 2))) / 2
_CHECKS = np.array([1e-9, 0.38, 0.66, 1 - 1e-9])  # inside, so that a jump at a sample costs nothing
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))
_PREDICT = np.vander(_CHECKS, _DEGREE + 1, increasing=True) @ _FIT
_ACCURACY = 1e-9
_MAX_PIECES = 20_000


class Piece(NamedTuple):
    """u = Σ coefficients[j] τʲ while τ runs from 0 to 1, over a time of `length`."""

    length: float
    coefficients: Array

    def halves(self) -> tuple["Piece", "Piece"]:
        powers = np.arange(len(self.coefficients))
        first = self.coefficients / 2.0 ** powers[:, None]
        shift = np.array([[comb(j, i) for j in powers] for i in powers])
        return Piece(self.length / 2, first), Piece(self.length / 2, shift @ first)

    @property
    def energy(self) -> float:
        """∫‖u‖² dt."""
        powers = np.arange(len(self.coefficients))
        moments = 1 / (1 + powers[:, None] + powers)
        return self.length * float(np.vdot(self.coefficients, moments @ self.coefficients))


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
        self.amplitudes = abs(self.samples).max(axis=0)  #: the largest of each input so far

    def pieces(self, i: int) -> Iterator[Piece]:
        """Those between t[i] and t[i + 1]. A function is bisected until polynomials fit it."""
        whole = float(self.t[i + 1] - self.t[i])
        if self.function is None:
            yield Piece(whole, np.array([self.samples[i], self.samples[i + 1] - self.samples[i]]))
            return
        pending = [(float(self.t[i]), whole)]
        for _ in range(_MAX_PIECES):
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

    def derivatives(self, count: int) -> Array:
        """That many of u, u', … side by side, at each time. At a corner they are from before it."""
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
