"""Describe a result once, and show it as Markdown with LaTeX in Jupyter or as plain text in a terminal."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import sympy as sp

from alcsym.text import tex
from alcsym.text.symbols import Label, Symbols
from alcsym.text.typeset import LINE, PHRASE, abridged, latex, lines, pieces, width

Sentence = tuple[Any, ...]
_LONGEST = 260  # symbols and numbers in an expression that is still worth printing
_DISPLAYED = 3  # times as many are, if they are typeset and broken into lines
# A document that has these already, as from amsthm or a journal's class, keeps its own.
_ENVIRONMENTS = r"""\ifdefined\theorem\else\newtheorem{theorem}{Theorem}\fi
\ifdefined\proof\else\newenvironment{proof}{\par\noindent\textit{Proof.} }{\hfill\rule{1ex}{1ex}\par\medskip}\fi
"""


def length(value: sp.Basic) -> int:
    return sum(1 for node in sp.preorder_traversal(value) if node.is_Atom)


def decimal(value: Any, digits: int = 6) -> str:
    """A number to a few significant digits. Below a million it is written out, as 160 and not 1.6e+02."""
    if isinstance(value, complex) and value.imag:
        return f"{value.real:.{digits}g} {'-' if value.imag < 0 else '+'} {abs(value.imag):.{digits}g}i"
    short = f"{complex(value).real + 0.0:.{digits}g}"
    return f"{float(short):.0f}" if "e+" in short and abs(float(short)) < 1e6 else short


def in_words(items: Sequence[str]) -> str:
    """A list as a sentence has it: a, b and c."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def escape(text: str) -> str:
    """Keep a user's words from being read as Markdown, HTML or mathematics."""
    safe = re.sub(r"[\\`*_\[\]<>&$|#~:@]", lambda m: f"&#{ord(m[0])};", " ".join(text.split()))
    return f'<span class="mathjax_ignore tex2jax_ignore">{safe}</span>' if set(text) & set("$\\") else safe


class Advice(str):
    """Words for the user of the program, which a section for a paper leaves out."""


