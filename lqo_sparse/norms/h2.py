"""The H2 norm over all frequencies, whose Gramian solves the Lyapunov equation

    A P Eᵀ + E P Aᵀ + B Bᵀ = 0.

The small model is held in input-normal form, so its own Gramian is I and each state is one sample.
If the large state were exactly V L x_k, then A V L + E V L A_kᵀ + B B_kᵀ would vanish. See Reiter,
Pontes Duff, Gosea and Gugercin, arXiv:2405.05951.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..dense.balancing import Balancing
from ..dense.distance import complement_factor, cross_gramian, distance, squared_errors
from ..dense.schur import Schur
from ..dense.state_space import StateSpace
from ..model.arrays import EPS, Array, norm
from ..model.system import LQOSystem
from ..projection.galerkin import Projection
from .base import Certification, Equation, Gramian, Norm
from .input_normal import InputNormal

#: The largest error that a basis which can grow no further may have by rounding alone. With a
#: larger one, the projection has failed.
ROUNDING = 1e-6


@dataclass(frozen=True)
class H2Norm(Norm[StateSpace]):
    is_h2 = True
    certification = Certification(share=1e-2, largest=0.03, drift=1e-5)
    band, includes_feedthrough, interval = None, False, (0.0, np.inf)

    def gramian(
        self, projection: Projection, rate: float, previous: StateSpace | None = None
    ) -> "H2Gramian":
        return H2Gramian(projection, rate, InputNormal.of(projection, rate))

    def squared_errors(self, model: StateSpace, roms: Sequence[StateSpace]) -> Array:
        rows = [((model.C**2).sum(axis=1), (model.M**2).sum(axis=(1, 2)))]
        for rom in roms:
            schur = Schur.of(rom.A)
            X = cross_gramian(model.A, schur, model.B @ rom.B.T)
            N = complement_factor(model, rom, schur, X, balanced=False)
            rows.append(squared_errors(model, rom, X, N))
        return np.array([np.append(*row) for row in rows])


@dataclass(eq=False)
class H2Gramian(Gramian[StateSpace]):
    projection: Projection
    rate: float
    realisation: InputNormal
    is_galerkin: bool = True

    columns_per_sample = 1

    def __post_init__(self) -> None:
        self.norm, self.model = H2Norm(), self.realisation.model
        self.size = self.model.output_norm
        sizes = self.lengths(np.vstack([self.model.C, *self.model.M]))
        # Without any output, all the states count in full.
        self.shares = sizes / norm(sizes) if sizes.any() else np.ones(len(sizes))

    @property
    def poles(self) -> Array:
        return self.realisation.ritz_values

    @property
    def sample_points(self) -> Array:
        return self.poles

    @property
    def unbounded(self) -> Array:
        return self.poles.real >= 0

    @property
    def equation(self) -> Equation:
        parts, (A, B, _, _) = self.realisation.parts, self.model
        coefficients = *parts, self.realisation.modal_damping - parts[-1] @ A.T
        damping_ratios = abs(np.cos(np.angle(self.poles)))
        return Equation(B.T, coefficients, damping_ratios)

    def lengths(self, X: Array) -> Array:
        """Return the norm of each column of X, with a root mean square over each complex pair.

        The two states of a pair can be rotated into each other, so only their joint size has a
        meaning.
        """
        squares, first = (X**2).sum(axis=0), np.flatnonzero(self.model.A.diagonal(-1))
        squares[first] = squares[first + 1] = (squares[first] + squares[first + 1]) / 2
        return np.sqrt(squares)

    def compare(self, earlier: Gramian[StateSpace]) -> tuple[Array, None]:
        changes = self.lengths(distance(self.model, earlier.model)[None])
        return changes / max(self.size, earlier.size), None

    def final_errors(self, errors: Array, residuals: Array) -> Array:
        """A structure keeps only the error that its residuals show, and that of mirrored poles.

        On a complete basis, the residuals are rounding error.
        """
        operator = self.projection.operator
        if operator.problem.free._structure:
            unsolved = (
                0
                if self.projection.is_complete and operator.degree > 1
                else np.minimum(errors, self.shares * residuals)
            )
            errors = np.maximum(self.shares * self.unbounded, unsolved)
        return errors * (norm(errors) > ROUNDING)

    def distance(self, other: StateSpace) -> float:
        return norm(distance(self.model, other)) / self.size

    def size_change(self, other: StateSpace) -> float:
        return abs(other.output_norm - self.size) / (self.size or 1)

    def model_on(self, projection: Projection) -> StateSpace:
        return InputNormal.of(projection, self.rate).model

    @property
    def sensitivity(self) -> float:
        operator, poles = self.projection.operator, self.poles
        stiffnesses = abs(poles) ** (operator.degree - 1) * abs(poles.real)
        gains = np.minimum(operator.scales.fastest / (stiffnesses + 1e-300), 1 / EPS)
        return norm(self.shares * gains) if self.size else 0.0

    @property
    def shapes(self) -> Array:
        return self.realisation.parts[0]

    @property
    def factors(self) -> list[Array]:
        return list(self.realisation.parts)

    def as_system(self) -> tuple[LQOSystem, tuple[Array, ...]]:
        return self.projection.operator.problem.restored(self.model), self.realisation.parts

    @cached_property
    def balancing(self) -> Balancing:
        return Balancing.of_input_normal(self.model)

    def lift(self, X: Array) -> Array:
        """Map the columns of X from states of the small model to states of the large one."""
        return self.projection.lift([part @ X for part in self.realisation.parts])


def in_h2(gramian: Gramian[Any]) -> H2Gramian:
    """Narrow the type of a Gramian that the caller knows to belong to the H2 norm."""
    assert isinstance(gramian, H2Gramian)
    return gramian
