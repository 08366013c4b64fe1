"""Seeded structures and heat models, each with a damping, a band and its reference model."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import lqo_sparse as lqo

from . import reference
from .quadrature import Model, modal_damping
from .support import sheet, strip


class Case(NamedTuple):
    name: str
    system: lqo.LQOSystem
    model: Model
    band: lqo.Band
    corners: np.ndarray
    levels: np.ndarray | None


def structure(K, mass, B, C=None, quadratic=None, velocity=None, damping=None, **added):
    """As the package takes it, and as the reference does."""
    outputs = {"C": C, "quadratic": quadratic, "quadratic_velocity": velocity}
    system = lqo.second_order(mass, damping, K, B, **outputs, **added)
    a, b = added.get("rayleigh", (0, 0))
    D = a * mass + b * K.real + (0 if damping is None else damping)
    if "damping_ratio" in added:
        D = D + modal_damping(K.real, mass, added["damping_ratio"])
    loss = K.imag + added.get("loss_factor", 0) * K.real
    return system, Model([K.real, D, mass], system.B[len(B) :], system.C, system.M, loss)


def beam(elements, free=False, **added):
    """The strip with a force at its tip, and a sensor and its mean square deflection."""
    K, mass = strip(elements, clamped=not free)
    n = K.shape[0]
    C = np.vstack([np.eye(1, n, n // 4 * 2), np.zeros(n)])
    return structure(K, mass, np.eye(n)[-2], C, [None, 30 * mass], **added)


def case(seed, largest=600):
    rng = np.random.default_rng(seed)
    size = int(np.exp(rng.uniform(np.log(60), np.log(largest))))
    name, system, model, rates, free = (_structure if seed % 4 else _heat)(rng, size)
    high = rates[rng.integers(1, min(len(rates) - 1, 40))] * rng.uniform(0.9, 1.1)
    low = high * rng.choice([1e-3, 0.05, 0.5, 0.9] + [0, 0] * (not free))
    if low and rng.random() < 0.4:
        corners = np.geomspace(low, high, 5)
        levels = 10 ** rng.uniform(-2, 1, (5, rng.choice([1, system.m])))
        band = lqo.Band.psd(corners / (2 * np.pi), levels)
    else:
        corners, levels, band = np.array([low, high]), None, lqo.Band(low, high)
    return Case(f"{name}, {system.n} states, {band}", system, model, band, corners, levels)


def _structure(rng, size):
    kind = rng.choice(["beam", "free beam", "free membrane", "plate", "solid"])
    if "beam" in kind:
        K, mass = strip(min(size // 2, 110), clamped=kind == "beam")
    elif kind == "free membrane":
        K, mass = sheet(int(np.sqrt(size)))[:2]
    else:
        size = max(size, 100) if kind == "solid" else size // 2
        K, _, mass = reference.blocks(getattr(lqo.gallery, kind)(size))
    n, m = K.shape[0], rng.choice([1, 1, 2, 3, 6])
    rates = np.sqrt(np.maximum(reference.la.eigvalsh(K.toarray(), mass.toarray()), 0))
    rates, ratio = rates[2:] if "free" in kind else rates, 10 ** rng.uniform(-3, -1.3)
    points = np.eye(n)[rng.choice(n // 2, m + 4, replace=False) * 2]
    B = points[:m].T if rng.random() < 0.7 else mass @ rng.standard_normal((n, m))
    dampers = sp.csr_array(points[-3:].T @ points[-3:] * mass.diagonal().max() * rates[2])
    part = sp.diags_array(1.0 * (np.arange(n) < n // 2))
    how, added = [
        ("ratio", {"damping_ratio": ratio}),
        ("loss", {"loss_factor": 2 * ratio}),
        ("rayleigh", {"rayleigh": (ratio * rates[0], ratio / rates[8])}),
        ("ratio and dampers", {"damping_ratio": ratio, "damping": dampers}),
        ("complex", {"loss_factor": ratio, "damping": dampers}),
    ][rng.integers(5)]
    K = K + 0.05j * part @ K @ part if how == "complex" else K
    outputs = [
        {"C": points[m]},
        {"quadratic": mass},
        {"quadratic": K.real / 2, "velocity": mass / 2},
        {"C": points[m : m + 2], "quadratic": [None, lqo.Factored(points[-3:])]},
    ][which := rng.integers(4)]
    system, model = structure(K, mass, B, **outputs, **added)
    return f"{kind}, {how}, {m} inputs, outputs {which}", system, model, rates, "free" in kind


def _heat(rng, size):
    kind = rng.choice(["insulated", "unstable", "flow"])
    if kind == "flow":
        system = lqo.gallery.flow(2 * size)
    else:
        K, mass, heater, sensor = sheet(int(np.sqrt(2 * size)))
        A = -K + 3 * mass * (kind == "unstable")
        system = lqo.LQOSystem(A, heater, [sensor, 0 * sensor], [None, mass], E=mass)
    model = Model.of(system)
    return kind, system, model, np.sort(abs(model.poles))[1:], kind == "insulated"
