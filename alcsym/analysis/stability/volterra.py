"""Lyapunov functions made of Volterra's terms x - x* - x* ln(x/x*), squares, and linear terms for absent states."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.analysis.points import Equilibrium
from alcsym.analysis.stability.boundary import settled
from alcsym.analysis.stability.certificate import PARTS, TERMS, Column, Field, Programme, with_monomials
from alcsym.analysis.stability.fields import balanced, below_one, eliminated, naming, numeric, starred, symbolic
from alcsym.analysis.stability.lasalle import pinned
from alcsym.analysis.stability.laurent import Frame, Polynomial, Terms, in_field, plus, shifted, star, times
from alcsym.analysis.stability.lyapunov import Lyapunov
from alcsym.analysis.stability.region import Bound, StateRegion


@dataclass(frozen=True)
class Trial:
    """One run of the linear programme. The `seed` gives only its random numbers.

    With `varied_costs` the costs of the columns are drawn at random, which leads to another solution. The last two
    narrow a search that has squares, to the forms that papers print: Volterra's terms for the infected alone, and
    squares in the derivative that no state multiplies.
    """

    seed: int
    varied_costs: bool = False
    infected_logs: bool = False
    bare_squares: bool = False


# With squares there are many proofs, and the shortest of those from the first three trials is taken.
_COMPARED = (
    Trial(0),
    Trial(1, infected_logs=True, bare_squares=True),
    Trial(2, varied_costs=True, infected_logs=True),
)
# For all parameters, what the floats suggest at one sample may hold only there. So each trial draws its own.
_TRIALS = (*_COMPARED, *(Trial(seed, varied_costs=True) for seed in (3, 4, 5)))


@dataclass(frozen=True)
class FunctionSearch:
    """One attempt: with these `equalities` in force, with or without `squares`, and with or without the `bounds`.

    If a function is `given`, it is the only part, and `logs` are the states that it keeps away from zero.
    """

    region: StateRegion
    equalities: list[Bound]
    squares: bool
    bounds: bool = False
    absent: Collection[sp.Symbol] = ()
    given: sp.Expr | None = None
    logs: Collection[sp.Symbol] = ()

    @cached_property
    def terms(self) -> dict[sp.Symbol, Terms]:
        return {x: self.region.terms(rate) for x, rate in self.region.levelled(self.equalities).items()}

    @cached_property
    def frame(self) -> Frame | None:
        slopes = [] if self.given is None else [self.region.terms(self.given.diff(x)) for x in self.region.states]
        return Frame.of(self.region, [*self.terms.values(), *slopes], self.absent)

    @cached_property
    def _formulas(self) -> list[sp.Expr]:
        """All whose symbols may be in a coefficient."""
        region = self.region
        formulas = [*region.levelled(self.equalities).values(), *(b.quantity for b in region.bounds)]
        formulas += [c for terms in self.terms.values() for c in terms.values()]
        formulas += [] if self.given is None else [self.given, *(self.given.diff(x) for x in region.states)]
        return [*formulas, *region.model.fractions, *(b.level for b in region.bounds if self.bounds)]

    def _relaxed(self, frame: Frame) -> dict[sp.Symbol, Terms]:
        return {x: balanced(self.region, terms, frame.rest) for x, terms in self.terms.items()}

    def for_all(self) -> Lyapunov | None:
        """A proof for all positive parameters that have a positive equilibrium."""
        region = self.region
        if self.frame is None:
            return None
        relaxed, solved = self._relaxed(self.frame), partial(eliminated, region, region.odes.values())
        # The weights of a given function may be right only by the equations of the equilibrium.
        stages: list[Any] = [(dict, relaxed), (solved, self.terms), (partial(solved, partly=True), relaxed)]
        for solve, terms in stages if self.given is not None else stages[:2]:
            if (chart := solve()) is not None:
                fields = (symbolic(region, chart, self._formulas, trial.seed) for trial in _TRIALS)
                if found := self._best(self.frame, terms, fields):
                    return found
        return None

    def uninvaded(self, name: sp.Symbol, number: sp.Expr) -> Lyapunov | None:
        """A proof for all positive parameters with which this reproduction number of the absent states is below 1."""
        region, (base, power) = self.region, number.as_base_exp()
        if power.is_Rational and power > 0:  # the square root of a host and a vector
            name, number = name ** (1 / power), base
        levels = (b.quantity - b.level for b in region.equalities)
        chart = eliminated(region, [*region.odes.values(), *levels], self.absent)
        if self.frame is None or chart is None:
            return None
        if (chart := below_one(region, chart, number := factor(number.xreplace(chart)))) is None:
            return None
        fields = (symbolic(region, chart, self._formulas, trial.seed) for trial in _TRIALS)
        return self._best(self.frame, self.terms, (field and naming(field, name, number) for field in fields))

    def at(self, point: Equilibrium, in_stars: bool = False) -> Lyapunov | None:
        """A proof at the given values. Its weights are algebraic numbers, or else formulas `in_stars`."""
        if self.frame is None:
            return None
        field = starred(self.region, point, self._formulas) if in_stars else numeric(self.region, point)
        return self._best(self.frame, self._relaxed(self.frame) if in_stars else self.terms, [field] * len(_COMPARED))

    def _best(self, frame: Frame, terms: dict[sp.Symbol, Terms], fields: Iterable[Field | None]) -> Lyapunov | None:
        """Make one trial in each field, until there is a proof."""
        found: list[Lyapunov] = []
        odes, infected = {x: frame.polynomial(part) for x, part in terms.items()}, self.region.model.infected or ()
        identities = [*frame.ties(), *(self._deviation(frame, b.quantity) for b in self.equalities)]
        for trial, field in zip(_TRIALS, filter(None, fields), strict=False):
            parts = list(self._parts(frame, odes))
            others = list(self._terms(frame, parts, identities, field))
            if self.squares and trial.infected_logs:
                parts = [c for c in parts if c.kind != "log" or c.formula.has(*infected)]
            if trial.bare_squares:
                others = [c for c in others if c.kind != "square" or not any(c.powers[: len(odes)])]
            programme = Programme(with_monomials(frame, [*parts, *others], field.sample), field)
            # A function must speak of the infected: the square of the total alone always falls, and shows nothing.
            leading = [c for c in parts if c.kind == "given" or c.formula.free_symbols & set(odes) <= set(infected)]
            if programme.suggested(leading or parts):
                found += filter(None, [self._attempt(frame, odes, identities, programme, trial)])
            elif trial == _TRIALS[0]:  # it had every column, so no other can do better
                break
            if found and (not self.squares or trial not in _COMPARED[:-1]):
                break
        return min(found, key=lambda proof: sum(z.size() for z in proof.weights.values()), default=None)

    def _attempt(
        self,
        frame: Frame,
        odes: dict[sp.Symbol, Polynomial],
        identities: list[Polynomial],
        programme: Programme,
        trial: Trial,
    ) -> Lyapunov | None:
        """Add one solution of the programme after another, until LaSalle's step succeeds."""
        field, infected, columns = programme.field, self.region.model.infected or (), programme.columns
        exact = {x: in_field(ode, field.number) for x, ode in odes.items()}
        wanted = [c for c in columns if c.kind == "zero" and sum(map(abs, c.powers[: len(odes)])) == 1]
        parts = [c for c in columns if c.kind in PARTS]
        wanted += sorted(parts, key=lambda c: (c.kind == "half", not c.formula.has(*infected)))
        seed = trial.seed if trial.varied_costs else None
        weights, held = dict[Any, Any](), set[sp.Symbol]()
        for target in wanted:
            states = (target.formula * frame.monomial(target.powers or frame.unit())).free_symbols & odes.keys()
            if target in weights or states <= held or not (chosen := programme.suggested([target], seed)):
                continue
            if (more := programme.weights(chosen, target)) is None:
                return None
            weights = plus(weights, more)
            logs = [x for x in odes if x in self.logs or any(c.kind == "log" and c.formula.has(x) for c in weights)]
            used = {c: dict(zip(odes, c.powers, strict=False)) for c in weights if c.kind in TERMS}
            # LaSalle's step needs every term to be continuous wherever a limit set can be.
            if any(k < 0 and x not in logs for powers in used.values() for x, k in powers.items()):
                continue
            # A square is zero where the derivative is, unless its monomial can be zero instead.
            sure = [c for c in used if c.kind != "square" or all(x in logs for x, k in used[c].items() if k)]
            vanishing = [c.factors[0] for c in sure if c.kind != "slack"]
            equations = [in_field(e, field.number) for e in (*vanishing, *identities)]
            rounds = pinned(frame, exact, equations, logs, lambda z: bool(field.sign(z)))
            held = {x for found in rounds for x in found}
            if held and settled(self.region, {x: frame.rest[x] for x in held}) and any(c in weights for c in parts):
                return Lyapunov(self.equalities, frame, field, weights, logs, rounds)
        return None

    def _deviation(self, frame: Frame, quantity: sp.Expr) -> Polynomial:
        return frame.of_formula(quantity - quantity.xreplace(frame.rest))

    @cached_property
    def _sums(self) -> list[sp.Expr]:
        """What may be squared: each state, each population, and a population without one of its states."""
        totals = [b.quantity for b in self.region.sums]
        less = [total.xreplace({x: sp.S.Zero}) for total in totals for x in self.region.weights(total)]
        fixed = [0, *(b.quantity for b in self.equalities)]
        return [s for s in dict.fromkeys([*self.region.states, *totals, *less]) if self.squares and s not in fixed]

    def _parts(self, frame: Frame, odes: dict[sp.Symbol, Polynomial]) -> Iterator[Column]:
        def rate(formula: sp.Expr) -> Polynomial:
            return plus(*(times(frame.of_formula(formula.diff(x)), ode) for x, ode in odes.items()))

        if self.given is not None:
            yield Column("given", (rate(self.given),), self.given)
            return
        for x in odes:
            if x in self.absent:
                yield Column("linear", (odes[x],), x)
            elif not self.bounds:
                part = x - star(x) - star(x) * sp.log(x / star(x))
                yield Column("log", (plus({frame.unit(): 1, frame.unit(x, -1): -1}), odes[x]), part)
        for total in self._sums:
            part = (total - total.xreplace(frame.rest)) ** 2 / 2
            yield Column("half", (self._deviation(frame, total), rate(total)), part)
        # Under standard incidence, the total gets Volterra's term, and a square is divided by the total.
        for total in (t for t in self._sums if t.is_Add and t in frame.variables):
            size = total.xreplace(frame.rest)
            slope = plus({frame.unit(): 1, frame.unit(total, -1): -1})
            yield Column("half", (slope, rate(total)), total - size - size * sp.log(total / size))
            for part in ((x - frame.rest[x]) ** 2 / total / 2 for x in self.region.weights(total)):
                yield Column("half", (rate(part),), part)

    def _terms(self, frame: Frame, parts: list[Column], identities: list[Polynomial], field: Field) -> Iterator[Column]:
        """Each square, slack and identity, times the monomials with which it can cancel something."""
        present = sorted({m for part in parts for m in part.entries(field.sample)})
        constant, size = frame.unit(), len(self.region.states)

        def multipliers(polynomial: Polynomial) -> list[tuple[int, ...]]:
            found = {shifted(m, n, -1) for m in present for n in polynomial}
            lowest = [min(0, *(m[k] for m in present or [constant])) for k in range(len(constant))]
            lowest[size:] = [min(k, -1) for k in lowest[size:]]
            return sorted(m for m in found | {constant} if all(map(int.__ge__, m, lowest)))

        over = [frame.unit(total, -1) for total in frame.variables[size:]]
        for total in self._sums:
            form, shown = self._deviation(frame, total), total - total.xreplace(frame.rest)
            for m in multipliers(form) if total.is_Symbol else [constant, *over]:
                yield Column("square", (form, form, {m: 1}), shown**2, m)
        open_bounds = (b for b in self.region.bounds if b.side or b not in self.equalities)
        slacks = [(b.side or 1) * (b.level - b.quantity) for b in open_bounds]
        slacks += [cap - x for x, cap in self.region.caps.items() if x not in self.absent]
        for slack in dict.fromkeys(slacks) if self.bounds else ():
            for m in filter(frame.vanishes, multipliers(form := frame.of_formula(slack))):
                yield Column("slack", (form, {m: 1}), slack, m)
        for identity in identities:
            yield from (Column("identity", (identity, {m: 1}), sp.S.Zero, m) for m in multipliers(identity))
