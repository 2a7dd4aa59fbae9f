"""Describe a result once, and show it as Markdown with LaTeX in Jupyter or as plain text in a terminal."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

_LONGEST = 260  # symbols and numbers in an expression that is still worth printing
_TERMS_PER_LINE = 34  # symbols and numbers on one line of a displayed sum


class _Ranked(sp.Symbol):
    """A symbol whose name starts with its rank in print, so that products read "β S D" and not "D S β"."""


def _ranked(symbol: sp.Symbol) -> _Ranked:
    word = re.split(r"[\d_]", symbol.name)[0]
    return _Ranked(f"{0 if word == 'lambda' else 1 if word in _GREEK.split() else 2}{symbol.name}")


class _Printer(LatexPrinter):
    def _as_ordered_terms(self, total: sp.Add, order: str | None = None) -> list[sp.Expr]:
        """Start a sum with a positive term where it has one."""
        terms = list(super()._as_ordered_terms(total, order))
        first = next((i for i, term in enumerate(terms) if term.as_coeff_Mul()[0] > 0), 0)
        return [terms.pop(first), *terms]

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        # sympy reads endings such as "bar" and "dot" as accents, and stray underscores break TeX.
        name = symbol.name[1:] if isinstance(symbol, _Ranked) else symbol.name
        match = re.fullmatch(r"([^\W\d_]+)(\d*)((?:_[^\W_]+)*)", name)
        if not match:
            return r"\mathrm{" + re.sub(r"[^\w]", "", name).replace("_", r"\_") + "}"
        head, digits, rest = match.groups()
        index = ",".join(map(_word, filter(None, [digits, *rest.split("_")])))
        return f"{_word(head)}_{{{index}}}" if index else _word(head)

    def _print_Derivative(self, rate: sp.Derivative) -> str:
        return rf"\frac{{d{self._print(rate.expr)}}}{{dt}}"

    def _print_ComplexRootOf(self, root: sp.CRootOf) -> str:
        return rf"{root.evalf(8)}\ldots"


_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega varepsilon vartheta varphi Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)


def spelled(name: str) -> str:
    """A name with its Greek letters written out."""

    def letter(found: re.Match[str]) -> str:
        *kind, word = (
            unicodedata.name(unicodedata.normalize("NFKC", found[0])[0], "_").replace("LAMDA", "LAMBDA").split()
        )
        return word.capitalize() if "CAPITAL" in kind else word.lower()

    return re.sub("[\u00b5\u0391-\u03c9\u03d1\u03d5\u03f5]", letter, name)


def _word(word: str) -> str:
    word = spelled(word) if len(word) == 1 else word
    if word in _GREEK.split():
        return "\\" + word
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


def latex(value: Any) -> str:
    value = value.xreplace({symbol: _ranked(symbol) for symbol in value.atoms(sp.Symbol)})
    text = str(_Printer({"mat_delim": "(", "mat_str": "array"}).doprint(value))
    return text.replace(r"\frac", r"\dfrac").replace(r"\\", r"\\[6pt]") if value.is_Matrix else text


def length(value: sp.Basic) -> int:
    return sum(1 for node in sp.preorder_traversal(value) if node.is_Atom)


def decimal(value: Any, digits: int = 6) -> str:
    """A number to a few significant digits."""
    if isinstance(value, complex) and value.imag:
        return f"{value.real:.{digits}g} {'-' if value.imag < 0 else '+'} {abs(value.imag):.{digits}g}i"
    return f"{complex(value).real + 0.0:.{digits}g}"


def escape(text: str) -> str:
    """Keep a user's words from being read as Markdown, HTML or mathematics."""
    safe = re.sub(r"[\\`*_\[\]<>&$|#~:@]", lambda m: f"&#{ord(m[0])};", " ".join(text.split()))
    return f'<span class="mathjax_ignore tex2jax_ignore">{safe}</span>' if set(text) & set("$\\") else safe


