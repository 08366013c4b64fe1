"""The flag --step-times, and the flags that constrain a reduction."""

import pytest

import lqo_sparse as lqo
from lqo_sparse.cli.arguments import parsed
from lqo_sparse.model.band import step_times

from .test_cli import run  # noqa: F401

FLAG, BAND = "--step-times 1ms:10s", lqo.Band.steps(1e-3, 10)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("1ms:1e4s", (1e-3, 1e4)),
        ("9:20ms", (0.009, 0.02)),
        ("3ns:5us", (3e-9, 5e-6)),
        ("1\N{MICRO SIGN}s:2\N{GREEK SMALL LETTER MU}s", (1e-6, 2e-6)),
        ("0.5 min : 2 h", (30, 7200)),
    ],
)
def test_the_units(text, times):
    assert step_times(parsed(["demo", "--step-times", text]).band) == times


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("1:10", "has no unit. Write it as 1ms:1e4s"),
        ("1ms:10", "has no unit"),
        ("10s", "is not a range of times"),
        ("1:10Hz", "is not in ns, us, ms, s, min or h"),
        ("1s:1ms", "from 1 to 0.001 s are reversed"),
        ("60s:1min", "are equal"),
        ("0:1s", "must be positive"),
        ("1:infs", "positive and finite"),
        ("1:2s --band 1:2Hz", "not allowed with"),
        ("1:2s --psd noise.csv", "not allowed with"),
    ],
)
def test_bad_times(flags, cause):
    with pytest.raises(lqo.InputError, match=cause):
        parsed(f"reduce heat --step-times {flags}".split())


@pytest.mark.slow
def test_every_command_takes_the_times(run):  # noqa: F811
    system = lqo.gallery.heat(100)
    reduced = run(f"reduce heat:100 {FLAG} --order 2 -o rom.mat --json")
    measured = run(f"error heat:100 rom.mat {FLAG} --json")
    noise = run(f"random heat:100 {FLAG} --json")
    timed = run(f"compare heat:100 {FLAG} --order 2 --solvers dense --repeats 1 --json")
    for said in reduced, measured, noise, timed:
        assert said["band"]["step_times"] == [1e-3, 10] and not said["band"]["flat"]
    expected = lqo.h2_error(system, lqo.load("rom.mat"), band=BAND)
    assert [reduced["error"], measured["error"]] == pytest.approx([expected] * 2, rel=1e-3)
    assert noise["rms"] == pytest.approx(lqo.random_response(system, BAND).rms)
    assert timed["rows"][0]["status"] == "ok"


@pytest.mark.parametrize("command", ["demo", "reduce heat"])
@pytest.mark.parametrize("name", ["steady_state", "preserve_structure"])
def test_a_constraint_is_none_unless_it_is_asked_for(command, name):
    assert getattr(parsed(command.split()), name) is None
    assert getattr(parsed([*command.split(), "--" + name.replace("_", "-")]), name) is True
