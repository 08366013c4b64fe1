"""`preserve_structure=True`: Galerkin models whose basis is optimised."""

from itertools import combinations

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo
from lqo_sparse import gallery
from lqo_sparse.reduction.families.galerkin.family import GalerkinFamily
from lqo_sparse.reduction.families.galerkin.point import GalerkinPoint
from lqo_sparse.reduction.goal import Goal

from .. import band_cases, quadrature, reference
from ..coupled_cases import in_random_units
from ..reference import full
from ..support import changed, quadratic_rail, sheet, strip
from .test_steady_state import miss_at_rest

BAND = 10, 3000


def beam(damping, elements=12):
    """A cantilever with two forces, their collocated velocities, a deflection and an energy."""
    K, mass = strip(elements)
    n = K.shape[0]
    B, zero = np.eye(n)[:, [n - 2, n // 4 * 2]], np.zeros((2, n))
    dashpot = sp.csr_array(0.5 * np.outer(B[:, 1], B[:, 1]))
    gyroscopic = sp.csr_array(0.3 * (np.outer(*B.T) - np.outer(*B.T[::-1])))
    stiffness, viscous, added = {
        "rayleigh": (K, None, {"rayleigh": (1, 1e-5)}),
        "dashpot": (K, dashpot + gyroscopic, {"rayleigh": (0, 1e-5)}),
        "ratio": (K, dashpot, {"damping_ratio": 0.02}),
        "loss factor": (K, None, {"loss_factor": 0.04}),
        "complex": (K * (1 + 0.02j) + 50j * dashpot, None, {}),
    }[damping]
    return lqo.second_order(
        mass, viscous, stiffness, B, C=np.vstack([zero, 100 * B[:, 0], zero[0]]),
        C_velocity=np.vstack([B.T, zero]), quadratic=[None] * 3 + [K],
        quadratic_velocity=[None] * 3 + [mass], **added,
    )  # fmt: skip


KINDS = "rayleigh", "dashpot", "ratio", "loss factor", "complex"
CASES = [*((kind, BAND) for kind in KINDS), *((kind, None) for kind in KINDS[:3])]


@pytest.mark.parametrize(("kind", "band"), [*CASES, ("flow", None), ("flow", (0, 9))])
def test_the_gradient_against_finite_differences(kind, band):
    system = gallery.flow(36) if kind == "flow" else beam(kind)
    family = GalerkinFamily(lqo.surrogate(system, band=band)._krylov, Goal(6))
    space, rng = family.space, np.random.default_rng(0)
    V = np.eye(space.size, 3) + 0.1 * rng.standard_normal((space.size, 3))
    point = GalerkinPoint.of(space, family._objective, V)
    change = 1e-6 * rng.standard_normal(V.shape) * la.norm(point.V, axis=0)
    up, down = (point.trial(change, sign, False).value for sign in (1, -1))
    assert np.vdot(point.gradient, change) == pytest.approx((up - down) / 2, rel=1e-4)


@pytest.mark.parametrize(("kind", "band"), CASES)
def test_a_structure_stays_one_and_stays_passive(kind, band, tmp_path):
    system = beam(kind)
    result = lqo.reduce(system, 7, band=band, preserve_structure=True, effort=0)
    rom, V = result.rom, result.V[: system.n // 2, :3]
    assert result.converged and rom.n == 6 and "two states to an unknown" in result.message
    K, D, mass = map(full, (rom.stiffness, rom.damping, rom.mass))
    assert mass == pytest.approx(V.T @ system.mass @ V, abs=1e-10)
    assert pytest.approx(V.T @ system.stiffness @ V, abs=1e-9 * abs(K).max()) == K
    modal = 0.04 * la.sqrtm(K) if kind == "ratio" else 0
    assert pytest.approx(V.T @ system.damping @ V + modal, abs=1e-9 * abs(D).max()) == D
    assert (K == K.T).all() and la.eigvalsh(K.real).min() > 0 and not rom.B[:3].any()
    mobility = lqo.frequency_response(rom, np.geomspace(1e-2, 1e7, 300))[:, :2]
    assert np.linalg.eigvalsh(mobility + mobility.conj().swapaxes(1, 2)).min() > 0
    lqo.save(tmp_path / "rom.mat", rom)
    loaded = lqo.load(tmp_path / "rom.mat")
    assert full(loaded.stiffness) == pytest.approx(K) and str(result).startswith("Reduction")
    assert result.error == pytest.approx(lqo.h2_error(system, loaded, band=band), rel=1e-3)


@pytest.mark.slow
def test_the_error_on_a_band_against_quadrature():
    system, model = band_cases.beam(120, damping_ratio=0.02)
    result = lqo.reduce(system, 8, band=BAND, preserve_structure=True)
    assert [result.error] == pytest.approx(
        quadrature.errors(model, [result.rom], np.array(BAND)), 0.01
    )


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.booleans())
def test_no_choice_of_modes_is_better(seed, on_band):
    rng, n = np.random.default_rng(seed), 6
    squares, B, C = np.sort(10 ** rng.uniform(0, 3, n)), *rng.standard_normal((2, n, 2))
    band = (0, 20) if on_band else None

    def on(modes):
        outputs = {"C": C[modes].T, "quadratic": [np.eye(len(modes)), None]}
        mass, K = np.eye(len(modes)), np.diag(squares[modes])
        return lqo.second_order(mass, None, K, B[modes], rayleigh=(0.02, 1e-3), **outputs)

    system = on(list(range(n)))
    best = min(lqo.h2_error(system, on([*pair]), band=band) for pair in combinations(range(n), 2))
    assert lqo.reduce(system, 4, band=band, preserve_structure=True).error <= 1.0001 * best


@pytest.mark.parametrize("band", [None, lqo.Band.steps(1e-2, 10)])
@pytest.mark.parametrize("units", ["plain", "congruence", "rows"])
def test_a_symmetric_model_stays_symmetric_in_any_units(units, band):
    K, E, heater, sensor = sheet(22)
    B = np.column_stack([heater, sensor])
    system = lqo.LQOSystem(-K - E, B, np.vstack([B.T, 0 * heater]), [None, None, E], E=E)
    given = system if units == "plain" else in_random_units(system, 0, units == "congruence")
    result = lqo.reduce(given, 5, band=band, preserve_structure=True, effort=0)
    A, B, C = result.rom.A, result.rom.B, result.rom.C
    assert (A == A.T).all() and la.eigvalsh(A).max() < 0 and result.rom.E is None
    ratio = C[:2] / B.T  # Scaling the equations may scale the energy by a constant.
    assert ratio == pytest.approx(ratio[0, 0] if units == "rows" else 1, rel=1e-6)
    assert pytest.approx(A, abs=1e-7 * abs(A).max()) == result.W.T @ (given.A @ result.V)
    assert result.error == pytest.approx(lqo.h2_error(system, result.rom, band=band), rel=0.01)


@pytest.mark.parametrize("system", [gallery.flow(625), gallery.advection_diffusion(500)], ids=str)
def test_a_nonsymmetric_model_that_loses_energy_stays_passive(system):
    system = changed(system, C=system.B.T, M=None, D=None, offset=None)
    rom = lqo.reduce(system, 4, preserve_structure=True, effort=0).rom
    assert la.eigvalsh(rom.A + rom.A.T).max() < 0 and pytest.approx(rom.B.T) == rom.C


@pytest.mark.slow
def test_an_unsupported_structure_on_a_band():
    system, model = band_cases.beam(110, free=True, damping_ratio=0.02)
    result = lqo.reduce(system, 10, band=(50, 1500), preserve_structure=True, effort=0)
    true = quadrature.errors(model, [result.rom], np.array([50, 1500]))
    assert [result.error] == pytest.approx(true, 0.01) and result.error < 0.02


def test_max_error_finds_the_lowest_even_order():
    system = gallery.membrane(200)
    result = lqo.reduce(system, max_error=0.2, preserve_structure=True, effort=0)
    assert reference.error(system, result.rom) <= 0.2 < result.errors_by_order[result.rom.n - 2]
    assert not any(order % 2 for order in result.errors_by_order)


def test_a_surrogate_serves_several_orders():
    system = gallery.heat(900)
    small = lqo.surrogate(system, band=(1, 9))
    for order in 3, 5:
        result = lqo.reduce(small, order, preserve_structure=True, effort=0)
        assert result.stats.factorizations == 0
        assert result.steady_state_error == pytest.approx(miss_at_rest(system, result.rom), 1e-3)


def test_ctrl_c_keeps_the_structure():
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(lqo.Interrupted) as caught:
        lqo.reduce(beam("loss factor"), 6, band=BAND, preserve_structure=True, callback=interrupt)
    assert np.iscomplexobj(caught.value.result.rom.stiffness)


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (lqo.LQOSystem([[-1, 9, 0], [0, -1, 9], [0, 0, -1]], [0, 0, 1], [1, 0, 0]), r"A \+ Aᵀ is"),
        (gallery.cavity(100), "is not symmetric"),
        (
            lqo.second_order(np.eye(2), np.eye(2), [[4, 1], [-1, 9]], [1, 1], C=[1, 0]),
            "stiffness is not symmetric",
        ),
    ],
)
def test_a_model_that_may_gain_energy_is_refused(system, cause):
    with pytest.raises(lqo.InputError, match=f"need not be stable.*{cause}.*leave out preserve_"):
        lqo.reduce(system, 2, preserve_structure=True)
    assert reference.is_stable(lqo.reduce(system, 2, effort=0).rom)


def test_a_structure_needs_two_states():
    with pytest.raises(lqo.InputError, match=r"two states to an unknown\. Raise it to 2"):
        lqo.reduce(beam("rayleigh"), 1, preserve_structure=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "steady_state", "most"),
    [(20, False, 1.1 * 0.034281), (20, True, 0.0453), (40, False, 2.7 * 2.7876e-3)],
)
def test_the_rail(models, order, steady_state, most):
    rail = quadratic_rail(models / "rail_5177.mat")
    result = lqo.reduce(rail, order, preserve_structure=True, steady_state=steady_state)
    assert result.converged and lqo.h2_error(rail, result.rom) <= most


@pytest.mark.slow
@pytest.mark.parametrize(("order", "ratio"), [(20, 2.0), (40, 4.5)])
def test_the_plate_with_absorbers(order, ratio):
    small = lqo.surrogate(gallery.plate(), tol=1e-5)
    free, kept = (lqo.reduce(small, order, preserve_structure=x).error for x in (False, True))
    assert kept <= ratio * free
