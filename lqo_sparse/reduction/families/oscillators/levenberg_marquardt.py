"""The Levenberg-Marquardt method on log ω, log ζ and B:

    (H + λ D) δ = −g.

The damping λ is updated by Nielsen's rule (Madsen, Nielsen and Tingleff, Methods for Non-Linear
Least Squares Problems, 2004). A step that falls short gets second-order corrections with the same
Jacobian. SciPy's `least_squares` has no such correction, and cannot change the objective between
steps.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ....dense.quadrature import resolves
from ....model.arrays import Array
from ...candidate import Iterate
from .feedback import fed_back
from .parameters import Oscillators
from .variable_projection import Fit

# The first, the least and the largest damping λ, relative to the squared error. The descent ends if
# no step gains even with the largest.
_FIRST, _LEAST, _MOST = 1.0, 1e-9, 1e9
# A step that achieves less than the fraction _GOOD of its predicted gain gets up to _CORRECTIONS
# second-order corrections. Each costs a fit, but no new Jacobian.
_GOOD, _CORRECTIONS = 0.75, 5
# An oscillator counts as a sharp resonance if its entry for log ω in `GaussNewton.scales` reaches
# this value. It then moves on its own, and not by state feedback.
_SHARP = 1e3
# State feedback is used only if F has at most this many entries, since the cost of its equations
# grows with their cube.
_MOST_GAINS = 200
# The largest change of log ω or log ζ in a direct step. Longer steps are clipped, as the
# linearisation would not hold for them.
_LONGEST = 2.0


def levenberg_marquardt(fit: Fit) -> Iterator[Iterate[Fit]]:
    """Yield the fit after each step. It ends only if no step lowers the error."""
    damping = _FIRST
    while True:
        growth = 2.0
        while (found := _tried(fit, damping)) is None:
            damping, growth = damping * growth, 2 * growth
            if damping > _MOST:
                return
        new, gain = found[0].regularised(), found[1]
        damping = max(damping * max(0.2, 1 - (2 * min(gain, 1) - 1) ** 3), _LEAST)
        yield Iterate(new.model, new, remeasured=new.ridge != fit.ridge)
        fit = new


def _tried(fit: Fit, damping: float) -> tuple[Fit, float] | None:
    """Try a step. Return the new fit and its ratio of actual to predicted gain, or else None."""
    quadratic = fit.gauss_newton
    if (solve := quadratic.solver(damping * fit.value)) is None:
        return None
    step = solve(quadratic.gradient)
    aimed = quadratic.gradient + quadratic.hessian @ step
    forecast, move = -step @ (quadratic.gradient + aimed), _one_by_one
    trial, good = fit.moved(move(fit, step)), fit.value - _GOOD * forecast
    if trial.value > good and (other := fit.moved(_by_feedback(fit, step))).value < trial.value:
        move, trial = _by_feedback, other
    for _ in range(_CORRECTIONS):  # The corrections follow a valley that curves away from the step.
        if trial.value <= good:
            break
        step = step + solve(quadratic.gradient_at(trial) - aimed)
        if not (other := fit.moved(move(fit, step))).value < trial.value:
            break
        trial = other
    if trial.value < fit.value and not resolves(fit.samples.panels, trial.poles):
        trial = fit.with_oscillators(trial.oscillators)
    return (trial, (fit.value - trial.value) / forecast) if trial.value < fit.value else None


def _one_by_one(fit: Fit, step: Array) -> Oscillators:
    """Return the oscillators after the step is added to each parameter directly."""
    old, (logs, dB) = fit.oscillators, _changes(fit, step)
    omega, zeta = np.exp(logs.clip(-_LONGEST, _LONGEST).T) * [old.omega, old.zeta]
    return _bounded(fit, Oscillators(omega, zeta, old.B + dB, old.odd))


def _by_feedback(fit: Fit, step: Array) -> Oscillators:
    """Return the oscillators after the step, with the broad ones moved by state feedback.

    Those that are sharp resonances on the band move as in `_one_by_one`.
    """
    logs, dB = _changes(fit, step)
    broad = fit.gauss_newton.scales.reshape(len(logs), -1)[:, 0] < _SHARP
    moved, own = _one_by_one(fit, step), fit.oscillators.only(broad)
    if not 1 < own.order * dB.shape[2] <= _MOST_GAINS:
        return moved
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        A, B = own.matrices
        A = fed_back(A, B, *own.changes(logs[broad], dB[broad]))
        return _bounded(fit, Oscillators.of_matrices(A, B, moved.only(~broad)))
    return moved


def _changes(fit: Fit, step: Array) -> tuple[Array, Array]:
    """Split a step into the changes of log ω and log ζ, and those of B, by oscillator."""
    directions = fit.gauss_newton.directions
    each = step.reshape(len(directions), -1)
    return each[:, :2], each[:, 2:].reshape(len(each), 2, -1) @ directions


def _bounded(fit: Fit, oscillators: Oscillators) -> Oscillators:
    least, most = np.exp(fit.bounds)
    omega, zeta = np.column_stack([oscillators.omega, oscillators.zeta]).clip(least, most).T
    return oscillators._replace(omega=omega, zeta=zeta).normalised()
