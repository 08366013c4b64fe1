"""A structure's lowest natural frequencies: stiffness x = λ·mass x, with λ = ω².

They come from restarted block Lanczos on T = (stiffness + shift·mass)⁻¹ mass, whose eigenvalues
are 1 / (λ + shift). Massless unknowns and Lagrange multipliers only add zeros to those, so they
need no care of their own.

SciPy's `eigsh` is not used, because ARPACK breaks down if the rank of the mass is below the size of
its basis, as with a few point masses. It also needs the number of modes beforehand, and here that
grows with each rigid-body mode that is found.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..dense.gram_schmidt import IndefiniteError, OrthonormalBasis
from ..errors import (
    ConvergenceError,
    InputError,
    MemoryBudgetError,
    SingularShiftError,
    SolverError,
    warn_if,
)
from ..model.arrays import Array, Matrix
from ..model.precision import Digits
from ..model.structure import Structure
from ..model.symmetry import PRINTED_ASYMMETRY, asymmetry
from ..progress import Progress, Reporter, reporting
from ..solvers import SuperLU
from ..solvers.auto import Workload
from ..solvers.pencil import Pencil
from ..solvers.pool import FactorPool
from ..solvers.refinement import refined_solve
from ..solvers.residual import exact_times
from .inertia import positive_pivots
from .rigid_body import is_rigid

# The first shift is one of these shares of a typical λ. A smaller one leaves a free body singular,
# and a larger one converges more slowly.
_SHIFTS = 1e-10, 1e-7
# A block has this many columns beyond those wanted, and a cycle has this many blocks. With fewer,
# the iteration needs more restarts.
_SPARE, _DEPTH = 8, 3
_CONVERGED = 1e-7  # At this residual, λ is off by as much at worst, and usually by its square.
_DEFLATION = 1e-11  # This share of a vector is taken for rounding. More would hide fast modes.
_NEGLIGIBLE = 1e-12  # The same holds for a motion's mass or stiffness, relative to the diagonal.
# After this many cycles with no new mode a nearer shift is factored, or the iteration gives up.
_CYCLES_PER_SHIFT, _CYCLES = 8, 80
_COMPLIANCE = 1e-6  # This lets a multiplier be a pivot. More could miss a negative mode.
# Modes whose strain energy is this share of its terms are rigid if the next λ is that many times
# theirs. A larger share, or a smaller gap, would take a body on soft springs for a free one.
_UNSTRAINED, _GAP = 1e-13, 1e6
MOST_RIGID = 200  #: The count of rigid-body modes stops here, as each takes a column of the basis.


class Natural(NamedTuple):
    """Natural frequencies in rad/s, lowest first."""

    rigid: Array  #: Rounding has put the rigid-body modes here. They are negative if λ is.
    elastic: Array  #: These are the lowest of the other modes.


def massless_unknowns(structure: Structure) -> tuple[Array, Array]:
    """Mark the massless unknowns, and the Lagrange multipliers, which have no stiffness either."""
    light, slack = abs(structure.mass).sum(axis=1) == 0, structure.stiffness.diagonal() == 0
    return light & ~slack, light & slack


def workload(wanted: int) -> Workload:
    """Estimate the factorisations and solves that so many frequencies take."""
    return Workload(1, 4 * _DEPTH * (wanted + _SPARE), builds_basis=True)


def natural_frequencies(
    structure: Structure,
    wanted: int,
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> Natural:
    """Compute the lowest `wanted` natural frequencies, or all if the structure has fewer.

    The structure is that of a `Problem`, from which the Dirichlet rows have been removed.
    Raises `InputError` if the matrices are not symmetric and semidefinite.
    """
    sign = -1 if structure.nonstandard and structure.mass.diagonal().sum() < 0 else 1
    body = _Body(sign * structure.stiffness, sign * structure.mass)
    pencil, width = Pencil.polynomial([-body.K, body.M]), min(wanted + _SPARE, body.n)
    with (
        reporting(progress) as report,
        FactorPool(pencil, "auto", workers, memory, workload(wanted)) as pool,
    ):
        lanczos = _BlockLanczos(body, pool, width)
        rigid, elastic = _lowest(body, lanczos.modes(), wanted, report)
        passed = sum(value < -lanczos.shift for value in rigid + elastic)
        hidden = len(rigid) < MOST_RIGID and lanczos.has_more_below_shift(passed)
    if hidden or min(elastic, default=0) < 0:
        raise InputError(
            "The stiffness is indefinite, so some motion grows and does not vibrate. Look for a "
            "preload beyond buckling, a wrong sign, or a free body that was saved with few digits."
        )
    values = np.sort(rigid), np.sort(elastic)[:wanted]
    return Natural(*(np.sign(x) * np.sqrt(abs(x)) for x in values))


def _lowest(
    body: "_Body", modes: Iterator[Array], wanted: int, report: Reporter
) -> tuple[list[float], list[float]]:
    """Return the λ of the rigid-body modes, and of at least `wanted` elastic ones."""
    rigid: list[float] = []
    elastic: list[float] = []
    unstrained, sizes = True, abs(body.K)  # It holds while no mode in `elastic` has any strain.
    for x in modes:
        work = x @ exact_times(body.K, x)
        value = float(work / (x @ (body.M @ x)))
        if body.is_rigid(x):
            rigid.append(value)
        else:
            # A code's assembly can leave more rounding than `is_rigid` allows for. A gap shows it.
            if unstrained and _GAP * max(map(abs, elastic), default=0) < value:
                rigid, elastic = rigid + elastic, []
            unstrained = unstrained and abs(work) < _UNSTRAINED * (abs(x) @ (sizes @ abs(x)))
            elastic.append(value)
        report("Natural frequencies", len(elastic) / wanted)
        if len(rigid) >= MOST_RIGID or len(elastic) >= wanted + unstrained * MOST_RIGID:
            break
    return rigid, elastic


class _Body:
    """The checked stiffness and mass, with the diagonals that make the unknowns dimensionless."""

    def __init__(self, stiffness: Matrix, mass: Matrix) -> None:
        self.given, mass = sp.csr_array(stiffness), sp.csr_array(mass)
        self.n, self.masses, own = mass.shape[0], mass.diagonal(), abs(self.given.diagonal())
        # A multiplier has no spring of its own, and gets that which its constraint leaves it.
        through = self.given.power(2) @ (1 / np.where(own, own, np.inf))
        self.springs = np.where(own, own, np.where(through, through, own.max() or 1))
        self.unsprung = (own == 0) & (through == 0)
        self.K = _symmetric("stiffness", self.given)
        self.M = _symmetric("mass", mass)
        if (self.masses < 0).any() or abs(self.M).sum(axis=1)[self.masses == 0].any():
            raise _indefinite_mass()
        self.negligible_mass = _rounding_share(mass)

    @property
    def typical(self) -> float:
        """The lower quartile of λ for single unknowns. Small rotary inertia makes some huge."""
        heavy = self.masses > 0
        return float(np.quantile(self.springs[heavy] / self.masses[heavy], 0.25))

    def is_rigid(self, x: Array) -> bool:
        # Where there is no stiffness at all, a force has no terms to be compared with.
        inertia = x * (self.M @ x)
        loose = inertia[self.unsprung].sum() > inertia.sum() / 2
        return loose or is_rigid(self.given, x, self.springs**-0.5)

    def deflated(self, X: Array, V: Array) -> Array:
        """Project the mass-orthonormal V out of X, and zero the columns that are then rounding.

        The stiffness measures them, since the mass would overlook unknowns with little inertia.
        """
        before = self.springs @ X**2
        X, _ = OrthonormalBasis(V, self.M).project(X)
        X *= (self.springs * (self.masses > 0)) @ X**2 > _DEFLATION**2 * before
        return X

    def extended(self, V: Array, X: Array) -> Array:
        """Return V, followed by a mass-orthonormal basis of what X adds to it."""
        basis = OrthonormalBasis(V, self.M, _DEFLATION, self.negligible_mass)
        try:
            Q = basis.orthonormalise(self.deflated(X, V)).Q
        except IndefiniteError:
            raise _indefinite_mass() from None
        return np.hstack([V, Q])


class _BlockLanczos:
    """Restarted shift-and-invert block Lanczos, with locking of the converged modes."""

    def __init__(self, body: _Body, pool: FactorPool, width: int) -> None:
        self.body, self.pool, self.width, self.shift = body, pool, width, 0.0

    def modes(self) -> Iterator[Array]:
        """Yield the modes, lowest first. A block finds multiplicities up to its width."""
        body, rng, idle = self.body, np.random.default_rng(0), 0
        if not body.masses.any():
            raise InputError("The mass is zero.")
        self._first_shift()
        locked = X = np.zeros((body.n, 0))
        spread = 1 / np.sqrt(np.where(body.masses, body.masses, np.inf))[:, None]
        rate = np.inf  # This is λ + shift of the next mode, and decides if solves need refining.
        while idle < _CYCLES:
            self.pool.reserve("bases", 8 * body.n * (3 * locked.shape[1] + 6 * _DEPTH * self.width))
            fresh = spread * rng.standard_normal((body.n, self.width - X.shape[1]))
            V = body.extended(body.extended(locked, X), fresh)
            gaps, X, residuals = self._cycle(locked, V, rate)
            if not len(gaps):
                return
            done = int(np.cumprod(residuals < _CONVERGED).sum()) if rate < np.inf else 0
            for x in X.T[:done]:
                yield x
                locked = body.extended(locked, x[:, None])
            X, rate = X[:, done:], abs(gaps[min(done, len(gaps) - 1)])
            idle = 0 if done else idle + 1
            # Clustered modes converge slowly if the shift is far from them.
            nearer = np.ptp(gaps)
            if idle and not idle % _CYCLES_PER_SHIFT and nearer < gaps.min() / 2:
                self.pool.release([-self.shift])
                self.shift, rate = self.shift + nearer - gaps.min(), nearer
        raise ConvergenceError("The iteration for the natural frequencies did not converge.")

    def _first_shift(self) -> None:
        for share in _SHIFTS:
            self.shift = share * self.body.typical
            with suppress(SingularShiftError):
                self.pool.solve(-self.shift, self._load())
                return
        raise InputError(
            "Some motion has neither stiffness nor mass, so the equations do not settle it. Look "
            "for a loose massless part, or a constraint that is given twice."
        )

    def _load(self) -> Array:
        """Return a random load in the range of the mass, which favours no mode."""
        noise = np.random.default_rng(0).standard_normal(self.body.n)
        return (self.body.M @ noise)[:, None]

    def _cycle(self, locked: Array, V: Array, rate: float) -> tuple[Array, Array, Array]:
        """Return λ + shift, the Ritz vector and the relative residual of the nearest new modes.

        V holds the `locked` modes, and then the starting block.
        """
        body, W = self.body, V[:, :0]
        for step in range(1, _DEPTH + 1):
            if not (block := V[:, locked.shape[1] + W.shape[1] :]).size:
                break
            X = refined_solve(self.pool, -self.shift, -(body.M @ block), rate=rate)
            W = np.hstack([W, X := body.deflated(X, locked)])
            V = body.extended(V, X) if step < _DEPTH else V
        V = V[:, locked.shape[1] :]
        H = V.T @ (body.M @ W)
        values, Y = np.linalg.eigh((H + H.T) / 2)
        order = np.argsort(-abs(values), kind="stable")[: min(self.width, int(W.any(axis=0).sum()))]
        order = order[values[order] != 0]
        # Applying T purifies the Ritz vectors of what has no mass or breaks a constraint.
        X = W @ (Y[:, order] / values[order])
        R = X - V @ Y[:, order]
        return 1 / values[order], X, np.sqrt(abs((R * (body.M @ R)).sum(axis=0)))

    def has_more_below_shift(self, known: int) -> bool:
        """Count by Sylvester's law of inertia, as Lanczos would miss a λ far below zero.

        A multiplier, or a massless unknown such as a voltage, adds a negative pivot and no mode.
        So may rounding, for a motion with neither stiffness nor mass, such as an hourglass.
        """
        body = self.body
        opposed = (body.masses == 0) & (body.K.diagonal() <= 0)
        allowed = known + int(opposed.sum())
        pivots = positive_pivots(self.pool, self.shift, self._load())
        if pivots is None or pivots > allowed:
            self.pool.release([-self.shift])
            lift = np.where(opposed, -_COMPLIANCE, _rounding_share(body.given)) * body.springs
            pencil = Pencil.polynomial([-body.K - sp.diags_array(lift), body.M])
            try:
                with self.pool.beside(pencil, SuperLU(pivot_threshold=0), alone=True) as own:
                    pivots = positive_pivots(own, self.shift, self._load())
            except SolverError as error:
                warn_if(_unchecked_warning(pivots is not None, error))
                return False
        return pivots is not None and pivots > allowed


def _rounding_share(X: Matrix) -> float:
    """Return the share of the diagonal of X that may be rounding error."""
    digits = Digits.of(X)
    return max(_NEGLIGIBLE, 10 * digits.unit if digits else 0)


def _symmetric(name: str, X: Matrix) -> Matrix:
    if (skew := asymmetry(X)) > PRINTED_ASYMMETRY:
        raise InputError(
            f"The {name} is not symmetric, so the modes need not be real. A coupled fluid or a "
            "follower force makes it so, and so do equations that were divided by the mass."
        )
    return sp.csr_array((X + X.T) / 2) if skew else X


def _unchecked_warning(suspect: bool, error: SolverError) -> str:
    finding = "seems indefinite" if suspect else "may be indefinite"
    # The error's own figures are those of what the first pool could spare.
    cause = "Give more memory." if isinstance(error, MemoryBudgetError) else str(error)
    return (
        f"The stiffness {finding}, as past buckling, and the factor that would tell could not be "
        f"made. The frequencies leave out any mode that grows. {cause}"
    )


def _indefinite_mass() -> InputError:
    return InputError("The mass is indefinite: some motion has a negative kinetic energy.")
