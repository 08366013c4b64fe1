"""Transfer functions on the imaginary axis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Array, checked, dense
from ..model.problem import Problem
from ..model.rounding import LAST_DIGITS
from ..model.system import LQOSystem
from ..progress import Progress
from ..solvers import Solver
from ..solvers.call import Call, open_call
from ..solvers.pencil import evaluate
from ..solvers.refinement import product_for, refined_solve
from ..text import size
from .rounding import check_response

_CHECKED = 3  # frequencies that are solved again on an ill-conditioned model, for a factor each
_DEAD = 1e-3  # of the peak: a response below this, as at a zero, may be moved as much as this one


def frequency_response(
    system: LQOSystem,
    omega: Any,
    omega2: Any = None,
    *,
    solver: str | Solver = "auto",
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> Array:
    """The linear part at frequencies, or with `omega2` the quadratic part at pairs of them.

    With X(ω) = (iωE − A)⁻¹B and frequencies in radians per unit of time:

    - linear: C X(ω) + D, in the shape (*omega.shape, p, m);
    - quadratic: X(ω)ᵀ M_k X(ω₂), in the shape (*pairs, p, m, m), where the two broadcast.

    It costs one factorisation for each distinct |ω|.

    Examples
    --------
    >>> system = LQOSystem([[-1]], [1], [2], [[4]])
    >>> frequency_response(system, [1.0]).ravel(), frequency_response(system, 1.0, -1.0).ravel()
    (array([1.-1.j]), array([2.+0.j]))
    """
    problem = Problem(system)
    if np.iscomplexobj(omega) or np.iscomplexobj(omega2):
        raise InputError("Frequencies are real: pass ω, and not iω.")
    given = {"omega": omega, "omega2": omega2}
    pair = [dense(checked(name, w)) for name, w in given.items() if w is not None]
    try:
        pair = list(np.broadcast_arrays(*pair))
    except ValueError:
        shapes = " and ".join(size(w.shape) for w in pair)
        raise InputError(f"omega and omega2 are {shapes}, which do not pair up.") from None
    if not pair or omega is None:
        raise InputError("omega must hold frequencies, not None.")
    gains: dict[float, float] = {}

    def response(problem: Problem, pair: list[Array], progress: Progress = False) -> Array:
        with open_call(problem, solver, workers, memory, progress, many_shifts=True) as call:
            return (
                _linear(call, pair[0], gains) if omega2 is None else _quadratic(call, pair, gains)
            )

    found = response(problem, pair, progress)
    if gains:  # the frequencies at which rounding is amplified most stand for all
        at_each = np.max([np.vectorize(gains.get, [float])(abs(w)) for w in pair], axis=0).ravel()
        worst, flat = np.argsort(-at_each)[:_CHECKED], found.reshape(len(at_each), -1)
        few, sizes = [w.ravel()[worst] for w in pair], abs(flat[worst]).max(axis=1, keepdims=True)

        def again(nudged: Problem) -> Array:
            return response(nudged, few).reshape(len(worst), -1)

        sizes = np.maximum(sizes, _DEAD * abs(flat).max())
        check_response(problem, at_each.max(), again, flat[worst], sizes, LAST_DIGITS)
    return found + system.D if omega2 is None else found


def _linear(call: Call, omega: Array, gains: dict[float, float]) -> Array:
    problem = call.problem
    response = np.empty((*omega.shape, problem.system.p, problem.system.m), complex)
    for frequency, X in _states(call, np.unique(abs(omega)), gains):
        response[omega == frequency] = linear = problem.C @ X
        response[omega == -frequency] = linear.conj()
    return response


def _quadratic(call: Call, pair: list[Array], gains: dict[float, float]) -> Array:
    problem, p, m = call.problem, call.problem.system.p, call.problem.system.m
    frequencies = np.unique(np.abs(pair)) if problem.terms else np.zeros(0)
    call.pool.reserve("bases", 16 * problem.n * m * len(frequencies))
    states = dict(_states(call, frequencies, gains))
    response = np.zeros((*pair[0].shape, p, m, m), complex)
    for index in np.ndindex(pair[0].shape) if states else ():
        both = [float(w[index]) for w in pair]
        X, Y = (states[w] if w >= 0 else states[-w].conj() for w in both)
        multiply = product_for(call.pool, abs(both[1]))
        products = [X.T @ term.apply(Y, None, multiply) for term in problem.terms]
        response[index][problem.quadratic] = products
    return response


def _states(
    call: Call, frequencies: Array, gains: dict[float, float]
) -> Iterator[tuple[float, Array]]:
    """It notes in `gains` how much the rounding of the entries is amplified at each."""
    for i, frequency in enumerate(frequencies):
        call.pool.announce(-1j * frequencies[i : i + 2 * call.pool.workers])
        X = -refined_solve(call.pool, -1j * frequency, call.problem.B)
        gains[frequency] = _amplification(call, frequency, X)
        yield frequency, X
        call.report("Frequency response", (i + 1) / len(frequencies))


def _amplification(call: Call, frequency: float, X: Array) -> float:
    """The terms of A X over B, and those of Xᴴ A X over Xᴴ B, in the matrix that is factored.

    The second sees a stiff link that is far from the loads.
    """
    pencil = call.pool.pencil.factored
    rows, columns = pencil.line_sizes
    sizes, X, B = evaluate(rows, frequency)[:, None], X[: pencil.n], call.problem.B[-pencil.n :]
    terms = (abs(X) * columns[:, None]).sum(axis=0), pencil.ends[0] @ abs(X) ** 2
    sums = (abs(B) / sizes).sum(axis=0), abs((X * B).sum(axis=0))
    return float(np.divide(terms, sums, out=np.zeros_like(terms), where=np.array(sums) > 0).max())
