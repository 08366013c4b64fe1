"""Telling a singular pencil's finite modes from its infinite ones, by one factor far beyond them.

With the pencil K + z·mass and a z above all its finite modes, T = z (K + z·mass)⁻¹ mass nearly
keeps those, and some power of T annihilates the rest. That power is the index, which nothing
here needs to know beforehand.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, SingularShiftError, SolverError
from ..model.arrays import Array, Matrix, times
from ..model.digits import Digits
from ..model.scaling import Scales
from ..text import count
from .backends.superlu import pivoting, splu
from .pool import FactorPool

_BEYOND = 300.0  # z over the fastest mode: more needs fewer solves, and costs digits at each level
_RAISES, _RAISE = 4, 100.0  # of z, for a factor each, where faster modes turn up
_DEEPEST = 5  # a structure's multipliers take 4 in first-order form
_GAIN, _STEPS = 0.5, 40  # a split ends once a step no longer gains this, or after so many
_APART = 1e-8  # what a split may leave: more would take real modes for infinite ones
_PRINTED, _LOOSEST = 1e4, 1e-3  # the same for a mass saved with few digits, in units of the last
_ASIDE = 1e-12  # of each row's size, that makes a singular pencil regular to show its null vector


class Parts(NamedTuple):
    """Columns, as the sums of their parts among the finite and the infinite modes."""

    finite: Array
    infinite: Array
    noise: Array  #: how far off each may be, as a share of its length


@dataclass(frozen=True)
class Finite:
    pool: FactorPool  #: of −K + σ·mass
    K: Matrix
    mass: Matrix
    scales: Scales
    shift: float = 0.0  #: z
    depth: int = 0

    @property
    def tolerance(self) -> float:
        digits = Digits.of(self.mass)
        return max(min(_PRINTED * digits.unit, _LOOSEST) if digits else 0, _APART)

    def found(self) -> "Finite":
        """With a z and a depth at which a random vector splits, or with no depth if none does."""
        x = self.random()
        for shift in _BEYOND * self.scales.fastest * _RAISE ** np.arange(_RAISES):
            self.pool.announce([-shift])
            try:
                replace(self, shift=shift).solve(x * self.scales.mass[:, None])
            except SingularShiftError:
                self._require_regular(x)
                break
            for depth in range(1, _DEEPEST + 1):
                trial = replace(self, shift=shift, depth=depth)
                if trial.split(x).noise <= self.tolerance:
                    return trial
        self.pool.announce([])
        return self

    def random(self) -> Array:
        weights = self.scales.weights[:, None]
        return np.random.default_rng(0).standard_normal(weights.shape) / weights

    def lengths(self, X: Array) -> Array:
        return np.linalg.norm(X * self.scales.weights[:, None], axis=0)

    def solve(self, rhs: Array) -> Array:
        """(K + z·mass)⁻¹ rhs."""
        return -self.pool.solve(-self.shift, np.asfortranarray(rhs))

    def step(self, X: Array) -> Array:
        """T X."""
        return self.solve(self.shift * times(self.mass, X))

    def cleaned(self, X: Array) -> Array:
        """Among the finite modes, and near X if that is. A structure's halves go one by one."""
        parts = len(X) // self.K.shape[0]
        X = np.hstack(np.vsplit(X, parts))
        for _ in range(self.depth):
            X = self.step(X)
        return np.asfortranarray(np.vstack(np.hsplit(X, parts)))

    def split(self, X: Array) -> Parts:
        """By taking away what is `cleaned`, until that is rounding."""
        finite, lengths = np.zeros_like(X), self.lengths(X) + np.finfo(float).tiny
        before = np.inf
        for _ in range(_STEPS):
            finite, X = finite + (change := self.cleaned(X)), X - change
            if not 0 < (noise := self.lengths(change) / lengths).max() < _GAIN * before:
                break
            before = noise.max()
        return Parts(finite, X, noise)

    def _require_regular(self, x: Array) -> None:
        """One singular shift may be chance or rounding, and a second is not."""
        shift, sizes = self.scales.fastest / np.e, self.scales.mass * self.scales.fastest
        try:
            replace(self, shift=shift).solve(x * sizes[:, None])
        except SingularShiftError:
            raise _undetermined(sp.csc_array(self.K + shift * self.mass), sizes, x[:, 0]) from None


def _undetermined(P: Matrix, sizes: Array, x: Array) -> InputError:
    """It names an unknown of a null vector, and an equation of a left one."""
    try:
        lu, y = splu(P + sp.diags_array(_ASIDE * sizes), 0.0, **pivoting(False)), x
        for _ in range(2):
            x, y = lu.solve(sizes * x), lu.solve(sizes * y, "T")
    except SolverError:
        where = "Remove one such unknown and its equation"
    else:
        x, y = (abs(v) * np.sqrt(sizes) for v in (x, y))
        many, column = int((x > 1e-6 * x.max()).sum()), int(x.argmax())
        row = column if y[column] > 1e-3 * y.max() else int(y.argmax())
        where = (
            f"It leaves {count(many, 'unknown')} free, such as number {column}: remove column "
            f"{column} and row {row} from the matrices"
        )
    return InputError(
        "The pencil is singular for every shift, so the equations do not determine the unknowns. "
        "That comes from a pressure with no reference, a circuit with no ground, a constraint "
        f"that is given twice, or a part with neither mass nor stiffness. {where}, which holds it "
        "at zero."
    )
