"""The baselines: what users would run without this package."""

import time
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import lqo_sparse as lqo
from lqo_sparse.model.arrays import Array
from lqo_sparse.prepare.problem import Problem

from .timing import Timed


def one_lu(system: lqo.LQOSystem, order: int) -> Timed:
    """Time one default `splu` of A − E."""
    matrix = sp.csc_matrix(system.A - _mass(system))
    began = time.perf_counter()
    splu(matrix)
    return Timed(time.perf_counter() - began)


def modal_analysis(system: lqo.LQOSystem, order: int, modes: int = 50) -> Timed:
    """Time `eigsh` on a PARDISO Cholesky factor, and truncate to the lowest modes."""
    from pypardiso import PyPardisoSolver

    K, D, mass = Problem(system).structure.matrices
    began, pardiso = time.perf_counter(), PyPardisoSolver(mtype=2)
    upper = sp.csr_matrix(sp.triu(K))
    pardiso.factorize(upper)
    pardiso.set_phase(33)  # its `solve` would compare the whole matrix with the last, every time
    for number, value in (1, 1), (8, 0):  # and refine, which Cholesky does not need
        pardiso.set_iparm(number, value)
    inverse = LinearOperator(K.shape, lambda b: pardiso._call_pardiso(upper, b), dtype=float)
    squares, shapes = eigsh(K, modes, mass, sigma=0, OPinv=inverse)
    seconds = time.perf_counter() - began
    pardiso.free_memory(everything=True)

    lowest = np.argsort(squares, kind="stable")[: order // 2]
    omega, shapes = np.sqrt(squares[lowest]), shapes[:, lowest]
    V = la.block_diag(shapes / omega, shapes)
    A = np.block(
        [[0 * np.diag(omega), np.diag(omega)], [-np.diag(omega), -shapes.T @ (D @ shapes)]]
    )
    M = [None if Mk is None else V.T @ (Mk @ V) for Mk in system.M]
    return Timed(seconds, lqo.LQOSystem(A, V.T @ system.B, system.C @ V, M))


def scipy_algorithm_1(system: lqo.LQOSystem, order: int) -> Timed:
    """Algorithm 1 with the paper's diagonal start and stopping rule, and one `splu` per column."""
    began, A, E, B, C = time.perf_counter(), system.A.tocsc(), _mass(system), system.B, system.C
    M = {k: Mk for k, Mk in enumerate(system.M) if Mk is not None}
    Ar, Br, Cr = -np.diag(np.logspace(0, 4, order)), np.eye(order, system.m), np.eye(len(C), order)
    Mr, tails = dict.fromkeys(M, np.eye(order)), list[float]()
    while len(tails) < 100:
        X, P = _sylvester(A, E, Ar.T, B @ Br.T), la.solve_continuous_lyapunov(Ar, -Br @ Br.T)
        quadratic = sum(np.vdot(P @ Mr[k] @ P - 2 * X.T @ (M[k] @ X), Mr[k]) for k in M)
        tails.append(np.vdot(Cr @ P - 2 * C @ X, Cr) + quadratic)
        if len(tails) > 2 and abs(tails[-1] - tails[-2]) <= 1e-14 * abs(tails[0]):
            break
        Z = _sylvester(A.T, E.T, Ar, -C.T @ Cr - 2 * sum(M[k] @ X @ Mr[k] for k in M))
        V, W = (la.qr(Y, mode="economic")[0] for Y in (X, Z))
        left = np.linalg.solve(W.T @ (E @ V), W.T)
        Ar, Br, Cr, Mr = left @ (A @ V), left @ B, C @ V, {k: V.T @ (M[k] @ V) for k in M}
    rom = lqo.LQOSystem(Ar, Br, Cr, [Mr.get(k) for k in range(system.p)])
    return Timed(time.perf_counter() - began, rom, {"steps": len(tails) - 1})


def _sylvester(A: Any, E: Any, H: Array, F: Array) -> Array:
    """A X + E X H + F = 0, in real arithmetic if the poles are all real."""
    T, U = la.schur(H)
    if np.tril(T, -1).any():
        T, U = la.rsf2csf(T, U)
    X = F @ U
    for j in range(len(T)):
        X[:, j] = splu(sp.csc_matrix(A + T[j, j] * E)).solve(-X[:, j] - E @ (X[:, :j] @ T[:j, j]))
    return (X @ U.conj().T).real


def _mass(system: lqo.LQOSystem) -> Any:
    return sp.eye_array(system.n, format="csc") if system.E is None else system.E.tocsc()


def pymor_truncation(system: lqo.LQOSystem, order: int) -> Timed:
    from pymor.reductors.bt import BTReductor

    model, began = _pymor_model(system), time.perf_counter()
    rom = BTReductor(model).reduce(order)
    return Timed(time.perf_counter() - began, lqo.interop.from_pymor(rom))


def pymor_tsia(system: lqo.LQOSystem, order: int, **options: Any) -> Timed:
    from pymor.reductors.h2 import TSIAReductor

    reductor, began = TSIAReductor(_pymor_model(system)), time.perf_counter()
    rom = reductor.reduce(order, **options)
    seconds, steps = time.perf_counter() - began, len(reductor.conv_crit)
    return Timed(seconds, lqo.interop.from_pymor(rom), {"steps": steps, "step": seconds / steps})


def pymor_tsia_extrapolated(system: lqo.LQOSystem, order: int) -> Timed:
    """Time two steps, and multiply by the steps of a whole run on an accurate surrogate."""
    from pymor.reductors.h2 import TSIAReductor

    start = lqo.interop.to_pymor(lqo.balanced_truncation(system, order).rom)
    reductor, began = TSIAReductor(_pymor_model(system)), time.perf_counter()
    reductor.reduce(start, maxit=2)
    step = (time.perf_counter() - began) / len(reductor.conv_crit)
    whole = pymor_tsia(lqo.surrogate(system, tol=1e-6).system, order)
    facts = whole.facts | {"step": step, "extrapolated": True}
    return Timed(step * facts["steps"], whole.rom, facts)


def _pymor_model(system: lqo.LQOSystem) -> Any:
    from pymor.core.logger import set_log_levels

    set_log_levels({"pymor": "ERROR"})
    return lqo.interop.to_pymor(system)
