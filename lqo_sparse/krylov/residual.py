"""The residual that the small model leaves in the large model's equation, sample by sample:

    Z = B inputs − Σ P_i V coefficients[i].

It is measured as S T Z, at no cost in n (Balabanov and Nouy, Adv. Comput. Math. 45, 2019). Here S
is the projection's random sketch of the rows, and T is the matrix of the operator's test space
Tᵀ V. Only the few directions that are chosen from the residual are formed in full.
"""

from typing import Any, NamedTuple

import numpy as np

from ..dense.gram_schmidt import whitening
from ..model.arrays import EPS, Array, norm
from ..model.quadratic import Multiply
from ..norms.base import Equation, Gramian
from ..projection.galerkin import Projection
from ..projection.tall import combined, threaded_times

# A residual below this fraction of the terms that sum to it is taken for rounding error. A smaller
# value would spend columns on noise.
_ROUNDING = 10 * EPS


class Residual(NamedTuple):
    inputs: Array
    coefficients: tuple[Array, ...]
    #: The sketch S T Z, in whichever of `Operator.residual_norms` the residual is largest.
    sketched: Array
    raw: Array  #: The norm of each sample's residual, relative to the force on that sample.
    relative: Array  #: The same ratio, after the estimated rounding error has been subtracted.

    @classmethod
    def of(cls, gramian: Gramian[Any], equation: Equation) -> "Residual":
        """Compute the residual of an equation at the Gramian's samples."""
        projection, lengths = gramian.projection, gramian.lengths
        (inputs, coefficients, inertia), operator = equation, projection.operator
        if first := operator.polynomial_columns:  # These columns solve an equation of their own.
            coefficients = tuple(np.pad(c[first:], ((first, 0), (0, 0))) for c in coefficients)
        forces = [X - projection.reactions.get(i, 0) for i, X in enumerate(projection.sketched)]
        norms, found = len(operator.residual_norms), []
        for which in range(norms):
            SB, *SP = (np.vsplit(X, norms)[which] for X in (projection.sketched_B, *forces))
            source, terms = SB @ inputs, [X @ c for X, c in zip(SP, coefficients, strict=True)]
            sketched = source - sum(terms)
            sizes = [projection.term_sizes[which], *(np.linalg.norm(X, axis=0) for X in SP[1:])]
            noise = sum(lengths(s[:, None] * c) for s, c in zip(sizes, coefficients, strict=True))
            above = np.maximum(lengths(sketched) - _ROUNDING * noise, 0)
            force = lengths(source) + inertia * lengths(terms[operator.degree])
            force += np.finfo(float).tiny
            found.append(
                cls(inputs, coefficients, sketched, lengths(sketched) / force, above / force)
            )
        worst = max(found, key=lambda each: norm(gramian.shares * np.minimum(each.relative, 1)))
        raw, relative = np.max([(each.raw, each.relative) for each in found], axis=0)
        return worst._replace(raw=raw, relative=relative)

    def times(self, projection: Projection, Y: Array) -> Array:
        """Return Z Y at full length. Only as many columns as its rank are computed from V."""
        sketched = self.sketched @ Y
        independent = whitening(sketched.T @ sketched)
        total = self.at_full_length(projection, Y @ independent, threaded_times)
        return combined([total], np.linalg.lstsq(sketched @ independent, sketched, rcond=None)[0])

    def at_full_length(self, projection: Projection, Y: Array, multiply: Multiply) -> Array:
        """Return Z Y from the large matrices, without the sketch."""
        operator = projection.operator
        coefficients = {i: c @ Y for i, c in enumerate(self.coefficients)}
        total = combined([operator.B], self.inputs @ Y)
        if 1 in operator.combinations and not operator.test.factors:
            # The damping is a combination of the stiffness and the mass, so its product is folded
            # into theirs.
            (shares, rows, _), damping = operator.combinations[1], coefficients.pop(1)
            coefficients = {i: c + shares.get(i, 0) * damping for i, c in coefficients.items()}
            total[rows.indices] -= projection.thin[1, "rest"] @ damping
        lifted = projection.basis.lift(np.hstack(list(coefficients.values())))
        for i, X in zip(coefficients, np.hsplit(lifted, len(coefficients)), strict=True):
            total -= multiply(operator.matrices[i], X)
        return total
