"""Responses by sparse LU, with iterative refinement in long doubles.

Unlike a sum over modes, they are accurate in entries that are far smaller than the state.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..model import Model

_REFINEMENTS = 2  # each gains six digits or more
_EQUILIBRATIONS = 4  # each halves the exponents of the rows' and the columns' largest entries


def solver(matrix: sp.sparray) -> Callable[[np.ndarray], np.ndarray]:
    """Factor a matrix after Ruiz's equilibration, so that its units do not choose the pivots."""
    matrix = sp.coo_array(matrix)
    scales, entries = np.ones((2, matrix.shape[0])), matrix.data
    for _ in range(_EQUILIBRATIONS):
        for scale, index in zip(scales, matrix.coords, strict=True):
            largest = np.zeros(len(scale))
            np.maximum.at(largest, index, abs(entries))
            scale /= np.sqrt(largest)
        entries = matrix.data * scales[0, matrix.row] * scales[1, matrix.col]
    factor, (rows, columns) = splu(sp.csc_array((entries, matrix.coords))), scales[:, :, None]
    return lambda loads: columns * factor.solve((rows * loads).astype(entries.dtype))


def states(model: Model, omega: np.ndarray) -> np.ndarray:
    """The states' responses, in the shape (frequencies, unknowns, inputs). No damping ratio."""
    a, b = model.damping.get("rayleigh", (0, 0))
    loss = model.damping.get("loss_factor", 0)
    matrices = [X for X in model.matrices if X is not None]
    precise, responses = [X.astype(np.clongdouble) for X in matrices], []
    for s in 1j * omega:
        factors = [1 + 1j * loss + b * s, s**model.degree + a * s, s][: len(matrices)]
        solve = solver(sum(factor * X for factor, X in zip(factors, matrices, strict=True)))
        x = solve(model.B).astype(np.clongdouble)
        for _ in range(_REFINEMENTS):
            x += solve(model.B - sum(f * (X @ x) for f, X in zip(factors, precise, strict=True)))
        responses.append(x)
    return np.array(responses)


def transfer_functions(C: np.ndarray, Q: list, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """H₁(ω) and H₂(ω, −ω) for the states' responses X, in the shapes that the package gives."""
    quadratic = np.zeros((len(X), len(Q), X.shape[2], X.shape[2]), complex)
    for k, term in enumerate(Q):
        if term is not None:
            quadratic[:, k] = [x.T @ (term @ x.conj()) for x in X]
    return (C @ X).astype(complex), quadratic
