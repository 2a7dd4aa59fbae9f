"""The model of a manuscript, the names that its claims may use, and what becomes of a claim."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas
from alcsym.analysis.derivation.derive import derive
from alcsym.analysis.derivation.result import Derivation
from alcsym.analysis.equilibria import exact_equilibria
from alcsym.analysis.points import Equilibria, Equilibrium
from alcsym.analysis.proofs import Proof, prove
from alcsym.analysis.setting import Setting
from alcsym.analysis.stability.laurent import star
from alcsym.analysis.threshold.r0 import Reproduction, largest_root, threshold_of
from alcsym.errors import AnalysisError
from alcsym.model.conservation import restrict
from alcsym.model.core import Model, with_values
from alcsym.model.expressions import condition, defined, expression, substituted
from alcsym.model.typed import without_time
from alcsym.text.markup import Sentence


@dataclass(frozen=True)
class Finding:
    """A `verdict` of the ledger with its `evidence`. A wrong claim has a `witness`: values at which it fails."""

    verdict: str
    evidence: Sentence
    witness: Formulas | None = None


def unchecked(*reason: Any) -> Finding:
    return Finding("unchecked", reason)


class Subject:
    """A model whose parameters are any positive numbers, but for those that are `fixed`.

    The model's own values count only where a general result could not hold for them: in an exponent, or if they are not
    positive. `convention` is a formula that the manuscript calls R0, in place of the threshold that we derive.
    """

    def __init__(self, model: Model, fixed: Formulas | None = None, convention: Any = None) -> None:
        setting = Setting.of(model).without_counters().fixing(fixed or {}).with_exponents().untied()
        setting = setting.fixing({p: v for p, v in setting.model.values.items() if not (v.is_Rational and v > 0)})
        self.values, self.convention = setting.model.values, convention
        self.bare = replace(setting.model, parameters=dict.fromkeys(setting.model.parameters))
        self.setting = replace(setting, model=self.bare).with_fractions().with_totals()
        self.model, self.notation = self.setting.model, self.setting.notation
        self.parameters = [p for p in self.model.parameters if p not in self.model.values]
        self.assumed = list(replace(self.notation, fixed={}).given())
        self.own = [*model.states, *model.parameters, *model.definitions, *self.setting.totals]
        self.R0 = [R0 for R0 in (self.notation.R0, sp.Symbol("R_0"), sp.Symbol("R0")) if R0 not in self.own]

    @cached_property
    def threshold(self) -> Reproduction:
        found = threshold_of(self.setting, at_values=False)
        if sp.Tuple(*found.state.values()).free_symbols - set(self.model.parameters):
            raise AnalysisError(f"the {self.model.contagion}-free state is no formula in the parameters")
        return found

    @cached_property
    def r0(self) -> sp.Expr:
        if self.threshold.expression.has(largest_root):
            raise AnalysisError("R0 has no closed form")
        return self.threshold.expression.xreplace(self.setting.levels)

    @cached_property
    def free(self) -> Formulas:
        return {x: sp.sympify(size).xreplace(self.setting.levels) for x, size in self.threshold.state.items()}

    @cached_property
    def derivation(self) -> Derivation:
        return derive(self.bare, seconds=None)

    @cached_property
    def lever(self) -> tuple[sp.Symbol, sp.Expr] | None:
        """A parameter in which det(V - F) is linear, and the value at which it makes that zero, as R0 = 1 does."""
        F, V = self.threshold.F, self.threshold.V
        gap = sp.numer(factor((V - F).xreplace(self.setting.levels).det(method="berkowitz")))
        linear = [p for p in self.parameters if F.has(p) and gap.has(p) and not gap.diff(p).has(p)]
        roots = [(p, factor(p - gap / gap.diff(p))) for p in linear]
        return min(roots, key=lambda pair: (self.notation.sign(pair[1]) != 1, V.has(pair[0])), default=None)

    def typed(self, text: Any, reader: Any = expression, more: Sequence[str] = ()) -> Any:
        """A formula in the symbols in which it was typed."""
        moving = [*self.setting.written.states, *self.setting.written.definitions]
        names = list(dict.fromkeys([*map(str, (*self.own, *self.R0, *map(star, moving))), *more, "e"]))
        return reader(without_time(text, list(map(str, moving))), names)

    def meaning(self, formula: Any, stars: bool = False) -> Any:
        """In the parameters and the states. S stands for S_star too, unless the `stars` are kept."""
        model, known = self.model, dict(self.model.definitions)
        there = {x: star(x) if stars else x for x in model.states}
        known |= {star(name): meaning.xreplace(there) for name, meaning in known.items()}
        known |= {star(x): there[x] for x in there} | {star(name): name for name in self.setting.totals}
        known |= {} if (e := sp.Symbol("e")) in self.own else {e: sp.E}
        if formula.has(*self.R0):
            known |= dict.fromkeys(self.R0, self.r0 if self.convention is None else self.at_rest(self.convention))
        formula = substituted(substituted(formula, known), self.setting.fixed | self.setting.levels)
        if unknown := formula.free_symbols & {*self.setting.aside, *map(star, self.setting.aside)}:
            raise AnalysisError(f"{min(map(str, unknown))} only counts, so it has no value at an equilibrium")
        return defined(formula, "the formula") if isinstance(formula, sp.Expr) else formula

    def formula(self, text: Any) -> sp.Expr:
        return self.meaning(self.typed(text))

    def at_rest(self, text: Any, reader: Any = expression) -> Any:
        """A formula or a condition, with the states as they are without infection."""
        found = self.meaning(self.typed(text, reader))
        return found.xreplace(self.free) if found.has(*self.model.states) else found

    def conditions(self, texts: Sequence[Any]) -> list[Any]:
        return [self.at_rest(text, condition) for text in texts]

    def proves(self, claim: Any, given: Sequence[Any] = ()) -> Proof:
        return prove(claim, [*self.assumed, *given], seconds=None)

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> Model:
        """The model at these values. Any start will do to give each conserved total its level."""
        empty = dict.fromkeys(self.model.states, sp.S.Zero)
        start = {x: size.xreplace(empty) for x, size in restrict(self.model, self.setting.laws)[1].items()}
        return with_values(replace(self.model, initial=empty | start), values)

    def points(self, values: Mapping[sp.Symbol, sp.Expr]) -> Equilibria:
        return exact_equilibria(self.at(values))

    def is_endemic(self, point: Equilibrium) -> bool:
        return any(map(point.sign, self.threshold.infected))
