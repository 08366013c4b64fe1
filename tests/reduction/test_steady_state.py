"""`steady_state=True`, and the errors at rest and at the peak that every result reports."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse import gallery

from .. import band_cases, descriptor_cases, quadrature, reference
from ..reference import full
from ..support import changed, quadratic_rail, random_system, rod, sheet, with_energy


def at_rest(system):
    """Each output's linear part at rest as a row, with its quadratic part flattened beside it."""
    if system.stiffness is None:
        x = -splu(sp.csc_matrix(system.A)).solve(system.B)
    else:
        forces = system.B[system.n // 2 :]
        x = np.vstack([splu(sp.csc_matrix(system.stiffness.real.copy())).solve(forces), 0 * forces])
    squares = [0 * x.T @ x if M is None else x.T @ quadrature.times(M, x) for M in system.M]
    return np.hstack([system.C @ x + system.D, np.reshape(squares, (system.p, -1))])


def miss_at_rest(system, rom):
    right = at_rest(system)
    return (la.norm(at_rest(rom) - right, axis=1) / la.norm(right, axis=1)).max()


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["general", "stiff", "light"]), st.integers(1, 3))
def test_every_output_is_exact_at_rest(seed, kind, inputs):
    system = random_system(seed, m=inputs, kind=kind)
    result = lqo.reduce(system, inputs + 3, steady_state=True, effort=0)
    assert miss_at_rest(system, result.rom) < 1e-9 and result.steady_state_error < 1e-9
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=1e-4)
    x, xr = (-la.solve(full(S.A), S.B) for S in (system, result.rom))
    assert result.V @ xr == pytest.approx(x, abs=1e-9 * abs(x).max())


def constrained_error(system, A, B, band):
    """The error with the best outputs that are exact at rest, by dense least squares."""
    model, r = quadrature.Model.of(system), len(A)
    states = quadrature.Model([-A, np.eye(r)], B, np.eye(r), [])
    nodes = quadrature.rule(np.array(band), np.append(model.poles, la.eigvals(A)))
    L, Phi = quadrature.thinned(model.factor(nodes), states.factor(nodes))
    x, (linear, squares), m = -la.solve(A, B), model.outputs(L), system.m
    total = 0.0
    for right, basis, static, target in (
        (linear, Phi, x, at_rest(system)[:, :m]),
        (squares.reshape(system.p, -1), np.kron(Phi, Phi), np.kron(x, x), at_rest(system)[:, m:]),
    ):
        free, rest = la.null_space(static.T).T @ basis, right - target @ la.pinv(static) @ basis
        total += la.norm(rest - rest @ la.pinv(free) @ free) ** 2
    return np.sqrt(total) / quadrature.size([linear, squares])


@pytest.mark.parametrize(("band", "inputs"), [(None, 2), ((0.5, 6), 2), ((0, 6), 5)])
def test_the_result_is_a_minimum_under_the_constraint(band, inputs):
    system = random_system(3, n=12, m=inputs)
    result = lqo.reduce(system, inputs + 2, band=band, steady_state=True, effort=0)
    A, B, band = result.rom.A, result.rom.B, band or (0, 1e7)
    least = constrained_error(system, A, B, band)
    assert result.converged and result.error == pytest.approx(least, rel=1e-3)
    rng = np.random.default_rng(0)
    for _ in range(3):
        dA, dB = (3e-3 * X * rng.standard_normal(X.shape) for X in (A, B))
        moved = [constrained_error(system, A + s * dA, B + s * dB, band) for s in (1, -1)]
        assert min(moved) > (1 - 1e-5) * least


@pytest.mark.parametrize(
    ("name", "weight", "order", "without_descent"),
    [
        ("building", 90, 10, 0.18862),
        ("heat-cont", 0.2, 4, 0.016591),
        pytest.param("iss", 3e-4, 20, 0.058209, marks=pytest.mark.slow),
        pytest.param("beam", 1e-4, 10, 9.1887e-3, marks=pytest.mark.slow),
        pytest.param("rail_5177", None, 20, 0.0453, marks=pytest.mark.slow),
        pytest.param("rail_5177", None, 40, 2.9007e-3, marks=pytest.mark.slow),
    ],
)
def test_public_models(models, name, weight, order, without_descent):
    path = models / f"{name}.mat"
    system = with_energy(path, weight) if weight else quadratic_rail(path)
    result = lqo.reduce(system, order, steady_state=True)
    assert result.converged and result.error <= without_descent
    right = at_rest(system)
    assert at_rest(result.rom) == pytest.approx(right, abs=1e-9 * abs(right).max())


