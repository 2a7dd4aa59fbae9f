"""A Lyapunov function with its certificate, written out as a paper would."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from alcsym.algebra.compact import compact
from alcsym.algebra.ring import factor
from alcsym.analysis.stability.certificate import PARTS, Column, Field, grouped
from alcsym.analysis.stability.laurent import Frame, star
from alcsym.analysis.stability.region import Bound
from alcsym.analysis.stability.result import NAMED, Argument, Display, Step, prime
from alcsym.text.markup import Sentence, length
from alcsym.text.order import terms as order_of_terms
from alcsym.text.symbols import Label
from alcsym.text.typeset import width

Sum = list[tuple[int, sp.Expr, sp.Expr]]  # each term as a sign, a positive coefficient and the rest
_LONGEST = 10**20  # numerator or denominator that fits on a line
_ROUNDED = "The decimals stand for exact numbers that are too long to print. Equating the coefficients gives them. "
_INLINE = 16  # letters in a coefficient, beyond which it gets a name even if it has few symbols
_WORTH_COMPACTING = range(4, 200)  # symbols in a formula. A shorter one gains nothing, and a longer one is slow
_MEANS = "In each bracket the weighted geometric mean of the ratios is 1, so their arithmetic mean is at least 1. "


@dataclass(frozen=True)
class Lyapunov:
    """The `weights` of the columns, where the `equalities` hold. The function is infinite where one of `logs` is zero.

    `rounds` are the states that LaSalle's step holds at equilibrium, in the order in which it does.
    """

    equalities: list[Bound]
    frame: Frame
    field: Field
    weights: dict[Column, Any]
    logs: list[sp.Symbol]
    rounds: list[list[sp.Symbol]]

    @property
    def asymptotic(self) -> bool:
        """Whether the function falls only in the limit, so that it does not keep a trajectory off the boundary."""
        return any(b.rate != 0 for b in self.equalities) or any(c.kind == "slack" for c in self.weights)

    def argument(self) -> Argument:
        region, frame, field = self.frame.region, self.frame, self.field
        parts = sorted((c for c in self.weights if c.kind in PARTS), key=self._place)
        scale = min(
            (self.weights[c] for c in parts), key=lambda by: sum((z / by).size() for z in self.weights.values())
        )
        weights = {column: z / scale for column, z in self.weights.items()}
        function = [(field.shown(weights[c]), c.formula) for c in parts]
        there = {total: size for total in region.names if (size := total.xreplace(frame.rest)).is_Add}
        totals = {size: star(region.names[total]) for total, size in there.items()} | region.names
        for total, name in region.names.items():
            totals[total - total.xreplace(frame.rest)] = name - total.xreplace(frame.rest).xreplace(totals)
        named: dict[sp.Expr, sp.Symbol] = {}

        def written(terms: Sum, letter: str) -> sp.Expr:
            sides = [(side, c, part.xreplace(totals)) for side, c, part in terms]
            drafts = [_times(side, sp.Symbol(letter), part) for side, _, part in sides]
            order, shown = order_of_terms(sp.Add(*drafts, evaluate=False)) if drafts[1:] else drafts, []
            for side, c, part in (sides[k] for k in sorted(range(len(sides)), key=lambda k: order.index(drafts[k]))):
                size = _short(c, region.model.fractions).xreplace(totals)
                if length(size) > NAMED or width(size) > _INLINE:
                    count = 1 + sum(name.name.startswith(letter) for name in named.values())
                    size = named.setdefault(size, Label(f"{letter}{count}"))
                shown.append(_times(side, size, part))
            return sp.Add(*shown, evaluate=False)

        g, u = sp.Function(region.setting.symbols().new("g", "Phi", "Psi").name), Label("u")
        is_given, volterra = parts[0].kind == "given", (", and ", sp.Eq(g(u), u - 1 - sp.log(u)))
        uses_g = not is_given and any(c.formula.has(sp.log) for c in parts)
        name, levels = Label("L"), {region.names.get(b.quantity, b.quantity): b.level for b in self.equalities}
        means = _MEANS if any(c.kind == "mean" for c in weights) else ""
        shown = written([(1, c, _in_g(part, g) if uses_g else part) for c, part in function], "c")
        derivative = written(self._derivative(weights), "a")
        rounded = _ROUNDED if sp.Tuple(shown, derivative, *named).has(sp.Float) else ""
        steps: list[Step] = [
            region.meanings,
            ("Let a star mark a value at the equilibrium", *(volterra if uses_g else ()), ". Take the function"),
            Display([(name, "=", shown)]),
            (
                "By the equations of the equilibrium",
                *((", and where ", levels) if levels else ()),
                ", its derivative is",
            ),
            Display([(prime(name), "=", derivative)]),
            ("with the positive constants",) if named else (),
            Display([(constant, "=", size) for size, constant in named.items()]),
            (rounded, means, "No term is positive in the region. ", *self._lasalle()),
        ]
        method = "this function" if is_given else f"a {'Volterra' if self.logs else 'Lyapunov'} function"
        return Argument(steps, region, method, sp.Add(*(c * part for c, part in function)), bool(self.equalities))

    def _place(self, column: Column) -> tuple[bool, int]:
        return column.kind == "half", min(k for k, x in enumerate(self.frame.rest) if column.formula.has(x))

    def _derivative(self, weights: dict[Column, Any]) -> Sum:
        frame, field, terms = self.frame, self.field, []
        for size, counts in grouped({c.powers: z for c, z in weights.items() if c.kind == "mean"}, field):
            whole = sp.Add(*counts.values())
            means = [_times(-1, _short(count), frame.monomial(powers)) for powers, count in counts.items()]
            apart = any(frame.monomial(powers).is_Add for powers in counts)  # or sympy would merge it with the count
            bracket = sp.Add(_short(whole if whole.is_number else factor(whole)), *means, evaluate=not apart)
            terms.append((1, field.shown(size), bracket))
        for column in (c for c in weights if c.kind in ("zero", "square", "slack")):
            units, monomial = (sp.Mul(*map(sp.Pow, bases, column.powers)) for bases in (frame.scales, frame.variables))
            terms.append((-1, field.shown(weights[column] / field.number(units)), monomial * column.formula))
        return terms

    def _lasalle(self) -> Sentence:
        first, *later = ({x: self.frame.rest[x] for x in found} for found in self.rounds)
        said: list[Any] = ["Where the derivative is zero, ", first]
        for k, found in enumerate(later):
            said += [", and then " if k else ". On an orbit along which that stays so, the equations give ", found]
        if others := tuple(x for x in self.frame.rest if not any(x in found for found in self.rounds)):
            said += [". That leaves only one solution for ", others, " that is bounded for all time"]
        return (*said, ". So the equilibrium is the only invariant set there, and LaSalle's principle applies.")


def _in_g(part: sp.Expr, g: Any) -> sp.Expr:
    """Volterra's term x - x* - x* ln(x/x*) as x* g(x/x*)."""
    return next((sp.denom(term.args[0]) * g(term.args[0]) for term in part.atoms(sp.log)), part)


def _short(value: sp.Expr, fractions: Sequence[sp.Symbol] = ()) -> sp.Expr:
    """A formula with common factors drawn out. A number that is too long to read is shown to five digits.

    With p/(p + r) for a fraction p, and then 1 - p for r, a formula that is positive for p < 1 also looks it.
    """
    if value.is_Float or (value.is_Rational and max(abs(value.p), value.q) > _LONGEST):
        return value.evalf(5)
    if rests := {p: sp.Dummy() for p in fractions if value.has(p)}:
        value = factor(value.xreplace({p: p / (p + r) for p, r in rests.items()}))
        value = value.xreplace({p + r: sp.S.One for p, r in rests.items()})
    value = min(value, compact(value), key=length) if length(value) in _WORTH_COMPACTING else value
    return sp.sympify(value.xreplace({r: 1 - p for p, r in rests.items()}))


def _times(side: int, size: sp.Expr, part: sp.Expr) -> sp.Expr:
    """A product whose bracket sympy does not multiply out."""
    if part.is_Add and size.is_number and side * size != 1:
        return sp.Mul(side * size, part, evaluate=False)
    return sp.Mul(side, size, part)
