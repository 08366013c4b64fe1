"""The commands on ordinary models: their results, their errors and Ctrl-C."""

import json
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.cli import commands, main

from .. import reference
from ..support import changed, linked, python, random_system, sheet

SYSTEM = random_system(0)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lqo.save("model.mat", SYSTEM)

    def run(line, status=0):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in line else err if status == 2 else out

    return run


@pytest.mark.parametrize("method", ["reduce", "tsia", "plain-tsia", "balanced-truncation"])
def test_reduce_then_error(run, method):
    said = run(f"reduce model.mat --order 4 --method {method} -o rom.npz --json")
    measured = run("error model.mat rom.npz --json")
    assert said["converged"] and said["order"] == 4
    assert measured["error"] == pytest.approx(reference.error(SYSTEM, lqo.load("rom.npz")))
    assert (measured["optimality"] < 1e-7) == (method != "balanced-truncation")


@pytest.mark.slow
def test_the_summary_and_the_plot(run, tmp_path):
    text = run("reduce flow:n=900 --max-error 0.05 --plot report.png")
    assert "900 states" in text and "H2 error" in text and "add -o rom.mat" in text
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_demo(run):
    said = run("demo --json")
    assert said["n"] >= 100_000 and said["converged"] and said["error"] < 1e-3


def test_info_and_solvers(run):
    assert run("info advection_diffusion --json")["solver"] == "banded"
    ran = run("reduce model.mat --order 2 --json")["solver"]
    assert run("info model.mat --json")["solver"] == ran
    assert "M1 = quadratic output 1" in " ".join(run("info model.mat").split())
    installed = [s["name"] for s in run("solvers --json")["solvers"] if s["installed"]]
    assert installed == lqo.solvers.available()


def test_not_converged_is_status_1(run):
    assert "Raise max_iter" in run("reduce model.mat --order 4 --method tsia --max-iter 1", 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("reduce missing.mat --order 2", "no such file"),
        ("reduce flwo --order 2", "The gallery has"),
        ("reduce flow:size=3 --order 2", "The form is"),
        ("reduce model.mat", "Give --order"),
        ("reduce model.mat --order two", "invalid int value"),
        ("reduce model.mat --order 99", "only 24 states"),
        ("reduce model.mat --order 2 --solver best", "The names are"),
        ("reduce model.mat --order 2 --memory lots", "4GB"),
        ("reduce model.mat --order 2 --C Out", "no variable 'Out'"),
        ("reduce model.mat --order 2 -o model.mat", "never overwritten"),
        ("reduce model.mat --order 2 --checkpoint ./model.mat", "never overwritten"),
        ("reduce missing.mat --order 2 -o nowhere/rom.mat", "no folder nowhere"),
        ("reduce model.mat --order 2 -o rom.txt", "suffix"),
        ("reduce model.mat --order 2 --method tsia --effort 2", "does not go with"),
        ("reduce unstable.mat --order 2", "wrong sign"),
    ],
)
def test_a_mistake_is_status_2(run, line, message):
    lqo.save("unstable.mat", changed(SYSTEM, A=-SYSTEM.A))
    assert message in run(line, 2)
    assert run(line + " --json", 2)["failure"].endswith("Error")


def test_names_stay_text(run):
    name = "=[red]$a$.mat"
    scipy.io.savemat(name, {"A": -np.eye(2), "B": [[1], [2]], "C": [[1, 1]]})
    assert name in run(f"reduce {name} --order 1 --plot p.svg")
    with open("p.svg") as file:
        assert name in file.read()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_saves_the_best_model(tmp_path):
    line = "reduce flow:10000 --order 12 --method tsia --tol 0 -o rom.mat --checkpoint run"
    command = [sys.executable, "-m", "lqo_sparse", *line.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        journal = tmp_path / "run"
        while process.poll() is None and not (journal.exists() and journal.stat().st_size > 1000):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 130 and "Interrupted" in out and "Traceback" not in err
    assert lqo.h2_error(lqo.gallery.flow(10000), lqo.load(tmp_path / "rom.mat")) < 0.1


@pytest.mark.parametrize("name", ["rom.mat", "rom.npz", "rom"])
def test_ctrl_c_never_replaces_a_finished_model(run, monkeypatch, name):
    def interrupted(system, order, **options):
        raise lqo.Interrupted(lqo.reduce(system, order))

    run(f"reduce model.mat --order 6 -o {name}")
    monkeypatch.setitem(commands._METHODS, "reduce", (interrupted, commands._METHODS["reduce"][1]))
    saved = [run(f"reduce model.mat --order {r} -o {name} --json", 130)["output"] for r in (2, 3)]
    assert saved == [name.replace("rom", f"rom-interrupted{end}") for end in ("", "-2")]
    assert [lqo.load(path).n for path in (name, *saved)] == [6, 2, 3]


def test_a_ctrl_c_that_falls_in_a_finaliser_still_stops_the_command():
    code = """
import signal, time, lqo_sparse.cli as cli
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
def command(options):
    Doomed()
    for _ in range(2000):
        time.sleep(0.01)
    return 0, {}, ""
cli.COMMANDS["solvers"] = command
print(cli.main(["solvers"]))
"""
    assert python(code).split() == ["130"]


def test_swapped_models_get_a_note(run, capsys):
    run("reduce model.mat --order 2 -o rom.mat")
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["error", "rom.mat", "model.mat"]) == 0
    assert "full model comes first" in capsys.readouterr().err


@pytest.mark.filterwarnings("default")
def test_a_warning_is_given_once_and_supports_are_counted(run, capsys):
    lqo.save("stiff.mat", linked(1e15))
    assert main(["reduce", "stiff.mat", "--order", "4", "-o", "rom.mat"]) == 1
    assert " ".join(capsys.readouterr()).count("Rounding") == 1
    assert main(["error", "stiff.mat", "rom.mat"]) == 0
    assert "note: Rounding may have changed the error" in capsys.readouterr().err
    K, M, B, C = sheet(6)
    K += sp.diags_array(1e30 * (np.arange(36) < 6))
    lqo.save("held.mat", lqo.LQOSystem(-K, B, C, E=M))
    assert run("info held.mat --json")["fixed_unknowns"] == 6
