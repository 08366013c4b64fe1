"""A stable reduced model as a point of the optimisation: its error, gradient and TSIA step.

The step of the two-sided iteration projects the model on the spans of X and Z. Written in terms of
the gradient, it is the Gauss-Newton step in (E, A, B), so a line search along it goes downhill. See
Reiter, Pontes Duff, Gosea and Gugercin, arXiv:2405.05951, Algorithm 1.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..dense.balancing import Balancing
from ..dense.line_search import Transport, Trial
from ..dense.schur import Schur
from ..dense.state_space import StateSpace
from ..model.arrays import EPS, Array, combine
from .constraint import AtRest, Curvature
from .cross_gramian import CrossGramian, Reference, SparseReference
from .gradient import Conditions, inner_product, squared_norm


class TrialPoint(NamedTuple):
    """A stable, reachable model after the first Sylvester equation, which gives its tail."""

    model: StateSpace
    schur: Schur
    P: Array
    reach: Array  #: the Cholesky factor of P
    cross: CrossGramian
    squared_norm: float
    tail: float
    squared_error: float | None
    at_rest: AtRest | None = None  #: It is set if the reference has a steady state to match.

    @classmethod
    def of(
        cls, reference: Reference, model: StateSpace, refit: bool = False
    ) -> "TrialPoint | None":
        """Return None, before any factorisation, if the model is unstable or not reachable.

        With `refit`, C and M are replaced by the optimal ones for the model's A and B. They
        always are under a constraint.
        """
        if steady_state := reference.steady_state:
            model = model._replace(B=steady_state.admissible(model.B))
        if not (np.isfinite(model.A).all() and (schur := Schur.of(model.A)).stable):
            return None
        P = schur.lyapunov(model.B @ model.B.T)
        if (reach := _cholesky(P)) is None:
            return None
        cross, at_rest = reference.cross(schur, model.B), None
        if steady_state:
            at_rest = AtRest.of(steady_state, model, schur.poles, reach, cross)
            model = at_rest.model
        elif refit:
            M = _times_inverse(_times_inverse(cross.XMX, reach).swapaxes(1, 2), reach)
            model = model._replace(C=_times_inverse(cross.CX, reach), M=(M + M.swapaxes(1, 2)) / 2)
        size = squared_norm(model, P)
        tail = size - 2 * inner_product(model, cross)
        squared_error = cross.squared_error(model, tail)
        return cls(model, schur, P, reach, cross, size, tail, squared_error, at_rest)

    @property
    def value(self) -> float:
        """The objective: the squared error if it is known, and otherwise the tail."""
        if self.squared_error is None:
            return self.tail
        return self.squared_error * (self.at_rest.penalty_factor if self.at_rest else 1)


@dataclass(frozen=True)
class Point:
    """A trial after the second Sylvester equation, in balanced coordinates: Pr = Q = diag(σ).

    Changes of (E, A, B) are packed side by side as [δE | δA | δB], and so are gradients.
    """

    reference: Reference
    model: StateSpace
    sigma: Array
    gradient: Array
    step_C: Array
    step_M: Array
    balancing: Balancing  #: The transformation from the trial's coordinates to balanced ones.
    X: Array
    Z: Array
    poles: Array
    squared_norm: float
    tail: float
    value: float
    error: float | None
    slope: float  #: The directional derivative of the tail along the TSIA step.
    noise: float  #: the rounding error of `value`
    curvature: Curvature | None = None  #: It is set under the steady-state constraint.

    @classmethod
    def of(
        cls, reference: Reference, trial: TrialPoint, known: Conditions | None = None
    ) -> "Point | None":
        """Solve the second Sylvester equation. Return None if the model is not minimal."""
        conditions = known or Conditions.of(
            reference, trial.model, trial.schur, trial.P, trial.cross
        )
        if (observe := _cholesky(conditions.Q)) is None:
            return None
        balancing = Balancing.from_factors(trial.model, trial.reach, observe)
        if balancing.rank < trial.model.order:
            return None
        model, sigma, V, W = balancing.truncated(), *balancing[1:]
        raw = conditions.gradient
        if trial.at_rest:
            raw = trial.at_rest.gradient(raw, trial.squared_error)
        dA, dB, dC, dM = V.T @ raw.A @ W, V.T @ raw.B, raw.C @ W, W.T @ raw.M @ W
        gradient = np.hstack([-dA @ model.A.T - dB @ model.B.T, dA, dB])
        step_C, step_M = -dC / (2 * sigma), -dM / (2 * np.outer(sigma, sigma))
        curvature = Curvature.of(model, sigma, trial.at_rest.inputs) if trial.at_rest else None
        slope = (
            np.vdot(gradient, tsia_step(gradient, sigma, curvature))
            + np.vdot(dC, step_C)
            + np.vdot(dM, step_M)
        )

        # The inner product can be computed from Z as well as from X. The difference between the two
        # values estimates their rounding error.
        cross, rom = trial.cross, trial.model
        from_X = np.vdot(cross.CX, rom.C) + 2 * np.vdot(cross.XMX, rom.M)
        noise = 10 * abs(float(from_X + np.vdot(conditions.full.B, rom.B)))
        noise += (50 * EPS + cross.rounding) * trial.squared_norm
        error = None
        if trial.squared_error is not None and reference.squared_norm:
            error = float(np.sqrt(trial.squared_error / reference.squared_norm))
            noise *= min(1, error + 1e-14) if reference.precise else 1
        return cls(
            reference, model, sigma, gradient, step_C, step_M, balancing, cross.X, conditions.Z,
            trial.schur.poles, trial.squared_norm, trial.tail, trial.value, error, float(slope),
            float(noise), curvature,
        )  # fmt: skip

    @property
    def order(self) -> int:
        return self.model.order

    @property
    def measurable(self) -> StateSpace:
        return self.model

    @property
    def predicted_decrease(self) -> float:
        return -self.slope

    @property
    def optimality(self) -> float:
        """The length of the error's projection on the tangent space, relative to ‖Sr‖."""
        return float(np.sqrt(abs(self.slope) / 2 / self.squared_norm))

    @property
    def is_gauss_newton(self) -> bool:
        return True

    def step_for(self, gradient: Array) -> Array:
        return tsia_step(gradient, self.sigma, self.curvature)

    def trial(self, change: Array, alpha: float, refit: bool) -> "Trial[Point] | None":
        model, inverse = self.blended(change, alpha)
        if (trial := TrialPoint.of(self.reference, model, refit)) is None:
            return None

        def accept() -> tuple[Point, Transport] | None:
            if (new := Point.of(self.reference, trial)) is None:
                return None
            V, W = new.balancing.V, new.balancing.W
            left = W.T @ inverse
            dual = np.linalg.inv(left).T
            return new, Transport(partial(_carried, left, V), partial(_carried, dual, W))

        return Trial(trial.value, accept)

    def gap_to(self, other: "Point") -> float:
        """Bound the difference in `optimality` from the same model against another reference."""
        change, sigma = self.gradient - other.gradient, self.sigma
        slope = np.vdot(change, tsia_step(change, sigma)) / -2
        slope += (sigma * (self.step_C - other.step_C) ** 2).sum()
        slope += (np.outer(sigma, sigma) * (self.step_M - other.step_M) ** 2).sum()
        return float(np.sqrt(abs(slope) / self.squared_norm))

    @property
    def V(self) -> Array:
        """X Pr⁻¹."""
        return combine(self.X, self.balancing.W / self.sigma)

    @property
    def W(self) -> Array:
        """−Z Q⁻¹."""
        return combine(self.Z, -self.balancing.V / self.sigma)

    def blended(self, change: Array, alpha: float) -> tuple[StateSpace, Array]:
        """Add α times the change to the model, and normalise it to E = I.

        Return the new model, and the E⁻¹ that was applied to it.
        """
        r, (A, B, C, M) = len(self.sigma), self.model
        try:
            inverse = np.linalg.inv(np.eye(r) + alpha * change[:, :r])
        # The model has a pole at infinity, and `TrialPoint.of` will reject it.
        except np.linalg.LinAlgError:
            inverse = np.full((r, r), np.nan)
        # Written as a correction to A, so that a small step adds only a small rounding error.
        dE, dA, dB = (alpha * part for part in _parts(change))
        A, B = A + inverse @ (dA - dE @ A), B + inverse @ (dB - dE @ B)
        return StateSpace(A, B, C + alpha * self.step_C, M + alpha * self.step_M), inverse


