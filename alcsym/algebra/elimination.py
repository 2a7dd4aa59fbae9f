"""Split a polynomial system into triangular pieces, losing no solution and adding none.

Variables that are not unknowns are generic parameters: a non-zero polynomial in them alone is taken not to vanish.
Every other division is made in two cases, one where the divisor is zero and one where it is not, so the pieces are
disjoint and their union is the solution set.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from alcsym.algebra.ring import (
    Poly,
    Ratio,
    coefficients,
    degree,
    irreducibles,
    pseudo_remainder,
    same_signs,
    substitute,
)
from alcsym.algebra.shape import shape


@dataclass(frozen=True)
class Step:
    """`polynomial` = 0 fixes `variable`, given the later steps. Its leading coefficient does not vanish."""

    variable: int
    polynomial: Poly
    nonzero: tuple[Poly, ...] = ()


@dataclass(frozen=True)
class Chain:
    """A triangular piece. The `free` unknowns have no equation, and `nonzero` holds conditions on them alone."""

    steps: tuple[Step, ...]
    free: tuple[int, ...]
    nonzero: tuple[Poly, ...]

    def equations(self) -> list[Poly]:
        return [step.polynomial for step in self.steps]

    def inequations(self) -> list[Poly]:
        return [*self.nonzero, *(p for step in self.steps for p in step.nonzero)]


def triangulate(
    equations: Iterable[Poly],
    nonzero: Sequence[Poly],
    unknowns: Sequence[int],
    *,
    last: int | None = None,
    nonnegative: Sequence[int] = (),
    held: Sequence[int] = (),
) -> Iterator[Chain]:
    """The pieces of {equations = 0, nonzero != 0}.

    `last` is eliminated last. Pieces on which one of the `nonnegative` variables has to be negative may be left out.
    The `held` unknowns wait until all others are gone, which pays if the equations are linear in those others.
    """
    case = _Case(tuple(unknowns), last, frozenset(nonnegative), frozenset(held)).assuming(nonzero, equations)
    pending = [case] if case else []
    while pending:
        case = pending.pop()
        if case.products:
            pending.extend(reversed([c for c in case.split() if c]))
        else:
            yield Chain(case.steps, case.unknowns, case.nonzero)


@dataclass(frozen=True)
class _Case:
    """One case of the search. Each equation is held as the list of its irreducible factors."""

    unknowns: tuple[int, ...]
    last: int | None
    nonnegative: frozenset[int]
    held: frozenset[int]
    products: tuple[list[Poly], ...] = ()
    nonzero: tuple[Poly, ...] = ()
    steps: tuple[Step, ...] = ()
    target: int | None = None  # once chosen, an unknown is pursued until it is gone: this makes the search end
    shaped: bool = False

    def occurring(self, polynomial: Poly) -> list[int]:
        degrees = polynomial.degrees()
        return [x for x in self.unknowns if degrees[x] > 0]

    def assuming(self, nonzero: Sequence[Poly], zero: Iterable[Poly] = ()) -> _Case | None:
        """This case with more conditions, or None when they visibly contradict each other."""
        known = list(self.nonzero)
        for polynomial in nonzero:
            if polynomial.is_zero():
                return None
            if self.occurring(polynomial):
                known += [f for f in irreducibles(polynomial) if self.occurring(f) and f not in known]
        products = list(self.products)
        for polynomial in zero:
            if not polynomial.is_zero():
                if not self.occurring(polynomial):
                    return None
                products.append([f for f in irreducibles(polynomial) if self.occurring(f)])
        products = [[f for f in fs if f not in known and not self._positive(f, known)] for fs in products]
        if not all(products):
            return None
        single: list[Poly] = []
        for factors in products:
            if len(factors) == 1 and factors[0] not in single:
                single.append(factors[0])
        alone = [xs[0] for xs in map(self.occurring, single) if len(xs) == 1]
        if len(alone) != len(set(alone)):  # distinct irreducible polynomials in one unknown share no root
            return None
        undecided = [fs for fs in products if not any(f in single for f in fs)]
        return replace(self, products=(*([f] for f in single), *undecided), nonzero=tuple(known))

    def _positive(self, polynomial: Poly, nonzero: list[Poly]) -> bool:
        """Whether this is a sum of non-negative terms, one of which is positive."""
        if not self.nonnegative or not same_signs(polynomial):
            return False
        supports = [{x for x, power in enumerate(powers) if power} for powers in polynomial.monoms()]
        strict = {x for x in self.nonnegative if polynomial.context().gen(x) in nonzero}
        return all(s <= self.nonnegative for s in supports) and any(s <= strict for s in supports)

    def split(self) -> Iterator[_Case | None]:
        reducible = [fs for fs in self.products if len(fs) > 1]
        if reducible:
            factors = min(reducible, key=lambda fs: sum(map(len, fs)))
            others = tuple(fs for fs in self.products if fs is not factors)
            for i, factor in enumerate(factors):
                yield replace(self, products=(*others, [factor])).assuming(factors[:i])
            return
        equations = [factors[0] for factors in self.products]
        x, pivot = self._choose(equations)
        *lower, lead = coefficients(pivot, x)
        plain = len(lower) == 1 and self.held.issuperset(self.occurring(lead)) and x not in self.held
        if (len(lower) > 1 or self.occurring(lead)) and not plain and (shaped := self._shortcut(equations)):
            yield replace(self, products=(), shaped=True).assuming([], shaped)
            return
        involved = [p for p in equations if p is not pivot and degree(p, x) > 0]
        rest = replace(self, products=tuple([p] for p in equations if degree(p, x) <= 0), target=x)
        if len(lower) > 1 and involved:
            remainders = (pseudo_remainder(p, pivot, x) for p in involved)
            yield replace(rest, products=(*rest.products, [pivot])).assuming([lead], remainders)
        else:
            yield rest._eliminate(x, pivot, involved)
        if self.occurring(lead):
            tail = pivot - lead * pivot.context().gen(x) ** len(lower)
            yield replace(rest, products=(*rest.products, *([p] for p in involved))).assuming([], [lead, tail])

    def _shortcut(self, equations: list[Poly]) -> list[Poly] | None:
        used = {x for p in equations for x, power in enumerate(p.degrees()) if power > 0}
        if self.shaped or self.target in used or not 3 <= len(used) <= len(equations) or not used <= set(self.unknowns):
            return None
        return shape(equations, sorted(used, key=lambda x: x != self.last))

    def _choose(self, equations: list[Poly]) -> tuple[int, Poly]:
        """The unknown to eliminate next, and the equation to do it with, which is called the pivot.

        Every choice gives the same solutions. It decides how many cases there are and how large they grow, and the
        search ends only because the `target` is kept. Costs are compared entry by entry, and the lowest wins.
        """
        # The unknown that is to come last is taken only from an equation that holds no other.
        choices = [(x, p) for p in equations for x in self.occurring(p) if x != self.last or self.occurring(p) == [x]]
        if self.held and not any(x == self.target for x, _ in choices):
            choices = [(x, p) for x, p in choices if x not in self.held] or choices

        def cost(choice: tuple[int, Poly]) -> tuple[int, ...]:
            x, pivot = choice
            lead, order = coefficients(pivot, x)[-1], degree(pivot, x)
            lead_may_vanish = bool(self.occurring(lead))
            if order == 1 and x not in self.held and self.held and self.held.issuperset(self.occurring(lead)):
                # An exit rate, whose terms have one sign, never vanishes. So it is the best divisor.
                return (-1, not same_signs(lead), len(self.occurring(pivot)), len(pivot))
            if order == 1 and not lead_may_vanish:
                # Plain substitution removes x at once and opens no case, so it comes before all else. The fewer
                # unknowns and terms it puts into the other equations, the better.
                return (0, len(self.occurring(pivot)), len(pivot))
            return (
                1,
                x != self.target,  # as in Euclid's algorithm, remainders lower the degree in one unknown until it goes
                x == self.last,
                order,  # the remainders have a lower degree than the pivot
                lead_may_vanish,  # that would need a second case, in which it is zero
                sum(max(degree(q, x), 0) for q in equations),  # about the number of division steps
                len(lead),  # each step multiplies an equation by the leading coefficient
                len(pivot),
            )

        return min(choices, key=cost)

    def _eliminate(self, x: int, pivot: Poly, involved: list[Poly]) -> _Case | None:
        """Make `pivot` the step for x. It is linear in x, or else the only equation that holds x."""
        *lower, lead = coefficients(pivot, x)
        moved = tuple(p for p in self.nonzero if degree(p, x) > 0)
        case = replace(
            self,
            unknowns=tuple(u for u in self.unknowns if u != x),
            nonzero=tuple(p for p in self.nonzero if degree(p, x) <= 0),
            steps=(*self.steps, Step(x, pivot, moved if len(lower) > 1 else ())),
        )
        if len(lower) > 1:
            return case.assuming([lead])
        value = Ratio(-lower[0], lead)
        nonzero = [lead, *(substitute(p, x, value) for p in moved)]
        return case.assuming(nonzero, (substitute(p, x, value) for p in involved))
