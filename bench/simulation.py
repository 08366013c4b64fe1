"""`simulate` on each kind of model that takes its own path through the integrators."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

import lqo_sparse as lqo
from lqo_sparse.model.arrays import Array
from lqo_sparse.solvers.pool import FactorPool

from .baselines import one_lu
from .pages import table
from .results import Results, seconds
from .timing import Case, Timed

_STEPS = 100


def _sine(t: Array, m: int) -> Callable[[float], Array]:
    """Return a sine in each input, with two periods in the first, four in the second, and so on."""
    rates = 4 * np.pi * np.arange(1, m + 1) / t[-1]
    return lambda now: np.sin(rates * now)


def _noise(t: Array, m: int) -> Array:
    return np.random.default_rng(0).standard_normal((len(t), m))


_INPUTS: dict[str, Callable[[Array, int], Any]] = {"sine": _sine, "noise": _noise}
#: Each model's input, its duration, and how it is integrated.
_RUNS = {
    "2-D flow, 100489": ("sine", 1.0, "Krylov, one window"),
    "heat with 30 inputs, 100489": ("noise", 1.0, "Krylov, a window for each step"),
    "plate, 1e4": ("sine", 0.2, "Krylov, a window for each step"),
    "plate with a damping ratio, 1e4": ("sine", 0.2, "Ritz modes"),
    "2-D flow, 400": ("sine", 1.0, "exact"),
}


def cases() -> list[Case]:
    timed = [
        Case(model, 0, "simulate", partial(run, signal=signal, duration=duration))
        for model, (signal, duration, _) in _RUNS.items()
    ]
    return timed + [Case(model, 0, "LU", _one_lu, 5) for model in _RUNS]


def _one_lu(system: lqo.LQOSystem, order: int) -> Timed:
    """Time the unit. That of a structure is for its stiffness and mass."""
    if structure := system._structure:
        K, _, mass = structure.matrices
        system = lqo.LQOSystem(-K, system.B[len(system.B) // 2 :], M=mass, E=mass)
    return one_lu(system, order)


def run(system: lqo.LQOSystem, _: int, signal: str, duration: float) -> Timed:
    """Time one simulation and count its solves."""
    t, pools, enter = np.linspace(0, duration, _STEPS + 1), [], FactorPool.__enter__
    u = _INPUTS[signal](t, system.m)
    with patch.object(FactorPool, "__enter__", lambda pool: pools.append(pool) or enter(pool)):
        began = time.perf_counter()
        lqo.simulate(system, t, u)
        elapsed = time.perf_counter() - began
    counts = "factorizations", "columns"
    facts = {name: sum(getattr(pool.stats, name) for pool in pools) for name in counts}
    return Timed(elapsed, facts=facts)


def simulation(get: Results) -> str:
    rows = [
        [model.split(",")[0], f"{case['n']:,}", signal, method, seconds(case),
         case["factorizations"], f"{case['columns']:,}",
         f"**{get.ratio(model, 0, 'simulate', 'LU'):.1f}**"]
        for model, (signal, _, method) in _RUNS.items()
        for case in [get(model, 0, "simulate")]
    ]  # fmt: skip
    header = "Model", "States", "Input", "Integrator", "Time", "Factorisations", "Right-hand sides"
    return table([*header, "In LU"], rows)
