"""What a result says beside its H2 error: the errors at rest and at the peak, and a lower bound."""

from typing import Any, NamedTuple

import numpy as np

from ..dense.balancing import input_normal_truncation
from ..dense.distance import distance
from ..dense.quadrature import Nodes
from ..dense.resolvent import Response
from ..dense.state_space import StateSpace
from ..krylov.surrogate import KrylovSurrogate
from ..model.arrays import Array, norm
from ..model.band import intervals
from ..prepare.problem import Problem
from ..response.static import Rest, product_for
from .candidate import EXACT
from .hankel import Hankel
from .lower_bound import hankel_tails, output_rank_tails
from .samples import Samples

# The surrogate is truncated to a fraction of the reduced model's error first. That lowers the
# bound by as much. The finer fraction holds up to _CHEAP states, as the time grows with their cube.
_COARSE, _FINE, _CHEAP = 2e-3, 1e-4, 130
# The truncation need be no finer than this fraction of the surrogate's own error.
_OF_SURROGATE = 0.1
# For the peak error, the truncation also keeps the Hankel singular values above this fraction of
# the first one that the reduced model drops. A sharp resonance can be tall and have little norm.
_TALL = 1e-2
_QUADRATURE = 1e-3  # On a band, the bound is lowered by this fraction for the error of the rule.
# The search for a peak takes this many frequencies in a decade, beside the resonances. It then
# refines the highest few local maxima, each time with that many points between their neighbours.
_PER_DECADE, _PEAKS, _REFINEMENTS, _POINTS = 6, 3, 2, 9
_CONTENDER = 0.8  # A local maximum is refined only if it has this fraction of the highest.
_AT_ONCE = 2**20  # The entries of the states that are held at a time. More take more memory.
# An output at rest is measured against this fraction of its peak gain, if that is larger. For a
# quadratic term, it is a fraction of the amplitude, and so is squared.
_NEARLY_ZERO = 1e-3


class Assessment(NamedTuple):
    steady_state_error: float | None
    peak_error: float | None


def lower_bounds(surrogate: KrylovSurrogate, order: int, error: float) -> Array:
    """Return, for the orders 0, 1, …, a relative error that no model is below.

    The bound is tightest at this `order`, at which a model has this `error`. By the triangle
    inequality, it holds for the large model once the surrogate's error is subtracted.
    """
    if surrogate.norm.is_h2:
        hankel = Hankel(surrogate)
        model = input_normal_truncation(hankel.balancing, _kept(hankel, surrogate, error))
        whole = surrogate.gramian.model
        tails = hankel_tails(model, order) * model.output_norm - norm(distance(whole, model))
        tails /= whole.output_norm
    else:
        samples = Samples.of(surrogate, np.zeros(0))
        tails = (1 - _QUADRATURE) * output_rank_tails(samples.C, samples.M)
    slack = max(surrogate.error_estimate, EXACT)
    return np.maximum(tails - slack, 0) / (1 + slack)


def assessed(
    problem: Problem, surrogate: KrylovSurrogate, rom: Any, error: float, rest: Rest
) -> Assessment:
    """Compare a reduced model, as the norm measures it, with the large one."""
    if isinstance(rom, StateSpace):
        hankel = Hankel(surrogate)
        values = hankel.singular_values
        tall = np.count_nonzero(values > _TALL * values[min(rom.order, len(values) - 1)])
        size = max(_kept(hankel, surrogate, error), int(tall))
        full, rom = Response.of(hankel.balancing.truncated(size)), Response.of(rom)
    else:
        full = surrogate.gramian.model.response
    D = problem.weighted(problem.D)
    omega = _frequencies(surrogate, np.append(full.poles, rom.poles))
    peaks = _Peaks(problem, full, rom, D)
    gain, peak_error = peaks.highest(omega)
    at_rest = None
    if rest.x is not None:
        outputs = problem.observe(rest.x, product_for(surrogate.operator, rest.accuracy))
        at_rest = _error_at_rest(problem, rom, *outputs, D, peaks.floors(omega))
    return Assessment(at_rest, peak_error / gain if gain else None)


def _kept(hankel: Hankel, surrogate: KrylovSurrogate, error: float) -> int:
    """Return the order of a truncation that can stand in for the surrogate."""
    floor = _OF_SURROGATE * surrogate.error_estimate
    fewest, most = (hankel.order_for(max(share * error, floor)) for share in (_COARSE, _FINE))
    return min(max(fewest, _CHEAP), most)


def _frequencies(surrogate: KrylovSurrogate, poles: Array) -> list[Array]:
    """Return a grid with the resonances for each interval of the norm."""
    band, rates = surrogate.norm.band, abs(poles[abs(poles) > 0])
    resonances, grids = poles.imag[poles.imag > abs(poles.real)], []
    for low, high in intervals(band) if band else [(0.0, np.inf)]:
        top = high if high < np.inf else 10 * max(rates.max(), low)
        bottom = low or min(rates.min(), top) / 10
        grid = np.geomspace(bottom, top, int(_PER_DECADE * np.log10(top / bottom)) + _POINTS)
        grids.append(np.unique([low, *grid, *resonances[(resonances > low) & (resonances < top)]]))
    return grids


