"""Norms, errors and statistics on a band from direct solves. It shares no code with the package."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

import lqo_sparse as lqo

from .reference import full


@dataclass
class Model:
    """(Σ (iω)ᵏ P[k] + i·loss) x = B u. A structure's state is (x, iωx)."""

    P: list
    B: np.ndarray
    C: np.ndarray
    M: list
    loss: object = 0
    known: dict = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, system):
        E = sp.eye_array(system.n) if system.E is None else system.E
        return cls([-system.A, E], system.B, system.C, system.M)

    @cached_property
    def poles(self):
        """Roughly, for placing the nodes."""
        P = [full(X) for X in self.P]
        if len(P) == 2:
            return la.eigvals(-P[0], P[1])
        squares, V = la.eigh((P[0] + P[0].T) / 2, P[2])
        K, D = V.T @ (P[0] + 1j * full(self.loss)) @ V, V.T @ P[1] @ V
        scale = np.diag(np.sqrt(abs(squares)) + np.sqrt(abs(squares[len(V) // 2])) * 1e-3)
        return la.eigvals(np.block([[0 * D, scale], [-K / scale.diagonal(), -D]]))

    def states(self, omega):
        """Frequencies × states × inputs."""
        new = [w for w in omega if w not in self.known]
        self.known.update(zip(new, self.solved(new), strict=False))
        return np.array([self.known[w] for w in omega])

    def solved(self, omega):
        """By LAPACK's band solver, which on a small model is many times as fast as SuperLU."""
        terms = [sp.csr_array(X, copy=True) for X in [*self.P, self.loss + 0 * self.P[0]]]
        pattern = sp.csr_matrix(sum(map(abs, terms)))
        order = reverse_cuthill_mckee(pattern + pattern.T, symmetric_mode=True)
        place, (rows, columns) = np.argsort(order, kind="stable"), pattern.nonzero()
        entries = np.array([X[rows, columns] for X in terms], complex)
        below, n = place[rows] - place[columns], len(order)
        width, B = abs(below).max(), self.B[order].astype(complex)
        at = place[columns] * (3 * width + 1) + 2 * width + below
        band = np.empty((n, 3 * width + 1), complex)
        for w in omega:
            powers = (1j * w) ** np.arange(len(self.P))
            band.fill(0)
            band.ravel()[at] = np.append(powers, 1j * np.sign(w)) @ entries
            *_, x, singular = la.lapack.zgbsv(width, width, band.T, B, overwrite_ab=True)
            assert not singular
            yield np.vstack([power * x[place] for power in powers[:-1]])

    def factor(self, rule):
        omega, weights = rule
        X = np.hstack(self.states(omega) * np.sqrt(weights)[:, None])
        return np.hstack([X.real, X.imag])

    def outputs(self, L):
        squares = [np.zeros([L.shape[1]] * 2) if M is None else L.T @ times(M, L) for M in self.M]
        return self.C @ L, np.array(squares)

    def linear(self, omega):
        return self.C @ self.states(omega)

    def mean_squares(self, omega):
        """The quadratic part at (ω, −ω)."""
        return np.array(
            [
                [0 * X.T @ X if M is None else X.T @ times(M, X.conj()) for M in self.M]
                for X in self.states(omega)
            ]
        )


def times(M, X):
    return M.L.T @ (M.weights[:, None] * (M.L @ X)) if isinstance(M, lqo.Factored) else M @ X


def modal_damping(K, mass, ratio):
    """The dense matrix that gives every mode that ratio. Rigid-body modes get none."""
    K, mass = full(K), full(mass)
    shift = 1e-9 * np.trace(K) / np.trace(mass)
    flexibilities, V = la.eigh(mass, K + shift * mass)
    V, squares = mass @ V / np.sqrt(flexibilities), 1 / flexibilities - shift
    return V * 2 * ratio * np.sqrt(squares * (squares > 1e-5 * shift)) @ V.T


def rule(corners, poles, levels=None, points=7):
    """Frequencies, and weights by input, for corners in rad/s and densities per Hz at them."""
    low, high = corners[0], corners[-1]
    steps = np.append(0, np.outer([-1, 1], 3.0 ** np.arange(-1, 40)))
    cuts = [np.linspace(low, high, 6), corners]
    if levels is not None:
        cuts.append(np.geomspace(low, high, 30))
    cuts = np.unique(np.concatenate(cuts))
    for pole in sorted(poles[np.isfinite(poles)], key=lambda pole: abs(pole.real)):
        more = abs(pole.imag) + max(abs(pole.real), 1e-7 * abs(pole), 1e-9 * high) * steps
        more = more[(more > low) & (more < high)]
        gaps = np.diff(cuts)[np.searchsorted(cuts, more) - 1]
        cuts = np.union1d(cuts, more[gaps > abs(1j * more - pole.real - 1j * abs(pole.imag))])
    t, w = np.polynomial.legendre.leggauss(points)
    omega = (cuts[:-1, None] + np.outer(np.diff(cuts), (t + 1) / 2)).ravel()
    weights = np.outer(np.diff(cuts), w / 2).reshape(-1, 1) / np.pi
    if levels is None:
        return omega, weights
    columns = np.log(np.reshape(levels, (len(corners), -1))).T
    logs = [np.interp(np.log(omega), np.log(corners), column) for column in columns]
    return omega, weights * np.exp(logs).T / 2


def thinned(*factors):
    """With the same products among them, and few columns."""
    R = la.qr(np.vstack(factors).T, mode="r")[0][: sum(map(len, factors))]
    return np.split(R.T, np.cumsum([len(L) for L in factors])[:-1])


def size(parts):
    return np.sqrt(sum((X**2).sum() for X in parts))


def norm(model, corners, levels=None):
    return size(model.outputs(*thinned(model.factor(rule(corners, model.poles, levels)))))


def errors(model, roms, corners, levels=None):
    """The relative error of each reduced model."""
    roms = [rom if isinstance(rom, Model) else Model.of(rom) for rom in roms]
    nodes = rule(corners, np.concatenate([S.poles for S in (model, *roms)]), levels)
    L, *others = thinned(*(S.factor(nodes) for S in (model, *roms)))
    ours = model.outputs(L)
    pairs = (zip(ours, rom.outputs(Lr), strict=True) for rom, Lr in zip(roms, others, strict=True))
    return [size(a - b for a, b in pair) / size(ours) for pair in pairs]


def statistics(model, corners, levels=None):
    """The means and the variances."""
    linear, squares = model.outputs(*thinned(model.factor(rule(corners, model.poles, levels))))
    return np.trace(squares, axis1=1, axis2=2), (linear**2).sum(1) + 2 * (squares**2).sum((1, 2))
