"""Values that a model's own form rules out: negative rates, and fractions outside 0 to 1."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

import sympy as sp

from alcsym.algebra.domain import plainly_positive
from alcsym.model.parts import TIME, Flow
from alcsym.text.markup import decimal


def doubts(
    states: tuple[sp.Symbol, ...],
    flows: tuple[Flow, ...],
    equations: Collection[sp.Expr],
    fractions: Collection[sp.Symbol],
    values: Mapping[sp.Symbol, sp.Expr],
) -> Iterator[str]:
    """What is wrong with these values. A parameter is named once, and not again with each flow that it spoils."""
    wrong = [p for p in fractions if p in values and not 0 <= values[p] <= 1]
    for p in wrong:
        yield f"{p} = {decimal(values[p])} is listed under fractions, but does not lie between 0 and 1"
    for p in (p for p, value in values.items() if value.is_negative and p not in wrong):
        if any(p in _factors(rate) for rate in (*(flow.rate for flow in flows), *equations)):
            wrong.append(p)
            yield f"{p} = {decimal(values[p])} is negative, but it is a rate or a factor of one"
    for flow, scale in _uncertain(states, flows):
        if not scale.has(*wrong) and sp.sympify(scale.xreplace(values)).is_negative:
            ends = f"{flow.source or 'outside'} to {flow.target or 'outside'}"
            when = " at some times" if flow.rate.has(TIME) else ""
            given = ", ".join(f"{p} = {decimal(value)}" for p, value in values.items() if scale.has(p))
            yield f"the flow from {ends} has a negative rate{when}" + (f", with {given}" if given else "")


@lru_cache(maxsize=4096)
def _factors(rate: sp.Expr) -> frozenset[sp.Symbol]:
    """The symbols that multiply or divide a term of the rate.

    A bracket such as 1 + a cos(t) or 1 + k I only modifies a rate, and a or k may well be negative. The same goes for
    an exponent, and for the amplitude of a wave.
    """
    if rate.is_Symbol:
        return frozenset([rate])
    if rate.is_Pow and rate.exp.is_Integer and rate.exp.is_odd and rate.base.is_Symbol:
        return frozenset([rate.base])
    if rate.is_Mul and not any(isinstance(part, sp.sin | sp.cos | sp.log) for part in rate.args):
        modifiers = [part for part in rate.args if part.is_Add and part.as_coeff_Add()[0] != 0]
        return frozenset().union(*(_factors(part) for part in rate.args if part not in modifiers))
    return frozenset().union(*map(_factors, rate.args)) if rate.is_Add else frozenset()


@lru_cache(maxsize=64)
def _uncertain(states: tuple[sp.Symbol, ...], flows: tuple[Flow, ...]) -> list[tuple[Flow, sp.Expr]]:
    """The flows whose rate has the sign of a formula in the parameters, such as 1 - p, that need not be positive."""
    found = []
    for flow in flows:
        waves = [wave for wave in flow.rate.atoms(sp.sin, sp.cos) if wave.has(TIME) and not wave.has(*states)]
        # A single wave swings between -1 and 1. Several need not reach their ends together.
        for rate in [flow.rate.xreplace({waves[0]: sp.S(end)}) for end in (-1, 1)] if len(waves) == 1 else [flow.rate]:
            scale, shape = (sp.factor_terms(rate) if rate.is_Add else rate).as_independent(*states, TIME, as_Add=False)
            shape = shape.xreplace(dict.fromkeys(shape.atoms(sp.exp), sp.S.One))
            if plainly_positive(shape) and not plainly_positive(scale):
                found.append((flow, scale))
    return found
