"""The frequency band on which a model is driven, and the power spectral density of its inputs.

A band defines the frequency-limited Gramian of Gawronski and Juang, Model reduction in limited time
and frequency intervals, Int. J. Systems Sci. 21, 1990.
"""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..text import count, size
from .arrays import Array, checked, dense, frozen

_RADIANS = {"rad/s": 1.0, "Hz": 2 * np.pi}
# An interval of a smaller relative width has no room for distinct quadrature nodes.
_NARROW = 1e-12
EXTREME = 1e50  #: A frequency beyond this or its reciprocal overflows once it is squared twice.


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Band:
    """The frequencies at which a model is driven.

    The inputs have a flat spectrum on `low ≤ |ω| ≤ high`, and none elsewhere. Norms on the band use
    the frequency-limited Gramian::

        P = (1/π) ∫ Re(X Φ Xᴴ) dω  from low to high,      X(ω) = (iωE − A)⁻¹ B

    Here Φ = 1, so `Band(0, np.inf)` gives the ordinary H2 norm. For a spectrum, see `psd`, and for
    step responses, see `steps`.

    Parameters
    ----------
    low, high : float
        The ends of the band, with 0 ≤ low < high. They are kept as attributes, like `unit`.
    unit : {"rad/s", "Hz"}, default "rad/s"
        The unit of both ends.

    Raises
    ------
    InputError
        If the band is empty or reversed, or has a negative end.

    References
    ----------
    Gawronski and Juang, "Model reduction in limited time and frequency intervals", 1990,
    doi:10.1080/00207729008910366.

    Examples
    --------
    >>> Band(0, 250, unit="Hz")
    Band(0 to 250 Hz)
    """

    low: float
    high: float
    unit: str
    _corners: Array  # The ends, or the breakpoints of a spectrum, in rad/s.
    # Φ at the breakpoints, with a column for each input or one for all. It is None for a flat band.
    _levels: Array | None
    # The arguments of `steps`. Any other band has this default, and so has an old pickle.
    _step_times: tuple[float, float] | None = None

    def __init__(self, low: float, high: float, *, unit: str = "rad/s") -> None:
        for name, value in ("low", low), ("high", high):
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
                raise InputError(f"A band's {name} end must be a number, not {value!r}.")
            if EXTREME**2 < abs(value) < np.inf and isinstance(value, numbers.Rational):
                raise InputError(f"A band's {name} end is beyond the limit of {EXTREME:g}.")
        low, high = float(low), float(high)
        if min(low, high) < 0:
            raise InputError(
                f"The band from {low:g} to {high:g} has a negative end. Give its positive half: "
                "the negative frequencies are implied."
            )
        if low > high:
            raise InputError(f"The band from {low:g} to {high:g} is reversed. Give low first.")
        if low == high:
            raise InputError(
                f"The band from {low:g} to {high:g} is empty. For one frequency, use "
                "frequency_response."
            )
        self._fill(np.array([low, high]), None, unit)

    @classmethod
    def psd(cls, frequencies: Any, values: Any, *, unit: str = "Hz") -> "Band":
        """Make a band from the power spectral density of independent inputs.

        For the one-sided density G, the weight in the Gramian is Φ = G / 2. The Gramian is then
        the covariance of the state.

        Parameters
        ----------
        frequencies : array_like, shape (k,)
            The increasing breakpoints of the spectrum. The density is zero outside them, and is
            interpolated by straight lines on log-log axes. So it is constant between a frequency
            of 0 and the next, and zero on both sides of a value of 0.
        values : array_like, shape (k,) or (k, m)
            The density at each breakpoint, in the input's unit squared per Hz, whatever `unit` is.
            Give one column for all inputs, or one for each.
        unit : {"Hz", "rad/s"}, default "Hz"
            The unit of the frequencies.

        Returns
        -------
        Band

        Raises
        ------
        InputError
            If the frequencies do not increase, a value is negative, or the spectrum has no power.

        Examples
        --------
        >>> Band.psd([20, 80, 350, 2000], [0.01, 0.04, 0.04, 0.007])
        Band(20 to 2000 Hz, with a spectrum of 4 points)
        """
        frequencies, values = _checked_spectrum(frequencies, values)
        if frequencies[0] == 0:
            values[0] = values[1]
        has_power = (values[:-1] > 0) & (values[1:] > 0)
        if not has_power.any():
            raise InputError(
                "The spectrum is empty: it has no two positive values in a row, and a line to "
                "zero on log-log axes is zero all the way."
            )
        if (ramps := (values[:-1] > 0) != (values[1:] > 0)).any():
            i = ramps.any(axis=1).argmax()
            warn(
                f"The spectrum is taken as zero from {frequencies[i]:g} to {frequencies[i + 1]:g}, "
                "as a line to zero on log-log axes is zero all the way. For a ramp, end it at a "
                "small positive value.",
                UserWarning,
            )
        first, last = np.flatnonzero(has_power.any(axis=1))[[0, -1]]
        band = cls.__new__(cls)
        band._fill(frequencies[first : last + 2], values[first : last + 2] / 2, unit)
        return band

    @classmethod
    def steps(cls, shortest: float, longest: float) -> "Band":
        """Make the band for step responses that matter between two times.

        Its spectrum has unit variance, and the one-sided density per Hz::

            G(ω) = 2π / (ω ln(longest / shortest))      for 1/longest ≤ ω ≤ 1/shortest

        So every decade of frequency has the same weight, as every decade of time has in a plot of
        a step response against log t. The band equals the one that `psd` makes of this spectrum.

        Parameters
        ----------
        shortest, longest : float
            The times after the step, in seconds, with 0 < shortest < longest.

        Returns
        -------
        Band
            Its `low` and `high` are 1/longest and 1/shortest, in rad/s.

        Raises
        ------
        InputError
            If a time is not a positive and finite number, or the times are equal or reversed.

        Examples
        --------
        >>> Band.steps(1e-3, 1e4)
        Band(steps from 0.001 to 10000 s)
        """
        shortest, longest = _checked_time("shortest", shortest), _checked_time("longest", longest)
        times = f"The step times from {shortest:g} to {longest:g} s"
        # The margin is doubled, so that rounding in the reciprocals cannot leave an empty band.
        if abs(longest - shortest) < 2 * _NARROW * longest:
            raise InputError(
                f"{times} are equal. Give a range around the time that matters, such as "
                f"{shortest / 10:g} to {longest * 10:g} s."
            )
        if shortest > longest:
            raise InputError(f"{times} are reversed. Give the shortest first.")
        omega = np.array([1 / longest, 1 / shortest])
        band = cls.psd(omega, 2 * np.pi / (omega * np.log(longest / shortest)), unit="rad/s")
        band.__dict__.update(_step_times=(shortest, longest))
        return band

    def _fill(self, corners: Array, levels: Array | None, unit: str) -> None:
        if not isinstance(unit, str) or unit.lower() not in map(str.lower, _RADIANS):
            raise InputError(f"unit must be 'Hz' or 'rad/s', not {unit!r}.")
        unit = next(name for name in _RADIANS if name.lower() == unit.lower())
        inner = corners[(corners > 0) & (corners < np.inf)]
        if len(extreme := inner[(inner > EXTREME) | (inner < 1 / EXTREME)]):
            raise InputError(
                f"The frequency {extreme[0]:g} is beyond the limits of {1 / EXTREME:g} and "
                f"{EXTREME:g}. A flat band may start at 0, and end at np.inf."
            )
        self.__dict__.update(low=float(corners[0]), high=float(corners[-1]), unit=unit)
        self.__dict__.update(_corners=frozen(corners * _RADIANS[unit]), _levels=levels)
        low, high = intervals(self).T
        if len(narrow := low[low > (1 - _NARROW) * high]):
            raise InputError(
                f"The band at {in_unit(narrow[0], self)} is empty but for rounding. For one "
                "frequency, use frequency_response."
            )

    @property
    def _key(self) -> tuple[bytes, bytes]:
        return self._corners.tobytes(), b"" if self._levels is None else self._levels.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Band) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __str__(self) -> str:
        if times := self._step_times:
            return f"steps from {times[0]:g} to {times[1]:g} s"
        points = f", with a spectrum of {len(self._corners):,} points" * (self._levels is not None)
        return f"{self.low:g} to {self.high:g} {self.unit}{points}"

    def __repr__(self) -> str:
        return f"Band({self})"


