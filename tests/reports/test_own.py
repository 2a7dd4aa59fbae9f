import json
import re
import shutil
import subprocess
from pathlib import Path

import nbformat
import pytest
import sympy as sp

import alcsym
from alcsym.cli import main
from alcsym.reports import papers
from alcsym.reports.staging import MARK
from alcsym.reports.steps import MIME, Steps, default_range
from alcsym.simulation.trajectory import horizon
from alcsym.text.markup import Manuscript

MODEL = """name = '<script>alert(1)</script> $x$ {{ 7*7 }}'
states = ["S", "I"]
total = 1
[labels]
I = '<img src=x onerror=alert(2)> $\\bad{'
[parameters]
beta = 2
mu = 0.5
[initial]
S = 0.9
I = 0.1
[[flows]]
from = "S"
to = "I"
rate = "beta*S*I"
[[flows]]
from = "I"
to = "S"
rate = "mu*I"
"""


def report(folder, text, *flags):
    (folder / "my 'model'.toml").write_text(text)
    assert main(["analyze", str(folder / "my 'model'.toml"), "--out", str(folder / "out"), *flags]) == 0
    cells = json.loads((folder / "out/analysis.ipynb").read_text(encoding="utf-8"))["cells"]
    return cells[-1]["outputs"][0]["data"][MIME], (folder / "out/index.html").read_text(encoding="utf-8")


def opening(page):
    """What stands under the first heading after the title."""
    heading, _, text = page.partition("</h1>")[2].split("<h2")[1].partition("</h2>")
    assert "Findings" in heading
    return text


def compiles(section, folder):
    """Where there is a pdflatex, it must accept the section, with no line too long and no label given twice."""
    assert section.isascii()
    if shutil.which("pdflatex"):
        document = (
            rf"\documentclass{{article}}\usepackage{{amsmath,graphicx}}\begin{{document}}{section}\end{{document}}"
        )
        (folder / "paper.tex").write_text(document, encoding="utf-8")
        run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=folder, capture_output=True)
        log = run.stdout.decode(errors="replace")
        assert run.returncode == 0 and "Overfull \\hbox" not in log, log
    labels = re.findall(r"\\label\{(.*?)\}", section)
    assert len(set(labels)) == len(labels)


def test_a_report_has_every_step_and_keeps_text_as_text(tmp_path):
    steps, page = report(tmp_path, MODEL, "--vary", "beta=0:3", "--vary", "mu=0:1")
    assert set(steps.values()) == {"done"} and {"R0", "Bifurcation diagram", "Phase diagram"} <= set(steps)
    assert r"\frac{\beta}{\mu}" in page
    assert "<script>alert" not in page and "<img src=x" not in page and "&lt;script&gt;alert" in page
    figures = {path.stem for path in (tmp_path / "out/figures/analysis").glob("*.pdf")}
    assert figures == {"flows", "series", "elasticities", "r0", "bifurcations_r0", "bifurcations", "regions"}
    assert "&lt;script&gt;alert" in page.partition("<h1")[2].partition("</h1>")[0]
    findings = opening(page)
    assert "R_{0} = 4$" in findings and "two equilibria" in findings and "forward" in findings
    assert r"infection-free one is unstable; the endemic one with $I \approx 0.75$ is stable" in findings
    section = (tmp_path / "out/analysis.tex").read_text(encoding="utf-8")
    assert 'href="analysis.tex"' in page and section.count(r"\section") == 1 and r"\frac{\beta}{\mu}" in section
    compiles(section, tmp_path / "out")


