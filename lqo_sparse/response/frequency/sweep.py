"""Many frequencies from one surrogate, each entry to a relative accuracy."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...accuracy.messages import stopped_by_rounding
from ...accuracy.rounding import surrogate_warning
from ...accuracy.small_outputs import LEAK, output_gains, visibility, visibility_warning
from ...dense.quadrature import Nodes
from ...errors import ConvergenceError, MemoryBudgetError, UnstableError, warn_if
from ...krylov.greedy import RationalKrylov
from ...krylov.surrogate import KrylovSurrogate, has_stagnated
from ...model.arrays import EPS, Array
from ...model.precision import CERTIFIED
from ...norms.frequency_limited import Measure, SampledNorm, sampled
from ...norms.frequency_model import FrequencyModel
from ...prepare.call import Call
from ...prepare.problem import Problem
from ...projection.galerkin import Projection
from ...projection.operator import OutputBlock
from ...solvers.auto import Workload, seconds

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
class Sweep(SampledNorm):
    """The norm for these questions: the largest relative error of any entry of their answers."""

    questions: list[Question]
    omega: Array  #: every |ω| in them, once, in order
    reach: float = np.inf  #: an entry in which rounding leaves a larger share is not tried for
    band, includes_feedthrough = None, True

    @classmethod
    def of(cls, questions: list[Question]) -> "Sweep":
        sides = [omega for question in questions for omega in question.sides]
        return cls(questions, np.unique(abs(np.concatenate(sides))))

    @property
    def interval(self) -> tuple[float, float]:
        return float(self.omega[0]), float(self.omega[-1])

    def nodes(self, poles: Array, inputs: int) -> Nodes:
        return Nodes.at(self.omega, inputs)

    def total(self, errors: Array) -> float:
        return float(errors.max())

    def measure(self, model: FrequencyModel, z: Array) -> Measure:
        projection, inputs = model.projection, model.projection.B.shape[1]
        found = [self.answer(question, projection, z) for question in self.questions]
        sizes = [self.sizes(q, H, model, z) for q, H in zip(self.questions, found, strict=True)]

        def errors(other: Array) -> Array:
            worst = np.zeros((len(self.omega), inputs))
            for question, H, size in zip(self.questions, found, sizes, strict=True):
                change = (abs(self.answer(question, projection, other) - H) / size).max(axis=1)
                for axis, omega in enumerate(question.sides):
                    own = change if change.ndim == 2 else change.max(axis=2 - axis)
                    np.maximum.at(worst, self.places(omega), own)
            return np.minimum(worst.ravel(), 1)

        return Measure(1.0, np.ones(z.shape[2]), errors)

    def places(self, omega: Array) -> Array:
        return np.searchsorted(self.omega, abs(omega))

    def sizes(self, question: Question, H: Array, model: FrequencyModel, z: Array) -> Array:
        """What each entry's error is measured against. It is infinite for one out of reach."""
        sizes, noise = _sizes(H, model, z, [self.places(omega) for omega in question.sides])
        return np.where(noise / self.reach > sizes, np.inf, sizes)

    def answer(self, question: Question, projection: Projection, z: Array) -> Array:
        """From the states at the nodes, without D."""
        problem, H = projection.operator.problem, question.blank(projection.operator.problem)

        def taken(X: Array, omega: Array) -> Array:
            """Rows at the nodes, as pairs × rows × inputs."""
            X = X.reshape(len(X), len(self.omega), -1).swapaxes(0, 1)[self.places(omega)]
            return np.where(omega[:, None, None] < 0, X.conj(), X)

        def paired(left: Array, right: Array) -> Array:
            return taken(left, question.omega).swapaxes(1, 2) @ taken(right, question.sides[1])

        if question.omega2 is None:
            return taken(projection.image("C", z), question.omega)
        for k, term in enumerate(problem.terms):
            if (k, 0) in projection.thin:
                H[:, problem.quadratic[k]] = paired(
                    seen := projection.image(k, z), term.weigh(seen)
                )
        for name, block in projection.square.items():
            if isinstance(name, OutputBlock):
                left, right, own = z[name.left], z[name.right], H[:, problem.quadratic[name.term]]
                own += paired(left, block @ right)
                own += paired(right, block.T @ left) if name.left != name.right else 0
        return H


