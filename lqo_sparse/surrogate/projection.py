"""The projected matrices as a small first-order model."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..errors import UnstableError
from ..model.arrays import EPS, Array
from ..model.structure import LOSS
from .basis import Basis
from .passive import Passive

_RIGID = 8 * EPS  # a mode's energy over that of its terms, below which it is their rounding
_RAISES = 7  # of the rate by a factor of 10, while a stiffness stays indefinite
NO_MODES = (
    "The model is unstable: its stiffness is not positive definite, as past buckling, so it has "
    "no modes to give a damping ratio to."
)


class Projection(NamedTuple):
    """E x' = A x + B u. Hysteresis makes A complex."""

    A: Array
    E: Array
    B: Array
    parts: tuple[Array, ...]  #: L_a, such that part a of the large state is V L_a x
    decay: Array | None = None  #: Γ, such that a damping ratio exerts the force mass·V Γ x
    decoupled: bool = False  #: whether the blocks of A and E are diagonal but for rounding

    @classmethod
    def of(cls, basis: Basis, rate: float = 0.0) -> "Projection":
        """A structure, which may then be free, keeps most digits at frequencies near `rate`."""
        own = slice(basis.form.given, None)
        square = {i: X[own, own] for i, X in basis.square.items() if isinstance(i, int)}
        if basis.form.parts > 1:
            return _in_modes(basis, square, rate)
        return cls(-square[0], square[1], basis.B[own], (np.eye(len(square[0])),))

    def with_passive(self, passive: Passive | None, weights: Array) -> "Projection":
        """With the passive states last, and their columns of V first."""
        if passive is None:
            return self
        A, E, B, *shares = map(passive.for_all, (*passive[1:4], *passive.shares))
        lengths = passive.columns(weights)[1][:, None]

        def beside(own: Array, theirs: Array) -> Array:
            return np.roll(la.block_diag(own, lengths * theirs), len(theirs), axis=0)

        return Projection(
            la.block_diag(self.A, A), la.block_diag(self.E, E), np.vstack([self.B, B]),
            tuple(map(beside, self.parts, shares)),
            None if self.decay is None else beside(self.decay, 0 * shares[0]),
        )  # fmt: skip


def _in_modes(basis: Basis, square: dict[int, Array], rate: float) -> Projection:
    """With the state (ω q, q') in the undamped modes, whose length is that of the energy."""
    form, structure = basis.form, basis.form.problem.structure
    K, D, M = (square[i] for i in range(3))
    assert structure is not None
    root, definite = _inverse_root((K + K.T) / 2, (M + M.T) / 2, rate)
    if structure.damping_ratio and not definite:
        raise UnstableError(NO_MODES)
    flexibilities, rotation = np.linalg.eigh(root.T @ (M + M.T) @ root / 2)
    modes = root @ rotation
    if rate:  # on a band, modes far above the lowest must keep their digits too
        flexibilities = (modes * (M @ modes)).sum(axis=0)
    resolved = abs(flexibilities) > len(K) * EPS * abs(flexibilities).max()
    flexibilities = np.where(resolved, flexibilities, EPS * abs(flexibilities).max())
    periods, zero = np.sqrt(abs(flexibilities)), np.zeros_like(K)
    mass = np.diag(flexibilities) + modes.T @ (M - M.T) @ modes / 2
    stiffness, damping, decay = modes.T @ K @ modes, modes.T @ D @ modes / periods, None
    if structure.damping_ratio:
        energies = stiffness.diagonal()
        # The root would magnify a rigid-body mode's rounding.
        elastic = energies > (_RIGID * (modes**2).sum(axis=0) if rate else 0)
        rates = 2 * structure.damping_ratio * np.sqrt(energies * elastic) / periods
        damping, decay = (
            damping + np.diag(rates * periods),
            np.hstack([zero, modes * rates / periods]),
        )
    if structure.is_hysteretic:
        loss = modes.T @ square[LOSS] @ modes if LOSS in square else 0
        stiffness = stiffness * (1 + 1j * structure.loss_factor) + 1j * loss
    A = np.block([[zero, np.eye(len(K))], [-stiffness, -damping]])
    E = la.block_diag(np.diag(periods), mass / periods)
    drift = basis.span.coordinates(form.drifts[0])[form.given :]
    B = np.vstack(
        [periods[:, None] * np.linalg.solve(modes, drift), modes.T @ basis.B[form.given :]]
    )
    parts = np.hstack([modes, zero]), np.hstack([zero, modes / periods])
    proportional = structure.rayleigh and structure.loss is None and not {0, 2} & form.skew
    decoupled = proportional and definite and flexibilities.min() > 0 and not drift.any()
    return Projection(A, E, B, parts, decay, bool(decoupled))


def _inverse_root(K: Array, M: Array, rate: float) -> tuple[Array, bool]:
    """R with Rᵀ (K + r²M) R = I for an r from `rate` up, or else with a diagonal of ±1."""
    for r in rate * 10.0 ** np.arange(_RAISES if rate else 1):
        try:
            factor = np.linalg.cholesky(K + r**2 * M)
        except np.linalg.LinAlgError:
            continue
        return la.solve_triangular(factor, np.eye(len(K)), lower=True).T, True
    values, vectors = np.linalg.eigh(K + rate**2 * M)
    return vectors / np.sqrt(np.maximum(abs(values), EPS * abs(values).max())), False
