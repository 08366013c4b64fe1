"""The docs' tables and plots, from a result file. What the file lacks is left as it is."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from . import pages
from .bands import band_errors, band_times
from .pages import table
from .reading import reading
from .spread import projection, ranks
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
_PEERS = [
    (LINEAR, 20, "pyMOR TSIA", 2000),
    (LINEAR, 20, "pyMOR balanced truncation", 50),
    (SMALL_LINEAR, 20, "pyMOR TSIA", None),
    (SMALL_LINEAR, 20, "pyMOR balanced truncation", None),
    (PAPER, 30, "SciPy Algorithm 1", 5),
]


class Results:
    def __init__(self, cases: dict[str, Any]) -> None:
        self.cases = cases

    def __call__(self, model: str, order: int, label: str = "reduce") -> dict[str, Any]:
        return self.cases[f"{model} | {order} | {label}"]

    def ratio(self, model: str, order: int, top: str, bottom: str, of: str = "seconds") -> float:
        return self(model, order, top)[of] / self(model, order, bottom)[of]


def name(case: dict[str, Any]) -> str:
    model = case["model"].split(",")[0]
    if model in ("plate", "solid"):
        return f"{model}, {case['n'] // 2:,} unknowns"
    return f"{model}, n = {case['n']:,}"


def seconds(case: dict[str, Any]) -> str:
    if "seconds" not in case:
        return case["status"]
    value = f"{case['seconds']:,.0f}" if case["seconds"] >= 100 else f"{case['seconds']:.3g}"
    spread = f" ± {case['spread'] / 2:.2f}" if case.get("spread") else ""
    return (
        "> " * ("lower_bound" in case)
        + f"{value}{spread} s"
        + " (extrapolated)" * ("extrapolated" in case)
    )


def error(case: dict[str, Any]) -> str:
    if case["status"] != "ok":
        return "–"
    if "own_error" in case:
        return f"{case['own_error']:.5g} (its own)"
    return "unstable" if case["error"] is None else f"{case['error']:.5g}"


def size(nbytes: float) -> str:
    return f"{nbytes / 1e9:,.3g} GB" if nbytes >= 1e9 else f"{nbytes / 1e6:.3g} MB"


def headline(get: Results) -> str:
    rows = [
        [name(case := get(model, order)), order, case["solver"], seconds(case), error(case),
         size(case["peak_bytes"]), seconds(get(model, order, "LU")),
         f"**{get.ratio(model, order, 'reduce', 'LU'):.2g}**", f"≤ {target}"]
        for model, order, target in _HEADLINE
    ]  # fmt: skip
    header = "Model", "Order", "Solver", "Time", "H2 error", "Peak memory", "1 LU", "In LU", "Goal"
    return table(header, rows)


def bare(get: Results) -> str:
    label = "reduce without extras"
    rows = [
        [name(case := get(model, order, label)), case["solver"], seconds(case), error(case),
         f"**{get.ratio(model, order, label, 'reduce'):.2f}**"]
        for model, order, *_ in (*STRUCTURES.items(), *_HEADLINE)
    ]  # fmt: skip
    return table(["Model", "Solver", "Time", "H2 error", "Time over that with them"], rows)


def calls(get: Results) -> str:
    tsia = get(FLOW, 16, "tsia")
    works = {
        "tsia": (
            f"`tsia` to order 16, in {tsia['factorizations']} factorisations",
            error(tsia),
            20,
        ),
        "simulate": ("`simulate`, 101 times of a sine", "", 10),
    }
    rows = [
        [what, seconds(get(FLOW, 16, label)), found,
         f"**{get.ratio(FLOW, 16, label, 'LU'):.2g}**", f"≤ {target}"]
        for label, (what, found, target) in works.items()
    ]  # fmt: skip
    return table([f"On the {name(tsia)}", "Time", "H2 error", "In LU", "Goal"], rows)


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


def peers(get: Results) -> str:
    rows = []
    for model, order, peer, target in _PEERS:
        ours, theirs = get(model, order), get(model, order, peer)
        times = get.ratio(model, order, peer, "reduce")
        ratio = "> " * ("lower_bound" in theirs) + f"{times:,.{int(times < 100)}f}"
        peer += f", {theirs['steps']} steps" if "steps" in theirs else ""
        row = name(ours), order, peer, seconds(theirs), error(theirs), seconds(ours), error(ours)
        rows.append([*row, f"**{ratio}**", f"≥ {target:,}" if target else ""])
    header = (
        "Model",
        "Order",
        "Peer",
        "Its time",
        "Its error",
        "`reduce`",
        "Our error",
        "Times faster",
    )
    return table([*header, "Goal"], rows)


def summary(get: Results) -> str:
    rows = [
        [name(case := get(model, order)), order, f"{case['seconds']:.3g} s", f"{case['error']:.2g}",
         f"{get.ratio(model, order, 'reduce', 'modal analysis'):.2g} modal analyses; the lowest "
         f"modes have an error of {get(model, order, 'modal analysis')['error']:.2g}"]
        for model, order in STRUCTURES.items()
    ] + [
        [name(case := get(model, order)), order, f"{case['seconds']:.3g} s", f"{case['error']:.2g}",
         f"{get.ratio(model, order, 'reduce', 'LU'):.2g} LU"]
        for model, order, _ in _HEADLINE
    ]  # fmt: skip
    tsia, truncation = (get.ratio(*peer[:3], "reduce") for peer in _PEERS[:2])
    case = get(LINEAR, 20)
    against = (
        f"{truncation:.1f} times faster than pyMOR's balanced truncation, and {tsia:,.0f} times "
        "faster than its TSIA (extrapolated)"
    )
    rows.append([name(case), 20, f"{case['seconds']:.3g} s", f"{case['error']:.2g}", against])
    return table(["Model", "Order", "`reduce`", "H2 error", "Against"], rows)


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
        row("A structure, doubled against half size", MEMBRANE, 20, "doubled", "reduce", ""),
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
    header = "Model", "Workers", "Step", "H2 error", "Factors", "Driver's peak", "Its growth"
    gain = cases[-2]["seconds"] / cases[-1]["seconds"]
    text = f"Two workers are **{gain:.2f}** times as fast as one."
    return table([*header, "Moved per step", "In n×r arrays"], rows) + f"\n\n{text}"


def plot(get: Results, docs: Path) -> None:
    figure = pages.figure(10, 3.2)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    labels = "pyMOR TSIA", "pyMOR balanced truncation", "reduce"
    for i, case in enumerate(get(LINEAR, 20, label) for label in labels):
        left.barh(i, case["seconds"], color="C0" if i == 2 else "0.65")
        text = f" {seconds(case | {'spread': 0})}\n H2 error {case['error']:.4f}"
        left.annotate(text, (case["seconds"], i), va="center", fontsize="small")
    left.set_yticks(range(3), ["pyMOR\nTSIA", "pyMOR balanced\ntruncation", "lqo.reduce"])
    left.set(xscale="log", xlim=(1, 4e5), xlabel="seconds", title="The rail, 79,841 states to 20")
    for models in (
        ("2-D flow, 1e4", FLOW, "2-D flow, 1e6"),
        ("3-D flow, 1e4", CUBE, "3-D flow, 1e6"),
    ):
        points = [(get(model, 16)["n"], get(model, 16)["seconds"]) for model in models]
        right.loglog(*zip(*points, strict=True), "o-", label=models[0].split(",")[0])
    right.set(xlabel="states", ylabel="seconds", title="lqo.reduce to order 16")
    right.legend()
    right.grid(alpha=0.3)
    pages.save(figure, docs, "speed")


def report(results: dict[str, Any], docs: Path) -> None:
    get, blocks = Results(results["cases"]), {"machine": pages.machine(results)}
    makers = [headline, bare, calls, structures, band_times, band_errors, reading, peers, summary]
    for make in *makers, scaling, parts, solvers, quality, cluster, ranks, projection:
        try:
            blocks[make.__name__] = make(get)
        except KeyError as missing:
            print(f"The table '{make.__name__}' is left as it is: the results lack {missing}.")
    pages.fill(docs, blocks)
    with suppress(KeyError):
        plot(get, docs)
