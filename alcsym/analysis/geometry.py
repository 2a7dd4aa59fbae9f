"""Where trajectories can go: invariance of the admissible set, and Dulac's test against cycles."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from alcsym.algebra.domain import Requirement, requirements
from alcsym.algebra.ring import factor
from alcsym.algebra.signs import RELATIONS, samples, sign, sign_at
from alcsym.algebra.statements import compare
from alcsym.analysis.proofs import Proof, prove
from alcsym.errors import InputError
from alcsym.markup import Page, Shown, length
from alcsym.model.conservation import restrict, with_levels
from alcsym.model.core import TIME, Model, check_model, declared, formulas, poles
from alcsym.model.expressions import expression, undefined

_WEIGHTS, _POWERS = 64, (0, -1, 1, -2)  # candidates for a Dulac weight, and the powers of a face in one
_SMOOTH = (sp.exp, sp.log, sp.sin, sp.cos, sp.tanh)


def _charts(model: Model, face: sp.Expr | None = None) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Substitutions whose positive values cover the interior of the admissible set, or of one face of it."""
    if not all(x in model.bounds for x in model.states):
        return
    start = {face: sp.S.Zero} if face in model.states else {}
    if face is None or start:
        yield start
    for bound in model.bounds:
        weights = {x: -bound.diff(x) for x in model.states if bound.has(x) and x not in start}
        size = bound.xreplace(dict.fromkeys(model.states, sp.S.Zero))
        simplex = weights and all(not w.has(*model.states) and sign(w) == 1 for w in weights.values())
        if simplex and (face is None or start or face == bound) and not any(bound.diff(x).has(x) for x in start):
            whole = sp.Add(*weights, 0 if face == bound else 1)
            yield start | {x: size * x / (weight * whole) for x, weight in weights.items()}


class _AdmissibleSet:
    """The admissible set of a `model`, and as `smaller` the same within a level set of its conservation laws."""

    def __init__(self, model: Model) -> None:
        self.model, laws = with_levels(model)
        # Every symbol counts as positive, but the level of a law such as x - y = N may have either sign.
        open_levels = [law for law in laws if law.level in self.model.parameters.keys() - model.parameters.keys()]
        lower = {law: sp.Dummy("M") for law in open_levels if sign(law.quantity) != 1}
        levels = [replace(law, level=law.level - lower.get(law, 0)) for law in laws]
        wider = replace(self.model, parameters={**self.model.parameters, **dict.fromkeys(lower.values())})
        self.smaller, self.solved = restrict(wider, levels)

    @cached_property
    def inhabited(self) -> bool:
        """Whether some point is shown to be admissible, for some positive parameters."""
        anywhere = {x: x - sp.Dummy() for x in self.smaller.states}  # a difference of positive numbers is any number
        return bool(prove(sp.true, [compare(g.xreplace(anywhere), ">=") for g in self.smaller.bounds]))

    def shows(self, formula: sp.Expr, relation: str, face: int | None = None, *, thorough: bool = True) -> Proof:
        """Whether a formula stands in a relation to zero inside the set, or inside its face of this number.

        The signs of coefficients are read in each chart, and if `thorough` the prover is asked after that.
        """
        inner, edge = formula.xreplace(self.solved), None if face is None else self.smaller.bounds[face]
        constant = {x: value for x, value in self.solved.items() if not value.has(*self.model.states)}  # may be zero
        views = (
            (formula.xreplace(constant), self.model, None if face is None else self.model.bounds[face]),
            (inner, self.smaller, edge),
        )
        for value, model, bound in views:
            for chart in _charts(model, bound):
                found = _sign(value, chart, strict=relation != ">=")
                if found is not None and RELATIONS[relation](found, 0):
                    return Proof("proved", "by the signs of its coefficients")
        if not thorough or not all(x in self.smaller.bounds for x in self.smaller.states):
            return Proof("undecided", "the prover needs every state to be non-negative")
        zero = {edge: sp.S.Zero} if edge in self.smaller.states else {}
        there, others = inner.xreplace(zero), [g.xreplace(zero) for g in self.smaller.bounds if g not in (edge, 0)]
        if undefined(there, *others) or any(e.has(sp.I) for e in (there, *others)):
            return Proof("undecided", "it is not real and defined there")
        given = [compare(g, ">") for g in others] + ([] if edge is None else [compare(edge.xreplace(zero), "==")])
        proof = prove(compare(there, relation), given)
        return proof if proof.witness is None else replace(proof, witness=proof.witness | zero)

    def unmet(self, needs: Iterable[Requirement], face: int | None = None, *, thorough: bool = True) -> str:
        """What may go wrong with the first requirement that is not shown to hold, if there is one."""
        for formula, relation, fault in needs:
            if relation == "real" or not self.shows(formula, relation, face, thorough=thorough):
                return f"it was not ruled out that a rate {fault}"
        return ""


