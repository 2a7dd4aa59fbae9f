"""Global stability: the verdict on a model, or on a Lyapunov function that someone offers for it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import sign_at
from alcsym.analysis.points import Equilibrium
from alcsym.analysis.stability.laurent import star
from alcsym.analysis.stability.matrix_method import linear_function
from alcsym.analysis.stability.region import Point, Region
from alcsym.analysis.stability.result import Argument, Stability, Step, region_steps
from alcsym.analysis.stability.study import Study, rounded
from alcsym.errors import AnalysisError, InputError, place
from alcsym.model.core import Model
from alcsym.model.events import before_events
from alcsym.model.expressions import expression
from alcsym.model.lookup import declared
from alcsym.model.values import numerical, written_out
from alcsym.text.markup import Page, Sentence

_EVERY = "attracts every start with all states positive"
Sections = Sequence[tuple[str, Sequence[Step]]]


def stability(model: Model, function: Any = None) -> Stability:
    """Whether one equilibrium attracts every start with all states positive, with the proof as a paper would give it.

    In a closed population, the starts are those of its total. The verdict is for the model's values, and its proof is
    for all parameters where that can be had. Without values it is proved only if both sides of R0 = 1 are.

    Given a `function`, the verdict is on that: does it prove the claim? It may use ``S_star`` for the value of a state
    S at the equilibrium. It is refuted by a point of the feasible region at which it rises.

    >>> flows = [(None, "S", "L"), ("S", "I", "b*S*I"), ("S", None, "m*S"), ("I", None, "g*I")]
    >>> model = Model.from_flows(flows).at(L=1, b=1, m=0.25, g=2)
    >>> found = stability(model)
    >>> found.verdict, found.general, found.equilibrium, found.region
    ('proved', True, {S: 2, I: 1/4}, (-I + L/Min(g, m) - S,))
    >>> stability(model, "S - S_star*log(S) + I - I_star*log(I)").verdict, stability(model, "S + I").verdict
    ('proved', 'refuted')
    """
    model = before_events(model)
    study = Study(model)
    if any(bound.rate == 0 and bound.level == 0 for bound in study.region.sums):
        raise AnalysisError("a closed population is empty, so there is no start with all states positive")
    return _search(study) if function is None else _check(study, model, function)


def _search(study: Study) -> Stability:
    free, endemic = _names(study)
    below, above = study.below, study.above()
    theorems = {name: _theorem(study, name, p) for name, p in ((free, below), (endemic, above)) if p and p.complete}
    sections: list[Any] = [
        (name, [*p.steps, theorems.get(name, ())]) for name, p in ((free, below), (endemic, above)) if p
    ]
    if study.unvalued:
        said = [part for theorem in theorems.values() for part in (*theorem, " ")]
        opposite = above and below and below.complete and above.conditions == (sp.Gt(*below.conditions[0].args),)  # type: ignore[index]
        if above and (opposite or above.conditions == ()):
            return _result(study, "proved", tuple(said[:-1]), sections, above, general=True)
        advice = ("To try at particular values, give them to ", study.unvalued, ".")
        return _result(
            study, "undecided", (*said, *study.region.obstacle, " " * bool(study.region.obstacle), *advice), sections
        )
    if below and study.threshold and study.applies(below):
        proof = replace(below, function=below.function or linear_function(study.threshold, study.model.values))
        return _result(study, "proved", theorems[free], sections, proof, _at(study, study.threshold.state), True)
    if above and study.applies(above) and study.inner:
        return _result(study, "proved", theorems[endemic], sections, above, study.inner[0].point, True)
    if (early := _without_proof(study, sections)) is not None:
        return early
    for point in (point for point in study.points if point.stability != "unstable"):
        if found := study.at_values(point):
            sections.append(("At the given values", found.steps))
            return _result(study, "proved", _here(point, found), sections, found, point.point)
    reason: Sentence = (f"No proof was found that one equilibrium {_EVERY}.",)
    for point in study.points.stable:
        reason = ("Only the equilibrium with ", rounded(point), f" is stable, but no proof was found that it {_EVERY}.")
    return _result(study, "undecided", reason, sections)


def _without_proof(study: Study, sections: Sections) -> Stability | None:
    """The verdict if the claim is false, or if no proof at the given values can be tried."""
    if (reason := study.refutation()) and study.exact:
        return _result(study, "refuted", (f"No equilibrium {_EVERY}. ", *reason), sections)
    if reason:
        reason = ("A numerical search, which is no proof, speaks against it. ", *reason)
    elif not study.points.isolated:
        reason = ("The equilibria are not isolated, so the end may well depend on the start.",)
    elif not study.exact:
        reason = ("No proof for all parameters applies, and one at the given values needs exact equilibria.",)
    reason = reason or study.valued.obstacle
    return _result(study, "undecided", reason, sections) if reason else None


def _check(study: Study, model: Model, function: Any) -> Stability:
    stars = {star(x): x for x in study.model.states}
    with place("the function"):
        written = expression(function, declared(model) | {s.name: s for s in stars})
    given = written_out(model, written).xreplace(study.special)
    if given.has(*study.aside) or not given.has(*study.model.states):
        raise InputError(f"the function must depend on some of the states {', '.join(map(str, stars.values()))} alone")
    logs = _logs(study.region, given)
    general = None if logs is None else study.above(given=given, logs=logs)
    if general and (study.unvalued or (study.applies(general) and study.inner)):
        reason = _theorem(study, _names(study)[1], general)
        where = None if study.unvalued else study.inner[0].point
        return _result(study, "proved", reason, [("The function", general.steps)], general, where, True)
    if study.unvalued:
        advice = (
            "It was not proved for all parameters. To try at particular values, give them to ",
            study.unvalued,
            ".",
        )
        return _result(study, "undecided", advice, [])
    valued = given.xreplace(numerical(study.model, [given]))
    points = [*study.inner, *study.points.stable, *(p for p in study.points if p.stability != "unstable")]
    for point in points[:1] if not study.valued.obstacle and (study.exact or not given.has(*stars)) else ():
        if witness := _rising(study.around(point), valued, point):
            reason = ("At the given values the function rises at ", witness, ", a point of the feasible region.")
            return _result(study, "refuted", (*reason, " The equilibrium may be globally stable all the same."), [])
    if (early := _without_proof(study, [])) is not None:
        return early
    for point in points[:1]:
        logs = _logs(study.valued, valued.xreplace({s: sp.S.Zero for s, x in stars.items() if not point.sign(x)}))
        if logs is not None and (found := study.at_values(point, given=valued, logs=logs)):
            return _result(study, "proved", _here(point, found), [("The function", found.steps)], found, point.point)
    return _result(
        study,
        "undecided",
        ("No point was found at which the function rises, but it was not shown to prove the claim.",),
        [],
    )


def _logs(region: Region, function: sp.Expr) -> list[sp.Symbol] | None:
    """The states x with a term -c ln x, where c > 0. None unless the rest of the function is smooth on the region."""
    logs = []
    for x in region.states:
        pole = -factor(x * function.diff(x)).xreplace({x: sp.S.Zero})
        if pole.has(*region.states, sp.nan, sp.zoo) or region.sign(pole) not in (0, 1):
            return None
        if region.rough(factor(function.diff(x) + pole / x)):
            return None
        logs += [x] * (pole != 0)
    return logs


def _rising(region: Region, function: sp.Expr, point: Equilibrium) -> Point | None:
    """A point of the region at which the derivative of the function is positive, checked exactly."""
    rate, stars = region.rate(function), {star(x): x for x in region.states}
    for suspect in region.suspects(rate.xreplace({s: point.values[x] for s, x in stars.items()}), point.values):
        there = sp.sympify(rate.xreplace(suspect))
        with suppress(InputError):  # it is not rational in the equilibrium
            if (point.sign(there.xreplace(stars)) if there.has(*stars) else sign_at(there, {})) == 1:
                return suspect
    return None


def _names(study: Study) -> tuple[str, str]:
    return (
        f"The {study.model.contagion}-free state",
        "The endemic state" if study.threshold else "The positive equilibrium",
    )


def _at(study: Study, point: Point) -> Point:
    return {x: sp.sympify(point[x]).xreplace(study.model.values) for x in study.model.states}


def _theorem(study: Study, name: str, proof: Argument) -> Sentence:
    when: Sentence = (" at which it exists",) if proof.conditions is None else ()
    for k, condition in enumerate((*(proof.conditions or ()), *study.assumed)):
        when += (" and " if k else " with ", condition)
    return (f"{name} {_EVERY}, for all positive parameters", *when, f". The proof is by {proof.method}.")


def _here(point: Equilibrium, proof: Argument) -> Sentence:
    ending = f". The proof is by {proof.method}, and is for these values only."
    return ("At the given values, the equilibrium with ", rounded(point), f" {_EVERY}{ending}")


def _result(
    study: Study,
    verdict: Any,
    reason: Sentence,
    sections: Sections,
    proof: Argument | None = None,
    point: Point | None = None,
    general: bool = False,
) -> Stability:
    region = proof.region if proof else study.valued if study.region.obstacle and not study.unvalued else study.region
    function = proof.function if proof else None
    if function is not None and point:
        function = function.xreplace({star(x): v if v.is_Rational else v.evalf(17) for x, v in point.items()})
    notes: list[Step] = [("What only counts is set aside: ", study.aside, ".")] * bool(study.aside)
    notes += [("Throughout, ", study.special, ".")] * bool(study.special)
    formulas: tuple[sp.Expr, ...] = ()
    if not region.obstacle:
        # The region for all parameters is shown, and the one at the given values too if it has other bounds.
        widest = study.below.region if study.below else study.region
        shown = [] if widest.obstacle else [widest]
        shown += [region] * (not shown or len(region.bounds) > len(widest.bounds))
        notes += [step for part in shown for step in region_steps(part)]
        formulas = region.formulas(bool(proof and proof.tight and function is not None))
    sections = [("The feasible region", notes), *sections] if notes else sections
    return Stability(verdict, Page(rich=False).sentence(reason), general, point, formulas, function, reason, sections)