@pytest.mark.parametrize("preserve", [False, True])
@pytest.mark.parametrize("damping", [{"damping_ratio": 0.02}, {"loss_factor": 0.04}])
def test_a_structure_on_a_band_that_leaves_out_zero(damping, preserve):
    system, _ = band_cases.beam(120, **damping)
    options = {"steady_state": True, "preserve_structure": preserve, "effort": 0}
    result = lqo.reduce(system, 8, band=(100, 1000), **options)
    assert result.converged and miss_at_rest(system, result.rom) < 1e-7  # SuperLU's own limit
    assert result.error == pytest.approx(lqo.h2_error(system, result.rom, band=(100, 1000)), 0.01)


@pytest.mark.parametrize("preserve", [False, True])
@pytest.mark.parametrize("solver", ["superlu", "amg"])
def test_with_scales_weights_and_inexact_solves(solver, preserve):
    system = changed(gallery.heat(900), D=[[1e-2, 0], [0, 0]])
    options = {"input_scale": [1, 1e-5], "output_weights": [1e-2, 3], "solver": solver}
    result = lqo.reduce(system, 5, steady_state=True, preserve_structure=preserve, **options)
    assert result.converged and miss_at_rest(system, result.rom) < 1e-9


@pytest.mark.parametrize("preserve", [False, True])
def test_a_descriptor_system_with_feedthrough(preserve):
    system = descriptor_cases.circuit(1).system
    result = lqo.reduce(system, system.m + 3, steady_state=True, preserve_structure=preserve)
    assert result.rom.D.any() and miss_at_rest(system, result.rom) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("band", [None, (0, 20)])
@pytest.mark.parametrize("other", ["the same", "zero"])
def test_an_input_that_adds_nothing_costs_nothing(other, band):
    A, b, c = rod(30), np.eye(30)[4], np.eye(30)[20]
    outputs = [c, 0 * c], [None, np.eye(30)]
    second = b * (other == "the same")
    system = lqo.LQOSystem(A, np.column_stack([b, second]), *outputs)
    alone = lqo.LQOSystem(A, b * np.sqrt(2 if other == "the same" else 1), *outputs)
    found, best = (lqo.reduce(S, 3, band=band, steady_state=True) for S in (system, alone))
    assert miss_at_rest(system, found.rom) < 1e-9 and found.converged
    assert found.error == pytest.approx(best.error, rel=0.01)


@pytest.mark.parametrize("band", [None, (0, 3000)])
def test_a_spare_state_does_not_become_a_pole_at_zero(band):
    """Such a pole would set the steady state for free, and take for ever to reach it."""
    system, _ = band_cases.beam(10, rayleigh=(0.5, 1e-5))
    rom = lqo.reduce(system, 3, band=band, steady_state=True).rom
    assert (
        abs(la.eigvals(rom.A)).min() > 0.3 * abs(la.eigvals(full(system.A), full(system.E))).min()
    )


@pytest.mark.slow
@pytest.mark.parametrize("preserve", [False, True])
@pytest.mark.parametrize("band", [None, (0, 5)])
def test_max_error_keeps_more_states_than_inputs(band, preserve):
    system = gallery.heat(100)
    options = {"band": band, "steady_state": True, "preserve_structure": preserve, "effort": 0}
    loose, tight = (lqo.reduce(system, max_error=error, **options) for error in (0.9, 0.01))
    assert loose.rom.n == 3 == min(loose.errors_by_order) and tight.error <= 0.01
    assert tight.errors_by_order[tight.rom.n - 1] > 0.0099
    assert miss_at_rest(system, tight.rom) < 1e-9


@pytest.mark.parametrize("band", [None, (0.5, 5)])
@pytest.mark.parametrize("preserve", [False, True])
def test_a_checkpoint_resumes_and_refuses_other_options(tmp_path, band, preserve):
    system, path = gallery.heat(900), tmp_path / "work"
    options = {"band": band, "preserve_structure": preserve, "checkpoint": path, "effort": 0}
    first, again = (lqo.reduce(system, 5, steady_state=True, **options) for _ in range(2))
    assert "from the checkpoint" in repr(again) and again.error <= 1.01 * first.error
    assert miss_at_rest(system, again.rom) < 1e-9
    with pytest.raises(lqo.FileError, match="checkpoint of another"):
        lqo.reduce(system, 5, **options)


def test_too_few_states():
    with pytest.raises(lqo.InputError, match=r"has 2 inputs\. Raise order to at least 3"):
        lqo.reduce(gallery.heat(100), 2, steady_state=True)
    with pytest.raises(lqo.InputError, match=r"two states, for each input.*at least 6"):
        lqo.reduce(gallery.solid(300), 5, steady_state=True, preserve_structure=True)
    with pytest.raises(lqo.InputError, match="steady_state must be True or False"):
        lqo.reduce(gallery.heat(100), 4, steady_state="no")


