"""Workers that are short of memory: Dask spills what they hold, and then pauses them."""

import threading
import time

import numpy as np
import psutil
import pytest
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.solvers import Custom, Dask, Pencil
from lqo_sparse.solvers.backends.dask.cluster import Cluster, WorkerPaused
from lqo_sparse.solvers.pool import FactorPool

from ...support import eventually
from .test_dask import holdings, is_empty

HEAT = lqo.gallery.heat(100)
PENCIL, B = Pencil(HEAT.A), np.ones(100)
DEFAULTS = {"target": 0.6, "spill": 0.7, "pause": 0.8}
ALWAYS = 1e-9  # a share of the memory limit that every worker is above


def set_levels(client, workers=None, **levels):
    def change(dask_worker):
        for name, level in levels.items():
            setattr(dask_worker.memory_manager, f"memory_{name}_fraction", level)

    client.run(change, workers=workers)


def running(client):
    return sorted(client.sync(client.scheduler.ncores_running))


def pause(client, workers):
    set_levels(client, workers, pause=ALWAYS)
    assert eventually(lambda: not set(workers) & set(running(client)))


@pytest.fixture
def workers(client):
    """Their addresses. They resume after the test, or during one that hangs, which then fails."""
    addresses = running(client)
    rescue = threading.Timer(60, set_levels, [client], DEFAULTS)
    rescue.start()
    yield addresses
    hung = rescue.finished.is_set()
    rescue.cancel()
    set_levels(client, **DEFAULTS)
    assert eventually(lambda: running(client) == addresses) and is_empty(client) and not hung


def solves(factor):
    x = factor.solve(B)
    return np.allclose(HEAT.A @ x + factor.shift * x, B)


def analysed(client, solver="dense", **options):
    return Dask(client, solver, **options).analyze(PENCIL)


def test_a_worker_that_is_paused_from_the_start_is_left_out(client, workers):
    pause(client, workers[:1])
    norm = lqo.h2_norm(HEAT, solver=Dask(client, "dense"))
    assert norm == pytest.approx(lqo.h2_norm(HEAT), rel=1e-8)


def test_the_factors_of_a_worker_that_pauses_move_to_another(client, workers):
    analysis = analysed(client, timeout=1)
    factor = analysis.factor(-1.0)
    pause(client, [first := factor.worker.address])
    assert solves(factor) and factor.worker.address != first
    assert eventually(lambda: sorted(holdings(client)) == [1, 2]), "the paused one has freed it"
    analysis.close()
    assert is_empty(client)


@pytest.mark.parametrize("when", ["Building", None])
def test_it_is_an_error_if_all_stay_paused(client, workers, when):
    def report(phase, fraction):
        if when and phase.startswith(when):
            pause(client, workers)

    if when is None:
        pause(client, workers)
    with pytest.raises(lqo.SolverError, match=r"paused for 1 s.*more memory"):
        lqo.reduce(HEAT, 4, solver=Dask(client, "dense", timeout=1), progress=report)


def test_a_task_that_pauses_its_own_worker_is_waited_for(client, workers, tmp_path):
    def hungry(matrix):
        from distributed import Worker

        with open(tmp_path / "made", "a") as file:
            file.write("x")
        [manager] = (worker.memory_manager for worker in Worker._instances)
        manager.memory_pause_fraction = ALWAYS
        time.sleep(2.5)
        manager.memory_pause_fraction = DEFAULTS["pause"]
        return splu(matrix)

    pause(client, workers[:1])
    analysis = analysed(client, Custom(hungry), timeout=1)
    assert solves(analysis.factor(-1.0)) and (tmp_path / "made").read_text() == "x"
    analysis.close()


def test_a_study_s_task_does_not_wait_for_ever_on_a_paused_worker(client, workers):
    first, second = (client.submit(time.sleep, t, workers=workers[:1], pure=False) for t in (1, 0))
    assert eventually(lambda: len(client.processing()[workers[0]]) == 2)
    pause(client, workers[:1])
    with pytest.raises(WorkerPaused, match=workers[0]):
        Cluster(client, 1).result(second)
    first.release(), second.release()


def test_factors_survive_a_spill(client, workers):
    analysis = analysed(client)
    factor = analysis.factor(-1.0)
    before, key = holdings(client), factor.handle.key
    set_levels(client, target=ALWAYS, spill=ALWAYS)
    spilled = lambda dask_worker: bool(dask_worker.data.slow) and not dask_worker.data.fast  # noqa: E731
    assert eventually(lambda: all(client.run(spilled).values()))
    assert holdings(client) == before
    assert solves(factor) and factor.handle.key == key and solves(analysis.factor(-2.0))
    for holder in *analysis.factors, *analysis.workers.values():
        holder.handle.release()  # as when the driver is killed
    assert is_empty(client)


@pytest.mark.parametrize(
    ("levels", "lowest", "first_step"),
    [
        ({}, 0.6, 0.7),
        ({"target": 0.3}, 0.3, 0.7),
        ({"target": False, "spill": 0.5}, 0.45, 0.5),
        ({"target": False, "spill": False, "pause": 0.4}, 0.36, 0.4),
    ],
)
def test_the_room_follows_the_worker_s_own_levels(client, workers, levels, lowest, first_step):
    def memory(dask_worker):
        return dask_worker.memory_manager.memory_limit, psutil.Process().memory_info().rss

    set_levels(client, **levels)
    analysis = analysed(client)
    for address, (limit, used) in client.run(memory).items():
        worker = analysis.workers[address]
        assert 0.9 * lowest < (worker.capacity + used) / limit < lowest + 0.01
        assert (worker.info.largest + used) / limit == pytest.approx(first_step, abs=0.01)
    analysis.close()


def test_a_worker_that_takes_over_is_not_overfilled(client, workers):
    limit = min(client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit).values())

    class Large:  # two would pass the level at which Dask spills
        nbytes = int(0.36 * limit)

        def __init__(self, matrix):
            self.solve = splu(matrix).solve

    analysis = analysed(client, Custom(Large), timeout=1)
    factors = [analysis.factor(shift) for shift in (-1.0, -2.0)]
    assert holdings(client) == [2, 2]
    pause(client, workers[:1])
    assert all(map(solves, factors))
    assert eventually(lambda: sorted(holdings(client)) == [1, 2])
    analysis.close()


@pytest.mark.parametrize(("sign", "definite"), [(1, True), (-1, False)])
def test_a_factor_says_whether_it_is_definite(client, sign, definite):
    with FactorPool(Pencil(sign * HEAT.A), Dask(client, "dense")) as pool:
        pool.solve(0.0, HEAT.B)
        assert (pool.positive_pivots(0.0) == 0) == definite
