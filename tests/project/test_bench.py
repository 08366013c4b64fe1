"""That the benchmark works. No test here depends on a time."""

import json
import shutil

import numpy as np
import pytest

import lqo_sparse as lqo
from bench import baselines, pages
from bench.__main__ import main

from .. import reference
from ..support import need
from .test_docs import PAGES, ROOT


@pytest.mark.slow
@pytest.mark.usefixtures("no_warm_up")
def test_the_smallest_suite_and_the_comparison(tmp_path, capsys):
    first, second = tmp_path / "first.json", tmp_path / "second.json"
    assert main(["run", "smoke", "-o", str(first)]) == 0
    results = json.loads(first.read_text())
    ours = results["cases"]["2-D flow, 900 | 4 | reduce"]
    assert ours["error"] == pytest.approx(lqo.reduce(lqo.gallery.flow(900), 4).error, rel=1e-4)
    assert main(["diff", str(first), str(first)]) == 0

    ours.update(seconds=2 * ours["seconds"], times=[2 * ours["seconds"]])
    second.write_text(json.dumps(results))
    assert main(["diff", str(first), str(second)]) == 1
    assert "4 | reduce: 2.00 times slower" in capsys.readouterr().out


def test_the_scipy_baseline_reaches_the_optimum():
    system = lqo.gallery.advection_diffusion()
    rom = baselines.scipy_algorithm_1(system, 4).rom
    assert lqo.h2_error(system, rom) ** 2 == pytest.approx(1.719721e-3, rel=2e-3)


def test_the_modal_analysis_keeps_the_lowest_modes():
    need("pardiso")
    system = lqo.gallery.solid(500)
    stiffness, _, mass = reference.blocks(system)
    rom = baselines.modal_analysis(system, 10).rom
    omega = reference.modes(stiffness, mass)[0][:5]
    assert np.sort(abs(np.linalg.eigvals(rom.A)))[::2] == pytest.approx(omega)
    at_resonance = (lqo.frequency_response(s, omega[:1])[0, 0, 1] for s in (system, rom))
    assert next(at_resonance) == pytest.approx(next(at_resonance), rel=0.05)


@pytest.mark.parametrize("old", ["", "an old table\n"])
def test_filling_a_table_leaves_the_rest_of_the_page(tmp_path, old):
    page = "<!-- bench: a -->\n{}<!-- end -->\nProse.\n<!-- bench: b -->\n<!-- end -->\n"
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/page.md").write_text(page.format(old))
    pages.fill(tmp_path / "docs", {"a": "a new table"})
    assert (tmp_path / "docs/page.md").read_text() == page.format("a new table\n")


def test_the_docs_show_the_stored_results(tmp_path, capsys):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "README.md", tmp_path)
    main(["report", str(ROOT / "bench/results.json"), "--docs", str(tmp_path / "docs")])
    assert "left as it is" not in capsys.readouterr().out
    for page in PAGES:
        assert (tmp_path / page.relative_to(ROOT)).read_bytes() == page.read_bytes()
        assert "-->\n<!-- end -->" not in page.read_text("utf-8"), f"{page.name} has an empty table"
