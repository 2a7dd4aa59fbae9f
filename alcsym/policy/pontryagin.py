"""Pontryagin's conditions for minimising an integral, in the model's own definitions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, is_zero
from alcsym.analysis.parametric.family import read_ranges
from alcsym.errors import InputError, place
from alcsym.model.arguments import mapping
from alcsym.model.core import Model, spelling, unfolded
from alcsym.model.definitions import notation
from alcsym.model.expressions import expression, kinks
from alcsym.model.lookup import declared
from alcsym.model.naming import resolved
from alcsym.model.parts import TIME
from alcsym.model.typed import without_time
from alcsym.text.markup import Page, Shown, length
from alcsym.text.symbols import Label, Symbols

_INLINE = 14  # symbols in the derivative of the Hamiltonian by a definition, beyond which that gets a name


@dataclass(frozen=True, repr=False, eq=False)
class Conditions(Shown):
    """For the least integral of the `cost`, with each control within its `bounds`.

    `adjoints` has the time derivative of each state's adjoint, whose symbol is in `symbols`. `gradients` has the
    derivative of the `hamiltonian` by each control. They use the model's definitions and the `abbreviations`, and
    `written_out` removes both.
    """

    model: Model
    cost: sp.Expr
    bounds: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]
    symbols: Formulas
    hamiltonian: sp.Expr
    adjoints: Formulas
    gradients: Formulas
    abbreviations: Formulas

    def written_out(self, formula: sp.Expr) -> sp.Expr:
        """In the states, the adjoints and the parameters."""
        return formula.xreplace(resolved({**self.model.definitions, **self.abbreviations}))

    def _describe(self, page: Page) -> None:
        model, final = self.model, Label("t_f")
        page.symbols.know([*notation(model).names, *self.symbols.values(), *self.abbreviations])
        limits = [f"{page.number(a)} ≤ {page.math(u)} ≤ {page.number(b)}" for u, (a, b) in self.bounds.items()]
        page.say(
            f"Minimise the integral of {page.math(self.cost)} from 0 to {page.math(final)}, with {', '.join(limits)}. "
            f"With the adjoints {page.listing(self.symbols.values())}, the Hamiltonian is"
        )
        page.equations([(Label("H"), self.hamiltonian)])
        page.say("By Pontryagin's principle, along an optimal course the adjoints satisfy")
        page.equations((sp.Derivative(self.symbols[x], TIME), rate) for x, rate in self.adjoints.items())
        if named := {name: spelling(model, name) for name in model.definitions} | self.abbreviations:
            page.say("where")
            page.equations(named.items())
        page.say(f"The final states are free, so by transversality every adjoint is 0 at {page.math(final)}.")
        for u in self.bounds:
            self._describe_control(page, u)

    def _describe_control(self, page: Page, u: sp.Symbol) -> None:
        gradient, (low, high), name = self.gradients[u], self.bounds[u], page.math(u)
        bend = factor(gradient.diff(u))
        if is_zero(bend):
            page.say(f"The Hamiltonian is linear in {name}, with the switching function")
            page.equations([(Label(f"psi{list(self.bounds).index(u) + 1}"), gradient)])
            page.say(
                f"So {page.relation(u, high)} where that is negative, and {page.relation(u, low)} where it is "
                f"positive. Where it stays at 0, these conditions leave {name} open."
            )
        elif bend.has(u) or notation(self.model).sign(bend) != 1 or bend.has(*self.symbols.values()):
            page.say(f"At each time, {name} minimises the Hamiltonian. Between its bounds, that needs")
            page.equations([(gradient, sp.S.Zero)])
        else:
            best = _negated(sp.factor_terms(gradient.xreplace({u: sp.S.Zero}))) / bend
            page.say(f"The Hamiltonian is least in {name} at")
            page.equations([(sp.Symbol(f"{u}_star"), sp.Min(high, sp.Max(low, best, evaluate=False), evaluate=False))])


def pontryagin(model: Model, controls: Mapping[Any, Any], cost: Any) -> Conditions:
    """H = F + Σ λ_x f_x, and λ_x' = -∂H/∂x.

    A definition d stays a symbol. Its share in ∂H/∂x is Φ ∂d/∂x, where Φ = ∂H/∂d is the same for every state.
    """
    controls = mapping(controls, "the controls")
    if not (bounds := read_ranges(model, controls, len(controls))):
        raise InputError("give at least one control, with its bounds")
    if model.events or model.phases:
        raise InputError("optimal control needs a model without events or a schedule")
    for u in (u for u in model.fractions if u in bounds and not 0 <= bounds[u][0] < bounds[u][1] <= 1):
        raise InputError(f"{u} is a fraction, so its bounds must lie between 0 and 1")
    with place("the cost"):
        known = {"t": TIME} | {name: sp.Symbol(name) for name in declared(model)}
        cost = expression(without_time(cost, known.keys() - {"t"}), known)
    ties = {p: v for p, v in model.parameters.items() if v is not None and not v.is_number}
    model = unfolded(model, list(bounds))
    cost = cost.xreplace({p: v for p, v in resolved(ties, "parameters").items() if p not in model.parameters})
    whole = [cost.xreplace(model.definitions), *model.odes.values()]
    for kink in (kink for formula in whole for kink in kinks(formula) if kink.has(*model.states, *bounds)):
        raise InputError(f"Pontryagin's conditions need smooth formulas, and there is a kink or step at {kink} = 0")
    for u in (u for u in bounds if not sp.Tuple(*whole).has(u)):
        raise InputError(f"{u} is in no rate and not in the cost, so it controls nothing")

    table = Symbols(notation(model).names)
    stem = next((s for s in ("lambda", "p", "q") if all(table.is_free(f"{s}_{x}") for x in model.states)), "adjoint")
    symbols = {x: table.new(f"{stem}_{x}") for x in model.states}
    rates = {x: spelling(model, model.equations.get(x, sp.S.Zero)) for x in model.states}
    for flow in model.flows:
        rates |= {x: rates[x] + flow.change(x) * spelling(model, flow.rate) for x in flow.states if x in rates}
    definitions = {name: spelling(model, name) for name in model.definitions}

    def slope(formulas: Formulas, direct: sp.Expr, by: sp.Symbol) -> sp.Expr:
        return direct.diff(by) + _in_differences({symbols[x]: rate.diff(by) for x, rate in formulas.items()})

    weights, abbreviations = Formulas(), Formulas()

    def total_slope(by: sp.Symbol) -> sp.Expr:
        inner = (weight * _short_slope(name, definitions[name], by) for name, weight in weights.items())
        return sp.Add(slope(rates, cost, by), *inner)

    order = list(
        TopologicalSorter({d: f.free_symbols & definitions.keys() for d, f in definitions.items()}).static_order()
    )
    for name in (name for name in reversed(order) if model.definitions[name].has(*model.states)):
        weights[name] = total_slope(name)
        if length(weights[name]) > _INLINE:
            symbol = table.new("Phi", "Phi#")
            abbreviations[symbol], weights[name] = weights[name], symbol
    adjoints = {x: sp.Add(*map(_negated, sp.Add.make_args(total_slope(x)))) for x in model.states}
    # A control must show in its own condition, so the definitions that hold one are written out there.
    opened = resolved({d: f for d, f in definitions.items() if model.definitions[d].has(*bounds)})
    plain = {x: rate.xreplace(opened) for x, rate in rates.items()}
    gradients = {u: slope(plain, cost.xreplace(opened), u) for u in bounds}
    hamiltonian = sp.Add(cost, *(symbols[x] * rate for x, rate in rates.items()))
    return Conditions(model, cost, bounds, symbols, hamiltonian, adjoints, gradients, abbreviations)


def _short_slope(name: sp.Symbol, formula: sp.Expr, by: sp.Symbol) -> sp.Expr:
    """∂d/∂x. If d is inversely proportional to x, as λ = β I/N is to N, that is -d/x."""
    return -name / by if by in sp.Mul.make_args(sp.denom(formula)) and not (formula * by).has(by) else formula.diff(by)


def _negated(term: sp.Expr) -> sp.Expr:
    """-term, where a minus sign goes into a difference of two adjoints."""
    for part in sp.Mul.make_args(term):
        sizes = [size for size, rest in (p.as_coeff_Mul() for p in sp.Add.make_args(part)) if rest.is_Symbol]
        if sorted(sizes) == [-1, 1] and not term.could_extract_minus_sign():
            return sp.Mul(term / part, -part)
    return -term


def _in_differences(slopes: Formulas) -> sp.Expr:
    """Σ λ_x × slope_x, with what one state loses and another gains as one term, c (λ_y - λ_x)."""

    def terms(formula: sp.Expr) -> list[sp.Expr]:
        """A bracket such as 1 - u stays whole."""
        brackets = [part for part in sp.Mul.make_args(formula) if part.is_Add and part.as_coeff_Add()[0] == 0]
        if formula.is_Add:
            return [term for part in formula.args for term in terms(part)]
        return (
            [term for part in brackets[0].args for term in terms(formula / brackets[0] * part)]
            if brackets
            else [formula]
        )

    by_size: dict[sp.Expr, sp.Expr] = {}
    for adjoint, formula in slopes.items():
        for sign, size in (term.as_coeff_Mul() for term in terms(formula)):
            by_size[size] = by_size.get(size, 0) + sign * adjoint
    by_adjoints: dict[sp.Expr, sp.Expr] = {}
    for size, adjoints in by_size.items():
        by_adjoints[adjoints] = by_adjoints.get(adjoints, 0) + size
    return sp.Add(*(sp.Mul(adjoints, sp.factor_terms(size)) for adjoints, size in by_adjoints.items()))
