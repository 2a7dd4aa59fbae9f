"""What must hold for a formula to be real and defined."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

# Functions that are real for every real argument.
_TOTAL = (sp.exp, sp.sin, sp.cos, sp.atan, sp.sinh, sp.cosh, sp.tanh, sp.Abs, sp.Min, sp.Max)
_STEPS = (sp.floor, sp.ceiling, sp.sign, sp.Heaviside)


class Requirement(NamedTuple):
    """`formula` stands in `relation` to zero, or else the whole has this `fault`.

    The relation "real" is for a term whose domain is not known here, such as an undefined function.
    """

    formula: sp.Expr
    relation: str
    fault: str


def requirements(*formulas: sp.Basic) -> tuple[Requirement, ...]:
    """The requirements of every part, innermost first, so that each makes sense once those before it hold.

    Those that a glance settles for positive symbols are listed too, since a state may be zero.

    >>> a, b = sp.symbols("a b")
    >>> [(r.formula, r.relation) for r in requirements(1 / (1 - sp.sqrt(a - b)))]
    [(a - b, '>='), (1 - sqrt(a - b), '!=')]
    """
    return tuple(dict.fromkeys(r for formula in formulas if not formula.is_Symbol for r in _of(formula)))


@lru_cache(maxsize=4096)
def _of(term: sp.Basic) -> tuple[Requirement, ...]:
    if term.is_Rational or term.is_Add or term.is_Mul or isinstance(term, _TOTAL + _STEPS):
        return requirements(*term.args)
    if term.is_Pow:
        base, exponent = term.args
        if exponent.is_Integer:
            own = [Requirement(base, "!=", "divides by zero")] if exponent < 0 else []
        else:
            own = [Requirement(base, ">=", "is not real")]
            own += [] if plainly_positive(exponent) else [Requirement(base, "!=", "divides by zero")]
    elif isinstance(term, sp.log):
        own = [Requirement(term.args[0], ">", "takes the logarithm of a number that is not positive")]
    elif isinstance(term, sp.tan):
        own = [Requirement(sp.cos(term.args[0]), "!=", "divides by zero")]
    else:
        return () if term.is_number and term.is_real else (Requirement(term, "real", "is not real"),)
    return (*requirements(*term.args), *own)


def plainly_positive(term: sp.Expr) -> bool:
    """Whether it is built from symbols and positive numbers by sums, products and powers. This is a shortcut."""
    if term.is_Add or term.is_Mul:
        return all(map(plainly_positive, term.args))
    if term.is_Pow:
        return bool(term.exp.is_Rational) and plainly_positive(term.base)
    return bool(term.is_Symbol or (term.is_Rational and term.p > 0))
