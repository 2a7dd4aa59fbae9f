"""The infection-free state where a rate exceeds its linearisation: bound that rate in the feasible region instead.

Write the equations of the infected as x' = gains - V x. A bound on the gains gives a number R1 ≥ R0, and x falls to 0
for R1 < 1.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.matrices import inverse
from alcsym.algebra.ring import Poly, Ring, factor
from alcsym.algebra.signs import Formulas, is_zero
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.stability.boundary import settled
from alcsym.analysis.stability.matrix_method import Infection, minors
from alcsym.analysis.stability.region import StateRegion
from alcsym.analysis.stability.result import Argument, Display, Step, prime
from alcsym.analysis.threshold.r0 import Reproduction, largest_root
from alcsym.analysis.threshold.radius import generation, radius
from alcsym.text import symbols
from alcsym.text.markup import length
from alcsym.text.symbols import Label

_METHOD = "a comparison"
_PLAIN = 12  # symbols in a condition, such as "relapse is no stronger than recruitment", that is worth a corollary
_CORNERS = "as a comparison of the coefficients of each product of the states shows"


def comparison(region: StateRegion, found: Reproduction) -> Argument | None:
    """The weighted sum of the infected gives the smaller R1. A bound on each entry of F serves more models."""
    infection = Infection(region, found)
    R1 = region.setting.symbols().new("R1", "R_bound")
    losses = found.V * sp.Matrix(found.infected)
    gains = {y: factor(region.odes[y] + loss) for y, loss in zip(found.infected, losses, strict=True)}
    return _by_weights(infection, gains, R1) or _by_entries(infection, gains, R1)


def ceilings(region: StateRegion, names: Abbreviations, formula: sp.Expr) -> list[sp.Expr] | None:
    """Formulas in the parameters, of which the largest is at least this formula everywhere in the region.

    In a chart, the formula is Σ a_m u^m / Σ b_m u^m for all positive u. If every b_m is positive, that is a weighted
    mean of the a_m/b_m. For a quotient of linear formulas, those are its values at the corners of the region.
    """
    options = []
    falling = [e for e in formula.atoms(sp.exp) if e.has(*region.states)]
    formula = formula.xreplace({e: 1 / (1 + sp.Dummy()) for e in falling if region.sign(e.args[0]) == -1})
    for chart in region.charts(tight=True):
        there = formula.xreplace(chart)
        free = [s for s in there.free_symbols if s not in region.model.parameters and s not in names.formulas]
        ring = Ring(free, [there])
        ratio = ring.ratio(there)
        if any(g.has(*free) for g in ring.symbols[len(free) :]):
            return None
        top, bottom = (_coefficients(ring, side, len(free)) for side in (ratio.top, ratio.bottom))
        signs = set(map(names.sign, bottom.values()))
        if signs in ({1}, {-1}):
            rest = (a * (1 if 1 in signs else -1) for m, a in top.items() if m not in bottom)
            if all(names.sign(a, strict=False) == -1 for a in rest):
                options.append(_largest(names, (factor(top.get(m, 0) / b) for m, b in bottom.items())))
    # Each chart uses other bounds of the region. Any will do, and that which is usually lowest is taken.
    return min(options, key=lambda found: np.median(np.max(list(map(names.sampled, found)), axis=0)), default=None)


def _coefficients(ring: Ring, polynomial: Poly, unknowns: int) -> dict[tuple[int, ...], sp.Expr]:
    """The coefficient of each monomial in the first variables of the ring."""
    parts: dict[tuple[int, ...], dict[tuple[int, ...], Any]] = {}
    for powers, number in polynomial.terms():
        parts.setdefault(powers[:unknowns], {})[(0,) * unknowns + powers[unknowns:]] = number
    return {monomial: ring.factored(ring.context.from_dict(terms)) for monomial, terms in parts.items()}


def _largest(names: Abbreviations, formulas: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The formulas, without each that is proved never to exceed another."""
    kept: list[sp.Expr] = []
    for formula in sorted(set(formulas), key=lambda e: (length(e), str(e))):
        if not any(names.sign(other - formula, strict=False) in (0, 1) for other in kept):
            kept = [other for other in kept if names.sign(formula - other, strict=False) != 1] + [formula]
    return kept


