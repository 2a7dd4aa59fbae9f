"""Conditions on the roots of a polynomial with symbolic coefficients: Descartes and Routh-Hurwitz."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import dropwhile, pairwise, product
from typing import Any

import sympy as sp

from alcsym.algebra.linear import hurwitz_minors
from alcsym.algebra.ring import Ratio, Ring, coefficients, degree, exact
from alcsym.algebra.signs import is_zero, sign
from alcsym.errors import InputError
from alcsym.markup import Page, Shown
from alcsym.model.expressions import defined, expression

_SIGNS = {1: "+", -1: "−", 0: "0", None: "?"}


def _read(polynomial: Any, variable: Any, *, real: bool = True) -> tuple[Ring, list[Ratio]]:
    """The coefficients, highest power first. Symbols of one name are one symbol, whatever their assumptions."""
    polynomial = expression(polynomial) if isinstance(polynomial, str) else exact(polynomial)
    symbols = sorted((s for s in polynomial.free_symbols if not s.is_Dummy), key=lambda s: len(s.assumptions0))
    named = {s.name: s for s in symbols}
    polynomial = polynomial.xreplace({s: named[s.name] for s in symbols})
    if not isinstance(variable, sp.Expr) or variable not in polynomial.free_symbols:
        variable = named[str(variable)] if str(variable) in named else expression(variable)
    if real:
        defined(polynomial, str(polynomial))
    ring = Ring((variable,), [polynomial])
    ratio = ring.ratio(polynomial)
    terms = [Ratio.of(c, ratio.bottom) for c in reversed(coefficients(ratio.top, 0))]
    if not all(g.is_Symbol for g in ring.symbols):  # to the ring, sqrt(a)^2 - a is not zero
        terms = list(dropwhile(lambda c: is_zero(ring.expanded(c.top)), terms))
    if len(terms) < 2 or degree(ratio.bottom, 0) > 0 or any(g.has(variable) for g in ring.symbols[1:]):
        raise InputError(f"{polynomial} is not a polynomial of degree 1 or more in {variable}")
    return ring, terms


def _sign(formula: sp.Expr) -> int | None:
    """The sign for all positive symbols. A symbol that is declared negative leaves it open."""
    return None if any(s.is_positive is False for s in formula.free_symbols) else sign(formula)


def discriminant(polynomial: Any, variable: Any) -> sp.Expr:
    """The discriminant, factored. While the leading coefficient is not zero, it is zero exactly when roots coincide.

    >>> x, p, q = sp.symbols("x p q")
    >>> discriminant(x**3 + p * x + q, x)
    -4*p**3 - 27*q**2
    """
    ring, terms = _read(polynomial, variable, real=False)
    total = ring.horner(terms, 0)
    return ring.factored(Ratio.of(total.top.discriminant(0), total.bottom ** (2 * len(terms) - 4)))


@dataclass(frozen=True)
class SignPattern:
    """Under `condition` the coefficients have these `signs`. `positive` and `negative` list possible root counts."""

    signs: tuple[int, ...]
    condition: sp.Basic
    positive: tuple[int, ...]
    negative: tuple[int, ...]


@dataclass(frozen=True, repr=False)
class Descartes(Shown):
    """The `coefficients`, highest power first, and the `signs` that they have for all positive parameters, or None.

    `patterns` applies the rule to each choice of the open signs.
    """

    coefficients: tuple[sp.Expr, ...]
    signs: tuple[int | None, ...]

    @property
    def patterns(self) -> tuple[SignPattern, ...]:
        """Every choice of the open signs. The parameters may not be able to reach each one."""
        found = []
        for signs in product(*((1, -1) if s is None else (s,) for s in self.signs)):
            chosen = zip(self.coefficients, signs, self.signs, strict=True)
            condition = sp.And(*((sp.Gt if s > 0 else sp.Lt)(c, 0, evaluate=False) for c, s, k in chosen if k is None))
            mirrored = tuple(s * (-1) ** i for i, s in enumerate(signs))
            found.append(SignPattern(signs, condition, _possible(signs), _possible(mirrored)))
        return tuple(found)

    def _describe(self, page: Page) -> None:
        names = [sp.Symbol(f"c{k}") for k in reversed(range(len(self.coefficients)))]
        page.equations(zip(names, self.coefficients, strict=True))
        if self.signs.count(None) > 3:
            page.say(f"The signs of {self.signs.count(None)} coefficients are open, so Descartes' rule says little.")
            return
        page.say("Descartes' rule, for each choice of the signs that positive parameters leave open:")
        rows = (
            [*(_SIGNS[s] for s in p.signs), *(" or ".join(map(str, counts)) for counts in (p.positive, p.negative))]
            for p in self.patterns
        )
        page.table([*map(page.math, names), "positive roots", "negative roots"], rows)


def _possible(signs: tuple[int, ...]) -> tuple[int, ...]:
    changes = sum(a != b for a, b in pairwise(s for s in signs if s))
    return tuple(range(changes, -1, -2))


def descartes(polynomial: Any, variable: Any) -> Descartes:
    """Descartes' rule: the positive roots number the sign changes of the coefficients, less an even number.

    >>> x, a, b = sp.symbols("x a b")
    >>> [(p.condition, p.positive) for p in descartes(x**2 + a * x + b - 1, x).patterns]
    [(b - 1 > 0, (0,)), (b - 1 < 0, (1,))]
    """
    ring, terms = _read(polynomial, variable)
    shown = tuple(map(ring.factored, terms))
    return Descartes(shown, tuple(map(_sign, shown)))


@dataclass(frozen=True, repr=False)
class RouthHurwitz(Shown):
    """All roots have negative real part exactly when all `conditions` are positive.

    `coefficients` are those of the monic polynomial, highest power first, and `determinants` are its Hurwitz minors.
    """

    coefficients: tuple[sp.Expr, ...]
    determinants: tuple[sp.Expr, ...]

    @property
    def conditions(self) -> tuple[sp.Expr, ...]:
        """The first n - 1 minors and the constant term, by which the last minor exceeds the one before."""
        return (*self.determinants[:-1], self.coefficients[-1])

    def _describe(self, page: Page) -> None:
        show_conditions(page, self.conditions)


def show_conditions(page: Page, conditions: tuple[sp.Expr, ...]) -> None:
    names = [sp.Symbol(f"h{k}") for k in range(1, len(conditions) + 1)]
    page.say("Routh-Hurwitz: every root has a negative real part exactly when all of these are positive.")
    page.equations(zip(names, conditions, strict=True))
    signs = list(map(_sign, conditions))
    for wanted, words in (((1,), "Positive"), ((0, -1), "Never positive")):
        if known := [name for name, s in zip(names, signs, strict=True) if s in wanted]:
            page.say(f"{words} whenever all the symbols are positive: {page.listing(known)}.")


def routh_hurwitz(polynomial: Any, variable: Any) -> RouthHurwitz:
    """The Routh-Hurwitz conditions for a polynomial of any degree.

    >>> x, a, b, c = sp.symbols("x a b c")
    >>> routh_hurwitz(x**3 + a * x**2 + b * x + c, x).conditions
    (a, a*b - c, c)
    """
    ring, terms = _read(polynomial, variable)
    monic = [c / terms[0] for c in terms]
    minors = hurwitz_minors(monic, monic[0])
    return RouthHurwitz(
        tuple(map(ring.factored, monic)), tuple(map(ring.factored, [*minors[1:], minors[-1] * monic[-1]]))
    )
