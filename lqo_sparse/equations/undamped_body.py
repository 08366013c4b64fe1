"""The symmetric pencil stiffness x = λ·mass x, with its scales and its rounding error."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..dense.gram_schmidt import IndefiniteError, OrthonormalBasis
from ..errors import InputError
from ..model.arrays import Array, Matrix
from ..model.precision import Digits
from ..model.symmetry import PRINTED_ASYMMETRY, asymmetry
from ..solvers.pencil import Pencil
from ..solvers.residual import exact_times
from .rigid_body import is_rigid

_DEFLATION = 1e-11  # This share of a vector is taken for rounding. More would hide fast modes.
# A mass or a stiffness is negligible up to this many times the roundoff of the diagonal. Less
# would let the errors of a row add up to more.
_MARGIN = 10
# A code's assembly may leave this relative error. More would take soft springs for rounding.
_ASSEMBLY = 1e-13
# Couplings that need this many digits may have been rounded. Shorter ones are often exact.
_PRINTED = range(10, 15)
_SAMPLE = 200  # So many couplings are examined. More would rarely show a longer one.


class Mode(NamedTuple):
    """An eigenvalue, with what is known of its rounding error."""

    value: float  #: λ = ω²
    rounding: float  #: Rounding can have moved λ by this much at most.
    forceless: bool  #: Whether its elastic forces are only rounding error.


class Body:
    """The checked stiffness K and mass M, with each unknown scaled so that its units cancel."""

    def __init__(self, stiffness: Matrix, mass: Matrix) -> None:
        self.given, mass = sp.csr_array(stiffness), sp.csr_array(mass)
        self.n, masses, own = mass.shape[0], mass.diagonal(), abs(self.given.diagonal())
        # A multiplier has no spring of its own, and gets that which its constraint leaves it.
        through = self.given.power(2) @ (1 / np.where(own, own, np.inf))
        springs = np.where(own, own, np.where(through, through, own.max() or 1))
        self.unsprung = (own == 0) & (through == 0)
        K, M = _symmetric("stiffness", self.given), _symmetric("mass", mass)
        if (masses < 0).any() or abs(M).sum(axis=1)[masses == 0].any():
            raise _indefinite_mass()
        if not masses.any():
            raise InputError("The mass is zero.")
        self.typical = _typical(K, springs, masses)  #: The λ of one unknown if the rest are held.
        # Powers of two add no rounding error.
        self.scale = 2 ** -np.round(np.log2(springs + self.typical * masses) / 2)
        S = sp.diags_array(self.scale)
        self.K, self.M = sp.csr_array(S @ K @ S), sp.csr_array(S @ M @ S)
        self.springs, self.masses = springs * self.scale**2, masses * self.scale**2
        self._stiffness_error = (roundoff := _roundoff(self.given)) * abs(self.K)
        self.negligible_stiffness = _MARGIN * roundoff  #: It is a share of the diagonal.
        self._mass_roundoff = _roundoff(mass)

    def pencil(self, lift: Array | None = None) -> Pencil:
        """Return −K + σ·M, with `lift` added to the diagonal of K."""
        K = self.K if lift is None else self.K + sp.diags_array(lift)
        return Pencil.polynomial([-K, self.M])

    def rounding_error(self, x: Array, shift: float) -> Array:
        """Bound each entry of what the rounding of K and M adds to (K + shift·M) x."""
        return self._stiffness_error @ abs(x) + shift * self._mass_roundoff * (abs(self.M) @ abs(x))

    def mode(self, x: Array) -> Mode:
        """Evaluate the Rayleigh quotient of x, and what rounding could have made of it."""
        inertia = x * (self.M @ x)
        # Where there is no stiffness at all, a force has no terms to be compared with.
        loose = inertia[self.unsprung].sum() > inertia.sum() / 2
        rounding = abs(x) @ (self._stiffness_error @ abs(x)) / inertia.sum()
        return Mode(
            float(x @ exact_times(self.K, x) / inertia.sum()),
            # The terms of a rigid body's elements cancelled before the export. They are taken to
            # be like those of the mesh that is left.
            float(max(rounding, _ASSEMBLY * self.typical)),
            bool(loose) or is_rigid(self.given, self.scale * x, self.scale / self.springs**0.5),
        )

    def deflated(self, X: Array, V: Array) -> Array:
        """Project the mass-orthonormal V out of X, and zero the columns that are then rounding.

        The stiffness measures them, since the mass would overlook unknowns with little inertia.
        """
        before = self.springs @ X**2
        X, _ = OrthonormalBasis(V, self.M).project(X)
        X *= (self.springs * (self.masses > 0)) @ X**2 > _DEFLATION**2 * before
        return X

    def extended(self, V: Array, X: Array) -> Array:
        """Return V, followed by a mass-orthonormal basis of what X adds to it."""
        basis = OrthonormalBasis(V, self.M, _DEFLATION, _MARGIN * self._mass_roundoff)
        try:
            Q = basis.orthonormalise(self.deflated(X, V)).Q
        except IndefiniteError:
            raise _indefinite_mass() from None
        return np.hstack([V, Q])


def _typical(K: Matrix, springs: Array, masses: Array) -> float:
    """Return the lower quartile of λ for the single unknowns of the largest connected parts.

    Small rotary inertia makes some λ huge, and those of a free rigid body are rounding error.
    """
    from scipy.sparse.csgraph import connected_components

    heavy = masses > 0
    part = connected_components(K != 0, directed=False)[1][heavy]
    sizes = np.bincount(part)[part]
    return float(np.quantile((springs[heavy] / masses[heavy])[sizes == sizes.max()], 0.25))


def _roundoff(X: Matrix) -> float:
    """Bound the relative error of an entry, from assembly or from saving X with few digits.

    `Digits.of` asks for proof, which the few distinct entries of a uniform mesh may not give. A
    bound needs none. It ignores the diagonal, where a stiff and a soft spring have a long sum.
    """
    if digits := Digits.of(X):
        return max(digits.unit, _ASSEMBLY)
    couplings = sp.triu(X, 1).data
    sample = np.random.default_rng(0).choice(couplings, _SAMPLE) if len(couplings) else couplings
    mantissas = (np.format_float_scientific(abs(x)).partition("e")[0] for x in sample)
    longest = max(map(len, mantissas), default=0) - len(".")
    return max(Digits(longest).unit if longest in _PRINTED else 0, _ASSEMBLY)


def _symmetric(name: str, X: Matrix) -> Matrix:
    if (skew := asymmetry(X)) > PRINTED_ASYMMETRY:
        raise InputError(
            f"The {name} is not symmetric, so the modes need not be real. A coupled fluid or a "
            "follower force makes it so, and so do equations that were divided by the mass."
        )
    return sp.csr_array((X + X.T) / 2) if skew else X


def _indefinite_mass() -> InputError:
    return InputError("The mass is indefinite: some motion has a negative kinetic energy.")
