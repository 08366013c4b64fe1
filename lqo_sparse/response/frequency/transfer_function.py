"""`frequency_response`: the linear and quadratic transfer functions on the imaginary axis."""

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
from .direct import solve_directly
from .sweep import FrequencyGrid, Sweep, sweep_by_surrogate

TOL = 1e-8
MAX_POINTS = 10**6  #: The most frequencies to spread over a band. More is taken for a typing error.
_MARGIN = 0.5  # The surrogate aims at this share of `tol`, as its errors are only estimates.
_FEW = 16  # So many frequencies are solved directly. A surrogate costs as much as 5 to 15 of them.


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
    """Evaluate the linear or the quadratic transfer function on the imaginary axis.

    With the states' response X(ω) = (iωE − A)⁻¹B, the two are::

        H₁(ω) = C X(ω) + D,      H₂,k(ω, ω₂) = X(ω)ᵀ M_k X(ω₂).

    Under the input cos(ωt), the mean of a quadratic output is H₂(ω, −ω) / 2.

    Parameters
    ----------
    system : LQOSystem
        The model, full or reduced.
    omega : array_like
        Real frequencies, in radians per unit of time.
    omega2 : array_like, optional
        The second frequencies of the quadratic part, which are broadcast with `omega`. Without
        them, the linear part is returned.
    tol : float
        The relative error of each entry that comes from a surrogate. With 0, all frequencies are
        solved directly, unless the model has a damping ratio.
    solver, workers, memory, progress
        As for :func:`~lqo_sparse.reduce`.

    Returns
    -------
    ndarray of complex
        H₁ in the shape ``(*omega.shape, p, m)``, or H₂ in the shape ``(*pairs.shape, p, m, m)``.

    Notes
    -----
    Up to 16 distinct frequencies cost one factorisation each. So do any number on a model of up to
    400 states that has no loss factor. More come from a rational Krylov surrogate, and what that
    misses is solved directly. A model with a damping ratio always needs the surrogate.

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
    grid = FrequencyGrid(*(w.ravel() for w in pair))
    (found,) = transfer_functions(system, [grid], tol, solver, workers, memory, progress)
    return found.reshape(*pair[0].shape, *found.shape[1:])


def transfer_functions(
    system: LQOSystem,
    grids: list[FrequencyGrid],
    tol: float,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
    costs: list[Stats] | None = None,
) -> list[Array]:
    """Compute several responses from one surrogate. Each pool's statistics are added to `costs`."""
    costs = [] if costs is None else costs
    problem, tol = Problem(system), real_number("tol", tol, below=1, zero=True)
    structure, sweep = problem.structure, Sweep.of(grids)
    modal, lossy = (
        bool(x)
        for x in (structure and structure.damping_ratio, structure and structure.is_hysteretic)
    )
    linear = [grid.omega2 is None for grid in grids]
    observed = problem.with_outputs(any(linear), not all(linear))
    extreme = sweep.omega.max(initial=0) > EXTREME
    if extreme and modal:
        raise InputError(f"With a damping ratio, frequencies are limited to {EXTREME:g}.")
    many = tol and not extreme and len(sweep.omega) > _FEW and (problem.n > SMALL or lossy)
    found = [(grid.zeros(problem), np.ones(len(grid.omega), bool)) for grid in grids]
    if (many or modal) and len(sweep.omega) and (any(linear) or problem.terms):
        with open_call(observed, solver, workers, memory, progress, on_axis=True) as call:
            costs.append(call.pool.stats)
            found = sweep_by_surrogate(call, sweep, _MARGIN * (tol or TOL), directly=not modal)

    @contextmanager
    def opening(which: Problem) -> Iterator[Call]:
        shown = progress if which is problem else False
        options = solver, workers, memory, shown
        with open_call(which, *options, many_shifts=True, on_axis=lossy, split=False) as call:
            costs.append(call.pool.stats)
            yield call

    for grid, (H, missed) in zip(grids, found, strict=True):
        if not modal and (missed.any() or not many):
            H[missed] = solve_directly(
                problem, grid.only(missed), opening, abs(H[~missed]).max(initial=0)
            )
        H += system.D if grid.omega2 is None else 0
    return [H for H, _ in found]
