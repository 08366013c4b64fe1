"""What every back end promises."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.solvers import Custom, Dask, Mumps, Pencil
from lqo_sparse.solvers.pool import FactorPool
from lqo_sparse.solvers.registry import resolve

from ..support import BACK_ENDS, need

N = 900
SHIFTS = [-1.5, -2 + 3j, 0.0]


@pytest.fixture(params=[*BACK_ENDS, "custom", "dask", "mumps on two ranks, on disk"])
def solver(request):
    if request.param.startswith("mumps"):
        alone = request.param == "mumps"
        request.getfixturevalue("one_rank" if alone else "two_ranks")
        return Mumps(out_of_core=not alone)
    if request.param == "dask":
        return Dask(request.getfixturevalue("client"), "superlu")
    return Custom(splu) if request.param == "custom" else resolve(need(request.param))


def pencil(solver, kind):
    A = lqo.gallery.heat(N).A
    E = sp.diags_array([0.1, 1, 0.1], offsets=[-1, 0, 1], shape=(N, N))
    scale = sp.diags_array(10.0 ** np.random.default_rng(0).uniform(-7, 7, N))
    if solver.name == "cholmod" and kind == "scaled":
        return scale @ A @ scale, scale @ E @ scale
    if kind != "symmetric":
        A, E = lqo.gallery.flow(N).A, E + 0.2 * sp.eye_array(N, k=2)
    return (scale @ A, scale @ E) if kind == "scaled" else (A, E)


def backward_error(matrix, x, b):
    """Componentwise, so that no scaling of the rows can hide a wrong answer."""
    return (abs(matrix @ x - b) / (abs(matrix) @ abs(x) + abs(b))).max()


@pytest.mark.parametrize("kind", ["symmetric", "nonsymmetric", "scaled"])
def test_solves(solver, kind):
    A, E = pencil(solver, kind)
    if solver.name == "cholmod" and kind == "nonsymmetric":
        with pytest.raises(lqo.InputError, match="not symmetric"):
            solver.analyze(Pencil(A, E))
        return
    rng = np.random.default_rng(0)
    with FactorPool(Pencil(A, E), solver) as pool:
        for shift in SHIFTS:
            for transpose, columns in (False, 1), (True, 1), (False, 7), (True, 34):
                matrix = (A + shift * E).T if transpose else A + shift * E
                truth = rng.standard_normal((N, columns))
                if kind == "scaled" and (transpose or solver.name == "cholmod"):
                    truth /= abs(E.diagonal()[:, None]) ** (0.5 if solver.name == "cholmod" else 1)
                b = matrix @ truth
                untouched = b.copy()
                assert backward_error(matrix, pool.solve(shift, b, transpose), b) < 1e-9
                assert np.array_equal(b, untouched)
        assert pool.stats.factorizations == len(SHIFTS)


def test_the_three_stages_by_hand(solver):
    A, E = pencil(solver, "symmetric")
    analysis = solver.analyze(Pencil(A, E))
    factor, b = analysis.factor(-1.0), np.arange(N) * (1 + 2j)
    assert factor.nbytes > 0
    assert np.allclose((A - E) @ factor.solve(b), b, rtol=0, atol=1e-6)
    assert factor.solve(b.real).dtype == float
    factor.close()
    factor.close()
    with pytest.raises(lqo.SolverError, match="closed"):
        factor.solve(b)
    analysis.close()


@pytest.mark.parametrize("exact", [True, False])
def test_a_singular_shift_raises(solver, exact):
    if exact:
        A, shift = sp.diags_array(-np.arange(1.0, N + 1)), 3.0
    else:
        A, shift = lqo.gallery.heat(N).A, 0.0
        A = A - sp.diags_array(A.sum(axis=1))
    with FactorPool(Pencil(A), solver) as pool, pytest.raises(lqo.SolverError):
        pool.solve(shift, np.ones((N, 1)))


def test_an_exactly_singular_shift_raises_by_hand_too(solver):
    A = np.diag([-1.0, -2, -3]) + np.eye(3, k=1) * (solver.name != "cholmod")
    analysis = solver.analyze(Pencil(A))
    with pytest.raises(lqo.SolverError):
        analysis.factor(2).solve(np.ones(3))
    analysis.close()


def test_two_threads_share_an_analysis_and_a_factor(solver):
    A, E = pencil(solver, "symmetric")
    analysis = solver.analyze(Pencil(A, E))
    shared = analysis.factor(-1 + 1j)

    def work(i):
        b, shift = np.random.default_rng(i).standard_normal((N, 2)), -1 - i + 1j * (i % 2)
        own, transpose = analysis.factor(shift), i % 4 < 2
        residuals = [(A + f.shift * E) @ f.solve(b, transpose) - b for f in (own, shared)]
        own.close()
        return np.abs(residuals).max()

    with ThreadPoolExecutor(2) as threads:
        assert max(threads.map(work, range(12))) < 1e-8
    shared.close()
    analysis.close()


@pytest.mark.slow
def test_close_gives_the_memory_back(solver):
    system = lqo.gallery.heat({"dense": N, "banded": 3600}.get(solver.name, 8000))
    analysis, closed = solver.analyze(Pencil(system.A)), []

    def resident():
        gc.collect()
        others = psutil.Process().children(recursive=True) * (solver.name in ("dask", "mumps"))
        family = [psutil.Process(), *others]
        return sum(process.memory_info().rss for process in family)

    def cycle(times):
        for i in range(times):
            closed.append(analysis.factor(-1e3 - i))
            closed[-1].solve(system.B[:, 0])
            closed[-1].close()

    cycle(8)
    before = resident()
    cycle(30)
    assert resident() - before < 10 * closed[0].nbytes
    analysis.close()


@pytest.mark.parametrize("name", BACK_ENDS)
@pytest.mark.parametrize("model", ["heat", "flow"])
def test_all_give_the_same_reduced_model(name, model):
    system = getattr(lqo.gallery, model)(625)
    if (name, model) == ("cholmod", "flow"):
        with pytest.raises(lqo.InputError, match="symmetric"):
            lqo.reduce(system, 6, solver=need(name))
        return
    result = lqo.reduce(system, 6, solver=need(name), effort=0)
    assert result.stats.solver == name
    expected = lqo.reduce(system, 6, solver=Custom(splu), effort=0).error
    assert result.error == pytest.approx(expected, rel=1e-4)