def as_band(value: object, inputs: int) -> Band | None:
    """Check the value of `band=`, for a model with this number of inputs."""
    if isinstance(value, tuple | list | np.ndarray) and np.shape(np.array(value, object)) == (2,):
        value = Band(*value)
    if value is not None and not isinstance(value, Band):
        raise InputError(f"band must be a Band or a pair (low, high) in rad/s, not {value!r}.")
    if value and value._levels is not None and value._levels.shape[1] not in (1, inputs):
        raise InputError(
            f"The spectrum has {value._levels.shape[1]} columns, but the model has "
            f"{count(inputs, 'input')}. Give one column for all, or one for each."
        )
    return value


def band_data(band: Band | None) -> dict[str, Any] | None:
    """Describe the band for JSON output."""
    if band is None:
        return None
    times = step_times(band)
    return {
        "low": band.low,
        "high": band.high,
        "unit": band.unit,
        "flat": band._levels is None,
        "step_times": list(times) if times else None,
    }


def step_times(band: Band) -> tuple[float, float] | None:
    """Return the shortest and the longest time of a band from `Band.steps`, or None for another."""
    return band._step_times


def ends(band: Band) -> tuple[float, float]:
    """Return the lowest and the highest frequency, in rad/s."""
    return float(band._corners[0]), float(band._corners[-1])


