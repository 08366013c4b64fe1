"""A study whose back ends are timed on the workers of a Dask cluster."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from ..resources.isolation import Outcome, abandon
from ..solvers import Solver
from ..solvers.backends.dask.cluster import Cluster
from .timing import Benchmark, run_isolated


@contextmanager
def runs_on_cluster(
    client: Any,
    benchmark: Benchmark,
    labelled_solvers: dict[str, str | Solver],
    time_limit: float,
    limit: int,
) -> Iterator[dict[str, Callable[[], Outcome]]]:
    """Submit every run, and yield for each label a function that waits for its outcome.

    Runs that are unfinished when the block is left are ended.
    """
    cluster = Cluster(client)
    cluster.require_workers()
    shared, study = client.scatter([benchmark], hash=False)[0], uuid.uuid4().hex
    futures = {
        label: client.submit(run_isolated, shared, solver, time_limit, limit, study, pure=False)
        for label, solver in labelled_solvers.items()
    }

    def outcome(future: Any) -> Outcome:
        try:
            return cluster.result(future)
        except Exception as error:
            return Outcome("failed", f"The cluster could not run it: {error}", [], 0)

    try:
        yield {label: partial(outcome, future) for label, future in futures.items()}
    finally:
        unfinished = not all(future.done() for future in futures.values())
        for future in *futures.values(), shared:
            future.release()
        if unfinished:  # Dask cannot stop a task that has begun.
            with suppress(Exception):
                client.run(abandon, study)
