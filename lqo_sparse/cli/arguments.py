"""The parser of the command line. The longer help texts are in `help_texts`."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__, gallery
from ..errors import InputError
from ..io.models.loading import ROLES
from ..model.band import Band
from ..study.task import POINTS, WORK
from . import help_texts

METHODS = ("reduce", "tsia", "plain-tsia", "balanced-truncation")
_ALIASES = {"bt": "balanced-truncation", "balanced": "balanced-truncation", "auto": "reduce"}
_MODEL = (
    "a model's file or folder, a file of a finite-element export, or a gallery name "
    f"({', '.join(gallery.__all__)}) with optional arguments, as in flow:n=100000,dim=3"
)
_BAND = "the range of frequencies with its unit, as in 0:250Hz, 1:5kHz or 10:300rad/s"
#: The units of time, in seconds. Case folding turns the micro sign into this Greek letter.
_SECONDS = {"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_ROLES = {
    "A": "the state matrix",
    "E": "the mass matrix, in E x' = A x + B u",
    "M": "the quadratic outputs x^T M x (not the mass)",
    "B": "the input matrix",
    "C": "the linear outputs",
    "D": "the feedthrough",
    "offset": "the constant that is added to the outputs",
    "mass": (
        "a structure's mass. For an export, give its file if that is not named like MODEL, which "
        "is then the stiffness."
    ),
    "damping": (
        "a structure's damping. For an export, give its file if that is not named like MODEL, or "
        '"none" to leave it out.'
    ),
    "stiffness": "a structure's stiffness",
    "quadratic": "a structure's quadratic outputs on displacements",
    "C_velocity": "a structure's linear outputs on velocities",
    "quadratic_velocity": "a structure's quadratic outputs on velocities",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        raise InputError(message)


def parsed(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse the arguments. A negative node, as in --force -3:UY, must not pass for a flag."""
    words: list[str] = []
    for word in arguments:
        joined = words[-1:] in (["--force"], ["--sense"]) and re.match(r"-\d", word)
        words.append(f"{words.pop()}={word}" if joined else word)
    return parser().parse_args(words)


