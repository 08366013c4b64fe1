"""Which sections come next. Costs come from counts and fill, not a clock, so results repeat."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .remainder import Remainder

_HORIZON = 10  # sections over which a new factorisation must pay for itself
_CANDIDATES = 14
_NEW_PER_BATCH = 2
_COMPLEX = 1.8  # complex against real arithmetic


class Costs(NamedTuple):
    """In units of one real solve with one column."""

    factor: float
    column: float  #: the dense work that each further column of L brings

    def of_section(self, sigmas: Array, directions: int) -> Array:
        pair = _COMPLEX + 2 * self.column
        return directions * np.where(sigmas.imag, pair, 1 + self.column)

    def of_factor(self, sigmas: Array) -> Array:
        return self.factor * np.where(sigmas.imag, _COMPLEX, 1)


def ladder(high: float, low: float, costs: Costs, directions: int) -> list[float]:
    """Real shifts from `high` down to `low`, closer together where factors are cheap."""
    ratio = np.clip(9 * np.sqrt(costs.factor / directions), 8, 40)
    rungs = int(np.ceil(np.log(high / low) / np.log(ratio)))
    return [high, *np.geomspace(high, low, rungs + 1)[1:-1].tolist(), low]


def next_batch(
    remainder: Remainder, kernel: Array, held: list[complex], costs: Costs, columns: int
) -> tuple[list[complex], Array]:
    """Shifts for about that many more columns, and the input directions to apply them to.

    `kernel` weighs the remainder's modes so that the goal is a total below 1.
    """
    importance = (remainder.inputs.conj().T @ kernel @ remainder.inputs).real
    sizes, directions = np.linalg.eigh(importance)
    directions = directions[:, sizes >= min(sizes[-1], max(3e-3 * sizes[-1], 0.1 / len(sizes)))]
    inputs, width = remainder.inputs @ directions, directions.shape[1]
    forecast = _Forecast(kernel * (inputs.conj() @ inputs.T), remainder.poles, costs, width)

    candidates = forecast.shortlist(_candidates(remainder))
    shifts, paid = np.array(held, complex), 0.0
    rate, plan = 0.0, np.zeros(0, complex)
    if held:
        rates, plans = forecast.run(shifts[None], np.zeros(1))
        rate, plan = rates[0], plans[0]
    for _ in range(_NEW_PER_BATCH):
        options = np.column_stack([np.tile(shifts, (len(candidates), 1)), candidates])
        prices = paid + costs.of_factor(candidates)
        rates, plans = forecast.run(options, prices)
        best = int(rates.argmax())
        if len(plan) and rates[best] <= rate:
            break
        shifts, paid, rate, plan = options[best], prices[best], rates[best], plans[best]

    # Sections commute, so those with a factor at hand go first while the new ones are made.
    ends = np.cumsum(np.where(plan.imag, 2, 1) * width)
    chosen = list(plan[: np.searchsorted(ends, columns) + 1])
    return sorted(map(complex, chosen), key=lambda sigma: sigma not in held), directions


def _candidates(remainder: Remainder) -> Array:
    """Mirror images of the Ritz values, widened where they are unsure, and their moduli."""
    upper = remainder.poles.imag >= 0
    poles, doubts = remainder.poles[upper], remainder.doubts[upper]
    height = poles.imag
    sharp = np.hypot(poles.real, np.minimum(0.2 * doubts, 0.3 * height)) + 1j * height
    wide = np.hypot(poles.real, 0.3 * height) + 1j * height
    pairs = np.concatenate([sharp, wide])
    return np.unique(np.concatenate([abs(poles), pairs[pairs.imag > 0.3 * pairs.real]]))


class _Forecast:
    """What sections would do to the remainder: each scales a mode by its Blaschke factor."""

    def __init__(self, weights: Array, poles: Array, costs: Costs, width: int) -> None:
        self.weights, self.poles, self.costs, self.width = weights, poles, costs, width
        self.start = self._logarithm(np.ones(len(poles)))
        self.goal = max(min(np.log(0.5), self.start - 1), self.start - 12)

    def shortlist(self, sigmas: Array) -> Array:
        """Those whose repeated use would do most, leaving out near twins."""
        left = self._logarithm(self._factors(sigmas) ** 2)
        merit = (self.start - left) / self.costs.of_section(sigmas, 1)
        chosen: list[complex] = []
        for sigma in map(complex, sigmas[np.argsort(-merit)]):
            if all(abs(sigma - other) > 0.2 * (sigma + other).real for other in chosen):
                chosen.append(sigma)
        return np.array(chosen[:_CANDIDATES])

    def run(self, options: Array, prices: Array) -> tuple[Array, list[Array]]:
        """Use each row of shifts greedily: the reduction per cost, and the sections taken."""
        factors, each = self._factors(options), self.costs.of_section(options, self.width)
        rows = np.arange(len(options))
        z = np.ones((len(options), len(self.poles)), complex)
        level, spent = np.full(len(options), self.start), prices.copy()
        taken, steps = np.zeros((len(options), _HORIZON), complex), np.zeros(len(options), int)
        for step in range(_HORIZON):
            active = level > self.goal
            if not active.any():
                break
            levels = self._logarithm(z[:, None] * factors)
            pick = ((level[:, None] - levels) / each).argmax(axis=1)
            z *= factors[rows, pick]
            level = np.where(active, levels[rows, pick], level)
            spent += active * each[rows, pick]
            taken[:, step], steps = options[rows, pick], steps + active
        rates = (self.start - np.maximum(level, self.goal)) / spent
        return rates, [row[:count] for row, count in zip(taken, steps, strict=True)]

    def _factors(self, sigmas: Array) -> Array:
        sigmas = sigmas[..., None]
        first = (self.poles + sigmas.conj()) / (self.poles - sigmas)
        second = (self.poles + sigmas) / (self.poles - sigmas.conj())
        return np.where(sigmas.imag, first * second, first)

    def _logarithm(self, z: Array) -> Array:
        weighted = (z.reshape(-1, len(self.poles)) @ self.weights.T).reshape(z.shape)
        return np.log(abs((z.conj() * weighted).sum(axis=-1)) + 1e-300)
