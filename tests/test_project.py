import ast
import re
import shutil
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import jedi
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import alcsym
import alcsym.api
import alcsym.notebook
import alcsym.plot
from alcsym.model.files import built_in
from alcsym.reports.papers import papers

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
REQUIREMENTS = PROJECT["dependencies"] + EXTRAS["lab"] + EXTRAS["test"]
SOURCES = sorted((ROOT / "alcsym").rglob("*.py"))
CORE = "errors text algebra model files analysis core"
LAYERS = f"{CORE} referee simulation fitting figures plot reports notebook policy api cli __main__ __init__"


def test_the_conda_environment_is_in_step():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))["dependencies"]
    assert f"python{PROJECT['requires-python']}" in conda
    assert sorted(item for item in pip["pip"] if not item.startswith("--")) == sorted(REQUIREMENTS)


def test_every_requirement_is_pinned_within_its_range():
    lines = (
        line.partition(";")[0].split("==")
        for line in (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    )
    pins = {canonicalize_name(name): version for name, version in lines}
    assert all(pins[canonicalize_name(r.name)] in r.specifier for r in map(Requirement, REQUIREMENTS))


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize(
    ("target", "extras"), [("reports", []), ("lab", ["lab"]), ("test", ["test"]), ("check", ["test"])]
)
def test_make_installs_only_what_a_target_needs(target, extras):
    plan = subprocess.check_output(["make", "--dry-run", "--always-make", target], cwd=ROOT, encoding="utf-8")
    assert "pip install" in plan and re.findall(r"\.\[(.*)]", plan) == extras


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize(("name", "used"), [("alcsym", "/conda/bin/alcsym"), ("base", ".venv/bin/alcsym")])
def test_make_uses_an_active_conda_environment(name, used):
    command = ["make", "--dry-run", "reports", "CONDA_PREFIX=/conda", f"CONDA_DEFAULT_ENV={name}"]
    assert f"{used} report" in subprocess.check_output(command, cwd=ROOT, encoding="utf-8")


def test_the_public_names_are_known_before_they_are_loaded():
    code = """
import sys, alcsym
assert set(alcsym.__all__) <= set(dir(alcsym)) and not hasattr(alcsym, "nothing") and "sympy" not in sys.modules
assert alcsym.errors.InputError and alcsym.plot.style
from alcsym import *
assert all(callable(globals()[name]) for name in alcsym.__all__)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    assert sorted(name for name in vars(alcsym.api) if not name.startswith("_")) == alcsym.__all__


def test_completion_sees_the_public_names():
    """Jupyter asks jedi, both about a module that is loaded and about one that the cell has yet to import."""
    for cell, known in (("alcsym.", {"alcsym": alcsym}), ("import alcsym\nalcsym.", {})):
        assert set(alcsym.__all__) <= {completion.name for completion in jedi.Interpreter(cell, [known]).complete()}
    assert "infected" in jedi.Interpreter("import alcsym\nalcsym.r0(", [{}]).get_signatures()[0].to_string()


def test_no_text_file_is_left_to_the_encoding_of_the_locale():
    for path in SOURCES:
        for call in (node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Call)):
            text = ast.unparse(call)
            if re.search(r"(^open|(?<!os)\.open|read_text|write_text)$", ast.unparse(call.func)):
                assert "encoding=" in text or re.search(r"'[rwax]\+?b\+?'", text), (path, text)


def imports(path):
    """The modules that a file imports. A result's plot() hands it to the figures, which are loaded only then."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for method in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.name == "plot"):
        method.body = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def test_imports_point_one_way_and_flint_stays_in_the_algebra():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): set(imports(path)) for path in SOURCES}
    graph = {name: used & modules.keys() for name, used in modules.items()}
    TopologicalSorter(graph).prepare()  # which raises on a cycle
    rank = {name: LAYERS.split().index(name.split(".")[1]) for name in modules}
    assert [(name, other) for name in graph for other in graph[name] if rank[other] > rank[name]] == []
    assert {name.split(".")[1] for name, used in modules.items() if "flint" in used} == {"algebra"}


def test_no_two_folders_import_each_other_at_any_depth():
    """Within each folder, its own files count as one part, and each of its subfolders as another."""
    modules = {path.relative_to(ROOT).with_suffix("").parts: set(imports(path)) for path in SOURCES}
    for folder in {name[:k] for name in modules for k in range(2, len(name))}:
        inside = {".".join(name): name[len(folder) : -1][:1] for name in modules if name[: len(folder)] == folder}
        graph = {part: set() for part in inside.values()}
        for name, part in inside.items():
            graph[part] |= {inside[other] for other in modules[tuple(name.split("."))] & inside.keys()} - {part}
        TopologicalSorter(graph).prepare()  # which raises on a cycle


def test_the_core_stands_alone():
    code = """
import sys, alcsym
model = alcsym.load("university_drinking")
for analysis in (alcsym.r0, alcsym.derive, alcsym.equilibria, alcsym.branches, alcsym.elasticities, alcsym.linearise):
    repr(analysis(model))
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").split()
    ours = r"alcsym\.(simulation|fitting|figures|reports|cli|model\.sbml|analysis\.(stability|parametric))"
    assert [name for name in loaded if re.match(f"{ours}|numba|z3|libsbml|matplotlib|IPython|scipy", name)] == []


def test_the_library_names_no_model_outside_its_examples():
    lines = [line for path in SOURCES for line in path.read_text(encoding="utf-8").splitlines() if ">>>" not in line]
    assert [line for line in lines if any(name in line for name in built_in())] == []


def test_the_citation_file_credits_every_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    titles = [work["title"] for work in citation["references"]]
    assert citation["version"] == alcsym.__version__
    assert all(any(title in paper.citation for title in titles) for paper in papers().values() if paper.citation)
