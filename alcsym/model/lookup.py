"""Find the states, parameters and formulas of a model that a user names."""

from __future__ import annotations

import numbers
from typing import Any

import sympy as sp

from alcsym.errors import InputError
from alcsym.model.arguments import symbol_named
from alcsym.model.core import Model
from alcsym.model.expressions import NAME, expression
from alcsym.model.system import state_named as state_named


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(f"expected a model, as from alcsym.load(...), not {type(model).__name__}")


def parameter_named(model: Model, name: Any) -> sp.Symbol:
    if str(name) in map(str, model.states):
        raise InputError(f"{name} is a state, and only a parameter can vary")
    if str(name) in map(str, model.definitions):
        raise InputError(f"{name} is a definition, and only a parameter can vary")
    return symbol_named(str(name), model.parameters, "parameter")


def declared(model: Model) -> dict[str, sp.Expr]:
    """Each name that a formula about the model may use, with what it stands for."""
    return {s.name: model.definitions.get(s, s) for s in (*model.states, *model.parameters, *model.definitions)}


def quantity(model: Model, formula: Any) -> sp.Expr:
    """An output of the model by name, or a formula in its states, parameters and definitions, written out."""
    if isinstance(formula, numbers.Integral) and not isinstance(formula, sp.Expr):
        raise InputError(f"give the name of a state, or a formula, not the position {formula}")
    if isinstance(formula, str):
        if formula in model.outputs:
            return model.outputs[formula]
        name = formula[1:-1] if formula[:1] + formula[-1:] == "[]" else formula
        if NAME.fullmatch(name):
            valid = (*model.states, *model.parameters, *model.definitions, *map(sp.Symbol, model.outputs))
            found = symbol_named(name, valid, "state or parameter")
            return model.outputs.get(found.name, model.definitions.get(found, found))
    return expression(formula, declared(model))
