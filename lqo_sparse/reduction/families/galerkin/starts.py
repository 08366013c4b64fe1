"""Columns for a Galerkin basis: the dominant modes, and the proper orthogonal decomposition (POD).

See Antoulas, Approximation of Large-Scale Dynamical Systems, 2005, chapter 9, for both.
"""

from functools import cached_property

import numpy as np

from ....dense.schur import compressed
from ....model.arrays import Array, norm
from .space import Space

# The POD for the outputs takes the energy too, with this weight. It completes the basis where the
# outputs see few directions.
_ENERGY = 1e-3


class Columns:
    """Candidates for a basis in one space. Each method lists the most useful first."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._is_modal = bool(space.structure) or 0 in space.symmetric  # Its axes are its modes.

    @cached_property
    def _output_weights(self) -> list[Array]:
        """For each part of the state, the diagonal block of CᵀC + Σ M P M."""
        space = self.space
        seen, C, M = space.outputs
        L = compressed(np.vstack([space.state_factors[a] for a in seen]))
        factor = compressed(np.hstack([C.T, *(M @ L)]))
        blocks = dict(zip(seen, np.vsplit(factor, len(seen)), strict=True))
        zero = np.zeros((space.size, 0))
        return [(F := blocks.get(a, zero)) @ F.T for a in range(space.degree)]

    @cached_property
    def _modes(self) -> Array:
        """The space's own modes or, for a nonsymmetric first-order model, its eigenvectors."""
        space = self.space
        if self._is_modal:
            return np.eye(space.size)
        values, vectors = np.linalg.eig(
            np.linalg.solve(space.P[0] + space.shift * space.mass, space.mass)
        )
        real = np.where(values.imag >= 0, vectors.real, vectors.imag)
        return real[:, np.argsort(-abs(values), kind="stable")]

    def lowest_modes(self) -> Array:
        return self._modes

    def dominant_modes(self, beside: Array | None = None) -> Array:
        """Rank the modes by what they give the outputs, less what the basis `beside` holds."""
        modes, shares = self._modes, np.zeros(self.space.size)
        inverse = modes if self._is_modal else np.linalg.pinv(modes)
        for L, weight in zip(self._missed(beside), self._output_weights, strict=True):
            shares += ((inverse @ L) ** 2).sum(axis=1) * (modes * (weight @ modes)).sum(axis=0)
        return modes[:, np.argsort(-shares, kind="stable")]

    def pod(self, for_outputs: bool, beside: Array | None = None) -> Array:
        """Return the POD of the state, less what the basis `beside` holds.

        It is taken in the norm that the outputs define, or else in that of the mass.
        """
        factors, weights = self.space.state_factors, self._output_weights
        sizes = [abs(np.vdot(L, weight @ L)) for L, weight in zip(factors, weights, strict=True)]
        scales = [np.sqrt(size) / (norm(L) or 1) for size, L in zip(sizes, factors, strict=True)]
        snapshots = compressed(np.hstack([*map(np.multiply, scales, self._missed(beside))]))
        if not for_outputs:
            return _pod(snapshots, self.space.mass)
        weight = sum(W / scale**2 for W, scale in zip(weights, scales, strict=True) if scale)
        return _pod(snapshots, weight + _ENERGY * np.eye(self.space.size))

    def spanning(self, states: Array) -> Array:
        """Return the POD of these states of the surrogate, or of their displacements."""
        return _pod(self._missed(None)[0] @ states, self.space.mass)

    def _missed(self, V: Array | None) -> list[Array]:
        """Return the factors of the Gramian, orthogonalised against V and the states at rest."""
        Q = np.linalg.qr(self.space.at_rest if V is None else V)[0]
        return [L - Q @ (Q.T @ L) for L in self.space.state_factors]


def _pod(snapshots: Array, weight: Array) -> Array:
    """Return the principal directions of the snapshots, in the inner product of this matrix."""
    return snapshots @ np.linalg.eigh(snapshots.T @ weight @ snapshots)[1][:, ::-1]
