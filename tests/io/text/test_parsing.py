"""The number parser agrees with Python's, and takes nothing else for a number."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lqo_sparse.io.text.dialect import NUMBER
from lqo_sparse.io.text.parsing import encoded, parse_numbers


def parsed(words):
    return parse_numbers(encoded(" ".join(words)), len(words))


@pytest.mark.parametrize("form", ["{!r}", "{:.18e}", "{:+.15E}", "{:.9e}", "{:g}", "{:.12f}"])
def test_numbers_are_rounded_as_python_rounds_them(form):
    rng = np.random.default_rng(0)
    values = rng.standard_normal(20_000) * 10.0 ** rng.integers(-30, 30, 20_000)
    extremes = rng.integers(0x7FE << 52, size=2000).view(float) if "f" not in form else []
    words = [form.format(x) for x in np.append(values, extremes).tolist()]
    ties = [
        str(2**k + 2 ** (k - 53) * odd + d)
        for k in range(53, 63)
        for odd in (1, 3)
        for d in (-1, 0, 1)
    ]
    words += [*ties, "-0.0", "5e-324", "1e23", "8.5e22", "1.", ".5", "0" * 30 + "1", "1e400"]
    assert parsed(words).tobytes() == np.array([*map(float, words)]).tobytes()


@settings(max_examples=400)
@given(st.text("0159.+-eD", min_size=1, max_size=7))
def test_only_numbers_are_taken_for_numbers(word):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = parsed(["1.5e3", word])
    assert (found is not None) == bool(NUMBER.fullmatch(word))
    if found is not None and not any(a + b in word for a in "0159." for b in "+-"):
        assert found[1] == float(word.replace("D", "e"))
