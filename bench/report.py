"""Writing a result file into the docs. A table whose cases the file lacks is left as it is."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from . import bands, mumps, pages, properties, reading, simulation, tables
from .results import Results, seconds
from .suites import CUBE, FLOW, LINEAR

#: Each makes the block in the docs that has its name.
_TABLES = (
    tables.summary,
    tables.headline,
    tables.tsia,
    tables.structures,
    tables.baselines,
    tables.quality,
    tables.scaling,
    tables.solvers,
    tables.without_extras,
    tables.parts,
    tables.cluster,
    bands.band_times,
    bands.band_errors,
    properties.options,
    properties.step_errors,
    mumps.ranks,
    mumps.projection,
    reading.reading,
    simulation.simulation,
)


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
    for make in _TABLES:
        try:
            blocks[make.__name__] = make(get)
        except KeyError as missing:
            print(f"The table '{make.__name__}' is left as it is: the results lack {missing}.")
    pages.fill(docs, blocks)
    with suppress(KeyError):
        plot(get, docs)
