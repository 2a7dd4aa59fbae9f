"""Infer the infected states where that is safe, and otherwise ask."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

import sympy as sp

from alcsym.algebra.ring import Ring
from alcsym.analysis.threshold.moves import Move, moves, reached
from alcsym.errors import AnalysisError
from alcsym.model.core import Model

Group = frozenset[sp.Symbol]


def names(symbols: Iterable[sp.Symbol]) -> str:
    return ", ".join(map(str, symbols))


def _siphons(model: Model) -> dict[Group, set[sp.Symbol]]:
    """The sets that stay empty once they are all empty, each with the states for which it is a smallest such set.

    A set stays empty when every monomial in the numerators of its equations holds one of its states. A monomial that
    does not is blocked by adding any one of its own states, so the search branches there.
    """
    ring = Ring(model.states, model.odes.values())
    monomials = {
        x: {frozenset(compress(model.states, powers)) for powers in ring.ratio(f).top.monoms()}
        for x, f in model.odes.items()
    }
    found: dict[Group, set[sp.Symbol]] = {}
    for state in model.states:
        start = frozenset([state])
        seen, closed, pending = {start}, set(), [start]
        while pending:
            chosen = pending.pop()
            if feeding := [monomial for x in chosen for monomial in monomials[x] if not monomial & chosen]:
                larger = {chosen | {y} for y in min(feeding, key=len)} - seen
                seen |= larger
                pending += larger
            else:
                closed.add(chosen)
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
    if not recruiting:
        # Only a bracket such as 1 - I limits it. That is an infection if it is the whole model, and else may be prey.
        contacts = [move for move in contacts if move.pools]
        acting = {x for move in everything if group & {move.source, move.target} for x in move.rate.free_symbols}
        if not contacts or not acting & set(model.states) <= group.union(*(move.pools for move in contacts)):
            return None
    steps = [(y, move.target) for move in everything if len(move.factors & group) == 1 for y in move.factors & group]
    # A state that only counts the cases leads nowhere, and nobody leaves it.
    onward = {y for y, target in steps if target in group} | {move.source for move in everything}
    if not any(move.target in entries & onward for move in recruiting or contacts):
        return None
    # Infection also stops when there are no mosquitoes. But the healthy ones are its victims: it does not lead to them.
    infectable = reached((step for step in steps if step[1] in group), (move.target for move in recruiting or contacts))
    if any(move.source in group - infectable and len(move.factors) > 1 for move in everything):
        return None
    sources = frozenset(x for move in recruiting for x in ([move.source] if move.source else move.factors - group))
    births = any(move.target in sources and move.source is None and move.target in move.factors for move in everything)
    return _Candidate(group, recruiting or contacts, sources, births)


def infer_infected(model: Model) -> tuple[sp.Symbol, ...]:
    """The states that stay empty without contagion, and fill by recruiting from the others."""
    found = list(filter(None, (_candidate(model, *siphon) for siphon in _siphons(model).items())))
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
        raise AnalysisError(
            f"cannot tell which states are infected ({reason}). List them in 'infected', or with --infected"
        )
    return tuple(x for x in model.states if any(x in candidate.states for candidate in first))
