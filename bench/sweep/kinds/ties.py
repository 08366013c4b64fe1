"""A cantilever in two pieces, which Lagrange multipliers or a penalty tie together.

A penalty of 1e12 times an entry would leave four of its digits, and the stored matrices would then
describe another structure. So the entries at the cut have few enough bits to survive the sum, and
the right answer is always in what the package is given.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..choices import (
    KEYWORD_DAMPINGS,
    USUAL_STATES,
    capped,
    choose_damping,
    damped,
    log_uniform,
    pick,
    ports,
    rayleigh,
)
from ..elements import CUBIC, MESHES, Line, cell_sizes, lumped, unit_vector
from ..model import Model, Pair, Traits

_EI, _DENSITY = 43.75, 0.785  # of a steel strip, in SI units. The first has eight bits.
_PENALTIES = 1e3, 1e12  # over the stiffness at the cut


def tied_beam(states: int, traits: Traits, rng: np.random.Generator) -> Pair:
    """OpenSees writes a tie into the mass and the damping too, with the same numbers."""
    traits |= {"tie": pick(rng, ["multipliers", "penalty"]), "mesh": pick(rng, MESHES)}
    traits["tied in"] = pick(rng, ["stiffness", "all matrices"])
    dampings = *KEYWORD_DAMPINGS, "matrix"
    cells = choose_damping(dampings, capped(states, USUAL_STATES, rng), traits, rng) // 4
    pieces, cut = _pieces(cells, traits, rng)
    n = len(pieces.fields)
    ties = sp.eye_array(2, n, k=cut + 2, format="csr") - sp.eye_array(2, n, k=cut)
    # In these coordinates, the second piece's first node is replaced by the gap at the cut.
    to_gap = sp.eye_array(n) + sp.csr_array(
        ([1.0, 1.0], ([cut + 2, cut + 3], [cut, cut + 1])), (n, n)
    )
    with_gap = pieces.transformed(to_gap, to_gap)
    if traits["tie"] == "multipliers":
        one_piece = with_gap.restricted(~np.isin(np.arange(n), [cut + 2, cut + 3]))
        return Pair(_bordered(pieces, ties, traits), one_piece)

    most = _PENALTIES[1]
    if traits["tied in"] == "all matrices" and pieces.D is not None:
        most *= pieces.D[cut, cut] / pieces.K[cut, cut]  # so that the damping survives too
    traits["penalty"] = factor = log_uniform(rng, _PENALTIES[0], most)
    springs = sp.diags_array((factor * pieces.K.diagonal()[cut : cut + 2]).astype(np.float32))
    gap = ties @ to_gap
    given = _added(pieces, ties.T @ springs @ ties, traits)
    return Pair(given, _added(with_gap, gap.T @ springs @ gap, traits))


def _pieces(cells: int, traits: Traits, rng: np.random.Generator) -> tuple[Model, int]:
    """The pieces with no tie, and the first of the four unknowns at the cut."""
    length, first = rng.uniform(0.3, 1), int(rng.uniform(0.3, 0.7) * cells)
    h = cell_sizes(length, cells, traits["mesh"], rng)
    h[first - 1 : first + 1] = _power_of_two(h[first])
    lines = Line(h[:first], CUBIC), Line(h[first:], CUBIC)
    K, M = (
        factor
        * sp.block_diag([line.integral(order, order) for line in lines], format="csr")[2:, 2:]
        for factor, order in ((_EI, 2), (_DENSITY, 0))
    )
    n, cut = K.shape[0], 2 * first - 2
    moves, is_away = np.arange(n) % 2 == 0, (np.arange(n) < cut) | (np.arange(n) >= cut + 4)
    # No mass survives a penalty of the stiffness's size, so the cut then has none to lose.
    swamps_mass = traits["tie"] == "penalty" and traits["tied in"] == "all matrices"
    traits["mass"] = "lumped" if swamps_mass else pick(rng, ["consistent", "lumped"])
    if traits["mass"] == "lumped":
        M = lumped(M, moves) @ sp.diags_array(1.0 * (is_away | (not swamps_mass)))

    tip = unit_vector(n, -2)
    load, sensor = (unit_vector(n, i) for i in rng.choice(np.flatnonzero(moves & is_away)[:-1], 2))
    loads = {"tip": tip, "point": load, "spread": M @ moves * moves}
    outputs = {"tip": tip, "point": sensor, "mean square": M, "energy": K / 2}
    lowest = 3.5 * np.sqrt(_EI / _DENSITY) / length**2
    chosen = ports(loads, outputs, traits, rng)
    model = damped(Model(2, K, M, **chosen, fields=moves.astype(int), lowest=lowest), traits, rng)
    if model.D is not None:
        a, b = rayleigh(traits["ratio"], lowest)
        model = replace(model, D=a * M + _power_of_two(b) * K)
    return model, cut


def _bordered(model: Model, ties: sp.csr_array, traits: Traits) -> Model:
    n = len(model.fields)
    padding = sp.eye_array(n, n + 2, format="csc")
    padded = replace(model.transformed(padding, padding), fields=np.append(model.fields, [2, 3]))
    return _added(padded, sp.block_array([[None, ties.T], [ties, None]]), traits)


def _added(model: Model, term: sp.sparray, traits: Traits) -> Model:
    if traits["tied in"] == "stiffness":
        return replace(model, K=model.K + term)
    K, M, D = (X if X is None else X + term for X in model.matrices)
    return replace(model, K=K, M=M, D=D)


def _power_of_two(value: float) -> float:
    return 2.0 ** np.round(np.log2(value))
