"""Descartes' rule for the endemic polynomial, with only the cases that the parameters can reach."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.ring import Ring, factor
from alcsym.algebra.signs import Formulas, sign_at
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.descartes import possible_counts

_ROUNDS = 25


@dataclass(frozen=True)
class Case:
    """With these `signs` of the coefficients, the number of positive roots is one of `positive`.

    The signs occur at the parameters in `witness`. Without one, the case was neither found nor ruled out.
    """

    signs: tuple[int, ...]
    positive: tuple[int, ...]
    witness: Formulas | None


def cases(names: Abbreviations, coefficients: Sequence[sp.Expr], signs: Sequence[int | None]) -> tuple[Case, ...]:
    """Each choice of the open signs, but for those that are proved impossible."""
    sampled = np.sign([names.sampled(c) for c in coefficients]).T.tolist()
    unknown, impossible = [k for k, s in enumerate(signs) if s is None], set()
    for i, j in combinations(unknown, 2):
        if not {(row[i], row[j]) for row in sampled} >= set(product((1, -1), repeat=2)):
            impossible |= {(i, a, j, b) for a, b in _excluded(names, coefficients[i], coefficients[j])}
    sides = {k: _two_sides(coefficients[k]) for k in unknown}
    return tuple(
        Case(chosen, possible_counts(chosen), _witness(names, coefficients, chosen, sides))
        for chosen in product(*((1, -1) if s is None else (s,) for s in signs))
        if not any(chosen[i] == a and chosen[j] == b for i, a, j, b in impossible)
    )


def _two_sides(formula: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The terms with a plus sign and those with a minus sign, once it is multiplied out: formula = plus - minus."""
    ring = Ring((), [formula])
    ratio = ring.ratio(formula)
    plus = ring.context.from_dict({powers: number for powers, number in ratio.top.terms() if number > 0})
    bottom = ring.expanded(ratio.bottom)
    return ring.expanded(plus) / bottom, ring.expanded(plus - ratio.top) / bottom


def _witness(
    names: Abbreviations, coefficients: Sequence[sp.Expr], chosen: tuple[int, ...], sides: dict[int, Any]
) -> Formulas | None:
    """Parameters at which the coefficients have the `chosen` signs, checked exactly.

    Floats suggest them. If no random sample will do, the next are drawn round the tenth that came closest.
    """
    free = sorted(names.inputs(coefficients), key=str)
    given, random = {p: names.sampled(p) for p in free}, np.random.default_rng(0)
    for _ in range(_ROUNDS):
        with np.errstate(all="ignore"):
            pairs = {k: [names.sampled(side, given) for side in pair] for k, pair in sides.items()}
            margins = [chosen[k] * (plus - minus) / (abs(plus) + abs(minus)) for k, (plus, minus) in pairs.items()]
            margins += [names.sampled(1 - total, given) for total in names.notation.shares]
            closeness = np.nan_to_num(np.min([names.sampled(sp.S.One), *margins], axis=0), nan=-2)
        best = int(np.argmax(closeness > 1e-6) if closeness.max() > 1e-6 else closeness.argmax())
        if closeness[best] > 1e-6:
            point = names.sample(best, coefficients, given)
            exact = tuple(sign_at(c.xreplace(point), {}) for c in coefficients)
            return {p: point[p] for p in free} if exact == chosen else None
        parents = random.choice(np.argsort(-closeness)[: len(closeness) // 10], len(closeness))
        for p, values in given.items():
            step = np.exp(random.normal(size=len(parents)) * 10 ** random.uniform(-2, 0.7, len(parents)))
            if p in names.model.fractions:
                given[p] = np.clip(1 / (1 + step * (1 / values[parents] - 1)), 1e-4, 1 - 1e-4)
            else:
                given[p] = np.clip(values[parents] * step, 1e-6, 1e6)
    return None


def _excluded(names: Abbreviations, first: sp.Expr, second: sp.Expr) -> set[tuple[int, int]]:
    """Pairs of signs that two coefficients cannot have together.

    Take u and v of known sign, such that v·first - u·second is never negative. Then v·first cannot be negative while
    u·second is positive; and the other way round. Good choices are the slopes in a symbol in which both coefficients
    are linear, so that it cancels, and the sums of their positive terms.
    """
    shared = sorted(first.free_symbols & second.free_symbols, key=str)
    slopes = [(factor(first.diff(symbol)), factor(second.diff(symbol)), symbol) for symbol in shared]
    choices = [(u, v) for u, v, symbol in slopes if not u.has(symbol) and not v.has(symbol)]
    for u, v in (*choices, (_two_sides(first)[0], _two_sides(second)[0])):
        s, t = names.sign(u), names.sign(v)
        if s and t and (side := names.sign(factor(v * first - u * second), strict=False)) is not None:
            return {(-k * t, k * s) for k in ((side,) if side else (1, -1))}
    return set()
