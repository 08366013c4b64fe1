"""The step responses, the error against the order, and what the summaries say of the search."""

import json
import pickle

import numpy as np
import pytest

import lqo_sparse as lqo
from lqo_sparse.cli import main, report, step_response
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


@pytest.fixture
def drawn(monkeypatch, capsys, tmp_path):
    """The JSON summary, the figure, and its panels by their titles, for a given system."""
    figures = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lqo.plot, "_POINTS", 30)
    monkeypatch.setattr(report, "_save", lambda figure, path: figures.append(figure))

    def drawn(system, flags):
        lqo.save("full.npz", system)
        assert main(f"reduce full.npz --effort 0 {flags} --plot r.png --json".split()) == 0
        panels = {ax.get_title(): ax for ax in figures[0].axes}
        return json.loads(capsys.readouterr().out), figures[0], panels

    return drawn


RATES = np.geomspace(1e-2, 1e4, 40)
LAGS = lqo.LQOSystem(-np.diag(RATES), np.sqrt(RATES), np.sqrt(RATES))  # Each has a gain of 1.


def lags_step(t):
    return -np.expm1(-np.outer(t, RATES)).sum(axis=1)


def test_the_step_runs_until_the_full_model_has_settled(drawn):
    said, figure, panels = drawn(LAGS, "--order 2")
    ax = panels["Step: output 1"]
    (t, full), reduced = ax.lines[0].get_data(), ax.lines[1].get_ydata()
    assert ax.get_xscale() == "log" and 5 < ax.get_xlim()[1] * RATES[0] < 20
    assert full == pytest.approx(lags_step(t), abs=0.01) and 0.001 < full[0] / full[-1] < 0.011
    assert 1 - reduced[-1] / full[-1] == pytest.approx(said["steady_state_error"], rel=1e-3)
    heading = figure.get_suptitle()
    assert f"Error at rest: {said['steady_state_error']:.2g}" in heading
    assert f"Peak error: {said['peak_error']:.2g}" in heading
    assert "no model of order 2 can be below" in heading and "pass --steady-state" in heading
    lines = {line.get_label(): line for line in panels["Error against order"].lines}
    bound = dict(lines["no model can be below"].get_xydata())
    assert bound[2] == said["lower_bound"]
    assert all(bound[k] <= error for k, error in lines["balanced truncation"].get_xydata())


@pytest.mark.parametrize("flags", ["", "--steady-state --preserve-structure"])
def test_step_times_are_marked_and_the_full_curve_is_right_beyond_them(drawn, flags):
    ax = drawn(LAGS, f"--order 3 --step-times 10ms:0.1s {flags}")[2]["Step: output 1"]
    (shade,), (t, full) = ax.patches, ax.lines[0].get_data()
    times = shade.get_patch_transform().transform(shade.get_path().vertices)[:, 0]
    assert [times.min(), times.max()] == pytest.approx([0.01, 0.1])
    assert t[0] < 0.01 and t[-1] * RATES[0] > 5 and full == pytest.approx(lags_step(t), rel=2e-3)
    if flags:
        assert ax.lines[1].get_ydata()[-1] == pytest.approx(len(RATES), rel=1e-4)


def test_a_body_that_never_settles_is_drawn_over_the_step_times(drawn):
    insulated = lqo.LQOSystem(-np.diag([0, 1, 10, 100]), np.ones(4), np.ones(4))
    _, figure, panels = drawn(insulated, "--order 2 --step-times 0.1s:10s")
    t, full = panels["Step: output 1"].lines[0].get_data()
    assert 10 < t[-1] < 100 and full[-1] == pytest.approx(t[-1] + 1.11)
    assert "the model has no steady state" in figure.get_suptitle()


@pytest.mark.slow
def test_many_outputs_of_unlike_sizes_are_all_visible(drawn):
    C = np.vstack([np.geomspace(1, 1e-6, 16)[:, None] * LAGS.C, 0 * LAGS.C])
    system = lqo.LQOSystem(LAGS.A, LAGS.B, C, [None] * 16 + [np.diag(RATES)])
    _, figure, panels = drawn(system, "--order 4")
    ax = panels["Step: 16 linear outputs"]
    assert [line.get_ydata().max() for line in ax.lines[:16]] == pytest.approx([1] * 16)
    assert panels["Step: output 17"].lines[0].get_ydata()[-1] == pytest.approx(len(RATES), 1e-3)
    figure.draw_without_rendering()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


def test_a_lightly_damped_step_is_drawn_as_its_envelope(drawn):
    decay = 1e-4
    system = lqo.second_order(
        np.eye(2), 2 * decay * np.eye(2), np.diag([1, 1e6]), [1, 1], C=[1, 1e-3]
    )
    curve, low, high, *_ = drawn(system, "--order 2")[2]["Step: output 1"].lines
    t, y = curve.get_data()
    assert t[-1] > 4 * np.pi and y == pytest.approx(1 - np.cos(t), abs=0.01)
    for line, sign in (low, -1), (high, 1):
        t, y = line.get_data()
        assert t[-1] * decay > 5 and y == pytest.approx(1 + sign * np.exp(-decay * t), abs=0.08)


def test_a_step_needs_no_eigenvectors():
    defective = lqo.LQOSystem([[-1, 1], [0, -1]], [0, 1], [1, 0], D=[[2]], offset=[3])
    t, full, *_ = step_response.until_settled(defective, defective, np.array([2.0]))
    assert full[:, 0] == pytest.approx(7 + 2 * (1 - (1 + t) * np.exp(-t))) and full[0] < 7.03


def test_an_unstable_projection_gives_way_to_the_full_model(monkeypatch):
    monkeypatch.setattr(step_response, "_projection", lambda *_: lqo.LQOSystem([[1]], [1], [1]))
    options = {"solver": "auto", "workers": 1, "memory": None, "progress": False}
    t, full, *_ = step_response.around_step_times(LAGS, LAGS, np.ones(1), (1, 9), True, 0, options)
    assert full[:, 0] == pytest.approx(lags_step(t))


def test_errors_too_small_to_be_certified_are_not_plotted():
    ones = np.ones(200)
    result, _, samples = surveyed(lqo.LQOSystem(rod(200), ones, ones), 8)
    assert 1e-7 <= min(error for _, error in samples) < result.error
