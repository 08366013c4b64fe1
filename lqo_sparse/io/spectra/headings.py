"""Interpreting the headings of a spectrum: which column is which, and in what units."""

import re

from ..errors import Unreadable

_FREQUENCY = re.compile(r"freq|fréq|frec|omega|ω|^\W*(f|w|k?hz|rad/s\w*)\b", re.I)
# The factor and the unit for each pattern. The first that fits counts, and None is refused.
_UNITS = {
    r"\b[mtuμ]hz|(?-i:MHz)|(mega|giga|milli)\W*h": None,
    r"\blog(10)?\b|period|\btime|[(\[]m?s(ec)?[)\]]": None,
    r"(/|\bper)\W*([cmk]?m|met(er|re)|ft|foot|in(ch)?|rev)\b|\bm\W+1\b|wave\W*(num|len)": None,
    r"ghz": (1e9, "Hz"),
    r"khz|(\bk|kilo)\W*h(ert)?z": (1e3, "Hz"),
    r"hz\b|hertz": (1, "Hz"),
    r"\brad(ian|ps|sec)?s?\b": (1, "rad/s"),
    r"rpm|cpm|(/|per) ?min|min\W*1": (1 / 60, "Hz"),
    r"\borders?\b|spatial": None,
}
_ANGULAR = re.compile(r"omega|ω|^\W*w\b|angular|circular|kreis|pulsa", re.I)
_DENSITY = re.compile(r"2\W*(/|per)\W*hz", re.I)
_NO_DENSITY = re.compile(
    r"\bdb|(?-i:[A-Z]dB)|decibel|\blog(10)?\b|\bslope|(/|per)\W*(rad|khz|oct)|\brad\W*1\b"
    r"|√|sqrt|(\b|/)r(oo)?t\W*hz|hz\W*(0?\.5|1[/⁄]2)"
    r"|(/|\bper)\W*([rc]pm|order|cyc(les?)?\W*(/|per)\W*m)"
    r"|^(?!.*(hz|hertz)).*\bphase\b|^(?!.*(hz|hertz|psd|densit)).*"
    r"(\b(ampl|magnitude|peak|rms|order|spl\b)|[(\[](k?n|lbf|g|m?m|k?pa|m/s)(\^?2)?[)\]])",
    re.I,
)
# where two words join, as in freq_Hz and FreqHz
_JOINT = re.compile(r"_|(?<=[a-z]{2})(?!(?<=k)Hz)(?=[A-Z])")
_TWO_SIDED = re.compile(r"(two|2|double)\W*sided|bilateral|zweiseitig", re.I)
_UNIT_OF_DENSITY = re.compile(r"\s*[(\[][^(\[]*(hz|hertz).*|\s\S*(/|per ?)(hz|hertz).*", re.I)
_CROSS = re.compile(
    r"\b(c|cp|x|xp)sd|\bcross\W*(spec|pow|psd|asd|dens|term|\d|[a-z]{2}\b|$|[(\[])"
    r"|(?<![a-z])(?<!non.)(coheren|kohären|correlat)|kreuz|interspec|\b(co|quad)\W*spec"
    r"|^\W*(re|real)\b\W*\w|^\W*im\b|\bimag(inary)?\b|\breal part",
    re.I,
)
# A symbol for a spectrum with its indices, such as S12. A name such as Node 12 is not one.
_INDEXED = re.compile(r"(?:abs|re|im)?(?:psd|asd|phi|[φsgpc])([-\w,/&×]+?)(?:re|im|abs|mag)?")
_LENGTH = r"(?<![a-z])([cmμu]?m|in(ch)?|ft|rad)"
# What a column may be the spectrum of, first by its unit and then by its words. None stands for a
# force. Unicode normalisation has turned a power such as ² into a plain digit.
_QUANTITIES = (
    (r"(?<![a-z])((k|m|da)?n|lbf?|kgf|kips?|newtons?)\W*(mm?|in|ft)?\W*2", None),
    (
        r"(?<![a-z])[mμ]?g(n|'?s|\W*rms)?"
        r"(\W*(2|\*\W*g|squared|sq)\W*(per\W*)?h(ert)?z|\W*(\^|\*\*)\W*2)|(?<![a-z])g\W*rms\b"
        rf"|{_LENGTH}(\W*2\W*s(ec)?\W*[34]|\W*s(ec)?\W*(2|s(ec)?)\W*2)",
        "an acceleration",
    ),
    (rf"{_LENGTH}(\W*2)?\W*s(ec)?\W*2", "a velocity"),
    (rf"{_LENGTH}\W*2\W*(per\W*)?hz", "a displacement"),
    (r"force|kraft|torque|moment|thrust", None),
    (r"\bacc(el|él|\b(?!\W*to\b))|beschleun", "an acceleration"),
    (r"veloc|geschwind", "a velocity"),
    (r"displacement", "a displacement"),
)


