"""How R0, or a state at an equilibrium, responds to each parameter."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.linear import dot, kernel, solution
from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, sign
from alcsym.analysis.derivation import chain_rule
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.routes import routes
from alcsym.analysis.equilibria import Equilibrium
from alcsym.analysis.setting import Setting
from alcsym.analysis.threshold.r0 import Reproduction, largest_root, threshold_of
from alcsym.errors import AnalysisError, InputError
from alcsym.model.conservation import on_level_set
from alcsym.model.core import Model
from alcsym.model.events import before_events
from alcsym.model.lookup import state_named
from alcsym.model.naming import PLAIN, Notation
from alcsym.model.rates import exponents, rational, slopes
from alcsym.text.markup import Page, Shown, decimal, length

_PLAIN = 24  # symbols in an elasticity that is shown without abbreviations


@dataclass(frozen=True, repr=False)
class Elasticities(Shown, Mapping[sp.Symbol, sp.Expr]):
    """For each parameter p, (p / q) ∂q/∂p of the `quantity` q, as a mapping and in `exact`.

    `numbers` holds those that have values, as floats. It never waits for the formulas, which can be long.
    """

    quantity: sp.Expr
    numbers: dict[sp.Symbol, float]
    _exact: Callable[[], Formulas]
    _short: Callable[[], tuple[Abbreviations, Formulas] | None] | None = None
    _notation: Notation = PLAIN

    @cached_property
    def exact(self) -> Formulas:
        return self._exact()

    def __getitem__(self, name: Any) -> sp.Expr:
        return self.exact[sp.Symbol(str(name))]

    def __iter__(self) -> Iterator[sp.Symbol]:
        return iter(self.exact)

    def __len__(self) -> int:
        return len(self.exact)

    def plot(self, ax: Any = None) -> Any:
        """Draw the `numbers` as bars, the largest first."""
        from alcsym.figures.elasticities import bars

        return bars(self, ax)

    def _describe(self, page: Page) -> None:
        self._notation.begin(page)
        shown, where = dict.fromkeys(self.numbers, sp.S.Zero), {}
        if self._short is None:
            shown = self.exact
        elif (short := self._short()) is not None:
            names, brief = short
            if all(length(names.written_out(e)) <= _PLAIN for e in brief.values()):
                shown = self.exact
            elif not self.numbers or names.cost(brief.values()) <= chain_rule.MOST_SYMBOLS:
                shown, where = {p: names.shown(e) for p, e in brief.items()}, names.used(brief.values())
                page.meanings = names.meanings
        formulas = not all(value.is_number for value in shown.values())
        header = ["parameter", f"elasticity of {page.math(self.quantity)}", "at the given values"]
        values = {p: decimal(value, 4) for p, value in self.numbers.items()}
        rows = [[page.math(p), page.math(e), values.get(p, "" if formulas else page.math(e))] for p, e in shown.items()]
        page.table(header if formulas else header[:2], rows if formulas else (row[::2] for row in rows))
        if where:
            page.say("Here")
            page.equations(where.items())


def elasticities(model: Model, of: Any = None, *, at: Equilibrium | None = None) -> Elasticities:
    """The relative change of R0 for a relative change of each parameter, or that of the state `of` `at` an equilibrium.

    A parameter whose value is a formula follows those in it, as it does in `Model.at`. One that changes the exponent
    of an infected state is left out, and so is any exponent for a state at an equilibrium.

    Parameters
    ----------
    model : Model
        With or without values.
    of : str or Symbol, optional
        A state, in place of R0.
    at : Equilibrium, optional
        With `of`, one of the model's `equilibria`.

    Returns
    -------
    Elasticities
        A mapping from each parameter to its elasticity. Its `numbers` are the values.

    Examples
    --------
    >>> sis = Model.from_flows([("S", "D", "beta*S*D"), ("D", "S", "(g + m)*D")], total=1)
    >>> dict(elasticities(sis))
    {beta: 1, g: -g/(g + m), m: -m/(g + m)}
    """
    model = before_events(model)
    if (of is None) != (at is None) or not isinstance(at, Equilibrium | None):
        raise InputError("give both a state and an equilibrium, or neither for R0")
    if at is not None:
        return _of_state(model, state_named(model, of), at)
    found = threshold_of(Setting.of(model), at_values=False)
    if not any(found.F) or any(matrix.has(*model.states) for matrix in (found.F, found.V)):
        raise AnalysisError("R0 has no single non-zero formula here, so it has no elasticities")
    numbers = {} if found.value is None else _by_eigenvectors(found)
    formulas = partial(_written_out, found), partial(_in_short, found)
    return Elasticities(found._symbol, numbers, *formulas, found._setting.notation)


def _by_eigenvectors(found: Reproduction) -> dict[sp.Symbol, float]:
    """With F w = R0 V w and v F = R0 v V, a small change gives dR0 = v (dF - R0 dV) w / (v V w)."""
    model = found._model

    def number(formula: sp.Expr) -> float:
        return float(formula.xreplace(model.values).evalf(20))

    F, V = (np.vectorize(number)(matrix.tolist()) for matrix in (found.F, found.V))
    size = number(found.value)
    left, gaps, right = np.linalg.svd(np.linalg.solve(V, F) - size * np.eye(len(V)))
    v, w = np.linalg.solve(V.T, left[:, -1]), right[-1]
    if size == 0 or (len(V) > 1 and min(gaps[-2] / size, abs(left[:, -1] @ w)) < 1e-11):
        raise AnalysisError("R0 is 0 or a repeated eigenvalue here, as when strains tie, so it has no elasticities")
    terms = [
        (entry, scale * v[i] * w[j] / (size * v @ V @ w))
        for matrix, scale in ((found.F, 1), (found.V, -size))
        for (i, j), entry in matrix.todok().items()
    ]
    numbers = {}
    for p in (p for p in _free(found) if p in model.values):
        parts = [weight * number(change) for entry, weight in terms if (change := _response(model, entry, p)) != 0]
        scale, slope = float(model.values[p]), sum(parts)
        if abs(slope) > 1e-10 * sum(map(abs, parts)) and (scale == 0 or abs(slope * scale) > 1e-14):
            numbers[p] = float(f"{slope * scale:.13g}")
    return numbers


def _in_short(found: Reproduction) -> tuple[Abbreviations, Formulas] | None:
    """By the chain rule through named rates. None for more groups than have a readable formula."""
    names = Abbreviations(found._setting)
    if sum(map(any, found.F.tolist())) > chain_rule.MOST_GROUPS:
        return None
    short = chain_rule.elasticities(names, routes(names, found))
    return names, {p: short[p] for p in _free(found) if p in short}


def _written_out(found: Reproduction) -> Formulas:
    model, formula = found._model, found.expression
    if isinstance(formula, sp.Max):
        sizes = {part: part.xreplace(model.values) for part in formula.args}
        leading = [
            part for part, size in sizes.items() if all(part == q or sign(size - v) == 1 for q, v in sizes.items())
        ]
        formula = leading[0] if leading else formula
    if formula.has(sp.Max, largest_root):
        if (short := _in_short(found)) is None:
            raise AnalysisError("R0 has no closed form here, so its elasticities have only their `numbers`")
        return {p: short[0].written_out(e) for p, e in short[1].items()}
    changes = {p: _response(model, formula, p) for p in _free(found)}
    return {p: factor(p * change / formula) for p, change in changes.items() if change != 0}


def _response(model: Model, formula: sp.Expr, p: sp.Symbol) -> sp.Expr:
    """The derivative by a parameter, directly and through the parameters that are formulas in it."""
    followers = {q: value for q, value in model.parameters.items() if value is not None and value.has(p)}
    return sp.Add(
        formula.diff(p) if formula.has(p) else 0,
        *(_response(model, formula, q) * value.diff(p) for q, value in followers.items()),
    )


def _adjustable(model: Model, held: Collection[sp.Symbol]) -> list[sp.Symbol]:
    """The parameters that can move without changing any that are `held`."""
    return [p for p in model.parameters if all(_response(model, q, p) == 0 for q in held)]


def _free(found: Reproduction) -> list[sp.Symbol]:
    """The parameters of R0 that can move without changing one that was fixed at a number."""
    held = [p for p, value in found._setting.fixed.items() if value.is_number]
    return [p for p in _adjustable(found._setting.written, held) if p in found._model.parameters]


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
    for p in (p for p in _adjustable(model, exponents(model)) if p in model.values):
        change = at._value(p * _response(model, quantity, p))
        if rates:
            change += dot(gradient, solution(jacobian, [at._value(-p * _response(model, rate, p)) for rate in rates]))
        found[p] = change / at._value(state)
    exact = {p: at._shown(v) for p, v in found.items()}
    return Elasticities(state, {p: float(v) for p, v in found.items()}, partial(dict, exact))
