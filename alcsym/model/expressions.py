"""Read formulas and numbers exactly. Text is parsed here and is never evaluated as Python."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from functools import lru_cache
from itertools import accumulate, combinations
from typing import Any, TypeVar

import sympy as sp

from alcsym.algebra.ring import exact
from alcsym.errors import InputError, unknown
from alcsym.model.parts import TIME
from alcsym.text.markup import in_words

T = TypeVar("T")
FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "ln": sp.log,
    "sqrt": sp.sqrt,
    "sin": sp.sin,
    "cos": sp.cos,
    "tan": sp.tan,
    "tanh": sp.tanh,
    "abs": sp.Abs,
    "floor": sp.floor,
    "min": sp.Min,
    "max": sp.Max,
}
NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")
_PASTED = str.maketrans("−–‐‑×·⋅∗•÷∕⁄", "----*****///", "\u00ad\u200b\ufeff") | str.maketrans({"≤": "<=", "≥": ">="})
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_ORDERS = ("<", "<=", ">", ">=")  # the relations that ``if`` takes: two changing numbers are equal only for an instant
_RELATIONS = ("==", "!=", *_ORDERS)

# No model comes near these limits. They refuse a text that would keep sympy busy for hours.
_MAX_DEPTH = 50  # brackets within brackets, each of which takes several of Python's 1,000 frames
_MAX_EXPONENT = 1000
_MAX_DIGITS = 2000  # of a number that is typed. Python refuses to print one of more than 4,300
_MAX_LENGTH = 20_000  # characters
_MAX_TERMS = 10**6  # once it is multiplied out


def canonical(text: str) -> str:
    """One spelling for characters that look alike: composed accents, and Greek mu for the micro sign."""
    return unicodedata.normalize("NFC", text).replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """A power, unless working it out would take too long."""
    scale = max((abs(n) for n in (exponent, *exponent.args) if n.is_Rational), default=0)
    inner = max((abs(p.exp) for p in base.atoms(sp.Pow) if p.exp.is_Rational), default=1)
    bits = max((max(abs(n.p), n.q).bit_length() for n in base.atoms(sp.Rational)), default=0)
    if scale * inner > _MAX_EXPONENT or scale * bits > 3 * _MAX_DIGITS:
        raise InputError(
            f"a power is too large: the limits are an exponent of {_MAX_EXPONENT} and {_MAX_DIGITS} digits"
        )
    if not exponent.is_Rational or exponent.q <= _MAX_EXPONENT or base.is_zero:
        return base**exponent
    # sympy would gather a number's primes under one root, in an integer of about `exponent.q` digits.
    size, rest = base.as_content_primitive()
    if max(size.p, size.q, exponent.q) > 10**30:
        raise InputError("a fractional power is too fine: its base and its exponent may have 30 digits each")
    primes = (sp.Pow(prime, count * exponent) for prime, count in sp.factorrat(size).items())
    return sp.Mul(*primes, sp.Pow(rest, exponent, evaluate=not rest.is_number or rest == 1))


def _by_rows(comparison: Any) -> Any:
    """A comparison of tables in the time, as a search by halves through their rows.

    sympy would nest one condition in another for each row, deeper than Python can follow.
    """
    ends: dict[sp.Piecewise, list[sp.Expr]] = {}
    for table in comparison.atoms(sp.Piecewise):
        *rows, last = (pair.cond for pair in table.args)
        if last is sp.true and all(isinstance(row, sp.Lt) and row.lhs == TIME and row.rhs.is_number for row in rows):
            ends[table] = list(accumulate((row.rhs for row in rows), max))

    def search(times: list[sp.Expr]) -> Any:
        """The comparison in the rows that end at these times."""
        if not (half := len(times) // 2):
            return comparison.xreplace({table: table.args[bisect_left(ends[table], times[0])].expr for table in ends})
        return sp.ITE(times[half - 1] > TIME, search(times[:half]), search(times[half:]))

    return search(sorted({sp.oo}.union(*ends.values())))


def substituted(formula: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """`xreplace`, within the limits on powers."""
    if not formula.has(*values):
        return formula
    if formula in values:
        return values[formula]
    parts = [substituted(part, values) for part in formula.args]
    result = power(*parts) if formula.is_Pow else formula.func(*parts)
    if result.is_Rational and max(abs(result.p), result.q).bit_length() > 30 * _MAX_DIGITS:
        raise InputError(f"{formula} has too many digits")
    return _by_rows(result) if result.is_Relational else result


@lru_cache(maxsize=4096)
def derivative(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The derivative away from kinks and steps. sympy would take the symbols inside `abs` and `floor` to be complex.

    >>> derivative(expression("abs(1 - x^2) + floor(x)"), sp.Symbol("x"))
    2*x*sign(x**2 - 1)
    """
    if formula.is_Add:  # term by term, so that a change in one parameter leaves most of the cache in use
        return sp.Add(*(derivative(term, x) for term in formula.args))
    if (scale := formula.as_coeff_Mul()[0]) != 1 and formula != scale:
        return scale * derivative(formula / scale, x)
    held = {f: sp.Dummy() for f in formula.atoms(sp.Abs, sp.sign, sp.floor, sp.ceiling)}
    outer = formula.xreplace(held)
    inner = (outer.diff(held[f]) * sp.sign(f.args[0]) * derivative(f.args[0], x) for f in formula.atoms(sp.Abs))
    return sp.Add(outer.diff(x), *inner).xreplace({name: f for f, name in held.items()})


