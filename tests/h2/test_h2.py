import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.krylov import limits

from .. import reference
from ..support import changed, quadratic_rail, random_system, with_energy

seeds, routes = st.integers(0, 999), st.sampled_from(["auto", "superlu"])


@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_the_small_exact_case(solver):
    """From the documentation of QuadraticOutputSystems.jl."""
    system = lqo.LQOSystem([[-2, 1], [-1, -1]], [6, 0], [6, 0], np.eye(2) / 2)
    rom = lqo.LQOSystem([[-2]], [6], [6], [[0.5]])
    found = (
        lqo.h2_norm(system, solver=solver) ** 2,
        lqo.h2_inner(system, rom, solver=solver),
        lqo.h2_error(system, rom, relative=False, solver=solver) ** 2,
    )
    assert found == pytest.approx((307, 318.2485207100592, 14.75295857988162), rel=1e-12)


@pytest.mark.slow
@given(seeds, st.sampled_from(["general", "stiff", "light"]), routes)
def test_agrees_with_dense_gramians(seed, kind, solver):
    system, rom = random_system(seed, 40, kind=kind), random_system(seed + 1, 5)
    norm = lqo.h2_norm(system, solver=solver)
    assert norm**2 == pytest.approx(reference.inner(system, system), rel=1e-7)
    assert lqo.h2_inner(system, rom, solver=solver) == pytest.approx(reference.inner(system, rom))
    assert lqo.h2_error(system, rom, solver=solver) == pytest.approx(reference.error(system, rom))


def test_the_norm_of_the_paper_s_example():
    system = lqo.gallery.advection_diffusion()
    assert lqo.h2_norm(system) ** 2 == pytest.approx(307814.2605365, rel=1e-8)
    assert lqo.h2_norm(changed(system, M=None)) ** 2 == pytest.approx(5.993061905, rel=1e-8)


def test_norms_of_public_models_with_quadratic_outputs(models):
    cases = [
        (with_energy(models / "building.mat", 90), 4.1505747885e-5),
        (with_energy(models / "CDplayer.mat", 0.7), 2.5332955047e12),
        (with_energy(models / "iss.mat", 3e-4), 2.0271309845e-4),
        (with_energy(models / "beam.mat", 1e-4), 1.7516665690e5),
        (with_energy(models / "heat-cont.mat", 0.2), 2.1219626595e-4),
        (quadratic_rail(models / "rail_5177.mat"), 5.0628307228e-5),
    ]
    for system, squared in cases:
        assert lqo.h2_norm(system) ** 2 == pytest.approx(squared, rel=1e-7)


@pytest.mark.parametrize("size", [1e-4, 1e-10])
def test_a_tiny_error_has_no_cancellation(size):
    """The system is the reduced model plus a small linear one, so the error is that one's norm."""
    rom, small = random_system(0, 6, mass=False), changed(lqo.gallery.flow(484), M=None)
    gain = size * lqo.h2_norm(rom) / lqo.h2_norm(small)
    system = lqo.LQOSystem(
        sp.block_diag([rom.A, small.A]),
        np.vstack([rom.B, small.B]),
        np.hstack([rom.C, gain * small.C]),
        [sp.block_diag([rom.M[0], sp.csr_array(small.A.shape)]), None],
    )
    assert lqo.h2_error(system, rom) == pytest.approx(size, rel=0.01)


def test_a_spurious_resonance_counts_in_full():
    system = lqo.gallery.heat(441)
    good = lqo.balanced_truncation(system, 8).rom
    rom = lqo.LQOSystem(
        la.block_diag(good.A, [[-0.01, 900], [-900, -0.01]]),
        np.vstack([good.B, np.eye(2)]),
        np.hstack([good.C, 0.01 * np.eye(2)]),
        [None, np.pad(good.M[1], (0, 2))],
    )
    assert lqo.h2_error(system, rom) == pytest.approx(reference.error(system, rom), rel=1e-5)


def test_weights_are_a_change_of_units():
    system, scale, weights = random_system(3), np.array([10, 0.1]), np.array([2.0, 5])
    scaled = changed(
        system, B=system.B * scale, C=weights[:, None] * system.C, M=[2 * system.M[0], None]
    )
    norm = lqo.h2_norm(system, input_scale=scale, output_weights=weights)
    assert norm**2 == pytest.approx(reference.inner(scaled, scaled))


