"""Outputs that are far smaller than the state, and so may be lost to cancellation.

A basis mixes all the unknowns, so each gets a rounding error of about ε ‖x‖. An output C x then has
the relative error ε |C| ‖x‖ / |C x|, which is the condition number of a sum (Higham, Accuracy and
Stability of Numerical Algorithms, 2nd ed., SIAM, 2002, chapter 4).

An output that symmetry makes zero cancels too, and that is harmless. The function `visibility`,
which takes |C| |x| in place of C x, distinguishes it from an output in a part of the model that the
response hardly reaches.
"""

from itertools import cycle
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..model.arrays import EPS, Array, norm
from ..model.precision import CERTIFIED
from ..norms.base import Gramian
from ..norms.frequency_limited import SampledGramian
from ..norms.h2 import H2Gramian
from ..prepare.problem import Problem
from ..projection.galerkin import Projection
from ..projection.operator import Operator
from .messages import small_output

#: Rounding in the basis is taken to give an output the relative error LEAK / `visibility`. A larger
#: value distrusts more outputs.
LEAK = 1e-12
# Rounding alone cannot give an output this visibility. If all outputs exceed it, the search of the
# matrix graph for paths from the inputs is skipped.
_VISIBLE = 1e-3
# The number of random vectors that estimate the size of each row of V. More give a surer estimate,
# and take longer.
_PROBES = 4
# ADI takes over if rounding in the whole state may change the outputs by more than this fraction,
# which depends on the operator's degree. It is looser for a structure, on which ADI is very slow.
_CANCELLATION = {1: 1e-10, 2: 1e-6}
# An output that is below this fraction of the largest may have the same absolute error as an output
# of that size. A lower value would ask for digits of outputs that are zero by symmetry.
_STILL = 1e-3
# An output below this fraction of a typical state is named as a cause of an inaccurate result. A
# higher value would name outputs whose rounding error cannot explain one.
_NEXT_TO_NOTHING = 1e-7


def output_sizes(y: Array) -> Array:
    """Return the size of each output over time, against which its error is measured.

    The sizes have a floor, since an output may be zero by symmetry.
    """
    sizes = abs(y).max(axis=0)
    return np.maximum(sizes, _STILL * sizes.max())


def outputs_cancel(gramian: H2Gramian) -> bool:
    """Whether ‖C x‖ is so far below ‖C‖ ‖x‖ that rounding in x hides it, as for a far sensor."""
    projection, parts = gramian.projection, gramian.realisation.parts
    noise = [norm(projection.thin["C", a]) * norm(L) for a, L in enumerate(parts)]
    for k, term in enumerate(projection.operator.problem.terms):
        if (k, 0) in projection.thin:
            weighed = term.weigh(projection.image(k, parts))
            gradients = (projection.thin[k, a].T @ weighed for a in range(len(parts)))
            noise += [2 * norm(G) * norm(L) for G, L in zip(gradients, parts, strict=True)]
    return EPS * norm(np.array(noise)) > _CANCELLATION[len(parts)] * gramian.size


def sees_next_to_nothing(gramian: Gramian[Any]) -> bool:
    """Whether the outputs are tiny beside what they would be if the response were spread evenly."""
    projection = gramian.projection
    operator, parts = (
        projection.operator,
        gramian.equation.coefficients[: projection.operator.degree],
    )
    mixture = np.random.default_rng(0).standard_normal((parts[0].shape[1], _PROBES))
    states, weights = projection.lift([part @ mixture for part in parts]), operator.weights[:, None]
    linear, quadratic = operator.problem.observe(states)
    found = np.append(abs(linear).max(axis=1), np.sqrt(abs(quadratic).max(axis=(1, 2))))
    even = [
        np.sqrt(np.mean((states[place] * weights) ** 2)) / weights
        for place in operator.places.states
    ]
    return bool(
        (found < _NEXT_TO_NOTHING * absolute_outputs(operator.problem, operator, *even)[:, 0]).any()
    )


def output_gains(projection: Projection) -> Array:
    """Return |C| |x| for each linear output and each part of the state.

    x is a typical vector in the span of V whose coordinates are of size 1.
    """
    operator, sizes = projection.operator, _sizes_in_basis(projection)
    return np.hstack([abs(operator.problem.C[:, part]) @ sizes for part in operator.places.states])


