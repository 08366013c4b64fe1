"""Whether `mpiexec` or `srun` started this process, which is told without starting MPI."""

import os
import sys

#: The number of ranks, as Open MPI, MPICH's family and SLURM give it to each.
_SIZES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
_LAUNCHERS = "OMPI_", "PMI_", "PMIX_", "PRTE_", "HYDRA_", "SLURM_"


def launched_ranks() -> int:
    """How many ranks the job has that this process is one of, or 1."""
    MPI = sys.modules.get("mpi4py.MPI")
    running = MPI.COMM_WORLD.size if MPI and MPI.Is_initialized() and not MPI.Is_finalized() else 1
    told = next((os.environ[name] for name in _SIZES if name in os.environ), "")
    return max(running, int(told) if told.isdigit() else 1)


def own_environment() -> dict[str, str]:
    """For a child process, which would otherwise take itself for this rank."""
    if not {*_SIZES, "PMIX_RANK", "SLURM_JOB_ID"} & os.environ.keys():
        return dict(os.environ)
    return {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHERS)}
