"""Abaqus's element matrices, substructures, internal nodes and input deck."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.io.exports.file_sets import is_export
from lqo_sparse.io.text import chunks

from .. import writers as w
from ..exports.test_reading import SAVED_AS, refusal
from ..writers import EXPORTS, K, M, holds, put, read


def by_element(elements, symmetric=True):
    """Each is its rows and its matrix. The triangle is that of the element's own order."""
    lines = []
    for number, (rows, X) in enumerate(elements, 1):
        text = w.matrix_input(np.tril(X) if symmetric else X, lambda i, own=rows: w.unknown(own[i]))
        lines += [f"{10 * number}, {line}\n" for line in text.splitlines()]
    return "".join(lines)


@given(seed=st.integers(0, 99), size=st.integers(2, 4), symmetric=st.booleans())
def test_element_matrices_are_assembled(tmp_path_factory, seed, size, symmetric):
    rng, files, right = np.random.default_rng(seed), {}, np.zeros((2, 8, 8))
    meshes = [rng.permutation(np.arange(first, first + size) % 8) for first in range(8)]
    for word, total in zip(("STIF", "MASS"), right, strict=True):
        blocks = rng.integers(1, 9, (8, size, size)) / 4
        elements = list(zip(meshes, blocks + symmetric * blocks.swapaxes(1, 2), strict=True))
        files[f"job_{word}1.mtx"] = by_element(elements, symmetric)
        for rows, X in elements:
            total[np.ix_(rows, rows)] += X
    assert holds(read(put(tmp_path_factory.mktemp("elements"), files)), *right)


ELEMENTS = {
    f"job_{word}2.mtx": by_element([(range(8), X)]) for word, X in (("STIF", K), ("MASS", M))
}


def test_faults_of_element_matrices(tmp_path):
    stiffness = ELEMENTS["job_STIF2.mtx"]
    refusal(put(tmp_path, ELEMENTS | {"job_STIF2.mtx": stiffness * 2}), match="repeat the place")
    cut = "".join(stiffness.splitlines(True)[:-1])
    (line,) = refusal(put(tmp_path, {"job_STIF2.mtx": cut}), match="truncated")
    assert read(put(tmp_path, {"job_STIF2.mtx": cut + line})).stiffness[7, 7] == 0
    by_rows = {name: w.triplets(K, "1 {} {} {:.15e}\n") for name in ELEMENTS}
    refusal(put(tmp_path, by_rows), match="ELEMENT BY ELEMENT.*FORMAT=MATRIX INPUT")


def substructure(nodes, directions, option="", **matrices):
    lines = ["**", "** GENERATION OF SUBSTRUCTURE Z1"]
    lines += [f"*USER ELEMENT, NODES={len(nodes):10}, LINEAR{option}", "** ELEMENT NODES"]
    lines += [
        "** " + "".join(f"{k:10}, " for k in nodes[i : i + 3]) for i in range(0, len(nodes), 3)
    ]
    lines += ["** NODE NUMBERS WHICH ARE NOT POSITIVE INDICATE Abaqus INTERNAL NODES.", directions]
    for name, X in matrices.items():
        lines += [f"*MATRIX,TYPE={name.replace('_', ' ')}"]
        for j, column in enumerate(X.T):
            cells = [f"{x:20.13E}" for x in (column if option else column[: j + 1])]
            lines += [",".join(cells[i : i + 4]) + " ," * (j % 2) for i in range(0, len(cells), 4)]
        lines += [
            "** SUBSTRUCTURE RECOVERY VECTOR CORRESPONDING TO RETAINED DOFS NUMBER 1",
            "** 1., 2.",
        ]
    return "\n".join(lines) + "\n"


MODES = [7, 4, -1, -2, -3], "1, 2, 3\n2, 2, 6\n3, 1"  # two retained nodes, and three modes


@pytest.mark.parametrize("how", [*SAVED_AS, "in chunks"])
def test_a_substructure_with_modes(tmp_path, how, monkeypatch):
    text = substructure(*MODES, STIFFNESS=K, MASS=M, VISCOUS_DAMPING=K / 64)
    if how == "in chunks":
        monkeypatch.setattr(chunks, "CHUNK", 300)
        monkeypatch.setattr(chunks, "_ENDING", 50)
    path = put(tmp_path, {"part.mtx": SAVED_AS.get(how, str)(text)})
    for fe in read(path), read(tmp_path):
        assert holds(fe) and np.array_equal(fe.damping.toarray(), K / 64) and is_export(path)
    assert " ".join(fe.labels) == "7:UX 7:UY 7:UZ 4:UY 4:ROTZ -1:UX -2:UX -3:UX"
    square = fe.mean_square()
    assert square.weights @ (square.L @ np.arange(8)) ** 2 == pytest.approx((0 + 1 + 4 + 9) / 2)
    with pytest.raises(lqo.FileError, match="read_matrices"):
        lqo.load(path)


