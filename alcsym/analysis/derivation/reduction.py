"""Hold the forces of infection fixed, and solve the equations of equilibrium, which are then linear in the states."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from alcsym.algebra.compact import compact
from alcsym.algebra.linear import determinant, echelon
from alcsym.algebra.ring import Ratio, Ring, coefficients, degree, factor
from alcsym.algebra.signs import Formulas, is_zero
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.routes import exit_rate
from alcsym.analysis.forces import LinearForm
from alcsym.model.conservation import Law
from alcsym.model.rates import poles
from alcsym.text.markup import length

# What gets a name: nothing; the exit rates and the sums that are free of the forces; also the coefficients of the
# states as fractions in their force.
Naming = Literal["none", "sums", "fractions"]


@dataclass(frozen=True)
class Reduction:
    """The equilibria are the solutions of force = `maps`[force] at which no `nonzero` vanishes, and are at `point`.

    `steps` is the point as a paper gives it, with some states in terms of others. Equilibria at which the linear
    system's `determinant` vanishes are not covered. If `signed`, no force is negative at an admissible point.
    """

    names: Abbreviations
    point: Formulas
    steps: Formulas
    maps: Formulas
    nonzero: list[sp.Expr]
    determinant: sp.Expr
    signed: bool
    given: Formulas  # the forces in terms of a state, where that is the unknown instead
    added: frozenset[sp.Symbol]  # the abbreviations that were made on the way


def named_matrix(names: Abbreviations, form: LinearForm) -> sp.Matrix:
    """The matrix of the linear form, with the exit rates named."""

    def entry(i: int, j: int) -> sp.Expr:
        fixed = -exit_rate(names, -form.constant[i, j]) if i == j else names.held(form.constant[i, j])
        return fixed + sp.Add(*(names.held(form.varying[i, j].diff(q)) * q for q in form.forces))

    return sp.Matrix(*form.constant.shape, entry)


def reduce(names: Abbreviations, form: LinearForm, laws: Sequence[Law], naming: Naming) -> Reduction | None:
    """None if the linear system is singular whatever the forces are."""
    model, forces = names.model, list(form.forces)
    plain = names.written_out if naming == "none" else lambda formula: formula
    matrix = plain(form.constant + form.varying) if naming == "none" else named_matrix(names, form)
    before = set(names.formulas)
    rates = dict(zip(model.states, matrix * sp.Matrix([*model.states, 1]), strict=True))
    replaced = _replaced_by_laws(names, laws)
    rates |= {x: plain(law.quantity - law.level) for x, law in zip(replaced, laws, strict=True)}

    def brief(coefficient: sp.Expr) -> sp.Expr:
        if naming == "none":
            return factor(coefficient)
        total = min(sp.factor_terms(coefficient), compact(coefficient), key=length)
        return names.name("a#", total) if total.has(sp.Add) else total

    # A state whose equation holds no force is a fixed combination of others, as R = g I / k is.
    steps: Formulas = {}
    written = dict(rates)
    for x in (x for x in reversed(model.states) if x not in replaced):
        if not rates[x].has(*forces) and names.sign(slope := factor(rates[x].diff(x))) == -1:
            inflow = _collected(rates.pop(x).xreplace({x: sp.S.Zero}), model.states, factor)
            steps[x] = inflow / names.oriented(-slope)
            rates = {y: rate.xreplace({x: steps[x]}) for y, rate in rates.items()}
    left, solved = list(rates), Formulas()
    for x in reversed(steps):
        solved[x] = steps[x].xreplace(solved)
        sources = [y for y in left if solved[x].has(y)]
        if naming == "sums" and len(steps) > 2 and len(sources) == 1 and solved[x].xreplace({sources[0]: 0}) == 0:
            ratio = solved[x].xreplace({sources[0]: sp.S.One})  # in a long chain of stages, these have names
            solved[x] = names.name(f"r_{x}", ratio) * sources[0]

    def in_the_rest(linear: sp.Expr) -> sp.Expr:
        """A linear formula in the states that are left, whose coefficients are linear in the forces."""
        return _collected(linear.xreplace(solved), left, lambda c: _collected(c, forces, brief))

    def is_linear(part: sp.Expr) -> bool:
        return (
            part.is_Add and part.has(*model.states) and not any(part.diff(x).has(*model.states) for x in model.states)
        )

    def prepared(formula: sp.Expr) -> sp.Expr:
        formula = plain(formula).replace(is_linear, lambda total: _size(names, total, laws) or total)
        return formula.replace(is_linear, in_the_rest).xreplace(solved)

    equations = [in_the_rest(written[x]) for x in left]
    zero = dict.fromkeys(left, sp.S.Zero)
    system = sp.Matrix([[*(e.diff(x) for x in left), -e.xreplace(zero)] for e in equations])
    ring = Ring(forces, system)
    rows = echelon(ring.rows(system), range(len(left)))
    if len(rows) < len(left):
        return None
    singular = ring.factored(determinant(ring.rows(system[:, :-1]), ring.unit)) if left else sp.S.One
    maps = {q: prepared(formula) for q, formula in form.forces.items()}
    point = {x: ring.factored(rows[i][-1]) for i, x in enumerate(left)}
    used = [x for x in left if any(formula.has(x) for formula in maps.values())]
    if naming == "fractions":
        if any(len(point[x].free_symbols & set(forces)) > 1 for x in used):
            return None
        point |= {x: _with_named_coefficients(names, ring, rows[left.index(x)][-1], forces) for x in used}
    shortest = point if naming == "fractions" else min(point, _in_turn(ring, system, left) or point, key=_size_of)
    nonzero = [singular, *(prepared(pole).xreplace(point) for pole in poles(model))]
    everything = point | {x: formula.xreplace(point) for x, formula in solved.items()}
    signed = set(model.states) <= set(model.bounds) and all(names.sign(f, False) == 1 for f in form.forces.values())
    given: Formulas = {}
    if len(forces) > 1 and len(used) == 1:
        given, maps = maps, {x: x for x in used}  # the forces depend on one state alone, which is then the only unknown
    return Reduction(
        names,
        {x: x if x in maps else everything[x].xreplace(given) for x in model.states},
        shortest | dict(reversed(steps.items())),
        {q: formula.xreplace(point).xreplace(given) for q, formula in maps.items()},
        [formula.xreplace(given) for formula in nonzero if formula.has(*forces)],
        factor(singular.xreplace(given)),
        signed,
        given,
        frozenset(names.formulas.keys() - before - names.brackets),
    )


def _size_of(formulas: Formulas) -> int:
    return sum(map(length, formulas.values()))


def _in_turn(ring: Ring, system: sp.Matrix, states: list[sp.Symbol]) -> Formulas | None:
    """Each state in terms of the earlier ones, from its own equation, once the later ones have been eliminated."""
    rows, found = ring.rows(system), {}
    while rows:
        *row, constant = rows.pop()
        if not (pivot := row[k := len(rows)]):
            return None
        terms = [ring.factored(-entry / pivot) * x for entry, x in zip(row[:k], states, strict=False)]
        found[states[k]] = sp.factor_terms(sp.Add(ring.factored(constant / pivot), *terms))
        rows = [[a - other[k] / pivot * b for a, b in zip(other, (*row, constant), strict=True)] for other in rows]
    return dict(reversed(found.items()))


def _replaced_by_laws(names: Abbreviations, laws: Sequence[Law]) -> list[sp.Symbol]:
    """For each conservation law, a state whose equation follows from the others: if possible, an uninfected one."""
    states = names.model.states
    weights = sp.Matrix([[law.quantity.diff(x) for x in states] for law in laws])
    rows = Ring((), weights).rows(weights)
    return [states[j] for j in echelon(rows, sorted(range(len(states)), key=lambda j: states[j] in names.infected))]


def _size(names: Abbreviations, total: sp.Expr, laws: Sequence[Law]) -> sp.Expr | None:
    """The value at every equilibrium of a sum of states that is conserved, or that obeys N' = L - m N."""
    model = names.model
    for law in laws:
        if law.quantity == total:
            return law.level
    change = names.written_out(sp.Add(*(total.diff(x) * rate for x, rate in model.odes.items())))
    first = next(x for x in model.states if total.has(x))
    if not (change := factor(change)).is_polynomial(*model.states):
        return None
    decay = factor(-change.diff(first) / total.diff(first))
    supply = factor(change + decay * total)
    constant = not (decay.has(*model.states) or supply.has(*model.states) or is_zero(decay))
    return factor(supply / decay) if constant else None


def _collected(linear: sp.Expr, symbols: Sequence[sp.Symbol], write: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """A formula that is linear in some symbols, with each coefficient rewritten."""
    constant = linear.xreplace(dict.fromkeys(symbols, sp.S.Zero))
    return sp.Add(write(constant), *(write(linear.diff(x)) * x for x in symbols if linear.has(x)))


def _with_named_coefficients(names: Abbreviations, ring: Ring, value: Ratio, forces: list[sp.Symbol]) -> sp.Expr:
    """A fraction in one force, as (a1 q + ...)/(1 + a2 q + ...)."""
    k = next((k for k in range(len(forces)) if degree(value.top, k) > 0 or degree(value.bottom, k) > 0), 0)
    scale = next(c for c in coefficients(value.bottom, k) if not c.is_zero())
    top, bottom = (
        sp.Add(*(names.name("a#", names.shortest(ring.factored(Ratio.of(c, scale)))) * forces[k] ** n for n, c in side))
        for side in (enumerate(coefficients(value.top, k)), enumerate(coefficients(value.bottom, k)))
    )
    return top / bottom
