"""H2-optimal reduction of large sparse models with quadratic outputs."""

from . import gallery, solvers
from .equations.gramian import gramian_factor
from .equations.sylvester import solve_sylvester
from .errors import *
from .h2.measures import h2_error, h2_gradient, h2_inner, h2_norm, is_stable
from .quadratic import Factored
from .reduction.reduce import reduce
from .reduction.surrogate import surrogate
from .reduction.truncation import balanced_truncation
from .reduction.tsia import tsia
from .structures import second_order
from .system import LQOSystem
