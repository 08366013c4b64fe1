"""The undamped modes of a model, in flexibility form, which keeps the slow ones accurate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..model import Model
from . import direct

_POLISHED = 40  # modes whose products are formed in long doubles, as they cancel in a fine beam


class Modes(NamedTuple):
    """Bases with Wᵀ (K + shift · M) V = I and Wᵀ M V = diag(masses). The slowest mode is first."""

    masses: np.ndarray
    V: np.ndarray
    W: np.ndarray


def condensed(model: Model) -> Model:
    """Eliminate the algebraic unknowns. No output may see an input through them without delay."""
    if model.algebraic is None:
        return model
    gone, kept = np.flatnonzero(model.algebraic), np.flatnonzero(~model.algebraic)
    columns = sp.eye_array(len(model.algebraic), format="csc")

    def basis(K: sp.csr_array) -> sp.csr_array:
        followers = direct.solver(K[gone][:, gone])(K[gone][:, kept].toarray())
        return columns[:, kept] - columns[:, gone] @ sp.csr_array(followers)

    return replace(model.transformed(basis(model.K.T.tocsr()), basis(model.K)), algebraic=None)


def undamped_modes(model: Model, shift: float) -> Modes:
    if model.inner_product is None:
        masses, V = _symmetric(model.K, model.M, shift)
        W = V
    else:
        masses, V, W = _self_adjoint(model.K + shift * model.M, model.M, model.inner_product)
    return Modes(np.maximum(masses, np.finfo(float).eps * masses[0]), V, W)


def projected(X: sp.sparray, W: np.ndarray, V: np.ndarray) -> np.ndarray:
    """Wᵀ X V."""
    product = X @ V
    product[:, :_POLISHED] = X.astype(np.longdouble) @ V[:, :_POLISHED].astype(np.longdouble)
    return W.T @ product


def _symmetric(K: sp.csr_array, M: sp.csr_array, shift: float) -> tuple[np.ndarray, np.ndarray]:
    """A second Rayleigh-Ritz step frees the slow modes of the Cholesky factor's rounding."""
    masses, V = la.eigh(M.toarray(), (K + shift * M).toarray())
    masses, V = masses[::-1].copy(), V[:, ::-1].copy()
    slow = V[:, :_POLISHED]
    mass = slow.T @ (M @ slow)
    polished, turn = la.eigh(mass, projected(K, slow, slow) + shift * mass)
    masses[:_POLISHED], V[:, :_POLISHED] = polished[::-1], slow @ turn[:, ::-1]
    return masses, V


def _self_adjoint(K: sp.csr_array, M: sp.csr_array, G: sp.csr_array) -> tuple[np.ndarray, ...]:
    """G K⁻¹ M is symmetric, so a symmetric eigensolver applies, and the units do not matter."""
    solve, loads = direct.solver(K.T), G.toarray()
    adjoint = solve(loads)
    adjoint += solve(loads - K.T @ adjoint)
    product = M.T @ adjoint
    masses, V = la.eigh((product + product.T) / 2, loads)
    V = V[:, ::-1].copy()
    return masses[::-1], V, adjoint @ V
