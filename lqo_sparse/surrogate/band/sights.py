"""How much of the state there is where each output looks, whether or not the output cancels it.

That tells an output that symmetry makes zero from one in a faint part, as behind a soft spring.
The basis mixes the parts, so the second gets the rounding of all the others.
"""

import numpy as np
import scipy.sparse as sp

from ...dense.quadrature import Nodes
from ...model.arrays import Array
from ...model.problem import Problem
from ...model.rounding import VOUCHED
from ..basis import Basis
from ..form import Form

LEAK = 1e-12  #: over its `brightness`, the relative error that an output may get in that way
_BRIGHT = 1e-3  # no output is this bright by rounding alone, so no path need be looked for
_PROBES = 4  # random states that show how large each unknown is in the basis


def sights(basis: Basis) -> Array:
    """What each linear output would see of each part of a state of length 1."""
    form, sizes = basis.form, _in_basis(basis)
    return np.hstack([abs(form.problem.C[:, part]) @ sizes for part in form.places.states])


def brightness(problem: Problem, basis: Basis, nodes: Nodes, z: Array) -> Array:
    """By input, what each linear output and then each term sees, over what the basis holds there.

    It is infinite where the input has no path to the output, which is then exactly zero.
    """
    form, lengths = basis.form, np.linalg.norm(z[0], axis=0)
    shares = np.random.default_rng(0).standard_normal(len(lengths)) / np.where(lengths, lengths, 1)
    mixed = (z[0] * shares) @ (nodes.inputs[:, None] == np.arange(problem.system.m))
    mixed /= np.linalg.norm(mixed, axis=0) + np.finfo(float).tiny
    states = np.hypot(*np.hsplit(basis.span.lift(np.hstack([mixed.real, mixed.imag])), 2))
    seen = _uncancelled(problem, form, np.hstack([_in_basis(basis), _spread(form, states)]))
    found = np.divide(
        seen[:, 1:], seen[:, :1], out=np.full_like(seen[:, 1:], np.inf), where=seen[:, :1] > 0
    )
    if found.min(initial=1) > _BRIGHT:
        return found
    return np.where(_uncancelled(problem, form, _reached(form)) > 0, found, np.inf)


def faint_caveat(problem: Problem, seen: Array, tol: float) -> str | None:
    """In words, if by this `brightness` an output cannot be vouched for."""
    faint = seen.min(axis=1, initial=np.inf) < LEAK / max(tol, VOUCHED)
    if not faint.any():
        return None
    output = [*range(problem.C.shape[0]), *problem.quadratic][faint.argmax()]
    return (
        f"Rounding may have spoilt output {output}: it looks at a part of the model that next to "
        "nothing reaches, as behind a very soft spring."
    )


def _in_basis(basis: Basis) -> Array:
    probes = np.random.default_rng(0).standard_normal((basis.columns, _PROBES))
    return _spread(basis.form, abs(basis.span.lift(probes)).mean(axis=1, keepdims=True))


def _spread(form: Form, sizes: Array) -> Array:
    """An unknown on a nodal line then counts as its neighbours do."""
    couplings = abs(form.P[0])
    total = couplings @ (1 / form.weights) * form.weights + 1e-300
    return np.maximum(sizes, couplings @ sizes / total[:, None])


def _reached(form: Form) -> Array:
    """By input, 1 at the unknowns that are joined to one that it acts on."""
    from scipy.sparse.csgraph import connected_components

    joined = sum((sp.csr_array(X) != 0 for X in form.matrices[1:]), sp.csr_array(form.P[0]) != 0)
    body = connected_components(joined, directed=False)[1]
    driven = np.any([X != 0 for X in (form.B, *form.drifts)], axis=0)
    return np.column_stack([np.isin(body, body[own]) for own in driven.T]).astype(float)


def _uncancelled(problem: Problem, form: Form, sizes: Array) -> Array:
    """The linear outputs and the roots of the terms, with the absolute values of their entries."""
    X = np.zeros((problem.n, sizes.shape[1]))
    for place in form.places.states:
        X[place] = sizes
    rows = [abs(problem.C) @ X]
    for term in problem.terms:
        plain = term.uncancelled
        image = plain.restrict(X)
        rows.append(np.sqrt((image * plain.weigh(image)).sum(axis=0)))
    return np.vstack(rows)
