"""The flags that a message offers work when they are typed as given."""

import json
import shlex
import warnings

import pytest

import lqo_sparse as lqo
from lqo_sparse.cli import main, setup

from ..io.files import MASS, ROD, STIFFNESS, B, C, advice, quietly, write

SPRINGS = {"K": STIFFNESS, "M": MASS, "B": B}


@pytest.mark.parametrize(
    ("kind", "variables", "given"),
    [
        ("v7", ROD | {"Mc": MASS}, ""),
        ("v7", ROD | {"fem": {"M": MASS}}, ""),
        ("mtx folder", ROD | {"lumped mass": MASS}, ""),
        ("v7", ROD | {"M": MASS}, ""),
        ("v7", ROD | {"M": MASS, "C": STIFFNESS[:2]}, ""),
        ("v7", ROD | {"M": MASS, "M1": MASS}, ""),
        ("v7", ROD | {"d": 3}, ""),
        ("v7", ROD | {"b": B}, ""),
        ("v7", ROD | {"E": B}, ""),
        ("v7", ROD | {"E": MASS}, "--M E"),
        ("v7", {"one": ROD, "two": ROD}, ""),
        ("v7", {"A": -MASS, "B": B}, ""),
        ("v7", SPRINGS | {"C": C, "Cd": MASS / 3}, "--rayleigh 1,0"),
        ("v7", SPRINGS | {"C": C, "D": MASS, "E": MASS}, ""),
        ("v7", SPRINGS | {"C": MASS}, "--rayleigh 1,0 --C-velocity M"),
    ],
)
def test_flags_settle_the_matter(tmp_path, capsys, kind, variables, given):
    line = ["info", str(write(tmp_path, kind, variables)), "--json", *given.split()]
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        main(line)
        offers = [flags for _, flags in advice(capsys.readouterr().err) if "NAME" not in flags]
        assert offers
        for flags in offers:
            assert main(line + shlex.split(flags)) == 0
            out, err = capsys.readouterr()
            name = shlex.split(flags)[1]
            used = json.loads(out)["variables"]
            assert not err and (name == "none" or any(v.startswith(name) for v in used))


def test_a_second_model_is_not_sent_to_the_first_one_s_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "v7", ROD | {"M": MASS})
    with pytest.warns(UserWarning, match="needs Python") as caught:
        setup.reduced("m.mat")
    message = str(caught[0].message)
    assert "--" not in message and "M='M'" in message
    exec(message.rpartition("Python: ")[2].replace("...", "M='M'"), {"lqo": lqo})
    assert quietly("new.mat").M[0] is not None
