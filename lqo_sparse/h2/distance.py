"""The H2 distance between two small models, with the differences taken before squaring."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from ..arrays import Array
from ..equations.triangular import Schur, normal_form, sylvester
from ..problem import SmallModel


def uncaptured(
    model: SmallModel, rom: SmallModel, schur: Schur, X: Array, balanced: bool = True
) -> Array:
    """N with Pr = Xᵀ X + N Nᵀ: the part of the reduced states outside the model's sections.

    `model` has the Gramian I, and X is the cross Gramian. Running the sections on the reduced
    model leaves the residual Br − Xᵀ B, and N Nᵀ is that residual's Gramian.
    """
    residual = rom.B - X.T @ model.B
    if balanced:  # then the Gramian itself is accurate enough, and far cheaper than its factor
        G = schur.lyapunov(residual @ residual.T)
        root, pivots, rank, _ = dpstrf(G, tol=0, lower=True)
        return np.tril(root)[np.argsort(pivots), :rank]
    return schur.U @ normal_form(schur.T, schur.U.T @ residual)[0]


def uncaptured_share(model: SmallModel, rom: SmallModel) -> float:
    """How much of the reduced states, and of their changes, lies outside the model's sections.

    States with twice the damping and random input directions stand for the changes.
    """
    _, T, U, _ = Schur.of(rom.A)
    random = np.random.default_rng(0).standard_normal(rom.B.shape) * rom.B.any(axis=0)
    shares = []
    for A, B in (T, U.T @ rom.B), (T + np.diag(T.diagonal()), random):
        _, a, b = normal_form(A, B)
        shares.append(len(a) - (sylvester(model.A, a, model.B @ b.T) ** 2).sum())
    return float(np.sqrt(np.abs(shares).max()))


def squared_errors(model: SmallModel, rom: SmallModel, X: Array, N: Array) -> tuple[Array, Array]:
    """‖S − Sr‖² of each linear output and of each quadratic term, with N from `uncaptured`."""
    linear, XM = _squares(model.C - rom.C @ X.T) + _squares(rom.C @ N), X @ rom.M
    inside = [np.linalg.norm(M - XMk @ X.T) ** 2 for M, XMk in zip(model.M, XM, strict=True)]
    return linear, inside + 2 * _squares(XM @ N) + _squares(N.T @ rom.M @ N)


def _squares(stack: Array) -> Array:
    return (stack**2).sum(axis=tuple(range(1, stack.ndim)))
