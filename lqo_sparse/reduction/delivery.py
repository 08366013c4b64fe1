"""The last step of a reduction: the model and its bases, in fixed coordinates for the user."""

import numpy as np
import scipy.sparse as sp

from ..dense.balancing import Balancing
from ..dense.schur import Schur
from ..dense.state_space import StateSpace
from ..model.arrays import Array, combine
from ..model.structure import Structure
from ..model.system import LQOSystem
from ..prepare.problem import Problem
from .family import Realisation
from .left_basis import normalised
from .signs import signs
from .steady_state import Equilibrium


def delivered(
    problem: Problem, found: Realisation, at_rest: Equilibrium | None
) -> tuple[LQOSystem, Array | None, Array | None, int]:
    """Return the reduced model, V, W and the rank of V.

    In the H2 norm, a stable model with no structure is balanced.
    """
    model, V, W, is_galerkin, tested = found
    change = np.eye(model.order)
    stable = not (is_galerkin or problem.is_on_band) and Schur.of(model.A).stable
    if stable and (balancing := Balancing.of(model)).rank == model.order:
        model, change = balancing.truncated(), balancing.V
    flips = signs(model)
    if is_structure := bool(is_galerkin and problem.structure):
        flips = np.tile(flips[model.order // 2 :], 2)
    model = model.projected(np.diag(flips), np.diag(flips))
    rom = _as_structure(problem, model) if is_structure else problem.restored(model)
    if V is None:
        return rom, None, None, rom.n

    V = combine(V, change * flips)
    if at_rest and not is_galerkin:  # The state at rest becomes exact too, like the outputs.
        T = at_rest.constraint.inputs
        x = -np.linalg.solve(model.A, model.B @ T)
        V += combine(combine(at_rest.x, T) - combine(V, x), np.linalg.pinv(x))
    if W is None:
        W = problem.in_users_states(_without_massless_displacements(problem, V))
    else:
        W = problem.in_users_states(W, equations=True)
    if tested is not None:
        W = _with_tests(problem, W, tested)
    V = problem.in_users_states(V)
    return rom, V, *normalised(problem.system, V, W)


def _without_massless_displacements(problem: Problem, V: Array) -> Array:
    """Clear the rows of Lagrange multipliers and the like, which are no initial conditions."""
    structure = problem.free._structure
    if not structure or structure.nonstandard or not problem.descriptor.singular:
        return V
    has_mass = structure.mass.diagonal() != 0
    return V * np.append(has_mass, np.ones(len(has_mass)))[:, None]


def _with_tests(problem: Problem, V: Array, tested: Array) -> Array:
    """Return a Galerkin model's left basis in the user's equations, from V in their states."""
    if not problem.structure:
        return problem.in_users_states(tested, equations=True)
    (q, _), forces = problem.structure.places
    W, r = np.zeros((problem.n, V.shape[1])), tested.shape[1]
    W[forces, r:] = tested
    W = problem.in_users_states(W, equations=True)
    # The equations q' = v are the half that holds no force. They are tested with the displacements.
    np.vsplit(W, 2)[not forces.start][:, :r] = np.vsplit(V, 2)[bool(q.start)][:, :r]
    return W


def _as_structure(problem: Problem, model: StateSpace) -> LQOSystem:
    """Return the structure whose mass is I. It has a matrix A unless its stiffness is complex."""
    r = model.order // 2
    K, damping = -(model.A[r:, :r] + model.A[r:, :r].T) / 2, -model.A[r:, r:].real
    A = np.block([[np.zeros((r, r)), np.eye(r)], [-K.real, -damping]])
    if not np.iscomplexobj(K):
        return problem.restored(model._replace(A=A))
    stiffness, viscous, mass, loss = map(sp.csr_array, (K.real, damping, np.eye(r), K.imag))
    return problem.restored(model, Structure(stiffness, viscous, mass, loss=loss))
