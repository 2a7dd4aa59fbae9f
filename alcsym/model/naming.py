"""Named formulas such as N = S + I + R, written out and put back, and the range of fractions. It knows no model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, is_zero, sign
from alcsym.errors import InputError, place
from alcsym.model.expressions import check_terms, defined, substituted
from alcsym.text.markup import Page, Sentence

Definitions = Mapping[sp.Symbol, sp.Expr]
# The symbols in a formula that is written out, by what is written out in it. Each level of names can double them.
_MAX_SIZE = {"definitions": 50_000, "parameters": 10_000}
# The sizes beyond which shortening is slow and gains little: by factoring, and in any way.
_WORTH_FACTORING = 300
_WORTH_SHOWING = 3000


def size(formula: sp.Expr) -> int:
    """How many names and numbers a formula has. The -1 of a difference or a quotient is not one."""
    return sum(not part.args and part != -1 for part in sp.preorder_traversal(formula))


def write_out(formula: sp.Expr, definitions: Definitions, kind: str = "definitions") -> sp.Expr:
    """The formula without any name of the `definitions`, which are written out already."""
    used = {name: definitions[name] for name in formula.free_symbols if name in definitions}
    if not used:
        return formula
    if sum(formula.count(name) * size(value) for name, value in used.items()) > _MAX_SIZE[kind]:
        raise InputError(f"with its {kind} written out, it would have more than {_MAX_SIZE[kind]:,} symbols")
    written = defined(substituted(formula, used), f"with its {kind} written out, {formula}")
    return check_terms(written) if kind == "definitions" else written  # a parameter may only be needed as a number


def resolved(written: Definitions, kind: str = "definitions") -> Formulas:
    """Definitions, or "parameters", that may use each other, each written out. They keep their order."""
    uses = {name: [s for s in formula.free_symbols if s in written] for name, formula in written.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " -> ".join(map(str, error.args[1][::-1]))
        raise InputError(
            f"{kind} are defined by each other, in a circle: {circle}. Write one of them without the next"
        ) from None
    done: Formulas = {}
    for name in order:
        with place(f"{kind}.{name.name}"):
            done[name] = defined(write_out(written[name], done, kind), "its value")
    return {name: done[name] for name in written}


def means(short: sp.Expr, formula: sp.Expr, definitions: Definitions) -> bool:
    """Whether `short` is exactly the formula, once both are written out."""
    first, second = short.xreplace(definitions), formula.xreplace(definitions)
    return bool(first == second or is_zero(first - second))


def shortened(formula: sp.Expr, definitions: Definitions) -> sp.Expr:
    """An equal formula, with the names of the definitions wherever they make it shorter.

    >>> S, I, N = sp.symbols("S I N")
    >>> shortened(S * I / (S + I), {N: S + I})
    I*S/N
    """
    short = formula
    for name, value in sorted(definitions.items(), key=lambda item: -size(item[1])):
        if size(value) > 1 and value.free_symbols and value.free_symbols <= short.free_symbols:
            short = min(short, short.subs(value, name), key=size)
            if value.is_Add and value.free_symbols <= short.free_symbols and size(short) <= _WORTH_FACTORING:
                short = min([short, *_gathered(short, name, value)], key=size)
    return short if short is formula or means(short, formula, definitions) else formula


def _gathered(formula: sp.Expr, name: sp.Symbol, total: sp.Add) -> Iterator[sp.Expr]:
    """Ways to find a sum that has been multiplied out. With k = a + b, putting k - b for a turns a x + b x into k x."""
    for term in [term for term in total.args if term.is_Symbol and total.count(term) == 1][:3]:
        spread = [part for part in formula.atoms(sp.Add) if total.free_symbols <= part.free_symbols]
        sums = {part: factor(part.xreplace({term: name - total + term})) for part in spread if part.is_polynomial()}
        yield formula.xreplace({part: short for part, short in sums.items() if size(short) < size(part)})


@dataclass(frozen=True)
class Notation:
    """What a result needs of its model, to speak of it as on paper.

    Those are its `definitions`, its `fractions`, the `names` that are taken, and the symbol for the reproduction
    number `R0`. `fixed` has the parameters that the analysis replaced by numbers, or by formulas in the others.
    `shares` are sums of fractions, such as p + q, that are below 1 too. No two of them have a fraction in common.
    """

    definitions: Definitions = field(default_factory=dict, compare=False)
    fractions: tuple[sp.Symbol, ...] = ()
    names: tuple[sp.Symbol, ...] = field(default=(), compare=False)
    R0: sp.Symbol = sp.Symbol("R0")
    fixed: Definitions = field(default_factory=dict, compare=False)
    shares: tuple[sp.Expr, ...] = ()

    def short(self, formula: Any) -> Any:
        """A formula or a matrix as it is shown."""
        if formula.is_Matrix:
            return formula.applyfunc(self.short)
        return shortened(formula, self.definitions) if self.definitions and size(formula) < _WORTH_SHOWING else formula

    def in_range(self, formula: sp.Expr) -> sp.Expr:
        """With p/(1 + p) for each fraction p, which covers 0 < p < 1 as the new p covers all positive numbers.

        Likewise p/(1 + p + q) for a share. Where u > 0, exp(-u) is some number 1/(1 + v) with a new positive v.
        """
        wholes = {p: p for p in self.fractions} | {p: total for total in self.shares for p in total.args}
        chart = {p: p / (1 + whole) for p, whole in wholes.items()}
        falling = [e for e in formula.atoms(sp.exp) if sign(e.args[0].xreplace(chart)) == -1]
        return formula.xreplace(chart | {e: 1 / (1 + sp.Dummy()) for e in falling})

    def sign(self, formula: sp.Expr, *, strict: bool = True) -> int | None:
        """The sign for all positive symbols with the fractions below 1, or None if it is not shown to have one."""
        found = sign(formula, strict=strict)
        if found is None and formula.has(sp.exp, *self.fractions):
            return sign(self.in_range(formula), strict=strict)
        return found

    def given(self, conditions: Sequence[sp.Basic] = ()) -> tuple[sp.Basic, ...]:
        """These conditions, with all others that a general statement rests on, but that parameters are positive."""
        fixed = (sp.Eq(p, value, evaluate=False) for p, value in self.fixed.items())
        conditions = tuple(dict.fromkeys([*conditions, *(sp.Lt(total, 1) for total in self.shares)]))
        sums = [c.lts.args for c in conditions if isinstance(c, sp.Lt) and c.gts == 1 and c.lts.is_Add]
        implied = [p for terms in sums if all(sign(term) == 1 for term in terms) for p in terms]  # as by p + q < 1
        return (*fixed, *conditions, *(sp.Lt(p, 1) for p in self.fractions if p not in implied))

    def for_all(self, conditions: Sequence[sp.Basic] = (), which: str = "all") -> Sentence:
        """The same in words. No result may say "for all parameters" in any other way."""
        if self.fixed:
            words: Sentence = ("for ", dict(self.fixed), f" and {which} positive values of the other parameters")
        else:
            words = (f"for {which} positive parameters",)
        for k, condition in enumerate(self.given(conditions)[len(self.fixed) :]):
            words += (" and " if k else " with ", condition)
        return words

    def begin(self, page: Page, *formulas: Any) -> None:
        """Tell a page the names that are taken, with those in some formulas, and say what was fixed."""
        page.symbols.know([*self.names, *(s for formula in formulas for s in formula.free_symbols)])
        if self.fixed:
            page.say(page.sentence(("This is for ", dict(self.fixed), ".")))


PLAIN = Notation()
