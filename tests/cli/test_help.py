"""The help fits a terminal, and agrees with the code."""

import pytest

from lqo_sparse.cli import help_texts, info, main
from lqo_sparse.cli.commands import COMMANDS
from lqo_sparse.equations.natural_frequencies import MOST_RIGID

from ..released import surface


@pytest.fixture
def help_of(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def help_of(*command):
        with pytest.raises(SystemExit):
            main([*command, "--help"])
        return capsys.readouterr().out

    return help_of


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_the_help_fits_80_columns(help_of, command):
    assert max(map(len, help_of(*command.split()).splitlines())) <= 80


@pytest.mark.parametrize("name", ["reduce on a band", "info on an export", "sweep", "random"])
def test_the_help_names_every_json_key(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    surface.write_files()
    command = surface.COMMANDS[name]
    text = help_texts.EPILOG + help_texts.COMMANDS[command.split()[0]][2]
    words = {word.strip(",.:") for word in text.split()}
    assert surface.printed(command).keys() <= words


def test_the_help_gives_the_limits_of_the_code(help_of):
    text = " ".join(help_of("info").split())
    assert f"default: {info.MODES}; at most {info._MAX_MODES:,}" in text
    assert f"up to {MOST_RIGID}." in text
