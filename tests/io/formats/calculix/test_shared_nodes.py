"""A shell's or a beam's node that another element shares. CalculiX's statics are the reference."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from . import ccx
from .test_inner_nodes import exported, sheet, static

MASS = "*ELEMENT,TYPE=MASS,ELSET=ON\n900,{}\n*MASS,ELSET=ON\n1e-6\n"
SPRING = "*ELEMENT,TYPE=SPRING1,ELSET=ON\n900,{}\n*SPRING,ELSET=ON\n3\n1.e4\n"


def cantilever(element):
    """From its tip, node 1, to the clamped node 9."""
    step = 1 if element == "B31" else 2
    lines = ["*NODE,NSET=ALL", *(f"{k},{k / 40},0,0" for k in range(1, 10))]
    lines += [f"*ELEMENT,TYPE={element},ELSET=PART"]
    lines += [",".join(map(str, [k, *range(k, k + step + 1)])) for k in range(1, 9, step)]
    section = "*BEAM SECTION,ELSET=PART,MATERIAL=STEEL,SECTION=RECT\n0.02,0.03\n0,0,1\n"
    return "\n".join(lines) + f"\n*BOUNDARY\n9,1,6\n{ccx.STEEL}{section}"


@pytest.mark.parametrize(
    ("part", "node"),
    [
        (sheet("S8R") + MASS.format(125), 125),
        (sheet("S4") + SPRING.format(125), 125),
        (cantilever("B31") + MASS.format(1), 1),  # whose row adjoins those of its copies
        (cantilever("B32R") + SPRING.format(1), 1),
        (cantilever("B31"), 1),
    ],
    ids=["S8R", "S4", "B31", "B32R", "nothing attached"],
)
def test_a_place_is_the_node_and_not_a_point_beside_it(tmp_path, part, node):
    theirs, fe = static(tmp_path, part, node, 3)[node], exported(tmp_path, part)
    at = fe.at(f"{node}:{k}" for k in (1, 2, 3))
    ours = at.T @ spsolve(fe.stiffness, at[:, 2])
    assert ours == pytest.approx(theirs, abs=5e-4 * np.linalg.norm(theirs))
