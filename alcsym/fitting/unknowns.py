"""What a fit may change: parameters and initial values, each with a first guess and a range."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.signs import Formulas
from alcsym.errors import InputError, place
from alcsym.fitting.tables.observations import Data
from alcsym.model.arguments import split_names
from alcsym.model.core import Model, restarted, untied
from alcsym.model.expressions import expression
from alcsym.model.lookup import declared
from alcsym.model.values import initial_formulas, valued, written_out


@dataclass(frozen=True)
class Unknown:
    """`symbol` is a parameter of the freed model, and `name` is how the user wrote it."""

    name: str
    symbol: sp.Symbol
    guess: float  # never 0: without a value to go by, it is a likely order of magnitude
    low: float
    high: float
    state: sp.Symbol | None  # if it is an initial value


def _symbol(model: Model, name: str) -> sp.Symbol:
    """A parameter, or a state: D, D(0), D0 and D_0 all mean its initial value."""
    stem = re.sub(r"(\(0\)|_?0)$", "", name)
    return model.symbols(stem if name not in declared(model) and stem in map(str, model.states) else name)


def _range(ends: Any, default: tuple[float, float]) -> tuple[float, float]:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"expected two numbers, not {ends}")
    low, high = (
        usual if end is None or end == "" else float(end if str(end) in ("inf", "-inf") else expression(end, ()))
        for end, usual in zip(ends, default, strict=True)
    )
    if not low < high:
        raise InputError(f"the lower end {low:g} is not below the upper end {high:g}")
    return low, high


def freed(model: Model, data: Data, free: Any, bounds: Mapping[Any, Any], lead: float) -> tuple[Model, list[Unknown]]:
    """The model with a parameter for each free initial value, and the unknowns. The data begin after `lead`."""
    names: dict[sp.Symbol, str] = {}
    for name in split_names(free):
        if (symbol := _symbol(model, name)) in names:
            raise InputError(f"{name} is listed twice among the free names")
        names[symbol] = name
    if not names:
        raise InputError("name at least one parameter or initial value to fit")
    ranges = {_symbol(model, str(name)): ends for name, ends in bounds.items()}
    for symbol in ranges:
        if symbol not in names:
            raise InputError(f"{symbol} has bounds, but is not free")
    if model.initial is None and not set(model.states) - set(model.population[:1]) <= set(names):
        initial_formulas(model)  # says that there are none
    initial, unknowns = dict(model.initial or dict.fromkeys(model.states, sp.S.Zero)), []
    for symbol, name in names.items():
        state = symbol if symbol in model.states else None
        value = initial[symbol].xreplace(model.values) if state else model.values.get(symbol)
        guess = float(value) if value is not None and value.is_number else 0.0
        if symbol in data.formulas and not (lead and guess):  # the first row is the better guess
            seen = data.values[data.times == 0, data.formulas.index(symbol)]
            guess = next(iter(seen[seen > 0].tolist()), guess)
        with place(f"the bounds of {name}"):
            low, high = _range(ranges.get(symbol, (None, None)), (-math.inf if guess < 0 else 0.0, math.inf))
            if state and low < 0:
                raise InputError("a state cannot be negative")
        usual = np.nanmax(np.abs(data.values)) / 10 or 1 if state else 1 / (lead + data.times[-1])
        guess = min(max(guess, low), high) or min(float(usual), max(-low, high))
        unknowns.append(Unknown(name, sp.Symbol(f"{symbol}(0)") if state else symbol, guess, low, high, state))
    symbols = [unknown.symbol for unknown in unknowns]
    guesses = {unknown.symbol: expression(unknown.guess) for unknown in unknowns}
    model = replace(model, parameters={**model.parameters, **guesses})
    starts = {unknown.state: unknown.symbol for unknown in unknowns if unknown.state}
    model = restarted(replace(untied(model, names), initial=initial), starts)
    if any(total.has(*symbols) for total in written_out(model, data.shares_of, symbols)):
        raise InputError("percentages of a total cannot be fitted while that total is free. Head the columns as D/N")
    return replace(model, initial=_balanced(model, symbols, names)), unknowns


def _balanced(model: Model, symbols: list[sp.Symbol], free: Collection[sp.Symbol]) -> Formulas:
    """Keep the total, by letting the largest state that is not free take up the difference. Equal ones share it."""
    initial = dict(initial_formulas(model))
    if model.total is None:
        return initial
    gap = written_out(model, model.total - sp.Add(*map(initial.get, model.population)), symbols)
    if not sp.expand(gap).has(*symbols):
        return initial
    if not (sizes := {x: float(valued(model, initial[x])) for x in model.population if x not in free}):
        raise InputError(
            f"the initial values sum to {model.total}, so one of them follows from the others. Leave it out"
        )
    largest = [x for x in sizes if sizes[x] == max(sizes.values())]
    return initial | {x: initial[x] + gap / len(largest) for x in largest}
