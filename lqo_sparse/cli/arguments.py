"""The flags."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__, gallery
from ..errors import InputError
from ..io.models.loading import ROLES
from ..model.band import Band
from ..study.work import POINTS, WORK

METHODS = ("reduce", "tsia", "plain-tsia", "balanced-truncation")
_ALIASES = {"bt": "balanced-truncation", "balanced": "balanced-truncation", "auto": "reduce"}
_MODEL = (
    "a file, a folder, a finite-element code's exported stiffness, or a gallery name "
    f"({', '.join(gallery.__all__)}) with optional arguments, as in flow:n=100000,dim=3"
)
_BAND = "the frequencies with their unit, as in 0:250Hz, 1:5kHz or 10:300rad/s"
_ROLES = {
    "A": "state matrix",
    "E": "mass matrix, in E x' = A x + B u",
    "M": "quadratic outputs x'Mx (not the mass)",
    "B": "input matrix",
    "C": "linear outputs",
    "D": "feedthrough",
    "offset": "constant added to the outputs",
    "mass": "second order: mass matrix; for an export, its file",
    "damping": "second order: damping matrix; for an export, its file",
    "stiffness": "second order: stiffness matrix",
    "quadratic": "second order: quadratic outputs on displacements",
    "C_velocity": "second order: linear outputs on velocities",
    "quadratic_velocity": "second order: quadratic outputs on velocities",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        raise InputError(message)


def parsed(arguments: Sequence[str]) -> argparse.Namespace:
    """Abaqus has negative node numbers, and argparse would take -3:UY for a flag."""
    words: list[str] = []
    for word in arguments:
        joined = words[-1:] in (["--force"], ["--sense"]) and re.match(r"-\d", word)
        words.append(f"{words.pop()}={word}" if joined else word)
    return parser().parse_args(words)


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="lqo-sparse",
        description="H2-optimal reduction of large sparse models with quadratic outputs.",
        epilog="Exit status: 0 done, 1 not converged or a solver failed, 2 bad input.",
    )
    top.add_argument("--version", action="version", version=f"lqo-sparse {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, model: bool = True) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        sub = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        if model:
            sub.add_argument("model", metavar="MODEL", help=_MODEL)
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        return sub

    demo = command("demo", "reduce a built-in model with 100,489 states", model=False)
    demo.set_defaults(model="flow:n=100489")
    _reduction(demo, order=16)
    _resources(demo)

    reduce = command("reduce", "reduce a model")
    _reduction(reduce, order=None)
    _resources(reduce)
    _reading(reduce)

    error = command("error", "measure a stored reduced model")
    error.add_argument("rom", metavar="ROM", help="the reduced model's file")
    _band(error)
    _weights(error)
    _resources(error)
    _reading(error)

    sweep = command("sweep", "compute the response to a sine against frequency")
    add = sweep.add_argument
    add("--band", type=_ends, required=True, metavar="LOW:HIGH", help=_BAND)
    add("--points", type=int, default=500, metavar="N", help="default: 500")
    add("--log", action="store_true", help="space the frequencies evenly in their logarithm")
    add("--tol", type=float, default=1e-6, help="relative accuracy (default: 1e-6)")
    add("--csv", metavar="FILE", help="write the curves")
    add("--plot", metavar="FILE", help="draw the curves, as .png, .pdf or .svg")
    _resources(sweep)
    _reading(sweep)

    random = command("random", "compute each output's mean, variance and rms under noise")
    _band(random)
    random.add_argument("--csv", metavar="FILE", help="write the table")
    _resources(random)
    _reading(random)

    info = command("info", "show a model's sizes, structure, frequencies and solver")
    about = "how many of a structure's lowest frequencies to give (default: 10; 0 for none)"
    info.add_argument("--modes", type=int, metavar="N", help=about)
    _resources(info, solver=False, cluster=False)
    _reading(info)

    command("solvers", "show which solvers are installed, and how to get the rest", model=False)

    compare = command("compare", "time the solvers on a model")
    add = compare.add_argument
    add("--order", type=int, metavar="R", help="order of the reduced model; a sweep needs none")
    add("--solvers", type=_words, metavar="A,B", help="default: all that are installed")
    add("--work", choices=WORK, default="reduce", help="what is timed (default: reduce)")
    _band(compare)
    add("--points", type=int, metavar="N", help=f"for --work sweep (default: {POINTS})")
    add("--steps", type=int, default=3, metavar="N", help="for --work tsia (default: 3)")
    add("--repeats", type=int, default=3, metavar="N", help="default: 3")
    add("--time-limit", type=float, default=600, metavar="SECONDS", help="per run (default: 600)")
    add("--memory-limit", metavar="SIZE", help="per process (default: what is free)")
    add("--csv", metavar="FILE", help="write the table")
    add("--plot", metavar="FILE", help="draw the times, as .png, .pdf or .svg")
    _resources(compare, solver=False)
    _reading(compare)
    return top


def _reduction(sub: argparse.ArgumentParser, order: int | None) -> None:
    add = sub.add_argument
    add("--order", type=int, default=order, metavar="R", help="order of the reduced model")
    about = "find the smallest order with this relative H2 error"
    add("--max-error", type=float, metavar="E", help=about)
    _band(sub)
    add("-o", "--output", metavar="FILE", help="save the reduced model as .mat, .npz or .mtx")
    add("--plot", metavar="FILE", help="draw a one-page report, as .png, .pdf or .svg")
    add(
        "--method",
        type=lambda name: _ALIASES.get(name, name.replace("_", "-")),
        choices=METHODS,
        default="reduce",
        help="reduce (default) searches on a surrogate; tsia iterates on the full model; "
        "plain-tsia does so without a safeguard, as in the paper",
    )
    about = "depth of the search (default: 1; 0 for one start)"
    add("--effort", type=float, metavar="X", help=about)
    add("--tol", type=float, help="optimality at which to stop (default: 1e-8)")
    add("--max-iter", type=int, metavar="N", help="default: 500")
    add("--checkpoint", metavar="FILE", help="keep finished work here, and resume from it")
    _weights(sub)


def _band(sub: argparse.ArgumentParser) -> None:
    add = sub.add_mutually_exclusive_group().add_argument
    add("--band", type=_ends, metavar="LOW:HIGH", help=_BAND)
    about = "a spectrum as CSV: frequencies, and one-sided densities per Hz for all inputs or each"
    add("--psd", metavar="FILE", help=about)


def _weights(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add("--input-scale", type=_numbers, metavar="A,B", help="each input's typical amplitude")
    add("--output-weights", type=_numbers, metavar="A,B", help="a factor for each output")


def _resources(sub: argparse.ArgumentParser, solver: bool = True, cluster: bool = True) -> None:
    add = sub.add_argument_group("resources").add_argument
    if solver:
        about = "default: auto; see 'lqo-sparse solvers'"
        add("--solver", default="auto", metavar="NAME", help=about)
    add("--workers", type=int, metavar="N", help="threads (default: all cores)")
    add("--memory", metavar="SIZE", help="budget such as 4GB (default: 70%% of what is free)")
    if cluster:
        add("--scheduler", metavar="ADDRESS", help="use this running Dask cluster")
    if solver:
        about = "Each implies --solver mumps, which under mpiexec or srun takes the ranks started."
        add = sub.add_argument_group("one factor beyond one process", about).add_argument
        add("--processes", type=int, metavar="N", help="start this many ranks on this machine")
        about = "keep the factors on disk (default: in the temporary folder)"
        add("--out-of-core", nargs="?", const=True, metavar="FOLDER", help=about)
        about = "compress the factors (default: to 1e-8), and refine each solve"
        add("--low-rank", nargs="?", const=True, type=float, metavar="TOL", help=about)


def _reading(sub: argparse.ArgumentParser) -> None:
    about = (
        "A PLACE is a node and a direction, as 1171:UY, or without labels a row number from 0. "
        "--force and --sense may be repeated, in the order of the inputs and the outputs."
    )
    add = sub.add_argument_group("finite-element exports", about).add_argument
    about = "a unit force at a PLACE, or 'load' for the export's own load vectors"
    add("--force", action="append", metavar="PLACE", help=about)
    about = (
        "PLACE for its displacement, velocity:PLACE, strain-energy (or energy), kinetic-energy, "
        "mean-square, or that over some nodes: mean-square:100-200:UZ,305 or mean-square:@FILE"
    )
    add("--sense", action="append", metavar="OUTPUT", help=about)
    about = "the file with each row's node and direction, if it is not found beside MODEL"
    add("--labels", metavar="FILE", help=about)

    about = "The variable for each role, if it has a name of its own, or 'none' to leave it out."
    add = sub.add_argument_group("variables in the file", about).add_argument
    for role in ROLES:
        add("--" + role.replace("_", "-"), dest=f"role_{role}", metavar="NAME", help=_ROLES[role])
    add("--struct", metavar="NAME", help="the MATLAB struct that holds the model")
    add("--rayleigh", type=_numbers, metavar="A,B", help="add A*mass + B*stiffness to the damping")
    about = "give every mode this share of critical damping, as 0.02 or 2%%"
    add("--damping-ratio", type=_share, metavar="X", help=about)
    about = "multiply the stiffness by 1 + iX, which needs a band"
    add("--loss-factor", type=_share, metavar="X", help=about)


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in _words(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers such as 1,0.5"
        ) from None


def _share(text: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.02 or 2%") from None


def _ends(text: str) -> Band:
    """The unit is required, as a guess could be off by 2π. After the high end it is for both."""
    end = r"\s*([-+]?(?:[\d.]+(?:e[-+]?\d+)?|inf))\s*([a-z/]+)?\s*"
    found = re.fullmatch(f"{end}:{end}", text.lower())
    if not found or not found[4]:
        cause = "has no unit" if found else "is not a band"
        raise argparse.ArgumentTypeError(f"{text!r} {cause}. Write it as 0:250Hz or 10:300rad/s")
    units = found[2] or found[4], found[4]
    try:
        if not {"hz", "khz", "rad/s"}.issuperset(units):
            raise ValueError(f"{text!r} is not in Hz, kHz or rad/s. Convert it")
        if units.count("rad/s") == 1:
            raise ValueError("its ends have different units")
        low, high = (
            float(x) * (1e3 if u == "khz" else 1)
            for x, u in zip((found[1], found[3]), units, strict=True)
        )
        return Band(low, high, unit=units[1].removeprefix("k"))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
