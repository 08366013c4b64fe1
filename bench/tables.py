"""The tables of the main groups of cases. Other groups have theirs beside their cases."""

from typing import Any

from .pages import table
from .results import Results, error, name, seconds, size
from .suites import (
    CLUSTER,
    CUBE,
    FLOW,
    HEAT,
    HUGE,
    LINE,
    LINEAR,
    MEMBRANE,
    PAPER,
    QUALITY,
    RAIL,
    SMALL_LINEAR,
    SOLVERS,
    STRUCTURES,
)

_HEADLINE = [
    (FLOW, 16, 2),
    (HEAT, 8, 1.5),
    (RAIL, 20, 5),
    (CUBE, 16, 0.05),
    ("2-D flow, 1e6", 16, 1),
]
_BASELINES = [
    (LINEAR, 20, "pyMOR TSIA", 2000),
    (LINEAR, 20, "pyMOR balanced truncation", 50),
    (SMALL_LINEAR, 20, "pyMOR TSIA", None),
    (SMALL_LINEAR, 20, "pyMOR balanced truncation", None),
    (PAPER, 30, "SciPy Algorithm 1", 5),
]


def headline(get: Results) -> str:
    rows = [
        [name(case := get(model, order)), order, case["solver"], seconds(case), error(case),
         size(case["peak_bytes"]), seconds(get(model, order, "LU")),
         f"**{get.ratio(model, order, 'reduce', 'LU'):.2g}**", f"≤ {target}"]
        for model, order, target in _HEADLINE
    ]  # fmt: skip
    header = "Model", "Order", "Solver", "Time", "H2 error", "Peak memory", "1 LU", "In LU", "Goal"
    return table(header, rows)


def without_extras(get: Results) -> str:
    label = "reduce without extras"
    rows = [
        [name(case := get(model, order, label)), case["solver"], seconds(case), error(case),
         f"**{get.ratio(model, order, label, 'reduce'):.2f}**"]
        for model, order, *_ in (*STRUCTURES.items(), *_HEADLINE)
    ]  # fmt: skip
    return table(["Model", "Solver", "Time", "H2 error", "Relative time"], rows)


def tsia(get: Results) -> str:
    case, ratio = get(FLOW, 16, "tsia"), get.ratio(FLOW, 16, "tsia", "LU")
    row = name(case), 16, seconds(case), error(case), case["factorizations"], f"**{ratio:.2g}**"
    header = "Model", "Order", "Time", "H2 error", "Factorisations", "In LU", "Goal"
    return table(header, [[*row, "≤ 20"]])


def structures(get: Results) -> str:
    rows = []
    for model, order in STRUCTURES.items():
        ours, modal = get(model, order), get(model, order, "modal analysis")
        rows.append([
            name(ours), order, seconds(ours), error(ours), ours["factorizations"],
            size(ours["peak_bytes"]), seconds(modal), error(modal),
            f"**{get.ratio(model, order, 'reduce', 'modal analysis'):.2f}**", "≤ 1",
        ])  # fmt: skip
    header = "Model", "Order", "Time", "H2 error", "Factorisations", "Peak memory"
    return table([*header, "1 modal analysis", "Its H2 error", "In modal analyses", "Goal"], rows)


def baselines(get: Results) -> str:
    rows = []
    for model, order, method, target in _BASELINES:
        ours, theirs = get(model, order), get(model, order, method)
        times = get.ratio(model, order, method, "reduce")
        ratio = "> " * ("lower_bound" in theirs) + f"{times:,.{int(times < 100)}f}"
        method += f", {theirs['steps']} steps" if "steps" in theirs else ""
        row = name(ours), order, method, seconds(theirs), error(theirs), seconds(ours), error(ours)
        rows.append([*row, f"**{ratio}**", f"≥ {target:,}" if target else ""])
    header = (
        "Model",
        "Order",
        "Method",
        "Its time",
        "Its error",
        "`reduce`",
        "Error of `reduce`",
        "Times faster",
    )
    return table([*header, "Goal"], rows)


def summary(get: Results) -> str:
    rows = [
        [name(case := get(model, order)), order, f"{case['seconds']:.3g} s", f"{case['error']:.2g}",
         f"{get.ratio(model, order, 'reduce', 'modal analysis'):.2g} times a modal analysis. Modal "
         f"truncation has an error of {get(model, order, 'modal analysis')['error']:.2g}."]
        for model, order in STRUCTURES.items()
    ] + [
        [name(case := get(model, order)), order, f"{case['seconds']:.3g} s", f"{case['error']:.2g}",
         f"{get.ratio(model, order, 'reduce', 'LU'):.2g} times an LU factorisation"]
        for model, order, _ in _HEADLINE
    ]  # fmt: skip
    tsia, truncation = (get.ratio(*method[:3], "reduce") for method in _BASELINES[:2])
    case = get(LINEAR, 20)
    against = (
        f"{truncation:.1f} times faster than pyMOR's balanced truncation, and {tsia:,.0f} times "
        "faster than pyMOR's TSIA, whose time is extrapolated from two steps"
    )
    rows.append([name(case), 20, f"{case['seconds']:.3g} s", f"{case['error']:.2g}", against])
    return table(["Model", "Order", "Time", "H2 error", "Relative time"], rows)


