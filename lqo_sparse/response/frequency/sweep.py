"""A frequency sweep from one rational Krylov surrogate.

The greedy loop runs in a norm whose nodes are the requested frequencies, and whose error is the
largest relative error of any entry. It stops early if direct solves would finish the sweep sooner.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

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

# An entry counts as zero, as by symmetry, if its share of the largest one stays at the level of
# rounding. That level is kept within these bounds. Higher ones would cost small entries digits.
_ZERO_SHARE = 1e-8, 1e-6
# The error of such an entry is measured against this share of the largest. Less takes more columns.
_ZERO_SCALE = 1e-3
_BASIS_ROUNDING = 10 * EPS  # This share of the state stays in each entry, however large the basis.
# The cost model, in the seconds of `auto`: for the overhead of a direct solve, for each entry of V
# times its columns, and for the cube of the projection's order.
_OVERHEAD, _BASIS, _DENSE = 1e-3, 1e-9, 5e-9
# A surrogate is not given up before it has cost so many seconds, or so many direct sweeps. Lower
# values waste less on one that fails, and give up more that would succeed.
_MIN_SECONDS, _MIN_SWEEPS = 2.0, 5.0
# The next block is taken to cost this share of all before it. If direct solves of the frequencies
# that are left cost less, they finish the sweep.
_NEXT_BLOCK = 0.1


class FrequencyGrid(NamedTuple):
    """The frequencies `omega` of the linear transfer function, or pairs for the quadratic one."""

    omega: Array
    omega2: Array | None = None

    @property
    def sides(self) -> list[Array]:
        return [omega for omega in self if omega is not None]

    def only(self, which: Array) -> "FrequencyGrid":
        return FrequencyGrid(*(omega[which] for omega in self.sides))

    def zeros(self, problem: Problem) -> Array:
        """Return zeros in the shape of the response."""
        p, m = problem.system.p, problem.system.m
        return np.zeros((len(self.omega), p, *[m] * len(self.sides)), complex)


@dataclass(frozen=True, eq=False)
class Sweep(SampledNorm):
    """The norm of a sweep: the largest relative error of any entry that is requested."""

    grids: list[FrequencyGrid]
    omega: Array  #: the distinct |ω|, in increasing order
    #: An entry with a larger relative rounding error is left to a direct solve.
    max_rounding: float = np.inf
    band, includes_feedthrough = None, True
    counts_each_output = counts_each_sample = True

    @classmethod
    def of(cls, grids: list[FrequencyGrid]) -> "Sweep":
        sides = [omega for grid in grids for omega in grid.sides]
        return cls(grids, np.unique(abs(np.concatenate(sides))))

    @property
    def interval(self) -> tuple[float, float]:
        return float(self.omega[0]), float(self.omega[-1])

    def nodes(self, poles: Array, inputs: int) -> Nodes:
        return Nodes.at(self.omega, inputs)

    def total(self, errors: Array) -> float:
        return float(errors.max())

    def measure(self, model: FrequencyModel, z: Array) -> Measure:
        projection, inputs = model.projection, model.projection.B.shape[1]
        found = [self.response(grid, projection, z) for grid in self.grids]
        sizes = [self.sizes(grid, H, model, z) for grid, H in zip(self.grids, found, strict=True)]

        def errors(other: Array) -> Array:
            worst = np.zeros((len(self.omega), inputs))
            for grid, H, size in zip(self.grids, found, sizes, strict=True):
                change = (abs(self.response(grid, projection, other) - H) / size).max(axis=1)
                for axis, omega in enumerate(grid.sides):
                    own = change if change.ndim == 2 else change.max(axis=2 - axis)
                    np.maximum.at(worst, self.places(omega), own)
            return np.minimum(worst.ravel(), 1)

        return Measure(1.0, np.ones(z.shape[2]), errors)

    def places(self, omega: Array) -> Array:
        return np.searchsorted(self.omega, abs(omega))

    def sizes(self, grid: FrequencyGrid, H: Array, model: FrequencyModel, z: Array) -> Array:
        """Return the scale of each entry's error, or infinity if rounding hides the entry."""
        sizes, noise = _sizes(H, model, z, [self.places(omega) for omega in grid.sides])
        return np.where(noise / self.max_rounding > sizes, np.inf, sizes)

    def response(self, grid: FrequencyGrid, projection: Projection, z: Array) -> Array:
        """Compute the response without D from the projected states at the nodes."""
        problem, H = projection.operator.problem, grid.zeros(projection.operator.problem)

        def taken(X: Array, omega: Array) -> Array:
            """Pick the columns for these frequencies, as frequencies × rows × inputs."""
            X = X.reshape(len(X), len(self.omega), -1).swapaxes(0, 1)[self.places(omega)]
            return np.where(omega[:, None, None] < 0, X.conj(), X)

        def paired(left: Array, right: Array) -> Array:
            return taken(left, grid.omega).swapaxes(1, 2) @ taken(right, grid.sides[1])

        if grid.omega2 is None:
            return taken(projection.image("C", z), grid.omega)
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
    """Return the scale of each entry's error, and the entry's rounding error.

    The scale is the entry itself, unless that is zero at all frequencies. `at` has each row's node.
    """
    operator = model.projection.operator
    lengths = np.linalg.norm(z, axis=1).reshape(len(z), -1, H.shape[2]).swapaxes(0, 1)
    if H.ndim == 3:
        units, among = output_gains(model.projection) @ lengths[at[0]], (1, 2)
    else:
        units, among = lengths[at[0], :1, :, None] * lengths[at[1], :1, None], (2, 3)
    largest = (abs(H) / np.where(units, units, np.inf)).max(axis=among, keepdims=True) * units
    rounding = (
        _BASIS_ROUNDING
        * operator.scales.fastest
        / max(abs(model.poles).min(), 1e-100) ** operator.degree
    )
    is_zero = (abs(H) <= np.clip(rounding, *_ZERO_SHARE) * largest).all(axis=0)
    sizes = np.where(is_zero, _ZERO_SCALE * largest, abs(H)) + np.finfo(float).tiny ** 0.5
    return sizes, _BASIS_ROUNDING * np.where(is_zero | (H.ndim > 3), largest, units)


