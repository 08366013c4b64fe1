"""What a reduced model is measured against: the large model, or a small stand-in for it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..dense.distance import squared_errors, uncaptured
from ..dense.triangular import Schur, sylvester
from ..equations.sylvester import SylvesterPair
from ..model.arrays import Array, combine, norm
from ..model.problem import SmallModel
from ..solvers.call import Call
from ..solvers.footprint import survey_bytes
from ..solvers.refinement import product_for, shared_rounding
from ..surrogate.approximation import Approximation

_HELD_BASES, _WORK_BASES = 6, 2  # X and Z of the best, the last and the next point, and copies


class Cross(Protocol):
    """The two Sylvester equations that tie one reduced model to a target."""

    X: Array  #: A X + E X Arᵀ + B Brᵀ = 0
    CX: Array
    XMX: Array
    rounding: float  #: the relative error that X and Z may share, and so cannot show each other

    def adjoint(self, rom: SmallModel) -> Array:
        """Z with Aᵀ Z + Eᵀ Z Ar − Cᵀ Cr − 2 Σ M X Mr = 0."""

    def squared_error(self, rom: SmallModel, tail: float) -> float | None:
        """‖S − Sr‖², if it comes at no cost in n."""


class Target(Protocol):
    B: Array
    squared_norm: float | None
    precise: bool  #: whether its squared errors are free of cancellation
    mass: Callable[[Array], Array]

    def cross(self, schur: Schur, Br: Array) -> Cross: ...


class LargeTarget:
    """The user's model, through the solver layer."""

    squared_norm: float | None = None
    precise = False

    def __init__(self, call: Call) -> None:
        self.problem, self.pool, self.B = call.problem, call.pool, call.problem.B
        self.mass: Callable[[Array], Array] = call.problem.mass
        self.responds: bool | None = None  #: whether the outputs saw anything of the latest X

    def cross(self, schur: Schur, Br: Array, adjoint: bool = True) -> "_LargeCross":
        return _LargeCross(self, schur, Br, adjoint)


class _LargeCross:
    def __init__(self, target: LargeTarget, schur: Schur, Br: Array, adjoint: bool) -> None:
        self.problem = problem = target.problem
        basis = 8 * problem.n * len(Br)
        work = max(_WORK_BASES * basis, survey_bytes(target.pool.pencil.factored))
        target.pool.reserve("bases", _HELD_BASES * basis, work)
        self.pair = SylvesterPair(target.pool, problem.E, schur)
        self.pair.announce(adjoint=adjoint)
        self.X = self.pair.solve(problem.B, inputs=Br.T)
        slowest = float(abs(schur.poles).min())
        self.multiply = product_for(target.pool, slowest)
        self.rounding = shared_rounding(target.pool, slowest, self.X)
        self.CX, self.XMX = problem.observe(self.X, self.multiply)
        target.responds = bool(self.CX.any() or self.XMX.any())

    def adjoint(self, rom: SmallModel) -> Array:
        source = combine(self.problem.C.T, -rom.C)
        for term, Mr in zip(self.problem.terms, rom.M, strict=True):
            source += term.apply(self.X, -2 * Mr, self.multiply)
        return self.pair.solve(source, transpose=True)

    def squared_error(self, rom: SmallModel, tail: float) -> float | None:
        return None


class SmallTarget:
    """A dense model in real Schur form whose Gramian is I, such as the surrogate.

    With `precise`, solves are refined and errors are free of cancellation, at twice the cost.
    """

    def __init__(self, model: SmallModel, precise: bool = True) -> None:
        self.model, self.B, self.precise = model, model.B, precise
        self.squared_norm: float | None = norm(model.C) ** 2 + norm(model.M) ** 2
        self.mass: Callable[[Array], Array] = np.asarray

    def cross(self, schur: Schur, Br: Array) -> "SmallCross":
        return SmallCross(self, schur, Br)


class SmallCross:
    rounding = 0.0

    def __init__(self, target: SmallTarget, schur: Schur, Br: Array) -> None:
        self.target, self.schur = target, schur
        model = target.model
        self.X = self._solve(model.B @ Br.T, transpose=False)
        self.MX = model.M @ self.X
        self.CX, self.XMX = model.C @ self.X, self.X.T @ self.MX

    def adjoint(self, rom: SmallModel) -> Array:
        source = self.target.model.C.T @ rom.C + 2 * (self.MX @ rom.M).sum(axis=0)
        return self._solve(-source, transpose=True)

    def squared_error(self, rom: SmallModel, tail: float) -> float | None:
        if self.target.precise:
            return float(sum(part.sum() for part in self.squared_errors(rom)))
        assert self.target.squared_norm is not None
        return max(self.target.squared_norm + tail, 0.0)

    def squared_errors(self, rom: SmallModel, balanced: bool = True) -> tuple[Array, Array]:
        """Of each linear output and each quadratic term."""
        N = uncaptured(self.target.model, rom, self.schur, self.X, balanced)
        return squared_errors(self.target.model, rom, self.X, N)

    def _solve(self, F: Array, transpose: bool) -> Array:
        A, (Ar, T, U, _) = self.target.model.A, self.schur
        X = sylvester(A, T, F @ U, transpose) @ U.T
        if self.target.precise:
            residual = F + (A.T @ X + X @ Ar if transpose else A @ X + X @ Ar.T)
            X += sylvester(A, T, residual @ U, transpose) @ U.T
        return X


def errors_against(surrogate: Approximation, rom: SmallModel) -> tuple[float, Array]:
    """The relative H2 error of a stable model against the surrogate: in all, and per output."""
    model, per_output = surrogate.model, surrogate.problem.per_output
    cross = SmallTarget(model).cross(Schur.of(rom.A), rom.B)
    squares = per_output(*cross.squared_errors(rom, balanced=False))
    sizes = per_output((model.C**2).sum(axis=1), (model.M**2).sum(axis=(1, 2)))
    return float(ratio(squares.sum(), sizes.sum())), ratio(squares, sizes)


def relative_error(model: SmallModel, rom: SmallModel) -> float:
    """The first of `errors_against`, for a surrogate's bare model."""
    target = SmallTarget(model)
    parts = target.cross(Schur.of(rom.A), rom.B).squared_errors(rom, balanced=False)
    return float(ratio(sum(part.sum() for part in parts), target.squared_norm or 0))


def ratio(squares: Array | float, sizes: Array | float) -> Array:
    with np.errstate(all="ignore"):
        return np.sqrt(np.where(squares == 0, 0.0, np.divide(squares, sizes)))
