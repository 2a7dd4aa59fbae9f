"""The forms that a model's rates can have: rational in the states, with roots of them, or neither."""

from __future__ import annotations

import sympy as sp

from alcsym.algebra.ring import generators
from alcsym.model.core import Model, formulas
from alcsym.model.parts import TIME
from alcsym.model.rates import rational


def _terms(model: Model) -> list[sp.Expr]:
    parts = (*formulas(model), *model.bounds, *(n for flow in model.flows for _, n in flow.changes))
    return list(dict.fromkeys(term for formula in parts for term in generators(formula)))


def irrational(model: Model) -> list[sp.Expr]:
    """The terms, such as exp(-m I) or sqrt(S), that keep the rates from being rational in the states."""
    return [term for term in _terms(model) if not term.is_Symbol and term.has(*model.states)]


def autonomous(model: Model) -> Model:
    """The model, checked not to depend on time. A parameter in an exponent of a state takes its value."""
    if model.phases or any(term.has(TIME) for term in _terms(model)):
        rational(model._mapped(lambda e: e if e.has(TIME) else sp.S.One))  # which refuses it, and says what to do
    powers = [p for term in irrational(model) for p in term.atoms(sp.Pow) if p.base.has(*model.states)]
    exponents = {s: model.values[s] for p in powers for s in p.exp.free_symbols if s in model.values}
    return model.fix(exponents) if exponents else model
