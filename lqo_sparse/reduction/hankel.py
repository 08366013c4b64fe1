"""What the surrogate's Hankel singular values say about each order."""

import numpy as np

from ..dense.balancing import normal_truncation
from ..errors import InputError
from ..h2.targets import SmallTarget
from ..model.arrays import Array
from ..surrogate.approximation import Approximation
from .stopping import EXACT

_CLIFF, _NEAR_ROUNDING = 1e-5, 1e-10  # a fall by that much, to below this, is the end of the model


class Hankel:
    """The balancing of a surrogate."""

    def __init__(self, surrogate: Approximation) -> None:
        if not surrogate.norm:
            raise InputError(
                "The model's H2 norm is zero: no input reaches any output, so there is nothing "
                "to reduce. Check B, C and M."
            )
        self.balancing = balancing = surrogate.balancing
        self.singular_values, self._tail = balancing.singular_values, surrogate.tail
        # ‖S‖² = Σ σ_j ‖b_j‖² in balanced coordinates, so each state has its share.
        inputs = balancing.W.T @ surrogate.model.B
        shares = self.singular_values[: balancing.rank] * (inputs**2).sum(axis=1)
        self._left = np.sqrt(np.append(np.cumsum(shares[::-1])[::-1], 0) / shares.sum())
        sudden = self._left[1:] < np.minimum(_NEAR_ROUNDING, _CLIFF * self._left[:-1])
        ends = sudden | (self._left[1:] < EXACT / 10)
        self.rank = int(ends.argmax()) + 1  #: the minimal order, to working precision

    def trusted_values(self, order: int) -> Array:
        """The singular values that are the model's own. Later ones belong to the surrogate."""
        count = max(self.order_for(30 * self._tail), order + 1) if self._tail else None
        return self.singular_values[:count]

    def error(self, order: int) -> float:
        """Roughly the relative H2 error of the balanced truncation."""
        return float(self._left[min(order, len(self._left) - 1)])

    def order_for(self, error: float) -> int:
        """The first order whose `error` is that small."""
        return int(np.clip(np.argmax(self._left <= error), 1, self.rank))

    def shrunk(self, order: int) -> SmallTarget:
        """A far smaller surrogate that ranks models of this order as the whole one would."""
        error = self.error(order)
        size = max(self.order_for(5e-3 * error), min(order + 8, self.balancing.rank))
        return SmallTarget(normal_truncation(self.balancing, size), precise=error < 1e-4)
