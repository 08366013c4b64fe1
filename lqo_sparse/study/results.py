"""The outcome of a solver study, as a table, CSV or JSON."""

import csv
import io
import json
import os
import platform
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from ..io.terminal import table
from ..io.writing import replacing
from ..solvers.resources import worker_count
from ..text import format_bytes, printable

_PACKAGES = ("lqo-sparse", "numpy", "scipy", "numba", "pyamg", "pypardiso", "mkl", "scikit-sparse")


@dataclass(frozen=True)
class Row:
    """One back end. Times are medians over the repeats; those of parallel threads add up."""

    solver: str
    status: str  #: "ok", "failed", "crashed", "time limit" or "memory limit"
    reason: str = ""
    seconds: float | None = None
    spread: float | None = None  #: the slowest repeat less the fastest
    analysis_seconds: float | None = None
    factor_seconds: float | None = None
    solve_seconds: float | None = None
    factorizations: int | None = None
    factor_bytes: int | None = None
    peak_bytes: int | None = None  #: of the whole process
    inner_iterations: int | None = None
    worst_residual: float | None = None
    error: float | None = None  #: the relative H2 error of the resulting model
    times: tuple[float, ...] = ()


@dataclass(frozen=True, repr=False)
class Study:
    """The rows of `compare_solvers`, and what they were measured on."""

    title: str
    rows: tuple[Row, ...]
    settings: dict[str, Any]
    environment: dict[str, Any] = field(default_factory=lambda: environment())

    def __repr__(self) -> str:
        header = ["solver", "total s", "±", "analyse", "factor", "solve", "factor\nsize"]
        header += ["peak\nmemory", "inner\nsteps", "worst\nresidual", "H2 error"]
        good = [row for row in self.rows if row.status == "ok"]
        cells = [_cells(row) for row in sorted(good, key=lambda row: row.seconds or 0)]
        failures = [[r.solver, f"{r.status}: {r.reason}"] for r in self.rows if r not in good]
        parts = [printable(self.title), cells and table(cells, header, range(1, len(header)))]
        return "\n\n".join(str(part) for part in [*parts, failures and table(failures)] if part)

    def as_dict(self) -> dict[str, Any]:
        """What `to_json` writes."""
        return {"format": 1, **asdict(self)}

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write the rows with the settings, versions and hardware."""
        with replacing(path) as file:
            file.write(json.dumps(self.as_dict(), indent=2).encode())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one line per back end. Text that a spreadsheet would run gets a leading quote."""
        text, names = io.StringIO(), [name for name in Row.__dataclass_fields__ if name != "times"]
        cells = [[_inert(getattr(row, name)) for name in names] for row in self.rows]
        csv.writer(text).writerows([names, *cells])
        with replacing(path) as file:
            file.write(text.getvalue().encode())


def environment() -> dict[str, Any]:
    """Versions and hardware."""
    import psutil

    versions, processor = {"python": platform.python_version()}, platform.processor()
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    hardware = {
        "processor": processor or platform.machine(),
        "cores": worker_count(None),
        "memory_bytes": psutil.virtual_memory().total,
        "system": f"{platform.system()} {platform.machine()}",
    }
    return {"versions": versions, "hardware": hardware}


def _cells(row: Row) -> list[str]:
    phases = row.analysis_seconds, row.factor_seconds, row.solve_seconds
    seconds = [x or 0 for x in (row.seconds, (row.spread or 0) / 2, *phases)]
    return [
        row.solver,
        *(f"{x:.3g}" if x >= 100 else f"{x:.2f}" for x in seconds),
        *(format_bytes(x or 0) for x in (row.factor_bytes, row.peak_bytes)),
        str(row.inner_iterations or "-"),
        f"{row.worst_residual:.0e}",
        "-" if row.error is None else f"{row.error:.4e}",
    ]


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
