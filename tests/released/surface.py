"""What programs can rely on: names, parameters, attributes, flags and JSON keys."""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path

import lqo_sparse as lqo
from lqo_sparse.cli import main
from lqo_sparse.cli.arguments import parser

MODULES = lqo, lqo.gallery, lqo.interop, lqo.plot, lqo.solvers


def surface():
    return {"names": _names(), "attributes": _attributes(), "flags": _flags(), "json": _json()}


def _names():
    """Each name's parameters, as name, kind and default."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            thing = getattr(module, name)
            try:
                parameters = inspect.signature(thing).parameters.values()
            except (TypeError, ValueError):  # a module, or an exception with no __init__
                parameters = []
            found[f"{module.__name__}.{name}"] = [
                [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
                for p in parameters
            ]
    return found


def _attributes():
    system = lqo.gallery.flow(25)
    result = lqo.reduce(system, 2)
    study = lqo.compare_solvers(system, 2, ["dense"], repeats=1)
    things = [system, lqo.Factored([1]), result, result.stats, result.history[0], study]
    things += [study.rows[0], lqo.surrogate(system), lqo.h2_gradient(system, result.rom)]
    things += [lqo.solvers.Pencil(system.A)]
    return {type(thing).__name__: _public(thing) for thing in things}


def _public(thing):
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    return sorted(n for n in {*dir(thing), *(f.name for f in fields)} if not n.startswith("_"))


def _flags():
    commands = next(a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: sorted(flag for action in sub._actions for flag in action.option_strings)
        for name, sub in commands.choices.items()
    }


def _json():
    with tempfile.TemporaryDirectory() as folder:
        rom = str(Path(folder, "rom.mat"))
        lines = {
            "reduce": ["reduce", "flow:900", "--order", "2", "-o", rom],
            "error": ["error", "flow:900", rom],
            "info": ["info", "flow:900"],
            "solvers": ["solvers"],
            "compare": [
                "compare",
                "flow:25",
                "--order",
                "2",
                "--solvers",
                "dense",
                "--repeats",
                "1",
            ],
            "failure": ["reduce", "flow:25"],
        }
        return {name: sorted(set(_keys(_printed(line)))) for name, line in lines.items()}


def _printed(line):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        main([*line, "--json"])
    return json.loads(out.getvalue())


def _keys(data, prefix=""):
    if isinstance(data, list):
        for item in data:
            yield from _keys(item, prefix)
    elif isinstance(data, dict) and not prefix.endswith("versions."):  # those vary by machine
        for key, value in data.items():
            yield prefix + key
            yield from _keys(value, f"{prefix}{key}.")
