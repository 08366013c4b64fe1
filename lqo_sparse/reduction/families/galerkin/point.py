"""A Galerkin model as a function of its basis V, with the gradient of its error.

The basis is kept in the reduced model's own modes, with Vᵀ·mass·V = I. The chain rule through
Kr = VᵀKV, Br = VᵀB, Cr = C V and Mr = VᵀMV gives

    G = K V ∇Krᵀ + Kᵀ V ∇Kr + B ∇Brᵀ + Cᵀ ∇Cr + 2 Σ M V ∇Mr,

with a like term for the damping. The error depends only on the span of V, so the term of the mass
makes the gradient G − mass·V Vᵀ G. See Edelman, Arias and Smith, SIAM J. Matrix Anal. Appl. 20,
1998, on optimisation over subspaces.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from ....dense.line_search import Transport, Trial
from ....dense.state_space import StateSpace
from ....model.arrays import Array
from ....model.structure import LOSS
from ....projection.linearisation import undamped_modes
from ...candidate import EXACT
from .objective import Evaluation, Objective
from .preconditioner import Preconditioner
from .space import Space

# A rigid-body mode gets this fraction of the space's shift as its stiffness, which keeps the
# reduced stiffness definite despite rounding. The response changes by the same fraction.
_SOFTEST = 1e-12


@dataclass(frozen=True, eq=False)
class GalerkinPoint:
    space: Space
    objective: Objective
    V: Array
    rotation: Array  #: V is the basis that was given, times this matrix.
    images: dict[int, Array]  #: P_i V
    reduced: dict[int, Array]  #: Vᵀ P_i V
    #: The model, with a structure's displacements multiplied by their rates to balance it.
    model: StateSpace
    evaluation: Evaluation

    is_gauss_newton = False

    @classmethod
    def of(cls, space: Space, objective: Objective, V: Array) -> "GalerkinPoint | None":
        """Project on V. Return None if its columns are dependent, or the model has no norm."""
        point = cls._measured(space, objective, V)
        return point and point._resolved()

    @classmethod
    def _measured(cls, space: Space, objective: Objective, V: Array) -> "GalerkinPoint | None":
        images, degree = {i: X @ V for i, X in space.P.items()}, space.degree
        try:
            K, mass = V.T @ images[0], V.T @ images[degree]
            modes = undamped_modes(K, mass, np.sqrt(space.shift))[1][:, ::-1]
            root = np.linalg.cholesky(modes.T @ mass @ modes)
            rotation = la.solve_triangular(root, modes.T, lower=True, check_finite=False).T
            V, images = V @ rotation, {i: X @ rotation for i, X in images.items()}
            reduced = {i: V.T @ X for i, X in images.items()}
            reduced |= {i: (reduced[i] + reduced[i].T) / 2 for i in space.symmetric}
            model = _first_order(space, V, reduced)
            evaluation = objective(model)
        except np.linalg.LinAlgError:
            return None
        if evaluation is None or not np.isfinite(evaluation.value):
            return None
        return cls(space, objective, V, rotation, images, reduced, model, evaluation)

    def _resolved(self) -> "GalerkinPoint | None":
        """Measure the point again if its poles need more nodes."""
        if (finer := self.objective.resolving(self.poles)) is self.objective:
            return self
        evaluation = finer(self.model)
        return evaluation and replace(self, objective=finer, evaluation=evaluation)

    @property
    def order(self) -> int:
        return self.model.order

    @property
    def measurable(self) -> Any:
        return self.objective.measurable(self.model)

    @property
    def poles(self) -> Array:
        return self.evaluation.poles

    @property
    def value(self) -> float:
        return self.evaluation.value

    @property
    def noise(self) -> float:
        return self.evaluation.noise

    @property
    def error(self) -> float:
        return float(np.sqrt(self.value))

    @property
    def tail(self) -> float:
        return (self.value - 1) * self.objective.norm**2

    @cached_property
    def predicted_decrease(self) -> float:
        return abs(float(np.vdot(self.gradient, self.step_for(self.gradient))))

    @property
    def optimality(self) -> float:
        return float(np.sqrt(min(self.predicted_decrease / 2, self.value)))

    @cached_property
    def unscaled(self) -> StateSpace:
        """The model whose state is x, or (q, q'), in the coordinates of V."""
        scales = _state_scales(self.space, self.reduced[0])
        return self.model.projected(np.diag(scales), np.diag(1 / scales))

    @cached_property
    def gradient(self) -> Array:
        space, V, r = self.space, self.V, self.V.shape[1]
        scales = _state_scales(space, self.reduced[0])
        dA, dB, dC, dM = self.evaluation.gradient().projected(np.diag(1 / scales), np.diag(scales))
        by_matrix = {0: -dA[-r:, :r].real}
        if structure := space.structure:
            by_matrix |= {1: -dA[r:, r:].real, LOSS: -dA[r:, :r].imag}
            # The derivative of the square root in the modal damping (Daleckii and Krein).
            omega = np.sqrt(_stiffnesses(space, self.reduced[0]))
            of_ratio = (by_matrix[1] + by_matrix[1].T) / (omega[:, None] + omega)
            by_matrix[0] += structure.damping_ratio * of_ratio
            by_matrix[0] += structure.loss_factor * by_matrix[LOSS]
        G = space.B @ dB[-r:].T
        for i in by_matrix.keys() & space.P.keys() - {space.degree}:
            transposed = self.images[i] if i in space.symmetric else space.P[i].T @ V
            G += self.images[i] @ by_matrix[i].T + transposed @ by_matrix[i]
        seen, C, M = space.outputs
        by_state = C.T @ dC + 2 * (M @ _observed(space, V) @ dM).sum(axis=0)
        for rows, a in zip(np.vsplit(by_state, len(seen)), seen, strict=True):
            G += rows[:, a * r : (a + 1) * r]
        return G - self.images[space.degree] @ (V.T @ G)

    @cached_property
    def shares(self) -> Array:
        """The part of the squared norm that each of the reduced modes carries alone."""
        (_, _, C, M), P = self.model, self.evaluation.P
        weights = (C**2).sum(axis=0) + np.einsum("kij,kij->i", M @ P, M)
        shares = (P.diagonal() * weights).reshape(self.space.degree, -1).sum(axis=0)
        return shares / self.objective.norm**2

    @cached_property
    def _at_rest(self) -> tuple[Array, Array]:
        """The coordinates c of the states at rest, V c = x, and a left inverse of c."""
        lengths = np.linalg.norm(self.V, axis=0)
        c = np.linalg.lstsq(self.V / lengths, self.space.at_rest, rcond=None)[0]
        return c / lengths[:, None], np.linalg.pinv(c) * lengths

    @cached_property
    def _preconditioner(self) -> Preconditioner:
        # A mode that the outputs hardly see may change until it matters as much as the error.
        shares, r = np.minimum(self.shares, 1) + self.value + EXACT**2, self.V.shape[1]
        at_rest = self._at_rest[0] if self.space.at_rest.size else np.zeros((r, 0))
        rates = _rates(self.space, self.reduced[0])
        return Preconditioner.of(self.space, rates, shares, self.evaluation.P[:r, :r], at_rest)

    def step_for(self, gradient: Array) -> Array:
        return self._preconditioner.step_for(gradient)

    def trial(self, change: Array, alpha: float, refit: bool) -> "Trial[GalerkinPoint] | None":
        V = self.V + alpha * change
        if self.space.at_rest.size:  # This keeps rounding errors from building up in those states.
            c, inverse = self._at_rest
            V = V + (self.space.at_rest - V @ c) @ inverse
        if (moved := self._measured(self.space, self.objective, V)) is None:
            return None

        def accept() -> tuple[GalerkinPoint, Transport] | None:
            new = moved._resolved()
            if new is None or (new is not moved and new.value > self.value):
                return None
            dual = np.linalg.inv(new.rotation).T
            return new, Transport(lambda S: S @ new.rotation, lambda Y: Y @ dual)

        return Trial(moved.value, accept)


def _first_order(space: Space, V: Array, reduced: dict[int, Array]) -> StateSpace:
    """Return the projection as a first-order model, for a V whose reduced mass is I."""
    (_, C, M), observed, K = space.outputs, _observed(space, V), reduced[0]
    C, M = C @ observed, observed.T @ (M @ observed)
    M, B = (M + M.swapaxes(1, 2)) / 2, V.T @ space.B
    if space.structure or 0 in space.symmetric:
        K = np.diag(_stiffnesses(space, K))
    if not (structure := space.structure):
        return StateSpace(-K, B, C, M)
    damping = reduced[1] + 2 * structure.damping_ratio * np.sqrt(K)
    if structure.is_hysteretic:
        K = K * (1 + 1j * structure.loss_factor) + 1j * reduced.get(LOSS, 0)
    A = np.block([[np.zeros(K.shape), np.eye(len(K))], [-K, -damping]])
    scales = _state_scales(space, reduced[0])
    model = StateSpace(A, np.vstack([0 * B, B]), C, M)
    return model.projected(np.diag(1 / scales), np.diag(scales))


def _observed(space: Space, V: Array) -> Array:
    """Map the reduced state to the parts of the space's state that the outputs depend on."""
    return np.kron(np.eye(space.degree)[space.outputs[0]], V)


def _stiffnesses(space: Space, K: Array) -> Array:
    return np.maximum(K.diagonal(), _SOFTEST * space.shift)


def _rates(space: Space, K: Array) -> Array:
    """The rate of each reduced mode, or the space's slowest rate if that is higher."""
    return (np.linalg.norm(K, axis=0) + space.shift) ** (1 / space.degree)


def _state_scales(space: Space, K: Array) -> Array:
    return np.append(_rates(space, K)[: len(K) * (space.degree - 1)], np.ones(len(K)))
