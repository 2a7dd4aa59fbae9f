"""Real algebraic numbers with exact signs.

A number is a polynomial in one real root of an irreducible polynomial, kept reduced. It is zero only when that
polynomial is, and otherwise a certified ball around the root is narrowed until the sign shows.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count, pairwise

import flint
import sympy as sp

from alcsym.algebra.effort import foresee, stoppable
from alcsym.algebra.ring import Poly, to_flint, to_sympy


def univariate(polynomial: Poly) -> flint.fmpq_poly:
    """Convert a polynomial in which at most one variable occurs."""
    dense = flint.fmpq_poly()
    for powers, coefficient in polynomial.terms():
        dense[sum(powers)] = coefficient
    return dense


def in_variable(polynomial: flint.fmpq_poly, x: Poly) -> Poly:
    """The reverse of `univariate`."""
    return sum((c * x**k for k, c in enumerate(polynomial.coeffs())), 0 * x)


@stoppable
def _real_balls(polynomial: flint.fmpq_poly, bits: int) -> list[flint.arb]:
    """Disjoint balls around the distinct real roots, in increasing order. FLINT certifies which roots are real."""
    foresee(polynomial.degree() ** 2 * bits)
    with flint.ctx.workprec(bits):
        balls = [z.real for z, _ in polynomial.numer().complex_roots() if z.imag.is_zero()]
    return sorted(balls, key=flint.arb.mid)


@dataclass(frozen=True, eq=False)
class Root:
    """The real root number `index`, counted from the left, of an irreducible polynomial."""

    polynomial: flint.fmpq_poly
    index: int
    _balls: dict[int, list[flint.arb]] = field(default_factory=dict)

    def ball(self, bits: int) -> flint.arb:
        if bits not in self._balls:
            self._balls[bits] = _real_balls(self.polynomial, bits)
        return self._balls[bits][self.index]

    def number(self, value: flint.fmpq_poly | flint.fmpq | int) -> Number:
        return Number(self, flint.fmpq_poly(value) % self.polynomial)

    def rational(self, value: sp.Rational) -> Number:
        return self.number(to_flint(value))

    def exact(self) -> sp.Expr:
        """As a sympy number: a rational, a quadratic surd, or a `CRootOf`."""
        monic = self.polynomial / self.polynomial.leading_coefficient()
        terms = [int(c) for c in reversed(monic.numer().coeffs())]  # they have no common factor
        if len(terms) == 3:
            a, b, c = terms
            return (-b + (2 * self.index - 1) * sp.sqrt(b * b - 4 * a * c)) / (2 * a)
        return sp.CRootOf(sp.Poly(terms, sp.Symbol("x")), self.index)


def real_roots(irreducible: flint.fmpq_poly) -> list[Root]:
    balls = {64: _real_balls(irreducible, 64)}
    return [Root(irreducible, i, balls) for i in range(len(balls[64]))]


def separators(polynomials: Iterable[flint.fmpq_poly]) -> list[flint.fmpq]:
    """A simple rational in each of the open intervals into which the real roots cut the line."""
    product = math.prod(polynomials, start=flint.fmpq_poly([1]))
    product //= product.gcd(product.derivative())
    ends = [(b.mid().fmpq() - b.rad().fmpq(), b.mid().fmpq() + b.rad().fmpq()) for b in _real_balls(product, 64)]
    if not ends:
        return [flint.fmpq(1)]
    inner = [_between(left[1], right[0]) for left, right in pairwise(ends)]
    return [flint.fmpq(ends[0][0].floor() - 1), *inner, flint.fmpq(ends[-1][1].ceil() + 1)]


def _between(low: flint.fmpq, high: flint.fmpq) -> flint.fmpq:
    candidates = (flint.fmpq(((low + high) * 2**k / 2).floor(), 2**k) for k in count())
    return next(c for c in candidates if low < c < high)


@dataclass(frozen=True, eq=False)
class Number:
    """An element of the field that a real root generates."""

    root: Root
    value: flint.fmpq_poly

    def __bool__(self) -> bool:
        return not self.value.is_zero()

    def __neg__(self) -> Number:
        return Number(self.root, -self.value)

    def __add__(self, other: Number) -> Number:
        return Number(self.root, self.value + other.value)

    def __sub__(self, other: Number) -> Number:
        return Number(self.root, self.value - other.value)

    def __mul__(self, other: Number) -> Number:
        return self.root.number(self.value * other.value)

    @stoppable
    def __truediv__(self, other: Number) -> Number:
        if not other:
            raise ZeroDivisionError("division by an algebraic zero")
        # A linear solve costs by the size of the quotient, where Euclid's algorithm costs by that of the inverse.
        target = flint.fmpq_mat([[self.value[j]] for j in range(self.root.polynomial.degree())])
        return self.root.number(flint.fmpq_poly(other._matrix().solve(target).entries()))

    def __pow__(self, power: int) -> Number:
        return self.root.number(self.value**power) if power >= 0 else self.root.number(1) / self**-power

    def _matrix(self) -> flint.fmpq_mat:
        """Multiplication by this number, in the basis of the powers of the root."""
        order, products = self.root.polynomial.degree(), [self.value]
        foresee(order**3 * self.value.numer().height_bits() / 64)  # for the system or the polynomial that is made of it
        while len(products) < order:
            products.append(products[-1].left_shift(1) % self.root.polynomial)
        return flint.fmpq_mat([[p[j] for p in products] for j in range(order)])

    def ball(self, accuracy: int) -> flint.arb:
        """A ball with this many correct bits."""
        bits = 64
        while True:
            with flint.ctx.workprec(bits):
                ball = flint.arb_poly(self.value)(self.root.ball(bits))
            if ball.rel_accuracy_bits() >= accuracy:
                return ball
            bits *= 2

    def size(self) -> int:
        return int(self.value.length())

    def sign(self) -> int:
        return int(self.ball(8).sgn().fmpq())

    def approximation(self, bits: int) -> sp.Rational:
        return to_sympy(self.ball(bits).mid().fmpq())

    def __float__(self) -> float:
        return float(self.approximation(80))

    def between(self, low: flint.fmpq, high: flint.fmpq) -> bool:
        return (self - self.root.number(low)).sign() >= 0 >= (self - self.root.number(high)).sign()

    @stoppable
    def minimal(self) -> flint.fmpq_poly:
        """The irreducible polynomial of which this number is a root."""
        characteristic = self._matrix().charpoly()
        return characteristic // characteristic.gcd(characteristic.derivative())

    def rank(self, polynomial: flint.fmpq_poly) -> int:
        """Which real root of a polynomial this is, counted from the left."""
        return sum((self - self.root.number(s)).sign() > 0 for s in separators([polynomial])) - 1

    def exact(self) -> sp.Expr:
        """As a sympy number: a rational, a quadratic surd, or a `CRootOf` of its minimal polynomial."""
        if self.value.degree() <= 0:
            return to_sympy(self.value[0])
        minimal = self.minimal()
        return Root(minimal, self.rank(minimal)).exact()
