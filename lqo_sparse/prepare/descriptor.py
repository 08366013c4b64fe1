"""Splitting a descriptor system into its strictly proper part and its polynomial part.

    (s E − A)⁻¹ B = (s E − A)⁻¹ B_f + Σ sʲ X_j

B_f drives only the finite modes, and the polynomial follows the input without delay. Both come from
the spectral projector. See Stykel, Gramian-based model reduction for descriptor systems, Math.
Control Signals Systems 16, 2004, and Gugercin, Stykel and Wyatt, SIAM J. Sci. Comput. 35, 2013.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import comb

import numpy as np

from ..model.arrays import Array, Matrix, norm
from ..model.structure import LOSS, Structure
from ..solvers.auto import Workload
from ..solvers.pencil import Pencil
from ..solvers.pool import FactorPool
from .feedthrough import is_observed, with_feedthrough
from .polynomial_part import Descriptor, PolynomialPart
from .problem import Problem
from .spectral_projector import Projector, SpectralProjector

# A coefficient X_j is dropped if it is below this fraction of the response, or within this factor
# of the splitting's error. Lower values would take rounding errors for feedthrough.
_NOISE, _MARGIN = 1e-10, 100.0
_NOT_SEPARABLE = (
    "Rounding does not let the modes be told from the algebraic states of the singular E, which "
    "the H2 norm and the response in time need. Write those states as rows of E that are zero."
)
_COUPLED_BY_DAMPING = (
    "A viscous damping or a complex stiffness moves unknowns that have no mass. Beside a damping "
    "ratio or a loss factor, that is solved only on a band. Give those unknowns a small mass."
)


@contextmanager
def split_descriptor(problem: Problem, pool: FactorPool) -> Iterator[tuple[Problem, Projector]]:
    """Yield the problem restricted to its finite modes, and the spectral projector on them.

    A structure remains one if its damping does not couple the finite and the infinite modes.
    Otherwise it is treated as a first-order model.
    """
    structure = problem.structure
    if structure and structure.is_viscous and _needs_first_order_form(problem):
        problem = problem.as_first_order()
    with ExitStack() as stack:
        projector = stack.enter_context(_spectral_projector(problem, pool))
        found = _split(problem, projector)
        if found is None and structure and structure.is_viscous:
            stack.close()
            problem = problem.as_first_order()
            projector = stack.enter_context(_spectral_projector(problem, pool))
            found = _split(problem, projector)
        found = found or problem.with_descriptor(Descriptor(True, obstacle=_COUPLED_BY_DAMPING))
        if not found.descriptor.depth:
            stack.close()
        yield found, projector if found.descriptor.depth else Projector()


def require_regular(problem: Problem, pool: FactorPool) -> None:
    """Raise if the pencil is singular for every shift."""
    if problem.structure and problem.structure.nonstandard:
        problem = problem.as_first_order()
    with _spectral_projector(problem, pool, search=False) as projector:
        projector.require_regular()


def _needs_first_order_form(problem: Problem) -> bool:
    """Whether a structure is not in the standard form, or has inputs in its rows q' = v."""
    assert problem.structure is not None
    drives_displacements = not problem.descriptor.singular and problem.B[: problem.n // 2].any()
    return bool(problem.structure.nonstandard or drives_displacements)


@contextmanager
def _spectral_projector(
    problem: Problem, pool: FactorPool, search: bool = True
) -> Iterator[SpectralProjector]:
    """Open the spectral projector. With `search`, find its shift and power if they are unknown.

    It has its own pool, since the call's pool drops factors at shifts that it does not expect.
    """
    structure, known = problem.structure, problem.descriptor
    if structure:
        K, _, mass = structure.matrices
        pencil, scales = Pencil.of_first_order(-K, mass), problem.coefficient_scales
    else:
        (K, mass), pencil, scales = problem.first_order, problem.pencil(), problem.scales
    solver, work = pool.back_ends.requested or "auto", Workload(1, 100, builds_basis=True)
    with FactorPool(pencil, solver, pool.workers, pool.free_bytes, work) as own:
        shift, depth = (known.shift, known.depth) if known.singular else (0.0, 0)
        projector = SpectralProjector(
            problem.prepared, own, K, mass, scales, shift, depth, scales.weights
        )
        try:
            if search and not known.singular:
                projector = projector.with_shift_and_depth(problem.B[-K.shape[0] :])
                pool.reserve("finite modes", own.least_bytes() * bool(projector.depth))
            yield projector
        finally:
            pool.reserve("finite modes", 0)
            pool.stats.add(own.stats)


def _split(problem: Problem, projector: SpectralProjector) -> Problem | None:
    """Split off the polynomial part, or return None if a structure's damping couples the two."""
    if problem.descriptor.singular:
        return problem
    if not projector.depth:
        return problem.with_descriptor(Descriptor(True, obstacle=_NOT_SEPARABLE))
    modes, _, least_noise, _ = projector.split(projector.random())
    B, size, parts = problem.B.copy(order="F"), len(modes), problem.n // len(modes)
    if parts > 1 and B[:size].any():
        B[:size] = projector.split(B[:size]).finite_part
    projector = projector.with_precision_for(B[-size:])
    finite_part, polynomial = _finite_and_polynomial_parts(
        projector, projector.solve(B[-size:]), least_noise, parts
    )
    if polynomial:
        B[-size:] = np.where(
            polynomial.shapes.any(axis=(0, 1)), projector.forces(finite_part), B[-size:]
        )
    descriptor = Descriptor(True, projector.shift, projector.depth, B, polynomial)
    if structure := problem.structure:
        if polynomial and not (
            polynomial := _with_proportional_damping(polynomial, structure, projector)
        ):
            return None
        # The damping forces have a polynomial part of their own, and x0 may start a lag in the
        # algebraic states. Both can be left out if no output depends on them.
        damping_matrices = {} if structure.rayleigh else {1: structure.damping}
        damping_matrices |= {} if structure.loss is None else {LOSS: structure.loss}
        responses = {i: projector.solve(X @ modes) for i, X in damping_matrices.items()}
        starts = [] if problem.x0 is None else [x[:, None] for x in np.split(problem.x0, 2)]
        others = [
            _finite_and_polynomial_parts(projector, X, least_noise, parts)[1]
            for X in (*responses.values(), *starts)
        ]
        for i, other in enumerate(others):
            if other and not (other := _with_proportional_damping(other, structure, projector)):
                return None
            if (
                other
                and (i < len(damping_matrices) or other.b)
                and is_observed(problem, other._replace(b=0.0), modes)
            ):
                return None
        reactions = tuple(i for i, other in zip(damping_matrices, others, strict=False) if other)
        descriptor = descriptor._replace(polynomial_part=polynomial, reactions=reactions)
    return with_feedthrough(problem, descriptor, modes)


def _finite_and_polynomial_parts(
    projector: SpectralProjector, X: Array, least_noise: Array, parts: int
) -> tuple[Array, PolynomialPart | None]:
    """Split a response at the shift z into its finite part and its polynomial part.

    If r is its part in the infinite modes, the polynomial at any z' is Σ (1 − z'/z)ⁱ Tⁱ r.
    """
    finite_part, remainder, noise, _ = projector.split(X)
    noise = np.maximum(_MARGIN * np.maximum(noise, least_noise), _NOISE) * projector.lengths(X)
    chain: list[Array] = []
    while (
        len(chain) < projector.index and (significant := projector.lengths(remainder) > noise).any()
    ):
        chain.append(remainder * significant)
        remainder = projector.step(chain[-1])
        remainder = remainder * ~projector.is_massless(chain[-1], projector.tolerance)
    if not chain:
        return finite_part, None
    levels = range(len(chain))
    shapes = np.tensordot([[comb(i, j) for i in levels] for j in levels], chain, 1)
    noises = noise * np.array([projector.lengths(X) > noise for X in shapes])
    powers = (-projector.shift) ** -np.array(levels)[:, None]
    shapes *= (powers * (noises > 0))[:, None]
    return finite_part, PolynomialPart(shapes, noises * abs(powers), projector.weights, parts)


def _with_proportional_damping(
    polynomial: PolynomialPart, structure: Structure, projector: SpectralProjector
) -> PolynomialPart | None:
    """Add the Rayleigh coefficients a and b and the loss factor η that act on the polynomial part.

    Return None unless one value of each describes the structure's damping on all the X_j.
    """
    combination = np.random.default_rng(0).uniform(0.5, 1, polynomial.noise.shape)
    combination = np.divide(
        combination, polynomial.noise, out=0 * combination, where=polynomial.noise > 0
    )
    x, rate = np.einsum("jnm,jm->n", polynomial.shapes, combination), projector.scales.fastest
    rows, entry_errors = projector.weights / projector.scales.mass, 1 / polynomial.weights
    known = np.column_stack([projector.K @ x, rate * (projector.mass @ x)]) * rows[:, None]

    def rayleigh_fit(X: Matrix, terms: int) -> Array | None:
        """Fit X x by multiples of K x and mass x, or return None if that leaves a residual."""
        image, basis = X @ x * rows, known[:, :terms]
        noise = norm(abs(X) @ (projector.tolerance * abs(x) + entry_errors) * rows)
        found = np.linalg.lstsq(basis, image, rcond=projector.tolerance)[0]
        found[abs(found) * np.linalg.norm(basis, axis=0) <= noise] = 0
        return found if found[0] >= 0 and norm(image - basis @ found) <= 3 * noise else None

    viscous = structure.rayleigh
    if viscous is None and (found := rayleigh_fit(structure.damping, 2)) is not None:
        viscous = rate * found[1], found[0]
    loss = np.zeros(1) if structure.loss is None else rayleigh_fit(structure.loss, 1)
    if viscous is None or loss is None:
        return None
    return polynomial._replace(
        a=viscous[0], b=viscous[1], loss_factor=structure.loss_factor + loss[0]
    )
