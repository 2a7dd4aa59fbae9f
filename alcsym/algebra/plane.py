"""Cut a rectangle along algebraic curves into open cells, and find which cells touch."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, count, pairwise
from typing import TypeAlias

import flint

from alcsym.algebra.numbers import univariate
from alcsym.algebra.real import factor_basis
from alcsym.algebra.ring import Poly, Ratio, coefficients, same_signs, substitute

Q: TypeAlias = flint.fmpq
Layers: TypeAlias = Sequence[flint.fmpq_poly]  # the coefficients of an outer variable, as polynomials in an inner one
Cell = tuple[int, int]  # a strip, counted from the left, and a cell in it, counted from below
Link = tuple[Cell, Cell, int | None]  # cells that share an edge, and the number of the curve that it lies on, if any
_NEAR = Q(1, 2**32)  # how close to its edge, relative to its width, a strip's cells are first compared with the next
_SHIFT, _ZERO = flint.fmpz_poly([1, 1]), flint.fmpz(0)


@dataclass
class Crossing:
    """The one root of `polynomial` from `low` to `high`, where curve number `curve` crosses a line."""

    polynomial: flint.fmpq_poly
    curve: int
    low: Q
    high: Q

    @cached_property
    def rising(self) -> bool:
        return bool(self.polynomial(self.high) > _ZERO)

    def halve(self) -> None:
        if (self.polynomial(middle := (self.low + self.high) / 2) > _ZERO) == self.rising:
            self.high = middle
        else:
            self.low = middle

    def narrow(self, width: Q) -> None:
        while self.high - self.low > width:
            self.halve()

    def is_below(self, height: Q) -> bool:
        """For a height that is not the root."""
        while self.low <= height <= self.high:
            self.halve()
        return bool(self.high < height)


def _onto_unit(polynomial: flint.fmpq_poly, low: Q, high: Q) -> flint.fmpz_poly:
    """A polynomial whose roots between 0 and 1 answer to this one's between `low` and `high`."""
    return polynomial(flint.fmpq_poly([low, high - low])).numer()


def _most_roots(unit: flint.fmpz_poly) -> int:
    """Descartes' bound on the roots strictly between 0 and 1. It is exact if it is 0 or 1."""
    signs = [c > _ZERO for c in flint.fmpz_poly(unit.coeffs()[::-1])(_SHIFT).coeffs() if c]
    return sum(s != t for s, t in pairwise(signs))


def _isolate(squarefree: flint.fmpq_poly, low: Q, high: Q) -> Iterator[tuple[Q, Q]]:
    """Descartes' rule on ever smaller intervals. Each that is yielded is a root itself, or has none at its ends."""
    if squarefree.degree() == 1:
        if low < (root := -squarefree[0] / squarefree[1]) < high:
            yield root, root
        return
    pending = [(_onto_unit(squarefree, low, high), low, high)]
    while pending:
        unit, a, b = pending.pop()
        if (changes := _most_roots(unit)) == 1 and unit[0] and unit(1):
            yield a, b
        elif changes:
            middle, top = (a + b) / 2, unit.degree()
            left = flint.fmpz_poly([c << (top - k) for k, c in enumerate(unit.coeffs())])
            pending += [(left, a, middle), (right := left(_SHIFT), middle, b)]
            if not right[0]:
                yield middle, middle


def crossings(polynomials: Sequence[flint.fmpq_poly], low: Q, high: Q) -> list[Crossing]:
    """The distinct roots strictly between two ends, in order, in intervals that touch neither them nor each other."""
    factors = dict[str, tuple[int, flint.fmpq_poly]]()
    for curve, polynomial in enumerate(polynomials):
        for factor, _ in polynomial.factor()[1]:
            factors.setdefault(str(factor), (curve, factor))
    return _simple_crossings(factors.values(), low, high)


