"""The rows and the JSON keys with which every command describes its model."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ..io.exports.matrices import Matrices
from ..model.system import LQOSystem, describe, is_viscous
from ..response.frequency.curves import Curve
from ..text import count

Output: TypeAlias = tuple[int, dict[str, Any], str]
LISTED = 12  # items in a row. The rest are in --json.


class Model(NamedTuple):
    """The fields of a `Reading`, and what an export adds to them."""

    system: LQOSystem
    roles: dict[str, str]
    left_out: list[str]
    files: list[Path]
    export: Matrices | None = None
    inputs: tuple[str, ...] = ()  #: what each is, in words
    outputs: tuple[str, ...] = ()
    forces: tuple[bool, ...] = ()  #: whether each input is known to be a force or a moment


def model_data(options: Namespace, model: Model) -> dict[str, Any]:
    system = model.system
    sizes = {"model": options.model, "n": system.n, "m": system.m, "p": system.p}
    if fe := model.export:
        sizes |= {"m": len(model.inputs), "p": len(model.outputs), "unknowns": system.n // 2}
        sizes |= {"inputs": model.inputs, "outputs": model.outputs}
        sizes |= {"format": fe._format, "files": [*map(str, fe._files)]}
    return sizes | {"variables": model.roles, "left_out": model.left_out}


def model_rows(options: Namespace, model: Model) -> list[tuple[str, str]]:
    def some(items: list[str], separator: str) -> str:
        more = len(items) - LISTED
        return separator.join(items[:LISTED] + [f"and {more} more"] * (more > 0))

    def numbered(kind: str, names: tuple[str, ...]) -> tuple[str, str]:
        if len(names) == 1:
            return kind, names[0]
        return f"{kind}s", some([f"{k}. {name}" for k, name in enumerate(names, 1)], "\n")

    roles = [f"{name} = {role}" for name, role in model.roles.items()]
    sizes, files = describe(model.system), []
    if fe := model.export:
        n, files = model.system.n, [file.name for file in fe._files]
        sizes = f"{fe._format}, {count(n // 2, 'unknown')} ({count(n, 'state')})"
    rows = [
        ("Model", f"{options.model}: {sizes}"),
        ("Files", some(files, ", ")),
        ("Damping", _damping(options, model)),
        ("Read as", some(roles, "; ")),
        ("Left out", some(model.left_out, ", ")),
        numbered("Input", model.inputs),
        numbered("Output", model.outputs),
    ]
    return [row for row in rows if row[1]]


def named(curve: Curve, model: Model) -> Curve:
    """Return the curve with the names of its output and input in place of their numbers."""
    if not model.outputs:
        return curve
    names = {"output": model.outputs, "input": model.inputs}
    place = re.sub(r"(\w+put) (\d+)", lambda at: names[at[1]][int(at[2]) - 1], curve.place)
    return curve._replace(place=place)


def _damping(options: Namespace, model: Model) -> str:
    """Describe all the damping of an export, or that of another model which is in no matrix."""
    fe, system = model.export, model.system
    if (is_viscous(system) and not fe) or (structure := system._structure) is None:
        return ""
    a, b = (fe and options.rayleigh) or (0, 0)
    kinds = {
        "the export's own matrix": fe and fe.damping is not None,
        f"{a:g}·mass + {b:g}·stiffness": a or b,
        f"{100 * structure.damping_ratio:g} % of critical in every mode": structure.damping_ratio,
        f"a loss factor of {structure.loss_factor:g}": structure.loss_factor,
        "a complex stiffness": structure.loss is not None,
    }
    return " and ".join(words for words, present in kinds.items() if present)
