"""Vibrating structures in first-order form."""

from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from .arrays import Array, Matrix, checked, square, thin
from .quadratic import Factored, quadratic_entries
from .system import LQOSystem, mass_matrix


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
    D: Any = None,
    offset: Any = None,
) -> LQOSystem:
    """mass q'' + damping q' + stiffness q = B u, as a system with the state (q, q').

    The solver layer recognises the result's block structure, and factors half-size matrices.

    Parameters
    ----------
    mass, damping, stiffness : array or sparse matrix, shape (n, n)
        `damping` may be None if `rayleigh` is given.
    B : array, shape (n, m)
    C, quadratic : optional
        Outputs on the displacements q, given as C and M of `LQOSystem`.
    C_velocity, quadratic_velocity : optional
        The same for the velocities q'. All four add up, output by output.
    rayleigh : (a, b), optional
        Adds a·mass + b·stiffness to the damping.
    D, offset : optional
        As for `LQOSystem`.

    Examples
    --------
    >>> second_order([[1]], None, [[4]], [1], quadratic=[[2]], rayleigh=(0.1, 0))
    LQOSystem(2 states, 1 input, 1 output, 1 quadratic)
    """
    like = "the stiffness"
    stiffness = sp.csr_array(square("stiffness", stiffness))
    n = stiffness.shape[0]
    mass = sp.csr_array(mass_matrix("mass", mass, n, like))
    if damping is None and rayleigh is None:
        raise InputError(
            "The structure has no damping, so its H2 norm is infinite. Give a damping matrix, "
            "or rayleigh=(a, b) for a·mass + b·stiffness."
        )
    damping = sp.csr_array((n, n) if damping is None else square("damping", damping, n, like))
    if rayleigh is not None:
        factors = checked("rayleigh", rayleigh)
        if factors.shape != (2,) or (factors < 0).any():
            raise InputError(f"rayleigh must be two numbers of at least 0, not {rayleigh!r}.")
        damping = damping + factors[0] * mass + factors[1] * stiffness
    B = thin("B", B, n, 0, like)

    linear = {"C": C, "C_velocity": C_velocity}
    squared = {"quadratic": quadratic, "quadratic_velocity": quadratic_velocity}
    outputs: dict[str, Any] = {
        k: thin(k, v, n, 1, like) for k, v in linear.items() if v is not None
    }
    outputs |= {k: quadratic_entries(k, v, n, like) for k, v in squared.items() if v is not None}
    counts = {name: len(value) for name, value in outputs.items()}
    if len(set(counts.values())) != 1:
        found = ", ".join(f"{name} has {p}" for name, p in counts.items()) or "there is no output"
        raise InputError(f"C and quadratic must describe the same number of outputs, but {found}.")
    p = max(counts.values())
    pairs = zip(*(outputs.get(name, [None] * p) for name in squared), strict=True)

    identity = sp.eye_array(n, format="csr")
    return LQOSystem(
        sp.block_array([[None, identity], [-stiffness, -damping]]),
        np.vstack([np.zeros_like(B), B]),
        np.hstack([outputs.get(name, np.zeros((p, n))) for name in linear]),
        [_block_diagonal(pair, n) for pair in pairs],
        E=sp.block_diag([identity, mass]),
        D=D,
        offset=offset,
    )


def second_order_blocks(A: Matrix, E: Matrix | None) -> tuple[Matrix, Matrix, Matrix] | None:
    """The stiffness, damping and mass, if A and E have the blocks that `second_order` gives."""
    n, h = A.shape[0], A.shape[0] // 2
    if n % 2 or A.diagonal()[:h].any() or (A.diagonal(h) != 1).any():
        return None
    A, E = sp.csr_array(A), sp.csr_array(sp.eye_array(n) if E is None else E)
    zeros = [A[:h] - sp.eye_array(h, n, k=h), E[:h] - sp.eye_array(h, n), E[h:, :h]]
    if any(block.count_nonzero() for block in zeros):
        return None
    stiffness, damping = A[h:, :h], A[h:, h:]
    stiffness.data *= -1
    damping.data *= -1
    return stiffness, damping, E[h:, h:]


class Layout(NamedTuple):
    """A model as a matrix polynomial: −A + s E, or a structure's on its displacements."""

    coefficients: tuple[Matrix, ...]
    states: tuple[slice, ...]  #: all of them, or q and q'
    forces: slice  #: the rows of the polynomial's equation
    standard: bool = False  #: a structure with the blocks that `second_order` gives

    @classmethod
    def of(cls, A: Matrix, E: Matrix | None, B: Array) -> "Layout":
        """In a structure, half the rows say N q' = N v, where q and v are the state's halves."""
        n = A.shape[0]
        halves = slice(0, n // 2), slice(n // 2, n)
        if blocks := second_order_blocks(A, E):
            return cls(blocks, halves, halves[1], standard=True)
        if n % 2:
            return cls.first_order(A, E)
        a, e = sp.csr_array(A), sp.csr_array(sp.eye_array(n) if E is None else E)
        noise = np.random.default_rng(0).random(n)
        for (motion, forces), (q, v) in product(permutations(halves), repeat=2):
            x = noise.copy()
            x[v] = 0
            if B[motion].any() or (a @ x)[motion].any() or (e @ (noise - x))[motion].any():
                continue
            if not (a[motion, v] - e[motion, q]).count_nonzero():
                blocks = -a[forces, q], e[forces, q] - a[forces, v], e[forces, v]
                return cls(blocks, (q, v), forces)
        return cls.first_order(A, E)

    @classmethod
    def first_order(cls, A: Matrix, E: Matrix | None) -> "Layout":
        n = A.shape[0]
        return cls(
            (-A, sp.eye_array(n, format="csr") if E is None else E), (slice(0, n),), slice(0, n)
        )


def _block_diagonal(pair: tuple[Any, ...], n: int) -> Any:
    """The quadratic term on (q, q'), factored if either half is."""
    if all(M is None for M in pair):
        return None
    if not any(isinstance(M, Factored) for M in pair):
        return sp.block_diag([sp.csr_array((n, n) if M is None else M) for M in pair])
    halves = [M if isinstance(M, Factored) else _as_factored(M, n) for M in pair]
    L = sp.block_diag([sp.csr_array(half.L) for half in halves])
    return Factored(L, np.concatenate([half.weights for half in halves]))


def _as_factored(M: Matrix | None, n: int) -> Factored:
    """A symmetric matrix as a sum of squares, by 2 x_i x_j = (x_i + x_j)² − x_i² − x_j²."""
    if M is None:
        return Factored(sp.csr_array((0, n)), np.zeros(0))
    M = sp.csr_array(M)
    upper, identity = sp.triu(M, 1, format="coo"), sp.eye_array(n, format="csr")
    L = sp.vstack([identity[upper.row] + identity[upper.col], identity])
    return Factored(L, np.concatenate([upper.data, 2 * M.diagonal() - M.sum(axis=1)]))
