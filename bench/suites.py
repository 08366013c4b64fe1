"""The cases of each suite, in named groups."""

from functools import partial

import lqo_sparse as lqo

from . import bands, baselines, calls, mumps, properties, reading, simulation
from .timing import Case

FLOW, HEAT, CUBE = "2-D flow, 100489", "2-D symmetric, 100489", "3-D flow, 1e5"
RAIL, LINEAR, PAPER = "rail_79841", "linear rail_79841", "1-D, 3000"
SMALL_LINEAR, LINE, MEMBRANE = "linear rail_5177", "1-D, 1e5", "membrane, 1e5"
STRUCTURES = {"plate, 2e5": 40, "solid, 8e4": 30}
HUGE = "2-D symmetric, 1e7"
CLUSTER = tuple(f"3-D flow, {n}" for n in (8000, 21952, 46656))
EXTRAS = ("pypardiso", "sksparse", "mumps")
QUALITY = {
    "building": (4, 10, 20),
    "CDplayer": (4, 10),
    "iss": (4, 10, 20),
    "beam": (4, 10, 20),
    "heat-cont": (2, 4, 8),
    "rail_5177": (20,),
}
_SPARSE = ("frontal", "superlu", "pardiso", "mumps")
SOLVERS = {
    (LINE, 14): ("banded", *_SPARSE, "amg"),
    (HEAT, 8): ("cholmod", *_SPARSE, "amg"),
    (FLOW, 16): (*_SPARSE, "amg"),
    (CUBE, 16): (*_SPARSE, "amg"),
    (MEMBRANE, 20): ("cholmod", *_SPARSE),
    (RAIL, 20): ("cholmod", *_SPARSE, "amg"),
    ("anemometer", 20): (*_SPARSE, "amg"),
    ("plate, 3e4", 20): ("cholmod", *_SPARSE),
    ("solid, 2e4", 16): ("cholmod", *_SPARSE),
    ("Stokes, 2e4", 12): _SPARSE,
}


def reduce(model: str, order: int, label: str = "reduce", repeats: int = 3, **options) -> Case:
    return Case(model, order, label, partial(calls.reduction, **options), repeats)


def headline(model: str, order: int, repeats: int = 3, lu: int = 5, **options) -> list[Case]:
    """Make the cases for `reduce` with and without the extras, and for one LU."""
    work = partial(calls.reduction, **options)
    return [
        *[Case(model, order, "LU", baselines.one_lu, lu)] * bool(lu),
        Case(model, order, "reduce", work, repeats),
        Case(model, order, "reduce without extras", work, repeats, hidden=EXTRAS),
    ]


def step(model: str, order: int, label: str = "step", repeats: int = 1, **options) -> Case:
    return Case(model, order, label, partial(calls.tsia_step, **options), repeats)


def groups() -> dict[str, list[Case] | list[reading.Case]]:
    return {
        "headline": [
            *headline(FLOW, 16, 5),
            reduce(FLOW, 16, "tsia", method=lqo.tsia),
            *headline(HEAT, 8, 5),
            *headline(RAIL, 20, 5),
            *headline(CUBE, 16, lu=1),
            *headline("2-D flow, 1e4", 16),
            *headline("3-D flow, 1e4", 16),
        ],
        "structures": [
            case
            for model, order in STRUCTURES.items()
            for case in (
                Case(model, order, "modal analysis", baselines.modal_analysis),
                *headline(model, order, lu=0),
            )
        ],
        "band": bands.cases(),
        "properties": properties.cases(),
        "simulation": simulation.cases(),
        "reading": reading.cases(),
        "million": [
            *headline("2-D flow, 1e6", 16, 1, lu=1),
            reduce("3-D flow, 1e6", 16, repeats=1),
            Case(HUGE, 8, "reduce", calls.reduction_with_estimate, 1),
        ],
        "scipy": [
            reduce(PAPER, 30, repeats=5),
            Case(PAPER, 30, "SciPy Algorithm 1", baselines.scipy_algorithm_1),
        ],
        "pymor": [
            reduce(LINEAR, 20, repeats=5),
            step(LINEAR, 20),
            Case(LINEAR, 20, "pyMOR balanced truncation", baselines.pymor_truncation, 1),
            Case(LINEAR, 20, "pyMOR TSIA", baselines.pymor_tsia_extrapolated, 1),
            reduce(SMALL_LINEAR, 20),
            Case(SMALL_LINEAR, 20, "pyMOR balanced truncation", baselines.pymor_truncation, 1),
            Case(SMALL_LINEAR, 20, "pyMOR TSIA", baselines.pymor_tsia, 1),
        ],
        "parts": [
            *(
                case
                for model, order in ((FLOW, 16), (RAIL, 20))
                for case in (
                    reduce(model, order, repeats=5),
                    reduce(model, order, "one start", effort=0),
                    reduce(model, order, "balanced_truncation", method=lqo.balanced_truncation),
                    Case(model, order, "h2_norm", calls.norm),
                )
            ),
            *(step(FLOW, 16, f"step, {k} threads", 3, workers=k) for k in (1, 2)),
            *(step(LINE, 14, f"step, {name}", 3, solver=name) for name in ("banded", "superlu")),
            Case(RAIL, 20, "accelerated", calls.tsia_on_surrogate, 1),
            Case(RAIL, 20, "plain", partial(calls.tsia_on_surrogate, safeguard=False), 1),
            reduce(MEMBRANE, 20),
            Case(MEMBRANE, 20, "doubled", calls.as_first_order, 1),
        ],
        "solvers": [
            case
            for (model, order), names in SOLVERS.items()
            for case in solvers(model, order, names)
        ],
        "quality": [
            case
            for model, orders in QUALITY.items()
            for order in orders
            for case in quality(model, order)
        ],
        "spread": mumps.cases() if "mumps" in lqo.solvers.available() else [],
        "cluster": [
            *(cluster(model, 16, 1) for model in CLUSTER),
            cluster(CLUSTER[-1], 16, 2),
        ],
    }


def solvers(model: str, order: int, names: tuple[str, ...]) -> list[Case]:
    """Make a case for each back end. One that is known to be far slower gets one limited run."""
    cases = [reduce(model, order, repeats=5)]
    for name in (name for name in names if name in lqo.solvers.available()):
        is_slow = (name == "amg") != (model == CUBE)
        work = partial(calls.reduction, solver=name)
        cases.append(
            Case(model, order, f"reduce, {name}", work, *((1, 30) if is_slow else (3, 300)))
        )
    return cases


def quality(model: str, order: int) -> list[Case]:
    return [
        reduce(model, order, repeats=1),
        reduce(model, order, "Algorithm 1", 1, method=lqo.tsia, start="diag", safeguard=False),
        reduce(model, order, "balanced_truncation", 1, method=lqo.balanced_truncation),
    ]


def cluster(model: str, order: int, workers: int) -> Case:
    solver = "pardiso" if "pardiso" in lqo.solvers.available() else "superlu"
    work = partial(calls.cluster_step, workers=workers, solver=solver)
    return Case(model, order, f"step, {workers} workers", work, 1)


def suite(name: str) -> list[Case | reading.Case]:
    """Return the cases of a suite or a group."""
    if name == "smoke":
        model = "2-D flow, 900"
        return [
            *headline(model, 4, 1),
            Case(model, 4, "SciPy Algorithm 1", baselines.scipy_algorithm_1, 1),
        ]
    names = {"quick": ["headline", "scipy"], "full": list(groups())}.get(name, [name])
    return [case for group in names for case in groups()[group]]
