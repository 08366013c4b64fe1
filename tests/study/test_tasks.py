"""Each work on structures, bands and singular models, against dense solves."""

import csv
import json
import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.cli import main
from lqo_sparse.prepare.problem import Problem
from lqo_sparse.resources.isolation import Outcome
from lqo_sparse.solvers import Custom
from lqo_sparse.study import compare, h2_reference, timing
from lqo_sparse.study.sweep import SweepReference

from .. import descriptor_cases as cases
from .. import quadrature
from ..band_cases import beam
from ..support import python

BAND = lqo.Band(5, 250, unit="Hz")
CORNERS = 2 * np.pi * np.array([5, 250])
DAMPINGS = [{"rayleigh": (1, 1e-5)}, {"damping_ratio": 0.02}, {"loss_factor": 0.02}]


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """The job is still pickled. `test_study.py` has the processes, which take seconds each."""
    monkeypatch.setattr(timing, "warm_up", lambda solver: None)
    monkeypatch.setattr(
        timing, "isolated", lambda job, *_: Outcome("ok", "", list(pickle.loads(job)()), 1)
    )


def study(system, order=None, solvers="superlu", **options):
    return lqo.compare_solvers(system, order, solvers, repeats=1, workers=1, **options)


@pytest.mark.parametrize("added", DAMPINGS, ids=str)
def test_on_a_band_the_error_is_that_on_the_band(added):
    system, model = beam(12, free=True, **added)
    result = study(system, 4, ["superlu", "dense"], band=BAND)
    rom = quadrature.Model.of(lqo.reduce(system, 4, band=BAND).rom)
    (expected,) = quadrature.errors(model, [rom], CORNERS)
    assert [row.error for row in result.rows] == pytest.approx([expected] * 2, rel=1e-2)
    assert "on band" in repr(result) and "on 5 to 250 Hz" in result.title


@pytest.mark.parametrize("work", ["sylvester", "tsia", "reduce"])
@pytest.mark.parametrize("case", [lambda: cases.circuit(0), lambda: cases.beam("both", "rayleigh")])
def test_a_singular_model_goes_with_every_work(case, work):
    system = case().system
    (row,) = study(system, 4, work=work).rows
    assert row.error == pytest.approx(lqo.reduce(system, 4).error, rel=0.1)


@pytest.mark.parametrize("added", DAMPINGS, ids=str)
def test_a_sweep_s_reference_agrees_with_dense_solves(added):
    (system, model), omega = beam(12, **added), np.array([0, 30, -400, 900.0])
    reference = SweepReference(Problem(system), omega, 1, None)
    linear, quadratic = model.linear(omega), model.mean_squares(omega)
    assert reference.error([linear, quadratic]) < 1e-8
    assert reference.error([linear, 1.01 * quadratic]) == pytest.approx(0.01)


@pytest.mark.parametrize("added", DAMPINGS, ids=str)
@pytest.mark.parametrize("points", [3, 40], ids=["direct", "by a surrogate"])
def test_a_sweep_counts_the_back_end_s_work(added, points, tmp_path):
    def logged(matrix):
        with open(tmp_path / "log", "a") as log:
            log.write(".")
        return splu(matrix)

    system = beam(110, free=True, **added)[0]
    (row,) = study(system, None, Custom(logged), work="sweep", band=BAND, points=points).rows
    assert row.factorizations == len((tmp_path / "log").read_text()) > 0
    assert row.error < 1e-8 and row.factor_bytes > 0 and row.solve_seconds > 0


def test_a_sweep_of_a_singular_model_at_given_frequencies():
    result = study(lqo.gallery.stokes(100), work="sweep", omega=[3, 0, -1])
    assert result.rows[0].error < 1e-10
    assert [result.settings[key] for key in ("order", "points", "omega")] == [None, 3, [3, 0, -1]]


def test_a_structure_keeps_its_rayleigh_factors_in_the_other_process():
    sent = pickle.dumps(compare._without_first_order_form(beam(4, rayleigh=(1, 1e-5))[0]))
    again = pickle.dumps(pickle.loads(sent))  # as a cluster's worker does
    assert pickle.loads(again)._structure.rayleigh == (1, 1e-5)


