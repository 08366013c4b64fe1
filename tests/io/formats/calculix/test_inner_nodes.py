"""What CalculiX adds to a mesh takes no part in an output. Its static step is the reference."""

import re
from itertools import product

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import lqo_sparse as lqo
from lqo_sparse.cli import main

from . import ccx

_SHAPE = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]


def sheet(element, folded=False, held="1,6"):
    """ThreadBound at x = 0, with node 125 in the middle. It may be folded along that line."""
    shape = _SHAPE[: 8 if "8" in element else 4]
    cells = [
        [1 + 20 * (2 * i + x) + 2 * j + y for x, y in shape] for i, j in product(range(6), range(4))
    ]
    nodes, lines = sorted({k for cell in cells for k in cell}), ["*NODE,NSET=ALL"]
    for k in nodes:
        i, j = divmod(k - 1, 20)
        up = max(j - 4, 0) * folded
        lines += [f"{k},{0.03 * i:.2f},{0.03 * (j - up):.2f},{0.03 * up:.2f}"]
    lines += [f"*ELEMENT,TYPE={element},ELSET=PART"]
    lines += [",".join(map(str, [k, *cell])) for k, cell in enumerate(cells, 1)]
    lines += ["*BOUNDARY", *(f"{k},{held}" for k in nodes if k < 20)]
    kind = "SHELL" if element[0] == "S" else "SOLID"
    return "\n".join(lines) + f"\n{ccx.STEEL}*{kind} SECTION,ELSET=PART,MATERIAL=STEEL\n0.005\n"


def elbow(element, held=""):
    """Two beams at a right angle, from the clamped node 1 to node 21."""
    lines = ["*NODE,NSET=ALL"]
    lines += [f"{k + 1},{min(k, 10) / 20},{max(k - 10, 0) / 20},0" for k in range(21)]
    step = 1 if element == "B31" else 2
    lines += [f"*ELEMENT,TYPE={element},ELSET=PART"]
    lines += [",".join(map(str, [k, *range(k, k + step + 1)])) for k in range(1, 21, step)]
    section = "*BEAM SECTION,ELSET=PART,MATERIAL=STEEL,SECTION=RECT\n0.02,0.03\n0,0,1\n"
    return "\n".join(lines) + f"\n*BOUNDARY\n1,1,6\n{held}{ccx.STEEL}{section}"


def static(folder, part, node, direction):
    """Each node's displacements under a unit force."""
    step = f"*STEP\n*STATIC\n*CLOAD\n{node},{direction},1.\n*NODE PRINT,NSET=ALL\nU\n*END STEP\n"
    rows = re.findall(r"^ +(\d+) +(\S+) +(\S+) +(\S+)$", ccx.run(folder, "s", part + step), re.M)
    return {int(row[0]): np.array(row[1:], float) for row in rows}


def exported(folder, part):
    ccx.run(folder, "job", part + ccx.EXPORT)
    return lqo.read_matrices(folder / "job.sti")


def value(square, q):
    return square.weights @ (square.L @ q) ** 2


CASES = {  # the part, the force's node and direction, and the nodes that have no displacement left
    "C3D8I": (ccx.bracket("C3D8I"), ccx.TIP, 3, range(100)),
    "S4": (sheet("S4"), 125, 3, ()),
    "S4, folded": (sheet("S4", True), 125, 3, [5]),
    "S8R, folded": (sheet("S8R", True), 125, 3, [5]),
    "CPS4": (sheet("CPS4", held="1,2"), 125, 2, range(20)),
    "B31": (elbow("B31"), 15, 3, ()),
    "B32R": (elbow("B32R"), 15, 3, ()),
}


@pytest.mark.parametrize("name", CASES)
def test_a_mean_square_is_over_the_nodes_of_the_mesh(tmp_path, name):
    part, node, direction, fixed = CASES[name]
    theirs, fe = static(tmp_path, part, node, direction), exported(tmp_path, part)
    q = spsolve(fe.stiffness, fe.at(f"{node}:{direction}"))
    expected = np.mean([u @ u for k, u in theirs.items() if k not in fixed])
    assert value(fe.mean_square(), q) == pytest.approx(expected, rel=1e-3, abs=0)


def test_bending_moves_no_node_of_a_shell_in_its_plane(tmp_path):
    fe = exported(tmp_path, sheet("S8R"))
    q = spsolve(fe.stiffness, fe.at("125:UZ"))
    assert value(fe.mean_square("21-249:UX"), q) < 1e-12 * value(fe.mean_square("21-249:UZ"), q)


@pytest.mark.parametrize(
    ("part", "pinned", "free"),
    [(sheet("S8R", held="1,3"), (3, 4), (21, 41, 42)), (elbow("B32R", "21,1,3\n"), [21], (11, 12))],
    ids=["shell", "beam"],
)
def test_what_is_left_of_a_pinned_node_gets_a_warning(tmp_path, part, pinned, free):
    fe = exported(tmp_path, part)
    fe.at(f"{node}:UX" for node in free)
    for node in pinned:
        with pytest.warns(UserWarning, match=f"expands {node}:UX"):
            fe.at(f"{node}:UX")


