"""The model that an analysis works on, with all that was assumed in making it from the model as written."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, is_zero, sign
from alcsym.analysis.forces import by_shape
from alcsym.model.conservation import Laws, conservation_laws, with_levels
from alcsym.model.core import Model, formulas, unfolded, with_fixed
from alcsym.model.definitions import notation
from alcsym.model.events import before_events
from alcsym.model.naming import Notation
from alcsym.model.rates import check_autonomous, exponents
from alcsym.model.system import sources
from alcsym.model.totals import first_integrals
from alcsym.text.markup import Sentence, length
from alcsym.text.symbols import Symbols


@dataclass(frozen=True)
class Setting:
    """`model` is the `written` one with the parameters in `fixed` replaced, and without the states set `aside`.

    `totals` has the conserved sum that each added parameter stands for, and `restored` the formula of each added state.
    Every parameter is replaced through `fixing`, so a statement that the `notation` words cannot leave one out.
    """

    written: Model
    model: Model
    fixed: Formulas = field(default_factory=dict)
    aside: tuple[sp.Symbol, ...] = ()
    totals: Formulas = field(default_factory=dict)
    restored: Formulas = field(default_factory=dict)
    shares: tuple[sp.Expr, ...] = ()  # sums of fractions that are taken to be below 1

    @staticmethod
    def of(model: Model) -> Setting:
        """The model as it is before its events, with a warning if it has any. It must not depend on the time."""
        model = check_autonomous(before_events(model))
        return Setting(model, model)

    @cached_property
    def notation(self) -> Notation:
        """How to speak of the results. It knows all the user's names, also those that are no longer in the model."""
        written, model = notation(self.written), self.model
        names = (*written.names, *self.totals, *self.restored)
        definitions = {**model.definitions, **self.totals}
        return Notation(definitions, model.fractions, names, written.R0, self.fixed, self.shares)

    def symbols(self) -> Symbols:
        return Symbols(self.notation.names)

    @property
    def ties(self) -> Formulas:
        """The parameters that are formulas in others."""
        return {p: v for p, v in self.model.parameters.items() if v is not None and v.free_symbols}

    @property
    def levels(self) -> Formulas:
        """The values of the `totals`, where the initial state gives them."""
        return {name: self.model.values[name] for name in self.totals if name in self.model.values}

    @cached_property
    def laws(self) -> Laws:
        """The conservation laws. After `with_totals`, each has a level."""
        return with_levels(self.model)[1]

    def remarks(self) -> Iterator[Sentence]:
        """What each added symbol means."""
        for name, formula in self.restored.items():
            yield "Write ", name, " for the state that was eliminated, ", formula, "."
        for name, quantity in self.totals.items():
            start = (", which is ", self.levels[name], " at the start") if name in self.levels else ()
            yield name, " is the conserved total ", quantity, *start, "."

    def as_written(self, formula: sp.Basic) -> sp.Basic:
        """A formula without the added states, and with the totals that the initial state gives."""
        return formula.xreplace(self.restored).xreplace(self.levels)

    def fixing(self, values: Mapping[sp.Symbol, sp.Expr]) -> Setting:
        """The special case in which these parameters are these numbers, or formulas in the others."""
        if not values:
            return self
        fixed = {p: sp.sympify(v.xreplace(values)) for p, v in self.fixed.items()} | dict(values)
        return replace(self, model=with_fixed(self.model, values), fixed=fixed)

    def untied(self, varying: Sequence[sp.Symbol] = ()) -> Setting:
        """With the parameters that are formulas written out: those that follow the `varying` ones, or else all."""
        following = (p for p, v in self.ties.items() if p not in varying and (not varying or v.has(*varying)))
        p = next(following, None)
        return self if p is None else self.fixing({p: self.ties[p]}).untied(varying)

    def with_exponents(self, free: Collection[sp.Symbol] = ()) -> Setting:
        """With the parameters in exponents of states at their values, but for those that are left `free`."""
        return self.fixing({p: v for p, v in exponents(self.model).items() if p not in free})

    def positive(self) -> Setting:
        """With each parameter at its value where that is not positive, or for a fraction, not below 1."""
        values, fractions = self.model.values, self.model.fractions
        return self.fixing({p: v for p, v in values.items() if v <= 0 or (p in fractions and v >= 1)})

    def with_fractions(self) -> Setting:
        """With what the rates make plain: a factor 1 - p needs p < 1, and 1 - p - q needs p + q < 1.

        Each becomes a hypothesis of every statement, unless the given values do not meet it.
        """
        model, shares = self.model, list(self.shares)
        named = [*model.definitions.values(), *self.ties.values()]
        products = sp.Tuple(*model.odes.values(), *named).atoms(sp.Mul)
        brackets = {g for g in (*named, *(part for product in products for part in product.args)) if g.is_Add}
        free, fractions = model.parameters.keys() - self.ties.keys(), list(model.fractions)
        for total in sorted((1 - bracket for bracket in brackets), key=sp.default_sort_key):
            members = sp.Add.make_args(total)
            if set(members) <= free and not (1 - total).xreplace(model.values).is_nonpositive:
                fractions += members
                shares += [total] if total.is_Add and not sp.Tuple(*shares).has(*members) else []
        return replace(self, model=replace(model, fractions=tuple(dict.fromkeys(fractions))), shares=tuple(shares))

    def without_counters(self) -> Setting:
        kept = self.model.without()
        return replace(self, model=kept, aside=tuple(x for x in self.model.states if x not in kept.states))

    def conserving(self) -> Setting:
        """With the relations between parameters by which the values conserve more than the symbols do.

        If births μN and deaths νN are equal in value, then N' = (μ - ν) N, and the relation is ν = μ. In general each
        coefficient in the derivative of a sum that the values conserve has to vanish.
        """
        model = self.model
        valued = first_integrals({x: sp.sympify(rate.xreplace(model.values)) for x, rate in model.odes.items()})
        if not valued or len(valued) <= len(first_integrals(model.odes)):
            return self
        setting = self.untied()
        for quantity in valued:
            while relation := _balance(setting.model, quantity):
                setting = setting.fixing(relation)
        return setting

    def without_unused(self) -> Setting:
        """Without the parameters that no equation or total needs, such as the initial values of an open population."""
        model, needed = self.model, _needed(self.model)
        for p in self.model.parameters:
            if p not in needed and (value := model.parameters[p]) is not None:
                model = with_fixed(model, {p: value})
        return replace(self, model=model)

    def with_totals(self) -> Setting:
        """With a parameter for each conserved total that is open, or that only the initial numbers give.

        So no initial value gets into a formula. In the second case the parameter has that value, and the initial state
        becomes shares of it. A total of 1 stays, since the states are then shares, and so does one whose states are in
        another law too.
        """
        model, totals, symbols = self.model, dict(self.totals), self.symbols()
        laws, own = conservation_laws(model), {formula: name for name, formula in model.definitions.items()}
        for law in (law for law in laws if law.quantity not in model._levels.values()):
            members = law.quantity.free_symbols
            apart = members <= set(model.states) and sum(other.quantity.has(*members) for other in laws) == 1
            apart = apart and members.isdisjoint(model.population) and not model.outputs
            if law.level is None or (apart and law.level.is_Rational and 0 < law.level != 1):
                name = own.get(law.quantity) or symbols.new("N", "N#")
                totals[name] = law.quantity
                start = model.initial and {
                    x: v * name / law.level if x in members else v for x, v in model.initial.items()
                }
                model = replace(
                    model,
                    parameters={**model.parameters, name: law.level},
                    initial=start,
                    _levels={**model._levels, name: law.quantity},
                    definitions={key: formula for key, formula in model.definitions.items() if key != name},
                )
        return replace(self, model=model, totals=totals)

    def whole(self, rests: Sequence[sp.Expr]) -> Setting:
        """With a state for each of these linear formulas, such as N - S - I, that stand for an eliminated one."""
        setting = self
        for rest in rests:
            own = [name for name, formula in setting.model.definitions.items() if formula == rest]
            state = own[0] if own else setting.symbols().new("Z")
            model = _with_state(setting.model, state, rest)
            setting = replace(setting, model=model, restored=setting.restored | {state: rest})
        return setting


