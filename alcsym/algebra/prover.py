"""Ask z3 for positive values of the symbols at which one statement holds and another does not.

z3 decides polynomial inequalities. Each term that is not rational becomes one more unknown, tied to the symbols by
facts that hold wherever the term is defined. For roots, `abs`, `min` and `max` the facts fix its value. For a term such
as exp(-a) they do not, so "there is no such point" is still a proof, but a point that z3 offers must be checked.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import sympy as sp

from alcsym.algebra.domain import Requirement, requirements
from alcsym.algebra.effort import ENDLESS, foresee, stoppable
from alcsym.algebra.ring import Poly, Ring
from alcsym.algebra.signs import RELATIONS, Formulas, always, approximate, sign
from alcsym.algebra.statements import Junction, Statement, all_of, holds_at, symbols

_EFFORT = 5_000_000  # z3 counts its own steps, so that a slow machine gives the same verdict
_HIGHEST_ROOT = 64  # a^0.123 would need a polynomial of degree 1000
_INCREASING = (sp.exp, sp.log, sp.tanh, sp.sinh, sp.atan)


@dataclass(frozen=True)
class Search:
    """A `point`, or the `obstacle` that left the question open. With neither, it is proved that there is no point."""

    point: Formulas | None = None
    obstacle: str = ""


@stoppable
def search(wanted: Statement, unless: Statement | None = None) -> Search:
    """Look for a point at which `wanted` holds, and `unless` is false or undefined."""
    foresee(ENDLESS)  # z3's count of its steps bounds neither its time nor its memory
    unless = unless or Junction(False, ())
    problem = _Problem()
    z3, solver = problem.z3, problem.solver
    unknowns = {s: problem.unknown(s) for s in sorted(symbols(all_of(wanted, unless)), key=sp.default_sort_key)}
    solver.add(problem.holds(wanted), z3.Not(problem.holds(unless)))
    outcome = solver.check()
    if outcome == z3.unsat:
        return Search()
    if outcome != z3.sat:
        return Search(obstacle="z3 did not decide it within its limit of effort")
    point = {s: _number(solver.model().eval(x, model_completion=True)) for s, x in unknowns.items()}
    if not problem.inexact or (holds_at(wanted, point) and holds_at(unless, point) is False):
        return Search(point)
    names = ", ".join(sorted({_name(term) for term in problem.inexact}))
    return Search(obstacle=f"it depends on more than the signs, bounds and order that the prover knows for {names}")


def _name(term: sp.Expr) -> str:
    return "powers" if term.is_Pow else str(term) if term.is_Atom else term.func.__name__


def _number(value: Any) -> sp.Expr:
    if not hasattr(value, "poly"):
        return sp.Rational(value.as_fraction())
    polynomial = sp.Poly([sp.Rational(c.as_fraction()) for c in value.poly()[::-1]], sp.Symbol("x"))
    return sp.rootof(polynomial.sqf_part(), value.index() - 1)


class _Problem:
    """Statements in z3's terms. `inexact` lists the terms whose values the facts do not fix."""

    def __init__(self) -> None:
        import z3

        self.z3, self.context = z3, z3.Context()
        # This is how z3's own strategy for QF_NRA begins. That one goes on to other methods when a timer runs out.
        self.solver = z3.Then("simplify", "propagate-values", "qfnra-nlsat", ctx=self.context).solver()
        self.solver.set(rlimit=_EFFORT, ctrl_c=False)  # or z3 would take Ctrl-C for itself, and answer "unknown"
        self.unknowns: dict[sp.Expr, Any] = {}
        self.stand_ins: dict[sp.Expr, sp.Dummy] = {}
        self.inexact: list[sp.Expr] = []

    def every(self, parts: Iterable[Any]) -> Any:
        return self.z3.And(*parts, self.context)

    def some(self, parts: Iterable[Any]) -> Any:
        return self.z3.Or(*parts, self.context)

    def holds(self, statement: Statement) -> Any:
        if isinstance(statement, Junction):
            return (self.every if statement.every else self.some)(map(self.holds, statement.parts))
        return self.every([self.defined(statement.domain), self.compare(statement.difference, statement.relation)])

    def defined(self, domain: Iterable[Requirement]) -> Any:
        return self.every(
            self.compare(formula, relation) for formula, relation, _ in domain if not always(formula, relation)
        )

    def compare(self, formula: sp.Expr, relation: str) -> Any:
        """That a formula stands in a relation to zero. This means nothing where the formula is undefined."""
        if relation == "real":
            self.inexact.append(formula)
            return self.z3.FreshBool(ctx=self.context)
        ring = Ring((), [formula])
        ratio, variables = ring.ratio(formula), list(map(self.unknown, ring.symbols))
        top, bottom = (self.polynomial(side, variables) for side in (ratio.top, ratio.bottom))
        return self.z3.If(bottom > 0, RELATIONS[relation](top, 0), RELATIONS[relation](-top, 0))

    def polynomial(self, polynomial: Poly, variables: list[Any]) -> Any:
        terms = [self.z3.RealVal(0, self.context)]
        for powers, number in polynomial.terms():
            factors = (x for x, k in zip(variables, powers, strict=False) for _ in range(k))
            terms.append(math.prod(factors, start=self.z3.RealVal(str(number), self.context)))
        return self.z3.Sum(terms)

    def same_sign(self, first: sp.Expr, second: sp.Expr) -> Any:
        return self.every(self.compare(first, relation) == self.compare(second, relation) for relation in "<>")

    def unknown(self, term: sp.Expr) -> Any:
        if term not in self.unknowns:
            self.unknowns[term] = self.z3.Real(f"x{len(self.unknowns)}", self.context)
            if term.is_Symbol:
                self.solver.add(self.unknowns[term] > 0)
            else:
                # The facts speak of a stand-in, or sympy would simplify sqrt(a)^2 - a to 0 before z3 saw it.
                x = self.stand_ins[term] = sp.Dummy()
                self.unknowns[x] = self.unknowns[term]
                facts = self.definition(term, x) or list(self.properties(term, x))
                self.solver.add(self.z3.Implies(self.defined(requirements(term)), self.every(facts)))
        return self.unknowns[term]

    def definition(self, term: sp.Expr, x: sp.Dummy) -> list[Any]:
        """Facts that fix x = term, from its arguments or from simpler terms. There may be none."""
        if isinstance(term, sp.Abs):
            return [self.compare(x, ">="), self.some(self.compare(x - s * term.args[0], "==") for s in (1, -1))]
        if isinstance(term, sp.Max | sp.Min):
            beyond = [self.compare(x - u, ">=" if isinstance(term, sp.Max) else "<=") for u in term.args]
            return [*beyond, self.some(self.compare(x - u, "==") for u in term.args)]
        if isinstance(term, sp.log):  # log(u^k v) = k log(u) + log(v), for positive u and v
            factors = [factor.as_base_exp() for factor in sp.Mul.make_args(term.args[0])]
            expanded = sp.Add(*(k * sp.log(u) for u, k in factors))
            positive = all(sign(u) == 1 for u, _ in factors)
            return [self.compare(x - expanded, "==")] if positive and not expanded.has(term) else []
        if not (term.is_Pow or isinstance(term, sp.exp)):
            return []
        base, exponent = term.as_base_exp()
        if exponent.is_Add and sign(base) == 1:  # b^(u + v) = b^u b^v
            powers = (self.stand_in(base**part) for part in exponent.args)
            return [self.compare(x - sp.Mul(*powers), "==")]
        scale, rest = exponent.as_coeff_Mul(rational=True)
        if max(abs(scale.p), scale.q) > _HIGHEST_ROOT or scale == 1:
            return []
        # x = (b^u)^(p/q), so that exp(-a), exp(a/2) and exp(a) are known to be related.
        whole = self.stand_in(base**rest)
        return [self.compare(x, ">="), self.compare(x**scale.q - whole**scale.p, "==")]

    def stand_in(self, term: sp.Expr) -> sp.Expr:
        """A formula in which sympy cannot merge powers again."""
        parts = [g for g in Ring((), [term]).symbols if not g.is_Symbol]
        for part in parts:
            self.unknown(part)
        return term.xreplace({part: self.stand_ins[part] for part in parts})

    def properties(self, term: sp.Expr, x: sp.Dummy) -> Iterator[Any]:
        """The sign, bounds and order of x = term, which do not fix its value."""
        others = [other for other in self.inexact if other.func == term.func and other in self.stand_ins]
        self.inexact.append(term)
        if term.is_number and (value := approximate(term)) is not None:
            yield self.compare((x / sp.Rational(value) - 1) ** 2 - sp.Rational(1, 10**40), "<")
            return
        if (known := sign(term)) is not None:
            yield self.same_sign(x, sp.Integer(known))
        if isinstance(term, _INCREASING):
            (u,), centre = term.args, sp.Integer(isinstance(term, sp.log))
            yield self.same_sign(x - term.func(centre), u - centre)  # exp(u) > exp(0) exactly when u > 0
            for other in others:
                ordered = self.same_sign(x - self.stand_ins[other], u - other.args[0])
                yield self.z3.Implies(self.defined(requirements(other)), ordered)
        if isinstance(term, sp.exp):
            yield self.compare(x, ">")
        elif term.is_Pow:  # b^u has the sign of b, and exceeds 1 exactly when u log(b) > 0
            yield self.same_sign(x, term.base)
            yield self.same_sign(x - 1, (term.base - 1) * term.exp)
        elif isinstance(term, sp.sin | sp.cos | sp.tanh):
            yield self.compare(x**2 - 1, "<" if isinstance(term, sp.tanh) else "<=")
        elif isinstance(term, sp.floor):
            yield self.every([self.compare(term.args[0] - x, ">="), self.compare(term.args[0] - x - 1, "<")])
