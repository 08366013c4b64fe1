"""The large model as the projection sees it.

Both kinds of model are a matrix polynomial, P(s) x = B u:

    first order    P(s) = −A + s E
    structure      P(s) = stiffness + s damping + s² mass,   on the displacements alone

The state has one part for each power of s: x, or q and q'. One basis V serves every part, and the
equations are tested with Tᵀ V, where T undoes the units of the rows. For a symmetric model T = I.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import EPS, Array, Matrix
from ..model.band import ends
from ..model.problem import Problem
from ..model.quadratic import Term
from ..model.scaling import Scales, is_symmetric
from ..model.structure import LOSS, Places, Structure
from ..solvers.mass import roughly_solved
from ..solvers.pool import FactorPool
from .passive import Passive
from .products import Chain, Sum, sums_among

_FEW_ROWS = 1 / 16  # a term that sees a smaller share of the unknowns is cheaper as their values


class Block(NamedTuple):
    """The block of a quadratic term that joins two parts of the state."""

    term: int
    left: int
    right: int


Thin = tuple[str | int | Block, int | str]


@dataclass(frozen=True, eq=False)
class Form:
    """The matrices to project, by name. Those in `square` give Vᵀ X V, and those in `thin` X V."""

    problem: Problem
    P: tuple[Matrix, ...]
    places: Places
    test: Chain  #: T
    scales: Scales  #: of the first and the last P_i
    weights: Array  #: of the norm in which V is nearly orthonormal
    diagonal: Array  #: that of T P_0, over the weights
    square: dict[int | Block, Chain]  #: T P_i under i, and the blocks of the wide quadratic terms
    skew: frozenset[int | Block]  #: those of them that are not symmetric
    sums: dict[int | Block, Sum[int | Block]]  #: the others, as sums of those
    thin: dict[Thin, Matrix]  #: C and each narrow term's S, by part, and the odd rows of the sums
    emphasis: Array | None = None  #: on the weights, for a second norm that sees what outputs do
    passive: Passive | None = None

    @classmethod
    def of(cls, problem: Problem, structure: Structure | None, whole: bool = False) -> "Form":
        """With `whole`, V will be square, and T has only to scale."""
        P = structure.matrices if structure else problem.first_order
        places = structure.places if structure else Places((slice(0, problem.n),), slice(None))
        scales = Scales.of(structure.stiffness, structure.mass) if structure else problem.scales
        scales = scales.audible(P, _inputs(problem, bool(structure))[places.forces])
        test, size = _test(P[-1], scales, whole and not structure), P[0].shape[0]
        test = _energy_test(problem, scales) or test
        weights, rates = scales.weights, abs(P[0].diagonal()) / scales.mass
        if structure:  # the strain energy keeps penalties and stiff springs in proportion
            weights = weights * np.sqrt(np.where(rates, rates, rates.max() or 1))
        diagonal = rates * scales.weights**2 / weights

        parts = places.states
        square: dict[int | Block, Chain] = {
            i: Chain((*test.factors, P[i])) for i in (0, *range(len(P) - 1, 0, -1))
        }
        if structure and structure.loss is not None:
            square[LOSS] = Chain((*test.factors, structure.loss))
        thin: dict[Thin, Matrix] = {}
        for a, part in enumerate(parts):
            thin["C", a] = problem.C[:, part]
        for k, term in enumerate(problem.terms):
            if term.S is not None and term.S.shape[0] <= _FEW_ROWS * size:
                thin |= {(k, a): term.S[:, part] for a, part in enumerate(parts)}
            else:
                square |= _blocks(k, term, parts)
        sums: dict[int | Block, Sum[int | Block]] = {}
        if structure and structure.rayleigh:  # as given, and free of the rounding of their sum
            (of_mass, of_stiffness), nothing = structure.rayleigh, sp.csr_array((0, size))
            sums[1] = Sum({0: of_stiffness, 2: of_mass}, nothing, nothing)
        sums |= sums_among({name: X for name, X in square.items() if name not in sums}, weights)
        for name, (_, rows, rest) in sums.items():
            thin |= {(name, "rows"): rows, (name, "rest"): rest}
        square = {name: X for name, X in square.items() if name not in sums}
        skew = frozenset(name for name, X in square.items() if not is_symmetric(X, weights))
        return cls(problem, P, places, test, scales, weights, diagonal, square, skew, sums, thin)

    @property
    def size(self) -> int:
        """The length of a column of V."""
        return len(self.weights)

    @property
    def parts(self) -> int:
        """The states that one column of V gives."""
        return len(self.P) - 1

    @property
    def matrices(self) -> tuple[Matrix, ...]:
        """All that act in the equation: the P_i, and any `LOSS`."""
        loss = self.problem.structure.loss if self.problem.structure else None
        return self.P if loss is None else (*self.P, loss)

    @property
    def B(self) -> Array:
        """The inputs of the last part's equation: for a structure, the forces."""
        return _inputs(self.problem, self.parts > 1)[self.places.forces]

    @property
    def drifts(self) -> list[Array]:
        """For a structure, the inputs that act on q itself."""
        B = _inputs(self.problem, self.parts > 1)
        return [np.delete(B, self.places.forces, axis=0)] * (self.parts - 1)

    @property
    def reactions(self) -> tuple[int, ...]:
        """As in `Algebraic`."""
        return self.problem.algebraic.reactions if self.problem.algebraic and self.parts > 1 else ()

    @property
    def given(self) -> int:
        """The leading columns of V, which are `passive`."""
        return self.passive.width if self.passive else 0

    @property
    def row_weights(self) -> Array:
        """Those of the norm in which forces and residuals are measured."""
        return self.scales.weights**2 / self.scales.mass / self.weights

    @property
    def norms(self) -> tuple[Array | float, ...]:
        """The factors on the weights of each norm in which a residual must be small."""
        return (1.0,) if self.emphasis is None else (1.0, self.emphasis)

    def with_exact_products(self) -> "Form":
        """For an ill-conditioned model, whose energy is what is left of sums that cancel."""
        square = {name: X._replace(exact=name != self.parts) for name, X in self.square.items()}
        return replace(self, square=square)

    def solve(
        self,
        pool: FactorPool,
        shift: complex,
        rhs: Array,
        tolerance: float,
        transpose: bool = False,
    ) -> Array:
        """P(shift)⁻¹ rhs, by the pool's own P. An iterative solve may stop at that residual."""
        if self.parts == 1 or pool.pencil.half_size:
            return -pool.solve(-shift, rhs, transpose, tolerance)
        given, found = (self.places.forces, self.places.states[0])[:: -1 if transpose else 1]
        padded = np.zeros((self.problem.n, rhs.shape[1]), order="F")
        padded[given] = rhs
        return -pool.solve(-shift, padded, transpose, tolerance)[found]

    def impulse(self) -> Array:
        """E⁻¹ B, the state just after an impulse, with its parts side by side.

        An error in it does no harm but to raise the rank of the residuals.
        """
        mass = Chain((*self.test.factors, self.P[-1]))
        last = roughly_solved(mass, self.scales.weights, self.test @ self.B)
        return np.hstack([*self.drifts, last])


