"""Sign claims for all positive parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import sympy as sp

from alcsym.algebra import prover
from alcsym.budget import SECONDS, OutOfTime, within
from alcsym.markup import Page, Shown
from alcsym.model.expressions import condition


@dataclass(frozen=True, repr=False)
class Proof(Shown):
    """A `verdict`, the `reason` for it, and for a refuted claim a `witness`. It is truthy only when proved."""

    verdict: Literal["proved", "refuted", "undecided"]
    reason: str
    witness: dict[sp.Symbol, sp.Expr] | None = None

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def _describe(self, page: Page) -> None:
        place = f" at {page.assignments(self.witness)}" if self.witness else ""
        page.say(f"{page.strong(self.verdict.capitalize())}: {self.reason}{place}.")


def _all(parts: Any) -> Any:
    return sp.And(*(condition(part, None) for part in (parts if isinstance(parts, list | tuple) else [parts])))


def prove(claim: Any, given: Any = (), *, seconds: float | None = SECONDS) -> Proof:
    """Whether `claim` holds for all positive values of its symbols at which it is defined and `given` holds.

    Each is a comparison, as text or sympy, or a list of them. The signs of coefficients are tried first, then simple
    points, then z3 with a fixed amount of effort. Side conditions that nothing satisfies prove nothing.

    >>> prove("a^2 + b^2 >= 2*a*b").verdict, prove("a*b < 1", given="a + b < 2").verdict, prove("a > b").verdict
    ('proved', 'proved', 'refuted')
    """
    statement, conditions = _all(claim), _all(given)
    if prover.evident(statement):
        return Proof("proved", "by the signs of its coefficients")
    if (point := prover.simple_counterexample(statement, conditions)) is not None:
        relaxed = statement.replace(sp.Gt, sp.Ge).replace(sp.Lt, sp.Le)  # a clear miss convinces more than a tie
        return Proof("refuted", "it fails", prover.simple_counterexample(relaxed, conditions) or point)
    try:
        holds, point = within(seconds, "", prover.search, statement, conditions)
        if holds and within(seconds, "", prover.search, sp.false, conditions)[0]:
            return Proof("undecided", "no positive values satisfy the side conditions")
    except OutOfTime:
        return Proof("undecided", f"z3 was stopped after {seconds:g} s")
    if holds is None:
        return Proof("undecided", "z3 did not decide it within its limit of effort")
    return Proof("proved", "z3 shows that there is no counterexample") if holds else Proof("refuted", "it fails", point)
