"""Models that are small enough to be their own surrogate."""

from dataclasses import replace

import numpy as np

from ..equations import spectrum
from ..model.problem import Problem
from ..solvers.call import Call
from ..solvers.pool import FactorPool
from . import limits, stability
from .approximation import Approximation
from .basis import Basis
from .form import Form
from .span import Span

SMALL_REASON = "The model is small enough for one Schur form."
_STIFF = 1e6  # a condition number that is worth a second projection


def is_own_surrogate(call: Call) -> bool:
    """Whether dense algebra on the model costs no more than on a surrogate, and fits."""
    needed = 2 * limits.dense_bytes(call.problem, call.problem.n)
    return call.is_small and not call.problem.algebraic and needed <= call.pool.memory


def whole_basis(problem: Problem, pool: FactorPool, rate: float = 0.0) -> tuple[Basis, float]:
    """On all the unknowns, and the slowest rate that matters: that given, or else the model's."""
    form, stats = Form.of(problem, problem.structure, whole=True), pool.stats
    if not stats.solver:
        stats.solver, stats.reason = "dense", SMALL_REASON
    with stats.timing("factor"):
        basis = Basis.empty(form).extended(Span.of_everything(form.weights))
        slowest = rate or stability.slowest_of_whole(basis)
        if 0 not in form.skew and form.scales.fastest > _STIFF * slowest**form.parts:
            # On its own eigenvectors, the stiffness holds each small energy to all its digits.
            span = Span.of_everything(form.weights, np.linalg.eigh(basis.square[0])[1])
            basis = Basis.empty(form.with_exact_products()).extended(span)
    stats.factorizations, stats.solves = stats.factorizations + 1, stats.solves + 1
    return basis, slowest


def whole(problem: Problem, pool: FactorPool) -> Approximation:
    """The projection on all the unknowns."""
    basis, slowest = whole_basis(problem, pool)
    with pool.stats.timing("solve"):
        exact = replace(Approximation.of(basis, slowest, None), tail=0.0)
    spectrum.require_stable(exact.small.ritz_values, blur=exact.small.blur)
    return exact
