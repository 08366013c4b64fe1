"""The error on a band as a function of the sections alone.

With the large model's states at the nodes as the rows of L, and the sections' as those of Φ, the
best outputs are C V and VᵀMV for V = L Φ⁺. If Π projects on the rows of Φ, what is left is

    ‖C L (I − Π)‖² + Σ ‖LᵀML − Π LᵀML Π‖².

States that are nearly alike can fit anything by outputs that cancel, even what no stable model
does, and then no minimum exists. So each state gets a tiny column of its own in Φ, where L is zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...dense.balancing import svd
from ...dense.quadrature import FAIR, Nodes, gauss, panels_for, resolves
from ...dense.resolvent import Response, split
from ...dense.triangular import compressed
from ...model.arrays import EPS, Array, norm
from ...model.problem import SmallModel
from ...surrogate.band.stage import Stage
from ..stopping import EXACT
from .sections import Sections

_DROPPED = 0.01  # of the surrogate's tail: directions that carry less only slow every step
_OWN = 1e-5  # that column over its state, per unit of error: cancelling by 1e3 then costs 0.01 %
# Quadratic outputs cancel twice over. While their rounding passes the first share of the squared
# error, that column is made ten times larger, as long as this costs less than the second.
_WILD, _AFFORDABLE = 1e-5, 0.1
_CANCELLING = 4 * EPS  # of the size of its outputs' entries, by which a model's outputs may be off
_TINY = 1e-100  # the size of a state that no input reaches


class Samples(NamedTuple):
    """The surrogate at the nodes: orthonormal rows Y, and its outputs on them over its norm."""

    stage: Stage
    panels: Array
    nodes: Nodes
    Y: Array
    C: Array
    M: Array
    norm: float

    @classmethod
    def of(cls, stage: Stage, poles: Array, points: int = FAIR) -> "Samples":
        """On nodes that resolve these poles too."""
        band, response = stage.problem.band, stage.small.response
        assert band is not None
        panels = panels_for(band, np.append(response.poles, poles))
        nodes = gauss(band, panels, points, stage.problem.system.m)
        Q, R = la.qr(response.factor(nodes).T, mode="economic", check_finite=False)
        C, M = response.outputs(R.T)
        directions, sizes, _ = svd(compressed(np.hstack([C.T, _beside(M)])))
        left = np.sqrt(np.cumsum(sizes[::-1] ** 2))[::-1]
        U = directions[
            :, : max(np.count_nonzero(left > max(_DROPPED * stage.tail, EPS) * left[0]), 1)
        ]
        size = float(left[0]) or 1.0
        return cls(stage, panels, nodes, U.T @ Q.T, C @ U / size, U.T @ M @ U / size, size)


@dataclass(frozen=True, eq=False)
class Fit:
    """Sections with the outputs that suit them best."""

    samples: Samples
    sections: Sections
    own: float  #: the size of each state's own column, over that of the state
    slack: float  #: and over the error, which it follows down
    sizes: Array  #: of the states
    Q: Array  #: orthonormal rows, with Φ = Rᵀ Q
    R: Array
    Z: Array  #: Y Φ⁺
    left: Array  #: Y (I − Π)
    weight: Array  #: Ω, such that a change of the sections moves the error as it does ‖Ω^½ left‖²
    value: float  #: the squared relative error, with what cancelling adds to it
    rounding: float  #: the part of that which is for the outputs' last digits

    @classmethod
    def of(
        cls, samples: Samples, sections: Sections, own: float = _OWN, slack: float = _OWN
    ) -> "Fit":
        _, _, nodes, Y, C, M, _ = samples
        Phi = split(sections.at(nodes)) if sections.order else Y[:0]
        sizes = np.maximum(np.linalg.norm(Phi, axis=1), _TINY)
        Phi, Y = np.hstack([Phi, np.diag(own * sizes)]), np.pad(Y, ((0, 0), (0, len(Phi))))
        Q, R = la.qr(Phi.T, mode="economic", check_finite=False) if len(Phi) else (Phi.T, np.eye(0))
        G = Y @ Q
        left, Z = Y - G @ Q.T, np.linalg.solve(R, G.T).T
        linear, (kept, whole) = C.T @ C, (X @ X.T for X in (_beside(M @ G), _beside(M)))
        value = np.vdot(left @ left.T, linear + kept + whole)
        X = Z * sizes
        rounding = _CANCELLING**2 * (norm(C @ X) ** 2 + norm(X.T @ M @ X) ** 2)
        weight, value = linear + 2 * kept, abs(value) + rounding
        return cls(samples, sections, own, slack, sizes, Q.T, R, Z, left, weight, value, rounding)

    def moved(self, sections: Sections) -> "Fit":
        """Others by the very same measure."""
        return Fit.of(self.samples, sections, self.own, self.slack)

    def with_sections(self, sections: Sections) -> "Fit":
        """Others on the same surrogate, with more nodes if their poles could hide between these."""
        samples, poles = self.samples, sections.poles
        samples = samples if resolves(samples.panels, poles) else Samples.of(samples.stage, poles)
        own = min(self.own, max(self.slack * self.error, EPS))
        return Fit.of(samples, sections, own, self.slack).tamed()

    def tamed(self) -> "Fit":
        """With own columns large enough to keep rounding out, which a descent cannot see."""
        if self.rounding <= _WILD * self.value or self.error <= EXACT:
            return self
        tamer = Fit.of(self.samples, self.sections, 10 * self.own, 10 * self.slack)
        return tamer.tamed() if tamer.value < (1 + _AFFORDABLE) * self.value else self

    def on(self, stage: Stage) -> "Fit":
        """The same sections on a better surrogate."""
        if stage is self.samples.stage:
            return self
        return Fit.of(Samples.of(stage, self.sections.poles), self.sections, self.own, self.slack)

    @property
    def order(self) -> int:
        return self.sections.order

    @property
    def error(self) -> float:
        return float(np.sqrt(self.value))

    @cached_property
    def model(self) -> SmallModel:
        """With states that are all of size 1 on the band."""
        samples, (A, B) = self.samples, self.sections.matrices
        Z, sizes = self.Z * self.sizes, self.sizes[:, None]
        M = Z.T @ samples.M @ Z * samples.norm
        return SmallModel(
            A / sizes * sizes.T, B / sizes, samples.C @ Z * samples.norm, (M + M.swapaxes(1, 2)) / 2
        )

    @property
    def response(self) -> Response:
        return Response(self.sections, np.diag(1 / self.sizes), self.model.C, self.model.M)

    @property
    def V(self) -> Array:
        """The large states that stand for the model's."""
        stage, nodes = self.samples.stage, self.samples.nodes
        fitted = np.linalg.solve(self.R, self.Q[:, : 2 * len(nodes.omega)]).T * self.sizes
        return stage.basis.lift([split(z) @ fitted for z in stage.small.states(nodes)[0]])

    def unspanned(self, rows: Array) -> Array:
        """rows (I − Π). They may lack the states' own columns."""
        rows = np.pad(rows, ((0, 0), (0, self.Q.shape[1] - rows.shape[1])))
        return rows - (rows @ self.Q.T) @ self.Q

    def at_nodes(self, rows: Array) -> Array:
        """Without the states' own columns, and complex."""
        return np.ascontiguousarray(rows[:, : 2 * len(self.samples.nodes.omega)]).view(complex)


def _beside(stack: Array) -> Array:
    """Its matrices, side by side."""
    return stack.swapaxes(0, 1).reshape(stack.shape[1], -1 if stack.size else 0)
