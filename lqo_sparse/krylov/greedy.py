"""Greedy block rational Krylov: the one loop that builds every surrogate.

    V = span{ P(σ_j)⁻¹ R_j,  P(σ_j)⁻¹ E P(σ_j)⁻¹ R_j,  … }

Each iteration projects the model on V and estimates the error, sample by sample. The next shifts
σ_j and directions R_j are chosen where the error is largest. See Druskin, Simoncini and Zaslavsky,
Adaptive tangential interpolation in rational Krylov subspaces, SIAM J. Matrix Anal. Appl. 35, 2014.
"""

from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..accuracy.adjoint_weights import with_adjoint_scaling, with_adjoint_weights
from ..accuracy.messages import disagrees, stopped_short
from ..accuracy.rounding import causes_in
from ..equations.instability import singular_shifts_as_poles
from ..model.precision import CERTIFIED
from ..norms.base import Norm
from ..norms.frequency_limited import WIDE_BAND
from ..prepare.call import Call
from ..prepare.problem import Problem
from ..projection.galerkin import Projection
from ..projection.operator import Operator
from ..resources.threads import executor
from ..solvers.refinement import is_ill_conditioned
from .adi import adi_surrogates, projection_has_failed
from .block_arnoldi import FIRST_STEPS, BlockArnoldi, Journal
from .complete_basis import on_complete_basis
from .error_estimate import as_final, with_error_estimate
from .limits import SAMPLE_COPIES, Limits, reserve_basis
from .shifts import Shifts, shifts_for, solve_tolerance
from .stability_checks import RitzValueCheck
from .support import Support
from .surrogate import History, KrylovSurrogate, has_stagnated
from .verification import claimed_error, discrepancy

#: A function that takes the present surrogate, and returns the error estimate that would be small
#: enough for the caller.
Tolerance: TypeAlias = Callable[[KrylovSurrogate], float]

# A surrogate that only serves as a start or as a stability check stops growing at this many states.
# More would give a better start, and take longer.
_COARSE = 300
# The last check fails if it finds this many times the error estimate and the tolerance. All are
# rough, so a lower value would grow surrogates that are accurate enough.
_UNDERESTIMATE = 10.0


class RationalKrylov:
    """The surrogate of one call, which grows when more accuracy is asked of it."""

    def __init__(
        self,
        call: Call,
        norm: Norm[Any],
        start: KrylovSurrogate | None = None,
        journal: Journal | None = None,
        observed: Problem | None = None,
    ) -> None:
        self.call, self.current, self.limits = call, start, Limits(call, norm)
        self._better = surrogates(call, norm, start, journal)
        self.observed = observed or call.problem  #: The problem whose outputs the last check takes.
        #: It is set if the surrogate stopped far short of a tolerance, or failed the last check.
        self.warning: str | None = None
        self.failed_check = False
        self._checked: KrylovSurrogate | None = None

    def until(self, tolerance: Tolerance, checked: bool = True) -> KrylovSurrogate:
        """Grow the surrogate until it meets its tolerance or can improve no more, and return it.

        Unless it is not to be `checked`, it must also agree with the large model. Raise if the
        tolerance is forecast to be out of reach within the limits on memory and states.
        """
        self.current, discrepancies = self.current or next(self._better), History()
        while True:
            current, needed = self.current, tolerance(self.current)
            if current.meets(needed):
                if not checked or not (found := self._discrepancy(current, needed)):
                    break
                discrepancies += ((current.projection.columns, found),)
                if current.is_final or has_stagnated(discrepancies):
                    self.failed_check = True
                    self.warning = disagrees(found, causes_in(current.gramian))
                    break
                needed = current.error_estimate / 2
            with self.limits.growing(current, needed):
                self.current = next(self._better)
        if current.error_estimate > max(needed, CERTIFIED) and not self.failed_check:
            self.warning = stopped_short(current.error_estimate, causes_in(current.gramian))
        return current

    def _discrepancy(self, surrogate: KrylovSurrogate, needed: float) -> float:
        """Return how far the surrogate is from the large model, or 0 if that is to be expected."""
        # A caller that stops early still trusts the estimate.
        asked = needed if needed < 1 else 0.0
        allowed = max(_UNDERESTIMATE * max(claimed_error(surrogate), asked), CERTIFIED)
        if allowed >= 1 or self.failed_check or surrogate is self._checked:
            return 0.0
        self._checked = surrogate
        with self.call.pool.stats.timing("outputs"):
            return discrepancy(self.call, surrogate, self.observed, allowed)


