"""Every example in the README and the docs runs, and the reference is complete."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import lqo_sparse as lqo
from lqo_sparse.cli import main

from ..support import python

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.usefixtures("no_warm_up")
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    strict = ["-W", "error::RuntimeWarning"]
    done = subprocess.run([sys.executable, *strict, "page.py"], capture_output=True, text=True)
    assert done.returncode == 0 and "ConvergenceWarning" not in done.stderr, done.stderr
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("lqo-sparse"):
            assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.slow
def test_the_plug_in_installs_and_runs(tmp_path):
    page, source, site = ROOT / "docs/architecture.md", tmp_path / "source", tmp_path / "site"
    source.mkdir()
    (source / "lqo_colamd.py").write_text(blocks(page, "python")[0], "utf-8")
    (source / "pyproject.toml").write_text(blocks(page, "toml")[0])
    install = ["install", "--quiet", "--no-index", "--no-build-isolation", "--target", site, source]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    code = (
        "import lqo_sparse as lqo\n"
        "result = lqo.reduce(lqo.gallery.flow(900), 4, solver='colamd')\n"
        "assert not lqo.is_stable(lqo.LQOSystem([[0]], [1], [1]), solver='colamd')\n"
        "print(lqo.solvers.available()[-1], result.stats.solver, result.error)"
    )
    listed, used, error = python(code, env=os.environ | {"PYTHONPATH": str(site)}).split()
    assert listed == used == "colamd"
    assert float(error) == pytest.approx(lqo.reduce(lqo.gallery.flow(900), 4).error)


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    modules = lqo, lqo.gallery, lqo.interop, lqo.plot
    names = [name for module in modules for name in module.__all__]
    names += [*lqo.Reduction.__dataclass_fields__, *lqo.solvers.stats.Stats.__dataclass_fields__]
    assert [
        name for name in names if name[0] != "_" and not re.search(rf"[`.]{name}\b", text)
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        headings = (page.parent / target).read_bytes().lower().replace(b" ", b"-")
        assert not anchor or f"#-{anchor}\n".encode() in headings, anchor


def test_the_architecture_names_files_that_exist():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", text)
    assert len(paths) > 50
    assert [
        p for p in paths if not any((ROOT / top / p).exists() for top in ("", "lqo_sparse"))
    ] == []
