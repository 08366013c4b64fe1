"""Every kind of damping survives saving and loading."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lqo_sparse as lqo

from ...support import strip

K, MASS = strip(6)
TIP, OMEGA = np.eye(12)[-2], [0.0, 26, 300]
DAMPINGS = {
    "ratio": {"damping_ratio": 0.02},
    "loss and rayleigh": {"loss_factor": 0.01, "rayleigh": (0.1, 1e-5)},
    "complex and dampers": {"stiffness": K + 1j * sp.diags_array(TIP), "damping": sp.eye_array(12)},
}


def built(**damping):
    outputs = {"C": [TIP, 0 * TIP], "quadratic": [K, lqo.Factored(TIP)]}
    outputs |= {"quadratic_velocity": [MASS, None], "D": [1, 2], "offset": [3, 4]}
    return lqo.second_order(MASS, **{"damping": None, "stiffness": K} | damping, B=TIP, **outputs)


def responses(system):
    pairs = (OMEGA,), (OMEGA, -26)
    return [*(lqo.frequency_response(system, *pair).tolist() for pair in pairs), *system.offset]


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.mtx"])
@pytest.mark.parametrize("damping", DAMPINGS)
def test_damping_survives_save_and_load(tmp_path, name, damping):
    system = built(**DAMPINGS[damping])
    for _ in range(2):
        lqo.save(tmp_path / name, system)
    assert responses(lqo.load(tmp_path / name)) == responses(system)


def test_only_a_file_that_needs_it_has_the_new_format(tmp_path):
    for damping, version in ({"rayleigh": (1, 0), "loss_factor": 0}, 1), (DAMPINGS["ratio"], 2):
        lqo.save(tmp_path / "m.npz", built(**damping))
        saved = np.load(tmp_path / "m.npz")
        assert saved["lqo_format"].item() == version and ("A_data" in saved) == (version == 1)


@pytest.mark.parametrize("lost", ["damping_ratio", "loss", "damping", "mass", "lqo_format"])
def test_a_lost_part_of_the_damping_is_missed(tmp_path, lost):
    system = built(**DAMPINGS["complex and dampers"], damping_ratio=0.01)
    lqo.save(tmp_path / "m", system)
    (tmp_path / f"m/{lost}.mtx").unlink()
    if lost == "lqo_format":
        assert responses(lqo.load(tmp_path / "m/K.mtx")) == responses(system)
    else:
        with pytest.raises(lqo.FileError, match=f"{lost}, which it has lost"):
            lqo.load(tmp_path / "m")


def test_a_keyword_replaces_the_saved_value(tmp_path):
    lqo.save(tmp_path / "m.mat", built(damping_ratio=0.02))
    loaded = lqo.load(tmp_path / "m.mat", damping_ratio=0.05, loss_factor=0.01)
    assert responses(loaded) == responses(built(damping_ratio=0.05, loss_factor=0.01))
    with pytest.raises(lqo.FileError, match="quadratic cannot be given"):
        lqo.load(tmp_path / "m.mat", quadratic="K")


@pytest.mark.parametrize("kind", ["mat", "sparse mtx", "dense mtx"])
def test_an_export_with_a_complex_stiffness_or_with_none(tmp_path, kind):
    def loaded(stiffness, **damping):
        matrices = {"K": stiffness, "M": MASS, "B": TIP[:, None], "C": TIP[None]}
        if kind == "mat":
            scipy.io.savemat(tmp_path / "m.mat", matrices)
        for name, X in matrices.items() if "mtx" in kind else ():
            dense = kind == "dense mtx" and sp.issparse(X)
            scipy.io.mmwrite(tmp_path / f"{name}.mtx", X.toarray() if dense else X, precision=17)
        system = lqo.load(tmp_path / ("m.mat" if kind == "mat" else "K.mtx"), **damping)
        return lqo.frequency_response(system, 26.0).item()

    expected = TIP @ np.linalg.solve((K * (1 + 0.02j) - 26**2 * MASS).toarray(), TIP)
    assert [loaded(K * (1 + 0.02j)), loaded(K, loss_factor=0.02)] == pytest.approx([expected] * 2)
    assert loaded(K, damping_ratio=0.01) == pytest.approx(expected, rel=0.01)
    with pytest.raises(lqo.FileError, match=r"no damping.*--damping-ratio"):
        loaded(K)