def _sign(formula: sp.Expr, chart: dict[sp.Symbol, sp.Expr], strict: bool) -> int | None:
    """The sign in a chart. The time gets a symbol of its own, as a parameter may be called t."""
    return sign(formula.xreplace(chart | {TIME: sp.Dummy()}), strict=strict)


@dataclass(frozen=True)
class Face:
    """On the face `bound` = 0 the bound changes at `rate`.

    `inward` says that the rate is defined and never negative. At a `witness` it is negative. If neither was shown,
    `inward` is None, for this `reason`.
    """

    bound: sp.Expr
    rate: sp.Expr
    inward: bool | None
    witness: dict[sp.Symbol, sp.Expr] | None = None
    reason: str = ""


@dataclass(frozen=True, repr=False)
class Invariance(Shown):
    """The test on each of the `faces` of the admissible set, and whether it `holds` on all of them.

    A `reason` says what else keeps it from being proved, such as a rate that is undefined inside the set.
    """

    faces: tuple[Face, ...]
    reason: str = ""

    @property
    def holds(self) -> bool | None:
        """True when proved for all positive parameters, False when a witness leaves the set, else None."""
        verdicts = [face.inward for face in self.faces]
        return False if False in verdicts else None if None in verdicts or self.reason else True

    def _describe(self, page: Page) -> None:
        def verdict(face: Face) -> str:
            if face.witness is not None:
                return f"negative at {page.assignments(face.witness)}"
            return "never negative" if face.inward else f"undecided: {face.reason}"

        rows = ([page.relation(f.bound, 0), page.math(f.rate), verdict(f)] for f in self.faces)
        page.table(["face", "rate of change there", "sign"], rows)
        because = f": {self.reason}" if self.reason else ""
        page.say(
            {
                True: "No trajectory leaves the admissible set, for any positive parameters.",
                False: "For some positive parameters, trajectories leave the admissible set.",
                None: f"Whether trajectories can leave the admissible set was not decided{because}.",
            }[self.holds]
        )


def invariance(model: Model) -> Invariance:
    """Nagumo's test: the admissible set {g ≥ 0} is forward invariant when dg/dt ≥ 0 on each face g = 0.

    >>> invariance(Model.from_equations({"x": "a - b*x"})).holds, invariance(Model.from_equations({"x": "-a"})).holds
    (True, False)
    """
    check_model(model)
    region = _AdmissibleSet(model)
    faces = tuple(_face(region, number) for number in range(len(model.bounds)))
    if not region.inhabited:
        return Invariance(faces, "no admissible point was found")
    unmet = region.unmet(requirements(*formulas(model)))
    return Invariance(faces, unmet and f"inside it, {unmet}")


def _face(region: _AdmissibleSet, number: int) -> Face:
    model, bound = region.model, region.model.bounds[number]
    rate = sp.Add(*(bound.diff(x) * f for x, f in model.odes.items()))
    x = next((x for x in model.states if bound.diff(x).is_number and bound.diff(x) != 0), None)
    on_face = {} if x is None else {x: sp.expand(x - bound / bound.diff(x))}
    shown = rate.xreplace(on_face)
    shown = shown if undefined(shown) else factor(shown)
    if not (proof := region.shows(rate, ">=", number, thorough=False)):
        witness = _escape(rate.xreplace(region.solved), region.smaller, region.smaller.bounds[number])
        proof = region.shows(rate, ">=", number) if witness is None else Proof("refuted", "it fails", witness)
    # Putting x = 0 into x*sqrt(1 - y) hides that it can be complex, so the rates are checked as they were written.
    needs = requirements(*(f for x, f in model.odes.items() if bound.has(x)))
    unmet = region.unmet(needs, number) if proof else ""
    if proof and not unmet and _is_rough(rate, on_face) and not region.shows(rate, ">", number):
        unmet = "the rate has a step or an infinite slope here, so a trajectory may not be unique"
    if proof.witness is not None:
        return Face(bound, shown, False, proof.witness)
    return Face(bound, shown, True) if proof and not unmet else Face(bound, shown, None, None, unmet or proof.reason)


def _is_rough(rate: sp.Expr, on_face: dict[sp.Symbol, sp.Expr]) -> bool:
    """Whether a solution may creep through a face on which the rate is zero, as one of x' = -sqrt(|x|) does.

    A root such as sqrt(x) does no harm, since nothing is defined beyond the face.
    """
    real = {s: sp.Dummy(real=True) for s in rate.free_symbols}
    roots = [p.base for p in rate.atoms(sp.Pow) if not p.exp.is_Integer and sign(p.exp - 1) != 1]
    steps = rate.atoms(sp.floor, sp.ceiling, sp.sign, sp.Heaviside)
    return any(f.has(*on_face) for f in steps) or any(
        base.xreplace(on_face) == 0 and base.xreplace(real).is_nonnegative for base in roots
    )


