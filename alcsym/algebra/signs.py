"""Identities and inequalities for all positive values of the symbols.

These tests are sound and incomplete: they factor and read the signs of coefficients, and otherwise do not decide.
"""

from __future__ import annotations

import math
import operator
import random
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

import sympy as sp

from alcsym.algebra.domain import Requirement, plainly_positive, requirements
from alcsym.algebra.effort import spend, stoppable
from alcsym.algebra.ring import (
    Poly,
    Ratio,
    Ring,
    exact,
    factorised,
    plain,
    pseudo_remainder,
    same_signs,
    to_sympy,
    whole_powers,
)
from alcsym.errors import InputError

Formulas = dict[sp.Symbol, sp.Expr]  # a formula for each of some symbols: a point, a system or a substitution
_HIGHEST_POWER = 64  # exp(0.123 a) beside exp(a) would need a polynomial of degree 1000
RELATIONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class _Root(sp.Dummy):
    """Stands for a square root. Unlike other symbols, it may be zero."""


def _is_surd(expression: sp.Expr) -> bool:
    return bool(expression.is_Pow and expression.exp.is_Rational and expression.exp.q == 2)


def in_powers(formula: Any) -> Any:
    """With exponentials such as exp(a), exp(-a/2) and exp(a + b) as products of powers of positive symbols."""
    if len(found := formula.atoms(sp.exp)) < 2:
        return formula
    parts = {e: sp.expand(e.args[0]).as_coefficients_dict() for e in found}
    unit = math.lcm(*(size.q for terms in parts.values() for size in terms.values()))
    bases = {u: sp.Dummy(positive=True) for terms in parts.values() for u in terms}
    if max(abs(size) for terms in parts.values() for size in terms.values()) * unit > _HIGHEST_POWER:
        return formula
    return formula.xreplace({e: sp.Mul(*(bases[u] ** (k * unit) for u, k in parts[e].items())) for e in found})


