"""A damaged copy gives an error or a warning, and never another model in silence."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.io import parsing

from .writers import EXPORTS, holds, put, read, structure

K, M = structure(5)


def outcome(folder, files):
    """The matrices, or None if the user was told."""
    try:
        return read(put(folder, files))
    except (lqo.FileError, UserWarning) as error:
        assert error.__cause__ is None, error  # which would be a library's words, and no cure
        return None


def as_bytes(files):
    return {
        name: text if isinstance(text, bytes) else text.encode() for name, text in files.items()
    }


@pytest.mark.parametrize("mass", [M, np.diag(M.diagonal())], ids=["consistent", "lumped"])
@pytest.mark.parametrize("name", EXPORTS)
def test_a_file_that_is_cut_at_a_line_end(tmp_path, name, mass):
    files = as_bytes(EXPORTS[name](K, mass))
    for file, whole in files.items():
        for end in (k + 1 for k, byte in enumerate(whole[:-1]) if byte == ord("\n")):
            assert outcome(tmp_path, files | {file: whole[:end]}) is None, (file, whole[:end])


@pytest.mark.parametrize("name", EXPORTS)
@given(data=st.data())
def test_a_file_that_is_cut_anywhere(tmp_path_factory, name, data):
    files = as_bytes(EXPORTS[name](K, M))
    file = data.draw(st.sampled_from(list(files)))
    lost = data.draw(st.integers(1, 25) | st.integers(1, len(files[file])))
    fe = outcome(tmp_path_factory.mktemp("cut"), files | {file: files[file][:-lost]})
    assert fe is None or holds(fe, K, M)


@pytest.mark.parametrize("name", EXPORTS)
@given(data=st.data())
def test_changed_bytes_raise_only_our_error(tmp_path_factory, name, data):
    files = as_bytes(EXPORTS[name](K, M))
    file = data.draw(st.sampled_from(list(files)))
    damaged = bytearray(files[file])
    for place in data.draw(st.lists(st.integers(0, len(damaged) - 1), min_size=1, max_size=3)):
        damaged[place] = data.draw(st.sampled_from(b"09-.,e* \n\0\xff"))
    if fe := outcome(tmp_path_factory.mktemp("damaged"), files | {file: bytes(damaged)}):
        assert fe.stiffness.shape == fe.mass.shape and np.isfinite(fe.stiffness.data).all()


def parsed(words):
    return parsing.numbers(parsing.encoded(" ".join(words)), len(words))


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
    assert (found is not None) == bool(parsing.NUMBER.fullmatch(word))
    if found is not None and not any(a + b in word for a in "0159." for b in "+-"):
        assert found[1] == float(word.replace("D", "e"))
