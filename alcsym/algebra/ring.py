"""The bridge between sympy expressions and FLINT's polynomials over the rationals."""

from __future__ import annotations

import copyreg
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cmp_to_key, lru_cache, reduce
from itertools import compress
from math import comb, prod
from typing import Any, TypeAlias

import flint
import sympy as sp

from alcsym.algebra.effort import foresee, spend, stoppable
from alcsym.errors import InputError

Poly: TypeAlias = flint.fmpq_mpoly
_ORDER = cmp_to_key(sp.Basic.compare)
_MANY = 8  # sums in a product, beyond which it is not worth multiplying out in order to factor it


def _context(names: tuple[str, ...], ordering: flint.Ordering) -> flint.fmpq_mpoly_ctx:
    """FLINT's own `get`, under a name by which pickle finds it."""
    return flint.fmpq_mpoly_ctx.get(names, ordering)


# python-flint pickles only its integers and fractions. Text is the shortest and quickest form of a long polynomial.
copyreg.pickle(flint.fmpq_mpoly_ctx, lambda context: (_context, (context.names(), context.ordering())))
copyreg.pickle(Poly, lambda p: (Poly, (str(p), p.context())))
copyreg.pickle(flint.fmpq_poly, lambda p: (flint.fmpq_poly, (p.coeffs(),)))
copyreg.pickle(flint.arb, lambda x: (flint.arb, (x.mid().man_exp(), x.rad().man_exp())))


def to_flint(number: sp.Rational) -> flint.fmpq:
    return flint.fmpq(int(number.p), int(number.q))


def to_sympy(number: flint.fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def exact(formula: Any) -> sp.Expr:
    """A number or a sympy formula, with each float as the decimal that it prints as."""
    try:
        value = formula.as_expr() if isinstance(formula, sp.Poly) else sp.sympify(formula, strict=True)
    except sp.SympifyError:
        value = None
    if not isinstance(value, sp.Expr) or value.is_Matrix:
        raise InputError(f"expected a number or a sympy formula, not {formula!r}")
    return value.xreplace({f: sp.Rational(str(f)) for f in value.atoms(sp.Float)})


def plain(formula: Any) -> sp.Expr:
    """`exact`, in symbols that are known by their names alone, as those of a model are."""
    value = exact(formula)
    for symbol in value.free_symbols:
        if symbol.is_positive is False:
            raise InputError(f"{symbol} is declared not to be positive, but every symbol is taken to be positive")
    return value.xreplace(
        {s: sp.Symbol(s.name) for s in value.free_symbols if type(s) is sp.Symbol and len(s.assumptions0) > 1}
    )


def _is_arithmetic(expression: sp.Expr) -> bool:
    return bool(expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer))


def generators(expression: sp.Expr) -> Iterator[sp.Expr]:
    """The parts in which an expression is rational: its symbols, and terms such as ``exp(-mu*tau)``."""
    if _is_arithmetic(expression):
        for argument in expression.args:
            yield from generators(argument)
    elif not expression.is_Rational:
        yield expression


def evaluate(expression: sp.Basic, leaf: Callable[[sp.Expr], Any]) -> Any:
    """Redo the arithmetic of an expression in another field, into which `leaf` maps numbers and generators.

    A `sympy.Tuple` gives a list, and what its entries share is worked out once.
    """
    known: dict[sp.Expr, Any] = {}

    def walk(node: sp.Expr) -> Any:
        if (value := known.get(node)) is None:
            if not _is_arithmetic(node):
                value = leaf(node)
            elif node.is_Pow:
                base, power = walk(node.base), int(node.exp)
                # FLINT's power of a ball that is centred on zero is NaN, though its product with itself is not.
                centred = isinstance(base, flint.arb) and power > 0 and base.mid() == 0
                value = reduce(operator.mul, [base] * power) if centred else base**power
            else:
                value = reduce(operator.add if node.is_Add else operator.mul, map(walk, node.args))
            known[node] = value
        return value

    return list(map(walk, expression)) if isinstance(expression, sp.Tuple) else walk(expression)


