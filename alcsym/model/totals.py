"""What the equations keep constant: linear combinations of the states, and the total."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce

import sympy as sp

from alcsym.algebra.linear import kernel
from alcsym.algebra.matrices import most_relations
from alcsym.algebra.ring import Poly, Ratio, Ring, factor
from alcsym.algebra.signs import is_zero
from alcsym.errors import InputError
from alcsym.model.parts import TIME
from alcsym.model.system import Changes


def _denominator(ratios: Iterable[Ratio], ring: Ring) -> Poly:
    return reduce(lambda a, b: a * b / a.gcd(b), (ratio.bottom for ratio in ratios), ring.one)


def first_integrals(odes: Changes) -> list[sp.Expr]:
    """A basis of the combinations c·x with c·f(x) = 0 for all x and all parameters.

    A common denominator of many rates is huge. So each distinct term is first replaced by its own power of one state.
    What is conserved then is conserved by the model, and if that is as many laws as it can have, it is all of them.
    """
    moving, powers = {*odes, TIME}, dict[frozenset[sp.Expr], sp.Expr]()

    def simpler(term: sp.Expr) -> sp.Expr:
        shape = frozenset(part for part in sp.Mul.make_args(term) if part.free_symbols & moving)
        constant = (part for part in sp.Mul.make_args(term) if part not in shape)
        return sp.Mul(*constant, powers.setdefault(shape, next(iter(odes)) ** len(powers)))

    if not odes or (most := most_relations(list(odes.values()), moving)) == 0:
        return []
    if any(p.base.is_Add and p.exp.is_negative for rate in odes.values() for p in rate.atoms(sp.Pow)):
        found = _relations({x: sp.Add(*map(simpler, sp.Add.make_args(rate))) for x, rate in odes.items()})
        if len(found) == most:
            return found
    return _relations(odes)


def _relations(odes: Changes) -> list[sp.Expr]:
    """Over a common denominator, each monomial in the states must cancel in c·f: one linear equation for c."""
    states = list(odes)
    ring = Ring(states, odes.values())
    moving = [i for i, g in enumerate(ring.symbols) if g.has(*states, TIME)]
    rates = [ring.ratio(rate) for rate in odes.values()]
    common = _denominator(rates, ring)
    size, zero = len(rates), Ratio(0 * ring.one, ring.one)
    rows: dict[tuple[int, ...], list[Ratio]] = {}  # for each monomial in the states, its coefficient in each equation
    for j, rate in enumerate(rates):
        for powers, number in (rate.top * (common / rate.bottom)).terms():
            constant = tuple(0 if i in moving else power for i, power in enumerate(powers))
            row = rows.setdefault(tuple(powers[i] for i in moving), [zero] * size)
            row[j] += Ratio(ring.context.from_dict({constant: number}), ring.one)
    found = []
    for weights in kernel(list(rows.values()) or [[zero] * size], ring.unit):
        scale = Ratio(_denominator(weights, ring), ring.one)
        found.append(sp.Add(*(ring.factored(w * scale) * x for x, w in zip(states, weights, strict=True) if w)))
    return found


def leaks(total: sp.Expr, members: Sequence[sp.Symbol], changes: Iterable[Changes]) -> list[sp.Expr]:
    """What the `changes` add to the sum of the `members` once that equals the total, unless it is nothing."""
    level = {members[0]: total - sp.Add(*members[1:])}
    sums = (sp.Add(*(change[x] for x in members)).xreplace(level) for change in changes)
    return [s for s in sums if not is_zero(s)]


def population(
    total: sp.Expr, changes: Sequence[Changes], candidates: Iterable[tuple[sp.Symbol, ...]]
) -> tuple[sp.Symbol, ...]:
    """The first of the `candidates` whose sum, once it equals the total, none of the `changes` alters."""
    faults = []
    for members in filter(None, candidates):
        if not (sums := leaks(total, members, changes)):
            return members
        faults.append(f"{sp.Add(*members)} changes by {factor(sums[0])}")
    raise InputError(
        f"total: the model does not keep it at {total}, since {faults[0]}. "
        "Balance the inflows and outflows, or remove 'total'"
    )
