"""A derivation in words and displayed formulas. Each abbreviation is defined where it is first used."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from alcsym.algebra.signs import Formulas
from alcsym.analysis.derivation.chain_rule import MOST_SYMBOLS
from alcsym.analysis.derivation.linear_stability import Block, Spectrum
from alcsym.analysis.discriminant import discriminant
from alcsym.analysis.routh_hurwitz import routh_hurwitz
from alcsym.analysis.threshold.r0 import largest_root
from alcsym.model.naming import shortened
from alcsym.model.system import sources
from alcsym.text.markup import Page, Shown, decimal, in_words, length
from alcsym.text.symbols import F, Label, V

PARTS = {
    "r0": "The basic reproduction number",
    "elasticities": "Elasticities",
    "endemic": "Endemic equilibria",
    "direction": "The direction of the bifurcation",
    "stability": "Local stability",
}
_SIGNS = {1: "+", -1: "−", 0: "0"}
_MOST_CASES, _LONGEST = 16, 130  # rows in a table of signs, and symbols in a displayed formula


@dataclass(frozen=True, repr=False)
class Part(Shown):
    """One part of a derivation. Unless it stands `alone`, it takes the parts on R0 and the equilibria as read."""

    derivation: Any
    name: str
    alone: bool

    def _describe(self, page: Page) -> None:
        writer = _Writer(self.derivation, Page(rich=False))
        if not self.alone and self.name != "r0":
            writer.r0()
        if not self.alone and self.name in ("direction", "stability"):
            writer.linear_solution()
            writer.define(c for family in self.derivation.endemic for c in family.coefficients)
        writer.page = page
        writer.begin(self.alone or self.name == "r0")
        getattr(writer, self.name)()


def describe(derivation: Any, page: Page) -> None:
    writer = _Writer(derivation, page)
    writer.begin()
    for note in derivation.notes:
        page.say(page.words(note))
    for name, title in PARTS.items():
        start = len(page.blocks)
        getattr(writer, name)()
        if len(page.blocks) > start:
            page.blocks.insert(start, page.heading(title))


class _Writer:
    def __init__(self, derivation: Any, page: Page) -> None:
        self.found, self.page, self.work = derivation, page, derivation._work
        self.names, self.model = self.work.names, self.work.names.model
        self.notation = self.work.notation
        self.defined: set[sp.Symbol] = set(self.work.setting.totals)
        self.eigenvalue = Label("x")
        self.free = f"{self.model.contagion}-free"
        self.R0 = self.notation.R0
        self.made = dict(self.work.form.forces)  # the symbols of this text that are not abbreviations

    def begin(self, first: bool = True) -> None:
        """Tell the page which symbols are ours, and the reader what is assumed, unless an earlier part has."""
        self.page.symbols.know(self.notation.names)
        self.update()
        if first:
            general = {p: value for p, value in self.notation.fixed.items() if p not in self.names.pinned}
            replace(self.notation, fixed=general).begin(self.page)
            for remark in self.work.setting.remarks():
                self.page.say(self.page.sentence(remark))

    def update(self) -> None:
        """After a step that has made new names."""
        made = {name: formula for name, formula in self.made.items() if name not in self.notation.names}
        self.page.meanings = self.names.meanings | made

    def named(self, formula: sp.Expr, without: sp.Symbol | None = None) -> sp.Expr:
        return shortened(formula, {name: f for name, f in self.notation.definitions.items() if name != without})

    def pin(self) -> None:
        if self.names.pinned:
            self.say("In this part, {}.", self.names.pinned)

    def text(self, template: str, *parts: Any) -> str:
        """A sentence, with a formula, a list of them, a table of equations or some words in each {}."""

        def written(part: Any) -> str:
            if isinstance(part, dict):
                return in_words([self.page.relation(name, self.names.shown(value)) for name, value in part.items()])
            if isinstance(part, list | tuple):
                return in_words(list(map(written, part)))
            return part if isinstance(part, str) else self.page.math(self.names.shown(part))

        return template.format(*map(written, parts))

    def say(self, template: str, *parts: Any) -> None:
        self.page.say(self.text(template, *parts))

    def show(self, rows: Iterable[tuple[Any, Any]]) -> None:
        """Display equations, and after them the abbreviations that are new."""
        rows = [(left, self.in_pieces(right)) for left, right in rows]
        self.update()
        self.page.equations((left, self.names.shown(right)) for left, right in rows)
        self.defined |= {left for left, _ in rows if left in self.names.formulas or left in self.model.definitions}
        self.define([right for _, right in rows], "where")

    def in_pieces(self, formula: Any) -> Any:
        """A formula that would fill many lines, with names for its longest brackets."""

        def size(part: sp.Expr) -> int:
            return length(self.names.shown(part))

        while not formula.is_Matrix and size(formula) > _LONGEST:
            sums = sorted(formula.atoms(sp.Add), key=lambda part: (size(part), str(part)))
            fitting = [part for part in sums if 12 < size(part) <= _LONGEST and part != formula]
            if fitting:
                whole = piece = fitting[-1]
            elif flat := [part for part in sums if size(part) > _LONGEST and len(part.args) > 3]:
                whole = flat[0]
                piece = sp.Add(*whole.args[: len(whole.args) // 2])  # a long sum without brackets
            else:
                break
            brief = self.in_pieces(piece)
            earlier = (name for name, other in self.names.formulas.items() if other == brief)
            name = next(earlier, None) or self.names.define("h#", brief)
            formula = formula.xreplace({whole: whole - piece + name})
        return formula

    def define(self, formulas: Iterable[Any], lead: str = "Here") -> None:
        """Give the definitions that these formulas need, unless they have been given."""
        known = {name: self.named(formula, without=name) for name, formula in self.model.definitions.items()}
        known |= {name: self.names.shown(formula) for name, formula in self.names.formulas.items()}
        needed = sources(sp.Tuple(*map(self.names.shown, formulas)), known)
        new = {name: formula for name, formula in known.items() if name in needed - self.defined}
        self.defined |= new.keys()
        if new and all(length(formula) < 9 and not sp.denom(formula).has(sp.Add) for formula in new.values()):
            self.say("{} {}.", lead, new)
        elif new:
            self.page.say("where" if lead == "where" else "In these formulas,")
            self.page.equations(new.items())

    @cached_property
    def values(self) -> Formulas:
        size = self.work.reproduction and self.work.reproduction.value
        values = self.model.values | ({} if size is None else {self.R0: size})
        return {name: value.evalf(60) for name, value in values.items()}

    def value(self, formula: sp.Expr) -> str | None:
        """At the given values, if there are any."""
        self.values |= self.names.valued(self.values)  # later parts add names
        number = formula.xreplace(self.values).evalf(20)
        return decimal(number if abs(number) > 1e-50 else 0, 4) if number.is_number and number.is_real else None

    def about(self, name: sp.Symbol, digits: str) -> str:
        return self.page.relation(name, sp.Float(digits, 6) if "e" in digits else sp.Rational(digits), "≈")

    def equals(self, formulas: Formulas) -> list[str]:
        """Each name with the value of its formula, if all of them have one."""
        found = [self.about(name, value) for name, formula in formulas.items() if (value := self.value(formula))]
        return found if len(found) == len(formulas) else []

    def r0(self) -> None:
        routes, found = self.work.routes, self.work.reproduction
        if routes is None:
            return
        K, i, j = map(Label, "Kij")
        sizes = {x: size for x, size in routes.state.items() if size != 0}
        state = {
            x: self.names.known(size) or min(size, self.names.shortest(size), key=length) for x, size in sizes.items()
        }
        infected = self.text("The infected {} {}.", "states are" if found.infected[1:] else "state is", found.infected)
        others = "every state is 0" if not state else self.text("{}, and the other states are 0", state)
        self.say("{} At the {} equilibrium, {}.", infected, self.free, others)
        self.define(state.values())
        counted = {
            x: min((self.named(e) for e in (rate, self.names.shown(self.names.shortest(rate)))), key=length)
            for x, rate in found.infections.items()
            if rate != 0
        }
        self.say(
            "The new infections are {}.", [self.text("{} into {}", rate, x) for x, rate in counted.items()] or "none"
        )
        self.define(counted.values())
        self.say("Linearised at that equilibrium, they give {}, and all other changes of the infected give {}:", F, V)
        self.show([(F, routes.F), (V, routes.V)])
        formula = self.names.formulas[self.R0]
        generation = self.text("{}", F * V**-1) if self.page.rich else self.text("{} {}⁻¹", F, V)
        radius = f"The largest eigenvalue of {generation}"
        self.page.symbols.defined.add(self.R0)
        if routes.matrix.rows > 1:
            self.say(
                "New infections begin in {}. Number these groups in that order. In row {} and column {}, the matrix {} "
                "has the number of infections in group {} that one case from group {} causes:",
                *(routes.groups, i, j, K, i, j),
            )
            self.show((entry, self.names.formulas[entry]) for entry in routes.matrix.values())
            if formula.has(largest_root):
                self.say("{} is that of the matrix {}. This is {}.", radius, K, self.R0)
                self.defined.add(self.R0)
            else:
                self.say("{} is that of the matrix {}:", radius, K)
                self.show([(self.R0, formula)])
        else:
            routed = " a sum over the routes of transmission, with one term for each state that infects:"
            self.say("{} is{}", radius, routed if routes.parts else "")
            self.show((name, self.names.formulas[name]) for name in (self.R0, *routes.parts.values()))
        if found.value is not None:
            shares = self.equals({name: name for name in routes.parts.values()})
            self.say(
                "At the given values, {}{}{}.",
                self.about(self.R0, decimal(found.value)),
                ", with " if shares else "",
                shares,
            )
        for note in found._notes:
            self.page.say(self.page.sentence(note))

    def elasticities(self) -> None:
        if not (found := self.found.elasticities):
            return
        self.update()
        self.say("An elasticity is the relative change in {} for a relative change in one parameter.", self.R0)
        rows = [[self.page.math(p), self.value(formula) or "", self.page.math(formula)] for p, formula in found.items()]
        if not all(value for _, value, _ in rows):
            self.page.table(["parameter", "elasticity"], (row[::2] for row in rows))
        elif self.names.cost(found.values()) <= MOST_SYMBOLS:
            self.page.table(["parameter", "elasticity", "its formula"], rows)
        else:
            return self.page.table(["parameter", "elasticity"], (row[:2] for row in rows))
        self.define(found.values())

    def linear_solution(self) -> None:
        reduction, forces = self.work.reduction, self.work.form.forces
        if reduction is not None:
            self.say("Hold these rates fixed:" if len(forces) > 1 else "Hold the force of infection fixed:")
            self.show((q, self.named(formula, without=q)) for q, formula in forces.items())
            self.defined |= forces.keys()
            self.say("The equations of an equilibrium are then linear in the states, and give")
            steps = reduction.steps.items()
            self.show((x, min(e, self.names.shortest(e), key=length) if length(e) < 800 else e) for x, e in steps)
            if not self.found.complete:
                self.say("An equilibrium is where these states also satisfy the definition of {}.", list(forces))

    def endemic(self) -> None:
        self.pin()
        self.linear_solution()
        if self.found.complete and not self.found.endemic:
            self.say("There is no endemic equilibrium {}.", self.page.sentence(self.notation.for_all(which="generic")))
        for number, family in enumerate(self.found.endemic):
            self._polynomial(family, number)

    def _polynomial(self, family: Any, number: int) -> None:
        x, degree, others = family.variable, len(family.coefficients) - 1, family._family.forces
        solved = degree == 1 and family.signs[0] == 1
        c = [] if solved else self.page.symbols.series("cCAB", range(degree, -1, -1))
        if number:
            self.say("Other {}equilibria have", "endemic " if self.names.infected else "")
        elif not self.names.infected:
            self.say("Eliminating the other unknowns shows that an equilibrium has")
        elif self.work.reduction is None:
            self.say("Eliminating the other states shows that an endemic equilibrium has")
        elif others:
            self.say("Put these into the definitions, and eliminate {}. An endemic equilibrium then has", list(others))
        elif x in self.model.states:
            self.say("Put the rates into the equation for {}. An endemic equilibrium then has", x)
        else:
            self.say("Put these into the definition of {}. An endemic equilibrium then has", x)
        if solved:
            self.show([(sp.Symbol(f"{x}_star"), root := self._root(*family._family.coefficients))])
        else:
            self.page.polynomial(c, x)
            self.say("with the coefficients")
            self.show(zip(c, family.coefficients, strict=True))
        if self.work.reduction is None:
            others = {y: value for y, value in family.point.items() if y != x}
        if others and max(map(length, others.values())) <= self.page.longest:
            self.say("and" if solved else "At a root,")
            self.show((y, self.names.shortest(value) if length(value) < 200 else value) for y, value in others.items())
        if solved:
            self._positive(family, root)
        else:
            self._descartes(family, c)
        self._invasion(family)
        if 2 <= degree <= 3 and any(max(case.positive) > 1 for case in family.cases):
            self.say("Two roots meet where the discriminant vanishes, and all are real where it is positive:")
            self.page.equations([(Label("Delta"), sp.expand(discriminant(sp.Poly(c, x).as_expr(), x)))])
        if values := self.equals(dict(zip(c, family.coefficients, strict=False))):
            self.say("At the given values, {}.", values)

    def _root(self, slope: sp.Expr, constant: sp.Expr) -> sp.Expr:
        """-constant/slope, with the minus sign inside a bracket such as 1 - R0 if there is one."""
        parts = sp.Mul.make_args(constant)
        turned = next((part for part in parts if part.is_Add and self.names.sign(part) is None), None)
        return -constant / slope if turned is None else sp.Mul(-turned, constant / turned, 1 / slope)

    def _positive(self, family: Any, root: sp.Expr) -> None:
        when = f" exactly when {self.page.relation(self.R0, 1, '>')}" if self._side(family) == 1 else ""
        x, known = sp.Symbol(f"{family.variable}_star"), when or family.signs[1] == -1
        said = [self.text("So {} is positive{}, {}.", x, when, self.always)] if known else []
        said += [f"At the given values, {value}." for value in self.equals({x: root})]
        self.page.say(" ".join([*said, self._admissible()]))

    def _side(self, family: Any) -> int | None:
        """1 if the constant term has the sign of 1 - R0, and -1 if it has the other."""
        gap, last = self.work.gap, family._family.coefficients[-1]
        return self.names.sign(last / gap.named) if gap and last.has(self.R0) else None

    def _descartes(self, family: Any, c: list[sp.Symbol]) -> None:
        page, side = self.page, self._side(family)
        known = zip(c, family.signs, strict=True)
        facts = [page.relation(name, 0, "=><"[s]) for name, s in known if s is not None]
        said = [self.text("F{}, {}.", self.always[1:], facts)] if facts else []
        if side:
            said.append(self.text("The sign of {} is that of {}.", c[-1], side * (1 - self.R0)))
        if family.signs.count(None) > 4 or len(family.cases) > _MOST_CASES:
            page.say(" ".join([*said, "Too many signs are open for Descartes' rule to say much."]))
            return
        page.say(" ".join([*said, "Descartes' rule of signs leaves these cases."]))
        listed = sorted(family.cases, key=lambda case: (-case.signs[-1] * (side or 1), case.positive))
        columns = {page.math(name): [_SIGNS[case.signs[k]] for case in listed] for k, name in enumerate(c)}
        columns["positive roots"] = [" or ".join(map(str, sorted(case.positive))) for case in listed]
        if side:
            sides = [page.relation(self.R0, 1, "<" if case.signs[-1] == side else ">") for case in listed]
            columns = {"threshold": sides} | columns
        if any(case.witness is None for case in listed):
            columns["remark"] = ["no example was found" if case.witness is None else "" for case in listed]
        page.table(list(columns), zip(*columns.values(), strict=True))
        page.say(self._admissible())

    def _admissible(self) -> str:
        reduction = self.work.reduction
        steps = reduction.steps.values() if reduction and reduction.signed and len(reduction.maps) == 1 else ()
        if steps and all(self.names.sign(step, strict=False) in (0, 1) for step in steps):
            return "Each positive root gives an equilibrium at which no state is negative."
        return "A root counts only if no state is negative there."

    def _invasion(self, family: Any) -> None:
        if found := family.invasion:
            self.say(
                "Wherever this equilibrium exists, {} {} absent. With those as the infected, the largest eigenvalue "
                "of the next-generation matrix is the following invasion number. A few of them grow if it is above 1, "
                "and die out if it is below.",
                *(found.absent, "are" if found.absent[1:] else "is"),
            )
            self.show([(name := Label(f"R_inv_{found.absent[0]}"), found.number)])
            root = {family.variable: -family.coefficients[-1] / family.coefficients[0]}
            sizes = (self.value(size.xreplace(root)) or "-" for size in family.point.values())
            if (value := self.value(found.number)) and not any(size.startswith("-") for size in sizes):
                self.say("At the given values, {}.", self.about(name, value))

    @property
    def always(self) -> str:
        return self.page.sentence(self.notation.for_all())

    def direction(self) -> None:
        condition, critical, backward = self.found.backward, self.found.critical_r0, self.found.is_backward
        varying = self.found.varying
        if condition is None:
            return
        subject = f"The bifurcation at {self.page.relation(self.R0, 1)}"
        self._centre()
        if condition.is_number:
            self.say(
                "{} is {} {}.", subject, ("degenerate", "backward", "forward")[int(sp.sign(condition))], self.always
            )
            return
        self.say(
            "F{}, the bifurcation at {} is backward, so that endemic equilibria exist just below it, exactly when",
            *(self.always[1:], self.page.relation(self.R0, 1)),
        )
        self.page.equations([(condition, sp.S.Zero)], ">")
        self.define([condition], "where")
        if varying is None:
            self.say("The condition is for parameters at which {}.", self.page.relation(self.R0, 1))
        if backward is not None:
            self.say(
                "At the given values of the other parameters, it is {} along {}.",
                *("backward" if backward else "forward", varying),
            )
        if critical is not None:
            self.say(
                "When it is backward and {} varies, with the other parameters fixed, the two endemic equilibria "
                "meet and vanish where {} falls to",
                *(varying, self.R0),
            )
            self.show([(Label("R_c"), critical)])
            if backward and (value := self.value(critical)):
                self.say("At the given values this is {}.", value)

    def _centre(self) -> None:
        centre = self.found._centre
        if centre is None or max(length(self.names.shown(e)) for e in (centre.a, centre.b)) > _LONGEST:
            return
        self.say(
            "Take {} as the parameter of the bifurcation. Its threshold, and the coefficients of Castillo-Chavez and "
            "Song there, with null vectors of the Jacobian whose product is 1, are",
            centre.parameter,
        )
        threshold = centre.threshold
        first = (threshold, self.names.formulas[threshold]) if threshold in self.names.positive else None
        self.show(
            [first or (Label(f"{centre.parameter}_c"), threshold), (Label("a"), centre.a), (Label("b"), centre.b)]
        )

    def stability(self) -> None:
        page, rest = self.page, self.found._at_rest
        self.pin()
        if rest is not None:
            self.update()
            self.say(
                "{} the Jacobian is block triangular, and the block of the infected is {}.",
                *(page.strong(f"At the {self.free} equilibrium"), F - V),
            )
            self._blocks(rest)
            if "undecided" not in self.work.reproduction._hypotheses.values():
                self.say(
                    "By the theorem of van den Driessche and Watmough, the conditions on the infected all hold exactly "
                    "when {}, provided that the assumptions behind {} hold.",
                    *(page.relation(self.R0, 1, "<"), self.R0),
                )
        if self.work.form.forces and (self.found.endemic or not self.found.complete) and len(self.model.states) <= 8:
            self._at_endemic(self.found._at_endemic)

    def _at_endemic(self, spectrum: Spectrum) -> None:
        """A section for a paper has the Jacobian only if stability follows from it."""
        decided = self.found._stable
        if decided or self.page.working:
            self._jacobian(spectrum)
        if decided == "always":
            self.say(
                "So {}, an equilibrium with all states positive is locally stable whenever it exists.", self.always
            )
        elif self.found._by_slope and (decided or len(self.found.endemic[0].coefficients) > 2):
            self._slope(self.found.endemic[0], bool(decided))

    def _jacobian(self, spectrum: Spectrum) -> None:
        self.made |= spectrum.symbols
        self.update()
        self.say("{} the Jacobian in {} is", self.page.strong("At an endemic equilibrium"), spectrum.states)
        self.page.equations([(Label("J"), self.names.shown(spectrum.jacobian))])
        symbols = (self.work.form.forces | spectrum.symbols).items()
        if new := {name: self.named(f, without=name) for name, f in symbols if name not in self.defined}:
            self.say("Here {}.", new)
            self.defined |= new.keys()
        self.define([spectrum.jacobian, *new.values()])
        self._blocks(spectrum)

    def _slope(self, family: Any, decided: bool) -> None:
        self.say(
            "At an endemic equilibrium, the Jacobian differs by a matrix of rank one from that with {} held fixed. By "
            "the lemma on such determinants, minus the Jacobian has a determinant with the sign of the slope of the "
            "endemic polynomial at that root, {}. So the equilibrium is unstable where the slope is negative.{}",
            *(family.variable, self.always),
            " The other conditions always hold, so it is locally stable where the slope is positive."
            if decided
            else "",
        )
        if len(family.coefficients) == 3 and family.signs[0] == 1:
            upper = ", and the one at the larger root is locally stable" if decided else ""
            self.say("Of two endemic equilibria, the one at the smaller root is therefore unstable{}.", upper)

    def _blocks(self, spectrum: Spectrum) -> None:
        single = {b: -b.coefficients[0] for b in spectrum.blocks if b.coefficients and len(b.states) == 1}
        for proved in (True, False):
            if alike := {block.states[0]: value for block, value in single.items() if block.proved == proved}:
                counts = Counter(alike.values()).items()
                values = [
                    self.text("{}{}", value, {1: "", 2: " (twice)"}.get(k, f" ({k} times)")) for value, k in counts
                ]
                words = ("give the eigenvalues", "are") if len(alike) > 1 else ("gives the eigenvalue", "is")
                clause = f"{words[1]} negative" if proved else "must be negative"
                self.say("{} {} {}, which {}.", list(alike), words[0], values, clause)
                self.define(alike.values())
        for block in (block for block in spectrum.blocks if block not in single):
            self._block(block)

    def _block(self, block: Block) -> None:
        size = len(block.states)
        b, x = self.page.symbols.series("bpquvBPQ", range(1, size + 1)), self.eigenvalue
        self.say("The eigenvalues of the block of {} solve", block.states)
        self.page.polynomial([sp.S.One, *b], x)
        if block.coefficients is None:
            self.say("where each coefficient is the sum of the principal minors of its order, of minus that block.")
        else:
            self.say("with")
            self.show(zip(b, block.coefficients, strict=True))
        orders = range(size - 1, 1, -2)
        if size <= 4:
            minors = routh_hurwitz(sp.Poly([1, *b], x).as_expr(), x).determinants
            more = [self.page.relation(minors[k - 1], 0, ">") for k in orders]
        else:
            more = [self.text("the Hurwitz determinants of orders {} are positive", list(map(str, orders)))]
        self.say(
            "By Routh and Hurwitz, the roots all have negative real parts exactly when {}.{}",
            ["the coefficients are positive", *more],
            f" This holds {self.always}." if block.proved else "",
        )
