"""What kind of bifurcation a degenerate equilibrium is, from power series with exact coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import sympy as sp

from alcsym.algebra.extensions import Complex, Series
from alcsym.algebra.linear import characteristic, dot, kernel, locate_roots, solution
from alcsym.algebra.numbers import Number
from alcsym.algebra.real import Point
from alcsym.algebra.ring import evaluate
from alcsym.analysis.family import Family

Vector = list[Any]
ORDER = 8  # to which a branch is expanded


def _add(u: Vector, v: Vector, scale: Any) -> Vector:
    return [a + scale * b for a, b in zip(u, v, strict=True)]


def _transpose(matrix: Sequence[Vector]) -> list[Vector]:
    return [list(column) for column in zip(*matrix, strict=True)]


class Site:
    """An equilibrium of a family with one free parameter. Vectors list the states, and then the parameter."""

    def __init__(self, family: Family, point: Point) -> None:
        self.family, self.number = family, point.root.number
        self.symbols, self.rates = (*family.states, *family.free), list(family.model.odes.values())
        self.centre = [point.coordinates[i] for i in range(family.size + 1)]
        self.zero, self.one = self.number(0), self.number(1)
        self.jacobian = [self.values(row) for row in family.jacobian]
        drift = self.values(rate.diff(family.free[0]) for rate in self.rates)
        self.derivative = [[*row, entry] for row, entry in zip(self.jacobian, drift, strict=True)]
        self.polynomial = characteristic(self.jacobian, self.one)

    def along(
        self,
        formulas: Iterable[sp.Expr],
        terms: Sequence[Vector],
        order: int,
        embed: Callable[[Number], Any] = lambda x: x,
    ) -> list[Series]:
        """Formulas on the curve centre + ε terms[0] + ε² terms[1] + ..., up to ε to the `order`."""
        padding = [embed(self.zero)] * order

        def leaf(node: sp.Expr) -> Series:
            if node.is_Rational:
                return Series((embed(self.zero.root.rational(node)), *padding))
            i = self.symbols.index(node)
            return Series((embed(self.centre[i]), *(term[i] for term in terms), *padding)[: order + 1])

        return [evaluate(formula, leaf) for formula in formulas]

    def values(self, formulas: Iterable[sp.Expr]) -> Vector:
        return [series.terms[0] for series in self.along(formulas, (), 0)]

    def location(self) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
        """The parameter, and all the states of the model."""
        states = (value.exact() for value in self.values(self.family.everything.values()))
        return self.centre[-1].exact(), dict(zip(self.family.everything, states, strict=True))

    def _residual(self, terms: Sequence[Vector], order: int) -> Vector:
        return [series.terms[order] for series in self.along(self.rates, terms, order)]

    def _correction(self, terms: Sequence[Vector]) -> Vector:
        """A next term that keeps the rates zero. The parameter is moved only if it has to be."""
        return solution(self.derivative, [-r for r in self._residual(terms, len(terms) + 1)])

    def _slope_of(self, quantity: Callable[[list[Series]], Series], direction: Vector) -> Number:
        """The derivative, in a direction, of a function of the characteristic polynomial's coefficients."""
        matrix = [self.along(row, [direction], 1) for row in self.family.jacobian]
        return quantity(characteristic(matrix, Series((self.one, self.zero)))).terms[1]

    def singular(self) -> tuple[str, str | None] | None:
        """For a zero eigenvalue: the kind and the direction, or None if the branch passes without turning."""
        tangents = kernel(self.derivative, self.one)
        if len(kernel(self.jacobian, self.one)) > 1:
            return "degenerate", None
        if len(tangents) == 2:
            return self._crossing(*tangents)
        terms = tangents
        while len(terms) < ORDER:
            terms.append(self._correction(terms))
            if terms[-1][-1]:
                return None if len(terms) % 2 else ("fold", None)
        return "degenerate", None

    def _crossing(self, still: Vector, moving: Vector) -> tuple[str, str | None]:
        """The two tangents are the zeros of a quadratic form on the kernel. `still` leaves the parameter alone."""
        (left,) = kernel(_transpose(self.jacobian), self.one)

        def form(direction: Vector) -> Number:
            return dot(left, self._residual([direction], 2))

        a, c = form(still), form(moving)
        b = form(_add(still, moving, self.one)) - a - c
        others = locate_roots(self.polynomial[:-1])
        if (b * b - self.number(4) * a * c).sign() <= 0 or others == "critical":
            return "degenerate", None
        if others == "unstable":
            return "branch", "forward"
        faces = [
            g
            for g, value in zip(self.family.model.bounds, self.values(self.family.model.bounds), strict=True)
            if not value
        ]
        if not a:  # a pitchfork
            tangents = [_add(moving, still, -c / b), still]
        elif not faces:  # each branch lies on both sides
            return "branch", "backward"
        else:
            slopes = zip(*([g.terms[1] for g in self.along(faces, [v], 1)] for v in (still, moving)), strict=True)
            shares = [-along / across for across, along in slopes if across]
            share = next((s for s in shares if not (a * s + b) * s + c), None)
            if share is None:
                return ("branch", "forward") if shares else ("degenerate", None)
            tangents = [_add(moving, still, share), _add(moving, still, -b / a - share)]
        sides = []
        for tangent, other in (tangents, tangents[::-1]):
            terms, cross = [tangent], form(_add(tangent, other, self.one))
            while len(terms) < ORDER:
                terms.append(self._correction(terms))
                terms[-1] = _add(terms[-1], other, -dot(left, self._residual(terms, len(terms) + 1)) / cross)
            shift, *bounds = self.along([self.symbols[-1], *faces], terms, ORDER)
            change = Series((self.zero, *shift.terms[1:]))
            sides.append({change.sign(side) for side in (-1, 1) if all(g.sign(side) >= 0 for g in bounds)})
        if 0 in sides[0] | sides[1]:
            return "degenerate", None
        old = 0 if len(sides[0]) >= len(sides[1]) else 1
        stable_side = self._slope_of(lambda polynomial: polynomial[-1], tangents[old]).sign() * tangents[old][-1].sign()
        return "branch", "backward" if stable_side in sides[0] & sides[1] else "forward"

    def hopf(self) -> tuple[str, Number | None, Number | None] | None:
        """Where two eigenvalues add up to zero: the kind, ω², and 2ω times the first Lyapunov coefficient."""
        # The eigenvalues z and -z are the common roots of the even and odd parts, which are polynomials in z².
        common, rest = list(self.polynomial[0::2]), list(self.polynomial[1::2])
        while any(rest):
            while not rest[0]:
                rest.pop(0)
            while len(common) >= len(rest):
                common = _add(common, rest + [self.zero] * (len(common) - len(rest)), -common[0] / rest[0])[1:]
            common, rest = rest, common
        if len(common) > 2:
            return "degenerate", None, None
        square = common[1] / common[0]
        if square.sign() <= 0:
            return None  # a neutral saddle
        size, zero = self.family.size, self.zero

        def embed(value: Number) -> Complex:
            return Complex(value, zero, square)

        one, root = embed(self.one), Complex(zero, self.one, square)

        def shifted(by: Complex) -> list[Vector]:
            return [
                [embed(entry) - by if i == j else embed(entry) for j, entry in enumerate(row)]
                for i, row in enumerate(self.jacobian)
            ]

        (q,), (p,) = kernel(shifted(root), one), kernel(_transpose(shifted(root)), one)
        bar, (tangent,) = [entry.conjugate() for entry in q], kernel(self.derivative, self.one)
        moved = [[embed(entry.terms[1]) for entry in self.along(row, [tangent], 1)] for row in self.family.jacobian]
        if not (dot(p, [dot(row, q) for row in moved]) / dot(p, q)).real:
            return "degenerate", square, None  # the pair touches the axis, and may not cross it

        def taylor(u: Vector, order: int) -> Vector:
            return [series.terms[order] for series in self.along(self.rates, [[*u[:size], embed(zero)]], order, embed)]

        def odd_part(u: Vector, v: Vector, order: int) -> Vector:
            return _add(taylor(_add(u, v, one), order), taylor(_add(u, v, -one), order), -one)

        def bilinear(u: Vector, v: Vector) -> Vector:
            return [entry / (one + one) for entry in odd_part(u, v, 2)]

        # Kuznetsov, Elements of Applied Bifurcation Theory: the invariant formula for the first Lyapunov coefficient.
        total = _add(odd_part(q, bar, 3), taylor(bar, 3), -one - one)
        total = _add(total, bilinear(q, solution(shifted(embed(zero)), bilinear(q, bar))), -one - one)
        total = _add(total, bilinear(bar, solution(shifted(root + root), bilinear(q, q))), -one)
        return "hopf", square, (dot(p, total) / (dot(p, q) * dot(bar, q))).real