def tsia_step(gradient: Array, sigma: Array, curvature: Curvature | None = None) -> Array:
    """The TSIA step [WᵀEV − I | WᵀAV − Ar | WᵀB − Br], written in terms of the gradient.

    It is the Gauss-Newton step, and linear in the gradient.
    """
    dE, dA, dB = _parts(gradient)
    step = np.hstack([dA / sigma, dE / sigma, dB]) / (-2 * sigma[:, None])
    if curvature is None:
        return step
    return step + tsia_step(np.hstack([0 * dE, *curvature.reaction(*_parts(step)[1:])]), sigma)


def _carried(left: Array, right: Array, stack: Array) -> Array:
    """Change the coordinates of a stack of packed steps or gradients."""
    stack, r = left @ stack, len(right)
    for part in slice(0, r), slice(r, 2 * r):
        stack[..., part] = stack[..., part] @ right
    return stack


def _parts(packed: Array) -> tuple[Array, Array, Array]:
    r = len(packed)
    return packed[:, :r], packed[:, r : 2 * r], packed[:, 2 * r :]


def _cholesky(P: Array) -> Array | None:
    root, info = dpotrf(P, lower=True)
    return None if info or not np.isfinite(root).all() else root


def _times_inverse(stack: Array, root: Array) -> Array:
    """stack @ (root rootᵀ)⁻¹."""
    if not stack.size:
        return stack
    return dpotrs(root, stack.reshape(-1, len(root)).T, lower=True)[0].T.reshape(stack.shape)


def is_on_full_model(point: object) -> bool:
    """Whether a point was measured on the large model, so that its V and W are the large bases."""
    return isinstance(point, Point) and isinstance(point.reference, SparseReference)
