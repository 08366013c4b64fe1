"""MUMPS's factors and options. `test_mumps_ranks.py` has the processes."""

import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import toeplitz
from scipy.spatial import Delaunay

import lqo_sparse as lqo
from lqo_sparse.cli import main
from lqo_sparse.solvers import Mumps, Pencil
from lqo_sparse.solvers.auto import Workload, choose
from lqo_sparse.solvers.backends.mumps import jobs
from lqo_sparse.solvers.pool import FactorPool

from ...support import need, strip


@pytest.mark.slow
def test_a_solid_on_two_ranks_has_the_error_of_a_local_run(two_ranks):
    system = lqo.gallery.solid(3000)
    distributed, local = (lqo.reduce(system, 16, effort=0, solver=s) for s in (Mumps(), "frontal"))
    assert distributed.stats.solver == "mumps"
    errors = [lqo.h2_error(system, result.rom) for result in (distributed, local)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_a_flow_with_complex_shifts_on_two_ranks_has_the_error_of_a_local_run(two_ranks):
    system = lqo.gallery.flow(900)
    distributed, local = (lqo.tsia(system, 6, solver=s) for s in (Mumps(), "superlu"))
    assert distributed.history[-1].poles.imag.any()
    errors = [lqo.h2_error(system, result.rom) for result in (distributed, local)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_each_rank_holds_a_part_and_the_pivots_count_the_modes(two_ranks):
    side = 14
    analysis = Mumps().analyze(Pencil(A := lqo.gallery.heat(side**3, dim=3).A))
    (a, b), waves = (A[0, 0], A[0, 1]), 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    assert np.ptp(A.diagonal()) == 0
    poles = a + b * np.add.outer(np.add.outer(waves, waves), waves)
    for shift in 0.0, -0.2 * a, -0.93 * a:
        factor = analysis.factor(shift)
        assert factor.positives == (poles + shift > 0).sum()
        assert factor.definite == (not shift)
        assert max(factor.report.entries) < 0.8 * sum(factor.report.entries)
    analysis.close()


def test_a_better_order_of_its_own_serves_every_shift(two_ranks, monkeypatch):
    corners = Delaunay(np.random.default_rng(0).random((2000, 3))).simplices
    at = np.repeat(corners, 4, axis=1).ravel(), np.tile(corners, 4).ravel()
    mesh, entries = sp.csr_array((np.ones(len(at[0])), at)), []
    for worth in np.inf, 0:
        monkeypatch.setattr("lqo_sparse.solvers.backends.mumps._WORTH_REORDERING", worth)
        analysis = Mumps().analyze(Pencil(-mesh))
        for shift in -1.0, -1 + 1j:
            factor, b = analysis.factor(shift), np.ones(2000)
            assert np.allclose(shift * (x := factor.solve(b)) - mesh @ x, b)
            entries.append(sum(factor.report.entries))
        analysis.close()
    assert max(entries[2:]) < 0.9 * min(entries[:2])


def test_pivots_that_are_put_off_get_more_work_space(one_rank):
    """No pivot can stay on this diagonal, as the analysis has assumed."""
    grid = lqo.gallery.heat(2500).A
    A = sp.csr_array(grid - sp.diags_array(grid.diagonal()))
    A = sp.tril(A) + 1e-3 * sp.triu(A)
    A = A + sp.eye_array(2500, k=-1250) * 1e5 + sp.eye_array(2500, k=1250) * 1e5
    b = np.ones((2500, 1))
    with FactorPool(Pencil(A), Mumps()) as pool:
        assert np.allclose(A @ pool.solve(0.0, b), b, rtol=0, atol=1e-9)
        assert pool.analysis.relaxation > 20


@pytest.mark.parametrize("disk", [False, True])
def test_low_rank_blocks_are_tightened_until_solves_are_exact(one_rank, disk):
    A = -toeplitz(1 / (1 + np.arange(1200) / 5))  # one front, whose far blocks have a low rank
    truth = np.random.default_rng(0).standard_normal((A.shape[0], 2))
    with FactorPool(Pencil(A), Mumps(low_rank=0.3, out_of_core=disk)) as pool:
        assert np.allclose(pool.solve(0.0, A @ truth), truth, rtol=0, atol=1e-9)
        factor = pool.schedule.factor(0.0)
        assert 0 < factor.tolerance < 0.3 and factor.definite
        assert 1e-9 < abs(factor.solve(A @ truth) - truth).max() < 0.05  # so it was compressed


def test_low_rank_blocks_do_not_hide_a_pole(one_rank):
    K, mass = strip(100, clamped=False)
    free = lqo.second_order(mass, None, K, np.eye(202, 1), C=np.eye(1, 202), rayleigh=(1, 1e-4))
    with pytest.raises(lqo.UnstableError, match="2 rigid-body modes"):
        lqo.h2_norm(free, solver=Mumps(low_rank=True))


def test_a_factor_out_of_core_is_on_disk_for_as_long_as_it_lives(two_ranks, tmp_path):
    (folder := tmp_path / "a földer's name").mkdir()
    pencil = Pencil(lqo.gallery.heat(8000, dim=3).A)
    analysis = Mumps(out_of_core=folder).analyze(pencil)
    factor = analysis.factor(1j)
    on_disk = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    assert on_disk > 0.8 * 16 * sum(factor.report.entries)
    analysis.close()
    assert not list(folder.iterdir())


def test_a_folder_that_mumps_cannot_use_is_named(two_ranks, tmp_path):
    (folder := tmp_path / ("x" * 250)).mkdir()
    with pytest.raises(lqo.SolverError, match=f"cannot keep its factor in {folder}"):
        Mumps(out_of_core=folder).analyze(Pencil(-np.eye(3)))
    assert not list(folder.iterdir())


def test_memory_is_that_of_the_fullest_machine():
    class Context:
        def get_info(self, number):
            return -3000

        get_infog = get_rinfog = get_info

    class Ranks:
        machines = "a", "b", "a", "b", "b"
        comm = type("Comm", (), {"allgather": lambda own: [(own[0], m) for m in (5, 1, 6, 2, 3)]})

    report = jobs._report(Ranks, Context(), 9, 22)
    assert (report.machine_bytes, report.machine_ranks, report.entries[0]) == (11, 3, 3 * 10**9)


def test_a_factor_that_does_not_fit_names_the_ways_out():
    with pytest.raises(lqo.MemoryBudgetError, match=r"out_of_core=True.*low_rank=True.*cluster"):
        lqo.h2_norm(lqo.gallery.heat(8000, dim=3), solver="frontal", memory="8MB")


def test_a_way_that_is_taken_is_not_advised(one_rank):
    with pytest.raises(lqo.MemoryBudgetError, match="cluster") as refusal:
        lqo.h2_norm(lqo.gallery.heat(900), solver=Mumps(out_of_core=True), memory="8MB")
    assert "out_of_core" not in str(refusal.value)


@pytest.mark.parametrize(
    "options",
    [{"processes": x} for x in (0, 1.5, True, "2", 10**6)]
    + [{"low_rank": x} for x in (0, 1, -1e-3, "yes", np.nan)]
    + [{"out_of_core": x} for x in (1, None, "no such folder", __file__)],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(lqo.InputError, match=next(iter(options))):
        Mumps(**options)


def test_flags_imply_the_solver_and_refuse_another(one_rank, capsys):
    line = ["reduce", "heat:n=100", "--order", "2", "--low-rank", "--out-of-core", "--json"]
    assert main(line) == 0
    assert '"solver": "mumps"' in capsys.readouterr().out
    assert main([*line, "--solver", "superlu"]) == 2
    assert "Leave out --solver superlu" in capsys.readouterr().err


def test_auto_takes_it_for_pivoting_without_pardiso_but_not_under_a_launcher(monkeypatch):
    need("mumps")
    monkeypatch.setitem(sys.modules, "pypardiso", None)
    stokes, work = lqo.gallery.stokes(15_000, dim=3), Workload.of_surrogate(1)
    pencil = Pencil(stokes.A, stokes.E)
    assert choose(pencil, 10**10, work).solvers[0] == Mumps()
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert "mumps" not in [solver.name for solver in choose(pencil, 10**10, work).solvers]


def test_it_pickles():
    assert pickle.loads(pickle.dumps(Mumps(3, low_rank=1e-6))) == Mumps(3, low_rank=1e-6)


@pytest.mark.parametrize("missing", ["mumps", "mpi4py"])
def test_a_missing_package_gets_the_install_lines(monkeypatch, missing):
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(lqo.InputError, match=r"apt-get install libmumps-dev.*pip install mpi4py"):
        lqo.h2_norm(lqo.gallery.heat(100), solver=Mumps(2))


def test_python_mumps_is_not_taken_for_pymumps(monkeypatch, tmp_path):
    (tmp_path / "mumps").mkdir()
    (tmp_path / "mumps/__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    assert "mumps" not in lqo.solvers.available()


def test_a_library_that_does_not_load_gets_the_install_lines(monkeypatch, tmp_path):
    need("mumps")
    monkeypatch.setenv("MPI4PY_LIBMPI", str(tmp_path / "libmpi.so"))
    with pytest.raises(lqo.SolverError, match=r"does not load.*apt-get install libmumps-dev"):
        lqo.h2_norm(lqo.gallery.heat(100), solver="mumps")
