"""The automatic choice of back end."""

from typing import NamedTuple

from ..resources.limits import worker_count
from ..text import format_bytes
from .backends.mumps.launch import launched_ranks
from .base import Solver
from .footprint import Outline
from .pencil import Pencil
from .registry import BUILT_IN

_WORTH_INSTALLING = 3.0
_BASIS_SHARE = 0.5  # the most of a budget that is kept for a basis whose size is only a guess


class Workload(NamedTuple):
    """What a typical call waits for. The default is that of Sylvester equations."""

    factorizations: int = 30
    columns: int = 120
    digits: int = 12  #: that an iterative solve must reach, on average
    builds_basis: bool = False  #: it has real shifts, and keeps the columns

    @classmethod
    def of_surrogate(cls, inputs: int) -> "Workload":
        return cls(3, 35 * inputs + 10, 6, builds_basis=True)

    @property
    def itemsize(self) -> int:
        return 8 if self.builds_basis else 16


class Choice(NamedTuple):
    solvers: list[Solver]  #: the first choice, then those to fall back on
    reason: str
    advice: str = ""  #: about a back end that is missing and would be much faster


class _Option(NamedTuple):
    name: str
    seconds: float  #: the workload on the reference machine; only ratios matter
    because: str


def choose(pencil: Pencil, memory: int, work: Workload, requested: Solver | None = None) -> Choice:
    """The back ends that suit the pencil and fit `memory`, fastest first."""
    if requested is not None:
        return Choice([requested], "It was asked for.")
    outline = Outline.of(pencil.factored)
    options, sizes, room = _ranking(outline, memory, work)
    usable = [option for option in options if BUILT_IN[option.name].installed()]
    best, fastest = usable[0], min(usable, key=lambda option: option.seconds)
    reason = best.because
    if best is not fastest:
        reason = (
            f"a {fastest.name} factor would take about {format_bytes(sizes[fastest.name])}, "
            f"and the memory budget leaves {format_bytes(max(room, 0))}"
        )
    if pencil.half_size:
        reason = f"this vibrating structure is solved at half size, where {reason}"
    advice = " ".join(
        f"{missing.name} would be about {best.seconds / missing.seconds:.0f} times faster than "
        f"{best.name} on this model. To get it: {BUILT_IN[missing.name].install}."
        for missing in options[: options.index(best)]
        if best.seconds > max(_WORTH_INSTALLING * missing.seconds, 5)
    )
    solvers = [BUILT_IN[o.name]() for o in usable if o is best or sizes[o.name] < 2 * memory]
    return Choice(solvers, f"{reason[0].upper()}{reason[1:]}.", advice)


def ranked(outline: Outline, memory: float, work: Workload) -> list[str]:
    """The names of the installed back ends, as `choose` would order them."""
    return [o.name for o in _ranking(outline, memory, work)[0] if BUILT_IN[o.name].installed()]


def seconds(name: str, pencil: Pencil, work: Workload) -> float:
    """What the work takes once the pencil is analysed. An unknown back end stands as SuperLU."""
    outline = Outline.of(pencil.factored)
    with_it, without = (
        {option.name: option.seconds for option in _options(outline, each)}
        for each in (work, Workload(0, 0))
    )
    name = name if name in with_it else "superlu"
    return with_it[name] - without[name]


def _ranking(
    outline: Outline, memory: float, work: Workload
) -> tuple[list[_Option], dict[str, int], float]:
    """Those that fit by speed and then the others by size, their sizes, and the room for them."""
    options = _options(outline, work)
    sizes = {option.name: outline.solver_bytes(option.name, work.itemsize) for option in options}
    basis = 8 * outline.n * work.columns * work.builds_basis
    room = memory - min(basis, _BASIS_SHARE * memory)
    options.sort(key=lambda o: (1, sizes[o.name]) if sizes[o.name] > room else (0, o.seconds))
    return options, sizes, room


def _options(pencil: Outline, work: Workload) -> list[_Option]:
    """Each back end that applies, with a cost model fitted to the solver benchmark."""
    n, nnz, sparsity = pencil.n, pencil.nnz, pencil.sparsity
    fill, flops, width = sparsity.fill, sparsity.flops, sparsity.band_width
    definite = pencil.symmetric and pencil.strong_diagonal and pencil.parts == 2

    def total(analysis: float, factor: float, column: float) -> float:
        return 1e-9 * (analysis + work.factorizations * factor + work.columns * column)

    fits = f"its factors fit in memory (about {format_bytes(22 * fill)} each)"
    kind = "symmetric" if pencil.symmetric else "not symmetric"
    half, cores = 0.5 if pencil.symmetric else 1, worker_count(None)
    sparse = f"the pencil is sparse and {kind}"
    analysis, column = 2e7 + 400 * nnz, fill + 60 * n + 5e4
    factor = half * (2500 * n + 0.11 * flops / cores)
    if not pencil.strong_diagonal:  # PARDISO tries three settings, and then refines every solve
        factor, column = factor + 3 * analysis, 3 * column
    options = [
        _Option(
            "superlu",
            total(350 * nnz, 600 * n + 0.45 * flops, 4 * fill + 20 * n),
            f"{sparse}, {fits}, and nothing installed is faster on it",
        ),
        _Option("pardiso", total(analysis, factor, column), f"{sparse}, and {fits}"),
    ]
    if pencil.strong_diagonal:
        # A third of the operations are in the last fronts, which have one thread.
        factor = half * (700 * n + 0.02 * flops * (1 + 2 / cores))
        cost = total(1e6 + 400 * n + 50 * nnz, factor, 0.5 * fill + 25 * n + 5e5)
        options.append(_Option("frontal", cost, f"{sparse}, its diagonal is strong, and {fits}"))
    if launched_ranks() == 1:  # or it would take ranks that have work of their own
        factor = half * (4000 * n + 0.025 * flops * (0.5 + 1 / cores))
        cost = total(1e9 + 100 * nnz, factor * (2 - pencil.strong_diagonal), fill + 900 * n)
        options.append(_Option("mumps", cost, f"{sparse}, its fronts are large, and {fits}"))
    if definite:
        # Simplicial or supernodal, and one at a time, since it holds the GIL.
        factor = 2 * min(200 * n + 0.5 * flops, 2500 * n + 0.06 * flops)
        cost = total(150 * nnz, factor, 3.5 * fill + 10 * n)
        options.append(_Option("cholmod", cost, f"A and E are symmetric, and {fits}"))
    if n <= 2000:
        cost = total(0, 5 * n**2 + 0.03 * n**3, 0.7 * n**2)
        options.append(_Option("dense", cost, "the pencil is small or nearly full"))
    if width <= min(100, n / 10):
        cost = total(0, n * (60 + 0.3 * width**2), n * (4 + 1.5 * width))
        band = f"the pencil fits a band of width {sparsity.lower + sparsity.upper + 1}"
        options.append(_Option("banded", cost, band))
    if pencil.suits_multigrid:
        cost = total(350 * nnz, 25 * nnz, 14 * work.digits * nnz)
        because = "factors would fill in as on a 3-D mesh, and the strong diagonal suits multigrid"
        options.append(_Option("amg", cost, because))
    return options
