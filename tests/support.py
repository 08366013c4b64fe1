"""What several test files share."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.solvers.registry import BUILT_IN

BACK_ENDS = tuple(BUILT_IN)
RAYLEIGH = 0.984, 8.23e-5  # 2 % of critical damping at the first and the third mode of `strip`


def need(name):
    """The name of a back end. Without it the test is skipped, or in CI fails."""
    if name in BACK_ENDS and name not in lqo.solvers.available():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return name


@contextmanager
def local_cluster(workers, **options):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50, **options}
    # With no dashboard, the scheduler still serves a health page, by default on a fixed port.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def python(code, *arguments, **options):
    """What a script prints in a process of its own."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def changed(system, **parts):
    names = "A", "B", "C", "M", "E", "D", "offset"
    return lqo.LQOSystem(**{name: getattr(system, name) for name in names} | parts)


def with_energy(path, weight):
    """A public model with weight·|x|² added to its first output."""
    system = lqo.load(path)
    return changed(system, M=[weight * sp.eye_array(system.n)] + [None] * (system.p - 1))


def quadratic_rail(path):
    """The rail with 16000·xᵀEx as a seventh output."""
    rail = lqo.load(path)
    C = np.vstack([rail.C, np.zeros(rail.n)])
    return lqo.LQOSystem(rail.A, rail.B, C, [None] * 6 + [16000 * rail.E], E=rail.E)


def random_system(seed, n=24, m=2, p=2, kind="general", mass=True):
    """A stable system with a nonsymmetric E and indefinite quadratic terms."""
    rng = np.random.default_rng(seed)
    skew = rng.standard_normal((n, n))
    if kind == "stiff":
        A = -np.diag(np.geomspace(1, 1e5, n)) + 0.1 * (skew - skew.T)
    elif kind == "light":
        A = skew - skew.T - np.diag(rng.uniform(0.005, 0.05, n))
    else:
        A = (skew - skew.T) / 2 - np.diag(rng.uniform(0.3, 8, n))
    S = np.eye(n) + 0.3 * rng.standard_normal((n, n)) / np.sqrt(n)
    E = np.eye(n) + 0.3 * rng.standard_normal((n, n)) / np.sqrt(n) if mass else None
    A = S @ A @ np.linalg.inv(S)
    M = [rng.standard_normal((n, n)) / 3 if k % 2 == 0 else None for k in range(p)]
    B, C = rng.standard_normal((n, m)), rng.standard_normal((p, n))
    return lqo.LQOSystem(sp.csr_array(E @ A if mass else A), B, C, M, E=E)


def same_system(first, second):
    def same(a, b):
        if isinstance(a, lqo.Factored):
            return isinstance(b, lqo.Factored) and same(a.L, b.L) and same(a.weights, b.weights)
        if a is None or b is None:
            return a is b
        a, b = (x.toarray() if sp.issparse(x) else x for x in (a, b))
        return np.array_equal(a, b)

    names = "A", "B", "C", "E", "D", "offset"
    pairs = [(getattr(first, name), getattr(second, name)) for name in names]
    return all(same(*pair) for pair in [*pairs, *zip(first.M, second.M, strict=True)])


def rod(n):
    return sp.diags([1.0, -2, 1], [-1, 0, 1], shape=(n, n)) * n**2 / 10


def eventually(condition, seconds=10):
    for _ in range(10 * seconds):
        if condition():
            return True
        time.sleep(0.1)
    return False


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def strip(elements, clamped=True):
    """The stiffness and mass of a steel strip, 1 m × 20 mm × 5 mm, in cubic beam elements."""
    units = np.array([1, 1 / elements] * 2)
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    unknowns = 2 * np.arange(elements)[:, None] + np.arange(4)
    at = np.repeat(unknowns, 4, axis=1).ravel(), np.tile(unknowns, 4).ravel()
    kept = slice(2 * clamped, None)
    return [
        sp.csr_array((np.tile((X * np.outer(units, units)).ravel(), elements), at))[kept, kept]
        for X in (43.75 * elements**3 * k, 0.785 / elements / 420 * m)
    ]


def cantilever(elements):
    """The strip with a force and a sensor at its tip."""
    (K, M), tip = strip(elements), np.eye(1, 2 * elements, 2 * elements - 2)[0]
    return lqo.second_order(M, None, K, tip, C=tip, rayleigh=RAYLEIGH)


def sheet(side):
    """K, M, a heater and a sensor of an insulated square. Its first `side` nodes are one edge."""
    slopes = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(side - 1, side))
    k = (side - 1) * slopes.T @ slopes
    m = (abs(slopes.T @ slopes) + sp.diags_array(abs(slopes).sum(axis=0))) / (6 * (side - 1))
    K, M = sp.csr_array(sp.kron(k, m) + sp.kron(m, k)), sp.csr_array(sp.kron(m, m))
    x, y = np.indices((side, side)).reshape(2, -1) / (side - 1)
    return K, M, M @ ((x > 0.7) & (y < 0.5)), M @ ((x > 0.4) & (y > 0.7))


def printed(matrix, digits):
    """As a text file with that many digits gives it back."""
    matrix = sp.csr_array(matrix, copy=True)
    matrix.data[:] = [float(f"{value:.{digits - 1}e}") for value in matrix.data]
    return matrix


def linked(stiffness, elements=20):
    """A cantilever whose tip mass hangs on a stiff spring, in whose sum the beam's digits go."""
    K, M = (
        sp.block_diag([X, [[value]]]) for X, value in zip(strip(elements), (0, 0.1), strict=True)
    )
    n = K.shape[0]
    stretch, tip = np.eye(n)[-1] - np.eye(n)[-3], np.eye(n)[-1]
    K = np.pi * K + stiffness * sp.csr_array(np.outer(stretch, stretch))
    return lqo.second_order(M, None, K, tip, C=tip, rayleigh=RAYLEIGH)


class Counting:
    """A back end that notes its factors and the columns that they solve for."""

    def __init__(self):
        self.factors, self.columns, self.solver = [], 0, lqo.solvers.Custom(self.factor)

    def factor(self, matrix):
        self.factors.append(matrix.dtype.kind)
        lu, outer = splu(matrix), self

        class Factor:
            def solve(self, rhs, trans):
                outer.columns += rhs.shape[1]
                return lu.solve(rhs, trans)

        return Factor()
