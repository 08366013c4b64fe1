"""The command info, which says what a model is and how it would be solved."""

from argparse import Namespace
from typing import Any

import numpy as np

from ..equations.block_lanczos import workload
from ..equations.natural_frequencies import MOST_RIGID, massless_unknowns, natural_frequencies
from ..errors import InputError, LQOError
from ..io.terminal import table
from ..krylov.complete_basis import SMALL_REASON
from ..model.arrays import whole_number
from ..model.structure import Structure
from ..model.system import is_viscous
from ..prepare.call import SMALL
from ..prepare.problem import Problem
from ..resources.limits import memory_budget, worker_count
from ..solvers import Dense
from ..solvers.auto import Choice, Workload, choose, seconds
from ..solvers.pencil import StructurePencil
from ..text import count, format_bytes
from . import setup
from .exports import places
from .summary import Output, model_data, model_rows

MODES = 10  #: the number of natural frequencies that is given by default
_MAX_MODES = 1000  # Each takes about twenty columns of n numbers.
# A structure that is no export gets its frequencies without --modes if they are predicted to take
# at most this many seconds.
_QUICK = 1.0
_SINGULAR = (
    "some motion has neither mass nor stiffness, such as an hourglass mode or the spin of a bar "
    "with a lumped mass. It is not counted as a mode."
)


def info_command(options: Namespace) -> Output:
    wanted = MODES if options.modes is None else whole_number("--modes", options.modes, 0)
    if wanted > _MAX_MODES:
        raise InputError(f"--modes is {wanted:,}, and the limit is {_MAX_MODES:,}.")
    model = setup.model(options)
    system, budget = model.system, memory_budget(options.memory)
    problem = Problem(system, rescale=False)  # Scaling would hide the digits that were saved.
    structure = problem.structure
    if options.modes and not structure:
        raise InputError("--modes is for structures, and this model is first-order. Leave it out.")
    viscous = None if is_viscous(system) else structure
    pencil = StructurePencil(viscous.viscous) if viscous else problem.pencil()
    fixed = (system.n - problem.n) // (2 if structure else 1)
    sparsity, choice = pencil.factored.sparsity, Choice([Dense()], SMALL_REASON)
    if problem.n > SMALL:
        choice = choose(pencil, budget, Workload.of_surrogate(system.m))
    facts: dict[str, Any] = {
        "entries": pencil.nnz,
        "symmetric": pencil.factored.symmetric,
        "mass_matrix": system.E is not None,
        "second_order": pencil.half_size is not None,
        "bandwidth": sparsity.lower + sparsity.upper + 1,
        "fixed_unknowns": fixed,
    }
    words = [
        "symmetric" if facts["symmetric"] else "not symmetric",
        "second order" if facts["second_order"] else "with E" if facts["mass_matrix"] else "E = I",
        f"{pencil.nnz / problem.n:.1f} entries per row",
        f"bandwidth {facts['bandwidth']:,} after reordering",
    ]
    name = choice.solvers[0].name
    data = model_data(options, model) | facts
    data |= {"solver": name, "reason": choice.reason, "advice": choice.advice or None}
    rows = model_rows(options, model)
    if fe := model.export:
        data["loads"] = loads = 0 if fe.loads is None else int(fe.loads.any(axis=0).sum())
        rows += [("Places", places(fe))]
        rows += [("Loads", f"{count(loads, 'vector')}, for --force load")] * bool(loads)
    rows += [("Structure", ", ".join(words))]
    if fixed or structure:
        none = "none in the matrices"
        rows += [("Fixed", f"{count(fixed, 'unknown')}, left out of the work" if fixed else none)]
    modes = ""
    if structure:
        by_default = options.modes is None and not model.export
        slow = by_default and seconds(name, pencil, workload(wanted)) > _QUICK
        found, lines, modes = _vibration(structure, 0 if slow else wanted, options)
        data, rows = data | found, rows + lines
    rows += [
        ("Solver", f"{name}. {choice.reason}"),
        *[("Faster", choice.advice)] * bool(choice.advice),
        ("Resources", f"{count(worker_count(options.workers), 'thread')}, {format_bytes(budget)}"),
    ]
    return 0, data, table(rows) + modes


def _vibration(
    structure: Structure, wanted: int, options: Namespace
) -> tuple[dict[str, Any], list[tuple[str, str]], str]:
    """Return what a structure adds to the JSON object, to the rows, and below the rows."""
    massless, multipliers = (int(which.sum()) for which in massless_unknowns(structure))
    data: dict[str, Any] = {"massless_unknowns": massless, "multipliers": multipliers}
    data |= dict.fromkeys(["rigid_body_modes", "frequencies", "frequencies_message"])
    rows = [("Massless", count(massless, "unknown") if massless else "none")]
    rows += [("Constraints", count(multipliers, "Lagrange multiplier"))] * bool(multipliers)
    message = f"Add --modes {MODES} for the lowest frequencies and the rigid-body modes."
    try:
        resources = options.workers, options.memory
        found = (
            natural_frequencies(structure, wanted, *resources, progress=True) if wanted else None
        )
    except LQOError as error:  # the other rows still stand
        found, message = None, str(error)
    if found is None:
        rows += [("Frequencies", f"not computed. {message}")]
        return data | {"frequencies_message": message}, rows, ""

    rigid, hertz = found.rigid / (2 * np.pi), found.elastic / (2 * np.pi)
    rows += [("Singular", _SINGULAR)] * found.singular
    data |= {"rigid_body_modes": len(rigid), "frequencies": hertz.tolist()}
    number = "at least " * (len(rigid) >= MOST_RIGID) + count(len(rigid), "mode")
    rigid_text = f"{number}, which rounding puts within {abs(rigid).max(initial=0):.2g} Hz of zero"
    which = f"the lowest {len(hertz)} are below; --modes N gives more"
    if len(rigid) >= MOST_RIGID and not len(hertz):
        which = "not computed, behind so many rigid-body modes. Look for parts that are not joined."
    elif len(rigid) < MOST_RIGID and len(hertz) < wanted:
        which = f"it has {len(hertz) or 'none'}" + ", all below" * bool(len(hertz))
    rows += [("Rigid body", rigid_text if len(rigid) else "no modes"), ("Frequencies", which)]
    # A code numbers the rigid-body modes too.
    lines = [(str(k), f"{f:#.8g}".rstrip(".")) for k, f in enumerate(hertz, len(rigid) + 1)]
    header = "mode", "undamped frequency (Hz)"
    return data, rows, f"\n\n{table(lines, header, (0, 1))}" if lines else ""
