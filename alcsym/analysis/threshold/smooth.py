"""Rates near the infection-free state. They need only be smooth there, and may hold terms such as exp(-m I)."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import sympy as sp

from alcsym.algebra.ring import factor, generators
from alcsym.algebra.signs import sign
from alcsym.analysis.forms import gradients
from alcsym.errors import AnalysisError
from alcsym.model.core import Model
from alcsym.model.expressions import derivative, kinks, undefined
from alcsym.model.rates import irrational, poles
from alcsym.model.terms import terms_of

_SWITCHES = (sp.Min, sp.Max, sp.Abs, sp.sign, sp.Heaviside, sp.Piecewise)


def put(model: Model, formula: sp.Expr, point: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """A formula at a point, with such terms as min(0, k) worked out, unless k has a value that is not positive."""

    @cache
    def replaced(node: sp.Expr) -> sp.Expr:
        """`xreplace`, which takes long over a product that has become zero."""
        if node.is_Symbol or not (node.is_Add or node.is_Mul):
            return node.xreplace(point)
        parts = list(map(replaced, node.args))
        return sp.S.Zero if node.is_Mul and sp.S.Zero in parts and not undefined(*parts) else node.func(*parts)

    formula = replaced(formula) if point else formula
    if formula.is_Atom or not formula.has(*_SWITCHES) or undefined(formula):
        return formula
    known = {x: sp.Dummy(nonnegative=True) for x in model.states}
    known |= {p: sp.Dummy(positive=True) for p in model.parameters if model.values.get(p, 1) > 0}
    return formula.xreplace(known).xreplace({name: s for s, name in known.items()})


def linearised(
    model: Model, rates: Sequence[sp.Expr], infected: Sequence[sp.Symbol], values: Mapping[sp.Symbol, sp.Expr]
) -> sp.ImmutableMatrix:
    """The derivatives of the rates by the infected states, where those are zero and other symbols have `values`."""
    point = {**values, **dict.fromkeys(infected, sp.S.Zero)}
    rows = gradients(rates, set(infected), lambda e: point.get(e, e) if e.is_Atom else put(model, e, point))
    return sp.ImmutableMatrix([[row.slopes.get(x, sp.S.Zero) for x in infected] for row in rows])


def check_smooth(model: Model, point: Mapping[sp.Symbol, sp.Expr]) -> None:
    """Refuse a term that has a kink, a step or an infinite slope at the point."""
    values = {**model.values, **point}
    _check_quotients(model, values)
    for term in irrational(model):
        where = f"{term} has {{}} at the {model.contagion}-free state, so the rates are not smooth and there is no R0"
        if undefined(term.xreplace(values)):
            raise AnalysisError(where.format("no value"))
        if any(sign(put(model, kink, values)) == 0 for kink in kinks(term) if kink.has(*model.states)):
            raise AnalysisError(where.format("a kink or a step"))
        if undefined(*(derivative(term, x).xreplace(values) for x in model.states if term.has(x))):
            raise AnalysisError(where.format("no finite slope"))


def _check_quotients(model: Model, values: Mapping[sp.Symbol, sp.Expr]) -> None:
    """Refuse a rate such as M H/(M + H), which is 0/0 at the point and has another slope in each direction.

    With the empty states scaled by ε, the rate's slope in ε at 0 is linear in them if it has a derivative.
    """
    empty = {x: sp.S.Zero for x in model.states if values[x] == 0}
    others = {symbol: value for symbol, value in values.items() if symbol not in empty}
    for pole in (pole for pole in poles(model) if pole.has(*empty) and pole.xreplace(empty).xreplace(others) == 0):
        size = sp.Dummy()
        for rate in (rate.xreplace(others) for rate in model.odes.values() if rate.has(pole)):
            scaled = factor(rate.xreplace({x: size * x for x in empty}))
            slope = factor(scaled.diff(size)).xreplace({size: sp.S.Zero})
            if undefined(slope) or sp.denom(factor(slope)).has(*empty):
                raise AnalysisError(
                    f"a rate divides by {pole}, which is zero at the {model.contagion}-free state. "
                    "It has no derivative there, so there is no R0"
                )


def rational_likeness(model: Model) -> Model:
    """A model with rational rates that vanish where this one's do, from which to infer who is infected.

    A term g(u) is replaced by u if g(0) = 0, as log(1 + u) is. Otherwise it starts from g(0), and rises or falls as g
    does, so that 1 - exp(-u) is u again.
    """
    states, ones, size = set(model.states), dict.fromkeys(model.parameters, sp.S.One), sp.Dummy(positive=True)

    def shapes(formulas: Iterable[sp.Expr]) -> Collection[sp.Expr]:
        return dict.fromkeys(t.shape for e in formulas for t in terms_of(e, states) if t.shape != 1)

    def like(node: sp.Expr, added: bool = False) -> sp.Expr:
        if node.is_Atom or not node.free_symbols & states:
            return node
        if node.is_Add and len(node.args) == 2:  # S - S exp(-u) is S (1 - exp(-u))
            node = sp.factor_terms(node)
        scaled = node.is_Mul and sum(bool(part.free_symbols & states) for part in node.args) == 1
        parts = [like(part, node.is_Add or (added and scaled)) for part in node.args]
        if node not in generators(node):
            return node.func(*parts)
        if node.is_Pow and node.exp.is_number:
            return parts[0] ** sp.sign(node.exp)
        small = (sp.Add(*(t.coefficient * (1 if t.shape == 1 else size) for t in terms_of(e, states))) for e in parts)
        g, u = node.func(*small).xreplace(ones | model.values), sp.Add(*shapes(parts))
        start, near = (g.xreplace({size: step}) for step in (sp.S.Zero, sp.Rational(1, 10**20)))
        if undefined(start) or not (start.is_real and near.is_real):
            return 1 + u
        falls = bool((near - start).evalf(30, maxn=200) < 0)
        if start == 0:
            return -u if falls else u
        start = sp.Rational(start.evalf(6)) if not start.is_Rational else start
        return start + u if not falls else start - u if added else start / (1 + u)

    return replace(model._mapped(like), _origin=None) if irrational(model) else model
