"""What a model's own form casts doubt on: negative rates, fractions outside 0 to 1, and mistyped names."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache

import sympy as sp

from alcsym.algebra.domain import plainly_positive
from alcsym.model.parts import TIME, Flow
from alcsym.model.system import System, parts_of
from alcsym.text.markup import decimal
from alcsym.text.symbols import look


def implausible(model: System) -> list[str]:
    """What is wrong with the model's values, and which of its names look mistyped."""
    flows = tuple(flow for part in parts_of(model) for flow in part.flows if not flow.reversible)
    # An SBML file, which alone has outputs, may use a rate rule for anything, with constants of either sign.
    equations = [] if model.outputs else [pair for part in parts_of(model) for pair in part.equations.items()]
    found = list(_doubts(model, flows, [rate for _, rate in equations]))
    if not model.outputs:
        found += _slips(model, flows, equations)
        found += _lookalikes((*model.states, *model.parameters, *model.definitions))
    return list(dict.fromkeys(found))


def _doubts(model: System, flows: tuple[Flow, ...], equations: Collection[sp.Expr]) -> Iterator[str]:
    """What is wrong with these values. A parameter is named once, and not again with each flow that it spoils."""
    values = model.values
    wrong = [p for p in model.fractions if p in values and not 0 <= values[p] <= 1]
    for p in wrong:
        yield f"{p} = {decimal(values[p])} is listed under fractions, but does not lie between 0 and 1"
    for p in (p for p, value in values.items() if value.is_negative and p not in wrong):
        if any(p in _factors(rate) for rate in (*(flow.rate for flow in flows), *equations)):
            wrong.append(p)
            yield f"{p} = {decimal(values[p])} is negative, but it is a rate or a factor of one"
    for flow, scale in _uncertain(model.states, flows):
        if not scale.has(*wrong) and scale.xreplace(values).is_negative:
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


def _slips(model: System, flows: tuple[Flow, ...], equations: Collection[tuple[sp.Symbol, sp.Expr]]) -> Iterator[str]:
    """Names that look mistyped. Where names are inferred, a slip becomes a state, or a parameter with no value."""
    states, unvalued = model.states, [p for p, value in model.parameters.items() if value is None]
    drains = [(flow.source, flow.rate) for flow in flows if flow.source is not None]
    drains += [(x, -term) for x, e in equations for term in sp.Add.make_args(e) if term.could_extract_minus_sign()]
    suspects, said = (*states, *unvalued), set()
    for x, rate in ((x, rate) for x, rate in drains if not rate.has(x)):
        fault = f"the rate {rate} drains {x}, but does not hold it"
        factor = rf"(?<!_){re.escape(x.name)}($|[^a-z0-9_]|{'|'.join(re.escape(y.name) for y in states)})"
        for name in filter(rate.has, suspects):
            if name != rate and name.name.lower() == x.name.lower() or _near(name.name, x.name):
                said.add(frozenset((name, x)))
                yield f"{fault}. Are '{name}' and '{x}' meant to be one name?"
            elif name in unvalued and re.search(factor, name.name):
                yield f"{fault}. '{name}' is read as one parameter: write a product with *"
    for k, x in enumerate(states):
        for name in suspects[k + 1 :]:
            # A last letter often tells groups apart, as in Adultm and Adultf, or a state from its rate.
            if _near(name.name, x.name) and frozenset((name, x)) not in said and not _same_stem(name.name, x.name):
                yield f"'{name}' and '{x}' are read as two things. Are they meant to be one name?"


def _lookalikes(names: Iterable[sp.Symbol]) -> Iterator[str]:
    """Names such as k1 and k_1, which no reader of a formula could tell apart."""
    first: dict[str, sp.Symbol] = {}
    for name in names:
        if (other := first.setdefault(look(name.name), name)) != name:
            yield f"'{other}' and '{name}' are read as two things, but are typeset alike. Rename one of them"


def _near(first: str, second: str) -> bool:
    """Whether two words differ by one letter that is added, dropped, changed or moved, or in letter case."""
    return max(len(first), len(second)) > 3 and not _shortened(first).isdisjoint(_shortened(second))


def _same_stem(first: str, second: str) -> bool:
    """Whether they differ only in a last letter, and not as a plural does."""
    first, second = first.lower(), second.lower()
    return bool({first, first[:-1]} & {second, second[:-1]}) and first.removesuffix("s") != second.removesuffix("s")


@lru_cache(maxsize=8192)
def _shortened(name: str) -> frozenset[str]:
    """The name, and the name less a small letter. The first, and a digit, capital or subscript, is taken as meant."""
    word = name.partition("_")[0][:40]
    less = (name[:k] + name[k + 1 :] for k in range(1, len(word)) if word[k].islower())
    return frozenset(map(str.lower, (name, *less)))
