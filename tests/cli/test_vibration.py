"""Bands, sweeps and spectra on the command line, and their plots."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import lqo_sparse as lqo
from lqo_sparse.cli import report

from .. import quadrature
from ..band_cases import structure
from ..support import strip
from .test_cli import run  # noqa: F401

K, MASS = strip(10)
TIP = np.eye(20)[-2]
EXPORT = "beam.mat --quadratic M --loss-factor 2%"
SYSTEM, MODEL = structure(K, MASS, TIP, TIP, MASS, loss_factor=0.02)


@pytest.fixture
def command(run):  # noqa: F811
    scipy.io.savemat("beam.mat", {"K": K, "M": MASS, "B": TIP[:, None], "C": TIP[None]})
    Path("noise.csv").write_text("Hz;N²/Hz\n2;0,5\n30;4\n90;1\n", "utf-8")
    return run


@pytest.fixture
def figures(monkeypatch):
    drawn, save = [], report._save
    monkeypatch.setattr(report, "_save", lambda *both: (drawn.append(both[0]), save(*both)))
    return drawn


@pytest.mark.parametrize("band", ["0:100Hz", "0Hz:0.1kHz", f"0:{200 * np.pi!r}rad/s"])
def test_reduce_and_error_on_a_band(command, band):
    said = command(f"reduce {EXPORT} --band {band} --order 4 -o rom.mat --json")
    expected = quadrature.errors(MODEL, [lqo.load("rom.mat")], [0, 200 * np.pi])[0]
    measured = command(f"error {EXPORT} rom.mat --band {band} --json")
    assert [said["error"], measured["error"]] == pytest.approx([expected] * 2, rel=1e-3)
    assert said["band"]["unit"] in band and said["band"]["flat"]


@pytest.mark.slow
def test_the_summary_and_the_report_mark_the_band(command, figures):
    text = command(f"reduce {EXPORT} --band 10:100Hz --max-error 0.01 --plot r.png")
    assert "10 to 100 Hz. The reduced model may be inaccurate outside it." in text
    assert "a loss factor of 0.02" in text and Path("r.png").stat().st_size > 10_000
    for ax in figures[0].axes[:2]:
        (shade,), (hertz, full) = ax.patches, ax.lines[0].get_data()
        corners = shade.get_patch_transform().transform(shade.get_path().vertices)[:, 0]
        assert [corners.min(), corners.max()] == pytest.approx([10, 100])
        assert ax.get_xlabel() == "frequency (Hz)" and hertz[0] < 10 and hertz[-1] > 100
    expected = abs(MODEL.mean_squares(2 * np.pi * hertz)).ravel()
    assert full == pytest.approx(expected, rel=1e-3, abs=0)


def test_a_sweep_to_a_file_and_a_plot(command, figures):
    text = command(f"sweep {EXPORT} --band 1:100Hz --points 50 --log --csv c.csv --plot c.svg")
    hertz, amplitude, phase, mean = np.loadtxt("c.csv", delimiter=",", skiprows=1).T
    assert Path("c.csv").read_text().startswith("frequency (Hz),amplitude of output 1,phase")
    assert hertz == pytest.approx(np.geomspace(1, 100, 50)) and "mean of output 1" in text
    linear = MODEL.linear(2 * np.pi * hertz).ravel()
    assert amplitude * np.exp(1j * np.radians(phase)) == pytest.approx(linear, rel=1e-6)
    squares = MODEL.mean_squares(2 * np.pi * hertz).real.ravel()
    assert 2 * mean == pytest.approx(squares, rel=1e-6, abs=0)
    assert np.array_equal(figures[0].axes[1].lines[0].get_ydata(), mean)
    said = command("sweep model.mat --band 0:2rad/s --points 3 --json")
    assert said["columns"]["frequency (rad/s)"] == [0, 1, 2] and len(said["columns"]) == 11


def test_random_response_to_a_spectrum_in_a_file(command):
    said = command(f"random {EXPORT} --psd noise.csv --csv r.csv --json")
    mean, variance = quadrature.statistics(MODEL, 2 * np.pi * np.array([2, 30, 90]), [0.5, 4, 1])
    assert [said["mean"], said["variance"]] == [pytest.approx(mean), pytest.approx(variance)]
    saved = np.loadtxt("r.csv", delimiter=",", skiprows=1)
    assert saved.tolist() == [1, *said["mean"], *said["variance"], *said["rms"]]
    assert f"{said['rms'][0]:.6g}" in command(f"random {EXPORT} --psd noise.csv")
    assert not command(f"reduce {EXPORT} --psd noise.csv --order 2 --json")["band"]["flat"]


@pytest.mark.usefixtures("no_warm_up")
def test_step_times_are_described_as_frequencies_where_nothing_steps(command):
    text = command("random model.mat --step-times 1ms:10s")
    assert "0.1 to 1000 rad/s, with a density that falls as 1/ω" in text and "flat" not in text
    flags = "--work sweep --points 3 --solvers dense --repeats 1 --step-times 1ms:10s"
    assert "A sweep of 3 points from 0.1 to 1000 rad/s" in command(f"compare model.mat {flags}")


def test_the_report_of_a_preserved_structure_with_a_loss_factor(command, figures):
    flags = "--step-times 2ms:1s --order 4 --effort 0 --preserve-structure --steady-state"
    command(f"reduce {EXPORT} {flags} --plot r.png")
    (poles,) = next(ax for ax in figures[0].axes if ax.get_title() == "Poles").lines
    assert len(poles.get_xdata()) == 4 and (poles.get_xdata() < 0).all()
    assert "a loss factor has no response in time" in figures[0].get_supxlabel()


@pytest.mark.slow
def test_a_damping_ratio_needs_no_band(command):
    flags = "beam.mat --damping-ratio 0.02"
    said = command(f"reduce {flags} --order 4 -o rom.mat --plot r.png --json")
    assert command(f"error {flags} rom.mat --json")["error"] == pytest.approx(said["error"], 1e-3)
    assert "2 % of critical" in command(f"info {flags}")
    assert "2 % of critical" in command("info plate:n=100,damping=0 --damping-ratio 2%")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"reduce {EXPORT} --order 2", "needs a band"),
        (f"reduce {EXPORT} --order 2 --band 0:50", "no unit"),
        (f"reduce {EXPORT} --order 2 --band 1:2MHz", "not in Hz, kHz or rad/s"),
        (f"reduce {EXPORT} --order 2 --band 50:5Hz", "reversed"),
        (f"reduce {EXPORT} --order 2 --band=-5:5Hz", "negative"),
        (f"reduce {EXPORT} --order 2 --band 1Hz:50rad/s", "different units"),
        (f"reduce {EXPORT} --order 2 --band 0:50Hz --method tsia", "takes no band"),
        (f"reduce {EXPORT} --order 2 --band 0:50Hz --psd noise.csv", "not allowed with"),
        ("reduce beam.mat --order 2 --damping-ratio 2", "pass 0.02"),
        ("reduce model.mat --order 2 --damping-ratio 0.02", "no stiffness"),
        ("reduce heat:100 --order 2 --damping-ratio 0.02", "for structures"),
        (f"sweep {EXPORT} --band 0:50Hz --log", "above zero"),
        (f"sweep {EXPORT} --band 0:infHz", "upper end"),
        (f"sweep {EXPORT} --band 0:5Hz --points 10000000", "limit"),
        (f"random {EXPORT}", "--psd"),
        (f"random {EXPORT}", "--step-times"),
        (f"random {EXPORT} --psd none.csv", "no such file"),
        (f"random {EXPORT} --psd noise.csv --csv noise.csv", "never overwritten"),
    ],
)
def test_bad_input(command, line, cause):
    assert cause in command(line, 2)


@pytest.mark.parametrize("damping", ["--loss-factor 2%", "--damping-ratio 1%", "--rayleigh 1,0"])
def test_a_sweep_of_a_free_body_from_zero(command, damping):
    scipy.io.savemat("free.mat", {"K": [[1, -1], [-1, 1]], "M": np.eye(2), "B": [[1], [0]]})
    assert "starts above zero" in command(f"sweep free.mat --quadratic M {damping} --band 0:2Hz", 2)
