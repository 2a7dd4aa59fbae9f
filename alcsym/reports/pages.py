"""The HTML pages and the Markdown summary, made from executed notebooks."""

from __future__ import annotations

import html
import json
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib import resources
from itertools import takewhile
from pathlib import Path
from typing import Any

import jinja2
import nbformat
from nbconvert import HTMLExporter, TemplateExporter
from nbconvert.filters import DataTypeFilter, Highlight2HTML, markdown2html
from pygments.formatters import HtmlFormatter

from alcsym.model.core import Model
from alcsym.reports import ledger, reference
from alcsym.reports.manuscript import sections
from alcsym.reports.papers import ANALYSES, DOCS, Paper, analysis_anchors, captions, outputs
from alcsym.reports.staging import MARK
from alcsym.text.markup import Shown, escape

ASSETS = ("assets/style.css", "assets/site.js", "assets/mathjax.js")
_NAMES = (path.relative_to(DOCS).with_suffix("").as_posix() for path in DOCS.rglob("*.md"))
MANUAL = {f"manual/{name}.html": name for name in _NAMES}  # each page, and the name of its file in docs/
_TEMPLATES = Path(__file__).parent / "templates"
_GENERATED = ("reference/python", "reference/commands")
_FILE_LINK = re.compile(r"\[([^][]*)]\(([\w./-]+\.(?:ipynb|md))(#[^)]*)?\)")  # in Markdown: its text, file and anchor
_HEADING = r'<h([1-4])[^>]*>(.*?)(?:<a class="anchor-link".*?)?</h\1>'
_ANCHOR_LINK = re.compile(r"\[([^][]*)]\((#[^)]*)\)")


def _spoken(caption: str) -> str:
    """A caption without its markup, as the alternative text of its figure."""
    words = re.sub(r"\\[dt]?frac\{([^{}]*)}\{([^{}]*)}", r"\1/\2", caption)
    return " ".join(html.unescape(re.sub(r"<[/a-z][^<>]*>|[*${}]|\\[,;!]?", "", words)).split())


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_TEMPLATES),
    autoescape=jinja2.select_autoescape(["html"]),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
    extensions=["jinja2.ext.do"],
)
_ENVIRONMENT.globals |= {"mark": MARK, "ledger": ledger, "analyses": ANALYSES, "captions": captions, "root": ""}
_ENVIRONMENT.filters |= {
    "markdown": markdown2html,
    "spoken": _spoken,
    "unlinked": lambda text: _ANCHOR_LINK.sub(r"\1", text),
    "linked_to": lambda text, page: _ANCHOR_LINK.sub(rf"[\1]({page}\2)", text),
    "cell": lambda text: text.replace("|", r"\vert "),
}


def _relinked(text: str, files: Mapping[str, str]) -> str:
    """Markdown whose links lead to these new names of `files`, and from the manual's files to its pages.

    A link to any other file becomes text.
    """

    def link(old: re.Match[str]) -> str:
        words, file, anchor = old.groups("")
        in_manual = file.replace("../docs/", "manual/").replace(".md", ".html")
        new = in_manual if file.endswith(".md") else files.get(file)
        return f"[{words}]({new}{anchor})" if new else words

    return _FILE_LINK.sub(link, text)


def relink(notebook: Any, files: Mapping[str, str]) -> None:
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _relinked(cell.source, files)


def _as_prose(cell: Any) -> Any:
    """A ``%%markdown`` cell is prose that a redraw can skip. A page shows what it gave, and not its source."""
    if cell.cell_type != "code" or not cell.source.startswith("%%markdown"):
        return cell
    text = "".join(output.data["text/markdown"] for output in cell.outputs)
    return nbformat.v4.new_markdown_cell(text, metadata=cell.metadata)


def _cells(notebook: Any, name: str) -> str:
    """The cells as nbconvert exports them, without its last pass, which is slow and adds nothing to this template."""
    exporter = HTMLExporter(template_file=str(_TEMPLATES / "cells.j2"))
    exporter.environment.filters |= {
        "highlight_code": Highlight2HTML(pygments_lexer="ipython3", parent=exporter),
        "filter_data_type": DataTypeFilter(parent=exporter),
        "analysis_anchors": analysis_anchors,
        "spoken": _spoken,
    }
    about = {"paper": name, "captions": captions(notebook)}
    return TemplateExporter.from_notebook_node(exporter, notebook, resources=about)[0]


def render(template: str, **parts: object) -> str:
    return _ENVIRONMENT.get_template(template).render(parts)


def _page(template: str, body: str, **parts: object) -> str:
    """The body beside a list of its headings. A table that is too wide scrolls by itself."""
    body = body.replace("<table>", '<div class="wide"><table>').replace("</table>", "</table></div>")
    contents = re.findall(r'<h([23]) id="([^"]*)">(.*?)(?:<a class="anchor-link"|</h)', body)
    return render(template, body=body, contents=contents, **parts)


