"""Models that have no H2 norm, and runs that are disturbed."""

import gc
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil
import pytest
import scipy.sparse as sp

import lqo_sparse as lqo
from lqo_sparse import errors
from lqo_sparse.equations import stability
from lqo_sparse.reduction.families.oscillators.parameters import Oscillators
from lqo_sparse.solvers import Pencil
from lqo_sparse.solvers.pool import FactorPool

from ..support import changed, need, random_system, rod, same_system

HEAT, FLOW = lqo.gallery.heat(10_000), lqo.gallery.flow(900)
CALLS = {
    "reduce": lambda system: lqo.reduce(system, 6),
    "tsia": lambda system: lqo.tsia(system, 6),
    "algorithm 1": lambda system: lqo.tsia(system, 6, start="diag", safeguard=False),
    "norm": lqo.h2_norm,
}


def with_modes(block):
    A, k = sp.block_diag([HEAT.A, block]), len(block)
    return lqo.LQOSystem(A, np.vstack([HEAT.B, np.ones((k, 2))]), np.ones(10_000 + k) / 1e4)


def undetermined():
    """Two states appear only as their sum."""
    S = sp.eye_array(10_000, format="lil")
    S[7, 8] = S[8, 7] = 1
    return changed(HEAT, A=S @ HEAT.A @ S, E=S @ S)


def undamped():
    mass = sp.eye_array(10_000)
    return lqo.second_order(mass, 0 * mass, -HEAT.A, HEAT.B, C=HEAT.C[0])


FAULTS = {
    "slow mode": (lambda: with_modes([[0.02]]), r"pole at about 0\.02"),
    "fast mode": (lambda: with_modes([[350.0]]), "pole at about 350"),
    "pair": (lambda: with_modes([[0.5, 20], [-20, 0.5]]), r"pole at about 0\.5 ± 20i"),
    "sign": (lambda: changed(HEAT, A=-HEAT.A), "wrong sign"),
    "sign of a flow": (lambda: changed(FLOW, A=-FLOW.A), "wrong sign"),
    "insulated": (lambda: changed(HEAT, A=HEAT.A - sp.diags(HEAT.A.sum(axis=1))), "pole at zero"),
    "undamped": (undamped, "undamped"),
    "singular": (undetermined, "singular for every shift"),
}


@pytest.mark.filterwarnings("ignore:The damping matrix is all zeros")
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("call", CALLS)
def test_the_cause_is_named(fault, call):
    build, message = FAULTS[fault]
    with pytest.raises(lqo.InputError, match=message):
        CALLS[call](build())


@pytest.mark.parametrize("pole", [50.0, 3e4])
def test_a_fast_unstable_mode_is_found_although_no_input_excites_it(pole):
    A, B = sp.block_diag([HEAT.A, [[pole]]]), np.pad(HEAT.B, ((0, 1), (0, 0)))
    with pytest.raises(lqo.UnstableError) as caught:
        lqo.reduce(lqo.LQOSystem(A, B, np.ones(10_001)), 4)
    assert caught.value.pole == pytest.approx(pole)


@pytest.mark.parametrize("safeguard", [True, False])
@pytest.mark.parametrize("start", ["diag", "trunc", "eigs"])
def test_no_start_hides_an_unstable_mode(start, safeguard):
    n = 3000
    b = np.append(np.full(n, n**-0.5), 0.1)
    system = lqo.LQOSystem(sp.block_diag([rod(n), [[5000.0]]]), b, b)
    with pytest.raises(lqo.UnstableError, match="pole at about 5000"):
        lqo.tsia(system, 4, start=start, safeguard=safeguard)


@pytest.mark.parametrize("start", ["auto", "diag"])
def test_no_start_hides_that_the_norm_is_zero(start):
    system = lqo.LQOSystem(-np.diag(np.arange(1.0, 41)), np.ones(40), M=sp.csr_array((40, 40)))
    with pytest.raises(lqo.InputError, match="norm is zero"):
        lqo.tsia(system, 3, start=start, max_iter=50)


@pytest.mark.parametrize("safeguard", [True, False])
@pytest.mark.parametrize("start", ["diag", "trunc", lqo.LQOSystem([[-1]], [[1, 2]], [3])])
def test_a_zero_norm_is_named_before_the_first_step_is_recorded(start, safeguard):
    system, steps = lqo.LQOSystem(FLOW.A, FLOW.B, np.zeros(FLOW.n)), []
    order = getattr(start, "n", 3)
    with pytest.raises(lqo.InputError, match="norm is zero"):
        lqo.tsia(system, order, start=start, safeguard=safeguard, callback=steps.append)
    assert not steps


