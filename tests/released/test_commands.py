"""The flags, JSON keys, CSV columns and exit statuses of the command line."""

import csv
import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from alcsym.cli import main

FOLDER = Path(__file__).parent / "kept"
KEPT = json.loads((FOLDER / "interface.json").read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    shutil.copytree(FOLDER / "models", tmp_path, dirs_exist_ok=True)
    shutil.copy(FOLDER / "analysis/sis.toml.kept", tmp_path / "sis.toml")
    (tmp_path / "table.csv").write_text("days;ill\n0;0,1\n7;0,31\n14;0,56\n21;0,7\n28;0,73\n")
    monkeypatch.chdir(tmp_path)


def key_paths(value, path=""):
    """Each place in a JSON value, with the kind of thing that it holds."""
    if isinstance(value, dict):
        return {f"{path}: object"}.union(*(key_paths(item, f"{path}.{key}") for key, item in value.items()))
    if isinstance(value, list):
        return {f"{path}: list"}.union(*(key_paths(item, f"{path}[]") for item in value))
    return {f"{path}: { {str: 'text', bool: 'boolean', type(None): 'null'}.get(type(value), 'number') }"}


@pytest.mark.parametrize("command", KEPT["flags"])
def test_flags(command, capsys):
    with pytest.raises(SystemExit) as ended:
        main([command, "--help"])
    assert ended.value.code == 0
    assert set(KEPT["flags"][command]) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


@pytest.mark.parametrize("command", KEPT["json"])
def test_json_keys(command, capsys):
    assert main(shlex.split(command)) == 0
    assert set(KEPT["json"][command]) - key_paths(json.loads(capsys.readouterr().out)) == set()


@pytest.mark.parametrize("command", KEPT["csv"])
def test_csv_columns(command, capsys):
    assert main(shlex.split(command)) == 0
    header, *rows = csv.reader(capsys.readouterr().out.splitlines())
    assert {"header": header, "rows": len(rows)} == KEPT["csv"][command]


def test_outcomes_of_random_runs():
    flags = "--until 1 --method ssa --stop 'gone=D == 0' --stop 'endemic=D >= 200' --outcomes outcomes.csv"
    assert main(shlex.split(f"simulate university_drinking {flags}")) == 0
    with open("outcomes.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert set(rows[0]) >= {"outcome", "count", "share", "low", "high", "time", "time_error"}
    assert rows[0]["outcome"] == "gone" and sum(int(row["count"]) for row in rows) == 1000


def test_the_papers_and_models_keep_their_names(capsys):
    assert main(["list"]) == 0
    assert set(KEPT["listed"]) <= set(re.findall(r"\w+", capsys.readouterr().out))


def test_exit_statuses():
    assert main(["analyze", "sis.toml", "--set", "no_such_parameter=1"]) == 2
    assert subprocess.run([sys.executable, "-m", "alcsym", "--version"], capture_output=True).returncode == 0
