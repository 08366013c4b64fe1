"""Hard but ordinary models, which must work without options."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import lqo_sparse as lqo

from .. import reference
from ..support import changed, random_system, rod

FLOW = lqo.gallery.flow(900)
MODELS = {
    "flow": FLOW,
    "small": random_system(0),
    "membrane": lqo.gallery.membrane(512, damping=0.05),
}


def in_other_units(system, units):
    """With x = diag(units) z, and each equation in the units of its state."""
    S, inverse = sp.diags_array(units), sp.diags_array(1 / units)
    return lqo.LQOSystem(
        inverse @ system.A @ S,
        inverse @ system.B,
        system.C * units,
        [None if M is None else S @ M @ S for M in system.M],
        E=None if system.E is None else inverse @ system.E @ S,
    )


@pytest.mark.parametrize("name", MODELS)
def test_units_do_not_matter(name):
    system, rng = MODELS[name], np.random.default_rng(0)
    expected = lqo.reduce(system, 6).error
    variants = [changed(system, A=f * system.A, B=f**0.5 * system.B) for f in (1e-9, 1e9)]
    variants += [in_other_units(system, np.full(system.n, unit)) for unit in (1e-6, 1e6)]
    variants += [in_other_units(system, np.repeat([1e6, 1e-6], system.n // 2))]
    variants += [in_other_units(system, 10 ** rng.uniform(-6, 6, system.n))]
    assert [lqo.reduce(v, 6).error for v in variants] == pytest.approx([expected] * 6, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_structure_is_recognised_whatever_the_units_of_its_velocities(seed):
    """As a first-order model, its reported error moved by 0.3 % with the last digits of these."""
    system, rng = MODELS["membrane"], np.random.default_rng(seed)
    units = np.append(np.full(system.n // 2, 1e6), 10 ** rng.uniform(-6, 6, system.n // 2))
    S = sp.diags_array(units := units * np.repeat([1, (-1) ** seed], system.n // 2))
    other = lqo.LQOSystem(system.A @ S, system.B, M=S @ system.M[0] @ S, E=system.E @ S)
    expected, result = lqo.reduce(system, 6), lqo.reduce(other, 6)
    assert result.stats.columns <= 1.2 * expected.stats.columns
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=1e-5)
    # The bases, the Gramians and an initial state are in the user's units.
    V = units[:, None] * result.V
    assert pytest.approx(expected.V @ expected.rom.B, rel=1e-2, abs=1e-2) == V @ result.rom.B
    R, L = (lqo.gramian_factor(other, kind) for kind in ("reachability", "observability"))
    factors = units[:, None] * R, system.E.T @ L
    for F, P in zip(factors, reference.gramians(system), strict=True):
        assert np.linalg.norm(F @ F.T - P) < 1e-5 * np.linalg.norm(P)
    t, x0 = np.linspace(0, 1, 5), expected.V @ rng.standard_normal(6)
    y = lqo.simulate(other, t, np.zeros((5, 1)), x0=x0 / units)
    assert y == pytest.approx(reference.simulate(system, t, np.zeros((5, 1)), x0), rel=1e-6)


@pytest.mark.slow
def test_a_higher_order_keeps_lowering_the_error_of_a_stiff_model(models):
    system = lqo.load(models / "anemometer.mat")
    small = lqo.surrogate(system, tol=1e-11)
    results = [lqo.reduce(small, order, effort=0) for order in (10, 20, 30)]
    errors = [result.error for result in results]
    assert errors[0] > 10 * errors[1] > 100 * errors[2] and errors[2] < 1e-8
    # Parseval's theorem, on the frequency response of the full matrices.
    omega = np.geomspace(1, 1e7, 15)
    gap = lqo.frequency_response(system, omega) - lqo.frequency_response(results[2].rom, omega)
    integral = np.sum(abs(gap.ravel()) ** 2 * omega) * np.log(omega[1] / omega[0]) / np.pi
    assert np.sqrt(integral) / 4.939185 < 3 * errors[2]


@pytest.mark.slow
def test_a_lightly_damped_structure():
    system = lqo.gallery.membrane(512, damping=0.002)
    result = lqo.reduce(system, 12)
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=2e-3)
    assert result.error <= reference.error(system, reference.truncation(system, 12))


def test_fifty_inputs():
    base, rng = lqo.gallery.flow(625), np.random.default_rng(0)
    system = changed(base, B=np.eye(625)[:, rng.choice(625, 50)] * 300, D=None)
    result = lqo.reduce(system, 8)
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=2e-3)


def test_many_rough_inputs_do_not_stall_the_surrogate():
    base = lqo.gallery.flow(4900)
    system = changed(base, B=np.random.default_rng(0).standard_normal((4900, 30)), D=None)
    assert lqo.surrogate(system, tol=2e-3).system.n < 40 * 30


def test_two_hundred_quadratic_outputs():
    rows = sp.eye_array(900, format="csr")
    system = lqo.LQOSystem(
        FLOW.A, FLOW.B, M=[lqo.Factored(rows[4 * k : 4 * k + 3]) for k in range(200)]
    )
    result = lqo.reduce(system, 8)
    assert len(result.output_errors) == 200
    assert lqo.h2_gradient(system, result.rom).optimality < 1e-5


@pytest.mark.slow
def test_a_factored_term_with_thirty_thousand_rows():
    L = sp.random(30_000, 900, 0.003, random_state=0, format="csr")
    systems = [changed(FLOW, M=[None, M]) for M in (lqo.Factored(L, 1e-4), 1e-4 * L.T @ L)]
    factored, formed = (lqo.reduce(system, 6, effort=0).error for system in systems)
    assert factored == pytest.approx(formed, rel=1e-5)


def test_weights_even_out_inputs_and_outputs_of_very_different_sizes():
    scale, weights = np.array([1e7, 1e-5]), np.array([1e-8, 1e6])
    system = lqo.LQOSystem(
        FLOW.A, FLOW.B / scale, FLOW.C / weights[:, None], [None, FLOW.M[1] / 1e6]
    )
    result = lqo.reduce(system, 8, input_scale=scale, output_weights=weights)
    assert result.error == pytest.approx(lqo.reduce(FLOW, 8).error, rel=1e-4)
    t = np.linspace(0, 5, 11)
    y, y_r = (lqo.simulate(s, t, np.ones((11, 1)) * scale) for s in (system, result.rom))
    assert (abs(y - y_r).max(axis=0) < 0.1 * abs(y).max(axis=0)).all()


@pytest.mark.parametrize("copies", [5, 200])
@pytest.mark.parametrize("method", [lqo.reduce, lqo.balanced_truncation, lqo.tsia])
def test_an_order_above_the_minimal_one(method, copies):
    core, ones = random_system(0, 3, p=1, mass=False), np.ones((copies, 1))
    A, M = (sp.kron(sp.eye_array(copies), X) for X in (core.A, core.M[0]))
    system = lqo.LQOSystem(A, np.kron(ones, core.B), np.kron(ones.T, core.C), M)
    result = method(system, 8)
    assert result.rom.n == 3 and "minimal at order 3" in result.message
    assert lqo.h2_error(system, result.rom) < 1e-10


@pytest.mark.parametrize("order", [1, 3, 7])
def test_odd_orders_where_all_poles_are_complex(order):
    system = lqo.gallery.membrane(128)
    result = lqo.reduce(system, order)
    assert result.rom.n == order and reference.is_stable(result.rom)
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=1e-6)
    assert order == 1 or result.error <= lqo.reduce(system, order - 1).error


def test_a_zero_column_in_b():
    padded = changed(FLOW, B=np.insert(FLOW.B, 1, 0, axis=1), D=None)
    result = lqo.reduce(padded, 6)
    assert result.error == pytest.approx(lqo.reduce(FLOW, 6).error, rel=1e-4)
    assert abs(result.rom.B[:, 1]).max() < 1e-12


@pytest.mark.parametrize(
    "parts", [{"C": None, "M": FLOW.M[1], "D": None, "offset": None}, {"M": None}]
)
def test_purely_quadratic_and_purely_linear_models(parts):
    system = changed(FLOW, **parts)
    for result in lqo.reduce(system, 5), lqo.tsia(system, 5):
        assert lqo.h2_gradient(system, result.rom).optimality < 1e-5


@pytest.mark.parametrize("system", [FLOW, random_system(0)])
def test_a_model_without_a_response(system):
    silent = changed(system, B=0 * system.B)
    assert lqo.h2_norm(silent) == 0
    with pytest.raises(lqo.InputError, match="nothing to reduce"):
        lqo.reduce(silent, 2)


def pipe(cells):
    return sp.diags([1.0, -1], [-1, 0], shape=(cells, cells))


def rod_and_pipe(cells, delay, gain):
    """Two outputs of equal norm: a heated rod's, and that of a pipe whose states are `gain`."""
    n, rate = 450, cells / delay
    poles, modes = np.linalg.eigh(rod(n).toarray())
    residues = modes.sum(axis=0) ** 2 / n
    rod_norm = np.sqrt(residues @ (-1 / (poles[:, None] + poles)) @ residues)
    pipe_norm = np.sqrt(rate * math.comb(2 * cells - 2, cells - 1) / 2 ** (2 * cells - 1))
    B = np.append(np.ones(n), np.eye(1, cells) * rate * gain)
    C = [np.full((1, n), 1 / n / rod_norm), np.eye(1, cells, cells - 1) / gain / pipe_norm]
    return lqo.LQOSystem(
        sp.block_diag([rod(n), pipe(cells) * rate]), B, scipy.linalg.block_diag(*C)
    )


@pytest.mark.parametrize("gain", [1, 1e-4])
@pytest.mark.parametrize("delay", [0.1, 10, 30, 100, 1e3, 1e5])
@pytest.mark.parametrize("cells", [20, 200])
def test_a_slow_delay_beside_a_fast_part_is_not_missed(cells, delay, gain):
    assert lqo.h2_norm(rod_and_pipe(cells, delay, gain)) == pytest.approx(np.sqrt(2), rel=1e-6)


def test_a_part_that_shows_late_is_searched_for_too():
    A = sp.block_diag([rod(500), pipe(200) * 2])
    B = np.append(np.ones(500), np.eye(1, 200) / 50)
    C = np.append(np.full(500, 1 / 500), np.eye(1, 200, 199) * 250)
    system = lqo.LQOSystem(A, B, C)
    result = lqo.reduce(system, max_error=1e-2, effort=0)
    assert result.converged
    assert result.error == pytest.approx(reference.error(system, result.rom), rel=0.02)
