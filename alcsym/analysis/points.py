"""What `equilibria` returns: points with their stability, exact or numerical, and continua."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import sympy as sp

from alcsym.algebra import balls
from alcsym.algebra.linear import Stability, characteristic, locate_roots
from alcsym.algebra.numbers import Number
from alcsym.algebra.signs import Formulas
from alcsym.analysis.forms import gradients
from alcsym.errors import AnalysisError, InputError
from alcsym.model.core import Model
from alcsym.model.lookup import quantity
from alcsym.model.values import numerical
from alcsym.text.markup import Page, Shown, decimal

DIGITS = 50  # to which a transcendental constant is rounded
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
        if self._rounded and 0 < abs(float(value)) < 10.0 ** (10 - DIGITS):
            raise AnalysisError(f"cannot decide: {formula} is so near zero that a rounded constant may set its sign")
        return value.sign()

    @cached_property
    def point(self) -> Formulas:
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
        if all(entry.is_finite() for row in matrix for entry in row):
            return matrix
        return [[entry.ball(balls.BITS) for entry in row] for row in self._matrix] if self.exact else None

    def _ball(self, formula: sp.Expr) -> balls.Ball:
        return self._number(formula).ball(balls.BITS)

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
        return f"{self.stability} {'focus' if discriminant < 0 else 'node'}"

    @cached_property
    def eigenvalues(self) -> tuple[complex, ...]:
        """The eigenvalues within the level set, as floats, largest real part first. They decide nothing."""
        return balls.eigenvalues(self._balls or ())

    def _describe(self, page: Page) -> None:
        _tabulate(page, [self])
        if not self.exact:
            page.say(_NUMERICAL)


@dataclass(frozen=True, repr=False, eq=False)
class Numerical(Equilibrium):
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
                f"Not exact: {page.listing(self.rounded)} rounded to {DIGITS} digits. "
                "The counts and stabilities are the same just below and just above."
            )
