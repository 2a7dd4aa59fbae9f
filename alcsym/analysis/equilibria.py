"""Equilibria at given parameter values, with their stability, decided exactly wherever that can be done."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import sympy as sp

from alcsym.algebra import balls
from alcsym.algebra.domain import plainly_positive
from alcsym.algebra.effort import TooLarge, effort, spend
from alcsym.algebra.numbers import Number, separators, univariate
from alcsym.algebra.real import Point, solve_real
from alcsym.algebra.ring import Ring, evaluate, generators, to_sympy
from alcsym.algebra.signs import Formulas, is_zero, sign
from alcsym.analysis.forces import linear_form
from alcsym.analysis.forms import in_roots, without_roots
from alcsym.analysis.points import DIGITS, Continuum, Equilibria, Equilibrium, Numerical
from alcsym.errors import AnalysisError, InputError
from alcsym.model.conservation import helpful_equations, on_level_set
from alcsym.model.core import Model, formulas, unfolded
from alcsym.model.events import before_events
from alcsym.model.expressions import defined
from alcsym.model.rates import check_autonomous, poles, with_exponents
from alcsym.model.values import at_values, numerical

__all__ = ["Equilibria", "Equilibrium", "equilibria", "solve"]

# The work, in the units of `effort`, that is allowed to each of three attempts at an exact answer.
_GLANCE = 2.5e5  # eliminating the states, which for a small model is quickest, and takes hundredths of a second
_THROUGH_FORCES = 5e7  # with the forces of infection as unknowns, which serves most larger models in a few seconds
_IN_EARNEST = 3e7  # eliminating the states again, for about as long


def equilibria(model: Model) -> Equilibria:
    """Every admissible solution of f(x) = 0 at the model's values, within the level set of its conservation laws.

    Existence, admissibility and stability are decided by exact signs of algebraic numbers. A point at which a rate
    divides by zero is not an equilibrium. The points are sorted by the last state, then by the one before it.

    That holds for rates made of rational powers of the states. Other rates, and systems too large to eliminate, get a
    numerical search, and the result's `exact` is then False.

    Parameters
    ----------
    model : Model
        With a value for each parameter.

    Returns
    -------
    Equilibria
        A sequence of points, each with its stability. Any others lie in its `continua`.

    Examples
    --------
    >>> found = equilibria(Model.from_equations({"x": "x*(2 - x^2)"}))
    >>> [(e["x"], e.stability) for e in found]
    [(0, 'unstable'), (sqrt(2), 'stable')]
    """
    model = before_events(model)
    written = model if model.initial is None else unfolded(model)  # a law may show only when written out
    checked = with_exponents(check_autonomous(written))
    smaller, solved = on_level_set(checked)
    return solve(model, smaller, solved, helpful_equations(checked, solved))


def exact_equilibria(model: Model) -> Equilibria:
    """For a result that counts them, and so cannot rest on a numerical search."""
    if not (found := equilibria(model)).exact:
        raise AnalysisError("the system is too large to eliminate exactly, and a numerical search may miss equilibria")
    return found


def solve(model: Model, smaller: Model, solved: Formulas, also: Sequence[sp.Expr] = ()) -> Equilibria:
    """The equilibria of `smaller` at which `also` vanish. The other states of `model` are the formulas `solved`."""
    values = numerical(model, [*formulas(smaller), *smaller.bounds, *solved.values(), *also])
    valued = partial(at_values, values=values)
    # The equations alone are kept, with what the rates divide by, since adding the flows up again takes long.
    rates = {formula: valued(formula) for formula in formulas(smaller) if formula.has(sp.Pow, sp.Function)}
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
        attempts = [replace(system, work=_GLANCE), replace(system, work=_IN_EARNEST)]
        if not roots:  # a force divides by a state, which with a root could hide the equilibria where that is zero
            attempts.insert(1, replace(system, work=_THROUGH_FORCES, through_forces=True))
        for attempt in attempts:
            with suppress(TooLarge):
                return _exactly(attempt, constants)
        # Nothing in the model itself warns of this, so whoever counts on exact equilibria has to be told.
        warnings.warn("this system is too large to eliminate, so its equilibria are numerical", stacklevel=3)
    return system.search()


def _exactly(system: _System, constants: list[sp.Expr]) -> Equilibria:
    rounded = {c: sp.Rational(c.evalf(DIGITS)) for c in constants if not c.is_algebraic}
    result = system.solve(constants, rounded)
    for constant, value in rounded.items():
        for nudge in (-1, 1):
            moved = rounded | {constant: value * (1 + sp.Rational(nudge, 10 ** (DIGITS - 5)))}
            if _outline(system.solve(constants, moved)) != _outline(result):
                raise AnalysisError(f"cannot decide: the equilibria change within {DIGITS} digits of {constant}")
    return result


def _outline(found: Equilibria) -> tuple[list[Any], ...]:
    points = sorted((e.stability, [v == 0 for v in e.values.values()]) for e in found)
    return points, sorted(c.dimension for c in found.continua)


@dataclass(frozen=True)
class _Evaluator:
    """Gives the exact value of a formula at a point, whose coordinates are numbered by `index`. It can be pickled."""

    point: Point
    index: dict[sp.Expr, int]
    solved: Formulas
    roots: dict[sp.Expr, tuple[sp.Dummy, int]]
    rounded: dict[sp.Expr, sp.Rational]

    def __call__(self, formula: sp.Expr) -> Number:
        return evaluate(formula, self._leaf)

    def _leaf(self, node: sp.Expr) -> Number:
        if node in self.solved:
            return self(self.solved[node])
        if node in self.index:
            return self.point.coordinates[self.index[node]]
        if (power := in_roots(node, self.roots)) != node and not any(g.is_Pow for g in generators(power)):
            return self(power)
        if not node.is_Rational and node not in self.rounded:
            raise InputError(f"{node} is not rational in the states")
        return self.point.root.rational(self.rounded.get(node, node))


@dataclass(frozen=True)
class _System:
    model: Model
    smaller: Model
    solved: Formulas
    also: list[sp.Expr]
    through_forces: bool = False
    work: float | None = None

    @property
    def parts(self) -> list[sp.Expr]:
        smaller = self.smaller
        return [*smaller.odes.values(), *smaller._nonzero, *smaller.bounds, *self.solved.values(), *self.also]

    @property
    def level(self) -> tuple[sp.Expr, ...]:
        """What vanishes on the level set of the conservation laws."""
        return tuple(x - value for x, value in self.solved.items())

    def _through_forces(self, hidden: dict[sp.Expr, sp.Expr]) -> tuple[Formulas, list[sp.Expr]]:
        """The forces of infection, and equations in which those are unknowns too. They are linear in the states."""
        spend(50 * len(self.smaller.states) ** 4)
        odes = {x: rate.xreplace(hidden) for x, rate in self.smaller.odes.items()}
        form = linear_form(replace(self.smaller, equations=odes), self.smaller.infected or ())
        spend(10 * 8 ** len(form.forces))  # each force is likely to double the degree, and the work goes as its cube
        linear = (form.constant + form.varying) * sp.Matrix([*odes, 1])
        return form.forces, [*linear, *(name - force for name, force in form.forces.items())]

    def solve(self, constants: list[sp.Expr], rounded: dict[sp.Expr, sp.Rational]) -> Equilibria:
        with effort(self.work):
            return self._solve([c for c in constants if c not in rounded], rounded)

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
        for constant, name in hidden.items():
            x = ring.ratio(name).top
            equations.append(ring.ratio(sp.minimal_polynomial(constant, name)).top)
            cuts = pairwise(separators([univariate(equations[-1])]))
            low, high = next((low, high) for low, high in cuts if sign(to_sympy(high) - constant) == 1)
            bounds += [x - low, high - x]

        def equilibrium(point: Point) -> Equilibrium:
            number = _Evaluator(point, ring.index, self.solved, roots, rounded)
            return Equilibrium(self.model, odes, number, bool(rounded))

        def shown(polynomials: list[Any]) -> tuple[sp.Expr, ...]:
            return tuple(e for p in polynomials if (e := ring.expanded(p).xreplace(radicals)).has(*states))

        held = range(len(states), size) if forces else ()
        with effort(None) if all(p.total_degree() <= 1 for p in equations) else nullcontext():
            found, pieces = solve_real(equations, nonzero, bounds, range(size), size, held)
        if pieces and forces:
            raise TooLarge("a continuum is described in the states alone, so it is left to the other route")
        continua = [
            Continuum(shown(c.equations) + self.level, shown(c.nonzero), c.dimension, equilibrium(c.sample))
            for c in pieces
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
            return Numerical(model, smaller.odes, partial(in_balls, point=whole), False)

        continua: list[Continuum] = []
        for empty in sorted(dict.fromkeys(f.empty for f in found), key=len):
            if len(singular := [f for f in found if f.nullity and f.empty == empty]) >= 3:
                zero = {x: sp.S.Zero for x in smaller.states if x in empty}
                left = (rate for e in (*smaller.odes.values(), *self.also) if not is_zero(rate := e.xreplace(zero)))
                where = (*zero, *left, *self.level), tuple(g for g in smaller._nonzero if g.free_symbols)
                continua.append(Continuum(*where, singular[0].nullity, equilibrium(singular[0].point)))
                found = [f for f in found if not f.empty >= empty]
        points = sorted((equilibrium(f.point) for f in found), key=lambda e: list(e.values.values())[::-1])
        return Equilibria(tuple(points), tuple(continua), exact=False)
