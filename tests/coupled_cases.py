"""Models whose unknowns have unlike units, and a change of units for any model."""

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo

AIR, WATER = (1.21, 343.0), (1000.0, 1480.0)  # the density and the speed of sound


def pipe(fluid, cells=230, piston=(10.0, 1e7), length=2.5, area=0.0134):
    """K and M of a sprung piston, which is unknown 0, on an open pipe, in the u-p form."""
    (density, speed), (mass, spring), h = fluid, piston, length / cells
    left, right = (sp.eye_array(cells, k=k, format="csr") for k in (0, 1))
    slope, mean, face = right - left, right + left, area * sp.eye_array(1, cells)
    inertia = area * h * (3 * mean.T @ mean + slope.T @ slope) / 12 / speed**2
    K = sp.block_array([[sp.csr_array([[spring]]), face], [None, area / h * slope.T @ slope]])
    M = sp.block_array([[sp.csr_array([[mass]]), None], [-density * face.T, inertia]])
    return K.tocsr(), M.tocsr()


def ladder(cells=210):
    """A lossy LC line in farads, henries and ohms. Only its end nodes have a conductance."""
    rng, drop = np.random.default_rng(0), sp.eye_array(cells - 1, cells, k=1)
    drop, ends = drop - sp.eye_array(cells - 1, cells), np.isin(np.arange(cells), [0, cells - 1])
    resistances = sp.diags_array(rng.uniform(0.5, 2, cells - 1))
    A = sp.block_array([[-sp.diags_array(ends / 50), drop.T], [-drop, -resistances]])
    E, points = np.repeat([1e-12, 2.5e-9], [cells, cells - 1]), np.eye(2 * cells - 1)
    return lqo.LQOSystem(A, points[0], points[cells // 4], E=E)


def in_units(system, rows, columns):
    """Multiply each equation and each unknown by its factor.

    With half as many factors as states, they are for a structure, which stays one.
    """
    left, right = sp.diags_array(rows, format="csr"), sp.diags_array(columns, format="csr")
    if len(rows) < system.n:
        A, E = system._structure.mapped(lambda X: left @ X @ right), None
        left, right = (sp.block_diag([X, X], format="csr") for X in (left, right))
    else:
        E = sp.eye_array(system.n) if system.E is None else system.E
        A, E = left @ system.A @ right, left @ E @ right
    M = [
        lqo.Factored(X.L @ right, X.weights)
        if isinstance(X, lqo.Factored)
        else (X if X is None else right @ X @ right)
        for X in system.M
    ]
    return lqo.LQOSystem(A, left @ system.B, system.C @ right, M, E=E)


def in_random_units(system, seed, congruence=False, first_order=False):
    """The system with a factor between 1e-9 and 1e9 on each equation and each unknown."""
    unknowns = system.n if first_order or not system._structure else system.n // 2
    rows, columns = 10 ** np.random.default_rng(seed).uniform(-9, 9, (2, unknowns))
    return in_units(system, columns if congruence else rows, columns)
