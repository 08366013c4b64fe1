"""Restarted block Lanczos for the lowest modes of stiffness x = λ·mass x.

It iterates on T = (stiffness + shift·mass)⁻¹ mass, whose eigenvalues are 1 / (λ + shift). Massless
unknowns and Lagrange multipliers only add zeros to those, so they need no care of their own.

SciPy's `eigsh` is not used, because ARPACK breaks down if the rank of the mass is below the size of
its basis, as with a few point masses. It also needs the number of modes beforehand, and here that
grows with each rigid-body mode that is found.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ..errors import (
    ConvergenceError,
    InputError,
    MemoryBudgetError,
    SingularShiftError,
    SolverError,
    warn_if,
)
from ..model.arrays import Array
from ..solvers import SuperLU
from ..solvers.auto import Workload
from ..solvers.pool import FactorPool
from ..solvers.refinement import refined_solve
from .inertia import positive_pivots
from .undamped_body import Body

#: The first shift is one of these shares of a typical λ. A smaller one leaves a free body singular,
#: and a larger one converges more slowly.
SHIFTS = 1e-10, 1e-7
# A block has this many columns beyond those wanted, and a cycle has this many blocks. With fewer,
# the iteration needs more restarts.
_SPARE, _DEPTH = 8, 3
_CONVERGED = 1e-7  # At this residual, λ is off by as much at worst, and usually by its square.
# After this many cycles with no new mode a nearer shift is factored, or the iteration gives up.
_CYCLES_PER_SHIFT, _CYCLES = 8, 80
_COMPLIANCE = 1e-6  # This lets a multiplier be a pivot. More could miss a negative mode.


def workload(wanted: int) -> Workload:
    """Estimate the factorisations and solves that so many frequencies take."""
    return Workload(1, 4 * _DEPTH * (wanted + _SPARE), builds_basis=True)


class BlockLanczos:
    """Restarted shift-and-invert block Lanczos, with locking of the converged modes.

    The body is `singular` if some motion has neither mass nor stiffness. The pool's pencil must
    then hold that motion by springs, which put its spurious λ above the typical one.
    """

    def __init__(self, body: Body, pool: FactorPool, wanted: int, singular: bool) -> None:
        self.body, self.pool, self.singular, self.shift = body, pool, singular, 0.0
        self.width = min(wanted + _SPARE, body.n)
        # A small shift would magnify the rounding error in the mass of that motion.
        self._first_shift(SHIFTS[1:] if singular else SHIFTS)

    def modes(self) -> Iterator[Array]:
        """Yield the modes, lowest first. A block finds multiplicities up to its width."""
        body, rng, idle = self.body, np.random.default_rng(0), 0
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
            if self.singular and idle >= _CYCLES_PER_SHIFT and rate > body.typical:
                raise InputError(
                    "Some motion has neither stiffness nor mass, and its rounding error hides the "
                    "highest modes. Fix that motion with a support, or ask for fewer modes."
                )
            # Clustered modes converge slowly if the shift is far from them.
            nearer = np.ptp(gaps)
            if idle and not idle % _CYCLES_PER_SHIFT and nearer < gaps.min() / 2:
                self.pool.release([-self.shift])
                self.shift, rate = self.shift + nearer - gaps.min(), nearer
        raise ConvergenceError("The iteration for the natural frequencies did not converge.")

    def _first_shift(self, shares: Sequence[float]) -> None:
        for share in shares:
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
            lift = np.where(opposed, -_COMPLIANCE, body.negligible_stiffness) * body.springs
            pencil = body.pencil(lift)
            try:
                with self.pool.beside(pencil, SuperLU(pivot_threshold=0), alone=True) as own:
                    pivots = positive_pivots(own, self.shift, self._load())
            except SolverError as error:
                warn_if(_unchecked_warning(pivots is not None, error))
                return False
        return pivots is not None and pivots > allowed


def _unchecked_warning(suspect: bool, error: SolverError) -> str:
    finding = "seems indefinite" if suspect else "may be indefinite"
    # The error's own figures are those of what the first pool could spare.
    cause = "Give more memory." if isinstance(error, MemoryBudgetError) else str(error)
    return (
        f"The stiffness {finding}, as past buckling, and the factor that would tell could not be "
        f"made. The frequencies leave out any mode that grows. {cause}"
    )
