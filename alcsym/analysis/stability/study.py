"""The proofs of global stability that can be had for one model: for all parameters, and at the given values."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar

import sympy as sp

from alcsym.algebra.effort import TooLarge, effort
from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, is_zero, sign
from alcsym.analysis.branches import branches
from alcsym.analysis.equilibria import equilibria
from alcsym.analysis.points import Equilibria, Equilibrium
from alcsym.analysis.setting import Setting
from alcsym.analysis.stability.boundary import RestingFace, faces, repels, siphons
from alcsym.analysis.stability.bounds import feasible, sharpened
from alcsym.analysis.stability.comparison import comparison
from alcsym.analysis.stability.laurent import star
from alcsym.analysis.stability.lyapunov import Lyapunov
from alcsym.analysis.stability.matrix_method import hindrance, is_threshold, matrix_method
from alcsym.analysis.stability.plane import in_plane, in_plane_at
from alcsym.analysis.stability.quadratic import interactions, quadratic
from alcsym.analysis.stability.region import StateRegion
from alcsym.analysis.stability.result import Argument, Display, Step
from alcsym.analysis.stability.volterra import FunctionSearch
from alcsym.analysis.threshold.invasion import invasion_number
from alcsym.analysis.threshold.r0 import Reproduction, largest_root, threshold_of
from alcsym.errors import AnalysisError, InputError
from alcsym.model.core import Model
from alcsym.text.markup import Sentence

T = TypeVar("T")
_WORK = 5e7  # for each attempt at a proof: a few seconds of algebra, counted so that every machine agrees


def attempt(function: Callable[..., T], *arguments: Any) -> T | None:
    with suppress(TooLarge), effort(_WORK):
        return function(*arguments)
    return None


class Study:
    """The proofs for the `model` of a `setting`. Each part is worked out when it is first needed.

    A proof for all parameters takes them to be positive, and fractions to be below 1. So the setting fixes those whose
    values are not. `threshold` is R0, unless that needs still more parameters fixed.
    """

    def __init__(self, model: Model) -> None:
        setting = Setting.of(model).without_counters().without_unused()
        setting = setting.with_exponents().untied().positive().conserving().with_fractions().with_totals()
        setting = _whole(setting)
        self.threshold: Reproduction | None = None
        with suppress(AnalysisError, InputError), warnings.catch_warnings(action="ignore"):
            found = threshold_of(setting, at_values=False)
            self.threshold = found if found._setting.fixed == setting.fixed else None
            setting = replace(setting, model=replace(setting.model, infected=found.infected))
        self.setting, self.model, self.R0 = setting, setting.model, setting.notation.R0
        if clash := [x for x in self.model.states if not setting.symbols().is_free(star(x).name)]:
            raise InputError(f"the name {star(clash[0])} is needed for the value of {clash[0]} at an equilibrium")

    @cached_property
    def unvalued(self) -> tuple[sp.Symbol, ...]:
        needed = sp.Tuple(*self.model.odes.values(), *(law.level for law in self.setting.laws))
        return tuple(p for p in self.model.parameters if needed.has(p) and p not in self.model.values)

    @cached_property
    def starts(self) -> Sentence:
        """The starts that every statement is about."""
        words: Sentence = ("every start with all states positive",)
        for law in self.setting.laws:
            if not law.quantity.has(*self.setting.restored):
                words += (" and ", {law.quantity: law.level})
        for bound in (*self.setting.restored.values(), *(g for g in self.model.bounds if not g.is_Symbol)):
            words += (" and ", sp.Gt(bound, 0))
        return words

    def rounded(self, point: Equilibrium) -> Formulas:
        return {x: sp.Rational(f"{value:.4g}") for x, value in point.values.items() if x not in self.setting.restored}

    @cached_property
    def region(self) -> StateRegion:
        return feasible(self.setting, {})

    @cached_property
    def valued(self) -> StateRegion:
        return feasible(self.setting, self.model.values)

    @cached_property
    def points(self) -> Equilibria:
        return equilibria(self.model)

    @property
    def exact(self) -> bool:
        return self.points.exact and not self.points.rounded

    @cached_property
    def inner(self) -> list[Equilibrium]:
        return [point for point in self.points if self._is_start(point)]

    def _is_start(self, point: Equilibrium) -> bool:
        further = (g for g in self.model.bounds if not g.is_Symbol)
        return all(value > 0 for value in point.values.values()) and all(point.sign(g) == 1 for g in further)

    @cached_property
    def assumed(self) -> tuple[sp.Basic, ...]:
        """Besides what the setting assumes, each proof for all parameters needs a positive start to exist."""
        levels = (bound.level for bound in self.region.sums if bound.rate == 0)
        return self.region.requiring(levels) or ()

    @cached_property
    def _hindrance(self) -> Sentence | None:
        """Why no proof for the infection-free state can succeed. It is None if there is no such state to speak of."""
        return attempt(hindrance, self.region, self.threshold) if self.threshold and not self.region.obstacle else None

    @cached_property
    def sharp(self) -> StateRegion:
        """The region, with the bounds that the infection-free state gives."""
        found = self.threshold and self._hindrance == () and attempt(sharpened, self.region, self.threshold.state)
        return found or self.region

    @cached_property
    def below(self) -> Argument | None:
        """The infection-free state, for all parameters with R0 < 1."""
        if self._hindrance == ():
            return attempt(matrix_method, self.sharp, self.threshold, not self.unvalued)
        return Argument([self._hindrance], self.region, equilibrium="free") if self._hindrance else None

    @cached_property
    def bounded(self) -> Argument | None:
        """Where the matrix method fails, the same with R1 in place of R0."""
        needed = self._hindrance == () and not (self.below and self.below.complete)
        return attempt(comparison, self.sharp, self.threshold) if needed else None

    def below_by(self, **function: Any) -> Argument | None:
        """The infection-free state for R0 < 1, by a given function."""
        if (found := self.threshold) is None or self._hindrance != () or found.expression.has(largest_root):
            return None
        proof = self._uninvaded(self.sharp, found.state, self.R0, found.expression, **function)
        return proof and replace(proof, equilibrium="free")

    def on_boundary(self) -> Iterator[Argument]:
        """Each equilibrium at which some of the infected are absent and others are not, while those cannot invade."""
        edges = None if self.region.obstacle else attempt(siphons, self.region, self.model.states)
        infected, name = self.model.infected or self.model.states, self.setting.symbols().new("R_inv")
        for point in self._rational if edges and edges[1:] else ():
            absent = [x for x in self.model.states if point[x] == 0]
            invadable = absent and not set(infected) <= set(absent)
            number = attempt(invasion_number, self.setting, absent) if invadable else None
            if number and (proof := self._uninvaded(self.region, point, name, number)):
                size = factor(number.xreplace(point))
                lead = ("The invasion number of ", tuple(absent), " at the equilibrium ", point, " is")
                given = (*(proof.conditions or ())[:-1], sp.Lt(size, 1, evaluate=False))
                yield replace(proof, given=(given,), before=[{name: size}, lead, Display([(name, "=", size)])])

    def _uninvaded(
        self, region: StateRegion, point: Formulas, name: sp.Symbol, number: sp.Expr, **function: Any
    ) -> Argument | None:
        """An equilibrium on the boundary, wherever it exists and the reproduction `number` of the absent is below 1."""
        absent = [x for x in region.states if point[x] == 0]
        present = {x: value for x, value in point.items() if x not in absent}
        if (existing := region.requiring(present.values())) is None:
            return None
        for search in _searches(region, absent=absent, bounds=bool(function), **function):
            found = attempt(search.uninvaded, name, number.xreplace({x: star(x) for x in present}))
            if found and (not found.asymptotic or attempt(faces, region, found.logs) == []):
                proof = found.argument()
                there = {star(x): value for x, value in present.items()} | dict.fromkeys(absent, sp.S.Zero)
                steps, conditions = [("At this equilibrium, ", there, "."), *proof.steps], (*existing, sp.Lt(name, 1))
                return replace(proof, steps=steps, conditions=conditions, equilibrium="boundary")
        return None

    def above(self, thorough: bool = True, **function: Any) -> Argument | None:
        """The equilibrium with all states positive, for all parameters. A `function` may be given to the search.

        Unless it is `thorough`, one search is made: without squares, and with the limits of totals that rates hold.
        """
        if (region := self.region).obstacle:
            return None
        searches = [search for search in _searches(region, **function) if thorough or not search.squares]
        likeliest = searches[-1 if region.levelled(region.equalities) != region.odes else 0]
        for search in searches if thorough else [likeliest]:
            if (found := attempt(search.for_all)) and (self._faces is not None or not found.asymptotic):
                return self._persistent(found.argument())
        if not function and self._faces is not None and (planar := attempt(in_plane, self.region)):
            return self._persistent(planar)
        if interactions(self.region) is not None and self._interior:
            return attempt(quadratic, self.region, self._interior, function.get("given"))
        return None

    @cached_property
    def _rational(self) -> list[Formulas]:
        """The equilibria that are rational formulas in the parameters, whatever their signs."""
        with suppress(AnalysisError, InputError):
            return [b.point for b in attempt(branches, self.model) or () if b.degree == 1 and not b.free]
        return []

    @cached_property
    def _interior(self) -> Formulas | None:
        """The first of those whose states can all be positive."""
        return next((point for point in self._rational if self.region.requiring(point.values()) is not None), None)

    @cached_property
    def _faces(self) -> list[tuple[RestingFace, sp.Expr]] | None:
        """The faces, each with a formula that is positive exactly when its equilibrium repels."""
        found = attempt(faces, self.region, self.model.states)
        pairs = [(face, self._growth(face)) for face in found or ()]
        known = all(growth is not None and self.region.sign(growth) not in (0, -1) for _, growth in pairs)
        return pairs if found is not None and known else None

    def _growth(self, face: RestingFace) -> Any:
        """R0 decides if the states that are zero on the face are the only ones that infect."""
        if (found := self.threshold) and is_threshold(found) and set(face.zero) <= set(found.infected):
            idle = [found.F.col(k) for k, x in enumerate(found.infected) if x not in face.zero]
            if not any(map(any, idle)) and all(is_zero(found.state[x] - v) for x, v in face.point.items()):
                return self.R0 - 1
        return face.growth[0] if len(face.zero) == 1 else None

    def _persistent(self, proof: Argument) -> Argument:
        """Add when the equilibrium exists, and why no trajectory ends on the boundary."""
        if self._faces is None and self._interior:
            existing = ("These conditions make all states positive at the equilibrium ", self._interior, ".")
            conditions = self.region.requiring(self._interior.values())
            return replace(proof, steps=[existing, *proof.steps], conditions=conditions)
        if self._faces is None:
            return replace(proof, conditions=None)
        steps: list[Step] = []
        conditions = ()
        for face, growth in self._faces:
            when = self.region.requiring([growth]) or ()
            rest = {x: value for x, value in face.point.items() if x not in face.zero}
            conditions += when
            steps.append((
                "Where ", dict.fromkeys(face.zero, sp.S.Zero),
                *((", every orbit ends at ", rest) if rest else ()), ". ",
                *(("For ", when, ", the") if when else ("The",)),
                " states that are zero there grow near that point, so no positive start ends at it.",
            ))  # fmt: skip
        lead = "So no trajectory ends" if steps else "No state can stay at zero. So no trajectory ends"
        steps.append((f"{lead} on the boundary, and by persistence an equilibrium with all states positive exists.",))
        return replace(proof, steps=[*steps, *proof.steps], conditions=conditions)

    def applies(self, proof: Argument) -> bool:
        """Whether the given values meet the conditions of a proof for all parameters."""
        if not proof.complete or proof.region.setting.fixed != self.setting.fixed:
            return False
        if proof.conditions is None:
            return self.exact and bool(self.inner)
        known = self.model.values | ({self.R0: self.threshold.value} if self.threshold else {})
        strict = proof.hypotheses[0]  # any others only follow from it
        return None not in known.values() and all(sign((c.gts - c.lts).xreplace(known)) == 1 for c in strict)

    def around(self, point: Equilibrium) -> StateRegion:
        """The region at the given values, with the sharper bounds that an equilibrium on the boundary may give."""
        plain = self.exact and all(value.is_Rational for value in point.point.values())
        return (plain and point not in self.inner and attempt(sharpened, self.valued, point.point)) or self.valued

    def at_values(self, point: Equilibrium, **function: Any) -> Argument | None:
        """A proof for this equilibrium at the given values."""
        absent = [x for x in self.model.states if not point.sign(x)]
        searches = list(_searches(self.valued, absent=absent, **function))
        if absent:  # the infected alone may do, as in the matrix method, if the bounds are used
            bounded = _searches(self.around(point), absent=absent, bounds=True, **function)
            searches[1:1] = [search for search in bounded if function or not search.squares]
        proofs = (self._lyapunov(search, point) for search in searches if not search.squares)
        # A sum of many squares with weights in decimals is a proof, but one in the plane is easier to read.
        planar = [] if function or point.stability != "stable" else [point]
        in_a_plane = (attempt(in_plane_at, self.valued, self.points, point) for point in planar)
        squared = (self._lyapunov(search, point) for search in searches if search.squares)
        rational = [point.point] if all(value.is_Rational for value in point.point.values()) else []
        competing = (attempt(quadratic, self.valued, there, function.get("given")) for there in rational)
        return next(filter(None, chain(proofs, in_a_plane, competing, squared)), None)

    def _lyapunov(self, search: FunctionSearch, point: Equilibrium) -> Argument | None:
        if (found := attempt(search.at, point)) is None or (steps := self._off_boundary(found)) is None:
            return None
        # Where the equilibrium is not rational, weights that are formulas in it are the ones that print exactly.
        again = attempt(search.at, point, True) if any(z.size() > 1 for z in found.weights.values()) else None
        proof = (again if again and self._off_boundary(again) == steps else found).argument()
        return replace(proof, steps=[*steps, *proof.steps])

    def _off_boundary(self, found: Lyapunov) -> list[Step] | None:
        """Why no limit set lies where a logarithm of the function is infinite, if the function does not show that."""
        if not found.asymptotic or not found.logs:
            return []
        if (edges := attempt(faces, self.valued, found.logs)) is None:
            return None
        said: Sentence = ("No trajectory ends where one of ", tuple(found.logs), " is zero.")
        for face in edges:
            there = (p for p in self.points if all(v.is_Rational and not p.sign(x - v) for x, v in face.point.items()))
            if not (leaving := max((repels(self.valued, face.zero, point) for point in there), key=len, default=())):
                return None
            said += (" Where ", dict.fromkeys(face.zero, sp.S.Zero), ", every orbit ends at one point.", *leaving)
        return [said]

    def refutation(self) -> Sentence:
        """A positive equilibrium is itself a start. A stable one attracts some, and an unstable one almost none."""
        points, inner, rounded = self.points, self.inner, self.rounded
        if any(c.dimension and self._is_start(c.sample) for c in points.continua):
            return ("There is a continuum of equilibria with all states positive, so the end depends on the start.",)
        if len(points.stable) > 1:
            first, second = map(rounded, points.stable[:2])
            return ("Two equilibria are stable, one with ", first, " and the other with ", second, ".")
        if len({*inner, *points.stable}) > 1:
            start = next(point for point in inner[::-1] if point not in points.stable)
            return ("The equilibrium with ", rounded(start), " is itself a start, and other starts end elsewhere.")
        if inner and inner[0].stability == "unstable":
            return (
                "The equilibrium with ",
                rounded(inner[0]),
                " is unstable, so most starts near it do not end there.",
            )
        smooth = not self.valued.rough(*self.valued.odes.values())
        if smooth and points.isolated and all(point.stability == "unstable" for point in points):
            return ("Every equilibrium is unstable." if points else "There is no equilibrium.",)
        return ()


def _whole(setting: Setting) -> Setting:
    """With the states back that were eliminated. A reduction leaves a bound such as 1 - S - I for each.

    One that was made by hand leaves only such a bracket in the rates. That is taken for a state if no proof can start
    without it, and one can with it.
    """
    model, states = setting.model, setting.model.states
    further = (g for g in model.bounds if not g.is_Symbol and g.has(*states))
    setting = setting.whole([g for g in further if not any(g.diff(x).has(*states) for x in states)])
    sums = sp.ordered({total for rate in model.odes.values() for total in rate.atoms(sp.Add)})
    rests = [g for g in sums if {g.diff(x) for x in states} - {0} == {-1}]
    if rests and not setting.restored and feasible(setting, {}).obstacle:
        # Of N - S - I and N - S, the longer is a state, and the shorter is the sum of two.
        own = [g for g in rests if not any(set(g.args) < set(other.args) for other in rests)]
        if not feasible(wider := setting.whole(own), {}).obstacle:
            return wider
    return setting


def _searches(region: StateRegion, **options: Any) -> Iterator[FunctionSearch]:
    """The simplest function first, and one that falls everywhere before one that falls only in the limit."""
    laws = [bound for bound in region.equalities if bound.rate == 0]
    stages = [([], False), (laws, False), (laws, True), (region.equalities, False), (region.equalities, True)]
    for k, (equalities, squares) in enumerate(stages):
        if (equalities, squares) not in stages[:k]:
            yield FunctionSearch(region, equalities, squares, **options)
