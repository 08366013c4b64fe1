"""The command line on a finite-element export, against dense solves and published frequencies."""

import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.cli import info, main, report

from ..support import strip

# A cantilever whose nodes are -2, -1 and 1 to 6. Node 9 is its root, where the export keeps that.
FREE = [X.toarray() for X in strip(8, clamped=False)]
K, M = (X[2:, 2:] for X in FREE)
NODES = [9, -2, -1, 1, 2, 3, 4, 5, 6]
LABELS = [(node, direction) for node in NODES for direction in (2, 6)]
UNIT, HERTZ = np.eye(16), np.linspace(10, 200, 5)
DAMPED, SWEEP = "--rayleigh 2,1e-4", "--band 10:200Hz --points 5 --json"
TIP = f"--force 6:UY --sense 6:UY {DAMPED}"


def calculix(stiffness="job.sti", mass="job.mas", labels="job.dof"):
    for path, X in (stiffness, K), (mass, M):
        upper = [(i, j) for j in range(16) for i in range(j + 1) if K[i, j] or M[i, j]]
        Path(path).write_text("".join(f"{i + 1} {j + 1} {X[i, j]:.16e}\n" for i, j in upper))
    Path(labels).write_text("".join(f"{node}.{direction}\n" for node, direction in LABELS[2:]))


def market(stiffness, mass, labels=LABELS):
    for name, X in ("K", stiffness), ("M", mass):
        scipy.io.mmwrite(f"{name}.mtx", sp.coo_array(X), precision=17)
    Path("K.dof").write_text("".join(f"{node}.{direction}\n" for node, direction in labels))


def held(how):
    """The free beam, with its root fixed as a code might."""
    stiffness, mass = (X.copy() for X in FREE)
    if how == "penalty":
        stiffness[[0, 1], [0, 1]] = 1e36
    elif how == "multipliers":
        G = np.eye(2, 18)
        stiffness, mass = np.block([[stiffness, G.T], [G, 0 * G[:, :2]]]), np.pad(mass, (0, 2))
        return stiffness, mass, [*LABELS, (99, 1), (99, 2)]
    else:
        stiffness, mass = (
            la.block_diag(d * np.eye(2), X) for d, X in zip(how, (K, M), strict=True)
        )
    return stiffness, mass, LABELS


def motion(force, damping=2 * M + 1e-4 * K):
    """The complex displacements at each of `HERTZ`."""
    return np.array([la.solve(K + 1j * w * damping - w**2 * M, force) for w in 2 * np.pi * HERTZ])


def hertz(stiffness=K, mass=M):
    return la.eigh(mass, stiffness, eigvals_only=True)[::-1][:10] ** -0.5 / (2 * np.pi)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    calculix()

    def run(line, status=0):
        assert main([*shlex.split(line), "--workers=1"]) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in line else err if status else " ".join(out.split())

    return run


def test_every_kind_of_output_in_the_order_given(run):
    Path("ends.txt").write_text("** the ends\n*NSET,NSET=ENDS\n-2, 6,\n")
    senses = {
        "kinetic-energy": "kinetic energy",
        "-1:2": "displacement at -1:UY",
        "energy": "strain energy",
        "velocity:6:rotz": "angular velocity at 6:ROTZ",
        "mean-square": "mean square over all nodes",
        "mean-square:1-3:UY,-2": "mean square over 1-3:UY,-2",
        "mean-square:@ends.txt:ROTZ": "mean square over ends.txt:ROTZ",
    }
    flags = "--force 4:ROTZ --force -2:UY " + " ".join(f"--sense {word}" for word in senses)
    said = run(f"sweep job.sti {flags} {DAMPED} {SWEEP}")
    assert said["inputs"] == ["moment at 4:ROTZ", "force at -2:UY"]
    assert said["outputs"] == list(senses.values())
    for source, row in zip(said["inputs"], (11, 0), strict=True):
        q = motion(UNIT[row])
        v, squares = 2j * np.pi * HERTZ[:, None] * q, abs(q) ** 2 / 2
        expected = [
            ((v.conj() @ M) * v).sum(axis=1).real / 4,
            abs(q[:, 2]),
            ((q.conj() @ K) * q).sum(axis=1).real / 4,
            abs(v[:, 15]),
            squares[:, 4::2].mean(axis=1),
            squares[:, [0, 4, 6, 8]].mean(axis=1),
            squares[:, [1, 15]].mean(axis=1),
        ]
        for name, values in zip(said["outputs"], expected, strict=True):
            kind = "amplitude" if " at " in name else "mean"
            found = said["columns"][f"{kind} of {name} from {source}"]
            assert found == pytest.approx(values, rel=1e-6, abs=0), name


