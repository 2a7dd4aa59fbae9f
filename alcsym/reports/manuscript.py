"""The results of an executed notebook as one section of LaTeX."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from alcsym.reports.papers import outputs
from alcsym.text import tex

_PREFACE = "% One section, to \\input or to paste. It needs the package amsmath, and graphicx for its figures."
_ROWS = " \\\\[4pt]\n"
_DISPLAY = r"(?P<lead>^(?:where|with|In these formulas,)\n)?\\begin\{align\*\}\n(?P<rows>.*?)\n\\end\{align\*\}"
_NAME = 10  # letters in a left side that can name its equation
# A section that is pasted elsewhere must compile before its figures have been copied.
_FIGURE = r"""\ifdefined\includegraphics\IfFileExists{%(file)s}{
\begin{figure}[htbp]
\centering
\includegraphics[width=0.9\linewidth,height=0.45\textheight,keepaspectratio]{%(file)s}
\caption{%(caption)s}
\end{figure}
}{}\fi"""


def sections(cells: list[Any]) -> list[list[Any]]:
    """The cells, cut before each heading of the second level."""
    groups: list[list[Any]] = [[]]
    for cell in cells:
        if cell.cell_type == "markdown" and cell.source.startswith("## "):
            groups.append([])
        groups[-1].append(cell)
    return groups


def _blocks(cells: list[Any], name: str) -> Iterator[str]:
    for data, about in outputs(cells):
        if about.get("latex"):
            if "findings" in about:
                yield r"\subsection{Findings}"
            yield about["latex"]
        elif "caption" in about:
            caption = re.sub(r"\*\*(.*?)\*\*", r"\1", data["text/markdown"])
            yield _FIGURE % {"file": f"figures/{name}/{about['caption']}.pdf", "caption": caption}


def manuscript(notebook: Any, name: str, title: str) -> str:
    """A subsection for each heading under which there are results, with the LaTeX that their outputs carry."""
    blocks = [_PREFACE, tex.compilable(rf"\section{{{tex.words(title)}}}"), r"\begingroup\allowdisplaybreaks\sloppy"]
    for cells in sections(notebook.cells):
        if results := list(_blocks(cells, name)):
            if (opening := cells[0].source).startswith("## "):
                blocks.append(re.sub(r"\A## (.*)", r"\\subsection{\1}", opening))
            blocks += results
    return _labelled("\n\n".join([*blocks, r"\endgroup"])) + "\n"


def _labelled(source: str) -> str:
    """With a label for each theorem, and a number and a label for each displayed formula but the abbreviations."""
    used: Counter[str] = Counter()

    def label(name: str) -> str:
        used[name] += 1
        return rf"\label{{{name}{f'-{used[name]}' if used[name] > 1 or name == 'thm' else ''}}}"

    def row(text: str) -> str:
        """It is named after its left side, as eq:R0 or eq:dSdt, and has its number on its last line."""
        left = re.sub(r"\\(left|right|frac|mathrm)|[^A-Za-z0-9]", "", text.partition("&")[0])
        name = left if 0 < len(left) <= _NAME else "condition"
        return text.replace(" \\\\\n", " \\notag\\\\\n") + " " + label(f"eq:{name}")

    def display(found: re.Match[str]) -> str:
        if found["lead"] or r"\qquad &" in found["rows"]:
            return found[0]
        return f"\\begin{{align}}\n{_ROWS.join(map(row, found['rows'].split(_ROWS)))}\n\\end{{align}}"

    source = re.sub(r"\\begin\{theorem\}", lambda found: found[0] + label("thm"), source)
    return re.sub(_DISPLAY, display, source, flags=re.DOTALL | re.MULTILINE)
