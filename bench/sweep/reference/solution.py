"""A model's response as a sum over its poles."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..model import Model
from . import direct
from .modes import Modes, condensed, projected, undamped_modes

_RESOLVED = 1e-13  # a time constant below this share of the longest is rounding error
_SPURIOUS = 0.05  # a mode below this share of `Model.lowest` is a rigid body's or a tie's
_MAX_CONDITION = 1e9  # of the eigenvectors, at which a sum over the poles keeps seven digits


class NearlyDefective(Exception):
    """The eigenvectors are too nearly dependent to give a reference."""


class Solution(NamedTuple):
    """The coordinates x = shapes · z, with z_j(s) = gains_j u / Π_i (s − poles_ij).

    They are real, and the outputs are y_k = C_k x + xᵀ Q_k x.
    """

    poles: np.ndarray  #: one row, or two if each z_j is an oscillator
    gains: np.ndarray
    shapes: np.ndarray | None  #: None is the identity
    C: np.ndarray
    Q: list
    frequencies: np.ndarray  #: the natural frequencies or decay rates above zero, rising

    def states(self, omega: np.ndarray) -> np.ndarray:
        """The response of x, in the shape (coordinates, frequencies, inputs)."""
        z = self.gains[:, None] * (1 / np.prod(1j * omega - self.poles[:, :, None], 0))[..., None]
        return z if self.shapes is None else np.tensordot(self.shapes, z, 1)

    def step_response(self, t: np.ndarray) -> np.ndarray:
        """The outputs under a unit step in all inputs, with a row for each time."""
        residues = self.gains.sum(axis=1) / self.poles
        if len(self.poles) == 2:
            residues = residues / (self.poles - self.poles[::-1])
        z = (residues[:, :, None] * np.expm1(self.poles[:, :, None] * t)).sum(axis=0)
        x = (z if self.shapes is None else self.shapes @ z).real
        squares = [0 * t if term is None else (x * (term @ x)).sum(axis=0) for term in self.Q]
        return (self.C @ x + squares).T


def solve(model: Model) -> Solution:
    model = condensed(model)
    asymmetry = abs(model.K - model.K.T).max() / abs(model.K).max()
    if model.degree == 1 and asymmetry > 1e-12:
        return _first_order(model)
    rate = model.lowest * bool(model.rigid)  # a shift, with which a singular K can be inverted
    modes = undamped_modes(model, rate**model.degree)
    stiffnesses = 1 - rate**model.degree * modes.masses
    if model.D is None:
        poles, gains = _proportional(model, modes.masses, stiffnesses)
        motion = poles, gains[:, None] * (modes.W.T @ model.B), None
    else:
        motion = _coupled(model, modes, rate)
    Q = [term if term is None else projected(term, modes.V, modes.V) for term in model.Q]
    frequencies = abs(stiffnesses / modes.masses) ** (1 / model.degree)
    frequencies = frequencies[frequencies > _SPURIOUS * model.lowest]
    return Solution(*motion, model.C @ modes.V, Q, frequencies)


def _proportional(model: Model, masses: np.ndarray, stiffnesses: np.ndarray) -> tuple:
    """The poles of each mode, if the damping leaves the modes uncoupled, and its gain."""
    if model.degree == 1:
        return -(stiffnesses / masses)[None], 1 / masses
    (a, b), squares = model.damping.get("rayleigh", (0, 0)), stiffnesses / masses
    elastic = np.where(np.arange(len(masses)) < model.rigid, 0, squares)
    rates = a + b * squares + 2 * model.damping.get("damping_ratio", 0) * np.sqrt(elastic)
    squares = squares * (1 + 1j * model.damping.get("loss_factor", 0))
    fast = -(rates + np.sqrt(rates**2 - 4 * squares)) / 2
    return np.array([fast, squares / np.where(fast, fast, 1)]), 1 / masses


def _coupled(model: Model, modes: Modes, rate: float) -> tuple:
    """Linearise in the modal coordinates x, with the state (x, (s − rate) √masses x).

    With a shift, the modal equation is (I + s D + (s² − rate²) masses) x = Wᵀ B u.
    """
    D, root = projected(model.D, modes.W, modes.V), np.diag(np.sqrt(modes.masses))
    at_rate = la.lu_factor(np.eye(len(D)) + rate * D)
    top = la.lu_solve(at_rate, np.hstack([D + 2 * rate * root**2, root]))
    loads = np.pad(la.lu_solve(at_rate, modes.W.T @ model.B), ((0, len(D)), (0, 0)))
    poles, gains, shapes = _diagonalised(np.vstack([top, np.hstack([-root, 0 * D])]), loads)
    return rate + poles, gains, shapes[: len(D)]


def _first_order(model: Model) -> Solution:
    """Work in coordinates whose squares are energies, in which the eigenvectors are well scaled."""
    scale = sp.diags_array(model.M.diagonal() ** -0.5, format="csr")
    model = model.transformed(scale, scale)
    inverse = direct.solver(model.K)
    poles, gains, shapes = _diagonalised(inverse(model.M.toarray()), inverse(model.B))
    if np.linalg.cond(shapes) > _MAX_CONDITION:
        raise NearlyDefective
    return Solution(poles, gains, shapes, model.C, model.Q, np.sort(abs(poles[poles.imag >= 0])))


def _diagonalised(T: np.ndarray, loads: np.ndarray) -> tuple:
    """The poles, the gains and the shapes of (I + s T) x = loads · u."""
    times, shapes = la.eig(T)
    gains, kept = np.linalg.solve(shapes, loads), abs(times) > _RESOLVED * abs(times).max()
    return -1 / times[None, kept], gains[kept] / times[kept, None], shapes[:, kept]