def _by_weights(infection: Infection, gains: Formulas, R1: sp.Symbol) -> Argument | None:
    """With the weights c of the matrix method, (c·x)' = c·gains - force. So R1 is a bound on c·gains/force."""
    region, found, names, force = infection.region, infection.found, infection.names, infection.force
    if force is None or settled(region, {y: sp.S.Zero for y in found.infected if force.has(y)}) is None:
        return None
    weights, R0, L = infection.weights, region.setting.notation.R0, Label("L")
    inflow = sp.Add(*(weights[y] * gain for y, gain in gains.items()))
    if (bounds := ceilings(region, names, inflow / force)) is None:
        return None
    usual = factor((sp.Matrix([list(weights.values())]) * found.F * sp.Matrix(found.infected))[0] / force)
    others = [bound for bound in bounds if not names.equal(bound, usual)]
    shown = [*([R0] if others != bounds else ()), *map(names.shortest, others)]
    number = R1 if others else R0
    rate = sp.Add(*(weights[y] * infection.short(gain) for y, gain in gains.items()), -force)
    before: list[Step] = [
        names.meanings,
        ("Weigh each infected state by the infection that a member of it will still cause, and put",),
        Display([(L, "=", infection.function), *([(R1, "=", sp.Max(*shown, evaluate=False))] if others else ())]),
        *infection.where(infection.function, *shown),
    ]
    steps: list[Step] = [
        ("The terms in which people move between the infected states cancel, and leave",),
        Display([(prime(L), "=", rate)]),
        (f"In the region, {_CORNERS},",),
        Display([(prime(L), "≤", (number - 1) * force)]),
        ("For ", sp.Lt(number, 1), " this is negative unless ", {force: sp.S.Zero}, ". The only orbit in the region on"
         " which that stays so is the equilibrium itself, and LaSalle's principle applies."),
    ]  # fmt: skip
    given = [tuple(sp.Lt(names.written_out(bound), 1, evaluate=False) for bound in shown)]
    plain = region.requiring((names.written_out(usual - bound) for bound in others), sp.Ge)
    after: list[Step] = []
    if plain and all(length(condition) <= _PLAIN for condition in plain):
        given.append((sp.Lt(R0, 1), *plain))
        after.append(
            ("In particular, ", sp.Lt(R0, 1), " is enough if ", plain, ", since the two numbers are then equal.")
        )
    function, tight = names.written_out(infection.function), bool(region.equalities)
    return Argument(
        steps, region, _METHOD, function, tight, (sp.Lt(number, 1),), "free", bool(others), tuple(given), before, after
    )


def _by_entries(infection: Infection, gains: Formulas, R1: sp.Symbol) -> Argument | None:
    """Write the gains as A(x) x, and bound each entry of A. Then x' ≤ (B - V) x, and R1 is the radius of B V⁻¹."""
    region, found, names = infection.region, infection.found, infection.names
    x, A = list(found.infected), sp.zeros(len(found.infected))
    infectious_first = sorted(x, key=lambda y: not any(found.F.col(x.index(y))))
    for i, y in enumerate(x):
        for shape, c in region.terms(region.odes[y]).items():
            if (z := next((z for z in infectious_first if shape.xreplace({z: sp.S.Zero}) == 0), None)) is None:
                return None
            A[i, x.index(z)] += c * shape / z
    A, B = (A + found.V).applyfunc(factor), sp.zeros(len(x))
    for at, entry in A.todok().items():
        if (bounds := ceilings(region, names, entry)) is None:
            return None
        B[at] = sp.Max(*map(names.shortest, _largest(names, [*bounds, sp.S.Zero])), evaluate=False)
    B, bound, V = sp.ImmutableMatrix(B), Label("B", commutative=False), symbols.V
    formula = radius(generation(B, inverse(infection.V)), Label("x"), ())
    rows = [(bound, "=", B), (V, "=", infection.V)]
    rows += [(R1, "=", formula)] if not formula.has(largest_root) and length(formula) < 4 * _PLAIN else []
    varying = {entry: B[at] for at, entry in A.todok().items() if not is_zero(entry - B[at])}
    y, rates = Label("x", commutative=False), Label("M", commutative=False)
    before: list[Step] = [
        names.meanings,
        ("Let ", R1, " be the largest eigenvalue of ", bound * V**-1, ", where, in the order ", found.infected, ","),
        Display(rows),
        *infection.where(B, infection.V),
    ]
    steps: list[Step] = [
        ("If ", y, " holds the infected, their equations have the form"),
        Display([(prime(y), "=", (rates - V) * y)]),
        ("The entries in which ", rates, " differs from ", bound, f" are no larger in the region, {_CORNERS}:"),
        Display([(region.short(entry), "≤", most) for entry, most in varying.items()]),
        ("For ", sp.Lt(R1, 1), " the matrix ", bound - V, " is stable, and it has no negative entry off its diagonal."
         " By Kamke's comparison theorem, the infected tend to zero.", *infection.ending),
    ]  # fmt: skip
    if (given := region.requiring(minors(found.V - names.written_out(B)))) is None:
        return None
    return Argument(steps, region, _METHOD, None, True, (sp.Lt(R1, 1),), "free", True, (given,), before)
