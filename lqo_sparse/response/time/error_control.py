"""Growing a Krylov space until the error of its time steps is within the tolerance.

A step is accepted if it passes two tests. Its state must agree with that from a smaller space. And
the residual in the full equation must not have excited a mode at any of the test poles, which
surround the model's spectrum. The second test sees a fast oscillation that both spaces miss.

The projection of a stable model can have a spurious unstable Ritz value. For a structure, that may
happen at every other order. So the space grows by an odd number of blocks, and is compared with
both of the last two spaces.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.arrays import EPS, Array, norm
from .arnoldi import KrylovSpace
from .exact import ModalResponse, modal_response
from .oscillations import Oscillations

# Between tests, the space grows by this fraction, and by at least this many blocks. Smaller values
# need more tests, and larger ones waste columns.
_GROWTH, _MIN_NEW_BLOCKS = 0.1, 3
# Only this many steps beyond the accepted ones are tested at first, and the rest if these pass. A
# larger value makes a failed test cost more.
_LOOK_AHEAD = 24
# The bound on a mode's error may be this many times `tol`, as it supposes that the whole residual
# lies in that mode. A lower value costs columns.
_RESIDUAL_SLACK = 100.0
# A state with a larger error does not set the scale for other errors. A higher value would let a
# spurious state hide them.
_ROUGHLY_RIGHT = 1e-2


class WindowSolution(NamedTuple):
    """The solution of a Krylov space, up to its last accepted step."""

    Z: Array = np.zeros((0, 0))  #: Each row is z after one step.
    accepted: Array = np.zeros(0, bool)
    scales: Array = np.zeros(0)  #: Each step's error is relative to this.

    def truncated(self, count: int) -> "WindowSolution":
        """Cut it off after the last accepted step among the first `count`."""
        count = int(np.flatnonzero(self.accepted[:count]).max(initial=-1)) + 1
        return WindowSolution(*(part[:count] for part in self))


#: It takes the space, the best solution so far and each step's smallest error estimate, and returns
#: whether to add columns.
ShouldGrow = Callable[[KrylovSpace, WindowSolution, Array], bool]


class ErrorControl:
    """Tests the steps of one Krylov space as it grows."""

    def __init__(self, space: KrylovSpace, tol: float, oscillations: Oscillations) -> None:
        self._space, self._tol, self._oscillations = space, tol, oscillations
        self._steps = steps = space.equation.steps
        share_of_shift = np.minimum(steps.durations / space.equation.gamma, 1)
        self._loads = steps.largest_loads(space.start[: space.columns, 1:]) * share_of_shift
        self._is_one_piece = len(steps.lengths) == 1
        self._smaller: list[int] = []  # the orders of the last two spaces
        self._solutions: dict[int, Array] = {}

    def approximate(self, should_grow: ShouldGrow) -> WindowSolution:
        """Grow the space until all steps are accepted, it is full, or the criterion stops it.

        Fast oscillations are searched for only if the residual could excite one, as that search
        takes factorisations.
        """
        while True:
            known, unexplored = self._oscillations.test_poles(self._steps)
            found = self._grow(modal_response(known, self._steps), should_grow)
            confirmed = self._truncated_by_residual(found, modal_response(unexplored, self._steps))
            if len(confirmed.Z) == len(found.Z):
                return found
            self._oscillations.find_fast_poles(self._steps.durations.max())

    def _grow(self, modes: ModalResponse, should_grow: ShouldGrow) -> WindowSolution:
        # A spurious Ritz value can spoil any one test, so the best results are kept.
        space, total, best = self._space, len(self._steps), WindowSolution()
        least_errors = np.full(total, np.inf)
        while True:
            for count in sorted({min(len(best.Z) + _LOOK_AHEAD, total), total}):
                found, errors = self._compared_with_smaller(count)
                found = self._truncated_by_residual(found, modes)
                least_errors[:count] = np.fmin(least_errors[:count], errors)
                if len(found.Z) < count:
                    break
            best = max(found, best, key=lambda each: each.accepted.sum())
            if best.accepted.sum() == total or not space.can_grow:
                return best
            next_steps = min(len(best.Z) + _LOOK_AHEAD, max(count, len(best.Z)))
            if not should_grow(space, best, least_errors[:next_steps]):
                return best
            self._smaller = [*self._smaller[-1:], space.order] if space.order else []
            blocks = max(int(_GROWTH * space.order / space.width), _MIN_NEW_BLOCKS)
            for _ in range(2 * (blocks // 2) + 1):
                if space.can_grow:
                    space.grow()

    def _compared_with_smaller(self, count: int) -> tuple[WindowSolution, Array]:
        """Compare the first steps with those of the smaller spaces, and return their errors too."""
        space, untested = self._space, (WindowSolution(), np.full(count, np.inf))
        if not space.order or (space.width and not self._smaller):
            return untested
        try:
            Z = self._solution(space.order, count)
            smaller = [self._solution(k, count) for k in self._smaller] if space.width else [Z]
        except np.linalg.LinAlgError:  # A Ritz value is zero, and the next block moves it.
            return untested
        lengths = np.linalg.norm(Z, axis=1)
        errors = np.fmin.reduce([_distances(Z, other) for other in smaller])
        errors += self._rounding(count) * lengths
        is_roughly_right = np.isfinite(lengths) & (
            errors <= max(_ROUGHLY_RIGHT, self._tol) * lengths
        )
        scales = self._scales(np.where(is_roughly_right, lengths, 0))
        errors /= np.maximum(scales, np.nan_to_num(lengths, posinf=0)) + 1e-300
        return WindowSolution(Z, errors <= self._tol, scales).truncated(count), errors

    def _rounding(self, count: int) -> Array | float:
        """Estimate the rounding error of H⁻¹ in an invariant subspace, which has no comparison.

        It is ignored for a window of one piece, since no shorter window would do better.
        """
        if self._space.width or self._is_one_piece:
            return 0.0
        ratios = self._steps.durations[:count] / self._space.equation.gamma
        return EPS * ratios / np.linalg.norm(self._space.H, -2)

    def _truncated_by_residual(self, found: WindowSolution, modes: ModalResponse) -> WindowSolution:
        """Cut the approximation off where it first fails the test of the residual."""
        if not len(found.Z) or not len(modes.poles):
            return found
        try:
            errors = self._space.modal_errors(found.Z, modes)
        except np.linalg.LinAlgError:  # A test pole is a Ritz value, and the next block moves it.
            return WindowSolution()
        # An undamped mode keeps its error however the state decays, so the scale never falls.
        allowed = _RESIDUAL_SLACK * self._tol * np.maximum.accumulate(found.scales)
        failed = found.accepted & ~(errors <= allowed)
        return found.truncated(int(failed.argmax())) if failed.any() else found

    def _solution(self, order: int, count: int) -> Array:
        """Return the space's solution, which is kept for the next comparison."""
        if len(self._solutions.get(order, ())) < count:
            lowest = min(self._smaller, default=0)
            self._solutions = {k: Z for k, Z in self._solutions.items() if k >= lowest}
            self._solutions[order] = self._space.solution(order, count)
        return self._solutions[order][:count]

    def _scales(self, lengths: Array) -> Array:
        """Return each step's scale: the largest of its two states and of what its input adds."""
        before = np.append(norm(self._space.start[:, 0]), lengths[:-1])
        return np.maximum(np.maximum(before, lengths), self._loads[: len(lengths)])


def _distances(Z: Array, smaller: Array) -> Array:
    """Return the distance of each row from that of a space with fewer columns."""
    difference = Z.copy()
    difference[:, : smaller.shape[1]] -= smaller
    return np.linalg.norm(difference, axis=1)