def weight(polynomial: Poly) -> float:
    """The size of a polynomial, in short terms. A coefficient of 500 bits costs about as much as one more term."""
    return len(polynomial) * (1 + polynomial.leading_coefficient().height_bits() / 500)


@stoppable
def _gcd(first: Poly, second: Poly) -> Poly:
    if min(len(first), len(second)) > 1:
        spend(50 * (len(first) + len(second)))
    return first.gcd(second)


@stoppable
def _times(first: Poly, second: Poly) -> Poly:
    spend(weight(first) * weight(second) * (1 + first.context().nvars() / 32))
    return first * second


@dataclass(frozen=True)
class Ratio:
    """A quotient of polynomials. `Ratio.of` and the arithmetic keep it in lowest terms."""

    top: Poly
    bottom: Poly

    @staticmethod
    def of(top: Poly, bottom: Poly) -> Ratio:
        if bottom.is_zero():
            raise ZeroDivisionError("a denominator is identically zero")
        common = _gcd(top, bottom) * bottom.leading_coefficient()
        return Ratio(top / common, bottom / common)

    @staticmethod
    def _scaled(top: Poly, bottom: Poly) -> Ratio:
        """`of`, for polynomials that have no common factor."""
        if top.is_zero():
            return Ratio(top, bottom**0)
        lead = bottom.leading_coefficient()
        return Ratio(top, bottom) if lead == 1 else Ratio(top / lead, bottom / lead)

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: Ratio) -> Ratio:
        if self.bottom == other.bottom:
            top = self.top + other.top
            return Ratio(top, self.bottom) if self.bottom.is_one() else Ratio.of(top, self.bottom)
        # Only a factor that the denominators share can cancel (Knuth, Seminumerical Algorithms, 4.5.1).
        shared = _gcd(self.bottom, other.bottom)
        mine, theirs = self.bottom / shared, other.bottom / shared
        reduced = Ratio.of(_times(self.top, theirs) + _times(other.top, mine), shared)
        return Ratio._scaled(reduced.top, _times(_times(mine, theirs), reduced.bottom))

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        if self.bottom.is_one() and other.bottom.is_one():
            return Ratio(_times(self.top, other.top), self.bottom)
        first, second = Ratio.of(self.top, other.bottom), Ratio.of(other.top, self.bottom)
        return Ratio._scaled(_times(first.top, second.top), _times(first.bottom, second.bottom))

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * Ratio(other.bottom, other.top)

    @stoppable
    def __pow__(self, power: int) -> Ratio:
        if power < 0:
            return Ratio.of(self.bottom, self.top) ** -power
        spend(comb(self.size() + power - 1, power))
        return Ratio(self.top**power, self.bottom**power)

    def at(self, variable: int, value: Ratio) -> Ratio:
        excess = degree(self.bottom, variable) - max(degree(self.top, variable), 0)
        inner = Ratio.of(substitute(self.top, variable, value), substitute(self.bottom, variable, value))
        return inner * Ratio(value.bottom, value.bottom**0) ** excess

    def size(self) -> int:
        return len(self.top) + len(self.bottom)


