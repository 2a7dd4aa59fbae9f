"""Infer the infected states where that is safe, and otherwise ask."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress, product

import sympy as sp

from alcsym.algebra.ring import Ring
from alcsym.analysis.threshold.moves import Move, moves, reached
from alcsym.errors import AnalysisError
from alcsym.model.core import Model, listing_infected
from alcsym.model.terms import terms_of

Group = frozenset[sp.Symbol]
_DENOMINATORS = 3


def names(symbols: Iterable[sp.Symbol]) -> str:
    return ", ".join(map(str, symbols))


def _monomials(rate: sp.Expr, states: tuple[sp.Symbol, ...]) -> set[Group]:
    """The states in each monomial of the numerator. With many denominators, each term keeps its own."""
    if sum(power.exp.is_negative is True and power.base.is_Add for power in rate.atoms(sp.Pow)) > _DENOMINATORS:
        return _supports(rate, frozenset(states))
    own = sorted(rate.free_symbols & set(states), key=states.index)
    return {frozenset(compress(own, powers)) for powers in Ring(own, [rate]).ratio(rate).top.monoms()}


def _supports(formula: sp.Expr, states: Group) -> set[Group]:
    if formula.is_Add:
        return set().union(*(_supports(term, states) for term in formula.args))
    if formula.is_Mul:
        return {frozenset().union(*sets) for sets in product(*(_supports(part, states) for part in formula.args))}
    if formula.is_Pow and formula.exp.is_positive:
        return _supports(formula.base, states)
    return {states & {formula}}


def _siphons(model: Model, entries: set[sp.Symbol]) -> dict[Group, set[sp.Symbol]]:
    """The sets that stay empty once they are all empty, each with the `entries` for which it is a smallest one.

    A set stays empty when every monomial in the numerators of its equations holds one of its states. A monomial that
    does not is blocked by adding any one of its own states, so the search branches there.
    """
    monomials = {x: _monomials(rate, model.states) for x, rate in model.odes.items()}
    found: dict[Group, set[sp.Symbol]] = {}
    for state in (x for x in model.states if x in entries):
        start = frozenset([state])
        seen, closed, pending = {start}, set[Group](), [start]
        while pending:
            pending.sort(key=len, reverse=True)
            if any(group <= pending[-1] for group in closed):
                pending.pop()
                continue
            chosen = pending.pop()
            feeding = [monomial for x in chosen for monomial in monomials[x] if monomial.isdisjoint(chosen)]
            if not feeding:
                closed.add(chosen)
                continue
            if single := frozenset().union(*(monomial for monomial in feeding if len(monomial) == 1)):
                options = [chosen | single] * all(feeding)
            else:
                # A state that would complete a set found already leads to nothing smaller.
                useless = {y for group in closed if len(group - chosen) == 1 for y in group - chosen}
                options = [chosen | {y} for y in min((monomial - useless for monomial in feeding), key=len)]
            pending += set(options) - seen
            seen.update(options)
        for group in (group for group in closed if not any(other < group for other in closed)):
            found.setdefault(group, set()).add(state)
    return found


@dataclass(frozen=True)
class _Candidate:
    """States that stay empty, and otherwise grow by `contacts` with the `sources`, which lie outside them."""

    states: Group
    contacts: list[Move]
    sources: Group
    fed_by_births: bool


def _candidate(model: Model, group: Group, entries: set[sp.Symbol]) -> _Candidate | None:
    """Test whether a set that stays empty behaves as the infected do, and is entered at one of the `entries`."""
    everything = moves(model, group)
    contacts = [move for move in everything if move.kind == "contact" and move.factors & group]
    recruiting = [move for move in contacts if move.source or move.factors - group]
    if recruiting:
        contacts = recruiting
    else:
        # Only a bracket such as 1 - I limits it. That is an infection if it is the whole model, and else may be prey.
        contacts = [move for move in contacts if move.pools]
        acting = {x for move in everything if group & {move.source, move.target} for x in move.rate.free_symbols}
        if not contacts or not acting & set(model.states) <= group.union(*(move.pools for move in contacts)):
            return None
    steps = [(y, move.target) for move in everything if len(move.factors & group) == 1 for y in move.factors & group]
    # A state that only counts the cases leads nowhere, and nobody leaves it.
    onward = {y for y, target in steps if target in group} | {move.source for move in everything}
    if not any(move.target in entries & onward for move in contacts):
        return None
    # Infection also stops when there are no mosquitoes. But the healthy ones are its victims: it does not lead to them.
    infectable = reached((step for step in steps if step[1] in group), (move.target for move in contacts))
    if any(move.source in group - infectable and len(move.factors) > 1 for move in everything):
        return None
    sources = frozenset(x for move in recruiting for x in ([move.source] if move.source else move.factors - group))
    births = any(move.target in sources and move.source is None and move.target in move.factors for move in everything)
    return _Candidate(group, contacts, sources, births)


def _may_be_entered(model: Model) -> set[sp.Symbol]:
    """All states but those that fill only by linear moves out of others, as the recovered do. This saves work."""
    states = frozenset(model.states)
    if any(flow.infection for flow in model.flows):
        return set(states)
    curved = {x for x in states if any(len(support) > 1 for support in _supports(model.odes[x], states))}
    summands = [(x, part) for x in states for part in sp.Add.make_args(model.odes[x])]
    simple = [(x, part) for x, part in summands if any(len(support) < 2 for support in _supports(part, states))]
    terms = [(x, term) for x, part in simple for term in terms_of(part, states)]
    # In a linear model, S may lose at a rate b I. That is an infection all the same.
    taken = {term.shape for x, term in terms if not term.gain and term.shape != x}
    return curved | {x for x, term in terms if not term.shape.is_Symbol or term.shape in taken}


def infer_infected(model: Model) -> tuple[sp.Symbol, ...]:
    """The states that stay empty without contagion, and fill by recruiting from the others."""
    siphons = _siphons(model, _may_be_entered(model)).items()
    found = list(filter(None, (_candidate(model, *siphon) for siphon in siphons)))
    if any(candidate.sources for candidate in found):
        found = [candidate for candidate in found if candidate.sources]
    # A set that only recruits from the infected, as recovery by contact does, is a later stage and not a cause.
    union = frozenset().union(*(candidate.states for candidate in found))
    first = [candidate for candidate in found if not candidate.sources or candidate.sources - union]
    separate = [candidate for candidate in first if not any(other.states < candidate.states for other in first)]
    later = [candidate for candidate in found if candidate not in first]
    # Beside an infection, a predator looks like a second strain. But its prey breeds, and need not all turn into it.
    converting = all(move.basis in ("declared", "balanced") for candidate in separate for move in candidate.contacts)
    hunted = any(c.fed_by_births and any(move.basis != "declared" for move in c.contacts) for c in separate)
    if not first or (len(separate) + len(later) > 1 and not converting) or (len(separate) > 1 and hunted):
        options = "; ".join(sorted(names(x for x in model.states if x in c.states) for c in found))
        reason = f"they could be any of: {options}" if found else "no set of states both stays empty and recruits"
        example = listing_infected(x for x in model.states if x in (found[0].states if found else model.states[-1:]))
        raise AnalysisError(f"cannot tell which states are infected ({reason}). Name them, as in {example}")
    return tuple(x for x in model.states if any(x in candidate.states for candidate in first))
