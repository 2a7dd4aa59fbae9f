"""The forces of infection: the per-capita rates that, once held fixed, leave the equations linear in the states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from alcsym.algebra.linear import echelon
from alcsym.algebra.ring import Ring
from alcsym.algebra.signs import Formulas
from alcsym.model.core import Model
from alcsym.model.definitions import notation
from alcsym.model.terms import Term, terms_of, without_common_denominator
from alcsym.text.symbols import Symbols

Rate = dict[sp.Expr, sp.Expr]  # a per-capita rate, as the coefficient of each shape, such as {I/N: beta}


@dataclass(frozen=True)
class LinearForm:
    """The equations as x' = (`constant` + `varying`) · (x, 1), where `varying` is linear in the `forces`.

    Each force is a symbol, with its formula in the states. `constant` holds parameters only.
    """

    forces: Formulas
    constant: sp.Matrix
    varying: sp.Matrix


def linear_form(model: Model, infected: Sequence[sp.Symbol] = (), symbols: Symbols | None = None) -> LinearForm:
    """With as few forces as span the per-capita rates. One that the model does not name gets one of the `symbols`.

    >>> linear_form(Model.from_flows([("S", "I", "b*S*I"), ("R", "I", "e*b*R*I"), ("I", "R", "g*I")])).forces
    {lambda: I*b}
    """
    states, size = model.states, len(model.states)
    terms = {
        x: [
            term
            for summand in sp.Add.make_args(rate)
            for part in (without_common_denominator(summand, infected, states) if x in infected else [summand])
            for term in terms_of(part, states)
        ]
        for x, rate in model.odes.items()
    }
    constant, rates = sp.zeros(size, size + 1), dict[tuple[int, int], Rate]()
    for i, x in enumerate(states):
        for term in terms[x]:
            carrier = x if x in term.factors and not (term.gain or term.pools) else _carrier(term, terms, infected)
            shape = term.shape / carrier
            weights = [*(carrier.diff(y) for y in states), carrier.xreplace(dict.fromkeys(states, sp.S.Zero))]
            for j, weight in ((j, weight) for j, weight in enumerate(weights) if weight != 0):
                if shape == 1:
                    constant[i, j] += term.coefficient * weight
                else:
                    rate = rates.setdefault((i, j), {})
                    rate[shape] = rate.get(shape, sp.S.Zero) + term.coefficient * weight
    forces, entries = _span(model, rates, infected, symbols or Symbols(notation(model).names))
    return LinearForm(forces, constant, sp.Matrix(size, size + 1, lambda i, j: entries.get((i, j), 0)))


def _carrier(term: Term, terms: dict[sp.Symbol, list[Term]], infected: Sequence[sp.Symbol]) -> sp.Expr:
    """The factor, linear in the states, that a term is per capita of: if possible, the uninfected who leave by it."""
    for pool in term.pools:
        if not any(pool.diff(x).has(*terms) for x in terms):
            return pool
    factors = [x for x in terms if x in term.factors]
    losing = {x for x in factors if any(other.shape == term.shape and not other.gain for other in terms[x])}
    return min(factors, key=lambda x: (x not in losing, x in infected), default=sp.S.One)


def _span(
    model: Model, rates: dict[tuple[int, int], Rate], infected: Sequence[sp.Symbol], table: Symbols
) -> tuple[Formulas, dict[tuple[int, int], sp.Expr]]:
    """A basis of the per-capita rates over the parameters, and each rate in that basis."""
    states = model.states
    places = sorted(rates, key=lambda ij: (ij[0] != ij[1], states[ij[0]] in infected, ij))  # the exits of S come first
    candidates = [{shape: -c if i == j else c for shape, c in rates[i, j].items()} for i, j in places]
    defined = {name: by_shape(formula, states) for name, formula in model.definitions.items() if formula.has(*states)}
    ring = Ring((), [c for rate in (*candidates, *defined.values()) for c in rate.values()])

    def reduced(columns: list[Rate], order: Sequence[int]) -> dict[int, list]:
        shapes = dict.fromkeys(shape for rate in columns for shape in rate)
        return echelon([[ring.ratio(rate.get(shape, sp.S.Zero)) for rate in columns] for shape in shapes], order)

    def rank(columns: list[Rate]) -> int:
        return len(reduced(columns, range(len(columns))))

    needed = rank(candidates)
    names = [name for name, rate in defined.items() if rank([*candidates, rate]) == needed]
    columns = [*(defined[name] for name in names), *candidates]
    # Short rates first, so that a rate which is a sum of others gets positive coordinates.
    order = sorted(range(len(columns)), key=lambda k: (k >= len(names), len(columns[k])))
    basis = dict(sorted(reduced(columns, order).items()))
    wishes = ("lambda", "lambda#") if len(basis) == 1 else ("lambda#",)
    symbols = {k: names[k] if k < len(names) else table.new(*wishes) for k in basis}
    forces = {
        symbols[k]: model.definitions[names[k]]
        if k < len(names)
        else sp.factor_terms(sp.Add(*(ring.factored(ring.ratio(c)) * shape for shape, c in columns[k].items())))
        for k in basis
    }
    entries = {
        (i, j): sp.Add(*((-1 if i == j else 1) * ring.factored(row[column]) * symbols[k] for k, row in basis.items()))
        for column, (i, j) in enumerate(places, len(names))
    }
    return forces, entries


def by_shape(formula: sp.Expr, states: Sequence[sp.Symbol]) -> Rate:
    """The coefficient of each shape in a sum of terms."""
    found: Rate = {}
    for term in terms_of(formula, states):
        found[term.shape] = found.get(term.shape, sp.S.Zero) + term.coefficient
    return found
