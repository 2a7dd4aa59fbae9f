"""Equilibria at given parameter values, with their stability, all decided exactly."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import sympy as sp

from alcsym.algebra import balls
from alcsym.algebra.extensions import Dual
from alcsym.algebra.linear import Stability, characteristic, locate_roots
from alcsym.algebra.numbers import Number, separators, univariate
from alcsym.algebra.real import Point, solve_real
from alcsym.algebra.ring import Ring, evaluate, generators, to_sympy
from alcsym.algebra.signs import sign
from alcsym.errors import AnalysisError, InputError
from alcsym.model.conservation import helpful_equations, on_level_set
from alcsym.model.core import Model, formulas, unfolded
from alcsym.model.expressions import defined
from alcsym.model.lookup import check_model, quantity
from alcsym.model.rates import poles, rational
from alcsym.model.values import at_values, numerical
from alcsym.text.markup import Page, Shown, decimal

_DIGITS = 50  # to which a transcendental constant is rounded


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Shown):
    """One admissible equilibrium. Indexing by a state, or by a formula in states and parameters, is exact.

    `point`, `stability`, `kind` and `sign` are exact too. `values` and `eigenvalues` are floats.
    """

    _model: Model
    _odes: Mapping[sp.Symbol, sp.Expr]  # at the values, and within the level set
    _number: Callable[[sp.Expr], Number]
    _rounded: bool

    def _value(self, formula: Any) -> Number:
        formula = quantity(self._model, formula)
        try:
            return self._number(formula.xreplace(numerical(self._model, [formula])))
        except ZeroDivisionError:
            raise InputError(f"{formula} divides by zero at this equilibrium") from None

    def _shown(self, value: Number) -> sp.Expr:
        return value.approximation(140).evalf(30) if self._rounded else value.exact()

    def __getitem__(self, formula: Any) -> sp.Expr:
        return self._shown(self._value(formula))

    def sign(self, formula: Any) -> int:
        """The exact sign, 1, 0 or -1, of a rational formula in the states and parameters."""
        value = self._value(formula)
        if self._rounded and 0 < abs(float(value)) < 10.0 ** (10 - _DIGITS):
            raise AnalysisError(f"cannot decide: {formula} is so near zero that a rounded constant may set its sign")
        return value.sign()

    @cached_property
    def point(self) -> dict[sp.Symbol, sp.Expr]:
        """Each state as a rational, a quadratic surd or a `CRootOf`."""
        return {x: self._shown(self._number(x)) for x in self._model.states}

    @cached_property
    def values(self) -> dict[sp.Symbol, float]:
        """Each state as the nearest float."""
        return {x: float(self._number(x)) for x in self._model.states}

    def _jacobian(self, number: Callable[[sp.Expr], Any]) -> list[list[Any]]:
        """In the field of `number`, by the chain rule, so that no formula is differentiated."""
        zero, one = number(sp.S.Zero), number(sp.S.One)
        rows = evaluate(sp.Tuple(*self._odes.values()), lambda e: Dual(number(e), {e: one} if e in self._odes else {}))
        return [[row.slopes.get(x, zero) for x in self._odes] for row in rows]

    @cached_property
    def _matrix(self) -> list[list[Number]]:
        return self._jacobian(self._number)

    @cached_property
    def _balls(self) -> list[list[balls.Ball]]:
        with balls.precisely():
            return self._jacobian(lambda leaf: self._number(leaf).ball(balls.BITS))

    @cached_property
    def stability(self) -> Stability:
        """The verdict of the linearisation: "critical" when the largest real part of an eigenvalue is zero."""
        verdict = balls.locate_eigenvalues(self._balls)
        return verdict or locate_roots(characteristic(self._matrix, self._number(sp.S.One)))

    @cached_property
    def kind(self) -> str:
        """With two independent states, "saddle", "centre" (of the linearisation) or a stable or unstable "node" or
        "focus". Otherwise, and with a zero eigenvalue, the same as `stability`."""
        if len(self._odes) != 2:
            return self.stability
        _, minus_trace, product = characteristic(self._matrix, self._number(sp.S.One))
        if product.sign() <= 0:
            return "saddle" if product else self.stability
        if not minus_trace:
            return "centre"
        spirals = (minus_trace**2 - product * self._number(sp.S(4))).sign() < 0
        return f"{self.stability} {'focus' if spirals else 'node'}"

    @cached_property
    def eigenvalues(self) -> tuple[complex, ...]:
        """The eigenvalues within the level set, as floats, largest real part first. They decide nothing."""
        return balls.eigenvalues(self._balls)

    def _describe(self, page: Page) -> None:
        _tabulate(page, [self])


def _tabulate(page: Page, points: Sequence[Equilibrium]) -> None:
    def spectrum(point: Equilibrium) -> str:
        return ", ".join(decimal(z, 4).replace(" + ", " ± ") for z in point.eigenvalues if z.imag >= 0)

    header = [*map(page.math, points[0].values), "stability", "eigenvalues"]
    page.table(header, ([*map(decimal, p.values.values()), p.stability, spectrum(p)] for p in points))


@dataclass(frozen=True)
class Continuum:
    """Infinitely many equilibria: the admissible points where all `equations` vanish and no `nonzero` does.

    The set has this `dimension`, and `sample` is one of its points.
    """

    equations: tuple[sp.Expr, ...]
    nonzero: tuple[sp.Expr, ...]
    dimension: int
    sample: Equilibrium


@dataclass(frozen=True, repr=False)
class Equilibria(Shown, Sequence[Equilibrium]):
    """The admissible equilibria, as a sequence and as `points`, and the `stable` ones among them.

    Any others lie in `continua`, and `isolated` says that there are none. `rounded` lists the transcendental
    constants that were rounded to 50 digits, and is empty when all is exact.
    """

    points: tuple[Equilibrium, ...]
    continua: tuple[Continuum, ...] = ()
    rounded: tuple[sp.Expr, ...] = ()
    exact: bool = True

    def __getitem__(self, index: Any) -> Any:
        return self.points[index]

    def __len__(self) -> int:
        return len(self.points)

    @property
    def isolated(self) -> bool:
        return not self.continua

    @property
    def stable(self) -> tuple[Equilibrium, ...]:
        return tuple(point for point in self.points if point.stability == "stable")

    def _describe(self, page: Page) -> None:
        if self.points:
            _tabulate(page, self.points)
        elif not self.continua:
            page.say("There is no admissible equilibrium.")
        for continuum in self.continua:
            facts = [page.relation(e, 0) for e in continuum.equations]
            facts += [page.relation(e, 0, "≠") for e in continuum.nonzero]
            where = f" with {', '.join(facts)}" if facts else ""
            page.say(f"Not isolated: every admissible point{where} is an equilibrium.")
        if self.rounded:
            page.say(
                f"Not exact: {page.listing(self.rounded)} rounded to {_DIGITS} digits. "
                "The counts and stabilities are the same just below and just above."
            )


def equilibria(model: Model) -> Equilibria:
    """Every admissible solution of f(x) = 0 at the model's values, within the level set of its conservation laws.

    Existence, admissibility and stability are decided by exact signs of algebraic numbers. A point at which a rate
    divides by zero is not an equilibrium. The points are sorted by the last state, then by the one before it.

    >>> found = equilibria(Model.from_equations({"x": "x*(2 - x^2)"}))
    >>> [(e["x"], e.stability) for e in found]
    [(0, 'unstable'), (sqrt(2), 'stable')]
    """
    check_model(model)
    checked = rational(model if model.initial is None else unfolded(model))  # a law may show only when written out
    smaller, solved = on_level_set(checked)
    return solve(model, smaller, solved, helpful_equations(checked, solved))


def solve(model: Model, smaller: Model, solved: dict[sp.Symbol, sp.Expr], also: Sequence[sp.Expr] = ()) -> Equilibria:
    """The equilibria of `smaller` at which `also` vanish. The other states of `model` are the formulas `solved`."""
    values = numerical(model, [*formulas(smaller), *smaller.bounds, *solved.values(), *also])
    valued = partial(at_values, values=values)
    smaller, solved = smaller._mapped(valued), {x: valued(v) for x, v in solved.items()}
    system = _System(model, smaller, solved, [valued(e) for e in also])
    parts = [*formulas(smaller), *smaller.bounds, *solved.values(), *system.also]
    constants = sorted({g for e in parts for g in generators(e) if g.is_number}, key=sp.default_sort_key)
    for constant in constants:
        defined(constant, str(constant))
    rounded = {c: sp.Rational(c.evalf(_DIGITS)) for c in constants if not c.is_algebraic}
    result = system.solve([c for c in constants if c not in rounded], rounded)
    for constant, value in rounded.items():
        for nudge in (-1, 1):
            moved = rounded | {constant: value * (1 + sp.Rational(nudge, 10 ** (_DIGITS - 5)))}
            if _outline(system.solve([c for c in constants if c not in rounded], moved)) != _outline(result):
                raise AnalysisError(f"cannot decide: the equilibria change within {_DIGITS} digits of {constant}")
    return result


def _outline(found: Equilibria) -> tuple[list[Any], ...]:
    points = sorted((e.stability, [v == 0 for v in e.values.values()]) for e in found)
    return points, sorted(c.dimension for c in found.continua)


@dataclass(frozen=True)
class _System:
    model: Model
    smaller: Model
    solved: dict[sp.Symbol, sp.Expr]
    also: list[sp.Expr]

    def solve(self, algebraic: list[sp.Expr], rounded: dict[sp.Expr, sp.Rational]) -> Equilibria:
        """An algebraic constant is one more unknown, held by its minimal polynomial and an interval."""
        states, odes = self.smaller.states, self.smaller.odes
        ring = Ring((*states, *algebraic, sp.Dummy()))
        size = len(ring.symbols) - 1

        def convert(formula: sp.Expr) -> Any:
            return ring.ratio(sp.sympify(formula.xreplace(rounded)))

        equations = [convert(e).top for e in (*odes.values(), *self.also)]
        limits = list(map(convert, self.smaller.bounds))
        bounds = [g.top * g.bottom for g in limits]
        nonzero = [*(convert(e).top for e in poles(self.smaller)), *(g.bottom for g in limits)]
        for constant in algebraic:
            x = ring.context.gen(ring.index[constant])
            terms = sp.minimal_polynomial(constant, polys=True).all_coeffs()
            equations.append(sum(convert(c).top * x**k for k, c in enumerate(reversed(terms))))
            cuts = pairwise(separators([univariate(equations[-1])]))
            low, high = next((low, high) for low, high in cuts if sign(to_sympy(high) - constant) == 1)
            bounds += [x - low, high - x]

        def equilibrium(point: Point) -> Equilibrium:
            def leaf(node: sp.Expr) -> Number:
                if node in self.solved:
                    return evaluate(self.solved[node], leaf)
                if node in ring.index:
                    return point.coordinates[ring.index[node]]
                if not node.is_Rational and node not in rounded:
                    raise InputError(f"{node} is not rational in the states")
                return point.root.rational(rounded.get(node, node))

            return Equilibrium(self.model, odes, lambda formula: evaluate(formula, leaf), bool(rounded))

        def shown(polynomials: list[Any]) -> tuple[sp.Expr, ...]:
            return tuple(e for e in map(ring.expanded, polynomials) if e.has(*states))

        found, pieces = solve_real(equations, nonzero, bounds, range(size), size)
        level = tuple(x - value for x, value in self.solved.items())
        continua = [
            Continuum(shown(c.equations) + level, shown(c.nonzero), c.dimension, equilibrium(c.sample)) for c in pieces
        ]
        points = list(map(equilibrium, found))
        points.sort(key=lambda e: [sp.Float(e._number(x).approximation(400), 100) for x in self.model.states[::-1]])
        return Equilibria(tuple(points), tuple(continua), tuple(rounded))
