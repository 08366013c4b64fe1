"""The cases for the exact steady state, Galerkin models, the bound and steps, and their tables."""

import time
from itertools import product
from statistics import median

import numpy as np

import lqo_sparse as lqo
from lqo_sparse.model.arrays import Array

from .pages import table
from .results import Results, name
from .timing import Case, Timed

COMPARED = {
    "rail_5177": (20, 40),
    "rail_79841": (20,),
    "2-D flow, 1e4": (12,),
    "plate, 3e3": (20, 40),
    "solid, 8e3": (30,),
}
PACKAGES = {
    "package in tetrahedra, 1e5": "tetrahedra",
    "package, 2e4": "`gallery.package`",
    "cooled package, 2e4": "the same with `top=1000`",
}
SHORTEST, LONGEST, JUNCTIONS = 1e-3, 1e4, 16
_STEPS = {"band": lqo.Band.steps(SHORTEST, LONGEST)}
_BOTH = {"steady_state": True, "preserve_structure": True}
#: Each way to reduce a package has an order, options, and a goal for the step error.
_WAYS = {
    "none": (30, {}, ""),
    "`Band.steps`": (30, _STEPS, "< 2 %"),
    "all three": (48, _STEPS | _BOTH, "< 1.6 %"),
}
_REPEATS = 3


def cases() -> list[Case]:
    compared = ((model, order) for model, orders in COMPARED.items() for order in orders)
    return [
        *(Case(model, order, "options", with_each_option, 1) for model, order in compared),
        *(Case(model, 0, "steps", steps, 1) for model in PACKAGES),
    ]


def with_each_option(system: lqo.LQOSystem, order: int) -> Timed:
    """Reduce with and without the steady state and the structure, in turns."""
    began, runs = time.perf_counter(), {options: [] for options in product([False, True], repeat=2)}
    for _, (kept, exact) in product(range(_REPEATS), runs):
        result = lqo.reduce(system, order, steady_state=exact, preserve_structure=kept)
        runs[kept, exact].append((result.rom, result.lower_bound, result.stats.seconds))
    free = runs[False, False]
    facts = {
        "errors": [lqo.h2_error(system, found[0][0]) for found in runs.values()],
        "durations": [median(phases["total"] for *_, phases in found) for found in runs.values()],
        "bound": free[0][1],
        "bound_share": median(phases["lower bound"] / phases["total"] for *_, phases in free),
    }
    return Timed(time.perf_counter() - began, facts=facts)


def step_responses(system: lqo.LQOSystem) -> Array:
    """Return the junctions' temperatures by time, junction and source, from the eigenvectors."""
    poles, vectors = np.linalg.eig(system.A)
    rises = np.expm1(np.geomspace(SHORTEST, LONGEST, 281)[:, None] * poles) / poles
    inputs = np.linalg.solve(vectors, system.B)
    return (system.C[:JUNCTIONS] @ vectors * rises[:, None] @ inputs).real


def step_error(right: Array, rom: lqo.LQOSystem) -> float:
    """Return the worst error over the hottest junction's final value, for any source or all."""
    right, ours = (np.dstack([y, y.sum(axis=2)]) for y in (right, step_responses(rom)))
    return float((abs(ours - right) / right[-1].max(axis=0)).max())


def steps(system: lqo.LQOSystem, _: int) -> Timed:
    began, found = time.perf_counter(), {}
    right = step_responses(lqo.surrogate(system, tol=1e-5, band=(0, 100 / SHORTEST)).system)
    for way, (order, options, _) in _WAYS.items():
        result = lqo.reduce(system, order, **options)
        seconds = result.stats.seconds["total"]
        found[way] = step_error(right, result.rom), result.steady_state_error, seconds
    return Timed(time.perf_counter() - began, facts={"ways": found})


def options(get: Results) -> str:
    rows = []
    for model, orders in COMPARED.items():
        for case in (get(model, order, "options") for order in orders):
            (error, *errors), (seconds, *others) = case["errors"], case["durations"]
            pairs = zip(errors, others, strict=True)
            rows.append([
                name(case), case["order"], f"{error:.4g}, {seconds:.2g} s",
                *(f"**{e / error:.2f}**, {t / seconds:.1f}" for e, t in pairs),
                f"**{error / case['bound']:.2f}**, {100 * case['bound_share']:.1f} %",
            ])  # fmt: skip
    header = "Model", "Order", "No option", "`steady_state`", "`preserve_structure`", "Both"
    return table([*header, "Lower bound"], rows)


def step_errors(get: Results) -> str:
    rows = []
    for model, words in PACKAGES.items():
        case = get(model, 0, "steps")
        for way, (step, at_rest, seconds) in case["ways"].items():
            order, _, goal = _WAYS[way]
            measured = f"**{100 * step:.2g} %**", goal, f"{at_rest:.2g}", f"{seconds:.0f} s"
            rows.append([f"{words}, {case['n']:,} states", way, order, *measured])
    return table(["Model", "Options", "Order", "Step error", "Goal", "Error at rest", "Time"], rows)
