import csv
import json
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.cli import main
from lqo_sparse.solvers import Custom
from lqo_sparse.study.warmup import warm_up

from ..support import eventually, has_ended

FLOW = lqo.gallery.flow(484)
NAME = "=[red]$x$"


def on_the_model(action):
    """A back end that gets through the warm-up first."""
    return Custom(lambda matrix: action() if matrix.shape[0] == 484 else splu(matrix))


@pytest.mark.slow
@pytest.mark.usefixtures("no_warm_up")
def test_a_back_end_that_fails_hangs_or_crashes_costs_one_row(tmp_path):
    solvers = {
        NAME: Custom(lambda matrix: splu(matrix)),
        "fails": on_the_model(lambda: 1 / 0),
        "crashes": on_the_model(lambda: os._exit(3)),
        "grows": on_the_model(lambda: (np.ones(2 * 10**8), time.sleep(60))),
    }
    study = lqo.compare_solvers(FLOW, 4, solvers, work="tsia", repeats=2, memory_limit="1GB")
    good, *bad = study.rows
    assert [row.status for row in study.rows] == ["ok", "failed", "crashed", "memory limit"]
    assert "ZeroDivisionError" in bad[0].reason and "status 3" in bad[1].reason
    assert len(good.times) == 2 and good.factor_seconds > 0 and good.worst_residual < 1e-12
    assert good.error == pytest.approx(lqo.reduce(FLOW, 4).error, rel=0.3)

    study.to_csv(tmp_path / "s.csv")
    study.to_json(tmp_path / "s.json")
    with open(tmp_path / "s.csv") as file:
        assert next(csv.DictReader(file))["solver"] == f"'{NAME}"
    assert json.loads((tmp_path / "s.json").read_text())["environment"]["versions"]["scipy"]
    assert NAME in repr(study)
    assert lqo.plot.study(study).get_yticklabels()[0].get_text() == NAME.replace("$", r"\$")


@pytest.mark.slow
def test_the_time_limit():
    hangs = on_the_model(lambda: time.sleep(600))
    (row,) = lqo.compare_solvers(FLOW, 2, [hangs], work="sylvester", time_limit=1).rows
    assert (row.status, row.seconds) == ("time limit", None)


@pytest.mark.slow
def test_the_warm_up_for_auto_takes_in_every_back_end(monkeypatch):
    used, factor = set(), lqo.solvers.Analysis.factor
    monkeypatch.setattr(
        lqo.solvers.Analysis, "factor", lambda self, s: used.add(self.__module__) or factor(self, s)
    )
    warm_up("auto")
    assert {"superlu", "banded", "dense"} <= {module.rpartition(".")[2] for module in used}


@pytest.mark.slow
def test_the_command(tmp_path, capsys):
    line = "compare flow:484 --order 4 --solvers superlu,amg --repeats 1 --json --plot"
    assert main([*line.split(), str(tmp_path / "s.png")]) == 0
    direct, iterative = json.loads(capsys.readouterr().out)["rows"]
    assert direct["error"] == pytest.approx(iterative["error"], rel=1e-4)
    assert direct["inner_iterations"] == 0 < iterative["inner_iterations"]
    assert (tmp_path / "s.png").exists()


@pytest.mark.slow
def test_a_plug_in_that_cannot_be_imported_costs_one_row(tmp_path, monkeypatch):
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[lqo_sparse.solvers]\nbroken = not_here:Solver\n")
    monkeypatch.syspath_prepend(tmp_path)
    good, bad = lqo.compare_solvers(FLOW, 2, ["superlu", "broken"], repeats=1).rows
    assert (good.status, bad.status) == ("ok", "failed") and "not_here" in bad.reason


HANGING_STUDY = """
import os, sys, time, pathlib, lqo_sparse as lqo
folder = pathlib.Path(sys.argv[1])
def hang(matrix):
    (folder / "partial").write_text(str(os.getpid()))
    (folder / "partial").replace(folder / "pid")
    time.sleep(200)
lqo.compare_solvers(lqo.gallery.heat(25), 2, [lqo.solvers.Custom(hang)])
"""


@pytest.mark.slow
def test_a_killed_study_leaves_no_process(tmp_path):
    with subprocess.Popen([sys.executable, "-c", HANGING_STUDY, tmp_path]) as driver:
        began = eventually((tmp_path / "pid").exists, seconds=90)
        driver.kill()
    assert began and eventually(lambda: has_ended(int((tmp_path / "pid").read_text())))


@pytest.mark.slow
@pytest.mark.usefixtures("no_warm_up")
def test_the_memory_limit_counts_a_solver_s_own_processes():
    command = [sys.executable, "-c", "import time; held = b'x' * 15 * 10**8; time.sleep(60)"]
    spawns = on_the_model(lambda: subprocess.run(command, check=True))
    (row,) = lqo.compare_solvers(FLOW, 2, [spawns], memory_limit="1GB", workers=1).rows
    assert row.status == "memory limit"
