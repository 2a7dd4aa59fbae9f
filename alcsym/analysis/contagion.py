"""Which states are infected, and which flows are new infections."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product

import sympy as sp

from alcsym.algebra.ring import Ring
from alcsym.algebra.signs import sign
from alcsym.errors import AnalysisError
from alcsym.model.core import Flow, Model


def _terms(formula: sp.Expr, states: tuple[sp.Symbol, ...]) -> list[sp.Expr]:
    """Multiply out the sums that hold states. A factor such as 1 - epsilon stays whole."""
    if not formula.has(*states):
        return [formula]
    if formula.is_Add:
        return [term for part in formula.args for term in _terms(part, states)]
    if formula.is_Mul:
        return [sp.Mul(*parts) for parts in product(*(_terms(part, states) for part in formula.args))]
    return [formula]


def all_flows(model: Model) -> list[Flow]:
    """The flows, with each term of an equation read as an inflow or an outflow by its written sign."""
    return [*_moves(model), *_terms_as_flows(model)]


def _moves(model: Model) -> Iterator[Flow]:
    """A reaction counts as a flow to each state that it fills, and one out of each that it drains."""
    for flow in model.flows:
        if not flow.changes:
            yield flow
        drained = [x for x, n in flow.changes if n.could_extract_minus_sign()]
        for x, n in flow.changes:
            if x in drained:
                yield Flow(x, None, -n * flow.rate)
            else:
                yield Flow(
                    next((y for y in drained if y in (model.infected or ())), flow.source),
                    x,
                    n * flow.rate,
                    flow.infection,
                )


def _terms_as_flows(model: Model) -> list[Flow]:
    flows = []
    for x, formula in model.equations.items():
        for term in _terms(formula, model.states):
            scale, rest = term.as_independent(*model.states, as_Add=False)
            for part in sp.Add.make_args(scale) if rest == x or sign(scale) is not None else (scale,):
                outward = sign(part) == -1 or (sign(part) is None and not part.is_Add and part.as_coeff_Mul()[0] < 0)
                flows.append(Flow(x, None, -part * rest) if outward else Flow(None, x, part * rest))
    return flows


def _siphons(model: Model, start: frozenset[sp.Symbol]) -> set[frozenset[sp.Symbol]]:
    """The smallest sets of states that hold `start` and stay empty once they are all empty."""
    ring = Ring(model.states, model.odes.values())
    supports = {
        x: {
            frozenset(y for y, k in zip(model.states, powers, strict=False) if k)
            for powers in ring.ratio(f).top.monoms()
        }
        for x, f in model.odes.items()
    }
    seen, closed, pending = {start}, set(), [start]
    while pending:
        chosen = pending.pop()
        feeding = [support for x in chosen for support in supports[x] if not support & chosen]
        if not feeding:
            closed.add(chosen)
            continue
        larger = {chosen | {y} for y in min(feeding, key=len)} - seen
        seen |= larger
        pending += larger
    return {s for s in closed if not any(other < s for other in closed)}


def infer_infected(model: Model) -> tuple[sp.Symbol, ...]:
    """The states that stay empty without contagion, and fill by recruiting from the others."""
    found: dict[frozenset[sp.Symbol], set[sp.Symbol]] = {}
    flows = all_flows(model)
    for x in model.states:
        for chosen in _siphons(model, frozenset([x])):
            for flow in flows:
                sources = {flow.source} if flow.source else flow.rate.free_symbols & set(model.states)
                if flow.target == x and flow.infection is not False and sources - chosen and flow.rate.has(*chosen):
                    found.setdefault(chosen, set()).update(sources - chosen)
    # A set that only recruits from the infected, as recovery by contact does, is a later stage and not a cause.
    union = frozenset().union(*found)
    first = {chosen for chosen, sources in found.items() if sources - union}
    if not first:
        options = "; ".join(sorted(names(x for x in model.states if x in chosen) for chosen in found))
        reason = f"they could be any of: {options}" if found else "no set of states both stays empty and recruits"
        raise AnalysisError(f"cannot tell which states are infected ({reason}). List them in 'infected'")
    return tuple(x for x in model.states if any(x in chosen for chosen in first))


def names(symbols: Iterable[sp.Symbol]) -> str:
    return ", ".join(map(str, symbols))


def new_infections(model: Model, infected: tuple[sp.Symbol, ...]) -> dict[sp.Symbol, sp.Expr]:
    """The rate of new infections into each infected state."""
    terms = _terms_as_flows(model)
    flows = [*_moves(model), *terms]
    moves = list(_progressions(model, terms, infected))
    rates = dict.fromkeys(infected, sp.S.Zero)
    for flow in flows:
        new = flow.source not in infected if flow.infection is None else flow.infection
        if flow.target in infected and new and not any(flow is move for move in moves):
            rates[flow.target] += flow.rate
    return rates


def _progressions(model: Model, terms: list[Flow], infected: tuple[sp.Symbol, ...]) -> Iterator[Flow]:
    """The terms c·y, in the equation of another infected state, that the losses of y account for."""
    empty = dict.fromkeys(infected, sp.S.Zero)
    for y in infected:
        losses = [f.rate for f in all_flows(model) if f.source in infected and f.target is None]
        budget = sp.Add(*losses).diff(y).xreplace(empty)
        linear = [f for f in terms if f.target in infected and f.rate.has(y) and not (f.rate / y).has(*model.states)]
        linear = [f for f in linear if f.target != y]
        if _covers(budget, sp.Add(*(f.rate / y for f in linear))):
            yield from linear
            continue
        for flow in linear:
            if _covers(budget, flow.rate / y):
                budget -= flow.rate / y
                yield flow


def _covers(budget: sp.Expr, cost: sp.Expr) -> bool:
    return not budget.has(sp.nan, sp.zoo) and sign(budget - cost) in (0, 1)
