"""A large model's states over time: by windows of many steps where those pay, or step by step."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from itertools import islice

import numpy as np

from ..model.arrays import Array
from .course import Course
from .inputs import Piece, Signal
from .steppers import KrylovStepper
from .window import BATCH, Window

_PER_PIECE = 10  # columns, that cost about what a piece does on its own: no window may take more
_DEPTHS = 20, 200  # columns for each start vector: the least worth trying, and the most
_MAX_COLUMNS = 600  # more would make the small model's exponentials the larger cost
_MAX_PIECES = 5000  # in a window: more save restarts, and make each check longer
_SPAN = 4000.0  # of a window, over its first steps: one shift serves a wider one too slowly
_OPENING = 5  # steps, whose mean length is taken for that of the first
_SHIFT = 0.147  # γ over the geometric mean of step and span. A round one would hit poles more often.
_DROPPED = 0.01  # of `tol`, to which inputs that move together are taken for one
_WORK = 8  # arrays as large as a block, beside the basis
_SMALL_ARRAYS = 50  # as large as H, for the powers of the small model's exponential
_ROOM = 0.8  # of what the budget has left beside a factor, that a window may take


def marched(
    stepper: KrylovStepper, x: Array, signal: Signal, tick: Callable[[], None]
) -> Iterator[Array]:
    """The state at each time after the first. `tick` is called during long waits for one."""
    lengths, ahead = np.diff(signal.t), deque[list[Piece]]()
    done = resume = 0
    while done < len(lengths):
        if done < resume:
            for piece in ahead.popleft() if ahead else signal.pieces(done):
                x = stepper.advance(x, piece)
            done += 1
            yield x
            continue
        # Steps that are shorter than the fastest motion are no harder than one of that length.
        first = max(lengths[done : done + _OPENING].mean(), 1 / (stepper.fastest or np.inf))
        most = np.searchsorted(signal.t, signal.t[done] + _SPAN * first, "right") - 1 - done
        count = sum(map(len, ahead))
        while len(ahead) < most and count < _MAX_PIECES:
            ahead.append(list(signal.pieces(done + len(ahead))))
            count += len(ahead[-1])
        steps = list(islice(ahead, most))
        x, served, paid = yield from _window(stepper, x, steps, first, tick)
        for _ in range(served):
            ahead.popleft()
        resume, done = done + (0 if paid else len(steps)), done + served


def _window(
    stepper: KrylovStepper, x: Array, steps: list[list[Piece]], first: float, tick: Callable[[], None]
) -> Generator[Array, None, tuple[Array, int, bool]]:
    """Yield the states that one space gets right. Return the last, their number, and if it paid."""
    course, pool = Course(steps, _DROPPED * stepper.tol), stepper.pool
    width = course.mixtures.shape[1] + bool(x.any())
    if not width:
        yield from [x] * len(steps)
        return x, len(steps), True
    limit = min(_PER_PIECE * course.ends[-1], _DEPTHS[1] * width, _MAX_COLUMNS)

    def nbytes(columns: int) -> int:
        return 8 * (len(x) * (columns + BATCH + _WORK * width) + _SMALL_ARRAYS * columns**2)

    room = _ROOM * (pool.memory - pool.least_bytes(without="bases"))
    while limit > 0 and nbytes(limit) > room:
        limit -= 1
    if limit < _DEPTHS[0] * width:
        return x, 0, False
    gamma = _SHIFT * np.sqrt(first * course.times[-1])
    import os
    gamma *= float(os.environ.get("G", 1))
    with stepper.lending(nbytes(limit)):
        while True:
            window = Window(stepper, course, x, gamma, limit)
            Z = window.vouched(tick)
            if os.environ.get("V"): print("  window", len(steps), "served", len(Z), "cols", window.columns, "of", limit, "width", width, "gamma", gamma, "emph", stepper.weights._emphatic)
            largest = Z[np.argsort(np.linalg.norm(Z, axis=1))[-1:]]
            if all(map(stepper.held_for, window.states(largest))):
                break
            del window
        for x in window.states(Z):
            yield x
        pool.release([-1 / gamma])
    return x, len(Z), bool(len(Z)) and window.columns <= _PER_PIECE * course.ends[len(Z) - 1]