def scaling(get: Results) -> str:
    rows = []
    flows = "2-D flow, 1e4", FLOW, "2-D flow, 1e6", "3-D flow, 1e4", CUBE, "3-D flow, 1e6"
    for case in *(get(model, 16) for model in flows), get(HUGE, 8):
        own = sum(case["phases"].get(phase, 0) for phase in ("solve", "basis", "outputs", "shifts"))
        rows.append([
            name(case), case["solver"], seconds(case), error(case), case["factorizations"],
            f"{1e6 * own / case['n']:.0f} µs", size(case["peak_bytes"]),
        ])  # fmt: skip
    header = "Model", "Solver", "Time", "H2 error", "Factors", "Solves and products, per state"
    return table([*header, "Peak memory"], rows)


def parts(get: Results) -> str:
    def row(what: str, model: str, order: int, top: str, bottom: str, goal: str, of="seconds"):
        cases = get(model, order, top), get(model, order, bottom)
        values = " against ".join(seconds(c) if of == "seconds" else str(c[of]) for c in cases)
        errors = " and ".join(dict.fromkeys(error(c) for c in cases if c["error"]))
        ratio = get.ratio(model, order, top, bottom, of)
        return [what, name(cases[0]), values, errors, f"**{ratio:.2f}**", goal]

    rows = [
        row(what, model, order, top, bottom, "≤ 1.5")
        for what, top, bottom in [
            ("`h2_norm` against `reduce`", "h2_norm", "reduce"),
            ("`balanced_truncation` against `reduce`", "balanced_truncation", "reduce"),
            ("The search against one start", "reduce", "one start"),
        ]
        for model, order in ((FLOW, 16), (RAIL, 20))
    ]
    theirs, ours = get(LINEAR, 20, "pyMOR TSIA")["step"], get(LINEAR, 20, "step")
    threads, banded = ("step, 1 threads", "step, 2 threads"), ("step, superlu", "step, banded")
    rows += [
        row("Steps, accelerated and plain", RAIL, 20, "accelerated", "plain", "≤ 0.33", "steps"),
        row("A `tsia` step, on one thread against two", FLOW, 16, *threads, "≥ 1.6"),
        row("A `tsia` step, `superlu` against `banded`", LINE, 14, *banded, "≥ 3"),
        ["A TSIA step, pyMOR's against ours", name(ours), f"{theirs:.3g} s against {seconds(ours)}",
         error(ours), f"**{theirs / ours['seconds']:.2f}**", "≥ 8"],
        row("First-order against second-order form", MEMBRANE, 20, "doubled", "reduce", ""),
    ]  # fmt: skip
    return table(["Work", "Model", "Measured", "H2 error", "Ratio", "Goal"], rows)


def solvers(get: Results) -> str:
    names, rows = ("banded", "frontal", "cholmod", "pardiso", "mumps", "superlu", "amg"), []
    for (model, order), tried in SOLVERS.items():
        auto, cases = get(model, order), {n: get(model, order, f"reduce, {n}") for n in tried}
        best = min((c for c in cases.values() if c["status"] == "ok"), key=lambda c: c["seconds"])
        cells = [seconds(cases[n]) if n in cases else "" for n in names]
        cells = [f"**{cell}**" if cell == seconds(best) else cell for cell in cells]
        ratio = f"{auto['seconds'] / best['seconds']:.2f}"
        rows.append([name(auto), error(auto), *cells, f"{auto['solver']}, {seconds(auto)}", ratio])
    return table(["Model", "H2 error", *names, "auto", "auto / best"], rows)


def quality(get: Results) -> str:
    def cell(case: dict[str, Any]) -> str:
        return error(case) + " (not converged)" * (
            case.get("converged") is False and bool(case["error"])
        )

    labels = "balanced_truncation", "Algorithm 1", "reduce"
    rows = [
        [model, order, *(cell(get(model, order, label)) for label in labels)]
        for model, orders in QUALITY.items()
        for order in orders
    ]
    return table(["Model", "Order", "Balanced truncation", "Algorithm 1", "`reduce`"], rows)


def cluster(get: Results) -> str:
    cases = [get(model, 16, "step, 1 workers") for model in CLUSTER]
    cases.append(get(CLUSTER[-1], 16, "step, 2 workers"))
    rows = [
        [name(c), 1 + (c is cases[-1]), seconds(c), error(c), size(c["held_bytes"]),
         size(c["driver_peak_bytes"]), size(c["driver_bytes"]),
         size(c["moved_bytes"]), f"{c['moved_bytes'] / (8 * 16 * c['n']):.1f}"]
        for c in cases
    ]  # fmt: skip
    header = "Model", "Workers", "Step", "H2 error", "Factors", "Driver's peak", "Driver's growth"
    gain = cases[-2]["seconds"] / cases[-1]["seconds"]
    text = f"Two workers are **{gain:.2f}** times as fast as one."
    return table([*header, "Moved per step", "In n×r arrays"], rows) + f"\n\n{text}"
