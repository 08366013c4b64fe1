"""The pool above the back ends: residual checks, threads and the memory budget."""

import re
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_info, threadpool_limits

import lqo_sparse as lqo
from lqo_sparse.resources import allocator
from lqo_sparse.solvers import Custom, Pencil, SuperLU
from lqo_sparse.solvers.pool import FactorPool

FLOW = lqo.gallery.flow(900)


class Corrupted:
    def __init__(self, matrix, corrupt):
        self.lu, self.corrupt = splu(matrix), corrupt

    def solve(self, rhs, trans):
        return self.corrupt(self.lu, rhs, trans)


@pytest.mark.parametrize(
    "corrupt",
    [
        lambda lu, b, trans: lu.solve(b, "N"),
        lambda lu, b, trans: lu.solve(b, trans.replace("T", "H")),
        lambda lu, b, trans: -lu.solve(b, trans),
        lambda lu, b, trans: b * np.nan,
        lambda lu, b, trans: b * 0,
        lambda lu, b, trans: b[1:],
        lambda lu, b, trans: 1 / 0,
    ],
)
def test_a_wrong_answer_never_reaches_the_result(corrupt):
    with pytest.raises(lqo.SolverError, match="custom"):
        lqo.tsia(FLOW, 6, solver=Custom(lambda matrix: Corrupted(matrix, corrupt)))


def test_single_precision_is_refined():
    def single(lu, b, trans):
        return lu.solve(b, trans).astype(np.float32)

    with FactorPool(Pencil(FLOW.A), Custom(lambda matrix: Corrupted(matrix, single))) as pool:
        x = pool.solve(-1.0, FLOW.B)
    assert abs(FLOW.A @ x - x - FLOW.B).max() < 1e-11
    assert 0 < pool.stats.worst_residual < 1e-14


def test_shifts_are_factored_side_by_side_on_one_blas_thread():
    together, blas = threading.Barrier(2, timeout=60), []

    def factorize(matrix):
        blas.extend(i["num_threads"] for i in threadpool_info() if i["internal_api"] == "openblas")
        together.wait()
        return splu(matrix)

    H, F = np.diag([-1.0, -2, -3, -4]), np.ones((900, 4))
    with threadpool_limits(2):
        X = lqo.solve_sylvester(FLOW.A, H, F, solver=Custom(factorize), workers=2)
    assert np.allclose(FLOW.A @ X + X @ H + F, 0)
    assert set(blas) <= {1}


class Counted:
    """A factor of 10 MB that knows how many are alive."""

    nbytes, alive, most = 10**7, 0, 0

    def __init__(self, matrix):
        self.solve = splu(matrix).solve
        Counted.alive += 1
        Counted.most = max(Counted.most, Counted.alive)

    def close(self):
        Counted.alive -= 1


@pytest.mark.filterwarnings("ignore::lqo_sparse.ConvergenceWarning")
def test_a_small_budget_keeps_fewer_factors():
    start = lqo.LQOSystem(-np.diag(np.arange(1.0, 7)), np.vander(range(6), 2), np.ones((2, 6)))
    options = {"start": start, "max_iter": 2, "safeguard": False, "solver": Custom(Counted)}
    roomy = lqo.tsia(FLOW, 6, **options, workers=1)
    Counted.most = 0
    tight = lqo.tsia(FLOW, 6, **options, workers=1, memory="25MB")
    assert (Counted.most, Counted.alive) == (2, 0)
    assert tight.stats.peak_bytes <= 25e6
    assert roomy.stats.factorizations < tight.stats.factorizations < 2 * roomy.stats.factorizations
    assert np.allclose(tight.history[-1].poles, roomy.history[-1].poles)


def test_if_nothing_fits_the_error_comes_first_and_gives_the_size():
    calls = []
    with pytest.raises(lqo.MemoryBudgetError, match=r"at least [\d.]+ MB.*budget is 1 MB"):
        lqo.reduce(lqo.gallery.flow(40000), 4, memory="1MB", solver=Custom(calls.append))
    assert not calls


def _sylvester(system, **options):
    return lqo.solve_sylvester(system.A, [[-1, 1], [-1, -1]], np.ones((system.n, 2)), **options)


@pytest.mark.parametrize(
    ("system", "call", "solver", "memory", "step"),
    [
        (lambda: lqo.gallery.solid(6000), lqo.frequency_response, "superlu", "5MB", "Examining"),
        (lambda: lqo.gallery.flow(2500), _sylvester, "superlu", "3MB", "One superlu factor"),
        (lambda: lqo.gallery.flow(2500), _sylvester, Custom(splu), "1MB", "One custom factor"),
        (lambda: lqo.gallery.heat(4900), lqo.h2_norm, "banded", "12MB", "The banded analysis"),
        (lambda: lqo.gallery.heat(2500), lqo.h2_norm, "auto", "1MB", "One"),
    ],
)
def test_each_refusal_advises_a_budget_that_works(system, call, solver, memory, step):
    arguments = (system(), 1.0) if call is lqo.frequency_response else (system(),)
    with pytest.raises(lqo.MemoryBudgetError, match=f"^{step}") as caught:
        call(*arguments, solver=solver, memory=memory)
    call(*arguments, solver=solver, memory=re.search("memory='(.*)'", str(caught.value))[1])


def test_a_factor_that_fits_only_without_its_work_space_is_never_made():
    pencil = Pencil(lqo.gallery.heat(3375, dim=3).A)
    size = SuperLU().analyze(pencil).factor(-1.0).nbytes
    pool = FactorPool(pencil, "superlu", memory=1.6 * size)
    with pool, pytest.raises(lqo.MemoryBudgetError):
        pool.solve(-1.0, np.ones((3375, 1)))
    assert pool.stats.factorizations == 0


def test_the_allocator_is_told_only_of_a_tight_budget_and_is_left_at_its_widest(monkeypatch):
    settings = []
    glibc = SimpleNamespace(mallopt=lambda *pair: settings.append(pair), malloc_trim=lambda _: 0)
    monkeypatch.setattr(allocator, "_glibc", lambda: glibc)
    for name in "GLIBC_TUNABLES", *allocator._SETTINGS:
        monkeypatch.delenv(name, raising=False)
    _sylvester(FLOW, solver="superlu", memory="1GB")
    assert not settings
    with pytest.raises(lqo.MemoryBudgetError):
        _sylvester(FLOW, solver="superlu", memory="0.3MB")
    assert settings == [(-3, 2**17), (-1, 2**18), (-3, 2**25), (-1, 2**26)]
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    _sylvester(FLOW, solver="superlu", memory="2MB")
    assert len(settings) == 4
