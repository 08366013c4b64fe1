"""The band or the spectrum that drives a model."""

from typing import NamedTuple

import numpy as np

import lqo_sparse as lqo

from .choices import log_uniform, pick
from .model import Model

BANDS = "none", "none", "flat", "flat", "spectrum", "steep spectrum"
_MOST_MODES = 30  # below the upper end
_STEEPEST = {"spectrum": 2, "steep spectrum": 6}  # the power of the frequency between two corners


class Spectrum(NamedTuple):
    """The weight Φ of the Gramian, which is straight between its corners on log-log axes."""

    corners: np.ndarray  #: in rad/s
    levels: np.ndarray | None = None  #: Φ at the corners, for each input or for all. None means 1.

    @property
    def band(self) -> lqo.Band | None:
        if self.levels is not None:
            return lqo.Band.psd(self.corners / (2 * np.pi), 2 * self.levels)
        return lqo.Band(*self.corners) if np.isfinite(self.corners[-1]) else None

    def density(self, omega: np.ndarray) -> np.ndarray:
        """Φ, with a row for each frequency."""
        if self.levels is None:
            return np.ones((len(omega), 1))
        at, corners = np.log(omega), np.log(self.corners)
        return np.exp([np.interp(at, corners, column) for column in np.log(self.levels.T)]).T


WHITE = Spectrum(np.array([0, np.inf]))


def draw_spectrum(
    shape: str, model: Model, frequencies: np.ndarray, rng: np.random.Generator
) -> Spectrum:
    """Place it among the model's rising `frequencies`, and away from a pole at zero."""
    if shape == "none":
        return WHITE
    modes = min(round(log_uniform(rng, 2, _MOST_MODES)), max(len(frequencies) // 3, 1))
    high = frequencies[modes - 1] * rng.uniform(1.05, 1.5)
    low = log_uniform(rng, frequencies[0] / 5, high / 2)
    if shape == "flat":
        return Spectrum(np.array([low if model.rigid else pick(rng, [0, low]), high]))
    steps = np.cumsum(rng.uniform(0.3, 1, rng.integers(1, 5)))
    corners = low * (high / low) ** np.append(0, steps / steps[-1])
    columns = pick(rng, [1, model.B.shape[1]])
    slopes = _STEEPEST[shape] * rng.uniform(-1, 0.7, (len(steps), columns))
    rises = np.cumsum(slopes * np.diff(np.log(corners))[:, None], axis=0)
    levels = np.exp(np.vstack([np.zeros(columns), rises]))
    return Spectrum(corners, log_uniform(rng, 1e-4, 1) * levels / levels.max(axis=0))
