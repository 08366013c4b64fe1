"""The Krylov integrator: its accuracy, and the solves that its windows take."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.response.time.shift_invert import ShiftInvert
from lqo_sparse.solvers.pool import FactorPool

from ...support import RAYLEIGH, cantilever, rod, strip

FLOW, TIMES = lqo.gallery.flow(441), np.linspace(0, 10, 101)


@pytest.fixture
def calls(monkeypatch):
    """The statistics of each call."""
    found, enter = [], FactorPool.__enter__
    monkeypatch.setattr(
        FactorPool, "__enter__", lambda pool: found.append(pool.stats) or enter(pool)
    )
    return found


def stepped(system, step, u, x0=None):
    """For E = I and samples on an even grid, by one dense exponential."""
    n, m = system.B.shape
    whole = np.eye(n + 2 * m, k=m)
    whole[:n] = step * np.hstack([system.A.toarray(), system.B, 0 * system.B])
    propagator, states = la.expm(whole)[:n], [np.zeros(n) if x0 is None else x0]
    for start, change in zip(u, np.diff(u, axis=0), strict=False):
        states.append(propagator @ np.concatenate([states[-1], start, change]))
    return np.array(
        [system.C @ x + [0 if M is None else x @ M @ x for M in system.M] for x in states]
    )


def error(y, exact):
    return (abs(y - exact).max(axis=0) / abs(exact).max(axis=0)).max()


@pytest.mark.parametrize(("duration", "start"), [(0.5, 0), (10, 0), (10, 1), (300, 0)])
def test_a_flow_takes_fewer_solves_than_it_has_times(calls, duration, start):
    u, x0 = np.sin(np.outer(TIMES, [1, 3])), np.full(FLOW.n, float(start))
    y = lqo.simulate(FLOW, TIMES * duration / 10, u, x0=x0)
    assert error(y, stepped(FLOW, duration / 100, u, x0)) < 1e-9
    assert calls[0].solves < 80
    assert calls[0].factorizations <= 3


def test_inputs_that_move_together_count_as_one_and_a_small_one_counts(calls):
    system = lqo.LQOSystem(FLOW.A, FLOW.B * [1, 1e14], FLOW.C, FLOW.M)
    for rates in [1, 1], [1, 1 + 1e-6]:
        u = np.sin(np.outer(TIMES, rates))
        assert error(lqo.simulate(system, TIMES, u * [1, 1e-14]), stepped(FLOW, 0.1, u)) < 1e-9
    assert calls[0].columns < 0.7 * calls[1].columns


def test_a_function_that_jumps_on_an_uneven_grid(calls):
    picked = np.append(0, np.cumsum(np.random.default_rng(0).integers(1, 20, 60)))
    x0 = la.solve(FLOW.A.toarray(), FLOW.B[:, 0])
    y = lqo.simulate(FLOW, picked / 100, lambda t: [t < 2.37, 0], x0=-x0)
    decay = stepped(FLOW, 0.01, np.zeros((picked[-1] + 1, 2)), -x0)
    assert error(y, decay[np.maximum(picked - 237, 0)]) < 1e-8
    assert calls[0].solves < 150


def test_a_tiny_first_step_keeps_its_own_digits_and_costs_little(calls):
    system = lqo.LQOSystem(FLOW.A, np.eye(FLOW.n, 1, -200), np.eye(1, FLOW.n, 200))
    y = lqo.simulate(system, np.append(0, 1e-6 + TIMES), np.ones(102))
    first = stepped(system, 1e-6, np.ones((2, 1)))[1]
    x = la.expm(1e-6 * np.block([[FLOW.A.toarray(), system.B], [np.zeros(FLOW.n + 1)]]))[:-1, -1]
    assert y[1] == pytest.approx(first, rel=1e-9, abs=0)
    assert error(y[1:], stepped(system, 0.1, np.ones((101, 1)), x)) < 1e-9
    assert calls[0].solves < 100


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize("omega", [20 * np.pi, 3e3])  # the first turns once in each step
@pytest.mark.parametrize("start", [0, 1])
def test_a_fast_oscillation_lasts_through_a_window(omega, unit, start):
    def system(unit):
        A = sp.block_diag([rod(420), [[-0.01, omega], [-omega, -0.01]]], format="csr")
        return lqo.LQOSystem(A, np.r_[np.ones(420), unit, unit], np.eye(2, 422, 420) / unit)

    u = np.sin(TIMES)[:, None]
    y = lqo.simulate(system(unit), TIMES, u, x0=start * system(unit).B[:, 0])
    assert error(y, stepped(system(1), 0.1, u, start * system(1).B[:, 0])) < 1e-7


def test_a_wave_goes_on_step_by_step_where_one_space_will_not_do(monkeypatch):
    single, augmented = [], ShiftInvert.augmented
    monkeypatch.setattr(ShiftInvert, "augmented", lambda *a: single.append(1) or augmented(*a))
    system, u = lqo.gallery.advection_diffusion(420, 1e-4), np.ones((9, 2))
    assert error(lqo.simulate(system, TIMES[:9], u), stepped(system, 0.1, u)) < 1e-8
    assert len(single) >= 8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*look fixed")  # The decays are uncoupled.
@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([0, 1, 4]), st.booleans())
def test_oscillators_among_decays_on_any_grid(seed, oscillators, logarithmic):
    """Each mode's response to a constant input is known in closed form."""
    rng = np.random.default_rng(seed)
    decays = -np.geomspace(1, 10 ** rng.uniform(2, 7), 420)
    omega = 10 ** rng.uniform(0, 3, oscillators)
    pairs = -omega * (10 ** rng.uniform(-5, -1, oscillators) + 1j)
    rotations = [[[pole.real, -pole.imag], [pole.imag, pole.real]] for pole in pairs]
    A = sp.block_diag([sp.diags_array(decays), *map(np.array, rotations)], format="csr")
    b, c, x0 = rng.standard_normal((3, A.shape[0]))
    t = np.append(0, np.geomspace(1e-5, 1, 30) if logarithmic else np.cumsum(rng.random(30)) / 15)

    def in_modes(x):
        return np.append(x[:420], x[420:].view(complex))

    poles = np.append(decays, pairs)
    growth = np.expm1(np.outer(t, poles))
    states = in_modes(x0) * (1 + growth) + in_modes(b) / poles * growth
    y = lqo.simulate(lqo.LQOSystem(A, b, c), t, np.ones(31), x0=x0)[:, 0]
    assert error(y, (states @ in_modes(c).conj()).real) < 1e-7


