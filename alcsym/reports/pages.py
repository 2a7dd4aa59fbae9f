"""The HTML pages and the Markdown summary, made from executed notebooks."""

from __future__ import annotations

import re
import shutil
from collections.abc import Mapping, Sequence
from importlib import resources
from itertools import takewhile
from pathlib import Path
from typing import Any

import jinja2
import nbformat
from nbconvert import HTMLExporter, TemplateExporter
from nbconvert.filters import DataTypeFilter, Highlight2HTML, markdown2html
from pygments.formatters import HtmlFormatter

from alcsym.reports import ledger
from alcsym.reports.manuscript import sections
from alcsym.reports.papers import Paper
from alcsym.reports.staging import MARK

ASSETS = ("assets/style.css", "assets/mathjax.js")
_TEMPLATES = Path(__file__).parent / "templates"
_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_TEMPLATES),
    autoescape=jinja2.select_autoescape(["html"]),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
_ENVIRONMENT.globals |= {"mark": MARK, "ledger": ledger}
_ENVIRONMENT.filters |= {
    "markdown": markdown2html,
    "cell": lambda text: text.replace("|", r"\vert "),
}


def _cells(notebook: Any, name: str) -> str:
    """The cells as nbconvert exports them, without its last pass, which is slow and adds nothing to this template."""
    exporter = HTMLExporter(template_file=str(_TEMPLATES / "cells.j2"))
    exporter.register_filter("highlight_code", Highlight2HTML(pygments_lexer="ipython3", parent=exporter))
    exporter.register_filter("filter_data_type", DataTypeFilter(parent=exporter))
    return TemplateExporter.from_notebook_node(exporter, notebook, resources={"paper": name})[0]


def _page(template: str, notebook: Any, name: str, links: Mapping[str, str], **parts: object) -> str:
    body = _cells(notebook, name).replace("<table>", '<div class="wide"><table>').replace("</table>", "</table></div>")
    body = re.sub(  # a link to a notebook leads to its page; one to a file that the site lacks is plain text
        r'<a href="([\w-]+\.ipynb|\.\./docs/[\w-]+\.md)(#[^"]*)?">(.*?)</a>',
        lambda a: f'<a href="{links[a[1]]}{a[2] or ""}">{a[3]}</a>' if a[1] in links else a[3],
        body,
        flags=re.DOTALL,
    )
    body = re.sub(r'</details>\s*<details class="code"><summary>code</summary>', "", body)  # neighbours share one
    if notebook.metadata.get("alcsym", {}).get("code") == "open":
        body = body.replace('<details class="code">', '<details class="code" open>')
    contents = re.findall(r'<h([23]) id="([^"]*)">(.*?)<a class="anchor-link"', body)
    return _ENVIRONMENT.get_template(template).render(name=name, body=body, contents=contents, **parts)


def paper_page(paper: Paper, links: Mapping[str, str]) -> str:
    """A redrawn paper has no findings, and ends before the cell tagged "audit"."""
    notebook = nbformat.read(paper.path, as_version=4)
    if paper.redrawn:
        lecture = takewhile(lambda cell: "audit" not in cell.metadata.get("tags", ()), notebook.cells)
        notebook.cells = [cell for cell in lecture if "findings" not in cell.metadata.get("tags", ())]
    return _page("paper.html", notebook, paper.stem, links, paper=paper)


def model_page(notebook: Any, name: str, title: str, latex: str) -> str:
    """The page leaves out the headings under which nothing was shown, and has all its `latex` at the end."""
    filled = (cells for cells in sections(notebook.cells) if any(cell.get("outputs") for cell in cells))
    shown = nbformat.v4.new_notebook(cells=[cell for cells in filled for cell in cells], metadata=notebook.metadata)
    return _page("model.html", shown, name, {}, title=title, latex=latex)


def index_page(papers: Sequence[Paper]) -> str:
    own = [paper for paper in papers if not paper.redrawn]
    return _ENVIRONMENT.get_template("index.html").render(
        papers=[paper for paper in own if paper.citation],
        pages=[paper for paper in own if not paper.citation],
        redrawn=[paper for paper in papers if paper.redrawn],
    )


def summary(papers: Sequence[Paper]) -> str:
    return _ENVIRONMENT.get_template("summary.md").render(papers=papers)


def write_assets(stage: Path) -> None:
    style, script = (stage / name for name in ASSETS)
    style.parent.mkdir()
    rules = (_TEMPLATES / "style.css").read_text(encoding="utf-8") + HtmlFormatter().get_style_defs(".highlight")
    style.write_text(rules, encoding="utf-8")
    shutil.copyfile(str(resources.files("mathjax") / "static/mathjax/es5/tex-svg-full.js"), script)
