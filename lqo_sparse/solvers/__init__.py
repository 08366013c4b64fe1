"""Solvers for (A + σE) x = b.

Each back end works in three stages::

    analysis = solver.analyze(Pencil(A, E))  # once for A and E
    factor = analysis.factor(shift)          # once for each shift
    x = factor.solve(rhs, transpose=False)   # for many columns at once

`Solver`, `Analysis` and `Factor` define the stages, and `Solver` says how to add a back end. Pass
a solver object as `solver=` in place of its name to set its options. No library is imported before
its back end is used.
"""

from . import registry
from .backends.custom import Custom
from .backends.dask import Dask
from .base import Analysis, Factor, Solver
from .pencil import Pencil
from .registry import *  # noqa: F403 (the classes of the built-in back ends)
from .registry import available

__all__ = ["Analysis", "Custom", "Dask", "Factor", "Pencil", "Solver", "available"]
__all__ += registry.__all__
