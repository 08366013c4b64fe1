"""The one test of a mass matrix, and the two places that rely on it."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.prepare import definiteness as mass
from lqo_sparse.prepare.definiteness import examine_mass

from ..support import printed


@given(
    st.integers(0, 999),
    st.sampled_from([1e-1, 1e-4, 1e-9, 0, -1e-9, -1e-4, -1e-1]),
    st.sampled_from([2, 200]),
)
def test_the_least_eigenvalue_decides_whatever_the_units(seed, least, products):
    rng = np.random.default_rng(seed)
    Q, units = np.linalg.qr(rng.standard_normal((60, 60)))[0], 10 ** rng.uniform(-2, 2, 60)
    E = Q * np.append(least, rng.uniform(0.1, 1, 59)) @ Q.T
    E = (E + E.T) * np.outer(units, units)
    assert (E.diagonal() > 0).all()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mass, "_PRODUCTS", products)  # with too few, a factor decides
        assert examine_mass(E) == (not least, least > 0)


@pytest.mark.parametrize("E", [[[2, 1], [0, 2]], [[1, 3], [0, 1]], [[-1, 0], [0, -2]]])
def test_only_a_symmetric_positive_mass_is_definite(E):
    assert examine_mass(np.array(E, float)) == (False, False)


@pytest.mark.parametrize("model", [lqo.gallery.plate, lqo.gallery.solid])
def test_a_finite_element_mass_needs_no_factor(model, monkeypatch):
    monkeypatch.delattr(mass, "splu")
    assert examine_mass(model(3000).E).definite


INDEFINITE = np.array([[1.0, 2], [2, 1]])


@pytest.mark.parametrize("size", [1, 1e-3])
def test_an_indefinite_mass_hides_no_oscillation(size):
    """A and E are symmetric, and yet two poles are −0.5 ± 10⁴i."""
    root = np.array([[1, 1], [1, -1]]) * np.sqrt([1.5, 0.5])
    block = root @ np.array([[-0.5, 1e4], [1e4, 0.5]]) @ root.T
    A = sp.block_diag([(block + block.T) / 2, -sp.diags_array(np.geomspace(1, 1e5, 500))])
    E = sp.block_diag([INDEFINITE, sp.eye_array(500)])
    system, x0 = lqo.LQOSystem(A, np.ones(502), np.eye(1, 502), E=E), np.r_[size, 0, np.ones(500)]
    expected = size * la.expm(0.1 * np.linalg.solve(INDEFINITE, block))[0, 0]
    assert lqo.simulate(system, [0, 0.1], [0, 0], x0=x0)[1, 0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("start", ["auto", "trunc"])
def test_an_indefinite_mass_hides_no_unstable_mode(start):
    heat = lqo.gallery.heat(900)
    A = sp.block_diag([heat.A, -300 * np.eye(2)])
    E, b = sp.block_diag([sp.eye_array(900), INDEFINITE]), np.append(heat.B[:, 0], [0, 0])
    with pytest.raises(lqo.UnstableError) as caught:
        lqo.tsia(lqo.LQOSystem(A, b, np.ones(902), E=E), 2, start=start)
    assert caught.value.pole == pytest.approx(300)


def test_a_singular_mass_that_was_saved_with_few_digits_is_still_singular():
    L = np.random.default_rng(0).standard_normal((60, 50))
    assert examine_mass(printed(L @ L.T, 8)).singular
