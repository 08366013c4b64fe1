"""A look for unstable modes that the inputs excite too little to show."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..errors import SingularShiftError
from ..model.arrays import EPS, Matrix, norm
from ..model.problem import Problem
from ..model.scaling import is_symmetric
from ..solvers.pool import FactorPool
from .spectrum import diagnose, unstable

_SWEEPS = 6
_CLOSEST, _WIDEST = 8, 40  # ratios between neighbouring shifts


def probe_stability(
    problem: Problem, pool: FactorPool, lowest: float | None = None, ratio: float = _WIDEST
) -> None:
    """Raise if a random state shows an unstable mode.

    x + 2σ (A − σE)⁻¹ E x shrinks along every stable mode and grows along every unstable one. The
    shifts are the real ones at hand, or else `lowest`, and go up from there by `ratio`.
    """
    weights, fastest = problem.scales.weights, problem.scales.fastest
    sigmas: list[float] = []
    for sigma in sorted(-shift.real for shift in pool.held if shift.real < 0 and not shift.imag):
        sigmas += [sigma] * (not sigmas or sigma > _CLOSEST * sigmas[-1])
    sigmas = sigmas or [lowest or fastest / 1000]
    while sigmas[-1] < fastest / _WIDEST:
        sigmas.append(ratio * sigmas[-1])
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


def is_dissipative(P: Sequence[Matrix], definite: bool) -> bool:
    """Whether (−A, E), or (stiffness, damping, mass), can only lose energy.

    The first must be `definite`, as a factor has shown, or be so by Gershgorin's discs. A symmetric
    mass with a positive diagonal is taken for definite, and a damping with no negative one too.
    """
    K, E = sp.csr_array(P[0]), sp.csr_array(P[-1])
    if (E.diagonal() <= 0).any() or any((D.diagonal() < 0).any() for D in P[1:-1]):
        return False
    weights = np.sqrt(E.diagonal())
    if not is_symmetric(E, weights) or not (len(P) == 2 or definite or is_symmetric(K, weights)):
        return False
    if definite:
        return True
    lumped = int(E.count_nonzero()) == E.shape[0]
    forms = [K, K.T] * lumped + [(K + K.T) / 2]
    return any((abs(S).sum(axis=1) <= 2 * (1 + 100 * EPS) * S.diagonal()).all() for S in forms)
