"""The restarted shift-and-invert Krylov integrator, for a large model.

Each Krylov space is built from the present state, and covers a window of time. This module chooses
the windows, as step size control does in a Runge-Kutta method. It first tries one of many steps,
which costs a heat or flow model less than one solve for each step. Where that space would be too
large, as for waves or many independent inputs, a window is one piece of the input, and is halved
until a small space is enough. All windows share the Arnoldi process and the error control.

SciPy's `expm_multiply` and explicit integrators need E⁻¹A, and their work grows with the stiffness.
Its implicit ones take no mass matrix, and would factor outside the solver layer.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from math import isqrt
from typing import Any

import numpy as np

from ...errors import ConvergenceError, MemoryBudgetError, SingularShiftError
from ...model.arrays import Array
from ...prepare.call import Call
from .arnoldi import KrylovSpace, space_bytes
from .error_control import ErrorControl, ShouldGrow, WindowSolution
from .error_norm import ErrorNorm
from .inputs import Piece, Signal, Steps
from .oscillations import Oscillations
from .shift_invert import Equation, ShiftInvert

# The extent of a long window.
_MAX_PIECES_PER_WINDOW = 5000  # More save restarts, and take memory.
_MAX_ENTRIES = 50_000  # This is the same limit for pieces × inputs.
# A window is at most this many times as long as its first step. On a wider range of times, one
# shift converges too slowly.
_MAX_SPAN = 4000.0
_FIRST_STEPS = 5  # Their mean counts as the first step. Fewer let one tiny step shorten the window.
# γ is this factor times √(first step · window length). A smaller factor suits a rough initial
# state, and a larger one a forced response.
_LONG_SHIFT = 0.147

# The columns of its space. More reach harder models, and waste more where they fail.
_PIECE_COLUMNS = 15  # A short window costs about this many solves, and so does a factorisation.
_MOST_PER_PIECE = 10  # A long window may have this many columns for each piece.
_MIN_BLOCKS, _MAX_BLOCKS = 20, 300  # A space with room for fewer blocks is not worth trying.
_COLUMNS_PER_ROOT = 5  # for each √n. With more, the dense work costs more than the solves.
_COLUMN_LIMITS = 200, 600  # That number is kept between these.
_MEMORY_SHARE = 0.9  # of what the budget leaves beside a factor
_FORECAST_FROM = 0.15  # of the limit. An earlier forecast saves columns, and is less reliable.
# Spurious Ritz values can spoil a forecast, so a space is not given up before it has cost this
# share of the short windows that it would replace. A larger share wastes more on waves.
_TRIAL_SHARE = 0.01
_LATENCY = 5  # blocks before convergence sets in, which the forecast leaves out
_WORTH_REPEATING = 4  # columns per piece, up to which a long window is followed by another

# The window of one piece.
_SHORT_WINDOW_COLUMNS = 41  # More allow longer pieces, and make each column dearer.
_SHORT_SHIFT = 0.1  # γ over the piece's length. Less suits oscillations, and more suits decays.
_SHIFT_RATIO = 8.0  # between the shifts in use. Less takes more factors, and more takes solves.
_SHRINK, _REGROW = 0.7, 1.02  # of the longest piece that is tried, after a failure and a success
_MAX_HALVINGS = 14  # More wait longer before an overflow is reported.

# A window that is shorter than this share of the simulation gets a tighter tolerance. A larger
# share takes more columns, and a smaller one lets more errors add up.
_SHORT_SHARE = 0.01
_TIGHTEST = 1e-10  # Tightening stops here. A lower value may be out of reach of double precision.


class KrylovIntegrator:
    """Integrates the call's model. It calls `on_progress` during long waits for a state."""

    def __init__(
        self,
        call: Call,
        signal: Signal,
        norm: ErrorNorm,
        tol: float,
        on_progress: Callable[[], None],
    ) -> None:
        self._call, self._signal, self._norm, self._tol = call, signal, norm, tol
        self._on_progress = on_progress
        self._shift_invert, self._oscillations = ShiftInvert(call, norm, tol), Oscillations(call)
        self._longest_piece = np.inf
        self._reserve_for_pieces()

    def states(self, x: Array) -> Iterator[Array]:
        """Yield the state at each of the signal's times, starting with x."""
        yield x
        done, upcoming = 0, deque[list[Piece]]()
        while done < len(self._signal.t) - 1:
            first_step, steps = self._next_steps(done, upcoming)
            space, found = self._long_window(x, Steps.of(steps), first_step)
            reached = len(found.Z)
            is_worth_repeating = space and space.columns <= _WORTH_REPEATING * sum(
                map(len, steps[:reached])
            )
            count = reached if is_worth_repeating else len(steps)
            if space:
                accepted = space.states(found.Z[found.accepted])
                for step, is_accepted in zip(steps, found.accepted, strict=False):
                    yield (x := next(accepted) if is_accepted else self._by_pieces(x, step))
                del space, accepted
            self._reserve_for_pieces()
            for step in steps[reached:count]:
                yield (x := self._by_pieces(x, step))
            for _ in range(count):
                upcoming.popleft()
            done += count

    def _next_steps(
        self, done: int, upcoming: deque[list[Piece]]
    ) -> tuple[float, list[list[Piece]]]:
        """Return the length of the first step, and the steps that one long window may cover."""
        signal, t = self._signal, self._signal.t[done:]
        # Steps that are shorter than the fastest motion are no harder than one of that length.
        shortest = 1 / (self._call.problem.scales.fastest or np.inf)
        first_step = max(float(np.diff(t[: _FIRST_STEPS + 1]).mean()), shortest)
        most = max(int(np.searchsorted(t, t[0] + _MAX_SPAN * first_step, "right")) - 1, 1)
        pieces = sum(map(len, upcoming))
        most_pieces = min(_MAX_PIECES_PER_WINDOW, _MAX_ENTRIES / signal.m)
        while len(upcoming) < most and (not upcoming or pieces < most_pieces):
            upcoming.append(list(signal.pieces(done + len(upcoming))))
            pieces += len(upcoming[-1])
        return first_step, list(islice(upcoming, most))

    def _long_window(
        self, x: Array, steps: Steps, first_step: float
    ) -> tuple[KrylovSpace | None, WindowSolution]:
        """Solve many steps in one space. Return no space if short windows would be cheaper."""
        pool, span = self._call.pool, steps.times[-1]
        directions, signals = self._shift_invert.compressed(steps)
        width = directions.shape[1] + bool(x.any())
        limit = self._column_limit(steps, width)
        if not width or limit < _MIN_BLOCKS * width:
            return None, WindowSolution()
        gamma = _LONG_SHIFT * float(np.sqrt(min(first_step, span) * span))
        pool.reserve("bases", space_bytes(len(x), len(steps), width, limit))
        try:
            with suppress(MemoryBudgetError, SingularShiftError):  # Short windows may yet succeed.
                return self._approximate(
                    lambda: self._shift_invert.with_input_columns(gamma, x, directions, signals),
                    limit,
                    self._pays_to_grow,
                )
            return None, WindowSolution()
        finally:
            pool.release([-1 / gamma])

    def _column_limit(self, steps: Steps, width: int) -> int:
        """Return the most columns that are cheaper than short windows and fit in the budget."""
        pool, n = self._call.pool, self._call.problem.n
        affordable = int(np.clip(_COLUMNS_PER_ROOT * isqrt(n), *_COLUMN_LIMITS))
        limit = min(_MOST_PER_PIECE * len(steps.lengths), _MAX_BLOCKS * width, affordable)
        room = pool.memory - pool.least_bytes(without="bases") - pool.factor_workspace
        while limit and space_bytes(n, len(steps), width, limit) > _MEMORY_SHARE * room:
            limit -= 1
        return limit

    def _pays_to_grow(self, space: KrylovSpace, best: WindowSolution, errors: Array) -> bool:
        """Forecast by linear convergence whether more columns save more than they cost."""
        latency = _LATENCY * space.width
        if space.order - latency < _FORECAST_FROM * max(space.limit - latency, 1):
            return True
        if space.order < _TRIAL_SHARE * _PIECE_COLUMNS * len(space.equation.steps.lengths):
            return True
        tol = self._tolerance(space)
        fraction_converged = np.log(np.clip(errors, tol, 1 - 1e-9)) / np.log(tol)
        orders = latency + (space.order - latency) / fraction_converged  # that each step needs
        steps, reached = space.equation.steps, len(best.Z)
        if reached < len(steps) and orders[-1] <= space.limit:  # The window will reach further.
            return True
        # Rejected steps inside the window must be redone in short windows, with a new factor. Keep
        # growing if that would cost more than the columns that they need.
        gaps = np.flatnonzero(~best.accepted)
        orders, pieces = orders[gaps], np.diff(steps.ends, prepend=0)[gaps]
        easiest = np.argsort(orders, kind="stable")
        affordable = space.order + _PIECE_COLUMNS * (1 + np.cumsum(pieces[easiest]))
        return bool((orders[easiest] <= np.minimum(affordable, space.limit)).any())

    def _by_pieces(self, x: Array, step: list[Piece]) -> Array:
        for piece in step:
            x = self._short_window(x, piece)
        return x

    def _short_window(self, x: Array, piece: Piece, halvings: int = 0) -> Array:
        """Return the state after one piece, which is halved if it needs too large a space."""
        if not (x.any() or piece.coefficients.any()):
            return x
        if piece.length <= self._longest_piece:
            gamma = self._shared_shift(piece.length)
            space, found = self._approximate(
                lambda: self._shift_invert.augmented(gamma, x, piece),
                _SHORT_WINDOW_COLUMNS,
                lambda *_: True,
            )
            if len(found.Z):
                self._longest_piece *= _REGROW
                return next(space.states(found.Z))
            self._longest_piece = _SHRINK * piece.length
            del space
        if halvings >= _MAX_HALVINGS:
            raise ConvergenceError(
                f"The simulation did not reach tol={self._tol:g} even with steps of "
                f"{piece.length:.2g}. The state may be overflowing; if not, use more times."
            )
        for half in piece.halves():
            x = self._short_window(x, half, halvings + 1)
        return x

    def _shared_shift(self, length: float) -> float:
        """Return γ from a geometric sequence, so that pieces of similar length share a factor."""
        typical = self._signal.typical_step
        power = round(np.log(length / typical) / np.log(_SHIFT_RATIO))
        return _SHORT_SHIFT * typical * _SHIFT_RATIO**power

    def _approximate(
        self, equation: Callable[[], Equation], limit: int, should_grow: ShouldGrow
    ) -> tuple[KrylovSpace, WindowSolution]:
        """Solve one window, and again if its largest state shows that the weights must change."""

        def should_grow_with_progress(*state: Any) -> bool:
            self._on_progress()
            return should_grow(*state)

        while True:
            space = KrylovSpace(equation(), limit)
            control = ErrorControl(space, self._tolerance(space), self._oscillations)
            found = control.approximate(should_grow_with_progress)
            largest = np.argsort(np.linalg.norm(found.Z, axis=1), kind="stable")[-1:]
            if not any(map(self._norm.adapt_to, space.states(found.Z[largest]))):
                return space, found
            del space

    def _tolerance(self, space: KrylovSpace) -> float:
        """Return `tol`, or for a very short window less, in proportion to its length.

        The errors of many windows add up. Also, the error that a short window leaves in a
        structure's velocities shows in its displacements only later.
        """
        share = space.equation.steps.times[-1] / self._signal.duration
        return min(self._tol, max(self._tol * share / _SHORT_SHARE, _TIGHTEST))

    def _reserve_for_pieces(self) -> None:
        self._call.pool.reserve("bases", 8 * self._call.problem.n * (_SHORT_WINDOW_COLUMNS + 9))
