"""CalculiX's export leaves dashpots out. Its steady-state dynamics are the reference."""

import numpy as np
import pytest

import lqo_sparse as lqo

from . import ccx
from .test_inner_nodes import exported

PART = ccx.bracket("C3D8") + (
    "*NODE\n2000,0.4,0,100\n*BOUNDARY\n2000,1,3\n"
    f"*ELEMENT,TYPE=DASHPOTA,ELSET=ON\n900,{ccx.TIP},2000\n*DASHPOT,ELSET=ON\n\n50.\n"
)


def test_a_dashpot_is_warned_of_and_the_advice_restores_it(tmp_path):
    with pytest.warns(UserWarning, match=r"\*DASHPOT in job.inp.*left out"):
        fe = exported(tmp_path, PART)
    fe.mean_square()  # a dashpot is no constraint
    steps = ccx.frequency_step(30) + ccx.harmonic_step(30, 0.0, 10, 300)
    hertz, theirs = ccx.response(ccx.run(tmp_path, "h", PART + steps), ccx.TIP)
    b = fe.at(f"{ccx.TIP}:UZ")
    system = lqo.second_order(fe.mass, 50 * b @ b.T, fe.stiffness, b, C=b.T)
    ours = lqo.frequency_response(system, 2 * np.pi * hertz).ravel()
    assert ours == pytest.approx(theirs[:, 2], abs=1e-2 * abs(theirs).max())
