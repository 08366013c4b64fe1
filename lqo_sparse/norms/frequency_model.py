"""The projected model on the imaginary axis, x(ω) = (iωE − A)⁻¹B.

There it need be neither stable nor real. Many frequencies cost one Schur form, as in Laub, IEEE
Trans. Automat. Control 26, 1981, or nothing at all if the modes are decoupled.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..dense.quadrature import Nodes
from ..dense.resolvent import Beside, Modes, Resolvent, Response, Triangular, split
from ..dense.schur import POLE_ROUNDING
from ..dense.state_space import StateSpace, without_mass
from ..model.arrays import Array, frozen
from ..model.structure import Structure
from ..model.system import LQOSystem
from ..projection.galerkin import Projection
from ..projection.linearisation import Linearisation, singular_projection

# The shift σ of the Schur form is the centre frequency times this factor. That keeps σ off the
# round numbers at which users put unstable poles.
_OFF_CENTRE = 1.0471975
# The relative rounding error that is assumed for a pole is capped at this value. A pole that is
# known less accurately is too fast to matter.
_MOST_POLE_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class FrequencyModel:
    """The projected model, in a form that is cheap to evaluate at many frequencies.

    Its states are returned as z, which holds the coordinates in V of each part of the large state
    in turn.
    """

    projection: Projection
    linearisation: Linearisation
    resolvent: Resolvent
    centre: float  #: The frequency at which the model is most accurate.

    @classmethod
    def of(cls, projection: Projection, centre: float) -> "FrequencyModel":
        linearisation, operator = Linearisation.of(projection, centre), projection.operator
        try:
            resolvent = _resolvent(linearisation, centre)
        except np.linalg.LinAlgError:
            raise singular_projection(projection) from None
        if operator.polynomial:
            resolvent = Beside(resolvent, operator.polynomial)
            whole = linearisation.beside(operator.polynomial, operator.weights)
            linearisation = whole._replace(decoupled=linearisation.decoupled)
        return cls(projection, linearisation, resolvent, centre)

    @cached_property
    def poles(self) -> Array:
        return self.resolvent.poles

    @property
    def pole_errors(self) -> Array:
        """By how much rounding may have moved each pole."""
        sizes = abs(self.poles)
        most = POLE_ROUNDING * (sizes + self.centre) ** 2 / self.centre
        return np.minimum(most, _MOST_POLE_ERROR * sizes) * (not self.linearisation.decoupled)

    def states(self, nodes: Nodes, columns: int = 0) -> tuple[Array, Array | float]:
        """Return z at the nodes, by part, and the modal damping term Γ x of a damping ratio.

        Both are padded with zeros to fit a basis of that many `columns`.
        """
        x, damping = split(self.resolvent.at(nodes)), self.linearisation.modal_damping
        room = (0, max(columns - self.projection.columns, 0)), (0, 0)
        z = np.array([np.pad(L @ x, room) for L in self.linearisation.parts]).view(complex)
        return z, 0.0 if damping is None else np.pad(damping @ x, room).view(complex)

    @cached_property
    def observed(self) -> tuple[Array, Array, Array]:
        """The indices of the entries of z that the outputs depend on, and C and M on those."""
        degree = self.projection.operator.degree
        C, M = self.projection.outputs(np.vsplit(np.eye(degree * self.projection.columns), degree))
        seen = np.union1d(np.flatnonzero(C.any(axis=0) | M.any(axis=(0, 1))), 0)
        return seen, C[:, seen], M[:, seen][:, :, seen]

    @cached_property
    def response(self) -> Response:
        seen, C, M = self.observed
        return Response(self.resolvent, np.vstack(self.linearisation.parts)[seen], C, M)

    def as_system(self) -> tuple[LQOSystem, tuple[Array, ...]]:
        """Implement `Gramian.as_system`. With hysteretic damping, the result is a structure."""
        (A, E, B, parts, *_), problem = self.linearisation, self.projection.operator.problem
        if np.iscomplexobj(A):
            return self._as_structure()
        dynamics = without_mass(A, E, B) if problem.is_proper else (A, B)
        model = StateSpace(*dynamics, *self.projection.outputs(parts))
        return problem.restored(model, E=None if problem.is_proper else E), parts

    def _as_structure(self) -> tuple[LQOSystem, tuple[Array, ...]]:
        (A, E, B, parts, *_), operator = self.linearisation, self.projection.operator
        k = len(A) // 2
        own, polynomial = np.split(np.arange(2 * k), [2 * (k - operator.polynomial_columns)])
        # All the displacements go first, and then all the velocities.
        order = np.hstack([own.reshape(2, -1), polynomial.reshape(2, -1)]).ravel()
        A, E, B = A[order][:, order], E[order][:, order], B[order]
        periods = E.diagonal()[:k]
        parts = parts[0][:, order], parts[1][:, order] * np.tile(periods, 2)
        blocks = -A[k:, :k].real, -A[k:, k:].real * periods, E[k:, k:] * periods, -A[k:, :k].imag
        stiffness, damping, mass, loss = (frozen(sp.csr_array(X)) for X in blocks)
        model = StateSpace(A.real, B, *self.projection.outputs(parts))
        structure = Structure(stiffness, damping, mass, loss=loss)
        return operator.problem.restored(model, structure), parts


def _resolvent(linearisation: Linearisation, centre: float) -> Resolvent:
    (A, E, B), k = linearisation[:3], len(linearisation.A) // 2
    if linearisation.decoupled:
        periods = E.diagonal()[k:]
        stiffness, damping = -A[k:, :k].diagonal(), -A[k:, k:].diagonal().real * periods
        return Modes(stiffness, damping, periods**2, B[k:])
    return Triangular.of(A, E, B, _OFF_CENTRE * centre)