def test_a_substructure_that_is_not_symmetric_and_has_a_second_pass(tmp_path):
    skewed = K + np.triu(K, 1)
    text = substructure([5, 6, 0, 0], "1\n1, 2", ", UNSYMM", STIFFNESS=skewed, MASS=M)
    fe = read(put(tmp_path, {"part.mtx": text}))
    assert holds(fe, skewed)
    assert " ".join(fe.labels) == "5:UX 6:UX -1:UX -2:UX 5:UY 6:UY -1:UY -2:UY"


WHOLE = substructure(*MODES, STIFFNESS=K, MASS=M)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (substructure(*MODES, STIFFNESS=K), "substructure with no mass"),
        ("".join(WHOLE.splitlines(True)[:-3]), "MASS has 32 entries.*truncated"),
        (WHOLE * 2, "several element matrices or substructures"),
        (WHOLE.replace("ELEMENT NODES", ""), "NODES=5, but it lists 0"),
        (WHOLE.replace("E+02", "E+0x", 1), "where a number must be"),
    ],
)
def test_faults_of_a_substructure(tmp_path, text, message):
    refusal(put(tmp_path, {"part.mtx": text}), match=message)


EXPORT = "*Step\n*Matrix Generate, stiffness, mass{}\n*End Step\n"
LOADED = "*Step, name=pull{}\n*Static\n*Cload\n30, 1, {}\n*End Step\n"


def beside(folder, deck, files=None):
    files = files or {
        k.replace("x_", "job_"): v for k, v in EXPORTS["Abaqus MATRIX INPUT"](K, M).items()
    }
    return put(folder, files | {"job.inp": deck})


@pytest.mark.parametrize(
    "keyword", ["*Equation", "*TIE, NAME=A", "*Kinematic Coupling", "*Embedded Element", "*MPC"]
)
def test_a_mean_that_may_lack_dependent_unknowns_warns(tmp_path, keyword):
    deck = f"{keyword}\n{LOADED.format('', '0.')}"
    fe = read(beside(tmp_path, deck + EXPORT.format("")))
    with pytest.warns(UserWarning, match=r"job.inp. Abaqus exports no unknown that a constraint"):
        fe.mean_square()
    with warnings.catch_warnings(action="error"):
        fe.mean_square(10, "30:UX")
    refusal(beside(tmp_path, deck + EXPORT.format(",\n mpc=no")), match="MPC=NO does not apply")
    refusal(beside(tmp_path, deck, ELEMENTS), match="ELEMENT BY ELEMENT does not apply")


def test_supports_that_element_matrices_lack(tmp_path):
    refusal(beside(tmp_path, "*Boundary\n10, 1, 3\n", ELEMENTS), match="hold no unknown fixed")


def test_a_preload_needs_nlgeom(tmp_path):
    export = EXPORT.format("")
    for option in "", ", nlgeom=NO":
        refusal(beside(tmp_path, LOADED.format(option, "2.5e3") + export), match="no NLGEOM")
    for option in ", nlgeom", ", NLGEOM=YES", ", perturbation":
        assert holds(read(beside(tmp_path, LOADED.format(option, "2.5e3") + export)))


def test_directions_under_a_transform_get_a_warning(tmp_path):
    deck = "*Nset, nset=Rim, generate\n20, 90, 10\n*Transform, nset=rim, type=C\n0,0,0, 0,0,1\n"
    fe = read(beside(tmp_path, deck))
    with warnings.catch_warnings(action="error"):
        fe.at("10:UX", "20:1"), fe.mean_square()
    with pytest.warns(UserWarning, match=r"Node 30 may have local axes, by the \*TRANSFORM"):
        fe.at("30:UX")


def test_the_deck_of_a_substructure(tmp_path):
    generate = "*Step\n*Substructure Generate, type=Z1\n*End Step\n"
    deck = "*Tie, name=A\n*Nset, nset=A\n7\n*Transform, nset=A\n0,1,0, -1,0,0\n"
    fe = read(beside(tmp_path, deck + generate, {"job.mtx": WHOLE}))
    with warnings.catch_warnings(action="error"):
        fe.at("4:UY", "7:1"), fe.mean_square()
    with pytest.warns(UserWarning, match="Node 7 may have local axes"):
        fe.at("7:UX")
    loaded = LOADED.format("", "<force>") + generate
    refusal(beside(tmp_path, loaded, {"job.mtx": WHOLE}), match="no NLGEOM")
