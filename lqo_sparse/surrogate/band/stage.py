"""One surrogate on the axis, and the evidence for how good it is."""

from dataclasses import dataclass, replace

import numpy as np

from ...dense.quadrature import Nodes, on_band
from ...dense.resolvent import split
from ...errors import UnstableError
from ...model.arrays import EPS, Array
from ...model.band import in_unit
from ..basis import Basis
from ..judged import NOISE, Judged, Trail, has_stalled
from ..residual import Residual
from .aims import Aim, Gauge
from .small import Small

_CAUTION = 3.0  # the error may fall this much less than the residual does, or by its root
_SETTLED = 1e-9  # true poles come to move less than this from round to round, and spurious ones not
_ELSEWHERE = 3.0  # times the centre: there the dense work has other rounding errors


@dataclass(frozen=True, eq=False)
class Stage(Judged[Small]):
    """S_k, with its errors node by node."""

    basis: Basis
    small: Small
    aim: Aim
    nodes: Nodes
    z: Array  #: its states there
    gauge: Gauge
    residual: Residual  #: with two columns for each node
    errors: Array  #: an estimate of what each node adds to the tail
    tail: float = 1.0
    remaining: float = 1.0
    previous: Small | None = None
    trail: Trail = ()

    @classmethod
    def of(cls, small: Small, aim: Aim, before: "Stage | None") -> "Stage":
        """Judged as an `Approximation` is: by its residual, and by its change since `before`."""
        basis, earlier = small.basis, before and before.small
        poles = np.append(small.poles, earlier.poles if earlier else [])
        nodes = aim.nodes(poles, basis.B.shape[1])
        gauge = aim.gauge(small, (states := small.states(nodes))[0])
        residual = _residual(basis, nodes, *states, gauge.shares)
        doubts = np.minimum(residual.relative[::2], 1)
        new = cls(basis, small, aim, nodes, states[0], gauge, residual, gauge.shares * doubts)
        if basis.is_whole or not (before or doubts.any()):
            return new.as_last()
        if earlier:
            then = earlier.states(nodes, basis.columns)
            fall = residual.raw / (_residual(basis, nodes, *then, gauge.shares).raw + 1e-300)
            change = gauge.errors(then[0])
            left = change * np.minimum(np.maximum(_CAUTION * fall, np.sqrt(fall)), 1)[::2]
            errors = np.maximum(left, gauge.shares * doubts**2)
            remaining = max(aim.total(left) / (aim.total(change) or 1), EPS)
            tail = min(aim.total(errors), 1.0)
            new = replace(new, errors=errors, tail=tail, remaining=remaining, previous=earlier)
        if len(suspects := new.poles_on_band):
            moved = abs(suspects[:, None] - earlier.poles).min(axis=1) if earlier else np.inf
            new.refuse(suspects[moved < _SETTLED * abs(suspects)])
            new = replace(new, errors=np.maximum(new.errors, gauge.shares * doubts), tail=1.0)
        trail = (*(before.trail if before else ()), (basis.columns, new.tail))
        if has_stalled(trail) and not len(suspects) and (new.tail < NOISE or not doubts.any()):
            new = replace(new, remaining=0.0)
        return replace(new, trail=trail)

    def as_last(self) -> "Stage":
        """Where the basis can gain no more, its residual and the dense work's rounding are left."""
        self.refuse(self.poles_on_band)
        again = Small.of(self.basis, _ELSEWHERE * self.small.centre).states(self.nodes)[0]
        whole = self.basis.is_whole and self.basis.form.emphasis is None
        unsolved = np.minimum(self.errors, self.gauge.shares * self.residual.relative[::2])
        errors = np.maximum(self.gauge.errors(again), 0 if whole else unsolved)
        return replace(self, errors=errors, tail=min(self.aim.total(errors), 1.0), remaining=0.0)

    @property
    def poles_on_band(self) -> Array:
        band, poles = self.aim.band, self.small.poles
        return poles[on_band(band, poles, self.small.blur)] if band else poles[:0]

    def refuse(self, poles: Array) -> None:
        """Raise for the first of these poles on the band, if there is one."""
        if len(poles) and (band := self.aim.band):
            omega = abs(poles.imag).min()
            raise UnstableError(
                f"The model has an undamped pole on the band {band}, at {in_unit(omega, band)}, so "
                "its response there has no bound. Add damping, or give a band that leaves it out.",
                1j * omega,
            )

    @property
    def model(self) -> Small:
        return self.small

    @property
    def norm(self) -> float:
        """‖S_k‖, to three digits."""
        return self.gauge.norm

    @property
    def gain(self) -> float:
        form, s, poles = self.basis.form, 1j * self.nodes.omega[:, None], self.small.poles
        gaps = (abs(s - poles) * (abs(s) + abs(poles)) ** (form.parts - 1)).min(axis=1)
        gains = np.minimum(form.scales.fastest / (gaps + 1e-100), 1 / EPS)
        return self.aim.total(self.gauge.shares * gains) if self.norm else 0.0

    @property
    def shapes(self) -> Array:
        sizes = np.linalg.norm(self.z[0], axis=0)
        return split(self.z[0] * (self.gauge.shares / np.where(sizes, sizes, 1)))

    def model_on(self, basis: Basis) -> Small:
        return Small.of(basis, self.small.centre)

    def norm_change(self, other: Small) -> float:
        if self.aim.band is None:
            return self.distance(other)
        theirs = self.aim.gauge(other, other.states(self.nodes)[0]).norm
        return abs(theirs - self.norm) / (self.norm or 1)

    def distance(self, other: Small) -> float:
        return self.aim.total(self.gauge.errors(other.states(self.nodes, self.basis.columns)[0]))


def pair_lengths(X: Array) -> Array:
    """Those of the complex columns that X holds in halves, for each half."""
    return np.repeat(np.linalg.norm(np.ascontiguousarray(X).view(complex), axis=0), 2)


def _residual(
    basis: Basis, nodes: Nodes, z: Array, decay: Array | float, shares: Array
) -> Residual:
    """B u − P(iω) V z."""
    form, structure = basis.form, basis.form.problem.structure
    weights, lossy = [*z, 1j * nodes.omega * z[-1] + decay], 1j * np.sign(nodes.omega) * z[0]
    if structure:
        weights[0] = z[0] + structure.loss_factor * lossy
    weights += [lossy] * (len(form.matrices) - len(form.P))
    inputs = nodes.driving(np.eye(form.B.shape[1]))
    drifting = np.repeat(abs(form.B).max(axis=0)[nodes.inputs] == 0, 2)  # an input with no force
    halves = tuple(map(split, weights))
    return Residual.measured(basis, split(inputs), halves, pair_lengths, drifting, shares.repeat(2))
