"""How far a call makes its process grow, against `memory=`. It needs Linux."""

import ctypes
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import splu

import lqo_sparse as lqo
from lqo_sparse.resources.isolation import isolated, packed
from lqo_sparse.resources.limits import free_memory, peak_memory
from lqo_sparse.solvers import Custom, available
from lqo_sparse.study.warmup import warm_up

from . import pages
from .models import build

_ALLOWED = 1.2  # the growth that is promised, over the budget
_OSCILLATORS = la.block_diag(*([[-rate, rate], [-rate, -rate]] for rate in (1.0, 2, 4, 8)))


def _tsia(system: lqo.LQOSystem, **options: Any) -> object:
    """Take one step from complex poles, which need the most memory."""
    rng, M = np.random.default_rng(0), [None if M is None else np.eye(8) for M in system.M]
    start = lqo.LQOSystem(_OSCILLATORS, rng.random((8, system.m)), rng.random((system.p, 8)), M)
    return lqo.tsia(system, 8, start=start, max_iter=1, **options)


CALLS: dict[str, Callable[..., object]] = {
    "reduce": partial(lqo.reduce, order=8, effort=0),
    "tsia": _tsia,
    "h2_norm": lqo.h2_norm,
    "frequency_response": partial(lqo.frequency_response, omega=np.arange(1.0, 7)),
    "simulate": lambda s, **options: lqo.simulate(
        s, [0, 1e-4], np.ones((2, s.m)), tol=1e-6, **options
    ),
    "solve_sylvester": lambda s, **options: lqo.solve_sylvester(
        s.A, _OSCILLATORS, np.broadcast_to(1.0, (s.n, 8)), E=s.E, **options
    ),
}


class Case(NamedTuple):
    solver: str
    model: str
    call: str
    megabytes: float

    def growth(self) -> Iterator[tuple[int, str]]:
        """The peak of resident memory above its level before the call, and any refusal."""
        warnings.simplefilter("ignore")
        solver = Custom(splu) if self.solver == "Custom" else self.solver
        call, refusal = partial(CALLS[self.call], solver=solver, workers=2), ""
        warm_up(solver)
        with suppress(lqo.LQOError):
            call(build(f"{self.model.split(', ')[0]}, 500", None))
        system = build(self.model, None)
        if self.call == "solve_sylvester":
            _ = system.A, system.E  # a structure forms them now
        with suppress(AttributeError):  # or the call would grow into what was freed so far
            ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before = peak_memory()
        try:
            call(system, memory=1e6 * self.megabytes)
        except lqo.MemoryBudgetError as error:
            refusal = str(error)
        yield peak_memory() - before, refusal


CASES = [
    Case("superlu", "2-D flow, 3e4", "tsia", 85),
    Case("superlu", "2-D flow, 3e4", "frequency_response", 200),
    Case("superlu", "plate, 1e4", "reduce", 100),
    Case("superlu", "solid, 6000", "simulate", 60),
    Case("frontal", "2-D flow, 3e4", "tsia", 100),
    Case("frontal", "3-D flow, 1e4", "solve_sylvester", 100),
    Case("frontal", "solid, 15000", "reduce", 130),
    Case("frontal", "plate, 3e4", "h2_norm", 200),
    Case("frontal", "2-D symmetric, 1e5", "simulate", 150),
    Case("pardiso", "2-D flow, 3e4", "tsia", 100),
    Case("pardiso", "3-D flow, 1e4", "solve_sylvester", 150),
    Case("pardiso", "plate, 1e4", "frequency_response", 100),
    Case("pardiso", "solid, 15000", "reduce", 130),
    Case("pardiso", "plate, 3e4", "h2_norm", 220),
    Case("pardiso", "solid, 9000", "h2_norm", 120),
    Case("cholmod", "2-D symmetric, 5e4", "tsia", 150),
    Case("cholmod", "2-D symmetric, 6e4", "h2_norm", 120),
    Case("cholmod", "2-D symmetric, 3e4", "frequency_response", 100),
    Case("cholmod", "solid, 15000", "reduce", 130),
    Case("banded", "1-D, 2e5", "reduce", 220),
    Case("banded", "1-D, 1e5", "tsia", 100),
    Case("amg", "3-D flow, 5e4", "h2_norm", 100),
    Case("amg", "3-D flow, 5e4", "solve_sylvester", 80),
    Case("dense", "2-D symmetric, 1600", "frequency_response", 60),
    Case("Custom", "2-D flow, 3e4", "solve_sylvester", 120),
    Case("Custom", "2-D flow, 3e4", "reduce", 80),
    Case("auto", "2-D symmetric, 4e4", "tsia", 120),
    Case("auto", "plate, 2e4", "reduce", 60),
]


def rows(case: Case) -> Iterator[list[str]]:
    """Yield the case's row, and after a refusal the row for the budget that it advises."""
    for _ in range(2):
        outcome = isolated(packed(case.growth), 300, free_memory())
        if outcome.status != "ok":
            raise RuntimeError(f"{case}: {outcome.reason}")
        grown, refusal = outcome.results[0]
        yield [
            case.solver, case.model, f"`{case.call}`", f"{case.megabytes:.0f} MB",
            f"{grown / 1e6:.0f} MB", f"{grown / 1e6 / case.megabytes:.2f}",
            "refused" if refusal else "done",
        ]  # fmt: skip
        if not (advice := re.search(r"(?:memory='|surrogate needs about )(\S+) ([MG])B", refusal)):
            return
        case = case._replace(megabytes=float(advice[1]) * (1000 if advice[2] == "G" else 1))


def run(docs: Path) -> int:
    """Measure each case, and fill the docs' table. Return 1 if any exceeds its budget."""
    table = []
    for case in CASES:
        for row in rows(case) if case.solver in ("auto", "Custom", *available()) else ():
            print(*row, sep="  ", flush=True)
            table.append(row)
    header = ["Back end", "Model", "Call", "`memory=`", "Growth", "Growth ÷ budget", "Outcome"]
    pages.fill(docs, {"memory": pages.table(header, table)})
    return int(any(float(row[5]) > _ALLOWED for row in table))