def _simple_crossings(numbered: Iterable[tuple[int, flint.fmpq_poly]], low: Q, high: Q) -> list[Crossing]:
    """As `crossings`, for polynomials that have no multiple root and share none."""
    found = [Crossing(p, curve, a, b) for curve, p in numbered for a, b in _isolate(p, low, high)]
    while True:
        found.sort(key=lambda c: c.low)
        unclear = [c for pair in pairwise(found) if pair[0].high >= pair[1].low for c in pair]
        unclear += [c for c in found if c.low <= low or c.high >= high]
        if not unclear:
            return found
        for c in unclear:
            c.halve()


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


def _lines(curves: Sequence[Layers], value: Q) -> list[flint.fmpq_poly]:
    """Polynomials in the outer variable, at a value of the inner one."""
    return [flint.fmpq_poly([c(value) for c in layers]) for layers in curves]


def _resultant(p: Layers, q: Layers) -> flint.fmpq_poly:
    """Eliminate the outer variable. With long coefficients, interpolation is many times quicker than subresultants."""
    inner = [max(c.degree() for c in layers) for layers in (p, q)]
    total = [max(k + c.degree() for k, c in enumerate(layers)) for layers in (p, q)]
    needed = 1 + min(inner[0] * (len(q) - 1) + inner[1] * (len(p) - 1), total[0] * total[1])  # Sylvester, Bézout
    first = next(a for a in count(1) if all(p[-1](a + k) and q[-1](a + k) for k in range(needed)))
    values = [flint.fmpq_poly.resultant(*_lines([p, q], Q(first + k))) for k in range(needed)]
    differences = []
    while any(values):
        differences.append(values[0])
        values = [b - a for a, b in pairwise(values)]
    found = flint.fmpq_poly([])
    for k, difference in reversed(list(enumerate(differences))):  # Newton's forward formula
        found = difference + found * flint.fmpq_poly([-first - k, 1]) / (k + 1)
    return found


