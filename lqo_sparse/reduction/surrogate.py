"""The small stable stand-in for a large model, as users hold it."""

from copy import copy
from typing import Any

import numpy as np

from ..arrays import Array, frozen, real_number
from ..equations.expansion import Expansion
from ..equations.opening import open_pool
from ..errors import InputError
from ..problem import Problem
from ..progress import Progress, reporter
from ..solvers import Solver
from ..solvers.pool import FactorPool
from ..solvers.stats import Stats
from ..system import LQOSystem


class Surrogate:
    """The orthogonal projection of a model in H2 on a few hundred states. See `surrogate`."""

    system: LQOSystem  #: dense and stable, in the user's units
    error: float  #: an estimate of its relative H2 error
    stats: Stats

    def __init__(self, expansion: Expansion, pool: FactorPool) -> None:
        self._expansion, self.stats = expansion, pool.stats
        self.system, self.error = expansion.problem.restored(expansion.model), expansion.tail
        expansion.basis = expansion.basis.joined(pool)

    @property
    def basis(self) -> Array:
        """n×k, with x ≈ basis @ x_k."""
        return frozen(self._expansion.basis.panels[0][:, ::-1])

    def __repr__(self) -> str:
        return (
            f"Surrogate({self.system.n:,} states for {self._expansion.problem.n:,}, "
            f"relative H2 error about {self.error:.1e})"
        )


def surrogate(
    system: LQOSystem,
    *,
    tol: float = 1e-7,
    input_scale: Any = None,
    output_weights: Any = None,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> Surrogate:
    """A stable dense stand-in with a relative H2 error within `tol`, from a few factorisations.

    `reduce` and `balanced_truncation` take it in place of the system, and report their errors
    against the original. They return to the large model only for an order whose error is below
    ten times the surrogate's. The keywords are those of `reduce`.

    Examples
    --------
    >>> from lqo_sparse import gallery, reduce
    >>> small = surrogate(gallery.advection_diffusion(900))
    >>> [reduce(small, order).stats.factorizations for order in (2, 4)]
    [0, 0]
    """
    problem, tol = Problem(system, input_scale, output_weights), real_number("tol", tol, below=1)
    expansion = Expansion(problem)
    with open_pool(problem, solver, workers, memory) as pool:
        with pool.stats.timing("total"):
            expansion.require(pool, tol / 2, reporter(progress))  # the tail is an estimate
        return Surrogate(expansion, pool)


def expansion_of(system: LQOSystem | Surrogate, input_scale: Any, output_weights: Any) -> Expansion:
    """A new expansion of a system, or a copy of a surrogate's that may be grown."""
    if not isinstance(system, Surrogate):
        return Expansion(Problem(system, input_scale, output_weights))
    built = system._expansion.problem
    asked = Problem(built.system, input_scale, output_weights)
    for name, given in ("input_scale", input_scale), ("output_weights", output_weights):
        if given is not None and not np.array_equal(getattr(asked, name), getattr(built, name)):
            raise InputError(
                f"The surrogate was built with another {name}. Pass it to surrogate()."
            )
    return copy(system._expansion)
