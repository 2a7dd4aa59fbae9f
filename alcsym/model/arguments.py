"""Checks on the arguments that users pass, each with an error that names the cause."""

from __future__ import annotations

import keyword
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from alcsym.errors import InputError, unknown
from alcsym.model.expressions import expression
from alcsym.text.order import spelled


def mapping(value: Any, what: str) -> Mapping[Any, Any]:
    """An argument that maps names to something. None is an empty one."""
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{what} must be a mapping from names, not {value!r}")
    return value or {}


def interval(ends: Any) -> tuple[sp.Expr, sp.Expr]:
    """Two increasing numbers."""
    pair = [expression(end, ()) for end in ends] if several(ends) else []
    if len(pair) != 2 or pair[0] >= pair[1]:
        raise InputError(f"expected two increasing numbers, not {ends!r}")
    if max(map(abs, pair)) > 10**300:
        raise InputError("an end is out of range: the limit is 1e300")
    return pair[0], pair[1]


def several(value: Any) -> bool:
    """Whether this is a collection of items. Text is one item."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def whole(value: Any, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value}")
    return int(value)


def fraction(value: Any) -> Fraction:
    number = expression(value, ())
    return Fraction(number if number.is_Rational else float(number))


def check_seconds(seconds: float) -> None:
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 < seconds <= 10**6:
        raise InputError(f"the time limit must be a positive number of seconds, up to a million, not {seconds!r}")


def split_names(names: Any) -> list[str]:
    return list(map(str, names)) if several(names) else str(names).replace(",", " ").split()


def symbol_named(name: str, valid: Iterable[sp.Symbol], kind: str) -> sp.Symbol:
    symbols = {s.name: s for s in valid}
    plain = name[:-1] if name not in symbols and name.endswith("_") and keyword.iskeyword(name[:-1]) else name
    if plain not in symbols and len(alike := [s for s in symbols if spelled(s) == spelled(plain)]) == 1:
        plain = alike[0]  # beta for β, and β for beta
    if plain not in symbols:
        raise unknown(kind, name, symbols)
    return symbols[plain]
