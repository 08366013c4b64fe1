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
    """The result of one back end in a `Study`.

    Unless `status` is "ok", the numbers are None, except that `peak_bytes` may be known.

    Attributes
    ----------
    solver : str
        The label of the back end.
    status : {"ok", "failed", "crashed", "time limit", "memory limit"}
        How its runs ended.
    reason : str
        Why they did not succeed. In a row that is "ok", it notes a fallback, factors that were
        passed on to an LU, or an error that could not be measured.
    seconds : float or None
        The median time of the runs.
    spread : float or None
        The time of the slowest run minus that of the fastest. The printed table shows half of it.
    analysis_seconds : float or None
        The median time spent in analysis.
    factor_seconds : float or None
        The median time spent in factorisations. The times of parallel threads add up, so this can
        exceed `seconds`.
    solve_seconds : float or None
        The median time spent in solves.
    factorizations : int or None
        The number of factorisations in the last run.
    factor_bytes : int or None
        The size of the largest factor in the last run.
    peak_bytes : int or None
        The peak resident memory of the whole process and its children, with Python and the model.
    inner_iterations : int or None
        The iterations of an iterative back end in the last run.
    worst_residual : float or None
        The largest backward error of any solve in any run.
    error : float or None
        The relative H2 error of the reduced model, or the relative error of a sweep, as
        `compare_solvers` defines them. It is None if the reduced model is unstable or its error
        could not be measured.
    times : tuple of float
        The seconds of each run.
    """

    solver: str
    status: str
    reason: str = ""
    seconds: float | None = None
    spread: float | None = None
    analysis_seconds: float | None = None
    factor_seconds: float | None = None
    solve_seconds: float | None = None
    factorizations: int | None = None
    factor_bytes: int | None = None
    peak_bytes: int | None = None
    inner_iterations: int | None = None
    worst_residual: float | None = None
    error: float | None = None
    times: tuple[float, ...] = ()


@dataclass(frozen=True, repr=False)
class Study:
    """The result of `compare_solvers`.

    Printing it gives a table with the fastest back end first, and `lqo.plot.study` draws it.

    Attributes
    ----------
    title : str
        The work and the size of the model, in words.
    rows : tuple of Row
        One row for each back end, in the order in which they were given.
    settings : dict
        What was timed, under the keys "model", "work", "order", "steps", "band", "points", "omega",
        "repeats", "workers", "time_limit" and "memory_limit". "omega" is None unless the
        frequencies were given that way.
    environment : dict
        The "versions" of Python and the libraries, and the "hardware" of the calling process.
    """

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
        """Return the study as the data that `to_json` writes.

        Returns
        -------
        dict
            The four attributes, with each row as a dict, and the version number "format".
        """
        return {"format": 1, **asdict(self)}

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write the rows, settings, versions and hardware as JSON.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists.
        """
        with replacing(path) as file:
            file.write(json.dumps(self.as_dict(), indent=2).encode())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a heading and one line for each back end as CSV.

        The columns are the attributes of `Row` except `times`, followed by the work, the order, the
        points and the band. Text that a spreadsheet would run as a formula gets a leading quote.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced if it exists.
        """
        text, names = io.StringIO(), [name for name in Row.__dataclass_fields__ if name != "times"]
        work = {key: self.settings.get(key) for key in ("work", "order", "points")}
        band = self.settings.get("band") or {}
        work |= {f"band_{key}": band.get(key) for key in ("low", "high", "unit", "flat")}
        lines = [[*(getattr(row, name) for name in names), *work.values()] for row in self.rows]
        csv.writer(text).writerows(
            [[*names, *work], *(map(_escape_formula, line) for line in lines)]
        )
        with replacing(path) as file:
            file.write(text.getvalue().encode())


def environment() -> dict[str, Any]:
    """Return the versions of Python and the libraries, and a description of the hardware."""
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


def _escape_formula(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