def _with_state(model: Model, state: sp.Symbol, rest: sp.Expr) -> Model:
    """The model with one more state, which equals `rest` at all times, and stands for it in every rate."""
    members = [x for x in model.states if rest.has(x)]

    def named(total: sp.Expr) -> sp.Expr:
        multiples = [k for x in members if not (k := total.diff(x) / rest.diff(x)).has(*model.states)]
        return min([total, *(total - sp.expand(k * rest) + k * state for k in multiples)], key=length)

    odes = {x: rate.replace(lambda part: part.is_Add, named) for x, rate in model.odes.items()}
    odes[state] = sp.Add(*(rest.diff(x) * term for x in members for term in sp.Add.make_args(odes[x])))
    # Any start gives the new conservation law its level.
    start = model.initial or dict.fromkeys(model.states, sp.S.Zero)
    return replace(
        model,
        states=(*model.states, state),
        flows=(),
        equations=odes,
        initial={**start, state: rest.xreplace(start)},
        bounds=(*(g for g in model.bounds if g != rest), state),
        definitions={name: formula for name, formula in model.definitions.items() if name != state},
        _origin=None,
    )


def _balance(model: Model, quantity: sp.Expr) -> Formulas:
    """A parameter as a formula in others, which takes one term from the derivative of `quantity`, if it has any."""
    rate = factor(sp.Add(*(quantity.diff(x) * f for x, f in model.odes.items())))
    for coefficient in by_shape(sp.expand(sp.numer(rate)), model.states).values():
        present = [p for p in reversed(model.parameters) if p in model.values and coefficient.has(p)]
        for p in (p for p in present if not coefficient.diff(p).has(p)):
            root = factor(p - coefficient / coefficient.diff(p))
            if sign(root) in (0, 1) and is_zero((p - root).xreplace(model.values)):
                return {p: root}
        if present:
            return {p: model.values[p] for p in present}
    return {}


def _needed(model: Model) -> set[sp.Symbol]:
    """The parameters that the equations depend on, directly or through others."""
    parts = [*formulas(model), *model.odes.values(), *model.bounds, *model.definitions.values(), model.total]
    if first_integrals(unfolded(model).odes):
        parts += (model.initial or {}).values()
    return sources(sp.Tuple(*filter(None, parts)), model.parameters)
