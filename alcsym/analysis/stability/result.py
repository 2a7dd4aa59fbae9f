"""What `stability` returns, and how a proof is shown."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import sympy as sp

from alcsym.algebra.signs import Formulas
from alcsym.analysis.stability.region import SIZE, StateRegion
from alcsym.model.parts import TIME
from alcsym.text.markup import Page, Sentence, Shown

NAMED = 7  # a coefficient of more symbols than this gets a name, so that a function fits on a line


@dataclass(frozen=True)
class Display:
    """Displayed lines, each with a left side, a relation and a right side."""

    rows: Sequence[tuple[Any, str, Any]]


@dataclass(frozen=True)
class Definition:
    """Steps that define a symbol. They are left out of a document that has defined it already."""

    symbol: sp.Symbol
    steps: Sequence[Step]


@dataclass(frozen=True)
class Proved:
    """A theorem as it is shown: its `statement`, and the `steps` of its proof."""

    statement: Sentence
    steps: Sequence[Step]


@dataclass(frozen=True)
class Attempt:
    """The `steps` of a proof that failed. They are working, which a section for a paper leaves out."""

    steps: Sequence[Step]


# A dictionary shows nothing. It has the meanings of the abbreviations in the steps that follow.
Step = Sentence | Display | Definition | Proved | Attempt | Formulas


@dataclass(frozen=True)
class Argument:
    """A proof by this `method` that an `equilibrium` attracts every positive start, or the `steps` of a failed try.

    `function` never rises in the `region`, or only where its equalities hold if `tight`. It may hold symbols for the
    equilibrium. A proof for all parameters has `conditions`. None stands for "the equilibrium exists". It is `narrow`
    if they ask for more than that, or than one side of R0 = 1.

    The conditions may use a number, such as R1, that the steps `before` the theorem define. Each of the lists in
    `given` then implies them, in the parameters and R0. The steps `after` the proof draw consequences.
    """

    steps: Sequence[Step]
    region: StateRegion
    method: str = ""
    function: sp.Expr | None = None
    tight: bool = False
    conditions: tuple[Any, ...] | None = ()
    equilibrium: str = "endemic"
    narrow: bool = False
    given: tuple[tuple[Any, ...], ...] = ()
    before: Sequence[Step] = ()
    after: Sequence[Step] = ()

    @property
    def complete(self) -> bool:
        return bool(self.method)

    @property
    def hypotheses(self) -> tuple[tuple[Any, ...], ...]:
        """Lists of conditions on the parameters and R0, any one of which is enough for the theorem."""
        return self.given or ((self.conditions,) if self.complete and self.conditions is not None else ())

    def stating(self, statement: Sentence) -> list[Step]:
        return [*self.before, Proved(statement, self.steps), *self.after] if self.complete else [Attempt(self.steps)]


def prime(x: sp.Expr) -> sp.Expr:
    return sp.Derivative(x, TIME)


def region_steps(region: StateRegion) -> list[Step]:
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
        said.append(
            " equations give, each within the bounds before it," if len(dict(moving)) > 1 else " equations give"
        )
    levels = Display([(name, signs[b.side], b.level) for name, b in moving])
    ending: list[Step] = [("So no trajectory leaves the following region, and every one approaches it:",), levels]
    return [region.meanings, tuple(said), Display(rates), *(ending if moving else ())]


def _write(page: Page, steps: Sequence[Step]) -> None:
    for step in steps:
        if isinstance(step, dict):
            page.meanings = {**page.meanings, **step}
        elif isinstance(step, Definition):
            _write(page, () if step.symbol in page.symbols.defined else step.steps)
        elif isinstance(step, Attempt):
            _write(page, step.steps if page.working else ())
        elif isinstance(step, Proved):
            with page.theorem(page.sentence(step.statement)):
                _write(page, step.steps)
        elif isinstance(step, Display):
            page.equations([(left, right) for left, _, right in step.rows], [sign for _, sign, _ in step.rows])
        else:
            page.say(page.sentence(step))


@dataclass(frozen=True)
class Theorem:
    """An `equilibrium` attracts every positive start, for all positive parameters that meet the conditions in `given`.

    It is the "free" one, the "endemic" one with all states positive, or another on the "boundary". The conditions are
    in the model's own parameters, with R0 written out. In a model from which a state was eliminated, that state must be
    positive at the start too, and `starts` says so.
    """

    equilibrium: str
    given: tuple[sp.Basic, ...]
    starts: tuple[sp.Basic, ...] = ()


@dataclass(frozen=True, repr=False)
class Stability(Shown):
    """Whether one `equilibrium` attracts every start with all states positive: the `verdict`, and its `reason`.

    Every trajectory ends in the `region`, where each of these formulas is not negative, and the `function` never rises
    there. It is None for a proof that needs none. A proof is `general` if it holds for all parameters that meet the
    conditions in its `reason`, and otherwise it is for the given values. The result is truthy only when proved.

    `theorems` lists all that was proved for general parameters, whatever the verdict.
    """

    verdict: Literal["proved", "refuted", "undecided"]
    reason: str
    general: bool
    equilibrium: Formulas | None
    region: tuple[sp.Expr, ...]
    function: sp.Expr | None
    _reason: Sentence = ()
    _sections: Sequence[tuple[str, Sequence[Step]]] = field(default=(), compare=False)
    _names: tuple[sp.Symbol, ...] = ()
    _theorems: Callable[[], tuple[Theorem, ...]] = field(default=tuple, compare=False)
    _narrow: bool = False  # the proof asks for more than one side of R0 = 1

    @cached_property
    def theorems(self) -> tuple[Theorem, ...]:
        return self._theorems()  # only now, since R0 may be long when it is written out

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def _describe(self, page: Page) -> None:
        page.symbols.know(self._names)
        if page.working or self.verdict == "refuted":
            page.say(f"{page.strong(self.verdict.capitalize() + '.')} {page.sentence(self._reason)}")
        for heading, steps in self._sections:
            if page.working or not all(isinstance(step, Attempt) for step in steps):
                page.say(page.heading(page.words(heading)))
                _write(page, steps)