def _sizes(H: Array, model: FrequencyModel, z: Array, at: list[Array]) -> tuple[Array, Array]:
    """What each entry's error is measured against, and what rounding alone leaves in it.

    The first is the entry itself, unless that is still throughout. `at` gives each row's node.
    """
    operator = model.projection.operator
    lengths = np.linalg.norm(z, axis=1).reshape(len(z), -1, H.shape[2]).swapaxes(0, 1)
    if H.ndim == 3:
        units, among = output_gains(model.projection) @ lengths[at[0]], (1, 2)
    else:
        units, among = lengths[at[0], :1, :, None] * lengths[at[1], :1, None], (2, 3)
    largest = (abs(H) / np.where(units, units, np.inf)).max(axis=among, keepdims=True) * units
    rounding = (
        _MIXING * operator.scales.fastest / max(abs(model.poles).min(), 1e-100) ** operator.degree
    )
    still = (abs(H) <= np.clip(rounding, *_STILL) * largest).all(axis=0)
    sizes = np.where(still, _AS_IF * largest, abs(H)) + np.finfo(float).tiny ** 0.5
    return sizes, _MIXING * np.where(still | (H.ndim > 3), largest, units)


def _least_visible(question: Question, seen: Array, problem: Problem) -> float:
    """Among the outputs that it asks for."""
    linear = problem.C.shape[0]
    return float((seen[:linear] if question.omega2 is None else seen[linear:]).min(initial=np.inf))


def swept(call: Call, sweep: Sweep, tol: float, directly: bool) -> list[tuple[Array, Array]]:
    """Each question's answer, and which of its rows are not within `tol`.

    If those can be solved `directly`, it stops once that is the cheaper way, or if it fails.
    """
    sweep = replace(sweep, reach=tol) if directly else sweep
    greedy, problem = RationalKrylov(call, sweep), call.problem

    def unmet(surrogate: KrylovSurrogate) -> Array:
        unknown = surrogate.previous is None and not surrogate.is_final
        return (surrogate.errors.reshape(len(sweep.omega), -1).max(axis=1) > tol) | bool(unknown)

    def tolerance(surrogate: KrylovSurrogate) -> float:
        if not directly:
            return tol
        if surrogate.error_estimate < CERTIFIED and has_stagnated(surrogate.history):
            return 1.0
        work, spent = Workload(1, problem.system.m), _spent(call, surrogate)
        each = _OVERHEAD + seconds(call.pool.stats.solver, call.pool.pencil, work)
        if spent < min(_PATIENCE, _FOLD * each * len(sweep.omega)):
            return tol
        dear = spent > each * len(sweep.omega) or _ROUND * spent > each * unmet(surrogate).sum()
        return 1.0 if dear else tol

    with suppress(*[ConvergenceError, MemoryBudgetError, UnstableError] * directly):
        greedy.until(tolerance)
    if (surrogate := greedy.current) is None:
        return [(q.blank(problem), np.ones(len(q.omega), bool)) for q in sweep.questions]
    gramian = sampled(surrogate.gramian)
    missed, met = unmet(surrogate), np.repeat(~unmet(surrogate) | (not directly), problem.system.m)

    def change(other: FrequencyModel) -> float:
        return float(gramian.errors_of(other)[met].max(initial=0))

    if met.any():
        warn_if(surrogate_warning(gramian, "the response", change, tol))
    if not directly and surrogate.error_estimate > max(tol, CERTIFIED):
        warn_if(stopped_by_rounding("the response", surrogate.error_estimate))

    seen = visibility(problem, gramian)
    warn_if(None if directly else visibility_warning(problem, seen, tol))

    def answered(question: Question) -> tuple[Array, Array]:
        H = sweep.answer(question, surrogate.projection, gramian.z)
        cancelled = (
            np.isinf(sweep.sizes(question, H, surrogate.gramian.model, gramian.z))
            .reshape(len(H), -1)
            .any(1)
        )
        cancelled |= _least_visible(question, seen, problem) < LEAK / sweep.reach
        return H, np.any([cancelled, *(missed[sweep.places(w)] for w in question.sides)], axis=0)

    return [answered(question) for question in sweep.questions]


def _spent(call: Call, surrogate: KrylovSurrogate) -> float:
    """By counts, so that the result does not depend on timing."""
    stats, operator, k = (
        call.pool.stats,
        surrogate.projection.operator,
        surrogate.projection.columns,
    )
    solving = seconds(stats.solver, call.pool.pencil, Workload(stats.factorizations, stats.columns))
    dense = (operator.degree * k) ** 2 * (operator.degree * k + len(surrogate.errors))
    return (
        solving / 2
        + _BASIS * operator.size * k**2
        + _DENSE * dense / (1 + 9 * surrogate.gramian.model.linearisation.decoupled)
    )
