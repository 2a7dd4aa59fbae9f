"""The infection-free state for R0 < 1, by the matrix method of Shuai and van den Driessche (2013)."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import sympy as sp

from alcsym.algebra.linear import determinant
from alcsym.algebra.matrices import inverse, product
from alcsym.algebra.ring import Ring, factor
from alcsym.algebra.signs import Formulas, is_zero, sign_at
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.routes import routes
from alcsym.analysis.stability.boundary import settled
from alcsym.analysis.stability.region import StateRegion
from alcsym.analysis.stability.result import NAMED, Argument, Definition, Display, Step, prime
from alcsym.analysis.threshold.infection_free import ALWAYS
from alcsym.analysis.threshold.r0 import Reproduction
from alcsym.errors import AnalysisError
from alcsym.text import symbols
from alcsym.text.markup import Sentence, length
from alcsym.text.symbols import Label

METHOD = "the matrix method"


def is_threshold(found: Reproduction) -> bool:
    """Whether F ≥ 0 and V is an M-matrix for all parameters, so that F - V is stable exactly when R0 < 1."""
    return all(how == ALWAYS for how in found._hypotheses.values())


def definition(found: Reproduction) -> Definition:
    """R0 in named rates, so that a proof can be read alone."""
    names, R0 = Abbreviations(found._setting), found._symbol
    lead = ("The reproduction number of the infected states ", found.infected, " is")
    try:
        routes(names, found)
    except AnalysisError:
        return Definition(R0, [(*lead, " called ", R0, ".")])
    rows = [(name, "=", formula) for name, formula in reversed(names.used([R0]).items())]
    return Definition(R0, [names.meanings, lead, Display(rows)])


def minors(matrix: sp.MatrixBase) -> list[sp.Expr]:
    """The leading principal minors. Those of V - F are all positive exactly when R0 < 1."""
    ring = Ring((), matrix)
    return [ring.factored(determinant(ring.rows(matrix[:k, :k]), ring.unit)) for k in range(1, matrix.rows + 1)]


def hindrance(region: StateRegion, found: Reproduction) -> Sentence:
    """Why it does not follow, from the infected dying out, that the infection-free state attracts. Or nothing."""
    rest = settled(region, dict.fromkeys(found.infected, sp.S.Zero))
    if rest is None or not all(is_zero(rest[y] - found.state[y]) for y in rest):
        return ("Without the infected, the other states were not shown to settle at one point.",)
    if not is_threshold(found):
        return ("The assumptions behind ", found._symbol, " were not shown to hold for all parameters.")
    return ()


class Infection:
    """The linearised equations x' = (F - V) x of the infected, with `names` for the rates of exit in `V`.

    If F has rank one, every new infection is in proportion to one linear `force`, w·x. Otherwise that is None.
    """

    def __init__(self, region: StateRegion, found: Reproduction) -> None:
        self.region, self.found, self.names = region, found, Abbreviations(region.setting)
        exits = [self.names.name("k#", rate) for rate in found.V.diagonal()]
        self.V = sp.ImmutableMatrix(*found.V.shape, lambda i, j: exits[i] if i == j else found.V[i, j])
        rates = (factor(rate) for rate in found.F * sp.Matrix(found.infected) if rate != 0)
        forces = {rate.as_independent(*found.infected, as_Add=False)[1] for rate in rates}
        self.force = forces.pop() if len(forces) == 1 else None
        self.others = {y: value for y, value in found.state.items() if y not in found.infected}

    @cached_property
    def weights(self) -> Formulas:
        """The row w V⁻¹: the infection that a member of each state will still cause."""
        row = product(sp.Matrix([self.force]).jacobian(self.found.infected), inverse(self.V))
        held = (self.names.shown(self.names.held(weight, longest=4)) for weight in row)
        short = zip(self.found.infected, held, strict=True)
        return {y: self.names.name("c#", weight) if length(weight) > NAMED else weight for y, weight in short}

    @property
    def function(self) -> sp.Expr:
        return sp.Add(*(weight * y for y, weight in self.weights.items()))

    @property
    def ending(self) -> Sentence:
        words = " Without them, the equations of ", tuple(self.others), " have only one solution"
        return (*words, " that is bounded for all time.") if self.others else ()

    def where(self, *formulas: Any) -> list[Step]:
        used = self.names.used(formulas)
        return [("with",), Display([(k, "=", formula) for k, formula in used.items()])] if used else []

    def short(self, formula: sp.Expr) -> sp.Expr:
        """In factors, or else as a sum over the distances from the state, such as β I (S0 - S), if that is shorter."""
        below = {x: sp.Dummy() for x, value in self.others.items() if value != 0}
        apart = factor(formula.xreplace({x: self.others[x] - distance for x, distance in below.items()}))
        spelt = apart.xreplace({distance: self.others[x] - x for x, distance in below.items()})
        return min(spelt, self.region.short(factor(formula)), self.region.short(formula), key=length)


def matrix_method(region: StateRegion, found: Reproduction, has_values: bool) -> Argument:
    """Write the equations of the infected as x' = (F - V) x - f. If f ≥ 0 in the region, x falls to 0 for R0 < 1."""
    infection, infected, below = Infection(region, found), found.infected, sp.Lt(found._symbol, 1)
    linear = (found.F - found.V) * sp.Matrix(infected)
    gaps = {y: rate - region.odes[y] for y, rate in zip(infected, linear, strict=True)}
    gaps = {y: gap for y, gap in gaps.items() if not is_zero(gap)}
    named = {y: Label(f"f_{y}") for y in gaps}
    state = ("At this state, ", infection.others, ". ") if infection.others else ()
    steps: list[Step] = [
        (*state, "The equation of each infected state, ", infected,
         ", is its linearisation there, less a remainder. The remainders that are not zero are"),
        Display([(named[y], "=", infection.short(gap)) for y, gap in gaps.items()]),
    ]  # fmt: skip
    tight = not all(region.shows(gap) for gap in gaps.values())
    if failing := {y: gap for y, gap in gaps.items() if tight and not region.shows(gap, tight=True)}:
        why = _failure(region.at(region.model.values), found, failing) if has_values else None
        doubt = ("For ", tuple(named[y] for y in failing), " that was not shown for all parameters.")
        steps.append(("The matrix method needs them never to be negative in the region. ", *(why or doubt)))
        return Argument(steps, region, equilibrium="free")
    function, shown = _function(infection, named)
    steps += [
        ("They are never negative in the region, so the infected never grow faster than they do near this state.",),
        *shown,
        ("For ", below, " no term is positive. The linearisation is then stable, and the infected stay below its"
         " solution, so they all tend to zero.", *infection.ending),
    ]  # fmt: skip
    return Argument(steps, region, METHOD, function, tight, (below,), "free")


