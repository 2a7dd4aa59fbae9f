"""The site builder, on small notebooks that are made here."""

import html
import json
import re
import subprocess
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from alcsym.cli import main
from alcsym.reports import papers


def write(folder, name):
    cells = [
        new_markdown_cell(f"# The {name} paper"),
        new_markdown_cell("## Findings\n\n- $a < b$ holds.", metadata={"tags": ["findings"]}),
        new_code_cell("import sys\nimport alcsym\nfrom alcsym import plot\nfrom alcsym.notebook import parameters"),
        new_code_cell("beta = 0.5\nlambda_ = 1", metadata={"tags": ["parameters"]}),
        new_code_cell("values = parameters(beta=beta, lambda_=lambda_)\nprint(values, sys.executable)"),
        new_code_cell("assert values['beta'] < 1, 'too fast'"),
        new_code_cell("plot.show(plot.panels()[0], 'fig1', 'A caption.')"),
        new_code_cell(
            f"claims = alcsym.Claims('{name}')\nclaims.identity('Eq. 1', 'a sum', printed=1, derived=2)\nclaims"
        ),
    ]
    kernel = {"name": "from-another-machine", "display_name": "Elsewhere", "language": "python"}
    metadata = {"alcsym": {"paper": name, "citation": "A & B <2020>"}, "kernelspec": kernel}
    nbformat.write(new_notebook(cells=cells, metadata=metadata), folder / f"{name}.ipynb")


@pytest.fixture
def source(tmp_path, monkeypatch):
    folder = tmp_path / "notebooks"
    folder.mkdir()
    for name in ("first", "second"):
        write(folder, name)
    monkeypatch.setattr(papers, "NOTEBOOKS", folder)
    return folder


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_site_is_built_extended_and_left_whole_by_a_failure(source, tmp_path, capsys):
    out = tmp_path / "site"
    assert main(["report", "first", "--out", str(out), "--set", "beta=1/5", "--set", "lambda=0.10"]) == 0
    page = (out / "first.html").read_text(encoding="utf-8")
    assert (
        "1/5, 'lambda_': 1/10}" in html.unescape(page) and sys.executable in page and "<code>beta = 1/5</code>" in page
    )
    assert '<details class="code">' in page and "A &amp; B &lt;2020&gt;" in (out / "index.html").read_text(
        encoding="utf-8"
    )
    links = re.findall(r'(?:src|href)="([^"#]+)', page + (out / "index.html").read_text(encoding="utf-8"))
    assert "figures/first/fig1.pdf" in links and all(
        link.startswith("data:") or (out / link).exists() for link in links
    )
    assert (out / "assets/mathjax.js").stat().st_size > 10**6

    (out / "notes.txt").write_text("mine")
    assert main(["report", "second", "--out", str(out)]) == 0
    claims = json.loads((out / "claims.json").read_text(encoding="utf-8"))
    assert [(c["paper"], c["where"], c["verdict"]) for c in claims] == [
        (p, "Eq. 1", "corrected") for p in ("first", "second")
    ]
    assert (out / "notes.txt").read_text(encoding="utf-8") == "mine"

    before = contents(out)
    capsys.readouterr()
    assert main(["report", "--out", str(out), "--set", "beta=2"]) == 1
    message = capsys.readouterr().err
    assert re.search(r"(first|second).ipynb failed in cell In \[5]", message) and "AssertionError: too fast" in message
    assert contents(out) == before


def test_a_foreign_file_is_not_overwritten(source, tmp_path, capsys):
    (tmp_path / "README.md").write_text("mine")
    assert main(["report", "--out", str(tmp_path)]) == 2
    assert (
        "README.md is not a report's file" in capsys.readouterr().err
        and (tmp_path / "README.md").read_text(encoding="utf-8") == "mine"
    )


@pytest.mark.parametrize(("name", "status"), [("beta", 0), ("bta", 1)])
def test_plain_papermill_converts_values_and_refuses_unknown_names(source, tmp_path, name, status):
    command = [sys.executable, "-m", "papermill", "-k", "python3", source / "first.ipynb", tmp_path / "out.ipynb"]
    run = subprocess.run([*command, "-p", name, "0.10"], capture_output=True, text=True)
    assert run.returncode == status
    assert ("Valid names: beta, lambda_" if status else "{'beta': 1/10,") in (tmp_path / "out.ipynb").read_text(
        encoding="utf-8"
    )
