from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import lqo_sparse as lqo

from .support import random_system

SYSTEM = random_system(0)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_convergence(ax):
    result = lqo.tsia(SYSTEM, 4, start="diag")  # the default start needs a single step
    assert len(result.history) > 3
    (line,) = lqo.plot.convergence(result, ax=ax).lines
    assert list(line.get_ydata()) == [step.optimality for step in result.history]


def test_error_by_order_and_poles(ax):
    result = lqo.reduce(SYSTEM, max_error=0.3)
    line, bound = lqo.plot.error_by_order(result, ax=ax).lines
    assert dict(line.get_xydata()) == result.errors_by_order
    assert dict(bound.get_xydata()) == {k: result._lower_bounds[k] for k in result.errors_by_order}
    assert (bound.get_ydata() <= line.get_ydata()).all()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["no model can be below"]
    (line,) = lqo.plot.poles(result.rom).lines
    drawn, poles = line.get_xydata() @ [1, 1j], np.linalg.eigvals(result.rom.A)
    assert poles.imag.any() and np.allclose(np.sort(drawn), np.sort(poles))


def test_a_plunging_bound_leaves_the_axis_to_the_errors(ax):
    errors, bounds = {1: 0.5, 2: 0.1, 3: 0.05, 4: 0.01, 9: 0.005}, np.array([1, 0.4, 2e-3, 1e-9, 0])
    result = replace(lqo.reduce(SYSTEM, 2, effort=0), errors_by_order=errors, _lower_bounds=bounds)
    _, bound = lqo.plot.error_by_order(result, ax=ax).lines
    assert dict(bound.get_xydata()) == {1: 0.4, 2: 2e-3, 3: 1e-9}
    assert 1e-3 < ax.get_ylim()[0] < 2e-3
    lqo.plot.error_by_order({1: 1e-4}, ax=ax)  # The axis still follows a later curve.
    assert 1e-5 < ax.get_ylim()[0] < 1e-4
    lqo.plot.error_by_order(replace(result, _lower_bounds=None), ax=ax)
    assert len(ax.lines) == 4


def test_the_poles_and_the_peaks_of_a_structure_with_a_loss_factor(ax):
    omega, eta = np.array([3.0, 2e4]), 1e-3
    system = lqo.second_order(np.eye(2), None, np.diag(omega**2), [1, 1], C=[1, 1], loss_factor=eta)
    (line,) = lqo.plot.poles(system).lines
    upper = 1j * omega * np.sqrt(1 + 1j * eta)
    drawn = np.sort(line.get_xydata() @ [1j, 1])  # The imaginary parts come first.
    assert drawn.imag == pytest.approx(upper.real[[1, 0, 0, 1]], rel=1e-6)
    assert drawn.real == pytest.approx([*-upper.imag[::-1], *upper.imag])
    full, *_ = lqo.plot.frequency_response(system, system, band=(0, 10), ax=ax).lines
    assert full.get_ydata().max() == pytest.approx(1 / (eta * omega[0] ** 2), rel=1e-3)


def test_outputs(ax):
    t = np.linspace(0, 1, 5)
    lqo.plot.outputs(t, t + 1, t + 1.5, ax=ax, names=["_cost in $\\"])
    top, bottom = ax.child_axes
    ax.figure.draw_without_rendering()
    assert np.allclose(bottom.lines[0].get_ydata(), 0.5)
    assert "_cost" in top.get_legend().get_texts()[0].get_text()
    with pytest.raises(lqo.InputError, match="one row per time"):
        lqo.plot.outputs(t, t, t[1:])


def test_frequency_response(ax):
    system, rom = (lqo.LQOSystem([[-1]], [1], [c]) for c in (3, 2))
    full, _, error = lqo.plot.frequency_response(system, rom, ax=ax).lines
    assert np.allclose(error.get_ydata(), 1 / abs(1 + 1j * full.get_xdata()))


@pytest.mark.parametrize("band", [None, (0, 50)])
def test_a_frequency_response_reaches_the_top_of_a_sharp_peak(ax, band):
    omega, ratio = 12.345, 1e-4
    system = lqo.LQOSystem([[0, 1], [-(omega**2), -2 * ratio * omega]], [0, 1], [1, 0])
    full, _ = lqo.plot.frequency_response(system, system, band=band, ax=ax).lines
    assert full.get_ydata().max() == pytest.approx(1 / (2 * ratio * omega**2), rel=1e-6)
    assert ax.get_xscale() == ("linear" if band else "log")
