"""A small model of what the expansion has not yet captured.

After k columns, S − S_k has the H2 norm of the system with the residual R in place of B.
Projecting that system on recent columns gives its poles and their weight in the outputs. The
projection is done on a random sketch of the rows, and so costs nothing in n.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Matrix, norm, times
from ..problem import Problem
from .basis import Basis, Section

_MAX_WINDOW = 320


def count_sketch(rows: int, n: int) -> Matrix:
    """A sparse map to that many rows that nearly keeps lengths. It is the same on every run."""
    if n <= rows:
        return sp.eye_array(n, format="csc")
    rng = np.random.default_rng(0)
    signs, places = rng.choice([-1.0, 1.0], n), rng.permutation(n) % rows
    return sp.csc_array((signs, places, np.arange(n + 1)), shape=(rows, n))


class Remainder(NamedTuple):
    """The residual as a sum of modes. Scaling mode i by z_i gives the squared sizes

    tail² = zᴴ (tail_kernel ∘ K) z and ‖R‖² = zᴴ (residual_kernel ∘ K) z, K = conj(inputs) inputsᵀ.
    """

    ritz_values: Array
    poles: Array  #: the Ritz values, mirrored into the left half-plane
    doubts: Array
    inputs: Array
    tail_kernel: Array
    residual_kernel: Array

    @property
    def tail(self) -> float:
        """The estimate of ‖S − S_k‖."""
        return float(np.sqrt(abs(np.vdot(self.inputs, self.tail_kernel @ self.inputs))))

    @property
    def loudest(self) -> complex:
        """The Ritz value that holds the most of the residual."""
        return complex(self.ritz_values[np.linalg.norm(self.inputs, axis=1).argmax()])


@dataclass(frozen=True)
class Sketch:
    """S E L and S A L, for the sketch S of the weighted rows."""

    S: Matrix
    SE: Matrix
    SA: Matrix
    weights: Array
    EL: Array
    AL: Array
    sections: tuple[Section, ...] = ()

    @classmethod
    def empty(cls, problem: Problem, weights: Array) -> "Sketch":
        S = (count_sketch(min(1500, 600 + 40 * problem.system.m), problem.n) * weights).tocsc()
        SE, none = S if problem.E is None else S @ problem.E, np.zeros((S.shape[0], 0))
        return cls(S, SE, S @ problem.A, weights, none, none)

    def extended(self, sections: list[Section], Y: Array) -> "Sketch":
        return replace(
            self,
            EL=np.hstack([self.EL, times(self.SE, Y)]),
            AL=np.hstack([self.AL, times(self.SA, Y)]),
            sections=(*self.sections, *sections),
        )

    def size(self, R: Array) -> float:
        """The weighted norm of a residual."""
        return norm(R * self.weights[:, None])

    def remainder(self, basis: Basis, R: Array) -> Remainder:
        window = self._window()
        lengths = np.linalg.norm(self.EL[:, window], axis=0) + np.finfo(float).tiny
        U, singular, Vt = np.linalg.svd(self.EL[:, window] / lengths, full_matrices=False)
        rank = int(np.count_nonzero(singular > 1e-9 * singular[0]))
        U, T = U[:, :rank], Vt[:rank].T / singular[:rank] / lengths[:, None]
        AU, SR = self.AL[:, window] @ T, times(self.S, R)
        values, modes = np.linalg.eig(U.T @ AU)
        values, modes = values.astype(complex), modes.astype(complex)
        doubts = np.linalg.norm((AU - U @ (U.T @ AU)) @ modes, axis=0)
        inputs = np.linalg.solve(modes, U.T @ SR)

        # The part of Lᵀ M L that is missing is, to first order, twice the new against the old.
        outputs = np.vstack([basis.C[:, window], *(np.sqrt(2) * basis.M[:, :, window])]) @ T
        poles = -np.maximum(abs(values.real), 1e-9 * abs(values)) + 1j * values.imag
        tail = modes.conj().T @ (outputs.T @ outputs) @ modes / -(poles.conj()[:, None] + poles)

        # What lies outside the window is taken to be fast, with a mode of its own per direction.
        rest = np.linalg.qr(SR - U @ (U.T @ SR), mode="r")
        extra, residual = len(rest), np.eye(rank + len(rest), dtype=complex)
        residual[:rank, :rank] = modes.conj().T @ modes
        fast = np.full(extra, -basis.problem.scales.fastest / 2)
        return Remainder(
            np.append(values, fast),
            np.append(poles, fast),
            np.append(doubts, -fast),
            np.vstack([inputs, rest]),
            np.pad(tail, (0, extra)),
            residual,
        )

    def _window(self) -> Array:
        """The latest section of each decade, lest a time scale be forgotten, then the latest."""
        ends = np.cumsum([s.width for s in self.sections])
        newest = range(len(ends) - 1, -1, -1)
        decades = {round(np.log10(abs(s.sigma))): i for i, s in enumerate(self.sections)}
        wanted = min(_MAX_WINDOW, 40 + 8 * self.sections[-1].directions.shape[1])
        columns: list[int] = []
        for i in dict.fromkeys([newest[0], *decades.values(), *newest]):
            if len(columns) < wanted or i in decades.values():
                columns += range(ends[i] - self.sections[i].width, ends[i])
        return np.array(columns)