def _function(infection: Infection, named: Formulas) -> tuple[sp.Expr | None, list[Step]]:
    """w V⁻¹ x, where w V⁻¹ F = R0 w. If F has rank one, then w is any row of it, and the function is explicit."""
    names, name, R0 = infection.names, Label("L"), infection.found._symbol
    if infection.force is None:
        F, stays = symbols.F, symbols.V
        w, y, f = (Label(letter, commutative=False) for letter in "wxf")
        return None, [
            names.meanings,
            ("The linearisation has the matrix ", F - stays, ", where"),
            Display([(F, "=", infection.found.F), (stays, "=", infection.V)]),
            *infection.where(infection.V),
            ("Let the row ", w, " be the left Perron vector of ", stays**-1 * F, ", whose eigenvalue is ", R0, ". If ",
             y, " holds the infected and ", f, " their remainders, then"),
            Display([(name, "=", w * stays**-1 * y), (prime(name), "=", (R0 - 1) * w * y - w * stays**-1 * f)]),
        ]  # fmt: skip
    function = infection.function
    rate = (R0 - 1) * infection.force - sp.Add(*(infection.weights[y] * remainder for y, remainder in named.items()))
    return names.written_out(function), [
        names.meanings,
        ("Weigh each infected state by the infection that a member of it will still cause:",),
        Display([(name, "=", function), (prime(name), "=", rate)]),
        *infection.where(function),
    ]


def linear_function(found: Reproduction, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """At the given values, c·x with c (V - F) = (1, ..., 1). It falls at least as fast as there are infected."""
    stays: Any = inverse((found.V - found.F).xreplace(values))
    return sp.Add(*(factor(sp.Add(*stays.col(k))) * x for k, x in enumerate(found.infected)))


def _failure(region: StateRegion, found: Reproduction, gaps: Formulas) -> tuple[Any, ...] | None:
    """A point of the region at which a remainder is negative, and the term that exceeds its linearisation most."""
    values = dict(region.values)
    rest = {x: sp.sympify(value).xreplace(values) for x, value in found.state.items()}
    for y, gap in gaps.items():
        for point in region.suspects(-gap.xreplace(values), {x: float(value) for x, value in rest.items()}):
            if sign_at(gap, point | values) == -1:
                terms = sp.Add.make_args(region.model.odes[y])
                excess = {t: t - sp.Add(*(t.diff(z).xreplace(rest) * z for z in found.infected)) for t in terms}
                term = max(terms, key=lambda t: excess[t].xreplace(point | values))
                return (
                    "That is false. At the given values, the term ", region.short(term), " in the equation of ", y,
                    " exceeds its linearisation at ", point, ", and makes the remainder negative there.",
                )  # fmt: skip
    return None
