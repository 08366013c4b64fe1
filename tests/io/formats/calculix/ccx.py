"""A steel bracket for CalculiX, a run of that program, and the numbers that it prints."""

import os
import re
import shutil
import subprocess
from itertools import product

import numpy as np
import pytest

# A brick's nodes in CalculiX's order, in half edges: the corners, then the edges' middles.
_FACE, _SIDES = [(0, 0), (2, 0), (2, 2), (0, 2)], [(1, 0), (2, 1), (1, 2), (0, 1)]
_BRICK = [
    (*xy, z) for ring, z in [(_FACE, 0), (_FACE, 2), (_SIDES, 0), (_SIDES, 2), (_FACE, 1)]
    for xy in ring
]  # fmt: skip
CELLS = 8, 3, 2
STEEL = "*MATERIAL,NAME=STEEL\n*ELASTIC\n210e9,0.3\n*DENSITY\n7850\n"


def node(i, j, k):
    """The number of the node that many half edges along each axis."""
    return 1 + k + 10 * j + 100 * i


TIP, SIDE = node(16, 0, 4), node(10, 6, 0)


def bracket(element="C3D20", clamped=True):
    """0.4 m long. It tapers and twists, so that no symmetry hides a mode from a load."""
    count = 8 if element.startswith("C3D8") else 20
    bricks = [
        [tuple(2 * np.array(cell) + corner) for corner in _BRICK[:count]]
        for cell in product(*map(range, CELLS))
    ]
    points, lines = sorted({point for brick in bricks for point in brick}), ["*NODE,NSET=ALL"]
    for point in points:
        x, y, z = np.array(point) / CELLS / 2 - (0, 0.5, 0.5)
        across = (0.06 * y * (1 - 0.4 * x) + 0.012j * z) * np.exp(0.5j * x)
        lines += [f"{node(*point)},{0.4 * x:.9f},{across.real:.9f},{across.imag:.9f}"]
    lines += [f"*ELEMENT,TYPE={element},ELSET=PART"]
    for number, brick in enumerate(bricks, 1):
        fields = [str(number), *(str(node(*point)) for point in brick)]
        lines += [",\n".join(",".join(row) for row in (fields[:12], fields[12:]) if row)]
    lines += ["*BOUNDARY", *(f"{node(*point)},1,3" for point in points if not point[0])] * clamped
    return "\n".join(lines) + f"\n{STEEL}*SOLID SECTION,ELSET=PART,MATERIAL=STEEL\n"


def plate():
    """The bracket's top as a flat sheet of shells, which CalculiX expands to bricks."""
    shells = [
        [node(2 * i + x, 2 * j + y, 4) for x, y in _FACE + _SIDES]
        for i, j in product(*map(range, CELLS[:2]))
    ]
    nodes = sorted({number for shell in shells for number in shell})
    lines = ["*NODE,NSET=ALL", *(f"{k},{k // 100 / 40},{k // 10 % 10 / 50},0" for k in nodes)]
    lines += ["*ELEMENT,TYPE=S8R,ELSET=PART"]
    lines += [",".join(map(str, [number, *shell])) for number, shell in enumerate(shells, 1)]
    lines += ["*BOUNDARY", *(f"{k},1,6" for k in nodes if k < 100)]
    return "\n".join(lines) + f"\n{STEEL}*SHELL SECTION,ELSET=PART,MATERIAL=STEEL\n0.004\n"


_SEEN = f"*NSET,NSET=SEEN\n{SIDE},{TIP}\n"
_PUSH = f"*CLOAD\n{TIP},3,1.\n*NODE PRINT,NSET=SEEN\nU\n*END STEP\n"  # 1 N along z at the tip
STATIC = f"{_SEEN}*STEP\n*STATIC\n{_PUSH}"
EXPORT = "*STEP\n*FREQUENCY,SOLVER=MATRIXSTORAGE\n*END STEP\n"


def frequency_step(modes):
    return f"*STEP\n*FREQUENCY,STORAGE=YES\n{modes}\n*END STEP\n"


def harmonic_step(modes, ratio, low, high):
    """From `low` to `high` Hz."""
    damping = f"*MODAL DAMPING\n1,{modes},{ratio}\n"
    return f"{_SEEN}*STEP\n*STEADY STATE DYNAMICS\n{low},{high},8\n{damping}{_PUSH}"


def run(folder, job, deck):
    """The text of its .dat file. Without CalculiX the test is skipped, or in CI fails."""
    if shutil.which("ccx") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("CalculiX (ccx) is not installed")
    (folder / f"{job}.inp").write_text(deck)
    done = subprocess.run(["ccx", job], cwd=folder, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0 and "*ERROR" not in done.stdout, done.stdout[-2000:]
    return (folder / f"{job}.dat").read_text()


def hertz(printed):
    """From the eigenvalues, whose root halves the error of their seven digits."""
    table = printed.partition("E I G E N V A L U E   O U T P U T")[2].partition("P A R T I C")[0]
    values = np.array(re.findall(r"^ +\d+ +(\S+E\S+)", table, re.M), float)
    return np.sign(values) * np.sqrt(abs(values)) / (2 * np.pi)


def response(printed, number):
    """The frequencies in Hz, and at each the complex displacements of that node."""
    at = re.findall(r"displacements .* time +(\S+)", printed)[::2]
    parts = printed[printed.index("displacements") :].split("displacements")[1:]
    rows = [re.search(rf"^ +{number} (.*)", part, re.M)[1].split() for part in parts]
    real, imaginary = np.array(rows, float).reshape(-1, 2, 3).swapaxes(0, 1)
    return np.array(at, float), real + 1j * imaginary
