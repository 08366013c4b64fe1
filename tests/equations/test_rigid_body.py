"""Rigid-body modes are named and counted, whichever way rounding has moved them."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo

from ..support import RAYLEIGH, printed, sheet, strip


def structure(K, M):
    tip = np.eye(1, K.shape[0], K.shape[0] - 2)[0]
    return lqo.second_order(M, None, K, tip, C=tip, rayleigh=RAYLEIGH)


@given(st.integers(4, 300), st.floats(0.01, 100))
def test_a_free_beam_has_two(elements, stiffer):
    K, M = strip(elements, clamped=False)
    with pytest.raises(lqo.UnstableError, match="It has 2 rigid-body modes"):
        lqo.h2_norm(structure(stiffer * K, M))


@pytest.mark.parametrize("elements", [13, 150])
@pytest.mark.parametrize(
    "call",
    [
        lqo.surrogate,
        lambda system: lqo.reduce(system, 4),
        lambda system: lqo.tsia(system, 4),
        lambda system: lqo.tsia(system, 4, start="diag"),
        lambda system: lqo.balanced_truncation(system, 4),
        lambda system: lqo.h2_error(system, lqo.LQOSystem([[-1]], [1], [1])),
        lambda system: lqo.h2_gradient(system, lqo.LQOSystem([[-1]], [1], [1])),
        lambda system: lqo.gramian_factor(system, "reachability"),
    ],
)
def test_every_call_says_so(call, elements):
    K, M = strip(elements, clamped=False)
    with pytest.raises(lqo.UnstableError, match="2 rigid-body modes"):
        call(structure(1.13 * K, M))


@pytest.mark.parametrize("bodies", [1, 3, 8])
def test_each_body_counts(bodies):
    parts = [strip(30 + 7 * i, clamped=False) for i in range(bodies)] + [strip(20)]
    with pytest.raises(lqo.UnstableError, match=f"has {2 * bodies} rigid-body modes"):
        lqo.h2_norm(structure(*(sp.block_diag(some) for some in zip(*parts, strict=True))))


def test_a_hinge_leaves_one():
    K, M = (X[1:, 1:] for X in strip(41, clamped=False))
    with pytest.raises(lqo.UnstableError, match="has 1 rigid-body mode,"):
        lqo.h2_norm(structure(K, M))


@pytest.mark.parametrize("side", [7, 30])
def test_an_insulated_body(side):
    K, M, B, C = sheet(side)
    with pytest.raises(lqo.UnstableError, match=r"1 rigid-body mode.*insulated"):
        lqo.h2_norm(lqo.LQOSystem(-1.7 * K, B, C, E=M))


@pytest.mark.parametrize("digits", [7, 9, 10, 13])
@pytest.mark.parametrize("elements", [11, 23, 37])
def test_short_digits_do_not_pass_for_supports(digits, elements):
    K, M = strip(elements, clamped=False)
    with pytest.raises(lqo.UnstableError, match="rigid-body mode"):
        lqo.h2_norm(structure(printed(np.pi * K, digits), M))


def test_soft_springs_hold_it_as_advised():
    K, M = strip(30, clamped=False)
    system = structure(K + 1e-2 * M, M)
    assert lqo.is_stable(system) and lqo.reduce(system, 4).converged


@pytest.mark.parametrize("seed", range(8))
def test_nor_on_an_uneven_chain(seed):
    springs, stretch = (
        np.random.default_rng(seed).uniform(1e5, 2e5, 80),
        np.diff(np.eye(81), axis=0),
    )
    with pytest.raises(lqo.UnstableError, match="1 rigid-body mode"):
        lqo.h2_norm(structure(printed(stretch.T * springs @ stretch, 8), 0.37 * np.eye(81)))


@pytest.mark.parametrize("stiffer", [0.2, 0.41, 1.3, 1.7, 2.4, 4.9, 10])
@pytest.mark.parametrize("elements", [5, 10, 20, 30, 150])
def test_a_structure_whose_states_take_turns(elements, stiffer):
    K, M = strip(elements, clamped=False)
    free = structure(stiffer * K, M)
    order = np.arange(free.n).reshape(2, -1).T.ravel()
    A, E = (X[order][:, order] for X in (free.A, free.E))
    with pytest.raises(lqo.UnstableError, match="2 rigid-body modes"):
        lqo.h2_norm(lqo.LQOSystem(A, free.B[order], free.C[:, order], E=E))


@pytest.mark.filterwarnings("ignore:.*damping")
def test_an_undamped_mode_of_a_free_body_is_not_blamed_on_its_rigid_body_modes():
    (K, M), end = strip(20, clamped=False), np.eye(42)[0]
    with pytest.raises(lqo.UnstableError, match="undamped pole on the band"):
        lqo.h2_norm(lqo.second_order(M, 0 * M, K, end, C=end), band=(10, 500))


def test_a_count_that_has_reached_its_limit_is_called_a_lower_bound():
    A = sp.kron(sp.eye_array(250), [[-1.0, 1], [1, -1]])
    with pytest.raises(lqo.UnstableError, match=r"at least 19\d rigid-body modes"):
        lqo.h2_norm(lqo.LQOSystem(A, np.eye(500)[0], np.eye(500)[0]))
