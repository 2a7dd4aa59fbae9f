"""Signs of formulas inside the admissible set, and on its faces."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import sympy as sp

from alcsym.algebra.domain import Requirement
from alcsym.algebra.signs import RELATIONS
from alcsym.algebra.statements import Comparison, compare
from alcsym.analysis.proofs import Proof, prove
from alcsym.model.conservation import restrict, with_levels
from alcsym.model.core import Model
from alcsym.model.definitions import notation
from alcsym.model.expressions import undefined
from alcsym.model.parts import TIME


def charts(model: Model, face: sp.Expr | None = None) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Substitutions whose positive values cover the interior of the admissible set, or of one face of it."""
    if not all(x in model.bounds for x in model.states):
        return
    start = {face: sp.S.Zero} if face in model.states else {}
    if face is None or start:
        yield start
    for bound in model.bounds:
        weights = {x: -bound.diff(x) for x in model.states if bound.has(x) and x not in start}
        size = bound.xreplace(dict.fromkeys(model.states, sp.S.Zero))
        simplex = weights and all(not w.has(*model.states) and notation(model).sign(w) == 1 for w in weights.values())
        if simplex and (face is None or start or face == bound) and not any(bound.diff(x).has(x) for x in start):
            whole = sp.Add(*weights, 0 if face == bound else 1)
            yield start | {x: size * x / (weight * whole) for x, weight in weights.items()}


class AdmissibleSet:
    """The admissible set of a `model`, and as `smaller` the same within a level set of its conservation laws.

    What it shows holds for all positive parameters with the model's fractions below 1.
    """

    def __init__(self, model: Model) -> None:
        self.notation = notation(model)
        self.model, laws = with_levels(model)
        # Every symbol counts as positive, but the level of a law such as x - y = N may have either sign.
        open_levels = [law for law in laws if law.level in self.model.parameters.keys() - model.parameters.keys()]
        lower = {law: sp.Dummy("M") for law in open_levels if self.notation.sign(law.quantity) != 1}
        levels = [replace(law, level=law.level - lower.get(law, 0)) for law in laws]
        wider = replace(self.model, parameters={**self.model.parameters, **dict.fromkeys(lower.values())})
        self.smaller, self.solved = restrict(wider, levels)

    @cached_property
    def inhabited(self) -> bool:
        """Whether some point is shown to be admissible, for some positive parameters."""
        anywhere = {x: x - sp.Dummy() for x in self.smaller.states}  # a difference of positive numbers is any number
        bounds = [compare(g.xreplace(anywhere), ">=") for g in self.smaller.bounds]
        return bool(prove(sp.true, bounds + self._below_one(*self.smaller.bounds)))

    def _below_one(self, *formulas: sp.Expr) -> list[Comparison]:
        return [compare(1 - p, ">") for p in self.notation.fractions if sp.Tuple(*formulas).has(p)]

    def shows(self, formula: sp.Expr, relation: str, face: int | None = None, *, thorough: bool = True) -> Proof:
        """Whether a formula stands in a relation to zero inside the set, or inside its face of this number.

        The signs of coefficients are read in each chart, and if `thorough` the prover is asked after that.
        """
        inner, edge = formula.xreplace(self.solved), None if face is None else self.smaller.bounds[face]
        constant = {x: value for x, value in self.solved.items() if not value.has(*self.model.states)}  # may be zero
        views = (
            (formula.xreplace(constant), self.model, None if face is None else self.model.bounds[face]),
            (inner, self.smaller, edge),
        )
        for value, model, bound in views:
            for chart in charts(model, bound):
                # The time gets a symbol of its own, as a parameter may be called t.
                found = self.notation.sign(value.xreplace(chart | {TIME: sp.Dummy()}), strict=relation != ">=")
                if found is not None and RELATIONS[relation](found, 0):
                    return Proof("proved", "by the signs of its coefficients")
        if not thorough or not all(x in self.smaller.bounds for x in self.smaller.states):
            return Proof("undecided", "the prover needs every state to be non-negative")
        zero = {edge: sp.S.Zero} if edge in self.smaller.states else {}
        there, others = inner.xreplace(zero), [g.xreplace(zero) for g in self.smaller.bounds if g not in (edge, 0)]
        if undefined(there, *others) or any(e.has(sp.I) for e in (there, *others)):
            return Proof("undecided", "it is not real and defined there")
        given = [compare(g, ">") for g in others] + ([] if edge is None else [compare(edge.xreplace(zero), "==")])
        proof = prove(compare(there, relation), given + self._below_one(there, *self.smaller.bounds))
        return proof if proof.witness is None else replace(proof, witness=proof.witness | zero)

    def unmet(self, needs: Iterable[Requirement], face: int | None = None, *, thorough: bool = True) -> str:
        """What may go wrong with the first requirement that is not shown to hold, if there is one."""
        for formula, relation, fault in needs:
            if relation == "real" or not self.shows(formula, relation, face, thorough=thorough):
                return f"it was not ruled out that a rate {fault}"
        return ""
