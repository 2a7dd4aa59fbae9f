"""Short parameter values at which a claim can be seen to fail. Floats suggest them, and each is checked exactly."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.signs import Formulas
from alcsym.algebra.statements import holds_at
from alcsym.analysis.proofs import read
from alcsym.referee.subject import Subject

_DRAWS = 20_000
_TRIED = 60  # of those that the floats let pass, for each list of conditions
_NEAR = (0.99, 0.9, 1.1)  # multiples of the threshold. Bistability is often found only just below it


def candidates(
    subject: Subject, given: Sequence[Any], *wishes: Sequence[Any], near: bool = False
) -> Iterator[Formulas]:
    """Values that meet the conditions `given`. Those that also meet a list of `wishes` come first.

    They are the model's own, and then have one digit each. If `near`, every second has R0 close to 1.
    """
    names, needed = subject.parameters, [*subject.assumed, *given]
    draws, statement, seen = _draws(subject, near), read(needed), set()
    met = _met(needed, names, draws)
    rows = (np.flatnonzero(met & _met(wish, names, draws)) for wish in (*wishes, ()))
    for row in chain.from_iterable(islice(found, _TRIED) for found in rows):
        values = {p: sp.Rational(f"{size:.12g}") for p, size in zip(names, draws[row], strict=True)}
        if (key := tuple(values.values())) not in seen and holds_at(statement, values):
            seen.add(key)
            yield values
    if not seen and (point := subject.proves(sp.false, given).witness) is not None:  # the region is narrow
        yield {p: point.get(p, sp.Rational(1, 10)) for p in names}


def _draws(subject: Subject, near: bool) -> np.ndarray:
    """A row for each draw. The first lie between 0.1 and 0.9, and later ones between 0.001 and 900."""
    names, random = subject.parameters, np.random.default_rng(0)
    shape, spread = (_DRAWS, len(names)), np.minimum(np.arange(_DRAWS) / 400, 2.9)[:, None]
    draws = random.integers(1, 10, shape) * 10.0 ** np.round(spread * random.uniform(-0.8, 1, shape) - 1)
    for k, p in enumerate(names):
        if p in subject.model.fractions:
            draws[:, k] = np.where(draws[:, k] < 1, draws[:, k], random.integers(1, 10, _DRAWS) / 10)
        if p in subject.setting.totals:
            draws[: _DRAWS // 2, k] = 1
        draws[0, k] = subject.values.get(p, draws[0, k])
    if near and subject.lever:
        p, root = subject.lever
        sizes = (_floats(root, names, draws) * random.choice(_NEAR, _DRAWS))[1::2]
        draws[1::2, names.index(p)] = [float(f"{size:.3g}") if size > 0 else 1 for size in sizes]
    return draws


def _floats(formula: Any, names: Sequence[sp.Symbol], draws: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.broadcast_to(sp.lambdify(names, formula, "numpy", dummify=True)(*draws.T), len(draws))


def _met(conditions: Sequence[Any], names: Sequence[sp.Symbol], draws: np.ndarray) -> np.ndarray:
    return np.all([np.ones(len(draws), bool), *(_floats(condition, names, draws) for condition in conditions)], axis=0)


def about(number: sp.Expr) -> sp.Expr:
    """A value to show: as it is if it is short, and else to four digits."""
    short = sp.Rational(f"{float(number):.4g}")
    return short if short == number else sp.Float(short)
