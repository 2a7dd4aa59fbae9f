"""Where admissible equilibria appear, vanish or change stability along a parameter, without a bifurcation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from alcsym.algebra.elimination import Chain
from alcsym.algebra.lifting import lift
from alcsym.algebra.numbers import Number, univariate
from alcsym.algebra.plane import Q, crossings, gaps, simple_point
from alcsym.algebra.ring import Ratio, coefficients, to_sympy
from alcsym.analysis.equilibria import exact_equilibria
from alcsym.analysis.parametric.family import Family
from alcsym.text.markup import decimal

_POLE, _EDGE = "reaches a pole, where a rate is undefined", "crosses the edge of the admissible set"
_INFINITY = "goes to infinity"


def _suspects(family: Family, chains: Sequence[Chain]) -> Iterator[tuple[str, Any]]:
    """Each way for a branch to end, with a polynomial in the parameter that vanishes wherever it does."""
    for branch in (b for chain in chains if chain.free == (family.size,) for b in lift(chain, family.spare)):
        watched = [(_INFINITY, value.bottom) for value in branch.values.values()]
        if branch.polynomial is not None:
            watched.append((_INFINITY, coefficients(branch.polynomial, branch.t)[-1]))
        for cause, polynomials in ((_POLE, family.nonzero), (_EDGE, family.bounds)):
            watched += [(cause, branch.value(Ratio(p, family.ring.one)).top) for p in polynomials]
        for cause, polynomial in watched:
            yield from ((cause, univariate(p)) for p in branch.where_zero(polynomial) if not p.is_constant())


def passages(family: Family, chains: Sequence[Chain], low: Q, high: Q, known: Sequence[Number]) -> dict[float, str]:
    """Each such value between `low` and `high`, with a sentence. The bifurcations are at the `known` values.

    The suspects include complex and inadmissible branches, so the equilibria on either side are counted exactly.
    """
    suspects = list(_suspects(family, chains))
    values = crossings([*(p for _, p in suspects), *(value.minimal() for value in known)], low, high)
    between, said = gaps(values, low, high), {}

    @cache
    def counts(gap: int) -> str:
        found = exact_equilibria(family.at(to_sympy(simple_point(*between[gap]))))
        return f"{len(found)} ({len(found.stable)} stable)"

    for i, value in enumerate(values):
        causes = {cause for cause, polynomial in suspects if (polynomial % value.polynomial).is_zero()}
        # Branches cross the edge at every threshold of invasion, and the bifurcation already says so.
        bifurcates = any(k.between(value.low, value.high) for k in known)
        if _POLE in causes:
            causes -= {_EDGE}
        elif bifurcates or not causes:
            continue
        if counts(i) != counts(i + 1):
            while value.high - value.low > abs(value.low) / 10**10:
                value.halve()
            said[float(value.low)] = (
                f"At {family.free[0]} = {decimal(to_sympy(value.low), 8)} a branch {' or '.join(sorted(causes))}, and "
                f"the number of admissible equilibria goes from {counts(i)} to {counts(i + 1)}."
            )
    return said
