"""Dense SciPy solutions that share no code with the package."""

from functools import lru_cache

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import lqo_sparse as lqo


def full(matrix):
    if isinstance(matrix, lqo.Factored):
        return full(matrix.L).T @ (matrix.weights[:, None] * full(matrix.L))
    return matrix.toarray() if sp.issparse(matrix) else np.array(matrix)


def standard(system):
    """Dense A, B, C and M with E = I."""
    E = np.eye(system.n) if system.E is None else full(system.E)
    M = [np.zeros_like(E) if Mk is None else full(Mk) for Mk in system.M]
    return la.solve(E, full(system.A)), la.solve(E, system.B), system.C, M


@lru_cache(16)
def _schur(entries, n):
    return la.schur(np.frombuffer(entries).reshape(n, n))


def sylvester(A, Ar, F, transpose=False):
    """A X + X Arᵀ = F, or Aᵀ X + X Ar = F, as by SciPy. Each Schur form is made only once."""
    (T, U), (Tr, Ur) = (_schur(np.asarray(X, float).tobytes(), len(X)) for X in (A, Ar))
    Y, scale, _ = la.lapack.dtrsyl(T, Tr, U.T @ F @ Ur, *("TN" if transpose else "NT"))
    return U @ Y @ Ur.T / scale


@lru_cache(16)
def inner_by_output(first, second):
    (A, B, C, M), (Ar, Br, Cr, Mr) = standard(first), standard(second)
    X = sylvester(A, Ar, -B @ Br.T)
    return np.diag(C @ X @ Cr.T) + [np.sum(a @ X * (X @ b)) for a, b in zip(M, Mr, strict=True)]


def inner(first, second):
    return inner_by_output(first, second).sum()


def squared_error(system, rom):
    return inner(system, system) - 2 * inner(system, rom) + inner(rom, rom)


def error(system, rom):
    return np.sqrt(squared_error(system, rom) / inner(system, system))


def gramians(system):
    A, B, C, M = standard(system)
    P = sylvester(A, A, -B @ B.T)
    return P, sylvester(A, A, -C.T @ C - sum(Mk @ P @ Mk for Mk in M), transpose=True)


def truncation(system, order):
    A, B, C, M = standard(system)
    R, L = (U * np.sqrt(abs(s)) for s, U in map(la.eigh, gramians(system)))
    U, s, Vt = la.svd(L.T @ R)
    V, W = R @ Vt[:order].T / np.sqrt(s[:order]), L @ U[:, :order] / np.sqrt(s[:order])
    return lqo.LQOSystem(W.T @ A @ V, W.T @ B, C @ V, [V.T @ Mk @ V for Mk in M])


def tsia_step(system, rom):
    (A, B, C, M), (Ar, Br, Cr, Mr) = standard(system), standard(rom)
    X = sylvester(A, Ar, -B @ Br.T)
    Z = sylvester(A, Ar, C.T @ Cr + 2 * sum(a @ X @ b for a, b in zip(M, Mr, strict=True)), True)
    V, W = la.orth(X), la.orth(Z)
    left = la.solve(W.T @ V, W.T)
    return lqo.LQOSystem(left @ A @ V, left @ B, C @ V, [V.T @ Mk @ V for Mk in M])


def is_stable(system):
    return bool((la.eigvals(standard(system)[0]).real < 0).all())


def simulate(system, t, u, x0=None):
    """Exact stepping for samples joined by straight lines."""
    A, B, C, M = standard(system)
    n, m = B.shape
    whole = np.zeros((n + 2 * m, n + 2 * m))
    whole[:n, :n], whole[:n, n : n + m], whole[n : n + m, n + m :] = A, B, np.eye(m)
    states = [np.zeros(n) if x0 is None else x0]
    for h, start, end in zip(np.diff(t), u, u[1:], strict=False):
        states.append(
            la.expm(h * whole)[:n] @ np.concatenate([states[-1], start, (end - start) / h])
        )
    y = np.array([C @ x + [x @ Mk @ x for Mk in M] for x in states])
    return y + u @ system.D.T + system.offset


def blocks(structure):
    """The stiffness, damping and mass of a model from `second_order`."""
    h, A, E = structure.n // 2, sp.csr_array(structure.A), sp.csr_array(structure.E)
    return -A[h:, :h], -A[h:, h:], E[h:, h:]


def modes(stiffness, mass):
    """Frequencies in rad/s, and shapes of unit mass. This form keeps the low ones accurate."""
    flexibilities, shapes = la.eigh(full(mass), full(stiffness))
    return flexibilities[::-1] ** -0.5, (shapes / np.sqrt(flexibilities))[:, ::-1]


def in_modes(structure):
    """The same model with the state (ω q, q') in its undamped modes, which is well scaled."""
    K, _, mass = blocks(structure)
    omega, shapes = modes((K + K.T) / 2, mass)
    V = la.block_diag(shapes / omega, shapes)
    W = la.block_diag(mass @ shapes * omega, shapes)
    M = [None if Mk is None else V.T @ full(Mk) @ V for Mk in structure.M]
    return lqo.LQOSystem(W.T @ (structure.A @ V), W.T @ structure.B, structure.C @ V, M)


def modal_error(structure, rom):
    """`error` in closed form, for damping and displacement outputs that the modes make diagonal."""
    K, D, mass = blocks(structure)
    h, (omega, shapes) = K.shape[0], modes(K, mass)
    k, c = omega**2, np.sum(shapes * (D @ shapes), axis=0)
    B, C = shapes.T @ structure.B[h:], structure.C[:, :h] @ shapes
    both = c[:, None] + c
    P = B @ B.T * both / ((k[:, None] - k) ** 2 + both * (np.outer(c, k) + np.outer(k, c)))
    Ar, Br, Cr, Mr = standard(rom)
    X = np.array(
        [la.solve(Ar @ Ar - c[i] * Ar + k[i] * np.eye(rom.n), Br @ B[i]) for i in range(h)]
    )
    squared, cross = np.trace(C @ P @ C.T), np.trace(C @ X @ Cr.T)
    for M, Mk in zip(structure.M, Mr, strict=True):
        if M is not None:
            m = np.sum(shapes * (M[:h, :h] @ shapes), axis=0)
            squared, cross = squared + m @ P**2 @ m, cross + np.trace(X.T * m @ X @ Mk)
    return np.sqrt((squared - 2 * cross + inner(rom, rom)) / squared)
