"""One surrogate in the sequence, and the evidence for how good it is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..dense.balancing import Balancing
from ..dense.distance import distance
from ..model.arrays import EPS, Array, norm
from ..model.problem import Problem, SmallModel
from .basis import Basis
from .realisation import Realisation
from .residual import Residual

ROUNDING = 1e-6  #: the largest tail that rounding can excuse
_CAUTION = 2.0  # the error may fall this much less than the residual does
_NOISE = 1e-9  # a tail below this that does not halve in half as many columns again is rounding
_MAX_TRUST = 1.0  # changes that an error may be worth, where the residual hardly falls


@dataclass(frozen=True, eq=False)
class Approximation:
    """S_k, a stable model with A + Aᵀ + B Bᵀ = 0 in real Schur form."""

    basis: Basis
    small: Realisation
    residual: Residual
    slowest: float  #: the rate of the large model's slowest motion
    errors: Array  #: roughly what each state adds to the tail
    tail: float  #: an estimate of ‖S − S_k‖ / ‖S‖
    remaining: float  #: what is to come, over the change since `previous`. 0: it can gain no more.
    previous: SmallModel | None = None  #: the surrogate before this one
    trail: tuple[tuple[int, float], ...] = ()  #: the columns and the tail of each so far
    leftover: Array | None = None  #: W, if this is from ADI

    @classmethod
    def of(cls, basis: Basis, slowest: float, before: "Approximation | None") -> "Approximation":
        """The small model on the basis, judged by its residual and by its change since `before`.

        The change is about the error that `before` had, and at each frequency the error has since
        fallen as the residual has. A part that the basis has only touched need not show in a
        change, so states that are mirrored, or far from solving their equation, count in full.
        """
        small = Realisation.of(basis, slowest)
        residual = Residual.of(basis, small, shares := shares_of(small))
        doubts = np.where(small.ritz_values.real < 0, np.minimum(residual.relative, 1), 1)
        new = cls(basis, small, residual, slowest, shares * doubts, tail=1.0, remaining=1.0)
        if basis.columns >= basis.form.size or not new.errors.any():
            return new.as_last()
        if before is not None and new.norm:
            change = small.lengths(distance(new.model, before.model)[None])
            change /= max(new.norm, before.norm)
            left = change * _fall(new, before)
            tail = min(max(norm(left), norm(shares * doubts**2)), 1.0)
            remaining = max(norm(left) / (norm(change) or 1), EPS)
            errors = np.hypot(new.errors, left / _CAUTION)
            new = replace(new, errors=errors, tail=tail, remaining=remaining, previous=before.model)
        elif before is not None:
            new = replace(new, tail=0.0)
        trail = (*(before.trail if before else ()), (basis.columns, new.tail or new.misfit))
        if _has_stalled(trail):  # the changes are rounding, and more columns have done no harm
            new = replace(new, tail=min(new.tail, *(tail for _, tail in trail)), remaining=0.0)
        return replace(new, trail=trail)

    def as_last(self) -> "Approximation":
        """Where the basis can gain no more, it is exact unless its residual says otherwise."""
        whole = self.basis.columns >= self.basis.form.size
        tail = self.mirrored if whole and self.basis.form.parts > 1 else norm(self.errors)
        if self.previous is not None:
            tail = min(tail, self.tail)
        return replace(self, tail=tail if tail > ROUNDING else 0.0, remaining=0.0)

    @property
    def mirrored(self) -> float:
        """The share of the norm in states that the projection had made unstable."""
        return norm(shares_of(self.small)[self.small.ritz_values.real >= 0])

    @property
    def problem(self) -> Problem:
        return self.basis.form.problem

    @property
    def model(self) -> SmallModel:
        return self.small.model

    @property
    def norm(self) -> float:
        """‖S_k‖."""
        return self.model.output_norm

    @cached_property
    def balancing(self) -> Balancing:
        return Balancing.of_normal(self.model)

    @property
    def misfit(self) -> float:
        """The largest relative residual, at the poles and at infinity, whatever the outputs see."""
        basis, B = self.basis, self.basis.sketched_B
        missed = B - basis.sketched[-1] @ self.small.parts[-1] @ self.model.B
        return max(self.residual.relative.max(), norm(missed) / (norm(B) or 1))

    def meets(self, tail: float) -> bool:
        """Whether the tail is that small, or as small as rounding lets it be."""
        return self.tail <= tail or not self.remaining

    def tail_for(self, tolerance: float, drift: Callable[[SmallModel], float]) -> float:
        """The tail at which a result will be within `tolerance` of the large model's.

        `drift` says how far the result on an earlier surrogate is from that on this one.
        """
        to_come = 0.0 if self.previous is None else self.remaining * drift(self.previous)
        return self.tail * float(np.sqrt(tolerance / to_come)) if to_come > tolerance else np.inf

    def lift(self, X: Array) -> Array:
        """The large states that stand for the columns of X."""
        lifted = np.zeros((self.problem.n, X.shape[1]), order="F")
        for place, part in zip(self.basis.form.places.states, self.small.parts, strict=True):
            self.basis.span.lift(part @ X, onto=lifted[place])
        return lifted


def shares_of(small: Realisation) -> Array:
    """Each state's share of the norm. Without any output, all count in full."""
    sizes = small.lengths(np.vstack([small.model.C, *small.model.M]))
    return sizes / norm(sizes) if sizes.any() else np.ones(len(sizes))


def _fall(new: Approximation, before: Approximation) -> Array:
    """For each state, the factor by which the error at its frequency has fallen."""
    poles, earlier = new.small.ritz_values[:, None], before.small.ritz_values
    nearest = (abs(poles - earlier) / (abs(poles) + abs(earlier))).argmin(axis=1)
    now, then = np.minimum([new.residual.relative, before.residual.relative[nearest]], 1)
    return np.minimum(_CAUTION * now / (then + np.finfo(float).tiny), _MAX_TRUST)


def _has_stalled(trail: tuple[tuple[int, float], ...]) -> bool:
    earlier = min((tail for k, tail in trail if k <= trail[-1][0] / 1.5), default=1.0)
    return earlier / 2 < min(tail for _, tail in trail) and trail[-1][1] < _NOISE
