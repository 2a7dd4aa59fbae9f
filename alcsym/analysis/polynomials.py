"""Read a polynomial with symbolic coefficients, as a user gives it."""

from __future__ import annotations

from itertools import dropwhile
from typing import Any

import sympy as sp

from alcsym.algebra.ring import Ratio, Ring, coefficients, degree, exact
from alcsym.algebra.signs import is_zero
from alcsym.errors import InputError
from alcsym.model.expressions import defined, expression
from alcsym.model.naming import PLAIN, Notation


def read_polynomial(polynomial: Any, variable: Any, *, real: bool = True) -> tuple[Ring, list[Ratio]]:
    """The coefficients, highest power first. Symbols of one name are one symbol, whatever their assumptions."""
    polynomial = expression(polynomial) if isinstance(polynomial, str) else exact(polynomial)
    symbols = sorted((s for s in polynomial.free_symbols if not s.is_Dummy), key=lambda s: len(s.assumptions0))
    named = {s.name: s for s in symbols}
    polynomial = polynomial.xreplace({s: named[s.name] for s in symbols})
    if not isinstance(variable, sp.Expr) or variable not in polynomial.free_symbols:
        variable = named[str(variable)] if str(variable) in named else expression(variable)
    if real:
        defined(polynomial, str(polynomial))
    ring = Ring((variable,), [polynomial])
    ratio = ring.ratio(polynomial)
    terms = [Ratio.of(c, ratio.bottom) for c in reversed(coefficients(ratio.top, 0))]
    if not all(g.is_Symbol for g in ring.symbols):  # to the ring, sqrt(a)^2 - a is not zero
        terms = list(dropwhile(lambda c: is_zero(ring.expanded(c.top)), terms))
    if len(terms) < 2 or degree(ratio.bottom, 0) > 0 or any(g.has(variable) for g in ring.symbols[1:]):
        raise InputError(f"{polynomial} is not a polynomial of degree 1 or more in {variable}")
    return ring, terms


def known_sign(formula: sp.Expr, notation: Notation = PLAIN) -> int | None:
    """The sign for all positive symbols, with any fractions below 1. A symbol declared negative leaves it open."""
    return None if any(s.is_positive is False for s in formula.free_symbols) else notation.sign(formula)
