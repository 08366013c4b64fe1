import os
import sys
import time

import numpy as np
import pytest
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.cli import main
from lqo_sparse.solvers import Custom, Dask, Pardiso, Pencil
from lqo_sparse.solvers.backends.dask import worker as dask_worker

from ...support import eventually, has_ended, local_cluster

FLOW = lqo.gallery.flow(900)


def holdings(client):
    return list(client.run(lambda: len(dask_worker.held)).values())


def is_empty(client):
    return eventually(lambda: not any(holdings(client)) and not any(client.has_what().values()))


@pytest.fixture(scope="module")
def local():
    return lqo.tsia(FLOW, 4, start="diag", tol=1e-6, solver="superlu")


@pytest.mark.slow
def test_the_result_is_that_of_a_local_run(client, local):
    held = []
    result = lqo.tsia(
        FLOW,
        4,
        start="diag",
        tol=1e-6,
        solver=Dask(client),
        callback=lambda _: held.append(holdings(client)),
    )
    assert result.history[-1].tail == pytest.approx(local.history[-1].tail, rel=1e-9)
    assert result.stats.factorizations == local.stats.factorizations
    assert max(map(min, held)) > 1, "both workers hold factors beside their analysis"
    assert is_empty(client)


def test_the_other_calls_run_unchanged(client):
    solver = Dask(client)
    assert lqo.h2_norm(FLOW, solver=solver) == pytest.approx(lqo.h2_norm(FLOW), rel=1e-8)
    membrane = lqo.gallery.membrane(450, damping=0.2)
    errors = [lqo.reduce(membrane, 4, effort=0, solver=s).error for s in (solver, "superlu")]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_the_budget_for_factors_is_the_cluster_s(client):
    A, H, F = lqo.gallery.flow(8000, dim=3).A, [[-1.0]], np.ones(8000)
    with pytest.raises(lqo.MemoryBudgetError):
        lqo.solve_sylvester(A, H, F, solver="superlu", memory="3MB")
    X = lqo.solve_sylvester(A, H, F, solver=Dask(client, "superlu"), memory="3MB")
    assert np.allclose(A @ X - X, -1)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_nothing_is_left_after_an_error(client, error):
    def fail(step):
        raise error

    with pytest.raises(error):
        lqo.tsia(FLOW, 4, solver=Dask(client), callback=fail)
    assert is_empty(client)


def test_a_back_end_that_a_worker_lacks_is_named(client):
    def require(module):
        Pardiso.requires = module

    client.run(require, "a_module_that_is_missing")
    try:
        with pytest.raises(lqo.LQOError, match=r"worker tcp.*pardiso is not installed"):
            lqo.h2_norm(FLOW, solver=Dask(client, "pardiso"))
    finally:
        client.run(require, Pardiso.requires)
    assert is_empty(client)


def test_a_worker_without_the_package_is_named(client):
    def hide():
        sys.hidden, sys.modules["lqo_sparse"] = sys.modules.get("lqo_sparse"), None

    def restore():
        del sys.modules["lqo_sparse"]
        sys.modules.update({"lqo_sparse": sys.hidden} if sys.hidden else {})

    hide.__module__ = restore.__module__ = "__main__"  # so that they travel by value
    client.run(hide)
    try:
        with pytest.raises(lqo.SolverError, match="lqo-sparse is not installed on the worker"):
            lqo.h2_norm(FLOW, solver=Dask(client))
    finally:
        client.run(restore)
    assert lqo.h2_norm(FLOW, tol=1e-4, solver=Dask(client, timeout=2)) > 0, "the workers live on"


@pytest.mark.slow
def test_a_worker_that_dies_mid_step_changes_nothing(local, tmp_path):
    trigger = tmp_path / "die"

    class Mortal:
        def __init__(self, matrix):
            self.lu = splu(matrix)

        def solve(self, rhs, trans):
            if trans == "T" and trigger.exists():
                trigger.unlink()
                os._exit(1)
            return self.lu.solve(rhs, trans)

    def arm(step):
        if step.iteration == 2:
            trigger.touch()

    with local_cluster(2) as client:
        before = set(client.nthreads())
        result = lqo.tsia(
            FLOW, 4, start="diag", tol=1e-6, solver=Dask(client, Custom(Mortal)), callback=arm
        )
        assert not before <= set(client.nthreads())
    assert result.history[-1].tail == pytest.approx(local.history[-1].tail, rel=1e-9)


@pytest.mark.slow
def test_workers_join_and_leave_and_the_checkpoint_survives(local, tmp_path):
    options, held = {"start": "diag", "tol": 1e-6, "checkpoint": tmp_path / "run"}, []
    with local_cluster(1) as client:

        def change(step):
            held.append(holdings(client))
            if step.iteration == 1:
                client.cluster.scale(2)
                client.wait_for_workers(2)
                time.sleep(0.6)
            if step.iteration == 4:
                client.cluster.scale(0)
                while client.nthreads():
                    time.sleep(0.1)

        with pytest.raises(lqo.SolverError, match="no worker for 2 s"):
            lqo.tsia(FLOW, 4, solver=Dask(client, timeout=2), callback=change, **options)
    assert len(held[-1]) == 2 and min(held[-1]) > 0
    steps = []
    result = lqo.tsia(FLOW, 4, callback=steps.append, **options)
    assert steps[0].iteration == 5
    assert result.history[-1].tail == pytest.approx(local.history[-1].tail, rel=1e-9)


def test_a_factor_must_fit_on_one_worker(client):
    analysis = Dask(client).analyze(Pencil(FLOW.A))
    with pytest.raises(lqo.MemoryBudgetError, match="must fit on one worker"):
        analysis.place(10**15)
    analysis.close()


@pytest.mark.slow
def test_a_study_spreads_over_the_workers(client):
    options = {"work": "sylvester", "repeats": 1, "client": client}
    first, second = lqo.compare_solvers(FLOW, 4, ["superlu", "dense"], **options).rows
    assert first.error == pytest.approx(second.error, rel=1e-6)


def test_the_command_line_takes_a_scheduler(client, capsys):
    address = client.scheduler.address
    assert main(["reduce", "flow:900", "--order", "2", "--scheduler", address]) == 0
    assert "by dask" in capsys.readouterr().out


@pytest.mark.parametrize("kind", [TimeoutError, OSError])
def test_a_solver_s_own_error_is_not_taken_for_the_cluster_s(client, kind):
    class Failing:
        def solve(self, rhs, trans):
            raise kind("no licence")

    with pytest.raises(lqo.SolverError, match="no licence"):
        lqo.h2_norm(FLOW, solver=Dask(client, Custom(lambda matrix: Failing())))


def test_an_interrupted_study_leaves_no_process(client, tmp_path):
    def hang(matrix):
        (tmp_path / "partial").write_text(str(os.getpid()))
        (tmp_path / "partial").rename(tmp_path / "pid")
        time.sleep(200)

    def interrupt(phase, fraction):
        if phase.startswith("Timing"):
            assert eventually((tmp_path / "pid").exists, seconds=90)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lqo.compare_solvers(FLOW, 2, [Custom(hang)], client=client, progress=interrupt)
    assert eventually(lambda: has_ended(int((tmp_path / "pid").read_text())))
    assert is_empty(client)
