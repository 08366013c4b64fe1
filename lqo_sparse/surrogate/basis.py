"""The basis V, panel by panel, and the model's matrices on it."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemm

from ..arrays import EPS, Array, Matrix, combine, norm, times
from .form import Block, Form

CHUNK = 16  #: columns that are projected at a time: more is faster, and takes more memory
_SKETCH_ROWS = 256  # beyond two for each input. Fewer blur the sizes and directions of residuals.
_IN_THE_SPAN = 100 * EPS  # what is left of a column, if that is rounding alone
_DEPENDENT = 1e-6  # the same within a block, whose Gram matrix holds only half the digits
_WORTH_THREADS = 20_000  # rows


def count_sketch(rows: int, n: int) -> Matrix:
    """A sparse map to that many rows that nearly keeps lengths. It is the same on every run."""
    if n <= rows:
        return sp.eye_array(n, format="csc")
    rng = np.random.default_rng(0)
    signs, places = rng.choice([-1.0, 1.0], n), rng.permutation(n) % rows
    return sp.csc_array((signs, places, np.arange(n + 1)), shape=(rows, n))


@dataclass(frozen=True, eq=False)
class Basis:
    """V, orthonormal in the form's weights. No part of it is changed once it is made."""

    form: Form
    sketch: Matrix  #: S, which keeps the size of a tested residual
    panels: tuple[Array, ...]
    B: Array  #: Vᵀ T B
    square: dict[int | Block, Array]  #: Vᵀ X V, for each X in `form.square`
    thin: dict[tuple[str | int, int], Array]  #: X V, for each X in `form.thin`
    sketched: tuple[Array, ...]  #: S T P_i V
    sketched_B: Array  #: S T B
    uncancelled: Array  #: the size of each column of T P_0 V before its sums cancel

    @classmethod
    def empty(cls, form: Form) -> "Basis":
        m = form.B.shape[1]
        S = sp.csr_array(count_sketch(_SKETCH_ROWS + 2 * m, form.size) * (1 / form.weights))
        square = {name: np.zeros((0, 0)) for name in form.square}
        thin = {name: np.zeros((X.shape[0], 0)) for name, X in form.thin.items()}
        sketched = (np.zeros((S.shape[0], 0)),) * len(form.P)
        B, sketched_B = np.zeros((0, m)), S @ form.test(form.B)
        return cls(form, S, (), B, square, thin, sketched, sketched_B, np.zeros(0))

    @property
    def columns(self) -> int:
        return len(self.B)

    def lift(self, X: Array) -> Array:
        """V X."""
        total = np.zeros((self.form.size, X.shape[1]), order="F")
        return _accumulated(total, self.panels, X)

    def coordinates(self, X: Array) -> Array:
        """Those of the part of X that lies in the span of V."""
        return _against(self.panels, X * self.form.weights[:, None] ** 2)

    def extended(self, panel: Array, workers: int = 1) -> "Basis":
        """With more columns, which are orthonormal to V."""
        form, panels, width = self.form, (*self.panels, panel), panel.shape[1]

        def project(name: int | Block) -> tuple[Array, Array | None]:
            X, columns, rows, sketches = form.square[name], [], [], []
            for start in range(0, width, CHUNK):
                image = X(chunk := panel[:, start : start + CHUNK])
                columns.append(_against(panels, image))
                rows.append(_against(panels, X.T(chunk)) if name in form.skew else columns[-1])
                sketches += [times(self.sketch, image)] if isinstance(name, int) else []
            grown = np.pad(self.square[name], (0, width))
            grown[-width:], grown[:, -width:] = np.hstack(rows).T, np.hstack(columns)
            grown = grown if name in form.skew else (grown + grown.T) / 2
            return grown, np.hstack(sketches) if sketches else None

        if workers > 1 and form.size >= _WORTH_THREADS:
            with ThreadPoolExecutor(workers, "lqo-sparse") as threads:
                found = dict(zip(form.square, threads.map(project, form.square), strict=True))
        else:
            found = {name: project(name) for name in form.square}
        return replace(
            self,
            panels=panels,
            B=np.vstack([self.B, panel.T @ form.test(form.B)]),
            square={name: grown for name, (grown, _) in found.items()},
            thin={
                name: np.hstack([self.thin[name], times(X, panel)]) for name, X in form.thin.items()
            },
            sketched=tuple(np.hstack([old, found[i][1]]) for i, old in enumerate(self.sketched)),
            uncancelled=np.append(self.uncancelled, [norm(form.diagonal * v) for v in panel.T]),
        )


def orthonormalised(X: Array, panels: Sequence[Array], weights: Array) -> Array:
    """What X adds to the span of the panels, in X's order, by block Gram-Schmidt done twice."""
    metric = weights[:, None] ** 2
    X = np.array(X, order="F")
    X /= np.maximum(abs(X).max(axis=0, initial=0), np.finfo(float).tiny)
    for least in _IN_THE_SPAN, 0.5:
        weighted = X * metric
        before = np.einsum("ij,ij->j", X, weighted)
        if panels and X.size:
            X = _accumulated(X, panels, -_against(panels, weighted))
            weighted = np.multiply(X, metric, out=weighted)
        X = combine(X, _whitening(X.T @ weighted, least**2 * before))
    return X


def _whitening(gram: Array, least: Array) -> Array:
    """R⁻¹ for gram = RᵀR, without the columns whose squared pivot is negligible."""
    kept = np.zeros((len(gram), 0))
    for j, column in enumerate(np.eye(len(gram))):
        column = column - kept @ (kept.T @ gram[:, j])
        if (square := column @ gram @ column) > max(least[j], _DEPENDENT**2 * gram[j, j]):
            kept = np.column_stack([kept, column / np.sqrt(square)])
    return kept


def _against(panels: Sequence[Array], X: Array) -> Array:
    """Vᵀ X."""
    return np.vstack([panel.T @ X for panel in panels])


def _accumulated(total: Array, panels: Sequence[Array], X: Array) -> Array:
    """total + V X, in the place of a column-major total."""
    start = 0
    for panel in panels:
        total = dgemm(1, panel, X[start : start + panel.shape[1]], 1, total, overwrite_c=True)
        start += panel.shape[1]
    return total