def test_a_zero_norm_is_named_although_the_first_step_breaks_down():
    A, B = sp.block_diag([FLOW.A, FLOW.A]), np.append(FLOW.B[:, 0], np.zeros(FLOW.n))
    with pytest.raises(lqo.InputError, match="norm is zero"):
        lqo.tsia(lqo.LQOSystem(A, B, B[::-1]), 3, start="diag", safeguard=False)


def test_a_start_that_no_input_reaches_is_no_zero_norm():
    deaf = lqo.LQOSystem(-np.diag([1.0, 2]), np.zeros((2, 2)), np.ones((2, 2)))
    assert lqo.h2_error(FLOW, lqo.tsia(FLOW, 2, start=deaf).rom) < 1


@pytest.mark.filterwarnings("ignore::lqo_sparse.ConvergenceWarning")
@pytest.mark.parametrize(("start", "steps"), [("diag", 2), ("diag", 45), ("auto", 5)])
def test_tsia_probes_for_instability_once(start, steps, monkeypatch):
    probes, probe = [], stability.probe_stability
    for user in "reduction.tsia", "krylov.stability_checks":
        module = sys.modules[f"lqo_sparse.{user}"]
        monkeypatch.setattr(module, "probe_stability", lambda *a: probes.append(a) or probe(*a))
    system = random_system(0)
    options = {"safeguard": False, "tol": 0, "max_iter": steps, "solver": "superlu"}
    assert lqo.tsia(system, 3, start=start, **options).iterations == steps
    assert len(probes) == 1


def test_an_undamped_mode_is_found_beside_a_far_larger_input():
    line = lqo.gallery.advection_diffusion(10_000)
    A, B = sp.block_diag([line.A, [[0, 30], [-30, 0]]]), np.vstack([line.B, np.ones((2, 2))])
    with pytest.raises(lqo.UnstableError, match="undamped"):
        lqo.h2_norm(lqo.LQOSystem(A, B, np.append(line.C, [1, 1])))


@pytest.mark.parametrize("call", CALLS)
def test_a_small_unstable_model(call):
    system = lqo.LQOSystem(np.diag([-1, -2, -3, -4, -5, -6, 0.25]), np.ones(7), np.ones(7))
    with pytest.raises(lqo.UnstableError) as caught:
        CALLS[call](system)
    assert caught.value.pole == pytest.approx(0.25)
    assert pickle.loads(pickle.dumps(caught.value)).pole == caught.value.pole


@pytest.mark.parametrize(
    ("method", "phase"),
    [
        (lqo.tsia, "Step 1"),
        (lqo.reduce, "Building"),
        (lqo.reduce, "Searching"),
        (lqo.reduce, "Step 1"),
    ],
)
def test_an_interrupt_carries_the_best_model_and_leaves_no_threads(method, phase):
    def interrupt(now, fraction):
        if now.startswith(phase):
            raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt) as caught:
        method(FLOW, 4, progress=interrupt, workers=2)
    result = caught.value.result
    assert not result.converged and lqo.h2_error(FLOW, result.rom) < 0.5
    assert set(threading.enumerate()) <= before


