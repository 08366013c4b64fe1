import os
from pathlib import Path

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
