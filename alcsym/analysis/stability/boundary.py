"""What a trajectory can do in the long run where some states are zero, or are known to be constant.

The limit set of a bounded trajectory consists of whole orbits, which stay in the region for all past and future time.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from alcsym.algebra.matrices import inverse, product
from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, is_zero
from alcsym.analysis.points import Equilibrium
from alcsym.analysis.stability.bounds import hurwitz
from alcsym.analysis.stability.region import StateRegion
from alcsym.analysis.threshold.infected import _siphons
from alcsym.text.markup import Sentence, decimal

Group = tuple[sp.Symbol, ...]


def settled(region: StateRegion, known: Formulas) -> Formulas | None:
    """The one point at which a whole orbit can be, if these states are constant on it. None if that is not shown.

    A stable linear system has only one solution that is bounded for all time, its equilibrium. So has
    y' = -g y, if g stays positive. The states are settled by these two rules, from upstream to downstream.
    """
    point = dict(known)
    if region.empty_without(x for x in point if point[x] == 0):
        return None
    while free := [x for x in region.states if x not in point]:
        solved = region.solved([replace(b, quantity=b.quantity.xreplace(point)) for b in region.equalities])
        found = {x: factor(value) for x, value in solved.items() if not value.has(*free)}
        for tied in ({}, solved):
            odes = {x: factor(region.odes[x].xreplace(point).xreplace(tied)) for x in free if x not in tied}
            found = found or _upstream(region, odes)
        if not found:
            return None
        point |= found
    return {x: point[x] for x in region.states}


def _upstream(region: StateRegion, odes: Formulas) -> Formulas:
    links = [(x, y) for x in odes for y in odes if odes[x].has(y)]
    for group in sp.utilities.iterables.strongly_connected_components((list(odes), links)):
        rates, origin = sp.Matrix([odes[x] for x in group]), dict.fromkeys(group, sp.S.Zero)
        slopes = rates.jacobian(group).applyfunc(factor)
        constant = rates.xreplace(origin)
        if not slopes.has(*odes) and not constant.has(*odes) and hurwitz(region, slopes):
            return dict(zip(group, product(inverse(slopes), -constant), strict=True))
    return next(({x: sp.S.Zero} for x, rate in odes.items() if region.above_zero(factor(-rate / x))), {})


def siphons(region: StateRegion, among: Iterable[sp.Symbol]) -> list[Group] | None:
    """The least sets of states that can be zero together on a whole orbit, and hold one of these. None if unknown.

    A state cannot have been negative just before, so where it is zero, each of its gains is zero too.
    """
    gains = (s * c for x, f in region.odes.items() for s, c in region.terms(f.xreplace({x: sp.S.Zero})).items())
    if not all(region.sign(gain) == 1 for gain in gains):
        return None
    valued = replace(region.model, flows=(), equations=region.odes)
    found = [zero for zero in _siphons(valued, set(among)) if not region.empty_without(zero)]
    least = [tuple(x for x in region.states if x in zero) for zero in found if not any(z < zero for z in found)]
    return sorted(least, key=lambda zero: list(map(region.states.index, zero)))


@dataclass(frozen=True)
class RestingFace:
    """On the face where the states `zero` vanish, the only whole orbit is the equilibrium `point`.

    `growth` is the Jacobian of those states there. It is irreducible and has no negative entry off its diagonal.
    """

    zero: Group
    point: Formulas
    growth: sp.Matrix


def faces(region: StateRegion, among: Iterable[sp.Symbol]) -> list[RestingFace] | None:
    """The faces that could hold a limit set in which one of these states vanishes, if they are simple and apart.

    A limit set is connected, so one that lies in these faces is one of their equilibria.
    """
    found = []
    if (groups := siphons(region, among)) is None:
        return None
    for zero in groups:
        if (point := settled(region, dict.fromkeys(zero, sp.S.Zero))) is None:
            return None
        growth = _growth(region, zero).xreplace(point).applyfunc(factor)
        feeding = [entry for (i, j), entry in growth.todok().items() if i != j]
        apart = all(any(region.sign(point[x]) == 1 for x in other) for other in groups if other != zero)
        if not (
            apart and all(region.sign(e) == 1 for e in feeding) and len(growth.strongly_connected_components()) == 1
        ):
            return None
        found.append(RestingFace(zero, point, growth))
    return found


def _growth(region: StateRegion, zero: Group) -> sp.Matrix:
    return sp.Matrix([region.odes[x] for x in zero]).jacobian(zero)


def repels(region: StateRegion, zero: Group, point: Equilibrium) -> Sentence:
    """A sum w·x of states that vanish at an equilibrium and grows near it, so that no positive start ends there.

    It grows if w > 0 and w J > 0. The left Perron vector in floats suggests w, and the signs are checked exactly.
    Without such a sum, the sentence is empty.
    """
    growth = _growth(region, zero)
    if any(point.sign(x) for x in zero):
        return ()
    rates, vectors = np.linalg.eig(np.array(growth.xreplace(point.values), dtype=float).T)
    perron = abs(vectors[:, rates.real.argmax()])
    for digits in (3, 14):
        weights = sp.Matrix([[sp.Rational(f"{w:.{digits}g}") for w in perron / perron.max()]])
        if all(w > 0 for w in weights) and all(not is_zero(g) and point.sign(g) == 1 for g in weights * growth):
            place = {x: sp.Rational(f"{value:.4g}") for x, value in point.values.items()}
            eigenvalue = f" grows. The Jacobian there has the eigenvalue {decimal(rates.real.max(), 4)}."
            return " Near the equilibrium at about ", place, ", the value of ", weights.dot(zero), eigenvalue
    return ()
