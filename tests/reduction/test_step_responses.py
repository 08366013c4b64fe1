"""The steps of a reduced package, against the modal sum of the full model."""

import numpy as np
import pytest
import scipy.linalg as la

import lqo_sparse as lqo

TIMES, JUNCTIONS = np.geomspace(1e-3, 1e4, 141), 16


def steps(poles, modes, loads):
    """The junctions' temperatures by time, junction and source. The last is all sources at once."""
    y = (modes * (np.expm1(TIMES[:, None] * poles) / poles)[:, None] @ loads).real
    return np.dstack([y, y.sum(axis=2)])


@pytest.mark.slow
@pytest.mark.parametrize(("order", "constrained", "most"), [(30, False, 0.02), (48, True, 0.016)])
def test_the_worst_step_error_of_a_package(order, constrained, most):
    system = lqo.gallery.package(2000)
    poles, V = la.eigh(system.A.toarray(), system.E.toarray())
    right = steps(poles, system.C[:JUNCTIONS] @ V, V.T @ system.B)

    options = {"steady_state": constrained, "preserve_structure": constrained}
    rom = lqo.reduce(system, order, band=lqo.Band.steps(TIMES[0], TIMES[-1]), **options).rom
    poles, V = la.eig(rom.A)
    ours = steps(poles, rom.C[:JUNCTIONS] @ V, la.solve(V, rom.B))
    assert (abs(ours - right) / right[-1].max(axis=0)).max() < most
