"""All real solutions of a polynomial system with numerical coefficients, under sign conditions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod

import flint

from alcsym.algebra.effort import spend, stoppable
from alcsym.algebra.elimination import Chain, triangulate
from alcsym.algebra.lifting import lift
from alcsym.algebra.numbers import Number, Root, in_variable, real_roots, separators, univariate
from alcsym.algebra.ring import Poly, coefficients, degree, discriminant_in, irreducibles, resultant


@dataclass(frozen=True)
class Point:
    root: Root
    coordinates: dict[int, Number]

    def value(self, polynomial: Poly) -> Number:
        terms = (
            prod((self.coordinates[x] ** int(k) for x, k in enumerate(powers) if k), start=self.root.number(c))
            for powers, c in polynomial.terms()
        )
        return sum(terms, self.root.number(0))


@dataclass(frozen=True)
class Continuum:
    """Infinitely many solutions: all points that meet the sign conditions and these equations and inequations."""

    equations: list[Poly]
    nonzero: list[Poly]
    dimension: int
    sample: Point

    def holds(self, point: Point) -> bool:
        return not any(map(point.value, self.equations)) and all(map(point.value, self.nonzero))


@stoppable
def solve_real(
    equations: Sequence[Poly],
    nonzero: Sequence[Poly],
    nonnegative: Sequence[Poly],
    unknowns: Sequence[int],
    spare: int,
    held: Sequence[int] = (),
) -> tuple[list[Point], list[Continuum]]:
    """The continua in {equations = 0, nonzero != 0, nonnegative >= 0}, and the points that are in none of them."""

    def exists(zero: list[Poly], other: list[Poly]) -> bool:
        return any(_pieces(zero, other, nonnegative, unknowns, spare))

    pieces = list(_pieces(equations, nonzero, nonnegative, unknowns, spare, held))
    continua = []
    for piece in (p for p in pieces if isinstance(p, Continuum)):
        # An inequation that only kept the cases of the elimination apart cuts a hole in the continuum. Fill it.
        needed = factor_basis(piece.nonzero)
        for condition in list(needed):
            hole, others = [*piece.equations, condition], [p for p in needed if p != condition]
            if not any(exists(hole, [*others, f]) for f in equations) and not any(
                exists([*hole, p], others) for p in nonzero
            ):
                needed = others
        continua.append(replace(piece, nonzero=needed))
    return [p for p in pieces if isinstance(p, Point) and not any(c.holds(p) for c in continua)], continua


def _pieces(
    equations: Sequence[Poly],
    nonzero: Sequence[Poly],
    nonnegative: Sequence[Poly],
    unknowns: Sequence[int],
    spare: int,
    held: Sequence[int] = (),
) -> Iterator[Point | Continuum]:
    """Disjoint points and continua that make up {equations = 0, nonzero != 0, nonnegative >= 0}.

    A piece with free unknowns has finitely many solutions over each value of them, and their number changes only
    on its border. So one rational sample from each open cell shows whether a continuum is real and meets the
    conditions. If none does, what is left lies over the border, which has one dimension less.
    """
    signed = [x for x in unknowns if any(p == p.context().gen(x) for p in nonnegative)]
    for chain in triangulate(equations, nonzero, unknowns, nonnegative=signed, held=held):
        if not chain.free:
            yield from (p for p in _points(chain, spare) if all(p.value(g).sign() >= 0 for g in nonnegative))
            continue
        system, excluded, border = chain.equations(), chain.inequations(), _border(chain, nonnegative)
        generator = equations[0].context().gen
        for sample in _cells(border, chain.free, signed):
            fixed = [generator(x) - value for x, value in sample.items()]
            point = next(_pieces([*system, *fixed], excluded, nonnegative, unknowns, spare), None)
            if isinstance(point, Point):
                yield Continuum(system, excluded, len(chain.free), point)
                break
        else:
            for i, edge in enumerate(border):
                yield from _pieces([*system, edge], [*excluded, *border[:i]], nonnegative, unknowns, spare, held)


def _points(chain: Chain, spare: int) -> Iterator[Point]:
    for solution in lift(chain, spare):
        defining = flint.fmpq_poly([0, 1]) if solution.polynomial is None else univariate(solution.polynomial)
        spend(defining.degree() ** 3 * len(solution.values))  # each division in the field is a linear solve
        roots = real_roots(defining)
        if roots:
            number = roots[0].number
            values = {x: number(univariate(v.top)) / number(univariate(v.bottom)) for x, v in solution.values.items()}
            yield from (Point(root, {x: Number(root, v.value) for x, v in values.items()}) for root in roots)


def adjoin(point: Point, polynomial: Sequence[Number]) -> Iterator[tuple[Point, Number]]:
    """Each real root of a polynomial, highest power first, with `point` rewritten in a field that holds that root."""
    x, t, _ = flint.fmpq_mpoly_ctx.get(("x", 3), "lex").gens()
    equation = sum((in_variable(c.value, t) * x**k for k, c in enumerate(reversed(polynomial))), 0 * x)
    for found in solve_real([in_variable(point.root.polynomial, t), equation], [], [], (0, 1), 2)[0]:
        if found.coordinates[1].rank(point.root.polynomial) == point.root.index:  # and not one of its conjugates
            coordinates = {i: found.value(in_variable(v.value, t)) for i, v in point.coordinates.items()}
            yield Point(found.root, coordinates), found.coordinates[0]


def factor_basis(polynomials: Sequence[Poly]) -> list[Poly]:
    found: list[Poly] = []
    for polynomial in polynomials:
        found += [f for f in irreducibles(polynomial) if f not in found]
    return found


def project(basis: list[Poly], x: int) -> list[Poly]:
    """Lazard's projection: where none of these vanishes, the real roots in x neither meet nor escape."""
    having = [p for p in basis if degree(p, x) > 0]
    result = [p for p in basis if degree(p, x) <= 0]
    spend(sum(len(p) * degree(p, x) for p in having) ** 2)
    for p in having:
        terms = [c for c in coefficients(p, x) if not c.is_zero()]
        result += [terms[0], terms[-1], discriminant_in(p, x)]
    return factor_basis(result + [resultant(p, q, x) for p, q in combinations(having, 2)])


def _border(chain: Chain, conditions: Sequence[Poly]) -> list[Poly]:
    basis = factor_basis([*conditions, *chain.inequations()])
    for step in chain.steps:
        x, pivot = step.variable, step.polynomial
        if degree(pivot, x) == 1:
            substituted = (resultant(pivot, p, x) if degree(p, x) > 0 else p for p in basis)
            basis = factor_basis([coefficients(pivot, x)[-1], *substituted])
        else:
            basis = project(factor_basis([pivot, *basis]), x)
    return basis


def _cells(basis: list[Poly], variables: Sequence[int], signed: Sequence[int]) -> Iterator[dict[int, flint.fmpq]]:
    """A rational point in each open cell of a cylindrical decomposition, keeping the `signed` variables positive."""
    if not variables:
        yield {}
        return
    x, *others = variables
    for base in _cells(project(basis, x), others, signed):
        fibre = [univariate(p.subs(base)) for p in basis]
        yield from (base | {x: value} for value in separators(fibre) if value > 0 or x not in signed)