class _Peaks:
    """The search for the largest gain and the largest error of the linear frequency response."""

    def __init__(self, problem: Problem, full: Response, rom: Response, D: Array) -> None:
        self.problem, self.full, self.rom, self.D = problem, full, rom, D
        self.row_peaks = np.zeros(len(D))  #: The largest gain of each output so far.

    def highest(self, grids: list[Array]) -> tuple[float, float]:
        if not (self.full.C.any() or self.D.any()):
            return 0.0, 0.0
        highest = np.zeros(2)
        for omega in grids:
            sizes = self._sizes(omega)
            for _ in range(_REFINEMENTS):
                finer = np.setdiff1d(np.hstack([_around_maxima(omega, x) for x in sizes]), omega)
                ranks = np.argsort(omega := np.append(omega, finer), kind="stable")
                omega, sizes = omega[ranks], np.hstack([sizes, self._sizes(finer)])[:, ranks]
            highest = np.maximum(highest, sizes.max(axis=1))
        return float(highest[0]), float(highest[1])

    def floors(self, grids: list[Array]) -> Array:
        """Return the size below which each output is nearly zero, beside its peak gain.

        The peak gain of a quadratic term is the reduced model's.
        """
        quadratic, m = np.zeros(len(self.rom.M)), self.D.shape[1]
        for omega in self._batches(np.concatenate(grids), self.rom.M[..., 0].size):
            z = _states(self.rom, omega, m)
            means = z.conj().swapaxes(1, 2) @ (self.rom.M[:, None] @ z)
            quadratic = np.maximum(quadratic, np.linalg.norm(means, axis=(2, 3)).max(axis=1))
        squares = self.problem.per_output(self.row_peaks**2, (_NEARLY_ZERO * quadratic) ** 2)
        return _NEARLY_ZERO * np.sqrt(squares)

    def _sizes(self, omega: Array) -> Array:
        """Return the spectral norms of the response and of the error, as two rows."""
        found, m = [np.zeros((2, 0))], self.D.shape[1]
        for batch in self._batches(omega, len(self.full.poles) + len(self.D)):
            H, Hr = (S.C @ _states(S, batch, m) + self.D for S in (self.full, self.rom))
            self.row_peaks = np.maximum(self.row_peaks, np.linalg.norm(H, axis=2).max(axis=0))
            found.append(_spectral_norms(np.array([H, H - Hr])))
        return np.hstack(found)

    def _batches(self, omega: Array, rows: int) -> list[Array]:
        count = min(-(-len(omega) * rows * self.D.shape[1] // _AT_ONCE), len(omega))
        return np.array_split(omega, count) if count else []


def _spectral_norms(stack: Array) -> Array:
    """Take them from the smaller Gram matrices, which is several times faster than by the SVD."""
    stack = stack if stack.shape[-1] <= stack.shape[-2] else stack.swapaxes(-1, -2)
    return np.sqrt(abs(np.linalg.eigvalsh(stack.conj().swapaxes(-1, -2) @ stack)[..., -1]))


def _around_maxima(omega: Array, sizes: Array) -> Array:
    """Return finer grids between the neighbours of the highest local maxima."""
    padded = np.pad(sizes, 1)
    heights = sizes * (sizes >= np.maximum(padded[:-2], padded[2:]))
    places = np.argsort(-heights, kind="stable")[:_PEAKS]
    places = places[heights[places] > _CONTENDER * heights.max()]
    sides = omega[np.clip([places - 1, places + 1], 0, len(omega) - 1)]
    return np.linspace(omega[places], sides, _POINTS // 2 + 2).ravel()


def _states(model: Response, omega: Array, inputs: int) -> Array:
    """Return the states that the outputs see, by frequency, state and input."""
    z = model.factor(Nodes.at(omega, inputs)).view(complex)
    return z.reshape(len(z), len(omega), inputs).swapaxes(0, 1)


def _error_at_rest(
    problem: Problem, rom: Response, linear: Array, quadratic: Array, D: Array, floors: Array
) -> float:
    """`linear` and `quadratic` are C x and xᵀ M x at rest, and D is the reduced model's."""
    linear = linear + problem.weighted(problem.system.D)
    Cr, Mr = rom.outputs(_states(rom, np.zeros(1), D.shape[1])[0].real)

    def sizes(C: Array, M: Array) -> Array:
        return np.sqrt(problem.per_output((C**2).sum(axis=1), (M**2).sum(axis=(1, 2))))

    scales = np.maximum(sizes(linear, quadratic), floors)
    errors = sizes(linear - Cr - D, quadratic - Mr)
    return float((errors / np.where(scales, scales, np.inf)).max())
