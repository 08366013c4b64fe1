"""The error against the order, and what the summaries say of the search."""

import pickle

import numpy as np
import pytest

import lqo_sparse as lqo
from lqo_sparse.cli import main, report
from lqo_sparse.reduction import survey as surveys
from lqo_sparse.reduction.search import Search
from lqo_sparse.reduction.survey import Survey
from lqo_sparse.solvers.pool import FactorPool

from .. import descriptor_cases as cases
from .. import reference
from ..support import random_system, rod

FLOW = lqo.gallery.flow(64)


def surveyed(system, *order, method=lqo.reduce, **options):
    """The result, its curves, and each sample as a system with its stated error."""
    result = method(system, *order, callback=(survey := Survey()), **options)
    with pytest.MonkeyPatch.context() as patch:
        for name in "__init__", "solve":
            patch.delattr(FactorPool, name)
        curves = survey.curves(result)
    samples = []
    for order, (model, error) in (item for curve in curves[1:] for item in curve.items()):
        rom = survey.surrogate.problem.restored(model)
        assert rom.n == order and reference.is_stable(rom)
        samples.append((rom, error))
    return result, curves, samples


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (lqo.reduce, {"order": 5}),
        (lqo.reduce, {"max_error": 0.02}),
        (lqo.balanced_truncation, {"order": 6}),
        (lqo.tsia, {"order": 4}),
    ],
)
def test_every_point_is_a_model_s_true_error(method, options):
    result, curves, samples = surveyed(FLOW, method=method, solver="superlu", **options)
    assert curves.optimised and max(curves.truncated) > result.rom.n
    assert (result.rom.n - 1 in curves.searched) == ("max_error" in options)
    for rom, error in [*samples, (result.rom, curves.error)]:
        assert error == pytest.approx(reference.error(FLOW, rom), rel=0.01)
    dense = reference.error(FLOW, reference.truncation(FLOW, 2))
    assert curves.truncated[2].error == pytest.approx(dense, rel=0.01)


@pytest.mark.parametrize(
    ("name", "band"), [("stokes", None), ("stokes", (2, 10)), ("beam", None), ("beam", (5, 300))]
)
def test_the_points_are_true_with_a_singular_mass_and_on_a_band(name, band):
    case = cases.stokes() if name == "stokes" else cases.beam("massless", "rayleigh", elements=5)
    result, curves, samples = surveyed(case.system, 4, band=band, effort=0)
    assert 2 in {*curves.searched, *curves.optimised} and bool(curves.truncated) == (not band)
    assert max(curves.optimised) > result.rom.n
    for rom, error in samples[:: 1 if band else 4]:
        size, distance = case.measures(band, rom)
        assert error == pytest.approx(distance / size, rel=0.01)


def test_no_point_lies_below_what_the_surrogate_vouches_for():
    small = lqo.surrogate(FLOW, tol=0.02, solver="superlu")
    result, curves, samples = surveyed(small, 4)
    assert result.stats.factorizations == 0 and 4 <= max(curves.truncated) < 8
    for rom, error in samples:
        assert error >= min(result.error, 20 * small.error)
        assert error == pytest.approx(reference.error(FLOW, rom), rel=0.02)


@pytest.mark.parametrize("band", [None, (0, 5)])
def test_a_survey_leaves_the_result_as_it_is(band):
    system, options = random_system(0), {"band": band, "effort": 0.2}
    plain, result = lqo.reduce(system, 4, **options), surveyed(system, 4, **options)[0]
    assert np.array_equal(plain.rom.A, result.rom.A) and plain.error == result.error
    assert b"krylov." not in pickle.dumps(result)


@pytest.mark.parametrize("band", [None, (0, 5)])
def test_a_resumed_run_has_a_curve_and_claims_no_search(band, tmp_path):
    options = {"band": band, "checkpoint": tmp_path / "journal", "effort": 0}
    assert "Tried 1 start at order 6." in repr(lqo.reduce(FLOW, 6, **options))
    result, curves, _ = surveyed(FLOW, 6, **options)
    assert "from the checkpoint" in repr(result) and "Tried" not in repr(result)
    assert not curves.searched and {2, 4, 8} <= set(curves.optimised)


def test_the_summary_counts_the_starts(monkeypatch):
    starts, minimum = [], Search.minimum
    monkeypatch.setattr(Search, "minimum", lambda *a, **k: starts.append(1) or minimum(*a, **k))
    text = repr(lqo.reduce(FLOW, 4))
    assert f"Tried {len(starts)} starts at order 4" in text and "to a local minimum" in text
    assert "from 64 states, stable" in text and "over all frequencies" in text


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """The summary on one line, and the report's panels by their titles."""
    figures = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "_save", lambda figure, path: figures.append(figure))

    def run(flags, status=0):
        assert main(f"reduce flow:64 {flags}".split()) == status
        panels = {ax.get_title(): ax for figure in figures for ax in figure.axes}
        return " ".join(capsys.readouterr().out.split()), panels

    return run


@pytest.mark.parametrize("band", ["", "--band 0:5rad/s"])
def test_the_report_marks_the_order_and_the_limit(run, band, monkeypatch):
    monkeypatch.setattr(lqo.plot, "_POINTS", 30)
    text, panels = run(f"--max-error 0.1 --effort 0 {band} -o rom.npz --plot r.png")
    rom = lqo.load("rom.npz")
    lines = {line.get_label().split(":")[0]: line for line in panels["Error against order"].lines}
    (order, error), *_ = lines["this model"].get_xydata()
    assert order == rom.n and f"{error:.4g}" in text and "Convergence" not in panels
    assert lines["max error 0.1"].get_ydata()[0] == 0.1
    assert all(y > 0.1 for x, y in lines["tried by the search"].get_xydata() if x < order)
    assert f"64 states to {rom.n}, stable, the lowest order found" in text
    assert "the lowest error was" in text


def test_the_report_of_tsia_measures_its_error_and_keeps_the_history(run):
    text, panels = run("--order 4 --method tsia --max-iter 4 -o rom.npz --plot r.png", 1)
    assert f"H2 error {reference.error(FLOW, lqo.load('rom.npz')):.4g}" in text
    assert "Warning Stopped short" in text and {"Convergence", "Error against order"} <= set(panels)


def test_without_a_report_nothing_is_surveyed(run, monkeypatch):
    monkeypatch.delattr(surveys.Survey, "curves")
    text, _ = run("--order 2 --max-error 1e-3", 1)
    assert "Warning max_error=0.001 was not met" in text and "lowest order" not in text


def test_errors_too_small_to_be_certified_are_not_plotted():
    ones = np.ones(200)
    result, _, samples = surveyed(lqo.LQOSystem(rod(200), ones, ones), 8)
    assert 1e-7 <= min(error for _, error in samples) < result.error
