"""Bands, spectra and damping as users give them, and what is said when they cannot be used."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.krylov import limits

from .. import reference
from ..band_cases import beam, structure
from ..support import cantilever, need, sheet, strip

K, MASS = strip(10)
TIP = np.eye(20)[-2]


def built(stiffness=K, **damping):
    return lqo.second_order(MASS, None, stiffness, TIP, C=TIP, **damping)


@pytest.mark.parametrize(
    ("ends", "cause"),
    [
        ((5, 5), "empty"),
        ((0.3, 0.1 + 0.2), "empty but for rounding"),
        ((0, 10**400), "beyond the limit"),
        ((10, 1), "reversed"),
        ((-1, 5), "negative"),
        ((0, np.nan), "must be a number"),
        (("0", 5), "must be a number"),
        ((0, 1e200), "beyond the limits"),
        ((1, 2, 3), "a Band or a pair"),
        (50, "a Band or a pair"),
    ],
)
def test_a_bad_band(ends, cause):
    with pytest.raises(lqo.InputError, match=cause):
        lqo.h2_norm(cantilever(4), band=ends)


@pytest.mark.parametrize(
    ("frequencies", "values", "cause"),
    [
        ([1, 2, 3], [1, -1, 1], "negative at the frequency 2"),
        ([1, 3, 2], [1, 1, 1], "out of order.* 2 follows 3"),
        ([1, 2, 2, 3], [1, 1, 2, 2], "For a step"),
        ([-1, 2], [1, 1], "negative frequency"),
        ([1], [1], "two or more"),
        ([1, 2], [1, 1, 1], "one row for each"),
        ([1, 2, 3], [0, 1, 0], "empty"),
        ([1, np.inf], [1, 1], "NaN or infinity"),
        ([1, 2], np.ones((2, 3)), "3 columns, but the model has 1 input"),
    ],
)
def test_a_bad_spectrum(frequencies, values, cause):
    with pytest.raises(lqo.InputError, match=cause):
        lqo.random_response(cantilever(4), lqo.Band.psd(frequencies, values))


def test_units_and_pairs_mean_the_same_band():
    band = lqo.Band(1, 50, unit="Hz")
    assert band == lqo.Band(2 * np.pi, 100 * np.pi) == pickle.loads(pickle.dumps(band))
    assert (band.low, band.high, band.unit) == (1, 50, "Hz")
    assert lqo.reduce(cantilever(4), 2, band=[2 * np.pi, 100 * np.pi]).band == band
    with pytest.raises(lqo.InputError, match="'Hz' or 'rad/s'"):
        lqo.Band(0, 1, unit="rpm")


def test_zeros_in_a_spectrum_are_the_limits_of_its_lines():
    system = cantilever(4)
    flat = lqo.h2_norm(system, band=lqo.Band(0, 50, unit="Hz"))
    assert lqo.h2_norm(system, band=lqo.Band.psd([0, 9, 50], [7, 2, 2])) == pytest.approx(flat)
    with pytest.warns(UserWarning, match="taken as zero from 9 to 12"):
        gapped = lqo.Band.psd([1, 9, 12, 20, 50], [2, 2, 0, 2, 2])
    parts = [lqo.h2_norm(system, band=lqo.Band(*x, unit="Hz")) for x in ((1, 9), (20, 50))]
    assert lqo.h2_norm(system, band=gapped) == pytest.approx(np.hypot(*parts), rel=1e-9)


@pytest.mark.parametrize("method", [lqo.tsia, lqo.balanced_truncation])
def test_methods_that_take_no_band_say_so(method):
    with pytest.raises(lqo.InputError, match=f"{method.__name__} takes no band.*reduce"):
        method(cantilever(4), 2, band=(0, 100))


def test_a_surrogate_keeps_to_its_own_band():
    system = cantilever(4)
    on_band, plain = lqo.surrogate(system, band=(0, 100)), lqo.surrogate(system)
    with pytest.raises(lqo.InputError, match="takes no band"):
        lqo.balanced_truncation(on_band, 2)
    with pytest.raises(lqo.InputError, match="built for the band 0 to 100"):
        lqo.reduce(on_band, 2, band=(0, 200))
    with pytest.raises(lqo.InputError, match="built with no band"):
        lqo.reduce(plain, 2, band=(0, 200))


WITH_A = {
    "A": lambda s: s.A,
    "tsia": lambda s: lqo.tsia(s, 2),
    "h2_inner": lambda s: lqo.h2_inner(s, cantilever(2)),
    "h2_gradient": lambda s: lqo.h2_gradient(s, cantilever(2)),
    "gramian_factor": lqo.gramian_factor,
    "is_stable": lqo.is_stable,
    "to_scipy": lqo.interop.to_scipy,
}
WITHOUT_BAND = {
    "reduce": lambda s: lqo.reduce(s, 2),
    "h2_norm": lqo.h2_norm,
    "h2_error": lambda s: lqo.h2_error(s, cantilever(2)),
    "h2_error of it": lambda s: lqo.h2_error(cantilever(20), s),
    "surrogate": lqo.surrogate,
    "balanced_truncation": lambda s: lqo.balanced_truncation(s, 2),
    "simulate": lambda s: lqo.simulate(s, [0, 1], [1, 1]),
}


@pytest.mark.parametrize("call", WITH_A)
def test_a_call_that_needs_a_matrix_names_the_alternative(call):
    with pytest.raises(lqo.InputError, match=r"damping ratio.*surrogate"):
        WITH_A[call](built(damping_ratio=0.02))


@pytest.mark.parametrize("call", WITH_A | WITHOUT_BAND)
def test_a_loss_factor_needs_a_band(call):
    for system in built(loss_factor=0.02, damping_ratio=0.01), built(K * (1 + 0.02j)):
        with pytest.raises(lqo.InputError, match=r"loss factor.*needs a band"):
            (WITH_A | WITHOUT_BAND)[call](system)


def test_a_percentage_is_not_taken_for_a_ratio():
    with pytest.raises(lqo.InputError, match=r"for 2 %, pass 0\.02"):
        built(damping_ratio=2)
    with pytest.warns(UserWarning, match=r"for 0\.5 %, pass 0\.005"):
        built(damping_ratio=0.5)
    with pytest.warns(UserWarning, match=r"for 2 %, pass 0\.02"):
        built(loss_factor=2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "damping_ratio=0"),
        ({"damping_ratio": -0.01}, "at least 0"),
        ({"loss_factor": "1%"}, "at least 0"),
        ({"stiffness": K * (1 - 0.02j)}, "conj"),
        ({"stiffness": K + 0.1 * sp.triu(K, 1), "damping_ratio": 0.01}, "symmetric stiffness"),
    ],
)
def test_bad_damping(arguments, cause):
    with pytest.raises(lqo.InputError, match=cause):
        built(**arguments)


@pytest.mark.parametrize("solver", ["auto", "superlu", lqo.solvers.Custom(splu)])
def test_a_buckled_structure_has_no_damping_ratio(solver):
    with pytest.raises(lqo.UnstableError, match="not positive definite"):
        lqo.h2_norm(built(K - 2e3 * MASS, damping_ratio=0.02), solver=solver)


def test_a_surrogate_for_a_band_can_be_pickled():
    surrogate = lqo.surrogate(built(loss_factor=0.02), band=(0, 500))
    both = surrogate, pickle.loads(pickle.dumps(surrogate))
    first, second = (lqo.reduce(S, 4, band=(0, 500)).error for S in both)
    assert first == pytest.approx(second)


def test_extreme_densities_and_frequencies():
    system = lqo.LQOSystem([[-1]], [1], [1])
    found = lqo.random_response(system, lqo.Band.psd([0, 1], [1e-170] * 2, unit="rad/s"))
    assert found.variance == pytest.approx(1e-170 / 8, rel=1e-9, abs=0)
    with pytest.raises(lqo.InputError, match="limited to"):
        lqo.frequency_response(built(damping_ratio=0.02), [1e200])


def test_copies_keep_the_damping():
    system = built(K * (1 + 0.01j), damping_ratio=0.02, loss_factor=0.03)
    for other in pickle.loads(pickle.dumps(system)), copy.deepcopy(system):
        assert lqo.h2_norm(other, band=(0, 500)) == lqo.h2_norm(system, band=(0, 500))
    assert "B" in vars(system) and "40 states" in repr(system)


@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_a_pole_on_the_band_is_named(solver):
    system, model = beam(30, damping_ratio=0)
    second = np.sort(abs(model.poles))[2] / (2 * np.pi)
    with pytest.raises(lqo.UnstableError, match=rf"undamped pole on the band.*{second:.6g} Hz"):
        lqo.reduce(system, 4, band=lqo.Band(10, 50, unit="Hz"), solver=solver)
    spring = lqo.LQOSystem([[0, 1], [-4, 0]], [0, 1], [1, 0])
    for band in (1, 3), (2, 3), (1, 2):
        with pytest.raises(lqo.UnstableError, match="at 2 rad/s"):
            lqo.h2_norm(spring, band=band, solver=solver)
    with pytest.raises(lqo.UnstableError, match="reduced model has an undamped pole"):
        lqo.h2_error(cantilever(4), spring, band=(1, 3), solver=solver)


@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_a_free_body_needs_a_band_above_zero(solver):
    K, mass, heater, sensor = sheet(8)
    insulated = lqo.LQOSystem(-K, heater, sensor, E=mass)
    for system, modes in (beam(30, True, damping_ratio=0.02)[0], 2), (insulated, 1):
        for band in None, (0, 100):
            with pytest.raises(lqo.UnstableError, match=f"{modes} rigid-body.*starts above zero"):
                lqo.h2_norm(system, band=band, solver=solver)


def lossy_plate(n, loss_factor=0.01):
    """The plate under a point force, and its natural frequencies."""
    K, _, mass = reference.blocks(lqo.gallery.plate(n))
    system = structure(K, mass, np.eye(K.shape[0])[77], quadratic=K, loss_factor=loss_factor)[0]
    return system, np.sqrt(reference.la.eigvalsh(K.toarray(), mass.toarray()))


@pytest.mark.parametrize("solver", ["pardiso", "superlu", "banded"])
@pytest.mark.parametrize("low", [0, 3000])
def test_a_band_with_more_modes_than_fit_says_how_many(monkeypatch, solver, low):
    monkeypatch.setattr(limits, "MAX_STATES", 120)
    system, rates = lossy_plate(700)
    modes = ((rates > low) & (rates < 9000)).sum()
    with pytest.raises(lqo.ConvergenceError, match=f"The band holds {modes} modes.*Narrow"):
        lqo.reduce(system, 20, band=(low, 9000), solver=need(solver))


def test_a_band_with_more_modes_than_memory_says_how_many():
    system = lqo.gallery.plate(2500, absorbers=0)
    # A simply supported plate's frequencies are known in closed form.
    i, j = np.meshgrid(np.arange(1, 60), np.arange(1, 60))
    rigidity = 69e9 * 1e-9 / 12 / (1 - 0.33**2)
    rates = np.pi**2 * ((i / 0.9) ** 2 + (j / 0.8) ** 2) * np.sqrt(rigidity / 2.7)
    high = np.sort(rates.ravel())[[95, 96]].mean()
    with pytest.raises(lqo.MemoryBudgetError, match=r"The band holds 96 modes.*memory="):
        lqo.h2_norm(system, band=(0, high), memory="45MB", solver="superlu")


def test_a_band_that_cannot_fit_is_refused_long_before_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_STATES", 240)
    system, phases = lossy_plate(700)[0], []
    with pytest.raises(lqo.ConvergenceError, match="too many for the limit"):
        lqo.h2_norm(system, band=(0, 9000), progress=lambda *given: phases.append(given))
    assert len(phases) <= 3


def test_the_modes_are_not_counted_while_the_basis_is_far_from_its_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_STATES", 1600)
    monkeypatch.setattr(limits, "modes_below", lambda *_: pytest.fail("It costs a factorisation."))
    assert lqo.h2_norm(lossy_plate(1200)[0], band=(0, 2000)) > 0


def test_a_band_whose_modes_fit_is_not_refused_on_a_forecast(monkeypatch):
    system, rates = lossy_plate(1200, loss_factor=0.002)
    monkeypatch.setattr(limits, "MAX_STATES", 242)  # That is three columns for each of 40 modes.
    assert lqo.surrogate(system, band=(0, rates[39:41].mean()), tol=1e-3).error <= 1e-3
