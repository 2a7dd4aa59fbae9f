"""Cut a rectangle along algebraic curves into open cells, and find which cells touch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import flint

from alcsym.algebra.numbers import univariate
from alcsym.algebra.real import factor_basis, project
from alcsym.algebra.ring import Poly, Ratio, degree, same_signs, substitute

Q: TypeAlias = flint.fmpq
Cell = tuple[int, int]  # a strip, counted from the left, and a cell in it, counted from below
_NEAR = Q(1, 2**80)  # how close to the edge of a strip, relative to its width, its cells are compared with the next


@dataclass
class Crossing:
    """The one root of `polynomial` from `low` to `high`, where curve number `curve` crosses a line."""

    polynomial: flint.fmpq_poly
    curve: int
    low: Q
    high: Q

    def narrow(self, width: Q) -> None:
        rising = self.polynomial(self.high) > 0
        while self.high - self.low > width:
            middle = (self.low + self.high) / 2
            if (self.polynomial(middle) > 0) == rising:
                self.high = middle
            else:
                self.low = middle


def _isolate(irreducible: flint.fmpq_poly, low: Q, high: Q) -> Iterator[tuple[Q, Q]]:
    """Descartes' rule on ever smaller intervals. Only a linear polynomial can have a root at the end of one."""
    if irreducible.degree() == 1:
        if low < (root := -irreducible[0] / irreducible[1]) < high:
            yield root, root
        return
    pending = [(irreducible(flint.fmpq_poly([low, high - low])).numer(), low, high)]
    while pending:
        unit, a, b = pending.pop()
        signs = [c > 0 for c in flint.fmpz_poly(unit.coeffs()[::-1])(flint.fmpz_poly([1, 1])).coeffs() if c]
        changes = sum(s != t for s, t in pairwise(signs))
        if changes == 1:
            yield a, b
        elif changes:
            left = flint.fmpz_poly([c << (unit.degree() - k) for k, c in enumerate(unit.coeffs())])
            pending += [(left, a, (a + b) / 2), (left(flint.fmpz_poly([1, 1])), (a + b) / 2, b)]


def crossings(polynomials: Sequence[flint.fmpq_poly], low: Q, high: Q) -> list[Crossing]:
    """The distinct roots strictly between two ends, in order, in intervals that touch neither them nor each other."""
    seen, found = [], []
    for curve, polynomial in enumerate(polynomials):
        for factor, _ in polynomial.factor()[1]:
            if factor not in seen:
                seen.append(factor)
                found += [Crossing(factor, curve, a, b) for a, b in _isolate(factor, low, high)]
    while True:
        found.sort(key=lambda c: c.low)
        unclear = [c for pair in pairwise(found) if pair[0].high >= pair[1].low for c in pair]
        unclear += [c for c in found if c.low <= low or c.high >= high]
        if not unclear:
            return found
        for c in unclear:
            c.narrow((c.high - c.low) / 2)


def gaps(found: Sequence[Crossing], low: Q, high: Q) -> list[tuple[Q, Q]]:
    """An interval between each two roots, narrowed until it is most of the true one."""
    while True:
        ends = list(zip([low, *(c.high for c in found)], [*(c.low for c in found), high], strict=True))
        rooms = [min(b - a, d - c) / 8 for (a, b), (c, d) in pairwise(ends)]
        coarse = [c for c, room in zip(found, rooms, strict=True) if c.high - c.low > room]
        if not coarse:
            return ends
        for c in coarse:
            c.narrow((c.high - c.low) / 4)


def simple_point(low: Q, high: Q, share: Q = Q(1, 2)) -> Q:  # noqa: B008
    """A short decimal near the point that lies this share of the way along an interval."""
    target, unit = low + share * (high - low), Q(1)
    while unit * 8 > high - low:
        unit /= 10
    return (target / unit + Q(1, 2)).floor() * unit


def misses(polynomial: Poly, box: dict[int, tuple[Q, Q]]) -> bool:
    """Whether the signs of its coefficients show that a polynomial has no zero inside a box."""
    for x, (low, high) in box.items():
        u = polynomial.context().gen(x)
        polynomial = substitute(polynomial, x, Ratio(low + high * u, 1 + u))
    return same_signs(polynomial)


class Decomposition:
    """An open cylindrical decomposition. Within a strip, the curves neither meet nor turn back nor leave the box."""

    def __init__(self, polynomials: Sequence[Poly], box: dict[int, tuple[Q, Q]]) -> None:
        (self.x, self.across), (self.y, self.up) = box.items()
        self.curves = [p for p in factor_basis(polynomials) if not misses(p, box)]
        sides = [p.subs({self.y: end}) for p in self.curves for end in self.up]
        shadows = [*self.curves, *project(self.curves, self.y), *sides]
        # The curves come first, so that a cut which is itself a curve has that curve's number.
        flat = [univariate(p) if degree(p, self.y) == 0 else flint.fmpq_poly([1]) for p in shadows]
        self.cuts = crossings(flat, *self.across)
        self.strips = gaps(self.cuts, *self.across)

    def fibre(self, *places: Q) -> list[Crossing]:
        """Where the curves cross these vertical lines."""
        return crossings([univariate(p.subs({self.x: place})) for place in places for p in self.curves], *self.up)

    def samples(self, strip: int, share: Q = Q(1, 2)) -> list[tuple[Q, Q]]:  # noqa: B008
        place = simple_point(*self.strips[strip], share)
        return [(place, simple_point(*gap, share)) for gap in gaps(self.fibre(place), *self.up)]

    def neighbours(self) -> Iterator[tuple[Cell, Cell, int | None]]:
        """Cells that share an edge, with the number of the curve that it lies on, if any."""
        for i, strip in enumerate(self.strips):
            for j, crossing in enumerate(self.fibre(simple_point(*strip))):
                yield (i, j), (i, j + 1), crossing.curve
        for i, cut in enumerate(self.cuts):
            reach = _NEAR * min(b - a for a, b in self.strips[i : i + 2])
            cut.narrow(reach)
            left, right = simple_point(cut.low - reach, cut.low), simple_point(cut.high, cut.high + reach)
            for gap in gaps(self.fibre(left, right), *self.up):
                height = simple_point(*gap)
                level = [univariate(p.subs({self.y: height})) for p in self.curves if degree(p, self.y) > 0]
                if not any(any(_isolate(f, left, right)) for p in level for f, _ in p.factor()[1]):
                    below = [
                        len(crossings([univariate(p.subs({self.x: x})) for p in self.curves], self.up[0], height))
                        for x in (left, right)
                    ]
                    yield (i, below[0]), (i + 1, below[1]), cut.curve if cut.curve < len(self.curves) else None

    def trace(self, strip: int, steps: int) -> tuple[list[float], list[list[float]]]:
        """For drawing: places across a strip, closer near its edges, and the heights of its cells' edges there."""
        ends = [self.across[0], *(end for cut in self.cuts for end in (cut.low, cut.high)), self.across[1]]
        (low, high), places, heights = ends[2 * strip : 2 * strip + 2], [], []
        for k in range(steps + 1):
            share = Q(k * k * (3 * steps - 2 * k) * 10**6 + steps**3, steps**3 * (10**6 + 2))
            found = self.fibre(place := low + share * (high - low))
            for c in found:
                c.narrow((self.up[1] - self.up[0]) / 10**5)
            places.append(float(place))
            heights.append([float(h) for h in (self.up[0], *(c.low for c in found), self.up[1])])
        return places, [list(edge) for edge in zip(*heights, strict=True)]
