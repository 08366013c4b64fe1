"""A problem with a singular mass, as its finite modes and what follows the input at once."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import comb

import numpy as np

from ..model.arrays import Array, Matrix, norm, times
from ..model.feedthrough import with_instant
from ..model.instant import Algebraic, Instant
from ..model.problem import Problem
from ..model.scaling import Scales
from .auto import Workload
from .finite import Finite
from .pencil import Pencil, pencil_of
from .pool import FactorPool

_NOISE, _MARGIN = 1e-10, 100.0  # a shape below this share, or so near a split's noise, is none
_NOT_APART = (
    "The singular E leaves no gap between the fastest modes and the algebraic states, so neither "
    "the H2 norm nor the response in time is well defined. Set the tiny entries of E to zero."
)
_ENTANGLED = (
    "The damping acts on unknowns that have no mass, or next to a constraint, and with a damping "
    "ratio or a loss factor that is solved only on a band. Or give those unknowns a small mass."
)


@contextmanager
def separated(
    problem: Problem, pool: FactorPool, split: bool = True
) -> Iterator[tuple[Problem, Finite | None]]:
    """A structure stays one if its damping keeps the two parts apart, or else turns first-order.

    Without `split`, this only makes sure that the pencil is regular.
    """
    structure = problem.structure
    if structure and structure.is_viscous and _is_unusual(problem):
        problem = problem.as_first_order()
    with ExitStack() as stack:
        finite = stack.enter_context(_finite(problem, pool))
        found = _split(problem, finite) if split else problem
        if found is None and structure and structure.is_viscous:
            stack.close()
            finite = stack.enter_context(_finite(problem := problem.as_first_order(), pool))
            found = _split(problem, finite)
        found = found or problem.with_algebraic(Algebraic(0, 0, problem.B, obstacle=_ENTANGLED))
        if not (needed := found.algebraic and found.algebraic.depth):
            stack.close()
        yield found, finite if needed else None


def _is_unusual(problem: Problem) -> bool:
    """Whether a structure is not in the standard form, has inputs on q, or is followed in time."""
    assert problem.structure is not None
    drifts = problem.algebraic is None and problem.B[: problem.n // 2].any()
    return bool(problem.structure.written or drifts or problem.is_in_time)


@contextmanager
def _finite(problem: Problem, pool: FactorPool) -> Iterator[Finite]:
    """With a pool of its own, as the call's lets go of factors that it has no shift for."""
    structure, known = problem.structure, problem.algebraic
    if structure:
        K, _, mass = structure.matrices
        pencil, scales = Pencil.of_first_order(-K, mass), Scales.of(K, mass)
    else:
        (K, mass), pencil, scales = problem.first_order, pencil_of(problem), problem.scales
    solver, work = pool.back_ends.requested or "auto", Workload(1, 100, builds_basis=True)
    with FactorPool(pencil, solver, pool.workers, pool.spare, work) as own:
        shift, depth = known[:2] if known else (0.0, 0)
        finite = Finite(own, K, mass, scales, shift, depth, scales.weights)
        try:
            if not known:
                finite = finite.found(problem.B[-K.shape[0] :])
                pool.reserve("finite modes", own.least_bytes() * bool(finite.depth))
            yield finite
        finally:
            pool.reserve("finite modes", 0)
            pool.stats.add(own.stats)


def _split(problem: Problem, finite: Finite) -> Problem | None:
    """None if a structure's damping couples the two parts."""
    if problem.algebraic:
        return problem
    if not finite.depth:
        return problem.with_algebraic(Algebraic(0.0, 0, problem.B, obstacle=_NOT_APART))
    modes, rest, least, _ = finite.split(finite.random())
    damping = _damping(problem, finite, modes, rest) if problem.structure else ()
    if damping is None:
        return None
    B, size, parts = problem.B.copy(order="F"), len(modes), problem.n // len(modes)
    if parts > 1 and B[:size].any():
        B[:size] = finite.split(B[:size]).finite
    response = finite.solve(B[-size:])
    of_modes, chain, noise, _ = finite.split(response)
    noise = np.maximum(_MARGIN * np.maximum(noise, least), _NOISE) * finite.lengths(response)
    shapes = _coefficients(finite, chain, noise)
    instant = None
    if len(shapes):
        force = times(finite.K, of_modes) + finite.shift * times(finite.mass, of_modes)
        B[-size:] = np.where(shapes.any(axis=(0, 1)), force, B[-size:])
        noise = np.outer(finite.shift ** -np.arange(len(shapes)), noise) * shapes.any(axis=1)
        instant = Instant(shapes, noise, finite.weights, parts, *damping)
    return with_instant(problem, Algebraic(finite.shift, finite.depth, B, instant), modes)


def _coefficients(finite: Finite, value: Array, noise: Array) -> Array:
    """The X_j of the polynomial that has this value at z: Σ (1 − z'/z)ⁱ Tⁱ value at any z'."""
    chain: list[Array] = []
    while len(chain) < finite.levels and (real := finite.lengths(value) > noise).any():
        chain.append(value * real)
        value = finite.step(chain[-1])
    shapes = []
    for j in range(len(chain)):
        X = np.tensordot([comb(i, j) for i in range(len(chain))], chain, 1)
        shapes.append(X * (finite.lengths(X) > noise) / (-finite.shift) ** j)
    return np.array(shapes)


def _damping(
    problem: Problem, finite: Finite, modes: Array, rest: Array
) -> tuple[float, float, float] | None:
    """a, b and η on the infinite modes, from a random vector of each kind."""
    structure, rate = problem.structure, finite.scales.fastest
    assert structure is not None
    rows, tolerance = finite.weights / finite.scales.mass, finite.tolerance
    known = np.hstack([finite.K @ rest, rate * (finite.mass @ rest)]) * rows[:, None]

    def shares(X: Matrix, terms: int) -> Array | None:
        """Those of K and of the mass in X."""
        image, size = (X @ rest)[:, 0] * rows, norm((abs(X) @ abs(modes + rest))[:, 0] * rows)
        found = np.linalg.lstsq(known[:, :terms], image, rcond=tolerance)[0]
        found[abs(found) * np.linalg.norm(known[:, :terms], axis=0) <= tolerance * size] = 0
        response = finite.solve(X @ modes)
        coupled = finite.lengths(finite.split(response).infinite) * finite.shift > tolerance * size
        missed = norm(image - known[:, :terms] @ found) > tolerance * size
        return None if coupled or missed or found[0] < 0 else found

    viscous = structure.rayleigh
    if viscous is None and (found := shares(structure.damping, 2)) is not None:
        viscous = rate * found[1], found[0]
    loss = np.zeros(1) if structure.loss is None else shares(structure.loss, 1)
    if viscous is None or loss is None:
        return None
    return *viscous, structure.loss_factor + loss[0]
