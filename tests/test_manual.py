"""The README and the manual: their examples run, their links lead somewhere, and the reference is complete."""

import html
import inspect
import re
import shlex
import shutil
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import alcsym
import alcsym.notebook
import alcsym.plot
from alcsym.cli import helps, main
from alcsym.reports import pages, reference

ROOT = Path(__file__).parent.parent
PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md"))]
MODULES = [alcsym, alcsym.plot, alcsym.notebook]
PUBLIC = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", read(page), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_python_in_the_docs_runs(page):
    """All but the batch of redraws, which test_notebooks.py runs."""
    exec("\n".join(block for block in blocks(page, "python") if "papermill" not in block), {})


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")])
def test_the_model_files_in_the_docs_load(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "model.toml").write_text(block, encoding="utf-8")
        model = alcsym.load(tmp_path / "model.toml")
        assert "claims" in block or alcsym.simulate(model, 10).values.min() >= 0


def commands():
    for page in PAGES:
        for block in blocks(page, "sh"):
            yield from re.findall(r"^alcsym (.*)", block.replace("\\\n", ""), re.MULTILINE)


def released_commands():
    """Those that tests/released runs as they stand. It has its own copies of the files that a command reads."""
    manuals = (tomllib.loads(path.read_text(encoding="utf-8")) for path in ROOT.glob("tests/released/*/manual.toml"))
    return {line for manual in manuals for line in manual["shell"] if not re.search(r"\.(toml|csv)\b", line)}


@pytest.mark.slow
@pytest.mark.parametrize("command", [line for line in commands() if f"alcsym {line}" not in released_commands()])
def test_the_commands_in_the_docs_run(command, tmp_path, monkeypatch, capsys):
    (tmp_path / "model.toml").write_text(blocks("docs/model-files.md", "toml")[0], encoding="utf-8")
    (tmp_path / "manuscript.toml").write_text(blocks("docs/referee.md", "toml")[0], encoding="utf-8")
    shutil.copytree(ROOT / "alcsym/data", tmp_path / "alcsym/data")
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command, comments=True)) == 0 and capsys.readouterr().out


def test_the_readme_shows_what_check_prints(tmp_path):
    (tmp_path / "model.toml").write_text(blocks("README.md", "toml")[0], encoding="utf-8")
    printed = repr(alcsym.check(tmp_path / "model.toml", seconds=None))
    assert " ".join(blocks("README.md", "text")[0].split()) in " ".join(printed.split())


def links(page):
    return re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`\n]*`", "", read(page)))


@pytest.mark.parametrize("page", PAGES)
def test_links_in_the_docs_lead_somewhere(page):
    for target, anchor in links(page):
        assert (path := (ROOT / page).parent / target if target else ROOT / page).exists(), target
        headings = re.findall(r"^#+ (.*)", read(path), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (target, anchor)


def test_the_first_page_of_the_manual_leads_to_all_others():
    assert set(PAGES) - {f"docs/{target}" for target, _ in links("docs/index.md")} == {"README.md", "docs/index.md"}


def test_a_wheel_has_the_manual():
    wheel = tomllib.loads(read("pyproject.toml"))["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert wheel["force-include"]["docs"] == "alcsym/docs"


def test_the_readme_gives_the_size_of_each_part():
    rows = re.findall(r"^\|.*\| (`.*/`) \| ([\d,]+) \|$", read("README.md"), re.MULTILINE)
    row_of = {ROOT / "alcsym" / folder: row for row, _ in rows for folder in re.findall("`(.*?)`", row)}
    assert [folder for folder in row_of if not folder.is_dir()] == []
    true = Counter()
    for path in (*ROOT.glob("alcsym/**/*.py"), *ROOT.glob("alcsym/**/*.py.j2")):
        true[next(row_of[folder] for folder in path.parents if folder in row_of)] += len(read(path).splitlines())
    assert {row: true[row] for row, said in rows if abs(int(said.replace(",", "")) - true[row]) > true[row] / 10} == {}


def test_every_public_name_has_an_example_and_is_listed_by_task():
    listing = read("docs/reference/python.md")
    assert [name for name, thing in PUBLIC.items() if ">>>" not in (thing.__doc__ or "")] == []
    assert [name for name in PUBLIC if f"`{name.rpartition('.')[2]}`" not in listing] == []


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if not inspect.isclass(thing)])
def test_a_public_function_lists_its_parameters_and_what_it_returns(name):
    sections, signature = dict(reference.sections(PUBLIC[name])), inspect.signature(PUBLIC[name])
    terms = (term.partition(":")[0] for term, _ in reference.entries(sections.get("Parameters", "")))
    assert sorted(re.findall(r"\w+", " ".join(terms))) == sorted(signature.parameters)
    assert "Returns" in sections or signature.return_annotation == "None"


def test_the_reference_has_every_public_name_method_and_command():
    generated = {"modules": MODULES, "helps": helps()}
    python, commands = (pages.manual_page(f"reference/{n}", {}, **generated) for n in ("python", "commands"))
    methods = ["Model.from_flows", "Model.at", "Model.odes", "Claims.identity", "Claims.table", "Fit.predict"]
    names = [*(name.rpartition(".")[2] for name in PUBLIC), *methods, "Equilibrium (result)"]
    assert set(names) <= set(re.findall(r"<h[34] [^>]*>(.*?)</h", python))
    assert " at 0x" not in python  # or each build would change the page
    assert all(html.escape(word) in commands for word in ("alcsym fit", "--free A,B", "--set NAME=VALUE", "--redraw"))


def test_a_docstring_is_shown_with_sections_or_without():
    def full(x: int, *more: int, y: int = 2) -> int:
        """The product x* y* <1, as in ``full(1)``.

        Parameters
        ----------
        x, y : int
            The first line,
            and the second.

            A paragraph.
        *more

        Returns
        -------
        int
            The `product`.

        Examples
        --------
        >>> full(1)
        2
        """

    def bare():
        """One.

        Two.

        >>> bare()
        """

    def silent():
        pass

    module = type("module", (), {"__all__": ["full", "bare", "silent"], "full": full, "bare": bare, "silent": silent})
    page = " ".join(pages.manual_page("reference/python", {}, modules=[module]).split())
    for part in (
        "module.full(x, *more, y=2)",
        "<p>The product x* y* &lt;1, as in <code>full(1)</code>.</p>",
        "<code>x, y</code> <em>int</em></dt><dd> The first line, and the second. A paragraph.</dd>",
        "<code>*more</code>",
        "<dd> The <code>product</code>.</dd>",
        "<pre>&gt;&gt;&gt; full(1) 2</pre>",
        "<p>One.</p> <p>Two.</p> <pre>&gt;&gt;&gt; bare()</pre>",
        "module.silent()",
    ):
        assert part in page
