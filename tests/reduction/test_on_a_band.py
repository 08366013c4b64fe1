"""`reduce` on a band: a stable local minimum, no worse than what else could be had."""

import numpy as np
import pytest
import scipy.linalg as la
from scipy.optimize import minimize

import lqo_sparse as lqo

from .. import quadrature, reference
from ..band_cases import beam
from ..quadrature import Model
from ..support import cantilever, changed, random_system, with_energy

MODELS = {
    "plate": (lambda: lqo.gallery.plate(50), (0, 600)),
    "solid": (lambda: lqo.gallery.solid(200), (500, 9000)),
    "flow": (lambda: lqo.gallery.flow(450), (0, 1000)),
    "light": (lambda: random_system(3, kind="light"), (1, 30)),
}


def assert_ordered(system, band, orders):
    errors = [lqo.reduce(system, order, band=band).error for order in orders]
    small = lqo.surrogate(system, tol=1e-4)  # once for all the orders
    plain = [lqo.h2_error(system, lqo.reduce(small, order).rom, band=band) for order in orders]
    assert (np.array(errors) <= 1.001 * np.array(plain)).all()
    assert (np.diff(errors) <= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_no_worse_than_without_a_band_or_than_a_lower_order(name):
    build, band = MODELS[name]
    assert_ordered(build(), band, [1, 2, 3, 4, 7, 8])


def test_the_same_on_a_public_model(models):
    assert_ordered(with_energy(models / "building.mat", 90), (0, 30), [2, 4, 5, 10])


@pytest.mark.parametrize(("inputs", "order"), [(1, 4), (2, 3), (6, 4)])
def test_no_other_model_nearby_is_better(inputs, order):
    system, band = random_system(1, n=12, m=inputs), (0.5, 4)
    rom, model = lqo.reduce(system, order, band=band).rom, Model.of(system)
    rule = quadrature.rule(band, np.append(model.poles, la.eigvals(rom.A)), points=5)
    L = model.factor(rule)
    parts, wanted = [rom.A, rom.B, rom.C, rom.M[0]], (system.C @ L, L.T @ system.M[0] @ L)

    def error(shares):
        changes = np.split(shares, np.cumsum([X.size for X in parts])[:-1])
        A, B, C, M = (
            X + abs(X).max() * x.reshape(X.shape) for X, x in zip(parts, changes, strict=True)
        )
        X = np.linalg.solve(
            1j * rule[0][:, None, None] * np.eye(order) - A, np.tile(B, (len(rule[0]), 1, 1))
        )
        X = np.hstack(X * np.sqrt(rule[1])[:, None])
        Lr = np.hstack([X.real, X.imag])
        return quadrature.size([wanted[0] - C @ Lr, wanted[1] - Lr.T @ (M + M.T) @ Lr / 2])

    start = np.zeros(sum(X.size for X in parts))
    assert minimize(error, start, options={"maxiter": 5}).fun > 0.999 * error(start)


@pytest.mark.slow
def test_it_beats_the_lowest_and_the_dominant_modes():
    from bench import modal

    system, band = lqo.gallery.plate(500), lqo.Band(0, 100, unit="Hz")
    K, _, mass = reference.blocks(system)
    shapes = reference.modes(K, mass)[1][:, :40]
    error = lqo.reduce(system, 20, band=band).error
    for kept in shapes[:, :10], shapes[:, modal.by_dominance(system, shapes, band)[:10]]:
        assert error < lqo.h2_error(system, modal.truncated(system, kept), band=band)


@pytest.mark.slow
def test_max_error_gives_the_smallest_order():
    system, band = lqo.gallery.plate(500), lqo.Band(20, 100, unit="Hz")
    result = lqo.reduce(system, max_error=0.01, band=band)
    order = result.rom.n
    assert (
        result.converged and result.error <= 0.01 < lqo.reduce(system, order - 1, band=band).error
    )
    assert result.errors_by_order[order] == result.error and min(result.errors_by_order) == 2
    with pytest.warns(lqo.ConvergenceWarning, match="Raise order"):
        assert lqo.reduce(system, 5, max_error=0.01, band=band).rom.n == 5


def test_an_order_above_what_the_band_needs():
    system, model = beam(30, damping_ratio=0.02)
    result = lqo.reduce(system, 60, band=(0, 200))
    assert result.converged and result.rom.n < 60 and "gain nothing on the band" in result.message
    assert quadrature.errors(model, [result.rom], [0, 200])[0] < 1e-8


def test_what_no_stable_model_can_follow_is_not_bought_with_cancelling_outputs():
    system, model = beam(12, loss_factor=0.05)
    results = [lqo.reduce(system, order, band=(0, 300)) for order in (6, 24)]
    errors = quadrature.errors(model, [result.rom for result in results], [0, 300])
    assert errors == pytest.approx([result.error for result in results], rel=0.02)
    assert errors[1] < errors[0] and results[1].rom.n == 24


def test_the_result():
    own = cantilever(20)
    system = changed(own, C=[own.C[0], 0 * own.C[0]], M=[None, own.E], D=[[1], [0]], offset=[0, 2])
    band, steps = lqo.Band(1, 100, unit="Hz"), []
    weights = {"input_scale": 3, "output_weights": [2, 0.1]}
    result = lqo.reduce(system, 8, band=band, callback=steps.append, **weights)
    rom = result.rom
    assert result.band is band and rom.E is None and list(result.history) == steps != []
    assert np.array_equal(rom.D, system.D) and np.array_equal(rom.offset, system.offset)
    assert "1 to 100 Hz. The reduced model may be inaccurate outside it." in repr(result)
    assert result.error == pytest.approx(lqo.h2_error(system, rom, band=band, **weights), rel=1e-3)
    alone = [changed(S, C=S.C[:1], M=None, D=0, offset=0) for S in (system, rom)]
    assert result.output_errors[0] == pytest.approx(lqo.h2_error(*alone, band=band), rel=1e-3)
    assert pytest.approx(rom.C, rel=1e-6, abs=1e-9 * abs(rom.C).max()) == system.C @ result.V
    full, small = (Model.of(S).states([160.0])[0] for S in (system, rom))
    assert la.norm(result.V @ small - full) < 0.01 * la.norm(full)


def test_a_model_with_no_response():
    with pytest.raises(lqo.InputError, match="norm on the band is zero"):
        lqo.reduce(lqo.LQOSystem(-np.eye(2), [1, 0], [0, 1]), 1, band=(0, 1))


def test_a_checkpoint_resumes_and_knows_its_band(tmp_path):
    system, options = beam(110, loss_factor=0.02)[0], {"checkpoint": tmp_path / "run"}

    def interrupt(step):
        raise KeyboardInterrupt

    with pytest.raises(lqo.Interrupted) as stop:
        lqo.reduce(system, 8, band=(0, 3000), callback=interrupt, **options)
    whole = lqo.reduce(system, 8, band=(0, 3000))
    assert stop.value.result.error == pytest.approx(whole.error, rel=0.02)
    resumed = lqo.reduce(system, 8, band=(0, 3000), **options)
    assert resumed.error == pytest.approx(whole.error, rel=1e-3)
    assert resumed.stats.columns < whole.stats.columns
    for other, band in (system, (0, 2000)), (beam(110, loss_factor=0.03)[0], (0, 3000)):
        with pytest.raises(lqo.FileError, match="another"):
            lqo.reduce(other, 8, band=band, **options)


def test_a_fast_real_pole_beside_oscillators_is_no_support():
    A = la.block_diag(*[[[0, w], [-w, -1e-9]] for w in (1, 2, 3)], -100)
    system = lqo.LQOSystem(A, np.ones(7), np.eye(7)[-1])
    assert lqo.frequency_response(system, 0.0).item() == pytest.approx(0.01)


def test_a_fit_whose_outputs_cancel_still_converges():
    result = lqo.reduce(beam(40, loss_factor=0.05)[0], 14, band=(100, 400))
    assert result.converged and result.error < 1e-6
