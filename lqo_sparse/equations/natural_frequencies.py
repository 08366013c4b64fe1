"""A structure's lowest natural frequencies: stiffness x = λ·mass x, with λ = ω².

Block Lanczos finds the modes, and each λ is the Rayleigh quotient of its mode. Rounding needs care
in two places:

* The λ of a rigid-body mode is rounding error, of either sign. It is told from a slow or an
  unstable mode by its forces, or else by its size and by a gap in the spectrum.
* A motion with neither mass nor stiffness, such as the spin of a bar with a lumped mass, makes the
  pencil singular. Its λ is 0 / 0, which rounding can turn into any number. Lanczos then runs with
  springs to the ground that just outweigh the rounding. They are left out of the Rayleigh quotient,
  so they change it only to second order.

See Parlett, The Symmetric Eigenvalue Problem, 1980, chapter 15.
"""

from bisect import insort
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from ..errors import InputError, SingularShiftError
from ..model.arrays import Array, norm
from ..model.structure import Structure
from ..progress import Progress, Reporter, reporting
from ..solvers.pool import FactorPool
from .block_lanczos import SHIFTS, BlockLanczos, workload
from .undamped_body import Body, Mode

# Modes within rounding error of zero are rigid if the next λ is this many times theirs. A smaller
# gap would take a body on soft springs for a free one.
_GAP = 1e6
# If some λ are known to be rounding error, others may be this many times as large, and such a gap
# ends them. More would miss the gap in a file with few digits, and less would split the cluster.
_SCATTER = 100.0
# The springs are this many times the bound on rounding. Weaker ones could cancel against it, and
# stiffer ones change the modes more.
_LIFT = 2.0
_INVERSE_STEPS = 2  # From a random start, one step could miss a null vector by a factor of √n.
MOST_RIGID = 200  #: The count of rigid-body modes stops here, as each takes a column of the basis.


class Natural(NamedTuple):
    """Natural frequencies in rad/s, lowest first."""

    rigid: Array  #: Rounding has put the rigid-body modes here. They are negative if λ is.
    elastic: Array  #: These are the lowest of the other modes.
    singular: bool  #: Whether some motion has neither mass nor stiffness, and so is no mode.


def massless_unknowns(structure: Structure) -> tuple[Array, Array]:
    """Mark the massless unknowns, and the Lagrange multipliers, which have no stiffness either."""
    light, slack = abs(structure.mass).sum(axis=1) == 0, structure.stiffness.diagonal() == 0
    return light & ~slack, light & slack


def natural_frequencies(
    structure: Structure,
    wanted: int,
    workers: int | None = None,
    memory: float | str | None = None,
    progress: Progress = False,
) -> Natural:
    """Compute the lowest `wanted` natural frequencies, or all if the structure has fewer.

    The structure is that of a `Problem`, from which the Dirichlet rows have been removed.
    Raises `InputError` if the matrices are not symmetric and semidefinite.
    """
    sign = -1 if structure.nonstandard and structure.mass.diagonal().sum() < 0 else 1
    body = Body(sign * structure.stiffness, sign * structure.mass)
    resources = "auto", workers, memory, workload(wanted)
    with reporting(progress) as report, ExitStack() as stack:
        pool = stack.enter_context(FactorPool(body.pencil(), *resources))
        # Lanczos needs the first factor anyway. The second tells such a motion from a rigid body.
        singular = all(_is_singular(body, pool, share * body.typical) for share in (SHIFTS[0], 1))
        if singular:
            stack.close()
            pool = stack.enter_context(FactorPool(body.pencil(_ground_springs(body)), *resources))
        lanczos = BlockLanczos(body, pool, wanted, singular)
        rigid, elastic = _lowest(map(body.mode, lanczos.modes()), wanted, report)
        passed = sum(value < -lanczos.shift for value in rigid + elastic)
        hidden = len(rigid) < MOST_RIGID and lanczos.has_more_below_shift(passed)
    if hidden or min(elastic, default=0) < 0:
        raise _indefinite_stiffness(min(elastic, default=0))
    values = np.sort(rigid), np.sort(elastic)[:wanted]
    slow, fast = (np.sign(x) * np.sqrt(abs(x)) for x in values)
    return Natural(slow, fast, singular)


def _is_singular(body: Body, pool: FactorPool, shift: float) -> bool:
    """Test by inverse iteration whether stiffness + shift·mass is singular up to rounding."""
    x = np.random.default_rng(0).standard_normal((body.n, 1))
    try:
        for _ in range(_INVERSE_STEPS):
            x = pool.solve(-shift, x / norm(x))
    except SingularShiftError:
        return True
    if is_singular := not norm(body.rounding_error(x, shift)) < 1:  # The load has the norm 1.
        pool.release([-shift])
    return is_singular


def _ground_springs(body: Body) -> Array:
    """Return a diagonal that outweighs the rounding error, by Gershgorin's theorem.

    It has the sign of the stiffness, so a voltage keeps its negative one and a multiplier has none.
    """
    bound = body.rounding_error(np.ones(body.n), body.typical)
    return _LIFT * bound * np.where(body.masses, 1, np.sign(body.K.diagonal()))


def _lowest(
    modes: Iterator[Mode], wanted: int, report: Reporter
) -> tuple[list[float], list[float]]:
    """Return the λ of the rigid-body modes, and of at least `wanted` elastic ones."""
    found: list[Mode] = []
    rigid: list[float] = []
    elastic: list[float] = []
    for mode in modes:
        insort(found, mode, key=lambda mode: abs(mode.value))
        leading, undecided = _cluster_at_zero(found)
        undecided |= -_SCATTER * mode.rounding < mode.value < 0  # The most negative comes first.
        rigid = [x.value for k, x in enumerate(found) if k < leading or x.forceless]
        elastic = [x.value for x in found[leading:] if not x.forceless]
        report("Natural frequencies", len(elastic) / wanted)
        if len(rigid) >= MOST_RIGID or len(elastic) >= wanted + undecided * MOST_RIGID:
            break
    return rigid, elastic


def _cluster_at_zero(modes: list[Mode]) -> tuple[int, bool]:
    """Count the modes, sorted by |λ|, that are within rounding of zero and are followed by a gap.

    Also return whether all are within rounding, so that further modes could raise the count.
    """
    count, is_rounding, previous, scatter = 0, False, np.inf, 0.0
    for k, mode in enumerate(modes):
        size = abs(mode.value)
        if size > (_SCATTER if is_rounding else _GAP) * previous:
            count = k
        if mode.forceless or size <= mode.rounding:
            is_rounding |= mode.forceless or mode.value < 0  # No spring would explain either.
            scatter = _SCATTER * size * is_rounding
        elif size > scatter:
            return count, False
        previous = size
    return count, True


def _indefinite_stiffness(lowest: float) -> InputError:
    found = f" One mode has ω² = {lowest:.4g}." * (lowest < 0)
    return InputError(
        f"The stiffness is indefinite, so some motion grows and does not vibrate.{found} Look for "
        "a preload beyond buckling, a rotor above a critical speed, or a wrong sign. Rounding can "
        "also do it, to a free body that is rigid or was saved with few digits."
    )
