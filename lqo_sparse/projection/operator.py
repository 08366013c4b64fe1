"""The large model as a matrix polynomial, P(s) x = B u with P(s) = Σ sⁱ P_i.

    first order    P(s) = −A + s E
    structure      P(s) = stiffness + s damping + s² mass,   on the displacements alone

The state has one part for each power of s below the degree: x, or q and q'. One basis V serves
every part, which keeps a structure's second order (Bai and Su, SIAM J. Sci. Comput. 26, 2005). The
test space is Tᵀ V, where T undoes the units of the equations. For a symmetric model T = I.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..model.arrays import EPS, Array, Matrix
from ..model.band import ends
from ..model.quadratic import Term
from ..model.structure import LOSS, Layout, Structure
from ..model.symmetry import is_symmetric
from ..prepare.definiteness import approximate_mass_solve
from ..prepare.problem import Problem
from ..prepare.scaling import Scales
from ..solvers.pool import FactorPool
from .polynomial_states import PolynomialStates
from .products import Combination, Product, combinations_among

# A quadratic term Sᵀ W S is kept as S V if S has at most this many rows per unknown. With more
# rows, it is cheaper to project the term from both sides.
_FEW_ROWS = 1 / 16


class OutputBlock(NamedTuple):
    """The block of a quadratic term that joins two parts of the state."""

    term: int
    left: int
    right: int


SquareName: TypeAlias = int | OutputBlock
ThinName: TypeAlias = tuple[str | SquareName, int | str]


@dataclass(frozen=True, eq=False)
class Operator:
    """The matrices that are to be projected, by name.

    A matrix X in `square` is projected to Vᵀ X V, and one in `thin` to X V.
    """

    problem: Problem
    P: tuple[Matrix, ...]
    places: Layout
    test: Product  #: The matrix T of the test space Tᵀ V.
    scales: Scales  #: The scaling that is computed from the first and the last P_i.
    weights: Array  #: The diagonal weights of the norm in which V is nearly orthonormal.
    diagonal: Array  #: The size of each diagonal entry of T P_0, divided by its weight.
    #: The matrices T P_i, each under the name i, and the blocks of those quadratic terms that
    #: depend on many unknowns.
    square: dict[SquareName, Product]
    nonsymmetric: frozenset[SquareName]
    #: The matrices whose projections are computed as linear combinations of those in `square`.
    combinations: dict[SquareName, Combination[SquareName]]
    #: C and the factor S of each remaining quadratic term, split by part of the state. It also
    #: holds the `rows` and the `rest` of each combination.
    thin: dict[ThinName, Matrix]
    #: Factors on the weights. They define a second norm, which magnifies the states that are small
    #: but on which the outputs depend.
    adjoint_weights: Array | None = None
    polynomial: PolynomialStates | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        first_order: bool = False,
        complete: bool = False,
        weights: Array | None = None,
    ) -> "Operator":
        """Build the operator of a problem.

        With `first_order`, a structure is treated in its first-order form, with A and E. `complete`
        says that V will be square. `weights` replace those that balance the matrices.
        """
        model = problem.as_first_order() if first_order else problem
        P, structure = model.coefficients, model.structure
        places = structure.places if structure else Layout((slice(0, problem.n),), slice(None))
        forces = _inputs(problem, len(P) - 1)[places.forces]
        scales = model.coefficient_scales.with_weak_components_scaled_up(P, forces)
        if model.fields:  # They are balanced already, and only the mass's blocks are symmetric.
            weights = np.sqrt(scales.mass)
        scales = scales if weights is None else scales._replace(weights=weights)
        test, symmetric = (not first_order and _energy_test(problem)) or _mass_test(
            model, scales, (complete and not structure) or bool(model.fields)
        )
        weights, rates = scales.weights, abs(P[0].diagonal()) / scales.mass
        # Weighting by strain energy keeps penalty terms and stiff springs in proportion.
        if structure:
            weights = weights * np.sqrt(np.where(rates, rates, rates.max() or 1))
        diagonal = rates * scales.weights**2 / weights

        # A damping comes after the stiffness and the mass, as it may be a combination of them.
        matrices = {i: P[i] for i in (0, *range(len(P) - 1, 0, -1))}
        if structure and structure.loss is not None:
            matrices[LOSS] = structure.loss
        blocks, thin = _outputs(problem, places.states, len(weights))
        square: dict[SquareName, Product] = {
            i: Product((*test.factors, X)) for i, X in matrices.items()
        }
        square |= blocks
        combinations = _combinations(square, structure, weights)
        for name, (_, rows, rest) in combinations.items():
            thin |= {(name, "rows"): rows, (name, "rest"): rest}
            del square[name]
        nonsymmetric = frozenset(
            name
            for name in square
            if not (symmetric(name) if isinstance(name, int) else name.left == name.right)
        )
        return cls(
            problem, P, places, test, scales, weights, diagonal,
            square, nonsymmetric, combinations, thin,
        )  # fmt: skip

    @property
    def size(self) -> int:
        """The length of a column of V."""
        return len(self.weights)

    @property
    def degree(self) -> int:
        """The degree of P(s), which is also the number of states that one column of V gives."""
        return len(self.P) - 1

    @property
    def matrices(self) -> tuple[Matrix, ...]:
        """The P_i, followed by the imaginary part of the stiffness if that is complex."""
        loss = self.problem.structure.loss if self.problem.structure else None
        return self.P if loss is None else (*self.P, loss)

    @property
    def B(self) -> Array:
        """The right-hand side of P(s) x = B u. For a structure, those are the forces."""
        return _inputs(self.problem, self.degree)[self.places.forces]

    @property
    def displacement_inputs(self) -> list[Array]:
        """For a structure, the inputs of the equation q' = v. A first-order model has none."""
        B = _inputs(self.problem, self.degree)
        return [np.delete(B, self.places.forces, axis=0)] * (self.degree - 1)

    @property
    def fields(self) -> list[Array]:
        """A mask for each of a structure's coupled fields, or no mask if there is only one."""
        return self.problem.fields if self.degree > 1 else []

    @property
    def field_count(self) -> int:
        return len(self.fields) or 1

    def field_of(self, X: Array) -> Array:
        """Return the number of the field in which most of each column lies."""
        shares = [(self.weights * field) ** 2 @ X**2 for field in self.fields]
        return np.argmax(shares, axis=0) if shares else np.zeros(X.shape[1], int)

    def by_field(self, X: Array) -> list[Array]:
        """Split columns into one part for each coupled field, or else return them whole.

        A basis that has its own columns for each field keeps the block structure of the matrices,
        and with it their stability (Freund, SPRIM, ICCAD 2004). No field can hide another in it.
        """
        return [X * field[:, None] for field in self.fields] or [X]

    @property
    def reactions(self) -> tuple[int, ...]:
        """The indices of the `matrices` whose forces Lagrange multipliers partly balance."""
        return self.problem.descriptor.reactions if self.degree > 1 else ()

    @property
    def shift_limit(self) -> float:
        """A shift beyond all finite poles, above which P(s) is nearly singular.

        It is infinite except for a first-order descriptor system.
        """
        return self.problem.descriptor.shift if not self.problem.structure else np.inf

    @property
    def polynomial_columns(self) -> int:
        """The number of leading columns of V that hold the polynomial part.

        They are not in the test space.
        """
        return self.polynomial.width if self.polynomial else 0

    @property
    def proper_columns(self) -> slice:
        """The other columns of V, which hold the strictly proper part."""
        return slice(self.polynomial_columns, None)

    @property
    def row_weights(self) -> Array:
        """The diagonal weights of the norm in which forces and residuals are measured."""
        return self.scales.weights**2 / self.scales.mass / self.weights

    @property
    def residual_norms(self) -> tuple[Array | float, ...]:
        """The factors on the weights of each norm in which a residual must be small."""
        return (1.0,) if self.adjoint_weights is None else (1.0, self.adjoint_weights)

    def with_exact_products(self) -> "Operator":
        """Return the operator with extra-precise products for all matrices but the mass.

        An ill-conditioned model needs them, as its energies are sums whose terms nearly cancel.
        """
        square = {name: X._replace(exact=name != self.degree) for name, X in self.square.items()}
        return replace(self, square=square)

    def without_test_matrix(self) -> "Operator":
        """Return the operator with T = I, whose test space is V itself."""
        blocks, thin = _outputs(self.problem, self.places.states, self.size)
        square: dict[SquareName, Product] = {
            i: Product((X,), self.square[0].exact) for i, X in enumerate(self.matrices)
        }
        return replace(
            self, test=Product(()), square=square | blocks, thin=thin, combinations={},
            nonsymmetric=frozenset(square | blocks),
        )  # fmt: skip

    def with_polynomial_part(self, whole: bool) -> "Operator":
        """Return the operator with states for a descriptor system's polynomial part.

        They realise all of that part if `whole` is set, and otherwise only its first-order lags.
        """
        part = self.problem.descriptor.polynomial_part
        return replace(self, polynomial=PolynomialStates.of(part, whole))

    def solve(
        self,
        pool: FactorPool,
        shift: complex,
        rhs: Array,
        tolerance: float,
        transpose: bool = False,
    ) -> Array:
        """Return P(shift)⁻¹ rhs, where P is the polynomial that the pool factors.

        An iterative solve may stop once its relative residual is within `tolerance`.
        """
        if self.degree == 1 or pool.pencil.half_size:
            return -pool.solve(-shift, rhs, transpose, tolerance)
        given, found = (self.places.forces, self.places.states[0])[:: -1 if transpose else 1]
        padded = np.zeros((self.problem.n, rhs.shape[1]), order="F")
        padded[given] = rhs
        return -pool.solve(-shift, padded, transpose, tolerance)[found]

    def markov_vectors(self) -> Array:
        """E⁻¹ B, the state just after an impulse, with its parts side by side.

        These are the Krylov vectors of the shift ∞. They may be inexact, since an error in them
        only raises the rank of the residuals.
        """
        mass = Product((*self.test.factors, self.P[-1]))
        symmetric = self.degree not in self.nonsymmetric
        last = approximate_mass_solve(mass, self.scales.weights, self.test @ self.B, symmetric)
        return np.hstack([*self.displacement_inputs, last])


