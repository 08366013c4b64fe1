"""Spectra are read as spreadsheets save them, or refused with the cause."""

import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse.io.spectra.reading import read_spectrum

SPECTRUM = lqo.Band.psd([20, 80.5, 2000], [0.01, 0.04, 7e-3])
SAVED = {
    "bare": "20,0.01\n80.5,0.04\n2000,7e-3",
    "German": "sep=;\r\nFrequenz;Wert\r\n20;0,01\r\n80,5;0,04\r\n2.000;7,00E-03\r\n",
    "title and total": 'Test 4,,\n,,\n,Hz,g²/Hz\n,20,.01\n\n,80.5,0.04\n,"2,000",0.007\n,Total,9\n',
    "pandas": ",psd,frequency\n0,0.01,20\n1,0.04,80.5\n2,0.007,2000\n",
    "savetxt": "# f psd\n2.0e+01  1.0e-02\n# 50 1\n8.05e+01  4.0e-02\n2.0e+03  7.0e-03\n",
    "comments after numbers": "Hz,psd\n20,0.01 # start, flat\n80.5,0.04 # a; b\n2000,0.007 # end\n",
    "GHz": "f (GHz),psd\n2e-8,0.01\n8.05e-8,0.04\n2e-6,0.007\n",
    "units below": "f\tPSD\tnote\nkHz\tN2/Hz\t\n0.02\t0.01\tstart\n0.0805\t0.04\n2\t0.007\n",
}


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spectrum_as_it_is_saved(tmp_path, name, encoding):
    (tmp_path / "s.csv").write_bytes(SAVED[name].encode(encoding))
    assert read_spectrum(tmp_path / "s.csv") == SPECTRUM


@pytest.mark.parametrize(
    ("text", "frequencies", "values"),
    [
        ("20,\t1.250\n30,\t2.500\n40,\t0.500\n", [20, 30, 40], [1.25, 2.5, 0.5]),
        ("20,\t2,5\n30,\t3,5\n", [20, 30], [2.5, 3.5]),
        ('"1,5",\t "2,25"\n"2,5",\t "3,75"\n', [1.5, 2.5], [2.25, 3.75]),
        ('1,5 "1771,5"\n2,5 "2417,25"\n', [1.5, 2.5], [1771.5, 2417.25]),
        ("1,5 1'771,5\n2,5 2'417,25\n", [1.5, 2.5], [1771.5, 2417.25]),
        ("1 100,0.5\n2 200,0.25\n", [1100, 2200], [0.5, 0.25]),
        ("1 000,5\n2 000,3\n", [1000, 2000], [5, 3]),
        ('"frequency\n(Hz)",PSD\n20,1\n30,3\n', [20, 30], [1, 3]),
        ("Test 4, first run\n1.0 2.0\n1.25 3.0\n", [1, 1.25], [2, 3]),
        ("20,1,2 # a\n30,3,4 # b\n", [20, 30], [[1, 2], [3, 4]]),
        ("20,1,1st mode\n30,3,2nd mode\n", [20, 30], [1, 3]),
    ],
)
def test_no_number_is_split_joined_or_left_out(tmp_path, text, frequencies, values):
    (tmp_path / "s.csv").write_text(text)
    assert read_spectrum(tmp_path / "s.csv") == lqo.Band.psd(frequencies, values)


def test_a_spectrum_in_radians_for_two_inputs(tmp_path):
    (tmp_path / "s.csv").write_text("omega (rad/s),a,b\n1,2,3\n4,5,6\n")
    assert read_spectrum(tmp_path / "s.csv") == lqo.Band.psd([1, 4], [[2, 3], [5, 6]], unit="rad/s")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("f;psd\n20;1\n1.000;2\n", "line 3 has '1.000', whose mark may be"),
        ("20 100,5\n50 200,5\n", "line 1 has '20 100,5', whose columns may be separated"),
        ("1,5 250,5\n2,5 300,5\n", "line 1 has '1,5 250,5', whose columns may be separated"),
        ("1 000 0,5\n2 000 0,25\n", "line 1 has '1 000', which may be one number or two"),
        ('20,1\n30,2,"peak\n40,3\n50,4\n', "line 2 opens a quote that it does not close"),
        ("20,1,2;\n30,3,4;\n", "line 1 has '2;' where a number must be"),
        ("20,5 1,5 2,5;\n30,5 3,5 4,5;\n", "line 1 has '2,5;' where a number must be"),
        ("20,1,2#a\n30,3,4#b\n", "line 1 has '2#a' where a number must be"),
        ("20 1 2\n30 3 #REF!\n", "line 2 has '#REF!'"),
        ("f;psd\n20;0.5\n30;0,25\n", "line 3 has '0,25'"),
        ("f,psd\nn/a,1\n20,1\n30,1\n", "line 2 has 'n/a'"),
        ("20,1\n30,1\n40,\n", "line 3 has an empty cell"),
        ("20,1\n30,1\n#REF!,1\n", "line 3"),
        ("f,level (dB)\n20,1\n30,1\n", "no power spectral density"),
        ("f,N²/(rad/s)\n20,1\n30,1\n", "no power spectral density"),
        ("period (s),psd\n20,1\n30,1\n", "in doubt"),
        ("omega,psd\n20,1\n30,1\n", "gives no unit"),
        ("30,1\n20,1\n", "out of order"),
        ("20,1\n30,-1\n", "negative"),
        ("20 Hz,1\n30 Hz,1\n", "plain numbers"),
        ("", "no row"),
        ("PK\x03\x04", "save its sheet as CSV"),
    ],
)
def test_a_spectrum_in_doubt_is_refused(tmp_path, text, cause):
    (tmp_path / "s.csv").write_text(text, "utf-8")
    with pytest.raises(lqo.FileError, match=cause):
        read_spectrum(tmp_path / "s.csv")


def test_a_spectrum_past_the_limit(tmp_path):
    (tmp_path / "s.csv.gz").write_bytes(gzip.compress(b"1,1\n" * 2**23, 1))
    with pytest.raises(lqo.FileError, match="limit"):
        read_spectrum(tmp_path / "s.csv.gz")


@given(st.text('0123456789.,;e- \n"#', max_size=40))
def test_any_text_is_a_spectrum_or_a_file_error(tmp_path_factory, text):
    (path := tmp_path_factory.mktemp("any") / "s.csv").write_text(f"1,2\n3,4\n{text}")
    try:
        assert read_spectrum(path).low >= 0
    except lqo.FileError as error:
        assert "s.csv" in str(error)
