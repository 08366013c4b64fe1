"""The automatic choice of back end: the fastest by its own cost model, of those that fit."""

from typing import NamedTuple

from ..text import format_bytes
from .backends.superlu import SuperLU
from .base import Solver
from .cost import PencilSummary, Workload
from .pencil import Pencil
from .registry import BUILT_IN

# A missing back end is recommended if it would be this many times faster, on a call that takes this
# many seconds. Lower values warn the user about smaller gains.
_WORTH_INSTALLING, _NOTICEABLE_SECONDS = 3.0, 5
# At most this share of the budget is set aside for a basis, whose size is only a guess. More
# protects large bases, and turns more calls to a smaller and slower back end.
_BASIS_SHARE = 0.5
# A back end is kept as a fallback if it is predicted to take less than this many times the budget.
# More allows for a worse prediction, and tries more factors that cannot fit.
_FALLBACK_SIZE = 2


class Choice(NamedTuple):
    """The back ends for one call, and the reason for the first."""

    solvers: list[Solver]  #: The first choice, followed by the fallbacks.
    reason: str
    advice: str = ""  #: How to install a missing back end that would be much faster.


class _Candidate(NamedTuple):
    backend: type[Solver]
    seconds: float
    nbytes: int
    reason: str


def choose(pencil: Pencil, memory: int, work: Workload, requested: Solver | None = None) -> Choice:
    """Choose the installed back ends that suit the pencil and fit `memory`, fastest first."""
    if requested is not None:
        return Choice([requested], "It was asked for.")
    summary = PencilSummary.of(pencil.factored)
    candidates = _candidates(summary, memory, work)
    usable = [each for each in candidates if each.backend.installed()]
    best, fastest = usable[0], min(usable, key=lambda each: each.seconds)
    reason = best.reason
    if best is not fastest:
        left = max(_memory_for_solver(summary, memory, work), 0)
        reason = (
            f"a {fastest.backend.name} factor would take about {format_bytes(fastest.nbytes)}, "
            f"and the memory budget leaves {format_bytes(left)}"
        )
    if pencil.half_size:
        reason = f"the structure is solved in second-order form, where {reason}"
    advice = " ".join(
        f"{missing.backend.name} would be about {best.seconds / missing.seconds:.0f} times faster "
        f"than {best.backend.name} on this model. To get it: {missing.backend.install}."
        for missing in candidates[: candidates.index(best)]
        if best.seconds > max(_WORTH_INSTALLING * missing.seconds, _NOTICEABLE_SECONDS)
    )
    kept = [each for each in usable if each is best or each.nbytes < _FALLBACK_SIZE * memory]
    return Choice([each.backend() for each in kept], f"{reason[0].upper()}{reason[1:]}.", advice)


def ranked(summary: PencilSummary, memory: float, work: Workload) -> list[type[Solver]]:
    """Return the installed back ends that apply, in the order in which `choose` prefers them."""
    return [each.backend for each in _candidates(summary, memory, work) if each.backend.installed()]


def seconds(name: str, pencil: Pencil, work: Workload) -> float:
    """Predict the time of the workload on the named back end, leaving out the analysis.

    A back end with no cost model for this pencil is taken to be as fast as SuperLU.
    """
    summary = PencilSummary.of(pencil.factored)
    cost = BUILT_IN.get(name, SuperLU)._estimate_time(summary, work)
    cost = cost or SuperLU._estimate_time(summary, work)
    return cost.seconds(work) - cost.seconds(Workload(factorizations=0, columns=0))


def _candidates(summary: PencilSummary, memory: float, work: Workload) -> list[_Candidate]:
    """List the back ends that apply: those that fit by speed, and then the others by size."""
    candidates = []
    for backend in BUILT_IN.values():
        if cost := backend._estimate_time(summary, work):
            nbytes = backend._estimate_bytes(summary, work.itemsize)
            candidates.append(_Candidate(backend, cost.seconds(work), nbytes, cost.reason))
    limit = _memory_for_solver(summary, memory, work)
    return sorted(candidates, key=lambda c: (1, c.nbytes) if c.nbytes > limit else (0, c.seconds))


def _memory_for_solver(summary: PencilSummary, memory: float, work: Workload) -> float:
    """Return the part of the budget that the call's basis is expected to leave."""
    basis = 8 * summary.n * work.columns * work.builds_basis
    return memory - min(basis, _BASIS_SHARE * memory)
