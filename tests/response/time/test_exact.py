"""The exact step for a small model, against closed forms and SciPy's exponential."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.response.time.exact import exact_response, modal_response
from lqo_sparse.response.time.inputs import Signal

from ... import reference
from ...support import random_system


def test_a_slow_mode_keeps_its_digits_beside_a_very_fast_one():
    """`scipy.linalg.expm` is off by 1e-3 here. The coupling moves the slow pole by 1e-11."""
    A = [[-1.1e14, 1e3, 1], [1, -1.37, 1], [1, 0, -2.2]]
    y = lqo.simulate(lqo.LQOSystem(A, [1, 1, 1], [0, 1, 0]), [0, 1], [0, 0], x0=[0, 1, 0])
    assert y[1, 0] == pytest.approx(np.exp(-1.37), rel=1e-10)


@settings(max_examples=15)
@given(st.integers(0, 999))
def test_lengths_that_recur_and_lengths_that_do_not(seed):
    rng, system = np.random.default_rng(seed), random_system(seed, 8)
    lengths = np.append(rng.choice([0.01, 0.37], 40), 10 ** rng.uniform(-9, 1, 10))
    t, u = np.cumsum(rng.permutation(lengths)), rng.standard_normal((50, system.m))
    expected = reference.simulate(system, t, u)
    assert abs(lqo.simulate(system, t, u) - expected).max() < 1e-9 * abs(expected).max()


def test_a_diagonal_model_is_stepped_as_any_other():
    poles, t = np.array([-1e-3, -2.0, -3e4]), np.array([0, 0.1, 0.5, 3.0])
    signal = Signal(t, lambda now: np.cos(5 * now) + (now > 1), 1)
    modes = modal_response(poles, signal.steps)
    states = np.array([*exact_response(np.diag(poles), np.ones((3, 1)), np.ones(3), signal)])
    assert pytest.approx(states[1:], rel=1e-9) == (modes.free + modes.forced[..., 0]).T


@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_one_time_gives_the_output_of_the_initial_state(solver):
    system = lqo.LQOSystem([[-1]], [1], [2], [[1]], D=[[10]])
    assert lqo.simulate(system, [5], [1], x0=[3], solver=solver).tolist() == [[6 + 9 + 10]]
