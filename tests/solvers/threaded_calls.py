"""The calls that `test_contract_threads.py` makes in a child process, and their references."""

import os
import warnings
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.krylov.shifts import FrequencyShifts
from lqo_sparse.solvers import pool
from lqo_sparse.solvers.backends.mumps.spawned import Spawned

MODELS = "symmetric", "nonsymmetric", "second-order", "saddle-point"
#: The poles of a reduced model of order 4, in units of the full model's slowest rate.
POLES = {
    "real": -np.diag([1.0, 3, 10, 30]),
    "complex": la.block_diag([[-1.0, 2], [-2, -1]], [[-3.0, 8], [-8, -3]]),
}


@cache
def model(kind, unknowns):
    """A model whose factors have about so many unknowns, and the rate of its slowest pole."""
    if kind == "second-order":
        return lqo.gallery.membrane(2 * unknowns, damping=0.1), 4.0
    build = {"symmetric": lqo.gallery.heat, "nonsymmetric": lqo.gallery.flow}
    return build.get(kind, lqo.gallery.stokes)(unknowns), 1.0


def mass(system):
    return sp.eye_array(system.n) if system.E is None else system.E


def by_splu(system, H, F, transpose=False):
    """X with A X + E X H + F = 0, in the eigenvectors of H, or the same with Aᵀ and Eᵀ."""
    shifts, V = la.eig(H)
    columns = [
        splu(sp.csc_array(system.A + shift * mass(system))).solve(-f, "T" if transpose else "N")
        for shift, f in zip(shifts, (F @ V).T + 0j, strict=True)
    ]
    return (np.transpose(columns) @ la.inv(V)).real


def responses(system, omega):
    """The linear part at each frequency, and the quadratic part at (ω, −ω)."""
    found = []
    for w in omega:
        X = splu(sp.csc_array(1j * w * mass(system) - system.A)).solve(system.B + 0j)
        quadratic = [X.T @ (M @ X.conj()) for M in system.M if M is not None]
        found.append(np.append(system.C @ X, quadratic))
    return np.array(found)


def gap(found, right):
    return float(np.max(abs(found - right)) / np.max(abs(right)))


def solve_sylvester(kind, unknowns, shifts, **options):
    """Return the relative residual."""
    system, rate = model(kind, unknowns)
    H, F = rate * POLES[shifts], np.random.default_rng(0).standard_normal((system.n, 4))
    X = lqo.solve_sylvester(system.A, H, F, E=system.E, **options)
    return gap(system.A @ X + mass(system) @ X @ H, -F)


@cache
def first_step(kind, unknowns, shifts):
    """A start with such poles, and the poles after one step of the paper's Algorithm 1."""
    (system, rate), rng = model(kind, unknowns), np.random.default_rng(0)
    Ar, Br = rate * POLES[shifts], rng.standard_normal((4, system.m))
    start = lqo.LQOSystem(Ar, Br, rng.standard_normal((system.p, 4)), [np.eye(4)] * system.p)
    X = by_splu(system, Ar.T, system.B @ Br.T)
    source = system.C.T @ start.C + 2 * sum(M @ X for M in system.M if M is not None)
    V, W = la.orth(X), la.orth(by_splu(system, Ar, -source, transpose=True))
    return start, la.eigvals(W.T @ (system.A @ V), W.T @ (mass(system) @ V))


class Stepped(Exception):
    """It ends `tsia` with the record of its first step."""


def tsia(kind, unknowns, shifts, **options):
    """Compare one step with the same step by SciPy."""

    def stop(step):
        raise Stepped(step)

    start, poles = first_step(kind, unknowns, shifts)
    try:
        lqo.tsia(
            model(kind, unknowns)[0], 4, start=start, safeguard=False, callback=stop, **options
        )
    except Stepped as stepped:
        return gap(np.poly(stepped.args[0].poles) / np.poly(poles), 1)


def _reduced(kind, unknowns, shifts, **options):
    """`reduce` prefers real shifts. On a band it takes a complex one once it has waited for some
    columns, and here it does not wait. A structure gets the indefinite K − ω²·mass instead."""
    system, rate = model(kind, unknowns)
    band = None if shifts == "real" else (2 * rate, 2.5 * rate)
    with (
        patch("lqo_sparse.krylov.shifts._FEWEST_WAITED", 0),
        patch.object(FrequencyShifts, "factor_cost", 0),
    ):
        result = lqo.reduce(system, 2, band=band, effort=0, **options)
    return result.error, responses(result.rom, np.linspace(*band or (0, rate), 3))


reduced_by_superlu = cache(lambda *case: _reduced(*case, solver="superlu", workers=1))


def reduce(*case, **options):
    """Compare with SuperLU on one thread."""
    return max(map(gap, _reduced(*case, **options), reduced_by_superlu(*case)))


@cache
def swept_by_scipy(kind, unknowns, shifts):
    """Frequencies, and the quadratic response at the second and the last.

    Many low ones come from a surrogate with real shifts, and each of a few has the shift iω.
    """
    system, rate = model(kind, unknowns)
    omega = rate * (np.linspace(0, 1, 20) if shifts == "real" else np.array([1.0, 2, 4, 8]))
    return omega, responses(system, omega[[1, -1]])[:, system.p * system.m :]


def sweep(kind, unknowns, shifts, **options):
    """Compare with SciPy's direct solves."""
    system, (omega, right) = model(kind, unknowns)[0], swept_by_scipy(kind, unknowns, shifts)
    found = lqo.frequency_response(system, omega, -omega, **options)
    return gap(found[[1, -1], -1].reshape(2, -1), right)


#: Each call, and the relative gap that it may leave. `reduce` rests on an estimate.
CALLS = {solve_sylvester: 1e-8, tsia: 1e-6, reduce: 1e-3, sweep: 1e-7}


def prepare():
    """Let the libraries start as many threads as they are given, even beyond the cores."""
    os.environ.update(MKL_DYNAMIC="FALSE", KMP_BLOCKTIME="0", OPENBLAS_NUM_THREADS="4")
    warnings.simplefilter("error", lqo.ConvergenceWarning)


@cache
def _ranks(workers):
    """MUMPS's, which stay from call to call. Four workers are two ranks with two threads each."""
    ranks = Spawned(max(workers // 2, 1), workers, None)
    return SimpleNamespace(run=ranks.run, is_usable=True, release=lambda: None)


@cache
def _dask(scheduler):
    from distributed import Client

    return lqo.solvers.Dask(Client(scheduler, set_as_default=False), "superlu")


def run(call, case, name, workers, scheduler):
    """The call's gap, and the kinds of shift that it has factored."""
    special = {
        "custom": lqo.solvers.Custom(splu),
        "cholmod": lqo.solvers.Cholmod(mode="supernodal"),
    }
    solver = _dask(scheduler) if name == "dask" else special.get(name, name)
    if call is reduce:
        reduced_by_superlu(*case)  # before the factors are counted
    with (
        patch("lqo_sparse.solvers.backends.mumps.launcher_ranks", lambda: _ranks(workers)),
        patch.object(pool, "counted_factor", wraps=pool.counted_factor) as factor,
    ):
        found = call(*case, solver=solver, workers=workers)
    return found, {"complex" if made.args[2].imag else "real" for made in factor.call_args_list}
