"""The space in which a Galerkin basis V is sought: that of the surrogate, in its Ritz modes.

With W = V, the matrices Vᵀ P_i V keep symmetry, definiteness and second order. A model that can
only lose energy therefore stays stable, and its collocated ports stay passive. See Odabasioglu,
Celik and Pileggi, PRIMA, IEEE Trans. Comput.-Aided Des. 17, 1998.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....dense.schur import compressed
from ....errors import InputError
from ....krylov.surrogate import KrylovSurrogate
from ....model.arrays import Array, norm
from ....model.structure import LOSS, Structure
from ....model.symmetry import PRINTED_ASYMMETRY
from ....prepare.problem import Problem
from ....prepare.spectral_projector import Projector
from ....projection.basis import Block
from ....projection.galerkin import Projection
from ....projection.linearisation import undamped_modes
from ....projection.operator import Operator

# A matrix counts as semidefinite if no eigenvalue of its symmetric part is below minus this
# fraction of its norm. A smaller value would refuse models for their rounding errors.
_SEMIDEFINITE = 1e-9
# A vector is independent of others if this fraction of it is outside their span. Less would let
# rounding errors become columns of a basis.
_INDEPENDENT = 1e-6
# A matrix is made symmetric if it is this close to that. It is above the projection's rounding.
_SYMMETRIC = 1e-9
_PORTS = 16  # The most directions of B and C that the preconditioner knows. More slow each step.
_ADVICE = "Or leave out preserve_structure (--preserve-structure), which stability does not need."


@dataclass(frozen=True, eq=False)
class Space:
    """The surrogate's matrices, in modes that have about unit energy at its slowest rate."""

    surrogate: KrylovSurrogate
    projection: Projection  #: The surrogate's, with more columns if the steady state needs them.
    modes: Array  #: The coordinates of each mode in the projection's basis.
    #: The P_i, and for a complex stiffness its imaginary part under the name `LOSS`.
    P: dict[int, Array]
    B: Array
    at_rest: Array  #: The states at rest that every basis must span. It may have no column.

    @classmethod
    def of(cls, surrogate: KrylovSurrogate, at_rest: Array | None) -> "Space":
        """`at_rest` holds large states or displacements. Raise if a projection may be unstable."""
        if not surrogate.gramian.is_galerkin:
            raise InputError(
                "A Galerkin projection cannot represent this model. Either its projections are not "
                "stable, or its outputs are below the rounding error of its state, as those of a "
                "very distant sensor are. Leave out preserve_structure (--preserve-structure)."
            )
        problem = surrogate.problem
        _require_form(problem, surrogate.operator)
        cause = None
        for projection in _projections(surrogate):
            if at_rest is not None:
                block = Block(projection.basis, at_rest.shape[1], Projector())
                if block.add(at_rest.copy("F")).size:
                    projection = projection.extended(block.basis)
            space = cls._on(surrogate, projection, at_rest)
            if not (found := space._energy_source()):
                return space
            cause = cause or found
        raise _unstable(str(cause))

    @classmethod
    def _on(
        cls, surrogate: KrylovSurrogate, projection: Projection, at_rest: Array | None
    ) -> "Space":
        operator, problem = projection.operator, surrogate.problem
        square, degree = projection.proper_matrices, operator.degree
        rate = surrogate.rate ** (degree / 2)
        modes = undamped_modes(square[0], square[degree], rate)[1][:, ::-1]
        P = {i: modes.T @ X @ modes for i, X in square.items()}
        modes, B = np.pad(modes, ((operator.polynomial_columns, 0), (0, 0))), projection.B
        if operator.polynomial:  # A state at rest then reaches beyond the finite modes.
            forces = (problem.free.B * problem.input_scale)[operator.places.forces]
            B = projection.basis.inner_products(operator.test @ forces)
        space = cls(surrogate, projection, modes, P, modes.T @ B, np.zeros((len(P[0]), 0)))
        if at_rest is None:
            return space
        return replace(space, at_rest=space.coordinates(at_rest))

    def _energy_source(self) -> str | None:
        """Say why the model may gain energy, or return None if it cannot."""
        K, mass = self.P[0], self.mass
        name = "the mass" if self.structure else "E"
        if not _is_symmetric(mass):
            return f"{name} is not symmetric"
        if not _is_semidefinite(mass):
            return f"{name} is not positive definite"
        if not self.structure:
            return None if _is_semidefinite(K) else "A + Aᵀ is not negative semidefinite"
        if not all(_is_symmetric(self.P[i]) for i in self.P.keys() & {0, LOSS}):
            return "the stiffness is not symmetric"
        names = {0: "the stiffness", 1: "the damping", LOSS: "the stiffness's imaginary part"}
        indefinite = (names[i] for i in names if i in self.P and not _is_semidefinite(self.P[i]))
        return next((f"{name} is not positive semidefinite" for name in indefinite), None)

    @property
    def structure(self) -> Structure | None:
        return self.surrogate.problem.structure

    @property
    def degree(self) -> int:
        """The number of states that a column of V gives."""
        return self.projection.operator.degree

    @property
    def size(self) -> int:
        return len(self.B)

    @property
    def mass(self) -> Array:
        return self.P[self.degree]

    @cached_property
    def symmetric(self) -> frozenset[int]:
        """The indices of the matrices that are symmetric."""
        return frozenset(i for i, X in self.P.items() if norm(X - X.T) <= _SYMMETRIC * norm(X))

    @property
    def shift(self) -> float:
        """The σ for which the modes have unit energy in P_0 + σ·mass."""
        return self.surrogate.rate**self.degree

    @cached_property
    def outputs(self) -> tuple[list[int], Array, Array]:
        """The parts of the state that the outputs depend on, and C and M on those."""
        degree, k = self.degree, self.size
        parts = [np.kron(np.eye(1, degree, a), self.modes) for a in range(degree)]
        C, M = self.projection.outputs(parts)
        used = (C.any(axis=0) | M.any(axis=(0, 1))).reshape(degree, k).any(axis=1)
        seen = np.repeat(used, k)
        return np.flatnonzero(used).tolist(), C[:, seen], M[:, seen][:, :, seen]

    @cached_property
    def stiffnesses(self) -> Array:
        """The size of each column of P_0, which is its diagonal entry if P_0 is symmetric."""
        return np.linalg.norm(self.P[0], axis=0)

    @cached_property
    def ports(self) -> Array:
        """An orthonormal basis of the columns of B and Cᵀ, or of the dominant ones among many."""
        both = np.hstack(
            [X / (norm(X) or 1) for X in (self.B, self.outputs[1].reshape(-1, self.size).T)]
        )
        directions, sizes, _ = np.linalg.svd(compressed(both), full_matrices=False)
        return directions[:, sizes > _INDEPENDENT * sizes[0]][:, :_PORTS]

    @cached_property
    def state_factors(self) -> list[Array]:
        """For each part of the state, a factor of the surrogate's Gramian in these modes.

        In the H2 norm, it has a column for each of the surrogate's states.
        """
        own = self.projection.operator.proper_columns
        missing = self.projection.columns - self.surrogate.projection.columns
        parts = [np.pad(L, ((0, missing), (0, 0)))[own] for L in self.surrogate.gramian.factors]
        return np.hsplit(np.linalg.solve(self.modes[own], np.hstack(parts)), len(parts))

    def coordinates(self, X: Array) -> Array:
        """Return the coordinates of the part of these large vectors that lies in the space."""
        own, basis = self.projection.operator.proper_columns, self.projection.basis
        return np.linalg.solve(self.modes[own], basis.coordinates(X)[own])

    def lift(self, V: Array) -> Array:
        """Return the large vectors that have these coordinates."""
        return self.projection.basis.lift(self.modes @ V)

    def basis(self, columns: Array, count: int) -> Array:
        """Return the states at rest, completed to `count` by the first independent `columns`."""
        found = np.linalg.qr(self.at_rest)[0]
        for v in columns.T:
            if found.shape[1] >= count:
                break
            rest = v - found @ (found.T @ v)
            if norm(rest) > _INDEPENDENT * norm(v):
                rest -= found @ (found.T @ rest)
                found = np.column_stack([found, rest / norm(rest)])
        return found


