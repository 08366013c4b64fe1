"""Limited-memory BFGS, with a preconditioner as its initial inverse Hessian.

See Nocedal and Wright, Numerical Optimization, 2nd ed., 2006, section 7.2. SciPy's `minimize` takes
no such preconditioner, and could not follow coordinates that change at each step.
"""

import numpy as np

from ..dense.line_search import Transport
from ..model.arrays import Array
from .candidate import Differentiable

# The number of past steps that are remembered. More would save few steps, and make each one more
# expensive.
_DEPTH = 20


class LBFGS:
    """Corrects a point's own step, such as TSIA's, by the curvature that past steps have shown.

    The steps and gradient changes are kept in the coordinates of the latest point.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.steps: Array = np.zeros(0)
        self.changes: Array = np.zeros(0)

    def __bool__(self) -> bool:
        return bool(len(self.steps))

    def direction(self, point: Differentiable) -> Array:
        """The two-loop recursion, with the point's own step in place of a scaled gradient."""
        if not self:
            return point.step_for(point.gradient)
        S, Y = (stack.reshape(len(stack), -1) for stack in (self.steps, self.changes))
        curvature = np.triu(S @ Y.T)
        weights = np.linalg.solve(curvature, S @ point.gradient.ravel())
        inner = point.step_for(point.gradient - (weights @ Y).reshape(point.gradient.shape))
        if not point.is_gauss_newton:  # The length of its step then comes from the last curvature.
            inner = (
                inner * curvature[-1, -1] / abs(Y[-1] @ point.step_for(self.changes[-1]).ravel())
            )
        back = np.linalg.solve(curvature.T, curvature.diagonal() * weights + Y @ inner.ravel())
        return inner - (back @ S).reshape(inner.shape)

    def learn(
        self, old: Differentiable, taken: Array, new: Differentiable, transport: Transport
    ) -> None:
        """Record the step from `old` to `new`."""
        steps = transport.steps(np.array([*self.steps[1 - _DEPTH :], taken]))
        changes = transport.gradients(np.array([*self.changes[1 - _DEPTH :], old.gradient]))
        before = np.vdot(steps[-1], changes[-1])
        changes[-1] = new.gradient - changes[-1]
        keep = slice(None) if np.vdot(steps[-1], changes[-1]) > 1e-3 * abs(before) else slice(-1)
        self.steps, self.changes = steps[keep], changes[keep]
