"""Timing each case in a process of its own, and checking its error on the full model."""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path
from statistics import median
from typing import Any

import lqo_sparse as lqo
from lqo_sparse.resources.isolation import isolated, packed
from lqo_sparse.resources.limits import free_memory
from lqo_sparse.study.h2_reference import H2Reference
from lqo_sparse.study.warmup import warm_up

from .models import build


@dataclass(frozen=True)
class Timed:
    seconds: float
    rom: lqo.LQOSystem | None = None
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    model: str
    order: int
    label: str
    work: Callable[[lqo.LQOSystem, int], Timed]
    repeats: int = 3
    time_limit: float = 900
    hidden: tuple[str, ...] = ()  #: modules that are to seem not installed

    @property
    def key(self) -> str:
        return f"{self.model} | {self.order} | {self.label}"

    def timings(self, folder: Path | None) -> Iterator[Timed | None]:
        warnings.simplefilter("ignore")
        sys.modules.update(dict.fromkeys(self.hidden))  # type: ignore[arg-type]
        system = build(self.model, folder)
        warm_up("auto")
        yield None
        for _ in range(self.repeats):
            yield self.work(system, self.order)


def measure(cases: list[Case], folder: Path | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each case's key and record."""
    first = {case.model: i for i, case in reversed(list(enumerate(cases)))}
    for model, group in groupby(sorted(cases, key=lambda c: first[c.model]), lambda c: c.model):
        # The model is built again if an error is needed, as the largest fit in memory only once.
        n, reference = build(model, folder).n, None
        for case in group:
            job = packed(partial(case.timings, folder))
            outcome = isolated(job, case.time_limit, free_memory())
            record = {"model": model, "n": n, "order": case.order, "label": case.label}
            record |= {"status": outcome.status, "reason": outcome.reason}
            if outcome.status == "time limit":
                record |= {"seconds": case.time_limit, "lower_bound": True}
            if outcome.status == "ok":
                runs = outcome.results[1:]
                times = [run.seconds for run in runs]
                record |= {"seconds": median(times), "times": times, **runs[-1].facts}
                record |= {"spread": max(times) - min(times), "peak_bytes": outcome.peak_bytes}
                if rom := runs[-1].rom:
                    reference = reference or H2Reference(build(model, folder))
                record["error"] = reference and reference.error(rom)
            yield case.key, record
