"""The band for step responses."""

import copy
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import lqo_sparse as lqo
from lqo_sparse.model.band import band_data, density, step_times

TIMES = [(1e-3, 1e4), (0.5, 2), (1e-9, 1e-2)]


@pytest.mark.parametrize(("shortest", "longest"), TIMES)
def test_the_input_has_unit_variance_and_a_density_of_one_over_omega(shortest, longest):
    band = lqo.Band.steps(shortest, longest)
    assert (band.low, band.high, band.unit) == (1 / longest, 1 / shortest, "rad/s")

    def per_log_omega(x):
        return density(band, np.exp([x])).item() * np.exp(x) / np.pi

    ends = np.log([band.low, band.high])
    assert quad(per_log_omega, *ends)[0] == pytest.approx(1, rel=1e-10)
    assert per_log_omega(ends @ [0.3, 0.7]) == pytest.approx(1 / np.log(longest / shortest))


@pytest.mark.parametrize(("shortest", "longest"), TIMES)
@pytest.mark.parametrize("rate", [0.1, 300.0])
def test_one_pole_against_the_closed_form(shortest, longest, rate):
    system, band = lqo.LQOSystem([[-rate]], [rate], [1]), lqo.Band.steps(shortest, longest)
    integral = (np.log1p((rate * longest) ** 2) - np.log1p((rate * shortest) ** 2)) / 2
    variance = integral / np.log(longest / shortest)
    assert lqo.random_response(system, band).variance == pytest.approx([variance], rel=1e-6)
    assert lqo.h2_norm(system, band=band) ** 2 == pytest.approx(variance, rel=1e-6)


def test_it_equals_its_spectrum_but_prints_its_times():
    band, omega = lqo.Band.steps(1e-3, 1e4), np.array([1e-4, 1e3])
    spectrum = lqo.Band.psd(omega, 2 * np.pi / (omega * np.log(1e7)), unit="rad/s")
    assert band == spectrum and hash(band) == hash(spectrum)
    for same in band, copy.deepcopy(band), pickle.loads(pickle.dumps(band)):
        assert repr(same) == "Band(steps from 0.001 to 10000 s)"
        assert step_times(same) == (1e-3, 1e4) and band_data(same)["step_times"] == [1e-3, 1e4]
    for other in spectrum, lqo.Band(0, 1):
        assert "_step_times" not in vars(other)  # So its pickle is like an old one.
        assert step_times(other) is None and band_data(other)["step_times"] is None


def test_any_kind_of_real_number_is_a_time():
    assert step_times(lqo.Band.steps(np.float32(0.5), np.int64(3))) == (0.5, 3.0)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ((10, 1), "times from 10 to 1 s are reversed"),
        ((2, 2), "are equal.* 0.2 to 20 s"),
        ((0.3, 0.1 + 0.2), "are equal"),
        ((0, 1), "shortest step time is 0 s, but must be positive"),
        ((-1, 1), "shortest step time is -1 s, but must be positive"),
        ((1, np.inf), "longest step time is inf s, but must be positive and finite"),
        ((1, np.nan), "longest step time must be a number"),
        (("1ms", 1), "shortest step time must be a number of seconds, not '1ms'"),
        ((True, 2), "must be a number"),
        ((np.timedelta64(1, "ns"), 2), "must be a number of seconds"),
        ((1e-60, 1), "shortest step time is beyond the limits"),
        ((1, 10**400), "longest step time is beyond the limits"),
    ],
)
def test_bad_times(times, cause):
    with pytest.raises(lqo.InputError, match=cause):
        lqo.Band.steps(*times)