def _projections(surrogate: KrylovSurrogate) -> Iterator[Projection]:
    """Yield the projection with the test space V itself, and then the surrogate's if it differs.

    Only the first keeps collocated ports passive. The second, with a test space Tᵀ V that undoes
    the units of the equations, is stable for more models.
    """
    projection = surrogate.projection
    if projection.operator.test.factors and not projection.operator.polynomial:
        plain = Projection.empty(projection.operator.without_test_matrix())
        for count in range(1, len(blocks := projection.basis.blocks) + 1):
            plain = plain.extended(projection.basis._replace(blocks=blocks[:count]))
        yield plain
    yield projection


def _require_form(problem: Problem, operator: Operator) -> None:
    if problem.free._structure and not problem.structure:
        raise InputError(
            "This structure cannot be projected as one, since it has dashpots on unknowns that "
            f"have no mass. Give those a small mass. {_ADVICE}"
        )
    if any(B.any() for B in operator.displacement_inputs):
        raise InputError(
            "An input of this structure acts on the equations q' = v, and a reduced structure "
            f"takes only forces. Write it as a force. {_ADVICE}"
        )


def _unstable(cause: str) -> InputError:
    return InputError(
        f"The Galerkin projections of this model need not be stable, since {cause}. If the model "
        "has a form in which it visibly loses energy, with a symmetric and definite E or mass, "
        f"give that. {_ADVICE}"
    )


def _is_symmetric(X: Array) -> bool:
    return bool(abs(X - X.T).max() <= PRINTED_ASYMMETRY * abs(X).max())


def _is_semidefinite(X: Array) -> bool:
    try:
        np.linalg.cholesky(X + X.T + _SEMIDEFINITE * (norm(X) or 1) * np.eye(len(X)))
    except np.linalg.LinAlgError:
        return False
    return True
