"""The low-rank factor L, section by section, and the small model that it defines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, combine, times
from ..problem import Problem, SmallModel
from ..quadratic import Term
from ..solvers.pool import FactorPool
from .sylvester import solve_block
from .triangular import section


class Section(NamedTuple):
    """The poles −σ (and its conjugate), once for each orthonormal input direction."""

    sigma: complex
    directions: Array
    tolerance: float = 0.0  #: for an iterative solver

    @property
    def width(self) -> int:
        return self.directions.shape[1] * (2 if self.sigma.imag else 1)

    @property
    def inputs(self) -> Array:
        """Its rows of B_k."""
        return np.kron(self.directions.T, section(self.sigma)[1])

    def solve(self, problem: Problem, pool: FactorPool, R: Array) -> Array:
        """Y with A Y + E Y aᵀ + R bᵀ = 0. The two columns of a pair lie side by side."""
        a, b = section(self.sigma)
        F = combine(R, np.kron(b.T, self.directions))
        Y = solve_block(pool, problem.E, a.T, -self.sigma, F, tolerance=self.tolerance)
        return Y.T[np.arange(self.width).reshape(len(a), -1).T.ravel()].T if len(a) == 2 else Y

    def residual(self, problem: Problem, R: Array, Y: Array) -> Array:
        """R − E Y b."""
        return R - problem.mass(combine(Y, self.inputs))


@dataclass(frozen=True)
class Basis:
    """L with A L + E L A_kᵀ + B B_kᵀ = 0, and its outputs C L and Lᵀ M L.

    Columns that do not fit in memory are dropped once their outputs are known, and solved for
    again when they are needed.
    """

    problem: Problem
    B: Array  #: B_k
    turn: Array  #: |σ| on the first row of each pair: with B_k, that defines A_k
    C: Array
    M: Array
    images: tuple[Array, ...]  #: S L, for each quadratic term that looks at few states
    panels: tuple[Array, ...] = ()
    dropped: tuple[Section, ...] = ()
    restart: Array | None = None  #: the residual before the first dropped section
    whole: SmallModel | None = None  #: set once L is square, and the model is exact

    @classmethod
    def empty(cls, problem: Problem) -> "Basis":
        B, C = np.zeros((0, problem.system.m)), np.zeros((problem.system.p, 0))
        images = tuple(np.zeros((_image_rows(term), 0)) for term in problem.terms)
        return cls(problem, B, np.zeros(0), C, np.zeros((len(problem.terms), 0, 0)), images)

    @classmethod
    def complete(cls, problem: Problem, L: Array, a: Array, b: Array) -> "Basis":
        """The basis of a model that is small enough to be its own surrogate."""
        C, M = problem.observe(L)
        return cls(problem, b, np.zeros(0), C, M, (), (L[:, ::-1],), whole=SmallModel(a, b, C, M))

    @property
    def columns(self) -> int:
        return len(self.B)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (*self.panels, *self.images))

    @cached_property
    def model(self) -> SmallModel:
        """(A_k, B_k, C L, Lᵀ M L) with its last state first, so that A_k is in real Schur form."""
        if self.whole is not None:
            return self.whole
        BB = self.B @ self.B.T
        A = -np.tril(BB, -1) - np.diag(BB.diagonal() / 2)
        A += np.diag(self.turn[:-1], 1) - np.diag(self.turn[:-1], -1)
        flipped = A[::-1, ::-1], self.B[::-1], self.C[:, ::-1], self.M[:, ::-1, ::-1]
        return SmallModel(*map(np.ascontiguousarray, flipped))

    def lift(self, pool: FactorPool, X: Array) -> Array:
        """L X, for X in the coordinates of `model`."""
        X, total, start = X[::-1], np.zeros((self.problem.n, X.shape[1]), order="F"), 0
        for panel in self._all_panels(pool):
            total += combine(panel, X[start : start + panel.shape[1]])
            start += panel.shape[1]
        return total

    def joined(self, pool: FactorPool) -> "Basis":
        """With all of L in one panel."""
        if len(self.panels) == 1 and not self.dropped:
            return self
        L = np.vstack([panel.T for panel in self._all_panels(pool)]).T
        return replace(self, panels=(L,), dropped=(), restart=None)

    def extended(
        self, pool: FactorPool, sections: Sequence[Section], Y: Array, R: Array, keep: bool
    ) -> "Basis":
        """With the columns Y that the sections made from the residual R."""
        problem, k, width = self.problem, self.columns, Y.shape[1]
        M = np.empty((len(problem.terms), k + width, k + width))
        M[:, :k, :k] = self.M
        images = []
        for Mk, term, image in zip(M, problem.terms, self.images, strict=True):
            if len(image):
                image = np.hstack([image, term.restrict(Y)])
                Mk[:, k:] = image.T @ term.weigh(image[:, k:])
            else:
                MY = term.apply(Y)
                Mk[:, k:] = np.vstack([*(L.T @ MY for L in self._all_panels(pool)), Y.T @ MY])
            Mk[k:, k:] = (Mk[k:, k:] + Mk[k:, k:].T) / 2
            Mk[k:, :k] = Mk[:k, k:].T
            images.append(image)
        turns = [np.resize([abs(s.sigma) if s.sigma.imag else 0, 0], s.width) for s in sections]
        grown = replace(
            self,
            B=np.vstack([self.B, *(s.inputs for s in sections)]),
            turn=np.concatenate([self.turn, *turns]),
            C=np.hstack([self.C, times(problem.C, Y)]),
            M=M,
            images=tuple(images),
        )
        if keep and not self.dropped:
            return replace(grown, panels=(*self.panels, Y))
        restart = self.restart if self.dropped else R
        return replace(grown, dropped=(*self.dropped, *sections), restart=restart)

    def _all_panels(self, pool: FactorPool) -> Iterator[Array]:
        yield from self.panels
        R = self.restart
        for dropped in self.dropped:
            assert R is not None
            Y = dropped.solve(self.problem, pool, R)
            R = dropped.residual(self.problem, R, Y)
            yield Y


def _image_rows(term: Term) -> int:
    return 0 if term.S is None or 4 * term.S.shape[0] > term.S.shape[1] else term.S.shape[0]