def parser() -> argparse.ArgumentParser:
    """Return the parser with all its commands. The manual's reference is generated from it."""
    top = _Parser(
        prog="lqo-sparse",
        description=help_texts.DESCRIPTION,
        epilog=help_texts.EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"lqo-sparse {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, model: bool = True) -> argparse.ArgumentParser:
        summary, description, epilog = help_texts.COMMANDS[name]
        sub = commands.add_parser(
            name,
            help=summary,
            # The full list of flags would bury the message of a usage error.
            usage="%(prog)s" + " MODEL" * model + " ROM" * (name == "error") + " [flags]",
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if model:
            sub.add_argument("model", metavar="MODEL", help=_MODEL)
        sub.add_argument("--json", action="store_true", help="print the result as one JSON object")
        return sub

    demo = command("demo", model=False)
    demo.set_defaults(model="flow:n=100489")
    _add_reduction(demo, order=16)
    _add_resources(demo)

    reduce = command("reduce")
    _add_reduction(reduce, order=None)
    _add_resources(reduce)
    _add_reading(reduce)

    error = command("error")
    error.add_argument("rom", metavar="ROM", help="the reduced model's file")
    _add_band(error)
    _add_weights(error)
    _add_resources(error)
    _add_reading(error)

    sweep = command("sweep")
    add = sweep.add_argument
    add("--band", type=_band_argument, required=True, metavar="LOW:HIGH", help=f"required: {_BAND}")
    about = "the number of frequencies (default: 500; at most 1,000,000)"
    add("--points", type=int, default=500, metavar="N", help=about)
    add("--log", action="store_true", help="space the frequencies evenly in their logarithm")
    add("--tol", type=float, default=1e-6, help="the relative accuracy (default: 1e-6)")
    add("--csv", metavar="FILE", help="write the curves to this file")
    add("--plot", metavar="FILE", help="draw the curves, as .png, .pdf or .svg")
    _add_resources(sweep)
    _add_reading(sweep)

    random = command("random")
    _add_band(random)
    random.add_argument("--csv", metavar="FILE", help="write the table to this file")
    _add_resources(random)
    _add_reading(random)

    info = command("info")
    about = "how many natural frequencies to give (default: 10; at most 1,000; 0 for none)"
    info.add_argument("--modes", type=int, metavar="N", help=about)
    _add_resources(info, solver=False, cluster=False)
    _add_reading(info)

    command("solvers", model=False)

    compare = command("compare")
    add = compare.add_argument
    add("--order", type=int, metavar="R", help="the order of the reduced model; a sweep needs none")
    about = "the solvers to time (default: all that are installed)"
    add("--solvers", type=_words, metavar="A,B", help=about)
    about = (
        "what is timed: one pair of Sylvester equations, some steps of tsia, a whole reduction "
        "(the default), or a sweep over --band"
    )
    add("--work", choices=WORK, default="reduce", help=about)
    _add_band(compare)
    about = f"the number of frequencies for --work sweep (default: {POINTS})"
    add("--points", type=int, metavar="N", help=about)
    about = "the number of steps for --work tsia (default: 3)"
    add("--steps", type=int, default=3, metavar="N", help=about)
    add("--repeats", type=int, default=3, metavar="N", help="runs of each solver (default: 3)")
    about = "the limit for each run (default: 600)"
    add("--time-limit", type=float, default=600, metavar="SECONDS", help=about)
    add("--memory-limit", metavar="SIZE", help="the limit for each process (default: what is free)")
    add("--csv", metavar="FILE", help="write the table to this file")
    add("--plot", metavar="FILE", help="draw the times, as .png, .pdf or .svg")
    _add_resources(compare, solver=False)
    _add_reading(compare)
    return top


def _add_reduction(sub: argparse.ArgumentParser, order: int | None) -> None:
    add = sub.add_argument
    about = "the order of the reduced model, or with --max-error the highest order to try"
    add("--order", type=int, default=order, metavar="R", help=about)
    about = "find the smallest order whose relative H2 error is at most this"
    add("--max-error", type=float, metavar="E", help=about)
    _add_band(sub)
    about = (
        "make every output exact at rest, for any constant input; it needs more states than inputs"
    )
    add("--steady-state", action="store_true", default=None, help=about)
    about = (
        "project on one optimised basis, so that a symmetric model stays symmetric, a structure "
        "stays a structure, and passivity is kept"
    )
    add("--preserve-structure", action="store_true", default=None, help=about)
    about = "save the reduced model as .mat, .npz, or .mtx for a folder of Matrix Market files"
    add("-o", "--output", metavar="FILE", help=about)
    add("--plot", metavar="FILE", help="draw a one-page report, as .png, .pdf or .svg")
    add(
        "--method",
        type=lambda name: _ALIASES.get(name, name.replace("_", "-")),
        choices=METHODS,
        default="reduce",
        help="reduce (the default) searches on a Krylov surrogate, and is the only one that takes "
        "a band. tsia iterates on the full model, and plain-tsia does so without a safeguard, as "
        "in the paper. balanced-truncation does not optimise.",
    )
    about = "how widely to search for the best minimum (default: 1; 0 for a single start)"
    add("--effort", type=float, metavar="X", help=about)
    add("--tol", type=float, help="the optimality at which to stop (default: 1e-8)")
    add("--max-iter", type=int, metavar="N", help="the most steps to take (default: 500)")
    add("--checkpoint", metavar="FILE", help="keep finished work in this file, and resume from it")
    _add_weights(sub)


def _add_band(sub: argparse.ArgumentParser) -> None:
    add = sub.add_mutually_exclusive_group().add_argument
    add("--band", type=_band_argument, metavar="LOW:HIGH", help=_BAND)
    about = (
        "the inputs' spectrum, as a CSV file with a column of frequencies and one of one-sided "
        "densities per Hz, or one such column for each input"
    )
    add("--psd", metavar="FILE", help=about)
    about = (
        "the times between which step responses matter, as in 1ms:1e4s, in ns, us, ms, s, min or "
        "h. They stand for a spectrum that gives each decade the same weight."
    )
    add("--step-times", dest="band", type=_step_times, metavar="SHORTEST:LONGEST", help=about)


def _add_weights(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add("--input-scale", type=_numbers, metavar="A,B", help="each input's typical amplitude")
    add("--output-weights", type=_numbers, metavar="A,B", help="a factor for each output")


def _add_resources(sub: argparse.ArgumentParser, solver: bool = True, cluster: bool = True) -> None:
    add = sub.add_argument_group("resources").add_argument
    if solver:
        about = 'the linear solver, as "lqo-sparse solvers" lists them (default: auto)'
        add("--solver", default="auto", metavar="NAME", help=about)
    add("--workers", type=int, metavar="N", help="the number of threads (default: all cores)")
    about = "the memory budget, such as 4GB (default: 70%% of what is free)"
    add("--memory", metavar="SIZE", help=about)
    if cluster:
        add("--scheduler", metavar="ADDRESS", help="use this running Dask cluster")
    if solver:
        add = sub.add_argument_group("large factors", help_texts.MUMPS).add_argument
        add("--processes", type=int, metavar="N", help="start this many ranks on this machine")
        about = "keep the factors on disk (default: in the temporary folder)"
        add("--out-of-core", nargs="?", const=True, metavar="FOLDER", help=about)
        about = "compress the factors (default: to 1e-8), and refine each solve"
        add("--low-rank", nargs="?", const=True, type=float, metavar="TOL", help=about)


def _add_reading(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument_group("finite-element exports", help_texts.EXPORTS).add_argument
    about = (
        'add a unit force or moment as an input. "load" adds one input for each of the export\'s '
        "load vectors that is not zero."
    )
    add("--force", action="append", metavar="PLACE", help=about)
    add("--sense", action="append", metavar="OUTPUT", help="add an output")
    about = "the file with each row's node and direction, if it is not named like MODEL"
    add("--labels", metavar="FILE", help=about)

    add = sub.add_argument_group("variables in the file", help_texts.VARIABLES).add_argument
    for role in ROLES:
        add("--" + role.replace("_", "-"), dest=f"role_{role}", metavar="NAME", help=_ROLES[role])
    add("--struct", metavar="NAME", help="the MATLAB struct that holds the model")

    add = sub.add_argument_group("damping", help_texts.DAMPING).add_argument
    about = "add A times the mass and B times the stiffness to the damping"
    add("--rayleigh", type=_numbers, metavar="A,B", help=about)
    about = "give every mode this fraction of critical damping, as in 0.02 or 2%%"
    add("--damping-ratio", type=_fraction, metavar="X", help=about)
    about = "multiply the stiffness by 1 + iX, which needs a band"
    add("--loss-factor", type=_fraction, metavar="X", help=about)


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in _words(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers such as 1,0.5"
        ) from None


def _fraction(text: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.02 or 2%") from None


def _ends(text: str, kind: str, examples: str) -> tuple[tuple[str, str], tuple[str, str]]:
    """Split a range into its two numbers and their units. The last unit is the first's default."""
    end = r"\s*([-+]?(?:[\d.]+(?:e[-+]?\d+)?|inf))\s*([a-zμ/]+)?\s*"
    found = re.fullmatch(f"{end}:{end}", text.casefold())
    if not found or not found[4]:
        cause = "has no unit" if found else f"is not {kind}"
        raise argparse.ArgumentTypeError(f"{text!r} {cause}. Write it as {examples}")
    return (found[1], found[3]), (found[2] or found[4], found[4])


def _band_argument(text: str) -> Band:
    """Parse a band. It must have a unit, because a guess could be off by 2π."""
    numbers, units = _ends(text, "a band", "0:250Hz or 10:300rad/s")
    try:
        if not {"hz", "khz", "rad/s"}.issuperset(units):
            raise ValueError(f"{text!r} is not in Hz, kHz or rad/s. Convert it")
        if units.count("rad/s") == 1:
            raise ValueError("its ends have different units")
        low, high = (
            float(x) * (1e3 if u == "khz" else 1) for x, u in zip(numbers, units, strict=True)
        )
        return Band(low, high, unit=units[1].removeprefix("k"))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _step_times(text: str) -> Band:
    """Parse the shortest and the longest time of `Band.steps`."""
    numbers, units = _ends(text, "a range of times", "1ms:1e4s or 1:60min")
    try:
        if not set(_SECONDS).issuperset(units):
            raise ValueError(f"{text!r} is not in ns, us, ms, s, min or h. Convert it")
        times = (float(x) * _SECONDS[u] for x, u in zip(numbers, units, strict=True))
        # The product's last digit is rounding, without which 9ms is exactly Python's 0.009.
        return Band.steps(*(float(f"{time:.15g}") for time in times))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