class Ring:
    """Polynomials in `unknowns`, which are numbered from 0, and in the other generators of `expressions`."""

    def __init__(self, unknowns: Sequence[sp.Expr], expressions: Iterable[sp.Expr] = ()) -> None:
        others = {g for e in expressions for g in generators(e)} - set(unknowns)
        self.symbols: tuple[sp.Expr, ...] = (*unknowns, *sorted(others, key=sp.default_sort_key))
        self.index = {symbol: i for i, symbol in enumerate(self.symbols)}
        self.context = flint.fmpq_mpoly_ctx.get(("x", max(len(self.symbols), 1)), "lex")
        self.one = self.context.constant(1)
        self.unit = Ratio(self.one, self.one)

    def renamed(self, variable: int, symbol: sp.Symbol) -> Ring:
        """The same ring, writing one variable as another symbol."""
        return Ring((*self.symbols[:variable], symbol, *self.symbols[variable + 1 :]))

    @stoppable
    def ratio(self, expression: sp.Expr) -> Ratio:
        def leaf(node: sp.Expr) -> Ratio:
            top = self.context.constant(to_flint(node)) if node.is_Rational else self.context.gen(self.index[node])
            return Ratio(top, self.one)

        try:
            return evaluate(expression, leaf)
        except ZeroDivisionError:
            raise InputError(f"{expression} divides by zero") from None

    def rows(self, matrix: sp.MatrixBase) -> list[list[Ratio]]:
        return [list(map(self.ratio, row)) for row in matrix.tolist()]

    def horner(self, terms: Sequence[Ratio], variable: int) -> Ratio:
        """The polynomial in one variable that has these coefficients, highest power first."""
        x = Ratio(self.context.gen(variable), self.one)
        return reduce(lambda total, term: total * x + term, terms)

    @stoppable
    def expanded(self, polynomial: Poly) -> sp.Expr:
        spend(500 * len(polynomial))  # sympy takes that much longer over a term
        monomials = [[(i, int(k)) for i, k in compress(enumerate(powers), powers)] for powers in polynomial.monoms()]
        used = {(i, k): self.symbols[i] ** k for i, k in {power for monomial in monomials for power in monomial}}
        # Powers of distinct symbols need no simplifying, only sympy's order, and that is found once for all terms.
        present = [self.symbols[i] for i in {i for i, _ in used}]
        plain = len({s for s in present if s.is_Symbol}) == len(present)
        rank = {power: n for n, power in enumerate(sorted(used, key=lambda power: _ORDER(used[power])))}
        terms = []
        for monomial, coefficient in zip(monomials, polynomial.coeffs(), strict=True):
            number = [to_sympy(coefficient)] if coefficient != 1 else []
            terms.append(
                sp.Mul(*number, *(used[power] for power in sorted(monomial, key=rank.__getitem__)), evaluate=not plain)
            )
        return sp.Add(*terms)

    @stoppable
    def factored(self, value: Ratio | Poly) -> sp.Expr:
        """A product of irreducible factors."""
        ratio = value if isinstance(value, Ratio) else Ratio(value, self.one)
        spend(200 * ratio.size())
        constant, factors = signed_factors(ratio.top, ratio.bottom)
        return sp.Mul(constant, *(self.expanded(factor) ** power for factor, power in factors))

    def monic(self, polynomial: Poly, variable: int) -> sp.Expr:
        """A polynomial in one variable, divided by its leading coefficient, with the coefficients factored."""
        terms, x = coefficients(polynomial, variable), self.symbols[variable]
        return sp.Add(*(self.factored(Ratio.of(c, terms[-1])) * x**k for k, c in enumerate(terms)))


@lru_cache(maxsize=1024)
@stoppable
def factor(expression: sp.Expr) -> sp.Expr:
    """Cancel and factor a rational expression, as `sympy.factor` does but on FLINT.

    Parameters
    ----------
    expression : sympy.Expr
        A ratio of polynomials. Any other part of it, such as exp(x), is treated as one more symbol.

    Returns
    -------
    sympy.Expr
        A product of powers of irreducible polynomials.

    Examples
    --------
    >>> x = sp.Symbol("x")
    >>> factor(x / (1 + x) + 1 / (1 + x) - x**2)
    (1 - x)*(x + 1)
    """
    if expression.is_Atom:
        return expression
    powers = [part.as_base_exp() for part in sp.Mul.make_args(expression)]
    if sum(base.is_Add for base, _ in powers) > _MANY and all(k.is_Integer for _, k in powers):
        return sp.Mul(*(factor(base) ** k for base, k in powers))
    ring = Ring((), [expression])
    return ring.factored(ring.ratio(expression))


def whole_powers(product: sp.Expr) -> list[tuple[sp.Expr, int]]:
    """Each factor of a product as a base and a whole exponent. A root counts as its own base."""
    parts = sp.Mul.make_args(product)
    return [(part.base, int(part.exp)) if part.is_Pow and part.exp.is_Integer else (part, 1) for part in parts]


