"""Write a model as SBML Level 3 Version 2."""

from __future__ import annotations

import re
from typing import Any

import libsbml
import sympy as sp

from alcsym.model.core import Model, formulas, spelling
from alcsym.model.parts import TIME, Flow
from alcsym.model.sbml import annotation, mathml
from alcsym.model.values import numerical
from alcsym.text.order import spelled


class _Writer:
    def __init__(self, model: Model) -> None:
        self.document = libsbml.SBMLDocument(3, 2)
        self.sbml, self.taken = self.document.createModel(), set[str]()
        self.model = model
        self.sbml.setName(model.name)
        # A name that needs no respelling comes first, so that β cannot take the id of beta.
        symbols = sorted((*model.states, *model.parameters, *model.definitions), key=lambda s: not s.name.isascii())
        self.ids = {s: self.fresh(s.name) for s in symbols}

    def fresh(self, name: str) -> str:
        key = re.sub(r"\W", "_", spelled(name), flags=re.ASCII)
        while key in self.taken:
            key += "_"
        self.taken.add(key)
        return key

    def set_math(self, element: Any, formula: Any) -> Any:
        element.setMath(mathml.write(sp.sympify(formula), self.ids))
        return element

    def start(self, symbol: sp.Symbol, value: sp.Expr, setter: Any) -> None:
        """A value that is not a short decimal is an initial assignment, which keeps a fraction exact."""
        if value.is_number:
            setter(mathml.double(value))
        if not mathml.is_decimal(value):
            self.set_math(self.sbml.createInitialAssignment(), value).setSymbol(self.ids[symbol])

    def parameter(self, symbol: sp.Symbol, value: sp.Expr, constant: bool = True) -> None:
        parameter = self.sbml.createParameter()
        parameter.setId(self.ids[symbol])
        parameter.setConstant(constant)
        self.start(symbol, value, parameter.setValue)

    def definition(self, name: sp.Symbol) -> None:
        parameter = self.sbml.createParameter()
        parameter.setId(self.ids[name])
        parameter.setConstant(False)
        self.set_math(self.sbml.createAssignmentRule(), spelling(self.model, name)).setVariable(self.ids[name])

    def reaction(self, flow: Flow, rate: sp.Expr) -> str:
        reaction = self.sbml.createReaction()
        reaction.setId(self.fresh(f"flow{self.sbml.getNumReactions()}"))
        reaction.setReversible(flow.reversible)
        for x in self.model.states:
            if (count := flow.change(x)) != 0:
                consumed = count.could_extract_minus_sign()
                end = reaction.createReactant() if consumed else reaction.createProduct()
                count = -count if consumed else count
                end.setSpecies(self.ids[x])
                end.setConstant(mathml.is_decimal(count))
                if mathml.is_decimal(count):
                    end.setStoichiometry(float(count))
                else:
                    end.setId(self.fresh("stoichiometry"))
                    self.set_math(self.sbml.createAssignmentRule(), count).setVariable(end.getId())
            elif flow.rate.has(x) or rate.has(x):
                reaction.createModifier().setSpecies(self.ids[x])
        self.set_math(reaction.createKineticLaw(), rate)
        return str(reaction.getId())

    def schedule(self, model: Model) -> list[Any]:
        """An event ends each phase: it makes the jump, and sets the next phase and its end. Returns when each holds."""
        current, end = sp.Dummy(), sp.Dummy()
        self.ids |= {current: self.fresh("phase"), end: self.fresh("phase_end")}
        self.parameter(current, sp.S.Zero, constant=False)
        self.parameter(end, model.phases[0].duration, constant=False)
        for k, phase in enumerate(model.phases):
            following, event = (k + 1) % len(model.phases), self.sbml.createEvent()
            event.setId(self.fresh(f"end_of_phase{k}"))
            event.setUseValuesFromTriggerTime(True)
            trigger = self.set_math(event.createTrigger(), sp.And(sp.Eq(current, k), TIME >= end))  # noqa: SIM300
            trigger.setPersistent(True)
            trigger.setInitialValue(False)
            for x, value in {**phase.jump, current: following, end: end + model.phases[following].duration}.items():
                self.set_math(event.createEventAssignment(), value).setVariable(self.ids[x])
        return [sp.Eq(current, k) for k in range(len(model.phases))]


def write(model: Model) -> str:
    numerical(model, [*formulas(model), *model.parameters])
    writer = _Writer(model)
    sbml, ids = writer.sbml, writer.ids
    compartment = sbml.createCompartment()
    compartment.setId(writer.fresh("population"))
    compartment.setConstant(True)
    compartment.setSize(1)
    for p, value in model.parameters.items():
        writer.parameter(p, model._tied.get(p, value))
    for name in model.definitions:
        writer.definition(name)
    rates = {x: spelling(model, rate) for x, rate in model.equations.items()}
    flows = [(flow, spelling(model, flow.rate)) for flow in model.flows]
    for phase, active in zip(model.phases, writer.schedule(model) if model.phases else (), strict=True):
        flows += [(flow, sp.Piecewise((spelling(model, flow.rate), active), (0, True))) for flow in phase.flows]
        for x, rate in phase.equations.items():
            rates[x] = rates.get(x, 0) + sp.Piecewise((spelling(model, rate), active), (0, True))
    for x in model.states:
        species = sbml.createSpecies()
        species.setId(ids[x])
        species.setName(model.labels.get(x, x.name))
        species.setCompartment(compartment.getId())
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        writer.start(x, model._tied.get(x, (model.initial or {}).get(x, sp.S.Zero)), species.setInitialAmount)
        if not any(flow.change(x) != 0 for flow, _ in flows):  # without a rule it would read back as a parameter
            rates.setdefault(x, sp.S.Zero)
    reactions = [writer.reaction(flow, rate) for flow, rate in flows]
    for x, rate in rates.items():
        writer.set_math(sbml.createRateRule(), rate).setVariable(ids[x])
    if own := annotation.write(model, ids, reactions):
        sbml.setAnnotation(own)
    return str(libsbml.writeSBMLToString(writer.document))
