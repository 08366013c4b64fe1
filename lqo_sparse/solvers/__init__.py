"""Solvers for (A + σE) x = b, each in three stages.

    analysis = solver.analyze(Pencil(A, E))
    factor = analysis.factor(shift)
    x = factor.solve(rhs, transpose=False)

No library is imported before its back end is used.
"""

from .backends.amg import AMG
from .backends.banded import Banded
from .backends.cholmod import Cholmod
from .backends.custom import Custom
from .backends.dask import Dask
from .backends.dense import Dense
from .backends.frontal import Frontal
from .backends.mumps import Mumps
from .backends.pardiso import Pardiso
from .backends.superlu import SuperLU
from .base import Analysis, Factor, Solver
from .pencil import Pencil
from .registry import available

__all__ = [
    "AMG",
    "Analysis",
    "Banded",
    "Cholmod",
    "Custom",
    "Dask",
    "Dense",
    "Factor",
    "Frontal",
    "Mumps",
    "Pardiso",
    "Pencil",
    "Solver",
    "SuperLU",
    "available",
]
