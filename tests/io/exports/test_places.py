"""Forces and outputs by node and direction."""

import pickle

import numpy as np
import pytest

import lqo_sparse as lqo

from ..writers import EXPORTS, K, M, put, read

X = np.arange(1.0, 9)


def labelled(folder, labels):
    return read(put(folder, EXPORTS["CalculiX"](K, M) | {"job.dof": labels.replace(" ", "\n")}))


@pytest.fixture
def fe(tmp_path):
    return labelled(tmp_path, "12.2 12.3 12.6 5.1 5.3 -1.1 40.4 30.3")


def value(term):
    return term.weights @ (term.L @ X) ** 2


def test_at(fe):
    assert list(X @ fe.at("12:UZ", "12:rotz", " 5:1", ["-1:ux", "30:3"])) == [2, 3, 4, 6, 8]
    assert np.array_equal(pickle.loads(pickle.dumps(fe)).at(fe.labels), np.eye(8))
    tip = fe.at("30:UZ")
    system = lqo.second_order(
        fe.mass, None, fe.stiffness, tip, quadratic=fe.mean_square(), rayleigh=(1, 0)
    )
    assert lqo.h2_norm(system) > 0


@pytest.mark.parametrize(
    ("places", "mean"),
    [
        (["12:UY"], 1),
        ([12], 1 + 4),
        (["12", "12:UY", "40:ROTX"], (1 + 4 + 49) / 2),
        (["1-100"], (1 + 4 + 16 + 25 + 64) / 3),
        (["-5-12:UZ"], (4 + 25) / 2),
        ([np.array([5, 30])], (16 + 25 + 64) / 2),
        ([], (1 + 4 + 16 + 25 + 64) / 3),  # a negative node is internal
        (["-1:UX"], 36),
        (["-9-5"], 16 + 25),
    ],
)
def test_mean_square(fe, places, mean):
    assert value(fe.mean_square(*places)) == pytest.approx(mean)


@pytest.mark.parametrize("method", ["at", "mean_square"])
@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("12:UX", "Node 12 has no UX, only UY, UZ, ROTZ. CalculiX removes fixed unknowns"),
        ("13:UX", "no node 13.*nearest is 12. CalculiX removes"),
        (40, "Node 40 has ROTX. Name one, as in '40:ROTX'"),
        ("12:sideways", "A direction is UX"),
        (12.2, "not a place"),
        ("50-60", "range|no node from 50 to 60"),
        ([], "places"),
    ],
)
def test_unknown_places(fe, method, place, message):
    with pytest.raises(lqo.InputError, match=message):
        getattr(fe, method)(place)


def test_without_labels_places_are_rows(tmp_path):
    fe = read(put(tmp_path, EXPORTS["dense table"](K, M)))
    assert list(X @ fe.at(0, "7")) == [1, 8] and value(fe.mean_square("1-2", 0)) == pytest.approx(
        14 / 3
    )
    assert value(fe.mean_square()) == pytest.approx(np.mean(X**2))
    for place, message in (8, "rows are 0 to 7"), (-1, "no row -1"), ("1:UX", "no labels"):
        with pytest.raises(lqo.InputError, match=message):
            fe.at(place)


def test_a_node_that_calculix_expanded(tmp_path):
    fe = labelled(tmp_path, "1.1 1.2 1.1 1.2 2.1 2.2 2.1 2.2")
    assert value(fe.mean_square("1:UX")) == ((1 + 3) / 2) ** 2
    assert fe.at("1:UX").ravel().tolist() == [0.5, 0, 0.5, 0, 0, 0, 0, 0]
