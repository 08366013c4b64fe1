"""MPI ranks, of which the first tells the others what to run with it.

Every call of MUMPS is collective, so a job is a function that all the ranks run together.
"""

import atexit
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from functools import cache
from typing import Any

from ....errors import InputError, SolverError
from ....resources.blas import BlasThreads
from ....resources.limits import worker_count
from .launch import launched_ranks

INSTALL = (
    "apt-get install libmumps-dev libopenmpi-dev openmpi-bin libopenblas0-pthread (or load your "
    "cluster's MPI and MUMPS), then pip install mpi4py pymumps"
)
_NAP = 1e-3  # seconds that an idle rank sleeps at most: less answers sooner, and takes more CPU


def load_mpi() -> Any:
    """mpi4py's `MPI`, once it is certain that MUMPS loads too."""
    try:
        # PyMUMPS itself passes over a library that does not load.
        import mumps._dmumps
        import mumps._zmumps  # noqa: F401
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise SolverError(f"MPI or MUMPS does not load ({cause}). To get them: {INSTALL}") from None
    return MPI


class Ranks:
    """Each rank of the communicator makes one. The first then calls `run`, and the rest `serve`."""

    def __init__(self, comm: Any, workers: int | None = None) -> None:
        self.comm, self.lock, self.in_step = comm, threading.Lock(), True
        self.held: dict[int, Any] = {}  #: what jobs keep on this rank
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        places = comm.allgather(place := (load_mpi().Get_processor_name(), cores))
        self.pids: list[int] = comm.allgather(os.getpid())
        self.machines: list[str] = [machine for machine, _ in places]
        self.threads = BlasThreads(max(1, worker_count(workers) // places.count(place)))

    def run(self, job: Callable[..., Any], *arguments: Any, data: Any = None) -> Any:
        """The first rank's `job(self, data, *arguments)`. The others get None for `data`."""
        with self.lock:
            if not self.in_step:
                raise SolverError("An earlier call left the MPI ranks at work. Start the job anew.")
            self.in_step = False
            self._order((job, arguments))
            with self.threads:
                result = job(self, data, *arguments)
            self.in_step = True
        return result

    def serve(self) -> None:
        """Run jobs until the first rank ends. An error would leave it waiting, and so ends all."""
        try:
            while order := self._order(None):
                with self.threads:
                    order[0](self, None, *order[1])
        except BaseException:
            traceback.print_exc()
            self.comm.Abort(1)

    def dismiss(self) -> None:
        """Let the others end, or end them if they are in the middle of a job."""
        if self.comm is not None and self.in_step:
            self._order(None)
        elif self.comm is not None:
            sys.stdout.flush()
            self.comm.Abort(1)
        self.comm, self.in_step = None, False

    def release(self) -> None:
        """The ranks that a launcher gave stay for the next call."""

    def _order(self, order: Any) -> Any:
        # MPI's own waits spin, on cores that the caller needs between the jobs.
        arrival, start = self.comm.Ibarrier(), time.monotonic()
        while not arrival.Test():
            time.sleep(min(_NAP, (time.monotonic() - start) / 4))
        return self.comm.bcast(order)


@cache
def given_ranks() -> Ranks | None:
    """Those of the launcher, if it started several. Only the first returns: the rest serve it."""
    if (launched := launched_ranks()) == 1:
        return None
    if "mpi4py.futures" in sys.orig_argv:
        raise InputError("mpi4py.futures keeps the other ranks for itself. Run without it.")
    MPI = load_mpi()
    if MPI.COMM_WORLD.size < launched:
        raise InputError(
            f"{launched} processes were started, but MPI sees {MPI.COMM_WORLD.size}. Use the "
            "mpiexec of the MPI that mpi4py and MUMPS were built with, or srun --mpi=pmix."
        )
    ranks = Ranks(MPI.COMM_WORLD.Dup())
    if ranks.comm.rank:
        ranks.serve()
        raise SystemExit
    atexit.register(ranks.dismiss)
    # A script may end MPI itself, which begins by deleting such attributes.
    ending = MPI.Comm.Create_keyval(delete_fn=lambda *_: ranks.dismiss())
    MPI.COMM_SELF.Set_attr(ending, None)
    return ranks