def test_many_independent_inputs_do_not_widen_the_blocks(calls):
    rng = np.random.default_rng(0)
    system = lqo.LQOSystem(FLOW.A, rng.standard_normal((FLOW.n, 40)), FLOW.C, FLOW.M)
    u = rng.standard_normal((21, 40))
    assert error(lqo.simulate(system, TIMES[:21], u), stepped(system, 0.1, u)) < 1e-9
    assert calls[0].columns < 30 * 20


@pytest.mark.slow
def test_a_ritz_value_on_the_positive_real_axis_is_no_test_pole(calls):
    """It would count as a pole at zero, where the test is singular, and steps would be halved."""
    solid = lqo.gallery.solid(1500)
    lqo.simulate(solid, np.linspace(0, 2e-3, 21), np.ones((21, solid.m)))
    assert calls[0].solves < 1200


def test_an_unstable_model_grows_until_it_overflows():
    A, u = FLOW.A + 3 * sp.eye_array(FLOW.n), np.ones((101, 2))
    system = lqo.LQOSystem(A, FLOW.B, FLOW.C, FLOW.M)
    assert lqo.simulate(system, TIMES, u)[5:] == pytest.approx(stepped(system, 0.1, u)[5:], 1e-7)
    with pytest.raises(lqo.ConvergenceError, match="overflow"):
        lqo.simulate(system, 20 * TIMES, u)


def test_a_tight_budget_is_kept(calls):
    system, t, u = lqo.gallery.flow(2500), TIMES[:16], np.ones((16, 2))
    y = lqo.simulate(system, t, u, solver="superlu")
    memory = 0.6 * calls[0].peak_bytes
    assert error(lqo.simulate(system, t, u, solver="superlu", memory=memory), y) < 1e-8
    assert calls[1].peak_bytes <= memory


def test_progress_is_reported_while_the_space_grows():
    done = []
    lqo.simulate(FLOW, TIMES, np.ones((101, 2)), progress=lambda phase, share: done.append(share))
    assert done == sorted(done)
    assert done[-1] == 1
    assert done.count(done[0]) > 10


def tip_step_response(elements, t, rayleigh=RAYLEIGH):
    """The deflection of `cantilever` under a unit step, from its lowest 60 modes in closed form."""
    K, M = (X.toarray() for X in strip(elements))
    flexibilities, shapes = (X[..., -60:] for X in la.eigh(M, K))
    half_rate = (rayleigh[0] + rayleigh[1] / flexibilities) / 2
    fast = -half_rate - np.sqrt(half_rate**2 - 1 / flexibilities + 0j)
    slow, t = 1 / (flexibilities * fast), t[:, None]
    left = (fast * np.exp(slow * t) - slow * np.exp(fast * t)) / (fast - slow)
    return (1 - left.real) @ shapes[-2] ** 2


@pytest.mark.parametrize("elements", [110, 120, 150])
@pytest.mark.parametrize(("times", "tol"), [(30, 1e-6), (1001, 1e-8)])
def test_a_damped_beam_takes_one_window_despite_unstable_ritz_values(calls, elements, times, tol):
    (K, M), tip = strip(elements), np.eye(1, 2 * elements, 2 * elements - 2)[0]
    rayleigh, t = (0.5, 4e-4), np.linspace(0, 1, times)
    beam = lqo.second_order(M, None, K, tip, C=tip, rayleigh=rayleigh)
    y = lqo.simulate(beam, t, np.ones(times), tol=tol)
    assert error(y[:, 0], tip_step_response(elements, t, rayleigh)) < 1e-5
    assert calls[0].solves < 400


def test_very_short_windows_leave_no_error_in_the_velocities():
    """The beam is released from its static deflection, and the first step is 1e-8 s long."""
    (K, _), t = strip(120), np.append(0, np.geomspace(1e-8, 0.3, 50))
    static = la.solve(K.toarray(), np.eye(240)[-2])
    y = lqo.simulate(cantilever(120), t, 0 * t, x0=np.append(static, 0 * static), tol=1e-4)
    assert error(y[:, 0], static[-2] - tip_step_response(120, t)) < 3e-3


def test_a_step_far_below_the_rounding_of_the_elapsed_time():
    y = lqo.simulate(FLOW, [-1, 0, 1e-17, 1], np.ones((4, 2)))
    assert error(y, stepped(FLOW, 1, np.ones((3, 2)))[[0, 1, 1, 2]]) < 1e-9
