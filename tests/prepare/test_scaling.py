"""A change of units is found and undone."""

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse.prepare.scaling import Scales
from lqo_sparse.prepare.velocities import with_rescaled_velocities

from ..support import rod


def test_half_a_rod_in_other_units():
    units = np.where(np.arange(400) < 200, 1, 1e9)
    A = sp.csr_array(sp.diags_array(1 / units) @ rod(400) @ sp.diags_array(units))
    ratios = Scales.of(A, None).weights / units
    assert ratios.max() < 3 * ratios.min()


def test_velocities_in_other_units_are_rescaled_only_if_nothing_else_changes():
    N, d = sp.eye_array(20) - rod(20) / 700, np.random.default_rng(0).uniform(1, 9, 20)
    E, force = sp.block_diag([N, sp.eye_array(20)]), np.eye(40)[-1]

    def factors(kinematic):
        A = sp.block_array([[None, kinematic], [rod(20), -sp.eye_array(20)]])
        return with_rescaled_velocities(lqo.LQOSystem(A, force, force, E=E))[1]

    np.testing.assert_allclose(factors(N @ sp.diags_array(d))[20:], d)
    assert factors(N @ sp.diags_array(d) + 1e-9 * sp.eye_array(20, k=1)) is None
