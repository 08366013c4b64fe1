"""`reduce` behaves alike in every norm, as one driver serves them all."""

import pickle
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import lqo_sparse as lqo
from lqo_sparse.reduction.families.oscillators import levenberg_marquardt
from lqo_sparse.reduction.families.state_space.family import StateSpaceFamily
from lqo_sparse.reduction.stopping import Stopping
from lqo_sparse.solvers.pool import FactorPool

FLOW = lqo.gallery.flow(900)
in_each_norm = pytest.mark.parametrize("band", [None, (1, 300)])


@in_each_norm
def test_a_tolerance_that_rounding_forbids_is_not_met(band):
    with pytest.warns(lqo.ConvergenceWarning, match="no step gains any more"):
        result = lqo.reduce(FLOW, 2, band=band, tol=1e-30, effort=0)
    assert not result.converged
    assert result.error == pytest.approx(lqo.h2_error(FLOW, result.rom, band=band), rel=1e-3)


def test_a_descent_on_a_band_that_stalls_far_from_a_minimum_has_not_converged(monkeypatch):
    monkeypatch.setattr(levenberg_marquardt, "_tried", lambda fit, damping: None)
    with pytest.warns(lqo.ConvergenceWarning, match="no step gains any more"):
        result = lqo.reduce(FLOW, 4, band=(1, 300), effort=0)
    assert not result.converged and result.optimality > 0.01 * result.error
    assert result.iterations == 1 and result.history[0].step_length == 0


@in_each_norm
@pytest.mark.parametrize("phase", ["Searching", "Step"])
def test_ctrl_c_leaves_a_stable_model_and_no_false_error(band, phase):
    seen = []

    def progress(name, done):
        seen.extend([name] * name.startswith(phase))
        if len(seen) == (3 if phase == "Searching" else 1):
            raise KeyboardInterrupt

    with pytest.raises(lqo.Interrupted) as caught:
        lqo.reduce(FLOW, 6, band=band, progress=progress)
    result = caught.value.result
    assert not result.converged and result.message.startswith("Interrupted")
    assert lqo.is_stable(result.rom)
    true = lqo.h2_error(FLOW, result.rom, band=band)
    assert true < 0.5
    if phase == "Step" or result.error is not None:
        assert result.error == pytest.approx(true, rel=0.02)


@in_each_norm
def test_the_result_does_not_depend_on_which_factors_are_cached(band, monkeypatch):
    system, options = lqo.gallery.advection_diffusion(3000), {"band": band, "solver": "superlu"}
    plain, solve = lqo.reduce(system, 6, **options), FactorPool.solve

    def forgetful(pool, shift, *arguments, **keywords):
        x = solve(pool, shift, *arguments, **keywords)
        pool.release([shift])
        return x

    monkeypatch.setattr(FactorPool, "solve", forgetful)
    result = lqo.reduce(system, 6, **options)
    assert result.stats.factorizations > plain.stats.factorizations
    assert np.array_equal(result.V, plain.V)
    assert np.array_equal(result.rom.A, plain.rom.A)


@pytest.mark.parametrize("name", ["flow", "band"])
def test_a_surrogate_that_version_0_2_pickled_opens(name):
    pytest.importorskip("numpy._core.multiarray", reason="this NumPy cannot read arrays of NumPy 2")
    path = Path(__file__).parents[1] / "released/0.2.0/surrogates.pickle"
    recorded, function = pickle.loads(path.read_bytes())
    surrogate, basis = recorded[name]
    system, options = {
        "flow": (lqo.gallery.flow(16), {"input_scale": 2}),
        "band": (lqo.gallery.membrane(18), {"band": (1, 5)}),
    }[name]
    assert function is lqo.gramian_factor
    assert abs(surrogate.basis - basis).max() <= 1e-13 * abs(basis).max()
    assert lqo.h2_error(system, surrogate.system, **options) < 1e-7
    again = pickle.loads(pickle.dumps(surrogate))
    assert lqo.reduce(again, 2).error == pytest.approx(lqo.reduce(system, 2, **options).error)


def test_a_small_error_alone_does_not_meet_the_gradient_rule():
    rule = Stopping.of("gradient", 1e-8)
    assert not rule.reached(None, SimpleNamespace(error=1e-8, optimality=5e-9))
    assert rule.reached(None, SimpleNamespace(error=1e-8, optimality=5e-12))


@pytest.mark.slow
def test_a_search_that_began_too_early_is_repeated(monkeypatch):
    system = lqo.gallery.plate(600)
    expected = lqo.reduce(system, 16).error
    original, calls = StateSpaceFamily.tolerance_to_search, iter([lambda *_: 1.0])
    monkeypatch.setattr(
        StateSpaceFamily, "tolerance_to_search", lambda *given: next(calls, original)(*given)
    )
    assert lqo.reduce(system, 16).error == pytest.approx(expected, rel=1e-3)


def test_a_long_run_of_perfect_steps_does_not_let_the_damping_underflow(monkeypatch):
    # A damping of zero could never be raised again, and a failed step would be tried for ever.
    fit, dampings = SimpleNamespace(model=None, ridge=0, regularised=lambda: fit), []
    monkeypatch.setattr(levenberg_marquardt, "_tried", lambda _, x: dampings.append(x) or (fit, 1))
    list(islice(levenberg_marquardt.levenberg_marquardt(fit), 600))
    assert len(dampings) == 600 and min(dampings) > 0
