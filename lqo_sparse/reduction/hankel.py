"""What the surrogate's Hankel singular values σ_j say about each order.

In balanced coordinates ‖S‖² = Σ σ_j ‖b_j‖², and the terms that a truncation leaves out are about
its squared error. See Benner, Goyal and Pontes Duff, IEEE Trans. Automat. Control 67, 2022.
"""

import numpy as np

from ..dense.balancing import input_normal_truncation
from ..dense.steady_state import SteadyState
from ..h2.cross_gramian import DenseReference
from ..krylov.surrogate import LEAST_TOLERANCE, KrylovSurrogate, require_response
from ..model.arrays import Array
from ..norms.h2 import in_h2

# The minimal order is reached where one more state multiplies the truncation error by less than
# _CLIFF and takes it below _NEAR_ROUNDING. Larger values could drop states that are not rounding
# error.
_CLIFF, _NEAR_ROUNDING = 1e-5, 1e-10


class Hankel:
    """The balancing of a surrogate."""

    def __init__(self, surrogate: KrylovSurrogate) -> None:
        require_response(surrogate)
        self.balancing = balancing = in_h2(surrogate.gramian).balancing
        self.singular_values, self._error = balancing.singular_values, surrogate.error_estimate
        inputs = balancing.W.T @ surrogate.gramian.model.B
        shares = self.singular_values[: balancing.rank] * (inputs**2).sum(axis=1)
        self._left = np.sqrt(np.append(np.cumsum(shares[::-1])[::-1], 0) / shares.sum())
        sudden = self._left[1:] < np.minimum(_NEAR_ROUNDING, _CLIFF * self._left[:-1])
        ends = sudden | (self._left[1:] < LEAST_TOLERANCE)
        self.rank = int(ends.argmax()) + 1  #: The minimal order, to working precision.

    def converged_values(self, order: int) -> Array:
        """Return the leading singular values, which are accurate for the large model too.

        The later ones are dominated by the surrogate's error.
        """
        count = max(self.order_for(30 * self._error), order + 1) if self._error else None
        return self.singular_values[:count]

    def error(self, order: int) -> float:
        """Estimate the relative H2 error of the balanced truncation of this order."""
        return float(self._left[min(order, len(self._left) - 1)])

    def order_for(self, error: float) -> int:
        """Return the lowest order whose estimated error is at most `error`."""
        return int(np.clip(np.argmax(self._left <= error), 1, self.rank))

    def reference_for(self, order: int, steady_state: SteadyState | None = None) -> DenseReference:
        """Truncate the surrogate to a far smaller one that ranks models of this order alike."""
        error = self.error(order)
        size = max(self.order_for(5e-3 * error), min(order + 8, self.balancing.rank))
        model = input_normal_truncation(self.balancing, size)
        return DenseReference(model, error < 1e-4, steady_state)
