"""What a child process imports, and which of the environment it keeps."""

import os
import sys

import pytest

import lqo_sparse as lqo
from lqo_sparse.resources.processes import child_environment
from lqo_sparse.solvers.backends.mumps.spawned import _environment

from ..support import need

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
