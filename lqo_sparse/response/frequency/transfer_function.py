"""Transfer functions on the imaginary axis."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.arrays import Array, checked, dense, real_number
from ...model.band import EXTREME
from ...model.system import LQOSystem, require_system
from ...prepare.call import SMALL, Call, open_call
from ...prepare.problem import Problem
from ...progress import Progress
from ...solvers import Solver
from ...solvers.stats import Stats
from ...text import size
from .direct import solved
from .sweep import Question, Sweep, swept

TOL = 1e-8
MAX_POINTS = 10**6  #: that are spread over a band: more is a slip of the hand
_MARGIN = 0.5  # on `tol`, as the errors are estimates
_FEW = 16  # frequencies that are solved directly: a surrogate costs as much as 5 to 15 of them


def frequency_response(
    system: LQOSystem,
    omega: Any,
    omega2: Any = None,
    *,
    tol: float = TOL,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> Array:
    """The linear part at frequencies, or with `omega2` the quadratic part at pairs of them.

    With X(ω) = (iωE − A)⁻¹B and frequencies in radians per unit of time:

    - linear: C X(ω) + D, in the shape (*omega.shape, p, m);
    - quadratic: X(ω)ᵀ M_k X(ω₂), in the shape (*pairs, p, m, m), where the two broadcast.

    Up to 16 distinct |ω|, or a small model, cost one factorisation for each. More come from a
    surrogate, with each entry within `tol` of itself, and what that misses is solved directly.
    With `tol=0` all are.

    Examples
    --------
    >>> system = LQOSystem([[-1]], [1], [2], [[4]])
    >>> frequency_response(system, [1.0]).ravel(), frequency_response(system, 1.0, -1.0).ravel()
    (array([1.-1.j]), array([2.+0.j]))
    """
    require_system("system", system)
    if np.iscomplexobj(omega) or np.iscomplexobj(omega2):
        raise InputError("Frequencies are real: pass ω, and not iω.")
    given = {"omega": omega, "omega2": omega2}
    pair = [dense(checked(name, w)) for name, w in given.items() if w is not None]
    try:
        pair = list(np.broadcast_arrays(*pair))
    except ValueError:
        shapes = " and ".join(size(w.shape) for w in pair)
        raise InputError(f"omega and omega2 are {shapes}, which do not pair up.") from None
    if not pair or omega is None:
        raise InputError("omega must hold frequencies, not None.")
    question = Question(*(w.ravel() for w in pair))
    (found,) = answers(system, [question], tol, solver, workers, memory, progress)
    return found.reshape(*pair[0].shape, *found.shape[1:])


def answers(
    system: LQOSystem,
    questions: list[Question],
    tol: float,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
    costs: list[Stats] | None = None,
) -> list[Array]:
    """Several parts of the response, from one surrogate. `costs` gets the counters of each pool."""
    costs = [] if costs is None else costs
    problem, tol = Problem(system), real_number("tol", tol, below=1, zero=True)
    structure, sweep = problem.structure, Sweep.of(questions)
    modal, lossy = (
        bool(x)
        for x in (structure and structure.damping_ratio, structure and structure.is_hysteretic)
    )
    linear = [question.omega2 is None for question in questions]
    seeing = problem.with_outputs(any(linear), not all(linear))
    extreme = sweep.omega.max(initial=0) > EXTREME
    if extreme and modal:
        raise InputError(f"With a damping ratio, frequencies are limited to {EXTREME:g}.")
    many = tol and not extreme and len(sweep.omega) > _FEW and (problem.n > SMALL or lossy)
    found = [(q.blank(problem), np.ones(len(q.omega), bool)) for q in questions]
    if (many or modal) and len(sweep.omega) and (any(linear) or problem.terms):
        with open_call(seeing, solver, workers, memory, progress, on_axis=True) as call:
            costs.append(call.pool.stats)
            found = swept(call, sweep, _MARGIN * (tol or TOL), directly=not modal)

    @contextmanager
    def opening(which: Problem) -> Iterator[Call]:
        shown = progress if which is problem else False
        means = solver, workers, memory, shown
        with open_call(which, *means, many_shifts=True, on_axis=lossy, split=False) as call:
            costs.append(call.pool.stats)
            yield call

    for question, (H, missed) in zip(questions, found, strict=True):
        if not modal and (missed.any() or not many):
            H[missed] = solved(
                problem, question.only(missed), opening, abs(H[~missed]).max(initial=0)
            )
        H += system.D if question.omega2 is None else 0
    return [H for H, _ in found]
