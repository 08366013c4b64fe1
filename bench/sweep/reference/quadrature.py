"""Composite Gauss quadrature along the imaginary axis, with shorter panels near the poles."""

from itertools import pairwise

import numpy as np

from ..spectra import Spectrum

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# The least distance from a panel's centre to a pole, in half widths. It gives about ten digits.
_CLEARANCE = 1.8
_SPAN = 1.5  # the largest ratio of a panel's ends under a spectrum, whose slope may be steep
_SHORTEST = 1e-11  # relative width, at which a pole on the axis stops the bisection


def rule(spectrum: Spectrum, poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights for (1/π) ∫ f(ω) Φ(ω) dω. The weights have the columns of Φ."""
    edges, is_unbounded = spectrum.corners, np.isinf(spectrum.corners[-1])
    if is_unbounded:
        edges = np.append(edges[:-1], 4 * abs(poles).max())
    elif spectrum.levels is not None:
        steps = [(a, b, int(np.log(b / a) / np.log(_SPAN)) + 2) for a, b in pairwise(edges)]
        edges = np.unique(np.concatenate([np.geomspace(*step) for step in steps]))
    centres, halves = _panels(edges, poles)
    omega = (centres[:, None] + halves[:, None] * _POINTS).ravel()
    weights = (halves[:, None] * _WEIGHTS).ravel()
    if is_unbounded:  # Beyond the poles, the integrand is smooth in 1 / ω.
        share = (1 + _POINTS) / 2
        omega = np.append(omega, edges[-1] / share)
        weights = np.append(weights, edges[-1] * _WEIGHTS / 2 / share**2)
    return omega, weights[:, None] * spectrum.density(omega) / np.pi


def _panels(edges: np.ndarray, poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bisect the intervals until each is clear of all poles. Return the centres and half widths."""
    poles = np.unique(poles.real + 1j * abs(poles.imag))
    centres, halves, done = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2, []
    while len(centres):
        distances = abs(1j * centres[:, None] - poles).min(axis=1)
        is_clear = (distances >= _CLEARANCE * halves) | (halves <= _SHORTEST * centres)
        done.append([centres[is_clear], halves[is_clear]])
        centres, halves = centres[~is_clear], halves[~is_clear] / 2
        centres, halves = np.append(centres - halves, centres + halves), np.tile(halves, 2)
    return tuple(np.hstack(done))