KILLED = """
import os, sys, lqo_sparse as lqo
method, phase, path = sys.argv[1:]
seen = []
def die(now, fraction):
    seen.extend([now] * now.startswith(phase))
    if len(seen) == 2:
        os._exit(9)
start = {"start": "eigs"} if method == "tsia" else {}  # the default needs a single step
getattr(lqo, method)(lqo.gallery.flow(900), 8, checkpoint=path, progress=die, **start)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "phase"), [("tsia", "Step"), ("reduce", "Building"), ("reduce", "Step")]
)
def test_a_killed_run_resumes(tmp_path, method, phase):
    path, reduce = (
        tmp_path / "run",
        partial(lqo.tsia, start="eigs") if method == "tsia" else lqo.reduce,
    )
    assert subprocess.run([sys.executable, "-c", KILLED, method, phase, path]).returncode == 9
    with open(path, "ab") as file:
        file.write(b"S\x40\0\0\0\0\0\0\0half a record")
    steps = []
    whole, resumed = reduce(FLOW, 8), reduce(FLOW, 8, checkpoint=path, callback=steps.append)
    assert method == "tsia" or resumed.stats.solves < whole.stats.solves
    assert resumed.iterations - len(steps) == (2 if phase == "Step" else 0)
    errors = [lqo.h2_error(FLOW, result.rom) for result in (whole, resumed)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_another_checkpoint_or_file_is_refused_and_left_alone(tmp_path):
    path, notes = tmp_path / "run", tmp_path / "notes"
    lqo.reduce(FLOW, 2, checkpoint=path)
    saved = path.read_bytes()
    for system, order in (changed(FLOW, B=2 * FLOW.B), 2), (FLOW, 3):
        with pytest.raises(lqo.FileError, match="another model"):
            lqo.reduce(system, order, checkpoint=path)
    notes.write_text("my notes")
    with pytest.raises(lqo.FileError, match="not a checkpoint"):
        lqo.reduce(FLOW, 2, checkpoint=notes)
    assert (path.read_bytes(), notes.read_text()) == (saved, "my notes")


def test_inputs_are_never_changed():
    A = sp.csr_array(([-1.0, -2, 0, -3], [0, 0, 0, 1], [0, 2, 4]))  # a duplicate and a stored zero
    B, before = np.ones((2, 1)), A.data.copy()
    lqo.reduce(lqo.LQOSystem(A, B, B.T), 1, solver="superlu")
    lqo.solve_sylvester(A, [[-1]], B)
    assert np.array_equal(A.data, before) and (B == 1).all() and B.flags.writeable


def test_two_threads_give_what_they_give_alone():
    def work(system):
        return lqo.reduce(system, 6, workers=1).rom.A

    systems = FLOW, lqo.gallery.heat(2500)
    with ThreadPoolExecutor(2) as threads:
        together = list(threads.map(work, systems))
    for system, A in zip(systems, together, strict=True):
        assert np.allclose(work(system), A, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_fifty_reductions_do_not_grow_the_process():
    system, sizes = lqo.gallery.flow(2500), []
    for times in 8, 50:
        for _ in range(times):
            factor_bytes = lqo.reduce(system, 2, effort=0).stats.factor_bytes
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss)
    assert sizes[1] - sizes[0] < 15 * factor_bytes


def test_results_and_functions_pickle():
    result, small = lqo.reduce(random_system(0), 3), lqo.surrogate(FLOW, tol=1e-4)
    copy, surrogate, function = pickle.loads(pickle.dumps((result, small, lqo.reduce)))
    assert same_system(copy.rom, result.rom) and copy.stats == result.stats
    assert function(surrogate, 2).error == lqo.reduce(small, 2).error


@pytest.mark.parametrize("solver", ["cholmod", "pardiso", "superlu", "banded", "dense"])
def test_cholesky_vouches_for_stability_only_at_the_shift_zero(solver):
    heat = lqo.gallery.heat(400)
    A = sp.block_diag([heat.A, [[50.0]]])
    with FactorPool(Pencil(A), need(solver)) as pool:
        for shift in -100.0, 0.0:
            pool.solve(shift, np.ones((401, 1)))
        assert pool.positive_pivots(0.0) != 0
    with FactorPool(Pencil(heat.A), solver) as pool:
        pool.solve(0.0, heat.B)
        assert pool.positive_pivots(0.0) == 0


@pytest.mark.parametrize("failure", [np.linalg.inv, np.linalg.cholesky])
def test_a_numerical_failure_becomes_the_package_s_own_error(failure, monkeypatch):
    monkeypatch.setattr("lqo_sparse.krylov.greedy.discrepancy", partial(_passed_on, failure))
    monkeypatch.setattr("lqo_sparse.errors._NUMERICAL", errors._NUMERICAL | {"tests"})
    with pytest.raises(lqo.ConvergenceError, match="broke down, with LinAlgError") as caught:
        lqo.h2_norm(lqo.gallery.heat(100))
    assert isinstance(caught.value.__cause__, np.linalg.LinAlgError)


def _passed_on(failure, *_):
    return failure(np.zeros((2, 2)))


def test_an_error_in_the_user_s_callback_stays_the_user_s():
    with pytest.raises(ZeroDivisionError):
        lqo.reduce(lqo.gallery.heat(100), 2, callback=lambda step: 1 / 0)


def test_a_pole_that_is_rounded_to_zero_becomes_a_slow_oscillator():
    found = Oscillators.of_matrices(np.diag([0.0, -1.0, -2.0]), np.ones((3, 1)))
    assert found.order == 3 and (found.poles.real < 0).all()
    assert np.sort(found.poles.real)[:2] == pytest.approx([-2, -1])
