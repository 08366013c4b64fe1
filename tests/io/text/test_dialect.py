"""The one sniffer finds the dialect in which a matrix or a spectrum was written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.io.spectra.reading import read_spectrum
from lqo_sparse.io.text.dialect import sniff_separator
from lqo_sparse.io.text.layout import layout_of
from lqo_sparse.io.text.parsing import parse_table

#: Each is a separator and a decimal mark.
DIALECTS = st.sampled_from(
    [(separator, ".") for separator in (",", ", ", " , ")]
    + [
        (separator, mark)
        for separator in (";", "; ", "|", " | ", "\t", " ", "   ")
        for mark in ".,"
    ]
)
FORMS = st.sampled_from(["{!r}", "{:.2f}", "{:.4f}", "{:.8e}"])  # 1,250 would be ambiguous.
TITLES = st.sampled_from(["", "Test 4, first run\n", "# made by hand; checked\n", "\n"])


def text_of(rows, dialect, form, title):
    separator, mark = dialect
    lines = (separator.join(form.format(x).replace(".", mark) for x in row) for row in rows)
    return title + "".join(line + "\n" for line in lines)


def quarters(low, high):
    return st.integers(4 * low, 4 * high).map(lambda k: k / 4)


@settings(max_examples=300)
@given(st.data(), DIALECTS, FORMS, TITLES, st.integers(2, 5))
def test_a_matrix_comes_back_from_any_dialect(data, dialect, form, title, width):
    row = st.lists(quarters(-5000, 5000), min_size=width, max_size=width)
    rows = [[0.5] * width, *data.draw(st.lists(row, max_size=4))]  # 0, 1, … would be headings.
    layout = layout_of(text := text_of(rows, dialect, form, title))
    table = parse_table([text[layout.start :]], layout.width, 0, layout.dialect)
    assert table.values.tolist() == rows


@settings(max_examples=150)
@given(st.data(), DIALECTS, FORMS, TITLES, st.booleans())
def test_a_spectrum_comes_back_from_any_dialect(
    tmp_path_factory, data, dialect, form, title, headings
):
    frequencies = sorted(data.draw(st.sets(quarters(1, 5000), min_size=2, max_size=5)))
    # Between blanks, "1,5 250,5" could also be 1, 5250 and 5, so the densities stay below 100.
    values = [data.draw(quarters(1, 99)) for _ in frequencies]
    title += f"Hz{dialect[0]}PSD\n" * headings
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_text(text_of(zip(frequencies, values, strict=True), dialect, form, title))
    assert read_spectrum(path) == lqo.Band.psd(frequencies, values)


@pytest.mark.parametrize(
    ("line", "thousands", "separator"),
    [
        ("1,1, 2,1, 3.5", False, ","),
        ("1 100,5", False, " "),
        ("1 100,5", True, ","),
        ("1,5|2,5", True, "|"),
        ('"2,000",0.5', True, ","),
        ("1,5;", False, ";"),
        ("1.5", False, " "),
    ],
)
def test_lines_that_could_be_split_in_two_ways(line, thousands, separator):
    assert sniff_separator([line], thousands=thousands) == separator


def test_the_other_files_show_that_one_column_has_decimal_commas():
    assert layout_of("1,5\n2,5\n").width == 2
    layout = layout_of("1,5\n2,5\n", decimal=",")
    table = parse_table(["1,5\n2,5\n"], layout.width, 0, layout.dialect)
    assert np.array_equal(table.values, [[1.5], [2.5]])