def surrogates(
    call: Call,
    norm: Norm[Any],
    start: KrylovSurrogate | None = None,
    journal: Journal | None = None,
) -> Iterator[KrylovSurrogate]:
    """Yield ever more accurate surrogates, continuing from `start` if it is given.

    The caller decides when to stop, and must stop once a surrogate `is_final`.
    """
    if norm.interval[1] == np.inf:
        call.problem.require_proper()
    with singular_shifts_as_poles(call):
        if start is None and (exact := on_complete_basis(call, norm)):
            yield exact
            return
        if start is None or start.gramian.is_galerkin:
            start = yield from _galerkin_surrogates(call, norm, start, journal)
        yield from adi_surrogates(call, start)


def coarse(surrogate: KrylovSurrogate, tolerance: float, states: int = 0) -> float:
    """Return the tolerance for a surrogate that need only show time scales or an instability.

    Once the surrogate has `_COARSE` + `states` states, the result is 1, which stops its growth.
    """
    return tolerance if len(surrogate.gramian.poles) < _COARSE + states else 1.0


def _galerkin_surrogates(
    call: Call, norm: Norm[Any], start: KrylovSurrogate | None, journal: Journal | None
) -> Generator[KrylovSurrogate, None, KrylovSurrogate]:
    """Yield Galerkin surrogates on ever larger bases. Return the first one that has failed."""
    operator = start.operator if start else _operator(call, norm)
    shifts = shifts_for(call, norm, operator, start)
    arnoldi, ritz_values = BlockArnoldi(call, journal), RitzValueCheck(call)

    def after(previous: KrylovSurrogate | None) -> KrylovSurrogate:
        if previous is None:
            projection = _first_projection(arnoldi, norm, operator, shifts)
            surrogate = _estimated(call, norm, projection, shifts.rate, None)
        elif larger := arnoldi.extended(previous.projection, partial(shifts.next_steps, previous)):
            surrogate = _estimated(call, norm, larger, shifts.rate, previous)
        else:
            surrogate = as_final(previous)
        ritz_values.check(surrogate, previous)
        return surrogate

    surrogate, support = after(start), Support(operator.size)
    while not (norm.is_h2 and projection_has_failed(surrogate)):
        if surrogate.is_final or not support.awaits_an_output(surrogate.projection):
            yield surrogate
        surrogate = after(surrogate)
    return surrogate


def _operator(call: Call, norm: Norm[Any]) -> Operator:
    """Build the operator, while the back end analyses the pencil in parallel."""
    with executor(int(call.pool.workers > 1)) as beside:
        making = beside.submit(Operator.of, call.problem)
        _ = call.pool.analysis
        operator = making.result()
    whole = norm.interval[1] < np.inf and (norm.includes_feedthrough or not call.problem.is_proper)
    operator = operator.with_polynomial_part(whole)
    reserve_basis(call.pool, operator, 0, operator.B.shape[1] * (FIRST_STEPS + operator.degree))
    return operator


def _first_projection(
    arnoldi: BlockArnoldi, norm: Norm[Any], operator: Operator, shifts: Shifts
) -> Projection:
    """Project on the moments at the first shift and, if high frequencies matter, at infinity."""
    pool, rate, shift = arnoldi.call.pool, shifts.rate, shifts.first
    operator = with_adjoint_scaling(operator, pool, shift)
    operator = with_adjoint_weights(operator, pool, shift or rate, shift)
    if is_ill_conditioned(pool, rate):
        operator = operator.with_exact_products()
    if norm.interval[1] > WIDE_BAND * rate:
        given = operator.markov_vectors()
    else:
        given = np.hstack([operator.B[:, :0], *operator.displacement_inputs])
    return arnoldi.started(operator, shift, solve_tolerance(operator, rate, shift, 1.0), given)


def _estimated(
    call: Call,
    norm: Norm[Any],
    projection: Projection,
    rate: float,
    previous: KrylovSurrogate | None,
) -> KrylovSurrogate:
    with call.pool.stats.timing("realisation"):
        gramian = norm.gramian(projection, rate, previous.gramian.model if previous else None)
        surrogate = with_error_estimate(gramian, rate, previous)
    call.pool.reserve("samples", *(copies * gramian.nbytes for copies in SAMPLE_COPIES))
    return surrogate
