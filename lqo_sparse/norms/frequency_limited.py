"""The frequency-limited H2 norm, whose Gramian is an integral over a band:

    P = (1/π) ∫ Re(X Φ Xᴴ) dω,      X(ω) = (iωE − A)⁻¹B.

See Gawronski and Juang, Int. J. Systems Sci. 21, 1990. A Gauss rule gives the factor L, so a sample
is one input at one node. Any other norm of the states at given frequencies is a `SampledNorm` too.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..dense.quadrature import ROUGH, Nodes, gauss, on_band, panels_for
from ..dense.resolvent import Response, joint_factors, split
from ..dense.schur import compressed
from ..model.arrays import EPS, Array, norm
from ..model.band import Band, ends
from ..model.system import LQOSystem
from ..projection.galerkin import Projection
from .base import Certification, Equation, Gramian, Norm
from .frequency_model import FrequencyModel

#: A band whose highest frequency is more than this many times its lowest is treated as if it had no
#: upper end. Its basis then includes the moments at infinity, which cost columns.
WIDE_BAND = 1e3
# To estimate the rounding error of a small model, it is rebuilt with its centre frequency
# multiplied by this factor. That changes its rounding errors and nothing else.
_ELSEWHERE = 3.0


class Measure(NamedTuple):
    """A norm, linearised at the states of one model."""

    size: float
    shares: Array  #: The contribution of each node to `size`, relative to `size`.
    #: Given other states, it returns each node's contribution to their relative error.
    errors: Callable[[Array], Array]


class SampledNorm(Norm[FrequencyModel]):
    """A norm of the states at points on the imaginary axis."""

    # This is looser than in the H2 norm, as the error falls steeply once the basis holds all the
    # modes of a band.
    certification = Certification(share=0.1, largest=1.0, drift=1e-3)

    @abstractmethod
    def nodes(self, poles: Array, inputs: int) -> Nodes:
        """Return nodes that resolve a response with these poles."""

    @abstractmethod
    def measure(self, model: FrequencyModel, z: Array) -> Measure: ...

    def gramian(
        self, projection: Projection, rate: float, previous: FrequencyModel | None = None
    ) -> "SampledGramian":
        centre = min(np.sqrt(rate * self.interval[1]), WIDE_BAND * rate) or rate
        model = FrequencyModel.of(projection, centre)
        poles = np.append(model.poles, previous.poles if previous else [])
        return SampledGramian(self, model, self.nodes(poles, projection.B.shape[1]))

    def squared_errors(self, model: FrequencyModel, roms: Sequence[Response]) -> Array:
        assert self.band is not None
        responses = model.response, *roms
        factors = joint_factors(self.band, model.projection.B.shape[1], *responses)
        (C, M), *others = (S.outputs(L) for S, L in zip(responses, factors, strict=True))
        rows = (C, M), *((C - Cr, M - Mr) for Cr, Mr in others)
        return np.array([np.append((C**2).sum(axis=1), (M**2).sum(axis=(1, 2))) for C, M in rows])

    def measurable(self, model: FrequencyModel) -> Response:
        return model.response


@dataclass(frozen=True)
class FrequencyLimitedNorm(SampledNorm):
    """The norm of the outputs on a band."""

    band: Band
    includes_feedthrough: bool = False

    @property
    def interval(self) -> tuple[float, float]:
        return ends(self.band)

    def nodes(self, poles: Array, inputs: int) -> Nodes:
        return gauss(self.band, panels_for(self.band, poles), ROUGH, inputs)

    def measure(self, model: FrequencyModel, z: Array) -> Measure:
        seen, C, M = model.observed
        L = compressed(split(np.concatenate(z)[seen]))
        outputs = compressed(np.hstack([C.T, *(M @ L)])).T
        slope = 2 if len(M) else 1  # A quadratic output has twice the relative error of the state.
        return _measure(partial(_output_sizes, outputs, seen), z, slope)


class StateNorm(FrequencyLimitedNorm):
    """The norm of the state on a band, or of a structure's displacements, whatever the outputs."""

    counts_each_output = True

    def measure(self, model: FrequencyModel, z: Array) -> Measure:
        R = model.projection.basis.whitening
        return _measure(lambda z: np.linalg.norm(np.linalg.solve(R, z[0]), axis=0), z, 1)


