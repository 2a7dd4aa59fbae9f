"""The committed notebooks. nbval compares their outputs; these tests keep that comparison meaningful."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import alcsym
from alcsym.reports.pages import summary
from alcsym.reports.papers import papers

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("name", papers())
def test_notebooks_are_committed_executed_from_top_to_bottom(name):
    paper = papers()[name]
    cells = [cell for cell in paper.notebook["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert not [
        o for cell in cells for o in cell["outputs"] if o["output_type"] == "error" or o.get("name") == "stderr"
    ]
    assert paper.findings and bool(paper.claims) == bool(paper.citation) and not paper.overrides


def test_the_committed_findings_are_those_of_the_notebooks():
    assert (ROOT / "reports/README.md").read_text(encoding="utf-8") == summary(list(papers().values()))


@pytest.mark.parametrize(
    ("name", "equations"),
    [
        ("drinking_phases", [*range(1, 14), 17, 18]),
        ("inflexible_minorities", range(1, 13)),
        ("university_drinking", range(1, 7)),
    ],
)
def test_numbered_equations_have_verdicts(name, equations):
    places = [claim["where"] for claim in papers()[name].claims if claim["verdict"] != "unchecked"]
    assert [k for k in equations if not any(place.endswith(f"Eq. {k}") for place in places)] == []


def test_a_changed_sign_in_a_model_file_fails_under_nbval(tmp_path):
    shutil.copytree(Path(alcsym.__file__).parent, tmp_path / "alcsym")
    shutil.copy(papers()["drinking_phases"].path, tmp_path / "paper.ipynb")
    model = tmp_path / "alcsym/models/drinking_phases.toml"
    model.write_text(model.read_text().replace("(m + r)", "(m - r)"))
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "-x", "paper.ipynb"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1 and "Cell outputs differ" in run.stdout and "m - r" in run.stdout
