"""A spectrum's headings either give the convention that they name, or are refused."""

import pytest

import lqo_sparse as lqo
from lqo_sparse.io.spectrum import read_spectrum


def read(folder, headings):
    (folder / "psd.csv").write_text(f"{headings}\n60,3\n120,6\n", encoding="utf-8")
    return read_spectrum(folder / "psd.csv")


@pytest.mark.parametrize(
    ("headings", "frequencies", "values", "unit"),
    [
        ("speed (rev/min),PSD", [1, 2], [3, 6], "Hz"),
        ("Drehzahl (min⁻¹),PSD", [1, 2], [3, 6], "Hz"),
        ("omega_rad_s,PSD", [60, 120], [3, 6], "rad/s"),
        ("radial frequency (radians/s),PSD", [60, 120], [3, 6], "rad/s"),
        ("freqRadPerSec,PSD", [60, 120], [3, 6], "rad/s"),
        ("frequency (radsec),PSD", [60, 120], [3, 6], "rad/s"),
        ("frequency (kilohertz),PSD", [60e3, 120e3], [3, 6], "Hz"),
        ("FreqkHz,loadBearing", [60e3, 120e3], [3, 6], "Hz"),
        ("peak Hz,PSD +3dB", [60, 120], [3, 6], "Hz"),
        ("cradle frequency,PSD", [60, 120], [3, 6], "Hz"),
        ("f / Hz,port Hz-level one-sided (rad²/Hz)", [60, 120], [3, 6], "Hz"),
        ("breakpoint,F (N²/Hz)", [60, 120], [3, 6], "Hz"),
        ("F (N^2/Hz),Frequency (Hz)", [3, 6], [60, 120], "Hz"),
        ("Hz,PSD amplitude (g^2/Hz)", [60, 120], [3, 6], "Hz"),
        ("Hz,Amplitude ((m/s²)²/Hz)", [60, 120], [3, 6], "Hz"),
        ("Hz,PSD magnitude", [60, 120], [3, 6], "Hz"),
        ("Hz,phase A (V²/Hz)", [60, 120], [3, 6], "Hz"),
        ("first order (Hz),upper order PSD", [60, 120], [3, 6], "Hz"),
        ("cycles/min,PSD", [1, 2], [3, 6], "Hz"),
        ("PSD (g^2/Hz),f", [3, 6], [60, 120], "Hz"),
    ],
)
def test_the_frequencies_and_their_unit(tmp_path, headings, frequencies, values, unit):
    assert read(tmp_path, headings) == lqo.Band.psd(frequencies, values, unit=unit)


@pytest.mark.parametrize(
    "headings",
    [
        "Hz,two-sided PSD (N^2/Hz)",
        "Hz,ASD (N/rtHz)",
        "Hz,N/Hz^0.5",
        "Hz,N Hz^(-1/2)",
        "Hz,N^2 s rad^-1",
        "Hz,PSD_dB",
        "Hz,log10 PSD",
        "freq_MHz,PSD",
        "FreqMHz,PSD",
        "frequency (megahertz),PSD",
        "log10(f),PSD",
        "w,S(w)",
        "Hz,logPSD",
        "Hz,PSDdB",
        "Hz,level (decibels)",
        "angular frequency (1/s),PSD",
        "Hz,Amplitude (g)",
        "Hz,Force (N)",
        "Hz,Autopower (N²)",
        "Hz,Accel [m/s^2]",
        "Hz,SPL",
        "Hz,Phase",
        "Hz,PSD phase (deg)",
        "rpm,N^2/rpm",
        "Order,PSD",
        "cycles/m,PSD",
        "frequency (rad/m),PSD",
    ],
)
def test_another_convention_is_refused(tmp_path, headings):
    with pytest.raises(lqo.FileError, match=r"two-sided|per Hz|unit"):
        read(tmp_path, headings)


def test_the_column_numbers_that_pandas_writes_are_no_point(tmp_path):
    with pytest.raises(lqo.FileError, match="line 1 may be the columns' numbers"):
        read(tmp_path, "0,1")