def _normal_form(expression: sp.Expr) -> tuple[Ring, Ratio]:
    """A quotient of polynomials whose numerator is linear in each square root."""
    roots: dict[sp.Expr, sp.Dummy] = {}

    def root_of(radicand: sp.Expr) -> sp.Expr:
        positive = _sign_where_defined(radicand, True) == 1 or None
        return sp.S.One if radicand == 1 else roots.setdefault(radicand, _Root(positive=positive, nonnegative=True))

    def name(surd: sp.Expr) -> sp.Expr:
        """sqrt(u v) = sqrt(u) sqrt(v) if u is positive, so each positive factor gets a root of its own."""
        ring = Ring((), [surd.base])
        ratio, outside, inside = ring.ratio(surd.base), sp.S.One, sp.S.One
        for side, direction in ((ratio.top, 1), (ratio.bottom, -1)):
            constant, factors = factorised(side)
            inside *= to_sympy(constant) ** direction
            for factor, power in factors:
                base, exponent = ring.expanded(factor), direction * int(power)
                if _sign(ring, factor) == 1:
                    outside *= base ** (exponent // 2) * (root_of(base) if exponent % 2 else 1)
                else:
                    inside *= base**exponent
        content, inside = inside.as_content_primitive()
        whole, rest = sp.sqrt(content).as_coeff_Mul()
        return (whole * outside * root_of(rest**2) * root_of(inside)) ** surd.exp.p

    named = expression.replace(_is_surd, name)
    relations = {root: root**2 - radicand for radicand, root in roots.items()}
    ring = Ring(tuple(relations), [named, *relations.values()])
    ratio = ring.ratio(named)
    sides = [ratio.top, ratio.bottom]
    for root in reversed(relations):
        relation, x = ring.ratio(relations[root]).top, ring.index[root]
        # Division by a monic relation leaves each side unchanged in value.
        if relation.derivative(x).derivative(x).is_constant():
            sides = [pseudo_remainder(side, relation, x) for side in sides]
        elif pseudo_remainder(sides[0], relation, x).is_zero():
            sides[0] *= 0
    return ring, Ratio(*sides)


@lru_cache(maxsize=4096)
def _generator_sign(generator: sp.Expr) -> tuple[bool, bool]:
    """Whether a generator is known to be non-negative, and to be positive."""
    value = _in_positive_symbols(generator)
    return bool(value.is_nonnegative), bool(value.is_positive)


def _in_positive_symbols(term: sp.Expr) -> sp.Expr:
    return term.xreplace({s: sp.Dummy(positive=True) for s in term.free_symbols if not isinstance(s, _Root)})


def _sign(ring: Ring, polynomial: Poly, strict: bool = True) -> int | None:
    """The sign of a polynomial. Unless `strict`, it may also vanish."""
    known = [_generator_sign(g) for g in ring.symbols]

    def read(p: Poly) -> int | None:
        if not same_signs(p):
            return None
        terms = [[(known[i], k) for i, k in enumerate(powers) if k] for powers in p.monoms()]
        if not all(nonnegative or k % 2 == 0 for term in terms for (nonnegative, _), k in term):
            return None
        if strict and not any(all(positive for (_, positive), _ in term) for term in terms):
            return None
        return 1 if p.leading_coefficient() > 0 else -1

    if polynomial.is_zero():
        return 0
    spend(200 * len(polynomial))
    if direct := read(polynomial):
        return direct
    constant, factors = factorised(polynomial)
    result = 1 if constant > 0 else -1
    for factor, power in factors:
        found = 1 if power % 2 == 0 and not strict else read(factor)
        if found is None:
            return None
        result *= found ** int(power)
    return result


def sign(expression: sp.Expr, *, strict: bool = True) -> int | None:
    """1, -1 or 0 when the expression is proved to be real, defined and of that sign for all positive symbols.

    Parameters
    ----------
    expression : sympy expression or number
        The formula. For text, use `prove`.
    strict : bool, optional
        If false, 1 means "never negative" and -1 "never positive".

    Returns
    -------
    int or None
        The sign, or None if the signs of the coefficients do not show one.

    Examples
    --------
    >>> a, b = sp.symbols("a b")
    >>> sign(a / (a + b) - 1), sign(a - b), sign((a - b) ** 2), sign((a - b) ** 2, strict=False)
    (-1, None, None, 1)
    >>> sign(1 + sp.sqrt(a - b)), sign(1 / (a - b) ** 2)
    (None, None)
    """
    if isinstance(expression, sp.Rational):
        return int(expression.p > 0) - int(expression.p < 0)
    expression = plain(expression)
    if plainly_positive(expression) and not expression.has(_Root):
        return 1
    if not all(always(formula, relation) for formula, relation, _ in requirements(expression)):
        return None
    return _sign_where_defined(expression, strict)


@stoppable
def _sign_where_defined(expression: sp.Expr, strict: bool) -> int | None:
    if expression.is_Rational:
        return int(sp.sign(expression))
    ring, ratio = _normal_form(expression)
    if ratio.bottom.is_zero():
        return None
    top, bottom = _sign(ring, ratio.top, strict), _sign(ring, ratio.bottom, strict=False)
    if top == 0:
        return 0
    if top and bottom:
        return top * bottom
    value = approximate(expression) if expression.is_number else None
    return None if value is None else int(sp.sign(value))


@lru_cache(maxsize=4096)
def always(formula: sp.Expr, relation: str) -> bool:
    """Whether a formula is proved to stand in a relation to zero for all positive symbols at which it is defined."""
    if relation == "real":
        value = _in_positive_symbols(formula)
        return bool(value.is_real) or (value.is_number and approximate(value) is not None)
    try:
        found = 1 if plainly_positive(formula) else _sign_where_defined(formula, relation not in ("<=", ">="))
    except InputError:  # it divides by zero everywhere
        return False
    return found is not None and RELATIONS[relation](found, 0)


def undecided_part(product: sp.Expr, sign_of: Callable[[sp.Expr], int | None]) -> sp.Expr:
    """A product with the same sign wherever it is not zero, without its squares and the factors whose sign is known."""
    odd = [base for base, power in whole_powers(product) if power % 2]
    return sp.Mul(*(base if (known := sign_of(base)) is None else known for base in odd))


def approximate(number: sp.Expr) -> sp.Float | None:
    """A real number to 25 digits or more, or None if it cannot be told from zero."""
    try:
        # sympy does not follow its errors through every function, so two precisions must agree.
        rough, fine = (number.evalf(digits, strict=True, maxn=400) for digits in (30, 45))
    except sp.PrecisionExhausted:
        return None
    return fine if rough.is_Float and fine.is_Float and abs(rough - fine) < abs(fine) / 10**25 else None


@stoppable
def is_zero(expression: sp.Expr) -> bool:
    """Whether the expression is proved to vanish wherever it is defined."""
    if isinstance(expression, sp.Rational):
        return bool(expression.p == 0)
    _, ratio = _normal_form(in_powers(exact(expression)))
    return not ratio and not ratio.bottom.is_zero()


def samples(symbols: Iterable[sp.Symbol]) -> Iterator[dict[sp.Symbol, sp.Rational]]:
    """A fixed sequence of positive rational points, simple ones first."""
    ordered, draw = sorted(symbols, key=sp.default_sort_key), random.Random(0).choice
    pools = (["1"], ["1", "2"], ["1/2", "1", "2", "3"], ["1/100", "1/10", "1/3", "1", "3", "10", "100"])
    for pool, size in zip(pools, (1, 12, 40, 150), strict=True):
        for _ in range(size):
            yield {s: sp.Rational(draw(pool)) for s in ordered}


def met_at(requirement: Requirement, point: Formulas) -> bool | None:
    """Whether a requirement holds at a point where those before it do, or None if that was not decided."""
    value = sp.sympify(requirement.formula.xreplace(point))
    if requirement.relation == "real":
        return always(value, "real") or (False if value.is_real is False or value is sp.nan else None)
    found = _sign_where_defined(value, True)
    return None if found is None else RELATIONS[requirement.relation](found, 0)


def sign_at(expression: sp.Expr, point: Formulas) -> int | None:
    """The sign at a point, or None where the expression is undefined or not real."""
    if isinstance(expression, sp.Rational):
        return sign(expression)
    expression, point = exact(expression), {s: v if isinstance(v, sp.Rational) else exact(v) for s, v in point.items()}
    # The parts come first, since sympy takes 1/(1 + 1/0) to be 0 and sqrt(-1)*sqrt(-4) to be -2.
    if not all(met_at(requirement, point) for requirement in requirements(expression)):
        return None
    value = sp.sympify(expression.xreplace(point))
    return sign(value) if all(s.is_real for s in value.free_symbols) else None