def _inputs(problem: Problem, structure: bool) -> Array:
    """A structure's lags are passive, and a first-order model's are modes like any other."""
    return problem.algebraic.B if structure and problem.algebraic else problem.B


def _test(mass: Matrix, scales: Scales, whole: bool) -> Chain:
    """T that makes T·mass symmetric and positive: by scaling the rows, or else by least squares."""
    signs = np.sign(mass.diagonal())
    signs = signs if signs.all() else signs + (abs(mass).sum(axis=1) == 0)
    rows = signs * scales.weights**2 / scales.mass
    if rows.all() and is_symmetric(Chain((rows, mass)), scales.weights):
        return Chain(() if np.allclose(rows, 1, rtol=100 * EPS, atol=0) else (rows,))
    if whole:
        return Chain((scales.weights**2 / scales.mass,))
    return Chain((mass.T, (scales.weights / scales.mass) ** 2))


def _energy_test(problem: Problem, scales: Scales) -> Chain | None:
    """For a symmetric structure that is taken as first-order: with it no projection is unstable."""
    if problem.structure or not (structure := problem.free._structure) or structure.written:
        return None
    (K, damping, mass), weights = structure.matrices, np.sqrt(np.split(scales.mass, 2)[1])
    lagging = damping[K.diagonal() == 0].count_nonzero()  # multipliers move, and have no energy
    if lagging or not (is_symmetric(K, weights) and is_symmetric(mass, weights)):
        return None
    low = ends(problem.band)[0] if problem.band else 0  # which holds a free one
    return Chain((sp.block_diag([K + low**2 * mass, sp.eye_array(len(weights))], format="csr"),))


def _blocks(k: int, term: Term, parts: tuple[slice, ...]) -> dict[int | Block, Chain]:
    """The blocks of Sᵀ W S that are not zero."""
    if len(parts) == 1:
        return {Block(k, 0, 0): Chain((term.W,) if term.S is None else (term.S.T, term.W, term.S))}
    S = sp.eye_array(max(part.stop for part in parts), format="csr") if term.S is None else term.S
    sides = [S[:, part] for part in parts]
    x = np.random.default_rng(0).standard_normal((sides[0].shape[1], 1))
    blocks = {
        Block(k, a, b): Chain((left.T, term.W, right))
        for a, left in enumerate(sides)
        for b, right in enumerate(sides[a:], a)
    }
    return {name: X for name, X in blocks.items() if (X @ x).any()}
