"""Formulas as LaTeX, broken into lines that fit a page."""

from __future__ import annotations

import re
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from alcsym.text.order import GREEK, factors, is_loss, spelled, terms

LINE = 84  # widths are in letters
PHRASE = 74  # the widest formula in a sentence or a table, which leaves room for the words round it
_UNBROKEN = 36  # a longer sum in running text may break between its terms, so that it fits a phone

Piece = tuple[str, float]


class _Printer(LatexPrinter):
    def _as_ordered_terms(self, total: sp.Add, order: str | None = None) -> list[sp.Expr]:
        return terms(total)

    def _print_Mul(self, product: sp.Expr) -> str:
        ordered = sp.Mul(*factors(product), evaluate=False) if product.is_Mul else product
        return str(super()._print_Mul(ordered))

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        # sympy reads endings such as "bar" and "dot" as accents, and stray underscores break TeX.
        name = symbol.name
        if name.endswith("_star") and name != "_star":
            return self._print_Symbol(sp.Symbol(name.removesuffix("_star"))) + "^{*}"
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


def _word(word: str) -> str:
    word = spelled(word) if len(word) == 1 else word
    word = "varepsilon" if word == "eps" else word
    if word in GREEK:
        return "\\" + word
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


def latex(value: Any) -> str:
    text = str(_Printer({"mat_delim": "(", "mat_str": "array", "order": "none", "ln_notation": True}).doprint(value))
    word = r"\\mathrm\{[^{}]*\}(?:_\{(?:[^{}]|\{[^{}]*\})*\})?"  # names of several letters must not run together
    text = re.sub(rf"({word}) (?=\w|\\(?!left|right))|(?<=[\w}}]) (?=\\mathrm)", r"\1\\, ", text)
    return text.replace(r"\frac", r"\dfrac").replace(r"\\", r"\\[6pt]") if value.is_Matrix else text


def width(value: Any) -> float:
    """Roughly how wide a formula prints."""
    if value.is_Matrix:
        return sum(max(map(width, column), default=0) + 2 for column in value.T.tolist()) + 2
    if value.is_Symbol:
        words = re.split(r"_|(?=\d+(?:_|$))", value.name.replace("_star", "_*"))
        head, *index = (1 if word in GREEK else len(word) + 0.4 * sum(map(str.isupper, word[1:])) for word in words)
        return 0.3 + 0.92 * head + 0.7 * sum(index)
    if value.is_Rational:
        return 0.28 * max(abs(value.p), value.q).bit_length() + 0.6
    if value.is_Add:
        return sum(width(term) + 2.3 for term in value.args) - 2.3
    if isinstance(value, sp.Derivative):
        return width(value.expr) + 2
    if value.is_Mul or value.is_Pow:
        top, bottom = sp.fraction(value)
        if bottom != 1:
            return max(width(top), width(bottom)) + 1
        bases = (part.as_base_exp() for part in sp.Mul.make_args(value) if part != -1)
        return sum(width(base) + 2 * base.is_Add + 0.7 * (power != 1) * width(power) for base, power in bases)
    return 12 if isinstance(value, sp.CRootOf) else 4 + sum(map(width, value.args))


def _whole(value: Any) -> Piece:
    return latex(value), width(value)


def _round(parts: list[Piece], before: str, after: str = "") -> list[Piece]:
    parts = [(before + parts[0][0], parts[0][1] + 2 * bool(before)), *parts[1:]]
    return [*parts[:-1], (parts[-1][0] + after, parts[-1][1] + bool(after))]


def _terms(total: Any, room: float) -> list[Piece]:
    found: list[Piece] = []
    for term in terms(total):
        minus = is_loss(term)
        found += _round(_factor(-term if minus else term, room), "- " if minus else "+ " if found else "")
    return found


def _factor(part: Any, room: float) -> list[Piece]:
    """One factor of a product, in brackets if it needs them."""
    base, power = part.as_base_exp()
    if part.is_Add and width(part) <= room:
        return [(rf"\left({latex(part)}\right)", width(part) + 2)]
    if base.is_Add and width(part) > room and power.is_positive:
        return _round(_terms(base, room), r"\bigl(", r"\bigr)" if power == 1 else rf"\bigr)^{{{latex(power)}}}")
    return _split(part, room)


def _split(value: Any, room: float) -> list[Piece]:
    """Pieces that read as the formula when they are set side by side, each within `room` where that can be done."""
    if width(value) <= room or not (value.is_Add or value.is_Mul or value.is_Pow):
        return [_whole(value)]
    if value.is_Add:
        return _terms(value, room)
    if is_loss(value):
        return _round(_factor(-value, room), "- ")
    top, bottom = sp.fraction(value)
    if bottom != 1 and (bottom.is_Number or width(bottom) < room / 3 < width(top)):
        return [(rf"\frac{{1}}{{{latex(bottom)}}}", width(bottom)), *_factor(top, room - width(bottom))]
    if bottom != 1:
        below = _factor(bottom, room) if bottom.is_Add else _round(_split(bottom, room), r"\bigl[", r"\bigr]")
        return [*_factor(top, room), *_round(below, r"\big/ ")]
    if value.is_Pow:
        return _factor(value, room) if value.base.is_Add and value.exp.is_positive else [_whole(value)]
    plain = sp.Mul(*(part for part in value.args if not part.as_base_exp()[0].is_Add))
    sums = sorted((part for part in value.args if part.as_base_exp()[0].is_Add), key=width)
    brackets = [piece for part in sums for piece in _factor(part, room)]
    return brackets if plain == 1 else [_whole(plain), *brackets]


def _filled(parts: list[Piece], room: float) -> list[str]:
    rows: list[Piece] = []
    for text, size in parts:
        if rows and rows[-1][1] + size <= room:
            rows[-1] = (f"{rows[-1][0]} {text}", rows[-1][1] + size)
        else:
            joined = text.startswith(("+", "-", r"\big/"))
            rows.append((text if not rows else "{}" + text if joined else r"{}\times " + text, size + 2))
    return [text for text, _ in rows]


def lines(value: Any, room: float) -> str:
    """The right side of an aligned equation."""
    return " \\\\\n&\\quad ".join(_filled(_split(value, room - 4), room) if width(value) > room else [latex(value)])


def pieces(value: Any, room: float = PHRASE) -> list[str]:
    """A formula for running text, in parts between which a line may break."""
    if not isinstance(value, sp.Expr) or value.is_Matrix or width(value) <= _UNBROKEN:
        return [latex(value)]
    return _filled(_terms(value, room) if value.is_Add else _split(value, room), _UNBROKEN)


def abridged(
    kind: type[sp.Symbol], name: sp.Symbol, matrix: sp.MatrixBase, room: float
) -> tuple[sp.MatrixBase | None, dict[sp.Symbol, Any]]:
    """A matrix with its widest entries named until it fits, and those entries. If it never fits, all but the zeros.

    The names of the entries are symbols of this `kind`.
    """
    shown, entries = sp.Matrix(matrix), matrix.todok()
    gap = "_" if max(matrix.shape) > 9 else ""
    names = {(i, j): kind(f"{name}_{i + 1}{gap}{j + 1}") for i, j in sorted(entries)}
    for at in sorted(entries, key=lambda at: -width(entries[at])):
        if width(shown) > room and width(entries[at]) > width(names[at]):
            shown[at] = names[at]
    if width(shown) > room:
        return None, {symbol: entries[at] for at, symbol in names.items()}
    return shown, {symbol: entries[at] for at, symbol in names.items() if shown[at] != entries[at]}
