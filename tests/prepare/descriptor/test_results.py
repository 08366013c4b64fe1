"""Every call on a singular E or mass, against dense solves with the matrices as they are."""

import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import lqo_sparse as lqo

from ...descriptor_cases import DAMPINGS, LOSSES, MASSES, beam, circuit, hidden, shuffled, stokes
from ...reference import full

ENERGIES = "tip", "square", "strain", "kinetic"
PROPER = {
    "massless": lambda: beam("massless", "rayleigh", sensors=ENERGIES),
    "a lag": lambda: beam("massless", "matrix", "moment", sensors=("spin", "strain")),
    "a moment seen at once": lambda: beam("massless", "mass", "moment", sensors=("turn", "square")),
    "no zero row": lambda: beam("turned", "dashpot", sensors=ENERGIES),
    "a damper with no mass": lambda: beam("massless", "maxwell", "moment", sensors=("turn",)),
    "multipliers": lambda: beam("multipliers", "elements", sensors=ENERGIES),
    "a reaction": lambda: beam("multipliers", "rayleigh", sensors=("reaction", "tip")),
    "a damper's reaction": lambda: beam("both", "dashpot", sensors=("reaction", "tip")),
    "flow": stokes,
    "pressure": lambda: stokes(pressure=True),
    "inflow": lambda: stokes(inflow=True, energy=False),
    "shuffled flow": lambda: shuffled(stokes(pressure=True)),
    "shuffled beam": lambda: shuffled(beam("both", "mass")),
    "circuit": lambda: circuit(1),
    "index 2 circuit": lambda: shuffled(circuit(3, source="voltage")),
    "mixed": lambda: hidden(2, 2),
}
IMPROPER = {
    "quadratic part of output 1 sees input 1 at once": lambda: stokes(inflow=True),
    "Output 0 sees a derivative of input 1": lambda: stokes(inflow=True, pressure=True),
    "quadratic part of output 0 sees input 0 at once": lambda: beam(
        "massless", "ratio", "moment", sensors=("strain", "turn")
    ),
    "Output 1 sees a derivative of input 0": lambda: beam(
        "both", "mass", "moment", sensors=("tip", "spin")
    ),
}
proper, improper = (pytest.mark.parametrize("name", cases) for cases in (PROPER, IMPROPER))


def band_of(case):
    return (5, 900) if len(case.P) == 3 else (0, 3)


@proper
def test_the_norm_and_the_reductions(name):
    case = PROPER[name]()
    system = case.system
    assert lqo.h2_norm(system) == pytest.approx(case.measures(), rel=1e-6)
    small = pickle.loads(pickle.dumps(lqo.surrogate(system)))
    results = lqo.reduce(small, 4, effort=0), lqo.balanced_truncation(system, 4)
    for result in results:
        size, error = case.measures(rom=result.rom)
        assert result.rom.E is None and result.V.shape == (system.n, 4)
        assert result.error == pytest.approx(error / size, rel=1e-3)
        assert abs(result.rom.D - case.D).max() <= 1e-6 * (abs(case.D).max() + 1e-4 * size)
    assert lqo.h2_error(system, result.rom) == pytest.approx(error / size, rel=1e-4)


@pytest.mark.parametrize("name", ["a lag", "multipliers", "shuffled flow", "index 2 circuit"])
def test_the_iteration_on_the_full_model_finds_the_same_minimum(name):
    system = PROPER[name]().system
    best = lqo.reduce(system, 2)
    result = lqo.tsia(system, 2, start=best.rom, tol=1e-7)
    assert lqo.h2_error(system, result.rom) == pytest.approx(best.error, rel=1e-3)
    assert lqo.h2_gradient(system, best.rom).optimality < 1e-4
    assert pytest.approx(np.eye(2), abs=1e-4) == result.W.T @ (system.E @ result.V)
    assert lqo.is_stable(system)


@pytest.mark.parametrize("name", ["massless", "a reaction", "shuffled flow", "circuit"])
def test_v_lifts_to_the_user_s_unknowns(name):
    case = PROPER[name]()
    system, small = case.system, lqo.surrogate(case.system)
    result, s = lqo.reduce(small, min(small.system.n, 12), effort=0), 0.1j * band_of(case)[1]
    # What follows the input at once is no part of a state: pressures, floating nodes, and rates.
    rows = np.eye(system.n // 2, system.n) if len(case.P) == 3 else system.E
    true = rows @ case.states(s.imag)[0]
    for V, model, allowed in (small.basis, small.system, 1e-5), (result.V, result.rom, 0.05):
        x = V @ np.linalg.solve(s * np.eye(model.n) - model.A, model.B)
        assert abs(rows @ x - true).max() < allowed * abs(true).max()


@improper
def test_an_infinite_norm_is_blamed_on_an_input_and_an_output(name):
    case = IMPROPER[name]()
    for call in lqo.h2_norm, lqo.surrogate, lambda system: lqo.reduce(system, 2):
        with pytest.raises(lqo.InputError, match=f"{name}.*infinite.*band="):
            call(case.system)
    with pytest.raises(lqo.InputError, match="with an upper end"):
        lqo.h2_norm(case.system, band=(1, np.inf))
    band, omega = band_of(case), np.linspace(*band_of(case), 5)
    result = lqo.reduce(case.system, 6, band=band, effort=0)
    size, error = case.measures(band, result.rom, D=0)
    assert not result.rom.D.any() and result.error == pytest.approx(error / size, rel=2e-3)
    small, true = lqo.surrogate(case.system, band=band).system, case.response(omega)
    assert abs(lqo.frequency_response(small, omega) - true).max() < 1e-5 * abs(true).max()


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.sampled_from(MASSES),
    st.sampled_from(DAMPINGS + LOSSES),
    st.sampled_from(["force", "moment"]),
)
def test_any_mass_with_any_damping_on_a_band(mass, damping, load):
    assume((mass, damping) != ("turned", "maxwell"))  # whose algebraic states rounding hides
    case = beam(mass, damping, load, elements=6, sensors=("turn", "square", "kinetic"))
    system, band, omega = case.system, (5, 900), np.linspace(20, 900, 20)
    true = case.response(omega)
    swept = lqo.frequency_response(system, omega, solver="superlu")
    assert abs(swept - true).max() < 1e-7 * abs(true).max()
    small = lqo.surrogate(system, band=band).system
    assert abs(lqo.frequency_response(small, omega) - true).max() < 1e-5 * abs(true).max()
    size = case.measures(band, D=small.D)
    assert lqo.h2_norm(system, band=band) == pytest.approx(size, rel=1e-6)


