"""A spectrum's headings either give the convention that they name, or are refused."""

import pytest

import lqo_sparse as lqo
from lqo_sparse.io.spectra.reading import motions, read_spectrum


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


@pytest.mark.parametrize(
    "columns",
    [
        "PSD 1,PSD 2,CSD 1-2",
        "left,right,cross spectrum (N²/Hz)",
        "F1,F2,Cross-PSD",
        "F1,F2,CPSD_12",
        "F1,F2,coherence",
        "F1,F2,Re(F1 F2)",
        "F1,F2,Kreuzleistungsdichte",
        "S11,S12,S22",
        "G11 N²/Hz,G22 N²/Hz,G12 N²/Hz",
        "S11,S22,|S12|",
        "S11,S22,S12_re",
        "S_F1F1,S_F2F2,S_F1F2",
        "PSD1,PSD2,PSD12",
        "Pxx,Pyy,Cxy",
        "PSD A,PSD B,Cross AB",
        "Force 1,Force 2,Force 1-2",
        "left,right,left*right",
        "Gxx (N^2/Hz),Gyy (N^2/Hz),Gxy (N^2/Hz)",
        "S_aa,S_bb,S_ba",
        "PSD 1,PSD 2,PSD 1-2",
        '"G(1,1)","G(2,2)","G(1,2)"',
    ],
)
@pytest.mark.parametrize("last", ["2", "-2", "2+1j"])
def test_a_cross_spectrum_is_refused(tmp_path, columns, last):
    (tmp_path / "psd.csv").write_text(f"Hz,{columns}\n60,3,4,{last}\n120,6,5,{last}\n", "utf-8")
    with pytest.raises(lqo.FileError, match="is a cross spectrum"):
        read_spectrum(tmp_path / "psd.csv")


@pytest.mark.parametrize(
    "columns",
    [
        "PSD 1,PSD 5,PSD 15",
        "Node 11,Node 12,Node 22",
        "uncorrelated force,incoherent load,non-correlated",
        "LE (N²/Hz),MID (N²/Hz),RE (N²/Hz)",
        "G11,G22,G33",
        "cross beam,across,crosswind",
        "x,y,xy",
        "rear,rim,image",
    ],
)
def test_inputs_with_like_names_are_independent(tmp_path, columns):
    (tmp_path / "psd.csv").write_text(f"Hz,{columns}\n60,3,4,2\n120,6,5,2\n")
    assert read_spectrum(tmp_path / "psd.csv") == lqo.Band.psd([60, 120], [[3, 4, 2], [6, 5, 2]])


QUANTITIES = {
    "an acceleration": "PSD (g^2/Hz);G²/Hz;g2/Hz;PSD_g2_Hz;g**2 per Hz;(m/s²)²/Hz;m^2/s^4/Hz;m2/s3;"
    "[(in/s^2)^2/Hz];(mm/s/s)^2/Hz;Acceleration PSD;accel;Beschleunigung;gn²/Hz;g*g/Hz;µg²/Hz;"
    "(rad/s²)²/Hz;PSD at 14.1 Grms",
    "a velocity": "(m/s)^2/Hz;mm²/s²/Hz;Velocity PSD",
    "a displacement": "mm²/Hz;PSD (in^2/Hz);um^2/Hz",
    None: "N^2/Hz;kN²/Hz;(N m)²/Hz;(N·mm)^2/Hz;Nm2/Hz;lbf^2/Hz;kg²/Hz;G2;leg 2;deg²/Hz;PSD;Pa²/Hz;"
    "force at the accelerometer (N²/Hz);(lbf in)^2/Hz;force at the accelerator;acc. to ISO 10816",
}


@pytest.mark.parametrize(
    ("heading", "motion"), [(x, kind) for kind in QUANTITIES for x in QUANTITIES[kind].split(";")]
)
def test_what_a_column_is_the_spectrum_of(tmp_path, heading, motion):
    read(tmp_path, f"Frequency (Hz),{heading}")
    assert motions(tmp_path / "psd.csv") == [motion]


def test_a_title_tells_where_the_heading_does_not(tmp_path):
    for heading, motion in ("PSD", "an acceleration"), ("N²/Hz", None), ("Force PSD", None):
        read(tmp_path, f"Qualification level in g²/Hz\nHz,{heading}")
        assert motions(tmp_path / "psd.csv") == [motion]
