"""Many frequencies from one surrogate, each entry to a relative accuracy."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..dense.quadrature import Nodes
from ..errors import ConvergenceError, MemoryBudgetError, UnstableError, warn_if
from ..model.arrays import EPS, Array
from ..model.problem import Problem
from ..model.rounding import LAST_DIGITS, VOUCHED
from ..solvers.auto import Workload, seconds
from ..solvers.call import Call
from ..surrogate.band.aims import Gauge
from ..surrogate.band.growth import BandGrowth
from ..surrogate.band.sights import LEAK, brightness, faint_caveat, sights
from ..surrogate.band.small import Small
from ..surrogate.band.stage import Stage
from ..surrogate.basis import Basis
from ..surrogate.form import Block
from ..surrogate.judged import has_stalled
from ..surrogate.rounding import caveat_on

# An entry is still, as one that symmetry makes zero, if it stays below a share of the largest: that
# of rounding, within these bounds. It need only be as accurate as one of the last share.
_STILL, _AS_IF = (1e-8, 1e-6), 1e-3
_MIXING = 10 * EPS  # of the whole state, that the basis leaves in an entry round after round
# Seconds on the machine that `auto` was fitted on: of a direct solve's own overhead, for each
# entry of V and each column, and for the cube of the states.
_OVERHEAD, _BASIS, _DENSE = 1e-3, 1e-9, 5e-9
_PATIENCE, _FOLD = 2.0, 5.0  # seconds, and times a direct sweep: it is not given up within both
_ROUND = 0.1  # of its cost so far: what it misses is solved directly once that costs less


class Question(NamedTuple):
    """The linear part at `omega`, or the quadratic part at pairs. Both are flat."""

    omega: Array
    omega2: Array | None = None

    @property
    def sides(self) -> list[Array]:
        return [omega for omega in self if omega is not None]

    def only(self, which: Array) -> "Question":
        return Question(*(omega[which] for omega in self.sides))

    def blank(self, problem: Problem) -> Array:
        """Zeros in the shape of its answer."""
        p, m = problem.system.p, problem.system.m
        return np.zeros((len(self.omega), p, *[m] * len(self.sides)), complex)


@dataclass(frozen=True, eq=False)
class Sweep:
    """The aim of a surrogate that is to answer these questions."""

    questions: list[Question]
    omega: Array  #: every |ω| in them, once, in order
    reach: float = np.inf  #: an entry in which rounding leaves a larger share is not tried for
    band, leaves_d = None, False

    @classmethod
    def of(cls, questions: list[Question]) -> "Sweep":
        sides = [omega for question in questions for omega in question.sides]
        return cls(questions, np.unique(abs(np.concatenate(sides))))

    @property
    def ends(self) -> tuple[float, float]:
        return float(self.omega[0]), float(self.omega[-1])

    def nodes(self, poles: Array, inputs: int) -> Nodes:
        return Nodes.at(self.omega, inputs)

    def total(self, errors: Array) -> float:
        return float(errors.max())

    def gauge(self, small: Small, z: Array) -> Gauge:
        basis, inputs = small.basis, small.basis.B.shape[1]
        found = [self.answer(question, basis, z) for question in self.questions]
        sizes = [self.sizes(q, H, small, z) for q, H in zip(self.questions, found, strict=True)]

        def errors(other: Array) -> Array:
            worst = np.zeros((len(self.omega), inputs))
            for question, H, size in zip(self.questions, found, sizes, strict=True):
                change = (abs(self.answer(question, basis, other) - H) / size).max(axis=1)
                for axis, omega in enumerate(question.sides):
                    own = change if change.ndim == 2 else change.max(axis=2 - axis)
                    np.maximum.at(worst, self.places(omega), own)
            return np.minimum(worst.ravel(), 1)

        return Gauge(1.0, np.ones(z.shape[2]), errors)

    def places(self, omega: Array) -> Array:
        return np.searchsorted(self.omega, abs(omega))

    def sizes(self, question: Question, H: Array, small: Small, z: Array) -> Array:
        """What each entry's error is measured against. It is infinite for one out of reach."""
        sizes, noise = _sizes(H, small, z, [self.places(omega) for omega in question.sides])
        return np.where(noise / self.reach > sizes, np.inf, sizes)

    def answer(self, question: Question, basis: Basis, z: Array) -> Array:
        """From the states at the nodes, without D."""
        problem, H = basis.form.problem, question.blank(basis.form.problem)

        def taken(X: Array, omega: Array) -> Array:
            """Rows at the nodes, as pairs × rows × inputs."""
            X = X.reshape(len(X), len(self.omega), -1).swapaxes(0, 1)[self.places(omega)]
            return np.where(omega[:, None, None] < 0, X.conj(), X)

        def image(name: str | int) -> Array:
            return np.sum([basis.thin[name, a] @ part for a, part in enumerate(z)], axis=0)

        def paired(left: Array, right: Array) -> Array:
            return taken(left, question.omega).swapaxes(1, 2) @ taken(right, question.sides[1])

        if question.omega2 is None:
            return taken(image("C"), question.omega)
        for k, term in enumerate(problem.terms):
            if (k, 0) in basis.thin:
                H[:, problem.quadratic[k]] = paired(seen := image(k), term.weigh(seen))
        for name, block in basis.square.items():
            if isinstance(name, Block):
                left, right, own = z[name.left], z[name.right], H[:, problem.quadratic[name.term]]
                own += paired(left, block @ right)
                own += paired(right, block.T @ left) if name.left != name.right else 0
        return H


