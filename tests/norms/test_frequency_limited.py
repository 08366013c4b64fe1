"""Norms and errors on a band, against a quadrature of direct solves."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

import lqo_sparse as lqo

from .. import quadrature, reference
from ..band_cases import beam, case, structure
from ..quadrature import Model
from ..support import BACK_ENDS, cantilever, changed, linked, need, random_system, rod, sheet, strip

SOLVERS = pytest.mark.parametrize("solver", ["auto", "superlu"])


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 24))]
)
def test_seeded_models(seed):
    _, system, model, band, *rule = case(seed, largest=130)
    solver = "superlu" if seed % 3 else "auto"
    found = lqo.h2_norm(system, band=band, solver=solver)
    assert found == pytest.approx(quadrature.norm(model, *rule), rel=1e-6)
    result = lqo.reduce(system, 2 + seed % 7, band=band, solver=solver, effort=0)
    (error,) = quadrature.errors(model, [result.rom], *rule)
    measured = lqo.h2_error(system, result.rom, band=band, solver=solver)
    assert [result.error, measured] == pytest.approx([error] * 2, rel=0.02, abs=1e-9)
    assert reference.is_stable(result.rom)


@given(st.integers(0, 99), st.floats(-2, 2), st.floats(0.01, 2))
def test_one_real_pole_in_closed_form(seed, start, decades):
    rate, low = np.random.default_rng(seed).normal() * 10, 10**start
    high = low * 10**decades
    P = (np.arctan(high / abs(rate)) - np.arctan(low / abs(rate))) / (np.pi * abs(rate))
    found = lqo.h2_norm(lqo.LQOSystem([[rate]], [1], [2], [[3]]), band=(low, high))
    assert found**2 == pytest.approx(4 * P + 9 * P**2, rel=1e-9, abs=0)


@given(st.integers(0, 99), st.floats(0.1, 30), st.sampled_from(["general", "light", "stiff"]))
def test_two_bands_add_up_to_the_h2_norm(seed, cut, kind):
    system = changed(random_system(seed, n=10, kind=kind), M=None)
    parts = [lqo.h2_norm(system, band=band) for band in ((0, cut), (cut, np.inf))]
    assert np.hypot(*parts) ** 2 == pytest.approx(reference.inner(system, system), rel=1e-8)


@pytest.mark.parametrize("system", [lqo.gallery.flow(900), lqo.gallery.plate(50), cantilever(9)])
def test_all_frequencies_are_the_h2_norm(system):
    plain, rom = lqo.h2_norm(system), lqo.reduce(system, 4).rom
    expected = lqo.h2_error(system, rom)
    for band in lqo.Band(0, np.inf), (0, 1e14), (1e-12, np.inf):
        assert lqo.h2_norm(system, band=band) == pytest.approx(plain, rel=1e-7)
        assert lqo.h2_error(system, rom, band=band) == pytest.approx(expected, rel=3e-3)


def test_a_measured_spectrum_with_many_corners():
    rng, (system, model) = np.random.default_rng(0), beam(8, damping_ratio=0.01)
    corners, levels = np.linspace(2, 400, 700), rng.chisquare(2, 700) + 1e-9
    band = lqo.Band.psd(corners, levels, unit="rad/s")
    expected = quadrature.size(
        model.outputs(
            *quadrature.thinned(model.factor(quadrature.rule(corners, model.poles, levels)))
        )
    )
    assert lqo.h2_norm(system, band=band) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("solver", [name for name in BACK_ENDS if name != "amg"])
def test_every_direct_back_end_factors_inside_the_band(solver):
    system, model = beam(30, loss_factor=0.01)
    found = lqo.h2_norm(system, band=(4000, 9000), solver=need(solver))
    assert found == pytest.approx(quadrature.norm(model, [4000, 9000]), rel=1e-6)


def test_multigrid_on_a_band():
    system = lqo.gallery.heat(1300)
    found = lqo.h2_norm(system, band=(2, 300), solver=need("amg"))
    assert found == pytest.approx(lqo.h2_norm(system, band=(2, 300), solver="superlu"), rel=1e-6)


@SOLVERS
@pytest.mark.parametrize("band", [(0, 10), (40, 150), (1e-3, 2e-3)])
def test_an_undamped_structure_on_a_band_with_no_mode(solver, band):
    system, model = beam(30, damping_ratio=0)
    found = lqo.h2_norm(system, band=band, solver=solver)
    assert found == pytest.approx(quadrature.norm(model, band), rel=1e-6)
    result = lqo.reduce(system, 4, band=band, solver=solver)
    assert reference.is_stable(result.rom) and result.error < 1e-3
    error = quadrature.errors(model, [result.rom], band)[0]
    assert result.error == pytest.approx(error, rel=0.02, abs=1e-8)


@SOLVERS
@pytest.mark.parametrize("moved", [-3, 0, 3])
@pytest.mark.parametrize("damping", ["damping_ratio", "loss_factor"])
def test_rigid_body_modes_on_either_side_of_zero(solver, moved, damping):
    K, mass = strip(60, clamped=False)
    off = K + moved * np.finfo(float).eps * sp.diags_array(K.diagonal())
    ports = np.eye(122)[-2], np.eye(122)[20], mass
    system, model = (
        structure(X, mass, *ports, **{damping: 0.02})[i] for i, X in enumerate([off, K])
    )
    found = lqo.h2_norm(system, band=(30, 2000), solver=solver)
    assert found == pytest.approx(quadrature.norm(model, [30, 2000]), rel=1e-5)


def test_a_shift_that_hits_a_mode_is_moved():
    """A wide band's first shift is its low end, whose square is exact here."""
    squares, shifts = np.append(2.0**2, np.arange(1.0, 30) ** 2 + 0.5), []
    K, ones = sp.diags_array(squares), np.ones(30)
    system, model = structure(K, sp.eye_array(30), ones, ones, loss_factor=0.05)

    def factor(matrix):
        """Of ±(K − σ²·I), whose first two entries give the sign."""
        first, second = matrix.diagonal()[:2]
        shifts.append(np.sqrt(squares[0] - first * np.sign(first - second)))
        return splu(matrix)

    found = lqo.h2_norm(system, band=(2, 9), solver=lqo.solvers.Custom(factor))
    assert shifts[0] == 2 and shifts.count(2) == 1
    assert 0.01 < abs(shifts[1] - 2) < 0.2
    for norm in found, lqo.h2_norm(system, band=(2, 9), solver="superlu"):
        assert norm == pytest.approx(quadrature.norm(model, [2, 9]), rel=1e-7)


