"""A short run of the sweep, that its references are right, and that it can fail."""

import time
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lqo_sparse as lqo
from bench import sweep
from bench.sweep import KINDS, draw, trial, verdicts
from bench.sweep.reference import direct
from bench.sweep.reference.norms import Norms
from bench.sweep.reference.solution import solve
from bench.sweep.report import faults
from bench.sweep.spectra import WHITE
from bench.sweep.trial import Trial
from bench.sweep.verdicts import Miss, Outcome, outcome, verdict_on


def cases_of(kind, count, largest=150):
    first = list(KINDS).index(kind)
    return (draw(first + len(KINDS) * i, largest) for i in range(count))


def assert_same_outputs(found, right, tolerance=1e-8):
    for ours, theirs in zip(found, right, strict=True):
        for k in range(theirs.shape[1]):
            assert abs(ours[:, k] - theirs[:, k]).max() <= tolerance * abs(theirs[:, k]).max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5000, 5032))
def test_every_call_is_right_with_no_warning(seed):
    found = trial(seed, 500)
    if found.traits.get("tie") == "penalty":  # It may leave so few digits that a warning is due.
        assert {outcome.verdict for outcome in found.outcomes.values()} <= {"right", "warned"}
    else:
        assert list(faults(seed, found)) == []


@pytest.mark.slow
def test_a_shunted_piezoelectric_block_is_not_handed_to_adi():
    found = trial(1532)
    assert (found.traits["shape"], found.traits["damping"]) == ("block", "shunt")
    assert list(faults(1532, found)) == []


@pytest.mark.parametrize("kind", KINDS)
def test_the_modal_solution_agrees_with_direct_solves(kind):
    """Both on the plain model, and on the one with supports, multipliers and mixed units."""
    for case in cases_of(kind, 10):
        if "damping_ratio" in case.plain.damping:
            continue
        solution, omega = case.solution, np.append(case.omega[:3], case.solution.frequencies[0])
        modal = direct.transfer_functions(
            solution.C, solution.Q, solution.states(omega).swapaxes(0, 1)
        )
        for model in (
            [case.plain] if case.traits.get("tie") == "penalty" else [case.plain, case.given]
        ):
            right = direct.transfer_functions(model.C, model.Q, direct.states(model, omega))
            assert_same_outputs(modal, right)


def test_a_penalty_tie_loses_no_digit_in_storage():
    """A direct solve cannot show that, as its factor loses them."""
    tied = [case for case in cases_of("tied", 60) if case.traits["tie"] == "penalty"]
    tied = [case for case in tied if case.traits["units"] == "as given"]
    assert {case.traits["tied in"] for case in tied} == {"stiffness", "all matrices"}
    for case in tied:
        n, cut = len(case.given.B), case.given.K.diagonal(2)[::2].argmin() * 2
        to_gap = np.eye(n, dtype=np.longdouble)
        to_gap[[cut + 2, cut + 3], [cut, cut + 1]] = 1
        in_gaps = case.given.transformed(sp.csr_array(to_gap), sp.csr_array(to_gap))
        for stored, plain in zip(in_gaps.matrices, case.plain.matrices, strict=True):
            if plain is not None:
                np.testing.assert_allclose(stored.toarray(), plain.toarray(), rtol=1e-15)


def test_a_damping_ratio_agrees_with_its_damping_matrix():
    plain = next(
        c.plain
        for c in cases_of("plate", 40)
        if "damping_ratio" in c.plain.damping and not c.plain.rigid
    )
    squares, V = la.eigh(plain.K.toarray(), plain.M.toarray())
    forces = plain.M @ V
    D = forces * (2 * plain.damping["damping_ratio"] * np.sqrt(squares)) @ forces.T
    viscous, solution = replace(plain, D=sp.csr_array(D), damping={}), solve(plain)
    omega = solution.frequencies[:3]
    assert_same_outputs(
        direct.transfer_functions(solution.C, solution.Q, solution.states(omega).swapaxes(0, 1)),
        direct.transfer_functions(plain.C, plain.Q, direct.states(viscous, omega)),
        1e-6,
    )