class Page:
    """Collects paragraphs, equations and tables. `rich` chooses Markdown over plain text."""

    longest = _LONGEST

    def __init__(self, rich: bool) -> None:
        self.rich = rich
        self.blocks: list[str] = []

    def __str__(self) -> str:
        return "\n\n".join(self.blocks)

    def words(self, text: str) -> str:
        return escape(text) if self.rich else text

    def strong(self, text: str) -> str:
        return f"**{text}**" if self.rich else text

    def math(self, value: Any) -> str:
        value = sp.sympify(value, strict=True)
        if length(value) > self.longest:
            return f"(an expression of {length(value)} symbols)"
        return f"${latex(value)}$" if self.rich else sp.sstr(value)

    def listing(self, values: Iterable[Any]) -> str:
        return ", ".join(map(self.math, values))

    def relation(self, left: sp.Expr, right: Any, sign: str = "=") -> str:
        text = f"{self.math(left)} {sign} {self.number(sp.sympify(right, strict=True))}"
        if self.rich and "(an expression" not in text:  # one formula, so that it is not broken across lines
            return "$" + text.replace("$", "").replace("≥", r"\ge").replace("≠", r"\ne") + "$"
        return text

    def assignments(self, values: Mapping[Any, Any]) -> str:
        return ", ".join(self.relation(name, value) for name, value in values.items())

    def number(self, value: sp.Expr) -> str:
        """A value as a person would type it: 0.07 and 1/312."""
        if value.is_Rational:
            short = f"{float(value):.12g}" if abs(value) < 10**12 else "0"
            return short if sp.Rational(short) == value else str(value)
        return self.math(value)

    def say(self, text: str) -> None:
        self.blocks.append(text)

    def equations(self, rows: Iterable[tuple[Any, Any]], relation: str = "=") -> None:
        lines = []
        for left, right in rows:
            if length(right) > self.longest * (3 if right.is_Matrix else 1):
                right = f"(too long to print: {length(right)} symbols)"
            if not self.rich:
                shown = right.tolist() if isinstance(right, sp.MatrixBase) else right
                lines.append(f"  {left} {relation} {shown}")
            else:
                body = rf"\text{{{right}}}" if isinstance(right, str) else _wrapped(right)
                lines.append(f"{latex(left)} &{relation} {body}")
        if lines and self.rich:
            self.display(" \\\\[4pt]\n".join(lines))
        elif lines:
            self.say("\n".join(lines))

    def display(self, lines: str) -> None:
        self.say(f"$$\\begin{{aligned}}\n{lines}\n\\end{{aligned}}$$")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        lines = [list(header), *map(list, rows)]
        if self.rich:
            lines.insert(1, [":--"] * len(header))
            self.say("\n".join("| " + " | ".join(c.replace("|", r"\vert ") for c in line) + " |" for line in lines))
        else:
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            self.say("\n".join("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines))


def _wrapped(value: sp.Basic) -> str:
    """LaTeX for one side of an aligned equation, with a long sum broken over lines."""
    if length(value) <= _TERMS_PER_LINE * 1.3:
        return latex(value)
    if isinstance(value, sp.Mul) and isinstance(longest := max(value.args, key=length), sp.Add):
        scale = sp.Mul(*(part for part in value.args if part is not longest))
        front = "-" if scale == -1 else rf"\left({latex(scale)}\right)" if scale.is_Add else latex(scale)
        return rf"{front} \bigl({_wrapped(longest)}\bigr)"
    if not isinstance(value, sp.Add):
        return latex(value)
    text, used = "", 0
    for term in _Printer()._as_ordered_terms(value):
        if used and used + length(term) > _TERMS_PER_LINE:
            text, used = text + " \\\\\n&\\quad ", 0
        part = latex(term)
        text, used = text + (" + " if text and not part.startswith("-") else " ") + part, used + length(term)
    return text


class _Manuscript(Page):
    """The same, as LaTeX for a document that uses amsmath."""

    longest = 20 * _LONGEST
    _SIGNS = {"±": r"$\pm$", "−": "$-$", "×": r"$\times$", "⁻¹": "$^{-1}$"}
    _SPECIAL = {
        "\\": "textbackslash",
        "~": "textasciitilde",
        "^": "textasciicircum",
        "<": "textless",
        ">": "textgreater",
    }

    def __str__(self) -> str:
        text = re.sub(r"(?<!\\)%", r"\\%", super().__str__())
        return re.sub("|".join(self._SIGNS), lambda sign: self._SIGNS[sign[0]], text)

    def words(self, text: str) -> str:
        def safe(found: re.Match[str]) -> str:
            return rf"\{self._SPECIAL[found[0]]}{{}}" if found[0] in self._SPECIAL else "\\" + found[0]

        return re.sub(r"[\\~^<>{}$&#_%]", safe, " ".join(text.split()))

    def strong(self, text: str) -> str:
        return rf"\textbf{{{text}}}"

    def display(self, lines: str) -> None:
        self.say(f"\\begin{{align*}}\n{lines}\n\\end{{align*}}")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        top, *body = (" & ".join(line) + r" \\" for line in (header, *rows))
        self.say("\n".join([rf"\begin{{tabular}}{{{'l' * len(header)}}}", top, r"\hline", *body, r"\end{tabular}"]))


class Shown:
    """A result that renders in Jupyter, and prints as text."""

    def _describe(self, page: Page) -> None:
        raise NotImplementedError

    def _render(self, rich: bool) -> str:
        page = Page(rich)
        self._describe(page)
        return str(page)

    def latex(self) -> str:
        """The result as LaTeX source, to paste into a manuscript."""
        page = _Manuscript(rich=True)
        self._describe(page)
        return str(page)

    def _repr_markdown_(self) -> str:
        return self._render(rich=True)

    def __repr__(self) -> str:
        return self._render(rich=False)
