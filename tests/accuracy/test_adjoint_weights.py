"""A part whose states are tiny, and that the output sees as well as the rest."""

import numpy as np
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo

from .. import reference

JOINTS = {"apart": (0, 0), "fed": (1, 0), "feeding": (0, 1), "both ways": (1, 0.1)}


def rod_and_delay(cells, delay, unit, joint, squared=False):
    """The same model for every `unit`, which is that of the delay's states."""
    rod = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(cells, cells)) * cells**2
    pipe = sp.diags_array([1.0, -1], offsets=[-1, 0], shape=(cells, cells)) * cells / delay
    (forth, back), inlet, outlet = JOINTS[joint], np.eye(cells)[0], np.eye(cells)[-1]
    into_pipe = forth * unit * cells / delay * sp.csr_array(np.outer(inlet, outlet))
    into_rod = back / unit * sp.csr_array(np.outer(inlet, outlet))
    A = sp.block_array([[rod, into_rod], [into_pipe, pipe]], format="csr")
    B = np.append(np.ones(cells), inlet * unit * cells / delay * (1 - forth) / cells)
    seen = np.append(0 * outlet, outlet * cells / unit * delay**0.5)
    mean = np.append(np.ones(cells) / cells, 0 * outlet)
    return lqo.LQOSystem(A, B, mean + seen * (not squared), lqo.Factored(seen) if squared else None)


@pytest.mark.parametrize("joint", JOINTS)
@pytest.mark.parametrize("unit", [1e-9, 1e-14])
@pytest.mark.parametrize(("cells", "delay"), [(30, 0.1), (30, 1e3), (210, 30)])
def test_the_norm_does_not_depend_on_its_units(cells, delay, unit, joint):
    plain = rod_and_delay(cells, delay, 1, joint)
    found = lqo.h2_norm(rod_and_delay(cells, delay, unit, joint))
    assert found**2 == pytest.approx(reference.inner(plain, plain), rel=1e-5)


@pytest.mark.parametrize("squared", [False, True])
def test_nor_does_a_reduction(squared):
    result = lqo.reduce(rod_and_delay(210, 30, 1e-10, "fed", squared), 6, effort=0)
    right = reference.error(rod_and_delay(210, 30, 1, "fed", squared), result.rom)
    assert result.error == pytest.approx(right, rel=0.02)


@pytest.mark.parametrize("joint", JOINTS)
@pytest.mark.parametrize("cells", [30, 210])
def test_nor_does_a_simulation(cells, joint):
    t, u = np.linspace(0, 6, 7), np.ones((7, 1))
    right = reference.simulate(rod_and_delay(cells, 3, 1, joint), t, u)
    found = lqo.simulate(rod_and_delay(cells, 3, 1e-12, joint), t, u)
    assert found == pytest.approx(right, abs=1e-6 * right.max())