class Page:
    """Collects paragraphs, equations and tables. `rich` chooses Markdown over plain text.

    Each formula is shown in the `symbols` of the document, which several pages may share. A result tells that table
    the user's names, and sets `meanings` to the formulas of the abbreviations that it is about to use.
    """

    longest, line, phrase = _LONGEST, LINE, PHRASE
    working = True  # whether failed attempts and advice to the user are shown

    def __init__(self, rich: bool, symbols: Symbols | None = None) -> None:
        self.rich = rich
        self.symbols = symbols or Symbols()
        self.meanings: Mapping[sp.Symbol, sp.Expr] = {}
        self.blocks: list[str] = []
        self._theorems = 0

    def __str__(self) -> str:
        return "\n\n".join(self.blocks)

    def write(self, result: Shown) -> str:
        """The page, once the result has described itself on it."""
        result._describe(self)
        return str(self)

    def _shown(self, value: Any) -> Any:
        return value if isinstance(value, str) else self.symbols.shown(value, self.meanings)

    def words(self, text: str) -> str:
        return escape(text) if self.rich else text

    def strong(self, text: str) -> str:
        return f"**{text}**" if self.rich and text else text

    def heading(self, text: str) -> str:
        return f"### {text}" if self.rich else f"{text}\n{'-' * len(text)}"

    @contextmanager
    def theorem(self, statement: str) -> Iterator[None]:
        """A numbered theorem. Its proof is what is written inside the ``with`` block, and begins and ends in words."""
        start, self._theorems = len(self.blocks), self._theorems + 1
        yield
        opening, closing = self._around_proof(statement)
        self.blocks[start] = opening + self.blocks[start]
        self.blocks[-1] += closing

    def _around_proof(self, statement: str) -> tuple[str, str]:
        return f"{self.strong(f'Theorem {self._theorems}.')} {statement}\n\n{self.strong('Proof.')} ", " ∎"

    def polynomial(self, coefficients: Sequence[sp.Expr], x: sp.Symbol) -> None:
        """Display a polynomial as an equation, highest power first."""
        terms = [self._shown(c) * self._shown(x) ** k for k, c in enumerate(reversed(coefficients))][::-1]
        if self.rich:
            self.display(" + ".join(map(latex, terms)) + " &= 0")
        else:
            self.say(f"  {' + '.join(map(str, terms))} = 0")

    def math(self, value: Any) -> str:
        value = sp.sympify(value, strict=True)
        if length(value) > self.longest:
            return f"(an expression of {length(value)} symbols)"
        value = self._shown(value)
        if self.rich:
            return " ".join(f"${piece}$" for piece in pieces(value, self.phrase))
        return " = ".join(map(sp.sstr, value.args)) if isinstance(value, sp.Eq) else sp.sstr(value)

    def listing(self, values: Iterable[Any]) -> str:
        return ", ".join(map(self.math, values))

    def sentence(self, parts: Sentence) -> str:
        """Our own words, with formulas, tuples of them and mappings from symbols to their values in between."""

        def said(part: Any) -> str:
            if isinstance(part, Advice) and not self.working:
                return ""
            if isinstance(part, dict):
                return self.assignments(part)
            return part if isinstance(part, str) else self.listing(part if isinstance(part, tuple) else [part])

        return "".join(map(said, parts))

    def relation(self, left: sp.Expr, right: Any, sign: str = "=") -> str:
        sides = self.math(left), self.number(sp.sympify(right, strict=True))
        if self.rich and not any(side.startswith("(an expression") for side in sides):  # no break at the sign
            first, second = (side if side.startswith("$") else f"${side}$" for side in sides)
            second = re.sub(r"(?<=\d)e([-+]\d+)", lambda power: rf" \times 10^{{{int(power[1])}}}", second)
            return f"{first[:-1]} {tex.SIGNS.get(sign, sign)} {second[1:]}"
        return f" {sign} ".join(sides)

    def assignments(self, values: Mapping[Any, Any]) -> str:
        return ", ".join(self.relation(name, value) for name, value in values.items())

    def number(self, value: sp.Expr) -> str:
        """A value as a person would type it: 0.07 and 1/312."""
        if value.is_Rational:
            short = f"{float(value):.12g}" if abs(value) < 10**12 else "0"
            return short if sp.Rational(short) == value else str(value)
        return self.math(value) if self.rich or not value.is_Float else f"{float(value):g}"

    def say(self, text: str) -> None:
        if text:
            self.blocks.append(text)

    def items(self, sentences: Sequence[str]) -> None:
        self.say("\n".join(f"- {sentence}" for sentence in sentences))

    def equations(self, rows: Iterable[tuple[Any, Any]], relations: str | Sequence[str] = "=") -> None:
        rows, written, apart = list(rows), [], []
        signs = [relations] * len(rows) if isinstance(relations, str) else relations
        room = self.line - min(max((width(left) for left, _ in rows), default=0), self.line / 2) if self.rich else 0
        for (name, formula), sign in zip(rows, signs, strict=True):
            left, right = self._shown(name), self._shown(formula)
            relation = tex.SIGNS.get(sign, sign) if self.rich else sign
            if length(right) > self.longest * (3 if right.is_Matrix else 1) * (_DISPLAYED if self.rich else 1):
                right = f"(too long to print: {length(right)} symbols)"
            if not self.rich:
                left = f"{left.expr}'" if isinstance(left, sp.Derivative) else left
                written.append(f"  {left} {relation} {right.tolist() if isinstance(right, sp.MatrixBase) else right}")
            elif isinstance(right, str):
                written.append(rf"{latex(left)} &{relation} \text{{{right}}}")
            elif right.is_Matrix and width(right) > room:
                outline, entries = abridged(Label, left, formula, room)
                written += [f"{latex(left)} &{relation} {latex(self._shown(outline))}"] if outline is not None else []
                apart.append((name, entries, outline is None))
            elif not right.is_Matrix and width(left) > self.line - 8:  # a long condition, such as "... > 0"
                written.append(f"& {lines(left, self.line - 8)} {relation} {latex(right)}")
            else:
                written.append(f"{latex(left)} &{relation} {lines(right, room)}")
        if written and self.rich:
            self.display(" \\\\[4pt]\n".join(self._side_by_side(rows, written)))
        else:
            self.say("\n".join(written))
        for matrix, entries, alone in apart:
            self.say(f"The entries of {self.math(matrix)} that are not 0 are" if alone else "with the entries")
            self.equations(entries.items())

    def _side_by_side(self, rows: list[tuple[Any, Any]], written: list[str]) -> list[str]:
        """Many short definitions are set in two or three columns."""
        if len(rows) < 6 or not all(isinstance(left, sp.Symbol) and not right.is_Matrix for left, right in rows):
            return written
        columns = max(1, min(3, int(self.line // max(width(left) + width(right) + 6 for left, right in rows))))
        return [" \\qquad & ".join(written[k : k + columns]) for k in range(0, len(written), columns)]

    def display(self, rows: str) -> None:
        self.say(f"$$\\begin{{aligned}}\n{rows}\n\\end{{aligned}}$$")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        grid = [header, *rows]
        if self.rich:
            grid = _upright(grid)
            grid.insert(1, [":--"] * len(grid[0]))
            self.say("\n".join("| " + " | ".join(c.replace("|", r"\vert ") for c in line) + " |" for line in grid))
        else:
            widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
            self.say("\n".join("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in grid))


def _full_size(found: re.Match[str]) -> str:
    formula = found[0]
    return rf"$\displaystyle {formula[1:]}" if r"\frac" in formula and "displaystyle" not in formula else formula


def _upright(grid: list[Sequence[str]]) -> list[Sequence[str]]:
    """Fractions get their full size. A table of many columns and few rows is turned, so that it fits a page."""
    grid = [[re.sub(r"\$[^$]*\$", _full_size, cell) for cell in row] for row in grid]
    if len(grid[0]) < 9 or len(grid) > 5:
        return grid
    return [["", *map(str, range(1, len(grid)))], *zip(*grid, strict=True)]


class Manuscript(Page):
    """The same, as LaTeX for a document that uses amsmath."""

    longest, line, phrase = 20 * _LONGEST, 61, 33  # the lines of LaTeX's article are shorter than a screen's

    def __str__(self) -> str:
        # A blank line would end the paragraph that a display is part of.
        return tex.compilable(
            re.sub(r"\n(?=\n\\begin\{align)|(?<=\\end\{align\*\})\n(?=\n[a-z])", "", super().__str__())
        )

    def words(self, text: str) -> str:
        return tex.words(text)

    def items(self, sentences: Sequence[str]) -> None:
        if sentences:
            self.say("\n".join([r"\begin{itemize}", *(rf"\item {text}" for text in sentences), r"\end{itemize}"]))

    def strong(self, text: str) -> str:
        return text and rf"\textbf{{{text}}}"

    def heading(self, text: str) -> str:
        return rf"\subsection*{{{text}}}"

    def _around_proof(self, statement: str) -> tuple[str, str]:
        declared = _ENVIRONMENTS if self._theorems == 1 else ""
        return f"{declared}\\begin{{theorem}}\n{statement}\n\\end{{theorem}}\n\n\\begin{{proof}}\n", "\n\\end{proof}"

    def display(self, rows: str) -> None:
        self.say(f"\\begin{{align*}}\n{rows}\n\\end{{align*}}")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        self.say(tex.table(_upright([header, *rows]), self.line))


class Section(Manuscript):
    """Part of a section for a paper: the results, without the working."""

    working = False

    def words(self, text: str) -> str:
        return "" if isinstance(text, Advice) else super().words(text)

    def heading(self, text: str) -> str:
        return rf"\subsubsection*{{{text}}}"


class _Source(str):
    """Text that Jupyter shows as it is, without quotes or doubled backslashes, so that it can be pasted."""

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(self)


class Shown:
    """A result that renders in Jupyter, and prints as text."""

    def _describe(self, page: Page) -> None:
        raise NotImplementedError

    def _render(self, rich: bool) -> str:
        return Page(rich).write(self)

    def latex(self) -> str:
        """The result as LaTeX source, to paste into a manuscript."""
        return _Source(Manuscript(rich=True).write(self))

    def _repr_markdown_(self) -> str:
        return self._render(rich=True)

    def __repr__(self) -> str:
        return self._render(rich=False)
