"""How R0, or a state at an equilibrium, responds to each parameter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from alcsym.algebra.linear import dot, kernel, solution
from alcsym.algebra.ring import factor
from alcsym.algebra.signs import sign
from alcsym.analysis.equilibria import Equilibrium
from alcsym.analysis.threshold.r0 import largest_root, threshold_of
from alcsym.errors import AnalysisError, InputError
from alcsym.model.conservation import on_level_set
from alcsym.model.core import Model
from alcsym.model.lookup import check_model, state_named
from alcsym.model.rates import rational, slopes
from alcsym.text.markup import Page, Shown, decimal


@dataclass(frozen=True, repr=False)
class Elasticities(Shown, Mapping[sp.Symbol, sp.Expr]):
    """For each parameter p, (p / q) ∂q/∂p of the `quantity` q, as a mapping and in `exact`.

    `numbers` holds those that have values, as floats.
    """

    quantity: sp.Expr
    exact: dict[sp.Symbol, sp.Expr]
    numbers: dict[sp.Symbol, float]

    def __getitem__(self, name: Any) -> sp.Expr:
        return self.exact[sp.Symbol(str(name))]

    def __iter__(self) -> Iterator[sp.Symbol]:
        return iter(self.exact)

    def __len__(self) -> int:
        return len(self.exact)

    def _describe(self, page: Page) -> None:
        formulas = not all(value.is_number for value in self.exact.values())
        header = ["parameter", f"elasticity of {page.math(self.quantity)}", "value"]
        rows = [
            [page.math(p), page.math(e) if formulas else "", decimal(self.numbers[p], 4) if p in self.numbers else ""]
            for p, e in self.items()
        ]
        page.table(header if formulas else header[:2], rows if formulas else (row[::2] for row in rows))


def elasticities(model: Model, of: Any = None, *, at: Equilibrium | None = None) -> Elasticities:
    """The relative change of R0 for a relative change of each parameter, or that of the state `of` `at` an equilibrium.

    A parameter whose value is a formula follows those in it, as it does in `Model.at`. One that changes an exponent
    of a state is left out.

    >>> sis = Model.from_flows([("S", "D", "beta*S*D"), ("D", "S", "(g + m)*D")], total=1)
    >>> dict(elasticities(sis))
    {beta: 1, g: -g/(g + m), m: -m/(g + m)}
    """
    check_model(model)
    if (of is None) != (at is None) or not isinstance(at, Equilibrium | None):
        raise InputError("give both a state and an equilibrium, or neither for R0")
    if at is not None:
        return _of_state(model, state_named(model, of), at)
    formula = threshold_of(model, special=False)[1].expression
    if isinstance(formula, sp.Max):
        sizes = {part: part.xreplace(model.values) for part in formula.args}
        leading = [
            part for part, size in sizes.items() if all(part == q or sign(size - v) == 1 for q, v in sizes.items())
        ]
        formula = leading[0] if leading else formula
    if formula == 0 or formula.has(sp.Max, largest_root, *model.states):
        raise AnalysisError("R0 has no single non-zero formula here, so it has no elasticities")
    changes = {p: _response(model, formula, p) for p in _adjustable(model)}
    exact = {p: factor(p * change / formula) for p, change in changes.items() if change != 0}
    valued = {p: sp.sympify(e.xreplace(model.values)) for p, e in exact.items()}
    return Elasticities(sp.Symbol("R0"), exact, {p: float(v) for p, v in valued.items() if v.is_number and v.is_real})


def _response(model: Model, formula: sp.Expr, p: sp.Symbol) -> sp.Expr:
    """The derivative by a parameter, directly and through the parameters that are formulas in it."""
    followers = {q: value for q, value in model.parameters.items() if value is not None and value.has(p)}
    return sp.Add(formula.diff(p), *(_response(model, formula, q) * value.diff(p) for q, value in followers.items()))


def _adjustable(model: Model) -> list[sp.Symbol]:
    """The parameters that can move while the rates stay rational in the states."""
    exponents = model.parameters.keys() - rational(model).parameters.keys()
    return [p for p in model.parameters if all(_response(model, n, p) == 0 for n in exponents)]


def _of_state(model: Model, state: sp.Symbol, at: Equilibrium) -> Elasticities:
    """Differentiating f(x, p) = 0 gives J dx/dp = -∂f/∂p."""
    smaller, solved = on_level_set(rational(model))
    rates, quantity = list(smaller.odes.values()), solved.get(state, state)
    if (at._model.states, at._model.values) != (model.states, model.values) or any(map(at.sign, rates)):
        raise InputError("this is not an equilibrium of this model at its values")
    jacobian = [list(map(at._value, row)) for row in slopes(smaller).tolist()]
    if not at.sign(state) or (rates and kernel(jacobian, at._value(sp.S.One))):
        raise AnalysisError(f"{state} is zero here or the Jacobian is singular, so there are no elasticities")
    gradient, found = [at._value(quantity.diff(x)) for x in smaller.states], {}
    for p in (p for p in _adjustable(model) if p in model.values):
        change = at._value(p * _response(model, quantity, p))
        if rates:
            change += dot(gradient, solution(jacobian, [at._value(-p * _response(model, rate, p)) for rate in rates]))
        found[p] = change / at._value(state)
    exact = {p: at._shown(v) for p, v in found.items()}
    return Elasticities(state, exact, {p: float(v) for p, v in found.items()})
