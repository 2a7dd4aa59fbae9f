"""Write the solutions of a triangular piece through the root of one irreducible polynomial."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import count

from alcsym.algebra.effort import stoppable
from alcsym.algebra.elimination import Chain, Step
from alcsym.algebra.ring import (
    Poly,
    Ratio,
    coefficients,
    degree,
    divides,
    irreducibles,
    pseudo_remainder,
    resultant,
    solve_linear,
    substitute,
)

_SMALL = 200  # terms; reducing modulo a longer polynomial costs much and does not shorten anything


@dataclass(frozen=True)
class Solution:
    """Unknowns as rational functions of the spare variable `t`, which is a root of `polynomial`.

    Distinct roots give distinct solutions, and t is the combination `weights` of the unknowns. A solution that is
    rational in the parameters has no polynomial.
    """

    t: int
    values: dict[int, Ratio]
    polynomial: Poly | None
    weights: dict[int, int]

    def numerator(self, polynomial: Poly) -> Poly:
        """A polynomial at this solution, up to a non-zero factor."""
        for x, value in self.values.items():
            polynomial = substitute(polynomial, x, value)
        return polynomial

    def value(self, formula: Ratio) -> Ratio:
        for x, value in self.values.items():
            formula = formula.at(x, value)
        return formula

    def where_zero(self, polynomial: Poly) -> Iterator[Poly]:
        """For a polynomial in t: some in the parameters alone, one of which vanishes where it does at a root."""
        for factor in irreducibles(polynomial):
            if self.polynomial is None or degree(factor, self.t) == 0:
                yield factor
            else:
                yield resultant(self.polynomial, pseudo_remainder(factor, self.polynomial, self.t), self.t)

    def annuls(self, polynomial: Poly) -> bool:
        top = self.numerator(polynomial)
        return top.is_zero() if self.polynomial is None else divides(self.polynomial, top)


@stoppable
def lift(chain: Chain, t: int) -> list[Solution]:
    """Solve the steps from last to first. Free unknowns are left as generic parameters."""
    solutions = [Solution(t, {}, None, {})]
    for step in reversed(chain.steps):
        extended = (new for known in solutions for new in _extend(known, step))
        solutions = [s for s in extended if not any(s.annuls(p) for p in step.nonzero)]
    return solutions


def _extend(known: Solution, step: Step) -> Iterator[Solution]:
    x, t, polynomial = step.variable, known.t, known.numerator(step.polynomial)
    root = Ratio(polynomial.context().gen(t), polynomial.context().constant(1))
    if known.polynomial is None:
        for factor in irreducibles(polynomial):
            if degree(factor, x) == 1:
                yield replace(known, values=known.values | {x: solve_linear(factor, x)})
            elif degree(factor, x) > 1:
                yield Solution(t, known.values | {x: root}, substitute(factor, x, root), {x: 1})
    elif degree(polynomial, x) == 1:
        value = solve_linear(polynomial, x)
        if len(known.polynomial) < _SMALL:
            shorter = solve_linear(pseudo_remainder(polynomial, known.polynomial, t), x)
            value = min(value, shorter, key=Ratio.size)
        yield replace(known, values=known.values | {x: value})
    else:
        # Two solutions may share x or t, but all except finitely many k make x + k*t tell them apart.
        yield from next(found for k in count() if (found := _adjoin(known, x, polynomial, k)))


def _adjoin(known: Solution, x: int, polynomial: Poly, k: int) -> list[Solution] | None:
    """Take x + k*t as the new root (Trager's method), or return None when it does not separate the solutions."""
    assert known.polynomial is not None
    t, context = known.t, polynomial.context()
    one = context.constant(1)
    root = Ratio(context.gen(t), one)
    shifted = substitute(polynomial, x, Ratio(context.gen(x) - k * root.top, one))
    solutions = []
    for norm in irreducibles(resultant(known.polynomial, shifted, t)):
        if degree(norm, x) <= 0:
            continue
        common = _gcd_modulo(known.polynomial, shifted, t, norm, x)
        if degree(common, t) != 1:
            return None
        old = solve_linear(common, t)
        old = Ratio(*(substitute(p, x, root) for p in (old.top, old.bottom)))
        values = {u: value.at(t, old) for u, value in known.values.items()}
        values[x] = root - old * Ratio(k * one, one)
        weights = {x: 1} | {u: k * weight for u, weight in known.weights.items() if k}
        solutions.append(Solution(t, values, substitute(norm, x, root), weights))
    return solutions


def _gcd_modulo(first: Poly, second: Poly, t: int, modulus: Poly, x: int) -> Poly:
    """Euclid's algorithm in t, over the field in which x is a root of `modulus`."""
    while not (second := pseudo_remainder(second, modulus, x)).is_zero():
        second /= reduce(Poly.gcd, coefficients(second, t))
        second /= second.leading_coefficient()
        first, second = second, pseudo_remainder(first, second, t)
    return first
