"""What a model file says and SBML cannot, kept in an annotation so that an export reads back as the same model."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from xml.sax.saxutils import quoteattr

import libsbml
import sympy as sp

from alcsym.errors import InputError
from alcsym.model.core import Model
from alcsym.model.events import moving
from alcsym.model.expressions import NAME
from alcsym.model.lookup import parameter_named
from alcsym.model.sbml import mathml
from alcsym.model.system import jump, state_named, states_named
from alcsym.model.totals import leaks
from alcsym.model.values import initial_state

NAMESPACE = "urn:alcsym:model"


def write(model: Model, ids: dict[sp.Symbol, str], reactions: Sequence[str], roles: Mapping[str, list[str]]) -> str:
    """The annotation, or nothing if there is nothing to add. `reactions` are the ids of the model's flows.

    `roles` has the ids of the model's `events`, of the parameters `following` them, and of the `first` values.
    """

    def text(formula: sp.Expr) -> str:
        return str(libsbml.formulaToL3String(mathml.write(formula, ids)))

    flows = list(zip(reactions, model.flows, strict=False))
    said = {
        "infected": " ".join(ids[x] for x in model.infected or ()),
        "fractions": " ".join(ids[p] for p in model.fractions),
        "infections": " ".join(key for key, flow in flows if flow.infection),
        "transitions": " ".join(key for key, flow in flows if flow.infection is False),
        "total": "" if model.total is None else text(model.total),
        "population": " ".join(ids[x] for x in model.population),
        "bounds": "" if model.bounds == model.states else "; ".join(map(text, model.bounds)) or "0",
        "nonzero": "; ".join(map(text, model._nonzero)),
        "initial": "unset" if model.initial is None else "",
        "timeUnit": model.time_unit or "",
        "names": " ".join(f"{key}={flow.name}" for key, flow in flows if flow.name),
        "colours": " ".join(f"{ids[x]}={colour}" for x, colour in model.colours.items()),
        "contagion": "" if model.contagion == Model.contagion else model.contagion,
        **{role: " ".join(keys) for role, keys in roles.items()},
    }
    attributes = "".join(f" {key}={quoteattr(value)}" for key, value in said.items() if value)
    return attributes and f'<alcsym:model xmlns:alcsym="{NAMESPACE}"{attributes}/>'


def read(model: Model, said: Mapping[str, str], reactions: Sequence[str], sbml: Any) -> Model:
    """The model with what the annotation `said`. Another tool may have changed the rest since, so it is checked."""
    try:
        return _annotated(model, said, reactions, sbml)
    except InputError as error:
        warnings.warn(f"alcsym's annotation no longer fits the SBML model, and is ignored: {error}", stacklevel=2)
        return model


def _annotated(model: Model, said: Mapping[str, str], reactions: Sequence[str], sbml: Any) -> Model:
    def undefined(name: str, _: Any) -> sp.Expr:
        raise InputError(f"it calls the function '{name}'")

    def formula(text: str) -> sp.Expr:
        if (node := libsbml.parseL3FormulaWithModel(text, sbml)) is None:
            raise InputError(f"'{text}' is not a formula")
        return mathml.number(mathml.read(node, model.symbols, undefined))

    def pairs(key: str, pattern: str) -> dict[str, str]:
        found = dict(item.partition("=")[::2] for item in said.get(key, "").split())
        if odd := [value for value in found.values() if not re.fullmatch(pattern, value)]:
            raise InputError(f"'{odd[0]}' cannot be among the {key}")
        return found

    names, contagion = pairs("names", NAME.pattern), said.get("contagion", model.contagion)
    if not re.fullmatch(r"[\w -]+", contagion):
        raise InputError(f"'{contagion}' is not a word")
    marks = dict.fromkeys(said.get("infections", "").split(), True)
    marks |= dict.fromkeys(said.get("transitions", "").split(), False)
    if gone := [key for key in (*marks, *names) if key not in reactions]:
        raise InputError(f"there is no reaction {gone[0]}")
    model = replace(
        model,
        flows=tuple(
            replace(flow, infection=marks.get(key), name=names.get(key))
            for key, flow in zip(reactions, model.flows, strict=True)
        ),
        colours={state_named(model, key): colour for key, colour in pairs("colours", "#[0-9a-fA-F]{6}").items()},
        contagion=contagion,
        infected=states_named(model, said.get("infected", "")) or None,
        fractions=tuple(parameter_named(model, name) for name in said.get("fractions", "").split()),
        time_unit=said.get("timeUnit"),
        _nonzero=tuple(map(formula, filter(None, said.get("nonzero", "").split(";")))),
    )
    if "bounds" in said:
        model = replace(model, bounds=tuple(g for g in map(formula, said["bounds"].split(";")) if g != 0))
    if "initial" in said and all(value == 0 for value in (model.initial or {}).values()):
        model = replace(model, initial=None)
    if "total" in said:
        total, population = formula(said["total"]), states_named(model, said.get("population", ""))
        ways = [model.odes, *(jump(event.changes, population) for event in model.events)]
        if not population or total.has(*model.states, *moving(model)) or leaks(total, population, ways):
            raise InputError(f"the total {total} is not kept")
        model = replace(model, total=total, population=population)
        if model.initial is not None:
            initial_state(model)
    return model
