"""States that are small in the model's units, but on which the outputs depend.

A response x and an adjoint response z tell how much each state matters: |x_i z_i| is free of units.
An error of the relative size ε in a norm of the states can change the outputs by

    ε ‖x‖ ‖z‖ / Σ |x_i z_i|,

and that quotient is 1 once each state is weighted by √(z_i / x_i).
"""

import numpy as np

from ..model.arrays import EPS, Array, norm
from ..model.problem import Problem

ROUGH = 1e-3  #: the residual at which an iterative solve gives the sizes of the states


def emphasis(x: Array, z: Array, blind: float) -> Array | None:
    """Factors of at least 1 on a norm's weights, or None if that quotient is below `blind`.

    x and z are the sizes of the states and of the adjoint's, in that norm and in its dual.
    """
    with np.errstate(all="ignore"):
        x, z = x / x.max(), z / z.max()
        if not 0 < blind * (overlap := x @ z) < norm(x) * norm(z):
            return None
        squares = np.where(x > 0, z / x * (x @ x / overlap), 1)
    return np.sqrt(np.clip(squares, 1, EPS**-4))


def output_gradient(problem: Problem, x: Array, each: bool = False) -> Array:
    """That of a random sum of the outputs at the state x. With `each`, all count alike."""
    rng, C = np.random.default_rng(1), problem.C

    def mixture(sizes: Array) -> Array:
        signed = rng.choice([-1, 1], len(sizes)) * rng.uniform(0.5, 1, len(sizes))
        return np.divide(signed, sizes, out=0 * signed, where=sizes > 1e-200) if each else signed

    gradient = C.T @ mixture(abs(C) @ abs(x))
    for term in problem.terms:
        slope = term.apply(x)
        gradient += slope * mixture(abs(slope)[None] @ abs(x))
    return gradient
