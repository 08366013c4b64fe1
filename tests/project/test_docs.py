"""The manual's examples run, its links work, and its reference is complete."""

import inspect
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
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))
NUMBER = re.compile(r"\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def public_objects():
    """Return every public function and class, by its name under `lqo`."""
    found = {name: getattr(lqo, name) for name in lqo.__all__}
    for prefix, module in list(found.items()):
        if inspect.ismodule(module):
            del found[prefix]
            found |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    return found


def is_printed(line, printed):
    """Whether a printed line has the same words, and numbers that differ by at most 30 %."""

    def numbers(text):
        return [float(number.replace(",", "")) for number in NUMBER.findall(text)]

    return any(
        NUMBER.split(other) == NUMBER.split(line)
        and numbers(other) == pytest.approx(numbers(line), rel=0.3)
        for other in printed.splitlines()
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=name_of)
@pytest.mark.usefixtures("no_warm_up")
def test_the_examples_run(page, tmp_path, monkeypatch):
    """Run a page's `python` blocks as one script, and then the commands in its `sh` blocks."""
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    command = [sys.executable, "-X", "utf8", "-W", "error::RuntimeWarning", "page.py"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.returncode == 0 and "ConvergenceWarning" not in done.stderr, done.stderr
    if page in TUTORIALS:
        # The indented rows of a summary hold times and last digits, which vary.
        shown = [line for line in "".join(blocks(page, "text")).splitlines() if line[0] != " "]
        assert [line for line in shown if not is_printed(line, done.stdout)] == [], done.stdout
        pictures = re.findall(r"figures/(\w+\.png)", page.read_text("utf-8"))
        assert pictures and all(Path(picture).exists() for picture in pictures)
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("lqo-sparse"):
            assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.slow
def test_the_plug_in_installs_and_runs(tmp_path):
    page, source, site = ROOT / "docs/solvers.md", tmp_path / "source", tmp_path / "site"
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
    path = os.pathsep.join([str(site), str(ROOT)])
    listed, used, error = python(code, env=os.environ | {"PYTHONPATH": path}).split()
    assert listed == used == "colamd"
    assert float(error) == pytest.approx(lqo.reduce(lqo.gallery.flow(900), 4).error)


def test_the_reference_lists_every_public_name():
    listed = "".join(blocks(ROOT / "docs/reference/index.md", r"\{eval-rst\}")).split()
    assert [name for name in public_objects() if name not in listed] == []


def documented_names(thing):
    """Return the names that a NumPy-style docstring lists as parameters or attributes."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    text = sections.get("Parameters", "") + sections.get("Attributes", "")
    entries = re.findall(r"^[*\w][*\w, ]*", text, re.M)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def public_calls():
    """Return the public functions, and the public classes that a user constructs or reads."""
    return {"Band.psd": lqo.Band.psd, "Band.steps": lqo.Band.steps} | {
        name: thing
        for name, thing in public_objects().items()
        if thing is not lqo.Surrogate  # Only `surrogate` calls its constructor.
        and not inspect.isabstract(thing)
        and not (inspect.isclass(thing) and issubclass(thing, BaseException))
    }


@pytest.mark.parametrize("name", public_calls())
def test_every_parameter_is_documented(name):
    call = public_calls()[name]
    parameters = {name for name in inspect.signature(call).parameters if name[0] != "_"}
    assert parameters - documented_names(call) == set()


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"], ids=name_of
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in anchors, f"{path}#{anchor}"


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {lqo.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {lqo.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


@pytest.mark.parametrize("page", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_the_guides_to_the_code_name_files_that_exist(page):
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", (ROOT / page).read_text("utf-8"))
    assert paths
    assert [
        p for p in paths if not any((ROOT / top / p).exists() for top in ("", "lqo_sparse"))
    ] == []
