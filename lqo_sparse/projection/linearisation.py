"""A linearisation of the projected matrix polynomial: a small first-order model E x' = A x + B u.

A structure is written in its undamped Ritz modes, where a damping ratio ζ is the damping 2ζω of
each mode. The modes come from the flexibility form, which protects the slow ones from the rounding
errors of the fast ones. See Tisseur and Meerbergen, The quadratic eigenvalue problem, SIAM Review
43, 2001.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..equations.instability import buckled
from ..errors import ConvergenceError
from ..model.arrays import EPS, Array
from ..model.structure import LOSS
from ..prepare.causes import causes
from .galerkin import Projection
from .polynomial_states import PolynomialStates

# A mode counts as a rigid-body mode, and gets no modal damping, if its strain energy is below this
# fraction of the terms that sum to it. A larger value would leave soft elastic modes undamped.
_RIGID = 8 * EPS
# The number of rates r, each ten times the last, that are tried to make K + r²M definite. Each try
# costs a dense Cholesky factorisation.
_RAISES = 7


class Linearisation(NamedTuple):
    """A small first-order model. E may be singular, and hysteretic damping makes A complex."""

    A: Array
    E: Array
    B: Array
    parts: tuple[Array, ...]  #: L_a, such that part a of the large state is V L_a x
    modal_damping: Array | None = None  #: Γ, such that a damping ratio exerts the force mass·V Γ x
    decoupled: bool = False  #: whether the blocks of A and E are diagonal but for rounding

    @classmethod
    def of(cls, projection: Projection, rate: float = 0.0) -> "Linearisation":
        """Linearise the projection, leaving out any polynomial part.

        With a nonzero `rate`, a structure may have rigid-body modes, and the result is most
        accurate at frequencies near that rate.
        """
        own, square = projection.operator.proper_columns, projection.proper_matrices
        if projection.operator.degree > 1:
            return _in_modes(projection, square, rate)
        return cls(-square[0], square[1], projection.B[own], (np.eye(len(square[0])),))

    def beside(self, polynomial: PolynomialStates | None, weights: Array) -> "Linearisation":
        """Append the polynomial part. Its states come last, though its columns are first in V."""
        if polynomial is None:
            return self
        own = polynomial.A, polynomial.E, polynomial.b, *polynomial.shares
        A, E, B, *shares = map(polynomial.for_all_inputs, own)
        lengths = polynomial.columns(weights)[1][:, None]

        def joined(ours: Array, theirs: Array) -> Array:
            return np.roll(la.block_diag(ours, lengths * theirs), len(theirs), axis=0)

        return Linearisation(
            la.block_diag(self.A, A),
            la.block_diag(self.E, E),
            np.vstack([self.B, B]),
            tuple(map(joined, self.parts, shares)),
            None if self.modal_damping is None else joined(self.modal_damping, 0 * shares[0]),
        )


def _in_modes(projection: Projection, square: dict[int, Array], rate: float) -> Linearisation:
    """Linearise a structure in its undamped modes.

    The state is (ω q, q'), so its squared length is proportional to the energy.
    """
    operator, structure = projection.operator, projection.operator.problem.structure
    K, D, M = (square[i] for i in range(3))
    assert structure is not None
    own = operator.proper_columns
    fields, zero = projection.fields[own], np.zeros_like(K)
    modes, flexibilities, definite, coupling = zero.copy(), np.zeros(len(K)), True, M.copy()
    for field in np.unique(fields):  # Coupled fields each get the modes that they have alone.
        block = np.ix_(columns := fields == field, columns)
        flexibilities[columns], modes[block], positive = undamped_modes(K[block], M[block], rate)
        coupling[block], definite = (M[block] - M[block].T) / 2, definite and positive
    if structure.damping_ratio and not definite:
        raise buckled(operator.problem)
    periods = np.sqrt(abs(flexibilities))

    mass = np.diag(flexibilities) + modes.T @ coupling @ modes
    stiffness, damping, modal_damping = modes.T @ K @ modes, modes.T @ D @ modes / periods, None
    if structure.damping_ratio:
        energies = stiffness.diagonal()
        # The square root would magnify the rounding error in a rigid-body mode's energy.
        elastic = energies > (_RIGID * (modes**2).sum(axis=0) if rate else 0)
        rates = 2 * structure.damping_ratio * np.sqrt(energies * elastic) / periods
        damping = damping + np.diag(rates * periods)
        modal_damping = np.hstack([zero, modes * rates / periods])
    if structure.is_hysteretic:
        loss = modes.T @ square[LOSS] @ modes if LOSS in square else 0
        stiffness = stiffness * (1 + 1j * structure.loss_factor) + 1j * loss

    A = np.block([[zero, np.eye(len(K))], [-stiffness, -damping]])
    E = la.block_diag(np.diag(periods), mass / periods)
    on_q = projection.basis.coordinates(operator.displacement_inputs[0])[own]
    B = np.vstack([periods[:, None] * np.linalg.solve(modes, on_q), modes.T @ projection.B[own]])
    parts = np.hstack([modes, zero]), np.hstack([zero, modes / periods])
    proportional = structure.rayleigh and structure.loss is None
    symmetric = not {0, 2} & operator.nonsymmetric
    decoupled = proportional and symmetric and definite and flexibilities.min() > 0
    return Linearisation(A, E, B, parts, modal_damping, bool(decoupled and not on_q.any()))


def undamped_modes(K: Array, M: Array, rate: float) -> tuple[Array, Array, bool]:
    """Return the flexibilities and the modes of the symmetric parts, and whether K is definite."""
    K, M = (K + K.T) / 2, (M + M.T) / 2
    root, definite = _inverse_root(K, M, rate)
    flexibilities, rotation = np.linalg.eigh(root.T @ M @ root)
    modes = root @ rotation
    if rate:  # On a band, modes far above the lowest must be accurate too.
        flexibilities = (modes * (M @ modes)).sum(axis=0)
    resolved = abs(flexibilities) > len(K) * EPS * abs(flexibilities).max()
    return np.where(resolved, flexibilities, EPS * abs(flexibilities).max()), modes, definite


def _inverse_root(K: Array, M: Array, rate: float) -> tuple[Array, bool]:
    """Return R with Rᵀ (K + r²M) R = I for some r ≥ `rate`, and True.

    If no r that is tried makes the matrix definite, return False with an R for which the product at
    r = `rate` is diagonal with entries ±1.
    """
    for r in rate * 10.0 ** np.arange(_RAISES if rate else 1):
        try:
            factor = np.linalg.cholesky(K + r**2 * M)
        except np.linalg.LinAlgError:
            continue
        return la.solve_triangular(factor, np.eye(len(K)), lower=True).T, True
    values, vectors = np.linalg.eigh(K + rate**2 * M)
    return vectors / np.sqrt(np.maximum(abs(values), EPS * abs(values).max())), False


def singular_projection(projection: Projection) -> ConvergenceError:
    """The error for a linearisation that cannot be solved with."""
    found = causes(projection.operator.problem)
    return ConvergenceError(f"Rounding has made the surrogate singular. {found}")
