"""What a release wrote still opens, and what it offered is still there."""

import json
import pickle
import shutil
from operator import attrgetter
from pathlib import Path

import pytest

import lqo_sparse as lqo

from .. import reference
from ..support import same_system
from .surface import surface
from .write import CHECKPOINTS, every_part

pytestmark = pytest.mark.parametrize(
    "release",
    [p.parent for p in Path(__file__).parent.glob("*/surface.json")],
    ids=lambda p: p.name,
)


@pytest.mark.parametrize("name", ["model.mat", "model.npz", "model_mtx"])
def test_model_files_open_whole(release, name):
    assert same_system(lqo.load(release / name), every_part())


def test_pickles_open(release):
    pytest.importorskip("numpy._core.multiarray", reason="this NumPy cannot read arrays of NumPy 2")
    system, result = pickle.loads((release / "objects.pickle").read_bytes())
    assert same_system(system, every_part())
    assert result.error == pytest.approx(reference.error(system, result.rom))
    assert "order 2 from 4 states" in repr(result)


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_checkpoints_resume(release, name, tmp_path):
    model, method, phase = CHECKPOINTS[name]
    system, reduce = lqo.load(release / f"{model}.npz"), getattr(lqo, method)
    path, steps = shutil.copy(release / f"{name}.checkpoint", tmp_path), []
    whole = reduce(system, 4, solver="superlu")
    resumed = reduce(system, 4, solver="superlu", checkpoint=path, callback=steps.append)
    assert resumed.converged
    assert resumed.iterations - len(steps) == (2 if phase == "Step" else 0)
    assert method == "tsia" or resumed.stats.columns < whole.stats.columns
    errors = [reference.error(system, result.rom) for result in (whole, resumed)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)
    again = reduce(system, 4, solver="superlu", checkpoint=path)
    assert reference.error(system, again.rom) == pytest.approx(errors[0], rel=1e-6)


@pytest.mark.usefixtures("no_warm_up")
def test_the_public_surface_only_grows(release):
    then, now = json.loads((release / "surface.json").read_text()), surface()
    for kind in "attributes", "flags", "json":
        for name, items in then[kind].items():
            assert set(items) <= set(now[kind][name]), name
    for name, parameters in then["names"].items():
        required = {p[0] for p in parameters if p[2] is None}  # which may gain a default
        present = [[*p[:2], None] if p[0] in required else p for p in now["names"][name]]
        by_position = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert present[: len(by_position)] == by_position, name
        assert all(p in present for p in parameters), name
        assert all(p in parameters or p[2] is not None for p in present), name


def test_the_modules_that_pickles_name_still_import(release):
    homes = {"system": lqo.LQOSystem, "quadratic": lqo.Factored, "structures": lqo.second_order}
    homes |= {"reduction.result": lqo.Reduction, "solvers.pencil": lqo.solvers.Pencil}
    for name in "AMG", "Banded", "Cholmod", "Custom", "Dask", "Dense", "Pardiso", "SuperLU":
        homes[f"solvers.{name.lower()}"] = getattr(lqo.solvers, name)
    for module, thing in homes.items():
        assert pickle.loads(f"clqo_sparse.{module}\n{thing.__name__}\n.".encode()) is thing
        assert attrgetter(f"{module}.{thing.__name__}")(lqo) is thing