def _with_id(heading: re.Match[str]) -> str:
    """A heading with the address that GitHub gives it, so that the manual's links serve in both places."""
    address = re.sub(r"<.*?>|&\w+;|[^\w -]", "", heading[2]).lower().replace(" ", "-")
    return heading.expand(rf'<h\1 id="{address}">\2</h\1>')


def manual_page(name: str, links: Mapping[str, str], **generated: Any) -> str:
    """The page of one file in `MANUAL`. `links` has the page of each notebook in the site.

    Those on Python and on the commands go on with what their templates make of `generated`.
    """
    text = (DOCS / f"{name}.md").read_text(encoding="utf-8")
    body = markdown2html(_relinked(text, {f"../notebooks/{file}": f"../{page}" for file, page in links.items()}))
    if name in _GENERATED:
        body += render(f"{name}.html", reference=reference, **generated)
    title, root = text.partition("\n")[0].lstrip("# "), "../" * (name.count("/") + 1)
    return _page("manual.html", re.sub(_HEADING, _with_id, body), title=title, root=root)


def review_page(model: Model, review: Shown) -> str:
    equations, verdicts = replace(model, name="")._repr_markdown_(), review._repr_markdown_()
    text = f"# {escape(model.name)}\n\n## The model\n\n{equations}\n\n## The claims\n\n{verdicts}"
    return _page("review.html", re.sub(_HEADING, _with_id, markdown2html(text)), title=model.name)


def _notebook_page(template: str, notebook: Any, name: str, **parts: object) -> str:
    # Neighbouring cells of code share one toggle. That of a result's LaTeX, which ends in </pre>, stays apart.
    between = r'(?<!</pre>)</details>\s*<details class="code"( open)?><summary>code</summary>'
    body = re.sub(between, "", _cells(notebook, name))
    return _page(template, body, name=name, **parts)


def paper_page(paper: Paper, links: Mapping[str, str]) -> str:
    """A redrawn paper has no findings, and ends before the cell tagged "audit"."""
    notebook = nbformat.read(paper.path, as_version=4)
    if paper.redrawn:
        lecture = takewhile(lambda cell: "audit" not in cell.metadata.get("tags", ()), notebook.cells)
        notebook.cells = [cell for cell in lecture if "findings" not in cell.metadata.get("tags", ())]
    notebook.cells = [cell for cell in map(_as_prose, notebook.cells) if cell.source]
    relink(notebook, links)
    return _notebook_page("paper.html", notebook, paper.stem, paper=paper)


def model_page(notebook: Any, name: str, title: str, latex: str) -> str:
    """The page leaves out the headings under which nothing was shown, and has all its `latex` at the end."""
    notebook.cells = [cell for cells in sections(notebook.cells) if any(outputs(cells)) for cell in cells]
    return _notebook_page("model.html", notebook, name, title=title, latex=latex)


def summary(papers: Sequence[Paper], known: Iterable[Paper] = (), earlier: str = "") -> str:
    """The Markdown summary of `papers`. For the other `known` ones, it keeps what the `earlier` summary said.

    A fresh clone has the summary of all papers, but none of the executed notebooks that it was made from.
    """
    fresh: Any = _ENVIRONMENT.get_template("summary.md").make_module({"rows": [], "sections": []})
    rows, texts = [], []
    for name, paper in {paper.name: paper for paper in (*known, *papers)}.items():
        if paper in papers:
            rows.append(fresh.row(paper))
            texts.append(fresh.section(paper))
        else:
            rows += re.findall(rf"^\| `{re.escape(name)}` .*\n", earlier, re.MULTILINE)
            texts += re.findall(rf"\n## {re.escape(paper.title)}\n.*?(?=\n## |\Z)", earlier, re.DOTALL)
    return render("summary.md", rows=rows, sections=texts)


def write(stage: Path, texts: Mapping[str, str], downloads: Iterable[Path]) -> None:
    """Write these texts and the assets, and for each of the `downloads` the script through which a page offers it.

    A page that is opened from disk may neither read nor download the file beside it, but it may load a script.
    """

    def save(name: str, text: str) -> None:
        (stage / name).parent.mkdir(parents=True, exist_ok=True)
        (stage / name).write_text(text, encoding="utf-8")

    for name, text in texts.items():
        save(name, text)
    for file in downloads:
        save(f"assets/{file.name}.js", f"save({json.dumps(file.name)}, {json.dumps(file.read_bytes().decode())});\n")
    style, script, mathjax = ASSETS
    save(style, (_TEMPLATES / "style.css").read_text(encoding="utf-8") + HtmlFormatter().get_style_defs(".highlight"))
    shutil.copyfile(_TEMPLATES / "site.js", stage / script)
    shutil.copyfile(str(resources.files("mathjax") / "static/mathjax/es5/tex-svg-full.js"), stage / mathjax)
