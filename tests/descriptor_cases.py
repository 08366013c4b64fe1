"""Models with a singular mass, and their answers by dense solves with the matrices as they are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import lqo_sparse as lqo

from .reference import full
from .support import RAYLEIGH, strip

MASSES = ("massless", "turned", "multipliers", "both")
DAMPINGS = ("rayleigh", "mass", "matrix", "elements", "dashpot", "maxwell", "ratio", "ratio and b")
LOSSES = ("loss", "complex", "two materials")


@dataclass
class Case:
    """P(s) x = B u, where the state is x or (x, s x). `fastest` bounds the finite poles."""

    system: lqo.LQOSystem
    P: list
    B: np.ndarray
    fastest: float
    turn: np.ndarray | None = None  # from x to the system's state

    def in_coordinates(self, system, turn):
        return Case(system, self.P, self.B, self.fastest, turn)

    def states(self, omega):
        s = 1j * np.reshape(omega, (-1, 1, 1))
        P = sum(s**i * X for i, X in enumerate(self.P))
        rows = 1 / abs(P).max(axis=2, keepdims=True)
        x = np.linalg.solve(P * rows, self.B * rows)
        x = np.hstack([s**i * x for i in range(len(self.P) - 1)])
        return x if self.turn is None else self.turn @ x

    def response(self, omega):
        return self.system.C @ self.states(omega) + self.system.D

    @cached_property
    def D(self):
        """The limit of the response, whose real part is off by 1 / ω²."""
        return self.response(3e3 * self.fastest)[0].real

    @cached_property
    def poles(self):
        n, P = len(self.B), self.P
        if len(P) == 3:
            P = [np.block([[0 * P[0], -np.eye(n)], [P[0], P[1]]]), la.block_diag(np.eye(n), P[2])]
        values = la.eigvals(la.solve(P[0] + P[1], P[1]))
        values = values[abs(values) > 1 / self.fastest]
        return 1 - 1 / values

    def measures(self, band=None, rom=None, D=None):
        """The norm without that D, and the norm of the difference from `rom`."""
        low, high = band or (0, np.inf)
        poles = np.append(self.poles, la.eigvals(rom.A) if rom else [])
        omega, weights = _rule(low, min(high, 4 * abs(poles).max()), poles, high == np.inf)
        D = self.D if D is None else D
        ours = _outputs(self.system, self.states(omega), weights, D)
        size = np.sqrt(sum((part**2).sum() for part in ours))
        if rom is None:
            return size
        x = np.linalg.solve(1j * omega[:, None, None] * np.eye(rom.n) - rom.A, rom.B[None])
        theirs = _outputs(rom, x, weights, rom.D if band is None else D)
        return size, np.sqrt(sum(((a - b) ** 2).sum() for a, b in zip(ours, theirs, strict=True)))


def _rule(low, high, poles, beyond):
    panels, done = [(low, high)], []
    while panels:
        a, b = panels.pop()
        near = abs(poles - 1j * np.clip(poles.imag, a, b)).min()
        (done.append if b - a < 2 * near else panels.extend)(
            (a, b) if b - a < 2 * near else [(a, (a + b) / 2), ((a + b) / 2, b)]
        )
    t, w = np.polynomial.legendre.leggauss(8)
    (a, b), t, w = np.hsplit(np.array(done), 2), (t + 1) / 2, w / 2
    omega, weights = (a + (b - a) * t).ravel(), ((b - a) * w).ravel()
    if beyond:
        omega, weights = np.append(omega, high / t), np.append(weights, high * w / t**2)
    return omega, np.sqrt(weights / np.pi)


def _outputs(system, x, weights, D):
    def columns(X):
        X = np.hstack(list(X * weights[:, None, None]))
        return np.hstack([X.real, X.imag])

    L = columns(x)
    linear = columns(system.C @ x + system.D - D)
    return [linear, *(L.T @ (full(M) @ L) for M in system.M if M is not None)]


def first_order(A, B, C, M, E, fastest):
    system = lqo.LQOSystem(sp.csr_array(A), B, C, M, E=sp.csr_array(E))
    return Case(system, [-full(A), full(E)], system.B, fastest)


def shuffled(case, seed=0):
    """With the equations in another order, and in other units."""
    rng, system = np.random.default_rng(seed), case.system
    rows = sp.diags_array(rng.choice([-1, 1], system.n) * 10 ** rng.uniform(-2, 2, system.n))
    rows = sp.csr_array(rows)[rng.permutation(system.n)]
    other = lqo.LQOSystem(rows @ system.A, rows @ system.B, system.C, system.M, E=rows @ system.E)
    return case.in_coordinates(other, case.turn)


def beam(mass, damping, load="force", elements=8, sensors=("tip", "square")):
    """The strip, with no mass on its rotations, or held by multipliers, or both."""
    held = mass in ("multipliers", "both")
    K, M = (full(X) for X in strip(elements, clamped=not held))
    own = len(K)
    if mass != "multipliers":
        M = np.diag(np.resize([0.785 / elements, 0], own))
    material = K.copy()
    if held:
        G = np.eye(2, own)
        K = np.block([[K, G.T], [G, np.zeros((2, 2))]])
        M, material = np.pad(M, (0, 2)), np.pad(material, (0, 2))
    unit, (a, b) = np.eye(len(K)), RAYLEIGH
    tip, turn, middle = unit[own - 2], unit[own - 1], unit[2 * (own // 4)]
    B = {"force": tip, "moment": turn, "shake": unit[-2]}[load][:, None]
    D = {
        "matrix": a * M + b * K,
        "elements": a * M + b * material,
        "dashpot": a * M + b * K + 0.5 * np.outer(middle, middle),
        "maxwell": 30 * M + 0.02 * np.outer(turn, turn),
    }.get(damping)
    zero, outer = 0 * K, np.diag(1.0 * (np.arange(len(K)) >= own // 2))
    linear = {"tip": tip, "turn": turn, "reaction": unit[-2]}
    squares = {"square": np.diag(np.resize([1.0, 0], len(K)) * (np.arange(len(K)) < own))}
    squares["strain"] = K / 2
    outputs = {
        "C": np.array([linear.get(name, 0 * tip) for name in sensors]),
        "C_velocity": np.array([(name == "spin") * turn for name in sensors]),
        "quadratic": [squares.get(name) for name in sensors],
        "quadratic_velocity": [M / 2 if name == "kinetic" else None for name in sensors],
    }
    stretch = la.cholesky(material[2:own, 2:own]) if damping == "two materials" else zero
    softer = (
        np.pad(stretch.T @ outer[2:own, 2:own] @ stretch, (2, len(K) - own)) if stretch.any() else 0
    )
    plain = beam("massless", damping, load, elements, sensors) if mass == "turned" else None
    if plain:  # so that no row of the mass is zero
        T = np.kron(np.eye(elements), [[0.8, 0.06], [-6, 0.8]])
        K, M, D, softer = (X if np.ndim(X) < 2 else T.T @ X @ T for X in (K, M, D, softer))
        B = T.T @ B
        for name, X in outputs.items():
            is_linear = name.startswith("C")
            outputs[name] = X @ T if is_linear else [Y if Y is None else T.T @ Y @ T for Y in X]
    added = {
        "rayleigh": {"rayleigh": (a, b)},
        "mass": {"rayleigh": (30, 0)},
        "ratio": {"damping_ratio": 0.03},
        "ratio and b": {"damping_ratio": 0.03, "rayleigh": (0, b)},
        "loss": {"loss_factor": 0.02},
    }.get(damping, {})
    given = (
        K + 0.02j * {"complex": K, "two materials": K + softer}[damping]
        if damping in LOSSES[1:]
        else K
    )
    system = lqo.second_order(M, D, given, B, **added, **outputs)
    if plain:
        return plain.in_coordinates(system, np.kron(np.eye(2), la.inv(T)))
    a, b = added.get("rayleigh", (0, 0))
    D = a * M + b * K if D is None else D
    if "damping_ratio" in added:
        free = la.null_space(K[own:, :]) if held else unit
        free = free @ la.orth(free.T @ unit[:, :own])
        flexibilities, shapes = la.eigh(free.T @ M @ free, free.T @ K @ free)
        finite = flexibilities > 1e-13 * flexibilities.max()
        forces = M @ free @ shapes[:, finite]
        D = D + 0.06 * forces * flexibilities[finite] ** -1.5 @ forces.T
    stiffness = given * (1 + 1j * added["loss_factor"]) if "loss_factor" in added else given
    return Case(system, [stiffness, D, M], B, 2e4 * elements**2 / 64 * 300)


def stokes(n=100, inflow=False, pressure=False, energy=True):
    """With `inflow`, the second input pumps fluid into one cell."""
    flow = lqo.gallery.stokes(n)
    B, C, cell = flow.B.copy(), flow.C.copy(), np.eye(flow.n)[-3]
    B[:, 1] = cell if inflow else B[:, 1]
    C[0] += cell * pressure
    return first_order(flow.A, B, C, flow.M if energy else None, flow.E, 100 * n)


def circuit(seed, nodes=14, source="current"):
    """Nodal analysis of a random net. Its capacitors float, so E is singular with no zero row."""
    rng = np.random.default_rng(seed)

    def branches(pairs):
        return (np.eye(nodes + 1)[pairs[:, 0]] - np.eye(nodes + 1)[pairs[:, 1]]).T[1:]

    tree = np.column_stack([np.arange(1, nodes + 1), rng.integers(np.arange(1, nodes + 1))])
    R, Cs = branches(tree), branches(1 + rng.permutation(nodes).reshape(-1, 2))
    L = branches(np.array([rng.choice(nodes + 1, 2, replace=False) for _ in range(4)]))
    G, capacity = (X * rng.uniform(0.3, 3, X.shape[1]) @ X.T for X in (R, Cs))
    A, E = np.block([[-G, -L], [L.T, -0.1 * np.eye(4)]]), la.block_diag(capacity, np.eye(4))
    B = np.eye(nodes + 4)[:, [3]]
    if source == "voltage":  # across a capacitor, whose current is then its derivative
        port = np.pad(Cs[:, :1], ((0, 4), (0, 0)))
        A, E = np.block([[A, -port], [port.T, np.zeros((1, 1))]]), np.pad(E, (0, 1))
        B = -np.eye(nodes + 5)[:, -1:]
    coils = np.diag(1.0 * np.isin(np.arange(len(A)), nodes + np.arange(4)))
    return first_order(A, B, np.eye(len(A))[[3, 5]], [None, coils / 2], E, 1e3)


def hidden(seed, index, n=12):
    """A random model beside chains of that index, in coordinates that mix them all."""
    rng = np.random.default_rng(seed)
    skew = rng.standard_normal((n, n))
    A = la.block_diag(skew - skew.T - np.diag(rng.uniform(0.3, 8, n)), np.eye(2 * index))
    E = la.block_diag(np.eye(n), *[np.eye(index, k=1)] * 2)
    B, C = rng.standard_normal((len(A), 2)), rng.standard_normal((2, len(A)))
    B[n:] *= (np.arange(2 * index) % index == 0)[:, None]  # which leaves no derivative
    M = np.pad(rng.standard_normal((n, n)), (0, 2 * index))
    left, right = (la.qr(rng.standard_normal(A.shape))[0] for _ in range(2))
    M = [None, right.T @ M @ right]
    system = lqo.LQOSystem(left @ A @ right, left @ B, C @ right, M, E=left @ E @ right)
    return Case(system, [-A, E], B, 30, right.T)
