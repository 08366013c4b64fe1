"""A damaged copy gives an error or a warning, and never another model in silence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo

from ..writers import EXPORTS, holds, put, read, structure

K, M = structure(5)


def outcome(folder, files):
    """Return the matrices, or None if there was an error or a warning."""
    try:
        return read(put(folder, files))
    except (lqo.FileError, UserWarning) as error:
        assert error.__cause__ is None, error  # A library's message gives no advice.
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
