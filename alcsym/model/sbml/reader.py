"""Read SBML. A state is the amount of a species, or a quantity that has a rate rule."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import libsbml
import sympy as sp

from alcsym.algebra.signs import Formulas, sign
from alcsym.errors import InputError, place
from alcsym.model.core import Model, with_values
from alcsym.model.description import check_size
from alcsym.model.expressions import defined, derivative, expression, undefined
from alcsym.model.parts import TIME, Flow, reaction
from alcsym.model.sbml import annotation, document, mathml
from alcsym.model.sbml.events import Written, with_events
from alcsym.model.sbml.triggers import Firing

_MAX_CALLS = 100_000  # of function definitions, which can call each other a number of times that doubles at each level


def read(text: str, name: str) -> Model:
    parsed, own = document.parse(text)
    try:
        reader = _Reader(parsed.getModel(), own)
        flows = reader.flows()
        model = reader.model(name, tuple(flows.values()))
    except RecursionError:
        raise InputError("definitions refer to each other in a circle, or are nested too deep") from None
    return annotation.read(model, own, list(flows), reader.sbml)


def _says_more(label: str, key: str) -> bool:
    return re.sub(r"\W", "_", label) not in ("", key)


def _is_number(node: Any) -> bool:
    return bool(node.isNumber() or (node.isOperator() and all(map(_is_number, mathml.children(node)))))


def _names(node: Any) -> set[str]:
    """The identifiers in a formula, with "" for the time."""
    own = {libsbml.AST_NAME: {node.getName()}, libsbml.AST_NAME_TIME: {""}}.get(node.getType(), set())
    return own.union(*map(_names, mathml.children(node)))


def _value(key: str, number: float | None) -> sp.Expr:
    with place(f"the value of {key}"):
        return expression(number)


class _Reader:
    def __init__(self, model: Any, own: Mapping[str, str]) -> None:
        self.sbml, self.own, self.calls = model, own, 0
        check_size(model.getNumSpecies(), model.getNumReactions(), model.getNumEvents())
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
        # An event without a trigger never happens, and one without an assignment does nothing.
        self.events = [
            (event.getId() or f"event{number}", event, assignments)
            for number, event in enumerate(model.getListOfEvents(), 1)
            if document.has_math(event.getTrigger())
            if (assignments := list(filter(document.has_math, event.getListOfEventAssignments())))
        ]
        self.targets = [a.getVariable() for *_, assignments in self.events for a in assignments]
        changed = [*self.assigned, *self.rated, *self.starts, *self.targets]
        for key in (*changed, *reacting):
            if key not in self.species and (key in reacting or key not in self.declared):
                raise InputError(f"'{key}' is used, but never declared")
        free = {key for key, s in self.species.items() if not s.getBoundaryCondition() and not s.getConstant()}
        self.reacting = free & reacting
        if both := sorted(self.reacting & {*self.assigned, *self.rated}):
            raise InputError(f"{both[0]} has both a rule and reactions")
        self.states = [key for key in (*self.species, *self.declared) if key in self.reacting or key in self.rated]
        self.local: dict[sp.Symbol, sp.Expr | None] = {}
        self.tied: Formulas = {}
        # A compartment of size 1 would only clutter every formula, and a rule that gives a number is a parameter.
        sizes = (compartment.getId() for compartment in model.getListOfCompartments())
        self.plain = [key for key in sizes if self.declared[key] == 1 and key not in changed]
        self.used: set[str] = set()
        self.known: dict[str, sp.Expr] = dict.fromkeys(self.plain, sp.S.One)
        for key, node in list(self.assigned.items()):
            if key in self.declared and _is_number(node):
                self.starts[key] = self.assigned.pop(key)
        # In an export, a parameter that follows another through an event has a rule. It is a parameter again.
        self.following = [
            key for key in own.get("following", "").split() if key in self.assigned and key in self.declared
        ]
        steady = self.declared.keys() - self.rated.keys() - (self.assigned.keys() - set(self.following))
        if not all(_names(self.assigned[key]) <= steady for key in self.following):
            self.following = []
        self.starts |= {key: self.assigned.pop(key) for key in self.following}
        self.first: list[str] = []  # the constants in which an export keeps the times of its events

    def formula(self, node: Any, name: Callable[[str], sp.Basic] | None = None) -> sp.Expr:
        return mathml.number(mathml.read(node, name or self.meaning, self.call))

    def call(self, key: str, arguments: list[sp.Basic]) -> sp.Basic:
        function, self.calls = self.sbml.getFunctionDefinition(key), self.calls + 1
        if function is None or function.getBody() is None or function.getNumArguments() != len(arguments):
            raise InputError(f"no function '{key}' of {len(arguments)} arguments is defined")
        if self.calls > _MAX_CALLS:
            raise InputError(f"functions are called more than {_MAX_CALLS:,} times")
        bound = dict(zip(document.arguments(function), arguments, strict=True))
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
        if not document.has_math(law):
            raise InputError(f"reaction {element.getId()} has no kinetic law")
        for parameter in document.local_parameters(element):
            taken = {*self.species, *self.declared, *self.reactions, *(p.name for p in self.local)}
            name = mathml.free_id(f"{element.getId()}_{parameter.getId()}", taken)
            own[parameter.getId()] = symbol = sp.Symbol(name)
            self.local[symbol] = _value(name, parameter.getValue()) if parameter.isSetValue() else None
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
        return defined(value.xreplace(earlier | {TIME: sp.S.Zero}), f"the initial value of {key}")

    def required(self, key: str) -> sp.Expr:
        if (value := self.start(key)) is None:
            raise InputError(f"{key} has no initial value")
        return value

    def flow(self, element: Any) -> Flow | None:
        changes: Formulas = {}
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

    def exported(self, element: Any, values: Formulas) -> Firing | None:
        """The time T of an event that alcsym wrote as `time >= T`, unless an edit has given it another meaning."""
        trigger, node = element.getTrigger(), element.getTrigger().getMath()
        if (
            element.getId() not in self.own.get("events", "").split()
            or trigger.getInitialValue()
            or element.isSetDelay()
            or node.getType() not in (libsbml.AST_RELATIONAL_GEQ, libsbml.AST_RELATIONAL_GT)
            or node.getNumChildren() != 2
            or node.getChild(0).getType() != libsbml.AST_NAME_TIME
        ):
            return None
        keys = _names(moment := node.getChild(1))
        constant = all(p is not None and p.getConstant() for p in map(self.sbml.getParameter, keys))
        if not constant or keys & {*self.assigned, *self.rated, *self.targets}:
            return None
        if moment.isName() and moment.getName() in self.own.get("first", "").split():
            self.first += keys
            time = self.required(*keys)
        else:
            time = self.formula(moment)
        late = node.getType() == libsbml.AST_RELATIONAL_GT
        return Firing(time, late, sp.true) if time.xreplace(values).is_nonnegative else None

    def event(self, name: str, element: Any, targets: list[Any], values: Formulas) -> Written:
        trigger = element.getTrigger()

        def optional(part: Any, what: str) -> sp.Expr | None:
            return defined(self.formula(part.getMath()), what) if document.has_math(part) else None

        with place(f"event {name}"):
            return Written(
                name,
                self.exported(element, values) or mathml.truth(mathml.read(trigger.getMath(), self.meaning, self.call)),
                initially=element.getLevel() < 3 or trigger.getInitialValue(),
                persistent=element.getLevel() < 3 or trigger.getPersistent(),
                early=element.getUseValuesFromTriggerTime(),
                delay=optional(element.getDelay(), "its delay") or sp.S.Zero,
                priority=optional(element.getPriority(), "its priority"),
                values={sp.Symbol(a.getVariable()): optional(a, f"the value of {a.getVariable()}") for a in targets},
                units={sp.Symbol(a.getVariable()): self.unit(a.getVariable()) for a in targets},
            )

    def equations(self, states: tuple[sp.Symbol, ...], flows: tuple[Flow, ...]) -> Formulas:
        """The rate rules. One for a concentration c = x/V gives the amount's rate x' = V c' + x V'/V."""
        equations = {}
        for key, node in self.rated.items():
            with place(f"the rate rule for {key}"):
                equations[sp.Symbol(key)] = defined(self.formula(node), "it") * self.unit(key)
        rates = Model("", states, {}, flows, equations).odes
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
        values = Model("", states, parameters).values
        events = [self.event(*event, values) for event in self.events]
        parameters = {p: v for p, v in parameters.items() if p.name in self.used or p.name not in self.first}
        for key in self.used.intersection(self.plain):
            if not self.sbml.getCompartment(key).isSetSize():
                warnings.warn(f"the compartment {key} has no size, and is taken to have size 1", stacklevel=2)
        outputs |= dict.fromkeys(self.plain, sp.S.One)
        outputs |= {f"[{key}]": self.meaning(key) * self.unit(key) / self.size(key) for key in self.species}
        bounds = tuple(x for x in states if not initial[x].xreplace(values).is_negative)
        for x in (x for x in bounds if x.name not in self.species):
            if sign(equations[x].xreplace({x: sp.S.Zero}), strict=False) not in (0, 1):
                warnings.warn(
                    f"{x} is not a species, and may turn negative. Only equilibria with {x} >= 0 are sought",
                    stacklevel=2,
                )
        counts = {end.getId() for end in document.participants(self.sbml)}  # a stoichiometry stays in its flow
        named = [key for key in self.assigned if key not in counts and not undefined(outputs[key])]
        model = Model(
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
        )
        return with_values(with_events(model, events, [*map(sp.Symbol, self.following)]), {})
