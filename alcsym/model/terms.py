"""Take a model's rates apart into terms that can be compared from one equation to another.

A term is a coefficient, which holds no state, times a shape, such as S·I/N. When one state loses a shape and another
gains it, people move from the first to the second. Nothing here decides that; see `moves`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.model.expressions import undefined

States = Collection[sp.Symbol]


@dataclass(frozen=True, eq=False)
class Term:
    """`coefficient` × `shape`. It is a `gain` or a loss by the sign that it is written with."""

    coefficient: sp.Expr
    shape: sp.Expr
    gain: bool

    @cached_property
    def rate(self) -> sp.Expr:
        return self.coefficient * self.shape

    @cached_property
    def factors(self) -> set[sp.Symbol]:
        """The states that the term is proportional to, or to a power of."""
        powers = (part.as_base_exp() for part in sp.Mul.make_args(self.shape))
        return {base for base, exponent in powers if base.is_Symbol and not exponent.is_negative}

    @cached_property
    def pools(self) -> list[sp.Expr]:
        """The brackets such as 1 - E - I, which stand for susceptibles who have no state of their own."""
        return [part for part in sp.Mul.make_args(self.shape) if part.is_Add]


_symbols = lru_cache(maxsize=4096)(lambda formula: frozenset(formula.free_symbols))


def _holds(formula: sp.Expr, states: States) -> bool:
    """`has`, which is slow when there are many states."""
    return not _symbols(formula).isdisjoint(states)


def _looks_negative(coefficient: sp.Expr) -> bool:
    """The written sign. A difference such as 1 - p is taken to be positive, and so p - 1 to be negative."""
    if coefficient.is_Add:
        return _looks_negative(min(coefficient.args, key=lambda part: (len(part.free_symbols), _looks_negative(part))))
    if coefficient.is_Mul:
        return sum(map(_looks_negative, coefficient.args)) % 2 == 1
    return bool(coefficient.is_number and coefficient.is_negative)


def _is_pool(bracket: sp.Expr, states: frozenset[sp.Symbol]) -> bool:
    """Whether a sum reads as a constant, less some states."""
    if not bracket.is_Add or all(any(f in states for f in sp.Mul.make_args(part)) for part in bracket.args):
        return False
    parts = [term for part in bracket.args for term in multiplied_out(part, states)]
    return any(shape == 1 for _, shape in parts) and all(_looks_negative(c) != (shape == 1) for c, shape in parts)


@lru_cache(maxsize=1024)
def multiplied_out(
    formula: sp.Expr, states: frozenset[sp.Symbol], own: sp.Symbol | None = None, pools: bool = True
) -> list[tuple[sp.Expr, sp.Expr]]:
    """The coefficient and the shape of each term. A bracket without states stays whole.

    With `pools`, the terms are those that a reader sees: a pool stays whole too, and so does the power of a sum. `own`
    is the state in whose equation they stand. Without, every numerator is multiplied out, and no denominator factored.
    """
    if not _holds(formula, states):
        return [(formula, sp.S.One)]
    if formula.is_Add:
        return [term for part in formula.args for term in multiplied_out(part, states, own, pools)]
    if formula.is_Pow and formula.exp.is_Integer and formula.exp < 0:  # one form for 1/(2 S + 2 I) and 1/(S + I)
        scale, rest = factor(formula.base).as_independent(*states, as_Add=False) if pools else formula.base.primitive()
        return [(scale**formula.exp, sp.Mul(*(part**formula.exp for part in sp.Mul.make_args(rest))))]
    if not pools and formula.is_Pow and formula.exp.is_Integer:
        parts = (formula.base,) * formula.exp
    elif formula.is_Mul:
        parts = formula.args
    else:
        return [(sp.S.One, formula)]
    negative, choices = sum(_looks_negative(p) for p in parts if not _holds(p, states)) % 2, []
    for part in parts:
        bracket = pools and part.is_Add and _holds(part, states)
        # In -I (g - b S) the bracket only collects two terms, but in -g I (1 - I) it is a pool.
        if bracket and _is_pool(part, states) and (not negative or part.has(*filter(None, [own]))):
            choices.append([(sp.S.One, part)])
        elif bracket and negative and _is_pool(-part, states):
            choices.append([(sp.S.NegativeOne, -part)])
        else:
            choices.append(multiplied_out(part, states, own, pools))
    return [(_times(c for c, _ in pairs), _times(s for _, s in pairs)) for pairs in product(*choices)]


def _times(parts: Iterable[sp.Expr]) -> sp.Expr:
    return sp.Mul(*(part for part in parts if part is not sp.S.One))


def terms_of(formula: sp.Expr, states: States, own: sp.Symbol | None = None) -> list[Term]:
    """The terms of one rate in the equation of the state `own`, whose exit rate g + m is split into g and m."""
    found = []
    for coefficient, shape in multiplied_out(formula, frozenset(states), own):
        number, rest = coefficient.as_coeff_Mul() if shape == own else (1, None)
        for part in [coefficient] if rest is None else (number * p for p in sp.Add.make_args(rest)):
            found.append(Term(part, shape, not _looks_negative(part)))
    return found


def without_common_denominator(formula: sp.Expr, infected: States, states: States) -> list[sp.Expr]:
    """Undo a sum such as ((b - g) S I - g I²)/(S + I): what the infected do alone is -g I, and the rest is b S I/N."""
    top, bottom = sp.fraction(formula)
    if not _holds(bottom, states) or len({term.gain for term in terms_of(top, states)}) < 2:
        return [formula]
    alone = formula.xreplace({x: sp.S.Zero for x in states if x not in infected})
    if undefined(alone) or sp.denom(alone := factor(alone)).has(*states):
        return [formula]
    return [sp.expand(alone), factor(formula - alone)]


def joined(terms: Sequence[Term], infected: States) -> list[Term]:
    """Put together the terms that cancel without infection, as S - S exp(-b I) is the one rate S (1 - exp(-b I))."""
    empty = dict.fromkeys(infected, sp.S.Zero)
    left = {term: term.shape.xreplace(empty) for term in terms if term.factors.isdisjoint(infected)}
    apart = [term for term, shape in left.items() if shape != 0 and not undefined(shape)]
    if not apart or factor(sp.Add(*(term.coefficient * left[term] for term in apart))) != 0:
        return list(terms)
    rate = factor(sp.Add(*(term.rate for term in apart)))
    return [*(term for term in terms if term not in apart), *([Term(sp.S.One, rate, True)] if rate != 0 else [])]


def netted(terms: Sequence[Term]) -> Term:
    """The sum of terms of one shape. It has the sign of the one with the fewest parameters, as b - e b has."""
    base = min(terms, key=lambda term: (len(term.coefficient.free_symbols), not term.gain))
    total = sp.Add(*(term.coefficient for term in terms))
    return Term(total, base.shape, bool(total > 0) if total.is_number else base.gain)


def regrouped(terms: Iterable[Term], own: sp.Symbol, vital: Collection[sp.Symbol]) -> list[Term]:
    """Put together the terms of one equation that are one rate, multiplied out, as b S I - e b S I is (1 - e) b S I.

    That is so when a gain and a loss have one shape, and either the parameters of one are all in the other, or the
    loss cannot be an outflow, since it goes on when the state `own` is empty. A `vital` rate is one that the uninfected
    have too: p m I - m I is then births and deaths, which stay apart.
    """

    def parameters(term: Term) -> frozenset[sp.Symbol]:
        return frozenset(sp.numer(term.coefficient).free_symbols)

    terms = list(terms)
    groups: dict[tuple[object, ...], list[Term]] = {}
    for term in terms:
        bases = [parameters(other) for other in terms if other.shape == term.shape]
        bases = [b for b in bases if b and b <= parameters(term) and not (term.shape == own and b <= set(vital))]
        base = min(bases, key=lambda b: (len(b), sorted(map(str, b))), default=term)
        groups.setdefault((term.shape, base if own in term.factors else None), []).append(term)
    mixed = {key for key, group in groups.items() if len({term.gain for term in group}) == 2}
    return [term for key, group in groups.items() for term in ([netted(group)] if key in mixed else group)]
