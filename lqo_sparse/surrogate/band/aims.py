"""What a surrogate on the axis is to get right: at which nodes, and by which measure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ...dense.quadrature import ROUGH, Nodes, gauss, panels_for
from ...dense.resolvent import split
from ...dense.triangular import compressed
from ...model.arrays import Array, norm
from ...model.band import Band, ends
from .small import Small


class Gauge(NamedTuple):
    """The measure, at one model's states."""

    norm: float
    shares: Array  #: of each node in it
    errors: Callable[[Array], Array]  #: what each node adds to the relative error of other states


class Aim(Protocol):
    @property
    def band(self) -> Band | None:
        """That on which there must be no pole."""

    @property
    def ends(self) -> tuple[float, float]: ...

    @property
    def leaves_d(self) -> bool:
        """Whether what linear outputs see of an input at once takes no part in it."""

    def nodes(self, poles: Array, inputs: int) -> Nodes: ...

    def gauge(self, small: Small, z: Array) -> Gauge: ...

    def total(self, errors: Array) -> float:
        """The error of all the nodes together."""


@dataclass(frozen=True)
class Norm:
    """The outputs' norm on a band."""

    band: Band
    leaves_d: bool = True

    @property
    def ends(self) -> tuple[float, float]:
        return ends(self.band)

    def nodes(self, poles: Array, inputs: int) -> Nodes:
        return gauss(self.band, panels_for(self.band, poles), ROUGH, inputs)

    def gauge(self, small: Small, z: Array) -> Gauge:
        seen, C, M = small.observed
        L = compressed(split(np.concatenate(z)[seen]))
        sights = compressed(np.hstack([C.T, *(M @ L)])).T
        slope = 2 if len(M) else 1  # a square changes twice as fast as its root
        return _gauge(partial(_output_sizes, sights, seen), z, slope)

    def total(self, errors: Array) -> float:
        return norm(errors)


class StateNorm(Norm):
    """The norm of the state, or of a structure's displacements, whatever the outputs are."""

    def gauge(self, small: Small, z: Array) -> Gauge:
        whitening = small.basis.span.whitening
        return _gauge(lambda z: np.linalg.norm(np.linalg.solve(whitening, z[0]), axis=0), z, 1)


def _output_sizes(sights: Array, seen: Array, z: Array) -> Array:
    return np.linalg.norm((sights @ split(np.concatenate(z)[seen])).view(complex), axis=0)


def _errors(sizes: Callable[[Array], Array], z: Array, factor: float, other: Array) -> Array:
    return factor * sizes(z - other)


def _gauge(sizes: Callable[[Array], Array], z: Array, slope: float) -> Gauge:
    size = norm(own := sizes(z))
    shares = own / size if size else np.full(len(own), len(own) ** -0.5)
    return Gauge(size, shares, partial(_errors, sizes, z, slope / (size or 1)))  # which pickles
