"""Ranks that are started on this machine for one call.

MPI ends every process of a job when one dies, and cannot be started twice in one process. So the
caller stays outside: a child becomes the first rank, and spawns the others.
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
from ....resources.processes import own_environment, python_command
from .ranks import INSTALL, Ranks, load_mpi
from .scratch import Scratch

_WATCH = 0.2  # seconds between two looks at whether every rank lives
_START_UP = 120.0  # seconds, after which MPI is taken to hang: a slow file system needs many
_GRACE = 2.0  # seconds for idle ranks to end by themselves, and so let MPI tidy up
_DYING = 10.0  # seconds to wait for killed processes, which must give their memory back
_BOOT = f"from {__name__} import main; main(*map(int, sys.argv[1:]))"
# Open MPI's settings, unless the user has others: any number of ranks, free to use any core, that
# talk on this machine alone.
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
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_btl": "self"}  # with no daemon
_DEATH = (
    "A rank of MUMPS has died. If the system killed it for want of memory, use "
    "out_of_core=True (--out-of-core) or a cluster."
)


class Spawned:
    """It stands for the first rank's `Ranks`. The ranks keep their files in `folder`."""

    def __init__(self, processes: int, workers: int, disk: str | None) -> None:
        import psutil

        self.lock, self.idle, self.family = threading.Lock(), threading.Event(), []
        with ExitStack() as stack:
            self.folder = disk and str(stack.enter_context(Scratch(disk)))
            scratch = stack.enter_context(Scratch())  # for what MPI leaves if it is killed
            self.log, (self.line, far) = scratch / "log", socket.socketpair()
            self.stream = stack.enter_context(self.line).makefile("rwb")
            stack.callback(_close, self.stream)
            with far, open(self.log, "wb") as log:
                first = subprocess.Popen(
                    python_command(_BOOT, workers, processes, far.fileno()),
                    env=_environment(processes, scratch),
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    pass_fds=[far.fileno()],
                    start_new_session=True,  # Ctrl-C is the caller's to handle
                )
            self.family.append(psutil.Process(stack.enter_context(first).pid))
            stack.callback(_kill, self.family)
            if processes > 1:
                stack.callback(_dismiss, self.idle, self.line, first)
            self.release = weakref.finalize(self, _by_owner, os.getpid(), stack.pop_all())
        pids = self._exchange(None, f"MPI did not start. To get it: {INSTALL}.", _START_UP)
        if isinstance(pids, SolverError):
            self.release()
            raise pids
        with suppress(psutil.Error):
            self.family += [*self.family[0].children(recursive=True), *map(psutil.Process, pids)]

    def run(self, job: Callable[..., Any], *arguments: Any, data: Any = None) -> Any:
        return self._exchange((job, arguments, data), _DEATH)

    @property
    def in_step(self) -> bool:
        return self.release.alive

    def _exchange(self, request: Any, failure: str, patience: float = float("inf")) -> Any:
        """A job cannot be called back, so Ctrl-C ends the processes too."""
        with self.lock, ExitStack() as unless_answered:
            if not self.in_step:
                raise SolverError("The ranks of MUMPS have ended.")
            unless_answered.callback(self.release)
            self.idle.clear()
            deadline = time.monotonic() + patience
            try:
                if request:
                    _send(self.stream, request)
                (waiting := select.poll()).register(self.line, select.POLLIN)
                while not waiting.poll(1000 * _WATCH):
                    if not all(map(_lives, self.family)) or time.monotonic() > deadline:
                        raise EOFError
                answer = pickle.load(self.stream)
            except (OSError, EOFError, pickle.UnpicklingError):
                raise SolverError(failure + self._output()) from None
            unless_answered.pop_all()
            self.idle.set()
        return answer

    def _output(self) -> str:
        text = self.log.read_text("utf-8", "replace") if self.log.exists() else ""
        words = " ".join(word for word in text.split() if word.strip("-*"))
        return f" The ranks wrote: {words[:500]}" if words else ""


def _environment(processes: int, scratch: Path) -> dict[str, str]:
    """Our settings where the user has none. MPI refuses lists of both interfaces to use and to
    leave out, so ours gives way to either."""
    given = own_environment()
    shared = {f"OMPI_MCA_btl_{x}_backing_directory": str(scratch) for x in ("vader", "sm")}
    ours = _SETTINGS | shared | (_ALONE if processes == 1 else {})
    ours = {name: x for name, x in ours.items() if name.replace("include", "exclude") not in given}
    return ours | given | {"TMPDIR": str(scratch)}


def _send(stream: Any, message: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def _close(stream: Any) -> None:
    with suppress(OSError):  # of a message that was cut short
        stream.close()


def _by_owner(pid: int, cleanup: ExitStack) -> None:
    if os.getpid() == pid:  # and not a fork of it
        cleanup.close()


def _dismiss(idle: threading.Event, line: socket.socket, first: subprocess.Popen[bytes]) -> None:
    if idle.is_set():
        with suppress(OSError, subprocess.TimeoutExpired):
            line.shutdown(socket.SHUT_WR)
            first.wait(_GRACE)


def _lives(process: Any) -> bool:
    import psutil

    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _kill(family: list[Any]) -> None:
    import psutil

    with suppress(psutil.Error):
        family += family[0].children(recursive=True)
    for process in family:
        with suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + _DYING
    while any(map(_lives, family)) and time.monotonic() < deadline:
        time.sleep(0.005)


def main(workers: int, processes: int, line: int | None = None) -> None:
    """A rank. The first has a line to the caller."""
    if line is None:
        with _joined(load_mpi().Comm.Get_parent(), last=True) as comm:
            return Ranks(comm, workers).serve()
    threading.Thread(target=_end_with_the_caller, daemon=True).start()
    os.set_inheritable(line, False)
    stream = socket.socket(fileno=line).makefile("rwb")
    try:
        program, *arguments = python_command(_BOOT, workers, processes)
        alone = load_mpi().COMM_SELF
        others = processes > 1 and alone.Spawn(program, arguments, processes - 1)
        with _joined(others, last=False) if others else nullcontext(alone) as comm:
            _relay(stream, Ranks(comm, workers))
    except SolverError as error:
        _send(stream, error)
    except Exception as error:  # to end as usual, MPI would wait for the others
        os.write(2, f"{type(error).__name__}: {error}".encode())
        os._exit(1)


@contextmanager
def _joined(others: Any, last: bool) -> Iterator[Any]:
    """One communicator for both sides of a spawn, which can hang at their end unless they part."""
    yield (comm := others.Merge(last))
    comm.Free()
    others.Disconnect()


def _relay(stream: Any, ranks: Ranks) -> None:
    _send(stream, ranks.pids)
    while stream.peek(1):
        job, arguments, data = pickle.load(stream)
        _send(stream, ranks.run(job, *arguments, data=data))
        del data
    ranks.dismiss()


def _end_with_the_caller() -> None:
    """If that is killed, its end of the pipe closes. MPI then ends the other ranks."""
    os.read(0, 1)
    os._exit(1)
