"""Transfer functions on the imaginary axis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Array, checked, dense
from ..model.problem import Problem
from ..model.system import LQOSystem
from ..progress import Progress
from ..solvers import Solver
from ..solvers.call import Call, open_call
from ..text import size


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
    p, m = system.p, system.m
    with open_call(problem, solver, workers, memory, progress, many_shifts=True) as call:
        if omega2 is None:
            response = np.empty((*pair[0].shape, p, m), complex)
            for frequency, X in _states(call, np.unique(abs(pair[0]))):
                response[pair[0] == frequency] = linear = problem.C @ X + system.D
                response[pair[0] == -frequency] = linear.conj()
            return response
        frequencies = np.unique(np.abs(pair)) if problem.terms else np.zeros(0)
        call.pool.reserve("bases", 16 * problem.n * m * len(frequencies))
        states = dict(_states(call, frequencies))
    response = np.zeros((*pair[0].shape, p, m, m), complex)
    for index in np.ndindex(pair[0].shape) if states else ():
        both = [float(w[index]) for w in pair]
        X, Y = (states[w] if w >= 0 else states[-w].conj() for w in both)
        response[index][problem.quadratic] = [X.T @ term.apply(Y) for term in problem.terms]
    return response


def _states(call: Call, frequencies: Array) -> Iterator[tuple[float, Array]]:
    for i, frequency in enumerate(frequencies):
        call.pool.announce(-1j * frequencies[i : i + 2 * call.pool.workers])
        yield frequency, -call.pool.solve(-1j * frequency, call.problem.B)
        call.report("Frequency response", (i + 1) / len(frequencies))
