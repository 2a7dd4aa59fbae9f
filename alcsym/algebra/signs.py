"""Identities and inequalities for all positive values of the symbols.

These tests are sound and incomplete: they factor and read the signs of coefficients, and otherwise do not decide.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Iterator

import sympy as sp

from alcsym.algebra.ring import Poly, Ratio, Ring, exact, generators, pseudo_remainder, same_signs, to_sympy


def _is_surd(expression: sp.Expr) -> bool:
    return bool(expression.is_Pow and expression.exp.is_Rational and expression.exp.q == 2)


def _normal_form(expression: sp.Expr) -> tuple[Ring, Ratio]:
    """A quotient of polynomials whose numerator is linear in each square root."""
    roots: dict[sp.Expr, sp.Dummy] = {}

    def name(surd: sp.Expr) -> sp.Expr:
        ring = Ring((), [surd.base])
        ratio, outside, inside = ring.ratio(surd.base), sp.S.One, sp.S.One
        for side, direction in ((ratio.top, 1), (ratio.bottom, -1)):
            constant, factors = side.factor()
            inside *= to_sympy(constant) ** direction
            for factor, power in factors:
                pairs = (direction * int(power)) // 2 if _sign(ring, factor) == 1 else 0
                outside *= ring.expanded(factor) ** pairs
                inside *= ring.expanded(factor) ** (direction * int(power) - 2 * pairs)
        content, inside = inside.as_content_primitive()
        whole, rest = sp.sqrt(content).as_coeff_Mul()
        inside *= rest**2
        known_positive = True if sign(inside) == 1 else None
        root = 1 if inside == 1 else roots.setdefault(inside, sp.Dummy(positive=known_positive, nonnegative=True))
        return (whole * outside * root) ** surd.exp.p

    plain = sp.sympify(expression, strict=True).replace(_is_surd, name)
    ring = Ring(tuple(roots.values()), [plain, *roots])
    ratio = ring.ratio(plain)
    sides = [ratio.top, ratio.bottom]
    for radicand, root in reversed(roots.items()):
        relation, x = ring.ratio(root**2 - radicand).top, ring.index[root]
        # Division by a monic relation leaves each side unchanged in value.
        if relation.derivative(x).derivative(x).is_constant():
            sides = [pseudo_remainder(side, relation, x) for side in sides]
        elif pseudo_remainder(sides[0], relation, x).is_zero():
            sides[0] *= 0
    return ring, Ratio(*sides)


def _generator_sign(generator: sp.Expr) -> tuple[bool, bool]:
    """Whether a generator is known to be non-negative, and to be positive."""
    if isinstance(generator, sp.Dummy) and generator.is_nonnegative:
        return True, bool(generator.is_positive)
    value = generator.xreplace({s: sp.Dummy(positive=True) for s in generator.free_symbols})
    return bool(value.is_nonnegative), bool(value.is_positive)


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
    if direct := read(polynomial):
        return direct
    constant, factors = polynomial.factor()
    result = 1 if constant > 0 else -1
    for factor, power in factors:
        found = 1 if power % 2 == 0 and not strict else read(factor)
        if found is None:
            return None
        result *= found ** int(power)
    return result


def sign(expression: sp.Expr, *, strict: bool = True) -> int | None:
    """1, -1 or 0 when that sign is proved for all positive symbols at which the expression is defined, else None.

    Unless `strict`, 1 means "never negative" and -1 "never positive". The expression is sympy's; `prove` reads text.

    >>> a, b = sp.symbols("a b")
    >>> sign(a / (a + b) - 1), sign(a - b), sign((a - b) ** 2), sign((a - b) ** 2, strict=False)
    (-1, None, None, 1)
    """
    expression = exact(expression)
    ring, ratio = _normal_form(expression)
    if ratio.bottom.is_zero():
        return None
    top, bottom = _sign(ring, ratio.top, strict), _sign(ring, ratio.bottom, strict=False)
    if top == 0:
        return 0
    if top and bottom:
        return top * bottom
    return _numerical_sign(expression) if expression.is_number else None


def _numerical_sign(number: sp.Expr) -> int | None:
    if number.is_Rational:
        return int(sp.sign(number))
    try:
        value = number.evalf(30, strict=True, maxn=400)
    except sp.PrecisionExhausted:
        return None
    return int(sp.sign(value)) if value.is_Float and value != 0 else None


def is_zero(expression: sp.Expr) -> bool:
    """Whether the expression is proved to vanish identically."""
    _, ratio = _normal_form(expression)
    return not ratio and not ratio.bottom.is_zero()


def samples(symbols: Iterable[sp.Symbol]) -> Iterator[dict[sp.Symbol, sp.Rational]]:
    """A fixed sequence of positive rational points, simple ones first."""
    ordered, draw = sorted(symbols, key=sp.default_sort_key), random.Random(0).choice
    pools = (["1"], ["1", "2"], ["1/2", "1", "2", "3"], ["1/100", "1/10", "1/3", "1", "3", "10", "100"])
    for pool, size in zip(pools, (1, 12, 40, 150), strict=True):
        for _ in range(size):
            yield {s: sp.Rational(draw(pool)) for s in ordered}


def witness(expression: sp.Expr, wanted: Callable[[int], bool]) -> dict[sp.Symbol, sp.Rational] | None:
    """Positive rationals at which the expression is real and has a `wanted` sign, if the samples hold any."""
    for point in samples(expression.free_symbols):
        found = sign_at(expression, point)
        if found is not None and wanted(found):
            return point
    return None


def sign_at(expression: sp.Expr, point: dict[sp.Symbol, sp.Expr]) -> int | None:
    """The sign at a point, or None where the expression is undefined or not real."""
    value = sp.sympify(expression.xreplace(point))
    if not all(g.is_real for g in generators(value)):
        return None
    return sign(value)
