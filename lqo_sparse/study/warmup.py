"""The warm-up before a timing, which loads libraries and compiles kernels on tiny models."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np
import scipy.sparse as sp

from ..equations.sylvester import solve_sylvester
from ..errors import LQOError
from ..gallery import advection_diffusion, flow, heat, membrane, stokes
from ..h2.measures import h2_norm
from ..model.arrays import frozen
from ..projection import tall
from ..response.frequency import frequency_response
from ..solvers import Solver, available
from ..solvers.registry import BUILT_IN
from ..solvers.residual import exact_times


def warm_up(solver: str | Solver) -> None:
    """Run a back end on each kind of pencil and shift. With "auto", run every built-in one."""
    H, F, structure = [[-1, 2, 0], [-2, -1, 0], [0, 0, -3]], np.ones((25, 3)), membrane(50)
    calls: list[Callable[..., object]] = [
        partial(solve_sylvester, model.A, H, F, transpose=transpose)
        for model, transpose in product([heat(25), advection_diffusion(25)], [False, True])
    ]
    calls += [
        partial(h2_norm, structure, band=(10, 20), tol=0.1),  # The factor is real and indefinite.
        partial(frequency_response, structure, [10.0]),  # It is complex, with a term in σ².
        partial(h2_norm, flow(1000, dim=3), tol=0.1),  # Multigrid has several levels.
        partial(h2_norm, heat(1000, dim=3), tol=0.1),
        partial(h2_norm, stokes(40), tol=0.1),  # The diagonal has zeros.
    ]
    solvers = [_stand_in(solver)]
    if solver == "auto":
        solvers = list(dict.fromkeys(_stand_in(name) for name in available() if name in BUILT_IN))
    for back_end, call in product(solvers, calls):
        with suppress(LQOError), warnings.catch_warnings(action="ignore"):
            call(solver=back_end)

    X, identity = np.ones((tall.TALL, 2), order="F"), sp.eye_array(tall.TALL, format="csr")
    tall.against([X], tall.combined([tall.threaded_times(identity, X)], np.eye(2)))

    # Only an ill-conditioned model needs this kernel, which is compiled for each kind of array.
    for index in np.int32, np.int64:
        matrix = sp.eye_array(1, format="csr")
        matrix.indices, matrix.indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
        exact_times(matrix, np.ones(1))
        exact_times(frozen(matrix), np.ones(1))


def _stand_in(solver: str | Solver) -> str | Solver:
    """Return the back end to warm up for this one, which is usually itself."""
    backend = BUILT_IN.get(solver, Solver) if isinstance(solver, str) else solver
    return backend._warm_up_with or solver
