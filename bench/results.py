"""The records of a result file, and how their values are written in a table."""

from typing import Any

Record = dict[str, Any]


class Results:
    """The records by model, order and label. A missing one raises `KeyError`."""

    def __init__(self, cases: dict[str, Record]) -> None:
        self.cases = cases

    def __call__(self, model: str, order: int, label: str = "reduce") -> Record:
        return self.cases[f"{model} | {order} | {label}"]

    def ratio(self, model: str, order: int, top: str, bottom: str, of: str = "seconds") -> float:
        return self(model, order, top)[of] / self(model, order, bottom)[of]


_IN_WORDS = {
    "2-D symmetric": "2-D heat conduction",
    "1-D": "1-D advection",
    **{f"rail_{n}": "steel rail" for n in (5177, 79841)},
    **{f"linear rail_{n}": "steel rail with linear outputs" for n in (5177, 79841)},
}


def name(case: Record) -> str:
    model = case["model"].split(",")[0]
    if model in ("plate", "solid"):
        return f"{model}, {case['n'] // 2:,} unknowns"
    return f"{_IN_WORDS.get(model, model)}, {case['n']:,} states"


def seconds(case: Record) -> str:
    if "seconds" not in case:
        return case["status"]
    value = f"{case['seconds']:,.0f}" if case["seconds"] >= 100 else f"{case['seconds']:.3g}"
    spread = f" ± {case['spread'] / 2:.2f}" if case.get("spread") else ""
    return (
        "> " * ("lower_bound" in case)
        + f"{value}{spread} s"
        + " (extrapolated)" * ("extrapolated" in case)
    )


def error(case: Record) -> str:
    if case["status"] != "ok":
        return "–"
    if "own_error" in case:
        return f"{case['own_error']:.5g} (estimated)"
    return "unstable" if case["error"] is None else f"{case['error']:.5g}"


def size(nbytes: float) -> str:
    return f"{nbytes / 1e9:,.3g} GB" if nbytes >= 1e9 else f"{nbytes / 1e6:.3g} MB"
