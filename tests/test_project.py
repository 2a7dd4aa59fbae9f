import ast
import re
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import alcsym
from alcsym.model.files import built_in

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIREMENTS = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["test"]
SOURCES = sorted((ROOT / "alcsym").rglob("*.py"))
LAYERS = [
    "errors",
    "budget",
    "markup",
    "algebra",
    "model",
    "analysis",
    "simulation",
    "tables",
    "fitting",
    "claims",
    "display",
    "plot",
    "interactive",
    "steps",
    "notebook",
    "reports",
    "cli",
    "__main__",
    "__init__",
]


def test_the_conda_environment_is_in_step():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert f"python{PROJECT['requires-python']}" in conda
    assert sorted(item for item in pip["pip"] if not item.startswith("--")) == sorted(REQUIREMENTS)


def test_every_requirement_is_pinned_within_its_range():
    lines = (line.split("==") for line in (ROOT / "constraints.txt").read_text().splitlines())
    pins = {canonicalize_name(name): version for name, version in lines}
    assert all(pins[canonicalize_name(r.name)] in r.specifier for r in map(Requirement, REQUIREMENTS))


def test_imports_point_one_way_and_flint_stays_in_the_algebra():
    for path in SOURCES:
        layer = path.relative_to(ROOT / "alcsym").parts[0].removesuffix(".py")
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for method in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.name == "plot"):
            method.body = []  # a result's plot() hands it to the display layer, which is loaded only then
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("alcsym."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(layer), path
            if isinstance(node, ast.Import) and node.names[0].name == "flint":
                assert layer == "algebra", path


def test_the_library_names_no_model_outside_its_examples():
    lines = [line for path in SOURCES for line in path.read_text(encoding="utf-8").splitlines() if ">>>" not in line]
    assert [line for line in lines if any(name in line for name in built_in())] == []


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/simulation.md", "docs/fitting.md"])
def test_the_python_in_the_docs_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def test_the_model_files_in_the_docs_load(tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/model-files.md").read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    for block in blocks:
        (tmp_path / "model.toml").write_text(block, encoding="utf-8")
        assert alcsym.simulate(alcsym.load(tmp_path / "model.toml"), 10).values.min() >= 0