def _least_visible(grid: FrequencyGrid, seen: Array, problem: Problem) -> float:
    """Return the least visibility among the requested outputs."""
    linear = problem.C.shape[0]
    return float((seen[:linear] if grid.omega2 is None else seen[linear:]).min(initial=np.inf))


def sweep_by_surrogate(
    call: Call, sweep: Sweep, tol: float, directly: bool
) -> list[tuple[Array, Array]]:
    """Return each requested response, with a mask of the rows that are not within `tol`.

    If those rows can be solved `directly`, the surrogate stops growing once that is cheaper.
    """
    sweep = replace(sweep, max_rounding=tol) if directly else sweep
    greedy, problem = RationalKrylov(call, sweep), call.problem

    def unmet(surrogate: KrylovSurrogate) -> Array:
        unknown = surrogate.previous is None and not surrogate.is_final
        errors = surrogate.errors.reshape(len(sweep.omega), -1).max(axis=1)
        return (errors > tol) | bool(unknown) | greedy.failed_check

    def tolerance(surrogate: KrylovSurrogate) -> float:
        if not directly:
            return tol
        if surrogate.error_estimate < CERTIFIED and has_stagnated(surrogate.history):
            return 1.0
        work, spent = Workload(1, problem.system.m), _seconds_spent(call, surrogate)
        each = _OVERHEAD + seconds(call.pool.stats.solver, call.pool.pencil, work)
        if spent < min(_MIN_SECONDS, _MIN_SWEEPS * each * len(sweep.omega)):
            return tol
        is_too_costly = (
            spent > each * len(sweep.omega) or _NEXT_BLOCK * spent > each * unmet(surrogate).sum()
        )
        return 1.0 if is_too_costly else tol

    @lru_cache(maxsize=1)
    def responses(surrogate: KrylovSurrogate) -> list[tuple[Array, Array]]:
        """Return each response, with a mask of the entries that rounding hides."""
        gramian = sampled(surrogate.gramian)
        found = [sweep.response(grid, surrogate.projection, gramian.z) for grid in sweep.grids]
        return [
            (H, np.isinf(sweep.sizes(grid, H, gramian.model, gramian.z)))
            for grid, H in zip(sweep.grids, found, strict=True)
        ]

    def hides_a_whole_entry(surrogate: KrylovSurrogate) -> bool:
        return any(hidden.all(axis=0).any() for _, hidden in responses(surrogate))

    with suppress(*[ConvergenceError, MemoryBudgetError, UnstableError] * directly):
        first = greedy.until(tolerance)
        # What is left of the projection's error can lift a zero entry just above the level of
        # rounding. That would cost a whole direct sweep, so one more block is tried first.
        if directly and first.meets(tol) and hides_a_whole_entry(first):
            greedy.until(lambda now: now.error_estimate / 2 if now is first else tolerance(now))
    if (surrogate := greedy.current) is None:
        return [(grid.zeros(problem), np.ones(len(grid.omega), bool)) for grid in sweep.grids]
    gramian = sampled(surrogate.gramian)
    missed, met = unmet(surrogate), np.repeat(~unmet(surrogate) | (not directly), problem.system.m)

    def change(other: FrequencyModel) -> float:
        return float(gramian.errors_of(other)[met].max(initial=0))

    if met.any():
        warn_if(surrogate_warning(gramian, "the response", change, tol))
    warn_if(None if directly else greedy.warning)

    seen = visibility(problem, gramian)
    warn_if(None if directly else visibility_warning(problem, seen, tol))

    def missed_rows(grid: FrequencyGrid, hidden: Array) -> Array:
        cancelled = hidden.reshape(len(hidden), -1).any(axis=1)
        cancelled |= _least_visible(grid, seen, problem) < LEAK / sweep.max_rounding
        return np.any([cancelled, *(missed[sweep.places(w)] for w in grid.sides)], axis=0)

    return [
        (H, missed_rows(grid, hidden))
        for grid, (H, hidden) in zip(sweep.grids, responses(surrogate), strict=True)
    ]


def _seconds_spent(call: Call, surrogate: KrylovSurrogate) -> float:
    """Estimate the seconds so far from counts, so that no result depends on the clock."""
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