def _sizes(H: Array, small: Small, z: Array, at: list[Array]) -> tuple[Array, Array]:
    """What each entry's error is measured against, and what rounding alone leaves in it.

    The first is the entry itself, unless that is still throughout. `at` gives each row's node.
    """
    form = small.basis.form
    lengths = np.linalg.norm(z, axis=1).reshape(len(z), -1, H.shape[2]).swapaxes(0, 1)
    if H.ndim == 3:
        units, among = sights(small.basis) @ lengths[at[0]], (1, 2)
    else:
        units, among = lengths[at[0], :1, :, None] * lengths[at[1], :1, None], (2, 3)
    largest = (abs(H) / np.where(units, units, np.inf)).max(axis=among, keepdims=True) * units
    rounding = _MIXING * form.scales.fastest / max(abs(small.poles).min(), 1e-100) ** form.parts
    still = (abs(H) <= np.clip(rounding, *_STILL) * largest).all(axis=0)
    sizes = np.where(still, _AS_IF * largest, abs(H)) + np.finfo(float).tiny ** 0.5
    return sizes, _MIXING * np.where(still | (H.ndim > 3), largest, units)


def _faintest(question: Question, seen: Array, problem: Problem) -> float:
    """Among the outputs that it asks for."""
    linear = problem.C.shape[0]
    return float((seen[:linear] if question.omega2 is None else seen[linear:]).min(initial=np.inf))


def swept(call: Call, aim: Sweep, tol: float, directly: bool) -> list[tuple[Array, Array]]:
    """Each question's answer, and which of its rows are not within `tol`.

    If those can be solved `directly`, it stops once that is the cheaper way, or if it fails.
    """
    aim = replace(aim, reach=tol) if directly else aim
    growth, problem = BandGrowth(call, aim=aim), call.problem

    def unmet(stage: Stage) -> Array:
        unknown = stage.previous is None and stage.remaining
        return (stage.errors.reshape(len(aim.omega), -1).max(axis=1) > tol) | bool(unknown)

    def needed(stage: Stage) -> float:
        if not directly:
            return tol
        if stage.tail < VOUCHED and has_stalled(stage.trail):
            return 1.0
        work, spent = Workload(1, problem.system.m), _spent(call, stage)
        each = _OVERHEAD + seconds(call.pool.stats.solver, call.pool.pencil, work)
        if spent < min(_PATIENCE, _FOLD * each * len(aim.omega)):
            return tol
        dear = spent > each * len(aim.omega) or _ROUND * spent > each * unmet(stage).sum()
        return 1.0 if dear else tol

    with suppress(*[ConvergenceError, MemoryBudgetError, UnstableError] * directly):
        growth.until(needed)
    if (stage := growth.current) is None:
        return [(q.blank(problem), np.ones(len(q.omega), bool)) for q in aim.questions]
    missed, met = unmet(stage), np.repeat(~unmet(stage) | (not directly), problem.system.m)

    def change(other: Small) -> float:
        return float(stage.gauge.errors(other.states(stage.nodes)[0])[met].max(initial=0))

    if met.any():
        warn_if(caveat_on(stage, "the response", change, max(tol, VOUCHED), LAST_DIGITS))
    if not directly and stage.tail > max(tol, VOUCHED):
        warn_if(f"Rounding stopped the response at a relative error of {stage.tail:.0e}.")

    seen = brightness(problem, stage.basis, stage.nodes, stage.z)
    warn_if(None if directly else faint_caveat(problem, seen, tol))

    def answered(question: Question) -> tuple[Array, Array]:
        H = aim.answer(question, stage.basis, stage.z)
        drowned = np.isinf(aim.sizes(question, H, stage.small, stage.z)).reshape(len(H), -1).any(1)
        drowned |= _faintest(question, seen, problem) < LEAK / aim.reach
        return H, np.any([drowned, *(missed[aim.places(w)] for w in question.sides)], axis=0)

    return [answered(question) for question in aim.questions]


def _spent(call: Call, stage: Stage) -> float:
    """By counts, so that the result does not depend on timing."""
    stats, form, k = call.pool.stats, stage.basis.form, stage.basis.columns
    solving = seconds(stats.solver, call.pool.pencil, Workload(stats.factorizations, stats.columns))
    dense = (form.parts * k) ** 2 * (form.parts * k + len(stage.errors))
    return (
        solving / 2
        + _BASIS * form.size * k**2
        + _DENSE * dense / (1 + 9 * stage.small.projection.decoupled)
    )
