"""H2 norms, inner products, errors and gradients of large models.

Each takes `input_scale`, `output_weights`, `solver`, `workers` and `memory`, as `reduce` does.
D and the offset take no part.
"""

from dataclasses import dataclass
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..dense.balancing import Balancing
from ..dense.triangular import Schur
from ..equations import spectrum
from ..errors import InputError, UnstableError, warn_if
from ..model.arrays import Array, norm, real_number
from ..model.problem import Problem, SmallModel, require_small, without_mass
from ..model.system import Derived, LQOSystem, require_system
from ..progress import Progress
from ..solvers import Solver
from ..solvers.call import Call, open_call
from ..solvers.mass import examine_mass, require_nonsingular
from ..surrogate.approximation import Approximation
from ..surrogate.growth import Growth, coarse, surrogates
from ..surrogate.limits import require_reachable
from ..surrogate.rounding import error_caveat, model_caveat, norm_caveat
from .band import band_error, band_norm, second_model
from .gradient import Conditions, inner_product
from .point import Point, Trial
from .targets import LargeTarget, errors_against, relative_error

_TAIL_OVER_ERROR = 1e-2  # an error is off by the tail at the most
_LARGE_ERROR = 0.03  # a larger one gets no looser surrogate
_ERROR_DRIFT = 1e-5  # and by about this share of itself
_AS_EXACT = 1e-9  # the tail of a surrogate that stands for the second of two models
_COARSE_TAIL = 1e-4  # at which an instability that the inputs excite has shown
_FOUND_D = 1e-7  # of the D that a singular E gives an output, by which two ways to find it differ
_ZERO_NORM = "The system's H2 norm is zero. Use relative=False."
_MISFIT = 1e-5  # the chance, roughly, that a random input all but misses an unstable mode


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
    """‖S‖, with ‖S‖² = tr(C P Cᵀ) + Σ tr(P M P M), to the relative accuracy `tol`.

    With a `Band`, or a pair (low, high) in rad/s, P is the Gramian on that band.

    Examples
    --------
    >>> system = LQOSystem([[-2, 1], [-1, -1]], [6, 0], [6, 0], [[0.5, 0], [0, 0.5]])
    >>> round(h2_norm(system) ** 2, 9)
    307.0
    """
    problem = Problem(system, input_scale, output_weights, band=band)
    tol = real_number("tol", tol, below=1)
    with open_call(problem, solver, workers, memory, progress) as call:
        if problem.is_on_band:
            return band_norm(call, tol)
        surrogate = Growth(call).until(lambda current: current.tail_for_norm(tol))
        warn_if(norm_caveat(surrogate, tol))
    return surrogate.norm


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
    """‖S − Sr‖, divided by ‖S‖ if `relative`. It subtracts no squares, so small errors are right.

    With `band`, both norms are those on the band, and neither model need be stable.

    Examples
    --------
    >>> system = LQOSystem([[-2, 1], [-1, -1]], [6, 0], [6, 0], [[0.5, 0], [0, 0.5]])
    >>> rom = LQOSystem([[-2]], [6], [6], [[0.5]])
    >>> round(h2_error(system, rom, relative=False) ** 2, 9)
    14.75295858
    """
    if require_system("rom", rom).n > require_system("system", system).n and not relative:
        system, rom = rom, system
    weights = input_scale, output_weights
    first, second = (
        Problem(system, *weights, rom, band=band),
        Problem(rom, *weights, system, band=band),
    )
    _require_same("offset", system.offset, rom.offset)
    if first.is_on_band or second.is_on_band:
        require_small("rom", rom)
        with open_call(second, "auto", workers, memory, on_axis=True) as call:
            second, response = call.problem, second_model(call).response
        with open_call(first, solver, workers, memory, progress, on_axis=True) as call:
            if (gap := _gap_in_d(call.problem, second)).any():
                response = response.plus(first.output_weights[:, None] * gap * first.input_scale)
            error, size = band_error(call, response)
        if size or not relative:
            return error / size if relative else error
        raise InputError(_ZERO_NORM)
    model, second = _accurate_model(first, second, workers, memory)
    with open_call(first, solver, workers, memory, progress) as call:
        call.problem.require_proper()
        _gap_in_d(call.problem, second)
        surrogate = Growth(call).until(partial(tail_to_certify, model))
        error = errors_against(surrogate, model)[0]
        warn_if(caveat_on_error(surrogate, model))
    if not surrogate.norm:
        if relative:
            raise InputError(_ZERO_NORM)
        return h2_norm(rom, input_scale=input_scale, output_weights=output_weights)
    return error if relative else error * surrogate.norm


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
    """⟨S, Sr⟩ = tr(C X Crᵀ) + Σ tr(Xᵀ M X Mr), by one Sylvester equation."""
    if require_system("rom", rom).n > require_system("system", system).n:
        system, rom = rom, system
    problem, second = (
        Problem(a, input_scale, output_weights, b) for a, b in permutations((system, rom))
    )
    model, _ = _accurate_model(problem, second, workers, memory)
    with open_call(problem, solver, workers, memory, progress) as call:
        target = _stable_target(call)
        return inner_product(model, target.cross(Schur.of(model.A), model.B, adjoint=False))


