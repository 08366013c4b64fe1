"""`info` against CalculiX's own frequencies, by the benchmark's runner on decks of our own."""

import pytest

from bench import calculix

from . import ccx


def with_a_rigid_body(supports):
    """The bracket, and beside it a brick that moves with the nodes 9009 and 9010."""
    corners = [
        (x, y, z) for z in (0.1, 0.13) for x, y in [(0, 0), (0.1, 0), (0.1, 0.07), (0, 0.07)]
    ]
    points = enumerate([*corners, (0.03, 0.02, 0.11), (0, 0, 0)], 9001)
    lines = ["*NODE", *(f"{k},{x},{y},{z}" for k, (x, y, z) in points)]
    lines += ["*ELEMENT,TYPE=C3D8,ELSET=BLOCK", ",".join(map(str, range(9000, 9009)))]
    lines += ["*NSET,NSET=BLOCK,GENERATE", "9001,9008", "*SOLID SECTION,ELSET=BLOCK,MATERIAL=STEEL"]
    lines += ["*RIGID BODY,NSET=BLOCK,REF NODE=9009,ROT NODE=9010"]
    return ccx.bracket("C3D8") + "\n".join(lines) + f"\n{supports}"


@pytest.mark.parametrize(
    ("supports", "rigid"),
    [("", 6), ("*BOUNDARY\n9010,1,3\n", 3), ("*BOUNDARY\n9009,1,3\n9010,1,2\n", 1)],
)
def test_a_free_rigid_body(tmp_path, capsys, supports, rigid):
    ccx.run(tmp_path, "body", with_a_rigid_body(supports) + ccx.frequency_step(rigid + 2))
    assert calculix.run(tmp_path / "scratch", samples=tmp_path) == 0
    assert f"agreeing      {rigid} rigid-body modes" in capsys.readouterr().out


def test_the_runner_skips_without_samples(tmp_path, capsys):
    assert calculix.run(tmp_path, samples=tmp_path / "absent") == 0
    assert "Skipped" in capsys.readouterr().out