class Decomposition:
    """An open cylindrical decomposition. Within a strip, the curves neither meet nor turn back nor leave the box."""

    def __init__(self, polynomials: Sequence[Poly], box: dict[int, tuple[Q, Q]]) -> None:
        (x, self.across), (y, self.up) = box.items()
        self.curves = [p for p in factor_basis(polynomials) if not misses(p, box)]
        self._in_y, self._in_x = ([list(map(univariate, coefficients(p, v))) for p in self.curves] for v in (y, x))
        sloping = [p for p in self._in_y if len(p) > 1]
        # The curves come first, so that a cut which is itself a curve has that curve's number.
        shadows = [p[0] if len(p) == 1 else flint.fmpq_poly([1]) for p in self._in_y]
        shadows += [side for end in self.up for side in _lines(self._in_x, end)]
        shadows += [p[0] for p in sloping]  # with the next two lines, Lazard's projection
        shadows += [_resultant(p, [k * c for k, c in enumerate(p)][1:]) for p in sloping]
        shadows += [_resultant(p, q) for p, q in combinations(sloping, 2)]
        self.cuts = crossings(shadows, *self.across)
        self.strips = gaps(self.cuts, *self.across)
        self._fibres = dict[Q, list[Crossing]]()

    def fibre(self, place: Q) -> list[Crossing]:
        """Where the curves cross a vertical line that is no cut."""
        if place not in self._fibres:
            self._fibres[place] = _simple_crossings(enumerate(_lines(self._in_y, place)), *self.up)
        return self._fibres[place]

    def samples(self, strip: int, share: Q = Q(1, 2)) -> list[tuple[Q, Q]]:  # noqa: B008
        place = simple_point(*self.strips[strip], share)
        return [(place, simple_point(*gap, share)) for gap in gaps(self.fibre(place), *self.up)]

    def stacked(self) -> Iterator[Link]:
        """The cells that lie on one another within a strip."""
        for i, strip in enumerate(self.strips):
            for j, crossing in enumerate(self.fibre(simple_point(*strip))):
                yield (i, j), (i, j + 1), crossing.curve

    def plainly_across(self, i: int) -> list[Link]:
        """Cells that share an edge on cut i. Each link is certain, but a very narrow passage can be missed."""
        if self.cuts[i].curve < len(self.curves):
            return self.exactly_across(i)
        sides, links = self._sides(i, _NEAR), list[Link]()
        for k, side in enumerate(sides):
            for j, gap in enumerate(gaps(self.fibre(side), *self.up)):
                if not any(link[k] == (i + k, j) for link in links) and (
                    link := self._link(i, sides, simple_point(*gap))
                ):
                    links.append(link)
        return links

    def may_touch(self, left: Cell, right: Cell, links: Sequence[Link]) -> bool:
        """Whether `plainly_across` could have missed a passage between two cells, given the `links` that it found.

        Passages do not cross each other, and no curve's polynomial changes sign in one.
        """

        def signs(cell: Cell) -> list[bool]:
            place, height = self.samples(cell[0])[cell[1]]
            return [p(height) > 0 for p in _lines(self._in_y, place)]

        return all((left[1] - a[1]) * (right[1] - b[1]) >= 0 for a, b, _ in links) and signs(left) == signs(right)

    def exactly_across(self, i: int) -> list[Link]:
        """All the cells that share an edge on cut i. This is slow where the cut has a high degree.

        The heights at which a curve meets the cut are among the roots of its resultant with the cut's polynomial.
        At any other height, a short enough level line across the cut meets no curve.
        """
        cut = [flint.fmpq_poly([c]) for c in self.cuts[i].polynomial.coeffs()]
        norms = [_resultant(p, cut) for p in self._in_x if any(c.degree() > 0 for c in p)]
        links, near = list[Link](), _NEAR
        for gap in gaps(crossings(norms, *self.up), *self.up):
            while not (link := self._link(i, self._sides(i, near), simple_point(*gap))):
                near *= _NEAR
            links.append(link)
        return list(dict.fromkeys(links))

    def _sides(self, i: int, near: Q) -> tuple[Q, Q]:
        """A place on either side of cut i, within about this share of the narrower strip."""
        cut, reach = self.cuts[i], near * min(b - a for a, b in self.strips[i : i + 2])
        cut.narrow(reach)
        return simple_point(cut.low - reach, cut.low), simple_point(cut.high, cut.high + reach)

    def _link(self, i: int, sides: tuple[Q, Q], height: Q) -> Link | None:
        """The cells at the ends of a level line across cut i, if it is shown to meet no curve but the cut itself."""
        for level, layers in zip(_lines(self._in_x, height), self._in_y, strict=True):
            if len(layers) > 1 and (not all(map(level, sides)) or _most_roots(_onto_unit(level, *sides))):
                return None
        left, right = (sum(c.is_below(height) for c in self.fibre(side)) for side in sides)
        return (i, left), (i + 1, right), self.cuts[i].curve if self.cuts[i].curve < len(self.curves) else None

    def trace(self, strip: int, steps: int) -> tuple[list[float], list[list[float]]]:
        """For drawing: places across a strip, closer near its edges, and the heights of its cells' edges there."""
        ends = [self.across[0], *(end for cut in self.cuts for end in (cut.low, cut.high)), self.across[1]]
        (low, high), places, heights = ends[2 * strip : 2 * strip + 2], [], []
        for k in range(steps + 1):
            share = Q(k * k * (3 * steps - 2 * k) * 10**6 + steps**3, steps**3 * (10**6 + 2))
            middle, slack = low + share * (high - low), (high - low) / 10**7
            lines = _lines(self._in_y, place := simple_point(middle - slack, middle + slack))
            found = [Crossing(p, j, *ends) for j, p in enumerate(lines) for ends in _isolate(p, *self.up)]
            for c in found:
                c.narrow((self.up[1] - self.up[0]) / 10**5)
            places.append(float(place))
            heights.append([float(h) for h in (self.up[0], *sorted(c.low for c in found), self.up[1])])
        return places, [list(edge) for edge in zip(*heights, strict=True)]
