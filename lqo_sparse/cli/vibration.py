"""The commands sweep and random, for the response to a sine and to noise."""

import csv
import io
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .. import random_response
from ..errors import InputError, SingularShiftError, UnstableError
from ..io.terminal import table
from ..io.writing import replacing
from ..model.arrays import Array, whole_number
from ..model.band import band_data, radians, step_times
from ..response.frequency.curves import Curve, curves
from ..response.frequency.transfer_function import MAX_POINTS
from ..text import count
from . import report, setup
from .summary import Output, model_data, model_rows, named

_SHOWN = 20  # rows of a table. The rest are in --csv and --json.


def sweep_command(options: Namespace) -> Output:
    band, points = options.band, whole_number("--points", options.points, 2)
    if band.high == np.inf or (options.log and not band.low):
        raise InputError("A sweep needs a band with an upper end, and with --log one above zero.")
    if points > MAX_POINTS:
        raise InputError(f"--points is {points:,}, and the limit is {MAX_POINTS:,}.")
    model = setup.model(options)
    frequencies = (np.geomspace if options.log else np.linspace)(band.low, band.high, points)
    with setup.keywords(options) as common, naming_a_pole_at_zero():
        found = curves(model.system, frequencies * radians(band.unit), options.tol, **common)
    found = [named(curve, model) for curve in found]
    columns = {f"frequency ({band.unit})": frequencies}
    for curve in found:
        columns |= _columns(curve)
    if options.csv:
        _write_csv(options.csv, columns)
    if options.plot:
        report.sweep_page(options.plot, options.model, frequencies, band.unit, found, options.log)
    peaks = [
        (
            curve.name,
            f"{abs(curve.values).max():.6g}",
            f"{frequencies[abs(curve.values).argmax()]:.6g}",
        )
        for curve in found
    ]
    rows = [
        *model_rows(options, model),
        ("Sweep", f"{count(points, 'point')} from {band}, under a sine of amplitude 1"),
        ("Saved", options.csv or "nothing; add --csv curve.csv to keep the curves"),
        *[("Plot", options.plot)] * bool(options.plot),
    ]
    data = model_data(options, model) | {"band": band_data(band)}
    data |= {"columns": {name: values.tolist() for name, values in columns.items()}}
    text = _joined(rows, peaks, ("curve", "highest sample", f"at ({band.unit})"))
    return 0, data | {"csv": options.csv, "plot": options.plot}, text


@contextmanager
def naming_a_pole_at_zero() -> Iterator[None]:
    """Turn a solver's failure at the frequency 0 into advice on the band."""
    try:
        yield
    except (SingularShiftError, UnstableError) as error:
        if (error.pole if isinstance(error, UnstableError) else error.shift) != 0:
            raise
        raise InputError(
            "The model has a pole at zero, as a free structure or an insulated body has, so its "
            "response there has no bound. Give a band that starts above zero."
        ) from None


def random_command(options: Namespace) -> Output:
    if (band := setup.band(options)) is None:
        raise InputError(
            "Give the noise's spectrum with --psd FILE, a flat one with --band, or one that falls "
            "as 1/ω with --step-times."
        )
    model = setup.model(options)
    with setup.keywords(options) as common:
        statistics = vars(random_response(model.system, band, **common))
    numbers = np.arange(1, model.system.p + 1)
    if options.csv:
        names = {"name": np.array(model.outputs)} if model.outputs else {}
        _write_csv(options.csv, {"output": numbers} | statistics | names)
    noise = f"{band}" + ", flat, with a one-sided density of 2 per Hz" * (options.psd is None)
    if step_times(band):
        noise = f"{band.low:g} to {band.high:g} {band.unit}"
        noise += ", with a density that falls as 1/ω and a variance of 1"
    rows = [
        *model_rows(options, model),
        ("Noise", noise),
        *[("Saved", options.csv)] * bool(options.csv),
    ]
    values = zip(model.outputs or numbers, *statistics.values(), strict=True)
    lines = [(str(name), *(f"{x:.6g}" for x in row)) for name, *row in values]
    data = model_data(options, model) | {"band": band_data(band), "csv": options.csv}
    data |= {name: x.tolist() for name, x in statistics.items()}
    return 0, data, _joined(rows, lines, ("output", *statistics))


def _columns(curve: Curve) -> dict[str, Array]:
    if curve.quadratic:
        return {curve.name: curve.values}
    phase = np.degrees(np.angle(curve.values))
    return {curve.name: abs(curve.values), f"phase of {curve.place} (degrees)": phase}


def _joined(rows: list[tuple[str, str]], lines: list[Any], header: tuple[str, ...]) -> str:
    more = f"\nand {len(lines) - _SHOWN:,} more, in --csv and --json" * (len(lines) > _SHOWN)
    return f"{table(rows)}\n\n{table(lines[:_SHOWN], header, range(1, len(header)))}{more}"


def _write_csv(path: str, columns: dict[str, Array]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(
        [columns, *zip(*(x.tolist() for x in columns.values()), strict=True)]
    )
    with replacing(path) as file:
        file.write(text.getvalue().encode())