def kinks(formula: sp.Expr) -> list[sp.Expr]:
    """Formulas of which one is zero wherever this one has a kink or a step."""
    found = [f.args[0] for f in formula.atoms(sp.Abs, sp.sign, sp.Heaviside)]
    found += [f.args[0] - f for f in formula.atoms(sp.floor, sp.ceiling)]
    found += [comparison.lhs - comparison.rhs for comparison in formula.atoms(sp.core.relational.Relational)]
    # The smallest or largest must be one argument alone.
    ties = ((a - f) ** 2 + (b - f) ** 2 for f in formula.atoms(sp.Min, sp.Max) for a, b in combinations(f.args, 2))
    return [*found, *ties]


def term_bound(formula: sp.Expr) -> int:
    """A bound on the number of terms once it is multiplied out."""
    if formula.is_Add or formula.is_Mul:
        return (sum if formula.is_Add else math.prod)(map(term_bound, formula.args))
    if formula.is_Pow and formula.exp.is_Integer:
        return math.comb(min(term_bound(formula.base), _MAX_TERMS) + abs(int(formula.exp)) - 1, abs(int(formula.exp)))
    return 1


def check_terms(formula: sp.Expr) -> sp.Expr:
    if term_bound(formula) > _MAX_TERMS:
        raise InputError(f"multiplied out, it would have more than {_MAX_TERMS:,} terms")
    return formula


def expression(value: Any, names: Collection[str] | None = None) -> sp.Expr:
    """Text, a number or a sympy expression, as an exact expression in plain symbols.

    Only `names` may occur, or any name when that is None. If they are a mapping, each stands for its formula. Unless
    it is one of them, `pi` is the number. A float means the decimal that it prints as.

    >>> expression("E*I*I + lambda^2/10"), expression(0.1)
    (E*I**2 + lambda**2/10, 1/10)
    """
    if isinstance(value, str):
        result = Parser(value, names).parse()
    elif isinstance(value, sp.Expr) and not value.is_Matrix:
        plain = {s: sp.Symbol(s.name) for s in value.free_symbols if s != TIME or not isinstance(names, Mapping)}
        result = exact(value).xreplace(plain)
        for name in sorted(s.name for s in plain):
            if names is not None and name not in names:
                raise unknown("name", name, names)
        if isinstance(names, Mapping):
            result = sp.sympify(result.xreplace({s: names[s.name] for s in plain.values()}))
    elif isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"expected a number or a formula, not {value!r}")
    elif isinstance(value, numbers.Rational):
        result = sp.Rational(int(value.numerator), int(value.denominator))
    elif not (value.is_finite() if isinstance(value, Decimal) else math.isfinite(value)):
        raise InputError(f"{value} is not a finite number")
    else:
        result = Parser(str(value), ()).parse()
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
        found = value.func(*(expression(side, names) for side in value.args))
    else:
        parser = Parser(comparison_text(value), names)
        found = parser.ended(parser.condition(_RELATIONS))
    if found.has(TIME):
        raise InputError(f"a condition cannot depend on the time, and {value} does")
    return found


def comparison_text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'expected a comparison such as "D == 0", not {value!r}')
    return value


def undefined(*formulas: sp.Expr) -> bool:
    return any(formula.has(sp.zoo, sp.nan, sp.oo, -sp.oo) for formula in formulas)


def defined(value: sp.Expr, what: str) -> sp.Expr:
    if undefined(value):
        raise InputError(f"{what} is undefined: it divides by zero or is infinite")
    if value.has(sp.I) or (value.is_number and value.is_real is False):
        raise InputError(f"{what} is not real")
    return value


