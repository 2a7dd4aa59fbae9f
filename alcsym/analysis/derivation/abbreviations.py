"""Names for formulas in the parameters, and the signs of formulas that use them.

A name hides relations: k1 k2 - s g is positive only once k1 = s + m and k2 = g + m are written out. So every sign and
every identity is decided here, with the definitions in hand.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Set
from functools import cache
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.compact import by_denominators, compact, reduced_by
from alcsym.algebra.ring import evaluate, factor, whole_powers
from alcsym.algebra.signs import Formulas, is_zero, sign
from alcsym.analysis.setting import Setting
from alcsym.model.expressions import term_bound
from alcsym.model.parts import TIME
from alcsym.model.system import sources
from alcsym.text.markup import length

_SAMPLES = 3000
_FACTORED = 200  # terms, up to which a formula is written out to look for factors
_MOST_TERMS = 300_000  # beyond this bound on its terms, a formula is not written out to find its sign


class Abbreviations:
    """`formulas` holds each name's formula, in the parameters and in earlier names.

    A `bracket` such as 1 - p is a name too, so that the algebra does not multiply it out, but it is `shown` in full.
    The model's own names for formulas in the parameters count as names from the start. An exponent that is `pinned`
    stays a symbol in the formulas, and has its value whenever two are compared.
    """

    def __init__(self, setting: Setting) -> None:
        self.model = model = setting.model
        self.infected = model.infected or ()
        self.notation, self.symbols = setting.notation, setting.symbols()
        self.pinned: Formulas = {}
        self.brackets: set[sp.Symbol] = set()
        self.positive: set[sp.Symbol] = set()  # names that are used only where their formulas are positive
        self._signs: dict[tuple[sp.Expr, bool], int | None] = {}
        own = {p: v for p, v in model.parameters.items() if v is not None and not v.is_number}
        order = TopologicalSorter({p: formula.free_symbols for p, formula in own.items()}).static_order()
        self.formulas = {p: own[p] for p in order if p in own}
        self.formulas |= {name: f for name, f in model.definitions.items() if not f.has(*model.states, TIME)}
        for p in model.fractions:
            if self.known(1 - p) is None:
                self.bracket(1 - p)

    def bracket(self, total: sp.Expr) -> sp.Symbol:
        self.formulas[name := sp.Dummy("bracket")] = total
        self.brackets.add(name)
        return name

    def copy(self) -> Abbreviations:
        other = copy.copy(self)
        other.formulas, other.brackets, other._signs = dict(self.formulas), set(self.brackets), dict(self._signs)
        other.symbols, other.positive = self.symbols.copy(), set(self.positive)
        return other

    @property
    def meanings(self) -> Formulas:
        """The formula of each name that was made here, and which a page may therefore change."""
        theirs = {*self.brackets, *self.notation.names}
        return {name: self.shown(formula) for name, formula in self.formulas.items() if name not in theirs}

    def define(self, wishes: str, formula: sp.Expr) -> sp.Symbol:
        """A new name, which is the first of the `wishes` that is free. A # stands for a number."""
        self.formulas[symbol := self.symbols.new(*wishes.split())] = formula
        return symbol

    def known(self, formula: sp.Expr) -> sp.Symbol | None:
        """The name that already stands for this formula, if there is one."""
        symbols = self.inputs([formula])
        ordered = sorted(self.formulas, key=self.brackets.__contains__)
        alike = (name for name in ordered if self.inputs([name]) == symbols)
        return next((name for name in alike if self.equal(name, formula)), None)

    def name(self, name: str, formula: sp.Expr, signed: bool = False) -> sp.Expr:
        """A name for a formula, unless it has one or is too short. A minus sign stays outside, unless `signed`."""
        if length(self.shown(formula)) < 2 or formula.is_number:
            return formula
        if not signed and self.sign(formula) == -1:
            return -self.name(name, factor(-formula) if formula.is_Mul else -formula)
        found = self.known(formula)
        return found if found is not None and found not in self.brackets else self.define(name, formula)

    def held(self, formula: sp.Expr, longest: int = 99) -> sp.Expr:
        """A formula in the parameters as a product of symbols. Each sum in it is a bracket, or has a name if long."""
        product = sp.S.One
        for base, power in whole_powers(factor(formula)):
            if base.is_Add:
                flip = -1 if self.sign(base) == -1 or (self.sign(base) is None and base.as_coeff_Add()[0] < 0) else 1
                total = self.shortest(flip * base)
                if (name := self.known(total)) is None:
                    name = self.define("a#", total) if length(self.shown(total)) > longest else self.bracket(total)
                base = flip * name
            product *= base**power
        return product

    def shown(self, formula: Any) -> Any:
        """With the brackets back in place."""
        return self._without(self.brackets, sp.sympify(formula, strict=True))

    def written_out(self, formula: Any) -> Any:
        """In the parameters that are neither formulas nor pinned."""
        return self.unabbreviated(formula).xreplace(self.pinned)

    def unabbreviated(self, formula: Any) -> Any:
        return self._without(self.formulas.keys(), formula)

    def _without(self, names: Set[sp.Symbol], formula: Any) -> Any:
        """With these names replaced by their formulas, in which they are replaced in turn."""
        present = formula.free_symbols & names
        return formula.xreplace({name: self._without(names, self.formulas[name]) for name in present})

    def inputs(self, formulas: Iterable[sp.Expr]) -> set[sp.Symbol]:
        """The symbols that these formulas would hold once they were written out."""
        return sources(sp.Tuple(*formulas), self.formulas) - self.formulas.keys()

    def used(self, formulas: Iterable[Any]) -> Formulas:
        """The names that these formulas need, directly or not, in order and as they are shown."""
        needed = sources(sp.Tuple(*formulas), self.formulas)
        hidden = {*self.brackets, *self.model.parameters}
        return {name: self.shown(f) for name, f in self.formulas.items() if name in needed and name not in hidden}

    def cost(self, formulas: Iterable[sp.Expr]) -> int:
        """How much there is to read, with the definitions."""
        formulas = list(formulas)
        return sum(length(self.shown(f)) for f in formulas) + sum(length(f) + 2 for f in self.used(formulas).values())

    def shortest(self, formula: sp.Expr) -> sp.Expr:
        """A short form. It may use that k1 = s + m, either way round, and so make terms cancel."""
        sums = {
            name: total
            for name, total in self.formulas.items()
            if total.is_Add and (formula.has(name) or total.free_symbols <= formula.free_symbols)
        }
        options = dict.fromkeys([reduced_by(formula, sums), factor(formula)])
        forms = [*map(compact, options), *filter(None, map(by_denominators, options))]
        best = min((self._folded(form, sums) for form in forms), key=lambda e: length(self.shown(e)))
        return best.replace(lambda part: part.is_Mul, self.oriented)

    def refactored(self, formula: sp.Expr) -> sp.Expr:
        """Written out and factored, with the known names put back for its factors. Names can hide a common factor."""
        if term_bound(full := self.unabbreviated(formula)) > _FACTORED:
            return formula
        product = self.oriented(factor(full))
        return sp.Mul(*((self.known(base) or self.shortest(base)) ** k for base, k in whole_powers(product)))

    def oriented(self, formula: sp.Expr) -> sp.Expr:
        """A product in which no sum is always negative."""
        side, parts = 1, []
        for base, power in whole_powers(formula):
            flip = -1 if base.is_Add and formula.is_Mul and np.all(self.sampled(base)[:50] < 0) else 1
            side *= flip ** abs(power)
            parts.append((flip * base) ** power)
        return sp.Mul(side, *parts)

    def _folded(self, formula: sp.Expr, sums: Formulas) -> sp.Expr:
        """In each sum, put a name for its terms, or its terms for a name, where that is shorter."""

        def fold(total: sp.Expr) -> sp.Expr:
            for name, parts in sums.items():
                if total.has(name) or parts.free_symbols <= total.free_symbols:
                    total = min(total, total + (name - parts), total - (name - parts), key=length)
                for term in (term for term in sp.Add.make_args(total) if name in sp.Mul.make_args(term)):
                    spread = sp.Add(*(term / name * part for part in parts.args))  # as in m p + m (1 - p)
                    total = min(total, total - term + spread, key=length)
            return total

        return formula.replace(lambda part: part.is_Add, fold)

    def equal(self, first: sp.Expr, second: sp.Expr) -> bool:
        """Whether two formulas are proved to be the same."""
        with np.errstate(all="ignore"):
            apart = abs(self.sampled(first - second)) > 1e-6 * abs(self.sampled(first))
        if np.mean(apart) > 0.5:
            return False
        return is_zero(first - second) or is_zero(self.written_out(first - second))

    def sign(self, formula: sp.Expr, strict: bool = True) -> int | None:
        """The sign that is proved for all positive parameters, with the model's fractions below 1, or else None."""
        if formula.is_Mul or (formula.is_Pow and formula.exp.is_Integer):
            product = 1
            for base, k in whole_powers(formula):
                if (side := self.sign(base, strict)) is None and (strict or k % 2):
                    return None
                product *= 1 if side is None else side ** abs(k)
            return product
        if formula.is_Rational:
            return sign(formula)
        if formula.is_Symbol:
            known = formula in self.positive or formula not in self.formulas
            return 1 if known else self.sign(self.formulas[formula], strict)
        if (formula, strict) not in self._signs:
            self._signs[formula, strict] = None if self._changes_sign(formula) else self._proved_sign(formula, strict)
        return self._signs[formula, strict]

    def _changes_sign(self, formula: sp.Expr) -> bool:
        """Whether the samples have both signs, beyond rounding, so that no proof need be tried."""
        terms = [self.sampled(term) for term in sp.Add.make_args(formula)]
        with np.errstate(all="ignore"):
            total, noise = sum(terms), 1e-6 * sum(map(abs, terms))
        return bool(np.sum(total > noise) > 1 and np.sum(total < -noise) > 1)

    def _proved_sign(self, formula: sp.Expr, strict: bool) -> int | None:
        """Take the positive names as symbols. Failing that, write them out one by one, the latest first."""
        for name in (None, *reversed(self.formulas)):
            if name is not None:
                if not formula.has(name) or name in self.positive:
                    continue
                formula = formula.xreplace({name: self.formulas[name]})
            if term_bound(formula) > _MOST_TERMS:
                return None
            positive = all(self.sign(s) == 1 for s in formula.free_symbols)
            if positive and (found := sign(self.notation.in_range(formula), strict=strict)) is not None:
                return found
        return None

    def sampled(self, formula: sp.Expr, given: Mapping[sp.Symbol, Any] | None = None) -> Any:
        """A formula in floats, at a fixed set of random positive parameters, but for those `given`.

        This only suggests where to look, and decides nothing.
        """

        @cache
        def leaf(node: sp.Expr) -> Any:
            if node in self.formulas:
                sizes = evaluate(self.formulas[node], leaf)
                return np.where(sizes > 0, sizes, np.nan) if node in self.positive else sizes
            if node in self.pinned:
                return leaf(self.pinned[node])
            if node.is_Symbol:
                sharing = max((len(total.args) for total in self.notation.shares if total.has(node)), default=1)
                return (given or {}).get(node, _draws(node.name, node in self.model.fractions) / sharing)
            if node.is_number:
                return np.full(_SAMPLES, complex(node).real)
            inputs = list(node.free_symbols)
            if node.is_Pow:
                return evaluate(node.base, leaf) ** evaluate(node.exp, leaf)
            try:
                return sp.lambdify(inputs, node, "numpy", dummify=True)(*map(leaf, inputs)) + np.zeros(_SAMPLES)
            except (NameError, TypeError, ValueError, NotImplementedError):
                return np.full(_SAMPLES, np.nan)

        with np.errstate(all="ignore"):
            return evaluate(formula, leaf)

    def sample(self, index: int, formulas: Iterable[sp.Expr], given: Mapping[sp.Symbol, Any] | None = None) -> Formulas:
        """One of those sets of parameters as exact numbers, with the values of the names that the formulas need."""
        free = self.inputs(formulas)
        return self.valued({p: sp.Rational(f"{self.sampled(p, given)[index]:.12g}") for p in free})

    def valued(self, values: Formulas) -> Formulas:
        """These values, and those of the names that follow from them."""
        values = dict(values)
        for name, formula in self.formulas.items():
            if name not in values and formula.free_symbols <= values.keys():
                values[name] = formula.xreplace(values)
        return values


@cache
def _draws(name: str, fraction: bool) -> Any:
    """Values for one symbol, to three digits. They span two orders of magnitude at first, and later eight."""
    random = np.random.default_rng(list(name.encode()))
    sizes = np.round(random.uniform(1, 10, _SAMPLES), 2) * 10.0 ** np.floor(
        random.uniform(-1, 1, _SAMPLES) * np.linspace(1, 4, _SAMPLES)
    )
    return np.clip(np.round(sizes / (1 + sizes), 4), 1e-4, 1 - 1e-4) if fraction else sizes
