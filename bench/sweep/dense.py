"""The right answers, from dense modes in flexibility form. Nothing here is the package's."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

LEAST_ERROR = 1e-7  #: relative H2 errors are good to this, as their squares cancel
_POLISHED = 60  # modes that a second Rayleigh-Ritz step, in long doubles, frees of rounding
_KEPT = 200  # modes of a structure, or twice that for its energy. Others enter by static shapes.


class Poles(NamedTuple):
    """z' = poles · z + b u, and y = c z + zᵀ M z, where a vector M is a diagonal."""

    poles: np.ndarray
    b: np.ndarray
    c: np.ndarray
    M: np.ndarray

    @classmethod
    def of(cls, A, b, c, M) -> "Poles":
        values, V = la.eig(A)
        return cls(values, la.solve(V, b), c @ V, 0 * values if M is None else V.T @ M @ V)

    def inner(self, other: "Poles") -> float:
        X = -np.outer(self.b, other.b) / (self.poles[:, None] + other.poles)
        return (self.c @ X @ other.c + np.sum(self.weighed(X) * other.weighed(X.T).T)).real

    def weighed(self, X: np.ndarray) -> np.ndarray:
        return self.M @ X if self.M.ndim == 2 else self.M[:, None] * X

    def error(self, rom) -> float:
        """The relative H2 error of a reduced model."""
        pair = self, Poles.of(rom.A, rom.B[:, 0], rom.C[0], rom.M[0])
        for kind in complex, np.clongdouble:  # as the squares cancel
            full, small = (Poles(*(part.astype(kind) for part in model)) for model in pair)
            squared = 1 + (small.inner(small) - 2 * full.inner(small)) / full.inner(full)
            if squared > 1e-9:
                break
        return float(np.sqrt(abs(squared)))

    def at(self, omega: np.ndarray) -> np.ndarray:
        Z = self.b[:, None] / (1j * omega - self.poles[:, None])
        mirrored = self.b[:, None] / (-1j * omega - self.poles[:, None])
        return self.c @ Z + (Z * self.weighed(mirrored)).sum(axis=0)

    def step_response(self, t: np.ndarray) -> np.ndarray:
        Z = (self.b / self.poles)[:, None] * np.expm1(np.outer(self.poles, t))
        return (self.c @ Z + (Z * self.weighed(Z)).sum(axis=0)).real


def solution(model) -> Poles:
    rates, V = modes(model.K, model.M)
    b, c, g = (vector @ V for vector in (model.B, model.C, model.dashpot))
    if model.rayleigh is None:
        return Poles(-rates, b, c, model.squared[0] + model.squared[1] * rates)
    rates, W = _condensed(rates, [b, c, g], _KEPT * (2 if model.squared[1] else 1))
    b, c, g, k, omega = b @ W, c @ W, g @ W, len(rates), np.sqrt(rates)
    # The inverse of A for the state (ω q, q'), in which the slow poles are the large ones.
    damping = np.diag(model.rayleigh[0] + model.rayleigh[1] * rates) + np.outer(g, g)
    low = V[:, :_POLISHED] @ W[:_POLISHED]
    damping += low.T @ (model.rounding @ low)
    inverse = np.block(
        [
            [-damping / np.outer(omega, omega), -np.diag(1 / omega)],
            [np.diag(1 / omega), 0 * damping],
        ]
    )
    M = np.diag(np.pad(model.squared[0] / rates + model.squared[1], (0, k)))
    found = Poles.of(inverse, inverse @ np.pad(b, (k, 0)), np.pad(c / omega, (0, k)), M)
    resolved = np.where(abs(found.poles) > 1e-13 * abs(found.poles).max(), found.poles, 0)
    poles = 1 / np.where(resolved, resolved, -1e-13 * abs(found.poles).max())
    return found._replace(poles=poles, b=found.b * poles)


def modes(K, M) -> tuple[np.ndarray, np.ndarray]:
    """The rising λ of K v = λ M v, and the v with vᵀ M v = 1."""
    scale = sp.diags_array(K.diagonal() ** -0.5)
    flexibilities, V = la.eigh((scale @ M @ scale).toarray(), (scale @ K @ scale).toarray())
    resolved = flexibilities > 1e-15 * flexibilities.max()
    flexibilities, V = flexibilities[resolved][::-1], (scale @ V[:, resolved])[:, ::-1]
    low = V[:, :_POLISHED]
    forces = (K.astype(np.longdouble) @ low.astype(np.longdouble)).astype(float)
    values, turn = la.eigh(low.T @ (M @ low), (low.T @ forces + forces.T @ low) / 2)
    flexibilities[:_POLISHED], V[:, :_POLISHED] = values[::-1], low @ turn[:, ::-1]
    return 1 / flexibilities, V / np.sqrt(flexibilities)


def _condensed(rates: np.ndarray, loads: list, kept: int) -> tuple[np.ndarray, np.ndarray]:
    """Fewer modes, and their coordinates in the given ones."""
    if len(rates) <= kept:
        return rates, np.eye(len(rates))
    high = rates[kept:] / rates[kept]
    shapes = [g[kept:] / high ** (power + 0.5) for g in loads if g.any() for power in range(3)]
    Q = la.orth(np.column_stack([x / (la.norm(x) or 1) for x in shapes]), 1e-6)
    flexibilities, turn = la.eigh(Q.T @ (Q / high[:, None]))
    W = Q @ turn / np.sqrt(high[:, None] * flexibilities)
    return np.append(rates[:kept], rates[kept] / flexibilities), la.block_diag(np.eye(kept), W)
