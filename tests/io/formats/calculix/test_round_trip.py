"""A round trip: CalculiX exports a part, one command reduces it, and CalculiX checks the result."""

import json
import shlex

import numpy as np
import pytest

import lqo_sparse as lqo
from lqo_sparse.cli import main

from ....project.test_docs import ROOT, blocks
from . import ccx
from .ccx import SIDE, TIP


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        assert main([*shlex.split(line), "--json", "--workers=1"]) == 0, line
        out, err = capsys.readouterr()
        assert not err
        return json.loads(out)

    return run


@pytest.mark.parametrize(("element", "rigid"), [("C3D20", 0), ("C3D20R", 0), ("C3D8I", 6)])
def test_the_frequencies_are_those_of_calculix(run, tmp_path, element, rigid):
    part = ccx.bracket(element, clamped=not rigid)
    ccx.run(tmp_path, "job", part + ccx.EXPORT)
    theirs = ccx.hertz(ccx.run(tmp_path, "modes", part + ccx.frequency_step(20)))
    said = run("info job.sti")
    assert said["rigid_body_modes"] == rigid
    assert said["frequencies"] == pytest.approx(theirs[rigid : rigid + 10], rel=1e-6)


# The second has a singular mass, on which CalculiX's own iteration fails from about 80 modes.
@pytest.mark.parametrize(("element", "modes"), [("C3D20", 100), ("C3D20R", 40)])
def test_the_reduced_model_responds_as_calculix_does(run, tmp_path, element, modes):
    part = ccx.bracket(element)
    ccx.run(tmp_path, "job", part + ccx.EXPORT)
    said = run(
        f"reduce job.sti --force {TIP}:UZ --sense {TIP}:UZ --sense {SIDE}:UY --sense energy "
        "--damping-ratio 0.02 --band 0:1500Hz --max-error 1e-5 --effort 0 -o rom.mat"
    )
    assert said["order"] <= 30 < said["unknowns"] / 30

    steps = ccx.frequency_step(modes) + ccx.harmonic_step(modes, 0.02, 10, 1400)
    printed = ccx.run(tmp_path, "harmonic", part + steps)
    (hertz, tip), (_, side) = ccx.response(printed, TIP), ccx.response(printed, SIDE)
    ours = lqo.frequency_response(lqo.load("rom.mat"), 2 * np.pi * hertz)[:, :2, 0]
    assert len(hertz) > 30
    assert ours[:, 1] == pytest.approx(side[:, 1], rel=0.01, abs=0)
    # Under the force, the modes that CalculiX leaves out add a dent that shows between the peaks.
    peaks = [abs(hertz - f).argmin() for f in ccx.hertz(printed)[:5]]
    assert ours[peaks, 0] == pytest.approx(tip[peaks, 2], rel=0.01, abs=0)


def test_a_shell_s_node_is_the_mean_of_those_that_it_is_expanded_to(run, tmp_path):
    ccx.run(tmp_path, "job", ccx.plate() + ccx.EXPORT)
    theirs = float(ccx.run(tmp_path, "static", ccx.plate() + ccx.STATIC).split()[-1])
    ports = f"--force {TIP}:UZ --sense {TIP}:UZ --rayleigh 1,0"
    columns = run(f"sweep job.sti {ports} --band 0:1Hz --points 2")["columns"]
    assert columns[f"amplitude of displacement at {TIP}:UZ"][0] == pytest.approx(theirs, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of an old Matplotlib
def test_the_commands_in_the_docs_run(run, tmp_path, monkeypatch):
    monkeypatch.setattr(lqo.plot, "_POINTS", 30)
    page = ROOT / "docs/exports.md"
    step = blocks(page, "text")[0]
    ccx.run(tmp_path, "job", ccx.bracket("C3D8") + step)
    typed = "".join(blocks(page, "console")).replace("\\\n", "").splitlines()
    lines = [line.partition("$ lqo-sparse ")[2] for line in typed]
    assert len([run(line) for line in lines if line]) == 3