def radians(unit: str) -> float:
    """Return the factor that converts this unit to rad/s."""
    return _RADIANS[unit]


def in_unit(omega: float, band: Band) -> str:
    """Format a frequency for a message, in the band's unit."""
    return f"{omega / radians(band.unit):.6g} {band.unit}"


def intervals(band: Band) -> Array:
    """Return the intervals on which some input has power, with the two ends of each as a row."""
    if band._levels is None:
        return band._corners[None]
    has_power = ((band._levels[:-1] > 0) & (band._levels[1:] > 0)).any(axis=1)
    return band._corners[np.flatnonzero(np.diff(has_power, prepend=False, append=False))].reshape(
        -1, 2
    )


def density(band: Band, omega: Array) -> Array:
    """Interpolate Φ on log-log axes, at frequencies within a band that has a spectrum.

    The result has one more axis than `omega`, for the columns of the spectrum.
    """
    corners, levels = band._corners, band._levels
    assert levels is not None
    i = np.clip(np.searchsorted(corners, omega) - 1, 0, len(corners) - 2)
    with np.errstate(all="ignore"):
        fraction = np.log(omega / corners[i]) / np.log(corners[i + 1] / corners[i])
        fraction = np.nan_to_num(fraction)[..., None]
        return np.where(
            (levels[i] > 0) & (levels[i + 1] > 0),
            levels[i] ** (1 - fraction) * levels[i + 1] ** fraction,
            0,
        )


def _checked_time(name: str, value: Any) -> float:
    # NumPy's durations pass for integers, but are in units of their own.
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)
    if not is_number or value != value:
        raise InputError(f"The {name} step time must be a number of seconds, not {value!r}.")
    value = value.item() if isinstance(value, np.generic) else value  # EXTREME overflows a float32.
    if value <= 0 or value == np.inf:
        raise InputError(
            f"The {name} step time is {value} s, but must be positive and finite, because every "
            f"decade of time counts alike. Give the {name} time after the step that matters."
        )
    if not 1 / EXTREME < value < EXTREME:
        raise InputError(
            f"The {name} step time is beyond the limits of {1 / EXTREME:g} and {EXTREME:g} s. "
            "Give it in seconds."
        )
    return float(value)


def _checked_spectrum(frequencies: Any, values: Any) -> tuple[Array, Array]:
    frequencies, values = (
        dense(checked("frequencies", frequencies)),
        dense(checked("values", values)),
    )
    if frequencies.size < 2 or frequencies.size != max(frequencies.shape):
        raise InputError(
            f"A spectrum needs a list of two or more frequencies, not {size(frequencies.shape)}."
        )
    frequencies = frequencies.ravel()
    if values.ndim not in (1, 2) or len(values) != len(frequencies) or not values.size:
        raise InputError(
            f"values is {size(values.shape)}, but needs one row for each of the "
            f"{len(frequencies):,} frequencies."
        )
    values = values.reshape(len(values), -1)
    if frequencies.min() < 0:
        raise InputError(
            f"The spectrum has the negative frequency {frequencies.min():g}. Give it one-sided: "
            "the positive frequencies, with twice the values."
        )
    if len(unordered := np.flatnonzero(np.diff(frequencies) <= 0)):
        before, after = frequencies[unordered[0] : unordered[0] + 2]
        advice = "Sort them." if after < before else "For a step, give two that are close."
        raise InputError(
            f"The spectrum's frequencies are out of order: they must increase, but {after:g} "
            f"follows {before:g}. {advice}"
        )
    if (values < 0).any():
        where = frequencies[values.min(axis=1).argmin()]
        raise InputError(
            f"The spectrum is negative at the frequency {where:g}, with {values.min():g}. If it is "
            "in decibels, convert it: 10 ** (dB / 10)."
        )
    return frequencies, values
