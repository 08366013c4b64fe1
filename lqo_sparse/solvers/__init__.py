"""Solvers for (A + σE) x = b, each in three stages.

    analysis = solver.analyze(Pencil(A, E))
    factor = analysis.factor(shift)
    x = factor.solve(rhs, transpose=False)

No library is imported before its back end is used.
"""

from .amg import AMG
from .banded import Banded
from .base import Analysis, Factor, Solver
from .cholmod import Cholmod
from .custom import Custom
from .dask import Dask
from .dense import Dense
from .pardiso import Pardiso
from .pencil import Pencil
from .registry import available
from .superlu import SuperLU

__all__ = [
    "AMG",
    "Analysis",
    "Banded",
    "Cholmod",
    "Custom",
    "Dask",
    "Dense",
    "Factor",
    "Pardiso",
    "Pencil",
    "Solver",
    "SuperLU",
    "available",
]
