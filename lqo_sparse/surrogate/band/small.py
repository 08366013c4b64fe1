"""The projected model on the imaginary axis, where it need be neither stable nor real."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...dense.quadrature import Nodes
from ...dense.resolvent import Beside, Modes, Resolvent, Response, Triangular, split
from ...dense.triangular import POLE_ROUNDING
from ...errors import ConvergenceError
from ...model.arrays import Array
from ...model.rounding import CAUSES
from ..basis import Basis
from ..projection import Projection
from ..realisation import outputs

_OFF_CENTRE = 1.0471975  # keeps σ off the round numbers at which unstable poles are put
_MOST_BLUR = 1e-9  # of its size: a pole that is known less well is too fast to matter


@dataclass(frozen=True, eq=False)
class Small:
    """Its states are given as z, the coordinates in V of one part after the other."""

    basis: Basis
    projection: Projection
    resolvent: Resolvent
    centre: float  #: the frequency at which it keeps most digits

    @classmethod
    def of(cls, basis: Basis, centre: float) -> "Small":
        projection, passive = Projection.of(basis, centre), basis.form.passive
        resolvent = _resolvent(projection, centre)
        if passive:
            resolvent = Beside(resolvent, passive)
            whole = projection.with_passive(passive, basis.form.weights)
            projection = whole._replace(decoupled=projection.decoupled)
        return cls(basis, projection, resolvent, centre)

    @cached_property
    def poles(self) -> Array:
        return self.resolvent.poles

    @property
    def blur(self) -> Array:
        """By how much rounding may have moved each pole."""
        sizes = abs(self.poles)
        most = POLE_ROUNDING * (sizes + self.centre) ** 2 / self.centre
        return np.minimum(most, _MOST_BLUR * sizes) * (not self.projection.decoupled)

    def states(self, nodes: Nodes, columns: int = 0) -> tuple[Array, Array | float]:
        """z by part, padded to a basis of that many columns, and Γ x for a damping ratio."""
        x, (*_, parts, decay, _) = split(self.resolvent.at(nodes)), self.projection
        room = 0, max(columns - self.basis.columns, 0)
        z = np.array([np.pad(L @ x, (room, (0, 0))) for L in parts])
        return z.view(complex), 0.0 if decay is None else np.pad(decay @ x, (room, (0, 0))).view(
            complex
        )

    @cached_property
    def observed(self) -> tuple[Array, Array, Array]:
        """Which entries of z the outputs see, and C and M on those."""
        parts = self.basis.form.parts
        C, M = outputs(self.basis, tuple(np.vsplit(np.eye(parts * self.basis.columns), parts)))
        seen = np.union1d(np.flatnonzero(C.any(axis=0) | M.any(axis=(0, 1))), 0)
        return seen, C[:, seen], M[:, seen][:, :, seen]

    @cached_property
    def response(self) -> Response:
        seen, C, M = self.observed
        return Response(self.resolvent, np.vstack(self.projection.parts)[seen], C, M)


def _resolvent(projection: Projection, centre: float) -> Resolvent:
    (A, E, B), k = projection[:3], len(projection.A) // 2
    if projection.decoupled:
        periods = E.diagonal()[k:]
        stiffness, damping = -A[k:, :k].diagonal(), -A[k:, k:].diagonal().real * periods
        return Modes(stiffness, damping, periods**2, B[k:])
    try:
        return Triangular.of(A, E, B, _OFF_CENTRE * centre)
    except np.linalg.LinAlgError:
        raise ConvergenceError(f"Rounding has made the surrogate singular. {CAUSES}") from None
