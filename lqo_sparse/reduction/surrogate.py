"""`surrogate`: the public interface to the rational Krylov projection of a large model."""

import time
from functools import cached_property
from typing import Any

import numpy as np

from ..accuracy.messages import stopped_short
from ..accuracy.rounding import causes_in, model_warning
from ..errors import InputError, warn_if
from ..krylov.greedy import RationalKrylov
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import Array, frozen, real_number
from ..model.band import Band
from ..model.system import LQOSystem
from ..norms import norm_of
from ..prepare.call import open_call
from ..prepare.problem import Problem
from ..progress import Progress
from ..response.static import Rest, state_at_rest
from ..solvers import Solver
from ..solvers.pool import FactorPool
from ..solvers.stats import Stats


class Surrogate:
    """An accurate projection of a large model, as `surrogate` returns it.

    Attributes
    ----------
    system : LQOSystem
        The small dense model, in your units. It is stable unless it was built for a band.
    error : float
        An estimate of its relative H2 error, on its band if it has one.
    band : Band or None
        The band for which it was built.
    stats : Stats
        The factorisations, solves and time that it took.
    """

    system: LQOSystem
    error: float
    band: Band | None
    stats: Stats
    _rest: Rest | None = None

    def __init__(
        self, expansion: KrylovSurrogate, pool: FactorPool, rest: Rest | None = None
    ) -> None:
        self._rest = rest
        self._krylov: KrylovSurrogate | None = expansion
        self._problem, self.band = expansion.problem, expansion.problem.band
        self.stats, self.error = pool.stats, expansion.error_estimate
        self.system, self._parts = expansion.gramian.as_system()

    @cached_property
    def basis(self) -> Array:
        """The n×k matrix that maps a state of the surrogate to a state of the full model."""
        assert self._krylov is not None
        return frozen(self._problem.in_users_states(self._krylov.projection.lift(self._parts)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle.

        A surrogate from version 0.2.0 keeps its public attributes, but reducing it builds a new
        basis.
        """
        if old := state.pop("_approximation", None):
            form, (_, blocks, *_) = old.basis.form, old.basis.span.fields
            problem, V = form.problem, np.hstack(blocks)
            free = np.zeros((problem.n, state["system"].n))
            for place, part in zip(form.places.fields[0], state["_parts"], strict=True):
                free[place] = V @ part
            basis = np.zeros((problem.system.n, free.shape[1]))
            basis[problem.kept] = free
            weights = problem.input_scale, problem.output_weights
            state |= {"basis": frozen(basis), "_krylov": None}
            state["_problem"] = Problem(problem.system, *weights, band=problem.band)
        vars(self).update(state)

    def __repr__(self) -> str:
        where = f" on the band {self.band}" if self.band else ""
        return (
            f"Surrogate({self.system.n:,} states for {self._problem.system.n:,}, "
            f"relative H2 error about {self.error:.1e}{where})"
        )


def surrogate(
    system: LQOSystem,
    *,
    tol: float = 1e-7,
    band: Any = None,
    input_scale: Any = None,
    output_weights: Any = None,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> Surrogate:
    """Project a large model on a rational Krylov basis, to a given accuracy.

    The result, called the surrogate, is a dense model with tens or hundreds of states. `reduce`
    and `balanced_truncation` accept it in place of the full model, so that several orders share
    the sparse factorisations. They still report their errors against the full model. They solve
    with it again only if the surrogate is not accurate enough to measure those errors.

    Parameters
    ----------
    system : LQOSystem
        The full model.
    tol : float, default 1e-7
        The relative H2 error that the surrogate may have.
    band : Band or (low, high), optional
        The surrogate is then accurate only on this band, and need not be stable. `reduce` uses
        the same band when it is given this surrogate.
    input_scale, output_weights, solver, workers, memory, progress
        See `reduce`. A reduction of the surrogate uses the same scales and weights.

    Returns
    -------
    Surrogate

    Raises
    ------
    ConvergenceError
        If the surrogate would need more than 4,000 states.
    InputError, UnstableError, MemoryBudgetError
        See `reduce`.

    References
    ----------
    V. Druskin, V. Simoncini and M. Zaslavsky, "Adaptive tangential interpolation in rational
    Krylov subspaces for MIMO dynamical systems", SIAM J. Matrix Anal. Appl. 35(2), 2014.

    Examples
    --------
    >>> from lqo_sparse import gallery, reduce
    >>> small = surrogate(gallery.advection_diffusion(900))
    >>> [reduce(small, order).stats.factorizations for order in (2, 4)]
    [0, 0]
    """
    problem = Problem(system, input_scale, output_weights, band=band)
    tol, norm = real_number("tol", tol, below=1), norm_of(problem)
    with open_call(problem, solver, workers, memory, progress, on_axis=not norm.is_h2) as call:
        # Half the tolerance leaves room for the estimate to be too low.
        found = (greedy := RationalKrylov(call, norm)).until(lambda _: tol / 2)
        warn_if(model_warning(found.gramian, tol))
        rest = state_at_rest(call, found)  # It may need the factors of this call.
    call.pool.stats.seconds["total"] = time.perf_counter() - call.started
    if greedy.failed_check:
        warn_if(greedy.warning)
    elif found.error_estimate > tol:
        warn_if(stopped_short(found.error_estimate, causes_in(found.gramian)))
    return Surrogate(found, call.pool, rest)


def rest_of(system: LQOSystem | Surrogate) -> Rest | None:
    """Return the state at rest, if the user gave a surrogate that knows it."""
    return system._rest if isinstance(system, Surrogate) else None


def unwrapped(
    system: LQOSystem | Surrogate, input_scale: Any, output_weights: Any, band: Any = None
) -> tuple[Problem, KrylovSurrogate | None]:
    """The problem, and the surrogate to start from if the user gave one."""
    if not isinstance(system, Surrogate):
        return Problem(system, input_scale, output_weights, band=band), None
    built = system._problem
    asked = Problem(built.system, input_scale, output_weights, band=band)
    if band is not None and asked.band != built.band and (asked.is_on_band or built.is_on_band):
        found = f"for the band {built.band}" if built.band else "with no band"
        raise InputError(f"The surrogate was built {found}. Pass this band to surrogate().")
    for name, given in ("input_scale", input_scale), ("output_weights", output_weights):
        if given is not None and not np.array_equal(getattr(asked, name), getattr(built, name)):
            raise InputError(
                f"The surrogate was built with another {name}. Pass it to surrogate()."
            )
    return built, system._krylov