def _inputs(problem: Problem, degree: int) -> Array:
    """Return the input matrix, which for a structure is that of the finite modes alone.

    The first-order lags of a structure's massless unknowns belong to its polynomial part. In the
    first-order form they are finite modes like any others, so B is kept whole.
    """
    on_finite_modes = problem.descriptor.B
    return on_finite_modes if degree > 1 and on_finite_modes is not None else problem.B


#: The matrix T, and a function that tells for each i whether T P_i is symmetric.
Test: TypeAlias = tuple[Product, Callable[[int], bool]]


def _mass_test(problem: Problem, scales: Scales, scaling_only: bool) -> Test:
    """Choose T so that T·mass is symmetric and positive.

    T is a row scaling if that suffices, and otherwise massᵀ times a scaling, as in least squares.
    With `scaling_only` it is a row scaling in any case.
    """
    P, structure = problem.coefficients, problem.structure
    mass = P[-1]
    signs = np.sign(mass.diagonal())
    signs = signs if signs.all() else signs + (abs(mass).sum(axis=1) == 0)

    def scaling(rows: Array) -> Test:
        uniform = np.allclose(rows, rows[0], rtol=100 * EPS, atol=0)

        @cache
        def symmetric(i: int) -> bool:
            if uniform and i != LOSS:
                return problem.is_symmetric(i)
            X = structure.loss if structure and i == LOSS else P[i]
            return is_symmetric(sp.diags_array(rows) @ X)

        return Product(
            () if uniform and np.isclose(rows[0], 1, 100 * EPS, 0) else (rows,)
        ), symmetric

    rows = signs * scales.weights**2 / scales.mass
    if rows.all() and (test := scaling(rows))[1](len(P) - 1):
        return test
    if scaling_only:
        return scaling(np.where(signs, signs, 1) * scales.weights**2 / scales.mass)
    return Product((mass.T, (scales.weights / scales.mass) ** 2)), lambda i: i == len(P) - 1


