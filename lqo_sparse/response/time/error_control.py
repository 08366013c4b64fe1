"""Growing a Krylov space until the error of its time steps is within the tolerance.

A step is accepted if it passes two tests. Its state must agree with that from a smaller space. And
the residual in the full equation must not have excited a mode at any of the test poles, which
surround the model's spectrum. The second test sees a fast oscillation that both spaces miss.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.arrays import EPS, Array, norm
from .arnoldi import KrylovSpace
from .exact import ModalResponse, modal_response
from .oscillations import Oscillations

_GROWTH = 0.1  # The space grows by this share between tests. Less takes more, and more overshoots.
# It grows by at least so many blocks for one piece, and for more, whose test is dearer.
_FEWEST_BLOCKS = 2, 3
# So many steps past the accepted ones are tested before all the rest, as a small space fails there
# already. More make such a failure dearer.
_LOOK_AHEAD = 24
# The bound on a mode's error may be this many times `tol`, as it supposes that the whole residual
# lies in that mode. A lower value costs columns.
_PESSIMISM = 100.0
# A state with a larger error does not set the scale for other errors. A higher value would let a
# spurious state hide them.
_ROUGHLY_RIGHT = 1e-2


class WindowSolution(NamedTuple):
    """The solution of a Krylov space, up to its last accepted step."""

    Z: Array = np.zeros((0, 0))  #: Each row is z after one step.
    accepted: Array = np.zeros(0, bool)
    scales: Array = np.zeros(0)  #: Each step's error is relative to this.

    def within(self, count: int) -> "WindowSolution":
        """Cut it off after the last accepted step among the first `count`."""
        count = int(np.flatnonzero(self.accepted[:count]).max(initial=-1)) + 1
        return WindowSolution(*(part[:count] for part in self))


#: Given the space, its best approximation, and the least error so far of each step up to a little
#: beyond that, it tells whether the space should grow further.
Criterion = Callable[[KrylovSpace, WindowSolution, Array], bool]


class ErrorControl:
    """Tests the steps of one Krylov space as it grows."""

    def __init__(self, space: KrylovSpace, tol: float, oscillations: Oscillations) -> None:
        self._space, self._tol, self._oscillations = space, tol, oscillations
        self._steps = steps = space.equation.steps
        share_of_shift = np.minimum(steps.durations / space.equation.gamma, 1)
        self._loads = steps.largest_loads(space.start[: space.columns, 1:]) * share_of_shift
        self._is_one_piece = len(steps.lengths) == 1
        self._smaller = 0  # This is the order of the space to compare with.
        self._solutions: dict[int, Array] = {}

    def approximate(self, keeps_growing: Criterion) -> WindowSolution:
        """Grow the space until all steps are accepted, it is full, or the criterion stops it.

        Fast oscillations are searched for only if the residual could excite one, as that search
        takes factorisations.
        """
        while True:
            known, unexplored = self._oscillations.test_poles(self._steps)
            found = self._grow(modal_response(known, self._steps), keeps_growing)
            confirmed = self._without_modal_errors(found, modal_response(unexplored, self._steps))
            if len(confirmed.Z) == len(found.Z):
                return found
            self._oscillations.explore(self._steps.durations.max())

    def _grow(self, modes: ModalResponse, keeps_growing: Criterion) -> WindowSolution:
        # A spurious Ritz value can spoil any one test, so the best results are kept.
        space, total, best = self._space, len(self._steps), WindowSolution()
        least_errors = np.full(total, np.inf)
        while True:
            for count in sorted({min(len(best.Z) + _LOOK_AHEAD, total), total}):
                found, errors = self._compared(count)
                found = self._without_modal_errors(found, modes)
                least_errors[:count] = np.fmin(least_errors[:count], errors)
                if len(found.Z) < count:
                    break
            best = max(found, best, key=lambda each: each.accepted.sum())
            if best.accepted.sum() == total or not space.can_grow:
                return best
            next_steps = min(len(best.Z) + _LOOK_AHEAD, max(count, len(best.Z)))
            if not keeps_growing(space, best, least_errors[:next_steps]):
                return best
            self._smaller = space.order
            for _ in range(
                max(
                    int(_GROWTH * space.order / space.width), _FEWEST_BLOCKS[not self._is_one_piece]
                )
            ):
                if space.can_grow:
                    space.grow()

    def _compared(self, count: int) -> tuple[WindowSolution, Array]:
        """Compare the first steps with those of the smaller space, and return their errors too."""
        space, untested = self._space, (WindowSolution(), np.full(count, np.inf))
        if not space.order or (space.width and not self._smaller):
            return untested
        try:
            Z = self._solution(space.order, count)
            smaller = self._solution(self._smaller, count) if space.width else Z
        except np.linalg.LinAlgError:  # A Ritz value is zero, and the next block moves it.
            return untested
        difference, lengths = Z.copy(), np.linalg.norm(Z, axis=1)
        difference[:, : smaller.shape[1]] -= smaller
        errors = np.linalg.norm(difference, axis=1) + self._rounding(count) * lengths
        is_roughly_right = np.isfinite(lengths) & (
            errors <= max(_ROUGHLY_RIGHT, self._tol) * lengths
        )
        scales = self._scales(np.where(is_roughly_right, lengths, 0))
        errors /= np.maximum(scales, np.nan_to_num(lengths, posinf=0)) + 1e-300
        return WindowSolution(Z, errors <= self._tol, scales).within(count), errors

    def _rounding(self, count: int) -> Array | float:
        """Estimate the relative errors in an invariant subspace, which come from inverting H.

        In any other space the comparison shows them. They grow with the step over γ, so one piece,
        which has a γ of its own, can be done no better.
        """
        if self._space.width or self._is_one_piece:
            return 0.0
        ratios = self._steps.durations[:count] / self._space.equation.gamma
        return EPS * ratios / np.linalg.norm(self._space.H, -2)

    def _without_modal_errors(self, found: WindowSolution, modes: ModalResponse) -> WindowSolution:
        """Cut the approximation off where it first fails the test of the residual."""
        if not len(found.Z) or not len(modes.poles):
            return found
        try:
            errors = self._space.modal_errors(found.Z, modes)
        except np.linalg.LinAlgError:  # A test pole is a Ritz value, and the next block moves it.
            return WindowSolution()
        # An undamped mode keeps its error however the state decays, so the scale never falls.
        allowed = _PESSIMISM * self._tol * np.maximum.accumulate(found.scales)
        failed = found.accepted & ~(errors <= allowed)
        return found.within(int(failed.argmax())) if failed.any() else found

    def _solution(self, order: int, count: int) -> Array:
        """Return the space's solution, which is kept for the next comparison."""
        if len(self._solutions.get(order, ())) < count:
            self._solutions = {k: Z for k, Z in self._solutions.items() if k >= self._smaller}
            self._solutions[order] = self._space.solution(order, count)
        return self._solutions[order][:count]

    def _scales(self, lengths: Array) -> Array:
        """Return each step's scale: the largest of its two states and of what its input adds."""
        before = np.append(norm(self._space.start[:, 0]), lengths[:-1])
        return np.maximum(np.maximum(before, lengths), self._loads[: len(lengths)])
