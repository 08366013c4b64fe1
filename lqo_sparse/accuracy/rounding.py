"""The effect of a model's last digits on a result, by statistical condition estimation.

The entries are perturbed at random by about their rounding error, and the result is recomputed. A
few trials give the size of the change (Kenney and Laub, SIAM J. Sci. Comput. 15, 1994). They are
made only where ε times a bound on the condition number is too large to certify the result.

A result from a surrogate is recomputed on the same basis, with no solve. Any other result is solved
for again. Each `*_warning` function returns the warning that is due, or None.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import LQOError
from ..model.arrays import EPS, Array, Matrix, frozen
from ..model.precision import BOUND_MARGIN, CERTIFIED, Digits, perturbation
from ..model.system import Derived
from ..norms.base import Gramian, Model
from ..prepare.call import Call
from ..prepare.causes import causes
from ..prepare.problem import Problem
from ..solvers.refinement import condition, resonance_gain
from .messages import last_digits_matter
from .small_outputs import sees_next_to_nothing

# The next five thresholds are the changes in a result above which it gets a warning. Lower values
# would warn of ordinary fine meshes.
#: The relative change that the last digits of the entries may cause. It gets a warning even though
#: the result is right for the entries as they are stored.
LAST_DIGITS = 1e-4
# The same limit for a change of the whole response, measured in a norm. It is looser, since a small
# shift of a sharp peak is a large change in the norm.
_WHOLE_RESPONSE = 10 * LAST_DIGITS
# The relative change that may result from entries that were saved with few digits.
_SHORT_DIGITS = 1e-2
# A reduced model's relative error may change by the first value times itself, or by the second
# value, whichever is more.
_SHARE_OF_ERROR, _LEAST_ERROR = 0.02, 1e-8

# At most _TRIALS perturbations are tried, and they end early if the change is _CLEAR times below
# what is allowed. One trial may underestimate the change by chance, but seldom by that factor.
_TRIALS, _CLEAR = 3, 30.0
# The perturbation is applied only to the dominant directions of the response, called shapes here.
# It uses _FEWEST_SHAPES of them, or more if they have at most _CHEAP entries in all. More shapes
# capture more of the change, and take longer.
_FEWEST_SHAPES, _CHEAP = 12, 2_000_000
# The number of shapes that are formed at full length at a time. This many fit in the work space of
# the greedy loop.
_AT_ONCE = 12
# A perturbation of a large matrix is multiplied by this factor, so that it is not rounded away when
# it is added. The change that it causes is divided by the factor again.
_ENLARGED = 64


def norm_warning(gramian: Gramian[Any], tol: float) -> str | None:
    """Check the norm of a surrogate for rounding."""
    return surrogate_warning(gramian, "the norm", gramian.size_change, tol)


def model_warning(gramian: Gramian[Any], tol: float = 0.0) -> str | None:
    """Check the whole response of a surrogate for rounding."""
    allowed = max(tol, CERTIFIED)
    return _projected(gramian, "the model's response", gramian.distance, allowed, _WHOLE_RESPONSE)


def error_warning(gramian: Gramian[Any], rom: Any) -> str | None:
    """Check the relative error of a reduced model against a surrogate for rounding."""
    error = gramian.norm.relative_error(gramian.model, rom)

    def change(model: Any) -> float:
        return abs(gramian.norm.relative_error(model, rom) - error)

    allowed = max(_SHARE_OF_ERROR * error, _LEAST_ERROR)
    lenient = np.hypot(error, _WHOLE_RESPONSE) - error
    return _projected(gramian, "the error", change, allowed, lenient, error)


def surrogate_warning(
    gramian: Gramian[Model], what: str, change: Callable[[Model], float], tol: float
) -> str | None:
    """Check any other result from a surrogate for rounding.

    `change` takes a perturbed small model, and returns the relative change of the result.
    """
    return _projected(gramian, what, change, max(tol, CERTIFIED), LAST_DIGITS)


def response_warning(
    problem: Problem,
    sensitivity: float,
    respond: Callable[[Problem], Array],
    found: Array,
    sizes: Array,
    allowed: float,
    inverts_mass: bool = False,
) -> str | None:
    """Check a response that was computed with the large model for rounding.

    The response is `found`, and its error may be `allowed` times `sizes`. Set `inverts_mass` if the
    method inverts the mass matrix. Its own rounding errors may then exceed the effect of the
    entries' last digits, and a further trial with a perturbation that is not enlarged reveals them.
    """

    def change(trial: int, digits: Digits | None, times: int) -> float:
        try:
            moved = abs(respond(_perturbed_problem(problem, trial, digits, times)) - found)
        except LQOError:
            return np.inf
        share = float((moved / np.where(sizes, sizes, np.inf)).max(initial=0))
        # A change of 100 % or more is no longer proportional to the perturbation.
        return share / times if share < 1 else share

    saved = problem.prepared.stiffness_digits
    checks = [(saved, 1, _SHORT_DIGITS)] * bool(saved) + [(None, _ENLARGED, allowed)]
    for digits, times, most in checks + [(None, 1, allowed)] * inverts_mass:
        trials = partial(change, digits=digits, times=times)
        bound = sensitivity * problem.cancellation
        if (largest := _largest_change(trials, most, bound, digits)) > most:
            return last_digits_matter(
                "the response", largest, digits or causes(problem, sensitivity)
            )
    return None


def rounding_may_matter(call: Call, poles: Array) -> bool:
    """Whether the condition bound alone fails to certify a response with these poles."""
    sensitivity = max(condition(call.pool, abs(pole)) * resonance_gain(pole) for pole in poles)
    return BOUND_MARGIN * EPS * sensitivity * call.problem.cancellation > CERTIFIED


def _largest_change(
    change: Callable[[int], float], allowed: float, sensitivity: float, digits: Digits | None = None
) -> float:
    """Return the largest change over as many trials as it takes to compare it with `allowed`.

    If the condition bound already shows that the change is small enough, no trial is made and the
    result is zero. A change above `allowed` gets all the trials, as it will be reported.
    """
    largest = 0.0
    if BOUND_MARGIN * (digits.unit if digits else EPS) * sensitivity > allowed:
        for trial in range(_TRIALS):
            largest = max(largest, float(np.nan_to_num(change(trial), nan=np.inf)))
            if not allowed / _CLEAR <= largest < 1:
                break
    return largest


def _projected(
    gramian: Gramian[Model],
    what: str,
    change: Callable[[Model], float],
    allowed: float,
    lenient: float,
    size: float = 1.0,
) -> str | None:
    """Check a result from a surrogate by perturbing the projected matrices.

    `change` returns how much the result changes on a perturbed small model, which is at most the
    relative distance between the two models. The warning states it relative to the result's `size`.

    Rounding in our own arithmetic may change the result by `allowed`. The last digits of the
    model's entries may change it by the larger of `allowed` and `lenient`.
    """
    if not gramian.is_galerkin:  # ADI refines its solves instead.
        return None
    operator = gramian.projection.operator
    problem = operator.problem
    sensitivity = gramian.sensitivity * problem.cancellation

    def largest(
        change: Callable[[Model], float],
        which: list[int],
        most: float,
        digits: Digits | None = None,
    ) -> float:
        def trial(number: int) -> float:
            try:
                return change(_perturbed_model(gramian, number, which, digits))
            except LQOError:  # The perturbation has made the model singular or unstable.
                return np.inf

        return _largest_change(trial, most, sensitivity, digits)

    # The mass is well conditioned, and is perturbed only if it holds a penalty. Rayleigh damping is
    # given by its coefficients, and so was never rounded.
    structure, ties = problem.structure, problem.prepared.ties
    rounded = list(range(1 if structure and structure.rayleigh else operator.degree))
    rounded += [operator.degree] * bool(ties and ties.in_mass)
    if digits := problem.prepared.stiffness_digits:
        found = largest(gramian.size_change, rounded, _SHORT_DIGITS, digits)
        if found > _SHORT_DIGITS:
            return last_digits_matter("the model's response", found, digits)
    if (found := largest(change, rounded, max(lenient, allowed))) > max(lenient, allowed):
        return last_digits_matter(what, found / max(size, EPS), causes_in(gramian))
    if 0 < found < allowed / _CLEAR:
        return None
    # If the damping was replaced by a combination of the other matrices, it is our arithmetic that
    # changed its last digits. So the stricter limit applies to it.
    found = largest(change, [i for i in rounded if i in operator.combinations], allowed)
    if found <= allowed:
        return None
    return last_digits_matter(what, found / max(size, EPS), causes_in(gramian))


def causes_in(gramian: Gramian[Any]) -> str:
    """Describe the causes of rounding error in a surrogate's outputs."""
    if sees_next_to_nothing(gramian):
        return "An output sees next to nothing of the response, and is lost in its rounding error."
    (low, high), sizes = gramian.norm.interval, abs(gramian.poles)
    operator, slowest = gramian.projection.operator, max(low, sizes.min(), EPS)
    spread = operator.scales.fastest / slowest**operator.degree
    return causes(operator.problem, spread, gramian.poles[(low <= sizes) & (sizes <= high)])


