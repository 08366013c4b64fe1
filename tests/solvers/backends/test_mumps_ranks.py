"""Real MPI jobs on this machine: how they start, fail and end."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
import psutil
import pytest

import lqo_sparse as lqo
from lqo_sparse.solvers import Mumps, Pencil

from ...support import eventually, has_ended, need

FLOW = lqo.gallery.flow(900)
MPIEXEC = ["mpiexec", "-n", "2", "--oversubscribe", "--allow-run-as-root"]
MPIEXEC += ["--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo", sys.executable]

# It has no guard for __main__, and stops the rank that is named, once the checkpoint has a panel.
SCRIPT = """
import json, os, signal, sys
import lqo_sparse as lqo

signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job lacks
solver = lqo.solvers.Mumps(processes=2, out_of_core="disk")
solve, seen = lqo.solvers.Factor.solve, {}

def watched(factor, *arguments, **options):
    seen["entries"] = factor.report.entries
    if sys.argv[1:] and os.path.getsize("run") > 1000:
        print("waiting", flush=True)
        while True:
            solve(factor, *arguments, **options)
    return solve(factor, *arguments, **options)

lqo.solvers.Factor.solve = watched
result = lqo.reduce(lqo.gallery.flow(900), 6, solver=solver, checkpoint="run")
import psutil
left = len(psutil.Process().children(recursive=True))
print(json.dumps(seen | {"error": result.error, "left": left, "mpi": "mpi4py" in sys.modules}))
"""


@pytest.fixture(scope="module")
def local():
    return lqo.reduce(FLOW, 6, solver="superlu")


@pytest.fixture
def start(tmp_path_factory, monkeypatch):
    """Starts a command in a folder with the script. It must leave no file behind."""
    need("mumps")
    monkeypatch.chdir(folder := tmp_path_factory.mktemp("mpi"))
    (folder / "script.py").write_text(SCRIPT)
    (disk := folder / "disk").mkdir()
    (temporary := folder / "tmp").mkdir()
    started = []

    def start(*command):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        environment = os.environ | {"TMPDIR": str(temporary)}
        started.append(psutil.Popen(command, env=environment, start_new_session=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with suppress(psutil.Error):
            process.terminate()
    assert eventually(lambda: not [*disk.iterdir(), *temporary.glob("lqo*")])


def at_work(process):
    """All its processes and those of them that run MUMPS, once it waits."""
    assert process.stdout.readline() == "waiting\n", process.stderr.read()
    family = process.children(recursive=True)
    ranks = [p for p in family if any("_dmumps" in m.path for m in p.memory_maps())]
    assert len(ranks) == 2 and any(files for _, _, files in os.walk("disk"))
    return family, sorted(ranks, key=lambda p: p.pid)


def all_end(family):
    return eventually(lambda: all(has_ended(p.pid) for p in family), 30)


def resumes(local):
    resumed = lqo.reduce(FLOW, 6, checkpoint="run")
    fewer = resumed.stats.columns < local.stats.columns
    return fewer and resumed.error == pytest.approx(local.error, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("launcher", [[sys.executable], MPIEXEC], ids=["spawned", "given"])
def test_one_script_runs_both_ways(start, local, launcher):
    out, err = (process := start(*launcher, "script.py")).communicate(timeout=120)
    assert process.returncode == 0, err
    found = json.loads(out)  # so it was printed once
    assert found["error"] == pytest.approx(local.error, rel=1e-6)
    assert len(found["entries"]) == 2 and min(found["entries"]) > 0
    assert found["left"] == 0 and found["mpi"] == (launcher is MPIEXEC)


def test_the_command_line_takes_the_ranks_that_it_is_given(start, local):
    line = "-m lqo_sparse reduce flow:n=900 --order 6 --solver mumps -o rom.mat --json"
    out, err = (process := start(*MPIEXEC, *line.split())).communicate(timeout=120)
    assert process.returncode == 0, err
    assert json.loads(out)["error"] == pytest.approx(local.error, rel=1e-6)
    assert lqo.load("rom.mat").n == 6


def test_a_rank_of_a_job_can_start_ranks_of_its_own(start):
    """As a study in such a job does. They keep the launcher's choice of network."""
    code = (
        "import os, lqo_sparse.solvers.backends.mumps.spawned as mumps\n"
        "if os.environ['OMPI_COMM_WORLD_RANK'] == '0':\n"
        "    ranks = mumps.Spawned(2, 1, None)\n"
        "    print(ranks.tree.members[-1].environ()['OMPI_MCA_btl'])\n"
        "    ranks.release()"
    )
    launcher = [word.replace("self,vader", "vader,self,tcp") for word in MPIEXEC]
    out, err = start(*launcher, "-c", code).communicate(timeout=120)
    assert out == "vader,self,tcp\n", err


