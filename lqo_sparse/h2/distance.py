"""The H2 distance between two small models, with the differences taken before squaring."""

import numpy as np

from ..arrays import Array
from ..equations.triangular import Schur, normal_form
from ..problem import SmallModel


def uncaptured(model: SmallModel, rom: SmallModel, schur: Schur, X: Array) -> Array:
    """N with Pr = Xᵀ X + N Nᵀ: the part of the reduced states outside the model's sections.

    `model` has the Gramian I, and X is the cross Gramian. Running the sections on the reduced
    model leaves the residual Br − Xᵀ B, and N Nᵀ is that residual's Gramian.
    """
    return schur.U @ normal_form(schur.T, schur.U.T @ (rom.B - X.T @ model.B))[0]


def squared_errors(
    model: SmallModel, rom: SmallModel, schur: Schur, X: Array
) -> tuple[Array, Array]:
    """‖S − Sr‖² of each linear output and of each quadratic term."""
    N = uncaptured(model, rom, schur, X)
    linear = _squares(model.C - rom.C @ X.T) + _squares(rom.C @ N)
    XM = X @ rom.M
    inside = np.array(
        [np.linalg.norm(M - XMk @ X.T) ** 2 for M, XMk in zip(model.M, XM, strict=True)]
    )
    return linear, inside + 2 * _squares(XM @ N) + _squares(N.T @ rom.M @ N)


def _squares(stack: Array) -> Array:
    return (stack**2).sum(axis=tuple(range(1, stack.ndim)))
