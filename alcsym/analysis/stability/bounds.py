"""Find the bounds of the feasible region, by comparison.

If L' ≤ φ(L), and φ is negative above a level, then L ends at or below that level and never rises past it. A bound may
use those before it, since a trajectory comes as close to them as we like.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, is_zero
from alcsym.analysis.jacobian import stable_when
from alcsym.analysis.setting import Setting
from alcsym.analysis.stability.region import SIZE, Bound, StateRegion
from alcsym.model.core import Model


def feasible(setting: Setting, values: Mapping[sp.Symbol, sp.Expr]) -> StateRegion:
    """The conservation laws, and bounds on each population, each sum that a rate divides by, and each state left."""
    model = setting.model
    pairs = (sp.Tuple(law.quantity, law.level).xreplace(values) for law in setting.laws)
    conserved = (Bound(quantity, 0, level, sp.S.Zero) for quantity, level in pairs)
    region = StateRegion(setting, values, tuple(conserved))
    for total in _populations(model):
        if not total.free_symbols <= region.caps.keys():
            region = region.within(*_both_sides(region, total))
    divisors = {p.base for rate in region.odes.values() for p in rate.atoms(sp.Pow) if p.exp.is_negative}
    for total in sorted(divisors, key=lambda d: [not d.has(x) for x in model.states]):
        if all(term in model.states for term in sp.Add.make_args(total)) and not region.above_zero(total):
            limit = factor(region.rate(total).xreplace(region.solved(region.equalities[::-1], total.free_symbols)))
            found = _both_sides(region, total)
            inflow = [bound for side in (1, -1) for bound in _linear(region, total, limit, side)]
            region = region.within(*(found if any(b.side <= 0 for b in found) else _joined(inflow, limit)))
    for _ in model.states:
        free = [x for x in model.states if x not in region.caps]
        totals = (total for family in (free, [_closed(region, x) for x in free], [sp.Add(*free)]) for total in family)
        if not free or not (found := next(filter(None, (_both_sides(region, total) for total in totals)), [])):
            break
        region = region.within(*found)
    # A lower bound is kept only where it serves: for a denominator, or to keep a population from dying out.
    needless = [] if sp.Tuple(*divisors).has(*model.states) else [b for b in region.bounds if _fed(b)]
    return StateRegion(setting, values, tuple(bound for bound in region.bounds if bound not in needless))


def _fed(bound: Bound) -> bool:
    return bound.side == -1 and bound.rate is not None and bound.rate.xreplace({SIZE: sp.S.Zero}) != 0


def _populations(model: Model) -> list[sp.Expr]:
    """The sums of states between which people move: one equation gains a term that another loses."""
    terms = {x: set(sp.Add.make_args(sp.expand_mul(sp.expand_mul(rate)))) for x, rate in model.odes.items()}
    moves = [(x, y) for x in terms for y in terms if any(-term in terms[y] for term in terms[x])]
    moves += [(flow.source, flow.target) for flow in model.flows if flow.source and flow.target]
    return [sp.Add(*group) for group in sp.utilities.iterables.connected_components((list(terms), moves)) if group[1:]]


def _closed(region: StateRegion, x: sp.Symbol) -> sp.Expr:
    """The state, plus such multiples of others that the nonlinear gains cancel, as for a predator and its prey."""
    total = x
    for _ in region.states:
        terms = region.terms(region.rate(total))
        gains = [s for s, c in terms.items() if not s.is_Atom and region.sign(c) == 1 and _cap(region, s) is None]
        for y in (y for y in region.states if gains and not total.has(y)):
            if region.sign(loss := region.terms(region.odes[y]).get(gains[0], sp.S.Zero)) == -1:
                total += factor(-terms[gains[0]] / loss) * y
                break
    return total


def _cap(region: StateRegion, shape: sp.Expr) -> sp.Expr | None:
    """An upper bound on a product of bounded states, times something that is largest where they are all zero."""
    powers = [part for part in sp.Mul.make_args(shape) if part.as_base_exp()[0].is_Symbol and part.as_base_exp()[1] > 0]
    monomial = sp.Mul(*powers)
    peak = (shape / monomial).xreplace(dict.fromkeys(region.states, sp.S.Zero))
    if not monomial.free_symbols <= region.caps.keys() or peak.has(sp.zoo, sp.nan):
        return None
    return monomial.xreplace(region.caps) * peak if region.sign(peak - shape / monomial, False) in (0, 1) else None


def _both_sides(region: StateRegion, total: sp.Expr) -> list[Bound]:
    rate = region.rate(total)
    rate = rate if sp.denom(factor(rate)).has(*region.states) else factor(rate)
    found = [next(_comparisons(region, total, rate, side), None) for side in (1, -1)]
    return _joined([bound for bound in found if bound], rate) if found[0] else []


def _joined(bounds: list[Bound], rate: sp.Expr) -> list[Bound]:
    """An upper and a lower bound are one limit if the rate is just what both compare it with."""
    if len(bounds) == 2 and all(
        b.rate is not None and is_zero(b.rate.xreplace({SIZE: b.quantity}) - rate) for b in bounds
    ):
        return [replace(bounds[0], side=0)]
    return bounds


def _comparisons(region: StateRegion, total: sp.Expr, rate: sp.Expr, side: int) -> Iterator[Bound]:
    """Each way found to compare the rate with a function of the total alone."""
    weights, size, empty = region.weights(total), SIZE, dict.fromkeys(region.states, sp.S.Zero)
    # The rate may be highest, or lowest, when everyone is in one class. That gives linear and logistic growth.
    for x, weight in weights.items():
        extreme = factor(rate.xreplace(empty | {x: size / weight}))
        if extreme.has(sp.zoo, sp.nan) or not extreme.is_polynomial(size):
            continue
        *top, c = sp.Poly(extreme, size).all_coeffs()
        if len(top) in (1, 2) and region.sign(top[0]) == -1 and region.sign(c, strict=False) in (0, 1):
            a, b = -top[0], top[-1]
            level = factor(c / a if len(top) == 1 else (b + sp.sqrt(b**2 + 4 * a * c)) / (2 * a) if c else b / a)
            compared = extreme.xreplace({size: total})
            settles = region.sign(level) == 1 or (level == 0 and side == 1)
            if settles and region.sign(side * (compared - rate), strict=False) in (0, 1):
                yield Bound(total, side, level, c - a * size if len(top) == 1 else c + b * size - a * size**2)
    yield from _linear(region, total, rate, side)
    # A state that limits itself, as in x' = x (a + c y - b x), is compared through its rate for each member.
    if side == 1 and total.is_Symbol and rate.xreplace({total: sp.S.Zero}) == 0:
        terms = [c * shape / total for shape, c in region.terms(rate).items() if shape != total or region.sign(c) != -1]
        for bound in _linear(region, total, sp.Add(*terms), side):
            yield replace(bound, rate=SIZE * bound.rate)
    # A share x that gains in proportion to 1 - x only falls above 1, at least as fast as it would alone.
    brackets = region.rate(total).atoms(sp.Add) if side == 1 and total.is_Symbol else ()
    for level in (factor(total - b / b.diff(total)) for b in sp.ordered(brackets) if region.sign(b.diff(total)) == -1):
        if not level.has(*empty) and region.sign(level) == 1:
            above = rate.xreplace({total: level + size})
            alone = above.xreplace(empty)
            if region.sign(alone) == -1 and region.sign(alone - above, strict=False) in (0, 1):
                yield Bound(total, 1, level, None)


def _linear(region: StateRegion, total: sp.Expr, rate: sp.Expr, side: int) -> Iterator[Bound]:
    """Compare with a - b·total, where b is the least or the greatest rate of loss, and a holds all that is left."""
    weights, terms = region.weights(total), region.terms(rate)
    losses = {x: factor(-terms.pop(x, sp.S.Zero) / w) for x, w in weights.items()}
    rates = list(dict.fromkeys(loss for loss in losses.values() if region.sign(loss) == 1))
    rates = [b for b in rates if not any(region.sign(side * (b - other)) == 1 for other in rates)]
    if not rates:
        return
    b, a = (sp.Min if side == 1 else sp.Max)(*rates), terms.pop(sp.S.One, sp.S.Zero)
    terms |= {x: (b - loss) * weights[x] for x, loss in losses.items() if region.sign(loss) != 1}
    for shape, c in terms.items():
        if region.sign(side * c * shape, strict=False) not in (0, -1):
            if side == -1 or region.sign(c) != 1 or (cap := _cap(region, shape)) is None:
                return
            a += c * cap
    if region.sign(a) == 1 or (a == 0 and side == 1):
        yield Bound(total, side, factor(a / b), factor(a) - b * SIZE)


def hurwitz(region: StateRegion, matrix: sp.MatrixBase) -> bool:
    """Whether every eigenvalue is proved to have a negative real part."""
    return all(region.sign(condition) == 1 for condition in stable_when(matrix))


def sharpened(region: StateRegion, rest: Formulas) -> StateRegion:
    """The region with x ≤ x0 for as many states as possible, where x0 is an equilibrium at which the others are zero.

    If (x - x0)' ≤ A (x - x0) for a set of states, and A is stable with no negative entry off its diagonal, then they
    end below x0 (Kamke's comparison theorem). A gain from a state outside the set is first bounded through its
    population, as ω R ≤ ω (N0 - S).
    """
    present = [x for x in region.states if rest[x] != 0]
    reached = [b for b in region.sums if is_zero(b.quantity.xreplace(rest) - b.level)]
    slopes = {x: {y: factor(region.odes[x].diff(y).xreplace(rest)) for y in present} for x in present}

    def row(x: sp.Symbol, chosen: list[sp.Symbol]) -> Formulas | None:
        found = dict(slopes[x])
        for y in (y for y in present if y not in chosen and region.sign(found[y]) == 1):
            for weights in [region.weights(b.quantity) for b in reached if b.quantity.has(y)][:1]:
                found = {z: factor(slope - found[y] * weights.get(z, 0) / weights[y]) for z, slope in found.items()}
        found = {y: found[y] for y in chosen}
        cooperative = all(region.sign(slope, strict=False) in (0, 1) for y, slope in found.items() if y != x)
        compared = sp.Add(*(slope * (y - rest[y]) for y, slope in found.items()))
        return found if cooperative and region.shows(compared - region.odes[x], tight=True) else None

    chosen = present
    while None in (rows := {x: row(x, chosen) for x in chosen}).values():
        chosen = [x for x in chosen if rows[x] is not None]
    kept = {x: found for x, found in rows.items() if found}
    if all(is_zero(region.caps[x] - rest[x]) for x in chosen):
        return region
    if not hurwitz(region, sp.Matrix([list(found.values()) for found in kept.values()])):
        return region
    rates = {x: sp.Add(*(sp.factor_terms(slope * y) for y, slope in found.items())) for x, found in kept.items()}
    rates = {x: rate + factor(-rate.xreplace(rest)) for x, rate in rates.items()}
    return region.within(*(Bound(x, 1, rest[x], rate) for x, rate in rates.items()))
