"""Fixed unknowns that are left in the matrices give the result of the model without them."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo

from .. import reference
from ..support import RAYLEIGH, cantilever, sheet, strip

PENALTIES = 1e12, 1e16, 1e20, 1e30, 1e36


def marks(n, held, value):
    return sp.diags_array(np.isin(np.arange(n), held) * float(value))


def cleared(X, held, value):
    """With those rows and columns emptied, and the value on their diagonal."""
    keep = sp.eye_array(X.shape[0]) - marks(X.shape[0], held, 1)
    return keep @ X @ keep + marks(X.shape[0], held, value)


def cooled(side):
    K, M, B, C = sheet(side)
    return lqo.LQOSystem(-K[side:, side:], B[side:], C[side:], M[side:, side:], E=M[side:, side:])


def assert_as_clamped(system, clamped, fixed, order=4):
    ours, theirs = lqo.reduce(system, order), lqo.reduce(clamped, order)
    assert ours.converged
    assert ours.error == pytest.approx(theirs.error, rel=1e-3)
    assert ours.V.shape == (system.n, order) and not ours.V[fixed].any()
    assert abs(np.delete(ours.V, fixed, axis=0)) == pytest.approx(
        abs(theirs.V), abs=1e-3 * abs(theirs.V).max()
    )
    return ours


@pytest.mark.parametrize("side", [12, 25])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_penalty_on_a_cold_edge(side, penalty):
    K, M, B, C = sheet(side)
    system = lqo.LQOSystem(-K - marks(side**2, range(side), penalty), B, C, M, E=M)
    result = assert_as_clamped(system, cooled(side), range(side))
    if side < 20:
        assert result.error == pytest.approx(reference.error(cooled(side), result.rom), rel=0.02)


@pytest.mark.parametrize("elements", [20, 300])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_penalty_on_a_beam(elements, penalty):
    K, M = strip(elements, clamped=False)
    n = K.shape[0]
    tip = np.eye(1, n, n - 2)[0]
    system = lqo.second_order(M, None, K + marks(n, [0, 1], penalty), tip, C=tip, rayleigh=RAYLEIGH)
    result = lqo.reduce(system, 4)
    right = reference.modal_error(cantilever(min(elements, 64)), result.rom)
    assert result.converged and result.error == pytest.approx(right, rel=0.02)
    assert right < 0.02 and result.V.shape == (2 * n, 4)


@pytest.mark.parametrize("elements", [20, 120])
@pytest.mark.parametrize("stiffness", [1, -1])
@pytest.mark.parametrize("damping", [0, 1])
def test_cleared_rows_of_a_beam(elements, stiffness, damping):
    K, M = strip(elements, clamped=False)
    n, D = K.shape[0], RAYLEIGH[0] * M + RAYLEIGH[1] * K
    tip = np.eye(1, n, n - 2)[0]
    matrices = (cleared(X, [0, 1], value) for X, value in [(M, 1), (D, damping), (K, stiffness)])
    system = lqo.second_order(*matrices, tip, C=tip)
    assert_as_clamped(system, cantilever(elements), [0, 1, n, n + 1])
    assert lqo.is_stable(system)


@given(st.integers(0, 2**32), st.sampled_from([1, -1, 1e14, 1e36]))
def test_in_any_numbering_every_call_is_that_of_the_clamped_model(seed, mark):
    (K, M, B, C), held, right = sheet(6), range(6), cooled(6)
    penalty = abs(mark) > 1
    K = K + marks(36, held, mark) if penalty else cleared(K, held, mark)
    M = M if penalty else cleared(M, held, 1)
    order = np.random.default_rng(seed).permutation(36)
    K, M = (sp.csr_array(X)[order][:, order] for X in (K, M))
    system = lqo.LQOSystem(-K, B[order], C[order], M, E=M)
    assert lqo.h2_norm(system) ** 2 == pytest.approx(reference.inner(right, right))
    t, u = np.linspace(0, 1, 5), np.ones((5, 1))
    assert lqo.simulate(system, t, u) == pytest.approx(reference.simulate(right, t, u))
    L = lqo.gramian_factor(system, "reachability")[np.argsort(order, kind="stable")]
    P = np.pad(reference.gramians(right)[0], (6, 0))
    assert pytest.approx(P, abs=1e-8 * P.max()) == L @ L.T


@pytest.mark.slow
@pytest.mark.parametrize("side", [12, 25])
def test_a_boundary_value_that_comes_in_through_the_penalty(side):
    """The edge follows the input, so the inside is driven through its couplings."""
    (K, M, _, C), edge = sheet(side), np.arange(side**2) < side
    M = sp.diags_array(M.sum(axis=1), format="csr")
    right = lqo.LQOSystem(-K[side:, side:], -(K @ edge)[side:], C[side:], E=M[side:, side:])

    def norm(penalty):
        return lqo.h2_norm(
            lqo.LQOSystem(-K - marks(side**2, range(side), penalty), penalty * edge, C, E=M)
        )

    with pytest.warns(UserWarning) as caught:
        norm(1e30)
    advised = float(re.search(r"Lower it to (\S+),", str(caught[0].message))[1])
    assert norm(advised) == pytest.approx(lqo.h2_norm(right), rel=2e-5)


def test_tsia_and_a_checkpoint_keep_the_numbering(tmp_path):
    K, M, B, C = sheet(25)
    system = lqo.LQOSystem(-K - marks(625, range(25), 1e30), B, C, M, E=M)
    result = lqo.tsia(system, 3)
    assert result.V.shape == result.W.shape == (625, 3) and not result.W[:25].any()
    assert lqo.h2_gradient(cooled(25), result.rom).optimality < 1e-7
    first, again = (lqo.reduce(system, 3, checkpoint=tmp_path / "run") for _ in range(2))
    assert again.error == pytest.approx(first.error) and again.stats.solves < first.stats.solves


def test_a_lone_state_that_is_driven_and_seen_is_kept():
    K, M, B, C = sheet(6)
    B[0] = C[0] = 1
    system = lqo.LQOSystem(-cleared(K, range(6), 1), B, C, E=cleared(M, range(6), 1))
    with pytest.warns(UserWarning, match="set B and x0 to zero"):
        assert lqo.h2_norm(system) ** 2 == pytest.approx(reference.inner(system, system))


def test_a_reaction_is_kept_however_it_is_scaled():
    (K, M), unit = strip(10, clamped=False), np.eye(22)

    def beam(C):
        held = K + marks(22, [0, 1], 1e15)
        return lqo.second_order(M, None, held, unit[-2], C=C, rayleigh=RAYLEIGH)

    beside_a_loud_one = beam([1e15 * unit[0], 1e14 * unit[-2]])
    assert lqo.frequency_response(beside_a_loud_one, 0.0)[0, 0] == pytest.approx(1)
    weighted = lqo.h2_norm(beam(unit[[0, -2]]), output_weights=[1e15, 1])
    assert weighted == pytest.approx(lqo.h2_norm(beam(1e15 * unit[0])), rel=1e-4)


def test_cleared_rows_that_keep_their_mass():
    K, M, B, C = sheet(12)
    M = cleared(M, range(12), 0) + marks(144, range(12), M[0, 0])
    system = lqo.LQOSystem(-cleared(K, range(12), -1), B, C, M, E=M)
    assert_as_clamped(system, cooled(12), range(12))


def test_the_second_of_two_models_may_have_them_too():
    K, M, B, C = sheet(12)
    system = lqo.LQOSystem(-K - marks(144, range(12), 1e30), B, C, M, E=M)
    assert lqo.h2_error(cooled(12), system) < 1e-10