def frequency_column(headings: list[str]) -> int:
    """Return the index of the frequencies, which is 0 unless the headings name another."""
    named = [i for i, heading in enumerate(headings) if _FREQUENCY.search(heading)]
    return next((i for i in named if not _DENSITY.search(headings[i])), 0)


def frequency_unit(heading: str) -> tuple[float, str]:
    """Return the factor for the column of frequencies, and the unit that it then has."""
    for pattern, unit in _UNITS.items():
        if re.search(pattern, heading, re.I):
            if unit:
                return unit
            raise Unreadable(f"the unit in {heading!r} is in doubt. Give the frequencies in Hz.")
    if _ANGULAR.search(heading):
        raise Unreadable(f"the heading {heading!r} gives no unit. Add (rad/s) or (Hz) to it.")
    return 1, "Hz"


def in_words(heading: str) -> str:
    """Return the heading with blanks between joined words, as in freq_Hz and FreqHz."""
    return _JOINT.sub(" ", heading)


def names_a_frequency(heading: str) -> bool:
    return bool(_FREQUENCY.search(heading))


def has_another_convention(text: str) -> bool:
    """Return whether it names anything but one-sided densities per Hz, at frequencies in Hz."""
    odd = _NO_DENSITY.search(text) or _TWO_SIDED.search(text)
    return bool(odd) or frequency_unit(text) != (1, "Hz")


def require_densities(headings: list[str]) -> None:
    """Raise unless each heading may be that of a one-sided power spectral density per Hz."""
    if odd := next(filter(_NO_DENSITY.search, headings), None):
        raise Unreadable(
            f"the column {odd!r} is no power spectral density per Hz. Convert it to the "
            "input's unit squared per Hz."
        )
    if odd := next(filter(_TWO_SIDED.search, headings), None):
        raise Unreadable(
            f"the column {odd!r} is two-sided. Double its values, and call it one-sided."
        )


def require_independent(headings: list[str]) -> None:
    """Raise if a column relates two inputs: by its words, or as S12 does beside S11 and S22."""
    names = [_UNIT_OF_DENSITY.sub("", heading) for heading in headings]
    bare = [re.sub(r"[\s_{}()[\]|]", "", name.lower()) for name in names]
    indices = [symbol[1] if (symbol := _INDEXED.fullmatch(name)) else "" for name in bare]
    for k, heading in enumerate(headings):
        if (
            _CROSS.search(names[k])
            or _combines_two_names(bare[k], bare)
            or _combines_two_indices(indices[k], indices)
        ):
            raise Unreadable(
                f"the column {heading!r} is a cross spectrum, or a part of one, but the inputs are "
                "taken as independent. If they nearly are, remove it. If they are fully "
                "correlated, join them into one input. If it is an input's own spectrum, rename it."
            )


def _combines_two_names(name: str, names: list[str]) -> bool:
    """Return whether the name is like F1-F2 or F1-2, beside the columns F1 and F2."""
    first, *rest = re.split(r"[-,/&×*]", name)
    stems = (first[:k] for k in range(len(first)))
    return len(rest) == 1 and first in names and any(stem + rest[0] in names for stem in stems)


def _combines_two_indices(index: str, indices: list[str]) -> bool:
    """Return whether the index is like xy, beside the indices xx and yy, or x and y."""
    marked = re.fullmatch(r"(\w+)(\W)(\w+)", index)
    splits = (
        [marked.groups()] if marked else [(index[:k], "", index[k:]) for k in range(1, len(index))]
    )
    for a, mark, b in splits:
        # Inputs may be numbered 1 to 12, or by their nodes 1, 5 and 15.
        numbered = index.isdecimal() and not max(int(a), int(b)) < len(indices) <= int(index)
        doubled = {a + mark + a, b + mark + b} <= set(indices) and len(a) == len(b)
        if a != b and (doubled or ({a, b} <= set(indices) and not numbered)):
            return True
    return False


def motion_in(heading: str, title: str) -> str | None:
    """Return the motion that the heading or else the title names, such as "an acceleration"."""
    for text in heading, title:
        for pattern, motion in _QUANTITIES:
            if re.search(pattern, text, re.I):
                return motion
    return None