def test_a_shift_that_misses_a_mode_by_rounding_does_no_harm():
    squares = np.append(0.6 * 2**2 + 0.4 * 3**2, np.arange(1.0, 30) ** 2 + 0.5)
    K, ones = sp.diags_array(squares), np.ones(30)
    system, model = structure(K, sp.eye_array(30), ones, ones, loss_factor=0.05)
    found = lqo.h2_norm(system, band=(2, 3), solver="superlu")
    assert found == pytest.approx(quadrature.norm(model, [2, 3]), rel=1e-7)


def test_resonances_in_a_first_order_form_far_from_zero():
    structure, mix = cantilever(40), np.random.default_rng(0).permutation(160)
    hidden = lqo.LQOSystem(
        structure.A[mix][:, mix], structure.B[mix], structure.C[:, mix], E=structure.E[mix][:, mix]
    )
    found = lqo.h2_norm(hidden, band=(2000, 5000), solver="superlu")
    assert found == pytest.approx(quadrature.norm(Model.of(structure), [2000, 5000]), rel=1e-6)


@SOLVERS
def test_a_structure_in_another_form_with_an_input_on_its_displacements(solver):
    own = cantilever(20)
    system = changed(own, B=np.column_stack([own.B, np.eye(80)[10]]))
    found = lqo.h2_norm(system, band=(5, 900), solver=solver)
    assert found == pytest.approx(quadrature.norm(Model.of(system), [5, 900]), rel=1e-6)
    swap = np.roll(np.arange(80), 40)
    written = lqo.LQOSystem(own.A[swap], own.B[swap], own.C, E=own.E[swap])
    found = lqo.h2_norm(written, band=(500, 900), solver=solver)
    assert found == pytest.approx(quadrature.norm(Model.of(own), [500, 900]), rel=1e-6)


def test_dirichlet_unknowns_leave_a_complex_stiffness_too():
    (K, mass), held = strip(20, clamped=False), sp.diags_array(1e25 * (np.arange(42) < 2))
    system = lqo.second_order(mass, None, (K + held) * (1 + 0.02j), np.eye(42)[-2], quadratic=mass)
    K, mass = strip(20)
    model = structure(K, mass, np.eye(40)[-2], None, mass, loss_factor=0.02)[1]
    assert lqo.h2_norm(system, band=(0, 900)) == pytest.approx(quadrature.norm(model, [0, 900]))


