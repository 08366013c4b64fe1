"""H2-optimal reduction of large sparse models with quadratic outputs.

A model has the state x, the inputs u and the outputs y::

    E x' = A x + B u,      y_k = (C x)_k + xᵀ M_k x + (D u)_k

Build one with `LQOSystem`, `second_order` or `load`, or take one from `gallery`. Then pass it to
`reduce`, whose docstring also explains the keywords that most other functions share.

Examples
--------
>>> import lqo_sparse as lqo
>>> result = lqo.reduce(lqo.gallery.advection_diffusion(), max_error=0.015)
>>> result.rom
LQOSystem(6 states, 2 inputs, 1 output, 1 quadratic)
"""

from . import gallery, interop, plot, released_paths, solvers
from .equations.sylvester import solve_sylvester
from .errors import (
    ConvergenceError,
    ConvergenceWarning,
    FileError,
    InputError,
    LQOError,
    MemoryBudgetError,
    SolverError,
    SolverWarning,
    UnstableError,
)
from .h2.gramian_factor import gramian_factor
from .h2.measures import h2_error, h2_gradient, h2_inner, h2_norm, is_stable
from .io import load, read_matrices, save
from .model.band import Band
from .model.quadratic import Factored
from .model.second_order import second_order
from .model.system import LQOSystem
from .reduction.reduce import reduce
from .reduction.result import Interrupted, Reduction
from .reduction.surrogate import Surrogate, surrogate
from .reduction.truncation import balanced_truncation
from .reduction.tsia import tsia
from .response.frequency import frequency_response
from .response.random import random_response
from .response.time.simulation import output_bound, simulate
from .study.compare import compare_solvers

__version__ = "0.2.0"

released_paths.register()

__all__ = [
    "Band",
    "ConvergenceError",
    "ConvergenceWarning",
    "Factored",
    "FileError",
    "InputError",
    "Interrupted",
    "LQOError",
    "LQOSystem",
    "MemoryBudgetError",
    "Reduction",
    "SolverError",
    "SolverWarning",
    "Surrogate",
    "UnstableError",
    "balanced_truncation",
    "compare_solvers",
    "frequency_response",
    "gallery",
    "gramian_factor",
    "h2_error",
    "h2_gradient",
    "h2_inner",
    "h2_norm",
    "interop",
    "is_stable",
    "load",
    "output_bound",
    "plot",
    "random_response",
    "read_matrices",
    "reduce",
    "save",
    "second_order",
    "simulate",
    "solve_sylvester",
    "solvers",
    "surrogate",
    "tsia",
]
