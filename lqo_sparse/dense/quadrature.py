"""Composite Gauss quadrature for (1/π) ∫ f(ω) Φ(ω) dω on a band, where f has poles near the axis.

Panels are bisected until each is short compared with its distance from the nearest pole. A flat
band gets a Gauss-Legendre rule on each panel. A spectrum Φ becomes the weight function of the rule,
which is found by the discretised Stieltjes procedure and the Golub-Welsch algorithm. See Gautschi,
Orthogonal Polynomials: Computation and Approximation, 2004.

The integral covers only ω ≥ 0, so a pole counts where it is, and not at its mirror image.

SciPy's adaptive `quad_vec` returns only an integral. A Gramian factor needs the nodes and weights
themselves, and the same ones for each model that is compared. SciPy has Gauss rules only for the
classical weight functions.
"""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Array
from ..model.band import Band, density, intervals

#: The numbers of points on a panel, for errors of 1e-3, 3e-5 and 1e-9. Each further point divides
#: the error by at least 6.
ROUGH, FAIR, FINE = 4, 6, 12
#: A damping ratio below this cannot be told from zero. A higher value would refuse real models.
UNDAMPED = 1e-11
# A panel's largest width over its distance from the nearest pole. Wider panels need more points.
_REACH = 2.0
# With fewer panels, a model of high order could interpolate a smooth response at all the nodes.
_FEWEST_PANELS = 8
# The panel that extends to infinity starts at this multiple of the largest pole. A lower value
# makes its rule less accurate, and a higher one adds panels.
_BEYOND = 4.0
# No rule can integrate over an undamped pole, so the panels are laid out as if it had this damping
# ratio. A lower value adds panels.
_SUBSTITUTE_DAMPING = 1e-3
# The most by which log ω and log Φ change within one cell of the discretised spectrum. Larger cells
# are cheaper and less accurate.
_SMOOTH = 1.0


class Nodes(NamedTuple):
    """Quadrature nodes, each of which is one input at one frequency."""

    omega: Array
    inputs: Array
    amplitudes: Array  #: the square roots of the weights

    @classmethod
    def at(cls, omega: Array, inputs: int, amplitudes: Array | float = 1.0) -> "Nodes":
        """Make nodes for every input at the first frequency, then at the second, and so on."""
        repeated = (np.repeat(x, inputs) for x in np.broadcast_arrays(omega, amplitudes))
        return cls(next(repeated), np.tile(np.arange(inputs), len(omega)), next(repeated))

    def input_columns(self, B: Array) -> Array:
        """Return each node's column of B, times its amplitude."""
        return B[:, self.inputs] * self.amplitudes


def on_band(band: Band, poles: Array, pole_errors: Array | float = 0.0) -> Array:
    """Mark the poles that lie on the band, to within rounding and the given `pole_errors`."""
    (low, high), omega = intervals(band).T, poles.imag[:, None]
    slack = UNDAMPED * abs(poles) + pole_errors
    within = (omega >= low - slack[:, None]) & (omega <= high + slack[:, None])
    return (abs(poles.real) <= slack) & within.any(axis=1)


def panels_for(band: Band, poles: Array) -> Array:
    """Bisect the band until each panel is short compared with its distance from any pole.

    Each row of the result holds the two ends of a panel.
    """
    pending, unbounded = intervals(band).copy(), np.zeros((0, 2))
    if pending[-1, 1] == np.inf:
        pending[-1, 1] = _BEYOND * max(abs(poles).max(), pending[-1, 0]) or 1.0
        unbounded = np.array([[pending[-1, 1], np.inf]])
    damped = poles - _SUBSTITUTE_DAMPING * np.where(poles, abs(poles), pending[-1, 1])
    poles, found = np.where(on_band(band, poles), damped, poles), [unbounded]
    longest = np.diff(pending).sum() / _FEWEST_PANELS
    while len(pending):
        too_long = ~_are_short(pending, poles, _REACH) | (np.diff(pending)[:, 0] > 1.01 * longest)
        found.append(pending[~too_long])
        low, high = pending[too_long].T
        pending = np.column_stack([low, (low + high) / 2, (low + high) / 2, high]).reshape(-1, 2)
    panels = np.vstack(found)
    return panels[panels[:, 0].argsort(kind="stable")]


