"""The left basis W, with Wᵀ E V = I, which maps a large state x to the reduced state Wᵀ E x.

The adjoint Sylvester equation, or the observability Gramian, is solved on the surrogate. Its
solution is then written as a combination of the surrogate's test vectors, so that WᵀAV and WᵀB are
the reduced model's. See Antoulas, Approximation of Large-Scale Dynamical Systems, 2005, chapter 11.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..dense.balancing import Balancing
from ..dense.schur import Schur
from ..dense.state_space import StateSpace
from ..h2.cross_gramian import DenseReference
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import Array, Matrix, combine, times
from ..model.system import LQOSystem
from ..norms.h2 import in_h2
from ..prepare.call import Call
from ..solvers.pencil import Pencil

# Wᵀ E V must be this close to I, after at most that many passes. A second pass removes the rounding
# error of an ill-conditioned first one.
_BIORTHOGONAL, _PASSES = 1e-10, 3
# A singular value of E V below this fraction of the largest belongs to a redundant state. Inverting
# a smaller one would cost Wᵀ E V more than half its digits.
_REDUNDANT = 1e-8


def adjoint_basis(call: Call, surrogate: KrylovSurrogate, rom: StateSpace) -> Array:
    """Return the solution Z of the adjoint Sylvester equation, which spans the paper's W."""
    model, parts = _unreduced(surrogate)
    Z = DenseReference(model).cross(Schur.of(rom.A), rom.B).adjoint(rom)
    return _lifted(call, surrogate, parts, Z)


def balancing_basis(call: Call, surrogate: KrylovSurrogate, order: int) -> Array | None:
    """Return the left basis of the balanced truncation, up to a change of its coordinates."""
    model, parts = _unreduced(surrogate)
    W = Balancing.of(model).W[:, :order]
    return _lifted(call, surrogate, parts, W) if W.shape[1] == order else None


def normalised(system: LQOSystem, V: Array, W: Array) -> tuple[Array, int]:
    """Return the basis of the span of W for which Wᵀ E V = I, and the rank of E V.

    If rounding leaves no such basis, as with redundant states or unknowns in very unlike units,
    return a pseudoinverse of E V. All are in the user's states.
    """
    EV, identity = _times_mass(system, V), np.eye(r := V.shape[1])
    overlap = W.T @ EV
    for _ in range(_PASSES):
        W = combine(W, _solved(overlap, identity).T)
        if abs((overlap := W.T @ EV) - identity).max() < _BIORTHOGONAL:
            return W, r
    sizes = abs(V).max(axis=0)
    terms = _times_mass(system, abs(V) / np.where(sizes, sizes, 1), abs).max(axis=1)
    rows = np.divide(1, terms, out=np.zeros_like(terms), where=terms > 0)[:, None]
    lengths = np.linalg.norm(rows * EV, axis=0)
    lengths = np.where(lengths, lengths, 1)
    inverse, rank = la.pinv(rows * EV / lengths, rtol=_REDUNDANT, return_rank=True)
    return rows * inverse.T / lengths, int(rank)


def _times_mass(
    system: LQOSystem, X: Array, entries: Callable[[Matrix], Matrix] = lambda E: E
) -> Array:
    """Return E X, with `entries` applied to E. The E of a structure is not formed."""
    if structure := getattr(system, "_given", None):
        q, v = np.vsplit(X, 2)
        return np.vstack([q, times(entries(structure.mass), v)])
    return X if system.E is None else times(entries(system.E), X)


def _unreduced(surrogate: KrylovSurrogate) -> tuple[StateSpace, tuple[Array, ...]]:
    """Return the surrogate in real Schur form, with the coordinates of its states in the basis."""
    realisation = in_h2(surrogate.gramian).realisation
    if (schur := realisation.schur) is None:
        return realisation.model, realisation.parts
    return StateSpace(schur.T, schur.F, *surrogate.projection.outputs(schur.parts)), schur.parts


def _lifted(call: Call, surrogate: KrylovSurrogate, parts: tuple[Array, ...], Z: Array) -> Array:
    """Return W such that Wᵀ E x = Zᵀ z, for each large state x that has the small state z."""
    projection, operator = surrogate.projection, surrogate.operator
    own, degree = operator.proper_columns, operator.degree
    functionals = _solved(np.vstack([part[own] for part in parts]).T, Z)
    by_part = _solved(
        projection.square[degree][own, own].T, np.hstack(np.vsplit(functionals, degree))
    )
    tests = operator.test.T @ projection.basis.lift(np.pad(by_part, ((own.start, 0), (0, 0))))
    if degree == 1:
        return tests
    of_displacements, of_forces = np.hsplit(tests, 2)
    W, (q, _), forces = np.empty((call.problem.n, Z.shape[1]), order="F"), *operator.places
    kinematic = np.delete(np.arange(len(W)), forces)
    W[forces], W[kinematic] = of_forces, times(operator.P[2].T, of_displacements)
    if call.problem.structure and call.problem.structure.nonstandard:  # Its rows are N q' = N v.
        E = sp.csr_array(call.problem.first_order[1])
        with call.pool.beside(Pencil.polynomial([E[kinematic][:, q], None])) as pool:
            rhs = np.asfortranarray(W[kinematic] - E[forces][:, q].T @ of_forces)
            W[kinematic] = pool.solve(0.0, rhs, transpose=True)
    return W


def _solved(X: Array, rhs: Array) -> Array:
    """Solve with equilibrated rows and columns, by least squares if X has no inverse."""
    columns = 1 / np.maximum(abs(X).max(axis=0), np.finfo(float).tiny ** 0.25)
    rows = 1 / np.maximum(abs(X * columns).max(axis=1, keepdims=True), np.finfo(float).tiny ** 0.25)
    X, rhs = rows * X * columns, rows * rhs
    if X.shape[0] == X.shape[1]:
        lu, pivots, singular = la.lapack.dgetrf(X)
        if not singular:
            return columns[:, None] * la.lu_solve((lu, pivots), rhs, check_finite=False)
    return columns[:, None] * np.linalg.lstsq(X, rhs, rcond=None)[0]
