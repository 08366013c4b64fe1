"""The large model as the projection sees it.

Both kinds of model are a matrix polynomial, P(s) x = B u:

    first order    P(s) = −A + s E
    structure      P(s) = stiffness + s damping + s² mass,   on the displacements alone

The state has one part for each power of s: x, or q and q'. One basis V serves every part, and the
equations are tested with Tᵀ V, where T undoes the units of the rows. For a symmetric model T = I.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import EPS, Array, Matrix, times
from ..problem import Problem
from ..quadratic import Term
from ..scaling import Scales, is_symmetric
from ..solvers.mass import roughly_solved
from ..solvers.pool import FactorPool

_FEW_ROWS = 1 / 16  # a term that sees a smaller share of the unknowns is cheaper as their values
_SAME = 20 * EPS  # two sums that differ by this share of their terms differ by rounding
_FEW_UNKNOWNS = 1000  # in so few rows, one random vector could show a sum that is not there


class Chain(NamedTuple):
    """A product of matrices that is never formed. A vector stands for a diagonal."""

    factors: tuple[Matrix, ...]

    def __matmul__(self, X: Array) -> Array:
        for factor in reversed(self.factors):
            X = X * factor[:, None] if factor.ndim == 1 else times(factor, X)
        return X

    @property
    def T(self) -> "Chain":
        return Chain(tuple(factor.T for factor in reversed(self.factors)))


class Block(NamedTuple):
    """The block of a quadratic term that joins two parts of the state."""

    term: int
    left: int
    right: int


@dataclass(frozen=True, eq=False)
class Form:
    """The matrices to project, by name. Those in `square` give Vᵀ X V, and those in `thin` X V."""

    problem: Problem
    P: tuple[Matrix, ...]
    test: Chain  #: T
    scales: Scales  #: of the first and the last P_i
    weights: Array  #: of the norm in which V is orthonormal
    diagonal: Array  #: that of T P_0, over the weights
    square: dict[int | Block, Chain]  #: T P_i under i, and the blocks of the wide quadratic terms
    skew: frozenset[int | Block]  #: those of them that are not symmetric
    sums: dict[int | Block, dict[int | Block, float]]  #: the rest, each as a sum of those
    thin: dict[tuple[str | int, int], Matrix]  #: C, and each narrow term's S, for each part

    @classmethod
    def of(cls, problem: Problem) -> "Form":
        P = problem.polynomial
        scales = problem.scales if len(P) == 2 else Scales.of(P[0], P[-1])
        scales = scales.audible(P, problem.B[-P[0].shape[0] :])
        test, size = _test(P[-1], scales), P[0].shape[0]
        weights, rates = scales.weights, abs(P[0].diagonal()) / scales.mass
        if len(P) == 3:  # the strain energy keeps penalties and stiff springs in proportion
            weights = weights * np.sqrt(np.where(rates, rates, rates.max() or 1))
        diagonal = rates * scales.weights**2 / weights

        parts = [slice(start, start + size) for start in range(0, problem.n, size)]
        square: dict[int | Block, Chain] = {
            i: Chain((*test.factors, P[i])) for i in (0, *range(len(P) - 1, 0, -1))
        }
        thin: dict[tuple[str | int, int], Matrix] = {}
        for a, part in enumerate(parts):
            thin["C", a] = problem.C[:, part]
        for k, term in enumerate(problem.terms):
            if term.S is not None and term.S.shape[0] <= _FEW_ROWS * size:
                thin |= {(k, a): term.S[:, part] for a, part in enumerate(parts)}
            else:
                square |= _blocks(k, term, parts)
        sums = _sums(square, weights)
        square = {name: X for name, X in square.items() if name not in sums}
        skew = frozenset(name for name, X in square.items() if not is_symmetric(X, weights))
        return cls(problem, P, test, scales, weights, diagonal, square, skew, sums, thin)

    @property
    def size(self) -> int:
        """The length of a column of V."""
        return len(self.weights)

    @property
    def parts(self) -> int:
        """The states that one column of V gives."""
        return len(self.P) - 1

    @property
    def B(self) -> Array:
        """The inputs of the last part's equation: for a structure, the forces."""
        return self.problem.B[-self.size :]

    def solve(self, pool: FactorPool, shift: float, rhs: Array, tolerance: float) -> Array:
        """P(shift)⁻¹ rhs. An iterative solve may stop at that relative residual."""
        return -pool.solve(-shift, rhs, tolerance=tolerance)

    def impulse(self) -> Array:
        """E⁻¹ B, the state just after an impulse, with its parts side by side.

        An error in it does no harm but to raise the rank of the residuals.
        """
        mass = Chain((*self.test.factors, self.P[-1]))
        last = roughly_solved(mass, self.scales.weights, self.test @ self.B)
        return np.hstack([*np.vsplit(self.problem.B, self.parts)[:-1], last])


def _test(mass: Matrix, scales: Scales) -> Chain:
    """T that makes T·mass symmetric and positive: by scaling the rows, or else by least squares."""
    rows = np.sign(mass.diagonal()) * scales.weights**2 / scales.mass
    if rows.all() and is_symmetric(Chain((rows, mass)), scales.weights):
        return Chain(() if np.allclose(rows, 1, rtol=100 * EPS, atol=0) else (rows,))
    return Chain((mass.T, (scales.weights / scales.mass) ** 2))


def _sums(
    square: dict[int | Block, Chain], weights: Array
) -> dict[int | Block, dict[int | Block, float]]:
    """The matrices that are sums of earlier ones, as Rayleigh damping and energies are."""
    x = (np.random.default_rng(0).uniform(-1, 1, len(weights)) / weights)[:, None]
    images: dict[int | Block, Array] = {}
    sums = {}
    for name, X in square.items():
        image = X @ x
        if len(images) >= 2 and len(weights) > _FEW_UNKNOWNS:
            terms = Chain(tuple(map(abs, X.factors))) @ abs(x)
            known = np.hstack(list(images.values()))
            rows = np.divide(1, terms, out=np.zeros_like(terms), where=terms > 0)
            sizes = abs(known * rows).max(axis=0) + np.finfo(float).tiny
            shares = (
                np.linalg.lstsq(known * rows / sizes, image * rows, rcond=None)[0][:, 0] / sizes
            )
            if (abs(image[:, 0] - known @ shares) <= _SAME * terms[:, 0]).all():
                sums[name] = dict(zip(images, shares, strict=True))
                continue
        images[name] = image
    return sums


def _blocks(k: int, term: Term, parts: list[slice]) -> dict[int | Block, Chain]:
    """The blocks of Sᵀ W S that are not zero."""
    if len(parts) == 1:
        return {Block(k, 0, 0): Chain((term.W,) if term.S is None else (term.S.T, term.W, term.S))}
    S = sp.eye_array(parts[-1].stop, format="csr") if term.S is None else term.S
    sides = [S[:, part] for part in parts]
    x = np.random.default_rng(0).standard_normal((parts[0].stop, 1))
    blocks = {
        Block(k, a, b): Chain((left.T, term.W, right))
        for a, left in enumerate(sides)
        for b, right in enumerate(sides[a:], a)
    }
    return {name: X for name, X in blocks.items() if (X @ x).any()}
