"""Each export format is read with its other files, or refused with advice that works."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.io.exports.file_sets import is_export
from lqo_sparse.io.text import chunks

from .. import writers as w
from ..writers import EXPORTS, K, M, holds, put, read

SKEWED = K + np.triu(K, 1)
LUMPED = np.diag(np.arange(1.0, 9))
HEADER = "A title\n1 1 1 1\nRUA 9 {} {} 0\n(1I9)(1I9)(1E9.1)\n"
SAVED_AS = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "no last break": lambda text: text.rstrip().encode(),
    "blank lines": lambda text: text.replace("\n", "\n\n").encode(),
}


def refusal(*paths, match, **options):
    """The lines that the message quotes."""
    with pytest.raises((lqo.FileError, UserWarning), match=match) as caught:
        read(*paths, **options)
    return [line + "\n" for line in re.findall(r"(?<= )'([^']+)'", str(caught.value))]


@pytest.mark.parametrize("name", EXPORTS)
def test_any_file_or_the_folder_gives_the_model(tmp_path, name):
    put(tmp_path, files := EXPORTS[name](K, M))
    for path in tmp_path, *(tmp_path / file for file in files):
        fe = read(path)
        assert holds(fe) and fe.damping is None and fe.loads is None and is_export(path)
        assert fe._format == name.split(",")[0] and sorted(fe._files) == sorted(tmp_path.iterdir())
        assert fe.stiffness.format == fe.mass.format == "csr"
        assert fe.labels is None or fe.labels[2:4] == ["10:UZ", "20:UX"]
        with pytest.raises(lqo.FileError, match=r"read_matrices.*--force"):
            lqo.load(path)


@pytest.mark.parametrize("name", EXPORTS)
@hypothesis_settings(max_examples=6)
@given(n=st.integers(5, 14), seed=st.integers(0, 99), chunk=st.integers(500, 3000))
def test_round_trip_in_chunks_of_any_size(tmp_path_factory, name, n, seed, chunk):
    matrices = w.structure(n, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "CHUNK", chunk)
        assert holds(
            read(put(tmp_path_factory.mktemp("trip"), EXPORTS[name](*matrices))), *matrices
        )


@pytest.mark.parametrize("how", SAVED_AS)
@pytest.mark.parametrize("name", [name for name in EXPORTS if "PETSc" not in name])
def test_text_as_people_save_it(tmp_path, name, how):
    assert holds(read(put(tmp_path, {f: SAVED_AS[how](t) for f, t in EXPORTS[name](K, M).items()})))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace(".", ","),
        lambda text: "Stiffness in N/m\n# by hand\n" + text.replace("\n", ",,\n") + ",,,\n",
        lambda text: re.sub(r"([^,\n]+)", r'"\1"', text),
        lambda text: text.replace("e", "D").replace(",", " , "),
    ],
)
@pytest.mark.parametrize("write", [w.csv, lambda X: w.triplets(X, "{},{},{:.15e}\n")])
def test_tables_as_spreadsheets_save_them(tmp_path, write, change):
    assert holds(read(put(tmp_path, {"K.csv": change(write(K)), "M.csv": change(write(M))})))


def test_only_ansys_writes_the_transpose(tmp_path):
    loads = [np.arange(8.0), -np.ones(8)]
    for title, X in ("Stiffness matrix from ANSYS FULL file", SKEWED.T), ("Any other", SKEWED):
        files = {"K.hb": w.harwell_boeing(X, "RUA", title, loads), "M.hb": w.market(M)}
        fe = read(put(tmp_path, files))
        assert holds(fe, SKEWED) and np.array_equal(fe.loads.T, loads)


@pytest.mark.parametrize(
    ("kind", "stored", "whole"),
    [
        ("RSA", K, K),  # as from a superelement
        ("rza", np.tril(K, -1), np.tril(K, -1) - np.triu(K, 1)),
        ("CSA", np.tril(K) * (1 + 0.5j), K * (1 + 0.5j)),
    ],
)
def test_types_of_harwell_boeing(tmp_path, kind, stored, whole):
    files = {"K.hb": w.harwell_boeing(stored, kind, packed=True), "M.hb": w.market(M)}
    assert holds(read(put(tmp_path, files)), whole)


def test_each_matrix_goes_by_its_own_mapping(tmp_path):
    order = np.roll(np.arange(8), 3)
    files = EXPORTS["Ansys Harwell-Boeing"](K, M[order][:, order])
    assert holds(read(put(tmp_path, files | {"a_M.mapping": w.mapping(order)})))


def test_abaqus_with_inner_nodes_damping_and_loads(tmp_path):
    def name(row):
        return [(-1, 1), (-1, 2), (1, 1), (1, 6), (2, 1), (2, 2), (2, 6), (2, 11)][row]

    mass, damper = LUMPED * np.isin(range(8), [0, 2, 4, 5, 7]), np.diag(np.eye(8)[4])
    matrices = {"STIF": SKEWED, "MASS": mass, "DMPV": damper}
    files = {f"x_{word}1.mtx": w.matrix_input(X, name) for word, X in matrices.items()}
    loads = "** Assembled nodal loads\n*CLOAD, REAL\n2,6,  5.0e+00\n*CLOAD, REAL\n1,1, 2.0\n"
    put(tmp_path, files | {"x_LOAD1.mtx": loads, "x_STIF2.mtx": "another step"})
    fe = read(tmp_path / "x_LOAD1.mtx")
    assert holds(fe, SKEWED, mass) and np.array_equal(fe.damping.toarray(), damper)
    assert np.array_equal(fe.loads, fe.at("2:ROTZ", "1:1") * [5, 2])
    assert np.array_equal(fe.at(*fe.labels), np.eye(8)) and fe.labels[0] == "-1:UX"
    assert repr(fe) == (
        "Matrices(Abaqus MATRIX INPUT: 8 unknowns at 3 nodes, stiffness, mass and damping, 2 loads)"
    )
    put(tmp_path, {"x_DMPS1.mtx": files["x_STIF1.mtx"]})
    refusal(tmp_path, match="DMPS1.mtx is a structural damping")
    assert read(tmp_path / "x_STIF1.mtx", tmp_path / "x_MASS1.mtx").damping is None


def test_abaqus_loads_by_row(tmp_path):
    files = EXPORTS["Abaqus COORDINATE"](K, M) | {"x_LOAD1.mtx": "*CLOAD, REAL\n3 1.5e+00\n"}
    assert np.array_equal(read(put(tmp_path, files)).loads[:, 0], 1.5 * np.eye(8)[2])
    assert read(put(tmp_path, files | {"x_LOAD1.mtx": "*CLOAD, REAL\n"})).loads is None


@pytest.mark.parametrize("style", ["large", "small", "free", "large free"])
def test_the_forms_of_dmig(tmp_path, style):
    loads, free = np.eye(8, 3) * [1, 0, 3], K * np.outer(*[np.arange(8) != 2] * 2)
    cards = [
        "$ a comment\nGRID    10              0.      0.      0.\n",
        w.dmig("KAAX", np.tril(free) * (1 + 0.5j), style),
        "DTI     TUG1    0       954\n        PHIP            7\n",
        w.dmig("MAAX", M, style).lower(),
        w.dmig("BAAX", SKEWED, style, form=1),
        w.dmig("PAX", loads, style, form=9),
        w.dmig("MUG1T", loads, style, form=2),
    ]
    fe = read(put(tmp_path, {"wing.pch": "".join(cards)}))
    assert holds(fe, free * (1 + 0.5j)) and np.array_equal(fe.damping.toarray(), SKEWED)
    assert np.array_equal(fe.loads, loads)


def test_dmig_by_hand(tmp_path):
    path = put(tmp_path, {"model.bdf": (
        "DMIG\tONE\t0\t6\t1\n"
        "DMIG    ONE     7                       7               3.+5            +A\n"
        "+A      8       2       -2.5-1          $ the coupling\n"
        "DMIG,ONE,8,2,,8,2,.5E1\n"
        "DMIG,TWO,0,6,3,,1\n"
        "DMIG,TWO,7,0,,7,,2.,90.\n"
        "ENDDATA\n"
    )})  # fmt: skip
    refusal(path, match=r"ONE, TWO.*model.bdf:ONE")
    fe = read(f"{path}:one", f"{path}:TWO")
    assert np.array_equal(fe.stiffness.toarray(), [[3e5, -0.25], [-0.25, 5]])
    assert fe.mass[0, 0] == pytest.approx(2j) and list(fe.labels) == ["7:0", "8:UY"]
    assert np.array_equal(fe.at(7, "7:0"), [[1, 1], [0, 0]]) and is_export(f"{path}:ONE")


@pytest.mark.parametrize("integer", [">i4", ">i8"])
@pytest.mark.parametrize("scalar", [">f8", ">c16"])
def test_the_builds_of_petsc(tmp_path, integer, scalar):
    stiffness, force = SKEWED * (1 + 0.5j if "c" in scalar else 1), np.arange(8.0)
    parts = [w.petsc(X, integer, scalar, X is M) for X in (stiffness, force, M)]
    path = put(tmp_path, {"all.dat": b"".join(parts)})
    refusal(path, match=r"Mat1, Mat2, Vec1.*all.dat:Mat1', '.*all.dat:Mat2'")
    fe = read(f"{path}:Mat1", f"{path}:Mat2")
    assert holds(fe, stiffness) and fe.mass.dtype == float and (fe.loads[:, 0] == force).all()


def test_one_triangle_is_mirrored_only_where_the_format_says_so(tmp_path):
    assert holds(
        read(put(tmp_path, {"K.txt": w.calculix(K), "M.txt": w.calculix(LUMPED)})), K, LUMPED
    )
    for half in np.triu(K), np.tril(K):
        path = put(tmp_path, {"K.txt": (text := w.triplets(half))})
        banner, sizes, *_ = refusal(path, match="triangle is in doubt")
        assert holds(read(put(tmp_path, {"K.txt": banner + sizes + text})), K, LUMPED)
        general = banner.replace("symmetric", "general") + sizes + text
        assert holds(read(put(tmp_path, {"K.txt": general})), half, LUMPED)
        banner, *_ = refusal(
            put(tmp_path, {"K.txt": sizes + text}), match="first line gives its size"
        )
        assert holds(read(put(tmp_path, {"K.txt": banner + sizes + text})), half, LUMPED)


@pytest.mark.parametrize("form", ["{} {} {:.15e}\n", "{:.1f},{:.1f},{:.15e}\n"])
def test_triplets_that_count_from_0(tmp_path, form):
    """Neither the mass nor the damping has an entry for the first unknown."""
    mass, damper = LUMPED - np.diag(np.eye(8)[0]), np.diag(np.eye(8)[7])
    files = {"K.txt": K, "M.txt": mass, "D.txt": damper}
    fe = read(put(tmp_path, {name: w.triplets(X, form, 0) for name, X in files.items()}))
    assert holds(fe, K, mass) and np.array_equal(fe.damping.toarray(), damper)
    multiplier = K - np.diag(K.diagonal() * np.eye(8)[0])
    assert holds(read(put(tmp_path, {"K.txt": w.triplets(multiplier, form, 0)})), multiplier, mass)


def test_matrix_market_that_counts_from_0_is_refused(tmp_path):
    """A damper or a B of the same set would have no index 0 to show it, and would be shifted."""
    text = "".join(w.market(K).splitlines(True)[:3]) + w.triplets(np.tril(K), base=0)
    refusal(put(tmp_path, {"K.mtx": text, "M.mtx": w.market(M)}), match="from 1")


def test_an_index_base_that_is_in_doubt(tmp_path):
    path = put(tmp_path, {"K.txt": w.triplets(K, base=0), "M.txt": w.triplets(M)})
    refusal(path, match="M.txt: its index base is in doubt: it has the index 8")
    put(tmp_path, {"K.txt": w.triplets(K), "M.txt": w.triplets(M, base=0)})
    refusal(path, match="M.txt: its index base is in doubt: it has the index 0")
    refusal(put(tmp_path, {"K.txt": "0 3 1\n" + w.triplets(K)}), match="entry 1 has the index 0")


def test_trailing_rows_that_are_empty(tmp_path):
    rotations, short = LUMPED * np.tile([1, 0], 4), LUMPED * (np.arange(8) < 6)
    path = put(tmp_path, {"K.txt": w.triplets(K), "M.txt": w.triplets(rotations)})
    assert holds(read(path), K, rotations)
    put(tmp_path, {"M.txt": w.triplets(short)})
    with pytest.warns(UserWarning, match="last 2 unknowns"):
        assert holds(lqo.read_matrices(path), K, short)
    put(tmp_path, {"M.txt": w.triplets(short) + refusal(path, match="truncated")[0]})
    assert holds(read(path), K, short)
    multipliers = K - np.diag(K.diagonal() * (np.arange(8) >= 6))
    put(tmp_path, {"K.txt": w.triplets(multipliers), "M.txt": w.triplets(short)})
    put(tmp_path, {"K.txt": w.triplets(multipliers) + refusal(path, match="truncated")[0]})
    assert holds(read(path), multipliers, short)


@pytest.mark.parametrize("name", ["Abaqus MATRIX INPUT", "Nastran DMIG, large"])
def test_a_labelled_mass_that_stops_early(tmp_path, name):
    files = EXPORTS[name](K, short := LUMPED * (np.arange(8) < 6))
    files[list(files)[-1]] += refusal(put(tmp_path, files), match="last 2 unknowns")[0]
    assert holds(read(put(tmp_path, files)), K, short)


def test_repeated_triplets_add_up_with_a_warning(tmp_path):
    path = put(tmp_path, {"K.txt": w.triplets(K) * 2, "M.txt": w.triplets(M) + "8 8 0\n"})
    with pytest.warns(UserWarning, match="K.txt has .* added up"):
        assert holds(lqo.read_matrices(path), 2 * K)


def test_three_unknowns(tmp_path):
    dense, mass = (
        np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]]),
        np.array([[2, 1, 0], [1, 2, 1], [0, 1, 2]]),
    )
    assert holds(
        read(put(tmp_path, {"K.csv": w.csv(dense, "{}"), "M.csv": w.csv(mass, "{}")})), dense, mass
    )
    diagonal = np.diag([4, 5, 6])
    assert holds(
        read(put(tmp_path, {"K.csv": w.triplets(diagonal), "M.csv": "1\n2\n3\n"})),
        diagonal,
        LUMPED[:3, :3],
    )
    refusal(
        put(tmp_path, {"K.csv": "3,1,1\n1,3,1\n3,3,5\n"}), match="dense 3×3 matrix or 3 triplets"
    )


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("CalculiX", {"job.dof": "1.1\n1.2\n"}, "job.dof: it names 2 unknowns, but .* 8"),
        ("CalculiX", {"job.mas": w.calculix(M[:7, :7])}, "job.mas: it has 7 of the stiffness's 8"),
        ("CalculiX", {"job.sti": w.calculix(K) * 2}, "added up|entry twice"),
        ("Ansys Harwell-Boeing", {"a_K.mapping": w.mapping([0] * 8)}, "names 10:UX twice"),
        ("Ansys Harwell-Boeing", {"a_M.matrix": w.harwell_boeing(M)}, "title says"),
        ("Ansys Harwell-Boeing", {"a_K.matrix": w.harwell_boeing(SKEWED)}, "marked symmetric"),
        ("Ansys Harwell-Boeing", {"a_K.matrix": w.harwell_boeing(K, "RSE")}, "assembled"),
        ("Ansys Matrix Market", {"aMass.txt": w.market(M[:7, :7])}, "belong together.*7×7 and 8×8"),
        ("Ansys Matrix Market", {"aMass.txt": w.calculix(M)}, "from Ansys and CalculiX"),
        ("Abaqus MATRIX INPUT", {"x_MASS2.mtx": w.triplets(M)}, "only one of them names its rows"),
        ("Abaqus MATRIX INPUT", {"x_MASS2.mtx": "7,1, 7,1, 2.0\n"}, "lacks 1 unknown.*7:UX"),
        ("Abaqus MATRIX INPUT", {"x_MASS2.mtx": w.matrix_input(M) * 2}, "repeat the place"),
        ("Abaqus COORDINATE", {"x_MASS1.mtx": "1 1 1\n9 9 1\n"}, "do not belong together"),
        ("Abaqus COORDINATE", {"x_MASS1.mtx": "1 1 1\n8 8 nan\n"}, "NaN"),
        ("Abaqus COORDINATE", {"x_MASS1.mtx": "1 1 1\n1.5 8 1\n"}, "entry 2 has the row index 1.5"),
        ("Abaqus COORDINATE", {"x_STIF1.mtx": "1 1 1\n900000000 900000000 1\n"}, "limit"),
        ("Abaqus COORDINATE", {"x_STIF1.mtx": "1 1 1\n1 99999999999 1\n"}, "entry 2.*limit"),
        ("dense table", {"M.csv": "0,1,2,3,4,5,6,7\n" + w.csv(M)}, "header=False"),
        ("dense table", {"M.csv": w.csv(M).replace("8.000000000000000e+00", "", 1)}, "data line 1"),
        ("dense table", {"M.csv": '"1,5"\n' * 8}, "comma may be a decimal one"),
        ("dense table", {"M.csv": "#REF!,1,1\n8,8,1\n"}, "data line 1"),
        ("dense table", {"M.csv": "1,1,\n2,2,1\n8,8,1\n"}, "data line 1"),
        ("dense table", {"C.csv": w.csv(M), "D.csv": w.csv(M)}, "both C.csv and D.csv"),
        ("dense table", {"C.csv": w.csv(M[:2])}, "C.csv: it is 2×8"),
        ("dense table", {"K.csv": "Some notes.\n"}, "none of the formats"),
        ("dense table", {"K.csv": "      32      32       1       2KXX     1P,3E23.16\n"}, "OP4"),
        ("Nastran DMIG, free", {"wing.pch": w.dmig("KAAX", K) * 2}, "two DMIG headers"),
        ("Nastran DMIG, free", {"wing.pch": w.dmig("KAAX", K)}, "which is the mass"),
        ("PETSc binary", {"s8k.petsc": b"\0\x12{P" + b"\x40\0\0\0" * 3}, "trunc"),
        ("Harwell-Boeing", {"K.rua": HEADER.format(9, 10**11)}, "limit"),
        ("Harwell-Boeing", {"K.rua": HEADER.format(10**9, 1)}, "limit"),
    ],
)  # fmt: skip
def test_refusals(tmp_path, name, changes, message):
    refusal(put(tmp_path, EXPORTS[name](K, M) | changes), match=message)


def test_paths_that_are_given(tmp_path):
    files = {"one": w.csv(K), "two": w.market(M), "three": w.triplets(LUMPED)}
    put(tmp_path, files | {"four": "".join(f"{node}:temp\n" for node in range(8))})
    one, two, three, four = (tmp_path / name for name in (*files, "four"))
    fe = read(one, two, three, labels=four)
    assert holds(fe) and fe.damping[7, 7] == 8 and fe.at("5:TEMP")[5] == 1 and len(fe._files) == 4
    refusal(one, match="Give the paths of both")
    refusal(one, tmp_path / "five", match="five: there is no such file")
    refusal(
        put(tmp_path, EXPORTS["CalculiX"](K, M)).with_suffix(".mas"),
        tmp_path / "job.sti",
        match="swapped",
    )
    with pytest.raises(lqo.InputError, match="mass must be text or a path"):
        read(one, M)


def test_a_set_with_inputs_is_for_load(tmp_path):
    ports = {"B.csv": w.csv(M[:, :1]), "C.csv": w.csv(M[:1]), "D.csv": w.csv(LUMPED)}
    path = put(tmp_path, EXPORTS["dense table"](K, M) | ports)
    assert not is_export(path) and not is_export(tmp_path) and lqo.load(path).n == 16
    assert np.array_equal(read(path).damping.toarray(), LUMPED)
