"""Converting decimal text to correctly rounded doubles, for a whole array of numbers at once.

Eight digits are converted at a time, as the bytes of one integer. A number is given by its span,
which is its start and its end in an array of characters. Whatever is not plainly a number, or is
too close to a rounding tie, is marked as not valid, and `parsing` leaves it to NumPy.

This is written by hand for Fortran's and Nastran's numbers. `numpy.loadtxt` refuses 1.5D+02 and
cannot split fixed-width fields, and `numpy.genfromtxt` takes over three times as long on those.
"""

from fractions import Fraction
from functools import cache

import numpy as np

from ...model.arrays import Array

MARGIN = 72  #: the blanks that must come before and after the characters
WIDEST = 52  #: the most characters in a field, so that a double can hold a bit for each
_DIGITS = 19  # the most that fit in 64 bits
_MAX_POWER = 270  # of ten. Beyond it, a product's rounding error would leave the normal numbers.
_PRODUCT_ERROR = 2.0**-95  # a safe bound on the relative error of a product in two doubles
_TENS = np.array([10**k for k in range(_DIGITS + 1)], "u8")
_FIRST_BITS = np.array([2**k - 1 for k in range(WIDEST + 1)])
_LAST_BYTES = np.array([2**64 - 2 ** (64 - 8 * k) for k in range(9)], "u8")
_ZEROS, _PAST_NINE, _HIGH_BITS = (np.uint64(0x0101010101010101 * k) for k in (0x30, 0x76, 0x80))
#: Each step joins neighbouring groups of digits: by a factor, a shift and a mask.
_JOINS = np.array(
    [(10**k << 8 * k | 1, 8 * k, 2**64 // (2 ** (8 * k) + 1)) for k in (1, 2, 4)], "u8"
)


def integers(data: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return the integers in these spans, and which of them are valid."""
    negative, starts = _sign(data, starts)
    values, valid = _digits(data, starts, ends)
    values, lengths = values.view("i8"), ends - starts
    return np.negative(values, out=values, where=negative), valid & (lengths > 0) & (lengths < 16)


def reals(data: Array, starts: Array, ends: Array, short: bool) -> tuple[Array, Array]:
    """Return the reals in these spans, and which are valid. With `short`, 1.5-2 means 1.5e-2."""
    negative, starts = _sign(data, starts)
    letters = _within((data | 0x21) == ord("e"), starts, ends)  # also E, d and D
    if short and (letters == ends).any():
        signs = (data == ord("+")) | (data == ord("-"))
        letters = np.minimum(letters, _within(signs, starts, ends))
    points = _within(data == ord("."), starts, letters)
    decimals = np.maximum(letters - points - 1, 0)
    whole, valid = _digits(data, starts, points)
    fraction, part_valid = _digits(data, letters - decimals, letters)
    count = points - starts + decimals
    valid &= part_valid & (count > 0) & ((count <= _DIGITS) | (whole == 0))
    power, part_valid = integers(data, letters + (data[letters] > ord("9")), ends)
    power = np.where(letters < ends, power, 0) - decimals
    valid &= (part_valid | (letters == ends)) & (abs(power) <= _MAX_POWER)
    values, part_valid = _scaled(whole * _TENS.take(decimals, mode="clip") + fraction, power)
    return values * (1 - 2.0 * negative), valid & part_valid


def trimmed(nonblank: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return the spans without outer blanks. `nonblank` has a bit per character, lowest first."""
    bits = _bits(nonblank, starts, ends)
    return starts + np.maximum(_highest(bits & -bits) - 1, 0), starts + _highest(bits)


def _sign(data: Array, starts: Array) -> tuple[Array, Array]:
    """Return which spans are negative, and where their digits begin."""
    first = data.take(starts)
    negative = first == ord("-")
    return negative, starts + (negative | (first == ord("+")))


def _within(marks: Array, starts: Array, ends: Array) -> Array:
    """Return the position of the first mark in each span, or its end if it has none."""
    bits = _bits(np.packbits(marks, bitorder="little"), starts, ends)
    return np.where(bits, starts + _highest(bits & -bits) - 1, ends)


def _bits(packed: Array, starts: Array, ends: Array) -> Array:
    """Return the marks of each span as the bits of an integer, with its first character lowest."""
    bits = _words(packed, starts >> 3).view("i8") >> (starts & 7)
    return bits & _FIRST_BITS.take(ends - starts, mode="clip")


def _highest(bits: Array) -> Array:
    """Return the bit length of each integer, from its exponent as a double."""
    return np.maximum((bits.astype(float).view("i8") >> 52) - 1022, 0)


def _words(data: Array, places: Array) -> Array:
    """Return the eight bytes from each position as an integer, with the first byte lowest."""
    return np.ndarray(len(data) - 7, "V8", data, strides=(1,))[places].view("<u8")


def _digits(data: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return the unsigned integer in each span, and whether the span holds only digits."""
    lengths = ends - starts
    values, faults = np.zeros((2, len(starts)), "u8")
    for done in range(0, min(lengths.max(initial=0), _DIGITS), 8):
        word = _words(data, ends - (done + 8)) ^ _ZEROS
        word &= _LAST_BYTES.take(lengths - done, mode="clip")
        faults |= word + _PAST_NINE
        for factor, shift, mask in _JOINS:
            word *= factor
            word >>= shift
            word &= mask
        values += word * _TENS[done]
    return values, (faults & _HIGH_BITS == 0) & (lengths <= _DIGITS)


def _scaled(digits: Array, power: Array) -> tuple[Array, Array]:
    """Return digits·10^power by Dekker's exact product, and whether it is correctly rounded."""
    low = digits & np.uint64(2**11 - 1)
    high, low = (digits - low).astype(float), low.astype(float)
    a = high + low
    b, b_rest, b1, b2 = (row.take(power + _MAX_POWER, mode="clip") for row in _powers())
    product, (a1, a2) = a * b, _halves(a)
    rest = (a1 * b1 - product + a1 * b2 + a2 * b1 + a2 * b2) + (a * b_rest + (high - a + low) * b)
    error = _PRODUCT_ERROR * product
    values = product + (rest + error)
    return values, values == product + (rest - error)


def _halves(x: Array) -> tuple[Array, Array]:
    """Split each double into two parts of 26 bits, whose products are exact."""
    spread = x * (2**27 + 1)
    high = spread - (spread - x)
    return high, x - high


@cache
def _powers() -> tuple[Array, ...]:
    """Return each power of ten as a double, its rounding error, and its two halves."""
    exact = [Fraction(10) ** k for k in range(-_MAX_POWER, _MAX_POWER + 1)]
    rounded = np.array([float(x) for x in exact])
    return rounded, np.array([float(x - Fraction(float(x))) for x in exact]), *_halves(rounded)
