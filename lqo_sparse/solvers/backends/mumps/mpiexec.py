"""Detecting whether `mpiexec` or `srun` started this process, without starting MPI."""

import os
import sys

from ....resources.processes import RANK_COUNTS


def launched_ranks() -> int:
    """Return the number of ranks in this process's MPI job, or 1 if it is in none."""
    MPI = sys.modules.get("mpi4py.MPI")
    running = MPI.COMM_WORLD.size if MPI and MPI.Is_initialized() and not MPI.Is_finalized() else 1
    told = next((os.environ[name] for name in RANK_COUNTS if name in os.environ), "")
    return max(running, int(told) if told.isdigit() else 1)
