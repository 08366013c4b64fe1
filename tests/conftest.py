import compileall
import gc
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import ThreadpoolController

os.environ["MPLBACKEND"] = "Agg"
# The cluster lasts for the session, and would keep watching itself every 10 and 20 ms.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
os.environ["DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL"] = "500ms"
if "OPENBLAS_NUM_THREADS" not in os.environ:  # its threads only slow small matrices down
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # The warning filters have loaded NumPy already.
    ThreadpoolController().select(internal_api="openblas").limit(limits=1)
# Many tests start an interpreter, which under PYTHONDONTWRITEBYTECODE would compile it all anew.
compileall.compile_dir(Path(__file__).parents[1] / "lqo_sparse", quiet=2)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # so that the collector does not walk all the modules and tests again and again


@pytest.fixture(scope="session")
def models():
    """The folder of the public models."""
    if not os.environ.get("LQO_MODELS"):
        pytest.skip("LQO_MODELS does not name the folder of the public models")
    return Path(os.environ["LQO_MODELS"]).resolve()


@pytest.fixture(scope="session")
def client():
    """Two worker processes on this machine."""
    from .support import local_cluster

    with local_cluster(2) as client:
        yield client


@pytest.fixture(scope="session")
def kept_ranks():
    """MPI ranks by their number, which stay from test to test as a launcher's would."""
    from lqo_sparse.solvers.backends.mumps.spawned import Spawned

    from .support import need

    need("mumps")
    started = {}

    def ranks(processes):
        if processes not in started or not started[processes].is_usable:
            started[processes] = Spawned(processes, 1, None)
        return SimpleNamespace(run=started[processes].run, is_usable=True, release=lambda: None)

    yield ranks
    for spawned in started.values():
        spawned.release()


@pytest.fixture
def one_rank(kept_ranks, monkeypatch):
    monkeypatch.setattr("lqo_sparse.solvers.backends.mumps.launcher_ranks", lambda: kept_ranks(1))


@pytest.fixture
def two_ranks(kept_ranks, monkeypatch):
    monkeypatch.setattr("lqo_sparse.solvers.backends.mumps.launcher_ranks", lambda: kept_ranks(2))


@pytest.fixture
def no_warm_up(monkeypatch):
    """A study's processes skip it. It takes seconds each time, and serves only the timings."""
    from lqo_sparse.resources import isolation

    skip = "from lqo_sparse.study import timing; timing.warm_up = lambda solver: None; serve("
    monkeypatch.setattr(isolation, "_BOOT", isolation._BOOT.replace("serve(", skip))
