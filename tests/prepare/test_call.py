"""Every public call opens in the same way."""

import inspect
import io
import sys

import pytest

import lqo_sparse as lqo
from lqo_sparse.prepare.call import open_call

FLOW = lqo.gallery.flow(484)
ROM = lqo.balanced_truncation(FLOW, 2).rom
ARGUMENTS = {
    "reduce": [2],
    "tsia": [2],
    "balanced_truncation": [2],
    "surrogate": [],
    "gramian_factor": [],
    "h2_norm": [],
    "h2_inner": [ROM],
    "h2_error": [ROM],
    "h2_gradient": [ROM],
    "is_stable": [],
    "simulate": [[0, 1], [[1, 1], [1, 1]]],
    "output_bound": [ROM, [0, 1], [[1, 1], [1, 1]]],
    "frequency_response": [[1.0]],
    "random_response": [(0, 1)],
}
SHARED = "solver", "workers", "memory", "progress"


def test_every_call_that_solves_spells_the_shared_keywords_out_alike():
    expected, functions = inspect.signature(open_call).parameters, vars(lqo).values()
    found = {
        f.__name__: inspect.signature(f).parameters for f in filter(inspect.isfunction, functions)
    }
    assert {name for name in found if set(SHARED) <= set(found[name])} == set(ARGUMENTS)
    for name in ARGUMENTS:
        for keyword in SHARED:
            assert found[name][keyword] == expected[keyword].replace(
                kind=inspect.Parameter.KEYWORD_ONLY
            )


@pytest.mark.parametrize("keyword", SHARED)
@pytest.mark.parametrize("name", ARGUMENTS)
def test_each_refuses_a_bad_one(name, keyword):
    with pytest.raises(lqo.InputError, match=keyword):
        getattr(lqo, name)(FLOW, *ARGUMENTS[name], **{keyword: "some"})


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("name", ARGUMENTS)
def test_each_draws_a_bar_on_a_terminal_alone(name, monkeypatch):
    function = getattr(lqo, name)
    assert getattr(sys.modules[function.__module__], name) is function
    monkeypatch.setenv("TERM", "xterm")
    for stream, progress in (Terminal(), True), (Terminal(), False), (io.StringIO(), True):
        monkeypatch.setattr(sys, "stderr", stream)
        function(FLOW, *ARGUMENTS[name], progress=progress)
        assert ("Starting" in stream.getvalue()) == (progress and stream.isatty())
