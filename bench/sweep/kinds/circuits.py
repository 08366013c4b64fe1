"""RC and RLC ladders and grids, in ohms, farads and henries.

The unknowns are the nodes' voltages, and then the currents in the inductors and the source. See Ho,
Ruehli and Brennan, The modified nodal approach to network analysis, 1975.
"""

import numpy as np
import scipy.sparse as sp

from ..choices import COSTLY_STATES, USUAL_STATES, capped, log_uniform, pick, ports
from ..elements import unit_vector
from ..model import Model, Pair, Traits

_GROUND = -1
_WAVE_STATES = 300  # the most in an RLC ladder with no band, where every mode counts


def circuit(states: int, traits: Traits, rng: np.random.Generator) -> Pair:
    """Each node has a capacitor to ground, and a resistor or a lossy inductor to its neighbours.

    The modified nodal form has a singular E. It has a voltage source behind a resistor, and nodes
    with no capacitor: some of an RC circuit's, or one between each resistor and its inductor.
    """
    traits |= {"parts": pick(rng, ["RC", "RLC"]), "shape": pick(rng, ["ladder", "grid"])}
    traits["form"] = pick(rng, ["state space", "modified nodal"])
    has_coils, is_nodal = traits["parts"] == "RLC", traits["form"] == "modified nodal"
    if has_coils:
        is_wave = traits["shape"] == "ladder" and traits["band"] == "none"
        states = capped(states, _WAVE_STATES if is_wave else COSTLY_STATES, rng)
    states = capped(states, USUAL_STATES, rng)
    branches_per_node = 1 if traits["shape"] == "ladder" else 1.8
    nodes = round(states / (1 + has_coils * (1 + is_nodal) * branches_per_node))
    grid = _grid(nodes, traits["shape"])
    nodes, span = grid.size, sum(grid.shape)
    starts = np.append(grid[:-1], grid[:, :-1])
    ends = np.append(grid[1:], grid[:, 1:])

    scatter = pick(rng, [1, 1.2, 3])  # by which a part may differ from its nominal value

    def scattered(nominal: float, count: int) -> np.ndarray:
        return nominal * log_uniform(rng, 1 / scatter, scatter, count)

    farads, henries = log_uniform(rng, 1e-14, 1e-11), log_uniform(rng, 1e-10, 1e-8)
    if has_coils:
        termination = np.sqrt(henries / farads)
        ohms = termination / span * log_uniform(rng, 3 if traits["band"] == "none" else 0.3, 20)
    else:
        ohms = log_uniform(rng, 0.1, 1e3)
        termination = ohms * log_uniform(rng, 1, span)
    resistances, capacitances = scattered(ohms, len(starts)), scattered(farads, nodes)
    inductances = scattered(henries, len(starts) * has_coils)
    first, tap, probe, last = 0, *rng.choice(np.arange(1, nodes - 1), 2, False), nodes - 1
    if is_nodal and not has_coils:
        is_port = np.isin(np.arange(nodes), [first, tap, probe, last])
        capacitances *= is_port | (rng.random(nodes) < 0.7)

    inner = nodes + np.arange(len(inductances) * is_nodal)
    voltages = nodes + len(inner) + is_nodal
    source = voltages - 1 if is_nodal else _GROUND
    resistors = [([first, last], [source, _GROUND], np.full(2, termination))]
    if not has_coils or is_nodal:
        resistors.append((starts, inner if has_coils else ends, resistances))
    conductance = sum(_conductance(*each, voltages) for each in resistors)
    # The source is a branch with neither inductance nor resistance.
    heads = np.append((inner if is_nodal else starts)[: len(inductances)], [source] * is_nodal)
    tails = np.append(ends[: len(inductances)], [_GROUND] * is_nodal)
    branches = _incidence(heads, tails, voltages)
    in_series = resistances if has_coils and not is_nodal else np.zeros(len(heads))
    K = sp.block_array([[conductance, branches.T], [-branches, sp.diags_array(in_series)]])
    storage = np.r_[capacitances, np.zeros(voltages - nodes), inductances, [0] * is_nodal]

    n, is_current = len(storage), np.arange(len(storage)) >= voltages
    loads = {"source": -unit_vector(n, -1) if is_nodal else unit_vector(n, first)}
    loads |= {"tap": unit_vector(n, tap), "far end": unit_vector(n, last)}
    outputs = {
        "near end": unit_vector(n, first),
        "probe": unit_vector(n, probe),
        "energy": sp.diags_array(storage / 2),
        "load power": sp.diags_array(unit_vector(n, last) / termination),
    }
    model = Model(
        1,
        K.tocsr(),
        sp.diags_array(storage, format="csr"),
        **ports(loads, outputs, traits, rng),
        fields=is_current.astype(int),
        lowest=1 / (nodes * farads * (termination + ohms * span)),
        algebraic=storage == 0 if is_nodal else None,
    )
    return Pair(model, model)


def _grid(nodes: int, shape: str) -> np.ndarray:
    """The numbers of about that many nodes, in their places."""
    width = 1 if shape == "ladder" else max(round(np.sqrt(nodes / 2)), 2)
    return np.arange(-(-nodes // width) * width).reshape(-1, width)


def _incidence(heads, tails, voltages: int) -> sp.csr_array:
    """The voltage across each branch, in terms of the nodes' voltages."""
    nodes = sp.eye_array(voltages + 1, voltages, format="csr")  # Its last row is the ground.
    return nodes[np.asarray(heads, int)] - nodes[np.asarray(tails, int)]


def _conductance(heads, tails, resistances: np.ndarray, voltages: int) -> sp.csr_array:
    across = _incidence(heads, tails, voltages)
    return across.T @ sp.diags_array(1 / resistances) @ across
