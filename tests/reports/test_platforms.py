"""Odd paths, narrow encodings and the interrupts of Windows."""

import _thread
import json
import os
import subprocess
import sys
import tempfile
import threading
import time

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from alcsym.cli import main
from alcsym.reports import papers
from alcsym.reports.staging import staging

ODD = "rep{1} {pm} [a] 100%s $HOME 'x' #&; é β" + ' "y" *?\\' * (os.name == "posix")
GREEK = """name = "Contágio β"
states = ["S", "Ι"]
total = 1
parameters = { "β" = 2, "γ" = 0.5 }
initial = { S = 0.9, "Ι" = 0.1 }
flows = [{ from = "S", to = "Ι", rate = "β*S*Ι" }, { from = "Ι", to = "S", rate = "γ*Ι" }]
"""
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": ""}


@pytest.fixture
def page(tmp_path, monkeypatch):
    """Makes a notebook of these cells the only one, and keeps it in a folder with an odd name."""

    def write(*sources):
        cells = [new_markdown_cell("# A page"), *map(new_code_cell, sources)]
        about = {"alcsym": {"page": "one"}, "kernelspec": {"name": "python3", "display_name": "", "language": "python"}}
        (folder := tmp_path / f"notebooks {ODD}").mkdir()
        nbformat.write(new_notebook(cells=cells, metadata=about), folder / "one.ipynb")
        monkeypatch.setattr(papers, "NOTEBOOKS", folder)

    return write


@pytest.mark.parametrize("temporary", ["t" * 86, ODD], ids=["long", "odd"])
def test_any_folders_will_do_and_a_step_can_be_defined_in_the_notebook(page, tmp_path, monkeypatch, temporary):
    page(
        "from alcsym.notebook import Steps\nfactor = 6\ndef mine(x):\n    return factor * x",
        "assert Steps(60).run('Mine', mine, 7) == 42",
    )
    (tmp_path / temporary).mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / temporary))
    monkeypatch.setattr(tempfile, "tempdir", None)
    assert main(["report", "--out", str(out := tmp_path / f"out {ODD}")]) == 0
    assert "A page" in (out / "index.html").read_text(encoding="utf-8")
    assert [path.name for path in out.glob(".*")] == [".alcsym-files.json"]


def test_an_interrupt_without_a_signal_stops_a_build(page, tmp_path):
    started, ended = tmp_path / "started", tmp_path / "ended"
    page(f"import os, time\nos.mkdir({str(started)!r})\ntime.sleep(40)\nos.mkdir({str(ended)!r})")

    def interrupt():
        for _ in range(1200):
            if started.exists():
                return _thread.interrupt_main()
            time.sleep(0.05)

    threading.Thread(target=interrupt, daemon=True).start()
    assert main(["report", "--out", str(tmp_path / "out")]) == 130
    assert not ended.exists() and not any((tmp_path / "out").iterdir())


def test_builds_never_overlap_though_each_removes_the_lock_file(tmp_path):
    inside, most = [], []

    def build():
        for _ in range(5):
            with staging(tmp_path, [], lambda _: None):
                inside.append(None)
                time.sleep(0.01)
                most.append(len(inside))
                inside.pop()

    threads = [threading.Thread(target=build) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert most == [1] * 20


@pytest.fixture
def greek(tmp_path, monkeypatch):
    (tmp_path / "m.toml").write_text(GREEK, encoding="utf-8")
    (tmp_path / "d.csv").write_text("t,Ι\n0,0.1\n1,0.31\n2,0.56\n3,0.7\n4,0.74\n", encoding="utf-8")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("analyze m.toml", 0),
        ("analyze m.toml --json", 0),
        ("analyze m.toml --set b=1", 2),
        ("bifurcations m.toml --vary β=0:3", 0),
        ("regions m.toml --vary β=0:3 --vary γ=0:1", 0),
        ("simulate m.toml --until 1", 0),
        ("fit m.toml d.csv --free β --starts 1", 0),
    ],
)
def test_output_that_lacks_a_character_gets_its_code(greek, monkeypatch, encoding, command, status):
    with open("printed", "w", encoding=encoding) as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "stderr", stream)
        assert main(command.split()) == status
    with open("printed", encoding=encoding) as stream:
        assert (r"\u0399" if "simulate" in command else r"\u03b2") in stream.read()


def test_files_and_pipes_are_utf8_in_any_locale(greek, tmp_path):
    def run(*arguments):
        return subprocess.check_output([sys.executable, "-m", "alcsym", *arguments], env=os.environ | ASCII).decode()

    assert run("simulate", "m.toml", "--until", "1").startswith("time,S,Ι")
    assert "Contágio β" in run("export", "m.toml")
    assert json.loads(run("analyze", "m.toml", "--out", "out", "--json"))["r0"]["expression"] == "β/γ"
    assert "Contágio β" in (tmp_path / "out/index.html").read_text(encoding="utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_name_need_not_be_valid_text(tmp_path, capsys):
    (path := tmp_path / "caf\udce9.toml").write_text(GREEK.partition("\n")[2], encoding="utf-8")
    assert main(["export", str(path)]) == 0 and 'name="caf?"' in capsys.readouterr().out
