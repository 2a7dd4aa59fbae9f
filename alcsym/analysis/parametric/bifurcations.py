"""Bifurcations of equilibria along one parameter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import sympy as sp

from alcsym.algebra.elimination import Chain, triangulate
from alcsym.algebra.numbers import in_variable, separators
from alcsym.algebra.real import Continuum, Point, solve_real
from alcsym.algebra.ring import Poly, Ratio, degree, solve_linear, to_flint
from alcsym.algebra.signs import Formulas
from alcsym.analysis.limits.budget import SECONDS, within
from alcsym.analysis.parametric.continuation import Continuation
from alcsym.analysis.parametric.curves import trace
from alcsym.analysis.parametric.family import ADVICE, DIGITS, Family, NotRational, Ranges, read_ranges
from alcsym.analysis.parametric.hopf import classify_pair
from alcsym.analysis.parametric.located import located
from alcsym.analysis.parametric.normal_forms import Label, Site, classify_zero
from alcsym.analysis.parametric.passages import passages
from alcsym.errors import AnalysisError
from alcsym.model.core import Model
from alcsym.model.events import before_events
from alcsym.text.markup import Page, Shown, decimal

_UNSEARCHED = "Along one branch two eigenvalues always add up to zero, so it was not searched in full for Hopf points."
_NUMERICAL = (
    "Not exact: the rates are not rational, so the equilibria were followed numerically. "
    "Some bifurcations may be missing, and the kinds of those shown are numerical too."
)
_LINE = Label("degenerate", note="one of infinitely many equilibria at this value")


@dataclass(frozen=True)
class Bifurcation:
    """The equilibrium `point` bifurcates at the exact `value` of the parameter.

    The `kind` is "fold", "branch", "hopf", or "degenerate" for a point that is none of these generically. A branch
    point has a `direction` if an admissible branch is born on one side of it. A Hopf point has an angular `frequency`,
    the first `lyapunov` coefficient for an eigenvector of unit length as a float, and the `criticality` that its exact
    sign gives. The `note` says why a point is degenerate or has no direction, or what else qualifies its label.
    """

    kind: str
    value: sp.Expr
    point: Formulas
    direction: str | None = None
    frequency: sp.Expr | None = None
    lyapunov: float | None = None
    criticality: str | None = None
    note: str = ""


@dataclass(frozen=True, repr=False)
class Bifurcations(Shown, Sequence[Bifurcation]):
    """The `points` of the `model` inside the `range` of `parameter`, also as a sequence, by increasing value.

    `notes` say what is not exact or was not searched, and where the equilibria change without a bifurcation.
    If `exact` is False, the points were found by numerical continuation, and there may be others.
    """

    model: Model
    parameter: sp.Symbol
    range: tuple[sp.Rational, sp.Rational]
    points: tuple[Bifurcation, ...]
    notes: tuple[str, ...]
    exact: bool = True
    _passages: tuple[float, ...] = ()  # the values at which the equilibria change without a bifurcation

    def __getitem__(self, index: Any) -> Any:
        return self.points[index]

    def __len__(self) -> int:
        return len(self.points)

    def plot(self, show: Any = None, ax: Any = None, *, against: str | None = None) -> Any:
        """Draw the state or states `show`, solid where stable and dashed where not, or that `against` "R0"."""
        return trace(self.model, {self.parameter: self.range}, self).plot(show, ax, against=against)

    def _describe(self, page: Page) -> None:
        def detail(point: Bifurcation) -> str:
            hopf = point.kind == "hopf" and f"{point.criticality}, frequency {decimal(point.frequency, 4)}"
            return "; ".join(filter(None, (hopf or point.direction, point.note)))

        def value(number: sp.Expr) -> str:
            exact = page.working and number.is_Rational and number.q < 10**6  # a paper has decimals throughout
            return page.number(number) if exact else decimal(number, 8 if self.exact else 6)

        if self:
            rows = ([p.kind, value(p.value), *map(decimal, p.point.values()), detail(p)] for p in self)
            page.table(["kind", page.math(self.parameter), *map(page.math, self.model.states), "type"], rows)
        else:
            verb = "bifurcates" if self.exact else "was found to bifurcate"
            page.say(f"No admissible equilibrium {verb} for {page.math(self.parameter)} in this range.")
        for note in self.notes:
            page.say(page.words(note))


def bifurcations(
    model: Model, ranges: Mapping[Any, Any] | None = None, /, *, seconds: float | None = SECONDS, **named: Any
) -> Bifurcations:
    """Every admissible equilibrium with a zero eigenvalue or an imaginary pair, strictly inside one parameter's range.

    A branch point is "backward" when the admissible offshoot lies on the side where the old state is stable against
    it, and "forward" when it lies on the other side. Without such an offshoot it has no direction.

    The search is exact if the rates are rational in the states and in that parameter. Otherwise, as for exp(-m*D), the
    equilibria are followed numerically: the result's `exact` is then False, and some points may be missing.

    Parameters
    ----------
    model : Model
        With values for the other parameters.
    ranges, **named
        One parameter with the two ends of its range, in a mapping or as a keyword.
    seconds : float or None
        The time limit.

    Returns
    -------
    Bifurcations
        The points, by increasing value of the parameter. Its `plot` draws the diagram.

    Examples
    --------
    >>> found = bifurcations(Model.from_equations({"x": "x*(a + 2*x - x^2)"}), a=(-2, 2))
    >>> [(point.kind, point.value, point.direction) for point in found]
    [('fold', -1, None), ('branch', 0, 'backward')]
    """
    model = before_events(model)
    return within(seconds, ADVICE, _bifurcations, model, read_ranges(model, ranges, 1, **named))


def _linear_steps(chain: Chain, value: Ratio) -> Ratio:
    for step in chain.steps:
        if degree(step.polynomial, step.variable) == 1:
            value = value.at(step.variable, solve_linear(step.polynomial, step.variable))
    return value


def _lines(family: Family, piece: Continuum, bounds: list[Poly]) -> Iterator[Point]:
    """For infinitely many singular equilibria: one of them at each value of the parameter, if those are isolated."""
    p, unknowns = family.ring.context.gen(family.size), range(family.size + 1)
    minimal = piece.sample.coordinates[family.size].minimal()
    there = in_variable(minimal, p)
    if solve_real(piece.equations, [*piece.nonzero, there], bounds, unknowns, family.spare)[1]:
        raise AnalysisError(
            "an eigenvalue is zero along a whole branch, so bifurcations are not isolated. "
            "If the equilibria form a continuum, add births or a return flow, or give a total"
        )
    for low, high in pairwise(separators([minimal])):  # one piece holds both of p = ±√2
        around = [*bounds, p - low, high - p]
        lines = solve_real([*piece.equations, there], piece.nonzero, around, unknowns, family.spare)[1]
        yield from (line.sample for line in lines[:1])


def _bifurcations(model: Model, ranges: Ranges) -> Bifurcations:
    ((parameter, (low, high)),) = ranges.items()
    try:
        family = Family(model, [parameter])
    except NotRational:
        return _by_continuation(model, parameter, low, high)
    p, unknowns, variables = family.size, range(family.size + 1), family.ring.context.gens()
    start, end = to_flint(low), to_flint(high)
    inside = [variables[p] - start, end - variables[p]]
    signed = [*family.signed, p] if low >= 0 else family.signed
    bounds = [*family.bounds, *inside, *(variables[x] for x in signed)]
    chains = list(triangulate(family.equations, family.nonzero + inside, unknowns, last=p, nonnegative=signed))
    labelled, notes = list[tuple[Site, Label | None]](), list[str]()
    for chain in chains:
        zeros, pairs = family.thresholds(partial(_linear_steps, chain))
        system, excluded = chain.equations(), chain.inequations()
        for i, condition in enumerate(zeros):
            found, continua = solve_real([*system, condition], excluded + zeros[:i], bounds, unknowns, family.spare)
            labelled += [(site, classify_zero(site)) for site in (Site(family, point) for point in found)]
            labelled += [(Site(family, point), _LINE) for piece in continua for point in _lines(family, piece, bounds)]
        for condition in pairs:
            found, continua = solve_real([*system, condition], excluded, bounds, unknowns, family.spare)
            sites = (Site(family, point) for point in found)
            labelled += [(site, classify_pair(site)) for site in sites if site.polynomial[-1]]  # zeros are done
            if continua:
                notes.append(_UNSEARCHED)
    known = [site.centre[-1] for site, label in labelled if label]
    changes = passages(family, chains, start, end, known)
    notes += changes.values()
    if family.rounded:
        notes.append(f"Not exact: {', '.join(map(str, family.rounded))} rounded to {DIGITS} digits.")
    places = [(*site.location(), label) for site, label in labelled if label]
    points = [Bifurcation(value=value, point=point, **label._asdict()) for value, point, label in places]
    return Bifurcations(
        model, parameter, (low, high), _in_order(points), tuple(dict.fromkeys(notes)), True, tuple(changes)
    )


def _by_continuation(model: Model, parameter: sp.Symbol, low: sp.Rational, high: sp.Rational) -> Bifurcations:
    curves, points = Continuation(model, parameter, float(low), float(high)), []
    for u, label in located(curves):
        states = dict(zip(model.states, map(sp.Float, curves.states(*u)), strict=True))
        points.append(Bifurcation(value=sp.Float(u[-1]), point=states, **label._asdict()))
    return Bifurcations(model, parameter, (low, high), _in_order(points), (_NUMERICAL,), exact=False)


def _in_order(points: list[Bifurcation]) -> tuple[Bifurcation, ...]:
    """Each point once. Where there are infinitely many equilibria, one stands for all the degenerate ones."""
    lines = {point.value: point for point in points if point.note == _LINE.note}
    merged = (lines.get(point.value, point) if point.kind == "degenerate" else point for point in points)
    unique = {(point.kind, point.value, *point.point.values()): point for point in merged}.values()
    return tuple(sorted(unique, key=lambda point: [v.evalf(30) for v in (point.value, *point.point.values())]))
