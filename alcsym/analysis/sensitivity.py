"""How thresholds and equilibria respond to parameters: the direction at R0 = 1, and elasticities."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from alcsym.algebra.linear import dot, kernel, solution
from alcsym.algebra.ring import Ring, degree, factor, irreducibles, solve_linear
from alcsym.algebra.signs import sign
from alcsym.analysis.equilibria import Equilibrium
from alcsym.analysis.reproduction import largest_root, r0, threshold_of
from alcsym.errors import AnalysisError, InputError
from alcsym.markup import Page, Shown, decimal
from alcsym.model.conservation import on_level_set, restrict, with_levels
from alcsym.model.core import Model, check_model, parameter_named, rational, slopes, state_named, unfolded


@dataclass(frozen=True, repr=False)
class Direction(Shown):
    """At `parameter` = `threshold`, drinking on the centre manifold follows u' = a u²/2 + b u (parameter - threshold).

    The coefficients are `a` and `b`. The bifurcation is backward exactly when `condition` > 0; it is `a` without its
    factors of known sign. `backward` is that at the model's values, or None if they are missing, or make `a` zero or
    the threshold negative.
    """

    parameter: sp.Symbol
    threshold: sp.Expr
    a: sp.Expr
    b: sp.Expr
    condition: sp.Expr
    backward: bool | None

    def _describe(self, page: Page) -> None:
        page.equations([(self.parameter, self.threshold), (sp.Symbol("a"), self.a), (sp.Symbol("b"), self.b)])
        if self.condition.is_number:
            kind = ("degenerate", "backward", "forward")[int(sp.sign(self.condition))]
            page.say(f"The bifurcation is {kind} for all positive parameters.")
            return
        here = (
            "" if self.backward is None else f" At the given values it is {'backward' if self.backward else 'forward'}."
        )
        page.say(f"The bifurcation is backward exactly when {page.relation(self.condition, 0, '>')}.{here}")


def direction(model: Model, parameter: Any) -> Direction:
    """Castillo-Chavez and Song's coefficients a and b where `parameter` makes R0 = 1, and the condition a > 0.

    A parameter whose value is a formula in this one follows it.

    >>> flows = [("S", "D", "beta*S*D*(1 + k*D)"), ("D", "S", "D")]
    >>> direction(Model.from_flows(flows, total=1), "beta").condition
    k - 1
    """
    check_model(model)
    p = parameter_named(model, parameter)
    model, threshold = threshold_of(unfolded(model, [p]))
    smaller, _ = restrict(*with_levels(replace(model, infected=threshold.infected)))
    states, rest = smaller.states, threshold.state
    if any(value.has(*model.states) for value in rest.values()) or not set(threshold.infected) <= set(states):
        raise AnalysisError("the drinking-free state has no formula, so the coefficients have none")
    gap = (threshold.F - threshold.V).det(method="berkowitz")
    ring = Ring((p,), [gap])
    roots = [ring.factored(solve_linear(f, 0)) for f in irreducibles(ring.ratio(gap).top) if degree(f, 0) == 1]
    roots = [root for root in roots if sign(root) not in (0, -1)]
    if len(roots) != 1 or any(g.has(p) for g in ring.symbols[1:]):
        raise AnalysisError(f"R0 = 1 does not give one rational formula for {p}. Choose a rate of transmission")
    there, linear = {p: roots[0]}, slopes(smaller)

    def at_threshold(matrix: sp.MatrixBase) -> sp.MatrixBase:
        return matrix.xreplace(rest).xreplace(there)

    jacobian = at_threshold(linear)
    ring = Ring((), jacobian)
    rights, lefts = (kernel(ring.rows(m), ring.unit) for m in (jacobian, jacobian.T))
    if len(rights) != 1 or not (overlap := dot(lefts[0], rights[0])):
        raise AnalysisError("the zero eigenvalue at R0 = 1 is not simple, so the coefficients are not defined")
    scale = next(rights[0][states.index(x)] for x in threshold.infected if rights[0][states.index(x)])
    right = sp.Matrix([ring.factored(entry / scale) for entry in rights[0]])
    left = sp.Matrix([ring.factored(entry * scale / overlap) for entry in lefts[0]])
    a = factor(left.dot(at_threshold((linear * right).jacobian(states) * right)))
    b = factor(left.dot(linear.xreplace(rest).diff(p).xreplace(there) * right))
    powers = (part.as_base_exp() if part.is_Pow and part.exp.is_Integer else (part, 1) for part in sp.Mul.make_args(a))
    condition = sp.Mul(*(base if sign(base) is None else sign(base) for base, k in powers if k % 2))
    condition = condition.as_content_primitive()[1]
    values = {q: v for q, v in model.values.items() if q != p}
    here = sp.sympify(a.xreplace(values))
    reached = not roots[0].xreplace(values).is_negative
    found = sign(here) if reached and here.is_number and here.is_real else None
    # With several strains, another one may already be above its threshold here.
    others = sp.sympify(threshold.expression.xreplace(there).xreplace(values))
    if not others.has(largest_root) and others.is_number and others.is_real and sign(others - 1) == 1:
        raise AnalysisError(f"at these values R0 is above 1 whatever {p} is, so it has no threshold")
    return Direction(p, roots[0], a, b, condition, found == 1 if found else None)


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
    formula = r0(model).expression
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
