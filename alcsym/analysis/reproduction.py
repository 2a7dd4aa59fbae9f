"""The basic reproduction number, by the next-generation matrix of van den Driessche and Watmough (2002)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from alcsym.algebra.linear import determinant, echelon
from alcsym.algebra.ring import Ring, factor
from alcsym.algebra.signs import is_zero, sign, sign_at
from alcsym.analysis.conditions import descartes, discriminant
from alcsym.analysis.contagion import infer_infected, names, new_infections
from alcsym.analysis.drinking_free import drinking_free
from alcsym.analysis.equilibria import equilibria
from alcsym.analysis.linearisation import characteristic_factors
from alcsym.errors import AnalysisError
from alcsym.markup import Page, Shown, decimal
from alcsym.model.core import Model, check_model, rational

_ALWAYS, _HERE = "for all positive parameters", "at the given values"
largest_root = sp.Function("largest_root")


@dataclass(frozen=True, repr=False)
class Reproduction(Shown):
    """R0 = ρ(F V⁻¹) at the drinking-free `state`, as an `expression` and as its exact `value`, if there are values.

    The matrices `F` and `V` are in the order of the `infected` states. `assumptions` says how far each hypothesis of
    the method was established. An R0 without a closed form is written ``largest_root(polynomial, x)``.
    """

    expression: sp.Expr
    value: sp.Expr | None
    infected: tuple[sp.Symbol, ...]
    state: dict[sp.Symbol, sp.Expr]
    F: sp.ImmutableMatrix
    V: sp.ImmutableMatrix
    assumptions: dict[str, str]

    def _describe(self, page: Page) -> None:
        page.say(f"Infected: {page.listing(self.infected)}. Drinking-free state: {page.assignments(self.state)}.")
        page.equations([(sp.Symbol("F"), self.F), (sp.Symbol("V"), self.V), (sp.Symbol("R0"), self.expression)])
        if self.value is not None:
            page.say(f"At the given values, {page.math(sp.Symbol('R0'))} = {decimal(self.value)}.")
        page.table(["assumption", "holds"], self.assumptions.items())


def r0(model: Model, *, infected: Any = None) -> Reproduction:
    """R0 = ρ(F V⁻¹), where F linearises the new infections and V all other changes of the infected states.

    `infected` overrides the model's list. Raises `AnalysisError`, with the reason, when the model has no single
    drinking-free state or an assumption of the method fails. A parameter whose value is zero is taken as absent if
    R0 exists only without it.

    >>> sis = Model.from_flows([("S", "D", "beta*S*D/N"), ("D", "S", "gamma*D")], total="N")
    >>> r0(sis).expression, r0(sis.at(beta=0.3, gamma=0.2, N=100)).value
    (beta/gamma, 3/2)
    """
    check_model(model)
    return threshold_of(model if infected is None else model.infecting(infected))[1]


def threshold_of(model: Model) -> tuple[Model, Reproduction]:
    """R0, after the model that it holds for: the one given, or that without its parameters of value zero."""
    model = rational(model)
    try:
        return model, _derive(model)
    except AnalysisError:
        absent = {p: v for p, v in model.values.items() if v == 0}
        if not absent:
            raise
    result = _derive(model := model.fix(absent))
    return model, replace(result, assumptions=result.assumptions | {f"{names(absent)} = 0": _HERE})


def _derive(model: Model) -> Reproduction:
    infected = model.infected or infer_infected(model)
    rest, gains = drinking_free(model, infected), new_infections(model, infected)

    def linearised(rates: list[sp.Expr]) -> sp.ImmutableMatrix:
        matrix = sp.ImmutableMatrix(rates).jacobian(infected).xreplace(rest.state)
        if matrix.has(sp.nan, sp.zoo):
            raise AnalysisError("the rates have no derivative at the drinking-free state, so there is no R0")
        return matrix.applyfunc(factor)

    F, V = linearised([gains[x] for x in infected]), linearised([gains[x] - model.odes[x] for x in infected])
    inverse = _inverse(V)
    values = model.values | (rest.valued or {})
    leaks = [-V[i, j] for i in range(V.rows) for j in range(V.cols) if i != j]
    assumptions = {
        "no infection without infected individuals": _ALWAYS,
        "new infections are not negative": _require(F, values, "F has the negative entry"),
        "other flows only move or remove the infected": _require(
            leaks, values, "-V has the negative off-diagonal entry"
        ),
        "without new infections, the infected die out": _require(inverse, values, "V⁻¹ has the negative entry"),
        "the state is stable in the absence of infection": rest.stability.replace("neutral", "only neutrally"),
    }
    generation, x = (F * inverse).applyfunc(factor), sp.Dummy("x")
    expression = _spectral_radius(generation, x, [p for p, v in values.items() if v.is_negative])
    at_values = generation.xreplace(values)
    value = None if at_values.free_symbols else _value(expression, values, at_values, x)
    jacobian = linearised([model.odes[x] for x in infected])
    assumptions["R0 = 1 is where the Jacobian changes stability"] = _threshold(jacobian, V, generation, values, value)
    plain = sp.Symbol("x" if sp.Symbol("x") not in expression.free_symbols else "x_root")
    return Reproduction(expression.xreplace({x: plain}), value, infected, rest.state, F, V, assumptions)


def _inverse(matrix: sp.MatrixBase) -> sp.ImmutableMatrix:
    ring, size = Ring((), matrix), matrix.rows
    rows = echelon(ring.rows(matrix.row_join(sp.eye(size))), range(size))
    if len(rows) < size:
        raise AnalysisError("V is singular: some of the infected never leave, so R0 is not finite")
    return sp.ImmutableMatrix([list(map(ring.factored, rows[i][size:])) for i in range(size)])


def _require(entries: Iterable[sp.Expr], values: dict[sp.Symbol, sp.Expr], failure: str) -> str:
    """How far the entries are known not to be negative. Raises when one is."""
    status = _ALWAYS
    for entry in entries:
        here = sp.sympify(entry.xreplace(values))
        if here.has(sp.nan, sp.zoo):
            raise AnalysisError(f"{entry} is undefined at these values: some of the infected never leave")
        found = sign_at(here, {}) if here.is_number else sign(here, strict=False)
        if found == -1:
            raise AnalysisError(f"the next-generation method does not apply: {failure} {entry}")
        if sign(entry, strict=False) not in (0, 1) and status != "undecided":
            status = "undecided" if found is None else _HERE
    return status


def _spectral_radius(matrix: sp.MatrixBase, x: sp.Symbol, negative: list[sp.Symbol]) -> sp.Expr:
    """The largest real eigenvalue, which for a non-negative matrix is the spectral radius.

    A candidate is dropped when another is larger for all positive symbols, unless that rests on a `negative` one.
    """
    candidates = []
    for block in matrix.strongly_connected_components():
        rules = {f: descartes(f, x) for f in characteristic_factors(matrix.extract(block, block), x) if f != x}
        factors = [f for f, rule in rules.items() if f.has(*negative) or not set(rule.signs) <= {0, 1}] or list(rules)
        if len(factors) > 1 and any(len(rules[f].coefficients) > 2 for f in factors):
            candidates.append(largest_root(sp.Mul(*factors), x))
            continue
        for f in factors:
            _, *terms = rules[f].coefficients
            if not any(terms[:-1]):
                candidates.append(sp.Pow(factor(-terms[-1]), sp.Rational(1, len(terms))))
            elif len(terms) == 2:
                candidates.append((factor(-terms[0]) + sp.sqrt(discriminant(f, x))) / 2)
            else:
                candidates.append(largest_root(f, x))
    candidates = list(dict.fromkeys(candidates))
    comparable = [c for c in candidates if not c.has(largest_root, *negative)]
    largest = [c for c in candidates if c not in comparable or not any(sign(d - c) == 1 for d in comparable)]
    return sp.Max(*largest, evaluate=False) if len(largest) > 1 else sp.Add(*largest)


def _value(expression: sp.Expr, values: dict[sp.Symbol, sp.Expr], generation: sp.MatrixBase, x: sp.Symbol) -> sp.Expr:
    if not expression.has(largest_root):
        value = sp.sympify(expression.xreplace(values))
        if value.is_real:
            return value
    polynomial = sp.Mul(*characteristic_factors(generation, x)).xreplace({x: sp.Symbol("x")})
    return equilibria(Model.from_equations({"x": polynomial}))[-1]["x"]


def _threshold(
    jacobian: sp.MatrixBase, V: sp.MatrixBase, generation: sp.MatrixBase, values: dict[sp.Symbol, Any], value: Any
) -> str:
    """Check det(-J) = det(V) det(I - F V⁻¹), and at the given values that J is stable exactly when R0 < 1."""
    if not is_zero(_determinant(-jacobian) - _determinant(V) * _determinant(sp.eye(V.rows) - generation)):
        raise AnalysisError("R0 = 1 is not where the Jacobian is singular")
    block = jacobian.xreplace(values)
    if value is None or block.free_symbols:
        return "its determinant vanishes there"
    # A matrix with non-negative off-diagonal entries is stable exactly when the leading minors of -J are positive.
    signs = [sign(_determinant(-block[:k, :k])) for k in range(1, V.rows + 1)]
    side = sign(value - 1)
    if side is None or None in signs:
        return "its determinant vanishes there"
    if (side < 0) != (set(signs) == {1}):
        raise AnalysisError(f"R0 = {decimal(value)} disagrees with the stability of the Jacobian")
    return "its determinant vanishes there, and both agree at the given values"


def _determinant(matrix: sp.MatrixBase) -> sp.Expr:
    ring = Ring((), matrix)
    return ring.factored(determinant(ring.rows(matrix), ring.unit))