def test_the_saved_model_keeps_that_order_and_is_measured_again(run):
    flags = f"job.sti --force 6:UY --force 2:UY --sense strain-energy --sense 3:UY {DAMPED}"
    said = run(f"reduce {flags} --band 0:250Hz --max-error 1e-5 --effort 0 -o rom.mat --json")
    rom = lqo.load("rom.mat")
    assert (said["m"], said["p"], said["unknowns"], said["format"]) == (2, 2, 16, "CalculiX")
    assert rom.M[0] is not None and rom.M[1] is None
    response = lqo.frequency_response(rom, 2 * np.pi * HERTZ)[:, 1]
    assert response == pytest.approx(motion(UNIT[:, [14, 6]])[:, 8], rel=1e-2, abs=0)
    measured = run(f"error {flags} rom.mat --band 0:250Hz --json")
    assert measured["error"] == pytest.approx(said["error"], rel=0.02)


def test_noise_on_an_export(run):
    text = run(f"random job.sti {TIP} --sense energy --band 0:infHz --csv noise.csv")
    A = np.block([[0 * M, UNIT], [-la.solve(M, K), -la.solve(M, 2 * M + 1e-4 * K)]])
    b = np.append(np.zeros(16), la.solve(M, UNIT[14]))
    P = la.solve_continuous_lyapunov(A, -np.outer(b, b))[:16, :16]
    with open("noise.csv") as file:
        tip, energy = csv.DictReader(file)
    assert float(tip["variance"]) == pytest.approx(P[14, 14], rel=1e-5)
    assert float(energy["mean"]) == pytest.approx(np.trace(K @ P) / 2, rel=1e-5)
    assert energy["name"] == "strain energy" and "displacement at 6:UY 0 " in text


@pytest.mark.usefixtures("no_warm_up")
def test_a_solver_study_on_an_export(run):
    said = run(f"compare job.sti {TIP} --order 2 --solvers dense --repeats 1 --json")
    assert said["outputs"] == ["displacement at 6:UY"]


@pytest.mark.parametrize("how", ["--band 0:250Hz", "--method balanced-truncation"])
def test_the_summary_and_the_report_name_the_outputs(run, monkeypatch, how):
    pages = []
    monkeypatch.setattr(lqo.plot, "_POINTS", 30)
    monkeypatch.setattr(report, "_save", lambda figure, path: pages.append(figure))
    text = run(f"reduce job.sti {TIP} --sense energy --order 4 {how} --plot report.png")
    assert "Input force at 6:UY Outputs 1. displacement at 6:UY 2. strain energy" in text
    first, second = pages[0].axes[:2]
    assert (first.get_title(), second.get_title()) == ("Displacement at 6:UY", "Strain energy")
    (x, amplitude), energy = first.lines[0].get_data(), second.lines[0].get_ydata()
    w = 2 * np.pi * x[10]
    q = la.solve(K + 1j * w * (2 * M + 1e-4 * K) - w**2 * M, UNIT[14])
    assert (amplitude[10], energy[10]) == pytest.approx(
        (abs(q[14]), (q.conj() @ K @ q).real / 4), rel=1e-3
    )


def test_the_weights_that_are_offered_make_a_small_output_count(run):
    line = f"reduce job.sti {TIP} --sense velocity:-2:ROTZ --order 4 --effort 0"
    slighted = f"{line} --output-weights 1,1e-9"
    weights = re.search(r"angular velocity .* is small .* (--output-weights \S+)", run(slighted))[1]
    before, after = (run(f"{words} --json") for words in (slighted, f"{line} {weights}"))
    assert max(after["output_errors"]) < max(before["output_errors"])
    assert np.hypot(*after["output_errors"]) / 2**0.5 == pytest.approx(after["error"], rel=0.3)


def test_files_with_names_of_their_own(run):
    calculix("a.txt", "b.txt", "c.txt")
    for name, X in ("a.txt", K), ("b.txt", M), ("dashpot.txt", np.diag(UNIT[14])):
        scipy.io.mmwrite("x.mtx", sp.coo_array(X), precision=17)
        Path("x.mtx").rename(name)
    ports = "--force 6:UY --sense 6:UY"
    assert "add --mass" in run(f"sweep a.txt {ports} --band 0:1Hz", 2)
    assert run("info a.txt --mass b.txt --json")["frequencies"] == pytest.approx(hertz())
    line = f"sweep a.txt --mass b.txt --damping dashpot.txt --labels c.txt {ports} {SWEEP}"
    expected = abs(motion(UNIT[14], np.diag(UNIT[14]))[:, 14])
    assert run(line)["columns"]["amplitude of displacement at 6:UY"] == pytest.approx(expected)
    rows = run(f"sweep a.txt --mass b.txt --force 14 --sense 14 --sense 14 {DAMPED} {SWEEP}")
    assert rows["outputs"] == ["displacement at row 14", "displacement at row 14 (2)"]


