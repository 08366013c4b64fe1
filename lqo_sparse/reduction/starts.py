"""First models for the iteration."""

from functools import partial
from itertools import islice

import numpy as np

from ..dense.balancing import Balancing
from ..equations import spectrum
from ..errors import InputError
from ..h2.targets import SmallTarget
from ..model.arrays import whole_number
from ..model.problem import Problem, SmallModel
from ..model.system import LQOSystem
from ..solvers.pool import FactorPool
from ..surrogate import limits
from ..surrogate.approximation import Approximation
from ..surrogate.growth import Growth, coarse
from .hankel import Hankel
from .iteration import descent, measure, project
from .stopping import EXACT

NAMES = ("auto", "diag", "trunc", "eigs")
MAX_ORDER = 1000
_START_TAIL = 1e-4  # of a surrogate that shows the time scales, and gives a fair start
_FINE_TAIL = 1e-7  # of one that gives the optimum: its columns cost far less than a step does
_SPARE = 0.25  # of the columns that fit in memory, beyond which the steps' factors might not
_SETTLED, _MAX_STEPS = 1e-3, 300  # optimality over the tail, and steps: more does not carry over


def checked_order(problem: Problem, order: object) -> int:
    """The order, if the model can have it."""
    order = whole_number("order", order)
    if order > (n := problem.system.n):
        raise InputError(f"order is {order} but the model has only {n} states. Lower it.")
    if order > MAX_ORDER:
        raise InputError(f"order is {order:,} and the limit is {MAX_ORDER:,}. Lower it.")
    return order


def refuse_band(method: str, band: object) -> None:
    if band is not None:
        raise InputError(
            f"{method} takes no band: it works on the H2 norm over all frequencies. Use "
            "reduce(system, order, band=…)."
        )


def checked_start(problem: Problem, start: object, order: int) -> str | SmallModel:
    """The name of a start, or the user's model in the form that the iteration takes."""
    if isinstance(start, LQOSystem):
        if start.n != order:
            raise InputError(f"start has order {start.n} but order is {order}. Make them agree.")
        return problem.small(start, "start")
    if start is not None and not (isinstance(start, str) and start in NAMES):
        found = repr(start) if isinstance(start, str) else type(start).__name__
        advice = " Pass the result's .rom." if hasattr(start, "rom") else ""
        raise InputError(
            f"start must be an LQOSystem or one of {', '.join(NAMES)}, not {found}.{advice}"
        )
    return start or "auto"


def tail_to_start(order: int, current: Approximation) -> float:
    """That of a coarse surrogate, which has more to say than a model of that order can."""
    return coarse(current, min(_START_TAIL, Hankel(current).error(order)), 2 * order)


def automatic_start(growth: Growth, order: int) -> SmallModel:
    """The start "auto": where the descent from balanced truncation ends on a surrogate.

    A small model is its own surrogate, so there that descent is left to the iteration itself.
    """
    surrogate = growth.until(partial(tail_to_start, order))
    if growth.call.is_small or not surrogate.norm:
        return truncated_start(surrogate, order)
    spare = _SPARE * limits.room(growth.call.pool, surrogate.basis.form)
    surrogate = growth.until(
        lambda now: coarse(now, _FINE_TAIL, 2 * order) if now.basis.columns < spare else 1.0
    )
    target, model = SmallTarget(surrogate.model), truncated_start(surrogate, order)
    if point := measure(target, model):
        goal = max(_SETTLED * surrogate.tail, EXACT)
        for step in islice(descent(target, point, accelerate=True), _MAX_STEPS):
            model = step.model
            if step.point and step.point.optimality <= goal:
                break
    return model


def truncated_start(surrogate: Approximation, order: int) -> SmallModel:
    """The balanced truncation, of that order unless the whole model has a lower one."""
    hankel = Hankel(surrogate)
    if surrogate.remaining:
        return padded(hankel.balancing, order)
    return hankel.balancing.truncated(min(order, hankel.rank))


def published_start(name: str, order: int, problem: Problem, pool: FactorPool) -> SmallModel:
    """One of the paper's three starts."""
    order = min(order, problem.n)
    if name == "diag":
        return diagonal(problem, -np.logspace(0, 4, order))
    V = (
        np.eye(problem.n, order)
        if name == "trunc"
        else spectrum.slow_eigenvectors(problem, pool, order)
    )
    model = project(problem, V, V)
    if model is None:
        raise InputError(f"The start {name!r} has a singular mass matrix. Use another start.")
    return model


def diagonal(problem: Problem, poles: np.ndarray) -> SmallModel:
    """These poles, with identities for B, C and M."""
    r, (m, p) = len(poles), (problem.system.m, problem.system.p)
    M = np.tile(np.eye(r), (len(problem.terms), 1, 1))
    return SmallModel(np.diag(poles), np.eye(r, m), np.eye(p, r), M)


def padded(balancing: Balancing, order: int) -> SmallModel:
    """The balanced truncation, with idle states added if it cannot have that order."""
    A, B, C, M = balancing.truncated(order)
    r, extra = len(A), order - len(A)
    rate = abs(A).max()
    A = np.pad(A, (0, extra)) - np.diag(np.pad(rate * np.geomspace(0.1, 10, extra), (r, 0)))
    before, after = (0, 0), (0, extra)
    return SmallModel(
        A, np.pad(B, (after, before)), np.pad(C, (before, after)), np.pad(M, (before, after, after))
    )
