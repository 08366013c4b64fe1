"""Diagnosing an unstable model, and wording the error for it.

The message is written once, here, after the cause has been looked for.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ..dense.quadrature import UNDAMPED
from ..dense.schur import POLE_ROUNDING
from ..errors import LQOError, SingularShiftError, UnstableError
from ..model.arrays import EPS, Array
from ..model.precision import BOUND_MARGIN, CERTIFIED
from ..prepare.call import Call
from ..prepare.causes import causes
from ..prepare.problem import Problem
from ..prepare.ties import HARMFUL_TIE
from ..solvers.refinement import condition
from ..text import count
from .natural_frequencies import natural_frequencies
from .rigid_body import MOST_COUNTED, is_near_zero, rigid_body_modes

# A message calls a pole undamped if |Re λ| / |λ| is below this, and real if |Im λ| / |λ| is. A
# lower value would print rounding errors as parts of poles.
_ON_THE_AXIS = 1e-9
# An inexact pole counts as unstable if it is past the axis by this many times its error. A lower
# value could refuse a stable model.
_ERROR_MARGIN = 100.0
# A singular shift below this fraction of the largest pole is blamed on a singular A. A higher value
# would report slow poles as zero.
_AT_ZERO = 1e3 * EPS
# Up to this many poles, which is one pair, may all be unstable without suggesting a wrong sign.
_FEW = 2


def unstable(
    call: Call, pole: complex, known: Array | None = None, finding: str | None = None
) -> UnstableError:
    """Return the error for a pole outside the left half-plane, given all poles that are `known`.

    The message names rigid-body modes if there are any. Otherwise it gives the `finding`, which by
    default says where the pole is, and adds whether rounding may have put the pole there.
    """
    problem = call.problem
    if tie := problem.prepared.describe_tie(HARMFUL_TIE):
        where = f"{pole if pole.imag else pole.real:.4g}"
        finding = finding or f"{problem.name} seems unstable, with a pole at about {where}."
        return UnstableError(f"{finding} Rounding may have put the pole there. {tie}", pole)
    if is_near_zero(problem, pole) and (
        modes := rigid_body_modes(call) or _modes_within_rounding(problem)
    ):
        return UnstableError(_describe_rigid_body_modes(problem, modes), 0)
    sentences = [finding or describe_pole(problem.name, pole, known)]
    spread = condition(call.pool, abs(pole)) if pole else 0
    error = BOUND_MARGIN * EPS * spread * problem.cancellation
    if error > CERTIFIED and error * abs(pole) > pole.real:
        sentences += [
            "Or else rounding has put the pole there, as the model is very ill-conditioned.",
            causes(problem, spread),
        ]
    return UnstableError(" ".join(sentences), pole)


@contextmanager
def singular_shifts_as_poles(call: Call) -> Iterator[None]:
    """Treat a shift at which A + σE is singular as a pole −σ, and raise if that is unstable."""
    try:
        yield
    except SingularShiftError as error:
        pole = 0 - error.shift
        if not pole.imag and abs(pole) <= _AT_ZERO * call.problem.scales.fastest:
            raise unstable(call, 0) from None
        if pole.real > -_ON_THE_AXIS * abs(pole):
            raise unstable(call, pole) from None
        raise


def unstable_pole(poles: Array, errors: Array | float | None = None) -> complex | None:
    """Return the most unstable of a small model's poles, or None if all are stable.

    `errors` estimates the error of each pole, and defaults to that of a Schur form. A pole that is
    known to be near the axis, but not on which side, counts as undamped.
    """
    default = POLE_ROUNDING * abs(poles).max()
    noise = np.broadcast_to(default if errors is None else errors, len(poles))
    margins = poles.real + np.maximum(UNDAMPED * abs(poles), noise)
    if errors is not None:
        inexact = (noise > _ON_THE_AXIS * abs(poles)) & (abs(poles) > abs(poles).min())
        margins[inexact] = (poles.real - _ERROR_MARGIN * noise)[inexact]
    if not (margins >= 0).any():
        return None
    pole = complex(poles[worst := margins.argmax()])
    return 0j if abs(pole) <= 2 * noise[worst] else pole


def describe_pole(name: str, pole: complex, known: Array | None = None) -> str:
    """Say where the pole is, and what to do about it."""
    pair = f"{pole.real:.6g} ± {abs(pole.imag):.6g}i"
    where = pair if abs(pole.imag) > _ON_THE_AXIS * abs(pole) else f"{pole.real:.6g}"
    if pole == 0:
        cause = (
            "A is singular, so it has a pole at zero, as from insulated boundaries or a free "
            "rigid body. Give a band that starts above zero, fix a boundary value, or add a "
            "small loss with A − εE."
        )
    elif pole.real <= _ON_THE_AXIS * abs(pole):
        cause = f"it has an undamped pole on the imaginary axis, at ±{abs(pole.imag):.6g}i. "
        cause += "Add damping, or give a band that leaves it out."
    elif known is not None and len(known) > _FEW and (known.real > 0).all():
        cause = (
            f"it has poles in the right half-plane, such as {where}. A may have "
            "the wrong sign: for E x' + K x = B u, pass A = −K."
        )
    else:
        cause = (
            f"it has a pole at about {where}, in the right half-plane. Stabilise it, or split "
            "the unstable part off."
        )
    return f"{name} is unstable and has no H2 norm: {cause}"


def buckled(problem: Problem) -> UnstableError:
    """Return the error for a damping ratio on a structure whose stiffness is indefinite."""
    if modes := _modes_within_rounding(problem):
        return UnstableError(_describe_rigid_body_modes(problem, modes), 0)
    return UnstableError(
        f"{problem.name} is unstable: its stiffness is not positive definite, as past buckling, "
        "so it has no modes to give a damping ratio to. "
        f"{problem.prepared.describe_tie(HARMFUL_TIE)}".strip()
    )


def _modes_within_rounding(problem: Problem) -> int:
    """Count the natural frequencies that are rounding error, by the slower Lanczos method.

    It also finds a free rigid body, whose entries are all rounding error and do not cancel.
    """
    if problem.structure and EPS * problem.cancellation < HARMFUL_TIE:
        with suppress(LQOError):
            return len(natural_frequencies(problem.structure, 1, workers=1).rigid)
    return 0


def _describe_rigid_body_modes(problem: Problem, modes: int) -> str:
    number = "at least " * (modes >= MOST_COUNTED) + count(modes, "rigid-body mode")
    digits = problem.prepared.stiffness_digits
    precision = f"the {digits.decimals} digits that it was saved with" if digits else "rounding"
    enclosed = ", or a fluid is enclosed and keeps any constant pressure" * bool(problem.fields)
    cause = (
        f"the structure is free{enclosed}. It has {number}, for which its stiffness is singular "
        f"but for {precision}. Give a band that starts above zero, fix enough unknowns to hold it, "
        "or hang it on soft springs. If it is held already, it is too ill-conditioned for its "
        "softest modes to be told from rigid ones."
        if problem.structure
        else f"A is singular but for {precision}. It has {number}, with a pole at zero, as from "
        "insulated boundaries or a free body. Give a band that starts above zero, fix a boundary "
        "value, or add a small loss with A − εE."
    )
    return f"{problem.name} is unstable and has no H2 norm: {cause}"
