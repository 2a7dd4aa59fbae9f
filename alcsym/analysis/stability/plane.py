"""Global stability in the plane, by Dulac's test and the theorem of Poincaré and Bendixson.

A limit set in the plane is an equilibrium, or holds a cycle or a loop of orbits between equilibria. That is also so if
the system only tends to a planar one (Thieme 1992, J. Math. Biol. 30, 755-763). An equilibrium on the boundary that
repels is reached only along the boundary, and fewer than three invariant edges cannot close a loop.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import chain

import sympy as sp

from alcsym.algebra.effort import effort
from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas
from alcsym.analysis.points import Equilibria, Equilibrium
from alcsym.analysis.stability.boundary import repels, settled, siphons
from alcsym.analysis.stability.dulac import divergence, dulac
from alcsym.analysis.stability.fields import eliminated
from alcsym.analysis.stability.laurent import star
from alcsym.analysis.stability.region import StateRegion
from alcsym.analysis.stability.result import Argument, Display, Step, prime
from alcsym.model.core import Model
from alcsym.text.markup import decimal
from alcsym.text.symbols import Label

_METHOD = "the theorem of Poincaré and Bendixson"


@dataclass(frozen=True)
class _Plane:
    """The `model` in one or two states. Others are `solved` for, or are `downstream` and feed nothing back."""

    model: Model
    solved: Formulas
    downstream: tuple[sp.Symbol, ...]

    def steps(self, region: StateRegion) -> list[Step]:
        said: list[Step] = []
        if self.downstream:
            said.append(("The other states do not depend on ", self.downstream, ", which settles if they do."))
        if self.solved or self.downstream:
            lead = "In the limit " if any(b.rate != 0 for b in region.equalities) else "Put "
            where = (lead, self.solved, ", which leaves") if self.solved else ("That leaves",)
            said += [where, Display([(prime(x), "=", rate) for x, rate in self.model.odes.items()])]
        return said


def _planar(region: StateRegion) -> _Plane | None:
    odes, core = region.levelled(region.equalities), list(region.states)
    while sinks := [x for x in core if not any(odes[y].has(x) for y in core if y != x)][: len(core) - 1]:
        core.remove(sinks[-1])
    if not settled(region, {x: star(x) for x in core}):
        core = list(region.states)
    for kept in (core, list(region.states)):
        laws = [b for b in region.equalities if b.quantity.free_symbols & odes.keys() <= set(kept)]
        solved = region.solved(laws, region.model.infected or ())
        if 0 < len(states := tuple(x for x in kept if x not in solved)) <= 2:
            parameters = {p: None for p in region.model.parameters if p not in region.values}
            equations = {x: sp.sympify(odes[x].xreplace(solved)) for x in states}
            bounds, fractions = (*states, *solved.values()), region.model.fractions
            model = Model("", states, parameters, equations=equations, bounds=bounds, fractions=fractions)
            return _Plane(model, solved, tuple(x for x in region.states if x not in kept))
    return None


def _no_cycle(plane: _Plane, region: StateRegion) -> list[Step] | None:
    if len(plane.model.states) == 1:
        return [("A single equation has no cycle.",)]
    odes, solved = region.levelled(region.equalities), plane.solved
    divergence_with = partial(divergence, odes, solved, plane.model.states)
    states = [*plane.model.states, *solved]
    usual = (1 / sp.Mul(*(x for x in states if x in (region.model.infected or ()))), 1 / sp.Mul(*states))
    if (weight := next((w for w in usual if region.sign(divergence_with(w)) == -1), None)) is None:
        with effort(None):  # the search for a weight has its own limits
            test = dulac(plane.model)
        if not test.excludes_cycles or test.sign != -1:
            return None
        weight = test.weight.xreplace({value: x for x, value in solved.items()})
    div = divergence_with(weight)
    if any(region.sign(term) != -1 for term in sp.Add.make_args(div)):
        div = factor(div)  # over one denominator, a positive term may cancel
    reason = "It is" if region.sign(div) == -1 else "An exact computation, which is not shown, proves it"
    return [
        ("With Dulac's weight ", weight, ", the divergence is"),
        Display([(Label("div"), "=", region.short(div))]),
        (f"{reason} negative, so no cycle lies inside the region.",),
    ]


def in_plane(region: StateRegion) -> Argument | None:
    """For all parameters, provided that the equilibria on the boundary repel.

    If every inner equilibrium is a sink, their basins are open and fill the interior, which is connected. So there is
    exactly one.
    """
    if (plane := _planar(region)) is None or (edges := siphons(region, region.states)) is None or len(edges) > 2:
        return None
    model, rest = plane.model, {x: star(x) for x in region.states}
    odes = {x: rate for x, rate in region.levelled(region.equalities).items() if x not in plane.downstream}
    embedding = sp.Matrix([plane.solved.get(x, x) for x in odes]).jacobian(model.states)
    slopes = sp.Matrix([odes[x] for x in model.states]).jacobian(list(odes)) * embedding
    if (chart := eliminated(region, (region.odes[x] for x in odes))) is None:
        return None
    determinant = factor((-slopes).det(method="berkowitz").xreplace(rest).xreplace(chart))
    if region.sign(determinant) != 1 or (cycles := _no_cycle(plane, region)) is None:
        return None
    steps = [
        *plane.steps(region),
        *cycles,
        ("At any equilibrium with positive states, which a star marks, minus the Jacobian has the determinant",),
        Display([(Label("det"), "=", determinant)]),
        (
            f"It is positive, so every such equilibrium is stable. By {_METHOD}, every positive start ends at one of "
            "them. Their basins are open and cannot meet, so there is only one.",
        ),
    ]
    return Argument(steps, region, _METHOD, tight=True)


def in_plane_at(region: StateRegion, found: Equilibria, point: Equilibrium) -> Argument | None:
    """At the given values, where `point` is the one stable equilibrium among all that were `found`."""
    if (plane := _planar(region)) is None or (edges := siphons(region, region.states)) is None:
        return None
    others = [other for other in found if other is not point]
    leaving = [max((repels(region, zero, other) for zero in edges), key=len, default=()) for other in others]
    if len(edges) > 2 or not all(leaving):
        return None
    for other in found:  # what is downstream must settle at each, also where a state is zero
        known = {x: star(x) if other.sign(x) else sp.S.Zero for x in region.states if x not in plane.downstream}
        if settled(region, known) is None:
            return None
    inner = all(point.sign(x) for x in region.states if x not in plane.downstream)
    unringed: list[Step] = [("A cycle would surround an equilibrium, and there is none inside the region.",)]
    if (cycles := _no_cycle(plane, region) if inner else unringed) is None:
        return None
    eigenvalues = ", ".join(decimal(z, 4) for z in point.eigenvalues)
    loop = " So no positive start ends at one of them, and the invariant edges are too few to form a loop."
    ending = (
        f"The equilibrium is locally stable, with the eigenvalues {eigenvalues}.",
        *((" Every other equilibrium lies on the boundary.", *chain(*leaving), loop) if others else ()),
        f" By {_METHOD}, every trajectory ends at it.",
    )
    return Argument([*plane.steps(region), *cycles, ending], region, _METHOD, tight=True)
