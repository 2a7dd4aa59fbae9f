"""Formulas as on paper: in the names that a model defines."""

from __future__ import annotations

from typing import Any

import sympy as sp

from alcsym.model.core import Model
from alcsym.model.naming import Notation, shortened
from alcsym.text.symbols import Symbols


def named(model: Model, formula: sp.Expr, without: Any = None) -> sp.Expr:
    """An equal formula, with the model's definitions put back where that shortens it, but never the name `without`.

    >>> model = Model.from_flows([("S", "I", "b*S*I/N")], definitions={"N": "S + I"})
    >>> named(model, model.flows[0].rate)
    I*S*b/N
    """
    usable = {name: value for name, value in model.definitions.items() if name.name != str(without)}
    return shortened(sp.sympify(formula), usable)


def notation(model: Model) -> Notation:
    """The reproduction number is R0, unless the model has that name. Then it is R_th, for threshold."""
    names = (*model.states, *model.parameters, *model.definitions)
    threshold = Symbols(names).new("R0", "R_th")
    return Notation(model.definitions, model.fractions, (*names, threshold), threshold)
