"""Write a model as SBML Level 3 Version 2."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import libsbml
import sympy as sp

from alcsym.model.core import Model
from alcsym.model.events import moving
from alcsym.model.expressions import substituted
from alcsym.model.parts import TIME, Flow
from alcsym.model.sbml import annotation, mathml
from alcsym.model.sbml.mathml import filled
from alcsym.model.showing import spelling
from alcsym.model.system import targets
from alcsym.model.values import numerical, valued
from alcsym.text.order import spelled


class _Writer:
    def __init__(self, model: Model) -> None:
        self.document = libsbml.SBMLDocument(3, 2)
        self.sbml, self.taken = filled(self.document.createModel(), Name=model.name), set[str]()
        self.model, self.moving = model, moving(model)
        self.following = [p for p in self.moving if p not in targets(model)]
        # A name that needs no respelling comes first, so that β cannot take the id of beta.
        symbols = sorted((*model.states, *model.parameters, *model.definitions), key=lambda s: not s.name.isascii())
        self.ids = {s: self.fresh(s.name) for s in symbols}
        self.roles: dict[str, list[str]] = {
            "events": [],
            "following": [self.ids[p] for p in self.following],
            "first": [],
        }

    def fresh(self, name: str) -> str:
        key = mathml.free_id(re.sub(r"\W", "_", spelled(name), flags=re.ASCII), self.taken)
        self.taken.add(key)
        return key

    def set_math(self, element: Any, formula: Any, **attributes: Any) -> None:
        """libRoadRunner cannot compile a file in which a rule is first used in one branch of a piecewise formula.

        So there a definition is written out, and a parameter p that has a rule is used ahead of it, as 0 p.
        """
        formula = sp.sympify(formula)
        formula = formula.xreplace(
            {part: substituted(part, self.model.definitions) for part in formula.atoms(sp.Piecewise)}
        )
        if ahead := [p for p in self.following if any(part.has(p) for part in formula.atoms(sp.Piecewise))]:
            formula = sp.Add(sp.Mul(0, *ahead, evaluate=False), formula, evaluate=False)
        filled(element, Math=mathml.write(formula, self.ids), **attributes)

    def start(self, symbol: sp.Symbol, value: sp.Expr, setter: Any) -> None:
        """A value that is not a short decimal is an initial assignment, which keeps a fraction exact."""
        if value.is_number:
            setter(mathml.double(value))
        if not mathml.is_decimal(value):
            self.set_math(self.sbml.createInitialAssignment(), value, Symbol=self.ids[symbol])

    def parameter(self, symbol: sp.Symbol, value: sp.Expr, constant: bool = True) -> None:
        parameter = filled(self.sbml.createParameter(), Id=self.ids[symbol], Constant=constant)
        self.start(symbol, value, parameter.setValue)

    def rule(self, name: sp.Symbol, formula: sp.Expr) -> None:
        filled(self.sbml.createParameter(), Id=self.ids[name], Constant=False)
        self.set_math(self.sbml.createAssignmentRule(), formula, Variable=self.ids[name])

    def reaction(self, flow: Flow, rate: sp.Expr) -> str:
        key = self.fresh(f"flow{self.sbml.getNumReactions() + 1}")
        reaction = filled(self.sbml.createReaction(), Id=key, Name=flow.name or "", Reversible=flow.reversible)
        for x in self.model.states:
            if (count := flow.change(x)) != 0:
                consumed = count.could_extract_minus_sign()
                end, count = (reaction.createReactant(), -count) if consumed else (reaction.createProduct(), count)
                end.setSpecies(self.ids[x])
                if mathml.is_decimal(count):
                    filled(end, Constant=True, Stoichiometry=float(count))
                else:
                    filled(end, Constant=False, Id=self.fresh("stoichiometry"))
                    self.set_math(self.sbml.createAssignmentRule(), count, Variable=end.getId())
            elif flow.rate.has(x) or rate.has(x):
                reaction.createModifier().setSpecies(self.ids[x])
        self.set_math(reaction.createKineticLaw(), rate)
        return key

    def first(self, formula: sp.Expr, name: str) -> sp.Expr:
        """A formula at its first value. If an event may change it, that takes a constant with an initial assignment."""
        if not formula.has(*self.moving):
            return formula
        constant = sp.Dummy()
        self.ids[constant] = self.fresh(name)
        self.roles["first"].append(self.ids[constant])
        self.parameter(constant, formula)
        return constant

    def event(self, name: str, condition: Any, priority: int, changes: Mapping[sp.Symbol, Any]) -> str:
        """Of simultaneous events, the one of higher priority happens first, and the next sees what it has done."""
        key = self.fresh(name)
        event = filled(self.sbml.createEvent(), Id=key, UseValuesFromTriggerTime=False)
        self.set_math(event.createTrigger(), condition, Persistent=True, InitialValue=False)
        self.set_math(event.createPriority(), priority)
        for x, value in changes.items():
            self.set_math(event.createEventAssignment(), value, Variable=self.ids[x])
        return key

    def events(self, model: Model) -> None:
        """One that comes before the start happens at 0, ahead of the others, and sets only parameters."""
        times = [valued(model, event.time) for event in model.events]
        order = sorted(range(len(times)), key=lambda k: (min(times[k], 0), model.events[k].late))
        for k, event in enumerate(model.events):
            time = self.first(event.time, f"event{k + 1}_time")
            changes = {x: spelling(model, value) for x, value in event.changes.items()}
            if times[k] < 0:
                changes = {x: value.xreplace({TIME: time}) for x, value in changes.items()}
                changes |= {x: sp.Piecewise((changes[x], time >= 0), (x, True)) for x in changes if x in model.states}
            condition = sp.Rel(TIME, time, ">" if event.late and times[k] >= 0 else ">=", evaluate=False)
            self.roles["events"].append(self.event(f"event{k + 1}", condition, len(order) - order.index(k), changes))

    def schedule(self, model: Model) -> list[Any]:
        """An event ends each phase: it makes the jump, and sets the next phase and its end. Returns when each holds."""
        current, end = sp.Dummy(), sp.Dummy()
        self.ids |= {current: self.fresh("phase"), end: self.fresh("phase_end")}
        self.parameter(current, sp.S.Zero, constant=False)
        self.parameter(end, model.phases[0].duration, constant=False)
        for k, phase in enumerate(model.phases):
            following = (k + 1) % len(model.phases)
            changes = {**phase.jump, current: following, end: end + model.phases[following].duration}
            over = sp.And(sp.Eq(current, k), sp.Ge(TIME, end))
            self.event(f"end_of_phase{k}", over, len(model.events) + 1, changes)
        return [sp.Eq(current, k) for k in range(len(model.phases))]


def write(model: Model) -> str:
    numerical(model, model.parameters)
    writer = _Writer(model)
    sbml, ids = writer.sbml, writer.ids
    compartment = filled(sbml.createCompartment(), Id=writer.fresh("population"), Constant=True, Size=1)
    for p, value in model.parameters.items():
        if p in writer.following:
            writer.rule(p, value)
        else:
            writer.parameter(p, model._tied.get(p, value), constant=p not in writer.moving)
    for name in model.definitions:
        writer.rule(name, spelling(model, name))
    writer.events(model)
    rates = {x: spelling(model, rate) for x, rate in model.equations.items()}
    flows = [(flow, spelling(model, flow.rate)) for flow in model.flows]
    for phase, active in zip(model.phases, writer.schedule(model) if model.phases else (), strict=True):
        flows += [(flow, sp.Piecewise((spelling(model, flow.rate), active), (0, True))) for flow in phase.flows]
        for x, rate in phase.equations.items():
            rates[x] = rates.get(x, 0) + sp.Piecewise((spelling(model, rate), active), (0, True))
    for x in model.states:
        species = filled(
            sbml.createSpecies(),
            Id=ids[x],
            Name=model.labels.get(x, x.name),
            Compartment=compartment.getId(),
            HasOnlySubstanceUnits=True,
            BoundaryCondition=False,
            Constant=False,
        )
        writer.start(x, model._tied.get(x, (model.initial or {}).get(x, sp.S.Zero)), species.setInitialAmount)
        if not any(flow.change(x) != 0 for flow, _ in flows):  # without a rule it would read back as a parameter
            rates.setdefault(x, sp.S.Zero)
    reactions = [writer.reaction(flow, rate) for flow, rate in flows]
    for x, rate in rates.items():
        writer.set_math(sbml.createRateRule(), rate, Variable=ids[x])
    if own := annotation.write(model, ids, reactions, writer.roles):
        sbml.setAnnotation(own)
    return str(libsbml.writeSBMLToString(writer.document))
