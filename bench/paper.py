"""The experiments of Reiter, Pontes Duff, Gosea and Gugercin (arXiv:2405.05951), at n = 3000."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import lqo_sparse as lqo
from lqo_sparse.study.h2_reference import H2Reference
from lqo_sparse.study.results import environment

from . import pages

STARTS = ("diag", "trunc", "eigs")
METHODS = {
    **{
        f"TSIA, {start}": partial(lqo.tsia, start=start, stop="tail", safeguard=False, max_iter=200)
        for start in STARTS
    },
    "Balanced truncation": lqo.balanced_truncation,
    "reduce": lqo.reduce,
}
# As in the authors' script, which drives the first input.
INPUTS = {
    "cos": (np.linspace(0, 10, 641), lambda t: [(np.cos(np.pi * t) + 1) / 2, 0]),
    "exp": (np.linspace(0, 30, 301), lambda t: [t**2 * np.exp(-t / 5), 0]),
}
# The published errors and step counts, for the first methods in METHODS.
PUBLISHED = {
    "L2, cos": (1.1079e-6, 1.1499e-6, 1.0454e-6, 5.5315e-5),
    "L2, exp": (4.5888e-6, 4.7583e-6, 4.4079e-6, 1.2086e-5),
    "L∞, cos": (6.0951e-6, 6.5111e-6, 5.6404e-6, 6.0878e-4),
    "L∞, exp": (4.7676e-5, 4.7680e-5, 4.7674e-5, 2.3879e-2),
    "Steps": (48, 28, 29),
}
_STYLES = ("-", "--", "-.", ":", (0, (1, 3)))


def experiments(docs: Path) -> None:
    warnings.simplefilter("ignore", lqo.ConvergenceWarning)
    system = lqo.gallery.advection_diffusion(3000)
    reference, results = H2Reference(system), [method(system, 30) for method in METHODS.values()]
    errors = _outputs(system, results, docs)
    errors["Squared H2"] = [(reference.error(result.rom) or np.nan) ** 2 for result in results]
    steps = {"Steps": [result.iterations for result in results[:3]]}
    blocks = {
        "paper errors": _beside(errors, ".2e", list(METHODS)),
        "paper steps": _beside(steps, "d", list(METHODS)[:3]),
    }
    pages.fill(docs, blocks | {"paper machine": pages.machine(environment())})
    print(*blocks.values(), sep="\n\n")
    _convergence(system, results, docs)
    _orders(system, reference, docs)


def _beside(ours: dict[str, list[Any]], form: str, methods: list[str]) -> str:
    """Return a table with our row for each measure, followed by the paper's if it has one."""
    rows = []
    for measure, values in ours.items():
        for whose, numbers in ("lqo-sparse", values), ("the paper", PUBLISHED.get(measure, ())):
            cells = [format(x, form) for x in numbers] + [""] * (len(methods) - len(numbers))
            rows += [[measure, whose, *cells]] * bool(numbers)
    return pages.table(["Measure", "Source", *methods], rows)


def _outputs(system: lqo.LQOSystem, results: list[Any], docs: Path) -> dict[str, list[float]]:
    figure, errors = pages.figure(10, 5.5), {}
    panels = figure.subplots(2, 2, sharex="col").T
    for (top, bottom), (name, (t, u)) in zip(panels, INPUTS.items(), strict=True):
        models = [system, *(result.rom for result in results)]
        y, *reduced = (lqo.simulate(model, t, u)[:, 0] + 1 / (2 * system.n) for model in models)
        errors[f"L2, {name}"] = [np.linalg.norm(y - yr) / np.linalg.norm(y) for yr in reduced]
        errors[f"L∞, {name}"] = [abs(1 - yr / y).max() for yr in reduced]
        top.plot(t, abs(y), color="0.8", linewidth=6, label="Full model")
        for label, style, yr in zip(METHODS, _STYLES, reduced, strict=True):
            top.plot(t, abs(yr), linestyle=style, label=label)
            bottom.semilogy(t[1:], abs(1 - yr / y)[1:], linestyle=style)
        top.set(title=f"Order 30, input {name}", ylabel="|y|")
        bottom.set(xlabel="time", ylabel="pointwise relative error")
    figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    pages.save(figure, docs, "paper_outputs")
    return dict(sorted(errors.items()))


def _convergence(system: lqo.LQOSystem, results: list[Any], docs: Path) -> None:
    figure = pages.figure(8, 4)
    ax = figure.subplots()
    for i, (start, by_tail) in enumerate(zip(STARTS, results, strict=False)):
        by_error = METHODS[f"TSIA, {start}"](system, 30, stop="error")
        tails = np.array([step.tail for step in by_tail.history], float)
        squares = np.array([step.error for step in by_error.history], float) ** 2
        for change, style, rule in [
            (np.diff(tails) / tails[1:], "o", "tail (relative change)"),
            (np.diff(squares), "-", "squared relative error"),
        ]:
            steps, change = np.arange(len(change)) + 2, np.where(change, abs(change), np.nan)
            ax.semilogy(steps, change, style, color=f"C{i}", markersize=4, label=f"{start}: {rule}")
    ax.set(
        xlabel="step", ylabel="change in one step", title="The two stopping criteria at order 30"
    )
    ax.legend(fontsize="small")
    pages.save(figure, docs, "paper_convergence")


def _orders(system: lqo.LQOSystem, reference: H2Reference, docs: Path) -> None:
    figure, orders = pages.figure(8, 4), range(2, 31, 2)
    ax = figure.subplots()
    for (label, method), marker in zip(METHODS.items(), "sx+^.", strict=True):
        errors = [reference.error(method(system, order).rom) or np.nan for order in orders]
        ax.semilogy(orders, np.square(errors), marker=marker, fillstyle="none", lw=0.7, label=label)
    ax.set(xlabel="order", ylabel="squared relative H2 error", xticks=orders)
    ax.legend()
    pages.save(figure, docs, "paper_orders")
