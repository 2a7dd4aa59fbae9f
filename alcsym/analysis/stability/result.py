"""What `stability` returns, and how a proof is shown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import sympy as sp

from alcsym.analysis.stability.region import SIZE, Point, Region
from alcsym.model.parts import TIME
from alcsym.text.markup import Page, Sentence, Shown


@dataclass(frozen=True)
class Display:
    """Displayed lines, each with a left side, a relation and a right side."""

    rows: Sequence[tuple[Any, str, Any]]


Step = Sentence | Display


@dataclass(frozen=True)
class Argument:
    """A proof by this `method` that one equilibrium attracts every positive start, or the `steps` of a failed attempt.

    `function` never rises in the `region`, or only where its equalities hold if `tight`. It may hold symbols for the
    equilibrium. A proof for all parameters has `conditions`. None stands for "the equilibrium exists".
    """

    steps: Sequence[Step]
    region: Region
    method: str = ""
    function: sp.Expr | None = None
    tight: bool = False
    conditions: tuple[Any, ...] | None = ()

    @property
    def complete(self) -> bool:
        return bool(self.method)


def prime(x: sp.Expr) -> sp.Expr:
    return sp.Derivative(x, TIME)


def region_steps(region: Region) -> list[Step]:
    signs, names = {1: "≤", -1: "≥", 0: "="}, region.names
    moving = [(names.get(b.quantity, b.quantity), b) for b in region.bounds if b.rate != 0]
    said: list[Any] = ["At the given values, no" if region.values else "No", " state can become negative."]
    for bound in (b for b in region.bounds if b.rate == 0):
        said += [" Throughout, ", {bound.quantity: bound.level}, "."]
    for name, bound in (pair for pair in moving if pair[1].rate is None):
        said += [" Above ", bound.level, ", ", name, " falls."]
    rates = [(prime(name), signs[b.side], b.rate.xreplace({SIZE: name})) for name, b in moving if b.rate is not None]
    if rates:
        said += [" With ", {name: total for total, name in names.items()}, ", the"] if names else [" The"]
        said.append(" equations give" + ", each within the bounds before it," * (len(dict(moving)) > 1))
    levels = Display([(name, signs[b.side], b.level) for name, b in moving])
    ending: list[Step] = [("So no trajectory leaves the following region, and every one approaches it:",), levels]
    return [tuple(said), Display(rates), *ending * bool(moving)]


def _write(page: Page, steps: Sequence[Step]) -> None:
    for step in steps:
        if isinstance(step, Display):
            rows = [(f"{e.expr}'" if e.is_Derivative and not page.rich else e, right) for e, _, right in step.rows]
            page.equations(rows, [relation for _, relation, _ in step.rows])
        else:
            page.say(page.sentence(step))


@dataclass(frozen=True, repr=False)
class Stability(Shown):
    """Whether one `equilibrium` attracts every start with all states positive: the `verdict`, and its `reason`.

    Every trajectory ends in the `region`, where each of these formulas is not negative, and the `function` never rises
    there. It is None for a proof that needs none. A proof is `general` if it holds for all positive parameters on the
    same side of the threshold, and otherwise it is for the given values. The result is truthy only when proved.
    """

    verdict: Literal["proved", "refuted", "undecided"]
    reason: str
    general: bool
    equilibrium: Point | None
    region: tuple[sp.Expr, ...]
    function: sp.Expr | None
    _reason: Sentence = ()
    _sections: Sequence[tuple[str, Sequence[Step]]] = ()

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def _describe(self, page: Page) -> None:
        page.say(f"{page.strong(self.verdict.capitalize() + '.')} {page.sentence(self._reason)}")
        for heading, steps in self._sections:
            page.say(page.heading(page.words(heading)))
            _write(page, steps)
