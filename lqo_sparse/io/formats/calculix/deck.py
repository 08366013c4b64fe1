"""What CalculiX's input deck says about an export.

The matrices show no trace of constraints and local axes, or of a preload, a contact or dashpots
that they leave out.
"""

from pathlib import Path

import numpy as np

from ....errors import warn
from ....model.arrays import Array
from ...axes import LocalAxes
from ...labels import unpacked
from ..base import Deck, Export
from ..inp.keywords import CONSTRAINTS, Keyword, deck_named_like, first_of, read_deck, steps_of
from ..inp.preload import (
    LOAD_FIELDS,
    LOAD_KEYWORDS,
    Step,
    loaded_places,
    preloading_step,
    static_procedure,
)
from ..inp.transforms import transformed_nodes


def calculix_deck(export: Export) -> Deck:
    """Read job.inp, if it lies beside the stiffness or its labels."""
    for file in export.path, export.labels_path or export.path:
        if path := deck_named_like(file):
            return _read(path, export.keys, export.has_damping)
    return Deck()


def _read(path: Path, keys: Array, damped: bool) -> Deck:
    """Read the deck, and warn of what the export leaves out. `damped` excuses missing dashpots."""
    keywords = read_deck(path, LOAD_KEYWORDS)
    if (dashpot := first_of(keywords, "*DASHPOT")) and not damped:
        warn(
            f"The model has a {dashpot}, but CalculiX exports no damping, so the "
            "dashpots are left out. Give them as a damping matrix. One of constant c to "
            "the ground is c·b·bᵀ, where b is the column that `at` gives for its place.",
            UserWarning,
        )
    steps = steps_of(keywords)
    exports = [(k, word) for k, step in enumerate(steps) for word in step if _is_export(word)]
    if exports:
        number, frequency = exports[0]  # CalculiX stops after the first export.
        _check_preload(keywords, steps[:number], steps[number])
        if frequency.option("GLOBAL") == "NO" and first_of(keywords, "*TRANSFORM"):
            return Deck(axes=_calculix_axes(path, keys))  # CalculiX then allows no constraint.
    # A support along a local axis makes one of the global components dependent.
    return Deck(first_of(keywords, *CONSTRAINTS, "*TRANSFORM"))


def _calculix_axes(path: Path, keys: Array) -> LocalAxes | None:
    """Return the local axes, and warn if CalculiX exports a node that has them wrongly."""
    axes = transformed_nodes(path, np.unique(unpacked(keys)[0]), known=True)
    unique, copies = np.unique(keys, return_counts=True)
    if axes and len(expanded := np.intersect1d(unpacked(unique[copies > 1])[0], axes.nodes)):
        warn(
            f"Node {expanded[0]} of a beam, a shell or a plane element has a {axes.source}. With "
            "GLOBAL=NO, CalculiX's matrices are then not those of the model in its local axes. "
            "Export it again without GLOBAL=NO.",
            UserWarning,
        )
    return axes


def _is_export(keyword: Keyword) -> bool:
    return keyword.name == "*FREQUENCY" and keyword.option("SOLVER") == "MATRIXSTORAGE"


def _check_preload(keywords: list[Keyword], earlier: list[Step], export: Step) -> None:
    """Warn of a preload or a contact that the export's step does not include."""
    preload, perturbed = preloading_step(keywords, earlier), "PERTURBATION" in export[0].options
    contact = first_of(keywords, "*CONTACT PAIR")
    own = [word for word in export if word.name in LOAD_FIELDS and word.name.endswith("LOAD")]
    own_load = next((word for word in own if any(loaded_places(word).values())), None)
    advice = "Begin the export's step with '*STEP, PERTURBATION'"
    if preload and not perturbed:
        warn(
            f"The model is loaded in a {preload}, but the export is that of the unloaded model. "
            f"{advice} to include this preload, or leave the static step out.",
            UserWarning,
        )
    elif own_load and not preload:
        warn(
            f"The {own_load.name} in {own_load.file} is in the export's own step, where it is no "
            f"preload. To make it one, move it to a *STATIC step before that. {advice}.",
            UserWarning,
        )
    if contact and not (perturbed and any(map(static_procedure, earlier))):
        warn(
            f"The model has a {contact}, which the export leaves out, so the parts are not joined. "
            f"{advice}, after a *STATIC step that closes the contact.",
            UserWarning,
        )
