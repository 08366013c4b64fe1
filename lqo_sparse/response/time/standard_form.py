"""A small model as z' = A z + B u, in coordinates that keep the digits of its slow motions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...dense.state_space import without_mass
from ...model.arrays import Array, dense
from ...model.symmetry import is_symmetric
from ...prepare.call import Call
from ...prepare.problem import Problem
from ...prepare.spectral_projector import SpectralProjector
from ...solvers.residual import exact_times
from .exact import exact_response
from .inputs import Signal

# This share of its diagonal is added to the stiffness, so that a free body's has a Cholesky factor.
# More would distort the slowest modes.
_REGULARISATION = 1e-13
_RANK_THRESHOLD = 0.5  # A projector's singular values are 0, or at least 1.


class StandardForm(NamedTuple):
    """The model z' = A z + B u, with x = shapes · z and z(0) = start."""

    A: Array
    B: Array
    start: Array
    shapes: Array | None = None  #: None stands for the identity.
    is_modal: bool = (
        False  #: If not, A was formed in plain arithmetic, in which stiff terms cancel.
    )

    def states(self, signal: Signal) -> Iterator[Array]:
        """Yield x at each of the signal's times."""
        for z in exact_response(self.A, self.B, self.start, signal):
            yield z if self.shapes is None else self.shapes @ z


def standard_form(call: Call, x0: Array, ill_conditioned: bool) -> StandardForm:
    """Eliminate E: on the finite modes if it is singular, and in the modes of a stiff model."""
    problem = call.problem
    if isinstance(call.projector, SpectralProjector):
        return _on_finite_modes(problem, call.projector, x0)
    if ill_conditioned and (modal := _in_modes(problem, x0)):
        return modal
    return StandardForm(*without_mass(problem.A, problem.E, problem.B), x0)


def _on_finite_modes(problem: Problem, spectral: SpectralProjector, x0: Array) -> StandardForm:
    """Use an orthonormal basis of the spectral projector's range as the coordinates."""
    weights = spectral.weights[:, None]
    projector = weights * spectral.split(np.diag(1 / spectral.weights)).finite_part
    U, singular_values, _ = np.linalg.svd(projector)
    U = U[:, singular_values > _RANK_THRESHOLD]
    shapes, coordinates = U / weights, U.T @ projector * weights.T

    def projected(forces: Array) -> Array:
        """Project forces on the finite modes, which removes what the constraints bear."""
        return coordinates @ spectral.solve(forces)

    *others, mass = (projected(dense(X) @ shapes) for X in problem.coefficients)
    A, B = (np.linalg.solve(mass, X) for X in (-np.hstack(others), projected(problem.B[-len(U) :])))
    if problem.structure:
        A, B = np.vstack([np.eye(len(A), 2 * len(A), len(A)), A]), np.vstack([0 * B, B])
    halves = np.eye(len(others))
    return StandardForm(A, B, np.kron(halves, coordinates) @ x0, np.kron(halves, shapes))


def _in_modes(problem: Problem, x0: Array) -> StandardForm | None:
    """Use the undamped modes as the coordinates, or return None if the model is not symmetric.

    The modes need not be accurate, since the products with them are extra-precise.
    """
    structure, P = problem.structure, problem.coefficients
    if (modes := _modes(dense(P[0]), dense(P[-1]))) is None:
        return None
    K, *damping, mass = (modes.T @ exact_times(X, modes) for X in P)
    if structure:
        if structure.rayleigh:
            damping = [structure.rayleigh[0] * mass + structure.rayleigh[1] * K]
        (q, v), forces = structure.places
        shapes, h = np.zeros((problem.n, problem.n)), len(modes)
        shapes[q, :h] = shapes[v, h:] = modes
        A, B = without_mass(-np.hstack([K, *damping]), mass, modes.T @ problem.B[forces])
        drift = np.linalg.solve(modes, np.delete(problem.B, forces, axis=0))
        A, B = np.vstack([np.eye(h, 2 * h, h), A]), np.vstack([drift, B])
    else:
        shapes, (A, B) = modes, without_mass(-K, mass, modes.T @ problem.B)
    return StandardForm(A, B, np.linalg.solve(shapes, x0), shapes, is_modal=True)


def _modes(K: Array, mass: Array) -> Array | None:
    """Return modes of unit mass from the flexibility form, which keeps slow ones accurate."""
    if not all((X.diagonal() > 0).all() and is_symmetric(X) for X in (K, mass)):
        return None
    try:
        modes = la.eigh(mass, K + _REGULARISATION * np.diag(K.diagonal()))[1]
    except la.LinAlgError:
        return None
    return modes / np.sqrt(mass.diagonal() @ modes**2)
