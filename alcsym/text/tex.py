"""Text that pdflatex accepts, whatever was in a name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from alcsym.text.order import GREEK, spelled

SIGNS = {
    "±": r"\pm", "−": "-", "×": r"\times", "·": r"\cdot", "≥": r"\ge", "≤": r"\le", "≠": r"\ne", "≈": r"\approx",
    "→": r"\to", "∞": r"\infty", "°": r"{}^\circ", "⁻": "{}^{-}", "¹": "{}^{1}", "²": "{}^{2}", "³": "{}^{3}",
}  # fmt: skip
_LETTERS = {
    "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots", "ß": r"\ss", "ı": r"\i",
    "ø": r"\o", "Ø": r"\O", "æ": r"\ae", "Æ": r"\AE", "œ": r"\oe", "ł": r"\l", "Ł": r"\L",
}  # fmt: skip
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_SPECIAL = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_MATHEMATICS = r"\\begin\{align\*\}.*?\\end\{align\*\}|\\.|\$(?:\\.|[^$\\])*\$"
_WRAPPED = 22  # letters in a column, beyond which it may wrap
_PAGE = 1000  # letters of a wrapped column that fit on a page
_NUMBER = r"(?<![^\s(])(-?\d+(?:\.\d+)?)(?:e([-+]\d+))?"


def words(text: str) -> str:
    """A user's words, with nothing left in them that TeX would obey."""
    return re.sub(r"[\\~^<>|{}$&#_%]", _special, " ".join(unicodedata.normalize("NFC", text).split()))


def _special(found: re.Match[str]) -> str:
    return rf"\text{_SPECIAL[found[0]]}{{}}" if found[0] in _SPECIAL else "\\" + found[0]


def _character(found: re.Match[str]) -> str:
    """One that TeX's own fonts lack is given by its number in Unicode."""
    letter, (base, *accents) = found[0], list(unicodedata.normalize("NFKD", found[0]))
    if letter in SIGNS or spelled(letter) in GREEK:
        return "\\ensuremath{%s}" % SIGNS.get(letter, "\\" + spelled(letter))  # noqa: UP031
    if letter in _LETTERS:
        return rf"\text{{{_LETTERS[letter]}}}"
    if base.isascii() and base.isalnum() and len(accents) < 2 and set(accents) <= _ACCENTS.keys():
        return rf"\text{{\{_ACCENTS[accents[0]]}{{{base}}}}}" if accents else base
    return rf"\text{{[U+{ord(letter):04X}]}}"


def _number(found: re.Match[str]) -> str:
    """With a true minus sign and a power of ten."""
    power = rf" \times 10^{{{int(found[3])}}}" if found[3] else ""
    return f"${found[2]}{power}$" if power or found[2].startswith("-") else found[0]


def compilable(source: str) -> str:
    """The source in ASCII, with the signs escaped that only mathematics may hold, as in a reason that quotes x_1^2."""
    source = re.sub(rf"({_MATHEMATICS})|[_^#%<>]", lambda m: m[1] or _special(m), source, flags=re.DOTALL)
    source = re.sub(rf"({_MATHEMATICS})|{_NUMBER}", lambda m: m[1] or _number(m), source, flags=re.DOTALL)
    return re.sub(r"[^\n -~]", _character, source)


def _letters(cell: str) -> int:
    plain = re.sub(r"\\(left|right|mathrm|frac|displaystyle)|[${}_^]", "", cell)
    return len(re.sub(r"\\[a-zA-Z]+", "x", plain))


def table(grid: list[Sequence[str]], line: float) -> str:
    """A table with a header. If it is wider than the `line`, its wide columns share the room and wrap.

    If the others leave them too little, it is cut into two tables with the same rows, which are then numbered.
    """
    sizes = [max(map(_letters, column)) + 2.5 for column in zip(*grid, strict=True)]
    wide = [size > _WRAPPED and sum(sizes) > 1.1 * line for size in sizes]
    left = 1 - sum(size for size, wraps in zip(sizes, wide, strict=True) if not wraps) / (1.1 * line)
    if left < 0.2 * sum(wide) and len(sizes) > 3:
        rows = grid if grid[0][0] == "" else [[str(k or ""), *row] for k, row in enumerate(grid)]
        cut = len(rows[0]) // 2 + 1
        halves = ([row[:cut] for row in rows], [[row[0], *row[cut:]] for row in rows])
        return "\n".join(table(list(half), line) for half in halves)
    columns = "".join(f"p{{{left / sum(wide) - 0.04:.2f}\\linewidth}}" if wraps else "l" for wraps in wide)
    joined = (" & ".join(re.sub(r"^([\[*])", r"{\1}", cell) for cell in row) for row in grid)
    top, *body = (row + (r" \rule{0pt}{18pt}\\[8pt]" if r"\frac" in row else r" \\") for row in joined)
    head = [
        r"\begin{center}\small\renewcommand{\arraystretch}{1.3}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        top,
    ]
    count = 12 if any(r"\frac" in row for row in body) else 30  # a tabular cannot go on over a page
    count = max(1, min(count, int(_PAGE // max(sizes))))
    parts = (body[k : k + count] for k in range(0, len(body) or 1, count))
    return "\n".join(row for part in parts for row in (*head, r"\hline", *part, r"\hline\end{tabular}\end{center}"))
