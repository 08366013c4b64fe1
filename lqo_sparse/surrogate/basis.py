"""The model's matrices on the basis V, which grow with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import cast

import numpy as np
import scipy.sparse as sp

from ..model.arrays import Array, Matrix, norm
from ..solvers.tall import threaded_times
from .form import Block, Form, Thin
from .span import Span, sparse_sketch, weighted

CHUNK = 24  #: columns that are projected at a time: more is faster, and takes more memory
_SKETCH_ROWS = 256  # beyond two for each input. Fewer blur the sizes and directions of residuals.


@dataclass(frozen=True, eq=False)
class Basis:
    """V, and all that the small model and its residual need of the large one."""

    form: Form
    span: Span
    sketch: Matrix  #: S, which keeps the size of a tested residual, in one norm after the other
    B: Array  #: Vᵀ T B
    square: dict[int | Block, Array]  #: Vᵀ X V, for each X in `form.square` and `form.sums`
    thin: dict[Thin, Array]  #: X V, for each X in `form.thin`
    sketched: tuple[Array, ...]  #: S T P_i V
    sketched_B: Array  #: S T B
    uncancelled: Array  #: the size of each column of T P_0 V before its sums cancel, by norm
    #: S T times the part of P_i V that multipliers bear, for each i in `form.reactions`
    borne: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def empty(cls, form: Form) -> "Basis":
        m = form.B.shape[1]
        S = weighted(sparse_sketch(_SKETCH_ROWS + 2 * m, form.size), 1 / form.weights)
        if form.emphasis is not None:
            S = sp.vstack([S, weighted(S.copy(), form.emphasis)], format="csc")
        square = {name: np.zeros((0, 0)) for name in form.square}
        thin = {name: np.zeros((X.shape[0], 0)) for name, X in form.thin.items()}
        sketched = (np.zeros((S.shape[0], 0)),) * len(form.matrices)
        span, B, sketched_B = Span.empty(form.weights), np.zeros((0, m)), S @ (form.test @ form.B)
        return cls(
            form, span, S, B, square, thin, sketched, sketched_B, np.zeros((len(form.norms), 0))
        )

    @property
    def columns(self) -> int:
        return self.span.columns

    @property
    def is_whole(self) -> bool:
        """Whether V is square."""
        return self.columns - self.form.given >= self.form.size

    def lift(self, parts: Sequence[Array]) -> Array:
        """The large states whose parts have these coordinates."""
        lifted = np.zeros((self.form.problem.n, parts[0].shape[1]), order="F")
        for place, part in zip(self.form.places.states, parts, strict=True):
            self.span.lift(part, onto=lifted[place])
        return lifted

    def extended(self, span: Span) -> "Basis":
        """On a span that has one more panel."""
        form, panel, old = self.form, span.panels[-1], self.columns
        width = panel.shape[1]
        square = {name: np.pad(self.square[name], (0, width)) for name in form.square}
        sketched = [np.pad(X, ((0, 0), (0, width))) for X in self.sketched]
        thin = {
            name: np.hstack([self.thin[name], threaded_times(X, panel)])
            for name, X in form.thin.items()
        }

        chunks = np.array_split(np.arange(width), -(-width // CHUNK))
        for places, name in product(chunks, form.square):
            X, chunk = form.square[name], panel[:, places[0] : places[-1] + 1]
            image = X @ chunk
            square[name][:, old + places] = column = span.against(image)
            if isinstance(name, int):
                sketched[name][:, old + places] = threaded_times(self.sketch, image)
            row = span.against(X.T @ chunk) if name in form.skew else column
            square[name][old + places, :old] = row[:old].T
        for name in form.square.keys() - form.skew:
            square[name] = (square[name] + square[name].T) / 2
        for name, (shares, rows, _) in form.sums.items():
            square[name] = thin[name, "rows"].T @ (rest := thin[name, "rest"])
            square[name] += sum(share * square[other] for other, share in shares.items())
            if isinstance(name, int):  # a damping, which follows the stiffness and the mass
                sketched[name] = np.sum([c * sketched[cast(int, i)] for i, c in shares.items()], 0)
                sketched[name] += self.sketch @ rows.T @ rest
        sizes = [[norm(d * v) for v in panel.T] for d in (form.diagonal * w for w in form.norms)]
        return replace(
            self,
            span=span,
            B=np.vstack([self.B, panel.T @ (form.test @ form.B)]),
            square=square,
            thin=thin,
            sketched=tuple(sketched),
            uncancelled=np.hstack([self.uncancelled, sizes]),
        )
