"""`simulate` and `output_bound`, against dense exponentials and closed forms."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo

from ... import reference
from ...support import RAYLEIGH, changed, random_system, rod, strip


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from(["general", "stiff", "light"]))
def test_both_integrators_agree_with_exact_stepping(seed, kind):
    rng = np.random.default_rng(seed)
    system = changed(random_system(seed, 50, kind=kind), D=np.eye(2), offset=[1, 2])
    t = np.cumsum(10 ** rng.uniform(-4, 0.3, 12))
    u, x0 = rng.standard_normal((12, 2)), rng.standard_normal(50)
    exact = reference.simulate(system, t, u, x0)
    for solver in "auto", "superlu":
        y = lqo.simulate(system, t, u, x0=x0, solver=solver)
        assert abs(y - exact).max() < 1e-7 * abs(exact).max()


@settings(max_examples=12)
@given(st.integers(0, 999), st.booleans())
def test_a_fast_oscillation_is_not_lost_among_fast_decays(seed, from_rest):
    rng, n = np.random.default_rng(seed), 500
    omega, decay, step = 10 ** rng.uniform([1, -2, -1], [3.5, 1, 0.5])
    J = np.array([[-decay, omega], [-omega, -decay]])
    heat = rod(n) * 10 ** rng.uniform(0, 3)
    b = np.append(rng.standard_normal(n), [1, 1])
    system = lqo.LQOSystem(sp.block_diag([heat, J]), b, np.eye(2, n + 2, k=n))
    turned = scipy.linalg.expm(step * J) @ [1, 1]
    if from_rest:
        y, exact = lqo.simulate(system, [0, step], [1, 1]), np.linalg.solve(J, turned - 1)
        assert abs(y[1] - exact).max() < 1e-6 / omega
    else:
        assert abs(lqo.simulate(system, [0, step], [0, 0], x0=b)[1] - turned).max() < 1e-6


def test_a_string_keeps_its_energy_over_a_long_step():
    n, mass = 201, sp.eye_array(201)
    K = sp.diags([-1.0, 2, -1], [-1, 0, 1], shape=(n, n)) * n**2
    energy = {"quadratic": K, "quadratic_velocity": mass}
    string = lqo.second_order(mass, None, K, np.ones(n), rayleigh=(0.01, 1e-5), **energy)
    job = np.array([0, 0.5]), np.zeros((2, 1))
    x0 = np.random.default_rng(0).standard_normal(2 * n)
    exact = reference.simulate(string, *job, x0)
    assert np.allclose(lqo.simulate(string, *job, x0=x0), exact, rtol=1e-6)


@pytest.mark.parametrize("name", ["advection_diffusion", "flow", "membrane"])
def test_large_models_reuse_a_few_factorisations(name):
    from scipy.sparse.linalg import splu

    system, made = getattr(lqo.gallery, name)(200), []
    t = np.linspace(0, 3, 13)
    u = np.cos(3 * t)[:, None] * np.ones(system.m)
    solver = lqo.solvers.Custom(lambda matrix: made.append(1) or splu(matrix))
    exact = reference.simulate(system, t, u)
    assert abs(lqo.simulate(system, t, u, solver=solver) - exact).max() < 1e-7 * abs(exact).max()
    assert 0 < len(made) <= 4


@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_a_function_may_jump_or_oscillate_between_the_times(solver):
    system, t = lqo.LQOSystem([[-1]], [1], [1]), np.array([0, 1, 2, 5.0])
    step = lqo.simulate(system, t, lambda s: float(s >= 1.37), solver=solver)[:, 0]
    assert np.allclose(step, np.maximum(0, 1 - np.exp(1.37 - t)), atol=1e-8)
    wave = lqo.simulate(system, t, lambda s: np.sin(9 * s), solver=solver)[:, 0]
    assert np.allclose(wave, (np.sin(9 * t) - 9 * np.cos(9 * t) + 9 * np.exp(-t)) / 82, atol=1e-8)


@pytest.mark.parametrize(
    ("t", "u", "x0", "message"),
    [
        ([0, 2, 1], np.ones((3, 2)), None, "times must increase"),
        ([0, 1], np.ones((2, 3)), None, "must be 2×2"),
        ([0, 1], lambda t: [1, 2, 3], None, "one per input"),
        ([0, 1], lambda t: [1, np.nan], None, "NaN"),
        ([0, 1], np.ones((2, 2)), [1, 2], "x0 has 2 entries"),
    ],
)
def test_bad_input(t, u, x0, message):
    with pytest.raises(lqo.InputError, match=message):
        lqo.simulate(random_system(0), t, u, x0=x0)


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([0.01, 1, 30]))
def test_the_bound_holds_in_simulation(seed, amplitude):
    system, t = random_system(seed), np.linspace(0, 4, 60)
    rom = lqo.balanced_truncation(system, 4).rom
    u = amplitude * np.random.default_rng(seed).standard_normal((60, 2))
    worst = abs(lqo.simulate(system, t, u) - lqo.simulate(rom, t, u)).max()
    assert worst <= lqo.output_bound(system, rom, t, u) < 300 * worst


def test_the_bound_is_reached_by_the_matched_input():
    system, rom = (lqo.LQOSystem([[-1]], [1], [c]) for c in (2, 1))
    t = np.linspace(0, 20, 41)

    def u(time):
        return 1e-4 * np.exp(time - 20)

    reached = (lqo.simulate(system, t, u) - lqo.simulate(rom, t, u)).max()
    assert lqo.output_bound(system, rom, t, u) == pytest.approx(reached, rel=1e-6)


def test_an_output_that_is_zero_by_symmetry_gets_no_warning_about_its_digits():
    K, M = (X[:-2, :-2] for X in strip(400))  # It is clamped at both ends.
    middle, t = np.eye(2, 798, 398), np.linspace(0, 0.05, 11)
    system = lqo.second_order(M, None, K, middle[0], C=middle, rayleigh=RAYLEIGH)
    deflection, slope = abs(lqo.simulate(system, t, t)).max(axis=0)
    assert slope < 1e-6 * deflection
