"""What the sweep prints: each call that is not right, and a table by kind."""

from collections import Counter
from collections.abc import Iterator

from .. import pages
from .kinds import KINDS
from .trial import Trial
from .verdicts import OVER_TIME

# The verdicts that each column counts. A model counts once in every column that applies to it.
_COLUMNS = {
    "Warned": {"warned", "warning too low"},
    "Refused": {"refused"},
    "Crashed": {"crashed"},
    "Silently wrong": {"silently wrong"},
}


def faults(seed: int, trial: Trial) -> Iterator[str]:
    """Yield a line for each call that is not right, and then one with the model's traits."""
    wrong = {call: found for call, found in trial.outcomes.items() if found.verdict != "right"}
    for call, (verdict, miss, seconds, said) in wrong.items():
        off = f", off by {miss.error:.2g} where {miss.allowed:.2g} is allowed" if miss else ""
        yield f"Seed {seed}, {call}: {verdict}{off}, in {seconds:.1f} s. {said}"
    if wrong:
        shown = {k: f"{v:.3g}" if isinstance(v, float) else v for k, v in trial.traits.items()}
        yield "    " + "; ".join(f"{name}: {value}" for name, value in shown.items())


def summary(trials: list[Trial]) -> str:
    by_kind: dict[str, list[Trial]] = {}
    for each in sorted(trials, key=lambda each: list(KINDS).index(each.traits["kind"])):
        tie = each.traits.get("tie")  # A penalty leaves so few digits that it deserves a warning.
        name = {"penalty": "tied by a penalty", "multipliers": "tied by multipliers"}.get(tie)
        by_kind.setdefault(name or each.traits["kind"], []).append(each)
    rows = [_row(kind.capitalize(), some) for kind, some in by_kind.items()]
    header = ["Kind", "Models", "Right, with no warning", *_COLUMNS, "Slowest call (s)"]
    calls = Counter(found.verdict for each in trials for found in each.outcomes.values())
    note = (
        f"Of the {calls.total():,} calls, {calls['warning too low']:,} warned of a smaller error "
        f"than they had, and {calls[OVER_TIME]:,} took {OVER_TIME}."
    )
    return f"{pages.table(header, [*rows, _row('All', trials)])}\n\n{note}"


def _row(name: str, trials: list[Trial]) -> list[str]:
    verdicts = [{found.verdict for found in each.outcomes.values()} for each in trials]
    right = verdicts.count({"right"})
    counts = [sum(bool(counted & each) for each in verdicts) for counted in _COLUMNS.values()]
    slowest = max(found.seconds for each in trials for found in each.outcomes.values())
    share = f"{right:,} ({100 * right / len(trials):.1f} %)"
    return [name, f"{len(trials):,}", share, *(f"{count:,}" for count in counts), f"{slowest:.1f}"]