@pytest.mark.slow
@given(seeds, st.booleans())
def test_the_gradient_agrees_with_finite_differences(seed, mass):
    system, rom = random_system(seed), random_system(seed + 1, 4, mass=mass)
    gradient, rng = lqo.h2_gradient(system, rom, solver="superlu"), np.random.default_rng(seed)
    for name in "ABCM":
        value, slope = getattr(rom, name), getattr(gradient, name)
        value, slope = (
            (np.array(reference.standard(rom)[3]), np.array(slope))
            if name == "M"
            else (reference.full(value), slope)
        )
        step = 1e-5 * rng.standard_normal(value.shape)
        step[1:] *= name != "M"  # the second output has no quadratic term in either model
        up, down = (
            reference.squared_error(system, changed(rom, **{name: value + sign * step}))
            for sign in (1, -1)
        )
        assert np.vdot(slope, step) == pytest.approx((up - down) / 2, rel=1e-5, abs=1e-11)


def test_the_gradient_covers_a_quadratic_term_that_neither_model_has():
    system, rom = random_system(0), random_system(1, 4)
    step = 1e-5 * np.eye(4)
    up = reference.squared_error(system, changed(rom, M=[rom.M[0], step]))
    down = reference.squared_error(system, changed(rom, M=[rom.M[0], -step]))
    assert up - down == pytest.approx(0, abs=1e-11)
    assert not lqo.h2_gradient(system, rom).M[1].any()


def test_the_gradient_takes_weights():
    system, rom = random_system(0), random_system(1, 3)
    options = {"input_scale": [3, 0.5], "output_weights": [0.2, 4]}
    step = 1e-6 * np.ones((3, 2))
    up, down = (
        lqo.h2_error(system, changed(rom, B=rom.B + s), relative=False, **options) ** 2
        for s in (step, -step)
    )
    slope = np.vdot(lqo.h2_gradient(system, rom, **options).B, step)
    assert slope == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_gramian_factors_solve_their_equations(solver):
    E = sp.diags_array([0.02, 1, 0.1], offsets=[-1, 0, 1], shape=(324, 324))
    system = changed(lqo.gallery.flow(324), E=E)
    (P, Q), E = reference.gramians(system), reference.full(system.E)
    L = lqo.gramian_factor(system, "reachability", solver=solver)
    assert L.shape[1] < 100
    assert la.norm(L @ L.T - P) < 1e-9 * la.norm(P)
    L = E.T @ lqo.gramian_factor(system, "observability", solver=solver)
    assert la.norm(L @ L.T - Q) < 1e-9 * la.norm(Q)


def test_is_stable_sees_a_mode_that_no_input_excites():
    flow = lqo.gallery.flow(2500)
    for pole in -0.3, 0.3, 0, 4e3:
        A = sp.block_diag([flow.A, [[pole]]])
        system = lqo.LQOSystem(A, np.pad(flow.B, ((0, 1), (0, 0))), np.ones(2501))
        assert lqo.is_stable(system) == (pole < 0)
    assert lqo.is_stable(lqo.gallery.membrane(900, damping=0.1))


def test_models_that_do_not_match_are_refused():
    system, rom = random_system(0), random_system(1, 3)
    with pytest.raises(lqo.InputError, match="different D"):
        lqo.h2_error(system, changed(rom, D=np.ones((2, 2))))
    with pytest.raises(lqo.InputError, match="3 inputs and 2 outputs"):
        lqo.h2_inner(system, random_system(1, 3, m=3))
    with pytest.raises(lqo.UnstableError, match="reduced model is unstable"):
        lqo.h2_error(system, changed(rom, A=-rom.A))
    with pytest.raises(lqo.InputError, match=r"\.rom"):
        lqo.h2_error(system, lqo.balanced_truncation(system, 2))


def test_a_norm_that_has_not_converged_is_not_returned(monkeypatch):
    monkeypatch.setattr(limits, "MAX_STATES", 30)
    with pytest.raises(lqo.ConvergenceError, match="decays too slowly"):
        lqo.h2_norm(lqo.gallery.membrane(2000, damping=1e-3))
