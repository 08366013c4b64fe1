"""What a punch file and its deck say besides the usual square DMIG cards."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import lqo_sparse as lqo
from lqo_sparse.io.text import chunks

from .. import writers as w
from ..exports.test_reading import refusal
from ..writers import holds, put, read

K, M = w.structure(9)  # on the grids 10, 20 and 30
MATRICES = w.dmig("KAAX", np.triu(K)) + w.dmig("MAAX", np.triu(M))
DAMPER = np.zeros((9, 9))
DAMPER[1, 1], DAMPER[0, 7], DAMPER[4, 7] = 3, 0.5, -2
STYLES = "small", "large", "free"


def card(name, *fields, style="small"):
    fields = [f"{x:.4f}" if isinstance(x, float) else x for x in fields]
    return w.card(fields, style, name)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("form", [2, 9])
@pytest.mark.parametrize("D", [K / 64, DAMPER], ids=["full", "with empty columns"])
def test_a_damping_of_a_rectangular_form(tmp_path, style, form, D):
    recovery = w.dmig("MUG1T", np.eye(9), style, 9) + w.dmig("VAX", np.ones((9, 1)), style, 9)
    fe = read(put(tmp_path, {"a.pch": MATRICES + w.dmig("B2PP", D, style, form) + recovery}))
    assert holds(fe, K, M) and np.array_equal(fe.damping.toarray(), D)


def test_every_matrix_may_have_the_form_9_and_a_file_of_its_own(tmp_path):
    mass = M * np.outer(*[np.arange(9) != 3] * 2)
    parts = {"k.pch": ("KAA", K), "m.pch": ("MAA", mass), "damp.pch": ("BAA", DAMPER)}
    files = {file: w.dmig(*part, form=9) + "ENDDATA\n" for file, part in parts.items()}
    together = {"all.pch": "".join(files.values()).replace("ENDDATA\n", "", 2)}
    for path in put(tmp_path, files), put(tmp_path, together):
        fe = read(path)
        assert holds(fe, K, mass) and np.array_equal(fe.damping.toarray(), DAMPER)


@pytest.mark.parametrize(("D", "columns"), [(K / 64, ""), (DAMPER, 9)])
def test_columns_of_form_9_that_are_named_by_grid(tmp_path, D, columns):
    """With no NCOL they are counted off. Numbers above NCOL can only be grids."""
    cards = w.dmig("BAAX", D, "free", 2).split("\n", 1)[1]
    fe = read(put(tmp_path, {"a.pch": f"{MATRICES}DMIG,BAAX,0,9,2,0,,,{columns}\n{cards}ENDDATA"}))
    assert np.array_equal(fe.damping.toarray(), D)


def test_a_matrix_that_is_not_square_is_no_damping(tmp_path):
    path = put(tmp_path, {"a.pch": MATRICES + w.dmig("BAAX", M[:, :2], form=9)})
    refusal(path, match="a.pch:BAAX is left out")
    refusal(path, damping=f"{path}:BAAX", match="form 9, and its columns cannot be matched")


@pytest.mark.parametrize("end", ["ENDDATA\n", "enddata\n", "  ENDDATA 9f3a1c\n"])
def test_nothing_after_enddata_counts(tmp_path, end):
    parked = w.dmig("BAAX", M) + w.dmig("KAAX", M) + card("RBE2", 1, 10, 1, 40) + "DMIG*  1.2"
    fe = read(put(tmp_path, {"a.pch": MATRICES + end + parked}))
    assert holds(fe, K, M) and fe.damping is None and fe.mean_square()
    refusal(put(tmp_path, {"a.pch": f"$\n{end}{MATRICES}"}), match="after the line ENDDATA")


def results(kind):
    lines = ["$TITLE   = WING", "$SUBTITLE=", "$LABEL   =", kind, "$REAL OUTPUT", "$SUBCASE ID = 1"]
    for grid in 10, 20, 30:
        lines += [f"{grid:10}{'G':>8}" + f"{0.25:18.6E}" * 3, f"{'-CONT-':18}" + f"{0:18.6E}" * 3]
    return "".join(f"{line:72}{number:8}\n" for number, line in enumerate(lines, 1))


@pytest.mark.parametrize("kind", ["$EIGENVECTOR", "$DISPLACEMENTS"])
def test_results_in_a_punch_file(tmp_path, kind):
    table, stiffness, mass = results(kind), w.dmig("KAAX", K), w.dmig("MAAX", M)
    for text in MATRICES + table * 2, table * 40 + MATRICES, stiffness + table + mass:
        assert holds(read(put(tmp_path, {"a.pch": text})), K, M)
    for reader in lqo.read_matrices, lqo.load:
        with pytest.raises(lqo.FileError, match=r"results.*no DMIG cards.*EXTOUT"):
            reader(put(tmp_path, {"a.pch": table}))
    deck = "SOL 103\nCEND\nBEGIN BULK\n" + card("GRID", 10)
    refusal(put(tmp_path, {"a.bdf": deck}), match="a model, and no DMIG cards")


def turned(*directions):
    """The matrices for grids whose components lie along these rows."""
    T = la.block_diag(*directions)
    return w.dmig("KAAX", np.triu(T @ K @ T.T)) + w.dmig("MAAX", np.triu(T @ M @ T.T))


def in_global_axes(fe):
    at = fe.at(f"{grid}:{name}" for grid in (10, 20, 30) for name in w.NAMES[:3])
    return at.T @ fe.stiffness @ at


def by_differences(position, coordinates):
    """The unit vectors along which each coordinate grows."""
    steps = np.array(
        [position(coordinates + h) - position(coordinates - h) for h in np.eye(3) / 1e4]
    )
    return steps / np.linalg.norm(steps, axis=1, keepdims=True)


def cylindrical(x):
    return np.array([x[0] * np.cos(np.radians(x[1])), x[0] * np.sin(np.radians(x[1])), x[2]])


def spherical(x):
    return cylindrical([x[0] * np.sin(np.radians(x[1])), x[2], x[0] * np.cos(np.radians(x[1]))])


@pytest.mark.parametrize("style", STYLES)
@given(seed=st.integers(0, 99), chunk=st.integers(100, 3000))
def test_directions_by_name_are_the_global_ones(tmp_path_factory, style, seed, chunk):
    """A cylindrical and a spherical system, both given in a turned rectangular one."""
    rng = np.random.default_rng(seed)
    origin, z, x = rng.uniform(-9, 9, (3, 3)).round(4)
    Q = la.qr(np.column_stack([z - origin, x - origin]))[0][:, :2]
    Q *= np.sign(np.sum(Q * np.column_stack([z - origin, x - origin]), axis=0))
    axes = np.array([Q[:, 1], np.cross(Q[:, 0], Q[:, 1]), Q[:, 0]])
    places = rng.uniform((1, 20, -80), (5, 160, 80), (2, 3)).round(4)
    unit = 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0
    cards = [
        ("GRID", 10, "", 1.0, 2.0, 3.0, 7),
        ("GRID", 20, 8, *places[0], 8),
        ("GRID", 30, 9, *places[1]),
        ("GRDSET", "", "", "", "", "", 9),
        ("CORD2C", 8, 7, *unit),
        ("CORD2S", 9, 7, *unit),
        ("CORD2R", 7, "", *origin, *z, *x),
    ]
    local = [
        by_differences(*pair) @ axes for pair in zip((cylindrical, spherical), places, strict=True)
    ]
    text = "".join(card(*fields, style=style) for fields in cards) + turned(axes, *local)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "CHUNK", chunk)
        patch.setattr(chunks, "_ENDING", 50)
        fe = read(put(tmp_path_factory.mktemp("axes"), {"a.pch": text}))
    assert in_global_axes(fe) == pytest.approx(K, abs=1e-5)
    assert np.array_equal(fe.at(*fe.labels), np.eye(9)) and fe.labels[4] == "20:2"
    u = rng.standard_normal(9)
    q = la.block_diag(axes, *local) @ u
    for where, right in ("10-30:UZ", u[2::3] ** 2), ("20", [u[3:6] @ u[3:6]]), ("30:1", q[6] ** 2):
        square = fe.mean_square(where)
        assert square.weights @ (square.L @ q) ** 2 == pytest.approx(np.mean(right), abs=1e-6)


def test_axes_by_grids_in_an_included_file_of_the_deck(tmp_path):
    quarter = Rotation.from_euler("z", 90, degrees=True).as_matrix().T
    mesh = card("GRID", 1) + card("GRID", 2, "", "", "", "1.+1") + card("GRID", 3, 0, "", "2.5-1")
    mesh += card("CORD1R", 4, 1, 3, 2, 5, 1, 2, 3) + card("GRID", 20, "", "", "", "", 5)
    files = {"a.pch": turned(np.eye(3), quarter, np.eye(3)), "mesh.txt": mesh}
    fe = read(put(tmp_path, files | {"a.DAT": "BEGIN BULK\nINCLUDE 'mesh\n  .txt'\n"}))
    assert in_global_axes(fe) == pytest.approx(K) and fe.labels[2:4] == ["10:UZ", "20:1"]


@pytest.mark.parametrize(
    "system", ["", card("CORD2C", 7, "", 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0), card("CORD2R", 7, 7)],
    ids=["missing", "on the axis", "circular"],
)  # fmt: skip
def test_axes_that_cannot_be_worked_out_get_a_warning(tmp_path, system):
    fe = read(put(tmp_path, {"a.pch": system + card("GRID", 20, "", "", "", "", 7) + MATRICES}))
    with warnings.catch_warnings(action="error"):
        fe.at("20:1", "10:UX"), fe.mean_square(), fe.mean_square("30:UZ")
    for place in lambda: fe.at("20:UX"), lambda: fe.mean_square("10-30:UZ"):
        with pytest.warns(UserWarning, match="Node 20 may have local axes, by the field CD"):
            place()


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    "fields",
    [
        ("RBE2", 1, 30, 123, 31, 32, 33, 34, 35, 36, 40),
        ("RBE3", 1, "", 40, 123456, 1.0, 123, 10, 20),
        ("MPC", 1, 40, 1, 1.0, 30, 1, -2.0),
        ("RBAR", 1, 30, 40, 123456),
        ("ASET1", 123, 10, 20, 30),
    ],
    ids=lambda fields: fields[0],
)
def test_a_mean_that_lacks_dependent_grids_warns(tmp_path, style, fields):
    grids = "".join(card("GRID", grid, style=style) for grid in (10, 20, 30, 40))
    deck = f"SOL 103\nCEND\nMPC = 1\nBEGIN BULK\n{grids}{card(*fields, style=style)}"
    fe = read(put(tmp_path, {"a.pch": MATRICES, "a.bdf": deck}))
    for places in (), ["20-40:UZ"]:
        with pytest.warns(UserWarning, match=f"card {fields[0]} in a.bdf.*lack some motion"):
            fe.mean_square(*places)
    with warnings.catch_warnings(action="error"):
        fe.mean_square("10-30"), fe.mean_square(30)
    with pytest.raises(lqo.InputError, match="may have removed it as dependent"):
        fe.at("40:UX")


def test_a_deck_with_no_fault_gives_no_warning(tmp_path):
    grids = "".join(card("GRID", grid, 7, 1.0, 2.0, 3.0, 0) for grid in (10, 20, 30))
    deck = f"CEND\nMPC = 1\nBEGIN BULK\n$ {card('RBE2', 1, 30, 123, 40)}{grids}"
    deck += card("ASET1", 123, 10, 20, 30) + card("MPC", 2, 20, 1, 1.0, 30, 1, -1.0)
    fe = read(put(tmp_path, {"a.pch": MATRICES, "a.bdf": deck + "INCLUDE 'a.bdf'\nINCLUDE gone"}))
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(fe.at("10:UX"), np.eye(9, 1)) and fe.mean_square()


@pytest.mark.parametrize("constraint", ["ASET1,123,10,20,30", "RBAR,1,40,30,123456,,,456"])
@pytest.mark.parametrize(
    "support", ["GRID,40,,,,,,123456", "SPC,1,7,1,0.,40,321", "SPC1,1,123456,35,THRU,45"]
)
def test_a_fixed_grid_lacks_no_motion(tmp_path, constraint, support):
    deck = "".join(f"GRID,{grid}\n" for grid in (10, 20, 30, 40)) + f"{constraint}\n{support}\n"
    with warnings.catch_warnings(action="error"):
        square = read(put(tmp_path, {"a.pch": MATRICES, "a.bdf": deck})).mean_square()
    assert square.L.shape == (9, 9)


QUARTER = "CORD2R,5,,10.,0.,0.,10.,0.,1.\n,10.,1.,0.\n"  # its y axis is the global −x
TURNED_GRID = "GRID,20,,1.,0.,0.,5\n"


@pytest.mark.parametrize(
    "deck",
    [
        QUARTER + TURNED_GRID.replace("\n", " $ tip, x=1\n"),
        QUARTER.replace("\n,", ",") + TURNED_GRID,
        QUARTER.replace("\n,", "\n\n,") + TURNED_GRID,
        QUARTER + "INCLUDE 'mesh\\grids.txt'\n",
        QUARTER + 'INCLUDE "mesh/outer.txt"\n',
        QUARTER + "INCLUDE '/run/7/copied.txt'\n",
    ],
    ids=["comment", "long line", "blank line", "backslash", "nested", "copied"],
)
def test_cards_as_people_write_them(tmp_path, deck):
    (tmp_path / "mesh").mkdir()
    files = {"a.pch": MATRICES, "a.bdf": deck, "mesh/outer.txt": "INCLUDE 'mesh/grids.txt'"}
    fe = read(put(tmp_path, files | dict.fromkeys(["mesh/grids.txt", "copied.txt"], TURNED_GRID)))
    assert fe.at("20:UX")[:, 0] == pytest.approx(-np.eye(9)[4])


@pytest.mark.parametrize(
    ("deck", "source"),
    [
        (QUARTER + "GRID,10,,0.,0.,0.,5\n=,*10,=,*1.,==\n", "replicated cards of a.bdf"),
        (QUARTER + "INCLUDE 'gone.bdf'\n", "missing file gone.bdf"),
        (TURNED_GRID + QUARTER.partition("\n")[0], "field CD"),
    ],
)
def test_a_deck_that_is_not_read_whole_leaves_the_axes_in_doubt(tmp_path, deck, source):
    fe = read(put(tmp_path, {"a.pch": MATRICES, "a.bdf": deck}))
    with pytest.warns(UserWarning, match=f"Node 20 may have local axes, by the {source}"):
        fe.at("20:UX")


@pytest.mark.parametrize(("name", "width"), [("BOLT", 1), ("VAX", 1), ("MOMENT", 1), ("MQG", 9)])
def test_a_load_or_an_output_takes_no_role_by_its_first_letter(tmp_path, name, width):
    other = w.dmig(name, np.eye(9)[:, :width] * np.eye(9)[0, :width], form=9)
    fe = read(put(tmp_path, {"a.pch": f"{MATRICES}{other}ENDDATA"}))
    assert holds(fe, K, M) and fe.damping is None
