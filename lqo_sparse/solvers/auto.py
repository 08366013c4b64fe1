"""The automatic choice of back end."""

from typing import NamedTuple

from ..text import format_bytes
from .base import Solver
from .pencil import Pencil
from .registry import BUILT_IN

_WORTH_INSTALLING = 3.0


class Workload(NamedTuple):
    """What a typical call waits for. The default is that of Sylvester equations."""

    factorizations: int = 30
    columns: int = 120
    digits: int = 12  #: that an iterative solve must reach, on average

    @classmethod
    def of_surrogate(cls, inputs: int) -> "Workload":
        return cls(3, 35 * inputs + 10, 6)


class Choice(NamedTuple):
    solvers: list[Solver]  #: the first choice, then those to fall back on
    reason: str
    advice: str = ""  #: about a back end that is missing and would be much faster


class _Option(NamedTuple):
    name: str
    seconds: float  #: the workload on the reference machine; only ratios matter
    nbytes: float  #: one complex factor
    because: str


def choose(pencil: Pencil, memory: int, work: Workload, requested: Solver | None = None) -> Choice:
    """The back ends that suit the pencil and fit `memory`, fastest first."""
    if requested is not None:
        return Choice([requested], "It was asked for.")
    options = _options(pencil.factored, work)
    ranked = sorted(options, key=lambda o: (1, o.nbytes) if o.nbytes > memory else (0, o.seconds))
    usable = [option for option in ranked if BUILT_IN[option.name].installed()]
    best, fastest = usable[0], min(usable, key=lambda option: option.seconds)
    reason = best.because
    if best is not fastest:
        reason = (
            f"a {fastest.name} factor would take about {format_bytes(fastest.nbytes)}, "
            f"and the memory budget leaves {format_bytes(max(memory, 0))}"
        )
    if pencil.half_size:
        reason = f"this vibrating structure is solved at half size, where {reason}"
    advice = ""
    if best.seconds > max(_WORTH_INSTALLING * ranked[0].seconds, 5):
        advice = (
            f"{ranked[0].name} would be about {best.seconds / ranked[0].seconds:.0f} times faster "
            f"than {best.name} on this model. To get it: {BUILT_IN[ranked[0].name].install}"
        )
    solvers = [BUILT_IN[o.name]() for o in usable if o is best or o.nbytes < 2 * memory]
    return Choice(solvers, f"{reason[0].upper()}{reason[1:]}.", advice)


def _options(pencil: Pencil, work: Workload) -> list[_Option]:
    """Each back end that applies, with a cost model fitted to the solver benchmark."""
    n, nnz, sparsity = pencil.n, pencil.nnz, pencil.sparsity
    fill, flops, width = sparsity.fill, sparsity.flops, sparsity.band_width
    oscillatory = len(pencil.values) > 2
    definite = pencil.symmetric and not oscillatory

    def total(analysis: float, factor: float, column: float) -> float:
        return 1e-9 * (analysis + work.factorizations * factor + work.columns * column)

    fits = f"its factors fit in memory (about {format_bytes(22 * fill)} each)"
    kind = "symmetric" if pencil.symmetric else "not symmetric"
    half = 0.5 if pencil.symmetric else 1
    options = [
        _Option(
            "superlu",
            total(350 * nnz, 600 * n + 0.45 * flops, 4 * fill + 20 * n),
            38 * fill,
            f"the pencil is sparse and {kind}, {fits}, and nothing installed is faster on it",
        ),
        _Option(
            "pardiso",
            total(2e7 + 700 * nnz, 3000 * n + 0.09 * half * flops, 1.5 * fill + 130 * n + 5e4),
            38 * half * fill + 400 * n,
            f"the pencil is sparse and {kind}, and {fits}",
        ),
    ]
    if definite:
        # Simplicial or supernodal, and one at a time, since it holds the GIL.
        factor = 2 * min(200 * n + 0.5 * flops, 2500 * n + 0.06 * flops)
        cost = total(150 * nnz, factor, 3.5 * fill + 10 * n)
        options.append(_Option("cholmod", cost, 38 * fill, f"A and E are symmetric, and {fits}"))
    if n <= 2000:
        cost = total(0, 5 * n**2 + 0.03 * n**3, 0.7 * n**2)
        options.append(_Option("dense", cost, 16 * n**2, "the pencil is small or nearly full"))
    if width <= min(100, n / 10):
        cost = total(0, n * (60 + 0.3 * width**2), n * (4 + 1.5 * width))
        band = f"the pencil fits a band of width {sparsity.lower + sparsity.upper + 1}"
        options.append(_Option("banded", cost, 16 * n * width, band))
    if n >= 1000 and not oscillatory and pencil.diagonal_weight > 0.3:
        cost = total(1100 * nnz, 50 * nnz, 33 * work.digits * nnz)
        because = "factors would fill in as on a 3-D mesh, and the strong diagonal suits multigrid"
        options.append(_Option("amg", cost, 150 * nnz, because))
    return options
