"""Decide a statement for all positive values of its symbols, under side conditions."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from alcsym.algebra.ring import Ring
from alcsym.algebra.signs import samples, sign, sign_at

Point = dict[sp.Symbol, sp.Expr]
_EFFORT = 5_000_000  # z3 counts its own steps, so that a slow machine gives the same verdict
_RELATIONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def _combine(statement: Boolean, verdicts: list[bool | None]) -> bool | None:
    decisive = isinstance(statement, sp.Or)
    return decisive if decisive in verdicts else None if None in verdicts else not decisive


def holds_at(statement: Boolean, point: Point) -> bool | None:
    if isinstance(statement, sp.And | sp.Or):
        return _combine(statement, [holds_at(part, point) for part in statement.args])
    if not statement.is_Relational:
        return bool(statement)
    found = sign_at(statement.lhs - statement.rhs, point)
    return None if found is None else _RELATIONS[statement.rel_op](found, 0)


def evident(statement: Boolean) -> bool:
    """Whether the signs of coefficients prove it."""
    if isinstance(statement, sp.And | sp.Or):
        return bool(_combine(statement, list(map(evident, statement.args))))
    if not statement.is_Relational:
        return bool(statement)
    found = sign(statement.lhs - statement.rhs, strict=statement.rel_op not in ("<=", ">="))
    return found is not None and _RELATIONS[statement.rel_op](found, 0)


def simple_counterexample(statement: Boolean, given: Boolean) -> Point | None:
    points = samples(statement.free_symbols | given.free_symbols)
    return next((p for p in points if holds_at(given, p) and holds_at(statement, p) is False), None)


def search(statement: Boolean, given: Boolean) -> tuple[bool | None, Point | None]:
    """Ask z3 for a counterexample. A term such as exp(-a) is one more unknown, so a witness is checked afterwards."""
    import z3

    context = z3.Context()
    solver, unknowns = z3.SolverFor("QF_NRA", context), dict[sp.Expr, Any]()
    solver.set("rlimit", _EFFORT)
    exact = True

    def unknown(term: sp.Expr) -> Any:
        nonlocal exact
        if term not in unknowns:
            x = unknowns[term] = z3.Real(f"x{len(unknowns)}", context)
            base, exponent = term.as_base_exp()
            power, rest = exponent.as_coeff_Mul(rational=True)
            if power.p != 1:  # so that exp(-a), exp(2*a) and exp(a) are known to be related
                product = math.prod([unknown(sp.Pow(base, rest / power.q))] * abs(power.p))
                solver.add(x == product if power > 0 else x * product == 1)
            elif rest == 1 and power != 1 and base != sp.E:
                top, bottom = fraction(base)
                solver.add(x >= 0, math.prod([x] * power.q) * bottom == top)
            else:
                exact &= bool(term.is_Symbol)
                if sign(term) == 1:
                    solver.add(x > 0)
        return unknowns[term]

    def fraction(formula: sp.Expr) -> list[Any]:
        ring = Ring((), [formula])
        ratio, variables = ring.ratio(formula), list(map(unknown, ring.symbols))

        def terms(polynomial: Any) -> Iterator[Any]:
            for powers, number in polynomial.terms():
                factors = (x for x, k in zip(variables, powers, strict=False) for _ in range(k))
                yield math.prod(factors, start=z3.RealVal(str(number), context))

        sides = [z3.Sum([z3.RealVal(0, context), *terms(side)]) for side in (ratio.top, ratio.bottom)]
        solver.add(sides[1] != 0)
        return sides

    def convert(part: Boolean) -> Any:
        if isinstance(part, sp.And | sp.Or):
            return (z3.And if isinstance(part, sp.And) else z3.Or)(list(map(convert, part.args)))
        if not part.is_Relational:
            return z3.BoolVal(bool(part), context)
        difference = part.lhs - part.rhs
        top, bottom = fraction(difference)
        for pole in sorted((p.base for p in difference.atoms(sp.Pow) if p.exp.is_negative), key=sp.default_sort_key):
            solver.add(fraction(pole)[0] != 0)
        compare = _RELATIONS[part.rel_op]
        return z3.If(bottom > 0, compare(top, 0), compare(-top, 0))

    symbols = sorted(statement.free_symbols | given.free_symbols, key=sp.default_sort_key)
    for symbol in symbols:
        unknown(symbol)
    solver.add(convert(given), z3.Not(convert(statement)))
    if (outcome := solver.check()) != z3.sat:
        return (True if outcome == z3.unsat else None), None
    point = {s: _number(solver.model().eval(unknowns[s], model_completion=True)) for s in symbols}
    if exact or (holds_at(given, point) and holds_at(statement, point) is False):
        return False, point
    return None, None


def _number(value: Any) -> sp.Expr:
    if not hasattr(value, "poly"):
        return sp.Rational(value.as_fraction())
    polynomial = sp.Poly([sp.Rational(c.as_fraction()) for c in value.poly()[::-1]], sp.Symbol("x"))
    return sp.rootof(polynomial.sqf_part(), value.index() - 1)