class SampledGramian(Gramian[FrequencyModel]):
    columns_per_sample = 2
    norm: SampledNorm

    def __init__(self, norm: SampledNorm, model: FrequencyModel, nodes: Nodes) -> None:
        self.norm, self.model, self.projection, self.nodes = norm, model, model.projection, nodes
        self.z, self._damping = model.states(nodes)
        self.measure = norm.measure(model, self.z)
        self.size, self.shares, self.nbytes = self.measure.size, self.measure.shares, self.z.nbytes

    @property
    def poles(self) -> Array:
        return self.model.poles

    @property
    def sample_points(self) -> Array:
        return 1j * self.nodes.omega

    @cached_property
    def poles_on_band(self) -> Array:
        band, poles = self.norm.band, self.poles
        return poles[on_band(band, poles, self.model.pole_errors)] if band else poles[:0]

    @property
    def unbounded(self) -> Array:
        return np.full(len(self.shares), bool(len(self.poles_on_band)))

    @property
    def equation(self) -> Equation:
        return self._equation(self.z, self._damping)

    def _equation(self, z: Array, modal_damping: Array | float) -> Equation:
        """P(iω) V z = B u."""
        operator, nodes = self.projection.operator, self.nodes
        coefficients = [*z, 1j * nodes.omega * z[-1] + modal_damping]
        hysteresis = 1j * np.sign(nodes.omega) * z[0]
        if structure := operator.problem.structure:
            coefficients[0] = z[0] + structure.loss_factor * hysteresis
        coefficients += [hysteresis] * (len(operator.matrices) - len(operator.P))
        inputs = nodes.input_columns(np.eye(operator.B.shape[1]))
        # These inputs exert no force, as is the case for an initial displacement.
        no_force = abs(operator.B).max(axis=0)[nodes.inputs] == 0
        return Equation(split(inputs), tuple(map(split, coefficients)), no_force)

    def lengths(self, X: Array) -> Array:
        return np.linalg.norm(np.ascontiguousarray(X).view(complex), axis=0)

    def compare(self, earlier: Gramian[FrequencyModel]) -> tuple[Array, Equation]:
        z, modal_damping = earlier.model.states(self.nodes, self.projection.columns)
        return self.measure.errors(z), self._equation(z, modal_damping)

    def final_errors(self, errors: Array, residuals: Array) -> Array:
        """Keep the error that the residuals still show, and the rounding error of the dense work.

        The latter is estimated by rebuilding the small model at another centre frequency.
        """
        again = FrequencyModel.of(self.projection, _ELSEWHERE * self.model.centre)
        exact = self.projection.is_complete and self.projection.operator.adjoint_weights is None
        unsolved = 0 if exact else np.minimum(errors, self.shares * residuals)
        return np.maximum(self.errors_of(again), unsolved)

    def errors_of(self, other: FrequencyModel) -> Array:
        """Return each node's contribution to `distance`."""
        return self.measure.errors(other.states(self.nodes, self.projection.columns)[0])

    def distance(self, other: FrequencyModel) -> float:
        return self.norm.total(self.errors_of(other))

    def size_change(self, other: FrequencyModel) -> float:
        theirs = self.norm.measure(other, other.states(self.nodes)[0]).size
        return abs(theirs - self.size) / (self.size or 1)

    def model_on(self, projection: Projection) -> FrequencyModel:
        return FrequencyModel.of(projection, self.model.centre)

    @property
    def sensitivity(self) -> float:
        operator, s, poles = self.projection.operator, self.sample_points[:, None], self.poles
        gaps = (abs(s - poles) * (abs(s) + abs(poles)) ** (operator.degree - 1)).min(axis=1)
        gains = np.minimum(operator.scales.fastest / (gaps + 1e-100), 1 / EPS)
        return self.norm.total(self.shares * gains) if self.size else 0.0

    @property
    def shapes(self) -> Array:
        sizes = np.linalg.norm(self.z[0], axis=0)
        return split(self.z[0] * (self.shares / np.where(sizes, sizes, 1)))

    @property
    def factors(self) -> list[Array]:
        return np.vsplit(compressed(split(np.concatenate(self.z))), len(self.z))

    def as_system(self) -> tuple[LQOSystem, tuple[Array, ...]]:
        return self.model.as_system()


def sampled(gramian: Gramian[Any]) -> SampledGramian:
    """Narrow the type of a Gramian that the caller knows to belong to a `SampledNorm`."""
    assert isinstance(gramian, SampledGramian)
    return gramian


def _measure(sizes: Callable[[Array], Array], z: Array, slope: float) -> Measure:
    size = norm(own := sizes(z))
    shares = own / size if size else np.full(len(own), len(own) ** -0.5)
    # A closure could not be pickled with the user's `Surrogate`.
    return Measure(size, shares, partial(_errors, sizes, z, slope / (size or 1)))


def _errors(sizes: Callable[[Array], Array], z: Array, factor: float, other: Array) -> Array:
    return factor * sizes(z - other)


def _output_sizes(outputs: Array, seen: Array, z: Array) -> Array:
    return np.linalg.norm((outputs @ split(np.concatenate(z)[seen])).view(complex), axis=0)
