"""The sweep for silent errors: many seeded models of several kinds, each against a dense solution.

To look into one seed, `draw(seed)` gives its model and its requests, and `trial(seed)` judges them.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from lqo_sparse.resources.isolation import isolated, packed
from lqo_sparse.resources.limits import free_memory, worker_count

from .. import pages
from .cases import LARGEST, draw, kind_of
from .kinds import KINDS
from .report import faults, summary
from .trial import Trial, trial
from .verdicts import FAILURES, OVER_TIME, Outcome

__all__ = ["KINDS", "LARGEST", "MODELS", "draw", "run", "summary", "trial"]

MODELS = 2000
_BATCH = 50  # seeds for one process. Fewer report sooner, and repeat the imports more often.
_TIME_LIMIT = 300.0  # seconds for one seed, in case a call cannot be interrupted


def run(
    seeds: Sequence[int],
    largest: int,
    docs: Path,
    kind: str | None = None,
    processes: int | None = None,
) -> int:
    """Print each call that is not right, and the summary. Return 1 if any call is a failure.

    Only a whole sweep fills the docs' table.
    """
    seeds, trials = [seed for seed in seeds if kind in (None, kind_of(seed))], []
    if not seeds:
        raise SystemExit("No model of that kind has one of these seeds. Raise --count.")
    for seed, found in zip(seeds, _trials(seeds, largest, processes), strict=True):
        trials.append(found)
        for line in faults(seed, found):
            print(line, flush=True)
    print(block := summary(trials))
    if len(seeds) >= MODELS and kind is None and largest >= LARGEST:
        pages.fill(docs, {"sweep": block})
    return int(any(o.verdict in FAILURES for each in trials for o in each.outcomes.values()))


def _trials(seeds: list[int], largest: int, processes: int | None) -> Iterator[Trial]:
    """Yield the trials in order. Batches of them run in one process for each core."""
    processes = worker_count(processes)
    size = min(_BATCH, -(-len(seeds) // processes))
    batches = [seeds[start : start + size] for start in range(0, len(seeds), size)]
    with ThreadPoolExecutor(processes) as threads:
        for batch in threads.map(partial(_isolated_batch, largest=largest), batches):
            yield from batch


def _isolated_batch(seeds: list[int], largest: int) -> list[Trial]:
    """If a seed ends its process, record that, and go on with the next in a new one."""
    trials = []
    while rest := seeds[len(trials) :]:
        ended = isolated(packed(partial(_batch, rest, largest)), _TIME_LIMIT, free_memory())
        trials += ended.results
        if ended.status != "ok" and len(trials) < len(seeds):
            lost = Outcome("crashed", None, 0.0, ended.reason)
            if ended.status == "time limit":
                lost = lost._replace(verdict=OVER_TIME, seconds=_TIME_LIMIT)
            trials.append(Trial({"kind": kind_of(seeds[len(trials)])}, {"the process": lost}))
    return trials


def _batch(seeds: list[int], largest: int) -> Iterator[Trial]:
    threadpool_limits(1)
    yield from (trial(seed, largest) for seed in seeds)
