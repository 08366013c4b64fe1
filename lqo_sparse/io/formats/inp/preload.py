"""Finding whether the static steps of a deck leave the model loaded."""

from itertools import takewhile

from .keywords import Keyword, number_in

Step = list[Keyword]
_PRELOADING = {"*STATIC", "*VISCO"} | {
    f"*{kind}TEMPERATURE-DISPLACEMENT" for kind in ("COUPLED", "UNCOUPLED")
}
#: For each load, the index of the field with its magnitude. The fields before it give its place.
LOAD_FIELDS = {"*CLOAD": 2, "*DLOAD": 2, "*DSLOAD": 2, "*BOUNDARY": 3, "*TEMPERATURE": 1}
_INITIAL = "*INITIALCONDITIONS"
LOAD_KEYWORDS = (*LOAD_FIELDS, _INITIAL)  #: the keywords whose data lines are needed


def static_procedure(step: Step) -> Keyword | None:
    """Return the step's procedure, if that leaves a state from which later steps can start."""
    general = "PERTURBATION" not in step[0].options
    return next((word for word in step if general and word.name in _PRELOADING), None)


def preloading_step(keywords: list[Keyword], steps: list[Step]) -> str | None:
    """Return the last static step in words, if a load is left at its end.

    A load stays until another is given at its place, or OP=NEW removes all of its kind.
    """
    if not (statics := [step for step in steps if static_procedure(step)]):
        return None
    model = list(takewhile(lambda word: word.name != "*STEP", keywords))
    initial = [word for word in model if word.name == _INITIAL]
    neutral = {"*TEMPERATURE": _initial_temperature(initial)}
    acting: dict[str, dict[tuple[str, ...], bool]] = {name: {} for name in LOAD_FIELDS}
    for step in model, *statics:
        loads = [word for word in step if word.name in LOAD_FIELDS]
        acting |= {word.name: {} for word in loads if word.option("OP") == "NEW"}
        for word in loads:
            acting[word.name] |= loaded_places(word, neutral.get(word.name, 0))
    stressed = any(word.option("TYPE") == "STRESS" for word in initial)
    loaded = stressed or any(any(places.values()) for places in acting.values())
    last = static_procedure(statics[-1])
    return f"{last.name} step of {last.file}" if last and loaded else None


def _initial_temperature(initial: list[Keyword]) -> float | None:
    """Return the initial temperature, or None if it is not the same everywhere."""
    given = [word for word in initial if word.option("TYPE") == "TEMPERATURE"]
    values = {_size(fields, 1) for word in given for fields in word.lines} or {0.0}
    return values.pop() if len(values) == 1 else None


def loaded_places(load: Keyword, neutral: float | None = 0) -> dict[tuple[str, ...], bool]:
    """Return for each place of a load whether its magnitude differs from the `neutral` one."""
    if "FILE" in load.options:
        return {(): True}
    field = LOAD_FIELDS[load.name]
    return {
        tuple(map(str.upper, fields[:field])): neutral is None or _size(fields, field) != neutral
        for fields in load.lines
    }


def _size(fields: list[str], field: int) -> float | None:
    """Return a load's magnitude, or None if it is a parameter such as <force>."""
    try:
        return number_in(fields[field]) if field < len(fields) else 0.0
    except ValueError:
        return None
