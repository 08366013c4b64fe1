"""A short run of the sweep for silent errors, and that the sweep can fail."""

from dataclasses import replace

import pytest

import lqo_sparse as lqo
from bench import sweep
from bench.sweep import models
from bench.sweep.trial import Outcome, trial


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5000, 5036))
def test_every_call_is_right_with_no_warning(seed):
    traits, outcomes = trial(seed, 500)
    assert {name: o for name, o in outcomes.items() if o.verdict != "right"} == {}, traits


def test_a_wrong_error_is_caught(monkeypatch):
    def reduce(*arguments, true=lqo.reduce, **options):
        result = true(*arguments, **options)
        return replace(result, error=0.97 * result.error)

    monkeypatch.setattr(lqo, "reduce", reduce)
    assert trial(5000, 100)[1]["reduce"].verdict == "silently wrong"


def test_the_summary_counts_and_finds_the_slow_one():
    def model(unknowns, verdict="right", seconds=1.0):
        traits = models.draw(0, 40).traits | {"unknowns": unknowns, "support": "removed"}
        return traits, {"reduce": Outcome(verdict, 0.0, seconds, "")}

    text = sweep.summary([model(10), model(11, "warned"), model(12, seconds=7.0), model(13)])
    assert "| `reduce` | 4 | 3 | 1 | 0 | 0 | 7.0 |" in text and "**3** of the 4" in text