class Parser:
    """Recursive descent. Each method reads what it is named for from the `tokens`, the next of which is the last."""

    def __init__(self, text: str, names: Collection[str] | None) -> None:
        self.text, self.names, self.depth = text, names, 0
        if len(text) > _MAX_LENGTH:
            raise self.fail(f"it is longer than {_MAX_LENGTH:,} characters")
        plain = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda run: f"^({run[0].translate(_RAISED)})", canonical(text))
        self.tokens = _TOKEN.findall(plain.translate(_PASTED))[::-1]

    def fail(self, cause: str) -> InputError:
        shown = self.text if len(self.text) < 200 else self.text[:200] + "..."
        return InputError(f"cannot read '{shown}': {cause}")

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def parse(self) -> sp.Expr:
        return self.ended(self.formula())

    def ended(self, result: T) -> T:
        """What was read, if that is the whole text."""
        if self.tokens:
            raise self.unexpected()
        return result

    def formula(self) -> sp.Expr:
        result = self.sum()
        try:
            return check_terms(result)
        except InputError as error:
            raise self.fail(str(error)) from None

    def unexpected(self) -> InputError:
        token = self.tokens[-1]
        if token == "(" or NAME.fullmatch(token) or _NUMBER.fullmatch(token):
            return self.fail(f"an operator is missing before '{token}'; write products with *")
        return self.fail(f"unexpected '{token}'" + ("; write decimals with a point" if token == "," else ""))

    def sum(self) -> sp.Expr:
        return sp.Add(*self.terms())

    def terms(self) -> list[sp.Expr]:
        """The terms of a sum as they are written, before sympy adds up those that are alike.

        >>> Parser("0.1*I - 0.5*I", None).terms()
        [I/10, -I/2]
        """
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else -self.product())
        return terms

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
        return self.tame(power(base, exponent))

    def tame(self, value: sp.Expr) -> sp.Expr:
        """Refuse what is undefined, and a constant such as exp(exp(99)), whose sign sympy would be slow to find."""
        if value.is_number and not value.is_Rational and not value.has(sp.zoo, sp.nan):
            size = abs(value.evalf(5))
            if not size.is_Number or size > sp.Float("1e300"):
                raise self.fail("a constant in it is out of range")
        return defined(value, f"'{self.text}'")

    def switch(self) -> sp.Expr:
        """The rest of ``if(condition, value, otherwise)``."""
        parts = [self.condition(_ORDERS)]
        while self.take(","):
            parts.append(self.sum())
        self.close()
        if len(parts) != 3:
            raise self.fail("write if(condition, value, otherwise)")
        return sp.Piecewise((parts[1], parts[0]), (parts[2], True))

    def condition(self, relations: Collection[str]) -> Any:
        options = self.comparisons(self.formula, relations)
        return sp.Or(*(sp.And(*(_by_rows(sp.Rel(*part)) for part in option)) for option in options))

    def comparisons(
        self, side: Callable[[], T], relations: Collection[str] = _RELATIONS
    ) -> list[list[tuple[T, T, str]]]:
        """The options between ``or``, each as the comparisons between ``and``: two sides, and then their relation.

        `side` reads one side. A chain such as 10 <= t < 20 is two comparisons.
        """
        options: list[list[tuple[T, T, str]]] = [[]]
        while True:
            left, count = side(), len(options[-1])
            while relation := self.take(*relations):
                right = side()
                options[-1].append((left, right, relation))
                left = right
            if len(options[-1]) == count:
                raise self.fail(f"a condition needs exactly one of {in_words(list(relations))} between two formulas")
            if self.take("or"):
                options.append([])
            elif not self.take("and"):
                return options

    def called(self, name: str) -> sp.Expr:
        arguments = [self.sum()]
        while name in ("min", "max") and self.take(","):
            arguments.append(self.sum())
        self.close()
        if name == "exp" and arguments[0].has(sp.log):  # sympy turns exp(k*log(x)) into a power, without our limits
            pairs = [term.as_coeff_Mul() for term in sp.Add.make_args(arguments[0])]
            powers = [self.raised(f.args[0], k) for k, f in pairs if isinstance(f, sp.log)]
            rest = sp.Add(*(k * f for k, f in pairs if not isinstance(f, sp.log)))
            for logarithm in rest.atoms(sp.log):
                power(logarithm.args[0], max(abs(k) for k, _ in pairs))
            return sp.Mul(*powers, self.tame(sp.exp(rest)))
        try:
            return self.tame(FUNCTIONS[name](*arguments))
        except (ValueError, sp.PrecisionExhausted) as error:
            raise error if isinstance(error, InputError) else self.fail(f"{name} cannot take this") from None

    def atom(self) -> sp.Expr:
        if not self.tokens:
            raise self.fail("it ends where a number or a name should follow")
        if self.take("("):
            inner = self.sum()
            self.close()
            return inner
        token = self.tokens[-1]
        if _NUMBER.fullmatch(token):
            scale = token.lower().partition("e")[2] or "0"
            if len(token) > _MAX_DIGITS or abs(int(scale)) > _MAX_EXPONENT:
                raise self.fail(f"the number {token[:20]} is out of range")
            return sp.Rational(*Decimal(self.tokens.pop()).as_integer_ratio())
        if not NAME.fullmatch(token):
            raise self.unexpected()
        self.tokens.pop()
        declared = self.names is not None and token in self.names
        if not declared and self.take("("):
            if token not in (*FUNCTIONS, "if"):
                error = unknown("function", token, (*FUNCTIONS, "if"))
                raise InputError(f"{error}. Write a product with *, as in {token}*(...)")
            return self.switch() if token == "if" else self.called(token)
        if self.names is not None and not declared:
            if token in ("pi", "π"):
                return sp.pi
            raise unknown("name", token, self.names) if self.names else self.fail("it is not a number")
        return self.names[token] if isinstance(self.names, Mapping) else sp.Symbol(token)

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected() if self.tokens else self.fail("a bracket is not closed")
