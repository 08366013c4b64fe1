"""The launcher of child processes: what a child imports, inherits and outlives."""

import os
import signal
import sys

import pytest

import lqo_sparse as lqo
from lqo_sparse.resources.processes import ProcessTree, child_environment, launch, python_command
from lqo_sparse.resources.scratch import Scratch
from lqo_sparse.solvers.backends.mumps.spawned import _environment

from ..support import eventually, has_ended, need

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX sessions and a shell")

SETTINGS = {
    "OMPI_MCA_btl": "^openib",
    "OMPI_MCA_btl_tcp_if_exclude": "docker0",
    "OMPI_MCA_pml": "ucx",
    "OMPI_MCA_mtl": "^ofi",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "PMIX_MCA_gds": "hash",
    "PRTE_MCA_prte_tmpdir_base": "scratch",
}
OF_A_RANK = {
    "OMPI_COMM_WORLD_SIZE": "4",
    "OMPI_COMM_WORLD_RANK": "0",
    "OMPI_UNIVERSE_SIZE": "4",
    "OMPI_MCA_ess": "^singleton",
    "OMPI_MCA_ess_base_vpid": "0",
    "OMPI_MCA_orte_launch": "1",
    "OMPI_MCA_pmix": "^isolated",
    "OMPI_MCA_plm": "slurm",
    "PMIX_RANK": "0",
    "PMI_SIZE": "4",
    "PRTE_LAUNCHED": "1",
    "SLURM_STEP_NUM_TASKS": "4",
}


@pytest.fixture(params=[False, True], ids=["off the path", "on the path"])
def working_folder(request, tmp_path, monkeypatch):
    """With files that are named like modules. A notebook has it on its path, and a script not."""
    for name in "struct", "json", "pickle", "select", "numpy", "psutil":
        (tmp_path / f"{name}.py").write_text("raise SystemExit('A file of the user was run.')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [""] * request.param + [p for p in sys.path if p])
    return tmp_path


@pytest.mark.slow
@pytest.mark.usefixtures("no_warm_up")
def test_a_study_imports_nothing_else_from_the_working_folder(loaded, working_folder):
    solvers = {"built in": "superlu"}
    if "" in sys.path:  # then a solver of the user's own is found there
        (working_folder / "own_solver.py").write_text(
            "from scipy.sparse.linalg import splu\ndef factorize(matrix): return splu(matrix)"
        )
        solvers["own"] = lqo.solvers.Custom(__import__("own_solver").factorize)
    study = lqo.compare_solvers(lqo.gallery.heat(100), 2, solvers, repeats=1)
    assert [(row.status, row.reason) for row in study.rows] == [("ok", "")] * len(solvers)


@pytest.mark.slow
def test_the_ranks_import_nothing_from_the_working_folder(loaded, working_folder):
    need("mumps")
    X = lqo.solve_sylvester([[-1.0]], [[-3.0]], [2.0], solver=lqo.solvers.Mumps(processes=2))
    assert X.item() == pytest.approx(0.5)


@pytest.fixture
def loaded():
    """What this process needs itself, before it moves to that folder."""
    lqo.reduce(lqo.gallery.heat(100), 2, solver="superlu")


def test_a_child_loses_the_rank_and_keeps_the_cluster_s_settings(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", SETTINGS | OF_A_RANK)
    assert child_environment() == SETTINGS
    ranks = _environment(2, tmp_path)
    assert SETTINGS.items() <= ranks.items() and "OMPI_MCA_btl_tcp_if_include" not in ranks


def output_of(code, log, *arguments, **options):
    with launch(python_command(code, *arguments), log, **options) as child:
        assert child.wait(60) == 0, log.read_text()
    return log.read_text().split()


def written(log):
    """Wait for the first line of a running child, and return its numbers."""
    assert eventually(lambda: log.read_text().endswith("\n"), 60)
    return [int(word) for word in log.read_text().split()]


def test_a_child_gets_its_arguments_and_our_module_path_and_logs_both_streams(
    tmp_path, monkeypatch
):
    (tmp_path / "only_here.py").write_text("NAME = 'found'")
    monkeypatch.syspath_prepend(tmp_path)
    code = "import only_here; print(*sys.argv[1:], flush=True); sys.stderr.write(only_here.NAME)"
    assert output_of(code, tmp_path / "log", 7, "a;b") == ["7", "a;b", "found"]


def test_a_child_is_no_rank_unless_it_is_given_that_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "4")
    code, log = "import os; print(os.getenv('PMI_SIZE'))", tmp_path / "log"
    assert output_of(code, log) == ["None"]
    assert output_of(code, log, environment=os.environ) == ["4"]


@posix
@pytest.mark.parametrize("new_session", [False, True])
def test_only_a_child_in_our_session_can_get_our_ctrl_c(tmp_path, new_session):
    code = "import os; print(os.getsid(0))"
    [session] = output_of(code, tmp_path / "log", new_session=new_session)
    assert (int(session) != os.getsid(0)) == new_session


WAITING_CHILD = """import os, pathlib, time
from lqo_sparse.resources.processes import exit_with_parent
exit_with_parent(pathlib.Path(sys.argv[1]).touch)
print(os.getpid(), len(sys.stdin.read()), flush=True)
time.sleep(120)
"""
WAITING_PARENT = """import pathlib, time
from lqo_sparse.resources.processes import launch, python_command
child = launch(python_command(*sys.argv[2:]), pathlib.Path(sys.argv[1]))
time.sleep(120)
"""


@pytest.fixture
def generations(tmp_path):
    """A child of the test, its tree, and the id of the grandchild that it has launched."""
    (log := tmp_path / "log").touch()
    command = python_command(WAITING_PARENT, log, WAITING_CHILD, tmp_path / "cleaned")
    with launch(command) as child:
        tree = ProcessTree(child.pid)
        try:
            grandchild, input_length = written(log)
            assert input_length == 0
            tree.track()
            yield child, tree, grandchild
        finally:
            tree.kill()


def test_a_child_cleans_up_and_exits_when_its_parent_is_killed(generations, tmp_path):
    child, tree, grandchild = generations
    assert tree.all_alive()
    child.kill()
    assert eventually(lambda: has_ended(grandchild)) and (tmp_path / "cleaned").exists()
    assert not tree.all_alive()


def test_a_tree_is_measured_and_killed_as_a_whole(generations):
    child, tree, grandchild = generations
    assert 0 < tree.resident_bytes(False) < tree.resident_bytes(True)
    tree.kill()
    assert has_ended(child.pid) and has_ended(grandchild)
    assert child.wait() != 0 and tree.resident_bytes(True) == 0


@posix
def test_a_scratch_folder_goes_at_the_end_of_its_block(tmp_path):
    with Scratch(str(tmp_path)) as folder:
        (folder / "file").touch()
    assert not list(tmp_path.iterdir())


@posix
def test_a_scratch_folder_goes_when_its_process_is_killed(tmp_path):
    code = (
        "import os; from lqo_sparse.resources.scratch import Scratch; "
        "kept = Scratch(sys.argv[1]); (kept.path / 'file').touch(); os.kill(os.getpid(), 9)"
    )
    with launch(python_command(code, tmp_path)) as child:
        assert child.wait(60) == -signal.SIGKILL
    assert eventually(lambda: not list(tmp_path.iterdir()))
