"""The exact numbers in which a proof is sought: quotients of polynomials for all parameters, or algebraic numbers.

An equilibrium is rarely a short formula in the parameters, but some parameters are short formulas in the equilibrium.
So its states x* are taken as free positive symbols, as papers do.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import Any

import sympy as sp

from alcsym.algebra.ring import Ring, evaluate, factor, to_flint, whole_powers
from alcsym.algebra.signs import Formulas
from alcsym.analysis.points import Equilibrium
from alcsym.analysis.stability.certificate import Field
from alcsym.analysis.stability.laurent import Terms, star
from alcsym.analysis.stability.region import StateRegion
from alcsym.errors import InputError
from alcsym.text.markup import length

_DRAWS = 200  # of a sample, until one makes every eliminated parameter positive
_ROUTES = 4  # the most rates of transmission that are scaled together
_SLACK = sp.Dummy("slack")


def _free(region: StateRegion) -> list[sp.Symbol]:
    """The parameters that may be replaced: those that are only in coefficients, and may have any positive value."""
    inside = {s for rate in region.odes.values() for shape in region.terms(rate) for s in shape.free_symbols}
    return [p for p in region.model.parameters if p not in inside and p not in region.model.fractions]


def eliminated(
    region: StateRegion, equations: Iterable[sp.Expr], absent: Iterable[sp.Symbol] = (), partly: bool = False
) -> Formulas | None:
    """Solve the equations of an equilibrium for some parameters. The others, and the x* not `absent`, are then free.

    If `partly`, they are first solved for the x* after the first, and only for as long as the solutions are positive.
    """
    rest = {x: star(x) for x in region.states} | dict.fromkeys(absent, sp.S.Zero)
    free = [*(map(star, region.states[:0:-1]) if partly else ()), *_free(region)]
    left, found = [factor(sp.sympify(equation.xreplace(rest))) for equation in equations], Formulas()
    while left := [sp.numer(e) for e in left if e != 0]:
        linear = [(e, p, slope) for e in left for p in free if not (slope := factor(e.diff(p))).has(p) and slope != 0]
        options = [(p, factor(p - e / slope)) for e, p, slope in linear if region.sign(slope)]
        options.sort(key=lambda o: (region.sign(o[1]) != 1, sum(e.has(o[0]) for e in left), length(o[1])))
        if partly and not (options := [(p, v) for p in free for q, v in options if q == p and region.sign(v) == 1]):
            break
        if not (change := dict(options[:1]) or _as_shares(region, left[0])):
            return None
        found = change | {q: factor(v.xreplace(change)) for q, v in found.items()}
        left = [factor(e.xreplace(change)) for e in left]
    return found


def _as_shares(region: StateRegion, equation: sp.Expr) -> Formulas:
    """If the equation says that some x* sum to 1, each as its share of their sum, which is its true value."""
    for part in sp.Mul.make_args(equation):
        members = [star(x) for x in region.states if part.has(star(x))]
        if members and 1 - sp.Add(*members) in (part, -part):
            return {x: x / sp.Add(*members) for x in members}
    return {}


def below_one(region: StateRegion, chart: Formulas, number: sp.Expr) -> Formulas | None:
    """The chart, where this reproduction number, in its symbols, is 1/(1 + s) for a new positive symbol s.

    Some rates are sought to which the number is proportional, and each is divided by (1 + s) times the number. That
    changes nothing if s has its true value, so what holds for all positive symbols holds if the number is below 1.
    """
    by = sp.Dummy()
    rates = [p for p in _free(region) if number.has(p) and not sp.denom(number).has(p)]
    for chosen in (chosen for count in range(_ROUTES) for chosen in combinations(rates, count + 1)):
        if not factor(number.xreplace({p: by * p for p in chosen}) / by).has(by):
            scaled = {p: factor(p / number / (1 + _SLACK)) for p in chosen}
            return {q: value.xreplace(scaled) for q, value in chart.items()} | scaled
    return None


def naming(field: Field, name: sp.Expr, number: sp.Expr) -> Field:
    """The field of `below_one`, which shows s/(1 + s) as 1 - `name`, and otherwise writes the `number` out."""

    def shown(z: Any) -> sp.Expr:
        power = dict(whole_powers(value := field.shown(z))).get(_SLACK, 0)
        return (1 - name) ** power * factor((value * (1 + 1 / _SLACK) ** power).xreplace({_SLACK: 1 / number - 1}))

    return replace(field, shown=shown)


def balanced(region: StateRegion, terms: Terms, rest: Mapping[sp.Symbol, sp.Expr]) -> Terms:
    """An equation in which its only loss, or else a gain, is written as what balances the others at `rest`."""
    there = {shape: size for shape in terms if (size := shape.xreplace(rest)) != 0}
    losses = [shape for shape in there if region.sign(terms[shape]) != 1]
    for shape in (losses if len(losses) == 1 else sorted(set(there) - set(losses), key=sp.default_sort_key))[:1]:
        others = sp.Add(*(terms[other] * size for other, size in there.items() if other != shape))
        return terms | {shape: -others / there[shape]}
    return terms


def symbolic(region: StateRegion, chart: Formulas, formulas: list[sp.Expr], seed: int) -> Field | None:
    """Quotients of polynomials in the x* and the parameters that are left, with one random point as the sample.

    Its coordinates lie between 1/3 and 3 for the seed 0. Later seeds, which follow a failure, draw from a wider range.
    """
    ring = Ring([star(x) for x in region.states], [*(f.xreplace(chart) for f in formulas), *chart.values()])
    draw, spread = random.Random(seed), 1 + seed / 3
    for _ in range(_DRAWS):
        sizes = {g: sp.Rational(f"{3 ** draw.uniform(-spread, spread):.3g}") for g in ring.symbols}
        sizes = {g: region.setting.notation.in_range(g).xreplace(sizes) if g.is_Symbol else v for g, v in sizes.items()}

        @cache
        def sample(formula: sp.Expr, sizes: Any = sizes) -> Any:
            return evaluate(formula.xreplace(chart), lambda leaf: to_flint(sizes.get(leaf, leaf)))

        if all(sample(value) > 0 for value in chart.values()):
            number = cache(lambda formula: ring.ratio(formula.xreplace(chart)))
            return Field(number, lambda z: region.sign(ring.factored(z)), ring.factored, sample)
    return None


def numeric(region: StateRegion, point: Equilibrium) -> Field:
    """The algebraic numbers that the equilibrium generates."""
    states = {star(x): x for x in region.states}
    number = cache(lambda formula: point._value(formula.xreplace(states)))

    def shown(z: Any) -> sp.Expr:
        return z.exact() if z.size() <= 1 else z.approximation(80).evalf(17)

    return Field(number, lambda z: z.sign(), shown, number)


def starred(region: StateRegion, point: Equilibrium, formulas: list[sp.Expr]) -> Field:
    """Quotients of polynomials in the x*, with the signs that they have at this equilibrium. These print exactly."""
    ring, there = Ring([star(x) for x in region.states], formulas), numeric(region, point)

    def sign(z: Any) -> int | None:
        with suppress(InputError):  # its denominator is zero there
            return there.sign(there.number(ring.factored(z)))
        return None

    return Field(cache(ring.ratio), sign, ring.factored, there.sample)