def _escape(rate: sp.Expr, model: Model, face: sp.Expr) -> dict[sp.Symbol, sp.Expr] | None:
    """An admissible point on a face, with parameter values, at which the flow points outward."""
    parameters = [p for p in model.parameters if any(e.has(p) for e in (rate, *model.bounds))]
    for chart in _charts(model, face):
        for sample in samples([*model.states, *parameters]):
            point = sample | {x: sp.sympify(value.xreplace(sample)) for x, value in chart.items()}
            if sign_at(rate, point) == -1 and all(sign_at(g, point) in (0, 1) for g in model.bounds):
                return point
    return None


@dataclass(frozen=True, repr=False)
class Dulac(Shown):
    """The `divergence` of `weight` times the planar field in `states`, and its `sign` inside the admissible set.

    `excludes_cycles` is True when that sign is proved, the weighted field is real and smooth inside the admissible
    set, and the set is convex and not empty. Otherwise the test says nothing.
    """

    states: tuple[sp.Symbol, ...]
    weight: sp.Expr
    divergence: sp.Expr
    sign: int | None
    excludes_cycles: bool

    def _describe(self, page: Page) -> None:
        page.say(f"With the weight {page.math(self.weight)}, the divergence in {page.listing(self.states)} is")
        page.equations([(sp.Symbol("div"), self.divergence)])
        if self.excludes_cycles:
            side = "negative" if self.sign == -1 else "positive"
            page.say(f"It is {side} for all positive parameters, so no cycle lies inside the admissible set.")
        elif self.sign:
            page.say(
                "It has one sign, but the field was not shown to be real and smooth on a convex set: no conclusion."
            )
        else:
            page.say("It was not shown to have one strict sign, so this weight gives no conclusion.")


def dulac(model: Model, weight: Any = None) -> Dulac:
    """The Bendixson-Dulac test: no cycle lies in a simply connected region where div(weight · f) has one sign.

    The model must be planar on the level set of its conservation laws. The weight may use all the states.
    Without one, products of powers of the faces' equations are tried, simplest first; if none serves, the result is
    that of the weight 1.

    >>> test = dulac(Model.from_equations({"x": "x*(1 - x - y)", "y": "y*(x - a)"}), "1/(x*y)")
    >>> test.divergence, test.excludes_cycles
    (-1/y, True)
    """
    check_model(model)
    region = _AdmissibleSet(model)
    if weight is not None or not region.inhabited:
        return _test(region, 1 if weight is None else weight, thorough=True)
    powers: list[tuple[int, ...]] = [()]
    for _ in model.bounds:
        longer = ((*p, k) for p in powers for k in _POWERS)
        powers = sorted(longer, key=lambda p: (sum(map(abs, p)), sum(p), list(map(_POWERS.index, p))))[:_WEIGHTS]
    weights = [sp.Mul(*map(sp.Pow, model.bounds, p)) for p in powers]
    tests = (_test(region, candidate, thorough) for thorough in (False, True) for candidate in weights)
    return next((test for test in tests if test.excludes_cycles), None) or _test(region, 1, thorough=False)


def _test(region: _AdmissibleSet, weight: Any, thorough: bool) -> Dulac:
    model, smaller, solved = region.model, region.smaller, region.solved
    weight = expression(weight, declared(model))
    if len(smaller.states) != 2:
        raise InputError(f"Dulac's test needs two independent states, and this model has {len(smaller.states)}")
    parts = []
    for x in smaller.states:
        flux = weight * model.odes[x]
        parts.append(flux.diff(x) + sp.Add(*(flux.diff(y) * value.diff(x) for y, value in solved.items())))
    divergence = sp.Add(*parts)
    divergence = min(sp.Add(*map(factor, parts)), factor(divergence), key=length)
    # The quick test of both signs comes before the prover's of either.
    trials = ((s, effort) for effort in (False, True)[: 1 + thorough] for s in (-1, 1))
    found = next((s for s, effort in trials if region.shows(s * divergence, ">", thorough=effort)), None)
    fields = [weight, *formulas(model), *(1 / pole for pole in poles(model))]
    kinks = any(e.has(TIME, sp.Min, sp.Max) for e in fields)  # the test is for smooth, autonomous fields
    kinks |= any(f.func not in _SMOOTH for e in fields for f in e.atoms(sp.Function))
    # A root is smooth only where its argument is not zero.
    needs = [r._replace(relation=">") if r.relation == ">=" else r for r in requirements(*fields)]
    convex = not any(g.diff(x).has(*smaller.states) for g in smaller.bounds for x in smaller.states)
    applies = bool(found) and not kinks and convex and not region.unmet(needs, thorough=thorough) and region.inhabited
    return Dulac(smaller.states, weight, divergence, found, applies)
