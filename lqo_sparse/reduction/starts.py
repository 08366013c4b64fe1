"""First models for the iteration."""

import numpy as np

from ..arrays import whole_number
from ..equations import spectrum
from ..equations.expansion import COARSE, Expansion
from ..errors import InputError
from ..h2.balancing import Balancing
from ..problem import Problem, SmallModel
from ..progress import Reporter
from ..solvers.pool import FactorPool
from ..system import LQOSystem
from .hankel import Hankel
from .iteration import project

NAMES = ("auto", "diag", "trunc", "eigs")
MAX_ORDER = 1000


def checked_order(problem: Problem, order: object) -> int:
    """The order, if the model can have it."""
    order = whole_number("order", order)
    if order > problem.n:
        raise InputError(f"order is {order} but the model has only {problem.n} states. Lower it.")
    if order > MAX_ORDER:
        raise InputError(f"order is {order:,} and the limit is {MAX_ORDER:,}. Lower it.")
    return order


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


def named_start(
    name: str, order: int, expansion: Expansion, pool: FactorPool, report: Reporter
) -> SmallModel:
    """One of the paper's three starts, or the balanced truncation of a coarse surrogate."""
    problem = expansion.problem
    if name == "diag":
        return diagonal(problem, -np.logspace(0, 4, order))
    if name == "auto":
        for tolerance in np.logspace(-4, -14, 6):
            grown = expansion.refine(pool, tolerance, report, columns=COARSE + 2 * order)
            hankel = Hankel(expansion)
            if not grown or hankel.error(order) > expansion.tail:
                return padded(hankel.balancing, order)
        return hankel.balancing.truncated(min(order, hankel.rank))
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