def test_the_export_s_own_loads_and_damping(run):
    market(K, M, LABELS[2:])
    loads = np.column_stack([M @ np.tile([9.81, 0], 8), UNIT[3]])
    scipy.io.mmwrite("load.mtx", loads, precision=17)
    scipy.io.mmwrite("damping.mtx", sp.coo_array(3 * M), precision=17)
    assert "2 vectors, for --force load" in run("info K.mtx")
    for flags, damping in ("", 3 * M), (f"--damping none {DAMPED}", 2 * M + 1e-4 * K):
        said = run(f"sweep K.mtx --force 6:UY --force load --sense 6:UY {flags} {SWEEP}")
        assert said["inputs"] == ["force at 6:UY", "load vector 1", "load vector 2"]
        found = said["columns"]["amplitude of displacement at 6:UY from load vector 1"]
        assert found == pytest.approx(abs(motion(loads[:, 0], damping)[:, 14]))


@pytest.mark.parametrize(
    ("model", "units", "noted"),
    [
        ("K.mtx --force 6:UY", "g^2/Hz", True),
        ("K.mtx --force load --force 6:UY", "N^2/Hz,(m/s^2)^2/Hz", True),
        ("K.mtx --force load --force 6:UY", "(m/s^2)^2/Hz,N^2/Hz", False),
        ("K.mtx --force load", "g^2/Hz", False),  # which may be the inertia under 1 g
        ("membrane:18", "g^2/Hz", True),
        ("heat:25", "g^2/Hz", False),
    ],
)
def test_an_acceleration_s_spectrum_on_a_force(run, capsys, model, units, noted):
    market(K, M, LABELS[2:])
    scipy.io.mmwrite("load.mtx", M @ np.tile([[9.81], [0]], (8, 1)), precision=17)
    levels = ",0.04" * len(units.split(","))
    Path("psd.csv").write_text(f"Hz,{units}\n20{levels}\n80{levels}\n")
    more = f"--sense 6:UY {DAMPED}" * model.startswith("K")
    assert main(f"random {model} {more} --psd psd.csv".split()) == 0
    said = capsys.readouterr().err
    assert (
        "spectrum of an acceleration, but it is applied to a force" in said if noted else not said
    )


def test_a_set_whose_inputs_are_named_is_loaded_as_before(run):
    market(K, M, LABELS[2:])
    scipy.io.mmwrite("F.mtx", UNIT[:, [14]])
    assert "F = input matrix" in run(f"info K.mtx --B F --C F {DAMPED}")


@pytest.mark.parametrize("given", ["", "--force 6:UY", "--sense energy", TIP.replace(DAMPED, "")])
def test_what_is_missing_is_asked_for_in_words_that_work(run, given):
    market(*held("penalty"))
    line = f"reduce K.mtx --order 2 {given}"
    offers = re.findall(r"such as (--\S+ \S+)", run(line, 2))
    assert len(offers) == 3 - given.count("--")
    run(f"{line} {' '.join(offers)}")


@pytest.mark.parametrize("how", ["penalty", (1, 1), (-1, 1), (1, 0), (0, 0)], ids=str)
def test_fixed_unknowns_give_no_frequency_and_take_no_port(run, how):
    market(*held(how))
    said = run("info K.mtx --json")
    assert (said["fixed_unknowns"], said["massless_unknowns"], said["rigid_body_modes"]) == (
        2,
        0,
        0,
    )
    assert said["frequencies"] == pytest.approx(hertz(), rel=1e-9)
    for flag in "--force 9:UY", "--sense velocity:9:UY", "--sense mean-square:9":
        assert f"{flag}: the export holds that place fixed" in run(f"info K.mtx {TIP} {flag}", 2)
    found = run(f"sweep K.mtx {TIP} --sense energy --sense mean-square {SWEEP}")["columns"]
    q = motion(UNIT[14])
    assert found["mean of strain energy"] == pytest.approx(
        ((q.conj() @ K) * q).sum(axis=1).real / 4
    )


