"""Modal truncation, on the lowest modes or on the dominant ones."""

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.model.arrays import Array


def truncated(system: lqo.LQOSystem, shapes: Array) -> lqo.LQOSystem:
    """Project the structure on these modes, with all its damping. The result may be complex."""
    structure, h = system._structure, system.n // 2
    K, D, mass = (shapes.T @ (X @ shapes) for X in structure.matrices)
    on_q = [None if M is None else shapes.T @ (sp.csr_array(M)[:h, :h] @ shapes) for M in system.M]
    added = {"loss_factor": structure.loss_factor, "damping_ratio": structure.damping_ratio}
    B, C = shapes.T @ system.B[h:], system.C[:, :h] @ shapes
    return lqo.second_order(mass, D, K, B, C=C, quadratic=on_q, **added)


def by_dominance(system: lqo.LQOSystem, shapes: Array, band: lqo.Band) -> Array:
    """Rank the modes by the error on the band that leaving out each alone would cause."""
    whole, modes = truncated(system, shapes), np.eye(shapes.shape[1])
    losses = [
        lqo.h2_error(whole, truncated(whole, np.delete(modes, j, axis=1)), band=band)
        for j in range(len(modes))
    ]
    return np.argsort(losses, kind="stable")[::-1]