def test_the_quadrature_agrees_with_lyapunov_equations():
    plain = next(
        c.plain for c in cases_of("convection", 20, 60) if any(q is not None for q in c.plain.Q)
    )
    A, B = (la.solve(plain.M.toarray(), X) for X in (-plain.K.toarray(), plain.B))
    Q = [0 * A if term is None else term.toarray() for term in plain.Q]
    V = la.orth(la.solve(A, B))
    rom = lqo.LQOSystem(V.T @ A @ V, V.T @ B, plain.C @ V, [V.T @ term @ V for term in Q])

    def norm(A, B, C, Q):
        P = la.solve_continuous_lyapunov(A, -B @ B.T)
        return np.sqrt(np.trace(C @ P @ C.T) + sum(np.trace(P @ X @ P @ X) for X in Q))

    norms, whole = Norms(solve(plain), WHITE), norm(A, B, plain.C, Q)
    differences = [la.block_diag(term, -small) for term, small in zip(Q, rom.M, strict=True)]
    error = norm(
        la.block_diag(A, rom.A), np.vstack([B, rom.B]), np.hstack([plain.C, -rom.C]), differences
    )
    assert norms.norm == pytest.approx(whole, rel=1e-9, abs=0)
    assert norms.error(rom) == pytest.approx(error / whole, rel=1e-8)


@pytest.mark.slow
def test_a_wrong_error_is_caught(monkeypatch):
    def reduce(*arguments, true=lqo.reduce, **options):
        result = true(*arguments, **options)
        return replace(result, error=0.97 * result.error)

    assert trial(0, 100).outcomes["reduce"].verdict == "right"
    monkeypatch.setattr(lqo, "reduce", reduce)
    assert trial(0, 100).outcomes["reduce"].verdict == "silently wrong"


OUT_OF_REACH = (
    "max_error=1e-03 was not met: the best model, of order 4, reached 2e-02. Raise order."
)


@pytest.mark.parametrize(
    ("error", "said", "verdict"),
    [
        (1e-6, "", "right"),
        (1e-6, OUT_OF_REACH, "right"),
        (1e-6, f"{OUT_OF_REACH} Rounding may have changed it.", "warned"),
        (1e-4, "", "silently wrong"),
        (np.nan, "", "silently wrong"),
        (1e-4, OUT_OF_REACH, "silently wrong"),
        (1e-4, "Rounding may have changed it by 3e-04 of itself.", "warned"),
        (1e-3, "Rounding may have changed it by 3e-04 of itself.", "warning too low"),
        (1e-3, "Rounding may have spoilt it near 2e+06 Hz.", "warning too low"),
        (1e-3, "Rounding may have changed the error by 2e-01 of itself.", "warned"),
        (1e-3, "Rounding may have changed the error by 5e-02 of itself.", "warning too low"),
        (7.0, "Rounding may have changed it by all its size.", "warned"),
    ],
)
def test_a_warning_must_cover_the_error(error, said, verdict):
    assert verdict_on(Miss(error, 1e-5, h2_error=0.01), said) == verdict


def test_a_crash_and_a_stall_do_not_end_the_run(monkeypatch):
    def stall():
        for _ in range(500):
            time.sleep(0.01)

    assert outcome(lambda: 1 / 0, None).verdict == "crashed"
    assert outcome(lambda: lqo.Band(2, 1), None).verdict == "refused"
    monkeypatch.setattr(verdicts, "INTERRUPTED", 0.05)
    stalled = outcome(stall, None)
    assert stalled.verdict == verdicts.OVER_TIME and stalled.seconds < 4


def test_the_summary_counts_models_by_kind():
    def model(kind, *found, seconds=1.0):
        outcomes = {str(i): Outcome(each, None, seconds, "") for i, each in enumerate(found)}
        return Trial({"kind": kind}, outcomes)

    heat = [model("heat", "right", seconds=7.0), model("heat", "warned", "warning too low")]
    text = sweep.summary([*heat, model("tied", "right", "crashed")])
    assert "| Heat | 2 | 1 (50.0 %) | 1 | 0 | 0 | 0 | 7.0 |" in text
    assert "| All | 3 | 1 (33.3 %) | 1 | 0 | 1 | 0 | 7.0 |" in text and "5 calls, 1 warned" in text
