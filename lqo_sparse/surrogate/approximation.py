"""One surrogate in the sequence, and the evidence for how good it is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..dense.balancing import Balancing
from ..dense.distance import distance
from ..model.arrays import EPS, Array, norm
from ..model.problem import SmallModel
from .basis import Basis
from .judged import NOISE, ROUNDING, Judged, Trail, has_stalled
from .realisation import Realisation
from .residual import Residual

_CAUTION = 2.0  # the error may fall this much less than the residual does
_MAX_TRUST = 1.0  # changes that an error may be worth, where the residual hardly falls


@dataclass(frozen=True, eq=False)
class Approximation(Judged[SmallModel]):
    """S_k, a stable model with A + Aᵀ + B Bᵀ = 0 in real Schur form."""

    basis: Basis
    small: Realisation
    residual: Residual
    slowest: float  #: the rate of the large model's slowest motion
    errors: Array  #: roughly what each state adds to the tail
    tail: float
    remaining: float
    previous: SmallModel | None = None
    trail: Trail = ()
    leftover: Array | None = None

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
        if basis.is_whole or not new.errors.any():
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
        if has_stalled(trail) and trail[-1][1] < NOISE:  # more columns have done no harm
            new = replace(new, tail=min(new.tail, *(tail for _, tail in trail)), remaining=0.0)
        return replace(new, trail=trail)

    def as_last(self) -> "Approximation":
        """Where the basis can gain no more, it is exact unless its residual says otherwise."""
        whole = self.basis.is_whole and self.basis.form.parts > 1
        tail = self.mirrored if whole else norm(self.errors)
        if self.previous is not None:
            tail = min(tail, self.tail)
        return replace(self, tail=tail if tail > ROUNDING else 0.0, remaining=0.0)

    @property
    def mirrored(self) -> float:
        """The share of the norm in states that the projection had made unstable."""
        return norm(shares_of(self.small)[self.small.ritz_values.real >= 0])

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

    @property
    def gain(self) -> float:
        form, poles = self.basis.form, self.small.ritz_values
        gains = form.scales.fastest / (abs(poles) ** (form.parts - 1) * abs(poles.real) + 1e-300)
        return norm(shares_of(self.small) * np.minimum(gains, 1 / EPS)) if self.norm else 0.0

    @property
    def shapes(self) -> Array:
        return self.small.parts[0]

    def model_on(self, basis: Basis) -> SmallModel:
        return Realisation.of(basis, self.slowest).model

    def norm_change(self, other: SmallModel) -> float:
        return abs(other.output_norm - self.norm) / (self.norm or 1)

    def distance(self, other: SmallModel) -> float:
        return norm(distance(self.model, other)) / self.norm

    def lift(self, X: Array) -> Array:
        """The large states that stand for the columns of X."""
        return self.basis.lift([part @ X for part in self.small.parts])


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
