"""The two Sylvester equations that tie a reduced model to the model that it is measured against:

    A X + E X Arᵀ + B Brᵀ = 0,      Aᵀ Z + Eᵀ Z Ar − Cᵀ Cr − 2 Σ M X Mr = 0.

That reference is the large model, through the solver layer, or a dense surrogate. The iteration
does not know which. See Reiter, Pontes Duff, Gosea and Gugercin, arXiv:2405.05951.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..dense.distance import complement_factor, cross_gramian, squared_errors
from ..dense.schur import Schur
from ..dense.state_space import StateSpace
from ..dense.steady_state import SteadyState
from ..equations.sylvester import SylvesterPair
from ..model.arrays import Array, combine, norm
from ..prepare.call import Call
from ..solvers.memory import examination_bytes
from ..solvers.refinement import factor_rounding_error, product_for

# The memory that is reserved, in arrays of size n×r. X and Z are held for the best, the last and
# the next point, and the work space is for their copies.
_HELD_BASES, _WORK_BASES = 6, 2


class CrossGramian(Protocol):
    """The two Sylvester equations that tie one reduced model to a reference."""

    X: Array  #: A X + E X Arᵀ + B Brᵀ = 0
    CX: Array
    XMX: Array
    #: The relative error that X and Z may have in common, which comparing them cannot reveal.
    rounding: float

    def adjoint(self, rom: StateSpace) -> Array:
        """Z with Aᵀ Z + Eᵀ Z Ar − Cᵀ Cr − 2 Σ M X Mr = 0."""

    def squared_error(self, rom: StateSpace, tail: float) -> float | None:
        """Return ‖S − Sr‖², or None if that would take work on the large model."""


class Reference(Protocol):
    B: Array
    squared_norm: float | None
    precise: bool  #: Whether squared errors against it are computed without cancellation.
    mass: Callable[[Array], Array]
    steady_state: SteadyState | None  #: If it is set, every reduced model must match it.

    def cross(self, schur: Schur, Br: Array) -> CrossGramian: ...


class SparseReference:
    """The user's model, through the solver layer."""

    squared_norm: float | None = None
    precise = False

    def __init__(self, call: Call, steady_state: SteadyState | None = None) -> None:
        self.steady_state = steady_state
        self.problem, self.pool, self.B = call.problem, call.pool, call.problem.B
        self.mass: Callable[[Array], Array] = call.problem.mass
        self.shifts: list[complex] = []  #: The shifts of the latest Sylvester equations.
        #: Whether C X or any Xᵀ M X was nonzero for the latest X.
        self.responds: bool | None = None

    def cross(self, schur: Schur, Br: Array, adjoint: bool = True) -> "SparseCrossGramian":
        return SparseCrossGramian(self, schur, Br, adjoint)


class SparseCrossGramian:
    def __init__(self, reference: SparseReference, schur: Schur, Br: Array, adjoint: bool) -> None:
        self.problem = problem = reference.problem
        basis = 8 * problem.n * len(Br)
        work = max(_WORK_BASES * basis, examination_bytes(reference.pool.pencil.factored))
        reference.pool.reserve("bases", _HELD_BASES * basis, work)
        self.pair = SylvesterPair(reference.pool, problem.E, schur)
        reference.shifts = [shift for _, shift in self.pair.blocks]
        self.pair.announce(adjoint=adjoint)
        self.X = self.pair.solve(problem.B, inputs=Br.T)
        slowest = float(abs(schur.poles).min())
        self.multiply = product_for(reference.pool, slowest)
        self.rounding = factor_rounding_error(reference.pool, slowest, self.X)
        self.CX, self.XMX = problem.observe(self.X, self.multiply)
        reference.responds = bool(self.CX.any() or self.XMX.any())

    def adjoint(self, rom: StateSpace) -> Array:
        source = combine(self.problem.C.T, -rom.C)
        for term, Mr in zip(self.problem.terms, rom.M, strict=True):
            source += term.apply(self.X, -2 * Mr, self.multiply)
        return self.pair.solve(source, transpose=True)

    def squared_error(self, rom: StateSpace, tail: float) -> float | None:
        return None


class DenseReference:
    """A dense model in real Schur form whose Gramian is I, such as the surrogate.

    With `precise`, solves are refined and errors are free of cancellation, at twice the cost.
    """

    def __init__(
        self, model: StateSpace, precise: bool = True, steady_state: SteadyState | None = None
    ) -> None:
        self.steady_state = steady_state
        self.model, self.B, self.precise = model, model.B, precise
        self.squared_norm: float | None = norm(model.C) ** 2 + norm(model.M) ** 2
        self.mass: Callable[[Array], Array] = np.asarray

    def cross(self, schur: Schur, Br: Array) -> "DenseCrossGramian":
        return DenseCrossGramian(self, schur, Br)


class DenseCrossGramian:
    rounding = 0.0

    def __init__(self, reference: DenseReference, schur: Schur, Br: Array) -> None:
        self.reference, self.schur = reference, schur
        model = reference.model
        self.X = self._solve(model.B @ Br.T, transpose=False)
        self.MX = model.M @ self.X
        self.CX, self.XMX = model.C @ self.X, self.X.T @ self.MX

    def adjoint(self, rom: StateSpace) -> Array:
        source = self.reference.model.C.T @ rom.C + 2 * (self.MX @ rom.M).sum(axis=0)
        return self._solve(-source, transpose=True)

    def squared_error(self, rom: StateSpace, tail: float) -> float | None:
        if self.reference.precise:
            model, X = self.reference.model, self.X
            parts = squared_errors(model, rom, X, complement_factor(model, rom, self.schur, X))
            return float(sum(part.sum() for part in parts))
        assert self.reference.squared_norm is not None
        return max(self.reference.squared_norm + tail, 0.0)

    def _solve(self, F: Array, transpose: bool) -> Array:
        reference = self.reference
        return cross_gramian(reference.model.A, self.schur, F, transpose, reference.precise)
