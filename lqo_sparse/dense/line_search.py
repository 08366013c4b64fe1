"""What a point gives to a line search, when each point has coordinates of its own.

See Absil, Mahony and Sepulchre, Optimization Algorithms on Matrix Manifolds, 2008, chapter 8, for
the vector transport that lets a quasi-Newton method keep its memory as the coordinates change.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from ..model.arrays import Array

P = TypeVar("P", covariant=True)


class Transport(NamedTuple):
    """Maps from one point's coordinates to the next one's, for stacks of steps and of gradients."""

    steps: Callable[[Array], Array]
    gradients: Callable[[Array], Array]


class Trial(NamedTuple, Generic[P]):
    """The objective after a step. The gradient is computed only if the step is accepted."""

    value: float
    #: It returns the new point and the transport to it, or None if the point cannot be used.
    accept: Callable[[], tuple[P, Transport] | None]
