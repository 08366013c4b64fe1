"""The rules of the architecture.

Each layer imports only from its own and those below, and there is no import cycle. Only back ends
import solver libraries, only kernel files use Numba, and only `resources/` starts threads and
processes.
"""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import lqo_sparse as lqo
from lqo_sparse.solvers.registry import BUILT_IN

from ..support import python

ROOT = Path(lqo.__file__).parent
LAYERS = [
    "errors model progress resources text",
    "dense",
    "solvers",
    "prepare",
    "equations",
    "projection",
    "norms",
    "accuracy",
    "krylov",
    "h2",
    "response",
    "reduction",
    "__init__ __main__ cli gallery interop io plot released_paths study",
]
LAYER = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
TOP = len(LAYERS) - 1
#: The libraries of the back ends, and Numba.
LIBRARIES = ("dask", "distributed", "mumps", *(b.requires for b in BUILT_IN.values() if b.requires))
PROCESSES = (
    *("subprocess.", "multiprocessing", "concurrent.futures.ProcessPoolExecutor", "psutil.Popen"),
    *("os.fork", "os.popen", "os.posix_spawn", "os.spawn", "os.system"),
)
THREADS = "threading.Thread", "concurrent.futures.ThreadPoolExecutor", "threadpoolctl"
FACTORISATIONS = tuple(f"scipy.sparse.linalg.{name}" for name in ("sp", "factorized", "inv"))
FILES = sorted(path.relative_to(ROOT) for path in ROOT.rglob("*.py"))


def nodes(path, root=ROOT):
    return ast.walk(ast.parse((root / path).read_text("utf-8")))


def imports(path, root=ROOT):
    package = ".".join([root.name, *path.parent.parts])
    for node in nodes(path, root):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("path", FILES, ids=str)
def test_imports_point_down(path):
    own = path.parts[0].removesuffix(".py")
    for name in imports(path):
        if name.startswith("lqo_sparse."):
            assert LAYER.get(name.split(".")[1], TOP) <= LAYER[own], name
        if name.startswith(("numba", "llvmlite", "lqo_sparse.resources.jit.compiled")):
            assert "jit" in path.parts or path.stem.endswith("kernels"), name
        elif name.startswith(LIBRARIES):
            assert "backends" in path.parts, name
        assert own == "solvers" or not name.startswith(FACTORISATIONS), name
        assert "backends" not in path.parts or ".solvers.pool" not in name, name
    prints = any(isinstance(node, ast.Name) and node.id == "print" for node in nodes(path))
    assert LAYER[own] == TOP or not prints


def calls(path):
    return {ast.unparse(node.func) for node in nodes(path) if isinstance(node, ast.Call)}


@pytest.mark.parametrize("path", FILES, ids=str)
def test_one_launcher_starts_every_process_and_resources_has_the_threads(path):
    used = {*imports(path), *calls(path)}
    if path != Path("resources/processes.py"):
        assert not any(name.startswith(PROCESSES) for name in used)
    if path.parts[0] != "resources":
        assert not any(name.startswith(THREADS) for name in used)


def test_the_pool_and_auto_know_no_back_end_but_the_default():
    for path in FILES:
        if path.parts[:2] in (("solvers", "pool"), ("solvers", "auto.py"), ("solvers", "cost.py")):
            named = {name.rpartition(".")[2] for name in imports(path) if ".backends." in name}
            assert named <= {"SuperLU"}, path


@pytest.mark.parametrize(
    ("folder", "first", "later"),
    [("lqo_sparse", "krylov.greedy", "reduction.reduce"), ("bench", "results", "report")],
)
def test_there_is_no_import_cycle(folder, first, later):
    """Imports inside functions count, and so do those for type checking."""
    root = ROOT.parent / folder
    paths = [path.relative_to(root) for path in root.rglob("*.py")]
    modules = {".".join([folder, *path.with_suffix("").parts]): path for path in paths}
    modules = {name.removesuffix(".__init__"): path for name, path in modules.items()}
    graph = {
        module: {
            name if name in modules else name.rpartition(".")[0] for name in imports(path, root)
        }
        for module, path in modules.items()
    }
    order = list(TopologicalSorter(graph).static_order())  # which raises for a cycle
    assert order.index(f"{folder}.{first}") < order.index(f"{folder}.{later}")


@pytest.mark.parametrize("path", FILES, ids=str)
def test_only_the_solver_layer_reads_the_factor_cache(path):
    read = {node.attr for node in nodes(path) if isinstance(node, ast.Attribute)}
    assert path.parts[0] == "solvers" or "schedule" not in read


@pytest.mark.parametrize("folder", ["lqo_sparse", "bench", "tests"])
def test_every_sort_of_indices_is_stable(folder):
    """NumPy's default leaves ties in an order that depends on the processor."""
    for path in (ROOT.parent / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = getattr(getattr(node, "func", None), "attr", "")
            if name in ("argsort", "argpartition"):
                assert "kind='stable'" in ast.unparse(node), f"{path}:{node.lineno}"


def test_import_and_help_load_no_back_end():
    loaded = python(
        "import sys, scipy.sparse\n"
        "before = set(sys.modules)  # an old SciPy loads its own solvers\n"
        "import lqo_sparse.cli\n"
        "try: lqo_sparse.cli.main(['--help'])\n"
        "except SystemExit: print(*set(sys.modules) - before)"
    ).split()
    assert "lqo_sparse.solvers.superlu" in loaded
    assert not {*LIBRARIES, "scipy.sparse.linalg", "matplotlib", "h5py"} & set(loaded)
