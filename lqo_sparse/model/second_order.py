"""Building a system from the mass, damping and stiffness matrices of a vibrating structure."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import triangles
from .arrays import Matrix, rectangular, thin
from .damping import checked_structure
from .quadratic import Factored, quadratic_entries
from .system import LQOSystem


def second_order(
    mass: Any,
    damping: Any,
    stiffness: Any,
    B: Any,
    *,
    C: Any = None,
    quadratic: Any = None,
    C_velocity: Any = None,
    quadratic_velocity: Any = None,
    rayleigh: tuple[float, float] | None = None,
    damping_ratio: float | None = None,
    loss_factor: float | None = None,
    D: Any = None,
    offset: Any = None,
) -> LQOSystem:
    """Build the system of a vibrating structure.

    The displacements q solve::

        mass q'' + damping q' + stiffness q = B u

    The result has the state (q, q'), and so 2n states. It keeps the three matrices, and the solvers
    factor only matrices of size n.

    Parameters
    ----------
    mass : array_like or sparse matrix, shape (n, n) or (n,)
        It may be singular. A vector is taken as the diagonal.
    damping : array_like or sparse matrix, shape (n, n), or None
        Viscous damping, such as dashpots, and gyroscopic terms. Pass None if one of the keywords
        below gives the damping.
    stiffness : array_like or sparse matrix, shape (n, n)
        If it is complex, its imaginary part is hysteretic damping, like `loss_factor`.
    B : array_like or sparse matrix, shape (n, m) or (n,)
        One load vector for each input.
    C, quadratic : optional
        The linear and quadratic outputs of the displacements, like C and M of `LQOSystem`.
    C_velocity, quadratic_velocity : optional
        The same for the velocities. All four must have the same number of outputs, and output k is
        the sum of their entries k.
    rayleigh : (float, float), optional
        The pair (a, b) adds the damping a·mass + b·stiffness.
    damping_ratio : float, optional
        Adds this fraction of critical damping to every undamped mode, such as 0.02 for 2 %. The
        mass and the stiffness must be symmetric. Pass 0 for a structure with no damping at all.
    loss_factor : float, optional
        The loss factor η multiplies the stiffness by 1 + iη at positive frequencies. At a
        resonance, that acts like a damping ratio of η / 2.
    D, offset : optional
        See `LQOSystem`.

    Returns
    -------
    LQOSystem

    Raises
    ------
    InputError
        If the shapes do not agree, or no damping or no output is given.

    Warns
    -----
    UserWarning
        If a damping looks like a percentage, the only damping is a matrix of zeros, the stiffness
        or damping has the opposite sign to the mass, or a matrix looks like one stored triangle.

    Notes
    -----
    All the kinds of damping add up. With a damping ratio, a loss factor or a complex stiffness,
    the system has no sparse A. Then `tsia`, `h2_inner`, `h2_gradient`, `gramian_factor`,
    `is_stable` and `interop` refuse it. Hysteretic damping is defined only in the frequency
    domain, so its norms and reductions need a band, and `simulate` refuses it.

    Examples
    --------
    >>> second_order([[1]], None, [[4]], [1], quadratic=[[2]], rayleigh=(0.1, 0))
    LQOSystem(2 states, 1 input, 1 output, 1 quadratic)
    """
    like = "the stiffness"
    structure = checked_structure(mass, damping, stiffness, rayleigh, damping_ratio, loss_factor)
    stiffness, _, mass = structure.matrices
    n = stiffness.shape[0]
    B = thin("B", B, n, 0, like)

    linear = {"C": C, "C_velocity": C_velocity}
    squared = {"quadratic": quadratic, "quadratic_velocity": quadratic_velocity}
    outputs: dict[str, Any] = {
        k: rectangular(k, v, n, 1, like) for k, v in linear.items() if v is not None
    }
    counts = {name: rows.shape[0] for name, rows in outputs.items()}
    outputs |= {k: quadratic_entries(k, v, n, like) for k, v in squared.items() if v is not None}
    counts |= {name: len(outputs[name]) for name in squared if name in outputs}
    if len(set(counts.values())) != 1:
        found = ", ".join(f"{name} has {p}" for name, p in counts.items()) or "there is no output"
        raise InputError(f"C and quadratic must describe the same number of outputs, but {found}.")
    p = max(counts.values())
    terms = {f"{name}[{k}]": M for name in squared for k, M in enumerate(outputs.get(name, ()))}
    triangles.check_outputs(terms, {"the stiffness": stiffness, "the mass": mass})
    pairs = zip(*(outputs.get(name, [None] * p) for name in squared), strict=True)
    # The halves of C are sparse, so that one that is not given takes no memory.
    halves = [sp.csr_array(outputs.get(name, (p, n))) for name in linear]

    return LQOSystem(
        structure,
        np.vstack([np.zeros_like(B), B]),
        sp.hstack(halves, "csr") if outputs.keys() & linear else None,
        [_block_diagonal(pair, n) for pair in pairs],
        D=D,
        offset=offset,
    )


def _block_diagonal(pair: tuple[Any, ...], n: int) -> Any:
    """Return the quadratic term on (q, q'), which is factored if either half is."""
    if all(M is None for M in pair):
        return None
    if not any(isinstance(M, Factored) for M in pair):
        return sp.block_diag([sp.csr_array((n, n) if M is None else M) for M in pair])
    halves = {i: _as_factored(M) for i, M in enumerate(pair) if M is not None}
    rows = [_in_half(sp.csr_array(half.L), i) for i, half in halves.items()]
    L = sp.vstack(rows, "csr") if len(rows) > 1 else rows[0]
    return Factored(L, np.concatenate([half.weights for half in halves.values()]))


def _in_half(L: Matrix, half: int) -> Matrix:
    """Return [L, 0] for the half 0, and [0, L] for the half 1."""
    rows, n = L.shape
    return sp.csr_array((L.data, L.indices + np.int64(half * n), L.indptr), (rows, 2 * n))


def _as_factored(M: Any) -> Factored:
    """Write a symmetric matrix as a sum of squares, by 2 x_i x_j = (x_i + x_j)² − x_i² − x_j²."""
    if isinstance(M, Factored):
        return M
    M = sp.csr_array(M)
    upper, identity = sp.triu(M, 1, format="coo"), sp.eye_array(M.shape[0], format="csr")
    L = sp.vstack([identity[upper.row] + identity[upper.col], identity])
    return Factored(L, np.concatenate([upper.data, 2 * M.diagonal() - M.sum(axis=1)]))
