"""The task that a study times, checked against the model before anything runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Array, checked, dense, whole_number
from ..model.band import Band, band_data, ends, step_times
from ..prepare.problem import Problem
from ..reduction.starts import checked_order
from ..response.frequency.transfer_function import MAX_POINTS
from ..text import count

#: The values of `work=`.
WORK = ("sylvester", "tsia", "reduce", "sweep")
#: The default number of frequencies in a sweep.
POINTS = 500


@dataclass(frozen=True, eq=False)
class Task:
    """The checked arguments of `compare_solvers` that say what to time."""

    kind: str
    order: int | None = None  #: It is None for a sweep.
    steps: int = 1
    band: Band | None = None
    omega: Array | None = None  #: The frequencies of a sweep.

    @classmethod
    def of(
        cls, problem: Problem, kind: str, order: Any, steps: Any, omega: Any, points: Any
    ) -> "Task":
        """Check the arguments, and raise `InputError` if they do not apply to the model."""
        if kind not in WORK:
            raise InputError(f"work must be one of {', '.join(WORK)}, not {kind!r}.")
        order = None if order is None else checked_order(problem, order)
        steps = whole_number("steps", steps)
        if kind == "sweep":
            return cls(kind, None, steps, problem.band, _frequencies(problem.band, omega, points))
        if omega is not None or points is not None:
            name = "points (--points)" if omega is None else "omega"
            raise InputError(f"{name} is for a sweep. Leave it out, or use work='sweep' (--work).")
        _require_applicable(problem, kind)
        if order is None:
            raise InputError(
                f"The work {kind!r} needs the order of the reduced model. Give order (--order), or "
                "time a frequency response with work='sweep' (--work)."
            )
        return cls(kind, order, steps, problem.band)

    @property
    def settings(self) -> dict[str, Any]:
        """The task as JSON data. The frequencies are listed unless band and points give them."""
        omega = self.omega
        found = {"order": self.order, "work": self.kind, "steps": self.steps}
        found |= {"points": None if omega is None else len(omega)}
        listed = None if omega is None or self.band else omega.tolist()
        return found | {"band": band_data(self.band), "omega": listed}

    def __str__(self) -> str:
        if self.omega is not None:
            span = f"{self.omega.min():g} to {self.omega.max():g} rad/s"
            if self.band and not step_times(self.band):
                span = str(self.band)
            return f"A sweep of {count(len(self.omega), 'point')} from {span}"
        names = {"sylvester": "One Sylvester pair", "tsia": count(self.steps, "TSIA step")}
        band = f" on {self.band}" * bool(self.band)
        return f"{names.get(self.kind, self.kind)} at order {self.order}{band}"


def _require_applicable(problem: Problem, kind: str) -> None:
    structure, others = problem.structure, "work='reduce' or 'sweep' (--work)"
    if structure and structure.is_hysteretic and not problem.band:
        raise InputError(
            "This structure has a loss factor or a complex stiffness, which exists only frequency "
            "by frequency. Give band= (--band)" + f", with {others}" * (kind != "reduce") + "."
        )
    if kind != "reduce" and problem.band:
        raise InputError(
            f"The work {kind!r} takes no band: its equations are those of the H2 norm over all "
            f"frequencies. Use {others}."
        )
    if kind != "reduce" and structure and not structure.is_viscous:
        raise InputError(
            f"The work {kind!r} needs a sparse first-order matrix A, which a structure with a "
            f"damping ratio lacks. Use {others}, or damp it by rayleigh=(a, b) (--rayleigh)."
        )


def _frequencies(band: Band | None, omega: Any, points: Any) -> Array:
    if omega is None:
        if band is None or band.high == np.inf:
            raise InputError(
                "A sweep needs band= (--band) with an upper end, or its frequencies as omega=."
            )
        if (points := whole_number("points", POINTS if points is None else points, 2)) > MAX_POINTS:
            raise InputError(f"points is {points:,}, and the limit is {MAX_POINTS:,}. Lower it.")
        return np.linspace(*ends(band), points)
    if band or points is not None:
        raise InputError("omega gives all the frequencies of a sweep. Leave out band and points.")
    if np.iscomplexobj(omega):
        raise InputError("Frequencies are real: pass ω, and not iω.")
    if not len(omega := dense(checked("omega", omega)).ravel()):
        raise InputError("omega is empty: give at least one frequency.")
    return omega
