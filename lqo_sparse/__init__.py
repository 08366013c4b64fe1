"""H2-optimal reduction of large sparse models with quadratic outputs.

    E x' = A x + B u,      y_k = (C x)_k + xᵀ M_k x + (D u)_k

>>> import lqo_sparse as lqo
>>> result = lqo.reduce(lqo.gallery.advection_diffusion(), max_error=0.015)
>>> result.rom
LQOSystem(6 states, 2 inputs, 1 output, 1 quadratic)
"""

import sys

from . import gallery, interop, plot, solvers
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
from .h2 import measures as _measures
from .io import load, save
from .io.terminal import with_progress_bar as _public
from .model.quadratic import Factored
from .model.structure import second_order
from .model.system import LQOSystem
from .reduction import reduce as _reduce
from .reduction import surrogate as _surrogate
from .reduction import truncation as _truncation
from .reduction import tsia as _tsia
from .reduction.result import Interrupted, Reduction
from .reduction.surrogate import Surrogate
from .response import frequency as _frequency
from .response import simulation as _time_response
from .solvers.registry import BUILT_IN
from .study import compare as _compare
from .surrogate import gramian as _gramian

__version__ = "0.1.0"

# Pickles name the module of each class and function, so the paths of released ones still import.
_MOVED = {"system": LQOSystem, "quadratic": Factored, "structures": second_order} | {
    f"solvers.{backend.name}": backend
    for backend in (*BUILT_IN.values(), solvers.Custom, solvers.Dask)
}
sys.modules.update({f"{__name__}.{old}": sys.modules[x.__module__] for old, x in _MOVED.items()})

reduce = _public(_reduce.reduce)
tsia = _public(_tsia.tsia)
balanced_truncation = _public(_truncation.balanced_truncation)
surrogate = _public(_surrogate.surrogate)
gramian_factor = _public(_gramian.gramian_factor)
h2_norm = _public(_measures.h2_norm)
h2_inner = _public(_measures.h2_inner)
h2_error = _public(_measures.h2_error)
h2_gradient = _public(_measures.h2_gradient)
is_stable = _public(_measures.is_stable)
simulate = _public(_time_response.simulate)
output_bound = _public(_time_response.output_bound)
frequency_response = _public(_frequency.frequency_response)
compare_solvers = _public(_compare.compare_solvers)

__all__ = [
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
    "reduce",
    "save",
    "second_order",
    "simulate",
    "solve_sylvester",
    "solvers",
    "surrogate",
    "tsia",
]