def test_info_on_multipliers_massless_unknowns_and_a_free_body(run):
    market(*held("multipliers"))
    said = run("info K.mtx --json")
    assert said["multipliers"] == 2 and said["frequencies"] == pytest.approx(hertz(), rel=1e-9)
    assert "2 Lagrange multipliers" in run("info K.mtx")
    market(FREE[0], np.diag(FREE[1].diagonal() * np.tile([1, 0], 9)))
    text = run("info K.mtx")
    for words in "18 unknowns", "Massless 9 unknowns", "Rigid body 2 modes", "it has 7, all below":
        assert words in text
    assert len(run("info K.mtx --modes 3 --json")["frequencies"]) == 3
    market(np.triu(K) + 0.9 * np.tril(K, -1), M, LABELS[2:])
    said = run("info K.mtx --json")
    assert said["frequencies"] is None and "not symmetric" in said["frequencies_message"]


def test_info_on_other_models(run, monkeypatch):
    lqo.save("beam.mat", lqo.second_order(M, M, K, UNIT[14], C=UNIT[14]))
    assert run("info beam.mat --json")["frequencies"] == pytest.approx(hertz())
    monkeypatch.setattr(info, "_QUICK", 0)
    assert "Add --modes 10" in run("info beam.mat")
    assert run("info beam.mat --modes 10 --json")["frequencies"] == pytest.approx(hertz())
    assert run("info job.sti --json")["frequencies"] == pytest.approx(hertz())
    monkeypatch.delattr(info, "natural_frequencies")
    assert "Frequencies" not in run("info flow:900")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("job.sti --force 9:UY", "--force 9:UY: There is no node 9"),
        ("job.sti --force 6:UX", "no UX"),
        ("job.sti --force 6", "6:UY"),
        ("job.sti --force load", "holds no load"),
        ("job.sti --sense stress", "The forms are"),
        ("job.sti --sense energy:6", "The forms are"),
        ("job.sti --sense mean-square:70-80", "no node from 70 to 80"),
        ("job.sti --sense mean-square:@absent.txt", "no file 'absent.txt'"),
        ("job.sti --sense mean-square:@job.mas", "is no node number"),
        ("job.sti --sense mean-square:@steps.txt", "a last one that is not lower"),
        ("job.sti --force 6:UY --C C", "Leave out --C"),
        ("job.sti --modes -1", "--modes must be"),
        ("job.sti --modes 100000", "the limit"),
        ("flow:100 --modes 3", "first-order"),
        ("flow:100 --force 1:UY --sense energy", "Leave out --force and --sense"),
        ("flow.mat --labels job.dof", "Leave out --labels"),
        ("absent.sti --force 6:UY", "Cannot read absent.sti"),
    ],
)
def test_bad_input_is_named(run, line, words):
    lqo.save("flow.mat", lqo.gallery.flow(25))
    Path("steps.txt").write_text("*NSET,NSET=ODD,GENERATE\n5,1,2\n")
    assert words in run(f"info {line}", 2)


@pytest.mark.parametrize("name", ["job.sti", "job.mas", "job.dof", "nodes.txt"])
def test_no_file_of_the_export_is_overwritten(run, name):
    Path("nodes.txt").write_text("1 2")
    before = Path(name).read_bytes()
    line = f"sweep job.sti {TIP} --sense mean-square:@nodes.txt --band 0:1Hz --csv {name}"
    assert "never overwritten" in run(line, 2) and Path(name).read_bytes() == before


@pytest.mark.parametrize(
    ("name", "counts", "expected", "rel"),
    [
        ("bridge_K.matrix", (7256, 0, 4848, 0), [0.8338536, 0.9024569, 1.0602471], 1e-7),
        ("rotorAnsysStiffnessMatrixSparse.txt", (345, 0, 0, 6), [104.63701055] * 2, 1e-8),
        ("rotorDiscTestSTIF1.mtx", (345, 0, 0, 6), [1046.3701326] * 2, 1e-8),
        ("CAX8R_STIF2.mtx", (16, 6, 0, 0), [12.853666, 15.771504], 1e-7),
        ("maewing1.pch", (426, 0, 34, 6), [7.808, 10.041, 14.725], 3e-3),
    ],
)
def test_the_samples_give_their_frequencies(run, models, name, counts, expected, rel):
    said = run(f"info {models / 'exports' / name} --json")
    keys = "unknowns", "fixed_unknowns", "massless_unknowns", "rigid_body_modes"
    assert tuple(said[key] for key in keys) == counts
    assert said["frequencies"][: len(expected)] == pytest.approx(expected, rel=rel)


def test_a_coupled_fluid_is_given_no_frequencies(run, models):
    assert "not computed. The mass is indefinite" in run(f"info {models}/exports/speaker107k.petsc")
