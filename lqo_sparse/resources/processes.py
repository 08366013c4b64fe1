"""How a child process is started: its command line and its environment."""

import json
import os
import re
import sys
from pathlib import Path

#: The number of ranks, as Open MPI, MPICH's family and SLURM give it to each.
RANK_COUNTS = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
#: What makes a process a rank of a job, or has MPI start ranks on the job's other machines. Any
#: other variable is a setting of the cluster or the user, such as which network MPI is to use.
_OF_THE_JOB = re.compile(
    r"PMI_|HYDRA_|SLURM_|PMIX_(?!MCA_|INSTALL_PREFIX)|PRTE_(LAUNCHED|SHARED_FS)"
    r"|OMPI_(COMM_WORLD_|WORLD_|UNIVERSE_|APP_|NUM_APP_|FIRST_RANKS|FILE_LOCATION|COMMAND|ARGV)"
    r"|(OMPI|PRTE)_MCA_(ess|orte|pmix|plm|ras|schizo|initial_wdir|num_procs|num_restarts"
    r"|cpu_type|mpi_oversubscribe|shmem_RUNTIME_QUERY_hint)(_|$)"
)


def python_command(code: str, *arguments: object) -> list[str]:
    """A plain interpreter that runs the code with our modules, and has `arguments` in sys.argv.

    multiprocessing would run the user's script again. -P keeps the working folder off the path,
    where a user's struct.py would take the place of Python's.
    """
    boot = f"import json, sys; sys.path[:] = json.loads(sys.argv.pop(1)); {code}"
    return [sys.executable, "-P", "-c", boot, json.dumps(_module_path()), *map(str, arguments)]


def _module_path() -> list[str]:
    """This process's path. If that has the working folder, it comes last, so that a solver of the
    user's own is still found there. It keeps its place only if this package is in it."""
    folders = [os.path.realpath(entry) for entry in sys.path]
    if (working := os.path.realpath("")) == str(Path(__file__).resolve().parents[2]):
        return folders
    return sorted(folders, key=lambda folder: folder == working)


def own_environment() -> dict[str, str]:
    """That of this process, but for what would make a child take itself for this rank."""
    if not {*RANK_COUNTS, "PMIX_RANK", "SLURM_JOB_ID"} & os.environ.keys():
        return dict(os.environ)
    return {name: value for name, value in os.environ.items() if not _OF_THE_JOB.match(name)}