def same_signs(polynomial: Poly) -> bool:
    return len({c > 0 for c in polynomial.coeffs()}) == 1


@stoppable
def factorised(polynomial: Poly) -> tuple[flint.fmpq, list[tuple[Poly, int]]]:
    """A constant, and the irreducible factors with their powers."""
    foresee(200 * len(polynomial) + int(polynomial.total_degree()) ** 3)  # a short one of high degree is slow too
    return polynomial.factor()


def signed_factors(top: Poly, bottom: Poly) -> tuple[sp.Rational, list[tuple[Poly, int]]]:
    """`factorised`, for a quotient. A leading minus sign goes into a difference when there is one."""
    (above, upper), (below, lower) = factorised(top), factorised(bottom)
    constant, factors = above / below, []
    for factor, power in [*upper, *((f, -k) for f, k in lower)]:
        if constant < 0 and power % 2 and not same_signs(factor):
            constant, factor = -constant, -factor
        factors.append((factor, int(power)))
    return to_sympy(constant), factors


def irreducibles(polynomial: Poly) -> list[Poly]:
    """The distinct irreducible factors, in a normal form, so that ``==`` recognises associates."""
    spend(100 + 10 * weight(polynomial) * int(sum(polynomial.degrees())))  # factors are lifted one degree at a time
    return sorted((f for f, _ in factorised(polynomial)[1]), key=lambda f: (len(f), f.total_degree()))


def degree(polynomial: Poly, variable: int) -> int:
    return int(polynomial.degrees()[variable])


def coefficients(polynomial: Poly, variable: int) -> list[Poly]:
    """The coefficients in one variable, lowest power first."""
    x, found = polynomial.context().gen(variable), []
    while not polynomial.is_zero():
        polynomial, rest = divmod(polynomial, x)
        found.append(rest)
    return found


def solve_linear(polynomial: Poly, variable: int) -> Ratio:
    constant, lead = coefficients(polynomial, variable)
    return Ratio.of(-constant, lead)


@stoppable
def substitute(polynomial: Poly, variable: int, value: Ratio) -> Poly:
    """``p(top/bottom) * bottom**d``, where d is the degree of p in the variable."""
    if degree(polynomial, variable) <= 0:
        return polynomial
    *lower, result = coefficients(polynomial, variable)
    scale = value.bottom
    for coefficient in reversed(lower):
        result, scale = _times(result, value.top) + _times(coefficient, scale), _times(scale, value.bottom)
    return result


def _foresee_resultant(first: Poly, second: Poly, variable: int) -> None:
    """Sylvester's determinant has n rows of the first's coefficients and m of the second's, which bounds its terms."""
    m, n = (max(degree(p, variable), 0) for p in (first, second))
    by_degrees = prod(int(n * a + m * b + 1) for a, b in zip(first.degrees(), second.degrees(), strict=True))
    terms = min(by_degrees // (2 * m * n + 1), comb(len(first) + n, n) * comb(len(second) + m, m))
    foresee(m * n * terms**2)


@stoppable
def resultant(first: Poly, second: Poly, variable: int) -> Poly:
    _foresee_resultant(first, second, variable)
    return first.resultant(second, variable)


@stoppable
def discriminant_in(polynomial: Poly, variable: int) -> Poly:
    _foresee_resultant(polynomial, polynomial.derivative(variable), variable)
    return polynomial.discriminant(variable)


@stoppable
def divides(divisor: Poly, polynomial: Poly) -> bool:
    foresee(len(divisor) * len(polynomial))
    return bool((polynomial % divisor).is_zero())


@stoppable
def pseudo_remainder(dividend: Poly, divisor: Poly, variable: int) -> Poly:
    """The remainder in one variable, times some factors of the divisor's leading coefficient."""
    x, order = divisor.context().gen(variable), degree(divisor, variable)
    lead = coefficients(divisor, variable)[-1]
    while (excess := degree(dividend, variable) - order) >= 0:
        quotient = Ratio.of(dividend // x ** (order + excess), lead)
        dividend = _times(dividend, quotient.bottom) - _times(divisor, quotient.top) * x**excess
    return dividend
