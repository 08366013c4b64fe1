"""H2 norms, inner products, errors and gradients of large models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..accuracy.rounding import error_warning, model_warning, norm_warning
from ..dense.balancing import Balancing
from ..dense.schur import Schur
from ..dense.state_space import StateSpace, without_mass
from ..equations.instability import describe_pole, unstable_pole
from ..errors import InputError, UnstableError, warn_if
from ..krylov.greedy import RationalKrylov, coarse, surrogates
from ..krylov.limits import Limits
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import Array, norm, real_number
from ..model.system import Derived, LQOSystem, require_system
from ..norms import norm_of
from ..norms.base import Norm
from ..norms.h2 import H2Norm, in_h2
from ..prepare.call import Call, open_call
from ..prepare.definiteness import examine_mass, require_nonsingular
from ..prepare.feedthrough import feedthrough_difference, require_same
from ..prepare.problem import Problem, require_small
from ..progress import Progress
from ..solvers import Solver
from .cross_gramian import SparseReference
from .gradient import Conditions, inner_product
from .point import Point, TrialPoint

# The tolerance of the surrogate that replaces the second of two models, which is then treated as
# exact. A smaller one costs columns.
_AS_EXACT = 1e-9
# The tolerance of a surrogate that only checks stability. At this error, an instability that the
# inputs excite has shown itself, and a smaller one would only cost columns.
_COARSE = 1e-4
# The rough probability that `is_stable` misses an unstable mode because its random input hardly
# excites it. A smaller value costs columns.
_MISSED = 1e-5
_REDUCED = "The reduced model"


def h2_norm(
    system: LQOSystem,
    *,
    band: Any = None,
    tol: float = 1e-9,
    input_scale: Any = None,
    output_weights: Any = None,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> float:
    """Compute the H2 norm of a model.

    With P the reachability Gramian::

        ‖S‖² = tr(C P Cᵀ) + Σ tr(P M_k P M_k),      A P Eᵀ + E P Aᵀ + B Bᵀ = 0

    The feedthrough D and the offset are not part of the norm.

    Parameters
    ----------
    system : LQOSystem
        The model.
    band : Band or (low, high), optional
        P is then the frequency-limited Gramian of `Band`. A pair is in rad/s.
    tol : float, default 1e-9
        The relative accuracy of the result.
    input_scale, output_weights, solver, workers, memory, progress
        See `reduce`.

    Returns
    -------
    float
        The norm ‖S‖, not its square.

    Raises
    ------
    UnstableError
        If the model is unstable or, with a band, has an undamped pole on that band.
    ConvergenceError
        If the surrogate would need more than 4,000 states.

    References
    ----------
    P. Benner, P. Goyal and I. Pontes Duff, "Gramians, energy functionals, and balanced truncation
    for linear dynamical systems with quadratic outputs", IEEE Trans. Automat. Control 67(2), 2022.

    Examples
    --------
    >>> system = LQOSystem([[-2, 1], [-1, -1]], [6, 0], [6, 0], [[0.5, 0], [0, 0.5]])
    >>> round(h2_norm(system) ** 2, 9)
    307.0
    """
    problem = Problem(system, input_scale, output_weights, band=band)
    tol = real_number("tol", tol, below=1)
    chosen = norm_of(problem)
    with open_call(problem, solver, workers, memory, progress, on_axis=not chosen.is_h2) as call:
        greedy = RationalKrylov(call, chosen)
        gramian = greedy.until(lambda surrogate: surrogate.tolerance_for_norm(tol)).gramian
        warn_if(greedy.warning, norm_warning(gramian, tol))
        return float(np.sqrt(gramian.norm.squared_errors(gramian.model, []).sum()))


def h2_error(
    system: LQOSystem,
    rom: LQOSystem,
    *,
    relative: bool = True,
    band: Any = None,
    input_scale: Any = None,
    output_weights: Any = None,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> float:
    """Compute the H2 error ‖S − Sr‖ of a reduced model.

    The difference is formed before it is squared, so small errors are not lost to cancellation.

    Parameters
    ----------
    system : LQOSystem
        The full model.
    rom : LQOSystem
        Any model of up to 5,000 states with the same inputs, outputs, feedthrough and offset. If
        either model has a singular E and the band has an upper end, the feedthrough may differ,
        and the difference counts as error.
    relative : bool, default True
        Divide by ‖S‖.
    band : Band or (low, high), optional
        Both norms are then taken on the band, and neither model needs to be stable.
    input_scale, output_weights, solver, workers, memory, progress
        See `reduce`.

    Returns
    -------
    float
        The error, not its square.

    Raises
    ------
    UnstableError
        If either model is unstable or, with a band, has an undamped pole on that band.
    ConvergenceError
        If the surrogate would need more than 4,000 states.

    Examples
    --------
    >>> system = LQOSystem([[-2, 1], [-1, -1]], [6, 0], [6, 0], [[0.5, 0], [0, 0.5]])
    >>> rom = LQOSystem([[-2]], [6], [6], [[0.5]])
    >>> round(h2_error(system, rom, relative=False) ** 2, 9)
    14.75295858
    """
    if require_system("rom", rom).n > require_system("system", system).n and not relative:
        system, rom = rom, system
    first, second = _pair(system, rom, input_scale, output_weights, band)
    require_same("offset", system.offset, rom.offset)
    chosen = norm_of(second if second.is_on_band else first)
    model, second = as_reduced_model(second, chosen, workers, memory)
    with open_call(first, solver, workers, memory, progress, on_axis=not chosen.is_h2) as call:
        if chosen.interval[1] == np.inf:
            call.problem.require_proper()
        if (difference := feedthrough_difference(call.problem, second)).any():
            model = model.plus(first.weighted(difference))
        greedy = RationalKrylov(call, chosen)
        gramian = greedy.until(lambda surrogate: surrogate.tolerance_for_error(model)).gramian
        warn_if(greedy.warning, error_warning(gramian, model))
        size, error = np.sqrt(chosen.squared_errors(gramian.model, [model]).sum(axis=1))
    if relative and not size:
        raise InputError("The system's H2 norm is zero. Use relative=False.")
    return float(error / size if relative else error)


def h2_inner(
    system: LQOSystem,
    rom: LQOSystem,
    *,
    input_scale: Any = None,
    output_weights: Any = None,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> float:
    """Compute the H2 inner product of two models.

    It solves one Sylvester equation with the full matrices::

        ⟨S, Sr⟩ = tr(C X Crᵀ) + Σ tr(Xᵀ M_k X Mr_k),      A X + E X Arᵀ + B Brᵀ = 0

    Parameters
    ----------
    system, rom : LQOSystem
        Two stable models with the same inputs and outputs. The smaller may have up to 5,000
        states. The larger must have a sparse A, so no damping ratio and no loss factor.
    input_scale, output_weights, solver, workers, memory, progress
        See `reduce`.

    Returns
    -------
    float

    Raises
    ------
    UnstableError
        If either model is unstable.

    Examples
    --------
    >>> system = LQOSystem([[-2, 1], [-1, -1]], [6, 0], [6, 0], [[0.5, 0], [0, 0.5]])
    >>> round(h2_inner(system, system), 9)
    307.0
    """
    if require_system("rom", rom).n > require_system("system", system).n:
        system, rom = rom, system
    problem, second = _pair(system, rom, input_scale, output_weights)
    model, _ = as_reduced_model(second, H2Norm(), workers, memory)
    with open_call(problem, solver, workers, memory, progress) as call:
        reference = _stable_reference(call)
        return inner_product(model, reference.cross(Schur.of(model.A), model.B, adjoint=False))


@dataclass(frozen=True, eq=False)
class Gradient:
    """The gradient of ‖S − Sr‖², as `h2_gradient` returns it.

    Attributes
    ----------
    A, B, C : ndarray
        The gradients with respect to these matrices of the reduced model.
    M : tuple of ndarray
        The gradient with respect to M, for each output.
    residuals : dict
        The relative residuals of the four optimality conditions, under "A", "B", "C" and "M". Each
        is half the norm of the gradient, divided by the norm of its term with the full model.
    optimality : float or None
        See `Reduction`. It is None if the reduced model is not minimal.
    """

    A: Array
    B: Array
    C: Array
    M: tuple[Array, ...]
    residuals: dict[str, float]
    optimality: float | None


def h2_gradient(
    system: LQOSystem,
    rom: LQOSystem,
    *,
    input_scale: Any = None,
    output_weights: Any = None,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> Gradient:
    """Compute the gradient of ‖S − Sr‖² with respect to the reduced model.

    With X and Z from the Sylvester equations of `tsia`, and the reduced model's own Gramians Pr
    and Qr::

        ∇Ar = 2 (Qr Pr + Zᵀ E X)      ∇Br = 2 (Qr Br + Zᵀ B)
        ∇Cr = 2 (Cr Pr − C X)         ∇Mr = 2 (Pr Mr Pr − Xᵀ M X)

    Here Arᵀ Qr + Qr Ar + Crᵀ Cr + 2 Σ Mr Pr Mr = 0. X and Z are solved for with the full matrices,
    so this is an independent check of a result of `reduce`.

    Parameters
    ----------
    system : LQOSystem
        The full model. It must have a sparse A, so no damping ratio and no loss factor.
    rom : LQOSystem
        A stable reduced model. If it has an E, that must be nonsingular, and is held fixed.
    input_scale, output_weights, solver, workers, memory, progress
        See `reduce`.

    Returns
    -------
    Gradient

    Raises
    ------
    UnstableError
        If either model is unstable.

    References
    ----------
    S. Reiter, I. Pontes Duff, I. V. Gosea and S. Gugercin, "H2 optimal model reduction of linear
    systems with multiple quadratic outputs", arXiv:2405.05951.

    Examples
    --------
    >>> from lqo_sparse import gallery, reduce
    >>> system = gallery.advection_diffusion(300)
    >>> bool(h2_gradient(system, reduce(system, 4).rom).optimality < 1e-6)
    True
    """
    problem = Problem(system, input_scale, output_weights, require_system("rom", rom))
    model = _as_given(problem, rom)
    # A model from another tool may be in any coordinates, and balanced ones lose no accuracy.
    balancing = Balancing.of(model)
    minimal = balancing.rank == model.order
    V, W = (balancing.V, balancing.W) if minimal else (np.eye(model.order),) * 2
    model = model.projected(V, W)
    with open_call(problem, solver, workers, memory, progress) as call:
        reference = _stable_reference(call)
        if trial := TrialPoint.of(reference, model) if minimal else None:
            schur, P, cross = trial.schur, trial.P, trial.cross
        else:
            schur = Schur.of(model.A)
            P, cross = schur.lyapunov(model.B @ model.B.T), reference.cross(schur, model.B)
        conditions = Conditions.of(reference, model, schur, P, cross)
        point = trial and Point.of(reference, trial, conditions)

    def original(part: StateSpace) -> StateSpace:
        return StateSpace(W @ part.A @ V.T, W @ part.B, part.C @ V.T, V @ part.M @ V.T)

    gradient, full = original(conditions.gradient), original(conditions.full)
    residuals = {
        name: norm(part) / 2 / (norm(term) or 1)
        for name, part, term in zip(StateSpace._fields, gradient, full, strict=True)
    }
    dA, dB, weights = gradient.A, gradient.B * problem.input_scale, problem.output_weights
    if rom.E is not None:
        dA, dB = without_mass(dA, rom.E.T, dB)
    dM = np.zeros((rom.p, rom.n, rom.n))
    dM[problem.quadratic] = gradient.M
    dC, dM = weights[:, None] * gradient.C, weights[:, None, None] * dM
    return Gradient(dA, dB, dC, tuple(dM), residuals, point.optimality if point else None)


def is_stable(
    system: LQOSystem,
    *,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> bool:
    """Test whether every pole lies in the open left half-plane.

    Unlike the check within a reduction, this also finds modes that the inputs do not excite.

    Parameters
    ----------
    system : LQOSystem
        The model. It must have a sparse A, so no damping ratio and no loss factor.
    solver, workers, memory, progress
        See `reduce`.

    Returns
    -------
    bool

    Raises
    ------
    ConvergenceError
        If the test can show neither that the model is stable nor that it is unstable.

    Notes
    -----
    B is replaced by a random vector, which excites every mode. The residual of a stable surrogate
    for that input can vanish only if all the modes are stable.

    Examples
    --------
    >>> is_stable(LQOSystem([[-1, 0], [0, 2]], [1, 0], [1, 0]))
    False
    """
    given = Problem(system)
    n, scales = given.n, given.scales
    noise = scales.mass / scales.weights * np.random.default_rng(0).standard_normal(n)
    if (structure := given.structure) and examine_mass(structure.mass).singular:
        # Excite only the force equations, so that the model is still a structure.
        noise[: n // 2] *= bool(structure.nonstandard)
    problem = Problem(Derived(given.A, noise, np.zeros(n), E=given.E), like=given)
    with open_call(problem, solver, workers, memory, progress) as call:
        limits, tolerance = Limits(call, H2Norm()), _MISSED / np.sqrt(n)
        try:
            for surrogate in surrogates(call, H2Norm()):
                if surrogate.is_final or _largest_residual(surrogate) <= tolerance:
                    break
                limits.require_reachable(surrogate, tolerance)
        except UnstableError:
            return False
    return True


def as_reduced_model(
    problem: Problem, chosen: Norm[Any], workers: Any, memory: Any
) -> tuple[Any, Problem]:
    """Return the second of two models in the form that the norm measures, and its problem.

    A model that comes from a mesh is replaced by its surrogate, since forming E⁻¹A would lose its
    slow poles.
    """
    rom = require_small("rom", problem.system)
    plain = problem.free is rom and not problem.structure and not sp.issparse(rom.E)
    if chosen.is_h2 and plain and not examine_mass(rom.E).singular:
        return _as_given(problem, rom), problem
    with open_call(problem, "auto", workers, memory, on_axis=not chosen.is_h2) as call:
        greedy = RationalKrylov(call, chosen)
        gramian = greedy.until(lambda _: _AS_EXACT).gramian
        warn_if(greedy.warning, model_warning(gramian))
    return chosen.measurable(gramian.model), call.problem


def _pair(
    system: LQOSystem, rom: LQOSystem, input_scale: Any, output_weights: Any, band: Any = None
) -> tuple[Problem, Problem]:
    """Return the problems of both models, with the same weights and list of quadratic terms."""
    first = Problem(system, input_scale, output_weights, rom, band=band)
    return first, Problem(rom, input_scale, output_weights, system, band=band, name=_REDUCED)


def _largest_residual(surrogate: KrylovSurrogate) -> float:
    """Return the largest relative residual, at the poles and at infinity.

    It is not weighted by the outputs, so every mode counts.
    """
    projection, (model, parts, *_) = surrogate.projection, in_h2(surrogate.gramian).realisation
    at_infinity = projection.sketched_B - projection.sketched[-1] @ parts[-1] @ model.B
    relative = norm(at_infinity) / (norm(projection.sketched_B) or 1)
    return max(surrogate.residual.relative.max(), relative)


def _as_given(problem: Problem, rom: LQOSystem) -> StateSpace:
    """Return the reduced model as dense matrices in its own coordinates. It must be stable."""
    require_nonsingular(rom.E, "The gradient needs a reduced model with no algebraic states.")
    model = problem.small(rom)
    if (pole := unstable_pole(poles := Schur.of(model.A).poles)) is not None:
        raise UnstableError(describe_pole(_REDUCED, pole, poles), pole)
    return model


def _stable_reference(call: Call) -> SparseReference:
    """Return the large model as a reference, after a coarse surrogate has checked its stability.

    The Sylvester equations would not reveal an instability, as they have solutions then too.
    """
    if call.problem.structure:
        call.problem.structure.require_viscous()
    surrogate = RationalKrylov(call, H2Norm()).until(
        lambda current: coarse(current, _COARSE), checked=False
    )
    warn_if(model_warning(surrogate.gramian))
    del surrogate
    call.pool.reserve("surrogate", 0)
    call.report("Solving the Sylvester equations", 0.5)
    return SparseReference(call)
