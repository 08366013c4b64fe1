"""The spectral projector on the finite modes of a pencil with a singular mass or E.

For the pencil K + z·mass and a shift z above all its finite eigenvalues,

    T = z (K + z·mass)⁻¹ mass

is nearly the identity on the finite modes, and nilpotent on the infinite ones. So a power Tᵛ
purifies a vector of infinite modes, and (I − Tᵛ)ᵏ x converges to the part of x that lies in them.
One factorisation is enough. The least such ν is the index, which need not be known beforehand. On
purification, see Nour-Omid, Parlett, Ericsson and Jensen, How to implement the spectral
transformation, Math. Comp. 48, 1987, and Meerbergen and Spence, Math. Comp. 66, 1997.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..errors import SingularShiftError
from ..model.arrays import EPS, Array, Matrix, times
from ..solvers.pool import FactorPool
from ..solvers.residual import exact_times
from .prepared import Prepared
from .scaling import Scales
from .singular_pencil import singular_pencil_error

# The ratios of z to an estimate of the fastest mode, in the order in which they are tried. Each
# costs a factorisation. A high z needs few solves, and is above modes that the estimate has missed.
# A low one loses fewer digits if no row of the mass is zero.
_SHIFT_RATIOS = 300, 10, 3e4, 0.3, 3e6, 0.01, 3e8
# The highest power ν that is tried. A structure's multipliers need 4 in first-order form.
_MAX_INDEX = 5
# A splitting stops once the first number of steps has not halved its correction, or after the
# second in all. Each step costs ν solves.
_PATIENCE, _STEPS = 2, 60
# The largest relative error of a splitting that is accepted. A lower one refuses more models.
_SPLIT_TOLERANCE = 1e-8
# A vector, or a product with the mass relative to its terms, counts as zero below this. A higher
# value would take finite modes for infinite ones.
_ZERO_TOLERANCE = 1e-12
# A sum that cancels may leave this multiple of the matrix's unit roundoff. A lower value would miss
# the singularity of a matrix that was saved with few digits.
_PRINTED = 100.0
# If T shrinks a vector by more than this but not to zero, the vector is a fast finite mode. A
# higher value would take a Jordan chain at infinity for such a mode.
_FAST_MODE_GAIN = 1e-3
# If z is this many times what the fastest mode needs, a lower z is worth another factorisation.
_TOO_FAR = 30.0
# z is multiplied by this above index 2, since each further index amplifies rounding errors by z
# over the fastest mode. A lower z takes more solves.
_FOR_DEEP = 1 / 15
# If the terms of z·mass·x exceed the force by this factor, their rounding would matter, and solves
# are refined. A lower value costs more models two further solves each time.
_MAX_CANCELLATION = 1e3
# The random vectors that show how much T amplifies each unknown. Each costs a few solves.
_PROBES = 4


class Parts(NamedTuple):
    """Columns, split into their parts in the finite and in the infinite modes."""

    finite_part: Array
    infinite_part: Array
    noise: Array  #: The estimated error of each column, relative to its norm.
    #: The ratio of the second correction to the first, which is about ν · fastest mode / z.
    contraction: float


class Projector:
    """The projector on the finite modes. For a nonsingular E, as here, it is the identity."""

    #: How often Gram-Schmidt may have to purify a new vector again, since its cancellation leaves
    #: rounding errors in the infinite modes.
    passes = 0

    def purified(self, X: Array) -> Array:
        """Purify X of infinite modes. This changes it little if those are only rounding errors."""
        return X

    def exactly(self) -> "Projector":
        """Return a projector whose `purified` leaves the finite modes quite unchanged."""
        return self

    def projected(self, x: Array, tolerance: float = EPS) -> Array:
        """Return the finite part of one state, to this relative tolerance."""
        return x

    def reactions(self, forces: Array) -> Array:
        """Return the part of these forces that Lagrange multipliers balance."""
        return np.zeros_like(forces)


@dataclass(frozen=True)
class SpectralProjector(Projector):
    """The projector for a singular mass, which is applied by solves with K + z·mass."""

    passes = 3

    prepared: Prepared
    pool: FactorPool  #: It holds the factors of −K + σ·mass.
    K: Matrix
    mass: Matrix
    scales: Scales
    shift: float  #: This is z.
    depth: int  #: The power ν of T, or 0 if none has been found.
    weights: Array  #: They define a norm in which T amplifies no vector much.
    #: The index of the pencil. A mass that is singular only to its saved digits needs a larger
    #: `depth`.
    index: int = 0
    #: Whether solves are refined with extra-precise residuals, so that K is not lost in the
    #: rounding of z·mass. That takes two more solves each time.
    exact: bool = False

    @property
    def tolerance(self) -> float:
        """A force is taken for zero below this fraction of its terms."""
        return max(self._mass_tolerance, _SPLIT_TOLERANCE)

    @property
    def _mass_tolerance(self) -> float:
        """The same for an inertial force, where a light mode must not count as massless."""
        digits = self.prepared.mass_digits
        return max(_PRINTED * digits.unit if digits else 0, _ZERO_TOLERANCE)

    def with_shift_and_depth(self, B: Array) -> "SpectralProjector":
        """Search for a z and a power ν that split both a random vector and a response to B.

        If there are none, the result has `depth` 0.
        """
        shifts = [factor * self._fastest_mode for factor in _SHIFT_RATIOS]
        for _ in _SHIFT_RATIOS:
            trial, contraction = replace(self, shift=shifts.pop(0))._try_shift(B)
            if trial.depth:
                return trial._with_lower_shift(B, contraction)
            if contraction > 1 / _FAST_MODE_GAIN:
                shifts.insert(0, trial.shift * contraction * _SHIFT_RATIOS[0])
        return self

    @property
    def _fastest_mode(self) -> float:
        """An estimate of the fastest finite mode.

        If no row of the mass is zero, its diagonal may mean nothing, so the row sums are used too.
        """
        rates = self._rates
        return min(self.scales.fastest, rates.max() if len(rates) == len(self.weights) else np.inf)

    @property
    def _rates(self) -> Array:
        """The ratio of stiffness to mass, for each row that has both."""
        stiffnesses, masses = (abs(X) @ (1 / self.scales.weights) for X in (self.K, self.mass))
        return stiffnesses[both := (stiffnesses > 0) & (masses > 0)] / masses[both]

    def _with_lower_shift(self, B: Array, contraction: float) -> "SpectralProjector":
        """Move to a z that loses fewer digits, if that is worth another factorisation."""
        # The estimate may be far too high, as for a tiny resistor behind a coil.
        excess, high_index = _SHIFT_RATIOS[0] * contraction, self.index > 2
        if (too_high := 0 < excess < 1 / _TOO_FAR) or high_index:
            fresh = replace(self, depth=0, weights=self.scales.weights)
            lower, contraction = replace(
                fresh, shift=self.shift * (excess if too_high else _FOR_DEEP)
            )._try_shift(B)
            if lower.depth:
                return lower._with_lower_shift(B, contraction) if too_high else lower
        self.pool.announce([-self.shift])
        return self

    def _try_shift(self, B: Array) -> tuple["SpectralProjector", float]:
        """Look for a power ν at this z that splits off the infinite modes and no others.

        Return the projector, with `depth` 0 if there is none, and an estimate of fastest mode / z.
        """
        self.pool.announce([-self.shift])
        if self._least_force() < self.tolerance / _SHIFT_RATIOS[0]:
            self.require_regular()
        with suppress(SingularShiftError):
            trial = self._with_adapted_weights()
            X = np.hstack([trial.random(), trial.solve(B.sum(axis=1, keepdims=True))])
            for depth in range(1, _MAX_INDEX + 1):
                parts = (trial := replace(trial, depth=depth)).split(X)
                if parts.noise.max() > _SPLIT_TOLERANCE:
                    continue
                x = parts.infinite_part[:, :1] / trial.lengths(X)[0]
                for level in range(1, depth + 1):
                    zero = max(_ZERO_TOLERANCE, trial._rounding_error(x) if level > 1 else 0)
                    massless, x = trial.is_massless(x, self._mass_tolerance), trial.step(x)
                    remaining = min(
                        trial.lengths(x)[0], parts.noise[0] if level == depth else np.inf
                    )
                    if massless or remaining <= zero:
                        return replace(trial, index=level), parts.contraction / depth
                    if remaining < _FAST_MODE_GAIN:
                        return self, 1 / remaining
                break
        return self, 1.0

    def _rounding_error(self, x: Array) -> float:
        """Estimate the error of a solve that gave x, from the last digits of K.

        It is large if K cancels on the massless unknowns, as for resistors between coils. Those
        digits then turn an infinite mode into a very fast one.
        """
        signs = np.random.default_rng(0).standard_normal(x.shape)
        return float(self.lengths(self.solve(_PRINTED * EPS * signs * (abs(self.K) @ abs(x))))[0])

    def _with_adapted_weights(self) -> "SpectralProjector":
        """Lower the weights of the unknowns that powers of T amplify."""
        sizes, X = 1 / self.weights, self.random(_PROBES)
        for _ in range(_MAX_INDEX - 1):
            X = self.step(X)
            sizes = np.maximum(sizes, np.sqrt((X**2).mean(axis=1)))
        return replace(self, weights=1 / sizes)

    def with_precision_for(self, B: Array) -> "SpectralProjector":
        """Turn on extra-precise residuals if the inertial force of the response to B cancels."""
        masses, terms = self.scales.mass[:, None], abs(self.mass) @ abs(self.solve(B))
        cancels = self.shift * self.lengths(terms / masses) > _MAX_CANCELLATION * self.lengths(
            B / masses
        )
        return replace(self, exact=bool(cancels.any()))

    def random(self, columns: int = 1) -> Array:
        noise = np.random.default_rng(0).standard_normal((columns, len(self.weights)))
        return (noise / self.weights).T

    def lengths(self, X: Array) -> Array:
        """Return the weighted maximum norm of each column."""
        return abs(X * self.weights[:, None]).max(axis=0)

    def solve(self, rhs: Array) -> Array:
        """Return (K + z·mass)⁻¹ rhs."""
        X = -self.pool.solve(-self.shift, np.asfortranarray(rhs))
        for _ in range(2 * self.exact):
            X = X - self.pool.solve(-self.shift, np.asfortranarray(rhs - self.forces(X)))
        return X

    def is_massless(self, X: Array, tolerance: float) -> Array:
        """Mark the columns for which mass @ X cancels, so that T X is only rounding error."""
        rows = (self.weights / self.scales.mass)[:, None]
        inertial_force, terms = rows * abs(self.mass @ X), rows * (abs(self.mass) @ abs(X))
        return inertial_force.max(axis=0) <= tolerance * terms.max(axis=0)

    def forces(self, X: Array) -> Array:
        """Return (K + z·mass) X."""
        return self._times(self.K, X) + self.shift * self._times(self.mass, X)

    def _times(self, matrix: Matrix, X: Array) -> Array:
        return (exact_times if self.exact else times)(matrix, X)

    def step(self, X: Array) -> Array:
        """Return T X."""
        return self.solve(self.shift * self._times(self.mass, X))

    def purified(self, X: Array) -> Array:
        """Return Tᵛ X. The two halves of a structure's state are purified separately.

        T is applied as I − (K + z·mass)⁻¹ K. For a smooth x, the rounding error of z·mass·x in
        `step` can exceed K x itself, and would be a force that only the infinite modes can balance.
        """
        parts = len(X) // len(self.weights)
        X = np.hstack(np.vsplit(X, parts))
        for _ in range(self.depth):
            X = X - self.solve(self._times(self.K, X))
        return np.asfortranarray(np.vstack(np.hsplit(X, parts)))

    def projected(self, x: Array, tolerance: float = EPS) -> Array:
        """Return the finite part of one state, or of each half of a structure's state."""
        return self.split(x.reshape(-1, len(self.weights)).T, tolerance).finite_part.T.ravel()

    def exactly(self) -> Projector:
        return _Repeated(self)

    def reactions(self, forces: Array) -> Array:
        return self.forces(self.split(self.solve(forces)).infinite_part)

    def split(self, X: Array, tolerance: float = EPS) -> Parts:
        """Split X by the iteration X ← X − Tᵛ X, until that stagnates or meets the tolerance."""
        finite_part, lengths = np.zeros_like(X), self.lengths(X) + np.finfo(float).tiny
        corrections = [np.inf] * _PATIENCE
        for _ in range(_STEPS):
            change = X
            for _ in range(self.depth):
                change = self.step(change)
            finite_part, X = finite_part + change, X - change
            corrections.append((noise := self.lengths(change) / lengths).max())
            if not tolerance < corrections[-1] < corrections[-1 - _PATIENCE] / 2:
                break
        first, second, *_ = *corrections[_PATIENCE:], 0.0
        return Parts(finite_part, X, noise, second / (first or 1))

    def require_regular(self) -> None:
        """Raise if the pencil is singular for every shift.

        It is tested at a z that is low enough for no stiffness to be lost in the rounding of
        z·mass.
        """
        typical = np.median(rates) if len(rates := self._rates) else self._fastest_mode
        moderate, digits = replace(self, shift=typical / np.e), self.prepared.stiffness_digits
        if not moderate._least_force() > _PRINTED * (digits.unit if digits else EPS):
            P, sizes = self.K + moderate.shift * self.mass, moderate.shift * self.scales.mass
            raise singular_pencil_error(
                self.prepared, sp.csr_array(P), sizes, self.random()[:, 0]
            ) from None

    def _least_force(self) -> float:
        """Return the force of the softest motion at z, relative to its terms.

        The motion comes from inverse iteration. The result is 0 if the solves fail.
        """
        x, sizes = self.random(), self.shift * self.scales.mass[:, None]
        try:
            for _ in range(2):
                x = self.solve(sizes * x / self.lengths(x))
        except SingularShiftError:
            return 0.0
        terms = abs(self.K) @ abs(x) + self.shift * (abs(self.mass) @ abs(x))
        return float((self.lengths(self.forces(x) / sizes) / self.lengths(terms / sizes))[0])


@dataclass(frozen=True)
class _Repeated(Projector):
    """Purification that is repeated on what it has removed, until only infinite modes are left.

    One purification changes the finite modes slightly, and so would mix coupled fields.
    """

    passes = SpectralProjector.passes

    once: SpectralProjector

    def purified(self, X: Array) -> Array:
        removed, lengths = X, self.once.lengths(X) + np.finfo(float).tiny
        previous = np.inf
        for _ in range(_STEPS):
            removed = removed - (finite := self.once.purified(removed))
            if not EPS < (change := (self.once.lengths(finite) / lengths).max()) < previous:
                break
            previous = change
        return X - removed