def test_an_axisymmetric_model_is_a_slice(tmp_path):
    part = sheet("CAX4", held="1,2")
    with pytest.warns(UserWarning, match="mass by 180"):
        fe = exported(tmp_path, part)
    at = fe.at("125:UY")[:, 0]
    theirs = static(tmp_path, part, 125, 2)[125][1]
    assert at @ spsolve(180 * fe.stiffness, at) == pytest.approx(theirs, rel=1e-3, abs=0)


def test_knots_with_no_log_get_a_warning(tmp_path):
    exported(tmp_path, elbow("B32R"))
    (tmp_path / "job.12d").unlink()
    with pytest.warns(UserWarning, match="seems to have knots"):
        lqo.read_matrices(tmp_path / "job.sti")


def test_incompatible_modes_need_no_log(tmp_path):
    labels = list(exported(tmp_path, sheet("S4")).labels)
    (tmp_path / "job.12d").unlink()
    assert lqo.read_matrices(tmp_path / "job.sti").labels == labels
    assert sum(":IN" in label for label in labels) == 9 * 24


@pytest.mark.parametrize("element", ["C3D8", "C3D8R", "C3D20"])
def test_other_bricks_keep_all_their_nodes(tmp_path, element):
    assert not any(":IN" in label for label in exported(tmp_path, ccx.bracket(element)).labels)


def test_the_last_nodes_of_a_mixed_mesh_are_no_incompatible_modes(tmp_path):
    part = ccx.bracket("C3D8I") + (
        "*NODE\n2001,.45,0,0\n2002,.45,.03,0\n2003,.45,0,.03\n*ELEMENT,TYPE=C3D4,ELSET=T\n"
        "900,1601,2001,2002,2003\n*SOLID SECTION,ELSET=T,MATERIAL=STEEL\n"
    )
    assert sum(":IN" in label for label in exported(tmp_path, part).labels) == 9 * 48


def test_solids_ignore_the_log_of_an_earlier_mesh_of_shells(tmp_path):
    exported(tmp_path, sheet("S8R"))
    log, own = (tmp_path / "job.12d").read_text(), exported(tmp_path, ccx.bracket("C3D8"))
    (tmp_path / "job.12d").write_text(log)
    assert list(lqo.read_matrices(tmp_path / "job.sti").labels) == list(own.labels)


_END = "*NSET,NSET=END\n1605,1665,1601\n"
CONSTRAINTS = {  # each removes a translation of node 1605
    "*EQUATION": "*EQUATION\n2\n1605,3,1.,1665,3,-1.\n",
    "*RIGID BODY": f"{_END}*NODE\n2000,.4,0,0\n2001,0,0,0\n"
    " *Rigid Body, NSET=END,REF NODE=2000,ROT NODE=2001\n",
    "*TRANSFORM": f"{_END}*TRANSFORM,NSET=END\n0,1,1,1,0,0\n*BOUNDARY\n1605,1,1\n",
}


@pytest.mark.parametrize("keyword", CONSTRAINTS)
def test_a_mean_square_that_may_lack_dependent_unknowns_warns(tmp_path, keyword):
    (tmp_path / "Ties.txt").write_text(CONSTRAINTS[keyword])
    fe = exported(tmp_path, ccx.bracket("C3D8") + "*INCLUDE, INPUT=Ties.txt\n")
    for places in (), ["1001-1665:UZ"], [1001, 1605] * (keyword != "*RIGID BODY"):
        with pytest.warns(UserWarning, match=re.escape(f"{keyword} in Ties.txt")):
            fe.mean_square(*places)
    fe.mean_square(1001, "1003:UZ")


def test_a_deck_with_no_constraint_gives_no_warning(tmp_path):
    exported(tmp_path, ccx.bracket("C3D8"))
    deck = "** *TIE\n**EQUATION\n*INCLUDE,INPUT=job.inp\n*INCLUDE,INPUT=gone\n*INCLUDE,INPUT=."
    (tmp_path / "job.inp").write_text(deck)
    lqo.read_matrices(tmp_path / "job.sti").mean_square()


def test_no_inner_node_is_offered_as_a_place(tmp_path, capsys):
    with pytest.raises(lqo.InputError, match="such as '21:UZ'"):
        exported(tmp_path, elbow("B31")).at("tip")
    assert main(["sweep", str(tmp_path / "job.sti"), "--band", "0:1Hz"]) == 2
    assert re.search(r"--force \d+:U", capsys.readouterr().err)


def test_inner_nodes_are_found_where_the_default_integer_has_32_bits(tmp_path, monkeypatch):
    """As on Windows. Only NumPy 1 then keeps that width beside a scalar of 64 bits."""
    labels, arange = list(exported(tmp_path, ccx.bracket("C3D8I")).labels), np.arange

    def narrow(*bounds, dtype=None):
        values = arange(*bounds, dtype=dtype)
        return values.astype("i4") if dtype is None and values.dtype.kind == "i" else values

    monkeypatch.setattr(np, "arange", narrow)
    assert list(lqo.read_matrices(tmp_path / "job.sti").labels) == labels and "IN3" in labels[-1]
