"""What CalculiX's input deck adds. CalculiX's own exports of the same model are the reference."""

import json
import re
import warnings

import numpy as np
import pytest

import lqo_sparse as lqo
from lqo_sparse.cli import main

from ...exports.test_reading import refusal
from ...writers import read
from . import ccx
from .test_inner_nodes import exported, sheet

FREE, HELD = ccx.bracket("C3D8", clamped=False), ccx.bracket("C3D8")
TRANSFORMS = {
    "all": "*TRANSFORM,NSET=ALL\n1.,2.,2.,-1.,1.,0.\n",
    "some": "*NSET,NSET=END,GENERATE\n1601,1661,20\n*Nset, nset=More\nend, 1605\n"
    "*TRANSFORM,NSET=MORE,TYPE=Cylindrical\n0.,-0.1,0.1,1.,0.,0.1\n"
    "*NSET,NSET=ROOT\n1,21\n*TRANSFORM,NSET=ROOT,TYPE=R\n0,1,0,0,0,1\n",
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_an_export_in_local_axes(tmp_path, name):
    right = exported(tmp_path, FREE + TRANSFORMS[name])
    ccx.run(tmp_path, "job", FREE + TRANSFORMS[name] + ccx.EXPORT.replace("GE", "GE, Global = no"))
    fe = read(tmp_path / "job.sti")
    with warnings.catch_warnings(action="error"):
        at, square = fe.at(right.labels), fe.mean_square("1601-1665:UY")
    size = abs(right.stiffness).max()
    assert abs(fe.stiffness - right.stiffness).max() > 0.1 * size
    assert abs(at.T @ fe.stiffness @ at - right.stiffness).max() < 1e-10 * size
    assert np.array_equal(fe.at(fe.labels), np.eye(len(at))) and "1601:1" in fe.labels
    with pytest.warns(UserWarning, match="TRANSFORM"):
        assert square.L @ at == pytest.approx(right.mean_square("1601-1665:UY").L.toarray())


def test_local_axes_hide_no_other_warning(tmp_path):
    local = ccx.EXPORT.replace("GE", "GE, GLOBAL=NO")
    ccx.run(tmp_path, "job", f"{HELD}*EQUATION\n2\n{ccx.TIP},2,1.,1601,2,-1.\n{local}")
    with pytest.warns(UserWarning, match=r"\*EQUATION in job.inp"):
        read(tmp_path / "job.sti").mean_square()
    shell = re.sub(r"\*BOUNDARY[^*]*", "*NSET,NSET=ONE\n125\n", sheet("S4"))
    ccx.run(tmp_path, "job", f"{shell}*TRANSFORM,NSET=ONE\n0,1,0,-1,0,0\n{local}")
    refusal(tmp_path / "job.sti", match="Node 125 of a beam, a shell.*without GLOBAL=NO")


def static(loads):
    return f"*STEP\n*STATIC\n{loads}*END STEP\n"


PULL = f"*CLOAD\n{ccx.TIP},1,1.e5\n"
PERTURBED = ccx.EXPORT.replace("*STEP", "*STEP, PERTURBATION")


STRETCH = f"*BOUNDARY\n{ccx.TIP},1,1,.001\n"
WARM = "*INITIAL CONDITIONS,TYPE=TEMPERATURE\nALL,293.\n"


@pytest.mark.parametrize(
    "steps",
    [
        static(PULL),
        static(PULL) + static("*CLOAD\n1601,1,0.\n"),
        static("*DLOAD\nPART,CENTRIF,1.e6,0,0,0,0,0,1\n"),
        static(STRETCH),
        STRETCH + static(""),
        "*INITIAL CONDITIONS,TYPE=STRESS\n1,1,1e9,0,0,0,0,0\n" + static(""),
    ],
    ids=["force", "kept", "rotation", "stretch", "stretch in the model", "initial stress"],
)
def test_a_preload_that_the_export_lacks(tmp_path, steps):
    ccx.run(tmp_path, "job", HELD + steps + PERTURBED)
    loaded = read(tmp_path / "job.sti")
    with pytest.warns(UserWarning, match=r"\*STATIC step of job.inp.*PERTURBATION"):
        unloaded = exported(tmp_path, HELD + steps)
    assert abs(loaded.stiffness - unloaded.stiffness).max() > 1e-6 * abs(loaded.stiffness).max()


@pytest.mark.parametrize(
    "steps",
    [
        static("") + ccx.EXPORT,
        static(f"*CLOAD\n{ccx.TIP},1,0.0e3\n*BOUNDARY\n{ccx.TIP},2,2\n") + ccx.EXPORT,
        static(PULL) + static("*CLOAD,OP=NEW\n") + ccx.EXPORT,
        static(PULL) + static(PULL.replace("1.e5", "0")) + ccx.EXPORT,
        WARM + static("*TEMPERATURE\nALL,2.93e2\n") + ccx.EXPORT,
        ccx.EXPORT + static(PULL),
        "".join(f"**{line}\n" for line in static(PULL).splitlines()) + ccx.EXPORT,
    ],
    ids=["no load", "zero", "removed", "set to zero", "as warm as before", "afterwards", "comment"],
)
def test_no_preload_and_no_warning(tmp_path, steps):
    ccx.run(tmp_path, "job", HELD + steps)
    read(tmp_path / "job.sti")


def test_a_load_in_the_export_s_own_step_and_a_contact(tmp_path):
    unloaded = exported(tmp_path, HELD)
    ccx.run(tmp_path, "job", HELD + PERTURBED.replace("*END", f"{PULL}*END"))
    with pytest.warns(UserWarning, match="export's own step, where it is no preload"):
        gap = lqo.read_matrices(tmp_path / "job.sti").stiffness - unloaded.stiffness
    assert abs(gap).max() < 1e-12 * abs(unloaded.stiffness).max()
    (tmp_path / "job.inp").write_text(f"*CONTACT PAIR,INTERACTION=A\nB,C\n{ccx.EXPORT}")
    refusal(tmp_path / "job.sti", match=r"\*CONTACT PAIR in job.inp, which the export leaves out")


def test_cyclic_symmetry_is_named(tmp_path):
    face = 2, 3, 3 * np.exp(0.25j * np.pi), 2 * np.exp(0.25j * np.pi)
    corners = [f"{x.real:.12f},{x.imag:.12f},{z}" for z in (0, 1) for x in face]
    nodes = [f"{k},{corner}\n" for k, corner in enumerate(corners, 1)]
    sector = f"""*NODE
{"".join(nodes)}*ELEMENT,TYPE=C3D8,ELSET=PART\n1,1,2,3,4,5,6,7,8
*SURFACE,NAME=FAR,TYPE=NODE\n3\n4\n7\n8\n*SURFACE,NAME=NEAR,TYPE=NODE\n1\n2\n5\n6
*TIE,NAME=RING,CYCLIC SYMMETRY\nFAR,NEAR\n*CYCLIC SYMMETRY MODEL,N=8,TIE=RING\n0,0,0,0,0,1
{ccx.STEEL}*SOLID SECTION,ELSET=PART,MATERIAL=STEEL
*STEP\n*FREQUENCY,SOLVER=MATRIXSTORAGE\n2\n*SELECT CYCLIC SYMMETRY MODES,NMIN=1,NMAX=1\n*END STEP
"""
    ccx.run(tmp_path, "job", sector)
    refusal(tmp_path / "job.sti", match="cyclic symmetry.*export the whole ring")
    labels = exported(tmp_path, HELD).labels
    (tmp_path / "job.dof").write_text("\n".join(labels[: len(labels) // 2]))
    refusal(tmp_path / "job.sti", match="truncated")


@pytest.mark.parametrize(
    ("name", "text", "same"),
    [
        ("set.inp", "*NSET, NSET=EDGE, GENERATE\n5, 1605, 400\n", "405,805,1205,1605"),
        (
            "set.inp",
            "** tip\n*Nset, generate, nset=a\n1601, 1605,\n\n1665,1665,1\n",
            "1601-1605,1665",
        ),
        ("top, left.txt", "1605 1665", "1605,1665"),
        ("a,b, c", "1605", "1605"),
    ],
)
def test_files_of_nodes(tmp_path, monkeypatch, capsys, name, text, same):
    """Under GENERATE, a node that is fixed or does not exist is passed over, as in a range."""
    monkeypatch.chdir(tmp_path)
    exported(tmp_path, HELD)
    (tmp_path / name).write_text(text)
    line = f"random job.sti --force {ccx.TIP}:UZ --damping-ratio 0.02 --band 0:200Hz --json".split()
    senses = f"@{name}", same, f"201,@{name}:UZ,203", f"201,{same.replace(',', ':UZ,')}:UZ,203"
    assert main([*line, *(f"--sense=mean-square:{sense}" for sense in senses)]) == 0
    out, err = capsys.readouterr()
    means = json.loads(out)["mean"]
    assert means[::2] == pytest.approx(means[1::2], rel=1e-9, abs=0) and not err
