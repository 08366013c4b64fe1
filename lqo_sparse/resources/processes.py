"""The one launcher of child processes, with the tools to watch and end them.

`multiprocessing` does not serve here. Its spawn method runs the user's script again, its fork
method is unsafe beside threads, and neither can give a child an environment of its own.
"""

import json
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

#: The variables in which Open MPI, MPICH and SLURM give each rank the number of ranks.
RANK_COUNTS = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
# These variables make a process a rank of a job, or make MPI start ranks on the job's other
# machines. Any other is a setting of the cluster or the user, such as which network MPI is to use.
_JOB_VARIABLES = re.compile(
    r"PMI_|HYDRA_|SLURM_|PMIX_(?!MCA_|INSTALL_PREFIX)|PRTE_(LAUNCHED|SHARED_FS)"
    r"|OMPI_(COMM_WORLD_|WORLD_|UNIVERSE_|APP_|NUM_APP_|FIRST_RANKS|FILE_LOCATION|COMMAND|ARGV)"
    r"|(OMPI|PRTE)_MCA_(ess|orte|pmix|plm|ras|schizo|initial_wdir|num_procs|num_restarts"
    r"|cpu_type|mpi_oversubscribe|shmem_RUNTIME_QUERY_hint)(_|$)"
)
# The seconds to wait for killed processes. Less may return before their memory is free.
_KILL_TIMEOUT = 10.0
# The seconds between checks meanwhile. Less returns sooner, and takes more CPU time.
_KILL_POLL = 0.005


def launch(
    command: Sequence[str],
    log: Path | None = None,
    *,
    environment: Mapping[str, str] | None = None,
    pass_fds: Sequence[int] = (),
    new_session: bool = False,
) -> subprocess.Popen[bytes]:
    """Start a child process. Every child of this package is started here.

    The child's standard input is a pipe that closes when this process ends, even if it is killed.
    A Python child watches it through `exit_with_parent`.

    Parameters
    ----------
    command : sequence of str
        The program and its arguments. For Python, take them from `python_command`.
    log : Path, optional
        The file for the child's output and errors. By default they are discarded.
    environment : mapping, optional
        The child's variables. The default is `child_environment()`.
    pass_fds : sequence of int
        The file descriptors that the child inherits.
    new_session : bool
        Whether to detach the child from the terminal, so that Ctrl-C does not reach it.
    """
    with open(log or os.devnull, "wb") as output:
        return subprocess.Popen(
            command,
            env=child_environment() if environment is None else environment,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            pass_fds=pass_fds,
            start_new_session=new_session,
        )


def exit_with_parent(cleanup: Callable[[], object] = lambda: None) -> None:
    """In a child of `launch`, arrange to run `cleanup` and exit as soon as the parent has ended.

    Standard input becomes empty, so that other code in the child cannot block on the pipe.
    """
    pipe, empty = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(empty, 0)
    os.close(empty)

    def watch() -> None:
        os.read(pipe, 1)
        try:
            cleanup()
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class ProcessTree:
    """A child process and its descendants, which are watched and killed together."""

    def __init__(self, pid: int) -> None:
        import psutil

        #: The `psutil.Process` of the child, followed by those of its tracked descendants.
        self.members: list[Any] = [psutil.Process(pid)]

    def track(self, pids: Iterable[int] = ()) -> None:
        """Add the present descendants and these processes, so that they are found if orphaned."""
        import psutil

        with suppress(psutil.Error):
            self.members += [*self.members[0].children(recursive=True), *map(psutil.Process, pids)]

    def all_alive(self) -> bool:
        """Whether the child and every tracked process are still running."""
        return all(map(_is_alive, self.members))

    def resident_bytes(self, with_descendants: bool) -> int:
        """Return the child's resident memory, or zero if a process ends while it is read."""
        import psutil

        with suppress(psutil.Error):
            child = self.members[0]
            descendants = child.children(recursive=True) if with_descendants else []
            return sum(process.memory_info().rss for process in [child, *descendants])
        return 0

    def kill(self) -> None:
        """Kill them all, and wait until they have given their memory back.

        `psutil.wait_procs` is not used, because it would take the exit status away from `Popen`.
        """
        import psutil

        self.track()
        for process in self.members:
            with suppress(psutil.Error):
                process.kill()
        deadline = time.monotonic() + _KILL_TIMEOUT
        while any(map(_is_alive, self.members)) and time.monotonic() < deadline:
            time.sleep(_KILL_POLL)


def _is_alive(process: Any) -> bool:
    import psutil

    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def python_command(code: str, *arguments: object) -> list[str]:
    """Return the command that runs `code` in a new interpreter with this process's module path.

    The `arguments` go to `sys.argv`. The flag -P keeps the working folder off the path at start-up,
    where a user's struct.py would take the place of Python's.
    """
    boot = f"import json, sys; sys.path[:] = json.loads(sys.argv.pop(1)); {code}"
    return [sys.executable, "-P", "-c", boot, json.dumps(_module_path()), *map(str, arguments)]


def _module_path() -> list[str]:
    """Return this process's module path, with the working folder last if it is on it.

    A solver of the user's own is then still found there. The folder keeps its place only if this
    package is in it.
    """
    folders = [os.path.realpath(entry) for entry in sys.path]
    if (working := os.path.realpath("")) == str(Path(__file__).resolve().parents[2]):
        return folders
    return sorted(folders, key=lambda folder: folder == working)


def child_environment() -> dict[str, str]:
    """Return this process's environment, without the variables that make it an MPI rank."""
    if not {*RANK_COUNTS, "PMIX_RANK", "SLURM_JOB_ID"} & os.environ.keys():
        return dict(os.environ)
    return {name: value for name, value in os.environ.items() if not _JOB_VARIABLES.match(name)}