def _perturbed_model(
    gramian: Gramian[Model], trial: int, which: list[int], digits: Digits | None
) -> Model:
    """Return the small model after the P_i listed in `which` are perturbed.

    All the projected P_i are perturbed slightly too, to simulate the rounding of the dense work.
    """
    projection, rng = gramian.projection, np.random.default_rng(trial)
    operator, basis, square = projection.operator, projection.basis, dict(projection.square)
    for i in range(len(operator.P)):
        noise = rng.uniform(-EPS, EPS, square[i].shape) / 2
        square[i] = square[i] * (1 + noise + noise.T)
    if which:
        model = operator.problem if operator.degree > 1 else operator.problem.as_first_order()
        shapes = _main_shapes(gramian)
        chunks = np.array_split(shapes, -(-shapes.shape[1] // _AT_ONCE), axis=1)
        for i in which:
            moved = model.perturbation(i, trial, digits)
            parts = [basis.inner_products(operator.test @ (moved @ basis.lift(X))) for X in chunks]
            change = np.hstack(parts) @ shapes.T
            del moved
            square[i] += change
            if i not in operator.nonsymmetric:
                square[i] += change.T - shapes @ (shapes.T @ change)
    return gramian.model_on(replace(projection, square=square))


def _main_shapes(gramian: Gramian[Any]) -> Array:
    """Return orthonormal coordinates in V of the dominant directions of the response.

    Rounding has most effect in those directions.
    """
    columns, size = gramian.projection.columns, gramian.projection.operator.size
    if columns <= (most := max(_FEWEST_SHAPES, _CHEAP // size)):
        return np.eye(columns)
    return np.linalg.svd(gramian.shapes, full_matrices=False)[0][:, :most]


def _perturbed_problem(problem: Problem, trial: int, digits: Digits | None, times: int) -> Problem:
    free, structure, ties = problem.free, problem.structure, problem.prepared.ties

    def moved(i: int) -> Matrix:
        return frozen(
            sp.csr_array(problem.coefficients[i]) + times * problem.perturbation(i, trial, digits)
        )

    if structure and not structure.nonstandard:
        mass = moved(2) if ties and ties.in_mass else structure.mass
        A, E = structure._replace(stiffness=moved(0), damping=moved(1), mass=mass), None
    elif structure:  # The rows N q' = N v must stay exact, so only the forces are perturbed.
        forces = np.zeros(problem.n)
        forces[structure.places.forces] = times
        change = sp.diags_array(forces) @ perturbation(free.A, trial, digits)
        A, E = sp.csr_array(free.A) + change, free.E
    else:
        A, E = -moved(0), moved(1) if ties and ties.in_mass else free.E
    return Problem(Derived(A, free.B, free._C, free.M, E=E), x0=problem.x0, like=problem)