def test_a_rate_that_is_not_rational_is_marked_and_an_edited_notebook_is_kept(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/index.html").write_text(MARK)
    mine = json.dumps({"cells": [{"source": "my work", "metadata": {}}]})
    (tmp_path / "out/analysis.ipynb").write_text(mine)
    steps, page = report(tmp_path, MODEL.replace("beta*S*I", "beta*S*I*exp(-I)"))
    assert (steps["Time series"], steps["Equilibria"]) == ("done", "done")
    assert "numerical search" in opening(page) and "may have missed" in opening(page)
    assert steps["Bifurcations"] == "done" and "Some bifurcations may be missing" in page
    assert "there may be other bifurcations" in opening(page)
    assert steps["Diagram against R0"] == "done"
    assert (tmp_path / "out/analysis-earlier1.ipynb").read_text(encoding="utf-8") == mine


STRAINS = """states = ["S", "A", "B"]
infected = ["B"]
total = 1
parameters = { c = 3, b = 1, g = 2, h = 4 }
initial = { S = 0.8, A = 0.1, B = 0.1 }
flows = [
  { from = "S", to = "A", rate = "c*S*A" }, { from = "A", to = "S", rate = "g*A" },
  { from = "S", to = "B", rate = "b*S*B" }, { from = "B", to = "S", rate = "h*B" },
]
"""


def test_the_infected_states_reach_the_steps_of_a_report(tmp_path):
    steps, page = report(tmp_path, STRAINS, "--infected", "A")
    cells = json.loads((tmp_path / "out/analysis.ipynb").read_text(encoding="utf-8"))["cells"]
    shown = {name: str(c["outputs"]) for c in cells for name in steps if f'run("{name}"' in "".join(c["source"])}
    assert 'infected = ["A"]\n' in [line for cell in cells for line in cell["source"]]
    assert {steps[name] for name in ("R0", "Elasticities", "Endemic equilibria", "Direction at R0 = 1")} == {"done"}
    assert "frac{c}{g}" in shown["R0"] and "$g$" in shown["Elasticities"] and "$h$" not in shown["Elasticities"]
    assert "as $c$ passes 2 " in opening(page)


SEASONAL = """states = ["S", "I", "D"]
parameters = { b = 2, a = 0.5, m = 1 }
initial = { S = 0.9, I = 0.1 }
equations = { S = "m - b*(1 + a*cos(t))*S*I - m*S", I = "b*(1 + a*cos(t))*S*I - 2*m*I", D = "m*I" }
"""


def test_a_model_that_depends_on_time_is_frozen_when_that_is_asked_for(tmp_path):
    steps, page = report(tmp_path, SEASONAL)
    assert "--time T" in opening(page) and "Local stability" not in page and "failed" not in steps.values()
    series = (tmp_path / "out/figures/analysis/series.png").read_bytes()
    steps, page = report(tmp_path, SEASONAL, "--time", "0")
    assert all(text in opening(page) for text in ("frozen", "$D$ only counts", "R_{0} = 1.5$", "two equilibria"))
    assert (tmp_path / "out/figures/analysis/series.png").read_bytes() == series


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex")
def test_the_section_has_theorems_and_labels_and_leaves_the_working_on_the_page(tmp_path):
    _, page = report(tmp_path, (Path(__file__).parents[1] / "faults/education.toml").read_text(), "--seconds", "200")
    section = (tmp_path / "out/analysis.tex").read_text(encoding="utf-8")
    compiles(section, tmp_path / "out")
    assert section.count(r"\begin{theorem}\label{thm-") == section.count(r"\begin{proof}") > 0
    assert all(rf"\label{{eq:{name}}}" in section for name in ("dSdt", "R0", "R1", "a", "b"))
    for working in ("exceeds its linearisation", "no proof was found", "sum of the principal minors"):
        assert working in page and working not in section


def test_the_latex_of_odd_names_compiles(tmp_path):
    flows = [(None, "S_", "Λ"), ("S_", "Ié", "β_0_x*S_*Ié"), ("Ié", "Ж", "a__b*Ié"), ("S_", None, "ο*S_")]
    model = alcsym.Model.from_flows(flows, name=r"é ą 中 50% $x_1 & #^~ \input{a} β [b] <i> | -3")
    page = Manuscript(rich=True)
    page.table(["a", "b"], [["[x]", "undecided: x_1^2 < 0"], ["* 1e-05", "-2"]])
    assert r"$1 \times 10^{-5}$" in str(page) and "$-2$" in str(page)
    compiles("\n\n".join([model.latex(), alcsym.r0(model).latex(), str(page)]), tmp_path)


def test_a_report_is_delivered_when_a_step_fails(tmp_path, monkeypatch, capsys):
    template = nbformat.read(papers.NOTEBOOKS / "template.ipynb", as_version=4)
    template.cells[5:-1] = [nbformat.v4.new_code_cell("steps.run('Ratio', divmod, 1, 0)")]
    nbformat.write(template, tmp_path / "template.ipynb")
    monkeypatch.setattr(papers, "NOTEBOOKS", tmp_path)
    assert main(["analyze", "university_drinking", "--out", str(tmp_path / "out")]) == 1
    assert "these steps failed, as it explains: Ratio" in capsys.readouterr().err
    assert "ZeroDivisionError" in (tmp_path / "out/index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("flags", ["--vary b=0:1", "--vary beta=1:0", "--until 0", "--seconds 0", "--infected X"])
def test_bad_flags_are_refused_before_any_work(tmp_path, flags):
    assert main(["analyze", "university_drinking", "--out", str(tmp_path / "out"), *flags.split()]) == 2
    assert not (tmp_path / "out").exists()


def test_a_slow_step_does_not_stop_the_next():
    steps, model = Steps(1), alcsym.load("university_drinking")
    assert steps.run("slow", sp.factorint, 2**1277 - 1) is None
    steps.seconds = 60
    assert steps.run("quick", alcsym.jacobian, model) == alcsym.jacobian(model)
    assert steps.record == {"slow": "out of time", "quick": "done"}


@pytest.mark.parametrize("rate", [1e-3, 1, 50])
def test_the_chosen_length_and_range_follow_the_model(rate):
    flows = [("S", "I", "beta*S*I"), ("I", "S", "mu*I")]
    model = alcsym.Model.from_flows(flows, parameters={"mu": rate, "beta": rate / 4}, initial={"S": 0.5, "I": 0.5})
    assert 2 < horizon(model) * rate < 20
    assert default_range(model, alcsym.r0(model)) == {"beta": (0, 2 * model.values[sp.Symbol("mu")])}


def test_a_slider_updates_the_picture_and_r0():
    flows = [("S", "I", "beta*S*I"), ("I", "S", "mu*I")]
    model = alcsym.Model.from_flows(flows, parameters={"beta": 1, "mu": 0.5}, initial={"S": 0.9, "I": 0.1})
    sliders, results = alcsym.explore(model).children
    (picture, text), before = results.children, bytes(results.children[0].value)
    assert "R_0 = 2" in text.outputs[0]["data"]["text/markdown"]
    sliders.children[0].value = 2.5
    (output,) = text.outputs
    assert "R_0 = 5" in output["data"]["text/markdown"] and "0.8" in output["data"]["text/markdown"]
    assert bytes(picture.value) != before
