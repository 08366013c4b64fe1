"""Norms, errors and statistics from a factor Z of the Gramian, whose columns are sampled responses.

With P = Z Zᵀ, the squared norm is ‖C Z‖² + Σ ‖Zᵀ Q_k Z‖².
"""

import numpy as np
import scipy.linalg as la

import lqo_sparse as lqo

from ..spectra import Spectrum
from .quadrature import rule
from .solution import Solution


class Norms:
    """The `norm` of a solution under a spectrum, and the `mean` and `variance` of each output."""

    def __init__(self, solution: Solution, spectrum: Spectrum) -> None:
        self._solution, self._spectrum = _observed(solution), spectrum
        omega, weights = rule(spectrum, solution.poles.ravel())
        Z = _factor(self._solution.states(omega), weights)
        linear, P = ((self._solution.C @ Z) ** 2).sum(axis=1), Z @ Z.T
        products = [np.zeros((1, 1)) if term is None else term @ P for term in solution.Q]
        quadratic = np.array([np.vdot(product, product.T) for product in products])
        self.mean = np.array([np.trace(product) for product in products])
        self.variance = linear + 2 * quadratic
        self.norm = float(np.sqrt(linear.sum() + quadratic.sum()))

    def error(self, rom: lqo.LQOSystem) -> float:
        """The relative error of a reduced model. Differences are formed before they are squared."""
        solution, (T, U) = self._solution, la.schur(rom.A, "complex")
        omega, weights = rule(self._spectrum, np.append(solution.poles, T.diagonal()))
        Z = _factor(solution.states(omega), weights)
        Zr = _factor(np.tensordot(U, _triangular_states(T, U.conj().T @ rom.B, omega), 1), weights)
        squared = la.norm(solution.C @ Z - rom.C @ Zr) ** 2
        # Split Z into its parts within and across the row space of Zr.
        basis, R = la.qr(Zr.T, mode="economic")
        within = Z @ basis
        Z -= within @ basis.T
        across = Z @ Z.T
        for term, reduced in zip(solution.Q, rom.M, strict=True):
            difference = 0 if reduced is None else -R @ reduced @ R.T
            if term is not None:
                weighted, product = term @ within, term @ across
                difference = difference + within.T @ weighted
                squared += 2 * np.vdot(weighted, across @ weighted) + np.vdot(product, product.T)
            squared += np.sum(difference**2)
        return float(np.sqrt(abs(squared)) / self.norm)


def _observed(solution: Solution) -> Solution:
    """If all outputs are linear, they can replace the coordinates, which is far cheaper."""
    if any(term is not None for term in solution.Q):
        return solution
    shapes = solution.C if solution.shapes is None else solution.C @ solution.shapes
    return solution._replace(shapes=shapes, C=np.eye(len(shapes)))


def _factor(states: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The real and the imaginary parts of the weighted samples, as columns."""
    return np.multiply(states, np.sqrt(weights), order="C").reshape(len(states), -1).view(float)


def _triangular_states(T: np.ndarray, B: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """(iω − T)⁻¹ B by back substitution, at all frequencies at once."""
    X = np.zeros((len(T), len(omega), B.shape[1]), complex)
    for i in reversed(range(len(T))):
        known = np.tensordot(T[i, i + 1 :], X[i + 1 :], 1)
        X[i] = (B[i] + known) / (1j * omega - T[i, i])[:, None]
    return X
