"""A group of MPI ranks, in which the first tells the others which job to run.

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
from .mpiexec import launched_ranks

INSTALL = (
    "apt-get install libmumps-dev libopenmpi-dev openmpi-bin libopenblas0-pthread (or load your "
    "cluster's MPI and MUMPS), then pip install mpi4py pymumps"
)
# An idle rank sleeps at most this many seconds at a time. Less answers sooner, and takes more CPU
# time.
_MAX_SLEEP = 1e-3


def load_mpi() -> Any:
    """Import and return mpi4py's `MPI`, after checking that MUMPS loads too."""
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
    """One rank's view of the group. The first rank calls `run`, and the others call `serve`."""

    def __init__(self, comm: Any, workers: int | None = None) -> None:
        self.comm, self.lock, self.is_usable = comm, threading.Lock(), True
        self.objects: dict[int, Any] = {}  #: What jobs keep on this rank, by key.
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        places = comm.allgather(place := (load_mpi().Get_processor_name(), cores))
        self.pids: list[int] = comm.allgather(os.getpid())
        self.machines: list[str] = [machine for machine, _ in places]
        self.threads = BlasThreads(max(1, worker_count(workers) // places.count(place)))

    def run(self, job: Callable[..., Any], *arguments: Any, data: Any = None) -> Any:
        """Run ``job(self, data, *arguments)`` on all ranks, and return the first rank's result.

        The other ranks get None for `data`.
        """
        with self.lock:
            if not self.is_usable:
                raise SolverError("An earlier call left the MPI ranks at work. Start the job anew.")
            self.is_usable = False
            self._broadcast((job, arguments))
            with self.threads:
                result = job(self, data, *arguments)
            self.is_usable = True
        return result

    def serve(self) -> None:
        """Run jobs until the first rank ends. An error aborts all ranks, which would else hang."""
        try:
            while request := self._broadcast(None):
                with self.threads:
                    request[0](self, None, *request[1])
        except BaseException:
            traceback.print_exc()
            self.comm.Abort(1)

    def dismiss(self) -> None:
        """Let the other ranks end, or abort them if they are in the middle of a job."""
        if self.comm is not None and self.is_usable:
            self._broadcast(None)
        elif self.comm is not None:
            sys.stdout.flush()
            self.comm.Abort(1)
        self.comm, self.is_usable = None, False

    def release(self) -> None:
        """Do nothing, since a launcher's ranks stay for the next call."""

    def _broadcast(self, request: Any) -> Any:
        # MPI's own waits spin, on cores that the caller needs between the jobs.
        arrival, start = self.comm.Ibarrier(), time.monotonic()
        while not arrival.Test():
            time.sleep(min(_MAX_SLEEP, (time.monotonic() - start) / 4))
        return self.comm.bcast(request)


@cache
def launcher_ranks() -> Ranks | None:
    """Return the launcher's ranks, or None unless it has started several.

    Only the first rank returns. The others serve it, and then exit.
    """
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
