"""What the greedy loop needs of a norm.

Every norm here is the same function of a Gramian P of the state (Benner, Goyal and Pontes Duff,
IEEE Trans. Automat. Control 67, 2022):

    ‖S‖² = tr(C P Cᵀ) + Σ tr(P M P M).

Norms differ in their Gramian. For a projected model, each gives a factor L with P ≈ (V L)(V L)ᵀ.
The columns of L are called samples here, since each belongs to one frequency: that of a pole of the
small model, or a node of a quadrature rule. Errors are estimated, and shifts chosen, sample by
sample.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ..model.arrays import Array, norm
from ..model.band import Band
from ..model.system import LQOSystem
from ..projection.galerkin import Projection

#: The form in which a norm holds a small model.
Model = TypeVar("Model")


class Equation(NamedTuple):
    """The equation that the exact Gramian factor solves, with columns for each sample.

    The residual of the projected model in it is B inputs − Σ P_i V coefficients[i].
    """

    inputs: Array
    coefficients: tuple[Array, ...]
    #: A sample's residual is measured relative to the size of its input term plus this factor times
    #: the size of its inertial term, which is the term of E or of the mass.
    inertia: Array | float


class Certification(NamedTuple):
    """When a reduced model's error against a surrogate may be reported as its true error."""

    #: The surrogate's own error must be at most this fraction of the reduced model's error.
    share: float
    #: A reduced model's error is capped at this value before `share` is applied to it.
    largest: float
    #: Better surrogates may still change the reduced model's error by this fraction of itself.
    drift: float


class Norm(ABC, Generic[Model]):
    """A way to measure a model and its errors."""

    #: True for `H2Norm` alone, in which the model must be stable. There the large model is searched
    #: for unstable poles, the shifts are real, and ADI takes over where a Galerkin projection is
    #: unstable. In every other norm the shifts are frequencies within `interval`.
    is_h2: ClassVar[bool] = False
    #: Whether each output's error is relative to that output, and not to all of them together.
    counts_each_output: ClassVar[bool] = False
    counts_each_sample: ClassVar[bool] = False  #: The same for each sample's error.
    certification: ClassVar[Certification]
    #: The band on which the model must have no pole. It is None if the model must be stable
    #: instead.
    band: Band | None
    #: Whether the norm includes the feedthrough that a descriptor system's algebraic part gives the
    #: linear outputs. If not, that feedthrough is moved to D.
    includes_feedthrough: bool

    @property
    @abstractmethod
    def interval(self) -> tuple[float, float]:
        """The lowest and the highest frequency that matter, in rad/s."""

    @abstractmethod
    def gramian(
        self, projection: Projection, rate: float, previous: Model | None = None
    ) -> "Gramian[Model]":
        """Return the projected model's Gramian, at samples that also resolve the `previous` model.

        `rate` is the lowest frequency at which the response differs from the static response.
        """

    @abstractmethod
    def squared_errors(self, model: Model, roms: Sequence[Any]) -> Array:
        """Return an array with a row for ‖S‖², and one for ‖S − Sr‖² of each reduced model.

        There is a column for each linear output, and then one for each quadratic term.
        """

    def measurable(self, model: Model) -> Any:
        """Convert a small model to the form in which `squared_errors` takes reduced models."""
        return model

    def relative_error(self, model: Model, rom: Any) -> float:
        """‖S − Sr‖ / ‖S‖."""
        size, error = self.squared_errors(model, [rom]).sum(axis=1)
        return float(root_of_ratio(error, size))

    def total(self, errors: Array) -> float:
        """Combine the errors of the samples into one total error."""
        return norm(errors)


class Gramian(ABC, Generic[Model]):
    """A projected model with the factor L of its Gramian in one norm."""

    columns_per_sample: ClassVar[int]  #: The real columns of L per sample: two if it is complex.
    norm: Norm[Model]
    projection: Projection
    model: Model
    size: float  #: The norm ‖S‖ of the small model, to at least three digits.
    shares: Array  #: The contribution of each sample to `size`, relative to `size`.
    #: Whether the small model is a Galerkin projection, so that `model_on` can make it again.
    is_galerkin: bool = True
    #: The memory that L takes, beyond the square arrays that every small model has.
    nbytes: int = 0

    @property
    @abstractmethod
    def poles(self) -> Array:
        """The Ritz values."""

    @property
    @abstractmethod
    def sample_points(self) -> Array:
        """The point in the complex plane to which each sample belongs."""

    @property
    @abstractmethod
    def unbounded(self) -> Array:
        """A mask of the samples that are meaningless, due to a pole where the norm allows none."""

    @property
    @abstractmethod
    def equation(self) -> Equation: ...

    @abstractmethod
    def lengths(self, X: Array) -> Array:
        """Return, for each sample, the norm of the columns of X that belong to it."""

    @abstractmethod
    def compare(self, earlier: "Gramian[Model]") -> tuple[Array, Equation | None]:
        """Return each sample's contribution to the relative distance from an earlier model.

        The second result is the earlier model's `equation` at the present samples, or None if it
        cannot be evaluated there.
        """

    @abstractmethod
    def final_errors(self, errors: Array, residuals: Array) -> Array:
        """Revise the error estimate of each sample, given that the basis can grow no further."""

    @abstractmethod
    def distance(self, other: Model) -> float:
        """‖S − S'‖ / ‖S‖, for another model on the same basis or on a part of it."""

    @abstractmethod
    def size_change(self, other: Model) -> float:
        """Return the difference between the norm of `other` and `size`, relative to `size`.

        As in `distance`, the other model is on the same basis or on a part of it.
        """

    @abstractmethod
    def model_on(self, projection: Projection) -> Model:
        """Rebuild the small model from other projected matrices on the same basis."""

    @property
    @abstractmethod
    def sensitivity(self) -> float:
        """A rough bound on how much the response amplifies rounding errors in the large model."""

    @property
    @abstractmethod
    def shapes(self) -> Array:
        """The states or displacements that occur in the response, as coordinates in V."""

    @property
    @abstractmethod
    def factors(self) -> list[Array]:
        """The rows of L for each part of the state, as coordinates in V."""

    @abstractmethod
    def as_system(self) -> tuple[LQOSystem, tuple[Array, ...]]:
        """Return the small model in the user's units, and its states' coordinates in V, by part."""


def root_of_ratio(squares: Array | float, sizes: Array | float) -> Array:
    """Return the relative errors √(squares / sizes), where 0 / 0 counts as zero."""
    with np.errstate(all="ignore"):
        return np.sqrt(np.where(squares == 0, 0.0, np.divide(squares, sizes)))
