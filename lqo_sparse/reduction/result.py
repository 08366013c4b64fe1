"""What a reduction returns."""

import textwrap
from dataclasses import dataclass, field

import numpy as np

from ..dense.quadrature import UNDAMPED
from ..model.arrays import Array
from ..model.band import Band, step_times
from ..model.system import LQOSystem, is_viscous
from ..solvers.stats import Stats
from ..text import count

_WIDTH, _INDENT = 100, 21  # The width of a summary's lines, and the indent of its second column.
_FAR_AT_REST = 0.01  # Above this error at rest, a summary says how to make it exact.


@dataclass(frozen=True, eq=False)
class Step:
    """The record of one step of a descent, as `Reduction.history` holds it.

    A measure is None where it has no meaning, as for an unstable iterate.

    Attributes
    ----------
    iteration : int
        The number of the step.
    tail : float or None
        ‖Sr‖² − 2⟨S, Sr⟩, which is the squared H2 error minus the constant ‖S‖².
    error : float or None
        The relative H2 error, where it is known.
    optimality : float or None
        See `Reduction`.
    step_length : float
        The fraction of the full step that was taken.
    poles : ndarray
        The poles of the reduced model after the step.
    seconds : float
        The time that the step took.
    """

    iteration: int
    tail: float | None
    error: float | None
    optimality: float | None
    step_length: float
    poles: Array
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """The result of `reduce`, `tsia` or `balanced_truncation`. Print it for a summary.

    Attributes
    ----------
    rom : LQOSystem
        The reduced model. It is dense, its E is None, and it has the full model's D and offset.
        For a descriptor system, its D also includes the feedthrough of the algebraic states. With
        no band, it is balanced if it is stable. On a band, its A is block diagonal. With
        `preserve_structure`, it is in its own modes instead. The sign of each state follows a fixed
        rule, so it is the same for similar models.
    V : ndarray, shape (n, r), or None
        The right basis: a reduced state xr stands for the full state `V @ xr`. The rows of
        Dirichlet unknowns are zero. It is None only if the run was interrupted.
    W : ndarray, shape (n, r), or None
        The left basis, with WᵀEV = I: a full state x starts the reduced model at `W.T @ E @ x`. It
        is the left basis of the two-sided iteration or of the balanced truncation, as far as the
        surrogate holds it. For a Galerkin model or on a band, it spans the same space as V. It is
        None only if the run was interrupted.
    converged : bool
        False if the method stopped short of its goal, or if rounding may have spoilt the result.
    message : str
        Why the method stopped and, if it did not converge, what to do.
    stats : Stats
        The back end that was used, with its factorisations, solves, memory and time.
    error : float or None
        The relative H2 error against the full model, with your scales, weights and band. It is
        None from `tsia` unless `stop` is "error", and whenever it cannot be certified.
    output_errors : ndarray, shape (p,), or None
        The H2 error of each output, relative to the norm of that output.
    optimality : float or None
        A measure of the gradient that does not depend on the coordinates. Its square estimates
        what one more step would take off the squared relative error, so it is zero at a stationary
        point. `reduce` measures it on the surrogate, and `h2_gradient` on the full model.
    history : tuple of Step
        One record for each step. From `reduce`, these are the steps of the final descent.
    singular_values : ndarray or None
        The Hankel singular values of the full model, as far as the surrogate resolves them. They
        are None on a band and from `tsia`.
    errors_by_order : dict or None
        With `max_error`, the error of each order that was tried.
    band : Band or None
        The band on which the errors are measured.
    steady_state_error : float or None
        The largest relative error of an output at rest, each as a norm over the inputs. An output
        that is nearly zero at rest, as a velocity is, is measured against a thousandth of its peak
        gain, and a quadratic one against a millionth. It is None if the model has no steady state,
        or if the solver cannot find it.
    peak_error : float or None
        The largest error of the linear frequency response, over its largest gain, on the band if
        there is one. Both are spectral norms. It is None if there is no linear output.
    lower_bound : float or None
        No model of this order has a smaller `error`. It is None where no bound above zero is known.

    Notes
    -----
    The last three attributes are measured on a surrogate. They are None if the run was interrupted,
    or if `tsia` had no surrogate that is accurate enough.
    """

    rom: LQOSystem
    V: Array | None
    W: Array | None
    converged: bool
    message: str
    stats: Stats
    error: float | None = None
    output_errors: Array | None = None
    optimality: float | None = None
    history: tuple[Step, ...] = ()
    singular_values: Array | None = None
    errors_by_order: dict[int, float] | None = field(default=None)
    band: Band | None = None
    _search: str = ""  # A description of what the search did.
    # The error estimate of the surrogate on which `error` is measured. Pickles hold this name.
    _tail: float | None = None
    steady_state_error: float | None = None
    peak_error: float | None = None
    lower_bound: float | None = None
    _lower_bounds: Array | None = None  # The bound for the orders 0, 1, …, which plots draw.
    _is_assessed: bool = False  # Whether the errors at rest and at the peak were sought.
    _rest_failure: str = ""  # Why the solver could not find the state at rest, if it could not.

    @property
    def iterations(self) -> int:
        """The number of steps in `history`."""
        return len(self.history)

    def __repr__(self) -> str:
        states = "" if self.V is None else f" from {count(len(self.V), 'state')}"
        stats, said = self.stats, "optimality" in self.message
        cost = [count(stats.factorizations, "factorisation"), count(stats.solves, "solve")]
        spent = f"{stats.seconds.get('total', 0):.2f} s, {', '.join(cost)}"
        rows = {
            "band": f"{self.band}. {band_caution(self.band)}" if self.band else "",
            "relative H2 error": ""
            if self.error is None
            else error_in_words(self.error, self.band) + bound_in_words(self),
            **further_errors(self, "steady_state=True"),
            "optimality": "" if said or self.optimality is None else f"{self.optimality:.4g}",
            **findings(self),
            "cost": f"{spent} ({stats.solver})" if stats.solver else spent,
        }
        lines = [
            textwrap.fill(
                f"  {name}".ljust(_INDENT) + text, _WIDTH, subsequent_indent=" " * _INDENT
            )
            for name, text in rows.items()
            if text
        ]
        return "\n".join([f"Reduction to order {self.rom.n}{states}, {stability(self)}", *lines])


