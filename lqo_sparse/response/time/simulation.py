"""`simulate`, and the paper's bound on the error of a reduced model's outputs."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...accuracy.rounding import response_warning
from ...accuracy.small_outputs import output_sizes
from ...errors import ConvergenceError, InputError, warn_if
from ...h2.measures import h2_error
from ...model.arrays import Array, real_number, times, vector
from ...model.precision import CERTIFIED
from ...model.system import LQOSystem, require_system
from ...prepare.call import Call, open_call
from ...prepare.polynomial_part import PolynomialPart
from ...prepare.problem import Problem
from ...progress import Progress
from ...projection.polynomial_states import PolynomialStates
from ...solvers import Solver
from ...solvers.refinement import condition, is_ill_conditioned
from ...solvers.residual import exact_times
from .damping_ratio import simulate_in_ritz_modes, with_input_spectrum
from .error_norm import ErrorNorm
from .exact import exact_response
from .inputs import Signal
from .krylov import KrylovIntegrator
from .standard_form import standard_form

_OVERFLOW = 1e140  # A larger state counts as unstable, before its square overflows.


class _Outputs(NamedTuple):
    y: Array  #: without D and the offset
    condition: float  #: the factor by which they may amplify rounding errors
    inverts_mass: bool  #: whether they come from E⁻¹A, formed in plain arithmetic


def simulate(
    system: LQOSystem,
    t: Any,
    u: Any,
    *,
    x0: Any = None,
    tol: float = 1e-10,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> Array:
    """Compute the outputs y(t) of a full or reduced model for a given input.

    Parameters
    ----------
    system : LQOSystem
        The model. It may be unstable, but may not have a loss factor, which has no meaning in time.
    t : array_like
        Increasing times, evenly spaced or not.
    u : callable or array_like of shape (len(t), m)
        A function of time, which may jump, or samples that are joined by straight lines. A function
        is sampled at nine points between two times, and at more where it is not smooth. A short
        pulse can fall between those points, so put one of the times inside each pulse.
    x0 : array_like of shape (n,), optional
        The state at `t[0]`, zero by default. In a descriptor system, its algebraic states are
        replaced by those that are consistent with the others and with u.
    tol : float
        The error that is allowed in each step, relative to the state. The states are weighted by
        their effect on the outputs. The errors of the steps can add up, and an output or a mode
        that is far smaller than the state has fewer correct digits.
    solver, workers, memory, progress
        As for :func:`~lqo_sparse.reduce`.

    Returns
    -------
    ndarray of shape (len(t), p)
        The outputs, with D and the offset. A descriptor system's impulses at a jump in u are left
        out.

    Raises
    ------
    ConvergenceError
        If the state overflows, or if `tol` cannot be reached.

    Notes
    -----
    With `solver="auto"`, a model of up to 400 states is stepped exactly by the matrix exponential.
    A larger one is integrated by a restarted shift-and-invert Krylov method. Its work grows with
    the number of periods of the fastest oscillation that lasts.

    A structure with a damping ratio is stepped exactly in the modes of a Galerkin projection, which
    grows until the outputs are accurate to `tol`. From 200 modes on, 1e-6 counts as enough.

    Examples
    --------
    >>> system = LQOSystem([[-1]], [1], M=[[1]])
    >>> simulate(system, [0, 0.69314718056], lambda t: 1).round(9).ravel()
    array([0.  , 0.25])
    """
    signal, tol = Signal(t, u, require_system("system", system).m), real_number("tol", tol, below=1)
    if x0 is not None and np.size(x0) != system.n and np.any(x0):
        raise InputError(f"x0 has {np.size(x0)} entries but the model has {system.n} states.")
    x = vector("x0", 0 if x0 is None else x0, system.n, "state")
    problem = Problem(system, x0=x)
    assert problem.x0 is not None
    x = problem.x0

    def outputs(problem: Problem, progress: Progress = False) -> _Outputs:
        with open_call(problem, solver, workers, memory, progress) as call:
            return _integrate(call, signal, x, tol)

    if problem.structure and not problem.structure.is_viscous:
        problem.structure._replace(damping_ratio=0.0).require_viscous()
        excited = with_input_spectrum(problem, signal, x)
        with open_call(excited, solver, workers, memory, progress, on_axis=True) as call:
            y = simulate_in_ritz_modes(call, signal, tol)
    else:
        y, sensitivity, inverts_mass = outputs(problem, progress)
        sizes, allowed = output_sizes(y), max(tol, CERTIFIED)
        warn_if(
            response_warning(
                problem, sensitivity, lambda p: outputs(p).y, y, sizes, allowed, inverts_mass
            )
        )
    return y + signal.samples @ system.D.T + system.offset


def _integrate(call: Call, signal: Signal, x0: Array, tol: float) -> _Outputs:
    """Choose the integrator for the finite modes, and take the outputs from each whole state."""
    problem, t, rate = call.problem, signal.t, 1 / signal.duration
    problem.require_split()
    # The polynomial part is simulated separately, so restore the B without its first-order lags.
    call = replace(call, problem=problem.with_descriptor(problem.descriptor))
    shapes, amplitudes = _polynomial_states(problem.descriptor.polynomial_part, signal, problem.n)
    x0, done, inverts_mass = call.projector.projected(x0), 0, False

    def report() -> None:
        call.report("Simulating", done / len(t))

    if call.is_small:
        form = standard_form(call, x0, is_ill_conditioned(call.pool, rate))
        states, inverts_mass = form.states(signal), not form.is_modal
    else:
        norm = ErrorNorm(call, x0, signal.amplitudes, rate)
        states, rate = KrylovIntegrator(call, signal, norm, tol, report).states(x0), norm.rate

    ill_conditioned = is_ill_conditioned(call.pool, rate)
    multiply = exact_times if ill_conditioned else times
    y, sensitivity = np.zeros((len(t), problem.system.p)), 0.0
    for i in range(len(t)):
        with np.errstate(over="ignore", invalid="ignore"):
            x = next(states)
            whole = x + shapes @ amplitudes[i] if shapes.size else x
            linear, quadratic = problem.observe(whole[:, None], multiply)
            y[i] = problem.per_output(linear[:, 0], quadratic[:, 0, 0])
        if not (np.isfinite(y[i]).all() and abs(x).max() < _OVERFLOW):
            raise ConvergenceError(f"The state overflows at t = {t[i]:g}: the model is unstable.")
        if ill_conditioned:
            sensitivity = max(sensitivity, condition(call.pool, rate, x[:, None]))
        done = i + 1
        report()
    return _Outputs(y, sensitivity, inverts_mass)


def _polynomial_states(part: PolynomialPart | None, signal: Signal, n: int) -> tuple[Array, Array]:
    """Return the shapes that the infinite modes add to the state, and their amplitudes in time."""
    if part is None:
        return np.zeros((n, 0)), np.zeros((len(signal.t), 0))
    (lags, derivatives), lagging = part.fractions, PolynomialStates.in_time(part, 0)
    A, B = lagging.for_all_inputs(lagging.A), lagging.for_all_inputs(lagging.b)
    lagged = np.array([*exact_response(A, B, np.zeros(len(A)), signal)])
    shapes = np.hstack([part.states(shares) for shares in (*lags, *derivatives)])
    return shapes, np.hstack([lagged, signal.derivatives(len(derivatives))])


def output_bound(
    system: LQOSystem,
    rom: LQOSystem,
    t: Any,
    u: Any,
    *,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> float:
    """Bound the error of a reduced model's outputs in time by its H2 error.

    From a zero state, every output satisfies at all times up to `t[-1]`::

        |y_k(t) − y_r,k(t)| ≤ ‖S − Sr‖ · sqrt(‖u‖² + ‖u‖⁴),

    with the absolute H2 error and the L2 norm of u (Reiter et al., arXiv:2405.05951).

    Parameters
    ----------
    system, rom : LQOSystem
        The full model and the reduced one.
    t, u
        The times and the input, as for :func:`~lqo_sparse.simulate`.
    solver, workers, memory, progress
        As for :func:`~lqo_sparse.reduce`.

    Returns
    -------
    float
        The bound, in the units of the outputs.

    Examples
    --------
    >>> system, rom = LQOSystem([[-1]], [1], [2]), LQOSystem([[-1]], [1], [1])
    >>> round(output_bound(system, rom, [0, 1], [1, 1]), 6)
    1.0
    """
    signal = Signal(t, u, require_system("system", system).m)
    energy = sum(piece.energy for i in range(len(signal.t) - 1) for piece in signal.pieces(i))
    options: dict[str, Any] = {"solver": solver, "workers": workers, "memory": memory}
    error = h2_error(system, rom, relative=False, progress=progress, **options)
    return error * float(np.sqrt(energy + energy**2))
