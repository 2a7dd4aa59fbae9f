"""What users stored with the release: model files, report folders with their claims.json, and analysis.ipynb."""

import hashlib
import json
import shlex
import shutil
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest
import sympy as sp

import alcsym
from alcsym.cli import main

FOLDER = Path(__file__).parent / "kept"
MODELS = json.loads((FOLDER / "models.json").read_text(encoding="utf-8"))
RECORD = ".alcsym-files.json"


def written_out(model, formula, kept):
    """The formula without the parameters that the release did not have, in case a later version names a part of it."""
    added = {p: value for p, value in model.parameters.items() if p.name not in kept["values"]}
    while formula.has(*added):
        formula = formula.xreplace(added)
    return formula


@pytest.mark.parametrize(
    ("source", "name"),
    [pytest.param(FOLDER / "models" / name, name, id=name) for name in MODELS]
    + [pytest.param(Path(name).stem, name, id=Path(name).stem) for name in MODELS if MODELS[name]["built_in"]],
)
def test_model_files_and_built_in_names(source, name):
    model, kept = alcsym.load(source), MODELS[name]
    symbols = {key: sp.Symbol(key) for key in (*kept["states"], *kept["values"])}
    names = {key.replace("lambda", "λ"): symbol for key, symbol in symbols.items()}  # a keyword cannot be parsed

    def same(formula, text):
        return sp.cancel(written_out(model, formula, kept) - sp.parse_expr(text.replace("lambda", "λ"), names)) == 0

    assert [x.name for x in model.states] == kept["states"]
    assert all(same(model.values[symbols[key]], text) for key, text in kept["values"].items())
    assert all(same(model.initial[symbols[key]], text) for key, text in kept["initial"].items())
    for phase, odes in kept["odes"].items():
        system = model.phase(phase) if phase else model
        assert all(same(system.odes[symbols[key]], text) for key, text in odes.items())
    if kept["r0"]:
        threshold = alcsym.r0(model)
        assert same(threshold.expression, kept["r0"]["expression"]) and same(threshold.value, kept["r0"]["value"])
    assert alcsym.simulate(model, 10, 2).values[-1] == pytest.approx(kept["at_time_10"], rel=1e-6, abs=1e-9)


def restored(name, out):
    """Put a kept folder in place, and return the contents of its files."""
    kept = FOLDER / name
    files = {path.relative_to(kept).with_suffix("").as_posix(): path.read_bytes() for path in kept.rglob("*.kept")}
    for file, data in files.items():
        (out / file).parent.mkdir(parents=True, exist_ok=True)
        (out / file).write_bytes(data)
    return files


@pytest.mark.filterwarnings("ignore:Your element with mimetype")  # a kept ledger, without its Markdown
def test_a_later_build_merges_with_a_site_and_keeps_it(tmp_path, monkeypatch):
    # Only the folder matters here. The added page has no claims, so its cells, which take half a minute, are not run.
    monkeypatch.setattr("papermill.clientwrap.PapermillNotebookClient.execute", lambda client, **_: client.nb)
    before = restored("site", tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    assert main(["report", "comparison", "--out", str(tmp_path)]) == 0

    old, new = json.loads(before["claims.json"]), json.loads((tmp_path / "claims.json").read_bytes())
    assert len(old) > 20 and [{key: claim[key] for key in old[0]} for claim in new] == old
    index = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "drinking_phases.html" in index and "comparison.html" in index

    record = json.loads((tmp_path / RECORD).read_bytes())
    assert set(record) > set(json.loads(before[RECORD]))
    assert record == {name: hashlib.sha256((tmp_path / name).read_bytes()).hexdigest() for name in record}
    untouched = [name for name in before if name.startswith("figures/") or name.endswith(".ipynb")]
    assert [name for name in untouched if (tmp_path / name).read_bytes() != before[name]] == []
    assert (tmp_path / "notes.txt").read_text() == "mine" and not list(tmp_path.rglob("*-earlier*"))


def test_a_later_analysis_replaces_its_own_files_and_keeps_an_edited_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FOLDER / "models/relapse.toml", "model.toml")
    out = Path("report")
    before = restored("analysis", out)
    edited = before["analysis.ipynb"] + b"\n"
    (out / "analysis.ipynb").write_bytes(edited)
    examples = tomllib.loads((FOLDER / "manual.toml").read_text(encoding="utf-8"))["shell"]
    (command,) = (command for command in examples if "--out" in command)
    assert main(shlex.split(command)[1:]) == 0

    assert {path.name: path.read_bytes() for path in out.rglob("*-earlier*")} == {"analysis-earlier1.ipynb": edited}
    assert all((out / name).read_bytes() != before[name] for name in ("index.html", "analysis.ipynb"))
    assert (out / "sis.toml").read_bytes() == before["sis.toml"] and (out / "model.toml").exists()


def test_a_kept_analysis_runs_again_as_it_is(tmp_path):
    restored("analysis", tmp_path)
    notebook = nbformat.read(tmp_path / "analysis.ipynb", as_version=4)
    (titles,) = notebook.cells[-1].outputs[0].data.values()
    check = f"""
assert steps.record == dict.fromkeys({list(titles)}, "done"), steps.record
assert threshold.value == 3 and len(points) == 2 and [2 * point.value for point in found] == [1]
"""
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    nbclient.execute(notebook, cwd=str(tmp_path), kernel_name="python3")
    assert notebook.cells[-1].execution_count > 10
