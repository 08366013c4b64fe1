"""One Krylov space that serves many steps of a large model, and its error over time.

With S = (E − γA)⁻¹E and G = (E − γA)⁻¹γB, the model is γ S x' = (S − I) x + G u. Block Arnoldi from
the state and G gives S V = V H + W R. The small model γ H z' = (H − I) z + g u is stepped exactly,
and x = V z leaves the residual W R (γ z' − z) in the full equation.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg as la

from ..model.arrays import EPS, Array, combine
from .course import Course
from .steppers import KrylovStepper

BATCH = 16  #: states that are formed at once: more read the basis less often, and take memory
_NO_NEWS = 10 * EPS  # the share of a Krylov vector that is rounding: less admits noise to the basis
_KEPT = 0.7  # of a vector's length: a pass that leaves less is repeated
_PASSES = 4
_GROWTH = 0.1  # of the space between two checks: less takes more checks, and more overshoots
_TRIAL = 24  # steps that are checked first, as a space that is too small mostly fails there
_PESSIMISM = 100.0  # of the bound on the error in one mode


class Window:
    """For the steps of a `Course`, from the state x. The space has at most `limit` columns."""

    def __init__(
        self, stepper: KrylovStepper, course: Course, x: Array, gamma: float, limit: int
    ) -> None:
        self.stepper, self.course, self.gamma = stepper, course, gamma
        self.weights = stepper.weights.values[:, None]
        steps = np.diff(course.times, prepend=0)
        self.poles = stepper.oscillations.outline(steps.min(), steps.max(), course.times[-1])
        self.responses = course.in_modes(self.poles)
        self.V, self.H = np.empty((len(x), limit), order="F"), np.zeros((limit, limit))
        self.order = self.columns = 0  #: of V, and of V and W together
        forces = combine(stepper.problem.B, gamma * course.mixtures)
        start = np.vstack([x * self.weights.T, self._solved(forces).T]).T
        self.start = self._add(start, 0)  #: z and g
        self.loads = course.sizes(self.start[:, 1:]) * np.minimum(steps / gamma, 1)

    def grow(self, tick: Callable[[], None]) -> Array:
        """z after each step, as rows, up to the first that the largest space gets wrong."""
        best, earlier, recent = np.zeros((0, 0)), 0, 0
        while True:
            target = max((1 + _GROWTH) * self.order, 2 * self.columns - self.order + 1)
            while self.order < target and self._can_grow:
                block = slice(self.order, self.columns)
                load = self.stepper.problem.mass(self.V[:, block] / self.weights)
                self.H[:, block] = self._add(self._solved(load), recent)
                self.order, recent = block.stop, block.start
                tick()
            for steps in sorted({min(_TRIAL, len(self.loads)), len(self.loads)}):
                if len(found := self._vouched(steps, earlier)) < steps:
                    break
            best, earlier = max(found, best, key=len), self.order
            if len(best) == len(self.loads) or not self._can_grow:
                return best

    def states(self, Z: Array) -> Iterator[Array]:
        for i in range(0, len(Z), BATCH):
            for x in Z[i : i + BATCH] @ self.V[:, : Z.shape[1]].T:
                yield x / self.weights[:, 0]

    @property
    def _can_grow(self) -> bool:
        return 0 < self.columns - self.order <= len(self.H) - self.columns

    def _solved(self, rhs: Array) -> Array:
        """(E − γA)⁻¹ rhs, weighted."""
        X = self.stepper.solve(self.gamma, rhs) * self.weights if rhs.size else rhs
        algebraic = self.stepper.problem.algebraic
        return self._cleaned(X) if algebraic and algebraic.reactions else X

    def _cleaned(self, X: Array) -> Array:
        for x in X.T:
            x[:] = self.stepper.cleaned(x)
        return X

    def _add(self, X: Array, recent: int) -> Array:
        """Extend the basis by what is new in X, and return the coordinates of X.

        Most of X lies in the columns from `recent` on. Without that, one pass over all often does.
        """
        sizes, count = np.linalg.norm(X, axis=0), self.columns
        coordinates, left = np.zeros((len(self.H), len(sizes))), np.eye(len(sizes))
        X /= np.where(sizes, sizes, 1)
        for again in range(_PASSES):
            known = slice(0 if again else recent, count)
            X = self._cleaned(X) if again else X
            overlap = (X.T @ self.V[:, known]).T
            X -= combine(self.V[:, known], overlap)
            coordinates[known] += overlap @ left
            Q, R = la.qr(X, mode="economic", overwrite_a=True, check_finite=False)
            U, news, mixtures = np.linalg.svd(R @ left, full_matrices=False)
            X, left = combine(Q, U[:, news > _NO_NEWS]), (mixtures * news[:, None])[news > _NO_NEWS]
            if not len(left) or (again and np.linalg.norm(R, -2) > _KEPT):
                break
        self.columns += len(left)
        self.V[:, count : self.columns], coordinates[count : self.columns] = X, left
        return coordinates * sizes

    def _vouched(self, steps: int, earlier: int) -> Array:
        """z after each of these steps, as long as it is within `tol` by two tests.

        The residual must cause little error in any mode, and z must agree with that of the space
        of the `earlier` order.
        """
        if not self.columns:
            return np.zeros((steps, 0))
        k, tol = self.order, self.stepper.tol
        with np.errstate(all="ignore"):
            try:
                Z = self._stepped(k, steps)
                sizes = np.append(la.norm(self.start[:, 0]), np.linalg.norm(Z, axis=1))
                sizes = np.max([sizes[:-1], sizes[1:], self.loads[:steps]], axis=0)
                allowed = _PESSIMISM * tol * np.maximum.accumulate(sizes)
                Z = _while(Z, (self._modal_errors(Z) <= allowed) & np.isfinite(sizes))
                if k == self.columns:  # the space is invariant, so only rounding is left
                    lengths = np.diff(self.course.times[: len(Z)], prepend=0) / self.gamma
                    return _while(Z, EPS * lengths <= tol * np.linalg.norm(self.H[:k, :k], -2))
                if not (len(Z) and earlier):
                    return Z[:0]
                other = np.pad(self._stepped(earlier, len(Z)), [(0, 0), (0, k - earlier)])
            except np.linalg.LinAlgError:  # a Ritz value is in the way, and the next block moves it
                return np.zeros((0, 0))
            return _while(Z, np.linalg.norm(Z - other, axis=1) <= tol * sizes[: len(Z)])

    def _stepped(self, k: int, steps: int) -> Array:
        inverse, z, g = np.linalg.inv(self.H[:k, :k]), self.start[:k, 0], self.start[:k, 1:]
        return self.course.states(
            (np.eye(k) - inverse) / self.gamma, inverse @ g / self.gamma, z, steps
        )

    def _modal_errors(self, Z: Array) -> Array:
        """The most that the residual has put into a mode at any of the poles, after each step.

        With θ = 1 / (1 − γ·pole) and q = R (H − θ)⁻¹, that is q z less the mode's own response to
        the start q z(0) and the load q g u.
        """
        steps, k = Z.shape
        H, R, errors = self.H[:k, :k], self.H[k : self.columns, :k], np.zeros(steps)
        for pole, response in zip(self.poles, self.responses.swapaxes(0, 1), strict=True):
            theta = 1 / (1 - self.gamma * pole)
            q = np.linalg.solve(H.T - theta * np.eye(k), R.T)
            free, forced = np.exp(pole * self.course.times[:steps]), response[:steps]
            own = np.column_stack([free, forced / (self.gamma * theta)]) @ (self.start[:k].T @ q)
            errors = np.maximum(errors, np.linalg.norm(Z @ q.real + 1j * (Z @ q.imag) - own, axis=1))
        return errors


def _while(rows: Array, good: Array) -> Array:
    return rows[: np.append(good, False).argmin()]