def error_in_words(error: float, band: Band | None) -> str:
    """Format a relative error, with the frequencies over which it is measured."""
    return f"{error:.4g} {'on the band' if band_caution(band) else 'over all frequencies'}"


def bound_in_words(result: Reduction) -> str:
    """Return the clause that follows the error in a summary, or "" if no bound is known."""
    if not (bound := result.lower_bound):
        return ""
    unit = 10 ** (np.floor(np.log10(bound)) - 2)  # A bound is rounded down, to three digits.
    return f"; no model of order {result.rom.n} can be below {bound // unit * unit:.3g}"


def further_errors(result: Reduction, keyword: str) -> dict[str, str]:
    """Return a summary's rows for the errors at rest and at the peak.

    `keyword` is what the user would pass for an exact steady state.
    """
    band, at_rest, peak = result.band, result.steady_state_error, result.peak_error
    if not result._is_assessed:
        return {}
    rest = "none, as the model has no steady state"
    if result._rest_failure:
        rest = f"unknown, as the static solve failed. {result._rest_failure}"
    elif at_rest is not None:
        rest = f"{at_rest:.2g}, for the worst output under constant inputs"
        if at_rest > _FAR_AT_REST and (band is None or not band.low or step_times(band)):
            more = " and more states than inputs" * (result.rom.n <= result.rom.m)
            rest += f". To make that exact, pass {keyword}{more}."
    of_peak = "none, as there is no linear output"
    if peak is not None:
        of_peak = f"{peak:.2g} of the largest gain of the linear frequency response"
    return {"error at rest": rest, "peak error": of_peak}


def stability(result: Reduction) -> str:
    rom = result.rom
    if not is_viscous(rom):  # It has no A, and its Galerkin projection cannot gain energy.
        return "passive"
    poles = np.linalg.eigvals(rom.A) if np.isfinite(rom.A).all() else np.ones(1)
    if (poles.real < 0).all():
        return "stable"
    is_undamped = rom.mass is not None and (poles.real <= UNDAMPED * abs(poles).max()).all()
    return "with undamped poles" if is_undamped else "NOT stable"


def findings(result: Reduction) -> dict[str, str]:
    """Return the rows of a summary that describe the search, and how far to trust its result."""
    measured = f"against a surrogate whose own relative error is about {result._tail or 0:.0e}"
    rows = {
        "measured": measured if result._tail else "against a surrogate with only rounding error",
        "search": result._search,
        "result" if result.converged else "warning": result.message,
    }
    if result._tail is None:
        del rows["measured"]
    return {name: text for name, text in rows.items() if text}


def band_caution(band: Band | None) -> str:
    """Return the caution that a summary prints after the band, or "" for all frequencies."""
    is_whole_axis = band in (None, Band(0, float("inf")))
    return "" if is_whole_axis else "The reduced model may be inaccurate outside it."


class Interrupted(KeyboardInterrupt):
    """The `KeyboardInterrupt` that a reduction raises on Ctrl-C.

    Attributes
    ----------
    result : Reduction or None
        The best model so far, or None if there was none yet.
    """

    def __init__(self, result: Reduction | None = None) -> None:
        super().__init__()
        self.result = result
