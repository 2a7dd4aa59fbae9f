"""Read formulas and numbers exactly. Text is parsed here and is never evaluated as Python."""

from __future__ import annotations

import difflib
import math
import numbers
import re
from collections.abc import Callable, Collection, Iterable
from decimal import Decimal
from typing import Any

import sympy as sp

from alcsym.errors import InputError

FUNCTIONS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "sin": sp.sin,
    "cos": sp.cos,
    "tanh": sp.tanh,
}
NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_PASTED = str.maketrans("−–×·⋅∗", "--****")
_MAX_DEPTH, _MAX_EXPONENT, _MAX_DIGITS = 50, 1000, 2000


def unknown(kind: str, name: str, valid: Iterable[Any]) -> InputError:
    """The error for a name that is not among the valid ones."""
    names = [str(v) for v in valid]
    close = difflib.get_close_matches(name, names, n=1)
    hint = f"; did you mean '{close[0]}'?" if close else "."
    return InputError(f"unknown {kind} '{name}'{hint} Valid names: {', '.join(names) or 'none'}")


def expression(value: Any, names: Collection[str] | None = None) -> sp.Expr:
    """Text, a number or a sympy expression, as an exact expression in plain symbols.

    Only `names` may occur, or any name when that is None. A float means the decimal that it prints as.

    >>> expression("E*I*I + lambda^2/10"), expression(0.1)
    (E*I**2 + lambda**2/10, 1/10)
    """
    if isinstance(value, str):
        result = _Parser(value, names).parse()
    elif isinstance(value, sp.Expr) and not value.is_Matrix:
        plain = {s: sp.Symbol(s.name) for s in value.free_symbols}
        result = value.xreplace(plain | {f: sp.Rational(str(f)) for f in value.atoms(sp.Float)})
        for name in sorted(s.name for s in plain):
            if names is not None and name not in names:
                raise unknown("name", name, names)
    elif isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"expected a number or a formula, not {value!r}")
    elif isinstance(value, numbers.Rational):
        result = sp.Rational(int(value.numerator), int(value.denominator))
    elif not (value.is_finite() if isinstance(value, Decimal) else math.isfinite(value)):
        raise InputError(f"{value} is not a finite number")
    else:
        result = _Parser(str(value), ()).parse()
    return defined(result, f"'{value}'")


def condition(value: Any, names: Collection[str] | None) -> sp.logic.boolalg.Boolean:
    """Comparisons joined by ``and`` and ``or``, as text, or the same in sympy.

    >>> condition("D == 0 or D > N/2 and R > 5", ["D", "R", "N"])
    Eq(D, 0) | ((R > 5) & (D > N/2))
    """
    if isinstance(value, sp.logic.boolalg.BooleanAtom):  # sympy decides a comparison of numbers as it is written
        return value
    if isinstance(value, sp.And | sp.Or):
        return value.func(*(condition(part, names) for part in value.args))
    if isinstance(value, sp.core.relational.Relational):
        return value.func(*(expression(side, names) for side in value.args))
    if not isinstance(value, str):
        raise InputError(f'expected a comparison such as "D == 0", not {value!r}')
    if len(options := re.split(r"\bor\b", value)) > 1:
        return sp.Or(*(condition(option, names) for option in options))
    if len(parts := re.split(r"\band\b", value)) > 1:
        return sp.And(*(condition(part, names) for part in parts))
    pieces = re.split(r"([<>=!]=|[<>])", value)
    if len(pieces) != 3:
        raise InputError(f"'{value.strip()}' needs exactly one of ==, !=, <, <=, > and >=")
    return sp.Rel(expression(pieces[0].strip(), names), expression(pieces[2].strip(), names), pieces[1])


def defined(value: sp.Expr, what: str) -> sp.Expr:
    if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise InputError(f"{what} is undefined: it divides by zero or is infinite")
    if value.has(sp.I) or (value.is_number and value.is_real is False):
        raise InputError(f"{what} is not real")
    return value


class _Parser:
    def __init__(self, text: str, names: Collection[str] | None) -> None:
        self.text, self.names, self.depth = text, names, 0
        self.tokens = _TOKEN.findall(text.translate(_PASTED))[::-1]

    def fail(self, cause: str) -> InputError:
        shown = self.text if len(self.text) < 200 else self.text[:200] + "..."
        return InputError(f"cannot read '{shown}': {cause}")

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def parse(self) -> sp.Expr:
        result = self.sum()
        if self.tokens:
            raise self.unexpected()
        return result

    def unexpected(self) -> InputError:
        token = self.tokens[-1]
        if token == "(" or NAME.fullmatch(token) or _NUMBER.fullmatch(token):
            return self.fail(f"an operator is missing before '{token}'; write products with *")
        return self.fail(f"unexpected '{token}'" + ("; write decimals with a point" if token == "," else ""))

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else -self.product())
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        factors = [self.power()]
        while operator := self.take("*", "/"):
            factors.append(self.power() if operator == "*" else defined(1 / self.power(), f"'{self.text}'"))
        return sp.Mul(*factors)

    def power(self) -> sp.Expr:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise self.fail(f"it is nested more than {_MAX_DEPTH} deep")
        if operator := self.take("+", "-"):
            result = self.power() if operator == "+" else -self.power()
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = self.raised(result, self.power())
        self.depth -= 1
        return result

    def raised(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.is_Rational:
            inner = max((abs(p.exp) for p in base.atoms(sp.Pow) if p.exp.is_Rational), default=1)
            bits = max((max(abs(n.p), n.q).bit_length() for n in base.atoms(sp.Rational)), default=0)
            if abs(exponent) * inner > _MAX_EXPONENT or abs(exponent) * bits > 3 * _MAX_DIGITS:
                raise self.fail(f"a power is too large (the limits are {_MAX_EXPONENT} and {_MAX_DIGITS} digits)")
        return defined(base**exponent, f"'{self.text}'")

    def atom(self) -> sp.Expr:
        if not self.tokens:
            raise self.fail("it ends where a number or a name should follow")
        if self.take("("):
            return self.bracketed()
        token = self.tokens[-1]
        if _NUMBER.fullmatch(token):
            power = token.lower().partition("e")[2] or "0"
            if len(token) > _MAX_DIGITS or abs(int(power)) > _MAX_EXPONENT:
                raise self.fail(f"the number {token[:20]} is out of range")
            return sp.Rational(*Decimal(self.tokens.pop()).as_integer_ratio())
        if not NAME.fullmatch(token):
            raise self.unexpected()
        self.tokens.pop()
        declared = self.names is not None and token in self.names
        if not declared and self.take("("):
            if token not in FUNCTIONS:
                raise unknown("function", token, FUNCTIONS)
            return FUNCTIONS[token](self.bracketed())
        if self.names is not None and not declared:
            raise unknown("name", token, self.names) if self.names else self.fail("it is not a number")
        return sp.Symbol(token)

    def bracketed(self) -> sp.Expr:
        inner = self.sum()
        if not self.take(")"):
            raise self.unexpected() if self.tokens else self.fail("a bracket is not closed")
        return inner
