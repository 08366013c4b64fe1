"""The basis V, built by randomised Gram-Schmidt.

Exact Gram-Schmidt reads V four times for each new column. With its coefficients taken from a
sketch it reads V once (Balabanov and Grigori, SIAM J. Sci. Comput. 44, 2022). V is then only
nearly orthonormal, which costs nothing: the model's matrices are projected on V as it is.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..dense.gram_schmidt import gram_schmidt, whitening
from ..model.arrays import EPS, Array, Matrix, combine, norm
from ..prepare.spectral_projector import Projector
from .tall import against, combined, threaded_times

SKETCH_ROWS = 5000  #: V always has fewer columns than this. Each row slows every step a little.
_COPIES = 3  # Each row enters the sketch this often. With fewer, point loads could look alike.
_DEFLATION = 100 * EPS  # A column with a smaller share outside the basis adds only rounding error.
_ORTHOGONALITY = 0.1  # New columns that are further from orthonormal get a second pass.
_FINITE = 1e-4  # A column of which the projector leaves less was rounding in the infinite modes.


def sparse_sketch(rows: int, n: int, copies: int = 1) -> Matrix:
    """Return a sparse sign embedding, which nearly keeps lengths. It is the same on every run."""
    if n <= rows:
        return sp.eye_array(n, format="csc")
    rng, band = np.random.default_rng(0), rows // copies
    signs = rng.choice([-1.0, 1.0], copies * n) / np.sqrt(copies)
    places = np.column_stack([i * band + rng.permutation(n) % band for i in range(copies)])
    starts = copies * np.arange(n + 1, dtype=np.int64)
    index = np.int32 if starts[-1] < 2**31 else np.int64
    return sp.csc_array((signs, places.ravel().astype(index), starts.astype(index)), (rows, n))


def weighted(sketch: Matrix, weights: Array) -> Matrix:
    """Turn the sketch into sketch @ diag(weights), in place."""
    sketch.data = sketch.data * np.repeat(weights, np.diff(sketch.indptr))
    return sketch


class Basis(NamedTuple):
    """The basis V, in blocks that are never changed once they are made."""

    sketch: Matrix  #: This is Θ, and ‖Θ x‖ is close to the weighted norm of x.
    blocks: tuple[Array, ...]
    sketched: tuple[Array, ...]  #: This is Θ V, block by block.
    whitening: Array  #: This is the upper triangular R that makes Θ V R orthonormal.

    @classmethod
    def empty(cls, weights: Array) -> "Basis":
        sketch = weighted(sparse_sketch(SKETCH_ROWS, len(weights), _COPIES), weights)
        return cls(sketch, (), (), np.zeros((0, 0)))

    @classmethod
    def complete(cls, weights: Array, rotation: Array | None = None) -> "Basis":
        """Span the whole space, by unit vectors or by the columns of an orthogonal matrix."""
        identity = np.eye(len(weights), order="F")
        rotation = identity if rotation is None else np.asfortranarray(rotation)
        return cls(sp.diags_array(weights), (rotation / weights[:, None],), (rotation,), identity)

    def starting_with(self, columns: Array) -> "Basis":
        """Start an empty basis with columns that later ones are not orthogonalised against."""
        blank = np.zeros((self.sketch.shape[0], width := columns.shape[1]))
        return Basis(self.sketch, (columns,), (blank,), np.eye(width))

    @property
    def columns(self) -> int:
        return sum(block.shape[1] for block in self.blocks)

    def lift(self, X: Array, onto: Array | None = None) -> Array:
        """Return V X, added in place to a column-major array if one is given."""
        onto = np.zeros((self.sketch.shape[1], X.shape[1]), order="F") if onto is None else onto
        return combined(self.blocks, X, onto)

    def inner_products(self, X: Array) -> Array:
        """Return Vᵀ X."""
        return against(self.blocks, X)

    def coordinates(self, X: Array) -> Array:
        """Return the coordinates of the part of X that lies in the span of V."""
        return self.whitening @ self.overlap(threaded_times(self.sketch, X))

    def overlap(self, sketched: Array) -> Array:
        """Return the coordinates of Θ X in the orthonormal Θ V R."""
        return self.whitening.T @ against(self.sketched, sketched)


class Block:
    """A block that extends a basis, with storage for up to `width` columns."""

    def __init__(self, basis: Basis, width: int, projector: Projector) -> None:
        self.projector = projector  #: It keeps the columns among the finite modes.
        self.basis, self._before = basis, basis  # Only the first gets the new columns.
        self._V, self._sketched = (
            np.empty((n, width), order="F") for n in basis.sketch.shape[::-1]
        )
        self._whitening = np.pad(basis.whitening, (0, width))

    @property
    def columns(self) -> Array:
        return self._V[:, : self.basis.columns - self._before.columns]

    def add(self, X: Array) -> Array:
        """Orthonormalise X in order, append it and return the new columns. X is overwritten."""
        X = np.asfortranarray(X)
        sketched = threaded_times(self.basis.sketch, X)
        sizes = np.maximum(abs(sketched).max(axis=0, initial=0), np.finfo(float).tiny)
        X, sketched = np.divide(X, sizes, out=X), sketched / sizes
        subspace = _SketchedSubspace(self.basis, sketched, _DEFLATION * _lengths(sketched))
        X = gram_schmidt(X, subspace).Q
        # Cancellation magnifies the rounding errors in the infinite modes, which would build up.
        for _ in range(self.projector.passes):
            if not X.size:
                break
            X = self.projector.purified(X)
            subspace = _SketchedSubspace(self.basis, threaded_times(self.basis.sketch, X), _FINITE)
            X = gram_schmidt(X, subspace).Q
            if subspace.amplification < 2:
                break
        self._append(X, subspace.sketched, subspace.overlap)
        return X

    def _append(self, X: Array, sketched: Array, overlap: Array) -> None:
        before, old, width = self._before, self.basis.columns, X.shape[1]
        if not width:
            return
        own = np.linalg.inv(np.linalg.cholesky(sketched.T @ sketched - overlap.T @ overlap)).T
        R = self._whitening[: old + width, : old + width]
        R[:old, old:], R[old:, old:] = -R[:old, :old] @ overlap @ own, own
        end = old + width - before.columns
        V, sketches = self._V[:, :end], self._sketched[:, :end]
        V[:, -width:], sketches[:, -width:] = X, sketched
        self.basis = Basis(before.sketch, (*before.blocks, V), (*before.sketched, sketches), R)


class _SketchedSubspace:
    """The `Subspace` of V R with ⟨X, Y⟩ = (Θ X)ᵀ Θ Y. It follows the sketch of one block X."""

    passes = 1, 2  # The sketch shows, without reading V, whether the first pass was enough.

    def __init__(self, basis: Basis, sketched: Array, least: Array | float) -> None:
        self.basis, self.sketched, self.overlap = basis, sketched, basis.overlap(sketched)
        self.least = least  #: A column that is no longer than this outside the basis is deflated.
        self.amplification = 1.0  #: Normalising has magnified rounding errors by about this much.

    def project(self, X: Array, first_pass: bool) -> tuple[Array, Array]:
        return self.basis.lift(-self.basis.whitening @ self.overlap, onto=X), self.overlap

    def normalise(self, X: Array, R: Array) -> tuple[Array, Array, bool]:
        """Use Cholesky QR, since the rational Arnoldi steps rely on the order of the columns."""
        sketched = threaded_times(self.basis.sketch, X)
        gram = sketched.T @ sketched
        F = whitening(gram, self.least**2)
        Q, sketched = combined([X], F), combine(sketched, F)
        self.sketched, self.overlap = sketched, self.basis.overlap(sketched)
        self.amplification *= abs(F).max(initial=0)
        # A column that loses half its length in the second pass was made of rounding error.
        self.least = _lengths(sketched) / 2
        loss = norm(self.overlap) + norm(sketched.T @ sketched - np.eye(Q.shape[1]))
        return Q, F.T @ gram, loss < _ORTHOGONALITY


def _lengths(X: Array) -> Array:
    return np.linalg.norm(X, axis=0)