@pytest.mark.parametrize("elements", [10, 150])
def test_a_free_structure_has_no_steady_state(elements):
    system, _ = band_cases.beam(elements, free=True, damping_ratio=0.02)
    with pytest.raises(lqo.InputError, match=r"2 rigid-body modes.*Support it, or leave out"):
        lqo.reduce(system, 6, band=(100, 1000), steady_state=True)
    result = lqo.reduce(system, 6, band=(100, 1000), effort=0)
    assert result.steady_state_error is None and "has no steady state" in repr(result)


@pytest.mark.parametrize("side", [8, 25])
def test_nor_has_an_insulated_body_whose_inputs_add_no_heat(side):
    K, E, heater, sensor = sheet(side)
    system = lqo.LQOSystem(-K, heater / heater.sum() - sensor / sensor.sum(), sensor, E=E)
    with pytest.raises(lqo.InputError, match="no steady state: it has a pole at zero"):
        lqo.reduce(system, 4, band=(1, 10), steady_state=True)


def peak_error(system, rom, omega):
    H, Hr = (quadrature.Model.of(S).linear(omega) + S.D for S in (system, rom))
    return np.linalg.norm(H - Hr, 2, (1, 2)).max() / np.linalg.norm(H, 2, (1, 2)).max()


@pytest.mark.parametrize("method", [lqo.reduce, lqo.balanced_truncation, lqo.tsia])
@pytest.mark.parametrize("kind", ["light", "flow"])
def test_every_method_reports_its_errors_at_rest_and_at_the_peak(kind, method):
    system = (
        gallery.flow(441)
        if kind == "flow"
        else changed(random_system(1, kind=kind), M=None, D=np.eye(2))
    )
    result = method(system, 6)
    omega = np.linspace(0, 15, 600 if kind == "flow" else 15000)
    assert result.steady_state_error == pytest.approx(miss_at_rest(system, result.rom), rel=1e-4)
    assert result.peak_error == pytest.approx(peak_error(system, result.rom, omega), rel=0.02)


def test_the_error_at_rest_on_a_band_takes_no_further_factor():
    system = gallery.flow(900)
    result = lqo.reduce(system, 4, band=(1, 3), solver="superlu", effort=0)
    assert result.steady_state_error == pytest.approx(miss_at_rest(system, result.rom), rel=1e-3)
    omega = np.linspace(1, 3, 100)
    assert result.peak_error == pytest.approx(peak_error(system, result.rom, omega), rel=0.02)
    assert result.stats.factorizations == 1 and "steady_state=True" not in repr(result)


def test_a_velocity_is_measured_against_its_peak_gain(models):
    system = lqo.load(models / "building.mat")
    result = lqo.reduce(system, 6)
    peak = abs(quadrature.Model.of(system).linear(np.linspace(4, 7, 1000))).max()
    assert result.steady_state_error == pytest.approx(
        abs(at_rest(result.rom)).max() / peak * 1e3, 0.01
    )


def test_a_mean_square_is_not_nearly_zero_at_rest_for_having_tall_resonances():
    system = gallery.plate(300)
    result = lqo.reduce(system, 10, preserve_structure=True, effort=0)
    assert result.steady_state_error == pytest.approx(miss_at_rest(system, result.rom), rel=1e-3)


def test_a_structure_with_a_singular_mass():
    system = descriptor_cases.beam("multipliers", "ratio").system
    result = lqo.reduce(system, 4, steady_state=True, preserve_structure=True)
    assert result.converged and miss_at_rest(system, result.rom) < 1e-9


@pytest.mark.parametrize("leak", [2e-5, 1e-4])
def test_the_error_at_rest_of_a_distant_sensor(leak):
    A = sp.diags_array([1, -2 - leak, 1], offsets=[-1, 0, 1], shape=(2000, 2000))
    system = lqo.LQOSystem(A, np.eye(1, 2000)[0], np.eye(1, 2000, 1999))
    result = lqo.balanced_truncation(system, 8)
    right = miss_at_rest(system, result.rom)  # The manual promises a resolution of 1e-5.
    assert result.steady_state_error == pytest.approx(right, rel=0.01, abs=1e-5)


def test_a_solver_that_fails_at_rest_does_not_spoil_the_reduction():
    K, E, heater, sensor = sheet(25)
    system = lqo.LQOSystem(-K, heater, sensor, E=E)
    result = lqo.reduce(system, 3, band=(1, 10), solver="amg", effort=0)
    assert result.converged and result.steady_state_error is None
    assert result.error == pytest.approx(lqo.h2_error(system, result.rom, band=(1, 10)), rel=0.01)


def test_the_summary_says_what_to_pass():
    system = gallery.advection_diffusion(300)
    result = lqo.reduce(system, 4)
    assert result.steady_state_error > 0.01 and "pass steady_state=True" in " ".join(
        repr(result).split()
    )
    assert "steady_state=True" not in repr(lqo.reduce(system, 4, steady_state=True))