def test_a_sweep_of_a_large_flow_holds_the_derivative():
    case, omega = stokes(450, inflow=True, pressure=True), np.linspace(0, 30, 40)
    true = case.response(omega)
    assert lqo.frequency_response(case.system, omega) == pytest.approx(true, rel=1e-7, abs=1e-12)


def outputs(system, X):
    squares = [0 * X[:, 0] if M is None else (X @ full(M) * X).sum(axis=1) for M in system.M]
    return X @ system.C.T + np.transpose(squares)


@pytest.mark.parametrize(
    "build",
    [PROPER[name] for name in ("massless", "a lag", "multipliers", "pressure", "index 2 circuit")]
    + list(IMPROPER.values())[1:3],
)
@pytest.mark.parametrize("solver", ["auto", "superlu"])  # stepped exactly, and by Arnoldi
def test_a_simulation_stays_in_its_steady_state(build, solver):
    case = build()
    omega = band_of(case)[1] / 7
    t, amplitudes = np.linspace(0, 3 / omega, 4), np.ones(case.system.m)
    X = (case.states(omega)[0] @ amplitudes * np.exp(1j * omega * t)[:, None]).real
    y = lqo.simulate(
        case.system, t, lambda t: np.cos(omega * t) * amplitudes, x0=X[0], solver=solver
    )
    true = outputs(case.system, X)
    assert (abs(y - true).max(axis=0) <= 1e-6 * abs(true).max(axis=0)).all()


@pytest.mark.parametrize("damping", ["rayleigh", "ratio and b"])
def test_a_step_on_a_massless_unknown_is_followed_with_a_lag(damping):
    """The surrogate is an ordinary model, whose norm the dense solves confirm."""
    case = beam("massless", damping, "moment", elements=4, sensors=("turn", "spin"))
    t, small = np.linspace(0, 4e-4, 5), lqo.surrogate(case.system).system
    assert lqo.h2_norm(small) == pytest.approx(case.measures(), rel=1e-6)
    true = lqo.simulate(small, t, np.ones(5))
    assert lqo.simulate(case.system, t, np.ones(5)) == pytest.approx(true, rel=1e-6, abs=1e-12)


def test_noise_on_a_band_includes_what_is_seen_at_once():
    case = stokes(pressure=True, energy=False)
    found = lqo.random_response(case.system, (0, 3))
    assert found.variance.sum() == pytest.approx(case.measures((0, 3), D=0) ** 2, rel=1e-6)
    with pytest.raises(lqo.InputError, match="white noise at once"):
        lqo.random_response(case.system, (0, np.inf))


def test_a_model_that_lacks_the_feedthrough_is_compared_on_a_band_alone():
    case = stokes(pressure=True)
    rom = lqo.reduce(case.system, 4, effort=0).rom
    bare = lqo.LQOSystem(rom.A, rom.B, rom.C, rom.M)
    with pytest.raises(lqo.InputError, match=r"different D.*at once"):
        lqo.h2_error(case.system, bare)
    size, error = case.measures((0, 3), bare)
    assert lqo.h2_error(case.system, bare, band=(0, 3)) == pytest.approx(error / size, rel=1e-3)
    assert lqo.h2_error(case.system, shuffled(case).system) < 1e-7


def test_weights_leave_d_in_the_user_s_units():
    case = stokes(pressure=True)
    rom = lqo.reduce(case.system, 2, input_scale=[3, 0.1], output_weights=[7, 2], effort=0).rom
    assert pytest.approx(case.D, rel=1e-6, abs=1e-12) == rom.D


def test_rounding_errors_in_the_input_matrix_do_not_make_a_model_improper():
    system = lqo.gallery.stokes(300)
    noise = 1e-14 * abs(system.B).max() * np.random.default_rng(0).standard_normal(system.B.shape)
    noisy = lqo.LQOSystem(system.A, system.B + noise, system.C, system.M, E=system.E)
    assert lqo.h2_norm(noisy) == pytest.approx(lqo.h2_norm(system), rel=1e-8)
