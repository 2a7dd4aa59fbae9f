"""Write a rational formula briefly, by taking common factors out of parts of its sums."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from alcsym.algebra.effort import stoppable
from alcsym.algebra.ring import Poly, Ratio, Ring, degree, signed_factors, solve_linear

_TRIED = 3  # symbols that are tried as a common factor, the most frequent first. The search branches at each
_MOST_TERMS = 400  # in a sum that is worth the search. Nobody reads a longer one


@stoppable
def compact(formula: sp.Expr) -> sp.Expr:
    """Factored, with each sum written as x·Q + R for a well-chosen symbol x, and likewise in Q and R.

    >>> a, b, c, d = sp.symbols("a b c d")
    >>> compact(a * b + a * c + a * d + b)
    a*(b + c + d) + b
    """
    ring = Ring((), [formula])
    ratio = ring.ratio(formula)
    return _product(ring, ratio.top, 2)[1] / _product(ring, ratio.bottom, 2)[1]


def by_denominators(formula: sp.Expr) -> sp.Expr | None:
    """A sum over a product of symbols, as a sum of fractions that each keep only the denominator that they need.

    >>> a, b, c = sp.symbols("a b c")
    >>> by_denominators((a * c + b * c + a) / c)
    a + a/c + b
    """
    top, bottom = sp.fraction(formula)
    if not top.is_Add or bottom.is_number or bottom.has(sp.Add):
        return None
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for term in top.args:
        groups.setdefault(sp.denom(term / bottom), []).append(term / bottom)
    return sp.Add(*(compact(sp.Add(*terms)) for terms in groups.values()))


def reduced_by(formula: sp.Expr, sums: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """An equal formula with fewer terms, if one is found, given that each of some symbols stands for a sum.

    The relation k = a + b can remove any one of k, a and b. Such changes are made for as long as one of them helps.

    >>> a, b, k = sp.symbols("a b k")
    >>> reduced_by(k**2 - a * k - a * b, {k: a + b})
    b**2
    """
    ring = Ring((), [formula, *sums, *sums.values()])
    relations = [ring.ratio(name - total).top for name, total in sums.items()]
    changes = [(x, solve_linear(p, x)) for p in relations for x, power in enumerate(p.degrees()) if power == 1]
    changes = [(x, value) for x, value in changes if value.bottom.is_constant()]
    best = ring.ratio(formula)
    while best and best.size() <= _MOST_TERMS:
        options = (best.at(x, value) for x, value in changes if degree(best.top, x) > 0 or degree(best.bottom, x) > 0)
        if (other := min(options, key=Ratio.size, default=best)).size() >= best.size():
            break
        best = other
    return ring.factored(best)


def _product(ring: Ring, polynomial: Poly, depth: int) -> tuple[int, sp.Expr]:
    """A polynomial as a product, after the number of symbols in that. Brackets are nested at most `depth` deep."""
    constant, factors = signed_factors(polynomial, ring.one)
    size, parts = 0, []
    for factor, power in factors:
        symbols, total = _sum(ring, factor, depth, _TRIED)
        size += symbols + (len(factor) > 1 and len(factors) > 1)
        parts.append(total**power)
    return size, sp.Mul(constant, *parts)


def _sum(ring: Ring, polynomial: Poly, depth: int, tried: int) -> tuple[int, sp.Expr]:
    monomials = polynomial.monoms()
    best = sum(max(sum(map(bool, powers)), 1) for powers in monomials), None
    shared = {i: sum(bool(powers[i]) for powers in monomials) for i in range(len(ring.symbols))}
    common = sorted((i for i in shared if 1 < shared[i] < len(monomials)), key=lambda i: -shared[i])
    for i in common[: tried if depth == 2 else 1] if depth and len(monomials) <= _MOST_TERMS else ():
        rest = polynomial.subs({i: 0})
        inside = _product(ring, polynomial - rest, depth - 1)
        outside = _product(ring, rest, depth - 1) if len(rest.factor()[1]) > 1 else _sum(ring, rest, depth, 1)
        if inside[0] + outside[0] < best[0] + (best[1] is None and polynomial.total_degree() == 2):
            best = inside[0] + outside[0], inside[1] + outside[1]
    return best[0], ring.expanded(polynomial) if best[1] is None else best[1]
