"""Equilibria at given parameter values, with their stability, decided exactly wherever that can be done."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Literal

import sympy as sp

from alcsym.algebra import balls
from alcsym.algebra.domain import plainly_positive
from alcsym.algebra.effort import TooLarge, effort
from alcsym.algebra.linear import Stability, characteristic, locate_roots
from alcsym.algebra.numbers import Number, separators, univariate
from alcsym.algebra.real import Point, solve_real
from alcsym.algebra.ring import Ring, evaluate, generators, to_sympy
from alcsym.algebra.signs import is_zero, sign
from alcsym.analysis.forces import linear_form
from alcsym.analysis.forms import autonomous, gradients, in_roots, without_roots
from alcsym.analysis.levels import with_same_laws
from alcsym.errors import AnalysisError, InputError
from alcsym.model.conservation import conservation_laws, helpful_equations, restrict
from alcsym.model.core import Model, formulas, unfolded
from alcsym.model.expressions import defined
from alcsym.model.lookup import check_model, quantity
from alcsym.model.rates import poles
from alcsym.model.values import at_values, numerical
from alcsym.text.markup import Page, Shown, decimal

_DIGITS = 50  # to which a transcendental constant is rounded
# The routes to try in turn: whether to go through the forces of infection, and the work that is allowed.
_ROUTES = ((False, 2.5e5), (True, 3e7), (False, 3e7))
_NUMERICAL = (
    "Not exact: found by a numerical search, which may have missed some equilibria. "
    "At each one shown, the rates vanish to 40 digits, and the stability is numerical too."
)


@dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Shown):
    """One admissible equilibrium. Indexing by a state, or by a formula in states and parameters, is exact.

    `point`, `stability`, `kind` and `sign` are exact too. `values` and `eigenvalues` are floats. If `exact` is False,
    the point was found numerically: indexing and `point` give floats of 30 digits, and `sign` refuses.
    """

    _model: Model
    _odes: Mapping[sp.Symbol, sp.Expr]  # at the values, and within the level set
    _number: Callable[[sp.Expr], Number]
    _rounded: bool
    exact = True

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
        rows, zero = gradients(self._odes.values(), self._odes, number), number(sp.S.Zero)
        return [[row.slopes.get(x, zero) for x in self._odes] for row in rows]

    @cached_property
    def _matrix(self) -> list[list[Number]]:
        return self._jacobian(self._number)

    @cached_property
    def _balls(self) -> list[list[balls.Ball]] | None:
        """The Jacobian, or None if a rate has no derivative here."""
        try:
            with balls.precisely():
                matrix = self._jacobian(self._ball)
        except ZeroDivisionError:
            return None
        return matrix if all(entry.is_finite() for row in matrix for entry in row) else self._exact_balls()

    def _ball(self, formula: sp.Expr) -> balls.Ball:
        return self._number(formula).ball(balls.BITS)

    def _exact_balls(self) -> list[list[balls.Ball]] | None:
        return [[entry.ball(balls.BITS) for entry in row] for row in self._matrix]

    @cached_property
    def stability(self) -> Stability | Literal["undecided"]:
        """The verdict of the linearisation: "critical" when the largest real part of an eigenvalue is zero, and
        "undecided" where a rate has no derivative, as sqrt(I) has none at 0."""
        if self._balls is None:
            return "undecided"
        if (verdict := balls.locate_eigenvalues(self._balls)) or not self.exact:
            return verdict or ("unstable" if self.eigenvalues[0].real > 0 else "critical")
        return locate_roots(characteristic(self._matrix, self._number(sp.S.One)))

    @cached_property
    def kind(self) -> str:
        """With two independent states, "saddle", "centre" (of the linearisation) or a stable or unstable "node" or
        "focus". Otherwise, and with a zero eigenvalue, the same as `stability`."""
        if len(self._odes) != 2 or self._balls is None:
            return self.stability
        if self.exact:
            _, minus_trace, product = characteristic(self._matrix, self._number(sp.S.One))
            parts = (product, minus_trace, minus_trace**2 - product * self._number(sp.S(4)))
            determinant, trace, discriminant = (float(part.sign()) for part in parts)
        else:
            first, second = self.eigenvalues
            determinant, trace, discriminant = (z.real for z in (first * second, first + second, (first - second) ** 2))
        if determinant <= 0:
            return "saddle" if determinant else self.stability
        if not trace:
            return "centre"
        spirals = discriminant < 0
        return f"{self.stability} {'focus' if spirals else 'node'}"

    @cached_property
    def eigenvalues(self) -> tuple[complex, ...]:
        """The eigenvalues within the level set, as floats, largest real part first. They decide nothing."""
        return balls.eigenvalues(self._balls or ())

    def _describe(self, page: Page) -> None:
        _tabulate(page, [self])
        if not self.exact:
            page.say(_NUMERICAL)


@dataclass(frozen=True, repr=False, eq=False)
class _Numerical(Equilibrium):
    """An equilibrium that a search found. Its `_number` gives balls, and what needs exact numbers is refused."""

    exact = False

    def _value(self, formula: Any) -> Number:
        raise AnalysisError("this needs an exact equilibrium, and this one was found numerically. Use its values")

    def _shown(self, value: Any) -> sp.Expr:
        return sp.S.Zero if value.is_zero() else sp.Float(value.mid().str(35, radius=False), 30)

    def __getitem__(self, formula: Any) -> sp.Expr:
        formula = quantity(self._model, formula)
        if not (value := self._ball(formula.xreplace(numerical(self._model, [formula])))).is_finite():
            raise InputError(f"{formula} is undefined at this equilibrium")
        return self._shown(value)

    def _ball(self, formula: sp.Expr) -> balls.Ball:
        return self._number(formula)

    def _exact_balls(self) -> None:
        return None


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
    constants that were rounded to 50 digits, and is empty when there were none. If `exact` is False, the points
    come from a numerical search, and there may be others.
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
            page.say("There is no admissible equilibrium." if self.exact else "No admissible equilibrium was found.")
        for continuum in self.continua:
            facts = [page.relation(e, 0) for e in continuum.equations]
            facts += [page.relation(e, 0, "≠") for e in continuum.nonzero]
            where = f" with {', '.join(facts)}" if facts else ""
            page.say(f"Not isolated: every admissible point{where} is an equilibrium.")
        if not self.exact:
            page.say(_NUMERICAL)
        if self.rounded:
            page.say(
                f"Not exact: {page.listing(self.rounded)} rounded to {_DIGITS} digits. "
                "The counts and stabilities are the same just below and just above."
            )


def equilibria(model: Model) -> Equilibria:
    """Every admissible solution of f(x) = 0 at the model's values, within the level set of its conservation laws.

    Existence, admissibility and stability are decided by exact signs of algebraic numbers. A point at which a rate
    divides by zero is not an equilibrium. The points are sorted by the last state, then by the one before it.

    That holds for rates made of rational powers of the states. Other rates, and systems too large to eliminate, get a
    numerical search, and the result's `exact` is then False.

    >>> found = equilibria(Model.from_equations({"x": "x*(2 - x^2)"}))
    >>> [(e["x"], e.stability) for e in found]
    [(0, 'unstable'), (sqrt(2), 'stable')]
    """
    check_model(model)
    checked = autonomous(model if model.initial is None else unfolded(model))  # a law may show only when written out
    laws = conservation_laws(with_same_laws(checked))
    smaller, solved = restrict(checked, [law for law in laws if law.level is not None])
    return solve(model, smaller, solved, helpful_equations(checked, solved))


def solve(model: Model, smaller: Model, solved: dict[sp.Symbol, sp.Expr], also: Sequence[sp.Expr] = ()) -> Equilibria:
    """The equilibria of `smaller` at which `also` vanish. The other states of `model` are the formulas `solved`."""
    values = numerical(model, [*formulas(smaller), *smaller.bounds, *solved.values(), *also])
    valued = partial(at_values, values=values)
    # The equations alone are kept, with what the rates divide by, since adding the flows up again takes long.
    rates = {formula: valued(formula) for formula in formulas(smaller)}
    bare = Model(smaller.name, smaller.states, {}, infected=smaller.infected, bounds=tuple(map(valued, smaller.bounds)))
    divisors = poles(replace(bare, equations=rates, _nonzero=tuple(map(valued, smaller._nonzero))))
    odes = {x: rates[rate] if rate in rates else valued(rate) for x, rate in smaller.odes.items()}
    smaller = replace(bare, equations=odes, _nonzero=tuple(divisors))
    system = _System(model, smaller, {x: valued(v) for x, v in solved.items()}, [valued(e) for e in also])
    roots, relations = without_roots(system.parts)
    terms = {g for e in (*system.parts, *relations) for g in generators(in_roots(e, roots)) if not g.is_Symbol}
    constants = sorted((g for g in terms if g.is_number), key=sp.default_sort_key)
    for constant in constants:
        defined(constant, str(constant))
    if len(constants) == len(terms):
        # A force divides by a state, and with a root that could hide the equilibria at which the state is zero.
        for through_forces, work in (route for route in _ROUTES if not (roots and route[0])):
            with suppress(TooLarge):
                return _exactly(replace(system, through_forces=through_forces, work=work), constants)
        # Nothing in the model itself warns of this, so whoever counts on exact equilibria has to be told.
        warnings.warn("this system is too large to eliminate, so its equilibria are numerical", stacklevel=3)
    return system.search()


def _exactly(system: _System, constants: list[sp.Expr]) -> Equilibria:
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
    through_forces: bool = False
    work: float | None = None

    @property
    def parts(self) -> list[sp.Expr]:
        smaller = self.smaller
        return [*smaller.odes.values(), *smaller._nonzero, *smaller.bounds, *self.solved.values(), *self.also]

    def _through_forces(self, hidden: dict[sp.Expr, sp.Expr]) -> tuple[dict[sp.Symbol, sp.Expr], list[sp.Expr]]:
        """The forces of infection, and equations in which those are unknowns too. They are linear in the states."""
        odes = {x: rate.xreplace(hidden) for x, rate in self.smaller.odes.items()}
        form = linear_form(replace(self.smaller, equations=odes), self.smaller.infected or ())
        linear = (form.constant + form.varying) * sp.Matrix([*odes, 1])
        return form.forces, [*linear, *(name - force for name, force in form.forces.items())]

    def solve(self, algebraic: list[sp.Expr], rounded: dict[sp.Expr, sp.Rational]) -> Equilibria:
        with effort(self.work):
            return self._solve(algebraic, rounded)

    def _solve(self, algebraic: list[sp.Expr], rounded: dict[sp.Expr, sp.Rational]) -> Equilibria:
        """An algebraic constant is one more unknown, held by its minimal polynomial and an interval."""
        states, odes = self.smaller.states, self.smaller.odes
        # As a symbol, an algebraic constant is safe from sympy, which would make a new one of sqrt(2) sqrt(3).
        hidden = {c: sp.Dummy() for c in algebraic}
        forces, rates = self._through_forces(hidden | rounded) if self.through_forces else ({}, list(odes.values()))
        roots, relations = without_roots(self.parts)
        radicals = {r: u ** sp.Rational(1, q) for u, (r, q) in roots.items()}
        ring = Ring((*states, *forces, *radicals, *algebraic, sp.Dummy()))
        ring.index |= {name: ring.index[c] for c, name in hidden.items()}
        size = len(ring.symbols) - 1

        def convert(formula: sp.Expr) -> Any:
            return ring.ratio(sp.sympify(in_roots(formula, roots).xreplace(rounded)))

        equations = [convert(e).top for e in (*rates, *self.also, *relations)]
        # A force that is a quotient of sums of states is not negative. Knowing that spares most special cases.
        signed = set(states) <= set(self.smaller.bounds)
        positive = [name for name, force in forces.items() if signed and plainly_positive(force) and not algebraic]
        limits = list(map(convert, (*self.smaller.bounds, *radicals, *positive)))
        bounds = [g.top * g.bottom for g in limits]
        divisors = [p.base for e in self.parts for p in e.atoms(sp.Pow) if p.exp.is_negative and p.base in roots]
        nonzero = [*(convert(e).top for e in (*self.smaller._nonzero, *divisors)), *(g.bottom for g in limits)]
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
                if (power := in_roots(node, roots)) != node and not any(g.is_Pow for g in generators(power)):
                    return evaluate(power, leaf)
                if not node.is_Rational and node not in rounded:
                    raise InputError(f"{node} is not rational in the states")
                return point.root.rational(rounded.get(node, node))

            return Equilibrium(self.model, odes, lambda formula: evaluate(formula, leaf), bool(rounded))

        def shown(polynomials: list[Any]) -> tuple[sp.Expr, ...]:
            return tuple(e for p in polynomials if (e := ring.expanded(p).xreplace(radicals)).has(*states))

        held = range(len(states), size) if forces else ()
        found, pieces = solve_real(equations, nonzero, bounds, range(size), size, held)
        if pieces and forces:
            raise TooLarge("a continuum is described in the states alone, so it is left to the other route")
        level = tuple(x - value for x, value in self.solved.items())
        continua = [
            Continuum(shown(c.equations) + level, shown(c.nonzero), c.dimension, equilibrium(c.sample)) for c in pieces
        ]
        points = list(map(equilibrium, found))
        points.sort(key=lambda e: [sp.Float(e._number(x).approximation(400), 100) for x in self.model.states[::-1]])
        return Equilibria(tuple(points), tuple(continua), tuple(rounded))

    def search(self) -> Equilibria:
        from alcsym.analysis.numerical import in_balls, search

        model, smaller = self.model, self.smaller
        given = [
            *(model.initial or {}).values(),
            *(v.xreplace(dict.fromkeys(model.states, 0)) for v in self.solved.values()),
        ]
        sizes = (sp.sympify(size).xreplace(model.values) for size in given)
        found = search(smaller, self.also, [float(size) for size in sizes if size.is_number and size > 0])

        def equilibrium(point: dict[sp.Symbol, balls.Ball]) -> Equilibrium:
            others = {x: in_balls(formula, point) for x, formula in self.solved.items()}
            whole = point | {x: balls.ball(0.0) if value.contains(0) else value for x, value in others.items()}
            return _Numerical(model, smaller.odes, partial(in_balls, point=whole), False)

        continua: list[Continuum] = []
        for empty in sorted(dict.fromkeys(f.empty for f in found), key=len):
            if len(singular := [f for f in found if f.nullity and f.empty == empty]) >= 3:
                zero = {x: sp.S.Zero for x in smaller.states if x in empty}
                left = (rate for e in (*smaller.odes.values(), *self.also) if not is_zero(rate := e.xreplace(zero)))
                level = (x - value for x, value in self.solved.items())
                where = (*zero, *left, *level), tuple(g for g in smaller._nonzero if g.free_symbols)
                continua.append(Continuum(*where, singular[0].nullity, equilibrium(singular[0].point)))
                found = [f for f in found if not f.empty >= empty]
        points = sorted((equilibrium(f.point) for f in found), key=lambda e: list(e.values.values())[::-1])
        return Equilibria(tuple(points), tuple(continua), exact=False)
