"""Printed numbers."""

from __future__ import annotations

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import sympy as sp

from alcsym.algebra.ring import exact
from alcsym.algebra.signs import Formulas, sign
from alcsym.errors import AnalysisError, InputError
from alcsym.model.values import valued
from alcsym.referee.subject import Finding, Subject
from alcsym.text.markup import decimal


def digits(printed: Any, derived: Any) -> tuple[str, str]:
    """The verdict on a number's digits, which may be rounded or truncated, and the evidence."""
    if not isinstance(printed, str) or not re.fullmatch(r"-?\d+(\.\d+)?([eE][-+]?\d{1,3})?", printed):
        raise InputError('give the printed number as text, such as "0.10", so that it keeps its digits')
    value, written = sp.sympify(derived, strict=True), Decimal(printed).as_tuple()
    if not (isinstance(value, sp.Expr) and value.is_number and value.is_real):
        raise InputError(f"the derived value must be a real number, not {derived}")
    unit, gap = sp.Integer(10) ** written.exponent, exact(value) - sp.Rational(printed)
    outward = -gap if printed.startswith("-") else gap
    found = f"Printed {printed}, derived {decimal(value, max(6, len(written.digits) + 2))}"
    rounds, truncates = sign(unit**2 / 4 - gap**2), sign(outward * (unit - outward))
    if rounds in (0, 1):
        return "reproduced", found + "."
    if truncates == 1:
        return "reproduced", found + ", truncated in print."
    if rounds is None or truncates is None:
        return "unchecked", found + ", too close to the next digit to tell."
    return "refuted" if value.has(sp.Float) else "corrected", found + "."


def number(subject: Subject, claim: Mapping[str, Any]) -> Finding:
    """A formula in the states is taken at the endemic equilibrium. Of several, any may be the one that is meant."""
    formula, printed = subject.formula(claim["number"]), claim.get("printed")
    printed = str(printed) if isinstance(printed, Decimal | int) else printed  # a model file keeps the digits
    values = subject.values
    shares = {N: sp.S.One for N in subject.setting.totals if N in subject.parameters and N not in values}
    sizes = _sizes(subject, formula, values | shares)
    if shares and sizes != _sizes(subject, formula, values | dict.fromkeys(shares, sp.Integer(2))):
        raise InputError(f"it depends on the total {next(iter(shares))}, which needs a value")
    witness = {p: v for p, v in (subject.setting.fixed | values).items() if v.is_number}
    if not sizes:
        return Finding("refuted", ("At ", witness, " there is no endemic equilibrium."), witness)
    found = [digits(printed, size) for size in sizes]
    verdict, evidence = min(found, key=lambda pair: (pair[0] != "reproduced", pair[0] != "unchecked"))
    several = f" There are {len(sizes)} endemic equilibria." if sizes[1:] else ""
    wrong = verdict in ("corrected", "refuted")
    return Finding(verdict, (evidence + several,), witness if wrong else None)


def _sizes(subject: Subject, formula: sp.Expr, values: Formulas) -> list[sp.Expr]:
    """The stable equilibria come first."""
    if not formula.has(*subject.model.states):
        return [valued(subject.at(values), formula)]
    if not (points := subject.points(values)).isolated:
        raise AnalysisError("the equilibria are not isolated")
    endemic = sorted(filter(subject.is_endemic, points), key=lambda point: point.stability != "stable")
    return [point[formula] for point in endemic]
