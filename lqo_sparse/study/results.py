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
from ..resources.limits import worker_count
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
    error: float | None = None  #: the reduced model's relative H2 error, on any band, or a sweep's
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
        sweep, band = self.settings.get("work") == "sweep", self.settings.get("band")
        error = "sweep\nerror" if sweep else "H2 error\non band" if band else "H2 error"
        header += ["peak\nmemory", "inner\nsteps", "worst\nresidual", error]
        good = [row for row in self.rows if row.status == "ok"]
        cells = [_cells(row, sweep) for row in sorted(good, key=lambda row: row.seconds or 0)]
        notes = [[row.solver, f"{row.status}: {row.reason}"] for row in self.rows if row.reason]
        parts = [printable(self.title), cells and table(cells, header, range(1, len(header)))]
        return "\n\n".join(str(part) for part in [*parts, notes and table(notes)] if part)

    def as_dict(self) -> dict[str, Any]:
        """What `to_json` writes."""
        return {"format": 1, **asdict(self)}

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write the rows with the settings, versions and hardware."""
        with replacing(path) as file:
            file.write(json.dumps(self.as_dict(), indent=2).encode())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one line per back end, which ends with the work that was timed.

        Text that a spreadsheet would run gets a leading quote.
        """
        text, names = io.StringIO(), [name for name in Row.__dataclass_fields__ if name != "times"]
        work = {key: self.settings.get(key) for key in ("work", "order", "points")}
        band = self.settings.get("band") or {}
        work |= {f"band_{key}": band.get(key) for key in ("low", "high", "unit", "flat")}
        lines = [[*(getattr(row, name) for name in names), *work.values()] for row in self.rows]
        csv.writer(text).writerows([[*names, *work], *(map(_inert, line) for line in lines)])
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


def _cells(row: Row, sweep: bool) -> list[str]:
    phases = row.analysis_seconds, row.factor_seconds, row.solve_seconds
    seconds = [x or 0 for x in (row.seconds, (row.spread or 0) / 2, *phases)]
    return [
        row.solver,
        *(f"{x:.3g}" if x >= 100 else f"{x:.2f}" for x in seconds),
        *(format_bytes(x or 0) for x in (row.factor_bytes, row.peak_bytes)),
        str(row.inner_iterations or "-"),
        f"{row.worst_residual:.0e}",
        "-" if row.error is None else f"{row.error:.{0 if sweep else 4}e}",
    ]


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