@dataclass(frozen=True, eq=False)
class Gradient:
    """The gradient of ‖S − Sr‖² with respect to the reduced model's matrices."""

    A: Array
    B: Array
    C: Array
    M: tuple[Array, ...]  #: one for each output
    #: The paper's four conditions, by matrix: ‖gradient‖ / 2 over the norm of its full-model term.
    residuals: dict[str, float]
    optimality: float | None  #: free of coordinates; None if the reduced model is not minimal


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
    """The gradient of ‖S − Sr‖², by exact Sylvester solves with the full matrices:

        ∇Ar = 2 (Q Pr + Zᵀ E X)      ∇Br = 2 (Q Br + Zᵀ B)
        ∇Cr = 2 (Cr Pr − C X)        ∇Mr = 2 (Pr Mr Pr − Xᵀ M X)

    A reduced model with its own E is differentiated with that E held fixed.
    """
    problem = Problem(system, input_scale, output_weights, require_system("rom", rom))
    model = _as_given(problem, rom)
    # A model from another tool may be in any coordinates, and balanced ones lose no accuracy.
    balancing = Balancing.of(model)
    minimal = balancing.rank == model.order
    V, W = (balancing.V, balancing.W) if minimal else (np.eye(model.order),) * 2
    model = model.projected(V, W)
    with open_call(problem, solver, workers, memory, progress) as call:
        target = _stable_target(call)
        if trial := Trial.of(target, model) if minimal else None:
            schur, P, cross = trial.schur, trial.P, trial.cross
        else:
            schur = Schur.of(model.A)
            P, cross = schur.lyapunov(model.B @ model.B.T), target.cross(schur, model.B)
        conditions = Conditions.of(target, model, schur, P, cross)
        point = trial and Point.of(target, trial, conditions)

    def original(part: SmallModel) -> SmallModel:
        return SmallModel(W @ part.A @ V.T, W @ part.B, part.C @ V.T, V @ part.M @ V.T)

    gradient, full = original(conditions.gradient), original(conditions.full)
    residuals = {
        name: norm(part) / 2 / (norm(term) or 1)
        for name, part, term in zip(SmallModel._fields, gradient, full, strict=True)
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
    """Whether every pole lies in the left half-plane, whether or not the inputs excite it.

    A large model is driven by a random input, which every mode feels. The residual of a
    stable surrogate can vanish only if all of them are stable. If neither that nor an unstable
    pole is found, `ConvergenceError` is raised.

    Examples
    --------
    >>> is_stable(LQOSystem([[-1, 0], [0, 2]], [1, 0], [1, 0]))
    False
    """
    given = Problem(system)
    n, scales = given.n, given.scales
    noise = scales.mass / scales.weights * np.random.default_rng(0).standard_normal(n)
    if (structure := given.structure) and examine_mass(structure.mass).singular:
        noise[: n // 2] *= bool(structure.written)  # forces alone, so that it stays a structure
    problem = Problem(Derived(given.A, noise, np.zeros(n), E=given.E), fixed=False)
    with open_call(problem, solver, workers, memory, progress) as call:
        try:
            for current in surrogates(call):
                if not current.remaining or current.misfit <= _MISFIT / np.sqrt(n):
                    break
                require_reachable(current, _MISFIT / np.sqrt(n), call)
        except UnstableError:
            return False
    return True


def tail_to_certify(model: SmallModel, current: Approximation) -> float:
    """The tail at which the model's error against the surrogate is its true one."""
    if not current.norm:
        return 0.5
    error = relative_error(current.model, model)

    def drift(earlier: SmallModel) -> float:
        return abs(relative_error(earlier, model) - error)

    tail = _TAIL_OVER_ERROR * min(error, _LARGE_ERROR)
    return min(tail, current.tail_for(_ERROR_DRIFT * error, drift))


def caveat_on_error(surrogate: Approximation, model: SmallModel) -> str | None:
    """In words, why the model's error against the surrogate cannot be vouched for, if it cannot."""
    return error_caveat(surrogate, partial(relative_error, rom=model))


def _as_given(problem: Problem, rom: LQOSystem) -> SmallModel:
    """In the reduced model's own coordinates."""
    require_nonsingular(rom.E, "The gradient needs a reduced model with no algebraic states.")
    model = problem.small(rom)
    spectrum.require_stable(Schur.of(model.A).poles, "The reduced model")
    return model


def _gap_in_d(first: Problem, second: Problem) -> Array:
    """The second's D less the first's, where a band has room for what a singular E has added."""
    if (first.algebraic or second.algebraic) and first.band and first.band.high < np.inf:
        return second.D - first.D
    found = sum(abs(problem.D - problem.system.D) for problem in (first, second))
    _require_same("D", first.D, second.D, _FOUND_D * np.max(found, axis=1, keepdims=True))
    return 0 * first.D


def _require_same(name: str, ours: Array, theirs: Array, slack: Array | float = 0.0) -> None:
    if (abs(ours - theirs) > 1e-12 * abs(theirs) + slack).any():
        found = ", counting what an output sees at once through a singular E" * bool(np.any(slack))
        raise InputError(
            f"The two models have different {name}, by up to {abs(ours - theirs).max():.3g}{found},"
            f" so their difference has no finite H2 norm. Give them the same {name}."
        )


def _accurate_model(
    problem: Problem, second: Problem, workers: Any, memory: Any
) -> tuple[SmallModel, Problem]:
    """A `second` that is a mesh enters by its surrogate, as E⁻¹A would lose its slow poles."""
    rom = require_small("rom", second.system)
    plain = second.free is rom and not second.structure and not sp.issparse(rom.E)
    if plain and not examine_mass(rom.E).singular:
        return _as_given(problem, rom), second
    try:
        with open_call(second, "auto", workers, memory, False) as call:
            surrogate = Growth(call).until(lambda _: _AS_EXACT)
    except UnstableError as error:
        raise UnstableError(str(error).replace("The", "The reduced", 1), error.pole) from None
    warn_if(model_caveat(surrogate))
    return surrogate.model, surrogate.problem


def _stable_target(call: Call) -> LargeTarget:
    """Sylvester equations have solutions for an unstable model too, so a coarse surrogate looks."""
    if call.problem.structure:
        call.problem.structure.require_viscous()
    surrogate = Growth(call).until(lambda current: coarse(current, _COARSE_TAIL))
    warn_if(model_caveat(surrogate))
    del surrogate
    call.pool.reserve("surrogate", 0)
    call.report("Solving the Sylvester equations", 0.5)
    return LargeTarget(call)
