"""The forms that a model's rates can have: rational in the states, with roots of them, or neither."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from math import lcm
from typing import Any

import sympy as sp

from alcsym.algebra.extensions import Dual
from alcsym.algebra.ring import evaluate
from alcsym.model.expressions import derivative


def without_roots(parts: Sequence[sp.Expr]) -> tuple[dict[sp.Expr, tuple[sp.Dummy, int]], list[sp.Expr]]:
    """Write each u^(p/q) as r^p, for a new unknown r ≥ 0 with r^q = u. Gives r and q for each u, and the equations."""
    powers = [p for e in parts for p in e.atoms(sp.Pow) if p.exp.is_Rational and p.exp.q > 1 and not p.is_number]
    bases = sorted({p.base for p in powers}, key=sp.default_sort_key)
    roots = {u: (sp.Dummy(), lcm(*(p.exp.q for p in powers if p.base == u))) for u in bases}
    return roots, [r**q - in_roots(u, roots) for u, (r, q) in roots.items()]


def in_roots(formula: sp.Expr, roots: Mapping[sp.Expr, tuple[sp.Dummy, int]]) -> sp.Expr:
    """A formula in the unknowns of `without_roots`."""
    powers = [p for p in formula.atoms(sp.Pow) if p.base in roots and not p.exp.is_Integer] if roots else []
    return formula.xreplace({p: roots[p.base][0] ** (p.exp * roots[p.base][1]) for p in powers})


def gradients(rates: Iterable[sp.Expr], states: Collection[sp.Symbol], number: Callable[[sp.Expr], Any]) -> list[Dual]:
    """Each rate with its derivatives, in the field of `number`. Only a term that is not rational is differentiated."""

    def leaf(node: sp.Expr) -> Dual:
        if node.is_Atom:
            return Dual(number(node), {node: number(sp.S.One)} if node in states else {})
        return Dual(number(node), {x: number(derivative(node, x)) for x in node.free_symbols if x in states})

    return list(evaluate(sp.Tuple(*rates), leaf))