def visibility(problem: Problem, gramian: SampledGramian) -> Array:
    """Return |C| |x| for the response x, relative to |C| |v| for a typical vector v in the basis.

    There is a column for each input, and a row for each linear output and then each quadratic term.
    An entry is infinite if the input has no path to the output, which is then exactly zero.
    """
    projection, z, inputs = gramian.projection, gramian.z[0], gramian.nodes.inputs
    operator, lengths = projection.operator, np.linalg.norm(z, axis=0)
    shares = np.random.default_rng(0).standard_normal(len(lengths)) / np.where(lengths, lengths, 1)
    mixed = (z * shares) @ (inputs[:, None] == np.arange(problem.system.m))
    mixed /= np.linalg.norm(mixed, axis=0) + np.finfo(float).tiny
    states = np.hypot(*np.hsplit(projection.basis.lift(np.hstack([mixed.real, mixed.imag])), 2))
    sizes = np.hstack([_sizes_in_basis(projection), _smoothed(operator, states)])
    held, seen = np.hsplit(absolute_outputs(problem, operator, sizes), [1])
    found = np.divide(seen, held, out=np.full_like(seen, np.inf), where=held > 0)
    if found.min(initial=1) > _VISIBLE:
        return found
    return np.where(absolute_outputs(problem, operator, _reachable(operator)) > 0, found, np.inf)


def visibility_warning(problem: Problem, visibilities: Array, tol: float) -> str | None:
    """Warn of the smallest output, if it is too small to be computed to the accuracy `tol`."""
    errors = LEAK / np.maximum(visibilities.min(axis=1, initial=np.inf), LEAK)
    if errors.max(initial=0) <= max(tol, CERTIFIED):
        return None
    outputs = [*range(problem.C.shape[0]), *problem.quadratic]
    return small_output(outputs[errors.argmax()], errors.max())


def output_floors(problem: Problem, operator: Operator, states: Array) -> Array:
    """Return the least size against which to measure each linear output and each quadratic term.

    An output that is smaller than that in these states is taken to be zero by symmetry.
    """
    parts = [_smoothed(operator, abs(states[place])) for place in operator.places.states]
    floors = _STILL * absolute_outputs(problem, operator, *parts).max(axis=1)
    return floors ** np.where(np.arange(len(floors)) < problem.C.shape[0], 1, 2)


def _sizes_in_basis(projection: Projection) -> Array:
    probes = np.random.default_rng(0).standard_normal((projection.columns, _PROBES))
    sizes = abs(projection.basis.lift(probes)).mean(axis=1, keepdims=True)
    return _smoothed(projection.operator, sizes)


def _smoothed(operator: Operator, sizes: Array) -> Array:
    """Raise each size to its neighbours' mean, so that an unknown on a nodal line is not small."""
    couplings = abs(operator.P[0])
    total = couplings @ (1 / operator.weights) * operator.weights + 1e-300
    return np.maximum(sizes, couplings @ sizes / total[:, None])


def _reachable(operator: Operator) -> Array:
    """Return a column for each input, with 1 at the unknowns that are connected to that input."""
    from scipy.sparse.csgraph import connected_components

    first, *others = (sp.csr_array(X) != 0 for X in operator.matrices)
    body = connected_components(sum(others, first), directed=False)[1]
    driven = np.any([X != 0 for X in (operator.B, *operator.displacement_inputs)], axis=0)
    return np.column_stack([np.isin(body, body[own]) for own in driven.T]).astype(float)


def absolute_outputs(problem: Problem, operator: Operator, *sizes: Array) -> Array:
    """Evaluate the linear outputs and the square roots of the quadratic terms on `sizes`.

    The output matrices are replaced by their absolute values, so that nothing cancels. There is one
    array of sizes for each part of the state, or one for all.
    """
    X = np.zeros((problem.n, sizes[0].shape[1]))
    for place, part in zip(operator.places.states, cycle(sizes)):
        X[place] = part
    rows = [abs(problem.C) @ X]
    for term in (term.absolute for term in problem.terms):
        image = term.restrict(X)
        rows.append(np.sqrt((image * term.weigh(image)).sum(axis=0)))
    return np.vstack(rows)
