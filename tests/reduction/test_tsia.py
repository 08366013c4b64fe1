from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo

from .. import reference
from ..support import changed, quadratic_rail, random_system, with_energy

PAPER = lqo.gallery.advection_diffusion()
OPTIMA = {2: 2.617227e-2, 4: 1.719721e-3, 6: 1.897615e-4, 10: 7.648404e-6, 14: 1.172977e-7}
short = pytest.mark.filterwarnings("ignore::lqo_sparse.ConvergenceWarning")


@short
@given(st.integers(0, 999))
def test_the_plain_iteration_is_algorithm_1(seed):
    system, rom = random_system(seed), random_system(seed + 1, 3, mass=False)
    result = lqo.tsia(system, 3, start=rom, safeguard=False, max_iter=3, tol=0)
    assert len(result.history) == 3
    for step in result.history:
        rom = reference.tsia_step(system, rom)
        assert np.allclose(step.poles, np.sort_complex(np.linalg.eigvals(rom.A)), rtol=1e-6)
        assert (step.tail is None) == (not reference.is_stable(rom))
        if step.tail is not None:
            tail = reference.inner(rom, rom) - 2 * reference.inner(system, rom)
            assert step.tail == pytest.approx(tail, rel=1e-5)


@pytest.mark.parametrize("order", OPTIMA)
def test_algorithm_1_reaches_the_optima_of_the_paper_s_example(order):
    result = lqo.tsia(PAPER, order, start="diag", safeguard=False)
    assert result.error is None
    assert lqo.h2_error(PAPER, result.rom) ** 2 == pytest.approx(OPTIMA[order], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["auto", "diag", "trunc", "eigs"])
@pytest.mark.parametrize("stop", ["gradient", "tail", "error"])
@pytest.mark.parametrize("safeguard", [False, True])
def test_no_start_fools_any_stopping_rule(start, stop, safeguard):
    result = lqo.tsia(PAPER, 6, start=start, stop=stop, safeguard=safeguard)
    assert result.converged
    assert lqo.h2_error(PAPER, result.rom) ** 2 == pytest.approx(OPTIMA[6], rel=2e-3)
    if stop == "error":
        assert result.error**2 == pytest.approx(OPTIMA[6], rel=2e-3)


@pytest.mark.slow
@short
@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from(["general", "stiff", "light"]), st.booleans())
def test_the_safeguard_keeps_the_model_stable_and_the_error_falling(seed, kind, accelerate):
    system, start = random_system(seed, kind=kind), random_system(seed + 1, 4)
    result = lqo.tsia(system, 4, start=start, accelerate=accelerate, max_iter=25)
    tails = [reference.inner(start, start) - 2 * reference.inner(system, start)]
    tails += [step.tail for step in result.history]
    assert all(after <= before + 1e-9 * abs(before) for before, after in pairwise(tails))
    assert all(step.poles.real.max() < 0 for step in result.history)
    last = reference.inner(result.rom, result.rom) - 2 * reference.inner(system, result.rom)
    assert last < tails[0] and last == pytest.approx(tails[-1], rel=1e-6)


@pytest.mark.parametrize("start", ["diag", "trunc", "eigs"])
@pytest.mark.parametrize(("name", "weight"), [("iss", 3e-4), ("building", 90)])
def test_the_safeguard_converges_from_the_paper_s_starts(models, name, weight, start):
    system = with_energy(models / f"{name}.mat", weight)
    result = lqo.tsia(system, 4, start=start)
    assert reference.is_stable(result.rom)
    assert max(lqo.h2_gradient(system, result.rom).residuals.values()) < 1e-5


def test_an_unstable_start_is_repaired():
    system, start = random_system(0), random_system(1, 3)
    result = lqo.tsia(system, 3, start=changed(start, A=-start.A))
    assert result.converged and reference.is_stable(result.rom)


@pytest.mark.parametrize("rate", [1e-9, 1e9])
def test_the_default_start_suits_the_time_scale(rate):
    system = lqo.gallery.flow(900)
    scaled = changed(system, A=rate * system.A, B=np.sqrt(rate) * system.B)
    errors = [lqo.tsia(s, 4, stop="error").error for s in (system, scaled)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-4)


def test_the_bases_project_the_system_on_the_result():
    system, steps = random_system(4), []
    result = lqo.tsia(system, 4, tol=1e-11, callback=steps.append)
    V, W = result.V, result.W
    assert np.allclose(np.linalg.solve(W.T @ system.E @ V, W.T @ system.A @ V), result.rom.A)
    assert np.allclose(system.C @ V, result.rom.C)
    assert tuple(steps) == result.history and result.iterations == len(steps) > 0


@pytest.mark.slow
def test_acceleration_saves_most_steps(models):
    system = quadratic_rail(models / "rail_1357.mat")
    start = lqo.balanced_truncation(system, 20).rom
    fast = lqo.tsia(system, 20, start=start)
    with pytest.warns(lqo.ConvergenceWarning, match="Raise max_iter"):
        slow = lqo.tsia(system, 20, start=start, accelerate=False, max_iter=2 * fast.iterations)
    assert not slow.converged


@pytest.mark.slow
def test_the_default_start_is_the_minimum_and_rounding_costs_no_trial_steps():
    system = lqo.gallery.flow(10_000)
    near = lqo.tsia(system, 16)
    far = lqo.tsia(system, 16, start=lqo.balanced_truncation(system, 16).rom, tol=1e-10)
    assert near.converged and near.iterations == 1 and near.stats.factorizations <= 24
    assert far.converged and far.iterations > 5
    shifts = (far.history[-1].poles.imag >= 0).sum()
    assert far.stats.factorizations <= (far.iterations + 2) * shifts
    assert lqo.h2_error(system, near.rom) == pytest.approx(lqo.h2_error(system, far.rom), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "at least 1"),
        ({"order": 25}, "only 24 states"),
        ({"order": 2.5}, "whole number"),
        ({"start": "random"}, "start must be"),
        ({"start": random_system(0, 3)}, "start has order 3"),
        ({"stop": "never"}, "stop must be"),
        ({"tol": -1}, "tol must be"),
        ({"workers": 0}, "workers must be"),
        ({"input_scale": [1, 0]}, "must be positive"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lqo.InputError, match=message):
        lqo.tsia(random_system(0), **{"order": 2} | options)


def test_a_start_that_plain_steps_cannot_make_minimal_is_truncated():
    system = lqo.LQOSystem(-np.eye(6), np.ones(6), np.ones(6))
    result = lqo.tsia(system, 3, start="diag", max_iter=100)
    assert result.converged and result.rom.n == 1
    assert abs(reference.squared_error(system, result.rom)) < 1e-12
