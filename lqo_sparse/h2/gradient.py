"""The tail ‖Sr‖² − 2⟨S, Sr⟩ and its gradient, from the Gramians of one reduced model."""

from typing import NamedTuple

import numpy as np

from ..dense.triangular import Schur
from ..model.arrays import Array
from ..model.problem import SmallModel
from .targets import Cross, Target


def squared_norm(rom: SmallModel, P: Array) -> float:
    """tr(C P Cᵀ) + Σ tr(P M P M)."""
    return float(np.vdot(rom.C @ P, rom.C) + np.vdot(rom.M @ P, P @ rom.M))


def inner_product(rom: SmallModel, cross: Cross) -> float:
    """tr(C X Crᵀ) + Σ tr(Xᵀ M X Mr)."""
    return float(np.vdot(cross.CX, rom.C) + np.vdot(cross.XMX, rom.M))


class Conditions(NamedTuple):
    """The four optimality conditions, each as reduced + full = 0. Twice the sum is the gradient."""

    reduced: SmallModel
    full: SmallModel
    Q: Array
    Z: Array

    @classmethod
    def of(
        cls, target: Target, rom: SmallModel, schur: Schur, P: Array, cross: Cross
    ) -> "Conditions":
        MP = rom.M @ P
        Q = schur.lyapunov(rom.C.T @ rom.C + 2 * (MP @ rom.M).sum(axis=0), transpose=True)
        Z = cross.adjoint(rom)
        reduced = SmallModel(Q @ P, Q @ rom.B, rom.C @ P, P @ MP)
        full = SmallModel(Z.T @ target.mass(cross.X), Z.T @ target.B, -cross.CX, -cross.XMX)
        return cls(reduced, full, Q, Z)

    @property
    def gradient(self) -> SmallModel:
        return SmallModel(*(2 * (a + b) for a, b in zip(self.reduced, self.full, strict=True)))
