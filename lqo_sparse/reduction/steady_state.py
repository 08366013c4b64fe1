"""What `steady_state=True` asks of a reduced model, from one static solve with the large one."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..dense.steady_state import SteadyState
from ..equations.rigid_body import rigid_body_modes
from ..errors import InputError
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import Array, combine
from ..prepare.call import Call
from ..response.static import MATCHED, state_at_rest
from ..solvers.residual import exact_times
from ..text import count

# A combination of the inputs counts as zero if its state at rest is below this fraction of theirs.
# A lower value would make the reduced model match rounding errors.
_DEPENDENT = 1e-11
# No reduced pole may be slower than this fraction of the surrogate's slowest. A lower value gains
# a little in the norm, with a model that takes longer to settle than the large one.
_SLOWEST = 0.5


class Equilibrium(NamedTuple):
    """The large model at rest."""

    x: Array  #: Its state for each input.
    constraint: SteadyState
    #: An orthonormal basis of those states or displacements, less any algebraic part that has
    #: become feedthrough.
    shapes: Array

    @classmethod
    def of(cls, call: Call, surrogate: KrylovSurrogate) -> "Equilibrium":
        """Raise if the model has no steady state."""
        problem, operator = call.problem, surrogate.operator
        call.pool.reserve("steady state", 4 * problem.B.nbytes)
        if (x := state_at_rest(call, surrogate, MATCHED).x) is None:
            raise _no_steady_state(call)
        T = _independent_inputs(operator.weights[:, None] * x[operator.places.states[0]])
        shapes = combine(x, T)
        linear, quadratic = problem.observe(shapes, exact_times)
        feedthrough = problem.weighted(problem.D - problem.system.D)  # of the algebraic states
        slowest = _SLOWEST * min(abs(surrogate.gramian.poles).min(), surrogate.rate)
        constraint = SteadyState(T, linear - feedthrough @ T, quadratic, slowest)
        shapes = shapes[operator.places.states[0]]
        if not operator.polynomial:
            shapes = call.projector.exactly().purified(shapes)
        return cls(x, constraint, shapes)


def _independent_inputs(X: Array) -> Array:
    """Return T for which X T is an orthonormal basis of X, orthogonal to the null space of X."""
    lengths = np.linalg.norm(X, axis=0)
    lengths = np.where(lengths, lengths, 1)
    _, sizes, Vt = np.linalg.svd(la.qr(X / lengths, mode="r")[0][: len(lengths)])
    rank, axes = np.count_nonzero(sizes > _DEPENDENT), Vt.T / lengths[:, None]
    T, null = axes[:, :rank] / sizes[:rank], np.linalg.qr(axes[:, rank:])[0]
    return T - null @ (null.T @ T)


def _no_steady_state(call: Call) -> InputError:
    modes = rigid_body_modes(call)
    if call.problem.free._structure:
        found = (
            f"it has {count(modes, 'rigid-body mode')}" if modes else "its stiffness is singular"
        )
        cure = "Support it"
    else:
        found, cure = "it has a pole at zero", "Give it a path to the ambient or to ground"
    return InputError(
        f"The model has no steady state: {found}, so a constant input moves it without end. "
        f"{cure}, or leave out steady_state (--steady-state)."
    )
