"""Bifurcations of equilibria along one parameter."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sympy as sp

from alcsym.algebra.elimination import Chain, triangulate
from alcsym.algebra.real import Point, solve_real
from alcsym.algebra.ring import Ratio, degree, solve_linear, to_flint
from alcsym.analysis.equilibria import equilibria
from alcsym.analysis.family import ADVICE, DIGITS, Family, Ranges, read_ranges
from alcsym.analysis.normal_forms import Site
from alcsym.budget import SECONDS, within
from alcsym.errors import AnalysisError
from alcsym.markup import Page, Shown, decimal
from alcsym.model.core import Model

_UNSEARCHED = "Along one branch two eigenvalues always add up to zero; that pair was not searched for Hopf points."


@dataclass(frozen=True)
class Bifurcation:
    """The equilibrium `point` bifurcates at the exact `value` of the parameter.

    The `kind` is "fold", "branch", "hopf", or "degenerate" for a point that is none of these generically. A branch
    point has a `direction`. A Hopf point has an angular `frequency`, the first `lyapunov` coefficient for an
    eigenvector of unit length as a float, and the `criticality` that its exact sign gives.
    """

    kind: str
    value: sp.Expr
    point: dict[sp.Symbol, sp.Expr]
    direction: str | None = None
    frequency: sp.Expr | None = None
    lyapunov: float | None = None
    criticality: str | None = None


@dataclass(frozen=True, repr=False)
class Bifurcations(Shown, Sequence[Bifurcation]):
    """The `points` of the `model` inside the `range` of `parameter`, also as a sequence, by increasing value.

    `notes` say what is not exact or was not searched.
    """

    model: Model
    parameter: sp.Symbol
    range: tuple[sp.Rational, sp.Rational]
    points: tuple[Bifurcation, ...]
    notes: tuple[str, ...]

    def __getitem__(self, index: Any) -> Any:
        return self.points[index]

    def __len__(self) -> int:
        return len(self.points)

    def _samples(self, count: int = 90) -> Iterator[tuple[float, list[tuple[dict[sp.Symbol, float], bool]]]]:
        """For drawing: values that crowd near the bifurcations, with their equilibria and which are stable."""
        low, high = map(float, self.range)
        for a, b in pairwise(sorted({low, high, *(float(point.value) for point in self)})):
            steps = 10 + int(count * (b - a) / (high - low))
            for k in range(steps + 1):
                value = float(f"{a + (b - a) * (1 - (1 - 1e-6) * math.cos(math.pi * k / steps)) / 2:.13g}")
                found = equilibria(self.model.at({self.parameter: value}))
                yield value, [(e.values, e.stability == "stable") for e in found]

    def plot(self, show: Any = None, ax: Any = None) -> Any:
        """Draw the state or states `show`, solid where stable and dashed where not."""
        from alcsym.display.diagrams import bifurcation

        return bifurcation(self, show, ax)

    def _describe(self, page: Page) -> None:
        def detail(point: Bifurcation) -> str:
            if point.kind == "hopf":
                return f"{point.criticality}, frequency {decimal(point.frequency, 4)}"
            return point.direction or ""

        def value(number: sp.Expr) -> str:
            return page.number(number) if number.is_Rational and number.q < 10**6 else decimal(number, 8)

        if self:
            rows = ([p.kind, value(p.value), *map(decimal, p.point.values()), detail(p)] for p in self)
            page.table(["kind", page.math(self.parameter), *map(page.math, self.model.states), "type"], rows)
        else:
            page.say(f"No admissible equilibrium bifurcates for {page.math(self.parameter)} in this range.")
        for note in self.notes:
            page.say(note)


def bifurcations(
    model: Model, ranges: Mapping[Any, Any] | None = None, /, *, seconds: float | None = SECONDS, **named: Any
) -> Bifurcations:
    """Every admissible equilibrium with a zero eigenvalue or an imaginary pair, strictly inside one parameter's range.

    A branch point is "backward" when the admissible offshoot lies on the side where the old state is stable.

    >>> found = bifurcations(Model.from_equations({"x": "x*(a + 2*x - x^2)"}), a=(-2, 2))
    >>> [(point.kind, point.value, point.direction) for point in found]
    [('fold', -1, None), ('branch', 0, 'backward')]
    """
    return within(seconds, ADVICE, _bifurcations, model, read_ranges(model, ranges, 1, **named))


def _linear_steps(chain: Chain, value: Ratio) -> Ratio:
    for step in chain.steps:
        if degree(step.polynomial, step.variable) == 1:
            value = value.at(step.variable, solve_linear(step.polynomial, step.variable))
    return value


def _describe(family: Family, point: Point, zero_eigenvalue: bool) -> Bifurcation | None:
    site = Site(family, point)
    details: dict[str, Any] = {}
    if zero_eigenvalue:
        if (found := site.singular()) is None:
            return None
        kind, details["direction"] = found
    else:
        if not site.polynomial[-1] or (pair := site.hopf()) is None:
            return None
        kind, square, growth = pair
        if square is not None and growth is not None:
            details["frequency"] = sp.sqrt(square.exact())
            details["lyapunov"] = float(growth) / (2 * math.sqrt(float(square)))
            details["criticality"] = ("degenerate", "subcritical", "supercritical")[growth.sign()]
    return Bifurcation(kind, *site.location(), **details)


def _bifurcations(model: Model, ranges: Ranges) -> Bifurcations:
    ((parameter, (low, high)),) = ranges.items()
    family = Family(model, [parameter])
    p, unknowns = family.size, range(family.size + 1)
    inside = [family.ring.context.gen(p) - to_flint(low), to_flint(high) - family.ring.context.gen(p)]
    signed = [*family.signed, p] if low >= 0 else family.signed
    bounds = [*family.bounds, *inside, *(family.ring.context.gen(x) for x in signed)]
    points, notes = list[Bifurcation](), list[str]()
    for chain in triangulate(family.equations, family.nonzero + inside, unknowns, last=p, nonnegative=signed):
        zeros, pairs = family.thresholds(lambda value, chain=chain: _linear_steps(chain, value))  # type: ignore[misc]
        for zero_eigenvalue, conditions in ((True, zeros), (False, pairs)):
            for i, condition in enumerate(conditions):
                excluded = [*chain.inequations(), *(c for c in conditions[:i] if zero_eigenvalue)]
                found, continua = solve_real([*chain.equations(), condition], excluded, bounds, unknowns, family.spare)
                points += filter(None, (_describe(family, point, zero_eigenvalue) for point in found))
                for piece in continua:
                    if not zero_eigenvalue:
                        notes.append(_UNSEARCHED)
                    elif any(e.degrees()[p] == e.total_degree() and not any(e.degrees()[:p]) for e in piece.equations):
                        points.append(Bifurcation("degenerate", *Site(family, piece.sample).location()))
                    else:
                        raise AnalysisError(
                            "an eigenvalue is zero along a whole branch, so bifurcations are not isolated. "
                            "If the equilibria form a continuum, add births or a return flow, or give a total"
                        )
    if family.rounded:
        notes.append(f"Not exact: {', '.join(map(str, family.rounded))} rounded to {DIGITS} digits.")
    unique = {(point.kind, point.value, *point.point.values()): point for point in points}.values()
    ordered = sorted(unique, key=lambda point: [v.evalf(30) for v in (point.value, *point.point.values())])
    return Bifurcations(model, parameter, (low, high), tuple(ordered), tuple(dict.fromkeys(notes)))
