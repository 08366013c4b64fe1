"""MUMPS on several ranks, out of core and with low-rank compression, and its extrapolation."""

import time
from collections.abc import Callable
from functools import partial
from math import log2
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq, nnls

import lqo_sparse as lqo
from lqo_sparse.resources.limits import peak_memory
from lqo_sparse.solvers.backends.mumps import RANK_BYTES

from .pages import table
from .results import Results, name, seconds, size
from .timing import Case, Timed

ORDER = 16
SOLIDS = "solid, 1e5", "solid, 3e5", "solid, 1.2e6"
CUBE = "3-D flow, 3e5"
#: The threads of the call, and the options of `Mumps`.
SETTINGS: dict[str, tuple[int, dict[str, Any]]] = {
    "1 rank, 1 thread": (1, {}),
    "2 ranks": (2, {"processes": 2}),
    "1 rank, 2 threads": (2, {}),
    "2 ranks, out of core": (2, {"processes": 2, "out_of_core": True}),
    "2 ranks, low rank": (2, {"processes": 2, "low_rank": True}),
}
ONE, TWO, *_OTHERS = SETTINGS
RUNS = {
    SOLIDS[0]: (ONE, TWO),
    SOLIDS[1]: tuple(SETTINGS),
    SOLIDS[2]: (ONE, TWO),
    CUBE: (TWO, *_OTHERS[1:]),
}
_NODE_BYTES, _NODE_CORES, _NODE_RANKS = 256e9, 64, 8
_USABLE = 0.9  # of a node's memory


def cases() -> list[Case]:
    return [
        Case(model, ORDER, f"mumps, {setting}", partial(reduction, setting=setting), 1, 600)
        for model, settings in RUNS.items()
        for setting in settings
    ]


def reduction(system: lqo.LQOSystem, order: int, setting: str) -> Timed:
    """Time `reduce`, and record how its largest factor was distributed over the ranks."""
    (workers, options), reports, pencils = SETTINGS[setting], [], []

    class Watched(lqo.solvers.Mumps):
        def analyze(self, pencil: lqo.solvers.Pencil) -> Any:
            analysis = super().analyze(pencil)
            analysis.factor = partial(watched, analysis.factor)
            pencils.append(pencil.nnz)
            return analysis

    def watched(make: Callable[[complex], Any], shift: complex) -> Any:
        reports.append((factor := make(shift)).report)
        return factor

    Path("/proc/self/clear_refs").write_text("5")  # forget the peak of the assembly
    began = time.perf_counter()
    result = lqo.reduce(system, order, solver=Watched(**options), workers=workers, memory="1TB")
    seconds, stats = time.perf_counter() - began, result.stats
    report = max(reports, key=lambda report: report.fullest)
    facts = {"solver": stats.solver, "own_error": result.error, "phases": stats.seconds}
    facts |= {"factorizations": stats.factorizations, "solves": stats.solves}
    facts |= {"entries": report.entries, "rank_bytes": report.memory, "nnz": pencils[0]}
    facts |= {"caller_peak_bytes": peak_memory()}
    return Timed(seconds, facts=facts)


def _factor_seconds(case: dict[str, Any]) -> float:
    return case["phases"]["factor"] / case["factorizations"]


def _share(case: dict[str, Any], of: str = "entries") -> float:
    return max(case[of]) / sum(case[of])


def _gain(get: Results) -> float:
    one, two = (get(SOLIDS[-1], ORDER, f"mumps, {setting}") for setting in (ONE, TWO))
    return _factor_seconds(one) / _factor_seconds(two)


def ranks(get: Results) -> str:
    rows = [
        [name(c) * (setting == settings[0]), setting, f"{_factor_seconds(c):.3g} s", seconds(c),
         f"{sum(c['entries']) / 1e6:,.0f}", f"{100 * _share(c):.0f} %",
         " + ".join(map(size, c["rank_bytes"])), f"{c['own_error']:.5g}"]
        for model, settings in RUNS.items()
        for setting in settings
        for c in [get(model, ORDER, f"mumps, {setting}")]
    ]  # fmt: skip
    header = "Model", "MUMPS on", "A factor", "`reduce`", "Entries, millions", "Largest share"
    two = get(SOLIDS[-1], ORDER, f"mumps, {TWO}")
    return (
        f"{table([*header, 'Memory of the ranks', 'H2 error'], rows)}\n\n"
        f"On the largest solid, two ranks factor **{_gain(get):.2f}** times as fast as one (the "
        f"goal is 1.4), and one holds at most **{100 * _share(two):.0f} %** (the goal is 65 %)."
    )


def projection(get: Results) -> str:
    """Extrapolate with the powers of n for nested dissection in 3-D, fitted to the measurements."""
    ones, twos = ([get(m, ORDER, f"mumps, {setting}") for m in SOLIDS] for setting in (ONE, TWO))
    n, last = np.array([case["n"] / 2 for case in ones]), twos[-1]

    def fitted(values: list[float], power: float) -> Callable[[float], float]:
        scale = n[-1] ** np.array([1, power])
        a, b = nnls(np.c_[n, n**power] / scale / np.c_[values], np.ones(len(n)))[0] / scale
        return lambda unknowns: a * unknowns + b * unknowns**power

    factor = fitted([sum(case["rank_bytes"]) for case in twos], 4 / 3)
    one_core = fitted([_factor_seconds(case) for case in ones], 2)
    first = (last["caller_peak_bytes"] + 8 * last["nnz"]) / n[-1]  # with MUMPS's copy of the matrix
    uneven, most = 2 * _share(last, "rank_bytes"), 2**31 * n[-1] / last["nnz"]

    def part(unknowns: float, nodes: int) -> float:
        return min(uneven / nodes, 1) * factor(unknowns) + _NODE_RANKS * RANK_BYTES

    def excess(unknowns: float, nodes: int) -> float:
        return first * unknowns + part(unknowns, nodes) - _USABLE * _NODE_BYTES

    rows = []
    for nodes in 1, 16, 64:
        largest = min(brentq(excess, 1, 1e10, (nodes,)), most)
        speed = _gain(get) ** log2(nodes * _NODE_CORES)
        limit = "2³¹ entries" if largest == most else "the first node's memory"
        sizes = map(size, (factor(largest), part(largest, nodes), first * largest))
        rows.append(
            [nodes, f"{largest / 1e6:.0f}", *sizes, f"{one_core(largest) / speed:.0f} s", limit]
        )
    header = "Nodes", "Unknowns, millions", "Factor", "Of it on a node", "Model and basis"
    return table([*header, "A factorisation", "Limited by"], rows)
