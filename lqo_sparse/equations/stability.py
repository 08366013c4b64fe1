"""Whether the large model is stable, even in modes that the inputs excite too little to show."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
import scipy.sparse as sp

from ..errors import SolverError
from ..model.arrays import EPS, Matrix, norm
from ..model.scaling import Scales, is_symmetric
from ..solvers.auto import Workload
from ..solvers.base import Solver
from ..solvers.call import Call
from ..solvers.mass import examine_mass
from ..solvers.pencil import Pencil
from ..solvers.pool import FactorPool
from .spectrum import diagnose

_SWEEPS = 6
_CLOSEST, _WIDEST = 8, 40  # ratios between neighbouring shifts


def look_near_shifts(call: Call) -> None:
    """Raise if a pole near the smallest, the middle or the largest shift at hand is unstable."""
    held = sorted(call.pool.schedule.jobs, key=abs)
    spread = dict.fromkeys(held[i * (len(held) - 1) // 2] for i in range(3 * bool(held)))
    diagnose(call.problem, call.pool, spread)


def probe_stability(call: Call, lowest: float | None = None, ratio: float = _WIDEST) -> None:
    """Raise if a random state shows an unstable mode.

    x + 2σ (A − σE)⁻¹ E x shrinks along every stable mode and grows along every unstable one. The
    shifts are the real ones at hand, or else `lowest`, and go up from there by `ratio`.
    """
    problem, pool = call.problem, call.pool
    weights, fastest = problem.scales.weights, problem.scales.fastest
    sigmas: list[float] = []
    for sigma in sorted(-s.real for s in pool.schedule.jobs if s.real < 0 and not s.imag):
        sigmas += [sigma] * (not sigmas or sigma > _CLOSEST * sigmas[-1])
    sigmas = sigmas or [lowest or fastest / 1000]
    while sigmas[-1] < fastest / _WIDEST:
        sigmas.append(ratio * sigmas[-1])
    x = (np.random.default_rng(0).standard_normal(problem.n) / weights)[:, None]
    clean = pool.finite.cleaned if pool.finite else np.asarray
    x, order = clean(x), [sigma for sigma in sigmas for _ in range(_SWEEPS)]
    pool.announce([-sigma for sigma in order], keep_others=True)
    for sigma in order:
        x = x + 2 * sigma * pool.solve(-sigma, problem.mass(x), tolerance=1e-3)
    if size := norm(weights * (x := clean(x))[:, 0]):
        rate = norm(weights / problem.scales.mass * (problem.A @ x[:, 0])) / size
        nearest = min(sigmas, key=lambda sigma: abs(sigma - rate) / (sigma + rate))
        diagnose(problem, pool, [-nearest], x[:, 0] / size)


def is_dissipative(call: Call) -> bool:
    """Whether the model can only lose energy. A damping with no negative diagonal is taken to.

    The mass must be definite, and so must −A or the stiffness, by a factor or Gershgorin's discs.
    """
    structure, pool, definite_mass = call.problem.structure, call.pool, call.definite_mass
    P: Sequence[Matrix] = structure.matrices if structure else call.problem.first_order
    if structure and structure.written:  # its E and the pool's factors say nothing of the blocks
        P = tuple(X * np.sign(structure.mass.diagonal().sum()) for X in P)
        definite_mass = bool((P[-1].diagonal() > 0).all()) and examine_mass(P[-1]).definite
    if not definite_mass or any((D.diagonal() < 0).any() for D in P[1:-1]):
        return False
    K, E = sp.csr_array(P[0]), sp.csr_array(P[-1])
    if _has_cholesky(K, pool) if structure and structure.written else pool.definite:
        return True
    if structure and not is_symmetric(K, np.sqrt(Scales.of(K, E).mass)):
        return False
    lumped = bool(E.count_nonzero() == np.count_nonzero(E.diagonal()))
    forms = [K, K.T] * lumped + [(K + K.T) / 2]
    return any((abs(S).sum(axis=1) <= 2 * (1 + 100 * EPS) * S.diagonal()).all() for S in forms)


@contextmanager
def pool_beside(
    pool: FactorPool, pencil: Pencil, solver: Solver | None = None, alone: bool = False
) -> Iterator[FactorPool]:
    """For one factor of another matrix, in what the pool can spare. `alone`: it holds none."""
    spare = pool.memory - pool.least_bytes() + alone * pool.schedule.budget.size(0.0)
    chosen = solver or pool.back_ends.requested or "auto"
    with FactorPool(pencil, chosen, pool.workers, max(spare, 1), Workload(1, 1, 2)) as own:
        yield own
    pool.stats.factorizations += own.stats.factorizations


def _has_cholesky(K: Matrix, pool: FactorPool) -> bool:
    with pool_beside(pool, Pencil.polynomial([-K, None])) as own, suppress(SolverError):
        own.solve(0.0, np.ones((K.shape[0], 1)))
    return own.definite
