"""Find the conservation laws of a large model without putting its rates over a common denominator."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from alcsym.algebra.matrices import most_relations
from alcsym.model.core import Model
from alcsym.model.parts import TIME
from alcsym.model.totals import first_integrals


def with_same_laws(model: Model) -> Model:
    """A model with simpler equations and the same conservation laws, or else the model itself.

    Each distinct term of the equations is replaced by its own power of one state. What is conserved then is conserved
    by the model, and if that is as many laws as the model can have, it is all of them.
    """
    moving, first = {*model.states, TIME}, model.states[0]
    powers: dict[frozenset[sp.Expr], sp.Expr] = {}

    def simpler(term: sp.Expr) -> sp.Expr:
        shape = frozenset(part for part in sp.Mul.make_args(term) if part.free_symbols & moving)
        constant = (part for part in sp.Mul.make_args(term) if part not in shape)
        return sp.Mul(*constant, powers.setdefault(shape, first ** len(powers)))

    if (most := most_relations(list(model.odes.values()), moving)) == 0:
        return replace(model, flows=(), equations={x: x for x in model.states})
    if not any(p.base.is_Add and p.exp.is_negative for rate in model.odes.values() for p in rate.atoms(sp.Pow)):
        return model
    equations = {x: sp.Add(*map(simpler, sp.Add.make_args(rate))) for x, rate in model.odes.items()}
    return replace(model, flows=(), equations=equations) if len(first_integrals(equations)) == most else model