def test_weights_and_an_unstable_second_model():
    K, mass, heater, sensor = sheet(7)
    B, C = np.column_stack([heater, sensor]), np.array([sensor, heater])
    system = lqo.LQOSystem(-K, B, C, [mass, None], E=mass)
    other = lqo.LQOSystem([[0.5]], [[0.1, 0.2]], [[1], [2]])
    weights = {"input_scale": [2, 3], "output_weights": [5, 0.1]}
    scaled = [
        changed(S, B=S.B * [2, 3], C=S.C * [[5], [0.1]], M=M)
        for S, M in ((system, [5 * mass, None]), (other, None))
    ]
    expected = quadrature.errors(Model.of(scaled[0]), scaled[1:], [1, 20])[0]
    assert lqo.h2_error(system, other, band=(1, 20), **weights) == pytest.approx(expected)
    absolute = lqo.h2_error(other, system, band=(1, 20), relative=False, **weights)
    assert absolute == pytest.approx(expected * lqo.h2_norm(system, band=(1, 20), **weights))


@SOLVERS
def test_a_sensor_that_sees_only_rounding_gets_a_warning(solver):
    rotation = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(150, 150)) / 6
    system = lqo.LQOSystem(rod(150), np.eye(150)[0], np.eye(150)[-1], E=rotation)
    with pytest.warns(lqo.ConvergenceWarning, match="sees next to nothing"):
        lqo.h2_norm(system, band=(2000, 3000), solver=solver)


def test_an_ill_conditioned_model_gets_a_warning():
    with pytest.warns(lqo.ConvergenceWarning, match="last digits"):
        lqo.h2_norm(linked(1e15), band=(0, 100))


@pytest.mark.parametrize("damping", [{"damping_ratio": 0.02}, {"loss_factor": 0.02}])
def test_the_surrogate_is_a_system_that_is_good_on_its_band(damping):
    system, model = beam(40, True, **damping)
    small = lqo.surrogate(system, band=(50, 3000), solver="superlu")
    assert small.system.n < system.n and small.band == lqo.Band(50, 3000)
    assert small.error < 1e-7 and "on the band 50 to 3000 rad/s" in repr(small)
    assert lqo.h2_error(system, small.system, band=small.band) < 1e-7
    states = changed_outputs(small.system, small.basis)
    expected = model.states([777.0])[0]
    assert abs(lqo.frequency_response(states, 777.0) - expected).max() < 1e-6 * abs(expected).max()
    result = lqo.reduce(small, 6)
    assert result.band == small.band and result.stats.factorizations == 0
    assert result.error == pytest.approx(
        quadrature.errors(model, [result.rom], [50, 3000])[0], 0.02
    )


def changed_outputs(system, C):
    hysteretic = system._structure and system._structure.is_hysteretic
    return lqo.LQOSystem(system._structure if hysteretic else system.A, system.B, C)


@pytest.mark.slow
def test_ritz_values_that_are_undamped_only_for_a_while_are_not_refused():
    # Until the basis reaches the dashpot at the far end, the projection has no damping.
    n = 250
    K = sp.diags([-1.0, 3, -1], [-1, 0, 1], shape=(n, n))
    D, force = sp.diags(np.eye(n)[-1]), np.eye(n)[0]
    system, model = structure(sp.csr_array(K), sp.eye_array(n), force, C=force, damping=D)
    expected = quadrature.norm(model, np.array([0, 1.02]))
    assert lqo.h2_norm(system, band=(0, 1.02)) == pytest.approx(expected, rel=1e-6)


def test_a_very_fast_pole_does_not_put_the_slow_ones_on_the_band():
    system = lqo.LQOSystem(-np.diag([1, 2, 1e18]), np.ones(3), np.ones(3))
    # |1/(iω + 1) + 1/(iω + 2)|² = (5/3) / (ω² + 1) + (7/3) / (ω² + 4)
    squared = (5 / 3 * np.arctan(10) + 7 / 6 * np.arctan(5)) / np.pi
    assert lqo.h2_norm(system, band=(0, 10)) == pytest.approx(np.sqrt(squared), rel=1e-9)
