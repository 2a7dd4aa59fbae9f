"""The examples of the released manual. The one that writes a report is run on a kept folder, in test_stored.py."""

import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from alcsym.cli import main

FOLDER = Path(__file__).parent / "kept"
MANUAL = tomllib.loads((FOLDER / "manual.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", MANUAL["python"])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(MANUAL["python"][page], page, "exec"), {})


@pytest.mark.parametrize("command", [command for command in MANUAL["shell"] if "--out" not in command])
def test_shell_examples(command, tmp_path, monkeypatch, capsys):
    (tmp_path / "alcsym/data").mkdir(parents=True)
    shutil.copy(FOLDER / "vigitel.csv", tmp_path / "alcsym/data")
    monkeypatch.chdir(tmp_path)
    _, *words = shlex.split(command)
    assert main(words) == 0 and capsys.readouterr().out
    if "--plot" in words:
        assert Path(words[words.index("--plot") + 1]).read_bytes().startswith(b"\x89PNG")
