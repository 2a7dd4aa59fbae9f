"""Named formulas, such as N = S + I + R: write them out, and put their names back."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from alcsym.algebra.signs import is_zero
from alcsym.errors import InputError, place
from alcsym.model.expressions import check_terms, defined, substituted

Definitions = Mapping[sp.Symbol, sp.Expr]
_MAX_SIZE = 50_000  # each level of definitions can double the size of what is written out


def size(formula: sp.Expr) -> int:
    """How many names and numbers a formula has. The -1 of a difference or a quotient is not one."""
    return sum(not part.args and part != -1 for part in sp.preorder_traversal(formula))


def write_out(formula: sp.Expr, definitions: Definitions) -> sp.Expr:
    """The formula without any name of the `definitions`, which are written out already."""
    used = {name: definitions[name] for name in formula.free_symbols if name in definitions}
    if not used:
        return formula
    if sum(formula.count(name) * size(value) for name, value in used.items()) > _MAX_SIZE:
        raise InputError(f"with its definitions written out, it would have more than {_MAX_SIZE:,} symbols")
    return check_terms(defined(substituted(formula, used), f"with its definitions written out, {formula}"))


def resolved(written: Definitions) -> dict[sp.Symbol, sp.Expr]:
    """Definitions that may use each other, each written out. They keep their order."""
    uses = {name: [s for s in formula.free_symbols if s in written] for name, formula in written.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " -> ".join(map(str, error.args[1][::-1]))
        raise InputError(f"definitions go round in a circle: {circle}. Write one of them without the next") from None
    done: dict[sp.Symbol, sp.Expr] = {}
    for name in order:
        with place(f"definitions.{name}"):
            done[name] = write_out(written[name], done)
    return {name: done[name] for name in written}


def means(short: sp.Expr, formula: sp.Expr, definitions: Definitions) -> bool:
    """Whether `short` is exactly the formula, once both are written out."""
    first, second = (sp.sympify(e.xreplace(definitions)) for e in (short, formula))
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
    return short if short is formula or means(short, formula, definitions) else formula
