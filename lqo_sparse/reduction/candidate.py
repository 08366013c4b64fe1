"""The iterates of a descent, which are all that the search and the stopping rule see of a model."""

from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from ..dense.line_search import Trial
from ..dense.state_space import StateSpace
from ..model.arrays import Array

EXACT = 1e-12  #: A relative error below this is rounding, so the model counts as exact.


class Candidate(Protocol):
    """A stable reduced model, measured against a surrogate or against the large model."""

    @property
    def model(self) -> StateSpace: ...

    @property
    def measurable(self) -> Any:
        """The model in the form that `Norm.squared_errors` takes."""

    @property
    def order(self) -> int: ...

    @property
    def poles(self) -> Array: ...

    @property
    def value(self) -> float:
        """The objective of the descent: the squared error, up to a constant factor or term."""

    @property
    def noise(self) -> float:
        """The rounding error of `value`."""

    @property
    def predicted_decrease(self) -> float:
        """The decrease of `value` that is predicted for the next step."""

    @property
    def tail(self) -> float:
        """‖Sr‖² − 2⟨S, Sr⟩."""

    @property
    def error(self) -> float | None:
        """The relative error, where it is known."""

    @property
    def optimality(self) -> float:
        """The length of the error's projection on the tangent space, relative to the norm."""


class Differentiable(Candidate, Protocol):
    """A candidate from which a line search can descend."""

    @property
    def gradient(self) -> Array: ...

    @property
    def is_gauss_newton(self) -> bool:
        """Whether `step_for` gives a step of the right length, and not only a direction."""

    def step_for(self, gradient: Array) -> Array:
        """Return minus the preconditioned gradient."""

    def trial(self, change: Array, alpha: float, refit: bool) -> Trial[Self] | None:
        """Try α times a step. With `refit`, outputs that are free are made optimal after it."""


P = TypeVar("P", bound=Candidate, covariant=True)


class Iterate(NamedTuple, Generic[P]):
    """The model after a step. `point` is None if it is unstable or not minimal."""

    model: StateSpace
    point: P | None
    step_length: float = 1.0
    bases: tuple[Array, Array] | None = None  #: V and W, if a projection made the model
    below_rounding: bool = False  #: Whether the step's predicted gain was below the rounding error.
    #: Whether the objective has changed, so that earlier values cannot be compared with this one.
    remeasured: bool = False
