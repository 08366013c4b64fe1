"""The Galerkin projection of an operator on a basis V, which grows block by block:

    P_i → Vᵀ T P_i V,      B → Vᵀ T B,      C → C V,      M → Vᵀ M V.

See A. C. Antoulas, Approximation of Large-Scale Dynamical Systems, SIAM, 2005, chapter 11. A random
sketch of the rows of T P_i V is kept too, from which residuals follow at no cost in n (Balabanov
and Nouy, Adv. Comput. Math. 45, 2019).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import cast

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix, norm
from ..prepare.spectral_projector import Projector
from .basis import Basis, sparse_sketch, weighted
from .operator import Operator, OutputBlock, SquareName, ThinName
from .tall import threaded_times

#: The number of columns that are projected at a time. More is faster, and takes more memory.
CHUNK = 24
# The residual's sketch has this many rows, plus two for each input. With fewer, the sizes and
# directions of residuals would be less accurate.
_SKETCH_ROWS = 256


@dataclass(frozen=True, eq=False)
class Projection:
    """The projected matrices, from which the small model and its residual are computed."""

    operator: Operator
    basis: Basis
    #: The random sketch S. It nearly preserves the size of a residual in each of
    #: `Operator.residual_norms`.
    sketch: Matrix
    B: Array  #: Vᵀ T B
    square: dict[SquareName, Array]  #: Vᵀ X V, for the operator's `square` and `combinations`
    thin: dict[ThinName, Array]  #: X V, for the operator's `thin`
    sketched: tuple[Array, ...]  #: S T P_i V
    sketched_B: Array  #: S T B
    #: The size that each column of T P_0 V would have if its sums did not cancel, in each norm. It
    #: sets the level of rounding error in the residual.
    term_sizes: Array
    #: S T times the part of P_i V that Lagrange multipliers balance, for each i in
    #: `Operator.reactions`.
    reactions: dict[int, Array] = field(default_factory=dict)
    #: The number of the field in which each column of V lies, if the model has coupled fields.
    fields: Array = field(default_factory=lambda: np.zeros(0, int))

    @classmethod
    def empty(cls, operator: Operator) -> "Projection":
        m = operator.B.shape[1]
        S = weighted(sparse_sketch(_SKETCH_ROWS + 2 * m, operator.size), 1 / operator.weights)
        if operator.adjoint_weights is not None:
            S = sp.vstack([S, weighted(S.copy(), operator.adjoint_weights)], format="csc")
        return cls(
            operator,
            Basis.empty(operator.weights),
            S,
            B=np.zeros((0, m)),
            square={name: np.zeros((0, 0)) for name in operator.square},
            thin={name: np.zeros((X.shape[0], 0)) for name, X in operator.thin.items()},
            sketched=(np.zeros((S.shape[0], 0)),) * len(operator.matrices),
            sketched_B=S @ (operator.test @ operator.B),
            term_sizes=np.zeros((len(operator.residual_norms), 0)),
        )

    @property
    def columns(self) -> int:
        return self.basis.columns

    @property
    def is_complete(self) -> bool:
        """Whether V is square, so that nothing has been left out."""
        return self.columns - self.operator.polynomial_columns >= self.operator.size

    @property
    def proper_matrices(self) -> dict[int, Array]:
        """The projected P_i and any hysteresis, without the columns of a polynomial part."""
        own = self.operator.proper_columns
        return {i: X[own, own] for i, X in self.square.items() if isinstance(i, int)}

    def lift(self, parts: Sequence[Array]) -> Array:
        """Return the large states whose parts have these coordinates in V."""
        lifted = np.zeros((self.operator.problem.n, parts[0].shape[1]), order="F")
        for place, part in zip(self.operator.places.states, parts, strict=True):
            self.basis.lift(part, onto=lifted[place])
        return lifted

    def image(self, name: str | int, parts: Iterable[Array]) -> Array:
        """Multiply the large states with these coordinates by C, or by a quadratic term's S."""
        return np.sum([self.thin[name, a] @ part for a, part in enumerate(parts)], axis=0)

    def outputs(self, parts: Sequence[Array]) -> tuple[Array, Array]:
        """C and M of the small model whose states have these coordinates."""
        terms, states = self.operator.problem.terms, parts[0].shape[1]
        M = np.zeros((len(terms), states, states))
        for k, term in enumerate(terms):
            if (k, 0) in self.thin:
                M[k] = (seen := self.image(k, parts)).T @ term.weigh(seen)
        for name, block in self.square.items():
            if isinstance(name, OutputBlock):
                twice = 1 + (name.left != name.right)
                M[name.term] += twice * parts[name.left].T @ block @ parts[name.right]
        return self.image("C", parts), (M + M.swapaxes(1, 2)) / 2

    def extended(self, basis: Basis) -> "Projection":
        """The projection on a basis that has one more block."""
        operator, block, old = self.operator, basis.blocks[-1], self.columns
        width = block.shape[1]
        square = {name: np.pad(self.square[name], (0, width)) for name in operator.square}
        sketched = [np.pad(X, ((0, 0), (0, width))) for X in self.sketched]
        thin = {
            name: np.hstack([self.thin[name], threaded_times(X, block)])
            for name, X in operator.thin.items()
        }

        chunks = np.array_split(np.arange(width), -(-width // CHUNK))
        for places, name in product(chunks, operator.square):
            X, chunk = operator.square[name], block[:, places[0] : places[-1] + 1]
            image = X @ chunk
            square[name][:, old + places] = column = basis.inner_products(image)
            if isinstance(name, int):
                sketched[name][:, old + places] = threaded_times(self.sketch, image)
            row = basis.inner_products(X.T @ chunk) if name in operator.nonsymmetric else column
            square[name][old + places, :old] = row[:old].T
        for name in operator.square.keys() - operator.nonsymmetric:
            square[name] = (square[name] + square[name].T) / 2

        for name, (coefficients, rows, _) in operator.combinations.items():
            square[name] = thin[name, "rows"].T @ (rest := thin[name, "rest"])
            square[name] += sum(c * square[other] for other, c in coefficients.items())
            if isinstance(name, int):  # This is the damping, a combination of stiffness and mass.
                terms = [c * sketched[cast(int, i)] for i, c in coefficients.items()]
                sketched[name] = np.sum(terms, axis=0) + self.sketch @ rows.T @ rest
        diagonals = (operator.diagonal * factors for factors in operator.residual_norms)
        sizes = [[norm(diagonal * v) for v in block.T] for diagonal in diagonals]
        return replace(
            self,
            basis=basis,
            B=np.vstack([self.B, block.T @ (operator.test @ operator.B)]),
            square=square,
            thin=thin,
            sketched=tuple(sketched),
            term_sizes=np.hstack([self.term_sizes, sizes]),
            fields=np.append(self.fields, operator.field_of(block)),
        )

    def with_reactions(self, projector: Projector) -> "Projection":
        """Return the projection with `reactions` extended to the latest block."""
        operator, block, reactions = self.operator, self.basis.blocks[-1], {}
        for i in operator.reactions:
            forces = projector.reactions(threaded_times(operator.matrices[i], block))
            none = np.zeros((self.sketch.shape[0], operator.polynomial_columns))
            new = self.sketch @ (operator.test @ forces)
            reactions[i] = np.hstack([self.reactions.get(i, none), new])
        return replace(self, reactions=reactions)
