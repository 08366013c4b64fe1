"""A look for unstable modes that the inputs excite too little to show."""

import numpy as np
import scipy.sparse as sp

from ..arrays import EPS, norm
from ..errors import SingularShiftError
from ..problem import Problem
from ..solvers.pool import FactorPool
from .spectrum import diagnose, unstable

_SWEEPS = 6
_CLOSEST, _WIDEST = 8, 40  # ratios between neighbouring shifts


def probe_stability(problem: Problem, pool: FactorPool) -> None:
    """Raise if a random state shows an unstable mode. It uses the real factors at hand.

    x + 2σ (A − σE)⁻¹ E x shrinks along every stable mode and grows along every unstable one.
    """
    if _is_dissipative(problem, pool.definite):
        return
    weights, fastest = problem.scales.weights, problem.scales.fastest
    sigmas: list[float] = []
    for sigma in sorted(-shift.real for shift in pool.held if shift.real < 0 and not shift.imag):
        sigmas += [sigma] * (not sigmas or sigma > _CLOSEST * sigmas[-1])
    sigmas = sigmas or [fastest / 1000]
    while sigmas[-1] < fastest / _WIDEST:
        sigmas.append(_WIDEST * sigmas[-1])
    x = (np.random.default_rng(0).standard_normal(problem.n) / weights)[:, None]
    order = [sigma for sigma in sigmas for _ in range(_SWEEPS)]
    pool.announce([-sigma for sigma in order], keep_others=True)
    for sigma in order:
        try:
            x = x + 2 * sigma * pool.solve(-sigma, problem.mass(x), tolerance=1e-3)
        except SingularShiftError:
            raise unstable(sigma) from None
    if size := norm(weights * x[:, 0]):
        rate = norm(weights / problem.scales.mass * (problem.A @ x[:, 0])) / size
        nearest = min(sigmas, key=lambda sigma: abs(sigma - rate) / (sigma + rate))
        diagnose(problem, pool, [-nearest], x[:, 0] / size)


def _is_dissipative(problem: Problem, definite: bool) -> bool:
    """Whether a `definite` A or Gershgorin's discs keep every pole out of the right half-plane.

    An E that is symmetric with a positive diagonal is taken for a mass matrix, and so definite.
    """
    A = sp.csr_array(problem.A)
    E = sp.eye_array(problem.n) if problem.E is None else sp.csr_array(problem.E)
    if (E.diagonal() <= 0).any() or abs(E - E.T).sum() > 100 * EPS * abs(E).sum():
        return False
    if definite:
        return True
    lumped = int(E.count_nonzero()) == problem.n
    forms = [A, A.T] * lumped + [(A + A.T) / 2]
    return any((abs(S).sum(axis=1) <= -2 * (1 + 100 * EPS) * S.diagonal()).all() for S in forms)
