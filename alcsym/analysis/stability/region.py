"""A region that every trajectory approaches and none leaves, and the signs of formulas in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
import sympy as sp

from alcsym.algebra.ring import factor, whole_powers
from alcsym.algebra.signs import RELATIONS, Formulas
from alcsym.analysis.setting import Setting
from alcsym.model.core import Model
from alcsym.model.terms import multiplied_out
from alcsym.text.markup import Sentence

SIZE = sp.Dummy("size")
_TRIED = 4000  # random points at which `suspects` looks, which takes a few milliseconds in floats
_OFFERED = 30  # of those, how many are worth an exact check
_DIGITS = (2, 4, 9)  # to which they are rounded, so that the first witness found is short to print
_ROUNDING = 1e-9  # by this share floats may miss a bound. The exact check is what counts


@dataclass(frozen=True)
class Bound:
    """The linear `quantity` ends at most at `level` if `side` is 1, at least there if it is -1, and at it if it is 0.

    The reason is that its derivative is at most, at least or exactly `rate`, in which `SIZE` stands for the quantity.
    A conserved one has the rate 0. Without a rate, it was shown to fall wherever it is above the level.
    """

    quantity: sp.Expr
    side: int
    level: sp.Expr
    rate: sp.Expr | None


@dataclass(frozen=True)
class StateRegion:
    """The non-negative states within the `bounds`. It is for all positive parameters, unless they have `values`."""

    setting: Setting
    values: Mapping[sp.Symbol, sp.Expr]
    bounds: tuple[Bound, ...] = ()

    @property
    def model(self) -> Model:
        return self.setting.model

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        return self.model.states

    @cached_property
    def odes(self) -> Formulas:
        return {x: sp.sympify(rate.xreplace(self.values)) for x, rate in self.model.odes.items()}

    def within(self, *bounds: Bound) -> Self:
        return replace(self, bounds=(*self.bounds, *bounds))

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> StateRegion:
        """The same bounds, at these values."""
        valued = (replace(b, quantity=b.quantity.xreplace(values), level=b.level.xreplace(values)) for b in self.bounds)
        return StateRegion(self.setting, values, tuple(valued))

    @cached_property
    def names(self) -> dict[sp.Expr, sp.Symbol]:
        """A name for each sum that is bounded and not conserved: the model's own, or N, or N1, N2 and so on."""
        own = {formula: name for name, formula in self.model.definitions.items()}
        totals = [t for t in dict.fromkeys(b.quantity for b in self.bounds if b.rate != 0) if t.is_Add]
        new = [total for total in totals if total not in own]
        symbols, wishes = self.setting.symbols(), ("N#",) if new[1:] else ("N", "N#")
        return {total: own.get(total) or symbols.new(*wishes) for total in totals}

    @property
    def meanings(self) -> Formulas:
        """The sum that each of the `names` stands for, unless the name is the user's."""
        return {name: total for total, name in self.names.items() if name not in self.model.definitions}

    def short(self, formula: sp.Expr) -> sp.Expr:
        return self.setting.notation.short(formula)

    def rate(self, quantity: sp.Expr) -> sp.Expr:
        return sp.Add(*(quantity.diff(x) * f for x, f in self.odes.items()))

    def weights(self, quantity: sp.Expr) -> Formulas:
        return {x: quantity.diff(x) for x in self.states if quantity.has(x)}

    def sign(self, formula: sp.Expr, strict: bool = True) -> int | None:
        """The sign for all positive states and parameters."""
        return self.setting.notation.sign(formula, strict=strict)

    def requiring(self, formulas: Iterable[sp.Expr], relation: Any = sp.Gt) -> tuple[Any, ...] | None:
        """The conditions that these formulas in the parameters are positive, or None if one of them never is.

        A factor is left out if it has one sign always, or by an earlier condition.
        """
        conditions, known = [], dict[sp.Expr, int]()
        for formula in formulas:
            powers = [(base, abs(k)) for base, k in whole_powers(factor(formula))]
            signs: dict[sp.Expr, Any] = {base: known.get(base, self.sign(base)) for base, _ in powers}
            left = sp.Mul(*((base if signs[base] is None else signs[base]) ** k for base, k in powers))
            if not left.is_number:
                terms = sp.sift(sp.Add.make_args(left), lambda term: term.could_extract_minus_sign(), binary=True)
                losses, gains = (sp.Add(*side) for side in terms)
                condition = relation(sp.factor_terms(gains), sp.factor_terms(-losses), evaluate=False)
                conditions.append(condition if losses.is_number else condition.reversed)  # R0 > 1, but a + b < 2
                known |= {left: 1, -left: -1}
            elif not relation(left, 0):
                return None
        return tuple(conditions)

    def terms(self, formula: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """A formula as a sum of shapes in the states, such as S I/N, each with its coefficient."""
        found: dict[sp.Expr, sp.Expr] = {}
        for coefficient, shape in multiplied_out(formula, frozenset(self.states), pools=False):
            found[shape] = found.get(shape, 0) + coefficient
        return {shape: c for shape, total in found.items() if (c := factor(total)) != 0}

    @cached_property
    def sums(self) -> list[Bound]:
        """The upper bounds and the equalities on sums with positive weights. Each limits every state in it."""
        upper = (b for b in self.bounds if b.side >= 0)
        return [b for b in upper if all(self.sign(w) == 1 for w in self.weights(b.quantity).values())]

    @cached_property
    def caps(self) -> Formulas:
        return {x: factor(b.level / w) for b in self.sums for x, w in self.weights(b.quantity).items()}

    @cached_property
    def equalities(self) -> list[Bound]:
        return [bound for bound in self.bounds if not bound.side]

    def empty_without(self, states: Any) -> bool:
        """Whether the region has no point at which these states are all zero."""
        gone = dict.fromkeys(states, sp.S.Zero)
        emptied = (b for b in self.bounds if b.side <= 0 and b.quantity.xreplace(gone) == 0)
        # A conserved sum is positive, since the start is.
        return any(self.sign(b.level) == 1 or (b.rate == 0 and b in self.sums) for b in emptied)

    def formulas(self, tight: bool) -> tuple[sp.Expr, ...]:
        """The bounds as formulas that are not negative. Unless `tight`, an equality gives only its upper half."""
        sides = ((b, side) for b in self.bounds for side in ([b.side] if b.side else [1, -1] if tight else [1]))
        return tuple(side * (b.level - b.quantity) for b, side in sides)

    def charts(self, tight: bool) -> Iterator[Formulas]:
        """Ways to write the region, with its equalities if `tight`, in new states that cover all positive numbers.

        x → level · x/(1 + w·x) covers the simplex w·x < level, and without the 1 its face. With a lower bound too,
        the face is moved between the two levels. Bounds on separate states can be used together.
        """
        floors = {b.quantity: b.level for b in self.bounds if tight and b.side == -1}
        for order in dict.fromkeys([tuple(self.sums[::-1]), tuple(self.sums)]):
            chart: Formulas = {}
            for bound in (b for b in order if not b.quantity.has(*chart)):
                level, whole = bound.level, bound.quantity + (0 if tight and not bound.side else 1)
                if bound.quantity in floors:
                    level, whole = (floors[bound.quantity] + level * (t := sp.Dummy())) / (1 + t), bound.quantity
                chart |= {x: level * x / whole for x in self.weights(bound.quantity)}
            yield chart

    def shows(self, formula: sp.Expr, relation: str = ">=", *, tight: bool = False) -> bool:
        """Whether a formula is proved to stand in a relation to zero in the region, with its equalities if `tight`."""
        signs = (self.sign(formula.xreplace(chart), strict=relation != ">=") for chart in ({}, *self.charts(tight)))
        return any(found is not None and RELATIONS[relation](found, 0) for found in signs)

    def solved(self, equalities: list[Bound], kept: Any = ()) -> Formulas:
        """One state of each equality in terms of the others, and if possible not one of those that should be `kept`."""
        found: Formulas = {}
        for bound in equalities:
            gap = sp.expand((bound.quantity - bound.level).xreplace(found))
            pivots = [x for x in self.states if self.sign(gap.diff(x)) in (1, -1)]
            for x in sorted(pivots, key=lambda x: x in kept)[:1]:
                value = sp.expand(x - gap / gap.diff(x))
                found = {y: sp.expand(v.xreplace({x: value})) for y, v in found.items()} | {x: value}
        return found

    def levelled(self, equalities: list[Bound]) -> Formulas:
        """The equations, with each sum that these equalities make constant, such as N, replaced by its value."""
        solved = self.solved(equalities)

        def constant(total: sp.Expr) -> sp.Expr:
            value = factor(total.xreplace(solved))
            return total if value.has(*self.states) else value

        def in_terms(rate: sp.Expr) -> sp.Expr:
            return sp.Add(*(term.replace(lambda part: part.is_Add, constant) for term in sp.Add.make_args(rate)))

        return {x: in_terms(rate) for x, rate in self.odes.items()}

    def suspects(self, formula: sp.Expr, near: Mapping[sp.Symbol, float]) -> Iterator[Formulas]:
        """Rational points of the region, with all states positive, at which floats make a formula positive.

        The region must be bounded and have values. Half the points tried are drawn towards the point `near`.
        The distributions only put many of them near the faces, where a claim fails first. No proof depends on them.
        """
        random, size = np.random.default_rng(0), _TRIED
        numbers: Callable[..., Any] = sp.lambdify(self.states, [formula, *self.formulas(False)], "numpy", dummify=True)
        points = np.array([float(self.caps[x]) * random.beta(0.4, 0.6, size) for x in self.states])
        points *= np.minimum(1, 10 ** random.uniform(-4, 3, points.shape))  # so that some states are nearly empty
        for bound in self.sums:
            weights = np.array([float(bound.quantity.diff(x)) for x in self.states])
            scale = float(bound.level) / (weights @ points)
            points[weights > 0] *= np.minimum(1, scale * random.uniform(0.5, 1, size) ** 0.2) if bound.side else scale
        centre = np.array([[near[x]] for x in self.states])
        points = centre + (points - centre) * np.minimum(1, 10 ** random.uniform(-3, 3, size))
        with np.errstate(all="ignore"):
            value, *slack = (row + np.zeros(size) for row in numbers(*points))
        inside = (value > 0) & np.all([row > -_ROUNDING * (1 + abs(points).max()) for row in slack], axis=0)
        solved, best = self.solved(self.equalities), np.flatnonzero(inside)[np.argsort(-value[inside])]
        for digits, k in product(_DIGITS, best[:: 1 + len(best) // _OFFERED]):
            point = {x: sp.Rational(f"{v:.{digits}g}") for x, v in zip(self.states, points[:, k], strict=True)}
            point |= {x: sp.sympify(rest.xreplace(point)) for x, rest in solved.items()}
            if all(v > 0 for v in point.values()) and all(g.xreplace(point) >= 0 for g in self.formulas(True)):
                yield point

    @cached_property
    def obstacle(self) -> Sentence:
        """Why no proof can start here. All of them need bounded trajectories, and smooth rates where those end."""
        if extra := tuple(g for g in self.model.bounds if g not in self.states):
            return ("The model has the further bounds ", extra, ". Give it with all its states, before any reduction.")
        if signed := tuple(x for x in self.states if x not in self.model.bounds):
            return ("The methods need states that cannot be negative, unlike ", signed, ".")
        if part := self.rough(*self.odes.values()):
            return ("The rates were not shown to be smooth in the whole region, because of ", self.short(part), ".")
        for x, rate in self.odes.items():
            if self.sign(rate.xreplace({x: sp.S.Zero}), strict=False) not in (0, 1):
                return ("It was not shown that ", x, " cannot become negative.")
        free = tuple(x for x in self.states if x not in self.caps)
        return ("No bound was found for ", free, ".") if free else ()

    def rough(self, *formulas: sp.Expr) -> sp.Expr | None:
        """A part of these formulas that is not shown to be smooth on the closed region, if there is one."""
        for part in (p for f in formulas for p in sp.ordered(f.atoms(sp.Pow, sp.Function, sp.Min, sp.Max))):
            if isinstance(part, sp.exp) or not part.has(*self.states):
                continue
            if not (part.is_Pow and part.exp.is_Integer and (part.exp > 0 or self.above_zero(part.base))):
                return part
        return None

    def above_zero(self, formula: sp.Expr) -> bool:
        """Whether a sum of terms that are never negative stays positive on the closed region."""
        terms = self.terms(formula)
        if not all(self.sign(shape * c) == 1 for shape, c in terms.items()):
            return False
        # It vanishes only where every term does. Such a term, with its denominator, is a product of states.
        factors = [[x for x in self.states if shape.xreplace({x: sp.S.Zero}) == 0] for shape in terms]
        smooth = not self.rough(*terms)
        return bool(terms) and smooth and ([] in factors or self.empty_without(f[0] for f in factors if len(f) == 1))