def test_an_error_that_cannot_be_measured_does_not_cost_the_times(monkeypatch):
    def refuse(*_):
        raise lqo.MemoryBudgetError("No room.")

    monkeypatch.setattr(h2_reference.H2Reference, "error", refuse)
    result = study(lqo.gallery.heat(25), 2)
    assert result.rows[0].seconds and result.rows[0].error is None and "No room." in repr(result)


@pytest.mark.parametrize(
    ("damping", "options", "words"),
    [
        (0, {"work": "tsia", "band": BAND}, "takes no band.*'reduce' or 'sweep'"),
        (1, {"work": "sylvester"}, "damping ratio.*'reduce' or 'sweep'"),
        (2, {"work": "tsia"}, "loss factor.*Give band=.*'reduce' or 'sweep'"),
        (2, {}, "loss factor.*Give band="),
        (0, {"order": None}, "needs the order"),
        (0, {"points": 9}, "is for a sweep"),
        (0, {"work": "sweep"}, "needs band="),
        (0, {"work": "sweep", "band": (1, np.inf)}, "upper end"),
        (0, {"work": "sweep", "band": BAND, "omega": [1]}, "Leave out band"),
        (0, {"work": "sweep", "band": BAND, "points": 10**7}, "limit"),
        (0, {"work": "sweep", "omega": [1j]}, "real"),
        (0, {"work": "sweep", "omega": []}, "empty"),
        (0, {"work": "sweep", "band": BAND, "order": ["dense"]}, "order"),
    ],
)
def test_work_that_cannot_apply_is_refused_before_any_solve(damping, options, words, monkeypatch):
    monkeypatch.delattr(compare, "_start_and_reference")
    with pytest.raises(lqo.InputError, match=words):
        study(beam(4, **DAMPINGS[damping])[0], **{"order": 2} | options)


def test_the_command_records_a_sweep(tmp_path, capsys):
    line = "compare membrane:50 --loss-factor 2% --work sweep --band 0:5Hz --points 20 --repeats 1"
    path = tmp_path / "s.csv"
    assert main([*line.split(), "--solvers", "dense", "--json", "--csv", str(path)]) == 0
    settings = json.loads(capsys.readouterr().out)["settings"]
    assert settings["band"] == {"low": 0, "high": 5, "unit": "Hz", "flat": True, "step_times": None}
    (row,) = csv.DictReader(path.read_text().splitlines())
    assert [row[key] for key in ("work", "points", "band_high")] == ["sweep", "20", "5.0"]


def test_the_command_names_a_free_structure_s_pole_at_zero(tmp_path, capsys):
    lqo.save(path := tmp_path / "free.npz", beam(4, free=True, rayleigh=(1, 1e-5))[0])
    assert main(["compare", str(path), "--work", "sweep", "--band", "0:50Hz"]) == 2
    assert "starts above zero" in capsys.readouterr().err


LOADED = """
import sys, lqo_sparse as lqo
from lqo_sparse.study.warmup import warm_up
from tests.band_cases import beam

def loaded():
    kernels = [vars(m).items() for name, m in list(sys.modules.items()) if name.endswith("kernels")]
    kinds = {(name, len(getattr(f, "signatures", ()))) for each in kernels for name, f in each}
    return kinds | set(sys.modules)

systems = lqo.gallery.stokes(500), beam(110, loss_factor=0.02)[0]
warm_up("superlu")
before = loaded()
for system in systems:
    lqo.reduce(system, 2, band=(0, 50), solver="superlu", effort=0)
    for omega in range(3), range(20):
        lqo.frequency_response(system, list(omega), list(omega), solver="superlu")
print(loaded() - before)
"""


@pytest.mark.slow
def test_after_the_warm_up_nothing_is_imported_or_compiled(request):
    assert python(LOADED, cwd=request.config.rootpath).strip() == "set()"
