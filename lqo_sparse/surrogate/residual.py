"""What the small model leaves of the large model's equation, state by state.

If the large state were exactly V L x_k, the residual Z = A V L + E V L A_kᵀ + B B_kᵀ would vanish.
Its column j belongs to the frequency of pole j. It is measured on a sketch of its rows, at no cost
in n, and only the few directions that are chosen from it are formed in full.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.arrays import EPS, Array, norm
from ..solvers.tall import combined, threaded_times
from .basis import Basis
from .realisation import Realisation
from .span import whitening

_ROUNDING = 10 * EPS  # the share of its terms below which a residual is taken for noise


class Residual(NamedTuple):
    """Z = B inputs − Σ P_i V weights[i]."""

    inputs: Array
    weights: tuple[Array, ...]
    sketched: Array  #: S T Z, in the norm in which it is worst
    raw: Array  #: the size of each column, over that of the force on its state
    relative: Array  #: the part of that which is above rounding

    @classmethod
    def of(cls, basis: Basis, small: Realisation, shares: Array) -> "Residual":
        """`shares` says how much each state matters."""
        A, B, _, _ = small.model
        weights = *small.parts, small.decay - small.parts[-1] @ A.T
        damping = abs(np.cos(np.angle(small.ritz_values)))
        return cls.measured(basis, B.T, weights, small.lengths, damping, shares)

    @classmethod
    def measured(
        cls,
        basis: Basis,
        inputs: Array,
        weights: tuple[Array, ...],
        lengths: Callable[[Array], Array],
        inertia: Array | float,
        shares: Array,
    ) -> "Residual":
        """The force on a state is its input, and that share of its `inertia`."""
        norms, found = len(basis.form.norms), []
        if given := basis.form.given:  # those solve their own equation, which is not B's
            weights = tuple(np.pad(w[given:], ((given, 0), (0, 0))) for w in weights)
        unborne = [X - basis.borne.get(i, 0) for i, X in enumerate(basis.sketched)]
        for which in range(norms):
            SB, *SP = (np.vsplit(X, norms)[which] for X in (basis.sketched_B, *unborne))
            source, terms = SB @ inputs, [X @ w for X, w in zip(SP, weights, strict=True)]
            sketched = source - sum(terms)
            sizes = [basis.uncancelled[which], *(np.linalg.norm(X, axis=0) for X in SP[1:])]
            noise = sum(lengths(size[:, None] * w) for size, w in zip(sizes, weights, strict=True))
            above = np.maximum(lengths(sketched) - _ROUNDING * noise, 0)
            force = lengths(source) + inertia * lengths(terms[basis.form.parts])
            force += np.finfo(float).tiny
            found.append(cls(inputs, weights, sketched, lengths(sketched) / force, above / force))
        worst = max(found, key=lambda residual: norm(shares * np.minimum(residual.relative, 1)))
        raw, relative = np.max([residual[-2:] for residual in found], axis=0)
        return worst._replace(raw=raw, relative=relative)

    def times(self, basis: Basis, Y: Array) -> Array:
        """Z Y. Only as many columns as it has rank are formed from V."""
        sketched = self.sketched @ Y
        independent = whitening(sketched.T @ sketched)
        Y = Y @ independent
        form, weights = basis.form, {i: w @ Y for i, w in enumerate(self.weights)}
        total = combined([form.B], self.inputs @ Y)
        if 1 in form.sums and not form.test.factors:  # the damping rides on the other two
            (shares, rows, _), w = form.sums[1], weights.pop(1)
            weights = {i: weights[i] + shares.get(i, 0) * w for i in weights}
            total[rows.indices] -= basis.thin[1, "rest"] @ w
        lifted = np.hsplit(basis.span.lift(np.hstack(list(weights.values()))), len(weights))
        for i, X in zip(weights, lifted, strict=True):
            total -= threaded_times(form.matrices[i], X)
        return combined([total], np.linalg.lstsq(sketched @ independent, sketched, rcond=None)[0])
