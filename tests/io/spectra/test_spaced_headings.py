"""Headings that the numbers' separator does not part, as `numpy.savetxt` writes them."""

import numpy as np
import pytest

import lqo_sparse as lqo
from lqo_sparse.io.spectra.reading import read_spectrum

TABLE = np.array([[1, 0.01], [2, 0.04]])


def read(folder, header, delimiter):
    np.savetxt(folder / "noise.txt", TABLE, header=header, delimiter=delimiter)
    return read_spectrum(folder / "noise.txt")


@pytest.mark.parametrize("delimiter", " ,\t")
@pytest.mark.parametrize(
    ("header", "hertz"),
    [
        ("Frequency (kHz) PSD (N^2/Hz)", 1000),
        ("Frequency [kHz]   Force PSD [N^2/Hz]", 1000),
        ("frequency in kHz, force density", 1000),
        ("Frequency (kHz) Channel 1", 1000),
        ("f / kHz  PSD / N^2/Hz", 1000),
        ("freq_kHz psd", 1000),
        ("Frequency (rpm) PSD (N^2/Hz)", 1 / 60),
        ("Frequency Hz force density", 1),
        ("Shaker run up to 2 kHz\nFrequency (Hz) PSD (N^2/Hz)", 1),
    ],
)
def test_the_unit_is_read(tmp_path, header, hertz, delimiter):
    assert read(tmp_path, header, delimiter) == lqo.Band.psd(hertz * TABLE[:, 0], TABLE[:, 1])


@pytest.mark.parametrize("delimiter", " ,\t")
@pytest.mark.parametrize(
    "header",
    ["Frequency [Hz]  PSD [dB]", "f (Hz) two-sided PSD", "frequency in kHz", "freq Hz level dB"],
)
def test_what_is_no_density_or_fits_no_column_is_refused(tmp_path, header, delimiter):
    with pytest.raises(lqo.FileError):
        read(tmp_path, header, delimiter)
