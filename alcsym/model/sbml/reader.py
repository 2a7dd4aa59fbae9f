"""Read SBML. A state is the amount of a species, or a quantity that has a rate rule."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sympy as sp

from alcsym.algebra.signs import sign
from alcsym.errors import InputError, place
from alcsym.model.core import Model
from alcsym.model.description import check_size
from alcsym.model.expressions import defined, derivative, expression, undefined
from alcsym.model.parts import TIME, Flow, reaction
from alcsym.model.sbml import annotation, document, mathml

_MAX_CALLS = 100_000


def read(text: str, name: str) -> Model:
    parsed, own = document.parse(text)
    try:
        reader = _Reader(parsed.getModel())
        flows = reader.flows()
        model = reader.model(name, tuple(flows.values()))
    except RecursionError:
        raise InputError("definitions refer to each other in a circle, or are nested too deep") from None
    return annotation.read(model, own, list(flows), reader.sbml)


def _says_more(label: str, key: str) -> bool:
    return re.sub(r"\W", "_", label) not in ("", key)


def _is_number(node: Any) -> bool:
    children = map(node.getChild, range(node.getNumChildren()))
    return bool(node.isNumber() or (node.isOperator() and all(map(_is_number, children))))


def _value(key: str, number: float | None) -> sp.Expr:
    with place(f"the value of {key}"):
        return expression(number)


class _Reader:
    def __init__(self, model: Any) -> None:
        self.sbml, self.calls = model, 0
        check_size(model.getNumSpecies(), model.getNumReactions())
        self.reactions = {r.getId(): r for r in model.getListOfReactions()}
        self.species = {s.getId(): s for s in model.getListOfSpecies()}
        ends = document.participants(model)
        self.declared: dict[str, float | None] = {
            **{c.getId(): c.getSize() if c.isSetSize() else 1.0 for c in model.getListOfCompartments()},
            **{p.getId(): p.getValue() if p.isSetValue() else None for p in model.getListOfParameters()},
            **{
                e.getId(): e.getStoichiometry() if e.isSetStoichiometry() else None
                for e in ends
                if e.getId() and model.getLevel() == 3
            },
        }
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.assigned = {rule.getVariable(): rule.getMath() for rule in rules if rule.isAssignment()}
        self.rated = {rule.getVariable(): rule.getMath() for rule in rules if rule.isRate()}
        self.starts = {a.getSymbol(): a.getMath() for a in model.getListOfInitialAssignments() if a.isSetMath()}
        reacting = {end.getSpecies() for end in ends}
        for key in (*self.assigned, *self.rated, *self.starts, *reacting):
            if key not in self.species and (key in reacting or key not in self.declared):
                raise InputError(f"'{key}' is used, but never declared")
        free = {key for key, s in self.species.items() if not s.getBoundaryCondition() and not s.getConstant()}
        self.reacting = free & reacting
        if both := sorted(self.reacting & {*self.assigned, *self.rated}):
            raise InputError(f"{both[0]} has both a rule and reactions")
        self.states = [key for key in (*self.species, *self.declared) if key in self.reacting or key in self.rated]
        self.local: dict[sp.Symbol, sp.Expr | None] = {}
        self.tied: dict[sp.Symbol, sp.Expr] = {}
        # A compartment of size 1 would only clutter every formula, and a rule that gives a number is a parameter.
        changed = {*self.assigned, *self.rated, *self.starts}
        sizes = (compartment.getId() for compartment in model.getListOfCompartments())
        self.plain = [key for key in sizes if self.declared[key] == 1 and key not in changed]
        self.unsized = [key for key in self.plain if not model.getCompartment(key).isSetSize()]
        self.used: set[str] = set()
        self.known: dict[str, sp.Expr] = dict.fromkeys(self.plain, sp.S.One)
        for key in [key for key in self.assigned if key in self.declared]:
            if _is_number(self.assigned[key]):
                self.starts[key] = self.assigned.pop(key)

    def formula(self, node: Any, name: Callable[[str], sp.Basic] | None = None) -> sp.Expr:
        return mathml.number(mathml.read(node, name or self.meaning, self.call))

    def call(self, key: str, arguments: list[sp.Basic]) -> sp.Basic:
        function, self.calls = self.sbml.getFunctionDefinition(key), self.calls + 1
        if function is None or function.getBody() is None or function.getNumArguments() != len(arguments):
            raise InputError(f"no function '{key}' of {len(arguments)} arguments is defined")
        if self.calls > _MAX_CALLS:
            raise InputError(f"functions are called more than {_MAX_CALLS:,} times")
        bound = {function.getArgument(i).getName(): value for i, value in enumerate(arguments)}
        return mathml.read(
            function.getBody(), lambda name: bound[name] if name in bound else self.meaning(name), self.call
        )

    def size(self, key: str) -> sp.Expr:
        return self.meaning(self.species[key].getCompartment())

    def unit(self, key: str) -> sp.Expr:
        """What the meaning of an identifier is multiplied by, to give the amount or value that we store."""
        if key not in self.species or self.species[key].getHasOnlySubstanceUnits():
            return sp.S.One
        compartment = self.sbml.getCompartment(self.species[key].getCompartment())
        return sp.S.One if compartment.getSpatialDimensionsAsDouble() == 0 else self.size(key)

    def meaning(self, key: str) -> sp.Expr:
        """What an identifier stands for in a formula."""
        self.used.add(key)
        if key not in self.known:
            if key in self.assigned:
                self.known[key] = self.formula(self.assigned[key])
            elif key in self.reactions:
                self.known[key] = self.rate(self.reactions[key])
            elif key in self.species or key in self.declared:
                self.known[key] = sp.Symbol(key) / self.unit(key)
            else:
                raise InputError(f"'{key}' is used, but never declared")
        return self.known[key]

    def rate(self, element: Any) -> sp.Expr:
        law, own = element.getKineticLaw(), {}
        if law is None or not law.isSetMath():
            raise InputError(f"reaction {element.getId()} has no kinetic law")
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            name = f"{element.getId()}_{parameter.getId()}"
            while name in (*self.species, *self.declared, *self.reactions) or sp.Symbol(name) in self.local:
                name += "_"
            own[parameter.getId()] = sp.Symbol(name)
            self.local[sp.Symbol(name)] = _value(name, parameter.getValue()) if parameter.isSetValue() else None
        return self.formula(law.getMath(), lambda key: own[key] if key in own else self.meaning(key))

    def start(self, key: str) -> sp.Expr | None:
        """The stored value at time 0, as a formula in the parameters."""
        species = self.species.get(key)
        if key in self.starts:
            with place(f"the initial value of {key}"):
                value = self.formula(self.starts[key]) * self.unit(key)
        elif species is None:
            return None if self.declared[key] is None else _value(key, self.declared[key])
        elif species.isSetInitialConcentration():
            value = _value(key, species.getInitialConcentration()) * self.size(key)
        else:
            return _value(key, species.getInitialAmount()) if species.isSetInitialAmount() else None
        earlier = {s: self.required(s.name) for s in value.free_symbols if s != TIME and s.name in self.states}
        if earlier:
            self.tied[sp.Symbol(key)] = value.xreplace({TIME: sp.S.Zero})
        return defined(sp.sympify(value.xreplace(earlier | {TIME: sp.S.Zero})), f"the initial value of {key}")

    def required(self, key: str) -> sp.Expr:
        if (value := self.start(key)) is None:
            raise InputError(f"{key} has no initial value")
        return value

    def flow(self, element: Any) -> Flow | None:
        changes: dict[sp.Symbol, sp.Expr] = {}
        for side, ends in ((-1, element.getListOfReactants()), (1, element.getListOfProducts())):
            for end in (end for end in ends if end.getSpecies() in self.reacting):
                if end.isSetStoichiometryMath():
                    count = self.formula(end.getStoichiometryMath().getMath())
                elif end.getLevel() == 3 and end.getId():
                    count = self.meaning(end.getId())
                elif end.getLevel() == 3 and not end.isSetStoichiometry():
                    raise InputError(f"the stoichiometry of {end.getSpecies()} is not given")
                else:
                    count = expression(end.getStoichiometry())
                if factor := self.species[end.getSpecies()].getConversionFactor() or self.sbml.getConversionFactor():
                    count *= self.meaning(factor)
                x = sp.Symbol(end.getSpecies())
                changes[x] = changes.get(x, sp.S.Zero) + side * count
        rate = defined(self.meaning(element.getId()), "its rate")
        flow = reaction({x: n for x, n in changes.items() if n != 0}, rate)
        return flow and replace(flow, reversible=element.getReversible())

    def flows(self) -> dict[str, Flow]:
        """The flow of each reaction that changes something."""
        flows = {}
        for key, element in self.reactions.items():
            with place(f"reaction {key}"):
                if flow := self.flow(element):
                    flows[key] = flow
        return flows

    def equations(self, states: tuple[sp.Symbol, ...], flows: tuple[Flow, ...]) -> dict[sp.Symbol, sp.Expr]:
        """The rate rules. One for a concentration c = x/V gives the amount's rate x' = V c' + x V'/V."""
        equations = {}
        for key, node in self.rated.items():
            with place(f"the rate rule for {key}"):
                equations[sp.Symbol(key)] = defined(self.formula(node), "it") * self.unit(key)
        rates = Model("", states, {}, flows, dict(equations)).odes
        for x in equations:
            size = self.unit(x.name)
            if any(size.has(y) and self.unit(y.name).has(*states, TIME) for y in equations):
                raise InputError(
                    f"the compartment of {x} depends on a concentration that has a rate rule, which is not supported"
                )
            if any(step.has(*states, TIME) for step in size.atoms(sp.Piecewise, sp.floor, sp.ceiling)):
                raise InputError(f"the compartment of {x} may jump in size, which a rate rule for {x} cannot follow")
            growth = sp.Add(*(derivative(size, y) * rate for y, rate in {TIME: 1, **rates}.items()))
            equations[x] += x * growth / size
        return equations

    def model(self, name: str, flows: tuple[Flow, ...]) -> Model:
        states = tuple(map(sp.Symbol, self.states))
        equations, initial = self.equations(states, flows), {x: self.required(x.name) for x in states}
        outputs = {}
        for key in (*self.assigned, *self.reactions):
            with place(f"the rule for {key}"):
                outputs[key] = self.meaning(key) * self.unit(key)
        derived = {*self.states, *outputs, *self.plain}
        constants = [key for key in (*self.declared, *self.species) if key not in derived]
        parameters = {sp.Symbol(key): self.start(key) for key in constants} | self.local
        for key in self.used.intersection(self.unsized):
            warnings.warn(f"the compartment {key} has no size, and is taken to have size 1", stacklevel=2)
        outputs |= dict.fromkeys(self.plain, sp.S.One)
        outputs |= {f"[{key}]": self.meaning(key) * self.unit(key) / self.size(key) for key in self.species}
        values = Model("", states, parameters).values
        bounds = tuple(x for x in states if not sp.sympify(initial[x].xreplace(values)).is_negative)
        for x in (x for x in bounds if x.name not in self.species):
            if sign(sp.sympify(equations[x].xreplace({x: sp.S.Zero})), strict=False) not in (0, 1):
                warnings.warn(
                    f"{x} is not a species, and may turn negative. Only equilibria with {x} >= 0 are sought",
                    stacklevel=2,
                )
        counts = {end.getId() for end in document.participants(self.sbml)}  # a stoichiometry stays in its flow
        named = [key for key in self.assigned if key not in counts and not undefined(outputs[key])]
        return Model(
            name=self.sbml.getName() or self.sbml.getId() or name,
            states=states,
            parameters=parameters,
            flows=flows,
            equations=equations,
            initial=initial,
            bounds=bounds,
            labels={sp.Symbol(key): s.getName() for key, s in self.species.items() if _says_more(s.getName(), key)},
            outputs=outputs,
            definitions={sp.Symbol(key): outputs[key] for key in named},
            _tied=self.tied,
        ).at()
