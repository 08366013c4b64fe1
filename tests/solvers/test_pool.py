"""What is written once above the back ends: checks, threads, memory and the automatic choice."""

import re
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_info, threadpool_limits

import lqo_sparse as lqo
from lqo_sparse.resources import allocator
from lqo_sparse.resources.limits import memory_budget
from lqo_sparse.solvers import Cholmod, Custom, Pardiso, Pencil, SuperLU
from lqo_sparse.solvers.auto import Workload, choose
from lqo_sparse.solvers.backends import superlu
from lqo_sparse.solvers.pool import FactorPool

from ..support import need

FLOW = lqo.gallery.flow(900)


class Spoiled:
    def __init__(self, matrix, spoil):
        self.lu, self.spoil = splu(matrix), spoil

    def solve(self, rhs, trans):
        return self.spoil(self.lu, rhs, trans)


@pytest.mark.parametrize(
    "spoil",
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
def test_a_wrong_answer_never_reaches_the_result(spoil):
    with pytest.raises(lqo.SolverError, match="custom"):
        lqo.tsia(FLOW, 6, solver=Custom(lambda matrix: Spoiled(matrix, spoil)))


def test_single_precision_is_refined():
    def single(lu, b, trans):
        return lu.solve(b, trans).astype(np.float32)

    with FactorPool(Pencil(FLOW.A), Custom(lambda matrix: Spoiled(matrix, single))) as pool:
        x = pool.solve(-1.0, FLOW.B)
    assert abs(FLOW.A @ x - x - FLOW.B).max() < 1e-11
    assert 0 < pool.stats.worst_residual < 1e-14


@pytest.fixture
def bare(monkeypatch):
    """As on a machine without the extras."""
    for backend in Pardiso, Cholmod, lqo.solvers.Mumps:
        monkeypatch.setattr(backend, "requires", "a_module_that_is_missing")


def test_auto_falls_back_and_says_so(bare, monkeypatch):
    system = lqo.gallery.flow(2500)
    expected = lqo.reduce(system, 4, effort=0)
    assert expected.stats.solver == "superlu"
    monkeypatch.setattr(superlu._Factor, "_solve", lambda self, rhs, *_: rhs.copy())
    with pytest.warns(lqo.SolverWarning, match="Fell back from superlu"):
        result = lqo.reduce(system, 4, effort=0)
    assert "residual check" in result.message
    assert result.error == pytest.approx(expected.error, rel=1e-4)


@pytest.mark.parametrize(
    ("system", "names"),
    [
        (lambda: lqo.gallery.advection_diffusion(20000), {"banded"}),
        (lambda: lqo.gallery.heat(400000), {"frontal"}),
        (lambda: lqo.gallery.flow(40000), {"frontal"}),
        (lambda: lqo.gallery.flow(900), {"superlu"}),
        (lambda: lqo.gallery.stokes(40000), {"superlu", "pardiso"}),
        (lambda: lqo.gallery.flow(200000, dim=3), {"amg"}),
        (lambda: lqo.gallery.membrane(40000), {"frontal"}),
    ],
)
def test_auto_follows_the_structure(system, names):
    need("pardiso"), need("cholmod")
    system = system()
    choice = choose(Pencil(system.A, system.E), 10**10, Workload.of_surrogate(system.m))
    assert choice.solvers[0].name in names
    assert choice.reason.endswith(".") and ". " not in choice.reason


@pytest.mark.parametrize(("n", "dim", "iterative"), [(100489, 2, False), (30000, 3, True)])
def test_auto_counts_the_digits_that_sylvester_equations_need(n, dim, iterative):
    choice = choose(Pencil(lqo.gallery.flow(n, dim=dim).A), 10**10, Workload())
    assert (choice.solvers[0].name == "amg") == iterative


def test_auto_follows_the_memory_budget():
    choice = choose(
        Pencil(lqo.gallery.flow(27000, dim=3).A), 50 * 10**6, Workload.of_surrogate(100)
    )
    assert choice.solvers[0].name == "amg"
    assert "memory budget" in choice.reason


def test_auto_says_how_to_get_a_much_faster_back_end(bare):
    edges = lqo.gallery.heat(64000, dim=3).A
    weak = sp.triu(edges, 1) - sp.tril(edges, -1) - sp.eye_array(64000)  # which needs pivoting
    assert "pip install pypardiso" in choose(Pencil(weak), 10**11, Workload()).advice


def test_a_missing_or_unknown_back_end(bare):
    with pytest.raises(lqo.InputError, match="pip install pypardiso"):
        lqo.h2_norm(FLOW, solver="pardiso")
    with pytest.raises(lqo.InputError, match="superlu, banded"):
        lqo.h2_norm(FLOW, solver="umfpack")
    with pytest.raises(lqo.InputError, match="ordering"):
        SuperLU(ordering="best")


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


def _sylvester(system, **means):
    return lqo.solve_sylvester(system.A, [[-1, 1], [-1, -1]], np.ones((system.n, 2)), **means)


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


@pytest.mark.parametrize("system", [FLOW, lqo.gallery.heat(512, dim=3), lqo.gallery.solid(300)])
def test_superlu_knows_the_size_of_a_factor_beforehand(system):
    analysis = SuperLU().analyze(Pencil(system.A, system.E).factored)
    for shift in -1.0, -1 + 1j:
        assert analysis.factor_bytes(shift) == pytest.approx(
            analysis.factor(shift).nbytes, rel=0.02
        )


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


def test_memory_as_text():
    assert [memory_budget(m) for m in ("4GB", "1.5 GiB", 1e6)] == [4e9, 1.5 * 2**30, 1e6]
    for bad in "lots", -1, True, np.nan:
        with pytest.raises(lqo.InputError, match="memory"):
            memory_budget(bad)


def test_auto_does_not_fall_back_on_factors_that_cannot_fit():
    pencil = Pencil(lqo.gallery.advection_diffusion(600).A)
    assert [solver.name for solver in choose(pencil, 4, Workload()).solvers] == ["banded"]


def test_a_custom_factor_that_fails_to_close_is_a_solver_error():
    class Stuck:
        def close(self):
            raise RuntimeError("still in use")

    factor = Custom(lambda matrix: Stuck()).analyze(Pencil([[-1.0]])).factor(-1)
    with pytest.raises(lqo.SolverError, match="still in use"):
        factor.close()
