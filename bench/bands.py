"""The cases on a band, and their tables."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import eigsh

import lqo_sparse as lqo

from . import baselines, modal
from .pages import table
from .results import Results, seconds, size
from .timing import Case, Timed

LARGE, ORDER, BAND = "lossy plate, 2e5", 50, lqo.Band(0, 250, unit="Hz")
OMEGA, TOL, SAMPLED = 2 * np.pi * np.linspace(0.5, 250, 500), 1e-6, slice(12, None, 120)
COMPARED = {
    "plate, 2e4": (BAND, (20, 50, 100)),
    "lossy plate, 2e4": (BAND, (20, 50, 100)),
    "solid, 8e3": (lqo.Band(0, 2000, unit="Hz"), (16, 32, 48)),
}
_MODES = 70  # The dominant modes are chosen from so many, which is more than any band holds.


def cases() -> list[Case]:
    timed = {"modal analysis": modal_analysis, "sweep": sweep, "reduce on a band": reduction}
    return [
        *(Case(LARGE, ORDER, label, work) for label, work in timed.items()),
        Case(LARGE, ORDER, "direct sweep", direct_sweep, 1),
        *(
            Case(model, 0, "beside modes", partial(beside_modes, band=band, orders=orders), 1)
            for model, (band, orders) in COMPARED.items()
        ),
    ]


def modal_analysis(system: lqo.LQOSystem, order: int) -> Timed:
    return replace(baselines.modal_analysis(system, order), rom=None)


def sweep(system: lqo.LQOSystem, order: int) -> Timed:
    """Time the mean square response at all the frequencies."""
    began = time.perf_counter()
    curve = lqo.frequency_response(system, OMEGA, -OMEGA, tol=TOL)
    return Timed(
        time.perf_counter() - began, facts={"sampled": curve[SAMPLED].real.ravel().tolist()}
    )


def direct_sweep(system: lqo.LQOSystem, order: int) -> Timed:
    """Time ten direct solves, extrapolate to all frequencies, and keep a few of the values.

    Its damping is made viscous first, so that one analysis serves all the points, as it would in
    a sweep that was written for the purpose. The values are those with the loss factor.
    """
    omega, structure = OMEGA[SAMPLED], system._structure
    viscous = lqo.LQOSystem(structure.at(omega.mean()), system.B, system.C, system.M)
    marks: list[float] = []
    lqo.frequency_response(
        viscous, OMEGA[:12], progress=lambda *_: marks.append(time.perf_counter())
    )
    each = (marks[11] - marks[1]) / 10
    values = lqo.frequency_response(system, omega, -omega).real.ravel().tolist()
    return Timed(each * len(OMEGA), facts={"sampled": values, "extrapolated": True})


def reduction(system: lqo.LQOSystem, order: int) -> Timed:
    began = time.perf_counter()
    result = lqo.reduce(system, order, band=BAND)
    seconds, facts = time.perf_counter() - began, {"factorizations": result.stats.factorizations}
    return Timed(seconds, facts=facts | {"band_error": result.error})


def beside_modes(system: lqo.LQOSystem, _: int, band: lqo.Band, orders: tuple[int, ...]) -> Timed:
    """Compute each order's error for the lowest modes, the dominant modes and `reduce`."""
    began, (K, _, mass) = time.perf_counter(), system._structure.matrices
    squares, shapes = eigsh(K, _MODES, mass, sigma=0)
    dominant, errors = modal.by_dominance(system, shapes, band), {}
    for order in orders:
        kept = np.argsort(squares, kind="stable")[: order // 2], dominant[: order // 2]
        roms = [modal.truncated(system, shapes[:, modes]) for modes in kept]
        roms.append(lqo.reduce(system, order, band=band).rom)
        errors[order] = [lqo.h2_error(system, rom, band=band) for rom in roms]
    modes = int((squares < (2 * np.pi * band.high) ** 2).sum())
    return Timed(time.perf_counter() - began, facts={"errors": errors, "modes": modes})


def band_times(get: Results) -> str:
    swept, direct, reduced = (
        get(LARGE, ORDER, x) for x in ("sweep", "direct sweep", "reduce on a band")
    )
    error = max(abs(np.divide(swept["sampled"], direct["sampled"]) - 1))
    works = {
        "sweep": (f"A sweep of {len(OMEGA)} points to {TOL:.0e}", swept, error),
        "reduce on a band": (f"`reduce` to order {ORDER}", reduced, reduced["band_error"]),
    }
    rows = [
        [what, seconds(case), f"{error:.1e}", size(case["peak_bytes"]),
         f"**{get.ratio(LARGE, ORDER, label, 'modal analysis'):.2f}**", "≤ 2",
         f"{get.ratio(LARGE, ORDER, 'direct sweep', label):.0f}"]
        for label, (what, case, error) in works.items()
    ]  # fmt: skip
    header = ["Work", "Time", "Error", "Peak memory", "In modal analyses", "Goal"]
    units = (
        f"One modal analysis took {seconds(get(LARGE, ORDER, 'modal analysis'))}, and a direct "
        f"sweep {seconds(direct)}."
    )
    return f"{table([*header, 'Times faster than a direct sweep'], rows)}\n\n{units}"


def band_errors(get: Results) -> str:
    rows = []
    for model, (band, _) in COMPARED.items():
        case = get(model, 0, "beside modes")
        for order, (lowest, dominant, ours) in case["errors"].items():
            errors = (f"{error:.2e}" for error in (lowest, dominant, ours))
            where = f"{model.split(',')[0]}, {band}, {case['modes']} modes"
            rows.append(
                [where, order, *errors, f"**{lowest / ours:.2f}**", f"{dominant / ours:.2f}"]
            )
    header = "Model and band", "Order", "Lowest modes", "Dominant modes", "`reduce`"
    return table([*header, "Lowest ÷ `reduce`", "Dominant ÷ `reduce`"], rows)
