"""Dense SciPy solutions that share no code with the package."""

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


def inner_by_output(first, second):
    (A, B, C, M), (Ar, Br, Cr, Mr) = standard(first), standard(second)
    X = la.solve_sylvester(A, Ar.T, -B @ Br.T)
    return np.diag(C @ X @ Cr.T) + [np.trace(X.T @ a @ X @ b) for a, b in zip(M, Mr, strict=True)]


def inner(first, second):
    return inner_by_output(first, second).sum()


def squared_error(system, rom):
    return inner(system, system) - 2 * inner(system, rom) + inner(rom, rom)


def error(system, rom):
    return np.sqrt(squared_error(system, rom) / inner(system, system))


def gramians(system):
    A, B, C, M = standard(system)
    P = la.solve_continuous_lyapunov(A, -B @ B.T)
    return P, la.solve_continuous_lyapunov(A.T, -C.T @ C - sum(Mk @ P @ Mk for Mk in M))


def truncation(system, order):
    A, B, C, M = standard(system)
    R, L = (U * np.sqrt(abs(s)) for s, U in map(la.eigh, gramians(system)))
    U, s, Vt = la.svd(L.T @ R)
    V, W = R @ Vt[:order].T / np.sqrt(s[:order]), L @ U[:, :order] / np.sqrt(s[:order])
    return lqo.LQOSystem(W.T @ A @ V, W.T @ B, C @ V, [V.T @ Mk @ V for Mk in M])


def tsia_step(system, rom):
    (A, B, C, M), (Ar, Br, Cr, Mr) = standard(system), standard(rom)
    X = la.solve_sylvester(A, Ar.T, -B @ Br.T)
    Z = la.solve_sylvester(
        A.T, Ar, C.T @ Cr + 2 * sum(a @ X @ b for a, b in zip(M, Mr, strict=True))
    )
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
