"""The poles of the large model that decide whether it has a norm.

A surrogate for the H2 norm is stable whatever the model is, so the model is examined apart. Inverse
iteration finds the pole nearest zero, and with it any rigid-body mode. A Ritz value that stays put
from one basis to the next is a true pole, while spurious ones wander (Cullum and Willoughby,
Lanczos Algorithms for Large Symmetric Eigenvalue Computations, 1985).
"""

from collections.abc import Callable

import scipy.sparse as sp

from ..equations.arnoldi import random_state
from ..equations.inertia import modes_below
from ..equations.instability import buckled, unstable
from ..equations.rigid_body import is_rigid, rigid_body_modes
from ..equations.stability import probe_stability, require_stable_near_shifts, require_stable_pole
from ..model.arrays import Array, norm, times
from ..model.band import Band, in_unit
from ..norms.frequency_limited import sampled
from ..prepare.call import Call
from ..projection.operator import Operator
from .surrogate import KrylovSurrogate

# The number of steps of inverse iteration. So few are enough to reveal a null vector, which each
# step amplifies by 1/√ε or more.
_INVERSE_STEPS = 3
# The relative residual for iterative solves in those steps, which need little accuracy.
_ROUGH = 1e-2
# A Ritz value whose damping ratio is below this value is checked on the large model. A larger value
# costs more factorisations.
_SUSPECT = 1e-7
# Limits on the relative change of a Ritz value between two bases. Below the first, it is worth a
# factorisation to check the value on the large model. Below the second, a band that contains the
# value is refused without a check.
_SETTLED, _CONVERGED = 1e-3, 1e-9
# A Ritz value within this relative distance of one that was checked is not checked again, which
# saves a factorisation.
_SAME = 1e-6


def slowest_rate(
    call: Call, operator: Operator, step: Callable[[Array], Array] | None = None
) -> float:
    """Estimate the size of the pole nearest zero, by inverse iteration.

    Raise if the model has a rigid-body mode. `step` is the map x → P_0⁻¹ E x, which by default uses
    the solver.
    """

    def solved(x: Array) -> Array:
        return operator.solve(call.pool, 0.0, times(operator.P[-1], x), _ROUGH)

    weights, K = operator.weights, sp.csr_array(operator.P[0])
    digits = call.problem.prepared.stiffness_digits
    x, is_null = (random_state(operator.size) / weights)[:, None], []
    for _ in range(_INVERSE_STEPS):
        x = (step or solved)(x / norm(weights * x[:, 0]))
        is_null.append(is_rigid(K, x[:, 0], operator.row_weights, digits=digits))
    # For a nonnormal matrix, the residual can grow after the first step. That first iterate depends
    # on the units of the states, so it is believed only if the modes can be counted as well.
    if is_null[-1] or (any(is_null) and rigid_body_modes(call)):
        raise unstable(call, 0)
    return norm(weights * x[:, 0]) ** (-1 / operator.degree)


def require_stable(call: Call, lowest: float, ratio: float) -> list[float]:
    """Raise if a quick check finds the model unstable. Return the real shifts that it used.

    Those shifts start at `lowest`, and grow by the factor `ratio`.
    """
    if call.is_dissipative:
        return []
    # A model with a damping ratio has no matrix A whose poles could be searched.
    if call.problem.structure and call.problem.structure.damping_ratio:
        if modes_below(call, 0.0):
            raise buckled(call.problem)
        return []
    require_stable_near_shifts(call, [0.0])
    return probe_stability(call, [lowest], ratio)


class RitzValueCheck:
    """A check that raises once a Ritz value has converged where the norm allows no pole."""

    def __init__(self, call: Call) -> None:
        self.call, self.cleared = call, list[complex]()

    def check(self, surrogate: KrylovSurrogate, previous: KrylovSurrogate | None) -> None:
        # The Ritz values of a final surrogate will move no more.
        if not (before := surrogate if surrogate.is_final else previous):
            return
        if surrogate.norm.is_h2:
            self.require_stable(surrogate.gramian.poles, before.gramian.poles)
        elif surrogate.norm.band:
            suspects = sampled(surrogate.gramian).poles_on_band
            moved = abs(suspects[:, None] - before.gramian.poles).min(axis=1)
            self._refuse(surrogate.norm.band, suspects[moved <= _CONVERGED * abs(suspects)])

    def require_stable(self, values: Array, earlier: Array) -> None:
        """Check the slowest settled Ritz value on or right of the imaginary axis.

        The check is made on the large model, and raises if that has an unstable pole there.
        """
        if (structure := self.call.problem.structure) and structure.damping_ratio:
            return
        suspects = values[(values.real > -_SUSPECT * abs(values)) & (values.imag >= 0)]
        for value in sorted(map(complex, suspects), key=abs):
            moved = abs(earlier - value).min()
            known = any(abs(value - other) < _SAME * abs(value) for other in self.cleared)
            if moved < _SETTLED * abs(value) and not known:
                require_stable_pole(self.call, value, moved)
                self.cleared.append(value)
                return

    def _refuse(self, band: Band, poles: Array) -> None:
        if len(poles):
            omega = abs(poles.imag).min()
            finding = (
                f"{self.call.problem.name} has an undamped pole on the band {band}, at "
                f"{in_unit(omega, band)}, so its response there has no bound. Add damping, or give "
                "a band that leaves it out."
            )
            raise unstable(self.call, 1j * omega, finding=finding)
