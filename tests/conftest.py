import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run side by side
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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
        if processes not in started or not started[processes].in_step:
            started[processes] = Spawned(processes, 1, None)
        return SimpleNamespace(run=started[processes].run, in_step=True, release=lambda: None)

    yield ranks
    for spawned in started.values():
        spawned.release()


@pytest.fixture
def one_rank(kept_ranks, monkeypatch):
    monkeypatch.setattr("lqo_sparse.solvers.backends.mumps.given_ranks", lambda: kept_ranks(1))


@pytest.fixture
def two_ranks(kept_ranks, monkeypatch):
    monkeypatch.setattr("lqo_sparse.solvers.backends.mumps.given_ranks", lambda: kept_ranks(2))