def test_a_script_may_end_mpi_itself(start):
    code = "from mpi4py import MPI; import lqo_sparse as lqo; lqo.solvers.Mumps(); MPI.Finalize()"
    assert start(*MPIEXEC, "-c", code).wait(120) == 0


def test_a_launcher_of_another_mpi_is_refused(start, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "4")
    monkeypatch.setenv("OMPI_MCA_ess_singleton_isolated", "1")
    monkeypatch.setenv("OMPI_MCA_btl", "self")
    assert (
        "4 processes were started, but MPI sees 1"
        in start(sys.executable, "script.py").stderr.read()
    )


@pytest.mark.slow
@pytest.mark.parametrize("victim", [0, 1])
def test_a_dead_rank_raises_and_the_checkpoint_resumes(start, local, victim):
    family, ranks = at_work(process := start(sys.executable, "script.py", "wait"))
    ranks[victim].kill()
    assert "SolverError: A rank of MUMPS has died" in process.communicate(timeout=60)[1]
    assert all(has_ended(p.pid) for p in ranks) and all_end(family) and resumes(local)


@pytest.mark.slow
def test_where_mpi_ends_the_job_the_checkpoint_resumes(start, local):
    family, ranks = at_work(process := start(*MPIEXEC, "script.py", "wait"))
    ranks[1].kill()
    assert process.wait(60) and all_end(family) and resumes(local)


@pytest.mark.slow
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
def test_nothing_outlives_the_caller(start, sent):
    family, _ = at_work(process := start(sys.executable, "script.py", "wait"))
    os.killpg(process.pid, sent)
    assert ("Interrupted" in process.communicate(timeout=60)[1]) == (sent == signal.SIGINT)
    assert all_end(family)


def test_a_rank_that_runs_out_of_memory_raises():
    need("mumps")
    analysis = Mumps(2).analyze(Pencil(A := lqo.gallery.heat(27000, dim=3).A))
    rank = analysis.ranks.tree.members[-1]
    rank.rlimit(psutil.RLIMIT_AS, (rank.memory_info().vms + 10**7, psutil.RLIM_INFINITY))
    with pytest.raises(lqo.MemoryBudgetError, match=r"run out of memory.*out_of_core"):
        analysis.factor(1j)
    rank.rlimit(psutil.RLIMIT_AS, (psutil.RLIM_INFINITY,) * 2)
    assert np.allclose(A @ analysis.factor(0).solve(A.diagonal()), A.diagonal())
    analysis.close()


def test_a_full_disk_raises_from_then_on(tmp_path):
    need("mumps")
    analysis = Mumps(out_of_core=tmp_path).analyze(Pencil(lqo.gallery.heat(1000, dim=3).A))
    (rank := analysis.ranks.tree.members[0]).rlimit(
        psutil.RLIMIT_FSIZE, (10**4, psutil.RLIM_INFINITY)
    )
    (watchdog := threading.Timer(60, rank.kill)).start()
    for _ in range(100):  # with a thread that writes, one now and then never returns
        analysis.fault = ""
        with pytest.raises(lqo.SolverError, match=f"cannot keep its factor in {tmp_path}"):
            analysis.factor(0.0)
    watchdog.cancel()
    rank.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
    with pytest.raises(lqo.SolverError, match="cannot keep its factor"):
        analysis.factor(0.0)
    analysis.close()
    assert not list(tmp_path.iterdir())
