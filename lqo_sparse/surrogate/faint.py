"""Finding the parts of a model that the outputs see, and the norm of its states does not."""

from dataclasses import replace

import numpy as np

from ..equations.emphasis import emphasis, output_gradient
from ..model.arrays import Array, times
from ..solvers.pool import FactorPool
from .form import Form

_BLIND = 30.0  # a norm that understates errors more needs a second: less would cost columns
_ROUGH = 1e-3  # the residual at which an iterative solve gives the sizes of the states


def with_emphasis(form: Form, pool: FactorPool, slowest: float) -> Form:
    """By the static response and its adjoint and, if those raise a doubt, by the next moments."""
    mixture = np.random.default_rng(0).uniform(0.5, 1, (form.B.shape[1], 1))
    x, state = form.solve(pool, 0.0, form.B @ mixture, _ROUGH), np.zeros(form.problem.n)
    for a, place in enumerate(form.places.states):
        state[place] = slowest ** (a + 0.5) * x[:, 0]  # as large as after an impulse
    gradient = output_gradient(form.problem, state)
    seen = sum(slowest**a * gradient[place] for a, place in enumerate(form.places.states))
    z = form.solve(pool, 0.0, np.reshape(seen, (-1, 1)), _ROUGH, transpose=True)

    def found(X: Array, Z: Array) -> Array | None:
        sizes = abs(X).max(axis=1), abs(Z).max(axis=1)
        return emphasis(sizes[0] * form.weights, sizes[1] / form.row_weights, _BLIND)

    if found(x, z) is None:
        return form
    mass, rate = form.P[-1], slowest**form.parts
    later = form.solve(pool, 0.0, rate * times(mass, x), _ROUGH)
    earlier = form.solve(pool, 0.0, rate * times(mass.T, z), _ROUGH, transpose=True)
    return replace(form, emphasis=found(np.hstack([x, later]), np.hstack([z, earlier])))
