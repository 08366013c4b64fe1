"""MPI ranks that are started on this machine for one call.

MPI ends every process of a job when one dies, and it cannot be started twice in one process. So the
caller stays outside the job: a child becomes the first rank and spawns the others.
"""

import os
import pickle
import select
import socket
import subprocess
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from ....errors import SolverError
from ....resources.processes import (
    ProcessTree,
    child_environment,
    exit_with_parent,
    launch,
    python_command,
)
from ....resources.scratch import Scratch
from .ranks import INSTALL, Ranks, load_mpi

# The seconds between checks that every rank is alive. Less notices a death sooner.
_POLL = 0.2
# The seconds after which MPI's start-up counts as hung. Less would fail on a slow file system.
_START_UP = 120.0
# The seconds that idle ranks get to end by themselves. With less, MPI may not clean up.
_GRACE = 2.0
_BOOT = f"from {__name__} import main; main(*map(int, sys.argv[1:]))"
# Open MPI gets these settings unless the user has others. They allow any number of ranks on any
# core, and keep their communication on this machine.
_SETTINGS = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader,tcp",
    "OMPI_MCA_btl_tcp_if_include": "127.0.0.0/8",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8",
}
# With these, a single rank runs without MPI's daemon.
_SINGLE_RANK = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_btl": "self"}
_RANK_DIED = (
    "A rank of MUMPS has died. If the system killed it for want of memory, use "
    "out_of_core=True (--out-of-core) or a cluster."
)


class Spawned:
    """A proxy for the `Ranks` of the first rank, which runs in a child process.

    The ranks keep out-of-core factors in `folder`, which is made in `disk`. `release` ends them.
    """

    def __init__(self, processes: int, workers: int, disk: str | None) -> None:
        self.lock, self.idle = threading.Lock(), threading.Event()
        with ExitStack() as stack:
            self.folder = disk and str(stack.enter_context(Scratch(disk)))
            scratch = stack.enter_context(Scratch())  # MPI leaves files here if it is killed.
            self.log, (self.connection, child_end) = scratch / "log", socket.socketpair()
            self.stream = stack.enter_context(self.connection).makefile("rwb")
            stack.callback(_close, self.stream)
            with child_end:
                first = launch(
                    python_command(_BOOT, workers, processes, child_end.fileno()),
                    self.log,
                    environment=_environment(processes, scratch),
                    pass_fds=[child_end.fileno()],
                    new_session=True,  # The caller handles Ctrl-C.
                )
            self.tree = ProcessTree(stack.enter_context(first).pid)
            stack.callback(self.tree.kill)
            if processes > 1:
                stack.callback(_dismiss, self.idle, self.connection, first)
            self.release = weakref.finalize(self, _close_if_owner, os.getpid(), stack.pop_all())
        pids = self._exchange(None, f"MPI did not start. To get it: {INSTALL}.", _START_UP)
        if isinstance(pids, SolverError):
            self.release()
            raise pids
        self.tree.track(pids)

    def run(self, job: Callable[..., Any], *arguments: Any, data: Any = None) -> Any:
        """Run a job on all ranks, as `Ranks.run` does."""
        return self._exchange((job, arguments, data), _RANK_DIED)

    @property
    def is_usable(self) -> bool:
        return self.release.alive

    def _exchange(self, request: Any, failure: str, timeout: float = float("inf")) -> Any:
        """Send a request and wait for its answer.

        A job cannot be cancelled, so any exception meanwhile, even Ctrl-C, ends the ranks.
        """
        with self.lock, ExitStack() as on_failure:
            if not self.is_usable:
                raise SolverError("The ranks of MUMPS have ended.")
            on_failure.callback(self.release)
            self.idle.clear()
            deadline = time.monotonic() + timeout
            try:
                if request:
                    _send(self.stream, request)
                (waiting := select.poll()).register(self.connection, select.POLLIN)
                while not waiting.poll(1000 * _POLL):
                    if not self.tree.all_alive() or time.monotonic() > deadline:
                        raise EOFError
                answer = pickle.load(self.stream)
            except (OSError, EOFError, pickle.UnpicklingError):
                raise SolverError(failure + self._output()) from None
            on_failure.pop_all()
            self.idle.set()
        return answer

    def _output(self) -> str:
        text = self.log.read_text("utf-8", "replace") if self.log.exists() else ""
        words = " ".join(word for word in text.split() if word.strip("-*"))
        return f" The ranks wrote: {words[:500]}" if words else ""


def _environment(processes: int, scratch: Path) -> dict[str, str]:
    """Return the ranks' environment, with our settings where the user has none.

    MPI refuses to have a list of interfaces to include and a list to exclude, so ours gives way to
    either.
    """
    given = child_environment()
    shared = {f"OMPI_MCA_btl_{x}_backing_directory": str(scratch) for x in ("vader", "sm")}
    ours = _SETTINGS | shared | (_SINGLE_RANK if processes == 1 else {})
    ours = {name: x for name, x in ours.items() if name.replace("include", "exclude") not in given}
    return ours | given | {"TMPDIR": str(scratch)}


def _send(stream: Any, message: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def _close(stream: Any) -> None:
    with suppress(OSError):  # A message may have been cut short.
        stream.close()


def _close_if_owner(pid: int, cleanup: ExitStack) -> None:
    if os.getpid() == pid:  # A forked copy must not end the parent's ranks.
        cleanup.close()


def _dismiss(
    idle: threading.Event, connection: socket.socket, first: subprocess.Popen[bytes]
) -> None:
    """Ask idle ranks to end, and give them a moment to do so."""
    if idle.is_set():
        with suppress(OSError, subprocess.TimeoutExpired):
            connection.shutdown(socket.SHUT_WR)
            first.wait(_GRACE)


def main(workers: int, processes: int, connection: int | None = None) -> None:
    """Run one rank. Only the first has a `connection` to the caller."""
    if connection is None:
        with _joined(load_mpi().Comm.Get_parent(), last=True) as comm:
            return Ranks(comm, workers).serve()
    exit_with_parent()  # MPI then ends the other ranks.
    os.set_inheritable(connection, False)
    stream = socket.socket(fileno=connection).makefile("rwb")
    try:
        program, *arguments = python_command(_BOOT, workers, processes)
        alone = load_mpi().COMM_SELF
        others = processes > 1 and alone.Spawn(program, arguments, processes - 1)
        with _joined(others, last=False) if others else nullcontext(alone) as comm:
            _relay(stream, Ranks(comm, workers))
    except SolverError as error:
        _send(stream, error)
    except Exception as error:  # In a normal exit, MPI would wait for the other ranks.
        os.write(2, f"{type(error).__name__}: {error}".encode())
        os._exit(1)


@contextmanager
def _joined(others: Any, last: bool) -> Iterator[Any]:
    """Merge the two sides of a spawn into one communicator.

    They are disconnected afterwards, or they could hang when they exit.
    """
    yield (comm := others.Merge(last))
    comm.Free()
    others.Disconnect()


def _relay(stream: Any, ranks: Ranks) -> None:
    """Run the caller's jobs until it closes the connection."""
    _send(stream, ranks.pids)
    while stream.peek(1):
        job, arguments, data = pickle.load(stream)
        _send(stream, ranks.run(job, *arguments, data=data))
        del data
    ranks.dismiss()
