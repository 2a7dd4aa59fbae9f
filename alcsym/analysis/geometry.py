"""Where trajectories can go: invariance of the admissible set, and Dulac's test against cycles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import samples, sign, sign_at
from alcsym.analysis.proofs import prove
from alcsym.errors import InputError
from alcsym.markup import Page, Shown, length
from alcsym.model.conservation import restrict, with_levels
from alcsym.model.core import TIME, Model, check_model, declared, poles
from alcsym.model.expressions import expression, undefined

_WEIGHTS, _POWERS = 64, (0, -1, 1, -2)  # candidates for a Dulac weight, and the powers of a face in one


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


def _sign_on(formula: sp.Expr, model: Model, face: sp.Expr | None = None) -> int | None:
    signs = (sign(formula.xreplace(chart), strict=face is None) for chart in _charts(model, face))
    return next((s for s in signs if s is not None), None)


def _provable(model: Model, *formulas: sp.Expr) -> bool:
    """Whether `prove` applies: it needs real formulas, and takes every state to be positive."""
    real = not undefined(*formulas) and not any(formula.has(sp.I) for formula in formulas)
    return real and all(x in model.bounds for x in model.states)


@dataclass(frozen=True)
class Face:
    """On the face `bound` = 0 the bound changes at `rate`.

    `inward` says that the rate is never negative, and is None if that was not decided. At a `witness` it is negative.
    """

    bound: sp.Expr
    rate: sp.Expr
    inward: bool | None
    witness: dict[sp.Symbol, sp.Expr] | None = None


@dataclass(frozen=True, repr=False)
class Invariance(Shown):
    """The test on each of the `faces` of the admissible set, and whether it `holds` on all of them."""

    faces: tuple[Face, ...]

    @property
    def holds(self) -> bool | None:
        """True when proved for all positive parameters, False when a witness leaves the set, else None."""
        verdicts = [face.inward for face in self.faces]
        return False if False in verdicts else None if None in verdicts else True

    def _describe(self, page: Page) -> None:
        def verdict(face: Face) -> str:
            if face.witness is not None:
                return f"negative at {page.assignments(face.witness)}"
            return "never negative" if face.inward else "undecided"

        rows = ([page.relation(f.bound, 0), page.math(f.rate), verdict(f)] for f in self.faces)
        page.table(["face", "rate of change there", "sign"], rows)
        page.say(
            {
                True: "No trajectory leaves the admissible set, for any positive parameters.",
                False: "For some positive parameters, trajectories leave the admissible set.",
                None: "Whether trajectories can leave the admissible set was not decided.",
            }[self.holds]
        )


def invariance(model: Model) -> Invariance:
    """Nagumo's test: the admissible set {g ≥ 0} is forward invariant when dg/dt ≥ 0 on each face g = 0.

    >>> invariance(Model.from_equations({"x": "a - b*x"})).holds, invariance(Model.from_equations({"x": "-a"})).holds
    (True, False)
    """
    check_model(model)
    smaller, solved = restrict(*with_levels(model))
    faces = []
    for bound, edge in zip(model.bounds, smaller.bounds, strict=True):
        rate = sp.Add(*(bound.diff(x) * f for x, f in model.odes.items()))
        inner = rate.xreplace(solved)
        proved = _sign_on(rate, model, bound) in (0, 1) or _sign_on(inner, smaller, edge) in (0, 1)
        witness = None if proved else _escape(inner, smaller, edge)
        zero = {edge: sp.S.Zero} if edge in smaller.states else {}
        there, others = inner.xreplace(zero), [g.xreplace(zero) for g in smaller.bounds if g != edge]
        if not proved and witness is None and _provable(smaller, there, *others):
            proof = prove(there >= 0, [*(g > 0 for g in others), sp.Eq(edge.xreplace(zero), 0)])
            proved, witness = bool(proof), None if proof.witness is None else proof.witness | zero
        inward = True if proved else None if witness is None else False
        x = next((x for x in model.states if bound.diff(x).is_number and bound.diff(x) != 0), None)
        shown = rate if x is None else rate.xreplace({x: sp.expand(x - bound / bound.diff(x))})
        faces.append(Face(bound, shown if shown.has(sp.nan, sp.zoo) else factor(shown), inward, witness))
    return Invariance(tuple(faces))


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

    `excludes_cycles` is True when that sign is proved, the weighted field is smooth inside the admissible set, and
    the set is convex. Otherwise the test says nothing.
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
            page.say("It has one sign, but the field was not shown to be smooth on a convex set: no conclusion.")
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
    if weight is not None:
        return _test(model, weight, thorough=True)
    powers: list[tuple[int, ...]] = [()]
    for _ in model.bounds:
        longer = ((*p, k) for p in powers for k in _POWERS)
        powers = sorted(longer, key=lambda p: (sum(map(abs, p)), sum(p), list(map(_POWERS.index, p))))[:_WEIGHTS]
    weights = [sp.Mul(*map(sp.Pow, model.bounds, p)) for p in powers]
    tests = (_test(model, candidate, thorough) for thorough in (False, True) for candidate in weights)
    return next((test for test in tests if test.excludes_cycles), None) or _test(model, 1, thorough=False)


def _test(model: Model, weight: Any, thorough: bool) -> Dulac:
    model, laws = with_levels(model)
    weight = expression(weight, declared(model))
    smaller, solved = restrict(model, laws)
    if len(smaller.states) != 2:
        raise InputError(f"Dulac's test needs two independent states, and this model has {len(smaller.states)}")
    parts = []
    for x in smaller.states:
        flux = weight * model.odes[x]
        parts.append(flux.diff(x) + sp.Add(*(flux.diff(y) * value.diff(x) for y, value in solved.items())))
    divergence = sp.Add(*parts)
    divergence = min(sp.Add(*map(factor, parts)), factor(divergence), key=length)
    constant = {x: value for x, value in solved.items() if not value.has(*model.states)}  # these may be zero

    def inside(formula: sp.Expr) -> int | None:
        found = _sign_on(formula.xreplace(constant), model)
        found = _sign_on(formula.xreplace(solved), smaller) if found is None else found
        if found is None and thorough and _provable(smaller, formula.xreplace(solved)):
            interior = [g > 0 for g in smaller.bounds]
            found = next((s for s in (-1, 1) if prove(s * formula.xreplace(solved) > 0, interior)), None)
        return found

    fields = [weight, *model.odes.values()]
    singular = [p.base for e in fields for p in e.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)]
    singular += [f.args[0] for e in fields for f in e.atoms(sp.log)] + poles(model)
    kinks = [f for e in fields for f in e.atoms(sp.Function) if f.func not in (sp.exp, sp.log, sp.sin, sp.cos, sp.tanh)]
    kinks += [e for e in fields if e.has(TIME, sp.Min, sp.Max)]  # the test is for smooth, autonomous fields
    smooth = not kinks and all(inside(e) in (1, -1) for e in singular if e.has(*model.states))
    convex = not any(g.diff(x).has(*smaller.states) for g in smaller.bounds for x in smaller.states)
    found = inside(divergence)
    return Dulac(smaller.states, weight, divergence, found, bool(found) and smooth and convex)