def resolves(panels: Array, poles: Array) -> bool:
    """Whether the panels still suit these poles, which may be twice as near as was planned for."""
    bounded = panels[:, 1] < np.inf
    starts_beyond_poles = (2 * panels[~bounded, :1] >= _BEYOND * abs(poles)).all()
    return bool(starts_beyond_poles and _are_short(panels[bounded], poles, 2 * _REACH).all())


def _are_short(panels: Array, poles: Array, max_ratio: float) -> Array:
    low, high, omega = panels[:, :1], panels[:, 1:], poles.imag
    along = np.maximum(np.maximum(low - omega, omega - high), 0)
    return ~((high - low)[:, 0] > max_ratio * np.hypot(along, poles.real).min(axis=1))


def gauss(band: Band, panels: Array, points: int, inputs: int) -> Nodes:
    """Return a composite Gauss rule with this number of points on each panel.

    A spectrum is the rule's weight function, so its breakpoints need no further nodes.
    """
    if band._levels is None:
        omega, weights = _gauss_legendre(panels, points)
        return Nodes.at(omega.ravel(), inputs, np.sqrt(weights.ravel() / np.pi))
    edges = np.union1d(panels, _cell_edges(band._corners, band._levels))
    omega, weights = _gauss_legendre(np.column_stack([edges[:-1], edges[1:]]), points + 2)
    panel = np.searchsorted(panels[:, 0], edges[:-1], "right") - 1
    masses = np.moveaxis(density(band, omega), 2, 0) * weights / np.pi
    rules = [_golub_welsch(panels, panel, omega, mass, points) for mass in masses]
    rules *= inputs // len(rules)
    input_of_node = np.repeat(np.arange(inputs), [rule.shape[1] for rule in rules])
    omega, weights = np.hstack(rules)
    return Nodes(omega, input_of_node, np.sqrt(weights))


def _gauss_legendre(panels: Array, points: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights, with a row for each panel.

    A panel that extends to infinity is integrated in the variable low / ω.
    """
    t, w = np.polynomial.legendre.leggauss(points)
    (low, high), t, w = np.hsplit(panels, 2), (t + 1) / 2, w / 2
    width = np.where(high < np.inf, high - low, 0)
    return np.where(width, low + width * t, low / t), np.where(width, width * w, low * w / t**2)


def _cell_edges(corners: Array, levels: Array) -> Array:
    """Return the spectrum's breakpoints, with further ones where a power law is long or steep."""
    with np.errstate(all="ignore"):
        changes = abs(np.diff(np.log(np.column_stack([corners, levels])), axis=0))
    cells = np.ceil(np.nan_to_num(changes, posinf=0).max(axis=1) / _SMOOTH).astype(int)
    inner = [
        np.geomspace(corners[i], corners[i + 1], cells[i] + 1)[1:-1] for i in np.where(cells > 1)[0]
    ]
    return np.concatenate([corners, *inner])


def _golub_welsch(panels: Array, panel: Array, omega: Array, mass: Array, points: int) -> Array:
    """Return the nodes and the weights of each panel's Gauss rule for a discrete measure.

    The Stieltjes procedure gives the Jacobi matrix, whose eigenvalues are the nodes.
    """
    has_mass = mass.sum(axis=1) > 0
    used, panel = np.unique(panel[has_mass], return_inverse=True)
    low, width = panels[used, :1], np.diff(panels[used])
    t, mass = (omega[has_mass] - low[panel]) / width[panel], mass[has_mass]

    def integral(f: Array) -> Array:
        return np.bincount(panel, (mass * f).sum(axis=1), len(used))[:, None]

    total, jacobi = integral(np.ones(1)), np.zeros((len(used), points + 1, points))
    before, p, beta = np.zeros_like(t), 1 / np.sqrt(total[panel]), np.zeros_like(total)
    for j in range(points):
        alpha = integral(t * p**2)
        following = (t - alpha[panel]) * p - beta[panel] * before
        beta = np.sqrt(integral(following**2))
        jacobi[:, j : j + 2, j] = np.hstack([alpha, beta])
        before, p = p, following / beta[panel]
    nodes, vectors = np.linalg.eigh(jacobi[:, :-1])
    return np.array([(low + width * nodes).ravel(), (total * vectors[:, 0] ** 2).ravel()])
