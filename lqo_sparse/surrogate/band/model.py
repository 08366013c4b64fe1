"""A surrogate on a band as a system of its own."""

import numpy as np
import scipy.sparse as sp

from ...model.arrays import Array, frozen
from ...model.problem import SmallModel, without_mass
from ...model.structure import Structure
from ...model.system import LQOSystem
from ..realisation import outputs
from .small import Small


def as_system(small: Small) -> tuple[LQOSystem, tuple[Array, ...]]:
    """In the user's units, and the L_a that lift it. With hysteresis it is a structure again."""
    (A, E, B, parts, *_), form = small.projection, small.basis.form
    problem, k = form.problem, len(A) // 2
    if not np.iscomplexobj(A):
        improper = problem.algebraic and problem.algebraic.obstacle
        dynamics = (A, B) if improper else without_mass(A, E, B)
        model = SmallModel(*dynamics, *outputs(small.basis, parts))
        return problem.restored(model, E=E if improper else None), parts
    own, passive = np.split(np.arange(2 * k), [2 * (k - form.given)])
    order = np.hstack([own.reshape(2, -1), passive.reshape(2, -1)]).ravel()  # displacements first
    A, E, B, parts = (
        A[order][:, order],
        E[order][:, order],
        B[order],
        tuple(L[:, order] for L in parts),
    )
    periods = E.diagonal()[:k]
    parts = parts[0], parts[1] * np.tile(periods, 2)
    blocks = -A[k:, :k].real, -A[k:, k:].real * periods, E[k:, k:] * periods, -A[k:, :k].imag
    stiffness, damping, mass, loss = (frozen(sp.csr_array(X)) for X in blocks)
    model = SmallModel(A.real, B, *outputs(small.basis, parts))
    return problem.restored(model, Structure(stiffness, damping, mass, loss=loss)), parts
