"""The sweep for silent errors: many finite-element models, each against a dense solution."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lqo_sparse.resources.isolation import isolated, packed
from lqo_sparse.resources.limits import free_memory, worker_count

from .. import pages
from .trial import CALLS, VERDICTS, Outcome, trial

Trial = tuple[dict[str, Any], dict[str, Outcome]]

MODELS, LARGEST = 1000, 1500  #: unknowns, beyond which the dense solution takes most of the time
_NEIGHBOURS = 10
_KIND = "family", "load", "output"  # which decide how many modes a result needs
_BATCH = 100  # seeds for one process. Fewer report sooner, and repeat the warm-up more often.
_TIME_LIMIT = 900.0  # seconds for one seed
_WARM_UP = range(12), 500  # seeds and a size that load every library and kernel


def run(seeds: range, largest: int, docs: Path) -> int:
    """Print each call that is not right, and fill the docs' table. Return 1 if any is wrong."""
    trials = []
    for seed, (traits, outcomes) in zip(seeds, _trials(seeds, largest), strict=True):
        trials.append((traits, outcomes))
        for call, (verdict, off, _, said) in outcomes.items():
            if verdict != "right":
                print(f"Seed {seed}, {call}: {verdict}, {off:.2g} of what is allowed. {said}")
                print("   ", *traits.values(), sep="  ", flush=True)
    print(block := summary(trials))
    if len(seeds) >= MODELS:
        pages.fill(docs, {"sweep": block})
    return int(any(o.verdict == "silently wrong" for _, each in trials for o in each.values()))


def summary(trials: list[Trial]) -> str:
    rows = []
    for call in CALLS:
        some = [(traits, outcomes[call]) for traits, outcomes in trials if call in outcomes]
        counts = Counter(outcome.verdict for _, outcome in some)
        figures = [f"{count:,}" for count in (len(some), *(counts[each] for each in VERDICTS))]
        rows.append([f"`{call}`", *figures, f"{max(_slowness(some), default=1):.1f}"])
    header = ["Call", "Models", *map(str.capitalize, VERDICTS), "Slowest ÷ similar models"]
    clean = sum(all(o.verdict == "right" for o in outcomes.values()) for _, outcomes in trials)
    verdict = (
        f"On **{clean:,}** of the {len(trials):,} models every call is right, with no warning."
    )
    return f"{pages.table(header, rows)}\n\n{verdict}"


def _slowness(some: list[tuple[dict[str, Any], Outcome]]) -> Iterator[float]:
    """Yield each time over the median for the supported models of its kind and nearest size."""
    held = [(traits, outcome) for traits, outcome in some if traits["support"] != "free"]
    for traits, outcome in some:
        others = [
            (abs(np.log(other["unknowns"] / traits["unknowns"])), timed.seconds)
            for other, timed in held
            if other is not traits and all(other[name] == traits[name] for name in _KIND)
        ]
        if nearest := sorted(others, key=lambda pair: pair[0])[:_NEIGHBOURS]:
            yield outcome.seconds / np.median([seconds for _, seconds in nearest])


def _trials(seeds: range, largest: int) -> Iterator[Trial]:
    """Yield the trials in order. Batches of them run in one process for each core."""

    def run_batch(start: int) -> list[Trial]:
        job = packed(partial(_batch, seeds[start : start + _BATCH], largest))
        outcome = isolated(job, _TIME_LIMIT, free_memory())
        if outcome.status != "ok":
            raise RuntimeError(f"Seed {seeds[start + len(outcome.results)]}: {outcome.reason}")
        return outcome.results

    with ThreadPoolExecutor(worker_count(None)) as threads:
        for batch in threads.map(run_batch, range(0, len(seeds), _BATCH)):
            yield from batch


def _batch(seeds: range, largest: int) -> Iterator[Trial]:
    threadpool_limits(1)
    for seed in _WARM_UP[0]:
        trial(seed, _WARM_UP[1])
    yield from (trial(seed, largest) for seed in seeds)
