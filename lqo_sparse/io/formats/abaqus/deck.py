"""What Abaqus's input deck says about an export: constraints, local axes and preloads."""

import re
from pathlib import Path

from ....errors import warn
from ....model.arrays import Array
from ...axes import LocalAxes
from ..base import Deck, Export
from ..inp.keywords import CONSTRAINTS, Keyword, deck_named_like, first_of, read_deck, steps_of
from ..inp.preload import LOAD_KEYWORDS, Step, preloading_step
from ..inp.transforms import transformed_nodes

# A matrix's file name holds the name of its job and the number of its step.
_FILE_NAME = re.compile(r"(.*)_(?:STIF|MASS|DMP[VS]|LOAD)(\d+)\.mtx(\.gz)?", re.I)
_PENALTY = 1e30  # below Abaqus's 1e36 for a Dirichlet condition, and above any real stiffness


def has_abaqus_name(path: Path) -> bool:
    """Return whether the file is named as Abaqus names a matrix, such as job_STIF1.mtx."""
    return bool(re.search(r"(STIF|MASS|DMP[VS])\d+\.mtx", path.name))


def substructure_deck(export: Export) -> Deck:
    """Read a substructure's deck. Constraints do not matter, as the user chose the unknowns."""
    if not (path := deck_named_like(export.path)):
        return Deck()
    keywords = read_deck(path, LOAD_KEYWORDS)
    generating = [bool(first_of(step, "*SUBSTRUCTURE GENERATE")) for step in steps_of(keywords)]
    if not any(generating):
        return Deck()
    _check_preload(keywords, steps_of(keywords)[: generating.index(True)])
    return Deck(axes=_abaqus_axes(path, keywords, export.nodes))


def abaqus_deck(export: Export, assembled: bool = True) -> Deck:
    """Read the deck of a *MATRIX GENERATE step, and warn of what the export leaves out.

    `assembled` is false if the export holds the element matrices.
    """
    name = _FILE_NAME.fullmatch(export.path.name)
    if not name or not (path := deck_named_like(export.path.with_name(f"{name[1]}.inp"))):
        return Deck()
    number, stiffness = int(name[2]), export.stiffness.matrix
    keywords = read_deck(path, LOAD_KEYWORDS)
    steps, constraint = steps_of(keywords), first_of(keywords, *CONSTRAINTS)
    step = steps[number - 1] if 0 < number <= len(steps) else []
    generate = next((word for word in step if word.name == "*MATRIXGENERATE"), None)
    _check_preload(keywords, steps[: number - 1] if generate else [])
    if constraint and (not assembled or (generate and generate.option("MPC") == "NO")):
        cause = "MPC=NO" if assembled else "ELEMENT BY ELEMENT"
        warn(
            f"The model has a {constraint}, which an export with {cause} does not apply, so parts "
            f"may come apart. Export it again without {cause}.",
            UserWarning,
        )
        constraint = None
    support = first_of(keywords, "*BOUNDARY")
    if support and not assembled and not (abs(stiffness.diagonal()) > _PENALTY).any():
        warn(
            f"The model has a {support}, but its element matrices hold no unknown fixed. Export it "
            "again without ELEMENT BY ELEMENT, or remove the fixed rows and columns.",
            UserWarning,
        )
    return Deck(constraint, axes=_abaqus_axes(path, keywords, export.nodes))


def _abaqus_axes(path: Path, keywords: list[Keyword], nodes: Array) -> LocalAxes | None:
    return transformed_nodes(path, nodes, known=False) if first_of(keywords, "*TRANSFORM") else None


def _check_preload(keywords: list[Keyword], earlier: list[Step]) -> None:
    """Warn if the earlier steps load the model without NLGEOM, which the export then ignores."""
    nonlinear = any(step[0].option("NLGEOM") in ("", "YES") for step in earlier)
    if not nonlinear and (preload := preloading_step(keywords, earlier)):
        warn(
            f"The model is loaded in a {preload}, but that step has no NLGEOM, so the export lacks "
            "the stiffening by this preload. To include it, begin that step with '*STEP, NLGEOM'.",
            UserWarning,
        )
