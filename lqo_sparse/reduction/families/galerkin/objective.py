"""The squared relative error of a small model and its gradient in A, B, C and M, in either norm.

Both norms give a cross Gramian X and the reduced Gramian Pr, and the same error in terms of those.
Over all frequencies they solve Sylvester equations, and on a band they are sums over nodes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ....dense.distance import squared_errors
from ....dense.quadrature import Nodes, on_band, resolves
from ....dense.resolvent import Response, split
from ....dense.schur import Schur
from ....dense.state_space import StateSpace
from ....h2.cross_gramian import DenseReference
from ....h2.gradient import Conditions, inner_product, squared_norm
from ....model.arrays import EPS, Array
from ...samples import Samples

_NOISE = 100 * EPS  # The rounding error of the relative error, or of its square if that cancels.


class Evaluation(NamedTuple):
    value: float
    noise: float  #: The rounding error of `value`.
    poles: Array
    P: Array  #: The reduced Gramian.
    #: It returns the gradient of `value`. For a complex A, the real and the imaginary part of that
    #: gradient belong to those of A.
    gradient: Callable[[], StateSpace]


class Objective(Protocol):
    @property
    def norm(self) -> float:
        """‖S‖."""

    def __call__(self, model: StateSpace) -> Evaluation | None:
        """Return None if the model has a pole where the norm allows none."""

    def resolving(self, poles: Array) -> "Objective":
        """Return an objective that is accurate for a model with these poles."""

    def measurable(self, model: StateSpace) -> Any:
        """Return the model in the form that `Norm.squared_errors` takes."""


class H2Objective(NamedTuple):
    reference: DenseReference

    @property
    def norm(self) -> float:
        return self.reference.model.output_norm

    def __call__(self, model: StateSpace) -> Evaluation | None:
        if not (schur := Schur.of(model.A)).stable:
            return None
        reference, size = self.reference, self.norm**2
        P, cross = schur.lyapunov(model.B @ model.B.T), reference.cross(schur, model.B)
        tail = squared_norm(model, P) - 2 * inner_product(model, cross)
        value = (cross.squared_error(model, tail) or 0) / size

        def gradient() -> StateSpace:
            found = Conditions.of(reference, model, schur, P, cross).gradient
            return StateSpace(*(part / size for part in found))

        noise = _NOISE * (np.sqrt(value) if reference.precise else 1)
        return Evaluation(value, noise, schur.poles, P, gradient)

    def resolving(self, poles: Array) -> "H2Objective":
        return self

    def measurable(self, model: StateSpace) -> StateSpace:
        return model


class BandObjective(NamedTuple):
    samples: Samples

    @property
    def norm(self) -> float:
        return self.samples.norm

    def __call__(self, model: StateSpace) -> Evaluation | None:
        surrogate, _, nodes, Y, C, M, size = self.samples
        assert surrogate.norm.band is not None
        poles, vectors = np.linalg.eig(model.A)
        if on_band(surrogate.norm.band, poles).any():
            return None
        inverse, gains = np.linalg.inv(vectors), 1 / (1j * nodes.omega - poles[:, None])
        states = _times(vectors, gains * nodes.input_columns(inverse @ model.B))
        Cr, Mr, X = model.C / size, model.M / size, Y @ split(states).T
        outside = split(states) - X.T @ Y
        squares, axes = np.linalg.eigh(gram := outside @ outside.T)
        sampled, scaled = StateSpace(Y, Y, C, M), model._replace(C=Cr, M=Mr)
        parts = squared_errors(sampled, scaled, X, axes * np.sqrt(abs(squares)))
        value, P = float(sum(part.sum() for part in parts)), X.T @ X + gram

        def gradient() -> StateSpace:
            MX = M @ X
            own = Cr.T @ Cr + 2 * (Mr @ P @ Mr).sum(axis=0)
            cross = Cr.T @ C + 2 * (Mr @ MX.swapaxes(1, 2)).sum(axis=0)
            by_states = 2 * (own @ outside + (own @ X.T - cross) @ Y).view(complex)
            adjoint = _times(inverse.conj().T, gains.conj() * _times(vectors.conj().T, by_states))
            if np.iscomplexobj(model.A):
                dA = adjoint @ states.conj().T
            else:
                dA = split(adjoint) @ split(states).T
            dC, dM = 2 * (Cr @ P - C @ X), 2 * (P @ Mr @ P - X.T @ MX)
            return StateSpace(dA, _by_input(nodes, adjoint.real, model), dC / size, dM / size)

        return Evaluation(value, _NOISE * np.sqrt(value), poles.astype(complex), P, gradient)

    def resolving(self, poles: Array) -> "BandObjective":
        if resolves(self.samples.panels, poles):
            return self
        return BandObjective(Samples.of(self.samples.surrogate, poles))

    def measurable(self, model: StateSpace) -> Response:
        return Response.of(model)


def _times(X: Array, Z: Array) -> Array:
    """Return X Z for a complex Z, in real arithmetic if X is real."""
    return X @ Z if np.iscomplexobj(X) else (X @ split(Z)).view(complex)


def _by_input(nodes: Nodes, X: Array, model: StateSpace) -> Array:
    """Sum the columns of X, with their nodes' amplitudes, over the nodes of each input."""
    return X @ nodes.input_columns(np.eye(model.B.shape[1])).T
