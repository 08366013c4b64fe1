"""Elements whose mass is singular although its diagonal has no zero."""

import numpy as np
import pytest
import scipy.linalg as la

import lqo_sparse as lqo

from . import ccx


def slender_beam(elements, length):
    """A clamped steel bar of 20 × 30 mm in B32R elements, which become reduced bricks."""
    nodes = [f"{k},{x:.6f},0,0" for k, x in enumerate(np.linspace(0, length, 2 * elements + 1), 1)]
    cells = [f"{k},{2 * k - 1},{2 * k},{2 * k + 1}" for k in range(1, elements + 1)]
    section = "*BEAM SECTION,SECTION=RECT,ELSET=PART,MATERIAL=STEEL\n0.02,0.03\n0,1,0"
    lines = "*NODE", *nodes, "*ELEMENT,TYPE=B32R,ELSET=PART", *cells, ccx.STEEL + section
    return "\n".join(lines) + "\n*BOUNDARY\n1,1,6\n"


@pytest.mark.parametrize(("elements", "length"), [(5, 4.0), (12, 3.0)])
def test_a_slender_beam_of_reduced_bricks(elements, length, tmp_path):
    ccx.run(tmp_path, "job", slender_beam(elements, length) + ccx.EXPORT)
    fe = lqo.read_matrices(tmp_path / "job.sti")
    tip, scale = fe.at(f"{2 * elements + 1}:UY")[:, 0], fe.stiffness.diagonal() ** -0.5
    flexibilities, V = la.eigh(
        *(scale[:, None] * X.toarray() * scale for X in (fe.mass, fe.stiffness))
    )
    assert fe.mass.diagonal().all() and flexibilities[5] < 1e-15 * flexibilities[-1]
    masses, loads = flexibilities[-40:], (scale * tip) @ V[:, -40:]
    modal = lqo.second_order(masses, None, np.eye(40), loads, C=loads, damping_ratio=0.02)
    result = lqo.reduce(
        lqo.second_order(fe.mass, None, fe.stiffness, tip, C=tip, damping_ratio=0.02), 6
    )
    assert result.error == pytest.approx(lqo.h2_error(modal, result.rom), rel=0.02)