def _energy_test(problem: Problem) -> Test | None:
    """Choose T as the energy inner product, for a symmetric structure in first-order form.

    With this T, every projection is stable. Return None for any other model.
    """
    if problem.structure or not (structure := problem.free._structure) or structure.nonstandard:
        return None
    K, damping, mass = structure.matrices
    # Lagrange multipliers have no energy, so this T fails if their rows have damping.
    moving_multipliers = damping[K.diagonal() == 0].count_nonzero()
    if moving_multipliers or not (is_symmetric(K) and is_symmetric(mass)):
        return None
    # Adding low²·mass makes the energy definite even if the structure is unsupported.
    low = ends(problem.band)[0] if problem.band else 0
    energy = sp.block_diag([K + low**2 * mass, sp.eye_array(K.shape[0])], format="csr")
    return Product((energy,)), lambda i: i == 1


def _outputs(
    problem: Problem, parts: tuple[slice, ...], size: int
) -> tuple[dict[SquareName, Product], dict[ThinName, Matrix]]:
    """Sort the output matrices into those that are projected from both sides and from one."""
    square: dict[SquareName, Product] = {}
    thin: dict[ThinName, Matrix] = {("C", a): problem.C[:, part] for a, part in enumerate(parts)}
    for k, term in enumerate(problem.terms):
        if term.S is not None and term.S.shape[0] <= _FEW_ROWS * size:
            thin |= {(k, a): term.S[:, part] for a, part in enumerate(parts)}
        else:
            square |= _blocks(k, term, parts)
    return square, thin


def _blocks(k: int, term: Term, parts: tuple[slice, ...]) -> dict[SquareName, Product]:
    """The blocks of Sᵀ W S that are not zero."""
    if len(parts) == 1:
        factors = (term.W,) if term.S is None else (term.S.T, term.W, term.S)
        return {OutputBlock(k, 0, 0): Product(factors)}
    S = sp.eye_array(max(part.stop for part in parts), format="csr") if term.S is None else term.S
    sides = [S[:, part] for part in parts]
    x = np.random.default_rng(0).standard_normal((sides[0].shape[1], 1))
    blocks = {
        OutputBlock(k, a, b): Product((left.T, term.W, right))
        for a, left in enumerate(sides)
        for b, right in enumerate(sides[a:], a)
    }
    return {name: X for name, X in blocks.items() if (X @ x).any()}


def _combinations(
    square: dict[SquareName, Product], structure: Structure | None, weights: Array
) -> dict[SquareName, Combination[SquareName]]:
    """Find the matrices that are linear combinations of others.

    Rayleigh damping uses the coefficients that the user gave, which avoids the rounding error of
    the assembled sum.
    """
    found: dict[SquareName, Combination[SquareName]] = {}
    if structure and structure.rayleigh:
        (of_mass, of_stiffness), no_rows = structure.rayleigh, sp.csr_array((0, len(weights)))
        found[1] = Combination({0: of_stiffness, 2: of_mass}, no_rows, no_rows)
    others = {name: X for name, X in square.items() if name not in found}
    return found | combinations_among(others, weights)
