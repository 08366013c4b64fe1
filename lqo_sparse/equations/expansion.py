"""The stable surrogate S_k of a large model, grown by low-rank ADI until its tail is small.

S_k is the orthogonal projection of S in H2, so ‖S‖² = ‖S_k‖² + ‖S − S_k‖², and its Gramian is I.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
import scipy.linalg as la

from ..arrays import Array, norm
from ..errors import ConvergenceError, SingularShiftError
from ..problem import Problem, SmallModel, without_mass
from ..progress import Reporter
from ..solvers.base import plain
from ..solvers.pool import FactorPool
from ..solvers.resources import format_bytes
from . import spectrum
from .basis import Basis, Section
from .probe import probe_stability
from .remainder import Remainder, Sketch
from .shifts import Costs, ladder, next_batch
from .triangular import Schur, normal_form

MAX_COLUMNS = 4000
COARSE = 300  #: columns for a surrogate that is only to show the time scale, or an instability
SMALL = 400  #: up to this many states, "auto" takes the model itself as its surrogate
SMALL_REASON = "The model is small enough for one Schur form."
FLOOR = 1e-15  #: no relative tail below this is asked for
_MAX_HELD = 10
_ROUGH = 1e-8  # the residual that iterative solves leave, relative to B, unless less is needed


class Journal(Protocol):
    """Where finished sections are kept, so that a later run need not solve for them."""

    def save_sections(self, sections: list[Section], Y: Array) -> None: ...
    def saved_sections(self) -> Iterable[tuple[list[Section], Array]]: ...


class Expansion:
    """The surrogate of one problem. Its parts are never changed in place, so a copy is cheap."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._probed = problem, False
        self._reset(precision=_ROUGH)

    def _reset(self, precision: float) -> None:
        self.basis, self.R = Basis.empty(self.problem), self.problem.B
        self._sketch: Sketch | None = None
        self._remainder: Remainder | None = None
        self._precision, self._inexact = precision, False
        self._suspicion = (0, 1.0)  # columns and residual at the last diagnosis
        self._misled = False  # the last sections, on a few input directions, did little
        self._settled = 0  # columns at which the tail first met the present tolerance

    @property
    def model(self) -> SmallModel:
        """S_k, with A in real Schur form and A + Aᵀ + B Bᵀ = 0."""
        return self.basis.model

    @property
    def norm(self) -> float:
        """‖S_k‖."""
        return float(np.hypot(norm(self.basis.C), norm(self.basis.M)))

    @property
    def tail(self) -> float:
        """An estimate of ‖S − S_k‖ / ‖S‖."""
        if self.basis.whole is not None:
            return 0.0
        if self._remainder is None:
            return 1.0
        tail = self._remainder.tail
        return tail / np.hypot(tail, self.norm) if tail else 0.0

    def drop_basis(self, pool: FactorPool) -> None:
        """Give up the long columns. The small model stays."""
        self.basis = replace(self.basis, panels=())
        self._reserve(pool, 0)

    def require(
        self, pool: FactorPool, tolerance: float, report: Reporter, residual: float | None = None
    ) -> None:
        """`refine`, for callers that have nothing to return if it fails."""
        if not self.refine(pool, tolerance, report, residual=residual):
            left = self._residual if residual else self.tail
            raise ConvergenceError(
                f"The Gramian decays too slowly: after {self.basis.columns} columns, the most "
                f"that fit (memory budget {format_bytes(pool.memory)}, limit {MAX_COLUMNS}), "
                f"about {left:.0e} of the model is left and {residual or tolerance:.0e} is needed. "
                "That comes from many inputs or almost no damping. Raise memory= or the "
                "tolerance, or use fewer inputs."
            )

    def refine(
        self,
        pool: FactorPool,
        tolerance: float,
        report: Reporter,
        journal: Journal | None = None,
        residual: float | None = None,
        columns: float = np.inf,
    ) -> bool:
        """Grow until the relative tail is within `tolerance`. False if there is no room.

        The estimate of the tail is blind to modes that no section has touched, so ‖R‖ / ‖B‖
        must fall as well, to `residual` if that is given. It stops at `columns`.
        """
        tolerance, self._settled = max(tolerance, FLOOR), 0
        if self._inexact and self._precision > tolerance / 10:
            self._reset(precision=0.0)
        self._precision = (
            min(self._precision, tolerance / 100) if not self._inexact else self._precision
        )
        goal = residual or min(1e-2, 10 * tolerance)
        while self.basis.whole is None:
            if self._is_small(pool):
                self._take_whole(pool)
            elif self._sketch is None:
                self._begin(pool, report, journal)
            elif self._is_done(tolerance, goal, insist=residual is not None):
                if not self._probed:
                    probe_stability(self.problem, pool)
                self._probed = True
                break
            elif self.basis.columns >= min(columns, self._column_limit(pool)):
                self._diagnose(pool)
                return False
            else:
                left = max(self.tail / tolerance, self._residual / goal, 1)
                report(
                    "Building the surrogate",
                    max(0, 1 + np.log(left) / np.log(min(tolerance, goal))),
                )
                self._grow(pool, *self._plan(pool, tolerance, goal), journal)
        return True

    @property
    def _residual(self) -> float:
        assert self._sketch is not None
        return self._sketch.size(self.R) / self._source

    def _is_done(self, tolerance: float, goal: float, insist: bool) -> bool:
        if self.tail > tolerance and self._residual > FLOOR**2:
            return False
        # Fast, barely damped modes that no output sees keep R large for ever, and do no harm.
        self._settled = self._settled or self.basis.columns
        patient = insist or self.basis.columns < 1.5 * self._settled + 60
        return self._residual <= goal or not (patient or self._residual > 1)

    # Small models

    def _is_small(self, pool: FactorPool) -> bool:
        """Whether dense algebra on the model costs no more than on its surrogate."""
        n = self.problem.n
        affordable = n <= min(self._column_limit(pool), SMALL)
        return self.basis.columns >= n or (pool.requested is None and affordable)

    def _take_whole(self, pool: FactorPool) -> None:
        problem, stats = self.problem, pool.stats
        if not stats.solver:
            stats.solver, stats.reason = "dense", SMALL_REASON
        with stats.timing("factor"):
            A, B = without_mass(problem.A, problem.E, problem.B)
            A, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
            schur = Schur.of(A)
        spectrum.require_stable(schur.poles)
        with stats.timing("solve"):
            L, a, b = normal_form(schur.T, schur.U.T @ (B / scale[:, None]))
        stats.factorizations, stats.solves = stats.factorizations + 1, stats.solves + 1
        self.basis = Basis.complete(problem, scale[:, None] * (schur.U @ L), a, b)

    # Large models

    def _begin(self, pool: FactorPool, report: Reporter, journal: Journal | None) -> None:
        problem = self.problem
        report("Factoring", 0.0)
        self._reserve(pool, 0)
        if not (fastest := problem.scales.fastest):
            raise spectrum.unstable(0)
        self._sketch = Sketch.empty(problem, spectrum.row_weights(problem, pool))
        self._source = self._sketch.size(problem.B)
        if not self._source:
            self.basis = Basis.complete(problem, np.zeros((problem.n, 1)), *_idle(problem))
            return
        for sections, Y in journal.saved_sections() if journal else []:
            R, start = self.R, 0
            for section in sections:
                R = section.residual(problem, R, Y[:, start : start + section.width])
                start += section.width
            self._append(pool, sections, Y, R)
        if self.basis.columns:
            return
        # On a mesh of length ℓ, diffusion spans a range of about ℓ², and waves one of about ℓ.
        length = pool.pencil.factored.n / max(pool.pencil.factored.structure.separator, 1)
        guess = fastest * min(1e-2, 3 / length ** (1 if pool.pencil.half_size else 2))
        top = min(fastest / 5, spectrum.input_rate(problem, self._sketch.weights))
        top = max(top, 10 * guess)
        directions = _spanning_directions(problem.B * self._sketch.weights[:, None])
        rungs = partial(ladder, costs=self._costs(pool), directions=directions.shape[1])
        guessed = rungs(top, guess)
        pool.announce([-sigma for sigma in (guess, *guessed[:-1])], keep_others=True)
        slowest = spectrum.slowest_rate(problem, pool, guess)
        shifts: list[complex] = [top, *(sigma for sigma in guessed[1:] if sigma > slowest / 5)]
        pool.release(-sigma for sigma in guessed if sigma not in shifts)
        if guess > 5 * slowest:
            shifts += rungs(guess, 2 * slowest)[1:]
        while shifts:
            count = max(1, self._batch_limit(pool) // directions.shape[1])
            self._grow(pool, shifts[:count], directions, journal)
            shifts = shifts[count:]

    def _plan(self, pool: FactorPool, tolerance: float, goal: float) -> tuple[list[complex], Array]:
        remainder = self._remainder
        assert remainder is not None and self._sketch is not None
        kernel = remainder.residual_kernel / (goal * self._source) ** 2
        for_residual = remainder.residual_kernel / (self._residual / 10 * self._source) ** 2
        if self.tail > tolerance and self._residual > goal:
            # Where the residual is the more distant goal, it may yet be given up.
            kernel = kernel * min(1, (self.tail / tolerance * goal / self._residual) ** 2)
        kernel = (
            kernel + remainder.tail_kernel / (tolerance * (self.norm or remainder.tail or 1)) ** 2
        )
        # With many inputs, the sketch's noise on a large residual can pass for a tail.
        kernel = for_residual if self._misled else kernel
        recent = dict.fromkeys(plain(s.sigma) for s in reversed(self._sketch.sections))
        held = [sigma for sigma in recent if -sigma in pool.held]
        pool.release(-sigma for sigma in held[_MAX_HELD:])
        columns = min(max(10, self.basis.columns // 5), self._batch_limit(pool))
        with pool.stats.timing("shifts"):
            return next_batch(remainder, kernel, held[:_MAX_HELD], self._costs(pool), columns)

    def _grow(
        self, pool: FactorPool, sigmas: list[complex], directions: Array, journal: Journal | None
    ) -> None:
        problem, R, before = self.problem, self.R, self._residual
        rough = min(1e-3, self._precision / max(before, FLOOR)) if pool.analysis.iterative else 0.0
        sections = [Section(plain(sigma), directions, rough) for sigma in sigmas]
        ends = np.cumsum([section.width for section in sections])
        self._reserve(pool, ends[-1])
        pool.announce([-sigma for sigma in sigmas], keep_others=True)
        Y = np.empty((problem.n, ends[-1]), order="F")
        for section, end in zip(sections, ends, strict=True):
            try:
                Y[:, end - section.width : end] = columns = section.solve(problem, pool, R)
            except SingularShiftError:
                raise spectrum.unstable(section.sigma) from None
            R = section.residual(problem, R, columns)
            if not norm(R) < 1e30 * norm(problem.B):
                raise spectrum.unstable(section.sigma)
        tail = self.tail
        self._append(pool, sections, Y, R)
        some = directions.shape[1] < problem.system.m / 2
        self._misled = some and self.tail > 0.6 * tail and self._residual > 0.6 * before

        # A section amplifies R along an unstable mode, and leaves it alone along an undamped one.
        assert self._remainder is not None
        if self._residual > 0.9 * before or self._remainder.loudest.real > 0:
            columns_then, residual_then = self._suspicion
            if self.basis.columns > 2 * columns_then or self._residual > 10 * residual_then:
                self._diagnose(pool)
        if journal:
            journal.save_sections(sections, Y)

    def _append(self, pool: FactorPool, sections: list[Section], Y: Array, R: Array) -> None:
        assert self._sketch is not None
        self._reserve(pool, Y.shape[1])
        with pool.stats.timing("outputs"):
            keep = pool.spare_bytes(factors=2) > 2 * Y.nbytes
            self.basis = self.basis.extended(pool, sections, Y, self.R, keep)
        with pool.stats.timing("shifts"):
            self._sketch, self.R = self._sketch.extended(sections, Y), R
            self._remainder = self._sketch.remainder(self.basis, R)
        self._inexact |= any(section.tolerance for section in sections)
        self._reserve(pool, 0)

    def _diagnose(self, pool: FactorPool) -> None:
        assert self._remainder is not None and self._sketch is not None
        self._suspicion = self.basis.columns, self._residual
        loudest = self._remainder.loudest
        pole = complex(abs(loudest.real), abs(loudest.imag))
        nearest = sorted(pool.held, key=lambda shift: abs(pole + shift) / abs(pole - shift))
        latest = {-section.sigma for section in self._sketch.sections[-1:]} & set(pool.held)
        column = self.R[:, np.linalg.norm(self.R, axis=0).argmax()]
        if column.any():
            start = column / self.problem.scales.mass
            spectrum.diagnose(self.problem, pool, dict.fromkeys([*nearest[:1], *latest]), start)

    def _costs(self, pool: FactorPool) -> Costs:
        separator = pool.pencil.factored.structure.separator
        if pool.analysis.iterative:
            return Costs(factor=0.5, column=0.02)
        return Costs(factor=2 + separator / 25, column=0.3)

    # The memory budget

    def _reserve(self, pool: FactorPool, new_columns: int) -> None:
        n, m = self.problem.B.shape
        k = self.basis.columns + new_columns
        work = 8 * n * (2 * new_columns + 6 * m + 8)
        pool.reserve("surrogate", self.basis.nbytes + work + self._bytes_per_entry * k**2)

    @property
    def _bytes_per_entry(self) -> int:
        """The k×k arrays: two for each quadratic term, and those of balanced truncation."""
        return 8 * (2 * len(self.problem.terms) + 6)

    def _column_limit(self, pool: FactorPool) -> int:
        return min(MAX_COLUMNS, int(np.sqrt(pool.memory / 3 / self._bytes_per_entry)))

    def _batch_limit(self, pool: FactorPool) -> int:
        return max(1, pool.spare_bytes(factors=1) // (32 * self.problem.n))


def _spanning_directions(B: Array) -> Array:
    """An orthonormal basis of the input directions that B does not annihilate."""
    triangle = np.linalg.qr(B, mode="r")
    lengths = np.linalg.norm(triangle, axis=0)
    _, singular, Vt = np.linalg.svd(triangle / np.where(lengths, lengths, 1), full_matrices=False)
    return np.linalg.qr(lengths[:, None] * Vt[singular > 1e-14 * singular[0]].T)[0]


def _idle(problem: Problem) -> tuple[Array, Array]:
    """A normal pair with one state, to stand for a model that no input reaches."""
    return np.array([[-0.5]]), np.eye(1, problem.system.m)
